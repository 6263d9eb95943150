/* Find the frames' headers in a range of a text dump, and count the lines and rows between them. */
#ifndef MPITEMP_TEXT_INDEX_H
#define MPITEMP_TEXT_INDEX_H

#include "text_number.h"

typedef struct {
    int64_t lines, rows;
    int64_t after_newline; /* just past the last one */
    bool in_row;           /* something other than blanks has come since */
} Tally;

/* Count up to the first byte, from `skip` on, that may start "ITEM:". Returns its place, or `size`. */
INLINE int64_t count_lines(Classify classify, const char *text, int64_t size, int64_t skip, int64_t offset, Tally *out)
{
    Tally tally = *out;
    for (int64_t at = 0; at < size; at += 64) {
        Masks masks = classify(text + at);
        for (uint64_t bits = masks.capital_i; bits; bits &= bits - 1) {
            int64_t place = at + __builtin_ctzll(bits);
            if (place >= skip && place < size && (size - place < 5 || !memcmp(text + place, "ITEM:", 5))) size = place;
        }
        uint64_t valid = low_bits(size - at), newline = masks.newline & valid, sum;
        /* Adding any bit to a run of ones carries into the zero that ends the run: here, into the line's newline. */
        bool carried = __builtin_add_overflow(~newline, ~masks.space & valid, &sum);
        carried |= __builtin_add_overflow(sum, (uint64_t)tally.in_row, &sum);
        tally.in_row = carried;
        tally.lines += __builtin_popcountll(newline);
        tally.rows += __builtin_popcountll(sum & newline);
    }
    if (tally.lines > out->lines) {
        int64_t last = size;
        while (text[last - 1] != '\n') last--;
        tally.after_newline = offset + last;
    }
    *out = tally;
    return size;
}

typedef int64_t (*CountLines)(const char *, int64_t, int64_t, int64_t, Tally *);

typedef struct {
    const char *at, *end;
} Words;

static bool next_word(Words *line, Words *word)
{
    while (line->at < line->end && is_space(*line->at)) line->at++;
    word->at = line->at;
    while (line->at < line->end && !is_space(*line->at)) line->at++;
    word->end = line->at;
    return word->at < word->end;
}

static bool no_words(Words line)
{
    Words word;
    return !next_word(&line, &word);
}

/* If the line starts with these words, move past them. */
static bool take_words(Words *line, const char *phrase)
{
    Words rest = *line, wanted = {phrase, phrase + strlen(phrase)}, a, b;
    while (next_word(&wanted, &a))
        if (!next_word(&rest, &b) || a.end - a.at != b.end - b.at || memcmp(a.at, b.at, (size_t)(a.end - a.at)))
            return false;
    *line = rest;
    return true;
}

typedef struct {
    Window *window;
    Header header; /* until it is whole, `body` and the own_ counts reach to the start of `line` */
    Words line;
    int64_t after;
} HeaderParser;

static void accept_line(HeaderParser *p)
{
    p->header.body = p->after;
    p->header.own_lines++;
}

/* Accept the current line, if there is one, and go to the next that is not blank. */
static Problem next_line(HeaderParser *p)
{
    Window *w = p->window;
    Header *h = &p->header;
    if (p->after > h->body) accept_line(p), h->own_rows++;
    for (;; accept_line(p)) {
        int64_t give_up = least(h->body + w->max_line, h->offset + 2 * w->max_line);
        Problem problem = window_line(w, h->offset, h->body, give_up, w->limit, &p->after);
        if (problem) return problem;
        p->line = (Words){window_at(w, h->body), window_at(w, p->after)};
        if (!no_words(p->line)) return FINE;
    }
}

static Problem header_problem(Problem problem) { return problem == FINE || problem == FAILED ? problem : BAD_HEADER; }

static Problem reals_line(HeaderParser *p, double *values, int count)
{
    Problem problem = next_line(p);
    Words word;
    for (int i = 0; i < count && !problem; i++) {
        problem = next_word(&p->line, &word) ? header_problem(any_real(word.at, word.end, values + i)) : BAD_HEADER;
        if (!problem && !isfinite(values[i])) problem = BAD_HEADER;
    }
    return problem ? problem : no_words(p->line) ? FINE : BAD_HEADER;
}

