/* The sums over each atom's neighbourhood, in one frame.
 *
 * Atoms are sorted into cells at least one cutoff wide. The atoms of the 27 cells around one are gathered once, as the
 * images that lie beside it, and each of its own atoms then picks its neighbours from those. No list of pairs is kept,
 * so memory does not depend on the cutoff. Where there are far more cells than atoms, as around a droplet, cells share
 * buckets by a hash. Atoms keep their order within a cell, so the sums depend on the order of the rows alone. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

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
    int dimension, removes_flow;
    Neighbourhood *out;
} Frame;

typedef struct {
    double velocity[3], mass, share;
    int64_t row;
} Mover;

typedef struct {
    double position[3];
    Mover mover;
    int64_t cell;
} Sorted;

typedef struct {
    const Frame *frame;
    int64_t counts[3], buckets;
    int hashed;
    Sorted *sorted;
    int64_t *starts;
    /* The atoms around one cell, and those of them that are near one atom. */
    int64_t gathered_for, gathered, room;
    double *x, *y, *z, *squares;
    Mover *movers;
    int64_t *near;
    /* How much of each member, and the levers of each body, that a neighbourhood holds. Both are left zeroed. */
    double *inside, (*in_body)[4];
} Search;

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
        const double *r = frame->positions[row], *v = frame->velocities[row];
        const int64_t cell = locate(search, r, edges);
        Sorted *atom = search->sorted + search->starts[bucket_of(search, cell) + 1]++;
        *atom = (Sorted){{r[0], r[1], r[2]}, {{v[0], v[1], v[2]}, frame->masses[row], frame->shares[row], row}, cell};
        if (edges[0] || edges[1] || edges[2]) shift(frame->grid, edges, atom->position, atom->mover.velocity);
    }
}

static int grow(void *array, size_t bytes) {
    void *larger = realloc(*(void **)array, bytes);
    if (larger) *(void **)array = larger;
    return larger != NULL;
}

static int make_room(Search *search, int64_t wanted) {
    if (wanted <= search->room) return 1;
    const size_t room = (size_t)(search->room = 2 * wanted);
    return grow(&search->x, room * sizeof(double)) && grow(&search->y, room * sizeof(double)) &&
           grow(&search->z, room * sizeof(double)) && grow(&search->squares, room * sizeof(double)) &&
           grow(&search->movers, room * sizeof(Mover)) && grow(&search->near, room * sizeof(int64_t));
}

/* Adds one cell's atoms to the gathered ones, as their images so many edges away. It returns 0 if memory ran out. */
static inline int gather_cell(Search *search, int64_t cell, const double edges[3]) {
    const int64_t bucket = bucket_of(search, cell), first = search->starts[bucket], stop = search->starts[bucket + 1];
    if (!make_room(search, search->gathered + stop - first)) return 0;
    double further[3] = {0}, faster[3] = {0};
    if (edges[0] || edges[1] || edges[2]) shift(search->frame->grid, edges, further, faster);
    int64_t at = search->gathered;
    for (const Sorted *atom = search->sorted + first; atom < search->sorted + stop; atom++) {
        if (atom->cell != cell) continue;
        search->x[at] = atom->position[0] + further[0];
        search->y[at] = atom->position[1] + further[1];
        search->z[at] = atom->position[2] + further[2];
        search->movers[at] = atom->mover;
        for (int axis = 0; axis < 3; axis++) search->movers[at].velocity[axis] += faster[axis];
        at++;
    }
    search->gathered = at;
    return 1;
}

static int gather_around(Search *search, int64_t cell) {
    const int64_t *counts = search->counts;
    int64_t places[3][3], sides[3] = {0}, rest = cell;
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
    search->gathered = 0, search->gathered_for = cell;
    for (int c = 0; c < sides[2]; c++)
        for (int b = 0; b < sides[1]; b++)
            for (int a = 0; a < sides[0]; a++) {
                const int64_t other = (places[2][c] * counts[1] + places[1][b]) * counts[0] + places[0][a];
                if (!gather_cell(search, other, (double[3]){edges[0][a], edges[1][b], edges[2][c]})) return 0;
            }
    return 1;
}

/* Lists in `near` the gathered atoms within the cutoff of one, and returns their number; or -1 if memory ran out. */
static inline int64_t find_neighbours(Search *search, const Sorted *atom) {
    if (atom->cell != search->gathered_for && !gather_around(search, atom->cell)) return -1;
    const double *restrict x = search->x, *restrict y = search->y, *restrict z = search->z;
    const double x0 = atom->position[0], y0 = atom->position[1], z0 = atom->position[2];
    const double limit = search->frame->cutoff * search->frame->cutoff;
    const int64_t gathered = search->gathered;
    double *restrict squares = search->squares;
    int64_t *restrict near = search->near, count = 0;
    for (int64_t other = 0; other < gathered; other++)
        squares[other] = (x[other] - x0) * (x[other] - x0) + (y[other] - y0) * (y[other] - y0) + (z[other] - z0) * (z[other] - z0);
    for (int64_t other = 0; other < gathered; other++) {
        near[count] = other; /* It is written over unless it is near, as a branch here could not be predicted. */
        count += squares[other] < limit;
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

static inline Neighbourhood sum_over(const Search *search, const Sorted *atom, int64_t count) {
    const Frame *frame = search->frame;
    /* Velocities are taken from the atom's own, so that a fast drift costs no digits. Frozen atoms share no drift. */
    const int is_relative = frame->removes_flow && !frame->frozen && atom->mover.mass > 0;
    const double *own = is_relative ? atom->mover.velocity : (const double[3]){0};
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
        const int64_t count = find_neighbours(search, search->sorted + (2 * sample + 1) * frame->atoms / (2 * SAMPLED_ATOMS));
        if (count < 0) return -1;
        crowd += (double)count / SAMPLED_ATOMS;
    }
    if (crowd > frame->most_neighbours) return crowd;
    for (const Sorted *atom = search->sorted; atom < search->sorted + frame->atoms; atom++) {
        const int64_t count = find_neighbours(search, atom);
        if (count < 0) return -1;
        frame->out[atom->mover.row] = sum_over(search, atom, count);
    }
    return 0;
}

/* Fills `frame->out`, and returns 0. It returns -1 if memory ran out; and if a sample of the atoms has more than
 * `most_neighbours` each, it stops at once and returns how many. */
static double sum_neighbourhoods(const Frame *frame) {
    const double *cells = frame->grid->cells, all = cells[0] * cells[1] * cells[2], most = 4.0 * (double)frame->atoms + 64;
    Search search = {frame, {(int64_t)cells[0], (int64_t)cells[1], (int64_t)cells[2]}, .gathered_for = -1};
    search.hashed = all > most;
    search.buckets = (int64_t)(search.hashed ? most : all);
    search.sorted = malloc(((size_t)frame->atoms + 1) * sizeof *search.sorted);
    search.starts = calloc((size_t)search.buckets + 2, sizeof *search.starts);
    search.inside = calloc((size_t)frame->ties.count + 1, sizeof *search.inside);
    search.in_body = calloc((size_t)frame->ties.count + 1, sizeof *search.in_body);
    const double outcome = search.sorted && search.starts && search.inside && search.in_body ? search_all(&search) : -1;
    void *taken[] = {search.sorted, search.starts, search.inside, search.in_body, search.x, search.y, search.z, search.squares, search.movers, search.near};
    for (size_t each = 0; each < sizeof taken / sizeof *taken; each++) free(taken[each]);
    return outcome;
}
