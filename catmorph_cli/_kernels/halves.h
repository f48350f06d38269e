/* Converts between float16 and float32, if the CPU has instructions for that. `size` is a multiple
 * of 8. Returns whether it did. */
#include <stddef.h>

#if defined(__x86_64__) && defined(__GNUC__) && !defined(CATMORPH_PORTABLE)
#include <immintrin.h>

__attribute__((target("avx,f16c")))
static void catmorph_f16c(const void* source, void* result, ptrdiff_t size, int widens) {
    for (ptrdiff_t i = 0; i < size; i += 8) {
        if (widens) {
            __m128i halves = _mm_loadu_si128((const __m128i*)((const short*)source + i));
            _mm256_storeu_ps((float*)result + i, _mm256_cvtph_ps(halves));
        } else {
            __m256 floats = _mm256_loadu_ps((const float*)source + i);
            _mm_storeu_si128((__m128i*)((short*)result + i), _mm256_cvtps_ph(floats, 0));
        }
    }
}

static int catmorph_convert(const void* source, void* result, ptrdiff_t size, int widens) {
    if (!__builtin_cpu_supports("avx2")) return 0;  /* every CPU with that has F16C */
    catmorph_f16c(source, result, size, widens);
    return 1;
}
#else
#define catmorph_convert(source, result, size, widens) 0
#endif
