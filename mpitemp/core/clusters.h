/* Each atom's freedom along each axis, in clusters of fixed distances and in rigid bodies. It is built with molecules.h.
 *
 * In velocities that are weighted by the root of the mass, each fixed distance forbids one direction. Once those are
 * made orthogonal, what an atom loses along an axis is the sum of their squared components there. Neighbouring clusters
 * that are joined alike take a lane each, and no lane depends on another. */

#define REDUNDANT 1e-9 /* A constraint with less than this left of its squared length repeats the others. */

TARGET INLINE double *freedom_at(const Clusters *job, ptrdiff_t frame, ptrdiff_t row) {
    return job->freedom + 3 * (frame * job->rows + row);
}

/* `members` are the rows of each lane's cluster. Only the first `lanes` are distinct. */
TARGET INLINE void hold_distances(const Clusters *job, ptrdiff_t frame, const int32_t *members[WIDTH], int lanes,
                                  const uint8_t (*pairs)[2], int size, int count, Storage placed) {
    Vector r[MOST_HELD + 1][3], roots[MOST_HELD + 1][3], lost[3 * MOST_HELD + 3];
    Vector basis[MOST_HELD][3 * MOST_HELD + 3], per_square[MOST_HELD];
    for (int atom = 0; atom < size; atom++)
        UNROLLED for (int axis = 0; axis < 3; axis++) {
            Vector place, root;
            UNROLLED for (int lane = 0; lane < WIDTH; lane++) {
                place[lane] = component_at(&job->positions, frame, members[lane][atom], axis, placed);
                root[lane] = component_at(&job->weights, 0, members[lane][atom], axis, FLOAT64);
            }
            r[atom][axis] = place, roots[atom][axis] = root, lost[3 * atom + axis] = (Vector){0};
        }
    UNROLLED for (int held = 0; held < count; held++) {
        const int one = pairs[held][0], other = pairs[held][1];
        Vector *q = basis[held], arm[3], before = {0};
        UNROLLED for (int axis = 0; axis < 3; axis++) arm[axis] = r[other][axis] - r[one][axis];
        to_nearest_images(arm, &job->cells[frame]);
        for (int i = 0; i < 3 * size; i++) q[i] = (Vector){0};
        UNROLLED for (int axis = 0; axis < 3; axis++) {
            q[3 * one + axis] = -arm[axis] * roots[one][axis], q[3 * other + axis] = arm[axis] * roots[other][axis];
            before += q[3 * one + axis] * q[3 * one + axis] + q[3 * other + axis] * q[3 * other + axis];
        }
        for (int earlier = 0; earlier < held; earlier++) {
            Vector overlap = dot(q, basis[earlier], size) * per_square[earlier];
            for (int i = 0; i < 3 * size; i++) q[i] -= overlap * basis[earlier][i];
        }
        const Vector after = dot(q, q, size);
        per_square[held] = either(exceeds(after, REDUNDANT * before), 1 / after, (Vector){0});
        for (int i = 0; i < 3 * size; i++) lost[i] += q[i] * q[i] * per_square[held];
    }
    for (int lane = 0; lane < lanes; lane++)
        for (int atom = 0; atom < size; atom++)
            UNROLLED for (int axis = 0; axis < 3; axis++)
                freedom_at(job, frame, members[lane][atom])[axis] -= lost[3 * atom + axis][lane];
}

/* The pairs of the cluster that begins at this member. Returns how many there are, or 0 if they are not sound. */
TARGET INLINE int pairs_of(const Clusters *job, ptrdiff_t first, ptrdiff_t size, uint8_t pairs[MOST_HELD][2]) {
    int count = 0;
    if (size > MOST_HELD + 1) return 0;
    for (int atom = 0; atom < size; atom++)
        for (ptrdiff_t place = 0; place < job->most_partners; place++) {
            int partner = job->partners[(first + atom) * job->most_partners + place];
            if (!partner) continue;
            if (count == MOST_HELD || partner >= size) return 0;
            pairs[count][0] = (uint8_t)atom, pairs[count++][1] = (uint8_t)partner;
        }
    return count;
}

TARGET INLINE int joined_alike(const Clusters *job, ptrdiff_t one, ptrdiff_t other) {
    const int32_t *edges = job->edges;
    const ptrdiff_t size = edges[one + 1] - edges[one], width = job->most_partners;
    int alike = edges[other + 1] - edges[other] == size;
    for (ptrdiff_t i = 0; alike && i < size * width; i++)
        alike = job->partners[edges[one] * width + i] == job->partners[edges[other] * width + i];
    return alike;
}

