"""Estimates of the memory that a job takes."""

import math

from ..model.image import Image
from .inputs import Inputs

MOST_UNTAGGED_CLASSES = 16


def from_headers(inputs: Inputs, working: int, to_floats: bool) -> float:
    """Return the bytes for the whole job, given the operator's `working` bytes for each pixel."""
    image, *others = inputs.stored
    long = [axis.length for axis in image.grid.axes if axis.length > 1 and axis.role != "T"]
    size = image.dtype.itemsize
    per_value: float = 3 * size + working + 12 * to_floats  # the input, a copy, and a result
    if len(long) > 2 and min(long) <= MOST_UNTAGGED_CLASSES:
        stack = size + (size if size >= 4 and image.dtype.kind == "f" else 4 + size) + 8 * to_floats
        as_stack = stack + (working + size) / min(long)
        is_stack = "C" in image.grid.roles or len(long) > 3 or image.dtype.kind == "f"
        per_value = as_stack if is_stack else max(as_stack, 3 * size + working)
    return math.prod(image.shape) * per_value + sum(other.pixels.nbytes for other in others)


def with_result(estimate: float, inputs: Inputs, result: Image) -> float:
    """Correct an estimate once the result is known, which may be far larger than the inputs."""
    return max(estimate, inputs.nbytes + 2.5 * result.pixels.nbytes)
