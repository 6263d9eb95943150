/* The hot loop: weighted first and second moments of vectors, in float64 straight from their storage.
 *
 * Rows are taken a strip at a time: widened into float64 columns that stay in the first-level cache, relieved of any
 * flow, and multiplied out. Within a tile they add up in a fixed order, and tiles add up exactly. Every order here is
 * spelled out, so the compiler may use whatever vector width the processor has without changing a bit.
 *
 * Each sums_*.c builds it for one instruction set, and defines:
 *   TARGET, WIDTH            the functions' attribute, and the doubles in a vector register
 *   FUSED(a, b, c)           a * b + c, rounded once
 *   ALL_OF(truths)           whether all four of a comparison's results are true
 *   WIDEN(address)           WIDTH floats, as doubles
 *   UNZIP(a, b, c, x, y, z)  three vectors of x y z x y z ..., sorted by component
 */
#include "exact.h"
#include "job.h"

#define STRIP 256

typedef double Vector __attribute__((vector_size(WIDTH * sizeof(double))));
#define LOAD(address) ({ Vector loaded; memcpy(&loaded, address, sizeof loaded); loaded; })

typedef struct {
    double x[STRIP], y[STRIP], z[STRIP];
} Columns;

TARGET INLINE double value_at(const char *address, Storage storage) {
    uint32_t narrow;
    uint64_t wide;
    float single;
    double value;
    if (storage == FLOAT32 || storage == SWAPPED32) {
        memcpy(&narrow, address, sizeof narrow);
        if (storage == SWAPPED32) narrow = __builtin_bswap32(narrow);
        memcpy(&single, &narrow, sizeof single);
        return single;
    }
    memcpy(&wide, address, sizeof wide);
    if (storage == SWAPPED64) wide = __builtin_bswap64(wide);
    memcpy(&value, &wide, sizeof value);
    return value;
}

TARGET INLINE int64_t index_at(const View *view, ptrdiff_t frame, ptrdiff_t row) {
    int64_t index;
    memcpy(&index, view->data + frame * view->frame + row * view->row, sizeof index);
    return index;
}

TARGET INLINE Exact *sum_at(const Job *job, ptrdiff_t frame, ptrdiff_t cell, int term) {
    return (Exact *)(job->sums.data + frame * job->sums.frame + cell * job->sums.row + term * job->sums.component);
}

TARGET INLINE void widen_strided(Columns *restrict to, const char *restrict from, int count, ptrdiff_t row,
                          ptrdiff_t component, Storage storage) {
    for (int i = 0; i < count; i++) {
        to->x[i] = value_at(from + i * row, storage);
        to->y[i] = value_at(from + i * row + component, storage);
        to->z[i] = value_at(from + i * row + 2 * component, storage);
    }
}

/* The two usual layouts get loops of their own, as only constant strides vectorise. */
TARGET INLINE void widen_as(Columns *to, const View *view, const char *from, int count, Storage storage, ptrdiff_t size) {
    if (view->row == 3 * size && view->component == size) widen_strided(to, from, count, 3 * size, size, storage);
    else if (view->row == size) widen_strided(to, from, count, size, view->component, storage);
    else widen_strided(to, from, count, view->row, view->component, storage);
}

/* The commonest layout of all, for which the compiler's own shuffles are slow. */
TARGET INLINE void widen_float_rows(Columns *restrict to, const char *restrict from, int count) {
    int i = 0;
    for (; i + WIDTH <= count; i += WIDTH) {
        Vector a = WIDEN(from + 12 * i), b = WIDEN(from + 12 * i + 4 * WIDTH), c = WIDEN(from + 12 * i + 8 * WIDTH), x, y, z;
        UNZIP(a, b, c, x, y, z);
        memcpy(to->x + i, &x, sizeof x), memcpy(to->y + i, &y, sizeof y), memcpy(to->z + i, &z, sizeof z);
    }
    for (const char *at = from + 12 * i; i < count; i++, at += 12)
        to->x[i] = value_at(at, FLOAT32), to->y[i] = value_at(at + 4, FLOAT32), to->z[i] = value_at(at + 8, FLOAT32);
}

TARGET INLINE void widen(Columns *to, const View *view, ptrdiff_t frame, ptrdiff_t row, int count) {
    const char *from = view->data + frame * view->frame + row * view->row;
    switch (view->storage) {
    case FLOAT32:
        if (view->row == 12 && view->component == 4) widen_float_rows(to, from, count);
        else widen_as(to, view, from, count, FLOAT32, 4);
        break;
    case SWAPPED32: widen_as(to, view, from, count, SWAPPED32, 4); break;
    case SWAPPED64: widen_as(to, view, from, count, SWAPPED64, 8); break;
    default: widen_as(to, view, from, count, FLOAT64, 8);
    }
}

