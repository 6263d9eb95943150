/* What the side of a cell does to the cost of its flow, where it cuts a cluster of constraints.
 *
 * Give the atoms of one place a unit velocity along an axis, and let the constraints take from that what they forbid.
 * An atom's "cut" is the momentum that it loses thereby. It is 0 in a cluster that lies whole in one place, so only the
 * few others are worked out. This is plain scalar code, which is built once, with the baseline's sums.h. */

#define MOST_MEMBERS (MOST_HELD + 1)
#define REPEATS 1e-9 /* A constraint with less than this left of its squared length repeats the others. */

/* One cluster in one frame. */
typedef struct {
    const Cuts *job;
    ptrdiff_t frame, first, size; /* `first` is its place among the job's members */
    const int32_t *members;
    const int64_t *places;
} CutCluster;

/* A member is an atom together with any Drude particle or shell that it carries. Those are its two sites. */
typedef struct {
    int count;
    int32_t rows[2];
    double mass;
} Sites;

static inline Sites sites_of(const CutCluster *at, ptrdiff_t member) {
    const int32_t row = at->members[member], rider = at->job->riders ? at->job->riders[row] : -1;
    const double *masses = at->job->masses;
    return rider < 0 ? (Sites){1, {row}, masses[row]} : (Sites){2, {row, rider}, masses[row] + masses[rider]};
}

/* The part of a member's mass that lies in a place. */
static inline double part_in(const CutCluster *at, ptrdiff_t member, int64_t place) {
    const Sites sites = sites_of(at, member);
    if (sites.count == 1) return at->places[sites.rows[0]] == place ? 1 : 0;
    double inside = 0;
    for (int site = 0; site < 2; site++)
        if (at->places[sites.rows[site]] == place) inside += at->job->masses[sites.rows[site]];
    return inside / sites.mass;
}

static inline double moves_along(const Cuts *job, int32_t row, int axis) {
    if (axis >= job->dimension) return 0;
    return job->frozen ? 1 - job->frozen[row * (ptrdiff_t)job->dimension + axis] : 1;
}

/* Whether its atoms are in several places, or some are frozen, which holds the others back as a cut does. */
static inline int is_cut(const CutCluster *at) {
    const Cuts *job = at->job;
    const int64_t place = at->places[at->members[0]];
    int64_t differs = 0;
    for (ptrdiff_t member = 1; member < at->size; member++) differs |= at->places[at->members[member]] ^ place;
    if (differs || (!job->riders && !job->frozen)) return differs != 0;
    for (ptrdiff_t member = 0; member < at->size; member++) {
        const int32_t row = at->members[member];
        if (job->riders && job->riders[row] >= 0 && at->places[job->riders[row]] != place) return 1;
        for (int axis = 0; axis < job->dimension; axis++)
            if (moves_along(job, row, axis) != 1) return 1;
    }
    return 0;
}

/* Adds a site's cut along each axis to its cell, and by how much its `share` in this frame exceeds the listed one. */
static inline void add_site(const CutCluster *at, int32_t row, const double cut[3], const double *share) {
    const Cuts *job = at->job;
    const int64_t cell = job->cell_of[at->frame * job->rows + row];
    if ((uint64_t)cell >= (uint64_t)job->cells) return;
    Exact *sums = (Exact *)(job->sums.data + at->frame * job->sums.frame + cell * job->sums.row);
    if (share) add_one(sums, *share - (job->dimension - job->losses[row]));
    for (int axis = 0; axis < job->dimension; axis++)
        if (cut[axis] != 0) add_one(sums + 1 + axis, cut[axis]);
}

/* From one row to another, by the nearest image. */
static inline void arm_between(double arm[3], const CutCluster *at, int32_t from, int32_t to) {
    const View *view = &at->job->positions;
    const Cell *box = &at->job->boxes[at->frame];
    const char *frame = view->data + at->frame * view->frame;
    double r[3], crossings[3];
    for (int axis = 0; axis < 3; axis++)
        r[axis] = value_at(frame + to * view->row + axis * view->component, view->storage) -
                  value_at(frame + from * view->row + axis * view->component, view->storage);
    for (int edge = 0; edge < 3; edge++)
        crossings[edge] = (r[0] * box->inverse[0][edge] + r[1] * box->inverse[1][edge] + r[2] * box->inverse[2][edge] + ROUNDER) - ROUNDER;
    for (int axis = 0; axis < 3; axis++)
        arm[axis] = r[axis] - (crossings[0] * box->vectors[0][axis] + crossings[1] * box->vectors[1][axis] + crossings[2] * box->vectors[2][axis]);
    if (at->job->dimension == 2) arm[2] = 0;
}

