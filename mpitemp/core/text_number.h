/* A word of text to a number, rounded as Python's float rounds it. The word must lie in a Window, and a space must
   follow it. Whatever the quick ways cannot settle goes to Python's own conversion, which ignores the locale. */
#ifndef MPITEMP_TEXT_NUMBER_H
#define MPITEMP_TEXT_NUMBER_H

#include <float.h>

#include "text_masks.h"

enum { LEAST_POWER = -326, MOST_POWER = 308, LIMBS = 32 };

/* mantissa <= 10^q / 2^exponent < mantissa + 1, with the mantissa's top bit set. */
static struct {
    uint64_t mantissa;
    int exponent;
} powers_of_ten[MOST_POWER - LEAST_POWER + 1];

static double signed_tens[2][16];

/* `fives` is 5^q * 2^scale, rounded down. */
static void store_power(int q, const uint32_t *fives, int scale)
{
    int top = 32 * LIMBS - 1;
    while (!(fives[top / 32] >> top % 32 & 1)) top--;
    uint64_t mantissa = 0;
    for (int bit = top; bit > top - 64; bit--) mantissa = 2 * mantissa + (bit >= 0 && fives[bit / 32] >> bit % 32 & 1);
    powers_of_ten[q - LEAST_POWER].mantissa = mantissa;
    powers_of_ten[q - LEAST_POWER].exponent = top - 63 - scale + q;
}

static void tabulate_powers(void)
{
    double ten = 1;
    for (int q = 0; q < 16; q++, ten *= 10) signed_tens[0][q] = ten, signed_tens[1][q] = -ten;
    uint32_t up[LIMBS] = {1}, down[LIMBS] = {[LIMBS - 1] = UINT32_C(1) << 31};
    for (int q = 0; q <= MOST_POWER; q++) {
        store_power(q, up, 0);
        uint64_t carry = 0;
        for (int i = 0; i < LIMBS; i++, carry >>= 32) up[i] = (uint32_t)(carry += 5 * (uint64_t)up[i]);
    }
    for (int q = -1; q >= LEAST_POWER; q--) {
        uint64_t rest = 0;
        for (int i = LIMBS - 1; i >= 0; i--, rest %= 5) down[i] = (uint32_t)((rest = rest << 32 | down[i]) / 5);
        store_power(q, down, 32 * LIMBS - 1);
    }
}

INLINE uint64_t high_product(uint64_t a, uint64_t b)
{
#if defined(__SIZEOF_INT128__) && !defined(TEXT_PORTABLE)
    return (uint64_t)((unsigned __int128)a * b >> 64);
#else
    uint64_t a0 = (uint32_t)a, a1 = a >> 32, b0 = (uint32_t)b, b1 = b >> 32;
    uint64_t middle = a1 * b0 + (a0 * b0 >> 32);
    return a1 * b1 + (middle >> 32) + ((a0 * b1 + (uint32_t)middle) >> 32);
#endif
}

/* digits * 10^q, after the idea of Eisel and Lemire. The true product is less than 2 above `high`, so the rounding is
   sure unless the bits below the mantissa are at, or 1 under, a half. A printed double is never that close. */
INLINE bool scale_digits(uint64_t digits, int64_t q, uint64_t *bits)
{
    if (digits == 0) return *bits = 0, true;
    if (q < LEAST_POWER || q > MOST_POWER) return false;
    int zeros = __builtin_clzll(digits);
    uint64_t high = high_product(digits << zeros, powers_of_ten[q - LEAST_POWER].mantissa);
    int spare = 10 + (int)(high >> 63);
    uint64_t half = UINT64_C(1) << (spare - 1), rest = high & (2 * half - 1);
    int exponent = powers_of_ten[q - LEAST_POWER].exponent - zeros + 64 + spare + 52 + 1023;
    if (rest - (half - 1) <= 1 || exponent < 1 || exponent > 2045) return false;
    /* The mantissa's leading bit adds the 1 back to the exponent, and rounding up may carry into it. */
    *bits = ((uint64_t)(exponent - 1) << 52) + (high >> spare) + (rest > half);
    return true;
}

/* Eight digits' values, the leading one in the lowest byte. */
INLINE uint64_t eight_digits(uint64_t values)
{
    values = (values * 10 + (values >> 8)) & UINT64_C(0x00FF00FF00FF00FF);
    values = (values * 100 + (values >> 16)) & UINT64_C(0x0000FFFF0000FFFF);
    return (uint32_t)(values * 10000 + (values >> 32));
}

INLINE bool is_digit(char c) { return (unsigned char)(c - '0') < 10; }

/* Append the run of digits at `text` to `digits`, modulo 2^64, and return its end. */
INLINE const char *append_digits(const char *text, uint64_t *digits)
{
    static const uint64_t tens[] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000};
    for (;; text += 8) {
        uint64_t values = load_word(text) ^ EACH_BYTE('0');
        uint64_t others = (((values & EACH_BYTE(0x7F)) + EACH_BYTE(0x76)) | values) & EACH_BYTE(0x80);
        if (others) {
            int count = __builtin_ctzll(others) / 8;
            *digits = *digits * tens[count] + eight_digits(values << (63 - 8 * count) << 1);
            return text + count;
        }
        *digits = *digits * 100000000 + eight_digits(values);
    }
}

