"""Turning an image so that kernels get long, contiguous rows, and turning the result back.

NIfTI volumes arrive in Fortran order, often with a few slices along the last axis. Taken as they
are, they would be copied crosswise and then filtered in rows of a dozen pixels.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from ..core.arrays import Array
from ..core.errors import CatmorphError

Function = TypeVar("Function", bound=Callable[..., Any])

ON_THE_AXES = ("footprint", "heights", "within", "ids_from")  # keywords that turn with the image
SHORT_ROW = 32  # below this, a row's set-up costs more than a crosswise copy of its pixels


def _best_order(shape: list[int], strides: list[int]) -> list[int]:
    order = sorted(
        range(len(shape)), key=lambda a: (shape[a] > 1, -abs(strides[a]) * (shape[a] > 1))
    )
    longest = max(order, key=lambda a: shape[a])
    if shape[order[-1]] < min(SHORT_ROW, shape[longest] / 4):
        order.append(order.pop(order.index(longest)))
    return order


def _with_classes(order: list[int], class_axis: int) -> list[int]:
    """Extend an order of the spatial axes to a stack, whose class axis stays where it is."""
    full = [a + (a >= class_axis) for a in order]
    return [*full[:class_axis], class_axis, *full[class_axis:]]


def in_best_layout(function: Function, may_turn: Callable[[dict[str, Any]], bool]) -> Function:
    """Wrap an operator, for the keywords with which not even its rounding depends on the order."""

    @wraps(function)
    def turned(image: Any, *arguments: Any, **keywords: Any) -> Array:
        array, class_axis = np.asarray(image), keywords.get("class_axis")
        spatial = [a for a in range(array.ndim) if class_axis not in (a, a - array.ndim)]
        shape, strides = [array.shape[a] for a in spatial], [array.strides[a] for a in spatial]
        order = _best_order(shape, strides) if len(spatial) in (2, 3) else []
        # A masked array must reach the operator to be refused, and tables are in raster order.
        is_fixed = hasattr(image, "filled") or keywords.get("on_table")
        if order == sorted(order) or is_fixed or not may_turn(keywords):
            return function(image, *arguments, **keywords)

        axis = 0 if class_axis is None else class_axis % array.ndim
        given = dict(keywords)
        for keyword, value in keywords.items():
            if keyword in ("radius", "spacing") and np.shape(value) == (len(order),):
                given[keyword] = [value[a] for a in order]
            elif keyword in ON_THE_AXES and np.ndim(value) == len(order):
                given[keyword] = np.transpose(value, order)
        full = _with_classes(order, axis)
        try:
            result = function(
                array.transpose(full if array.ndim > len(order) else order), *arguments, **given
            )
        except CatmorphError:
            return function(image, *arguments, **keywords)  # to fail in the caller's coordinates
        return result.transpose(np.argsort(full if result.ndim > len(order) else order))

    return cast(Function, turned)
