/* The sums over each atom's neighbourhood, in one frame.
 *
 * Atoms are sorted into cells at least one cutoff wide. The 27 cells around one are then a few runs of sorted atoms,
 * which are gathered once for all its atoms, in single precision. Each atom sifts those with a margin, and tests the
 * few that are left exactly. No list of pairs is kept, so memory does not depend on the cutoff. Where there are far
 * more cells than atoms, as around a droplet, cells share buckets by a hash. Atoms keep their order within a bucket, so
 * the sums depend on the order of the rows alone, and not on the processor. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#define HAS_AVX2_BUILD
#endif

#define SIFTED 64 /* The gathered atoms that are sifted at once, a bit for each. */
#define MARGIN 1e-5f /* Far more than single precision loses of a length. */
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
/* Sets a bit for each of the gathered atoms from `first` on that is within the root of `limit` of a point. */
typedef uint64_t Sift(const Search *search, int64_t first, const float point[3], float limit);

struct Search {
    const Frame *frame;
    Sift *sift;
    int64_t counts[3], buckets;
    int hashed;
    /* The atoms, sorted by bucket. After them, `movers` has room for the neighbours whose images move differently. */
    double *x, *y, *z;
    Mover *movers;
    int64_t *cells, *starts;
    /* The runs around one cell, and those of their atoms that are near one atom. */
    Run runs[27];
    int64_t runs_around, run_count, room, *near;
    /* The atoms of those runs: their places from `origin` in cutoffs, and which sorted atom and which run each is of. */
    int64_t gathered, *atom_of;
    double origin[3];
    float *rough[3];
    uint8_t *run_of;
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
    /* The other arrays share one block, in the order of their alignment. */
    const size_t room = (size_t)search->room + SIFTED;
    free(search->near);
    search->near = malloc(room * (2 * sizeof(int64_t) + 3 * sizeof(float) + sizeof(uint8_t)));
    if (!movers || !search->near) return 0;
    search->atom_of = search->near + room;
    for (int axis = 0; axis < 3; axis++) search->rough[axis] = (float *)(search->atom_of + room) + axis * room;
    search->run_of = (uint8_t *)(search->rough[2] + room);
    return 1;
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

static inline void gather_along(float *restrict rough, const double *restrict exact, int64_t count, double from, double scale) {
    for (int64_t each = 0; each < count; each++) rough[each] = (float)((exact[each] - from) * scale);
}

/* Gathers the atoms around the cell of a sorted atom. It returns 0 if memory ran out. */
static int gather_around(Search *search, int64_t atom) {
    if (!find_runs(search, search->cells[atom])) return 0;
    const double *exact[3] = {search->x, search->y, search->z}, scale = 1 / search->frame->cutoff;
    int64_t at = 0;
    for (int axis = 0; axis < 3; axis++) search->origin[axis] = exact[axis][atom];
    for (const Run *run = search->runs; run < search->runs + search->run_count; run++) {
        const int64_t first = run->first, count = run->stop - first;
        for (int axis = 0; axis < 3; axis++)
            gather_along(search->rough[axis] + at, exact[axis] + first, count, search->origin[axis] - run->further[axis], scale);
        int64_t *restrict atom_of = search->atom_of + at;
        for (int64_t each = 0; each < count; each++) atom_of[each] = first + each;
        memset(search->run_of + at, (int)(run - search->runs), (size_t)count);
        at += count;
    }
    search->gathered = at;
    for (; at % SIFTED; at++) search->rough[0][at] = search->rough[1][at] = search->rough[2][at] = NAN;
    return 1;
}

static uint64_t sift_plainly(const Search *search, int64_t first, const float point[3], float limit) {
    uint64_t bits = 0;
    for (int bit = 0; bit < SIFTED; bit++) {
        const float x = search->rough[0][first + bit] - point[0], y = search->rough[1][first + bit] - point[1], z = search->rough[2][first + bit] - point[2];
        bits |= (uint64_t)(x * x + y * y + z * z <= limit) << bit;
    }
    return bits;
}

#ifdef HAS_AVX2_BUILD
__attribute__((target("avx2")))
static uint64_t sift_with_avx2(const Search *search, int64_t first, const float point[3], float limit) {
    uint64_t bits = 0;
    for (int bit = 0; bit < SIFTED; bit += 8) {
        const __m256 x = _mm256_loadu_ps(search->rough[0] + first + bit) - point[0];
        const __m256 y = _mm256_loadu_ps(search->rough[1] + first + bit) - point[1];
        const __m256 z = _mm256_loadu_ps(search->rough[2] + first + bit) - point[2];
        bits |= (uint64_t)_mm256_movemask_ps(_mm256_cmp_ps(x * x + y * y + z * z, _mm256_set1_ps(limit), _CMP_LE_OQ)) << bit;
    }
    return bits;
}
#endif

/* Lists in `near` the movers within the cutoff of a sorted atom, and returns their number; or -1 if memory ran out. */
static inline int64_t find_neighbours(Search *search, int64_t atom) {
    if (search->cells[atom] != search->runs_around && !gather_around(search, atom)) return -1;
    const double *xs = search->x, *ys = search->y, *zs = search->z, own[3] = {xs[atom], ys[atom], zs[atom]};
    const double cutoff = search->frame->cutoff, scale = 1 / cutoff;
    float point[3], reach = 1 + MARGIN;
    for (int axis = 0; axis < 3; axis++) {
        point[axis] = (float)((own[axis] - search->origin[axis]) * scale);
        reach += MARGIN * fabsf(point[axis]);
    }
    int64_t count = 0, *restrict near = search->near;
    for (int64_t first = 0; first < search->gathered; first += SIFTED)
        for (uint64_t bits = search->sift(search, first, point, reach * reach); bits; bits &= bits - 1) {
            const int64_t at = first + __builtin_ctzll(bits), other = search->atom_of[at];
            const Run *run = search->runs + search->run_of[at];
            const double x = xs[other] + run->further[0] - own[0], y = ys[other] + run->further[1] - own[1], z = zs[other] + run->further[2] - own[2];
            if (!(x * x + y * y + z * z < cutoff * cutoff)) continue;
            near[count] = other;
            if (run->side) {
                Mover *image = search->movers + (near[count] = search->frame->atoms + count);
                *image = search->movers[other];
                for (int axis = 0; axis < 3; axis++) image->velocity[axis] += run->faster[axis];
            }
            count++;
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
    Search search = {frame, sift_plainly, {(int64_t)cells[0], (int64_t)cells[1], (int64_t)cells[2]}, .runs_around = -1};
#ifdef HAS_AVX2_BUILD
    if (frame->may_use_vectors && __builtin_cpu_supports("avx2")) search.sift = sift_with_avx2;
#endif
    search.hashed = all > most;
    search.buckets = (int64_t)(search.hashed ? most : all);
    const size_t atoms = (size_t)frame->atoms + 1;
    search.x = malloc(atoms * sizeof(double)), search.y = malloc(atoms * sizeof(double)), search.z = malloc(atoms * sizeof(double));
    search.movers = malloc(atoms * sizeof *search.movers), search.cells = malloc(atoms * sizeof *search.cells);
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
