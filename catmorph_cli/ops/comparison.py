"""How far two segmentations agree: class by class, and region by region."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, Table, check_same_shape
from ..core.distributions import label_type
from ..core.errors import check_choice
from ..core.rebalance.labels import Labels
from ..core.rebalance.likeliest import open_labels
from ..core.record import record
from ..core.regions.classes import ClassRegions, RegionRule
from ..core.regions.components import Connectivity, LabelCounts
from ..core.regions.contacts import find_contacts
from ..core.regions.moves import Moves
from ..core.system.threads import parallel_map


def _mapped(ids: Array, mapping: Mapping[int, int]) -> Array:
    if not mapping:
        return ids
    counts = LabelCounts(ids)
    new = [mapping.get(label, label) for label in counts.ids.tolist()]
    return counts.look_up(np.array(new, label_type(new)))


@record
class Side:
    """One of the two images, with the classes that some of its labels count as."""

    labels: Labels
    map: Mapping[int, int]

    def regions(
        self, valid: Array | None, rule: RegionRule, connectivity: Connectivity
    ) -> ClassRegions:
        """Components are those of the mapped classes, but a label stays a region of its own."""
        ids = self.labels.ids if rule == "labels" else _mapped(self.labels.ids, self.map)
        found = ClassRegions.find(ids, valid, None, None, rule, connectivity)
        labels = _mapped(found.labels[None, None], self.map if rule == "labels" else {}).ravel()
        wide = labels.dtype == np.uint64 and labels.max() >= 1 << 63
        return replace(found, labels=labels if wide else labels.astype(np.int64))


def agreement(
    first: Side, second: Side, rule: RegionRule = "components", connectivity: Connectivity = "full"
) -> tuple[Table, Table]:
    """Return a table of classes, and one of moves. A pixel that either ignores is in neither."""
    check_same_shape(first.labels.shape, second.labels.shape)
    marks = [side.labels.valid for side in (first, second) if side.labels.valid is not None]
    valid = np.logical_and.reduce(marks) if marks else None
    a, b = parallel_map(lambda side: side.regions(valid, rule, connectivity), (first, second))
    pairs = find_contacts(a.regions, b.regions, (0, 0, 0))
    if a.labels.dtype != b.labels.dtype:  # so that no id passes through a float
        a, b = (replace(x, labels=x.labels.astype(np.uint64)) for x in (a, b))
    old, new = a.labels[pairs.x], b.labels[pairs.y]
    same, classes = old == new, np.union1d(a.labels[1:], b.labels[1:])

    def by_class(labels: Array, counts: Array | None = None) -> Array:
        return np.bincount(np.searchsorted(classes, labels), counts, len(classes)).astype(np.int64)

    def lone(found: ClassRegions, matched: Array) -> Array:
        return by_class(np.delete(found.labels, np.append(matched, 0)))

    in_a, in_b = by_class(old, pairs.overlap), by_class(new, pairs.overlap)
    both = by_class(old[same], pairs.overlap[same])
    table = {"class": classes, "dice": 2 * both / (in_a + in_b), "iou": both / (in_a + in_b - both)}
    table |= {"a_pixels": in_a, "b_pixels": in_b, "overlap": both}
    table |= {"a_regions": by_class(a.labels[1:]), "b_regions": by_class(b.labels[1:])}
    table |= {"only_in_a": lone(a, pairs.x[same]), "only_in_b": lone(b, pairs.y[same])}
    moves = Moves.join([Moves(old, new, pairs.overlap, classes).where(~same)]).largest()
    return table, {"from": moves.old, "to": moves.new, "pixels": moves.pixels}


def compare(
    a: ArrayLike,
    b: ArrayLike,
    *,
    by: Literal["class", "move"] = "class",
    map: Mapping[int, int] | None = None,
    regions: RegionRule = "components",
    connectivity: Connectivity = "full",
    a_class_axis: int | None = None,
    b_class_axis: int | None = None,
    ignore: float | None = None,
    within: ArrayLike | None = None,
) -> Table:
    """Return a table with a row for each class of either image. A stack counts by its argmax.

    The columns are class, dice, iou, a_pixels, b_pixels, overlap, a_regions, b_regions, only_in_a
    and only_in_b. A region is only in one image if the other has its class nowhere in it.

    Args:
        by: "move" gives the columns from, to and pixels, for each pair of a class in `a` and
            another in `b`, largest first.
        map: The class that some labels count as, in both images.

    >>> table = compare([[1, 1, 0, 0, 1]], [[1, 0, 0, 0, 0]])
    >>> table["class"], table["iou"], table["only_in_a"]
    (array([0, 1]), array([0.5       , 0.33333333]), array([0, 1]))
    """
    check_choice("by", by, ("class", "move"))
    first, second = (
        Side(open_labels(image, axis, ignore, within, read_only=True), map or {})
        for image, axis in ((a, a_class_axis), (b, b_class_axis))
    )
    return agreement(first, second, regions, connectivity)[by == "move"]
