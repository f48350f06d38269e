"""The majority filter of labels."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._kernels.votes import take_majority
from ..arrays import Array
from ..filters.footprint import Footprint
from ..system.threads import spread_rows
from .components import LabelCounts, ranks_of, unsigned


def commonest_labels(
    ids: Array, footprint: Footprint, valid: Array | None, priority: Sequence[int]
) -> Array:
    """Return each valid pixel's commonest label over x + d, or its own if that ties for first."""
    if ids.itemsize == 1:  # every value can have a counter
        keys, labels = unsigned(ids), np.arange(256, dtype=np.uint8).view(ids.dtype)
    else:
        counts = LabelCounts(ids)
        labels = counts.ids
        keys = counts.look_up(np.arange(len(labels), dtype=np.min_scalar_type(len(labels))))
    result, exists = np.empty_like(keys), None if valid is None else valid.view(np.uint8)
    ranks = ranks_of(labels, priority)
    spread_rows(partial(take_majority, keys, exists, result, footprint.chords, ranks), ids.shape)
    return result.view(ids.dtype) if ids.itemsize == 1 else labels[result]
