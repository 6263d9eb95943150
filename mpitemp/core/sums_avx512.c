#ifdef __x86_64__
#include <immintrin.h>

#define WIDTH 8
#define TARGET __attribute__((target("avx512f,avx512vl,avx512bw,avx512dq")))
#define FUSED _mm512_fmadd_pd
#define ALL_OF(truths) (_mm256_movemask_pd((__m256d)(truths)) == 15)
#define WIDEN(address) _mm512_cvtps_pd(_mm256_loadu_ps((const float *)(address)))
/* Items first, first + 3, ... of a, b and c laid end to end. Indices wrap at 16, so two steps reach all 24. */
#define STEPS(first) _mm512_setr_epi64(first, first + 3, first + 6, first + 9, first + 12, first + 15, first + 18, first + 21)
#define EVERY_THIRD(a, b, c, first)                                                                                   \
    _mm512_mask_permutexvar_pd(_mm512_permutex2var_pd(a, STEPS(first), b), first ? 0xE0 : 0xC0, STEPS(first), c)
#define UNZIP(a, b, c, x, y, z) x = EVERY_THIRD(a, b, c, 0), y = EVERY_THIRD(a, b, c, 1), z = EVERY_THIRD(a, b, c, 2)
#include "sums.h"

const Build avx512_build = {"AVX-512", sum_entry, cells_entry, bin_entry, molecules_entry, clusters_entry};
#endif
