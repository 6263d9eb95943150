#ifdef __x86_64__
#define WIDTH 4
#include "sums.h"

__attribute__((target("avx2"))) void sum_avx2(const Job *job) { sum_moments(job); }
#endif
