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
    order = np.argsort(values, axis=None, kind="stable")[::-1]
    return _flatten(values, order, min(max(least, 1), values.size + 1), None, valid, connectivity)


def fill_basins(values: Array, valid: Array | None, connectivity: Connectivity) -> Array:
    """Raise each pixel to the lowest level at which it drains to the edge or an invalid pixel."""
    outlets = np.zeros(values.shape, bool)
    if valid is not None:
        outlets = scalar.dilate(~valid, neighbours(values.shape, connectivity))
    for axis, length in enumerate(values.shape):
        if length > 1:
            np.moveaxis(outlets, axis, 0)[[0, -1]] = True
    order = np.argsort(values, axis=None, kind="stable")
    return _flatten(values, order, values.size + 1, outlets, valid, connectivity)


def _flatten(
    values: Array,
    order: Array,
    least: int,
    anchors: Array | None,
    valid: Array | None,
    connectivity: Connectivity,
) -> Array:
    """Add pixels in `order`, and give each the value at which its component first stands: it has
    `least` pixels, or one of the `anchors`. If it never does, that is the last value."""
    flat, result = values.ravel(), values.copy()
    order = np.ascontiguousarray(order) if valid is None else order[valid.ravel()[order]]
    if len(order):
        steps = neighbour_steps(values.shape, connectivity)
        marks = None if anchors is None else anchors.view(np.uint8).ravel()
        sources = area_sources(order, values.shape, steps, least, marks)
        sources[sources < 0] = order[-1]
        result.ravel()[order] = flat[sources]
    return result