/* The strip's weights: in place where they lie in a row and fill whole lanes, else copied to `spare` and padded.
 * `filled` says that it holds those of a whole earlier strip of this frame. */
TARGET INLINE const double *strip_weights(const View *view, ptrdiff_t frame, ptrdiff_t row, int count, int padded,
                                   double *restrict spare, int filled) {
    const char *from = view->data + frame * view->frame + row * view->row;
    if (view->row == sizeof(double) && count == padded && (uintptr_t)from % sizeof(double) == 0)
        return (const double *)from;
    if (view->row == 0) {
        double weight = value_at(from, FLOAT64);
        if (!filled)
            for (int i = 0; i < count; i++) spare[i] = weight;
    } else
        for (int i = 0; i < count; i++) spare[i] = value_at(from + i * view->row, FLOAT64);
    for (int i = count; i < padded; i++) spare[i] = 0;
    return spare;
}

TARGET INLINE void subtract_affine(Columns *restrict v, const Columns *restrict r, const View *gradient, ptrdiff_t frame,
                            int count) {
    double g[4][3];
    for (int row = 0; row < 4; row++)
        for (int axis = 0; axis < 3; axis++)
            g[row][axis] = value_at(
                gradient->data + frame * gradient->frame + row * gradient->row + axis * gradient->component, FLOAT64);
    for (int i = 0; i < count; i++) {
        v->x[i] -= r->x[i] * g[0][0] + r->y[i] * g[1][0] + r->z[i] * g[2][0] + g[3][0];
        v->y[i] -= r->x[i] * g[0][1] + r->y[i] * g[1][1] + r->z[i] * g[2][1] + g[3][1];
        v->z[i] -= r->x[i] * g[0][2] + r->y[i] * g[1][2] + r->z[i] * g[2][2] + g[3][2];
    }
}

TARGET INLINE void subtract_flows(Columns *restrict v, const Job *job, ptrdiff_t frame, ptrdiff_t row, int count) {
    const View flows = job->flows, chunk_of = job->chunk_of;
    const char *table = flows.data + frame * flows.frame;
    const uint64_t chunks = (uint64_t)job->chunks;
    if (!chunk_of.data) {
        double x = value_at(table, FLOAT64), y = value_at(table + flows.component, FLOAT64),
               z = value_at(table + 2 * flows.component, FLOAT64);
        for (int i = 0; i < count; i++) v->x[i] -= x, v->y[i] -= y, v->z[i] -= z;
        return;
    }
    for (int i = 0; i < count; i++) {
        int64_t chunk = index_at(&chunk_of, frame, row + i);
        if ((uint64_t)chunk >= chunks) continue;
        const char *flow = table + chunk * flows.row;
        v->x[i] -= value_at(flow, FLOAT64);
        v->y[i] -= value_at(flow + flows.component, FLOAT64);
        v->z[i] -= value_at(flow + 2 * flows.component, FLOAT64);
    }
}

/* For single numbers and for lanes alike. */
#define TERM(terms, term, w, x, y, z)                                                              \
    ((terms) < 6 ? ((term) == 0 ? w : (term) == 1 ? w * x : (term) == 2 ? w * y : w * z)           \
                 : ((term) == 0   ? w * x * x                                                      \
                    : (term) == 1 ? w * y * y                                                      \
                    : (term) == 2 ? w * z * z                                                      \
                    : (term) == 3 ? w * x * y                                                      \
                    : (term) == 4 ? w * x * z                                                      \
                                  : w * y * z))

/* Where add_to_lanes finds the vectors: widened already, or still float32 in a file's rows or columns. */
typedef enum { IN_COLUMNS, FLOAT_ROWS, FLOAT_COLUMNS } Place;