static __attribute__((noinline)) Problem python_real(const char *text, const char *end, double *value)
{
    char *stop;
    *value = PyOS_string_to_double(text, &stop, NULL);
    if (*value == -1.0 && PyErr_Occurred()) {
        if (!PyErr_ExceptionMatches(PyExc_ValueError)) return FAILED;
        PyErr_Clear();
        return BAD_NUMBER;
    }
    return stop == end ? FINE : BAD_NUMBER;
}

INLINE Problem any_real(const char *text, const char *end, double *value)
{
    uint64_t negative = *text == '-', digits = 0, bits;
    const char *first = text + negative, *at = first;
    while (is_digit(*at)) digits = 10 * digits + (uint64_t)(*at++ - '0');
    int64_t count = at - first, q = 0;
    if (*at == '.') {
        const char *fraction = at + 1;
        at = append_digits(fraction, &digits);
        q = fraction - at;
        count -= q;
    }
    if (count == 0) return python_real(text, end, value);
    for (; count > 19 && (*first == '0' || *first == '.'); first++) count -= *first == '0';
    if ((*at | 0x20) == 'e') {
        int64_t sign = at[1] == '-' ? -1 : 1, power = 0;
        const char *start = at += 1 + (at[1] == '-' || at[1] == '+');
        while (is_digit(*at) && at - start < 5) power = 10 * power + (*at++ - '0');
        if (at == start) return BAD_NUMBER;
        q += sign * power;
    }
    if (at != end || count > 19 || !scale_digits(digits, q, &bits)) return python_real(text, end, value);
    bits |= negative << 63;
    memcpy(value, &bits, 8);
    return FINE;
}

#if defined(TEXT_X86) && FLT_EVAL_METHOD == 0

INLINE __m128i last_bytes(int64_t count)
{
    static const uint64_t ramp[4] = {0, 0, ~UINT64_C(0), ~UINT64_C(0)};
    return _mm_loadu_si128((const __m128i *)((const char *)ramp + count));
}

/* Up to 15 digits with no exponent, without a branch that depends on them. Both the digits and the power of ten are
   exact as doubles, so one division rounds correctly. */
INLINE bool short_real(const char *text, const char *end, double *value)
{
    uint64_t negative = *text == '-';
    int64_t size = end - text - (int64_t)negative;
    if (size > 15) return false;
    __m128i bytes = _mm_loadu_si128((const __m128i *)(end - 16));
    unsigned points = (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('.'))) & 0xFFFF0000u >> size;
    int64_t pointed = points != 0, after = 15 - (31 ^ __builtin_clz(points | 1));
    __m128i in_place = last_bytes(after);
    bytes = _mm_or_si128(_mm_and_si128(in_place, bytes), _mm_andnot_si128(in_place, _mm_slli_si128(bytes, 1)));
    __m128i values = _mm_and_si128(_mm_xor_si128(bytes, _mm_set1_epi8('0')), last_bytes(size - pointed));
    if (_mm_movemask_epi8(_mm_adds_epu8(values, _mm_set1_epi8(0x76))) || size == pointed) return false;
    __m128i pairs = _mm_srli_epi16(_mm_mullo_epi16(values, _mm_set1_epi16(10 << 8 | 1)), 8);
    __m128i fours = _mm_madd_epi16(pairs, _mm_set1_epi32(1 << 16 | 100));
    __m128i eights = _mm_madd_epi16(_mm_packs_epi32(fours, fours), _mm_set1_epi32(1 << 16 | 10000));
    uint64_t halves = (uint64_t)_mm_cvtsi128_si64(eights);
    int64_t digits = (int64_t)((uint32_t)halves * UINT64_C(100000000) + (halves >> 32));
    *value = (double)digits / signed_tens[negative][after & -pointed];
    return true;
}

#else

INLINE bool short_real(const char *text, const char *end, double *value)
{
    (void)text, (void)end, (void)value;
    return false;
}

#endif

INLINE Problem parse_real(const char *text, const char *end, double *value)
{
    return LIKELY(short_real(text, end, value)) ? FINE : any_real(text, end, value);
}

/* An integer, which a compute or a variable prints as a real. */
INLINE Problem parse_integer(const char *text, const char *end, int64_t *value)
{
    uint64_t digits = 0;
    if (LIKELY(append_digits(text, &digits) == end && end - text <= 19 && digits <= INT64_MAX))
        return *value = (int64_t)digits, FINE;
    double real;
    Problem problem = python_real(text, end, &real);
    if (problem == FAILED) return FAILED;
    return !problem && whole_number(real, value) ? FINE : BAD_INTEGER;
}

/* As atom_types.type_code. A type label cannot start with a digit, so a word that does must be a number. */
INLINE Problem parse_type(const char *text, const char *end, int64_t *value)
{
    if (is_digit(*text)) return parse_integer(text, end, value);
    uint64_t code = UINT64_C(0xCBF29CE484222325);
    for (; text < end; text++) {
        if ((unsigned char)*text < ' ') return BAD_INTEGER;
        code = (code ^ (unsigned char)*text) * UINT64_C(0x100000001B3);
    }
    *value = (int64_t)(code | UINT64_C(1) << 63);
    return FINE;
}

#endif
