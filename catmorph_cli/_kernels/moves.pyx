"""One pass over two label images, which counts the pixels that go from each label to another."""

from libc.string cimport memset

import numpy as np

from .common cimport *
from .table cimport Table

cdef enum:
    SMALL = 1 << 20  # a label below this is marked in an array, and any other in a table


cdef class Tally:
    """`moves` has a count for each old << 32 | new. A label of 64 bits is its row in `wide`."""

    cdef readonly Table moves, wide
    cdef readonly uint8_t[::1] small  # marks the new labels
    cdef readonly Table large

    def __init__(self, index bits):
        self.moves, self.wide, self.large = Table(1), Table(0), Table(0)
        self.small = np.zeros(SMALL if bits > 16 else 1 << bits, np.bool_).view(np.uint8)


cdef vectorised mark_starts(
    const label* old, const label* new, index size, uint8_t* marks
) noexcept nogil:
    cdef index i
    marks[0] = True
    for i in range(1, size):
        marks[i] = (old[i] != old[i - 1]) | (new[i] != new[i - 1])


cdef index find_runs(
    const label* old, const label* new, index size, int32_t* starts
) noexcept nogil:
    """List where the runs begin in which neither label changes, and return their number."""
    cdef uint64_t[RUN >> 3] words
    cdef uint8_t* marks = <uint8_t*>words
    cdef index count = 0, group, i
    mark_starts(old, new, size, marks)
    memset(marks + size, 0, RUN - size)
    for group in range(RUN // 32):
        if words[4 * group] | words[4 * group + 1] | words[4 * group + 2] | words[4 * group + 3]:
            for i in range(32 * group, 32 * group + 32):
                starts[count] = i
                count += marks[i]
    starts[count] = size
    return count


cdef int add_runs(Tally tally, const label* old, const label* new, index size) except -1 nogil:
    """Lists are made with no branch, which would be mispredicted at every other run."""
    cdef int32_t[RUN + 1] starts, moved
    cdef index runs = find_runs(old, new, size, starts), count = 0, run, at, row
    cdef uint8_t* small = &tally.small[0]
    cdef uint64_t key
    cdef int64_t* rows
    for run in range(runs):
        at, moved[count] = starts[run], run
        count += old[at] != new[at]
        if sizeof(label) <= 2 or <uint64_t>new[at] < SMALL:
            small[new[at]] = True
        else:
            tally.large.find(new[at])
    for run in moved[:count]:
        at = starts[run]
        key = <uint64_t>old[at] << 32 | new[at]
        if sizeof(label) == 8:
            key = <uint64_t>tally.wide.find(old[at]) << 32 | tally.wide.find(new[at])
        row = tally.moves.find(key)
        rows = tally.moves.rows
        rows[2 * row + 1] += starts[run + 1] - at
    return 0


def add(Tally tally, const label[::1] old, const label[::1] new):
    cdef index start = 0
    with nogil:
        while start < new.shape[0]:
            add_runs(tally, &old[start], &new[start], min(<index>RUN, new.shape[0] - start))
            start += RUN


cdef vectorised likeliest_of(
    const label* stack, index classes, index plane, index step, index count, label sign,
    uint16_t* winners,
) noexcept nogil:
    cdef label[RUN] best
    cdef label value
    cdef index k, i
    for i in range(count):
        best[i], winners[i] = stack[i * step] ^ sign, 0
    for k in range(1, classes):
        for i in range(count):
            value = stack[k * plane + i * step] ^ sign
            winners[i] = <uint16_t>k if value > best[i] else winners[i]
            best[i] = max(best[i], value)


def likeliest(const label[:, :] stack, uint64_t sign, uint16_t[::1] winners):
    """Find each pixel's first largest channel. Once their `sign` bit is flipped, the bits of
    probabilities are in their order, whatever their type."""
    cdef index size = sizeof(label), start = 0
    with nogil:
        while start < stack.shape[1]:
            likeliest_of(
                &stack[0, start], stack.shape[0], stack.strides[0] // size,
                stack.strides[1] // size, min(<index>RUN, stack.shape[1] - start), <label>sign,
                &winners[start],
            )
            start += RUN
