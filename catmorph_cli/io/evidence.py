"""The tests that detection makes on pixels. Each streams, and stops as soon as it can."""

import math

import numpy as np

from ..core import distributions
from ..core.arrays import Array, is_value
from ..core.errors import ImageError, warn
from .image import Image
from .reading import Hints, pack_colours

MOST_COLOURS = 64
# Some class must reach this share of the total, or a slab 100 pixels thick would be percentages.
LEAST_PEAK = 1 / 8
# After this many fitting pixels a stack is accepted; operators still check every pixel.
ENOUGH_EVIDENCE = 100_000


def _sums(slab: Array, axis: int, ignore: float | None) -> tuple[Array, int]:
    """Return the sums of the pixels that could be distributions, and how many could not be."""
    with np.errstate(invalid="ignore", over="ignore"):
        sums = slab.sum(axis, np.float64 if slab.itemsize > 4 else np.float32)
    counted = np.ones(sums.shape, bool)
    if ignore is not None:
        counted = ~distributions.ignored_pixels(slab, axis, ignore)
    unfit = ~np.isfinite(sums)
    if slab.dtype.kind in "if" and not slab.min() >= 0:
        unfit |= (slab < 0).any(axis)
    return sums[counted & ~unfit], int(np.count_nonzero(counted & unfit))


def is_distribution(
    image: Image, axis: int, ignore: float | None, declared: bool, tagged: bool
) -> bool:
    """Say whether an axis sums to 1. If it is not `declared` to, masks must not pass for stacks."""
    low, high, fitting, unfit, empty = math.inf, 0.0, 0, 0, False
    values: set[float] = {0}
    for slab in image.slabs(axis):
        sums, bad = _sums(slab, axis, ignore)
        positive = sums[sums > 0]
        fitting, unfit, empty = (
            fitting + positive.size,
            unfit + bad,
            empty or positive.size < sums.size,
        )
        if positive.size:
            low, high = min(low, float(positive.min())), max(high, float(positive.max()))
            if not distributions.total_for(low, high, image.dtype):
                return False
            found = slab[slab > 0] if ignore is None else slab[(slab > 0) & (slab != ignore)]
            values |= {found.min().item(), found.max().item()}
        if fitting + unfit > ENOUGH_EVIDENCE and (len(values) > 2 or unfit > fitting):
            break
    if unfit > fitting:  # a few NaN or negative pixels are left for the operator to report
        return False
    if not fitting:
        if tagged:
            warn("every pixel is zero or ignored, so nothing will change; check the step before")
        return tagged
    if declared:
        return True
    if image.dtype.kind != "f" and not tagged and max(values) < high * LEAST_PEAK:
        return False
    return len(values) > 2 or not empty


def no_distribution(image: Image, axis: int | None, ignore: float | None) -> ImageError:
    if axis is None:
        return ImageError(
            "there is no channel axis; name one in `axes`, or give one class's probabilities a "
            "second with `add_background`"
        )
    low, high = math.inf, -math.inf
    for slab in image.slabs(axis):
        with np.errstate(invalid="ignore"):
            sums = slab.sum(axis, np.float64)
        if ignore is not None:
            sums = sums[~distributions.ignored_pixels(slab, axis, ignore)]
        low = min(low, np.fmin.reduce(sums, None, initial=math.inf))
        high = max(high, np.fmax.reduce(sums, None, initial=-math.inf))
    return distributions.not_a_distribution(low, high)


def colours_are_equal(image: Image, axis: int) -> bool:
    if image.dtype.kind != "u":
        return False
    for slab in image.slabs(axis):
        red, green, blue, *alpha = np.moveaxis(slab, axis, 0)
        opaque = not alpha or alpha[0].min() == np.iinfo(image.dtype).max
        if not (opaque and np.array_equal(red, green) and np.array_equal(red, blue)):
            return False
    return True


def has_few_colours(image: Image, axis: int, hints: Hints) -> bool:
    if image.dtype != np.uint8 or hints.kind == "labels":
        return image.dtype == np.uint8
    colours: set[int] = set()
    for slab in image.slabs(axis):
        colours.update(np.unique(pack_colours(np.moveaxis(slab, axis, 0))).tolist())
        if len(colours) > MOST_COLOURS:
            return False
    return True


def is_whole(image: Image, ignore: float | None) -> bool:
    for slab in image.slabs():
        whole = np.isfinite(slab) & (np.rint(slab) == slab)
        if not (whole if ignore is None else whole | is_value(slab, ignore)).all():
            return False
    return True
