/* mpitemp._sums: checks the arrays that Python hands over, and runs the loops in sums.h on them. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>

#include "exact.h"
#include "inverse.h"
#include "job.h"

#define ANY (-1)
#define MOST_ARRAYS 8
#define MANY_CELLS 256
#define CACHE_LINE 64

static Build builds[3], *chosen; /* those that this processor can run, slowest first */
static int build_count;

static void find_builds(void) {
    build_count = 0;
    builds[build_count++] = baseline_build;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        builds[build_count++] = avx2_build;
    if (__builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq"))
        builds[build_count++] = avx512_build;
#endif
    chosen = &builds[build_count - 1];
}

typedef struct {
    Py_buffer buffers[MOST_ARRAYS];
    int count;
} Held;

typedef enum { ANY_FLOAT, ONLY_FLOAT64, ONLY_INT64 } Wanted;

static int storage_of(const Py_buffer *buffer) {
    const char *format = buffer->format;
    int swapped = *format == (PY_LITTLE_ENDIAN ? '>' : '<');
    if (*format && strchr("@=<>", *format)) format++;
    if (!strcmp(format, "f")) return swapped ? SWAPPED32 : FLOAT32;
    if (!strcmp(format, "d")) return swapped ? SWAPPED64 : FLOAT64;
    if ((!strcmp(format, "l") || !strcmp(format, "q")) && buffer->itemsize == 8 && !swapped) return INT64;
    return -1;
}

static Py_buffer *refuse(const char *name, const char *what) {
    PyErr_Format(PyExc_ValueError, "%s has the wrong %s", name, what);
    return NULL;
}

/* An axis of length 1 is broadcast, except that of components. */
static Py_buffer *take(Held *held, View *view, PyObject *array, const char *name, Wanted wanted, int flags, int axes,
                       const Py_ssize_t *shape) {
    Py_buffer *buffer = &held->buffers[held->count];
    if (PyObject_GetBuffer(array, buffer, flags) < 0) return NULL;
    held->count++;
    int storage = storage_of(buffer);
    if (storage < 0 || (wanted == ONLY_INT64) != (storage == INT64) || (wanted == ONLY_FLOAT64 && storage != FLOAT64))
        return refuse(name, "type");
    if (buffer->ndim != axes) return refuse(name, "number of axes");
    ptrdiff_t strides[4] = {0};
    for (int axis = 0; axis < axes; axis++) {
        int broadcast = axis < 2 && buffer->shape[axis] == 1;
        if (shape[axis] != ANY && buffer->shape[axis] != shape[axis] && !broadcast) return refuse(name, "shape");
        strides[axis] = broadcast ? 0 : buffer->strides[axis];
    }
    *view = (View){buffer->buf, (Storage)storage, strides[0], strides[1], strides[2]};
    return buffer;
}

#define SHAPE(...) ((Py_ssize_t[]){__VA_ARGS__})
#define TAKE(member, wanted, axes, ...) \
    take(held, &job->member, member, #member, wanted, PyBUF_RECORDS_RO, axes, SHAPE(__VA_ARGS__))

static int describe(Job *job, Held *held, PyObject *args) {
    PyObject *sums, *weights, *vectors, *cell_of, *chunk_of, *flows, *positions, *gradient;
    Py_ssize_t rows, tile;
    if (!PyArg_ParseTuple(args, "OnnOOOOOOO", &sums, &rows, &tile, &weights, &vectors, &cell_of, &chunk_of, &flows,
                          &positions, &gradient))
        return 0;
    Py_buffer *buffer = take(held, &job->sums, sums, "sums", ONLY_INT64, PyBUF_RECORDS, 4, SHAPE(ANY, ANY, ANY, 4));
    if (!buffer) return 0;
    Py_ssize_t frames = buffer->shape[0], terms = buffer->shape[2];
    job->frames = frames, job->rows = rows, job->tile = tile, job->cells = buffer->shape[1], job->terms = (int)terms;
    if (buffer->strides[3] != sizeof(int64_t) || job->cells < 1 || (terms != 1 && terms != 4 && terms != 6))
        return !!refuse("sums", "shape");
    if (rows < 0 || tile < 1) return !!refuse("rows or tile", "value");
    if (!TAKE(weights, ONLY_FLOAT64, 2, frames, rows)) return 0;
    if (terms > 1 && !TAKE(vectors, ANY_FLOAT, 3, frames, rows, 3)) return 0;
    if (cell_of != Py_None && !TAKE(cell_of, ONLY_INT64, 2, frames, rows)) return 0;
    if (chunk_of != Py_None && !TAKE(chunk_of, ONLY_INT64, 2, frames, rows)) return 0;
    if (flows != Py_None) {
        if (!(buffer = TAKE(flows, ONLY_FLOAT64, 3, frames, ANY, 3))) return 0;
        if ((job->chunks = buffer->shape[1]) < 1) return !!refuse("flows", "shape");
    }
    if (positions == Py_None) return 1;
    return TAKE(positions, ANY_FLOAT, 3, frames, rows, 3) && TAKE(gradient, ONLY_FLOAT64, 3, frames, 4, 3);
}

static int describe_cells(Job *job, Held *held, PyObject *args) {
    PyObject *sums, *weights, *vectors, *counts, *losses, *cell_of;
    Py_ssize_t rows, tile;
    if (!PyArg_ParseTuple(args, "OnnOOOOO", &sums, &rows, &tile, &weights, &vectors, &counts, &losses, &cell_of)) return 0;
    Py_buffer *buffer =
        take(held, &job->sums, sums, "sums", ONLY_INT64, PyBUF_RECORDS, 4, SHAPE(ANY, ANY, CELL_TERMS, 4));
    if (!buffer) return 0;
    Py_ssize_t frames = buffer->shape[0];
    job->frames = frames, job->rows = rows, job->tile = tile, job->cells = buffer->shape[1], job->terms = CELL_TERMS;
    if (buffer->strides[3] != sizeof(int64_t) || job->cells < 1) return !!refuse("sums", "shape");
    if (rows < 0 || tile < 1) return !!refuse("rows or tile", "value");
    return TAKE(weights, ONLY_FLOAT64, 2, frames, rows) && TAKE(vectors, ANY_FLOAT, 3, frames, rows, 3) &&
           TAKE(counts, ONLY_FLOAT64, 2, frames, rows) && TAKE(losses, ONLY_FLOAT64, 2, frames, rows) &&
           TAKE(cell_of, ONLY_INT64, 2, frames, rows);
}

/* Makes a job's scratch, runs its loop if it is `ready`, and gives back all that it held. */
static PyObject *run_job(Job *job, Held *held, int ready, void (*loop)(const Job *)) {
    int in_tiles = job->cell_of.data && job->tile > 1;
    /* Opening a cell's sums pays only if several rows are then added to them. */
    int opens = job->terms == CELL_TERMS && job->tile == 1 && job->rows >= 4 * job->cells;
    char *scratch = NULL;
    if (ready && (in_tiles || opens)) {
        job->copies = job->cells < MANY_CELLS ? 4 : 1;
        /* It is aligned by hand, as calloc alone leaves the pages of cells that are not touched unused. One more
         * cell gives room for that, and another takes the rows of no cell. */
        scratch = calloc((size_t)job->cells + 2, (size_t)(opens ? OPEN_DOUBLES : job->copies * LANES) * sizeof(double));
        job->by_cell = scratch ? (double *)(scratch + -(uintptr_t)scratch % CACHE_LINE) : NULL;
        job->is_touched = calloc((size_t)job->cells + 1, 1);
        job->touched = calloc((size_t)(opens ? job->cells : job->tile), sizeof *job->touched);
        if (!job->by_cell || !job->is_touched || !job->touched) ready = !!PyErr_NoMemory();
    }
    if (ready) {
        Py_BEGIN_ALLOW_THREADS
        loop(job);
        Py_END_ALLOW_THREADS
    }
    free(scratch);
    free(job->is_touched);
    free(job->touched);
    while (held->count--) PyBuffer_Release(&held->buffers[held->count]);
    return ready ? Py_NewRef(Py_None) : NULL;
}

static PyObject *add_moments(PyObject *module, PyObject *args) {
    Job job = {0};
    Held held = {.count = 0};
    int ready = describe(&job, &held, args);
    return run_job(&job, &held, ready, chosen->sum);
}

static PyObject *add_cells(PyObject *module, PyObject *args) {
    Job job = {0};
    Held held = {.count = 0};
    int ready = describe_cells(&job, &held, args);
    return run_job(&job, &held, ready, chosen->sum_cells);
}

static PyObject *add_bins(PyObject *module, PyObject *args) {
    Py_buffer index, rules;
    PyObject *positions;
    if (!PyArg_ParseTuple(args, "w*Oy*", &index, &positions, &rules)) return NULL;
    Held held = {.count = 0};
    Binning job = {.frames = rules.len / (Py_ssize_t)sizeof(BinRule), .rules = rules.buf, .index = index.buf};
    job.rows = job.frames ? index.len / (Py_ssize_t)sizeof(int64_t) / job.frames : 0;
    int ready = !!take(&held, &job.positions, positions, "positions", ANY_FLOAT, PyBUF_RECORDS_RO, 3,
                       SHAPE(job.frames, job.rows, 3));
    if (ready) chosen->bin(&job);
    while (held.count--) PyBuffer_Release(&held.buffers[held.count]);
    PyBuffer_Release(&index);
    PyBuffer_Release(&rules);
    return ready ? Py_NewRef(Py_None) : NULL;
}

static PyObject *split_molecules(PyObject *module, PyObject *args) {
    Py_buffer found, edges, cells;
    PyObject *weights, *velocities, *positions;
    Py_ssize_t rows;
    Molecules described = {0}, *job = &described;
    if (!PyArg_ParseTuple(args, "w*y*nOOOy*i", &found, &edges, &rows, &weights, &velocities, &positions, &cells,
                          &job->dimension))
        return NULL;
    Held buffers = {.count = 0}, *held = &buffers;
    job->frames = cells.len / (Py_ssize_t)sizeof(Cell), job->count = edges.len / (Py_ssize_t)sizeof(int64_t) - 1;
    job->edges = edges.buf, job->cells = cells.buf, job->found = found.buf;
    Py_ssize_t columns = positions == Py_None ? COLUMNS_OF_VELOCITY : MOLECULE_COLUMNS;
    int ready = found.len == job->frames * job->count * columns * (Py_ssize_t)sizeof(double);
    for (ptrdiff_t end = 0; end <= job->count; end++) ready &= job->edges[end] >= 0 && job->edges[end] <= rows;
    if (!ready) refuse("the array of molecules", "shape");
    ready = ready && TAKE(weights, ONLY_FLOAT64, 2, job->frames, rows) &&
            TAKE(velocities, ANY_FLOAT, 3, job->frames, rows, 3) &&
            (positions == Py_None || TAKE(positions, ANY_FLOAT, 3, job->frames, rows, 3));
    if (ready) chosen->molecules(job);
    while (held->count--) PyBuffer_Release(&held->buffers[held->count]);
    PyBuffer_Release(&found);
    PyBuffer_Release(&edges);
    PyBuffer_Release(&cells);
    return ready ? Py_NewRef(Py_None) : NULL;
}

static int members_are_sound(const Clusters *job, Py_ssize_t members) {
    int sound = job->count >= 0 && job->edges[0] == 0 && job->edges[job->count] == members;
    for (ptrdiff_t index = 0; sound && index < job->count; index++) sound = job->edges[index] < job->edges[index + 1];
    for (ptrdiff_t index = 0; index < members; index++) sound &= job->members[index] >= 0 && job->members[index] < job->rows;
    return sound;
}

static PyObject *hold_clusters(PyObject *module, PyObject *args) {
    Py_buffer freedom, edges, members, partners, cells;
    PyObject *weights, *positions;
    Clusters described = {0}, *job = &described;
    if (!PyArg_ParseTuple(args, "w*y*y*y*nOOy*i", &freedom, &edges, &members, &partners, &job->rows, &weights, &positions,
                          &cells, &job->dimension))
        return NULL;
    Held buffers = {.count = 0}, *held = &buffers;
    Py_ssize_t member_count = members.len / (Py_ssize_t)sizeof(int32_t);
    job->frames = cells.len / (Py_ssize_t)sizeof(Cell), job->count = edges.len / (Py_ssize_t)sizeof(int32_t) - 1;
    job->most_partners = member_count ? partners.len / member_count : 0;
    job->edges = edges.buf, job->members = members.buf, job->partners = partners.len ? partners.buf : NULL;
    job->cells = cells.buf, job->freedom = freedom.buf;
    int ready = freedom.len == job->frames * job->rows * 3 * (Py_ssize_t)sizeof(double) && members_are_sound(job, member_count);
    if (!ready) refuse("the array of clusters", "shape");
    ready = ready && TAKE(weights, ONLY_FLOAT64, 3, 1, job->rows, 3) && TAKE(positions, ANY_FLOAT, 3, job->frames, job->rows, 3);
    if (ready) chosen->clusters(job);
    while (held->count--) PyBuffer_Release(&held->buffers[held->count]);
    Py_buffer *plain[] = {&freedom, &edges, &members, &partners, &cells};
    for (size_t index = 0; index < sizeof plain / sizeof *plain; index++) PyBuffer_Release(plain[index]);
    return ready ? Py_NewRef(Py_None) : NULL;
}

static PyObject *sparse_inverse(PyObject *module, PyObject *args) {
    Py_buffer inverse, pivots, starts, rows, values;
    Sparse job;
    if (!PyArg_ParseTuple(args, "w*w*y*y*y*ddd", &inverse, &pivots, &starts, &rows, &values, &job.tolerance,
                          &job.least_pivot, &job.most_work))
        return NULL;
    Py_ssize_t size = pivots.len / (Py_ssize_t)sizeof(double), entries = values.len / (Py_ssize_t)sizeof(double);
    job.size = (int32_t)size, job.starts = starts.buf, job.rows = rows.buf, job.values = values.buf;
    job.inverse = inverse.buf, job.pivots = pivots.buf;
    int ready = size < INT32_MAX && starts.len == (size + 1) * (Py_ssize_t)sizeof(int64_t) && inverse.len == values.len &&
                rows.len == entries * (Py_ssize_t)sizeof(int32_t) && is_lower_triangle(&job, entries);
    Outcome outcome = ready ? select_inverse(&job) : DONE;
    Py_buffer *plain[] = {&inverse, &pivots, &starts, &rows, &values};
    for (size_t index = 0; index < sizeof plain / sizeof *plain; index++) PyBuffer_Release(plain[index]);
    if (!ready) return (PyObject *)refuse("the sparse matrix", "shape");
    return outcome == NO_MEMORY ? PyErr_NoMemory() : PyBool_FromLong(outcome == DONE);
}

/* The contiguous arrays of a Cuts, in the order in which topology/cuts.py gives them. */
enum { PLACE_OF, CELL_OF, BOXES, MASSES, LOSSES, FROZEN, RIDERS, SPINS, EDGES, MEMBERS, PARTNERS, LISTS, LINEAR,
       LINK_EDGES, LINKED, COUPLINGS, CUT_ARRAYS };

static int all_within(const int32_t *values, Py_ssize_t count, int32_t least, Py_ssize_t beyond) {
    const uint32_t span = (uint32_t)(beyond - least);
    int strays = 0;
    for (Py_ssize_t i = 0; i < count; i++) strays |= (uint32_t)values[i] - (uint32_t)least >= span;
    return !strays;
}

/* Whether these are the edges of runs, none of them empty, that cover so many items. */
static int are_edges(const int32_t *edges, Py_ssize_t runs, Py_ssize_t items) {
    int sound = runs >= 0 && edges[0] == 0 && edges[runs] == items;
    for (Py_ssize_t run = 0; run < runs; run++) sound &= edges[run] < edges[run + 1];
    return sound;
}

static int describe_cuts(Cuts *job, const Py_buffer *arrays) {
#define GIVEN(array) (arrays[array].len ? arrays[array].buf : NULL)
#define LENGTH(array, type) (arrays[array].len / (Py_ssize_t)sizeof(type))
#define NONE_OR(array, type, length) (!arrays[array].len || LENGTH(array, type) == (length))
    job->place_of = GIVEN(PLACE_OF), job->cell_of = GIVEN(CELL_OF), job->boxes = GIVEN(BOXES);
    job->masses = GIVEN(MASSES), job->losses = GIVEN(LOSSES), job->frozen = GIVEN(FROZEN), job->spins = GIVEN(SPINS);
    job->riders = GIVEN(RIDERS), job->edges = GIVEN(EDGES), job->members = GIVEN(MEMBERS), job->partners = GIVEN(PARTNERS);
    job->lists = GIVEN(LISTS), job->linear = GIVEN(LINEAR);
    job->link_edges = GIVEN(LINK_EDGES), job->linked = GIVEN(LINKED), job->couplings = GIVEN(COUPLINGS);
    const Py_ssize_t rows = job->rows = LENGTH(MASSES, double), members = LENGTH(MEMBERS, int32_t);
    const Py_ssize_t lists = LENGTH(LINK_EDGES, int32_t) - 1, links = LENGTH(LINKED, int32_t);
    job->count = LENGTH(EDGES, int32_t) - 1, job->most_partners = members ? arrays[PARTNERS].len / members : 0;
    return (job->dimension == 2 || job->dimension == 3) && LENGTH(BOXES, Cell) == job->frames &&
           LENGTH(PLACE_OF, int64_t) == job->frames * rows && LENGTH(CELL_OF, int64_t) == job->frames * rows &&
           LENGTH(LOSSES, double) == rows && NONE_OR(FROZEN, double, rows * job->dimension) && NONE_OR(SPINS, double, rows) &&
           NONE_OR(RIDERS, int32_t, rows) && NONE_OR(LISTS, int32_t, members) && NONE_OR(LINEAR, uint8_t, members) &&
           all_within(job->riders, LENGTH(RIDERS, int32_t), -1, rows) && all_within(job->members, members, 0, rows) &&
           are_edges(job->edges, job->count, members) &&
           (!job->lists || (all_within(job->lists, members, 0, lists) && are_edges(job->link_edges, lists, links) &&
                            LENGTH(COUPLINGS, double) == links));
}

static PyObject *add_cut_clusters(PyObject *module, PyObject *args) {
    PyObject *sums, *positions, *given;
    Cuts described = {0}, *job = &described;
    if (!PyArg_ParseTuple(args, "OOipO!", &sums, &positions, &job->dimension, &job->by_axis, &PyTuple_Type, &given)) return NULL;
    Held buffers = {.count = 0}, *held = &buffers;
    Py_buffer arrays[CUT_ARRAYS], *words = take(held, &job->sums, sums, "sums", ONLY_INT64, PyBUF_RECORDS, 4, SHAPE(ANY, ANY, 4, 4));
    int ready = !!words, count = 0;
    while (ready && count < CUT_ARRAYS) {
        PyObject *array = PyTuple_GetItem(given, count);
        ready = array && PyObject_GetBuffer(array, &arrays[count], PyBUF_SIMPLE) == 0;
        if (ready) count++;
    }
    if (ready) {
        job->frames = words->shape[0], job->cells = words->shape[1];
        if (job->sums.component != sizeof(Exact) || !describe_cuts(job, arrays)) ready = !!refuse("an array of the cuts", "shape");
    }
    ready = ready && TAKE(positions, ANY_FLOAT, 3, job->frames, job->rows, 3);
    if (ready && job->linear) {
        for (ptrdiff_t i = 0; i < job->frames * job->rows; i++)
            if (job->place_of[i] >= job->places) job->places = job->place_of[i] + 1;
        if (!(job->by_place = calloc((size_t)job->places + 1, sizeof *job->by_place))) ready = !!PyErr_NoMemory();
    }
    if (ready) add_cuts(job);
    free(job->by_place);
    while (count--) PyBuffer_Release(&arrays[count]);
    while (held->count--) PyBuffer_Release(&held->buffers[held->count]);
    return ready ? Py_NewRef(Py_None) : NULL;
}

static PyObject *merge_sums(PyObject *module, PyObject *args) {
    Py_buffer from, into;
    PyObject *datatype;
    if (!PyArg_ParseTuple(args, "y*w*|O", &from, &into, &datatype)) return NULL;
    int alike = from.len == into.len && from.len % sizeof(Exact) == 0;
    for (Py_ssize_t offset = 0; alike && offset < from.len; offset += sizeof(Exact)) {
        Exact sum, other;
        memcpy(&sum, (char *)into.buf + offset, sizeof sum);
        memcpy(&other, (char *)from.buf + offset, sizeof other);
        merge(&sum, other);
        memcpy((char *)into.buf + offset, &sum, sizeof sum);
    }
    PyBuffer_Release(&from);
    PyBuffer_Release(&into);
    if (!alike) refuse("one of the sums", "length");
    return alike ? Py_NewRef(Py_None) : NULL;
}

static PyObject *round_sums(PyObject *module, PyObject *args) {
    Py_buffer from, into;
    if (!PyArg_ParseTuple(args, "y*w*", &from, &into)) return NULL;
    Py_ssize_t count = into.len / sizeof(double);
    int alike = from.len == count * (Py_ssize_t)sizeof(Exact);
    for (Py_ssize_t i = 0; alike && i < count; i++) {
        Exact sum;
        memcpy(&sum, (char *)from.buf + i * sizeof sum, sizeof sum);
        double value = rounded(sum);
        memcpy((char *)into.buf + i * sizeof value, &value, sizeof value);
    }
    PyBuffer_Release(&from);
    PyBuffer_Release(&into);
    if (!alike) refuse("the array of values", "length");
    return alike ? Py_NewRef(Py_None) : NULL;
}

static PyObject *instructions(PyObject *module, PyObject *args) {
    const char *wanted = NULL;
    if (!PyArg_ParseTuple(args, "|s", &wanted)) return NULL;
    for (int build = 0; wanted && build < build_count; build++)
        if (!strcmp(builds[build].name, wanted)) chosen = &builds[build];
    return PyUnicode_FromString(chosen->name);
}

static PyMethodDef methods[] = {
    {"add_moments", add_moments, METH_VARARGS, "Add weighted moments of vectors to exact sums."},
    {"add_cells", add_cells, METH_VARARGS, "Add rows to all the exact sums of a profile's cells."},
    {"add_bins", add_bins, METH_VARARGS, "Subdivide rows' bins along one more axis."},
    {"split_molecules", split_molecules, METH_VARARGS, "Divide the motion of molecules whose rows lie together."},
    {"hold_clusters", hold_clusters, METH_VARARGS, "Take the constraints of clusters or bodies off each axis's freedom."},
    {"sparse_inverse", sparse_inverse, METH_VARARGS, "Invert a matrix at its own entries; False if that is too much work."},
    {"add_cuts", add_cut_clusters, METH_VARARGS, "Add what the sides of cells do to the clusters that they cut."},
    {"merge", merge_sums, METH_VARARGS, "Add the first exact sums to the second; it serves as an MPI operation."},
    {"round", round_sums, METH_VARARGS, "Write exact sums as float64."},
    {"instructions", instructions, METH_VARARGS, "The build in use, after changing to the named one if it can run."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "mpitemp._sums", .m_methods = methods};

PyMODINIT_FUNC PyInit__sums(void) {
    find_builds();
    return PyModule_Create(&module);
}