/* In velocities weighted by the root of the mass, each fixed distance forbids one direction. This makes them
 * orthonormal, and returns how many are left. */
static int forbidden_directions(const CutCluster *at, double roots[][3], double basis[MOST_HELD][3 * MOST_MEMBERS]) {
    const Cuts *job = at->job;
    const int length = 3 * (int)at->size;
    int count = 0;
    for (int one = 0; one < at->size; one++)
        for (ptrdiff_t turn = 0; turn < job->most_partners && count < MOST_HELD; turn++) {
            const int other = job->partners[(at->first + one) * job->most_partners + turn];
            if (!other || other >= at->size) continue;
            double *q = basis[count], arm[3], before = 0, after = 0;
            arm_between(arm, at, at->members[one], at->members[other]);
            for (int i = 0; i < length; i++) q[i] = 0;
            for (int axis = 0; axis < 3; axis++) {
                q[3 * one + axis] = -arm[axis] * roots[one][axis], q[3 * other + axis] = arm[axis] * roots[other][axis];
                before += q[3 * one + axis] * q[3 * one + axis] + q[3 * other + axis] * q[3 * other + axis];
            }
            for (int earlier = 0; earlier < count; earlier++) {
                double overlap = 0;
                for (int i = 0; i < length; i++) overlap += q[i] * basis[earlier][i];
                for (int i = 0; i < length; i++) q[i] -= overlap * basis[earlier][i];
            }
            for (int i = 0; i < length; i++) after += q[i] * q[i];
            if (!(after > REPEATS * before)) continue;
            const double per_length = 1 / sqrt(after);
            for (int i = 0; i < length; i++) q[i] *= per_length;
            count++;
        }
    return count;
}

/* A small cluster of fixed distances, in the shape that it has in this frame. */
static void cut_distances(const CutCluster *at) {
    const Cuts *job = at->job;
    double basis[MOST_HELD][3 * MOST_MEMBERS], roots[MOST_MEMBERS][3], masses[MOST_MEMBERS], overlaps[MOST_HELD][3];
    if (at->size > MOST_MEMBERS) return;
    for (int member = 0; member < at->size; member++) {
        masses[member] = sites_of(at, member).mass;
        const double root = 1 / sqrt(masses[member]);
        for (int axis = 0; axis < 3; axis++) {
            const double moves = moves_along(job, at->members[member], axis);
            roots[member][axis] = moves == 1 ? root : root * sqrt(moves);
        }
    }
    const int count = forbidden_directions(at, roots, basis);
    int64_t last_place = -1;
    for (int member = 0; member < at->size; member++) {
        const Sites sites = sites_of(at, member);
        for (int site = 0; site < sites.count; site++) {
            const int32_t row = sites.rows[site];
            const int64_t place = at->places[row];
            if (place < 0) continue;
            if (place != last_place) {
                memset(overlaps, 0, (size_t)count * sizeof *overlaps);
                for (int other = 0; other < at->size; other++) {
                    const double mass = part_in(at, other, place) * masses[other];
                    for (int held = 0; mass != 0 && held < count; held++)
                        for (int axis = 0; axis < 3; axis++)
                            overlaps[held][axis] += mass * roots[other][axis] * basis[held][3 * other + axis];
                }
                last_place = place;
            }
            const double outside = 1 - part_in(at, member, place);
            double cut[3], share = 0;
            for (int axis = 0; axis < 3; axis++) {
                const double moves = moves_along(job, at->members[member], axis);
                double slowed = 0;
                share += moves;
                for (int held = 0; held < count; held++) {
                    const double q = basis[held][3 * member + axis];
                    slowed += q * overlaps[held][axis], share -= q * q;
                }
                cut[axis] = job->masses[row] * (moves * outside + roots[member][axis] * slowed);
            }
            if (sites.count > 1) share *= job->masses[row] / sites.mass;
            add_site(at, row, cut, &share);
        }
    }
}

