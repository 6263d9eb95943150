/* What the parsers of dumps and XYZ files share: a sliding window on a file, a frame's header, and where values go. */
#ifndef MPITEMP_TEXT_H
#define MPITEMP_TEXT_H

#include <Python.h>
#include <errno.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define INLINE static inline __attribute__((always_inline))
#define LIKELY(condition) __builtin_expect(!!(condition), 1)

enum {
    PIECE = 1 << 18, /* read at a time, so that it is still in the cache when it is parsed */
    BLOCK = 1 << 14, /* parsed at a time, unless a line is longer, so that it stays in the first cache */
    MARGIN = 64,     /* readable on either side of a window, for vector loads */
};

/* The same numbers as Problem in readers/text/records.py. FAILED means that a Python exception is set. */
typedef enum {
    FAILED = -1,
    FINE,
    CUT_SHORT,
    BAD_HEADER,
    LONG_LINE,
    WRONG_WIDTH,
    BAD_NUMBER,
    BAD_INTEGER,
    EXTRA_ROWS,
    BAD_CHUNK,
    NOT_ATOMS,
} Problem;

#define TRY(step)                                                                                                      \
    do {                                                                                                               \
        Problem problem_ = (step);                                                                                     \
        if (problem_) return problem_;                                                                                 \
    } while (0)

/* HEADER in records.py. `units` and `columns` number the distinct texts, or are -1. */
typedef struct {
    int64_t problem, offset, body, step, atoms, units, columns, tilt, periodic;
    int64_t lines_before, rows_before, own_lines, own_rows; /* text; a row is a line that is not blank */
    int64_t width, chunks;                                  /* binary */
    double time, box[3][4];                                 /* the box as a text dump prints it */
    double energy, temperature;                             /* XYZ */
} Header;

enum { ORTHOGONAL, RESTRICTED, GENERAL };

/* TARGET in records.py: the value in `column` of row r goes to slot first + r * stride. */
typedef struct {
    int64_t column, kind, first, stride;
} Target;

enum { REAL, INTEGER, TYPE, PLACE, FROM_ONE };

typedef union {
    double real;
    int64_t integer;
} Slot;

/* SHARE in records.py: the part from `start` to `stop` (bytes of text, rows of binary) of the body from `body` to
   `end`. The last four are results. */
typedef struct {
    int64_t body, end, start, stop, atoms, chunks;
    int64_t rows, problem, offset, detail;
} Share;

/* Where the rows of one call go: share s fills rows from s * capacity. */
typedef struct {
    const Target *targets;
    int64_t count, width, capacity;
    Slot *slots;
} Table;

typedef struct {
    int descriptor;
    PyObject *read_at; /* (offset, count) -> bytes, where there is no descriptor */
    int64_t limit;     /* nothing is read from here on */
    int64_t max_line;
    char *memory;
    int64_t capacity, start, stop, bytes_read;
} Window;

INLINE int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }
INLINE bool is_blank(char c) { return c == ' ' || c == '\t' || c == '\r'; }
INLINE bool is_space(char c) { return is_blank(c) || c == '\n'; }
INLINE const char *window_at(const Window *w, int64_t offset) { return w->memory + MARGIN + (offset - w->start); }

/* Bytes read, 0 at the end of the file, or -1. */
static int64_t read_some(Window *w, char *into, int64_t offset, int64_t count)
{
    if (!w->read_at) {
        ssize_t got;
        while ((got = pread(w->descriptor, into, (size_t)count, (off_t)offset)) < 0 && errno == EINTR) {}
        if (got < 0) PyErr_SetFromErrno(PyExc_OSError);
        return got;
    }
    PyObject *result = PyObject_CallFunction(w->read_at, "LL", (long long)offset, (long long)count);
    if (!result) return -1;
    Py_buffer view;
    int64_t got = -1;
    if (PyObject_GetBuffer(result, &view, PyBUF_SIMPLE) == 0) {
        got = least(view.len, count);
        memcpy(into, view.buf, (size_t)got);
        PyBuffer_Release(&view);
    }
    Py_DECREF(result);
    return got;
}

