#ifdef __x86_64__
#include <immintrin.h>

#define WIDTH 4
#define TARGET __attribute__((target("avx2,fma")))
#define FUSED _mm256_fmadd_pd
#define ALL_OF(truths) (_mm256_movemask_pd((__m256d)(truths)) == 15)
#define WIDEN(address) _mm256_cvtps_pd(_mm_loadu_ps((const float *)(address)))
#define UNZIP(a, b, c, x, y, z)                                                                                       \
    Vector xy = _mm256_blend_pd(a, b, 12), zx = _mm256_permute2f128_pd(a, c, 0x21), yz = _mm256_blend_pd(b, c, 12);   \
    x = _mm256_shuffle_pd(xy, zx, 10), y = _mm256_shuffle_pd(xy, yz, 5), z = _mm256_shuffle_pd(zx, yz, 10)
#include "sums.h"

const Build avx2_build = {"AVX2", sum_entry, cells_entry, bin_entry, molecules_entry, clusters_entry};
#endif
