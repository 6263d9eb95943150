/* Binary dumps: walk from header to header, and pick columns out of rows of doubles. */
#ifndef MPITEMP_TEXT_BINARY_H
#define MPITEMP_TEXT_BINARY_H

#include "text.h"

typedef struct {
    int count_bytes; /* of steps and atom counts: 4 in a LAMMPS_SMALLSMALL build */
    int swapped;     /* written in the other byte order */
    int has_magic;
} Dialect;

INLINE Slot load_slot(const char *bytes, bool swapped)
{
    uint64_t word;
    memcpy(&word, bytes, 8);
    return (Slot){.integer = (int64_t)(swapped ? __builtin_bswap64(word) : word)};
}

INLINE int64_t load_int32(const char *bytes, bool swapped)
{
    uint32_t word;
    memcpy(&word, bytes, 4);
    return (int32_t)(swapped ? __builtin_bswap32(word) : word);
}

/* After a problem, takes yield zeros, so a header can be read straight through and judged at its end. */
typedef struct {
    Window *window;
    Dialect dialect;
    int64_t at;
    Problem problem;
} Cursor;

static const char *take(Cursor *c, int64_t size)
{
    if (!c->problem) c->problem = window_hold(c->window, c->at, c->at + size, c->at + size + 512);
    if (c->problem) return NULL;
    c->at += size;
    return window_at(c->window, c->at - size);
}

static void require(Cursor *c, bool condition)
{
    if (!c->problem && !condition) c->problem = BAD_HEADER;
}

static int64_t take_integer(Cursor *c, int size, int64_t lowest, int64_t highest)
{
    const char *bytes = take(c, size);
    if (!bytes) return 0;
    bool swapped = c->dialect.swapped;
    int64_t value = size == 1 ? *bytes : size == 4 ? load_int32(bytes, swapped) : load_slot(bytes, swapped).integer;
    require(c, lowest <= value && value <= highest);
    return c->problem ? 0 : value;
}

static double take_real(Cursor *c)
{
    const char *bytes = take(c, 8);
    double value = bytes ? load_slot(bytes, c->dialect.swapped).real : 0;
    require(c, isfinite(value));
    return value;
}

static void take_text(Cursor *c, Found *found, int64_t *number)
{
    int64_t size = take_integer(c, 4, 0, c->window->max_line);
    const char *text = take(c, size);
    if (text && size) c->problem = found_text(found, text, size, number);
}

static void take_box(Cursor *c, Header *h)
{
    h->tilt = take_integer(c, 4, ORTHOGONAL, GENERAL);
    for (int side = 0; side < 6; side++)
        if (take_integer(c, 4, 0, 3)) h->periodic &= ~(1 << side / 2);
    int across = h->tilt == GENERAL ? 3 : 2;
    for (int axis = 0; axis < 3; axis++)
        for (int i = 0; i < across; i++) h->box[axis][i] = take_real(c);
    for (int axis = 0; axis < 3 && h->tilt; axis++) h->box[axis][across] = take_real(c);
}

static Header take_header(Cursor *c, Found *found)
{
    Header h = blank_header(c->at);
    int count_bytes = c->dialect.count_bytes;
    int64_t revision = 0;
    if (c->dialect.has_magic) {
        int64_t size = -take_integer(c, count_bytes, -32, -4);
        const char *magic = take(c, size);
        require(c, magic && !memcmp(magic, "DUMP", 4));
        take_integer(c, 4, 1, 1);
        revision = take_integer(c, 4, 1, 2);
    }
    int64_t step = take_integer(c, count_bytes, 0, INT64_MAX);
    if (!c->problem) h.step = step;
    h.atoms = take_integer(c, count_bytes, 0, INT64_MAX);
    take_box(c, &h);
    h.width = take_integer(c, 4, 1, INT32_MAX);
    if (revision == 2) {
        take_text(c, found, &h.units);
        if (take_integer(c, 1, 0, 1)) h.time = take_real(c);
        take_text(c, found, &h.columns);
    }
    h.chunks = take_integer(c, 4, 1, INT32_MAX);
    h.body = c->at;
    h.problem = c->problem;
    return h;
}

/* Walk from `start` to the end of the file, or to the first header with a problem, which is listed too. */
static Problem scan_binary(Window *w, Dialect dialect, int64_t start, Found *found)
{
    for (Cursor c = {w, dialect, start, FINE};;) {
        Problem more = window_hold(w, c.at, c.at + 1, c.at + 512);
        if (more) return more == FAILED ? FAILED : FINE;
        Header h = take_header(&c, found);
        if (!h.problem && h.atoms > (INT64_MAX / 32) / h.width) h.problem = CUT_SHORT;
        if (!h.problem) {
            c.at += 4 * h.chunks + 8 * h.atoms * h.width;
            h.problem = window_hold(w, c.at - 1, c.at, c.at + 512);
        }
        if (h.problem == FAILED) return FAILED;
        TRY(found_header(found, &h));
        if (h.problem) return FINE;
    }
}