/* Whether it is two or three atoms that are all held to each other, as in water, and nothing else is to be allowed for. */
static inline int is_plainly_rigid(const CutCluster *at) {
    const Cuts *job = at->job;
    if (job->by_axis || job->riders || job->frozen || !job->partners) return 0;
    const uint8_t *partners = job->partners + at->first * job->most_partners;
    return at->size == 2 || (at->size == 3 && job->most_partners > 1 && partners[1] && partners[job->most_partners]);
}

/* An atom's couplings to the others add up to its mass times the freedom that it loses. For so few atoms that settles
 * each coupling, so no shape is needed. All of the cut is booked along x. */
static inline void cut_plainly_rigid(const CutCluster *at) {
    const Cuts *job = at->job;
    double totals[3] = {0};
    for (int member = 0; member < at->size; member++) totals[member] = job->masses[at->members[member]] * job->losses[at->members[member]];
    const double half = (totals[0] + totals[1] + totals[2]) / 2;
    for (int member = 0; member < at->size; member++) {
        const int64_t place = at->places[at->members[member]];
        if (place < 0) continue;
        double cut = 0;
        for (int other = 0; other < at->size; other++)
            if (at->places[at->members[other]] != place) cut += totals[member] + totals[other] - half;
        add_site(at, at->members[member], (double[3]){cut, 0, 0}, NULL);
    }
}

/* A large cluster, from the listed couplings of its atoms. Those are sums over the axes, which get equal parts. */
static void cut_by_links(const CutCluster *at) {
    const Cuts *job = at->job;
    for (ptrdiff_t member = 0; member < at->size; member++) {
        const Sites sites = sites_of(at, member);
        const int32_t list = job->lists[at->first + member];
        double moves = 0;
        for (int axis = 0; axis < 3; axis++) moves += moves_along(job, sites.rows[0], axis);
        for (int site = 0; site < sites.count; site++) {
            const int32_t row = sites.rows[site];
            const int64_t place = at->places[row];
            if (place < 0) continue;
            double kept = 0;
            for (int32_t link = job->link_edges[list]; link < job->link_edges[list + 1]; link++)
                if ((uint32_t)job->linked[link] < at->size) kept += job->couplings[link] * part_in(at, job->linked[link], place);
            const double lost = moves * sites.mass - kept;
            if (fabs(lost) < 1e-12 * sites.mass) continue;
            const double each = lost * job->masses[row] / sites.mass / job->dimension;
            add_site(at, row, (double[3]){each, each, each}, NULL);
        }
    }
}

/* The inverse of an inertia tensor, for turning about any axis that has inertia. `spread` is the sum of m r r. */
static void inverse_inertia_of(double inverse[3][3], double spread[3][3], double own, int dimension, int is_linear) {
    const double across = spread[0][0] + spread[1][1] + spread[2][2] + own;
    double inertia[3][3], determinant = 0;
    memset(inverse, 0, 9 * sizeof(double));
    if (!(across > 0)) return;
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) inertia[i][j] = (i == j ? across : 0) - spread[i][j];
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            inverse[i][j] = inertia[(i + 1) % 3][(j + 1) % 3] * inertia[(i + 2) % 3][(j + 2) % 3] -
                            inertia[(i + 1) % 3][(j + 2) % 3] * inertia[(i + 2) % 3][(j + 1) % 3];
    for (int j = 0; j < 3; j++) determinant += inertia[0][j] * inverse[0][j];
    /* A flat body turns only about z, and a rod only across itself. Both have the moment `across` there. */
    const int has_one_moment = dimension == 2 || is_linear || !(determinant > 1e-12 * across * across * across);
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) inverse[i][j] = has_one_moment ? (i == j ? 1 / across : 0) : inverse[i][j] / determinant;
}

/* The speed along an axis at `r`, from the spin that a body gets from a unit push along that axis at `q`. */
static inline double swing(double inverse[3][3], const double r[3], const double q[3], int axis) {
    const int j = (axis + 1) % 3, k = (axis + 2) % 3;
    return r[k] * (inverse[j][j] * q[k] - inverse[j][k] * q[j]) - r[j] * (inverse[k][j] * q[k] - inverse[k][k] * q[j]);
}

