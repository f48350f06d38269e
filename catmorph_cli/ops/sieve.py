"""Removing regions by their size, their rank or their place."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, as_image
from ..core.errors import ImageError, OptionError, check_choice
from ..core.filters.footprint import PerAxis
from ..core.rebalance.canvas import class_list
from ..core.rebalance.grey import Grey
from ..core.rebalance.labels import Labels
from ..core.rebalance.likeliest import open_labels
from ..core.record import record
from ..core.regions.classes import ClassRegions, RegionRule
from ..core.regions.components import Connectivity
from ..core.regions.connected import area_opening
from ..core.regions.filling import fill_from_rim
from .regions import Classes, chosen_classes, defaults, find_regions, in_pixels, purpose
from .traits import Traits

Fill = Literal["rim"] | int


@record
class _Tests:
    """What a region must be to stay. Sizes are in pixels."""

    min_size: float | None
    max_size: float | None
    keep_largest: int | None
    drop_border: bool

    def __post_init__(self) -> None:
        if self.min_size is None and not self.needs_classes:
            raise OptionError(
                "say what to remove: `min_size`, `max_size`, `keep_largest` or `drop_border`"
            )
        if self.keep_largest is not None and (self.keep_largest < 1 or self.keep_largest % 1):
            raise OptionError(f"`keep_largest` is {self.keep_largest}; give a count of 1 or more")
        if self.max_size is not None and (self.min_size or 0) > self.max_size:
            raise OptionError("`min_size` is above `max_size`, so no region could stay; swap them")

    @property
    def needs_classes(self) -> bool:
        return self.max_size is not None or self.keep_largest is not None or self.drop_border

    def failures(self, found: ClassRegions, by_class: bool) -> tuple[Array, Array]:
        """Mark the regions that are too large or on the border, and those that are too small."""
        dropped = np.zeros_like(found.chosen)
        if self.max_size is not None:
            dropped |= found.chosen & (found.sizes > self.max_size)
        if self.drop_border:
            dropped |= found.chosen & found.on_border
        small = found.chosen & ~dropped & (found.sizes < (self.min_size or 0))
        if self.keep_largest is not None:
            left = np.flatnonzero(found.chosen & ~dropped & ~small)
            groups = found.labels[left] if by_class else np.zeros(len(left), np.uint8)
            small[left] = ~_among_largest(found.sizes[left], groups, int(self.keep_largest))
        return dropped, small


def _among_largest(sizes: Array, groups: Array, count: int) -> Array:
    """Mark the sizes that are at least the `count`-th largest of their group."""
    order = np.lexsort((-sizes, groups))
    names, starts, lengths = np.unique(groups[order], return_index=True, return_counts=True)
    least = sizes[order[starts + np.minimum(lengths, min(count, len(sizes))) - 1]]
    return sizes >= least[np.searchsorted(names, groups)]


def _remove(
    labels: Labels,
    found: ClassRegions,
    removals: Sequence[tuple[Array, Fill]],
    connectivity: Connectivity,
) -> None:
    """Give each set of regions its fill. The rim comes last, so that it meets settled labels."""
    waiting = np.zeros_like(found.chosen)
    for marked, fill in removals:
        if fill == "rim":
            waiting |= marked
        elif marked.any():
            labels.paint(found.regions.draw(marked), fill)
    if waiting.any():
        pixels = found.regions.pixels(waiting, found.sizes)
        fill_from_rim(labels.ids, pixels, labels.valid, connectivity, labels.ranking)


def _fills(
    labels: Labels, tests: _Tests, fill: Fill | None, background: int | None
) -> tuple[Fill, Fill]:
    """Return the fill for the regions that are dropped, and for the small ones."""
    if isinstance(fill, str):
        check_choice("fill", fill, ["rim"])
        return fill, fill
    if fill is not None:
        return (labels.writable("fill", fill),) * 2
    if tests.max_size is None and not tests.drop_border:
        return "rim", "rim"
    if background is None:
        raise OptionError(
            "there is no background for large or border regions to go to; give `fill` rim or a "
            "class, or name a `background`"
        )
    return labels.writable("background", background), "rim"


@Traits(
    classes="all",
    defaults=defaults,
    purpose=purpose,
    measures=False,
    bytes_per_pixel=22,
    bytes_per_run=58,
)
def sieve(
    image: ArrayLike,
    target: Classes = "all",
    *,
    min_size: float | None = None,
    max_size: float | None = None,
    keep_largest: int | None = None,
    drop_border: bool = False,
    fill: Fill | None = None,
    regions: RegionRule = "components",
    connectivity: Connectivity = "full",
    background: int | None = 0,
    priority: Sequence[int] = (),
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    ignore: float | None = None,
    within: ArrayLike | None = None,
) -> Array:
    """Remove regions that are too small, too large, not the largest, or on the image's edge.

    Small regions are filled from their rim in waves: a pixel takes the commonest label of its
    settled neighbours. So each joins a region that stayed, and no small region is left or made.
    A stack's regions are those of its argmax, and a pixel that changes class has those two
    values exchanged. A grey image gets the area opening.

    Args:
        target: The classes to sieve, of which a set is one shape. "all" is every class but
            `background`, and None marks a grey image.
        min_size, max_size: In pixels, or as an area or volume in the unit of `spacing`.
        keep_largest: How many regions of each class stay, of those that pass the other tests.
            Ties for the last place all stay.
        drop_border: Remove the regions that touch the image's edge.
        fill: "rim" or a class. By default, large and border regions go to the background, and
            the others to the rim.
        regions: "components", or "labels" to take each label as one region. `keep_largest` then
            counts among all labels.
        connectivity: "full" or "face".
        background: The class that is no object, or None.

    The other arguments are as for `dilate`.

    >>> sieve([[1, 1, 2, 1, 0, 3, 3, 3]], min_size=2)
    array([[1, 1, 1, 0, 0, 3, 3, 3]])
    >>> sieve([[1, 0, 1, 1, 0, 2]], 1, keep_largest=1)
    array([[0, 0, 1, 1, 0, 2]])
    """
    ndim = as_image(image, class_axis).ndim - (class_axis is not None)
    tests = _Tests(
        in_pixels("min_size", min_size, spacing, ndim),
        in_pixels("max_size", max_size, spacing, ndim),
        keep_largest,
        drop_border,
    )
    if target is None and class_axis is None:
        if tests.needs_classes or fill is not None or regions != "components":
            raise ImageError(
                "a grey image has no regions to count or fill; give only `min_size`, or `kind` "
                "labels"
            )
        grey = Grey(as_image(image), ignore, within)
        least = math.ceil(tests.min_size or 0)
        grey.assign(0, grey.values, area_opening(grey.values, least, grey.valid, connectivity))
        return grey.result()

    labels = open_labels(image, class_axis, ignore, within, class_list("priority", priority))
    fills = _fills(labels, tests, fill, background)
    if isinstance(fill, int):
        labels.fill = fill
    with chosen_classes(labels, target, spacing) as classes:
        found = find_regions(labels, classes, background, regions, connectivity)
        failures = tests.failures(found, by_class=regions == "components")
        _remove(labels, found, list(zip(failures, fills, strict=True)), connectivity)
    return labels.result()
