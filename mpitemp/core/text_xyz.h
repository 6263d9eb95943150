/* Find the frames in a range of an XYZ file, read their comment lines, and find rows by their line numbers. */
#ifndef MPITEMP_TEXT_XYZ_H
#define MPITEMP_TEXT_XYZ_H

#include "text_index.h"

enum { MARK_BYTES = 1 << 16, KEY_BYTES = 1024 };

/* Whether the line is one number and nothing else. It must end in a newline. */
INLINE bool is_count(const char *line, int64_t *count)
{
    if (!memcmp(line, "\xEF\xBB\xBF", 3)) line += 3;
    while (is_blank(*line)) line++;
    const char *first = line;
    for (*count = 0; is_digit(*line) && line - first < 15; line++) *count = 10 * *count + (*line - '0');
    if (line == first) return false;
    while (is_blank(*line)) line++;
    return *line == '\n';
}

/* The keys of a comment line, in lower case: they show who wrote it. */
typedef struct {
    char text[KEY_BYTES];
    int64_t size;
} Keys;

static const char *add_key(Keys *keys, Words key)
{
    if (keys->size + (key.end - key.at) + 1 >= KEY_BYTES) keys->size = 0; /* Far more than any writer's own. */
    char *start = keys->text + keys->size, *at = start;
    for (const char *c = key.at; c < key.end && at < keys->text + KEY_BYTES - 2; c++)
        *at++ = *c >= 'A' && *c <= 'Z' ? *c + 32 : (unsigned char)*c < ' ' ? '?' : *c;
    *at++ = ' ';
    *at = 0;
    keys->size = at - keys->text;
    return start;
}

INLINE bool separates(char c) { return is_space(c) || c == ',' || c == '[' || c == ']'; }

static bool next_item(Words *line, Words *item)
{
    while (line->at < line->end && separates(*line->at)) line->at++;
    item->at = line->at;
    while (line->at < line->end && !separates(*line->at) && *line->at != '=') line->at++;
    item->end = line->at;
    return item->at < line->end;
}

/* Fill a matrix of `count` numbers, `across` to a row of the box. NaN for those that are not there. */
static Problem take_reals(Words value, double *into, int count, int across)
{
    Words word;
    for (int i = 0; i < count; i++) {
        double *slot = into + i / across * 4 + i % across;
        bool there = next_item(&value, &word) && word.at < word.end;
        Problem problem = there ? parse_real(word.at, word.end, slot) : BAD_NUMBER;
        if (problem == FAILED) return FAILED;
        if (problem) *slot = NAN;
    }
    return FINE;
}

/* What follows "key=": a word, or whatever is in quotes or brackets. */
static Words take_value(Words *line)
{
    while (line->at < line->end && is_space(*line->at)) line->at++;
    char open = line->at < line->end ? *line->at : 0;
    char close = open == '"' || open == '\'' ? open : open == '{' ? '}' : open == '[' ? ']' : 0;
    Words value = {line->at + (close != 0), line->at + (close != 0)};
    if (!close) return next_word(line, &value), value;
    for (int depth = 1; value.end < line->end; value.end++) {
        if (*value.end == '\\' && value.end + 1 < line->end) value.end++;
        else if (*value.end == close && !--depth) break;
        else depth += *value.end == open;
    }
    line->at = value.end + (value.end < line->end);
    return value;
}

/* Extended XYZ's and CP2K's "key = value", and i-PI's "Key: values" and "quantity{unit}". */
static Problem parse_comment(Words line, Header *h, Keys *keys, Found *found, bool nested)
{
    Words item, word;
    while (next_item(&line, &item)) {
        while (line.at < line.end && is_space(*line.at)) line.at++;
        Words value = line;
        if (line.at < line.end && *line.at == '=') {
            line.at++;
            value = take_value(&line);
        } else if (item.end[-1] != ':') {
            if (item.end[-1] == '}') add_key(keys, item);
            continue;
        }
        const char *key = add_key(keys, item);
#define IS(name) (!strcmp(key, name " "))
        if (IS("properties") && next_word(&value, &word)) {
            TRY(found_text(found, word.at, word.end - word.at, &h->columns));
        } else if (IS("lattice") || IS("cell(abcabc):")) {
            h->tilt = IS("lattice") ? GENERAL : RESTRICTED;
            TRY(take_reals(value, h->box[0], h->tilt == GENERAL ? 9 : 6, 3));
        } else if (IS("origin")) {
            TRY(take_reals(value, &h->box[0][3], 3, 1));
        } else if (IS("pbc")) {
            for (int axis = 0; axis < 3 && next_item(&value, &word); axis++)
                if ((*word.at | 32) == 'f' || *word.at == '0') h->periodic &= ~(1 << axis);
        } else if (IS("timestep") || IS("i") || IS("step:") || (IS("step") && h->step < 0)) {
            double step;
            TRY(take_reals(value, &step, 1, 1));
            if (!whole_number(step, &h->step)) h->step = -1;
        } else if (IS("time") || IS("energy") || IS("temperature")) {
            TRY(take_reals(value, IS("time") ? &h->time : IS("energy") ? &h->energy : &h->temperature, 1, 1));
        } else if (IS("ipi_comment") && !nested) {
            TRY(parse_comment(value, h, keys, found, true));
        }
#undef IS
    }
    return FINE;
}

