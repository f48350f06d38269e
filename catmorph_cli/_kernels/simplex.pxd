from .common cimport *

cdef void rescale_floats(
    float* stack, index pitch, index target, const index* others, index count, const float* new,
    const float* room, index size,
) noexcept nogil
