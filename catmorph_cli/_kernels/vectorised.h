/* A function marked so is compiled twice, and the loader picks the copy that the CPU can run.
 * That needs glibc's indirect functions; elsewhere there is only the portable copy. */
#include <limits.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones)
#define CATMORPH_VECTORISED __attribute__((target_clones("avx2", "default")))
#endif
#endif

#ifndef CATMORPH_VECTORISED
#define CATMORPH_VECTORISED
#endif

/* How many bytes of a non-zero word, in the order of memory, come before its first non-zero one. */
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
#define CATMORPH_EQUAL_BYTES(word) (__builtin_clzll(word) >> 3)
#else
#define CATMORPH_EQUAL_BYTES(word) (__builtin_ctzll(word) >> 3)
#endif

/* The place of the lowest bit that is set in a non-zero word. */
#define CATMORPH_LOWEST_BIT(word) __builtin_ctzll(word)

#define CATMORPH_PREFETCH(address) __builtin_prefetch(address)
