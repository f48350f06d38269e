"""Averaging several segmentations of one image (Ørting et al., section 5.2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, as_image, check_same_shape, is_value
from ..core.distributions import normalize, result_float
from ..core.errors import ImageError, OptionError
from ..core.rebalance.labels import Labels
from ..core.rebalance.stack import Stack


class Merged(NamedTuple):
    """A probability stack, and the label that each of its channels stands for."""

    probabilities: Array
    classes: list[int]


def merge(
    images: Sequence[ArrayLike], *, class_axis: int | None = None, ignore: float | None = None
) -> Merged:
    """Average label images, or probability stacks, into one float stack.

    Labels get a new first axis, with a channel for each id in ascending order. A pixel that an
    image ignores is the average of the others, or all zero if they all ignore it.

    >>> merge([[[3, 7]], [[3, 3]]])
    Merged(probabilities=array([[[1. , 0.5]],
    <BLANKLINE>
           [[0. , 0.5]]], dtype=float32), classes=[3, 7])
    """
    arrays = [as_image(image, class_axis) for image in images]
    if not arrays:
        raise OptionError("there is nothing to merge; give at least one image")
    for array in arrays:
        check_same_shape(arrays[0].shape, array.shape)
    dtype = np.result_type(*(result_float(array.dtype) for array in arrays))
    if class_axis is not None:
        total = np.zeros(arrays[0].shape, dtype)
        for array in arrays:
            total += Stack(array, class_axis, ignore).values.reshape(total.shape)
        return Merged(np.moveaxis(normalize(total, 0), 0, class_axis), list(range(len(total))))

    classes = sorted({label for array in arrays for label in Labels(array, ignore).classes()})
    if not classes:
        raise ImageError("every pixel is ignored; check `ignore`")
    votes = np.zeros((len(classes), *arrays[0].shape), dtype)
    for channel, label in zip(votes, classes, strict=True):
        for array in arrays:
            channel += is_value(array, label)
    return Merged(normalize(votes, 0), classes)
