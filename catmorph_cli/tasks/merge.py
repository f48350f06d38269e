"""Making one stack from several files."""

import math
import os
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ..batch.blocks import too_large
from ..batch.jobs import Job, Resources, Result
from ..core import distributions
from ..core.arrays import Array, check_same_shape
from ..core.errors import ImageError, listing, warn
from ..core.record import record
from ..io.detect import detect
from ..io.formats import open_image, write_image
from ..io.image import Encoding
from ..io.names import locate, split_extension
from ..io.reading import Hints, with_channel_axis
from ..ops.merge import merge
from .output import Form, Product
from .source import Source, naming


@record
class Merge:
    stack: bool
    hints: Hints
    form: Form
    encoding: Encoding
    preview_slice: int | None = None

    def __call__(self, job: Job, resources: Resources) -> Result:
        assert job.output
        hints = (
            Hints("grey", self.hints.axes, ignore=self.hints.ignore) if self.stack else self.hints
        )
        with ExitStack() as files:
            images, sources = [], []
            for name in job.inputs:
                with naming(name):
                    images.append(files.enter_context(open_image(name)))
                    check_same_shape(images[0].shape, images[-1].shape)
            per_value = sum(image.dtype.itemsize + 12 * self.stack for image in images) + 12
            self._admit(math.prod(images[0].shape) * per_value, resources)
            for name, image in zip(job.inputs, images, strict=True):
                with naming(name):
                    sources.append(Source(loaded := image.loaded(), detect(loaded, hints)))
                    _check_alike(sources[0], sources[-1])
            if self.stack:
                product = self._join(sources, job.inputs)
            else:
                if sources[0].reading.kind == "labels":
                    classes = len({label for source in sources for label in source.sizes})
                    self._admit(math.prod(images[0].shape) * (per_value + 10 * classes), resources)
                product = _average(sources)
            result = self.form.apply(product, sources[0].reading).as_source(sources[0])
            write_image(result.image, job.output, self.encoding)
        if "preview" in job.extras:
            from .preview import save_picture

            save_picture({"merged": result}, self.preview_slice, job.extras["preview"])
        names = product.channel_names
        return Result(summary=f"channels {listing(names)}" if names else "")

    @staticmethod
    def _admit(needed: int, resources: Resources) -> None:
        if needed > resources.memory:
            raise too_large(needed, resources, "merge fewer classes or smaller crops")

    def _join(self, sources: list[Source], names: tuple[str, ...]) -> Product:
        """Stack files that hold one class each, and make a distribution of them if asked."""
        reading, hints = sources[0].reading, self.hints
        if reading.length("C") > 1:
            raise ImageError("`stack` takes one class in each file, but these have channels")
        arrays = [source.image.pixels for source in sources]
        if "C" in reading.axes:
            arrays = [array.squeeze(reading.axes.index("C")) for array in arrays]
        axes = with_channel_axis(reading.axes.replace("C", ""))
        axis, stored = axes.index("C"), np.stack(arrays, axes.index("C"))
        values = distributions.as_floats(stored, axis, reading.ignore)
        if not hints.softmax:
            distributions.check_values(values, axis, None, "channels")
            sums = distributions.sum_channels(values, axis)
            total = distributions.total_for(
                sums[sums > 0].min(initial=np.inf), sums.max(), stored.dtype
            )
            for channel, array in zip(np.moveaxis(values, axis, 0), arrays, strict=True):
                channel /= total or distributions.full_scale(array.dtype, channel.max())
            if not (total or hints.converts):
                warn(
                    "the channels are no distribution, and are stacked as they are; "
                    "add `add_background` or `normalize` to make one"
                )
        if reading.ignore is not None and hints.converts:
            np.copyto(
                values,
                np.nan,
                where=np.expand_dims(
                    distributions.ignored_pixels(stored, axis, reading.ignore), axis
                ),
            )
        ignore = None if reading.ignore is None else np.nan
        values = replace(reading, axes=axes, hints=hints, ignore=ignore).decode(values)
        stems = [locate(x).inner or os.path.basename(split_extension(x)[0]) for x in names]
        named = (
            ("background",) * hints.add_background + tuple(stems)
            if len(set(stems)) == len(stems)
            else ()
        )
        return Product(values, axes, "probabilities", named, same_classes=False)


def _check_alike(first: Source, other: Source) -> None:
    first.compare_grid(other)
    for what, own, others in [
        ("kind", first.reading.kind, other.reading.kind),
        ("axes", first.reading.axes, other.reading.axes),
        ("channel names", first.reading.channel_names, other.reading.channel_names),
        ("no-data value", str(first.reading.ignore), str(other.reading.ignore)),
    ]:
        if own and others and own != others:
            raise ImageError(
                f"the {what} ({others}) and the first file's ({own}) differ; convert the files to "
                "one form, or give `kind`, `axes` or `ignore`"
            )


def _average(sources: list[Source]) -> Product:
    reading = sources[0].reading
    axes, ignore = reading.decoded_axes, reading.decoded_ignore
    arrays: list[Array] = [source.reading.decode(source.image.pixels) for source in sources]
    if reading.kind == "grey" or (reading.kind == "labels" and reading.length("C") > 1):
        raise ImageError(
            "merge averages label images or probability stacks; for files of one class each, give "
            "`stack`"
        )
    # Merging is pixelwise, so time points and slices can be laid end to end as rows.
    if reading.kind == "labels":
        merged = merge([array.reshape(-1, array.shape[-1]) for array in arrays], ignore=ignore)
        spell = "#{:06x}" if "S" in reading.axes and not reading.equal_colours else "{}"
        shape = [n for n, letter in zip(arrays[0].shape, axes, strict=True) if letter != "C"]
        axes, names = (
            with_channel_axis(axes.replace("C", "")),
            tuple(map(spell.format, merged.classes)),
        )
    else:
        arrays = [np.moveaxis(array, axes.index("C"), 0) for array in arrays]
        shape, names = list(arrays[0].shape[1:]), reading.channel_names
        merged = merge(
            [a.reshape(len(a), -1, shape[-1]) for a in arrays], class_axis=0, ignore=ignore
        )
    values = np.moveaxis(merged.probabilities.reshape(-1, *shape), 0, axes.index("C"))
    return Product(values, axes, "probabilities", names)
