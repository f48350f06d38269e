"""The form in which a result is stored, and the metadata that goes with it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core import distributions
from ..core.arrays import Array, can_store, extremes, locate
from ..core.errors import ImageError, warn
from ..core.record import record
from ..io.image import Lazy
from ..io.reading import Reading, channel_ids
from ..ops.traits import Kind
from .source import Source


@record
class Product:
    """A result, or one block of it, with what it means."""

    values: Array
    axes: str
    kind: Kind
    channel_names: tuple[str, ...] = ()
    ignore: float | None = None  # the no-data value that it still holds
    same_classes: bool = True  # as the input's, so that its palette and names still apply

    def as_source(self, origin: Source, data: Lazy | None = None) -> Source:
        """Give the result the metadata of its origin, as far as that still holds."""
        image = origin.reading.applied_to(origin.image)
        nodata = self.ignore
        if origin.reading.ignore is None and self.same_classes and self.kind == origin.reading.kind:
            nodata = image.nodata  # a value that `ignore` overrode is still the file's
        elif self.kind == origin.reading.kind and self.ignore is not None:
            nodata = image.nodata  # and one that only `ignore` gave does not become so
        stored = self.values if data is None else data
        keeps_labels = self.same_classes and self.kind == origin.reading.kind
        colour = self.kind == "grey" and origin.image.axes == self.axes.replace("C", "S")
        image = replace(
            image,
            data=stored,
            axes=origin.image.axes if colour and stored.dtype == image.dtype else self.axes,
            channel_names=self.channel_names,
            label_names=image.label_names if keeps_labels else {},
            palette=image.palette if keeps_labels and self.kind != "probabilities" else None,
            nodata=nodata,
        )
        reading = Reading(
            self.kind,
            self.axes,
            stored.shape,
            ignore=self.ignore,
            spacing=image.spacing,
            channel_names=self.channel_names,
            equal_colours=origin.reading.equal_colours,
        )
        return Source(image, reading, self.same_classes)


@record
class Form:
    """What the user asks of the stored values."""

    argmax: bool = False
    dtype: str | None = None

    def apply(self, product: Product, origin: Reading) -> Product:
        if self.argmax and "C" in product.axes and product.kind != "labels":
            product = _argmax(product, origin)
        elif self.argmax and product.kind == "grey":
            raise ImageError("the result has no classes to take the `argmax` of; leave that out")
        if self.dtype and np.dtype(self.dtype) != product.values.dtype:
            return _converted(product, np.dtype(self.dtype))
        if (
            "S" in origin.axes
            and product.kind == "labels"
            and product.same_classes
            and not self.dtype
        ):
            return replace(product, values=origin.paint(product.values), axes=origin.axes)
        return product


def _argmax(product: Product, origin: Reading) -> Product:
    axis, nodata = product.axes.index("C"), origin.ignore
    ids = channel_ids(product.channel_names) or range(product.values.shape[axis])
    labels = distributions.argmax(product.values, axis, ids)
    missing = distributions.ignored_pixels(product.values, axis, 0)
    if product.ignore is not None:
        missing |= distributions.ignored_pixels(product.values, axis, product.ignore)
    if nodata is not None:  # it needs a label of its own: the same value, if that can be one
        if nodata in ids or not can_store(labels.dtype, nodata):
            if max(ids) == extremes(labels.dtype)[1]:
                labels = labels.astype(f"{labels.dtype.kind}{min(8, 2 * labels.itemsize)}")
            nodata = extremes(labels.dtype)[1]
        labels[missing] = nodata
    elif missing.any():
        warn(
            f"all-zero pixels become class {ids[0]}; to give them a label of their own, `ignore` 0"
        )
    axes = product.axes.replace("C", "")
    return Product(labels, axes, "labels", (), nodata, product.same_classes)


def _converted(product: Product, dtype: np.dtype[Any]) -> Product:
    values = product.values
    if product.kind == "probabilities" and not values.dtype.kind == dtype.kind == "f":
        axis = product.axes.index("C")
        values = distributions.normalize(values, axis, product.ignore)
        stored = (
            values.astype(dtype)
            if dtype.kind == "f"
            else distributions.quantise(values, axis, dtype)
        )
        return replace(product, values=stored, ignore=None)
    if values.dtype.kind == "f" and dtype.kind != "f":
        values = np.rint(values)
    with np.errstate(invalid="ignore", over="ignore"):
        stored = values.astype(dtype)
        if dtype.kind == "f" and product.kind != "labels":
            wrong = np.isfinite(values) & ~np.isfinite(stored)
        else:
            wrong = (stored.astype(values.dtype) != values) | ((stored < 0) != (values < 0))
            wrong &= (values == values) | (dtype.kind != "f")
    if wrong.any():
        raise ImageError(
            f"{dtype} cannot hold some values ({locate(wrong)}); choose a wider `dtype`"
        )
    return replace(product, values=stored)
