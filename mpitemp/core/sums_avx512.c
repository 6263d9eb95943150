#ifdef __x86_64__
#define WIDTH 8
#include "sums.h"

__attribute__((target("avx512f,avx512vl,avx512bw,avx512dq"))) void sum_avx512(const Job *job) { sum_moments(job); }
#endif
