from .common cimport *

cdef void widen_line(const uint16_t* source, uint32_t* result, index size) noexcept nogil
cdef void narrow_line(const uint32_t* source, uint16_t* result, index size) noexcept nogil
