"""An instance mask under change, one object at a time, each within its own box."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Box, widen
from ..distances.transform import distance_to_others
from ..filters.footprint import TOLERANCE, Footprint
from ..record import record
from ..regions.components import LabelCounts, ranks_of
from .labels import Labels

FAR = 1e9  # the distance between slices that a radius of 0 parts
# What a label costs on the threads, in bytes under one chord: for itself, and for each pixel of it.
START_UP, PER_PIXEL = 20_000_000, 100


def suits_threads(counts: LabelCounts, footprint: Footprint, steps: int) -> bool:
    """Say whether filtering labels on all threads beats one thread that goes from box to box.

    It does for large footprints, whose cost it does not feel. A box has `steps` of them around it.
    """
    sides = counts.corners[:, 3:] - counts.corners[:, :3] + 1 + 2 * np.array(footprint.reach(steps))
    pixels = np.minimum(sides, counts.labels.shape).prod(axis=1).mean()
    return bool(pixels * (len(footprint.chords) - PER_PIXEL) > START_UP)


class Crop(NamedTuple):
    """One object and its surroundings."""

    label: int
    box: Box
    mask: Array
    valid: Array | None


@record
class Objects:
    labels: Labels
    footprint: Footprint
    background: int
    open: Array | None = None  # pixels elsewhere are walls, and no part of an object

    def boxes(self) -> Iterator[tuple[int, Box]]:
        """Yield each object's label and box, in the order in which they win ties."""
        counts = LabelCounts(self.labels.ids)
        objects = set(self.labels.classes(counts)) - {self.background}
        for at in np.argsort(ranks_of(counts.ids, self.labels.priority)):
            if (label := int(counts.ids[at])) in objects:
                first, last = counts.corners[at].reshape(2, 3).tolist()
                yield label, tuple(slice(a, b + 1) for a, b in zip(first, last, strict=True))

    def crop(self, label: int, box: Box, margin: Sequence[int]) -> Crop:
        ids, valid = self.labels.ids, self.labels.valid
        box, _ = widen(box, margin, ids.shape)
        mask = ids[box] == ids.dtype.type(label)
        if self.open is not None:
            mask &= self.open[box]
        if valid is None:
            return Crop(label, box, mask, None)
        return Crop(label, box, mask & valid[box], np.ascontiguousarray(valid[box]))

    def _crops(self) -> Iterator[Crop]:
        """Yield the objects with room for a closing, and for the neighbours of what that adds."""
        margin = [reach + 1 for reach in self.footprint.reach(2)]
        crops = (self.crop(label, box, margin) for label, box in self.boxes())
        return (crop for crop in crops if crop.mask.any())

    def shrink_each(self, operator: Callable[[Crop], Array]) -> None:
        """Give each object the mask that `operator` returns. What it loses becomes background."""
        for crop in self._crops():
            self.labels.ids[crop.box][crop.mask > operator(crop)] = self.background

    def grow_each(self, operator: Callable[[Crop], Array]) -> None:
        """Give each background pixel the nearest of the objects whose new masks hold it."""
        labels = self.labels
        empty = labels.channel(self.background)
        if labels.valid is not None:
            empty &= labels.valid
        result, nearest = labels.ids.copy(), np.full(empty.shape, np.inf, np.float32)
        steps = [weight**0.5 or FAR for weight in self.footprint.weights]
        for crop in self._crops():
            if (gained := operator(crop) & empty[crop.box]).any():
                squares = distance_to_others(~crop.mask, steps, np.float64) ** 2
                gained &= squares * TOLERANCE < nearest[crop.box]
                result[crop.box][gained], nearest[crop.box][gained] = crop.label, squares[gained]
        labels.ids = result