TARGET INLINE void add_to_lanes(double lanes[MOST_TERMS][LANES], int terms, const double *weights, Place place,
                                const char *from, ptrdiff_t component, int padded) {
    for (int lane = 0; lane < LANES; lane += WIDTH) {
        Vector running[MOST_TERMS];
        UNROLLED for (int term = 0; term < terms; term++) running[term] = LOAD(lanes[term] + lane);
        for (ptrdiff_t i = lane; i < padded; i += LANES) {
            Vector w = LOAD(weights + i), x, y, z;
            if (place == FLOAT_ROWS) {
                const char *at = from + 12 * i;
                Vector a = WIDEN(at), b = WIDEN(at + 4 * WIDTH), c = WIDEN(at + 8 * WIDTH);
                UNZIP(a, b, c, x, y, z);
            } else if (place == FLOAT_COLUMNS) {
                const char *at = from + 4 * i;
                x = WIDEN(at), y = WIDEN(at + component), z = WIDEN(at + 2 * component);
            } else {
                const char *at = from + 8 * i;
                x = LOAD(at), y = LOAD(at + component), z = LOAD(at + 2 * component);
            }
            if (terms < 6) {
                UNROLLED for (int term = 0; term < terms; term++) running[term] += TERM(terms, term, w, x, y, z);
                continue;
            }
            Vector wx = w * x, wy = w * y, wz = w * z;
            running[0] = FUSED(wx, x, running[0]);
            running[1] = FUSED(wy, y, running[1]);
            running[2] = FUSED(wz, z, running[2]);
            running[3] = FUSED(wx, y, running[3]);
            running[4] = FUSED(wx, z, running[4]);
            running[5] = FUSED(wy, z, running[5]);
        }
        UNROLLED for (int term = 0; term < terms; term++) memcpy(lanes[term] + lane, &running[term], sizeof(Vector));
    }
}

/* The commonest strips, float32 with no flow to take off, need not be copied. Returns whether this was one. */
TARGET INLINE int add_from_storage(const Job *job, ptrdiff_t frame, ptrdiff_t row, int count, int terms,
                                   const double *w, double lanes[MOST_TERMS][LANES]) {
    const View *view = &job->vectors;
    if (terms == 1 || count % LANES || view->storage != FLOAT32 || job->tile == 1) return 0;
    if (job->positions.data || job->flows.data || job->cell_of.data) return 0;
    const char *from = view->data + frame * view->frame + row * view->row;
    if (view->row == 12 && view->component == 4) add_to_lanes(lanes, terms, w, FLOAT_ROWS, from, 4, count);
    else if (view->row == 4) add_to_lanes(lanes, terms, w, FLOAT_COLUMNS, from, view->component, count);
    else return 0;
    return 1;
}

/* The same as add_one on each value. `count` is at most a strip, so the digit totals are exact. */
TARGET INLINE void add_many(Exact *sum, const double *values, int count) {
    int64_t largest = 0;
    for (int i = 0; i < count; i++) {
        int64_t magnitude = (int64_t)magnitude_bits(values[i]);
        largest = magnitude > largest ? magnitude : largest;
    }
    raise_to(sum, place_for((uint64_t)largest));
    if (sum->place > HIGHEST_PLACE) return;
    double factor = per_unit(sum->place);
    Vector totals[DIGITS] = {{0}};
    for (int i = 0; i < count; i += WIDTH) {
        Vector rest = LOAD(values + i) * factor;
        UNROLLED for (int digit = 0; digit < DIGITS; digit++) {
            Vector whole = (rest + ROUNDER) - ROUNDER;
            totals[digit] += whole;
            rest = (rest - whole) * DIGIT_BASE;
        }
    }
    for (int digit = 0; digit < DIGITS; digit++) {
        double total = 0;
        for (int lane = 0; lane < WIDTH; lane++) total += totals[digit][lane];
        sum->digits[digit] += (int64_t)total;
    }
}

TARGET INLINE void add_each_row(const Job *job, ptrdiff_t frame, int terms, const double *w, const Columns *v, int padded) {
    double products[MOST_TERMS][STRIP];
    for (int i = 0; i < padded; i++)
        UNROLLED for (int term = 0; term < terms; term++)
            products[term][i] = TERM(terms, term, w[i], v->x[i], v->y[i], v->z[i]);
    for (int term = 0; term < terms; term++) add_many(sum_at(job, frame, 0, term), products[term], padded);
}

TARGET INLINE void add_each_row_to_cell(const Job *job, ptrdiff_t frame, ptrdiff_t row, int count, int terms,
                                        const double *w, const Columns *v) {
    for (int i = 0; i < count; i++) {
        int64_t cell = index_at(&job->cell_of, frame, row + i);
        if ((uint64_t)cell >= (uint64_t)job->cells) continue;
        UNROLLED for (int term = 0; term < terms; term++)
            add_one(sum_at(job, frame, cell, term), TERM(terms, term, w[i], v->x[i], v->y[i], v->z[i]));
    }
}