/* Whether three targets are the components of one vector, side by side in the file as in the slots. */
static bool is_vector(const Target *t)
{
    for (int i = 0; i < 3; i++)
        if (t[i].kind != REAL || t[i].stride != 3 || t[i].column != t->column + i || t[i].first != t->first + i)
            return false;
    return true;
}

/* Convert a column of whole numbers from `lowest` up to 2^50, with no branch. False if it holds anything else. */
INLINE bool pick_small_integers(const char *from, int64_t step, int64_t rows, bool swapped, int64_t lowest, Slot *slot)
{
    /* In the sum with this, the low bits are the nearest integer. */
    const Slot shift = {.real = 0x1.8p52};
    uint64_t inexact = 0, range = 0;
    for (int64_t row = 0; row < rows; row++) {
        Slot value = load_slot(from + row * step, swapped), sum = {.real = value.real + shift.real};
        Slot nearest = {.real = sum.real - shift.real};
        uint64_t integer = (uint64_t)sum.integer - (uint64_t)shift.integer;
        inexact |= (uint64_t)(nearest.integer ^ value.integer);
        range |= integer - (uint64_t)lowest;
        slot[row].integer = (int64_t)integer;
    }
    return !inexact && !(range >> 50);
}

static Problem pick_columns(const char *bytes, int64_t rows, bool swapped, const Table *table, int64_t first_row,
                            int64_t offset, Share *share)
{
    const int64_t step = 8 * table->width;
    const Target *const end = table->targets + table->count;
    for (const Target *target = table->targets; target < end; target++) {
        const char *from = bytes + 8 * target->column;
        const int64_t stride = target->stride, lowest = target->kind == FROM_ONE ? 1 : 0;
        Slot *slot = table->slots + target->first + (first_row + share->rows) * stride;
        if (!swapped && end - target >= 3 && is_vector(target)) {
            for (int64_t row = 0; row < rows; row++) memcpy(slot + 3 * row, from + row * step, 3 * sizeof *slot);
            target += 2;
            continue;
        }
        if (target->kind == REAL) {
            for (int64_t row = 0; row < rows; row++) slot[row * stride] = load_slot(from + row * step, swapped);
            continue;
        }
        if (!swapped && stride == 1 && pick_small_integers(from, step, rows, false, lowest, slot)) continue;
        for (int64_t row = 0; row < rows; row++) {
            double value = load_slot(from + row * step, swapped).real;
            if (whole_number(value, &slot[row * stride].integer) && (value >= 1 || target->kind != FROM_ONE)) continue;
            share->offset = offset + row * step + 8 * target->column;
            share->detail = target->column;
            return BAD_INTEGER;
        }
    }
    share->rows += rows;
    return FINE;
}

/* The body is chunks, one from each rank that wrote: a count of values, then the values. The share that ends the frame
   checks that they add up. CUT_SHORT means that the file has shrunk. Reads may go on to `ahead`. */
static Problem read_binary_share(Window *w, bool swapped, const Table *table, int64_t first_row, Share *share,
                                 int64_t ahead)
{
    const int64_t row_bytes = 8 * table->width, at_once = most(BLOCK / row_bytes, 1);
    int64_t at = share->body, row = 0;
    if (share->stop - share->start > table->capacity) return EXTRA_ROWS;
    if (share->start >= share->stop) return FINE;
    for (int64_t chunk = 0; chunk < share->chunks && (row < share->stop || row == share->atoms); chunk++) {
        TRY(window_hold(w, at, at + 4, row < share->start ? 0 : least(at + PIECE, ahead)));
        int64_t values = load_int32(window_at(w, at), swapped), rows = values / table->width;
        share->offset = at;
        if (values < 0 || values % table->width || rows > share->atoms - row) return BAD_CHUNK;
        at += 4;
        for (int64_t next = most(row, share->start), stop = least(row + rows, share->stop); next < stop;) {
            int64_t count = least(at_once, stop - next), from = at + (next - row) * row_bytes;
            int64_t want = least(from + PIECE, most(ahead, at + (stop - row) * row_bytes));
            TRY(window_hold(w, from, from + count * row_bytes, want));
            TRY(pick_columns(window_at(w, from), count, swapped, table, first_row, from, share));
            next += count;
        }
        at += rows * row_bytes;
        row += rows;
    }
    return row < share->stop ? BAD_CHUNK : FINE;
}

#endif
