"""One pass over two label images, which counts the pixels that go from each label to another."""

from libc.string cimport memcmp

import numpy as np

from .common cimport *
from .table cimport Table

cdef enum:
    STRETCH = 64  # bytes that are compared at once


cdef class Tally:
    """`moves` has a count for each old << 32 | new. A label of 64 bits is its row in `wide`."""

    cdef readonly Table moves, wide
    cdef readonly Table remaining  # the new labels, if they have more than 16 bits
    cdef readonly uint8_t[::1] seen  # or else a mark for each

    def __init__(self):
        self.moves, self.wide, self.remaining = Table(1), Table(0), Table(0)
        self.seen = np.zeros(1 << 16, np.uint8)


cdef int count_moves(
    Tally tally, const label* old, const label* new, index start, index stop
) except -1 nogil:
    cdef uint64_t source, target
    cdef index first, row
    cdef int64_t* rows
    while start < stop:
        first, start = start, start + 1
        if old[first] == new[first]:
            continue
        while start < stop and old[start] == old[first] and new[start] == new[first]:
            start += 1
        source, target = old[first], new[first]
        if sizeof(label) == 8:
            source, target = tally.wide.find(source), tally.wide.find(target)
        row = tally.moves.find(source << 32 | target)
        rows = tally.moves.rows
        rows[2 * row + 1] += start - first
    return 0


def add(Tally tally, const label[::1] old, const label[::1] new):
    cdef index size = new.shape[0], step = STRETCH // sizeof(label), start = 0, stop, at
    cdef uint8_t* seen = &tally.seen[0]
    cdef const label* line = &new[0]
    with nogil:
        while start < size:
            stop = min(start + step, size)
            if stop - start < step or memcmp(&old[start], line + start, STRETCH):
                count_moves(tally, &old[0], line, start, stop)
            start = stop
        start = 0
        while start < size:
            stop = end_of_run(line, start, size)
            if sizeof(label) > 2:
                tally.remaining.find(line[start])
            else:  # where runs are short, marking a few pixels beats looking for their ends
                seen[line[start]] = True
                for at in range(stop, min(stop + 16, size)):
                    seen[line[at]] = True
                stop += 16
            start = stop
