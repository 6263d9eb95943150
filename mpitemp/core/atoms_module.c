/* mpitemp._atoms: the loops behind each atom's temperature. `_atoms.pyi` describes the calls. */

#include <Python.h>
#include <string.h>

#include "neighbours.h"

enum { OUT, GRID, POSITIONS, VELOCITIES, MASSES, SHARES, FROZEN, LISTED, MEMBER, PART, EDGES, LINKED, COUPLINGS, BODY, LEVERS, ARRAYS };
#define WORD 8 /* Every array holds float64 or int64. */
#define MOST_CELLS_ALONG (1 << 20)
#define MOST_COLUMNS 16
#define EACH_BYTE UINT64_C(0x0101010101010101)

static int all_within(const int64_t *values, Py_ssize_t count, int64_t least, int64_t stop) {
    for (Py_ssize_t each = 0; each < count; each++)
        if (values[each] < least || values[each] >= stop) return 0;
    return 1;
}

/* Whether the arrays have the lengths, and the indices among them the ranges, that the search relies on. */
static int fit_together(const Py_buffer *views) {
    const Py_ssize_t rows = views[MASSES].len / WORD, listed = views[MEMBER].len / WORD, links = views[LINKED].len / WORD;
    const Py_ssize_t lengths[ARRAYS] = {
        4 * rows, sizeof(Grid) / WORD, 3 * rows, 3 * rows, rows, rows, views[FROZEN].len ? 3 * rows : 0,
        listed ? rows : 0, listed, listed, listed ? listed + 1 : 0, links, links, listed, 4 * listed,
    };
    for (int each = 0; each < ARRAYS; each++)
        if (views[each].len != WORD * lengths[each]) return 0;
    const Grid *grid = views[GRID].buf;
    for (int edge = 0; edge < 3; edge++)
        if (!(grid->cells[edge] >= 1 && grid->cells[edge] <= MOST_CELLS_ALONG)) return 0;
    return all_within(views[LISTED].buf, lengths[LISTED], 0, listed) && all_within(views[MEMBER].buf, listed, 0, listed) &&
           all_within(views[EDGES].buf, lengths[EDGES], 0, links + 1) && all_within(views[LINKED].buf, links, 0, listed) &&
           all_within(views[BODY].buf, listed, -1, listed);
}

static PyObject *search_frame(Frame *frame, const Py_buffer *views) {
    void *data[ARRAYS];
    if (!fit_together(views)) return PyErr_Format(PyExc_ValueError, "the arrays of a frame do not fit together");
    for (int each = 0; each < ARRAYS; each++) data[each] = views[each].len ? views[each].buf : NULL;
    frame->atoms = views[MASSES].len / WORD, frame->out = data[OUT], frame->grid = data[GRID];
    frame->positions = data[POSITIONS], frame->velocities = data[VELOCITIES];
    frame->masses = data[MASSES], frame->shares = data[SHARES], frame->frozen = data[FROZEN];
    frame->ties = (Ties){data[LISTED], data[MEMBER], data[EDGES], data[LINKED], data[BODY], data[PART], data[COUPLINGS], data[LEVERS], views[MEMBER].len / WORD};
    double outcome;
    Py_BEGIN_ALLOW_THREADS
    outcome = sum_neighbourhoods(frame);
    Py_END_ALLOW_THREADS
    return outcome < 0 ? PyErr_NoMemory() : PyFloat_FromDouble(outcome);
}

static PyObject *neighbourhoods(PyObject *self, PyObject *args) {
    Frame frame = {0};
    PyObject *arrays, *result = NULL;
    if (!PyArg_ParseTuple(args, "O!ddipp", &PyTuple_Type, &arrays, &frame.cutoff, &frame.most_neighbours, &frame.dimension, &frame.removes_flow, &frame.may_use_vectors))
        return NULL;
    if (PyTuple_Size(arrays) != ARRAYS || frame.dimension < 2 || frame.dimension > 3)
        return PyErr_Format(PyExc_ValueError, "a frame has %d arrays, and 2 or 3 dimensions", ARRAYS);
    Py_buffer views[ARRAYS];
    int held = 0;
    while (held < ARRAYS && !PyObject_GetBuffer(PyTuple_GetItem(arrays, held), views + held, held == OUT ? PyBUF_WRITABLE : PyBUF_SIMPLE))
        held++;
    if (held == ARRAYS) result = search_frame(&frame, views);
    while (held) PyBuffer_Release(views + --held);
    return result;
}

typedef struct {
    const char *at, *end;
} Column;

/* Copies a column's next cell, and returns where the copy ends. */
static inline char *copy_cell(char *to, Column *column, const char *missing, size_t missing_length) {
    const char *from = column->at;
    char *const start = to;
    /* Eight bytes at a time, up to the word that has the comma. The output has room for the spare ones. */
    for (uint64_t word; column->end - from >= WORD; from += WORD, to += WORD) {
        memcpy(&word, from, WORD), memcpy(to, from, WORD);
        word ^= EACH_BYTE * ',';
        const uint64_t commas = (word - EACH_BYTE) & ~word & EACH_BYTE << 7;
        if (!commas) continue;
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
        from += __builtin_ctzll(commas) / 8, to += __builtin_ctzll(commas) / 8;
#endif
        break;
    }
    while (from < column->end && *from != ',') *to++ = *from++;
    column->at = from + 1;
    if (to - start == 4 && !memcmp(start, "null", 4)) return (char *)memcpy(start, missing, missing_length) + missing_length;
    return to - start > 2 && to[-2] == '.' && to[-1] == '0' ? to - 2 : to;
}

static PyObject *lines(PyObject *self, PyObject *args) {
    PyObject *texts;
    Py_ssize_t rows, room = WORD;
    char separator;
    const char *missing;
    if (!PyArg_ParseTuple(args, "O!ncy", &PyTuple_Type, &texts, &rows, &separator, &missing)) return NULL;
    const Py_ssize_t count = PyTuple_Size(texts);
    const size_t missing_length = strlen(missing);
    if (count < 1 || count > MOST_COLUMNS || rows < 0 || missing_length > 4)
        return PyErr_Format(PyExc_ValueError, "lines have 1 to %d columns, and a short word for a missing value", MOST_COLUMNS);
    Column columns[MOST_COLUMNS];
    for (Py_ssize_t each = 0; each < count; each++) {
        char *text;
        Py_ssize_t length;
        if (PyBytes_AsStringAndSize(PyTuple_GetItem(texts, each), &text, &length)) return NULL;
        if (length < 2) return PyErr_Format(PyExc_ValueError, "a column is a list in brackets");
        columns[each] = (Column){text + 1, text + length - 1};
        room += length + rows;
    }
    char *const start = PyMem_Malloc((size_t)room), *to = start;
    if (!start) return PyErr_NoMemory();
    for (Py_ssize_t row = 0; row < rows; row++) {
        for (Py_ssize_t each = 0; each < count; each++) {
            to = copy_cell(to, columns + each, missing, missing_length);
            *to++ = separator;
        }
        to[-1] = '\n';
    }
    PyObject *result = PyBytes_FromStringAndSize(start, to - start);
    PyMem_Free(start);
    return result;
}

static PyMethodDef methods[] = {
    {"neighbourhoods", neighbourhoods, METH_VARARGS, NULL},
    {"lines", lines, METH_VARARGS, NULL},
    {0},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_atoms", NULL, 0, methods};

PyMODINIT_FUNC PyInit__atoms(void) { return PyModule_Create(&module); }
