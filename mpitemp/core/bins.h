/* Sorting rows into bins along one axis. NumPy takes ten passes over the atoms for this, and twice as long as the sums.
 * It is built with sums.h, whose strips it shares. */

TARGET INLINE void bin_strip(const BinRule rule, const Columns *restrict r, int64_t *restrict index, int count) {
    double along[STRIP];
    int64_t strays = 0;
    for (int i = 0; i < count; i++) {
        along[i] = (r->x[i] * rule.scale - rule.corner[0]) * rule.slope[0] +
                   (r->y[i] * rule.scale - rule.corner[1]) * rule.slope[1] +
                   (r->z[i] * rule.scale - rule.corner[2]) * rule.slope[2];
        strays |= (along[i] < rule.lower) | (along[i] >= rule.lower + rule.period);
    }
    for (int i = 0; strays && rule.period > 0 && i < count; i++)
        if (along[i] < rule.lower || along[i] >= rule.lower + rule.period)
            along[i] -= floor((along[i] - rule.lower) / rule.period) * rule.period;

    const double least = rule.drops_below ? 0 : -INFINITY, beyond = rule.drops_above ? rule.count : INFINITY;
    for (int i = 0; i < count; i++) {
        double place = (along[i] - rule.first) * rule.per_width;
        double inside = place > 0 ? place : 0; /* a NaN too */
        int64_t bin = (int32_t)(inside < rule.count - 1 ? inside : rule.count - 1);
        int64_t dropped = (index[i] < 0) | (place < least) | (place >= beyond);
        index[i] = dropped ? -1 : (int32_t)index[i] * (int64_t)(int32_t)rule.count + bin;
    }
}

TARGET INLINE void bin_rows(const Binning *job) {
    Columns r __attribute__((aligned(64)));
    for (ptrdiff_t frame = 0; frame < job->frames; frame++)
        for (ptrdiff_t row = 0; row < job->rows; row += STRIP) {
            int count = job->rows - row < STRIP ? (int)(job->rows - row) : STRIP;
            widen(&r, &job->positions, frame, row, count);
            bin_strip(job->rules[frame], &r, job->index + frame * job->rows + row, count);
        }
}
