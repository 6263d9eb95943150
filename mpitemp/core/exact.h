/* Sums whose bits do not depend on the order of the terms, and so not on which rank held them.
 *
 * A term is cut into digits of base 2^32 on a grid that is the same for all terms. A sum keeps, as integers, the
 * totals of the three highest digit places that any of its terms has reached. Nothing is carried between places, so
 * dropping a low place late gives what dropping it early would have. The idea is Demmel and Nguyen's binned sum.
 */
#ifndef MPITEMP_EXACT_H
#define MPITEMP_EXACT_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

#define DIGITS 3
#define DIGIT_BITS 32
#define DIGIT_BASE 4294967296.0
#define LOWEST_EXPONENT (-928) /* of a unit in place 0 */
#define HIGHEST_PLACE 60
#define NOT_FINITE 1000 /* the place of a sum that met an infinity or a NaN */
#define ROUNDER 6755399441055744.0 /* 1.5 * 2^52: adding and subtracting it rounds to an integer */

typedef struct {
    int64_t place;
    int64_t digits[DIGITS];
} Exact;

INLINE uint64_t magnitude_bits(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits & INT64_MAX;
}

/* The lowest place above which every digit of a value rounds to zero. */
INLINE int64_t place_for(uint64_t magnitude) {
    int64_t above = (int64_t)(magnitude >> 52) - 1022 - LOWEST_EXPONENT;
    int64_t place = above < 0 ? 0 : above / DIGIT_BITS;
    return place > HIGHEST_PLACE ? NOT_FINITE : place;
}

INLINE double per_unit(int64_t place) {
    uint64_t bits = (uint64_t)(1023 - LOWEST_EXPONENT - DIGIT_BITS * place) << 52;
    double factor;
    memcpy(&factor, &bits, sizeof factor);
    return factor;
}

INLINE void raise_to(Exact *sum, int64_t place) {
    if (place <= sum->place) return;
    uint64_t shift = (uint64_t)place - (uint64_t)sum->place;
    for (int digit = DIGITS - 1; digit >= 0; digit--)
        sum->digits[digit] = (uint64_t)digit >= shift ? sum->digits[digit - shift] : 0;
    sum->place = place;
}

INLINE void add_one(Exact *sum, double value) {
    raise_to(sum, place_for(magnitude_bits(value)));
    if (sum->place > HIGHEST_PLACE) return;
    double rest = value * per_unit(sum->place);
    for (int digit = 0; digit < DIGITS; digit++) {
        double whole = (rest + ROUNDER) - ROUNDER;
        sum->digits[digit] += (int64_t)whole;
        rest = (rest - whole) * DIGIT_BASE;
    }
}

INLINE void merge(Exact *sum, Exact other) {
    raise_to(sum, other.place);
    raise_to(&other, sum->place);
    for (int digit = 0; digit < DIGITS; digit++) sum->digits[digit] += other.digits[digit];
}

INLINE double rounded(Exact sum) {
    if (sum.place > HIGHEST_PLACE) return NAN;
    double value = 0;
    for (int digit = DIGITS - 1; digit >= 0; digit--) value = value / DIGIT_BASE + (double)sum.digits[digit];
    return value / per_unit(sum.place);
}

#endif
