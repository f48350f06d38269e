"""The majority filter of labels."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._kernels import votes
from ..arrays import Array
from ..filters.footprint import Footprint
from ..system.threads import spread, spread_rows
from .components import LabelCounts, ranks_of, unsigned

# Counting each label with vector instructions costs labels × offsets, and a sliding count costs
# chords. A chord measured as 40 comparisons on a smooth scan, and as 160 on land cover.
COMPARISONS_PER_CHORD = 100
MOST_VOTES = 255  # that a byte counts
BAND = 1 << 21  # pixels that are padded at once


def commonest_labels(
    ids: Array, footprint: Footprint, valid: Array | None, priority: Sequence[int]
) -> Array:
    """Return each valid pixel's commonest label over x + d, or its own if that ties for first."""
    if ids.itemsize == 1:  # the labels are their own keys
        keys, labels = unsigned(ids), np.arange(256, dtype=np.uint8).view(ids.dtype)
        present = np.flatnonzero(votes.bytes_present(keys.ravel()))
    else:
        counts = LabelCounts(ids)
        labels, present = counts.ids, np.arange(len(counts.ids))
        keys = counts.look_up(present.astype(np.min_scalar_type(len(labels))))
    ranks, chords = ranks_of(labels, priority), footprint.chords
    size = int(chords[:, 3].sum())
    if size <= MOST_VOTES and len(present) * size <= COMPARISONS_PER_CHORD * len(chords):
        ranked = present[np.argsort(ranks[present])].astype(np.uint8)
        result = _label_by_label(keys, ranked, footprint.offsets, valid)
    else:
        result, exists = np.empty_like(keys), None if valid is None else valid.view(np.uint8)
        spread_rows(partial(votes.take_majority, keys, exists, result, chords, ranks), ids.shape)
    return result.view(ids.dtype) if ids.itemsize == 1 else labels[result]


def _label_by_label(keys: Array, ranked: Array, offsets: Array, valid: Array | None) -> Array:
    """Count in bands of planes, each padded with a key that no pixel has, as one long line."""
    nobody = min(set(range(256)) - set(ranked.tolist()))
    (depth, height, width), (dz, dy, dx) = keys.shape, abs(offsets).max(axis=0)
    plane, result = (height + dy) * (width + dx), np.empty_like(keys)
    steps, margin = offsets @ (plane, width + dx, 1), dz + 1

    def count(start: int, stop: int) -> None:
        planes = stop - start + 2 * margin
        line, counted = np.full((2, planes * plane), nobody, np.uint8)
        padded, done = (
            x.reshape(planes, -1, width + dx)[:, :height, :width] for x in (line, counted)
        )
        low, high = max(0, start - dz), min(depth, stop + dz)
        inside = padded[low - start + margin : high - start + margin]
        np.copyto(inside, keys[low:high], where=True if valid is None else valid[low:high])
        votes.count_each_label(
            line, counted, steps, ranked, margin * plane, (planes - margin) * plane
        )
        result[start:stop] = done[margin:-margin]

    spread(count, depth, height * width, most=max(BAND, 4 * margin * plane))
    if valid is not None:
        np.copyto(result, keys, where=~valid)
    return result
