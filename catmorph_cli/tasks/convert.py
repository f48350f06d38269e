"""Changing an image's format or kind, and joining slices into a volume."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..batch.jobs import Job, Resources, Result
from ..core import distributions
from ..core.arrays import Array, Box, as_image
from ..core.errors import ImageError, collect_notices
from ..core.rebalance.stack import Stack
from ..core.record import record
from ..io.detect import detect
from ..io.formats import open_image
from ..io.image import Image, Lazy
from ..io.reading import Reading
from ..ops.traits import Traits
from .source import naming
from .transform import Transform


@Traits(steps=0, classes="all", bytes_per_pixel=0)
def unchanged(image: Array, **_: Any) -> Array:
    return image


@Traits(steps=0, classes="all")
def checked(
    image: Array, class_axis: int | None = None, ignore: float | None = None, **_: Any
) -> Array:
    """Return the image, having made sure that every pixel of a stack is a distribution."""
    if class_axis is not None:
        Stack(as_image(image, class_axis), class_axis, ignore)
    return image


@Traits(0, ("labels",), "probabilities", "all", class_list="classes", bytes_per_pixel=64)
def one_hot(image: Array, classes: Sequence[int], **_: Any) -> Array:
    return distributions.one_hot(image, classes)


@record
class Convert(Transform):
    @contextmanager
    def open(self, job: Job) -> Iterator[Image]:
        with open_image(job.inputs[0]) as first:
            yield first if len(job.inputs) == 1 else _joined(first, job.inputs)

    def read(self, image: Image) -> Reading:
        if self.recipe.operator is not unchanged or self.hints.converts or self.hints.kind:
            return super().read(image)
        with collect_notices():  # what the values mean does not matter for a change of format
            try:
                return super().read(image)
            except ImageError:
                return detect(image, replace(self.hints, kind="grey"))

    def __call__(self, job: Job, resources: Resources) -> Result:
        super().__call__(job, resources)
        return Result(summary=f"{len(job.inputs):,} slices joined" if len(job.inputs) > 1 else "")


def _meaning(image: Image) -> tuple[bytes, str]:
    return b"" if image.palette is None else image.palette.tobytes().rstrip(b"\0"), str(
        image.nodata
    )


def _joined(first: Image, names: Sequence[str]) -> Image:
    planar = [n for n, letter in zip(first.shape, first.axes, strict=True) if letter not in "CS"]
    if "Z" in first.axes or "T" in first.axes or len(planar) > 3:
        raise ImageError(
            f"only 2D slices can be joined, not {first.axes} {first.shape}; use `out_dir`"
        )

    def read(box: Box) -> Array:
        volume = np.empty([part.stop - part.start for part in box], first.dtype)
        for plane, name in zip(volume, names[box[0]], strict=True):
            with naming(name), open_image(name) as image:
                if (image.shape, image.dtype) != (first.shape, first.dtype):
                    raise ImageError(
                        f"the slice is {image.dtype} {image.shape}, unlike the first, which is "
                        f"{first.dtype} {first.shape}; move it out of the folder"
                    )
                if _meaning(image) != _meaning(first):
                    raise ImageError(
                        "the palette or no-data value is not the first slice's; make them agree"
                    )
                plane[...] = image.data[box[1:]]
        return volume

    data = Lazy((len(names), *first.shape), first.dtype, read, (1, *first.shape))
    return replace(first, data=data, axes="Z" + first.axes, format="", native={})
