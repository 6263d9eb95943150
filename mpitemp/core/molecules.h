/* Each molecule's translation, rotation and the rest, straight from its rows. It is built with sums.h.
 *
 * Neighbouring molecules of one size take a lane each. No lane depends on another, so the width changes no bit. */

#define LINEAR 1e-5 /* as in physics/molecular.py */

typedef int64_t Truths __attribute__((vector_size(sizeof(Vector))));

/* By the sign of the difference, as GCC 12 fails on combined comparisons of vectors where there is only SSE2. */
TARGET INLINE Truths exceeds(Vector one, Vector other) { return (Truths)(other - one) >> 63; }

TARGET INLINE Vector either(Truths first, Vector one, Vector other) {
    return (Vector)(((Truths)one & first) | ((Truths)other & ~first));
}

TARGET INLINE double component_at(const View *view, ptrdiff_t frame, ptrdiff_t row, int axis, Storage storage) {
    return value_at(view->data + frame * view->frame + row * view->row + axis * view->component, storage);
}

/* One component of the row that lies `atom` rows into each lane's molecule. */
TARGET INLINE Vector across_lanes(const View *view, ptrdiff_t frame, const ptrdiff_t firsts[WIDTH], ptrdiff_t atom,
                                  int axis, Storage storage) {
    Vector values;
    UNROLLED for (int lane = 0; lane < WIDTH; lane++) values[lane] = component_at(view, frame, firsts[lane] + atom, axis, storage);
    return values;
}

/* Of two lists of `count` vectors. The three axes add up apart, so that none waits for another. */
TARGET INLINE Vector dot(const Vector *one, const Vector *other, int count) {
    Vector totals[3] = {{0}};
    for (int i = 0; i < count; i++)
        UNROLLED for (int axis = 0; axis < 3; axis++) totals[axis] += one[3 * i + axis] * other[3 * i + axis];
    return totals[0] + totals[1] + totals[2];
}

TARGET INLINE void to_nearest_images(Vector arm[3], const Cell *cell) {
    Vector crossings[3];
    UNROLLED for (int axis = 0; axis < 3; axis++) {
        Vector fraction = arm[0] * cell->inverse[0][axis] + arm[1] * cell->inverse[1][axis] + arm[2] * cell->inverse[2][axis];
        crossings[axis] = (fraction + ROUNDER) - ROUNDER;
    }
    UNROLLED for (int axis = 0; axis < 3; axis++)
        arm[axis] -= crossings[0] * cell->vectors[0][axis] + crossings[1] * cell->vectors[1][axis] +
                     crossings[2] * cell->vectors[2][axis];
}

/* From second moments s about the centre of mass: the inverse of the inertia tensor, for the axes that a body turns
 * about. It returns their number. A body whose least moment is below `linear` times its largest is a line. */
TARGET INLINE Vector inverse_inertia(const Vector s[6], int dimension, double linear, Vector inverse[6]) {
    const Vector zero = {0}, a = s[1] + s[2], b = s[0] + s[2], c = s[0] + s[1], d = -s[3], e = -s[4], f = -s[5];
    const Vector largest = dimension == 2 ? c : c + s[2]; /* if it is a line */
    const Vector minors[6] = {b * c - f * f, a * c - e * e, a * b - d * d, e * f - d * c, d * f - b * e, d * e - a * f};
    const Vector determinant = a * minors[0] + d * minors[3] + e * minors[4];
    const Truths turns = exceeds(largest, zero);
    const double least = dimension == 2 ? 2 : linear; /* In a plane it turns about one axis, as a line does. */
    const Truths bent = turns & exceeds(determinant, least * largest * (minors[0] + minors[1] + minors[2]));
    const Vector reciprocal = either(turns, 1 / either(bent, determinant, largest), zero);
    UNROLLED for (int term = 0; term < 6; term++) {
        const double of_line = term == 2 || (term < 2 && dimension == 3);
        inverse[term] = either(bent, minors[term], zero + of_line) * reciprocal;
    }
    return either(turns, either(bent, zero + 3, zero + (double)(dimension - 1)), zero);
}

#define QUADRATIC(m, l) \
    (m[0] * l[0] * l[0] + m[1] * l[1] * l[1] + m[2] * l[2] * l[2] + 2 * (m[3] * l[0] * l[1] + m[4] * l[0] * l[2] + m[5] * l[1] * l[2]))

