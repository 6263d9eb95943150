/* The steps of text_rows.h that AVX-512 does several times faster. They give the same values as the plain ones. */
#ifndef MPITEMP_TEXT_AVX512_H
#define MPITEMP_TEXT_AVX512_H

#include "text_number.h"

#ifdef TEXT_X86
#define AVX512 __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,bmi,bmi2,popcnt")))

AVX512 static inline uint64_t bytes_that_are(__m512i bytes, char c)
{
    return _mm512_cmpeq_epi8_mask(bytes, _mm512_set1_epi8(c));
}

AVX512 static inline uint64_t spaces_in(__m512i bytes)
{
    return _mm512_cmpeq_epi8_mask(_mm512_shuffle_epi8(_mm512_broadcast_i32x4(SPACES), bytes), bytes);
}

AVX512 static inline Masks classify_avx512(const char *text)
{
    __m512i bytes = _mm512_loadu_si512(text);
    return (Masks){spaces_in(bytes), bytes_that_are(bytes, '\n'), bytes_that_are(bytes, 'I')};
}

/* A mask of 64 bytes is here four fields of 16 bits, one for each word. */
#define EACH_FIELD UINT64_C(0x0001000100010001)

/* In each field, the bits below its lowest. No field may be empty. */
INLINE uint64_t below_lowest(uint64_t fields) { return (fields - EACH_FIELD) & ~fields; }

INLINE bool any_field_empty(uint64_t fields) { return below_lowest(fields) & EACH_FIELD << 15; }

/* As short_real, for the words of one column in four rows. If any is not so simple, it stores none. */
AVX512 static inline bool four_reals(const char *text, const int32_t *end, int64_t width, Slot *slot, int64_t stride)
{
#define ENDING(row) _mm_loadu_si128((const __m128i *)(text + end[(row) * width] - 16))
    __m512i bytes = _mm512_inserti32x4(_mm512_castsi128_si512(ENDING(0)), ENDING(1), 1);
    bytes = _mm512_inserti32x4(_mm512_inserti32x4(bytes, ENDING(2), 2), ENDING(3), 3);
#undef ENDING
    /* Backwards, so that each word starts at its field's lowest bit, with its least digit. */
    const __m128i backwards = _mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    bytes = _mm512_shuffle_epi8(bytes, _mm512_broadcast_i32x4(backwards));
    uint64_t spaces = spaces_in(bytes);
    if (any_field_empty(spaces)) return false;
    uint64_t word = below_lowest(spaces), minus = bytes_that_are(bytes, '-') & word & ~(word >> 1);
    __m512i values = _mm512_xor_si512(bytes, _mm512_set1_epi8('0'));
    uint64_t digits = _mm512_cmplt_epu8_mask(values, _mm512_set1_epi8(10)) & word;
    uint64_t last_run = below_lowest(~digits), point = (last_run + EACH_FIELD) & bytes_that_are(bytes, '.');
    if ((digits | point | minus) != word || any_field_empty(digits)) return false;

    values = _mm512_maskz_mov_epi8(digits, values);
    values = _mm512_mask_mov_epi8(_mm512_bsrli_epi128(values, 1), last_run, values);
    __m512i pairs = _mm512_maddubs_epi16(values, _mm512_set1_epi16(10 << 8 | 1));
    __m512i fours = _mm512_madd_epi16(pairs, _mm512_set1_epi32(100 << 16 | 1));
    __m512i eights = _mm512_madd_epi16(_mm512_packs_epi32(fours, fours), _mm512_set1_epi32(10000 << 16 | 1));
    __m256i halves = _mm512_castsi512_si256(_mm512_maskz_compress_epi64(0x55, eights));
    __m256i high = _mm256_mul_epu32(_mm256_srli_epi64(halves, 32), _mm256_set1_epi64x(100000000));
    __m256d whole = _mm256_cvtepi64_pd(_mm256_add_epi64(high, _mm256_maskz_mov_epi32(0x55, halves)));

    /* A point's bit is 2 to the number of places, which a float's exponent gives. */
    __m256i bits = _mm256_cvtepu16_epi64(_mm_cvtsi64_si128((int64_t)point));
    __m256i places = _mm256_sub_epi64(_mm256_srli_epi64(_mm256_castpd_si256(_mm256_cvtepi64_pd(bits)), 52),
                                      _mm256_set1_epi64x(1023));
    __m512i index = _mm512_castsi256_si512(_mm256_max_epi64(places, _mm256_setzero_si256()));
    __m256d tens = _mm512_castpd512_pd256(
        _mm512_permutex2var_pd(_mm512_loadu_pd(signed_tens[0]), index, _mm512_loadu_pd(signed_tens[0] + 8)));
    __m256i signs = _mm256_cvtepu16_epi64(_mm_cvtsi64_si128((int64_t)minus));
    tens = _mm256_mask_xor_pd(tens, _mm256_test_epi64_mask(signs, signs), tens, _mm256_set1_pd(-0.0));
    double found[4];
    _mm256_storeu_pd(found, _mm256_div_pd(whole, tens));
    for (int row = 0; row < 4; row++) slot[row * stride].real = found[row];
    return true;
}

#endif
#endif
