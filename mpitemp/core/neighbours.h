/* The sums over each atom's neighbourhood, in one frame.
 *
 * Atoms are sorted into cells at least one cutoff wide. The 27 cells around one are then a few runs of sorted atoms,
 * from which each of its own atoms picks its neighbours. No list of pairs is kept, so memory does not depend on the
 * cutoff. Where there are far more cells than atoms, as around a droplet, cells share buckets by a hash. Atoms keep
 * their order within a bucket, so the sums depend on the order of the rows alone, and not on the processor. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#define HAS_AVX2_BUILD
#endif

#define LANES 4 /* Arrays that are read or written a vector at a time have so many spare entries. */
#define SAMPLED_ATOMS 64
#define ROUNDING 1e-9 /* The most freedom that rounding leaves to atoms that have none but their flow. */

typedef struct {
    double corner[3], inverse[3][3], vectors[3][3];
    double gradient[3][3]; /* An image that lies further by s is faster by s times this. */
    double cells[3], periodic[3];
} Grid;

typedef struct {
    double energy, freedom, atoms, mass;
} Neighbourhood;

/* `topology/ties.py` describes these. They go by listed atom, but for `listed`, which gives that for each row. */
typedef struct {
    const int64_t *listed, *member, *edges, *linked, *body;
    const double *part, *couplings, (*levers)[4];
    ptrdiff_t count;
} Ties;

typedef struct {
    ptrdiff_t atoms;
    const double (*positions)[3], (*velocities)[3], *masses, *shares;
    const double (*frozen)[3]; /* The mass that is frozen along each axis, or NULL. */
    const Grid *grid;
    Ties ties;
    double cutoff, most_neighbours;
    int dimension, removes_flow, may_use_vectors;
    Neighbourhood *out;
} Frame;

typedef struct {
    double velocity[3], mass, share;
    int64_t row;
} Mover;

/* Some sorted atoms that follow each other, and how their images beside the present cell differ from them. */
typedef struct {
    int64_t first, stop;
    int side; /* Runs with the same number have the same images. */
    double further[3], faster[3];
} Run;

typedef struct Search Search;
/* Lists in `near` the atoms of a run that are within the cutoff of a point, and returns their number. */
typedef int64_t Pick(const Search *search, const Run *run, const double point[3], int64_t *near);

struct Search {
    const Frame *frame;
    Pick *pick;
    int64_t counts[3], buckets;
    int hashed;
    /* The atoms, sorted by bucket. After them, `movers` has room for the neighbours whose images move differently. */
    double *x, *y, *z;
    Mover *movers;
    int64_t *cells, *starts;
    /* The runs around one cell, and those of their atoms that are near one atom. */
    Run runs[27];
    int64_t runs_around, run_count, room, *near;
    /* How much of each member, and the levers of each body, that a neighbourhood holds. Both are left zeroed. */
    double *inside, (*in_body)[4];
};

static inline int64_t bucket_of(const Search *search, int64_t cell) {
    if (!search->hashed) return cell;
    return (int64_t)((((uint64_t)cell * 0x9E3779B97F4A7C15u) >> 24) % (uint64_t)search->buckets);
}

/* Moves an atom by whole edges of the box, and gives it the velocity of that image. */
static inline void shift(const Grid *grid, const double edges[3], double position[3], double velocity[3]) {
    for (int axis = 0; axis < 3; axis++) {
        const double by = edges[0] * grid->vectors[0][axis] + edges[1] * grid->vectors[1][axis] + edges[2] * grid->vectors[2][axis];
        position[axis] += by;
        for (int along = 0; along < 3; along++) velocity[along] += by * grid->gradient[axis][along];
    }
}

/* Returns an atom's cell, and sets the edges that bring it into the box. */
static inline int64_t locate(const Search *search, const double position[3], double edges[3]) {
    const Grid *grid = search->frame->grid;
    int64_t cell = 0;
    for (int edge = 2; edge >= 0; edge--) {
        double fraction = 0;
        for (int axis = 0; axis < 3; axis++) fraction += (position[axis] - grid->corner[axis]) * grid->inverse[axis][edge];
        edges[edge] = grid->periodic[edge] && !(fraction >= 0 && fraction < 1) ? -floor(fraction) : 0;
        const double place = (fraction + edges[edge]) * grid->cells[edge], last = grid->cells[edge] - 1;
        cell *= search->counts[edge];
        if (place > 0) cell += (int64_t)(place < last ? place : last);
    }
    return cell;
}

