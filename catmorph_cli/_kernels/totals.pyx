"""From a stack's stored values to distributions, and back. A stack is (classes, pixels)."""

from cython cimport floating
from libc.math cimport INFINITY

import numpy as np

cdef double EXACT = 1e-4  # a sum this close to 1 is used as it is


cdef vectorised survey_run(
    const floating* stack, index pitch, index classes, index size, floating* total, int* found
) noexcept nogil:
    """Add up each pixel, and count the values that are unfit and the sums that are not 1."""
    cdef floating value, infinity = INFINITY, low = 1 - EXACT, high = 1 + EXACT
    cdef int unfit = 0, inexact = 0
    cdef index k, i
    for i in range(size):
        total[i] = 0
    for k in range(classes):
        for i in range(size):
            value = stack[k * pitch + i]
            total[i] += value
            unfit += 1 - ((value >= 0) & (value < infinity))
    for i in range(size):
        inexact += (total[i] < low) | (total[i] > high)
    found[0], found[1] = unfit, inexact


cdef inline floating divisor(floating total) noexcept nogil:
    cdef floating low = 1 - EXACT, high = 1 + EXACT, one = 1
    return total if (total > 0) & ((total < low) | (total > high)) else one


cdef vectorised divide_run(
    floating* stack, index pitch, index classes, index size, floating* total
) noexcept nogil:
    cdef index k, i
    for i in range(size):
        total[i] = divisor(total[i])
    for k in range(classes):
        for i in range(size):
            stack[k * pitch + i] /= total[i]


cdef vectorised note_sums(const floating* total, index size, Findings* found) noexcept nogil:
    cdef float value, infinity = INFINITY
    cdef float* least = found.least
    cdef float* most = found.most
    cdef int zeros = 0
    cdef index i
    for i in range(size):
        value = <float>total[i]
        zeros += total[i] == 0
        least[i] = min(least[i], infinity if total[i] == 0 else value)
        most[i] = max(most[i], value)
    found.empty += zeros


cdef vectorised add_run(
    const floating* stack, index pitch, index classes, index size, floating* total
) noexcept nogil:
    cdef index k, i
    for i in range(size):
        total[i] = stack[i] + stack[pitch + i]
    for k in range(2, classes):
        for i in range(size):
            total[i] += stack[k * pitch + i]


cdef inline void normalise_run(
    floating* stack, index pitch, index classes, index size, index only, Findings* found
) noexcept nogil:
    """Divide the channel `only`, or with -1 all. Unless `found` is NULL, check the values too."""
    cdef floating[RUN] total
    cdef int[2] counts = [0, 1]
    if found:
        survey_run(stack, pitch, classes, size, &total[0], counts)
        note_sums(&total[0], size, found)
        found.unfit += counts[0]
    else:
        add_run(stack, pitch, classes, size, &total[0])
    if counts[1]:
        divide_run(stack + max(only, 0) * pitch, pitch, classes if only < 0 else 1, size, &total[0])


cdef void normalise_floats(
    float* stack, index pitch, index classes, index size, index only, Findings* found
) noexcept nogil:
    normalise_run(stack, pitch, classes, size, only, found)


cdef void start_findings(Findings* found) noexcept nogil:
    cdef index i
    found.unfit = found.empty = 0
    for i in range(RUN):
        found.least[i], found.most[i] = INFINITY, 0


cdef tuple report(const Findings* found):
    cdef float low = INFINITY, high = 0
    cdef index i
    for i in range(RUN):
        low, high = min(low, found.least[i]), max(high, found.most[i])
    return found.unfit, found.empty, low, high


def is_exact(const floating[:, ::1] stack, index start, index stop):
    """Say whether the pixels are all distributions as they stand."""
    cdef floating[RUN] total
    cdef int[2] found = [0, 0]
    with nogil:
        while start < stop and not (found[0] or found[1]):
            survey_run(
                &stack[0, start], stack.shape[1], stack.shape[0], min(<index>RUN, stop - start),
                &total[0], found,
            )
            start += RUN
    return not (found[0] or found[1])


def normalise(floating[:, ::1] stack, index start, index stop):
    """Divide the pixels whose sum is not 1 by it.

    Returns the number of unfit values and of all-zero pixels, and the range of the other sums.
    """
    cdef Findings found
    with nogil:
        start_findings(&found)
        while start < stop:
            normalise_run(
                &stack[0, start], stack.shape[1], stack.shape[0], min(<index>RUN, stop - start),
                -1, &found,
            )
            start += RUN
    return report(&found)


cdef vectorised restore_run(
    floating* stored, const floating* stack, index stored_pitch, index pitch, index classes,
    index size, floating ceiling, floating* remainders,
) noexcept nogil:
    """Conditions are factors of 0 or 1 here, since a conditional store would not vectorise.

    A remainder below 0 gets no unit, and a `best` below -1 matches none.
    """
    cdef floating[RUN] total, spare, best
    cdef floating old, new, whole, changed, won, one = 1, taken = -1
    cdef floating* values
    cdef floating* remainder
    cdef int left, wins
    cdef index k, i
    add_run(stored, stored_pitch, classes, size, &total[0])
    for i in range(size):
        total[i], spare[i] = divisor(total[i]), 0
    for k in range(classes):
        values, remainder = stored + k * stored_pitch, remainders + k * RUN
        if not ceiling:
            for i in range(size):
                old, new = values[i], stack[k * pitch + i]
                values[i] = new * total[i] if old / total[i] != new else old
            continue
        for i in range(size):
            old, new = values[i], stack[k * pitch + i]
            changed = <floating>(old / total[i] != new)
            new = new * total[i]
            whole = <floating><int32_t>new
            remainder[i] = changed * (new - whole) + (changed - one)
            spare[i] += changed * (old - whole)
            values[i] = old - changed * (old - whole)
    while ceiling:  # hand out one unit in each pixel that has any to spare
        for i in range(size):
            best[i] = taken
        for k in range(classes):
            for i in range(size):
                best[i] = max(best[i], remainders[k * RUN + i])
        left = 0
        for i in range(size):
            wins = (spare[i] > 0) & (best[i] >= 0)
            best[i] = best[i] if wins else taken - one
            spare[i] -= one
            left |= wins & (spare[i] > 0)
        for k in range(classes):
            values, remainder = stored + k * stored_pitch, remainders + k * RUN
            for i in range(size):
                won = <floating>(remainder[i] == best[i])
                values[i] = min(values[i] + won, ceiling)
                remainder[i] -= won
                best[i] -= (won + won) + won
        if not left:
            break


cdef void restore_floats(
    float* stored, const float* stack, index pitch, index classes, index size, float ceiling,
    float* remainders,
) noexcept nogil:
    restore_run(stored, stack, pitch, pitch, classes, size, ceiling, remainders)


def restore(floating[:, ::1] stored, const floating[:, ::1] stack, index start, double ceiling):
    """Bring the changes in `stack[:, start:]` into `stored`, the same pixels in their own units.

    A `ceiling` above 0 asks for whole numbers up to it. They keep each pixel's total: the values
    that changed are rounded down, and the largest remainders get the units left over.
    """
    cdef floating[:, ::1] remainders = np.empty((stored.shape[0], RUN), np.asarray(stored).dtype)
    cdef index at = 0
    with nogil:
        while at < stored.shape[1]:
            restore_run(
                &stored[0, at], &stack[0, start + at], stored.shape[1], stack.shape[1],
                stored.shape[0], min(<index>RUN, stored.shape[1] - at), <floating>ceiling,
                &remainders[0, 0],
            )
            at += RUN
