/* All that a profile sums in each cell, in one pass over the rows. It is built with sums.h, whose strips it shares.
 *
 * A row's terms are two short vectors, so adding it to its cell takes two additions and not seven. */

typedef double Quad __attribute__((vector_size(4 * sizeof(double)), aligned(8), may_alias));
typedef int64_t QuadBits __attribute__((vector_size(4 * sizeof(int64_t))));

#define AHEAD 4
#define EXACT_ROWS (1 << 20) /* So many digits add up exactly in a double. */

typedef struct {
    Columns v;
    double energy[STRIP], spare[3][STRIP];
    const double *w, *counts, *losses;
} CellStrip;

#define ROW_TERMS(strip, i)                                                                 \
    {(strip)->w[i] * (Quad){1, (strip)->v.x[i], (strip)->v.y[i], (strip)->v.z[i]},          \
     (Quad){(strip)->energy[i], (strip)->counts[i], (strip)->losses[i], 0}}

TARGET INLINE void read_strip(CellStrip *restrict strip, const Job *job, ptrdiff_t frame, ptrdiff_t row, int count,
                              int filled) {
    strip->w = strip_weights(&job->weights, frame, row, count, count, strip->spare[0], filled);
    strip->counts = strip_weights(&job->counts, frame, row, count, count, strip->spare[1], filled);
    strip->losses = strip_weights(&job->losses, frame, row, count, count, strip->spare[2], filled);
    widen(&strip->v, &job->vectors, frame, row, count);
    const double *restrict w = strip->w;
    const Columns *v = &strip->v;
    for (int i = 0; i < count; i++) strip->energy[i] = w[i] * (v->x[i] * v->x[i] + v->y[i] * v->y[i] + v->z[i] * v->z[i]);
}

/* Rows in a fixed order: see add_to_cells. Returns how many cells the tile has now touched. */
TARGET INLINE ptrdiff_t add_strip_in_order(const Job *job, const CellStrip *strip, const char *cell_of, int count,
                                           ptrdiff_t touched) {
    const uint64_t cells = (uint64_t)job->cells;
    const int shift = job->copies == 4 ? 2 : 0, last_copy = (int)job->copies - 1;
    Quad *restrict by_cell = (Quad *)job->by_cell;
    char *restrict is_touched = job->is_touched;
    int64_t own[STRIP], slots[STRIP];
    if (job->cell_of.row == sizeof *own) memcpy(own, cell_of, (size_t)count * sizeof *own);
    else for (int i = 0; i < count; i++) memcpy(own + i, cell_of + i * job->cell_of.row, sizeof *own);
    for (int i = 0; i < count; i++) { /* Rows of no cell go to a spare one after the last. */
        own[i] = own[i] < 0 || own[i] > (int64_t)cells ? (int64_t)cells : own[i];
        slots[i] = 2 * ((own[i] << shift) + (i & last_copy));
    }
    is_touched[cells] = 1;
    UNROLLED for (int i = 0; i < count; i++)
        if (__builtin_expect(!is_touched[own[i]], 0)) job->touched[touched++] = own[i], is_touched[own[i]] = 1;
    /* Many processors let no load pass a store whose address is still unknown, so several are found ahead. */
    int i = 0;
    for (; i + AHEAD <= count; i += AHEAD) {
        Quad *partials[AHEAD];
        UNROLLED for (int next = 0; next < AHEAD; next++) partials[next] = by_cell + slots[i + next];
        UNROLLED for (int next = 0; next < AHEAD; next++) {
            const Quad terms[2] = ROW_TERMS(strip, i + next);
            partials[next][0] += terms[0], partials[next][1] += terms[1];
        }
    }
    for (; i < count; i++) {
        const Quad terms[2] = ROW_TERMS(strip, i);
        by_cell[slots[i]] += terms[0], by_cell[slots[i] + 1] += terms[1];
    }
    return touched;
}

/* A cell's exact sums while rows are added to them one by one, laid out so that all its terms are cut up at once. */
typedef struct {
    Quad per_unit[2], digits[DIGITS][2];
} OpenSums;
_Static_assert(sizeof(OpenSums) == OPEN_DOUBLES * sizeof(double), "the scratch is sized by this");