static void sort_into_cells(Search *search) {
    const Frame *frame = search->frame;
    double edges[3];
    /* Counting two places on leaves each bucket's start in its own place, once the atoms are laid down. */
    for (ptrdiff_t row = 0; row < frame->atoms; row++)
        search->starts[bucket_of(search, locate(search, frame->positions[row], edges)) + 2]++;
    for (int64_t bucket = 0; bucket < search->buckets; bucket++) search->starts[bucket + 2] += search->starts[bucket + 1];
    for (ptrdiff_t row = 0; row < frame->atoms; row++) {
        const double *stored = frame->positions[row], *v = frame->velocities[row];
        const int64_t cell = locate(search, stored, edges), at = search->starts[bucket_of(search, cell) + 1]++;
        double r[3] = {stored[0], stored[1], stored[2]};
        search->movers[at] = (Mover){{v[0], v[1], v[2]}, frame->masses[row], frame->shares[row], row};
        if (edges[0] || edges[1] || edges[2]) shift(frame->grid, edges, r, search->movers[at].velocity);
        search->x[at] = r[0], search->y[at] = r[1], search->z[at] = r[2], search->cells[at] = cell;
    }
}

static int make_room(Search *search, int64_t wanted) {
    if (wanted <= search->room) return 1;
    search->room = 2 * wanted;
    Mover *movers = realloc(search->movers, (size_t)(search->frame->atoms + search->room) * sizeof *movers);
    if (movers) search->movers = movers;
    free(search->near);
    search->near = malloc((size_t)(search->room + LANES) * sizeof *search->near);
    return movers && search->near;
}

/* Adds a cell's bucket to the runs, as its images so many edges away, and returns how many atoms that added. */
static inline int64_t add_run(Search *search, int64_t cell, const double edges[3]) {
    const int64_t bucket = bucket_of(search, cell), first = search->starts[bucket], stop = search->starts[bucket + 1];
    const int side = (int)(9 * edges[2] + 3 * edges[1] + edges[0]);
    Run *const next = search->runs + search->run_count;
    if (first == stop) return 0;
    for (const Run *run = search->runs; search->hashed && run < next; run++)
        if (run->side == side && run->first <= first && first < run->stop) return 0;
    if (search->run_count && next[-1].stop == first && next[-1].side == side) {
        next[-1].stop = stop;
        return stop - first;
    }
    *next = (Run){first, stop, side, {0}, {0}};
    if (side) shift(search->frame->grid, edges, next->further, next->faster);
    search->run_count++;
    return stop - first;
}

/* Finds the runs around a cell. It returns 0 if memory ran out. */
static int find_runs(Search *search, int64_t cell) {
    const int64_t *counts = search->counts;
    int64_t places[3][3], sides[3] = {0}, rest = cell, atoms = 0;
    double edges[3][3];
    for (int edge = 0; edge < 3; rest /= counts[edge++])
        for (int64_t own = rest % counts[edge], place = own - 1; place <= own + 1; place++) {
            int64_t crossed = 0;
            if (place < 0) crossed = -1;
            if (place >= counts[edge]) crossed = 1;
            if (crossed && !search->frame->grid->periodic[edge]) continue;
            places[edge][sides[edge]] = place - crossed * counts[edge];
            edges[edge][sides[edge]++] = (double)crossed;
        }
    search->run_count = 0, search->runs_around = cell;
    for (int c = 0; c < sides[2]; c++)
        for (int b = 0; b < sides[1]; b++)
            for (int a = 0; a < sides[0]; a++) {
                const int64_t other = (places[2][c] * counts[1] + places[1][b]) * counts[0] + places[0][a];
                atoms += add_run(search, other, (double[3]){edges[0][a], edges[1][b], edges[2][c]});
            }
    return make_room(search, atoms);
}

static int64_t pick_plainly(const Search *search, const Run *run, const double point[3], int64_t *restrict near) {
    const double limit = search->frame->cutoff * search->frame->cutoff;
    int64_t count = 0;
    for (int64_t other = run->first, stop = run->stop; other < stop; other++) {
        const double x = search->x[other] - point[0], y = search->y[other] - point[1], z = search->z[other] - point[2];
        near[count] = other; /* It is written over unless it is near, as a branch here could not be predicted. */
        count += x * x + y * y + z * z < limit;
    }
    return count;
}