/* Each atom is put at its nearest image to the one before, so that a chain may be longer than half the box. */
TARGET INLINE void split_in_lanes(const Molecules *job, ptrdiff_t frame, const ptrdiff_t firsts[WIDTH], ptrdiff_t size,
                                  Storage moving, Storage placed, Vector found[MOLECULE_COLUMNS]) {
    const Vector zero = {0};
    Vector mass = zero, drift[3] = {{0}}, squares = zero, origin[3] = {{0}}, last[3] = {{0}}, r[3] = {{0}}, reference[3] = {{0}};
    Vector first[3] = {{0}}, second[6] = {{0}}, swirl[3] = {{0}}, inverse[6];
    for (ptrdiff_t atom = 0; atom < size; atom++) {
        const Vector w = across_lanes(&job->weights, frame, firsts, atom, 0, FLOAT64);
        const Truths begun = exceeds(mass, zero), counts = exceeds(w, zero);
        Vector v[3], step[3];
        mass += w;
        /* Velocities are taken from that of the first atom with a mass, so that a fast drift costs no digits. */
        UNROLLED for (int axis = 0; axis < 3; axis++) {
            v[axis] = across_lanes(&job->velocities, frame, firsts, atom, axis, moving);
            reference[axis] = either(begun, reference[axis], v[axis]);
            v[axis] -= reference[axis];
            drift[axis] += w * v[axis];
        }
        squares += w * dot(v, v, 1);
        if (!job->positions.data) continue;
        UNROLLED for (int axis = 0; axis < 3; axis++) {
            const Vector place = across_lanes(&job->positions, frame, firsts, atom, axis, placed);
            origin[axis] = either(begun, origin[axis], place);
            step[axis] = either(begun & counts, place - last[axis], zero);
            last[axis] = either(counts, place, last[axis]);
        }
        if (!atom) continue;
        to_nearest_images(step, &job->cells[frame]);
        UNROLLED for (int axis = 0; axis < 3; axis++) r[axis] += step[axis];
        UNROLLED for (int axis = 0; axis < 3; axis++) {
            first[axis] += w * r[axis];
            swirl[axis] += w * (r[(axis + 1) % 3] * v[(axis + 2) % 3] - r[(axis + 2) % 3] * v[(axis + 1) % 3]);
        }
        UNROLLED for (int term = 0; term < 6; term++) second[term] += TERM(6, term, w, r[0], r[1], r[2]);
    }
    const Vector per_mass = either(exceeds(mass, zero), 1 / mass, zero);
    found[0] = mass, found[4] = squares - per_mass * dot(drift, drift, 1);
    UNROLLED for (int axis = 0; axis < 3; axis++) found[1 + axis] = reference[axis] + per_mass * drift[axis];
    if (!job->positions.data) return;
    UNROLLED for (int axis = 0; axis < 3; axis++) {
        swirl[axis] -= per_mass * (first[(axis + 1) % 3] * drift[(axis + 2) % 3] - first[(axis + 2) % 3] * drift[(axis + 1) % 3]);
        found[7 + axis] = origin[axis] + per_mass * first[axis];
    }
    UNROLLED for (int term = 0; term < 6; term++) second[term] -= TERM(6, term, per_mass, first[0], first[1], first[2]);
    found[6] = inverse_inertia(second, job->dimension, LINEAR, inverse);
    found[5] = QUADRATIC(inverse, swirl);
}

TARGET INLINE void all_molecules(const Molecules *job, Storage moving, Storage placed) {
    const int64_t *edges = job->edges;
    const int columns = job->positions.data ? MOLECULE_COLUMNS : COLUMNS_OF_VELOCITY;
    for (ptrdiff_t frame = 0; frame < job->frames; frame++)
        for (ptrdiff_t index = 0, lanes; index < job->count; index += lanes) {
            const ptrdiff_t size = edges[index + 1] - edges[index];
            ptrdiff_t firsts[WIDTH];
            Vector found[MOLECULE_COLUMNS] = {{0}};
            for (lanes = 1; lanes < WIDTH && index + lanes < job->count; lanes++)
                if (edges[index + lanes + 1] - edges[index + lanes] != size) break;
            UNROLLED for (int lane = 0; lane < WIDTH; lane++) firsts[lane] = edges[index + (lane < lanes ? lane : 0)];
            split_in_lanes(job, frame, firsts, size, moving, placed, found);
            for (int column = 0; column < columns; column++) {
                double *to = job->found + (frame * columns + column) * job->count + index;
                if (lanes == WIDTH) memcpy(to, &found[column], sizeof(Vector));
                else for (int lane = 0; lane < lanes; lane++) to[lane] = found[column][lane];
            }
        }
}

/* The usual storage gets loops of its own. */
TARGET static void molecules_entry(const Molecules *job) {
    Storage moving = job->velocities.storage, placed = job->positions.data ? job->positions.storage : FLOAT32;
    if (moving == FLOAT32 && placed == FLOAT32) all_molecules(job, FLOAT32, FLOAT32);
    else if (moving == SWAPPED32 && placed == FLOAT32) all_molecules(job, SWAPPED32, FLOAT32);
    else all_molecules(job, moving, placed);
}

#include "clusters.h"