TARGET INLINE void all_distances(const Clusters *job, Storage placed) {
    static const uint8_t triangle[3][2] = {{0, 1}, {0, 2}, {1, 2}};
    for (ptrdiff_t cluster = 0, lanes; cluster < job->count; cluster += lanes) {
        const int32_t *members[WIDTH];
        uint8_t pairs[MOST_HELD][2];
        const int size = job->edges[cluster + 1] - job->edges[cluster];
        const int count = pairs_of(job, job->edges[cluster], size, pairs);
        for (lanes = 1; lanes < WIDTH && cluster + lanes < job->count && joined_alike(job, cluster, cluster + lanes);) lanes++;
        for (int lane = 0; lane < WIDTH; lane++) members[lane] = job->members + job->edges[cluster + (lane < lanes ? lane : 0)];
        /* Water gets a loop of its own, whose constant sizes unroll. */
        const int is_water = size == 3 && count == 3 && !memcmp(pairs, triangle, sizeof triangle);
        for (ptrdiff_t frame = 0; count && frame < job->frames; frame++)
            if (is_water) hold_distances(job, frame, members, (int)lanes, triangle, 3, 3, placed);
            else hold_distances(job, frame, members, (int)lanes, (const uint8_t(*)[2])pairs, size, count, placed);
    }
}

/* A member's place, from the body's first. */
TARGET INLINE void offset_in_body(double r[3], const Clusters *job, ptrdiff_t frame, ptrdiff_t first, ptrdiff_t row) {
    Vector arm[3];
    const View *positions = &job->positions;
    UNROLLED for (int axis = 0; axis < 3; axis++)
        arm[axis] = (Vector){component_at(positions, frame, row, axis, positions->storage) -
                             component_at(positions, frame, first, axis, positions->storage)};
    to_nearest_images(arm, &job->cells[frame]);
    UNROLLED for (int axis = 0; axis < 3; axis++) r[axis] = axis < job->dimension ? arm[axis][0] : 0;
}

/* An atom has its part of the mass in each translation, and goes by its speed along the axis in each rotation. The
 * weights of a row are its mass, its own moment of inertia, and whether its body is linear. */
TARGET INLINE void one_body(const Clusters *job, ptrdiff_t frame, const int32_t *members, ptrdiff_t size) {
    double mass = 0, own = 0, first[3] = {0}, s[6] = {0}, inverse[6], r[3];
    for (ptrdiff_t atom = 0; atom < size; atom++) {
        const double w = component_at(&job->weights, 0, members[atom], 0, FLOAT64);
        offset_in_body(r, job, frame, members[0], members[atom]);
        mass += w, own += component_at(&job->weights, 0, members[atom], 1, FLOAT64);
        UNROLLED for (int axis = 0; axis < 3; axis++) first[axis] += w * r[axis];
        UNROLLED for (int term = 0; term < 6; term++) s[term] += TERM(6, term, w, r[0], r[1], r[2]);
    }
    if (!(mass > 0)) return;
    const double per_mass = 1 / mass;
    UNROLLED for (int term = 0; term < 6; term++) s[term] -= TERM(6, term, per_mass, first[0], first[1], first[2]);
    Vector spread[6], in_lanes[6];
    UNROLLED for (int term = 0; term < 6; term++) spread[term] = (Vector){term < 3 ? s[term] + own / 2 : s[term]};
    const int is_linear = component_at(&job->weights, 0, members[0], 2, FLOAT64) != 0;
    inverse_inertia(spread, job->dimension, is_linear ? 1 : 1e-12, in_lanes);
    UNROLLED for (int term = 0; term < 6; term++) inverse[term] = in_lanes[term][0];
    for (ptrdiff_t atom = 0; atom < size; atom++) {
        const double w = component_at(&job->weights, 0, members[atom], 0, FLOAT64);
        offset_in_body(r, job, frame, members[0], members[atom]);
        const double x = r[0] - first[0] * per_mass, y = r[1] - first[1] * per_mass, z = r[2] - first[2] * per_mass;
        const double levers[3][3] = {{0, z, -y}, {-z, 0, x}, {y, -x, 0}};
        for (int axis = 0; axis < job->dimension; axis++)
            freedom_at(job, frame, members[atom])[axis] = w * (per_mass + QUADRATIC(inverse, levers[axis]));
    }
}

TARGET static void clusters_entry(const Clusters *job) {
    if (job->partners && job->positions.storage == FLOAT32) all_distances(job, FLOAT32);
    else if (job->partners) all_distances(job, job->positions.storage);
    for (ptrdiff_t frame = 0; !job->partners && frame < job->frames; frame++)
        for (ptrdiff_t body = 0; body < job->count; body++)
            one_body(job, frame, job->members + job->edges[body], job->edges[body + 1] - job->edges[body]);
}
