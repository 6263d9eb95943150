/* The inverse of a sparse, positive semi-definite matrix, only where the matrix itself has entries.
 *
 * The matrix is factored as L D L', less the entries of L that nothing larger than a tolerance has touched. The inverse
 * Z then follows on the pattern of L, from the last column back: Z = D^-1 L^-1 + (I - L') Z. Where the inverse falls off
 * with distance, each column keeps a bounded number of entries, so the whole takes linear time. */
#ifndef MPITEMP_INVERSE_H
#define MPITEMP_INVERSE_H

typedef struct {
    int32_t size;
    const int64_t *starts; /* (size + 1): where each column begins */
    const int32_t *rows;   /* ascending in each column, from the diagonal */
    const double *values;
    double tolerance, least_pivot, most_work;
    double *inverse; /* as `values` */
    double *pivots;
} Sparse;

/* Below the diagonal: L, and later Z in its place. */
typedef struct {
    int64_t *starts, room;
    int32_t *rows;
    double *values;
} Factor;

/* For each row: its entry in the column at hand, the sum of the magnitudes behind that, and the column that set them. */
typedef struct {
    double value, weight;
    int32_t column;
} Open;

/* The earlier columns whose next entry is in one row form a list, which begins at that row's `first`. */
typedef struct {
    int64_t entry;
    int32_t first, next;
} Waiting;

typedef enum { DONE, TOO_MUCH_WORK, NO_MEMORY } Outcome;

static int ascending(const void *one, const void *other) { return *(const int32_t *)one - *(const int32_t *)other; }

static int make_room(Factor *factor, int64_t entries) {
    if (entries <= factor->room) return 1;
    factor->room = entries + entries / 2;
    int32_t *rows = realloc(factor->rows, (size_t)factor->room * sizeof *rows);
    if (rows) factor->rows = rows;
    double *values = realloc(factor->values, (size_t)factor->room * sizeof *values);
    if (values) factor->values = values;
    return rows && values;
}

static void wait_at(Waiting *waiting, const Factor *factor, int32_t column, int64_t entry) {
    if (entry >= factor->starts[column + 1]) return;
    Waiting *row = &waiting[factor->rows[entry]];
    waiting[column].entry = entry, waiting[column].next = row->first, row->first = column;
}

static Outcome factorise(const Sparse *job, Factor *factor, Open *open, Waiting *waiting, int32_t *touched) {
    double work = 0;
    for (int32_t j = 0; j < job->size; j++) open[j].column = waiting[j].first = -1;
    factor->starts[0] = 0;
    for (int32_t j = 0; j < job->size; j++) {
        int32_t count = 0, kept = 0;
        double pivot = job->values[job->starts[j]];
        for (int64_t at = job->starts[j] + 1; at < job->starts[j + 1]; at++)
            open[touched[count++] = job->rows[at]] = (Open){job->values[at], INFINITY, j};
        for (int32_t k = waiting[j].first, next; k >= 0; k = next) {
            const int64_t entry = waiting[k].entry, end = factor->starts[k + 1];
            const double scaled = factor->values[entry] * job->pivots[k];
            pivot -= scaled * factor->values[entry], work += (double)(end - entry), next = waiting[k].next;
            for (int64_t at = entry + 1; at < end; at++) {
                Open *row = &open[factor->rows[at]];
                if (row->column != j) touched[count++] = factor->rows[at], *row = (Open){0, 0, j};
                row->value -= scaled * factor->values[at], row->weight += fabs(scaled * factor->values[at]);
            }
            wait_at(waiting, factor, k, entry + 1);
        }
        if (work > job->most_work) return TOO_MUCH_WORK;
        job->pivots[j] = pivot;
        /* A redundant row leaves no pivot. It gets no column, which gives one of the generalised inverses. */
        for (int32_t i = 0; pivot > job->least_pivot && i < count; i++)
            if (open[touched[i]].weight > job->tolerance * pivot) touched[kept++] = touched[i];
        qsort(touched, (size_t)kept, sizeof *touched, ascending);
        const int64_t start = factor->starts[j];
        if (!make_room(factor, factor->starts[j + 1] = start + kept)) return NO_MEMORY;
        for (int32_t i = 0; i < kept; i++)
            factor->rows[start + i] = touched[i], factor->values[start + i] = open[touched[i]].value / pivot;
        wait_at(waiting, factor, j, start);
    }
    return DONE;
}

/* Here a row's `weight` is its entry of L, and its `value` that of Z. */
static void invert(const Sparse *job, Factor *factor, Open *open) {
    for (int32_t j = 0; j < job->size; j++) open[j].column = -1;
    for (int32_t j = job->size - 1; j >= 0; j--) {
        const int64_t start = factor->starts[j], end = factor->starts[j + 1];
        double diagonal = job->pivots[j] > job->least_pivot ? 1 / job->pivots[j] : 0;
        for (int64_t at = start; at < end; at++) open[factor->rows[at]] = (Open){0, factor->values[at], j};
        for (int64_t at = start; at < end; at++) {
            const int32_t k = factor->rows[at];
            const double of_k = open[k].weight;
            double total = job->inverse[job->starts[k]] * of_k;
            for (int64_t below = factor->starts[k]; below < factor->starts[k + 1]; below++) {
                Open *row = &open[factor->rows[below]];
                if (row->column != j) continue;
                total += factor->values[below] * row->weight, row->value -= factor->values[below] * of_k;
            }
            open[k].value -= total;
        }
        for (int64_t at = start; at < end; at++) {
            const Open *row = &open[factor->rows[at]];
            diagonal -= row->weight * row->value, factor->values[at] = row->value;
        }
        job->inverse[job->starts[j]] = diagonal;
        for (int64_t at = job->starts[j] + 1; at < job->starts[j + 1]; at++)
            job->inverse[at] = open[job->rows[at]].column == j ? open[job->rows[at]].value : 0;
    }
}

static int is_lower_triangle(const Sparse *job, int64_t entries) {
    int sound = job->starts[0] == 0 && job->starts[job->size] == entries;
    for (int32_t j = 0; sound && j < job->size; j++) {
        sound = job->starts[j] < job->starts[j + 1] && job->starts[j + 1] <= entries && job->rows[job->starts[j]] == j;
        for (int64_t at = job->starts[j] + 1; sound && at < job->starts[j + 1]; at++)
            sound = job->rows[at] > job->rows[at - 1] && job->rows[at] < job->size;
    }
    return sound;
}

static Outcome select_inverse(const Sparse *job) {
    const size_t size = (size_t)job->size + 1;
    Factor factor = {.starts = malloc(size * sizeof(int64_t))};
    Open *open = malloc(size * sizeof *open);
    Waiting *waiting = malloc(size * sizeof *waiting);
    int32_t *touched = malloc(size * sizeof *touched);
    Outcome outcome = NO_MEMORY;
    if (factor.starts && open && waiting && touched) outcome = factorise(job, &factor, open, waiting, touched);
    if (outcome == DONE) invert(job, &factor, open);
    free(factor.starts), free(factor.rows), free(factor.values), free(open), free(waiting), free(touched);
    return outcome;
}

#endif
