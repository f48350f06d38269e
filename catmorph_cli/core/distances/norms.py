"""The nearest donors in the maximum norm of a box, and in the 1-norm of a diamond."""

import numpy as np

from ..arrays import Array
from ..filters import scalar
from ..filters.footprint import TOLERANCE, Footprint, make_footprint


def nearest_in_norm(ranks: Array, none: int, footprint: Footprint, steps: float) -> Array:
    """Return the least rank of each pixel's nearest donors. Other pixels have the rank `none`."""
    sizes, reach = np.sqrt(footprint.weights).tolist(), footprint.reach(steps)
    if footprint.shape == "box":
        return _in_growing_boxes(ranks, none, sizes, reach)
    lengths = np.where(ranks < none, 0, np.inf)
    for axis in np.flatnonzero(reach).tolist():
        turned = [np.moveaxis(x, axis, 0).copy() for x in (ranks, lengths)]
        _pass_on(turned[0], turned[1], sizes[axis])
        _pass_on(turned[0][::-1], turned[1][::-1], sizes[axis])
        ranks, lengths = (np.moveaxis(x, 0, axis) for x in turned)
    return ranks


def _in_growing_boxes(ranks: Array, none: int, sizes: list[float], reach: tuple[int, ...]) -> Array:
    """Widen the box by a pixel along one axis at a time. A pixel keeps the first that it sees."""
    lines = [make_footprint(ranks.shape, radii) for radii in np.eye(3).tolist()]
    due = sorted((n * sizes[a], a) for a in range(3) for n in range(1, reach[a] + 1))
    result, seen = ranks.copy(), ranks
    for (length, axis), (following, _) in zip(due, [*due[1:], (np.inf, 0)], strict=False):
        seen = scalar.erode(seen, lines[axis])
        if following > length * TOLERANCE:
            np.copyto(result, seen, where=result == none)
            if result.max() < none:
                break
    return result


def _pass_on(ranks: Array, lengths: Array, size: float) -> None:
    for at in range(1, len(ranks)):
        offered = lengths[at - 1] + size
        wins_tie = (offered <= lengths[at] * TOLERANCE) & (ranks[at - 1] < ranks[at])
        np.copyto(ranks[at], ranks[at - 1], where=wins_tie | (offered * TOLERANCE < lengths[at]))
        np.minimum(lengths[at], offered, out=lengths[at])
