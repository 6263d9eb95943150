#define WIDTH 2
#include "sums.h"

void sum_baseline(const Job *job) { sum_moments(job); }
