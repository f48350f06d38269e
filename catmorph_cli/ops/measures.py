"""Numbering regions, and measuring them."""

import math
from collections.abc import Sequence
from typing import Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, Table
from ..core.errors import check_choice
from ..core.filters.footprint import PerAxis, pixel_sizes
from ..core.rebalance.likeliest import open_labels
from ..core.regions.classes import ClassRegions, RegionRule
from ..core.regions.components import Connectivity
from ..model.image import Image
from .meanings import one_map
from .regions import Classes, RegionOptions, chosen_classes, defaults, find_regions, purpose
from .traits import Keywords, Meaning, Traits

Rows = Literal["region", "class"]


def _find(
    image: ArrayLike,
    target: Classes,
    class_axis: int | None,
    regions: RegionRule,
    background: int | None = 0,
    connectivity: Connectivity = "full",
    ignore: float | None = None,
    within: ArrayLike | None = None,
) -> tuple[ClassRegions, tuple[int, ...]]:
    """Return the regions, and the image's spatial shape."""
    labels = open_labels(image, class_axis, ignore, within, read_only=True)
    with chosen_classes(labels, target, changes=False) as classes:
        return find_regions(labels, classes, background, regions, connectivity), labels.shape


def _numbers(images: Sequence[Image], keywords: Keywords) -> Meaning:
    return one_map(images[0], "labels", np.uint32)


@Traits(
    kinds=("labels", "probabilities"),
    classes="all",
    meaning=_numbers,
    numbers_objects=True,
    defaults=defaults,
    purpose=purpose,
    measures=False,
    bytes_per_pixel=4,
    bytes_per_run=28,
    turns=False,
)
def label(
    image: ArrayLike,
    target: Classes = "all",
    *,
    regions: RegionRule = "components",
    class_axis: int | None = None,
    **options: Unpack[RegionOptions],
) -> Array:
    """Number the regions from 1 in raster order, as uint32. The arguments are as for `sieve`.

    >>> label([[7, 7, 0, 7, 3]])
    array([[1, 1, 0, 2, 3]], dtype=uint32)
    """
    found, shape = _find(image, target, class_axis, regions, **options)
    numbers = found.chosen.cumsum(dtype=np.uint32) * found.chosen
    return found.regions.draw(numbers).reshape(shape)


def measure(
    image: ArrayLike,
    target: Classes = "all",
    *,
    by: Rows = "region",
    regions: RegionRule = "components",
    class_axis: int | None = None,
    spacing: PerAxis | None = None,
    axes: str = "zyx",
    **options: Unpack[RegionOptions],
) -> Table:
    """Return a table with a row for each region, in the order in which `label` numbers them.

    The columns are region, class, pixels, size (in the unit of `spacing`), centroid_*, min_* and
    max_* for each axis, and on_border. Places are pixel indices, and the box includes its ends. A
    union's class is its lowest member. The arguments not listed here are as for `sieve`.

    Args:
        by: "class" gives a row for each class, with the columns class, regions, pixels and size.
        axes: The letters for the columns' names. A 2D image takes the last two.

    >>> table = measure([[7, 7, 0, 7, 3]])
    >>> table["class"], table["pixels"], table["centroid_x"]
    (array([7, 7, 3]), array([2, 1, 1]), array([0.5, 3. , 4. ]))
    """
    check_choice("by", by, ("region", "class"))
    found, shape = _find(image, target, class_axis, regions, **options)
    pixel = math.prod(pixel_sizes(spacing, len(shape)))
    classes, pixels = found.labels[found.chosen], found.sizes[found.chosen]
    if by == "class":
        ids, rows, counts = np.unique(classes, return_inverse=True, return_counts=True)
        totals = np.bincount(rows, pixels, len(ids)).astype(np.int64)
        return {"class": ids, "regions": counts, "pixels": totals, "size": totals * pixel}

    table = {"region": np.arange(1, len(classes) + 1), "class": classes}
    table |= {"pixels": pixels, "size": pixels * pixel}
    columns = list(zip(axes[-len(shape) :], (0, 1, 2) if len(shape) == 3 else (0, 2), strict=True))
    first, last, centroid = found.places
    for name, values in (("centroid", centroid), ("min", first), ("max", last)):
        table |= {f"{name}_{letter}": values[found.chosen, axis] for letter, axis in columns}
    return table | {"on_border": found.on_border[found.chosen]}
