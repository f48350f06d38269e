"""One pass over two label images, which counts the pixels that go from each label to another."""

from libc.string cimport memcpy, memset

import numpy as np

from .common cimport *
from .table cimport Table, scatter

cdef enum:
    SMALL = 1 << 20  # a label below this is marked in an array, and any other in a table
    RECENT = 12  # bits that place a move among the recent ones

ctypedef struct Move:
    uint64_t key, pixels


cdef class Tally:
    """A move's key is old << 32 | new. A label of 64 bits is its row in `wide`."""

    cdef Table moves
    cdef readonly Table wide
    cdef readonly uint8_t[::1] small  # marks the new labels
    cdef readonly uint64_t highest  # of those marked
    cdef readonly Table large
    cdef Move recent[1 << RECENT]  # not yet in `moves`, since the next line repeats most

    def __init__(self, index bits):
        self.moves, self.wide, self.large = Table(1), Table(0), Table(0)
        self.small = np.zeros(SMALL if bits > 16 else 1 << bits, np.bool_).view(np.uint8)

    cdef int enter(self, Move* move) except -1 nogil:
        cdef index row
        cdef int64_t* rows
        if move.pixels:
            row = self.moves.find(move.key)
            rows = self.moves.rows
            rows[2 * row + 1] += move.pixels
            move.pixels = 0
        return 0

    def counts(self):
        """Return rows of a key and its pixels."""
        cdef index k
        for k in range(1 << RECENT):
            self.enter(&self.recent[k])
        return self.moves.to_array()


cdef vectorised mark_starts(
    const label* old, const label* new, index size, uint8_t* marks
) noexcept nogil:
    cdef index i
    marks[0] = True
    for i in range(1, size):
        marks[i] = (old[i] != old[i - 1]) | (new[i] != new[i - 1])


cdef inline uint64_t as_bits(const uint64_t* words) noexcept nogil:
    """Pack 64 marks of a byte each. A product gathers each 8 in its top byte, in any byte order."""
    cdef uint8_t[8] weights = [128, 64, 32, 16, 8, 4, 2, 1]
    cdef uint64_t factor, bits = 0
    cdef int i
    memcpy(&factor, weights, 8)
    for i in range(8):
        bits |= words[i] * factor >> 56 << 8 * i
    return bits


cdef index find_runs(
    const label* old, const label* new, index size, int32_t* starts
) noexcept nogil:
    """List where the runs begin in which neither label changes, and return their number."""
    cdef uint64_t[RUN >> 3] words
    cdef uint8_t* marks = <uint8_t*>words
    cdef uint64_t bits
    cdef index count = 0, group
    mark_starts(old, new, size, marks)
    memset(marks + size, 0, RUN - size)
    for group in range(RUN // 64):
        bits = as_bits(words + 8 * group)
        while bits:
            starts[count], count, bits = 64 * group + lowest_bit(bits), count + 1, bits & (bits - 1)
    starts[count] = size
    return count


cdef int add_runs(Tally tally, const label* old, const label* new, index size) except -1 nogil:
    """Moved runs are listed with no branch, which would be mispredicted at every other run."""
    cdef int32_t[RUN + 1] starts, moved
    cdef index runs = find_runs(old, new, size, starts), count = 0, run, at
    cdef uint8_t* small = &tally.small[0]
    cdef uint64_t key, highest = tally.highest
    cdef Move* recent
    for run in range(runs):
        at, moved[count] = starts[run], run
        count += old[at] != new[at]
        if sizeof(label) <= 2 or <uint64_t>new[at] < SMALL:
            highest = max(highest, new[at])
            small[new[at]] = True
        else:
            tally.large.find(new[at])
    tally.highest = highest
    for run in moved[:count]:
        at = starts[run]
        key = <uint64_t>old[at] << 32 | new[at]
        if sizeof(label) == 8:
            key = <uint64_t>tally.wide.find(old[at]) << 32 | tally.wide.find(new[at])
        recent = &tally.recent[scatter(key, RECENT)]
        if recent.key != key:
            tally.enter(recent)
            recent.key = key
        recent.pixels += starts[run + 1] - at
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
