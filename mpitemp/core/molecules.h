/* Each small molecule's translation, rotation and the rest, straight from its rows. It is built with sums.h. */

#define LINEAR 1e-5 /* as in physics/molecular.py */

TARGET INLINE void vector_at(double to[3], const View *view, ptrdiff_t frame, ptrdiff_t row, Storage storage) {
    const char *from = view->data + frame * view->frame + row * view->row;
    UNROLLED for (int axis = 0; axis < 3; axis++) to[axis] = value_at(from + axis * view->component, storage);
}

TARGET INLINE void to_nearest_image(double arm[3], const Cell *cell) {
    double crossings[3];
    UNROLLED for (int axis = 0; axis < 3; axis++) {
        double fraction = arm[0] * cell->inverse[0][axis] + arm[1] * cell->inverse[1][axis] + arm[2] * cell->inverse[2][axis];
        crossings[axis] = (fraction + ROUNDER) - ROUNDER;
    }
    if (!crossings[0] && !crossings[1] && !crossings[2]) return;
    UNROLLED for (int axis = 0; axis < 3; axis++)
        arm[axis] -= crossings[0] * cell->vectors[0][axis] + crossings[1] * cell->vectors[1][axis] +
                     crossings[2] * cell->vectors[2][axis];
}

/* From second moments s and the angular momentum l, both about the centre of mass: l . I^-1 l, and the axes. */
TARGET INLINE void rotation_of(const double s[6], const double l[3], int dimension, double *energy, double *axes) {
    double a = s[1] + s[2], b = s[0] + s[2], c = s[0] + s[1], d = -s[3], e = -s[4], f = -s[5];
    double largest = dimension == 2 ? c : s[0] + s[1] + s[2]; /* if it is a line */
    if (!(largest > 0)) return;
    double aa = b * c - f * f, bb = a * c - e * e, cc = a * b - d * d, ab = e * f - d * c, ac = d * f - b * e, bc = d * e - a * f;
    double determinant = a * aa + d * ab + e * ac;
    if (dimension == 2) {
        *energy = l[2] * l[2] / c, *axes = 1;
    } else if (determinant > LINEAR * largest * (aa + bb + cc)) {
        double product = aa * l[0] * l[0] + bb * l[1] * l[1] + cc * l[2] * l[2] +
                         2 * (ab * l[0] * l[1] + ac * l[0] * l[2] + bc * l[1] * l[2]);
        *energy = product / determinant, *axes = 3;
    } else {
        *energy = (l[0] * l[0] + l[1] * l[1] + l[2] * l[2]) / largest, *axes = 2;
    }
}

TARGET INLINE void one_molecule(const Molecules *job, ptrdiff_t frame, ptrdiff_t start, ptrdiff_t stop, Storage moving,
                                Storage placed, double *restrict found) {
    const char *weights = job->weights.data + frame * job->weights.frame;
    double mass = 0, mean[3] = {0}, v[3];
    ptrdiff_t anchor = -1;
    for (ptrdiff_t row = start; row < stop; row++) {
        double w = value_at(weights + row * job->weights.row, FLOAT64);
        vector_at(v, &job->velocities, frame, row, moving);
        if (anchor < 0 && w > 0) anchor = row;
        mass += w;
        UNROLLED for (int axis = 0; axis < 3; axis++) mean[axis] += w * v[axis];
    }
    memset(found, 0, MOLECULE_COLUMNS * sizeof *found);
    if (anchor < 0) return;
    double per_mass = 1 / mass, within = 0, origin[3] = {0}, first[3] = {0}, second[6] = {0}, swirl[3] = {0}, r[3];
    UNROLLED for (int axis = 0; axis < 3; axis++) mean[axis] *= per_mass;
    if (job->positions.data) vector_at(origin, &job->positions, frame, anchor, placed);
    for (ptrdiff_t row = anchor; row < stop; row++) {
        double w = value_at(weights + row * job->weights.row, FLOAT64);
        vector_at(v, &job->velocities, frame, row, moving);
        UNROLLED for (int axis = 0; axis < 3; axis++) v[axis] -= mean[axis];
        within += w * (v[0] * v[0] + v[1] * v[1] + v[2] * v[2]);
        if (!job->positions.data || row == anchor) continue;
        vector_at(r, &job->positions, frame, row, placed);
        UNROLLED for (int axis = 0; axis < 3; axis++) r[axis] -= origin[axis];
        to_nearest_image(r, &job->cells[frame]);
        UNROLLED for (int axis = 0; axis < 3; axis++) {
            first[axis] += w * r[axis];
            swirl[axis] += w * (r[(axis + 1) % 3] * v[(axis + 2) % 3] - r[(axis + 2) % 3] * v[(axis + 1) % 3]);
        }
        UNROLLED for (int term = 0; term < 6; term++) second[term] += TERM(6, term, w, r[0], r[1], r[2]);
    }
    UNROLLED for (int term = 0; term < 6; term++) second[term] -= TERM(6, term, per_mass, first[0], first[1], first[2]);
    found[0] = mass, found[1] = mean[0], found[2] = mean[1], found[3] = mean[2], found[4] = within;
    rotation_of(second, swirl, job->dimension, &found[5], &found[6]);
}

TARGET INLINE void all_molecules(const Molecules *job, Storage moving, Storage placed) {
    for (ptrdiff_t frame = 0; frame < job->frames; frame++)
        for (ptrdiff_t index = 0; index < job->count; index++)
            one_molecule(job, frame, job->spans[2 * index], job->spans[2 * index + 1], moving, placed,
                         job->found + (frame * job->count + index) * MOLECULE_COLUMNS);
}

/* The usual storage gets loops of its own. */
TARGET static void molecules_entry(const Molecules *job) {
    Storage moving = job->velocities.storage, placed = job->positions.data ? job->positions.storage : FLOAT32;
    if (moving == FLOAT32 && placed == FLOAT32) all_molecules(job, FLOAT32, FLOAT32);
    else if (moving == SWAPPED32 && placed == FLOAT32) all_molecules(job, SWAPPED32, FLOAT32);
    else all_molecules(job, moving, placed);
}