#ifdef HAS_AVX2_BUILD
/* For each mask of four lanes, those that are set. */
static const int64_t SET_LANES[16][LANES] = {
    {0}, {0}, {1}, {0, 1}, {2}, {0, 2}, {1, 2}, {0, 1, 2}, {3}, {0, 3}, {1, 3}, {0, 1, 3}, {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3},
};

__attribute__((target("avx2,popcnt")))
static int64_t pick_with_avx2(const Search *search, const Run *run, const double point[3], int64_t *near) {
    const __m256d limit = _mm256_set1_pd(search->frame->cutoff * search->frame->cutoff);
    const __m256d x0 = _mm256_set1_pd(point[0]), y0 = _mm256_set1_pd(point[1]), z0 = _mm256_set1_pd(point[2]);
    const double *xs = search->x, *ys = search->y, *zs = search->z;
    const int64_t stop = run->stop;
    __m256i firsts = _mm256_set1_epi64x(run->first);
    int64_t count = 0, other = run->first;
    unsigned mask = 0;
    for (; other < stop; other += LANES, firsts += LANES) {
        const __m256d x = _mm256_loadu_pd(xs + other) - x0, y = _mm256_loadu_pd(ys + other) - y0, z = _mm256_loadu_pd(zs + other) - z0;
        mask = (unsigned)_mm256_movemask_pd(_mm256_cmp_pd(x * x + y * y + z * z, limit, _CMP_LT_OQ));
        _mm256_storeu_si256((__m256i *)(near + count), firsts + _mm256_loadu_si256((const __m256i *)SET_LANES[mask]));
        count += __builtin_popcount(mask);
    }
    return count - __builtin_popcount(mask >> (LANES - (other - stop))); /* The last lanes may be beyond the run. */
}
#endif

/* Lists in `near` the movers within the cutoff of a sorted atom, and returns their number; or -1 if memory ran out. */
static inline int64_t find_neighbours(Search *search, int64_t atom) {
    if (search->cells[atom] != search->runs_around && !find_runs(search, search->cells[atom])) return -1;
    int64_t count = 0;
    for (const Run *run = search->runs; run < search->runs + search->run_count; run++) {
        const double point[3] = {search->x[atom] - run->further[0], search->y[atom] - run->further[1], search->z[atom] - run->further[2]};
        const int64_t stop = count + search->pick(search, run, point, search->near + count);
        for (; run->side && count < stop; count++) {
            Mover *image = search->movers + search->frame->atoms + count;
            *image = search->movers[search->near[count]];
            for (int axis = 0; axis < 3; axis++) image->velocity[axis] += run->faster[axis];
            search->near[count] = image - search->movers;
        }
        count = stop;
    }
    return count;
}

/* The sum of the neighbours' cuts over the axes (see cuts.h): their moving mass, less their couplings to each other. */
static double cuts_among(const Search *search, int64_t count) {
    const Frame *frame = search->frame;
    const Ties *ties = &frame->ties;
    double cuts = 0;
    for (int64_t each = 0; each < count; each++) {
        const int64_t atom = ties->listed[search->movers[search->near[each]].row], body = ties->body[atom];
        search->inside[ties->member[atom]] += ties->part[atom];
        for (int term = 0; body >= 0 && term < 4; term++) search->in_body[body][term] += ties->levers[atom][term];
    }
    for (int64_t each = 0; each < count; each++) {
        const Mover *mover = search->movers + search->near[each];
        const int64_t atom = ties->listed[mover->row], member = ties->member[atom], body = ties->body[atom];
        if (body < 0 && ties->edges[member] == ties->edges[member + 1]) continue;
        double kept = 0, moving = frame->dimension * mover->mass;
        for (int64_t link = ties->edges[member]; link < ties->edges[member + 1]; link++)
            kept += ties->part[atom] * ties->couplings[link] * search->inside[ties->linked[link]];
        for (int term = 0; body >= 0 && term < 4; term++) kept += ties->levers[atom][term] * search->in_body[body][term];
        for (int axis = 0; frame->frozen && axis < frame->dimension; axis++) moving -= frame->frozen[mover->row][axis];
        cuts += moving - kept;
    }
    for (int64_t each = 0; each < count; each++) {
        const int64_t atom = ties->listed[search->movers[search->near[each]].row], body = ties->body[atom];
        search->inside[ties->member[atom]] = 0;
        for (int term = 0; body >= 0 && term < 4; term++) search->in_body[body][term] = 0;
    }
    return cuts;
}