/* Returns how many cells the tile has now touched. */
TARGET INLINE ptrdiff_t add_to_cells(const Job *job, ptrdiff_t frame, ptrdiff_t row, int count, int terms,
                                     const double *w, const Columns *v, ptrdiff_t touched) {
    const View cell_of = job->cell_of;
    const uint64_t cells = (uint64_t)job->cells;
    const ptrdiff_t copies = job->copies;
    double *restrict by_cell = job->by_cell;
    char *restrict is_touched = job->is_touched;
    for (int i = 0; i < count; i++) {
        int64_t cell = index_at(&cell_of, frame, row + i);
        if ((uint64_t)cell >= cells) continue;
        double weight = w[i], x = v->x[i], y = v->y[i], z = v->z[i];
        double *partial = by_cell + (cell * copies + (i & (copies - 1))) * LANES;
        if (__builtin_expect(!is_touched[cell], 0)) job->touched[touched++] = cell, is_touched[cell] = 1;
        UNROLLED for (int term = 0; term < terms; term++) partial[term] += TERM(terms, term, weight, x, y, z);
    }
    return touched;
}

TARGET INLINE void close_cell(const Job *job, ptrdiff_t frame, ptrdiff_t cell, int terms) {
    double *partial = job->by_cell + cell * job->copies * LANES;
    for (int term = 0; term < terms; term++) {
        double total = 0;
        for (ptrdiff_t copy = 0; copy < job->copies; copy++)
            total += partial[copy * LANES + term], partial[copy * LANES + term] = 0;
        add_one(sum_at(job, frame, cell, term), total);
    }
    job->is_touched[cell] = 0;
}

TARGET INLINE void sum_tile(const Job *job, ptrdiff_t frame, ptrdiff_t start, ptrdiff_t stop, int terms) {
    Columns v __attribute__((aligned(64))), r __attribute__((aligned(64)));
    double spare[STRIP] __attribute__((aligned(64))), lanes[MOST_TERMS][LANES] = {{0}};
    ptrdiff_t touched = 0;
    for (ptrdiff_t row = start; row < stop; row += STRIP) {
        int count = stop - row < STRIP ? (int)(stop - row) : STRIP, padded = (count + LANES - 1) / LANES * LANES;
        const double *w = strip_weights(&job->weights, frame, row, count, padded, spare, row > start);
        if (add_from_storage(job, frame, row, count, terms, w, lanes)) continue;
        if (terms > 1) {
            widen(&v, &job->vectors, frame, row, count);
            if (job->positions.data) {
                widen(&r, &job->positions, frame, row, count);
                subtract_affine(&v, &r, &job->gradient, frame, count);
            }
            if (job->flows.data) subtract_flows(&v, job, frame, row, count);
            for (int i = count; i < padded; i++) v.x[i] = v.y[i] = v.z[i] = 0;
        }
        if (job->cell_of.data && job->tile == 1) add_each_row_to_cell(job, frame, row, count, terms, w, &v);
        else if (job->cell_of.data) touched = add_to_cells(job, frame, row, count, terms, w, &v, touched);
        else if (job->tile == 1) add_each_row(job, frame, terms, w, &v, padded);
        else add_to_lanes(lanes, terms, w, IN_COLUMNS, (const char *)&v, sizeof v.x, padded);
    }
    while (touched--) close_cell(job, frame, job->touched[touched], terms);
    if (job->cell_of.data || job->tile == 1) return;
    for (int term = 0; term < terms; term++) {
        const double *l = lanes[term];
        add_one(sum_at(job, frame, 0, term), ((l[0] + l[4]) + (l[2] + l[6])) + ((l[1] + l[5]) + (l[3] + l[7])));
    }
}

TARGET INLINE void sum_moments(const Job *job) {
    ptrdiff_t stride = job->tile == 1 ? job->rows : job->tile;
    for (ptrdiff_t frame = 0; frame < job->frames; frame++)
        for (ptrdiff_t start = 0; start < job->rows; start += stride) {
            ptrdiff_t stop = job->rows - start < stride ? job->rows : start + stride;
            if (job->terms == 6) sum_tile(job, frame, start, stop, 6);
            else if (job->terms == 4) sum_tile(job, frame, start, stop, 4);
            else sum_tile(job, frame, start, stop, 1);
        }
}

#include "bins.h"
#include "cells.h"
#include "molecules.h"

TARGET static void sum_entry(const Job *job) { sum_moments(job); }
TARGET static void bin_entry(const Binning *job) { bin_rows(job); }
