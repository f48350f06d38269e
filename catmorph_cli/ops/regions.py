"""What the operators on whole regions share: choosing the classes, and reading sizes."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal, TypeAlias, TypedDict

from numpy.typing import ArrayLike

from ..core.distances.donors import Search
from ..core.errors import ImageError, OptionError
from ..core.filters.footprint import PerAxis, make_footprint, pixel_sizes
from ..core.rebalance.canvas import Target, classes_and_unions
from ..core.rebalance.labels import Labels
from ..core.rebalance.unions import merged_labels
from ..core.regions.classes import ClassRegions, RegionRule
from ..core.regions.components import Connectivity
from ..model.classes import background_of
from ..model.image import Image
from ..model.legend import Purpose
from .traits import Keywords

Classes: TypeAlias = Target | Literal["all"]

SAME_SIZE = 1e-6  # a size this near to a whole number of pixels, relatively, is that number


class RegionOptions(TypedDict, total=False):
    background: int | None
    connectivity: Connectivity
    ignore: float | None
    within: ArrayLike | None


def purpose(keywords: Keywords) -> Purpose | None:
    return "objects" if keywords.get("target", ("all",)) == ("all",) else None


def defaults(images: Sequence[Image], keywords: Keywords) -> dict[str, Any]:
    if images[0].legend.kind == "grey":
        return {"target": None}
    return {"background": background_of(images[0])}


def in_pixels(keyword: str, size: float | None, spacing: PerAxis | None, ndim: int) -> float | None:
    """Convert an area or a volume in the unit of `spacing` to a number of pixels."""
    if size is None:
        return None
    if not 0 <= size < math.inf:
        raise OptionError(f"`{keyword}` is {size}; it must be finite and not negative")
    pixels = size / math.prod(pixel_sizes(spacing, ndim))
    near_whole = abs(pixels - round(pixels)) <= min(SAME_SIZE * pixels, 0.01)
    return round(pixels) if near_whole else pixels


@contextmanager
def chosen_classes(
    labels: Labels, target: Classes, spacing: PerAxis | None = None, changes: bool = True
) -> Iterator[list[int] | None]:
    """Yield the labels to work on, or None for all. Meanwhile each union is one label."""
    if target is None:
        raise ImageError("regions are made of classes; give `target` all, or a class")
    if isinstance(target, str) and target == "all":
        yield None
        return
    sizes = pixel_sizes(spacing, len(labels.shape))
    anywhere = Search(make_footprint(labels.shape, max(sizes), sizes), steps=math.inf)
    targets = classes_and_unions("target", target)
    with merged_labels(labels, targets, anywhere if changes else None) as classes:
        yield classes


def find_regions(
    labels: Labels,
    classes: list[int] | None,
    background: int | None,
    rule: RegionRule,
    connectivity: Connectivity,
) -> ClassRegions:
    """Find the classes' regions, and warn of classes that the image lacks."""
    found = ClassRegions.find(labels.ids, labels.valid, classes, background, rule, connectivity)
    if classes is not None:
        labels.expect(classes, found.classes_present())
    return found