static inline Neighbourhood sum_over(const Search *search, const Mover *atom, int64_t count) {
    const Frame *frame = search->frame;
    /* Velocities are taken from the atom's own, so that a fast drift costs no digits. Frozen atoms share no drift. */
    const int is_relative = frame->removes_flow && !frame->frozen && atom->mass > 0;
    const double *own = is_relative ? atom->velocity : (const double[3]){0};
    double momentum[3] = {0}, squares[3] = {0}, mass = 0, freedom = 0;
    for (int64_t each = 0; each < count; each++) {
        const Mover *mover = search->movers + search->near[each];
        mass += mover->mass, freedom += mover->share;
        for (int axis = 0; axis < 3; axis++) {
            const double speed = mover->velocity[axis] - own[axis], push = mover->mass * speed;
            momentum[axis] += push, squares[axis] += push * speed;
        }
    }
    double energy = 0, per_mass = 0, axes = 0;
    for (int axis = 0; axis < frame->dimension; axis++) {
        double moving = mass;
        for (int64_t each = 0; frame->frozen && each < count; each++)
            moving -= frame->frozen[search->movers[search->near[each]].row][axis];
        energy += squares[axis];
        if (!frame->removes_flow || !(moving > 1e-12 * mass)) continue;
        energy -= momentum[axis] * momentum[axis] / moving;
        per_mass += 1 / moving, axes += 1;
    }
    freedom -= axes;
    if (axes && frame->ties.listed) freedom += cuts_among(search, count) * per_mass / axes;
    if (freedom < ROUNDING) return (Neighbourhood){0, 0, (double)count, mass};
    return (Neighbourhood){energy < 0 ? 0 : energy, freedom, (double)count, mass};
}

static double search_all(Search *search) {
    const Frame *frame = search->frame;
    sort_into_cells(search);
    double crowd = 0;
    for (int sample = 0; sample < SAMPLED_ATOMS && frame->atoms > frame->most_neighbours; sample++) {
        const int64_t count = find_neighbours(search, (2 * sample + 1) * frame->atoms / (2 * SAMPLED_ATOMS));
        if (count < 0) return -1;
        crowd += (double)count / SAMPLED_ATOMS;
    }
    if (crowd > frame->most_neighbours) return crowd;
    for (int64_t atom = 0; atom < frame->atoms; atom++) {
        const int64_t count = find_neighbours(search, atom);
        if (count < 0) return -1;
        frame->out[search->movers[atom].row] = sum_over(search, search->movers + atom, count);
    }
    return 0;
}

/* Fills `frame->out`, and returns 0. It returns -1 if memory ran out; and if a sample of the atoms has more than
 * `most_neighbours` each, it stops at once and returns how many. */
static double sum_neighbourhoods(const Frame *frame) {
    const double *cells = frame->grid->cells, all = cells[0] * cells[1] * cells[2], most = 4.0 * (double)frame->atoms + 64;
    Search search = {frame, pick_plainly, {(int64_t)cells[0], (int64_t)cells[1], (int64_t)cells[2]}, .runs_around = -1};
#ifdef HAS_AVX2_BUILD
    if (frame->may_use_vectors && __builtin_cpu_supports("avx2")) search.pick = pick_with_avx2;
#endif
    search.hashed = all > most;
    search.buckets = (int64_t)(search.hashed ? most : all);
    const size_t padded = (size_t)frame->atoms + LANES;
    search.x = calloc(padded, sizeof(double)), search.y = calloc(padded, sizeof(double)), search.z = calloc(padded, sizeof(double));
    search.movers = malloc(padded * sizeof *search.movers), search.cells = malloc(padded * sizeof *search.cells);
    search.starts = calloc((size_t)search.buckets + 2, sizeof *search.starts);
    search.inside = calloc((size_t)frame->ties.count + 1, sizeof *search.inside);
    search.in_body = calloc((size_t)frame->ties.count + 1, sizeof *search.in_body);
    void *lasting[] = {search.x, search.y, search.z, search.cells, search.starts, search.inside, search.in_body};
    const size_t count = sizeof lasting / sizeof *lasting;
    int has_memory = search.movers != NULL;
    for (size_t each = 0; each < count; each++) has_memory &= lasting[each] != NULL;
    const double outcome = has_memory ? search_all(&search) : -1;
    for (size_t each = 0; each < count; each++) free(lasting[each]);
    free(search.movers), free(search.near);
    return outcome;
}