/* A rigid body. The job's `by_place` gathers the mass in each place and its first moment, and is left zeroed. */
static void cut_body(const CutCluster *at) {
    const Cuts *job = at->job;
    double mass = 0, own = 0, centre[3] = {0}, spread[3][3] = {{0}}, inverse[3][3], r[3];
    for (ptrdiff_t member = 0; member < at->size; member++) {
        const Sites sites = sites_of(at, member);
        arm_between(r, at, at->members[0], at->members[member]);
        mass += sites.mass, own += job->spins ? job->spins[sites.rows[0]] : 0;
        for (int i = 0; i < 3; i++) {
            centre[i] += sites.mass * r[i];
            for (int j = 0; j < 3; j++) spread[i][j] += sites.mass * r[i] * r[j];
        }
        for (int site = 0; site < sites.count; site++) {
            const int64_t place = at->places[sites.rows[site]];
            if ((uint64_t)place >= (uint64_t)job->places) continue;
            job->by_place[place][3] += job->masses[sites.rows[site]];
            for (int i = 0; i < 3; i++) job->by_place[place][i] += job->masses[sites.rows[site]] * r[i];
        }
    }
    if (!(mass > 0)) return;
    for (int i = 0; i < 3; i++) centre[i] /= mass;
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) spread[i][j] -= mass * centre[i] * centre[j];
    inverse_inertia_of(inverse, spread, own, job->dimension, job->linear[at->first]);
    for (ptrdiff_t member = 0; member < at->size; member++) {
        const Sites sites = sites_of(at, member);
        arm_between(r, at, at->members[0], at->members[member]);
        for (int i = 0; i < 3; i++) r[i] -= centre[i];
        for (int site = 0; site < sites.count; site++) {
            const int32_t row = sites.rows[site];
            if ((uint64_t)at->places[row] >= (uint64_t)job->places) continue;
            const double *inside = job->by_place[at->places[row]];
            double q[3], cut[3] = {0}, share = 0;
            for (int i = 0; i < 3; i++) q[i] = inside[i] - inside[3] * centre[i];
            for (int axis = 0; axis < job->dimension; axis++) {
                cut[axis] = job->masses[row] * (1 - inside[3] / mass - swing(inverse, r, q, axis));
                share += job->masses[row] * (1 / mass + swing(inverse, r, r, axis));
            }
            add_site(at, row, cut, &share);
        }
    }
    for (ptrdiff_t member = 0; member < at->size; member++) {
        const Sites sites = sites_of(at, member);
        for (int site = 0; site < sites.count; site++)
            if ((uint64_t)at->places[sites.rows[site]] < (uint64_t)job->places)
                memset(job->by_place[at->places[sites.rows[site]]], 0, sizeof *job->by_place);
    }
}

/* The first cluster from `cluster` on whose atoms are not all in one place, or else the count. Most are passed over. */
static inline ptrdiff_t next_in_several_places(const Cuts *job, const int64_t *restrict places, ptrdiff_t cluster) {
    const int32_t *restrict edges = job->edges, *restrict members = job->members;
    for (const ptrdiff_t count = job->count; cluster < count; cluster++) {
        const int32_t *own = members + edges[cluster], size = edges[cluster + 1] - edges[cluster];
        const int64_t place = places[own[0]];
        if (size == 3) {
            if ((places[own[1]] ^ place) | (places[own[2]] ^ place)) return cluster;
            continue;
        }
        for (int32_t member = 1; member < size; member++)
            if (places[own[member]] != place) return cluster;
    }
    return cluster;
}

void add_cuts(const Cuts *job) {
    for (ptrdiff_t frame = 0; frame < job->frames; frame++) {
        const int64_t *places = job->place_of + frame * job->rows;
        for (ptrdiff_t cluster = 0; cluster < job->count; cluster++) {
            if (!job->riders && !job->frozen && (cluster = next_in_several_places(job, places, cluster)) == job->count) break;
            const int32_t first = job->edges[cluster];
            const CutCluster at = {job, frame, first, job->edges[cluster + 1] - first, job->members + first, places};
            if (!is_cut(&at)) continue;
            if (job->linear) cut_body(&at);
            else if (job->lists) cut_by_links(&at);
            else if (is_plainly_rigid(&at)) cut_plainly_rigid(&at);
            else cut_distances(&at);
        }
    }
}
