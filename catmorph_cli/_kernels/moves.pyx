"""One pass over two label images, which counts the pixels that go from each label to another."""

from libc.string cimport memcmp

import numpy as np

from .common cimport *
from .table cimport Table

cdef enum:
    STRETCH = 64  # bytes that are compared at once
    SMALL = 1 << 20  # a label below this is marked in an array, and any other in a table


cdef class Tally:
    """`moves` has a count for each old << 32 | new. A label of 64 bits is its row in `wide`."""

    cdef readonly Table moves, wide
    cdef readonly int64_t[:, ::1] of_bytes  # the counts, if a label is one byte
    cdef readonly uint8_t[::1] small  # marks the new labels
    cdef readonly Table large

    def __init__(self, index bits):
        self.moves, self.wide, self.large = Table(1), Table(0), Table(0)
        self.of_bytes = np.zeros((256 if bits == 8 else 0, 256), np.int64)
        self.small = np.zeros(SMALL if bits > 16 else 1 << bits, np.bool_).view(np.uint8)


cdef int count_moves(
    Tally tally, const label* old, const label* new, index start, index stop
) except -1 nogil:
    cdef index[STRETCH] changed
    cdef uint64_t key, last = 0  # which no move has
    cdef index count = 0, at, i
    cdef int64_t* row = NULL
    cdef int64_t* of_bytes = &tally.of_bytes[0, 0]
    for at in range(start, stop):  # with no branch, which would be mispredicted
        changed[count] = at
        count += old[at] != new[at]
    for i in range(count):
        at = changed[i]
        key = <uint64_t>old[at] << 32 | new[at]
        if sizeof(label) == 8:
            key = <uint64_t>tally.wide.find(old[at]) << 32 | tally.wide.find(new[at])
        if sizeof(label) == 1:
            of_bytes[256 * old[at] + new[at]] += 1
            continue
        if key != last:
            last, at = key, tally.moves.find(key)
            row = tally.moves.rows + 2 * at
        row[1] += 1
    return 0


cdef int mark_labels(Tally tally, const label* new, index start, index stop) except -1 nogil:
    cdef uint8_t* small = &tally.small[0]
    cdef index at
    for at in range(start, stop):
        if sizeof(label) <= 2 or <uint64_t>new[at] < SMALL:
            small[new[at]] = True
        elif at == start or new[at] != new[at - 1]:
            tally.large.find(new[at])
    return 0


def add(Tally tally, const label[::1] old, const label[::1] new):
    """Stretches that are unchanged, or that repeat the pixel before them, are passed over."""
    cdef index size = new.shape[0], step = STRETCH // sizeof(label), start = 0, stop
    with nogil:
        while start < size:
            stop = min(start + step, size)
            if stop - start < step or memcmp(&old[start], &new[start], STRETCH):
                count_moves(tally, &old[0], &new[0], start, stop)
            if stop - start < step or not start or memcmp(&new[start - 1], &new[start], STRETCH):
                mark_labels(tally, &new[0], start, stop)
            start = stop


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