TARGET INLINE void flush_cell(const Job *job, ptrdiff_t frame, ptrdiff_t cell) {
    OpenSums *open = (OpenSums *)job->by_cell + cell;
    for (int term = 0; term < CELL_TERMS; term++)
        for (int digit = 0; digit < DIGITS; digit++)
            sum_at(job, frame, cell, term)->digits[digit] += (int64_t)open->digits[digit][term / 4][term % 4];
    memset(open->digits, 0, sizeof open->digits);
}

/* Adds one row to the exact sums themselves, which raises their places if need be. */
TARGET INLINE void add_row_slowly(const Job *job, ptrdiff_t frame, ptrdiff_t cell, const Quad terms[2]) {
    for (int term = 0; term < CELL_TERMS; term++) add_one(sum_at(job, frame, cell, term), terms[term / 4][term % 4]);
}

TARGET INLINE void note_places(const Job *job, ptrdiff_t frame, ptrdiff_t cell) {
    OpenSums *open = (OpenSums *)job->by_cell + cell;
    for (int term = 0; term < CELL_TERMS; term++) {
        int64_t place = sum_at(job, frame, cell, term)->place;
        open->per_unit[term / 4][term % 4] = place > HIGHEST_PLACE ? 0 : per_unit(place);
    }
}

/* The same as add_one on each term of each row. Returns how many cells are now open. */
TARGET INLINE ptrdiff_t add_strip_exactly(const Job *job, ptrdiff_t frame, const CellStrip *strip, const char *cell_of,
                                          int count, ptrdiff_t touched) {
    const uint64_t cells = (uint64_t)job->cells;
    const ptrdiff_t step = job->cell_of.row;
    OpenSums *const by_cell = (OpenSums *)job->by_cell;
    for (int i = 0; i < count; i++) {
        int64_t cell;
        memcpy(&cell, cell_of + i * step, sizeof cell);
        if ((uint64_t)cell >= cells) continue;
        Quad terms[2] = ROW_TERMS(strip, i);
        if (!by_cell) {
            add_row_slowly(job, frame, cell, terms);
            continue;
        }
        if (__builtin_expect(!job->is_touched[cell], 0)) {
            job->touched[touched++] = cell, job->is_touched[cell] = 1;
            note_places(job, frame, cell);
        }
        OpenSums *open = by_cell + cell;
        Quad rest[2] = {terms[0] * open->per_unit[0], terms[1] * open->per_unit[1]};
        const double limit = DIGIT_BASE / 2;
        QuadBits fits = ((Quad)((QuadBits)rest[0] & INT64_MAX) < limit) & ((Quad)((QuadBits)rest[1] & INT64_MAX) < limit);
        if (__builtin_expect(!ALL_OF(fits), 0)) {
            flush_cell(job, frame, cell);
            add_row_slowly(job, frame, cell, terms);
            note_places(job, frame, cell);
            continue;
        }
        UNROLLED for (int half = 0; half < 2; half++)
            UNROLLED for (int digit = 0; digit < DIGITS; digit++) {
                Quad whole = (rest[half] + ROUNDER) - ROUNDER;
                open->digits[digit][half] += whole;
                rest[half] = (rest[half] - whole) * DIGIT_BASE;
            }
    }
    return touched;
}

TARGET static void cells_entry(const Job *job) {
    CellStrip strip __attribute__((aligned(64)));
    const ptrdiff_t stride = job->tile == 1 ? EXACT_ROWS : job->tile;
    for (ptrdiff_t frame = 0; frame < job->frames; frame++)
        for (ptrdiff_t start = 0; start < job->rows; start += stride) {
            ptrdiff_t stop = job->rows - start < stride ? job->rows : start + stride, touched = 0;
            for (ptrdiff_t row = start; row < stop; row += STRIP) {
                int count = stop - row < STRIP ? (int)(stop - row) : STRIP;
                const char *cell_of = job->cell_of.data + frame * job->cell_of.frame + row * job->cell_of.row;
                read_strip(&strip, job, frame, row, count, row > 0);
                if (job->tile == 1) touched = add_strip_exactly(job, frame, &strip, cell_of, count, touched);
                else touched = add_strip_in_order(job, &strip, cell_of, count, touched);
            }
            while (touched--) {
                ptrdiff_t cell = job->touched[touched];
                if (job->tile == 1) flush_cell(job, frame, cell), job->is_touched[cell] = 0;
                else close_cell(job, frame, cell, CELL_TERMS);
            }
        }
}
