"""Grey filters that flatten whole components, and move no contour.

Pixels where `valid` is false do not exist, and their results mean nothing.
"""

import numpy as np

from ..._kernels.area import area_sources
from ..arrays import Array
from ..filters import scalar
from .components import Connectivity, neighbour_steps, neighbours


def area_opening(
    values: Array, least: int, valid: Array | None, connectivity: Connectivity
) -> Array:
    """Give each pixel the highest t at which its component of {f ≥ t} has `least` pixels.

    If there is no such t, it gets the image's minimum.
    """
    flat, result = values.ravel(), values.copy()
    order = np.argsort(flat, kind="stable")[::-1]
    order = order.copy() if valid is None else order[valid.ravel()[order]]
    if len(order):
        steps = neighbour_steps(values.shape, connectivity)
        sources = area_sources(order, values.shape, steps, min(max(least, 1), flat.size + 1))
        sources[sources < 0] = order[-1]
        result.ravel()[order] = flat[sources]
    return result


def fill_basins(values: Array, valid: Array | None, connectivity: Connectivity) -> Array:
    """Raise each pixel to the lowest level at which it drains to the edge or an invalid pixel."""
    outlets = np.zeros(values.shape, bool)
    if valid is not None:
        outlets = scalar.dilate(~valid, neighbours(values.shape, connectivity))
    for axis, length in enumerate(values.shape):
        if length > 1:
            np.moveaxis(outlets, axis, 0)[[0, -1]] = True
    known = values if valid is None else values[valid]
    if not known.size:
        return values
    start = np.where(outlets, values, known.max())
    return reconstruct_grey(values, start, valid, valid, "erosion", connectivity)


def reconstruct_grey(
    limit: Array,
    start: Array,
    valid: Array | None,
    start_valid: Array | None,
    by: str,
    connectivity: Connectivity,
) -> Array:
    """Reconstruct from `start` by dilation under `limit`, or by erosion above it."""
    from scipy.ndimage import generate_binary_structure
    from skimage.morphology import reconstruction

    both, levels = np.stack([start, limit]), None
    if both.dtype.kind != "f" and both.itemsize > 4:  # too large to pass through a float
        levels, both = np.unique(both, return_inverse=True)
    sign = 1 if by == "dilation" else -1
    seed, mask = sign * both.astype(np.promote_types(both.dtype, np.float32))
    present = [x if v is None else x[v] for x, v in ((seed, start_valid), (mask, valid))]
    floor = min(x.min(initial=np.inf) for x in present)
    for values, known in ((seed, start_valid), (mask, valid)):
        if known is not None:
            values[~known] = floor
    structure = generate_binary_structure(3, 3 if connectivity == "full" else 1)
    if limit.shape[1] == 1:
        seed, mask, structure = seed[:, 0], mask[:, 0], structure[:, 1]
    result = sign * reconstruction(np.minimum(seed, mask), mask, footprint=structure)
    result = result.reshape(limit.shape)
    if valid is not None:
        result[~valid] = 0
    if levels is not None:
        return levels[result.astype(np.intp)]
    return result.astype(limit.dtype) if limit.dtype.kind == "f" else result
