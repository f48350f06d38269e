"""`carry` by fast marching, one march for each level, as in Ørting et al."""

import math

import numpy as np

from ..arrays import Array
from ..filters.footprint import TOLERANCE, Footprint


def carry_by_marching(
    values: Array, cap: Array, ball: Footprint, valid: Array | None, levels: int
) -> Array:
    """Approximate `carry`. Values arrive rounded down to one of `levels` even steps."""
    import skfmm

    result = np.minimum(values, cap)
    cap = cap if valid is None else np.where(valid, cap, result.min())
    sources = result.copy()
    if values.dtype.kind == "b":
        steps = np.array([True])
    else:  # values lie in [0, 1], or in [-1, 0] when an erosion carries their negatives
        steps = np.linspace(0, 1, levels, dtype=values.dtype) - bool(values.min() < 0)
    axes = [a for a in range(3) if ball.joined[a] and values.shape[a] > 1]
    across = [a for a in range(3) if a not in axes]
    sizes = [math.sqrt(ball.weights[a]) for a in axes]
    radius = math.sqrt(ball.bound * TOLERANCE)
    views = [x.transpose(across + axes) for x in (sources, cap, result)]
    for part in np.ndindex(views[0].shape[: len(across)]) if axes else ():
        source, room, out = (view[part] for view in views)
        for level in steps:
            start, closed = source >= level, room < level
            if start.any() and not (start | closed).all():
                front = np.ma.MaskedArray(np.ascontiguousarray(~start, float), closed.copy("C"))
                distance = skfmm.distance(front, dx=sizes, narrow=radius + max(sizes))
                reached = np.ma.filled((distance > 0) & (distance <= radius), False)
                out[reached & (out < level)] = level
    return result
