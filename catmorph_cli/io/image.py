"""An image as a file holds it: pixels that may not be read yet, and what is known about them."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import field, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from ..core.arrays import Array, Box, tiles
from ..core.errors import ImageError
from ..core.record import record

SPATIAL = "ZYX"
JSON_VERSION = 1
DEFLATE_RATIO = 1100  # deflate never packs tighter than 1032 to 1


@record
class Lazy:
    """Pixels that are decoded when a box of them is asked for."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Box], Array]
    chunks: tuple[int, ...] | None = None  # the boxes that are decoded whole, if any

    def __getitem__(self, box: Box) -> Array:
        return self.read(box)

    @classmethod
    def at_once(cls, shape: tuple[int, ...], dtype: Any, read: Callable[[], Array]) -> "Lazy":
        """Wrap a format that can only be decoded whole."""
        return cls(shape, np.dtype(dtype), lambda box: read()[box], shape)


class Sink(Protocol):
    """A new file that is filled box by box, from any process."""

    shared_safely: ClassVar[bool]  # whether several machines may write at once

    def __setitem__(self, box: Box, values: Array) -> None: ...

    def finish(self) -> None: ...


@record
class Image:
    data: Array | Lazy
    # A letter for each axis: T, C, Z, Y or X; S for RGB; ? where the file does not say.
    axes: str
    spacing: Mapping[str, float] = field(default_factory=dict)  # by axis letter, in `unit`
    unit: str | None = None
    channel_names: tuple[str, ...] = ()
    label_names: Mapping[int, str] = field(default_factory=dict)
    palette: Array | None = None  # (entries, 3), uint16
    nodata: float | None = None
    placement: tuple[float, ...] = ()  # where it lies in the world: an affine or a geotransform
    spacing_replaced: bool = False  # by the user, so the input's own header is out of date
    format: str = ""
    irreplaceable: tuple[str, ...] = ()  # the names of what is lost in any other format
    native: Mapping[str, Any] = field(default_factory=dict)  # what only that format can write back

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.data.dtype

    @property
    def pixels(self) -> Array:
        """The whole array, decoded now if it has not been."""
        return self.data if isinstance(self.data, np.ndarray) else self.data[whole(self.shape)]

    def loaded(self) -> "Image":
        return replace(self, data=self.pixels)

    def native_to(self, format_name: str) -> Mapping[str, Any]:
        return self.native if self.format == format_name else {}

    def slabs(self, entire_axis: int | None = None) -> Iterator[Array]:
        """Yield the pixels in bounded pieces, from the middle on, each whole along one axis."""
        lazy = isinstance(self.data, Lazy)
        size = list(getattr(self.data, "chunks", None) or [1] * len(self.shape))
        if entire_axis is not None:
            size[entire_axis] = self.shape[entire_axis]
        for axis in reversed(range(len(size))):
            size[axis] *= max(1, (1 << (23 if lazy else 18)) // math.prod(size))
            size[axis] = min(size[axis], self.shape[axis])
        boxes = list(tiles(self.shape, size))
        for box in boxes[len(boxes) // 2 :] + boxes[: len(boxes) // 2]:
            yield self.data[box]

    def as_json(self) -> dict[str, Any]:
        """Describe the image in JSON, for formats that have no fields of their own for this."""
        return {
            "version": JSON_VERSION,
            "axes": self.axes,
            "spacing": dict(self.spacing),
            "unit": self.unit,
            "channel_names": list(self.channel_names),
        }

    def with_json(self, saved: Mapping[str, Any] | None) -> "Image":
        """Take in what `as_json` wrote, unless another tool has reshaped the array since."""
        if not saved or len(saved["axes"]) != len(self.shape):
            return self
        if saved["version"] > JSON_VERSION:
            raise ImageError("a newer catmorph wrote this file; upgrade to read it")
        return replace(
            self,
            axes=saved["axes"],
            spacing=saved["spacing"],
            unit=saved["unit"],
            channel_names=tuple(saved["channel_names"]),
        )


@record
class Encoding:
    """How the user wants a file written. None leaves the choice to the input and the name."""

    format: str | None = None
    compression: str | None = None


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, n) for n in shape)


def in_reading_order(image: Image) -> Image:
    """Name the spatial axes Z, Y, X by position, as some formats demand. No pixel moves."""
    own = [letter for letter in image.axes if letter in SPATIAL]
    names = dict(zip(own, SPATIAL[-len(own) :], strict=False))
    return replace(
        image,
        axes="".join(names.get(letter, letter) for letter in image.axes),
        spacing={names[letter]: size for letter, size in image.spacing.items() if letter in names},
    )


def too_short(needed: int, present: int) -> ImageError:
    return ImageError(
        f"the header promises {needed:,} bytes, but the file can hold only {present:,}; it is "
        "truncated or damaged, so copy or export it again"
    )
