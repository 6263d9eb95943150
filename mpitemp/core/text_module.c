/* mpitemp._text: the compiled half of the readers of dumps and XYZ files. _text.pyi describes the calls. */
#define PY_SSIZE_T_CLEAN
#include "text_avx512.h"
#include "text_binary.h"
#include "text_rows.h"
#include "text_xyz.h"

#define KERNEL(name, attributes, four)                                                                                 \
    attributes static int64_t count_##name(const char *text, int64_t size, int64_t skip, int64_t offset, Tally *tally) \
    {                                                                                                                  \
        return count_lines(classify_##name, text, size, skip, offset, tally);                                          \
    }                                                                                                                  \
    attributes static Problem parse_##name(const char *text, int64_t size, int64_t offset, const WordLists *lists,     \
                                           const Table *table, int64_t first_row, Share *share)                        \
    {                                                                                                                  \
        return parse_lines(classify_##name, four, text, size, offset, lists, table, first_row, share);                 \
    }

KERNEL(baseline, __attribute__((noinline)), NULL)
#ifdef TEXT_X86
KERNEL(avx2, AVX2, NULL)
KERNEL(avx512, AVX512, four_reals)
#endif

typedef struct {
    const char *name;
    CountLines count;
    ParseLines parse;
} Kernel;

static Kernel kernel;

/* The best that the processor has, of the first `most` + 1. */
static void choose_kernel(int most)
{
    kernel = (Kernel){"baseline", count_baseline, parse_baseline};
#ifdef TEXT_X86
#define HAS __builtin_cpu_supports
    if (most < 1 || !HAS("avx2") || !HAS("bmi") || !HAS("bmi2")) return;
    kernel = (Kernel){"avx2", count_avx2, parse_avx2};
    if (most < 2 || !HAS("avx512bw") || !HAS("avx512dq") || !HAS("avx512vl")) return;
    kernel = (Kernel){"avx512", count_avx512, parse_avx512};
#undef HAS
#endif
}

static PyObject *use_kernel(PyObject *module, PyObject *args)
{
    int most;
    if (!PyArg_ParseTuple(args, "i", &most)) return NULL;
    choose_kernel(most);
    return PyUnicode_FromString(kernel.name);
}

/* An argument converter: (descriptor or read_at, limit, max_line) to a Window. */
static int as_window(PyObject *object, void *result)
{
    PyObject *source;
    long long limit, max_line;
    if (!PyArg_ParseTuple(object, "OLL", &source, &limit, &max_line)) return 0;
    if (limit < 0 || limit > INT64_MAX / 2 || max_line < BLOCK || max_line > 1 << 28)
        return PyErr_SetString(PyExc_ValueError, "limit out of range"), 0;
    Window *w = result;
    *w = (Window){.limit = limit, .max_line = max_line};
    if (PyCallable_Check(source)) return w->read_at = source, 1;
    return (w->descriptor = PyObject_AsFileDescriptor(source)) >= 0;
}

/* (headers, texts), and the end of the scan's memory. */
static PyObject *finish_scan(Window *w, Found *found, Problem problem)
{
    PyObject *result = NULL;
    if (problem != FAILED) {
        const char *headers = found->count ? (const char *)found->headers : "";
        Py_ssize_t size = (Py_ssize_t)found->count * (Py_ssize_t)sizeof(Header);
        result = Py_BuildValue("y#N", headers, size, PyDict_Keys(found->texts));
    }
    Py_XDECREF(found->texts);
    free(found->headers);
    free(w->memory);
    return result;
}

static PyObject *py_scan_text(PyObject *module, PyObject *args)
{
    Window w;
    long long start, stop;
    if (!PyArg_ParseTuple(args, "O&LL", as_window, &w, &start, &stop)) return NULL;
    if (start < 0 || start > w.limit) return PyErr_Format(PyExc_ValueError, "start out of range");
    Found found = {.texts = PyDict_New()};
    Tally tally = {0};
    int64_t reached = start;
    Problem problem = found.texts ? scan_text(&w, kernel.count, start, stop, &found, &tally, &reached) : FAILED;
    PyObject *headers = finish_scan(&w, &found, problem);
    if (!headers) return NULL;
    return Py_BuildValue("N(LLLNL)", headers, (long long)tally.lines, (long long)tally.rows,
                         (long long)tally.after_newline, PyBool_FromLong(tally.in_row), (long long)reached);
}

static PyObject *py_scan_xyz(PyObject *module, PyObject *args)
{
    Window w;
    long long start, stop;
    PyObject *marks;
    if (!PyArg_ParseTuple(args, "O&LLO!", as_window, &w, &start, &stop, &PyList_Type, &marks)) return NULL;
    if (start < 0 || start > w.limit) return PyErr_Format(PyExc_ValueError, "start out of range");
    Found found = {.texts = PyDict_New()};
    Tally tally = {0};
    PyObject *headers = finish_scan(&w, &found, found.texts ? scan_xyz(&w, start, stop, &found, &tally, marks) : FAILED);
    return headers ? Py_BuildValue("NLL", headers, (long long)tally.lines, (long long)tally.after_newline) : NULL;
}

static PyObject *py_skip_lines(PyObject *module, PyObject *args)
{
    Window w;
    Py_buffer offsets, counts;
    if (!PyArg_ParseTuple(args, "O&w*y*", as_window, &w, &offsets, &counts)) return NULL;
    int64_t *at = offsets.buf;
    const int64_t *lines = counts.buf;
    Problem problem = FINE;
    for (int64_t i = 0; i < least(offsets.len, counts.len) / 8 && !problem; i++)
        problem = at[i] < 0 || at[i] > w.limit ? CUT_SHORT : skip_lines(&w, at + i, lines[i]);
    free(w.memory);
    PyBuffer_Release(&offsets);
    PyBuffer_Release(&counts);
    return problem == FAILED ? NULL : PyBool_FromLong(problem == FINE);
}

static PyObject *py_scan_binary(PyObject *module, PyObject *args)
{
    Window w;
    Dialect dialect;
    long long start;
    if (!PyArg_ParseTuple(args, "O&(ipp)L", as_window, &w, &dialect.count_bytes, &dialect.swapped, &dialect.has_magic,
                          &start))
        return NULL;
    if (start < 0 || start > w.limit || (dialect.count_bytes != 4 && dialect.count_bytes != 8))
        return PyErr_Format(PyExc_ValueError, "start or dialect out of range");
    Found found = {.texts = PyDict_New()};
    return finish_scan(&w, &found, found.texts ? scan_binary(&w, dialect, start, &found) : FAILED);
}

/* Whether every target stays inside the slots, and every share inside the file. */
static bool in_bounds(const Window *w, const Table *table, int64_t slots, const Share *shares, int64_t count)
{
    int64_t rows;
    if (table->width < 1 || table->width > w->max_line || table->capacity < 0) return false;
    if (__builtin_mul_overflow(count, table->capacity, &rows)) return false;
    for (const Target *t = table->targets; t < table->targets + table->count; t++) {
        if (t->column < 0 || t->column >= table->width || t->first < 0 || t->stride < 1) return false;
        if (rows && (t->first >= slots || rows - 1 > (slots - 1 - t->first) / t->stride)) return false;
    }
    for (const Share *s = shares; s < shares + count; s++) {
        if (s->body < 0 || s->end < s->body || s->end > w->limit || s->start < 0 || s->stop < s->start) return false;
        if (s->chunks ? s->stop > s->atoms || s->atoms > (s->end - s->body) / (8 * table->width)
                      : s->start < s->body || s->stop > s->end)
            return false;
    }
    return true;
}

/* The end of what a share needs, as far as is known before reading it. */
static int64_t known_end(const Share *s)
{
    if (!s->chunks) return least(s->stop + 128, s->end);
    return s->stop == s->atoms ? s->end : 0;
}

/* Shares with only a header between them are read as one run. */
static bool adjoins(const Share *s, const Share *next)
{
    int64_t gap = next->body - s->end;
    return known_end(s) == s->end && gap >= 0 && gap < 4096 && next->start == (next->chunks ? 0 : next->body);
}

static Problem read_shares(Window *w, bool swapped, const Table *table, Share *shares, int64_t count)
{
    WordLists lists = {0};
    Problem problem = FINE;
    for (int64_t i = 0, last = 0; i < count && problem != FAILED; i++) {
        for (last = most(last, i); last + 1 < count && adjoins(shares + last, shares + last + 1);) last++;
        Share *share = shares + i;
        int64_t ahead = most(known_end(share), known_end(shares + last)), first_row = i * table->capacity;
        share->rows = 0;
        problem = share->chunks ? read_binary_share(w, swapped, table, first_row, share, ahead)
                                : read_text_share(w, kernel.parse, &lists, table, first_row, share, ahead);
        share->problem = problem;
    }
    free(lists.ends);
    return problem;
}

static PyObject *py_read_rows(PyObject *module, PyObject *args)
{
    Window w;
    int swapped;
    long long width, capacity;
    Py_buffer shares, targets, slots;
    if (!PyArg_ParseTuple(args, "O&pw*y*LLw*", as_window, &w, &swapped, &shares, &targets, &width, &capacity, &slots))
        return NULL;
    Table table = {targets.buf, targets.len / (Py_ssize_t)sizeof(Target), width, capacity, slots.buf};
    int64_t count = shares.len / (Py_ssize_t)sizeof(Share);
    Problem problem = FAILED;
    if (in_bounds(&w, &table, slots.len / (Py_ssize_t)sizeof(Slot), shares.buf, count))
        problem = read_shares(&w, swapped, &table, shares.buf, count);
    else
        PyErr_SetString(PyExc_ValueError, "a target or a share is out of bounds");
    free(w.memory);
    PyBuffer_Release(&shares);
    PyBuffer_Release(&targets);
    PyBuffer_Release(&slots);
    return problem == FAILED ? NULL : PyLong_FromLongLong(w.bytes_read);
}

static PyMethodDef methods[] = {
    {"scan_text", py_scan_text, METH_VARARGS, NULL},
    {"scan_xyz", py_scan_xyz, METH_VARARGS, NULL},
    {"skip_lines", py_skip_lines, METH_VARARGS, NULL},
    {"scan_binary", py_scan_binary, METH_VARARGS, NULL},
    {"read_rows", py_read_rows, METH_VARARGS, NULL},
    {"use_kernel", use_kernel, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "mpitemp._text", .m_methods = methods};

PyMODINIT_FUNC PyInit__text(void)
{
    tabulate_powers();
    choose_kernel(2);
    return PyModule_Create(&definition);
}
