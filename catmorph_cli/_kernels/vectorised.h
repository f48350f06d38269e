/* What GCC and Clang offer beyond C99, each with a plain form for other compilers.
 * CATMORPH_PORTABLE asks for those forms anyway. */
#include <limits.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && !defined(CATMORPH_PORTABLE)

/* A function marked so is compiled twice, and the loader picks the copy that the CPU can run.
 * That needs glibc's indirect functions; elsewhere there is only one copy. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones)
#define CATMORPH_VECTORISED __attribute__((target_clones("avx2", "default")))
#endif
#endif

/* The place of the lowest bit that is set in a non-zero word. */
#define CATMORPH_LOWEST_BIT(word) __builtin_ctzll(word)

/* How many bytes of a non-zero word, in the order of memory, come before its first non-zero one. */
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
#define CATMORPH_EQUAL_BYTES(word) (__builtin_clzll(word) >> 3)
#else
#define CATMORPH_EQUAL_BYTES(word) (__builtin_ctzll(word) >> 3)
#endif

#define CATMORPH_PREFETCH(address) __builtin_prefetch(address)

#else

/* Counts the bits below the lowest one: in pairs, in fours, in bytes, and then all bytes. */
static inline int CATMORPH_LOWEST_BIT(uint64_t word) {
    uint64_t below = ~word & (word - 1);
    below -= below >> 1 & 0x5555555555555555;
    below = (below & 0x3333333333333333) + (below >> 2 & 0x3333333333333333);
    return (int)(((below + (below >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56);
}

static inline int CATMORPH_EQUAL_BYTES(uint64_t word) {
    unsigned char bytes[8];
    int count = 0;
    memcpy(bytes, &word, 8);
    while (!bytes[count]) count++;
    return count;
}

#define CATMORPH_PREFETCH(address) ((void)(address))

#endif

#ifndef CATMORPH_VECTORISED
#define CATMORPH_VECTORISED
#endif
