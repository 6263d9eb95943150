/* What one call of the summing loop works on, and the builds of that loop. */
#ifndef MPITEMP_JOB_H
#define MPITEMP_JOB_H

#include <stddef.h>

#define LANES 8 /* row i of a tile adds to running sum i % LANES */
#define MOST_TERMS 6

typedef enum { FLOAT32, FLOAT64, SWAPPED32, SWAPPED64, INT64 } Storage;

/* An array of (frames, rows[, components]); `data` is NULL where it was not given. Strides are in bytes. */
typedef struct {
    const char *data;
    Storage storage;
    ptrdiff_t frame, row, component;
} View;

typedef struct {
    ptrdiff_t frames, rows, tile;
    int terms; /* 1: w.  4: w, wx, wy, wz.  6: wxx, wyy, wzz, wxy, wxz, wyz. */
    View vectors, weights;
    View positions, gradient; /* subtract positions @ gradient[:3] + gradient[3] */
    View chunk_of, flows;     /* subtract flows[chunk_of] */
    ptrdiff_t chunks;
    View cell_of; /* sum by cell */
    ptrdiff_t cells;
    View sums;        /* Exact, (frames, cells, terms) */
    /* Scratch for a tile's sums by cell. Neighbouring rows mostly share a cell, so where cells are few, each has
     * several copies, which the rows take in turn rather than wait for each other. */
    ptrdiff_t copies;
    double *by_cell;    /* zeroed: (cells, copies, LANES) */
    char *is_touched;   /* zeroed: (cells) */
    ptrdiff_t *touched; /* a tile's worth */
} Job;

#define INTERNAL __attribute__((visibility("hidden")))
INTERNAL void sum_baseline(const Job *job);
#ifdef __x86_64__
INTERNAL void sum_avx2(const Job *job);
INTERNAL void sum_avx512(const Job *job);
#endif

#endif