static Problem word_line(HeaderParser *p, Words *word)
{
    Problem problem = next_line(p);
    return problem ? problem : next_word(&p->line, word) && no_words(p->line) ? FINE : BAD_HEADER;
}

static Problem count_line(HeaderParser *p, int64_t *value)
{
    Words word;
    Problem problem = word_line(p, &word);
    if (!problem) problem = header_problem(parse_integer(word.at, word.end, value));
    return problem ? problem : *value >= 0 ? FINE : BAD_HEADER;
}

static bool is_item(Words line, const char *item) { return take_words(&line, item) && no_words(line); }

static Problem parse_box(HeaderParser *p)
{
    Header *h = &p->header;
    if (!take_words(&p->line, "ITEM: BOX BOUNDS")) return BAD_HEADER;
    h->tilt = take_words(&p->line, "xy xz yz") ? RESTRICTED : take_words(&p->line, "abc origin") ? GENERAL : ORTHOGONAL;
    Words word;
    for (int axis = 0; next_word(&p->line, &word); axis++) {
        if (axis == 3 || word.end - word.at > 2) return BAD_HEADER;
        if (*word.at != 'p') h->periodic ^= 1 << axis;
    }
    Problem problem = FINE;
    for (int axis = 0; axis < 3 && !problem; axis++) problem = reals_line(p, h->box[axis], 2 + (int)h->tilt);
    return problem;
}

/* The items must come in LAMMPS's order. A scan that starts inside a header then ends it where the whole one ends. */
static Problem parse_header(HeaderParser *p, Found *found)
{
    Header *h = &p->header;
    TRY(next_line(p));
    if (is_item(p->line, "ITEM: UNITS")) {
        Words word;
        TRY(word_line(p, &word));
        TRY(found_text(found, word.at, word.end - word.at, &h->units));
        TRY(next_line(p));
    }
    if (is_item(p->line, "ITEM: TIME")) {
        TRY(reals_line(p, &h->time, 1));
        TRY(next_line(p));
    }
    if (!is_item(p->line, "ITEM: TIMESTEP")) return BAD_HEADER;
    TRY(count_line(p, &h->step));
    TRY(next_line(p));
    if (is_item(p->line, "ITEM: NUMBER OF ENTRIES")) return NOT_ATOMS;
    if (!is_item(p->line, "ITEM: NUMBER OF ATOMS")) return BAD_HEADER;
    TRY(count_line(p, &h->atoms));
    TRY(next_line(p));
    TRY(parse_box(p));
    TRY(next_line(p));
    if (!take_words(&p->line, "ITEM: ATOMS")) return BAD_HEADER;
    TRY(found_text(found, p->line.at, p->line.end - p->line.at, &h->columns));
    accept_line(p);
    h->own_rows++;
    return FINE;
}

/* Whether the line that runs through `offset` holds anything before it. */
static Problem starts_in_row(Window *w, int64_t offset, bool *in_row)
{
    for (*in_row = false; offset > 0; offset--) {
        if (!w->memory || offset <= w->start) TRY(window_hold(w, most(offset - 256, 0), offset, offset));
        char before = *window_at(w, offset - 1);
        if (!is_blank(before)) return *in_row = before != '\n', FINE;
    }
    return FINE;
}

/* A header belongs to the range that holds its first byte. It need not start a line: a run that is appended to a
   crashed one carries on wherever that one stopped. `reached` is `stop` unless the file ends before it. */
static Problem scan_text(Window *w, CountLines count, int64_t start, int64_t stop, Found *found, Tally *tally,
                         int64_t *reached)
{
    *reached = start;
    TRY(starts_in_row(w, start, &tally->in_row));
    int64_t at = start, next_header = start;
    while ((*reached = at) < stop) {
        TRY(window_hold(w, at, at + 1, least(at + PIECE, stop)));
        int64_t size = least(w->stop, stop) - at, counted = count(window_at(w, at), size, next_header - at, at, tally);
        at += counted;
        if (counted == size) continue;
        HeaderParser parser = {.window = w, .header = blank_header(at), .after = at};
        Header *h = &parser.header;
        if ((h->problem = parse_header(&parser, found)) == FAILED) return FAILED;
        h->lines_before = tally->lines;
        h->rows_before = tally->rows;
        if (h->own_rows) TRY(found_header(found, h));
        next_header = most(h->body, at + 1);
    }
    return FINE;
}

#endif
