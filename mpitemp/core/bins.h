/* Sorting rows into bins along one axis. NumPy takes ten passes over the atoms for this, and twice as long as the sums.
 * It is built with sums.h, whose strips it shares. */

/* The one component that a rule's coordinate is, or -1 if it mixes them. */
TARGET INLINE int plain_axis(const BinRule *rule) {
    for (int axis = 0; axis < 3; axis++)
        if (rule->slope[axis] == 1 && rule->slope[(axis + 1) % 3] == 0 && rule->slope[(axis + 2) % 3] == 0) return axis;
    return -1;
}

TARGET INLINE void widen_one(double *restrict to, const char *restrict from, int count, ptrdiff_t row, Storage storage) {
    UNROLLED for (int i = 0; i < count; i++) to[i] = value_at(from + i * row, storage);
}

/* Each row's coordinate, before it is wrapped. */
TARGET INLINE void coordinates(double *restrict along, const BinRule rule, const View *view, ptrdiff_t frame,
                               ptrdiff_t row, int count) {
    int axis = plain_axis(&rule);
    if (axis < 0) {
        Columns r __attribute__((aligned(64)));
        widen(&r, view, frame, row, count);
        for (int i = 0; i < count; i++)
            along[i] = (r.x[i] * rule.scale - rule.corner[0]) * rule.slope[0] +
                       (r.y[i] * rule.scale - rule.corner[1]) * rule.slope[1] +
                       (r.z[i] * rule.scale - rule.corner[2]) * rule.slope[2];
        return;
    }
    const char *from = view->data + frame * view->frame + row * view->row + axis * view->component;
    switch (view->storage) {
    case FLOAT32: widen_one(along, from, count, view->row, FLOAT32); break;
    case SWAPPED32: widen_one(along, from, count, view->row, SWAPPED32); break;
    case SWAPPED64: widen_one(along, from, count, view->row, SWAPPED64); break;
    default: widen_one(along, from, count, view->row, FLOAT64);
    }
    const double corner = rule.corner[axis];
    for (int i = 0; i < count; i++) along[i] = along[i] * rule.scale - corner;
}

TARGET INLINE void bin_strip(const BinRule rule, double *restrict along, int64_t *restrict index, int count) {
    int64_t strays = 0;
    for (int i = 0; i < count; i++) strays |= (along[i] < rule.lower) | (along[i] >= rule.lower + rule.period);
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
    double along[STRIP] __attribute__((aligned(64)));
    for (ptrdiff_t frame = 0; frame < job->frames; frame++)
        for (ptrdiff_t row = 0; row < job->rows; row += STRIP) {
            int count = job->rows - row < STRIP ? (int)(job->rows - row) : STRIP;
            coordinates(along, job->rules[frame], &job->positions, frame, row, count);
            bin_strip(job->rules[frame], along, job->index + frame * job->rows + row, count);
        }
}
