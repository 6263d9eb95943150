/* 64 bytes of text as bit masks, a bit a byte. Define TEXT_PORTABLE to build without vector instructions. */
#ifndef MPITEMP_TEXT_MASKS_H
#define MPITEMP_TEXT_MASKS_H

#include "text.h"

#if defined(__x86_64__) && !defined(TEXT_PORTABLE)
#define TEXT_X86 1
#include <immintrin.h>
#define AVX2 __attribute__((target("avx2,bmi,bmi2,popcnt")))
#endif

typedef struct {
    uint64_t space, newline, capital_i;
} Masks;

typedef Masks (*Classify)(const char *text);

INLINE uint64_t low_bits(int64_t count) { return count >= 64 ? ~UINT64_C(0) : (UINT64_C(1) << count) - 1; }

/* Eight bytes, the first of them lowest. */
INLINE uint64_t load_word(const char *text)
{
    uint64_t word;
    memcpy(&word, text, 8);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word;
}

#define EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

#ifdef TEXT_X86

INLINE Masks classify_baseline(const char *text)
{
    Masks masks = {0, 0, 0};
    for (int at = 0; at < 64; at += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)(text + at));
#define EQUAL(c) _mm_cmpeq_epi8(bytes, _mm_set1_epi8(c))
        __m128i space = _mm_or_si128(_mm_or_si128(EQUAL(' '), EQUAL('\n')), _mm_or_si128(EQUAL('\t'), EQUAL('\r')));
        masks.space |= (uint64_t)_mm_movemask_epi8(space) << at;
        masks.newline |= (uint64_t)_mm_movemask_epi8(EQUAL('\n')) << at;
        masks.capital_i |= (uint64_t)_mm_movemask_epi8(EQUAL('I')) << at;
#undef EQUAL
    }
    return masks;
}

/* The four spaces differ in their low four bits, so a byte is one if looking those up gives the byte back. */
#define SPACES _mm_setr_epi8(' ', 0, 0, 0, 0, 0, 0, 0, 0, '\t', '\n', 0, 0, '\r', 0, 0)

AVX2 static inline Masks classify_avx2(const char *text)
{
    const __m256i spaces = _mm256_broadcastsi128_si256(SPACES);
    Masks masks = {0, 0, 0};
    for (int at = 0; at < 64; at += 32) {
        __m256i bytes = _mm256_loadu_si256((const __m256i *)(text + at));
#define EQUAL(other) ((uint64_t)(uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(bytes, other)) << at)
        masks.space |= EQUAL(_mm256_shuffle_epi8(spaces, bytes));
        masks.newline |= EQUAL(_mm256_set1_epi8('\n'));
        masks.capital_i |= EQUAL(_mm256_set1_epi8('I'));
#undef EQUAL
    }
    return masks;
}

#else

/* The top bit of each byte that equals `c`. */
INLINE uint64_t bytes_equal(uint64_t word, char c)
{
    uint64_t difference = word ^ EACH_BYTE(c);
    return ~(((difference & EACH_BYTE(0x7F)) + EACH_BYTE(0x7F)) | difference) & EACH_BYTE(0x80);
}

INLINE uint64_t top_bits(uint64_t word) { return (word >> 7) * UINT64_C(0x0102040810204080) >> 56; }

INLINE Masks classify_baseline(const char *text)
{
    Masks masks = {0, 0, 0};
    for (int at = 0; at < 64; at += 8) {
        uint64_t word = load_word(text + at), newline = bytes_equal(word, '\n');
        uint64_t blank = bytes_equal(word, ' ') | bytes_equal(word, '\t') | bytes_equal(word, '\r');
        masks.space |= top_bits(blank | newline) << at;
        masks.newline |= top_bits(newline) << at;
        masks.capital_i |= top_bits(bytes_equal(word, 'I')) << at;
    }
    return masks;
}

#endif
#endif