/* `comment` is where the line after the count starts. The header's `units` numbers its keys. */
static Problem found_frame(Window *w, Found *found, Header *h, int64_t comment)
{
    Keys keys;
    keys.size = 0;
    h->energy = h->temperature = h->box[0][3] = NAN;
    h->problem = window_line(w, h->offset, comment, comment + w->max_line, w->limit, &h->body);
    if (!h->problem)
        h->problem = parse_comment((Words){window_at(w, comment), window_at(w, h->body)}, h, &keys, found, false);
    if (!h->problem) h->problem = found_text(found, keys.text, keys.size, &h->units);
    return h->problem == FAILED ? FAILED : found_header(found, h);
}

/* Move `at` past the next newline, however far that is. */
static Problem pass_line(Window *w, int64_t *at)
{
    Problem problem;
    while ((problem = window_line(w, *at, *at, *at + PIECE, w->limit, at)) == LONG_LINE) {}
    return problem;
}

/* The lines that start in the range. Each that is only a count is taken for a frame's first, though it may be a
   comment. `marks` gains (lines before, offset) for the start of a line every so often. */
static Problem scan_xyz(Window *w, int64_t start, int64_t stop, Found *found, Tally *tally, PyObject *marks)
{
    int64_t at = start, next_mark = 0;
    if (start) {
        at--;
        TRY(pass_line(w, &at));
    }
    while (at < stop) {
        if (at >= next_mark) {
            PyObject *mark = Py_BuildValue("LL", (long long)tally->lines, (long long)at);
            bool kept = mark && PyList_Append(marks, mark) == 0;
            Py_XDECREF(mark);
            if (!kept) return FAILED;
            next_mark = at + MARK_BYTES;
        }
        if (window_hold(w, at, at + 1024, at + PIECE) == FAILED) return FAILED;
        const char *text = window_at(w, at);
        int64_t size = least(w->stop - at, MARK_BYTES), line = 0, lines = tally->lines, atoms = 0, counted = -1;
        for (int64_t block = 0; block < size; block += 64) {
            uint64_t newlines = classify_baseline(text + block).newline & low_bits(size - block);
            for (; newlines; newlines &= newlines - 1) {
                if (at + line >= stop) goto scanned;
                if (is_count(text + line, &atoms)) counted = line;
                line = block + __builtin_ctzll(newlines) + 1;
                lines++;
                if (counted >= 0) goto scanned;
            }
        }
    scanned:
        if (counted >= 0) {
            Header header = blank_header(at + counted);
            header.atoms = atoms;
            header.lines_before = lines - 1;
            TRY(found_frame(w, found, &header, at + line));
        }
        at += line;
        if (!line) {
            TRY(pass_line(w, &at));
            lines++;
        }
        tally->lines = lines;
        tally->after_newline = at;
    }
    return FINE;
}

/* Move `at` on by so many lines. */
static Problem skip_lines(Window *w, int64_t *at, int64_t lines)
{
    while (lines > 0) {
        TRY(window_hold(w, *at, *at + 1, *at + least(128 * least(lines, PIECE), MARK_BYTES)));
        const char *text = window_at(w, *at), *end = window_at(w, w->stop), *next = text;
        while (lines > 0 && (next = memchr(next, '\n', (size_t)(end - next)))) next++, lines--;
        *at += (next ? next : end) - text;
    }
    return FINE;
}

#endif
