/* What one call of the summing loop works on, and the builds of that loop. */
#ifndef MPITEMP_JOB_H
#define MPITEMP_JOB_H

#include <stddef.h>
#include <stdint.h>

#define LANES 8 /* row i of a tile adds to running sum i % LANES */
#define MOST_TERMS 6
#define CELL_TERMS 7 /* of a profile's cell: w, wx, wy, wz; and w v^2, the count and the loss */
#define OPEN_DOUBLES 32 /* the size of OpenSums in cells.h */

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
    View counts, losses;      /* summed as they are, in a profile's cells */
    View positions, gradient; /* subtract positions @ gradient[:3] + gradient[3] */
    View chunk_of, flows;     /* subtract flows[chunk_of] */
    ptrdiff_t chunks;
    View cell_of; /* sum by cell */
    ptrdiff_t cells;
    View sums;        /* Exact, (frames, cells, terms) */
    /* Scratch for a tile's sums by cell. Neighbouring rows mostly share a cell, so where cells are few, each has
     * several copies, which the rows take in turn rather than wait for each other. */
    ptrdiff_t copies;
    double *by_cell;    /* zeroed: (cells, copies, LANES); for rows that are added exactly, OpenSums or NULL */
    char *is_touched;   /* zeroed: (cells) */
    ptrdiff_t *touched; /* a tile's worth */
} Job;

/* One frame's bins along one axis; the columns of a rule in physics/chunking.py. */
typedef struct {
    double scale, corner[3], slope[3]; /* the coordinate is (position * scale - corner) . slope */
    double lower, period;              /* it is wrapped into this span, unless the period is 0 */
    double first, per_width, count;
    double drops_below, drops_above; /* otherwise such rows join the outermost bin */
} BinRule;

typedef struct {
    ptrdiff_t frames, rows;
    View positions;
    const BinRule *rules;
    int64_t *index; /* becomes index * count + bin; a negative one stays so */
} Binning;

/* A frame's box, in the units of its positions. Columns of the inverse are 0 for sides that are not periodic. */
typedef struct {
    double inverse[3][3], vectors[3][3];
} Cell;

#define COLUMNS_OF_VELOCITY 5 /* mass, velocity, and m v^2 about that */
#define MOLECULE_COLUMNS 10   /* with positions also: the part of that which is rotation, its axes, and the centre */

typedef struct {
    ptrdiff_t frames, count;
    int dimension;
    const int64_t *edges; /* each molecule's first row, and then the end of the last */
    View weights, velocities, positions;
    const Cell *cells;
    double *found; /* (frames, columns, count) */
} Molecules;

#define MOST_HELD 32 /* fixed distances in a cluster, as in topology/directions.py */

typedef struct {
    ptrdiff_t frames, rows, count, most_partners;
    int dimension;
    const int32_t *edges, *members; /* where each cluster begins among the members, which are rows; and then their end */
    const uint8_t *partners; /* (members, most_partners): later members of the cluster, from 0, or 0. NULL for bodies. */
    View weights;            /* (1, rows, 3). For distances: the root of an atom's mobility along each axis. */
    View positions;
    const Cell *cells;
    double *freedom; /* (frames, rows, 3), as it would be without these clusters */
} Clusters;

/* Clusters of one kind, and the places of their atoms: see cuts.h. Arrays are contiguous, and NULL where not given. */
typedef struct {
    ptrdiff_t frames, rows, cells, places, count, most_partners;
    int dimension, by_axis;            /* without `by_axis`, only the sum of the cuts over the axes need be right */
    View sums;                         /* Exact, (frames, cells, 4) */
    View positions;
    const int64_t *place_of, *cell_of; /* (frames, rows) */
    const Cell *boxes;
    const double *masses, *losses, *frozen, *spins; /* by row; `frozen` is (rows, dimension) */
    const int32_t *riders;                          /* by row: the row that it carries, or -1 */
    const int32_t *edges, *members;                 /* as in Clusters, as are the partners */
    const uint8_t *partners;
    const int32_t *lists;  /* by member, for large clusters: which list of couplings it has */
    const uint8_t *linear; /* by member, for rigid bodies */
    const int32_t *link_edges, *linked;
    const double *couplings;
    double (*by_place)[4]; /* zeroed scratch, for rigid bodies */
} Cuts;

__attribute__((visibility("hidden"))) void add_cuts(const Cuts *job);

typedef struct {
    const char *name;
    void (*sum)(const Job *);
    void (*sum_cells)(const Job *);
    void (*bin)(const Binning *);
    void (*molecules)(const Molecules *);
    void (*clusters)(const Clusters *);
} Build;

extern __attribute__((visibility("hidden"))) const Build baseline_build, avx2_build, avx512_build;

#endif