/* Have the bytes from `start` to `need` in the window. If that takes a read, read on to `want`.
   CUT_SHORT if the file ends before `need`; what there is has then been read. Pointers into the window go stale. */
static Problem window_hold(Window *w, int64_t start, int64_t need, int64_t want)
{
    if (w->memory && start >= w->start && need <= w->stop) return FINE;
    if (PyErr_CheckSignals() < 0) return FAILED;
    want = most(start, least(most(need, want), w->limit));
    int64_t kept = w->memory && start >= w->start ? most(w->stop - start, 0) : 0;
    if (kept) memmove(w->memory + MARGIN, window_at(w, start), (size_t)kept);
    w->start = start;
    w->stop = start + kept;
    if (!w->memory || want - start > w->capacity) {
        int64_t capacity = want - start + 4096;
        char *memory = realloc(w->memory, (size_t)capacity + 2 * MARGIN);
        if (!memory) return PyErr_NoMemory(), FAILED;
        memset(memory, 0, MARGIN);
        w->memory = memory;
        w->capacity = capacity;
    }
    while (w->stop < want) {
        int64_t got = read_some(w, (char *)window_at(w, w->stop), w->stop, want - w->stop);
        if (got < 0) return FAILED;
        if (got == 0) break;
        w->stop += got;
        w->bytes_read += got;
    }
    memset((char *)window_at(w, w->stop), 0, MARGIN);
    return w->stop >= need ? FINE : CUT_SHORT;
}

/* Find the first newline from `from` and before `end`, keeping the bytes from `keep`. `after` is just past it, or
   where the search ended: LONG_LINE at `give_up`, CUT_SHORT at `end` or at the end of the file. */
static Problem window_line(Window *w, int64_t keep, int64_t from, int64_t give_up, int64_t end, int64_t *after)
{
    int64_t bound = least(give_up, end);
    for (int64_t more = 256; from < bound; more = least(2 * more, PIECE)) {
        Problem problem = window_hold(w, keep, from + 1, least(from + more, bound));
        if (problem) return *after = from, problem;
        int64_t stop = least(w->stop, bound);
        const char *text = window_at(w, from), *newline = memchr(text, '\n', (size_t)(stop - from));
        if (newline) return *after = from + (newline - text) + 1, FINE;
        from = stop;
    }
    *after = from;
    return from >= end ? CUT_SHORT : LONG_LINE;
}

/* The headers that a scan finds, and the distinct texts in them. */
typedef struct {
    Header *headers;
    int64_t count, capacity;
    PyObject *texts; /* {bytes: number} */
} Found;

static Problem found_header(Found *found, const Header *header)
{
    if (found->count == found->capacity) {
        int64_t capacity = 2 * found->capacity + 16;
        Header *headers = realloc(found->headers, (size_t)capacity * sizeof *headers);
        if (!headers) return PyErr_NoMemory(), FAILED;
        found->headers = headers;
        found->capacity = capacity;
    }
    found->headers[found->count++] = *header;
    return FINE;
}

static Problem found_text(Found *found, const char *text, int64_t size, int64_t *number)
{
    for (int64_t i = 0; i < size; i++)
        if ((unsigned char)text[i] < ' ' && !is_space(text[i])) return BAD_HEADER;
    PyObject *key = PyBytes_FromStringAndSize(text, (Py_ssize_t)size);
    if (!key) return FAILED;
    PyObject *known = PyDict_GetItem(found->texts, key);
    *number = known ? PyLong_AsLongLong(known) : PyDict_Size(found->texts);
    bool stored = known;
    if (!known) {
        PyObject *value = PyLong_FromLongLong(*number);
        stored = value && PyDict_SetItem(found->texts, key, value) == 0;
        Py_XDECREF(value);
    }
    Py_DECREF(key);
    return stored ? FINE : FAILED;
}

INLINE Header blank_header(int64_t offset)
{
    return (Header){
        .offset = offset, .body = offset, .step = -1, .units = -1, .columns = -1, .periodic = 7, .time = NAN};
}

INLINE bool whole_number(double value, int64_t *integer)
{
    if (!(fabs(value) <= 0x1p53)) return false;
    *integer = (int64_t)value;
    return (double)*integer == value;
}

#endif
