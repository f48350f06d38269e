"""Regions: counting labels, numbering them, and finding connected components."""

from collections.abc import Sequence
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from ..._kernels import runs, table
from ..arrays import Array
from ..errors import check_choice
from ..filters.footprint import Footprint, make_footprint
from ..record import record
from ..system.threads import spread, spread_rows

Connectivity: TypeAlias = Literal["full", "face"]

ALL_JOINED = (True, True, True)


def unsigned(ids: Array) -> Array:
    """View integer labels as the kernels take them."""
    return ids.view(f"u{ids.itemsize}")


def is_mask(ids: Array) -> bool:
    """Say whether an image has at most one non-zero value."""
    return bool(np.count_nonzero(ids) == np.count_nonzero(ids == (ids.max() or ids.min() or 1)))


class LabelCounts:
    """The labels of an integer volume, ascending, with their sizes. Large ids cost nothing."""

    def __init__(self, labels: Array) -> None:
        self.labels = labels
        self.table = table.count_labels(unsigned(labels))
        rows = self.table.to_array()
        ids = rows[:, 0].astype(f"u{labels.itemsize}").view(labels.dtype)
        self.order = np.argsort(ids)
        self.ids, self.sizes = ids[self.order], rows[self.order, 1]
        self.box_sizes = (rows[:, 5:] - rows[:, 2:5] + 1).prod(axis=1)[self.order]

    def number(self, chosen: Array) -> Array:
        """Return the volume with the `chosen` ids numbered from 1, and the others 0."""
        numbers = np.empty(len(self.ids), np.int32)
        numbers[self.order] = np.cumsum(chosen) * chosen
        result = np.empty(self.labels.shape, np.int32)
        source, flat = unsigned(self.labels).reshape(-1), result.reshape(-1)
        spread(lambda a, b: table.renumber(source[a:b], self.table, numbers, flat[a:b]), flat.size)
        return result


def neighbours(
    shape: Sequence[int], connectivity: Connectivity = "full", joined: Sequence[bool] = ALL_JOINED
) -> Footprint:
    """Return the footprint of a volume's pixel and its neighbours along the `joined` axes."""
    check_choice("connectivity", connectivity, ("full", "face"))
    return make_footprint(shape, joined, shape="box" if connectivity == "full" else "diamond")


@record
class Regions:
    """The regions of a volume, numbered from 1, as runs along its rows."""

    runs: Array  # (start, stop, number), in raster order
    firsts: Array  # where each row's runs begin
    shape: tuple[int, ...]
    count: int

    def draw(self, marks: Array, onto: Array) -> Array:
        """Give each region's pixels its entry in `marks`, which is boolean or int32 like `onto`."""
        kind = np.uint8 if marks.dtype.kind == "b" else np.int32
        rows = onto.view(kind).reshape(-1, self.shape[2])
        spread_rows(partial(runs.draw, self.runs, self.firsts, marks.view(kind), rows), self.shape)
        return onto

    def numbers(self) -> Array:
        return self.draw(np.arange(self.count + 1, dtype=np.int32), np.zeros(self.shape, np.int32))


def components(
    values: Array, connectivity: Connectivity = "full", joined: Sequence[bool] = ALL_JOINED
) -> Regions:
    """Find the connected parts of each non-zero value, numbered in raster order."""
    chords = neighbours(values.shape, connectivity, joined).chords
    behind = chords[(chords[:, 0] < 0) | ((chords[:, 0] == 0) & (chords[:, 1] < 0))]
    found, firsts = runs.find_runs(unsigned(values).reshape(-1, values.shape[2]), joined[2])
    return Regions(
        found, firsts, values.shape, runs.connect(unsigned(values), found, firsts, behind)
    )


def labelled_regions(labels: Array) -> tuple[Regions, Array]:
    """Make each non-zero label a region, and return the labels too, ascending."""
    rows = labels.reshape(-1, labels.shape[2])
    found, firsts = runs.find_runs(unsigned(rows), True)
    values = rows[np.repeat(np.arange(len(rows)), np.diff(firsts)), found[:, 0]]
    if not len(values):
        return Regions(found, firsts, labels.shape, 0), values
    counts = LabelCounts(values[None, None])
    found[:, 2] = counts.number(np.ones(len(counts.ids), bool)).ravel()
    return Regions(found, firsts, labels.shape, len(counts.ids)), counts.ids
