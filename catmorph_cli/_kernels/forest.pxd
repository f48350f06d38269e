# Union and find over runs, whose `number` is that of their parent. A root is its set's first run.

from .common cimport *


cdef inline int32_t root(Run* runs, int32_t run) noexcept nogil:
    while runs[run].number != run:
        runs[run].number = runs[runs[run].number].number
        run = runs[run].number
    return run


cdef inline void unite(Run* runs, int32_t a, int32_t b) noexcept nogil:
    cdef int32_t first = root(runs, a), second = root(runs, b)
    runs[max(first, second)].number = min(first, second)
