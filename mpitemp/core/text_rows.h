/* The rows of a text dump to numbers. A first pass lists where every word ends; only the words wanted are converted. */
#ifndef MPITEMP_TEXT_ROWS_H
#define MPITEMP_TEXT_ROWS_H

#include "text_index.h"

typedef struct {
    int32_t *ends;        /* -1, then just past each word */
    int32_t *words_until; /* for each line, the words up to its end */
    int64_t capacity;     /* in bytes of text */
} WordLists;

static Problem reserve_lists(WordLists *lists, int64_t size)
{
    if (size <= lists->capacity) return FINE;
    free(lists->ends);
    lists->capacity = most(size, 2 * BLOCK);
    int64_t words = lists->capacity / 2 + 64;
    lists->ends = malloc((size_t)(words + lists->capacity + 64) * sizeof(int32_t));
    if (!lists->ends) return lists->capacity = 0, PyErr_NoMemory(), FAILED;
    lists->words_until = lists->ends + words;
    return FINE;
}

/* The lowest set bit's place; anything at all if there is none. */
INLINE int32_t lowest_bit(uint64_t bits) { return __builtin_ctzll(bits | UINT64_C(1) << 63); }

/* Returns the number of lines. Lists are written a few entries too far, which is quicker than a branch for each. */
INLINE int64_t list_words(Classify classify, const char *text, int64_t size, const WordLists *lists)
{
    int32_t *const ends = lists->ends + 1, *const words_until = lists->words_until;
    int32_t words = 0, lines = 0;
    uint64_t in_word = 0;
    ends[-1] = -1;
    for (int32_t at = 0; at < size; at += 64) {
        Masks masks = classify(text + at);
        uint64_t valid = low_bits(size - at), newline = masks.newline & valid;
        uint64_t stops = (~masks.space << 1 | in_word) & masks.space & valid;
        in_word = ~masks.space >> 63;

        int32_t *line = words_until + lines;
        lines += __builtin_popcountll(newline);
        do {
            for (int i = 0; i < 2; i++, newline &= newline - 1)
                *line++ = words + __builtin_popcountll(stops & (newline ^ (newline - 1)));
        } while (newline);

        int32_t *end = ends + words;
        words += __builtin_popcountll(stops);
        for (int i = 0; i < 5; i++, stops &= stops - 1) *end++ = at + lowest_bit(stops);
        while (stops)
            for (int i = 0; i < 6; i++, stops &= stops - 1) *end++ = at + lowest_bit(stops);
    }
    return lines;
}

INLINE const char *word_start(const char *text, const int32_t *end)
{
    const char *start = text + end[-1] + 1;
    while ((unsigned char)*start <= ' ' && is_space(*start)) start++;
    return start;
}

typedef bool (*FourReals)(const char *text, const int32_t *end, int64_t width, Slot *slot, int64_t stride);

/* Parse the whole lines at `text`, which is `offset` in the file, into the table's rows from `first_row`.
   `four` is a quicker way for most reals, if there is one. */
INLINE Problem parse_lines(Classify classify, FourReals four, const char *text, int64_t size, int64_t offset,
                           const WordLists *lists, const Table *table, int64_t first_row, Share *share)
{
    int64_t lines = list_words(classify, text, size, lists), rows = 0, width = table->width;
    const int32_t *ends = lists->ends + 1;
    Problem verdict = FINE;
    for (int64_t line = 0; line < lines && !verdict; line++) {
        int64_t words = lists->words_until[line] - rows * width;
        if (LIKELY(words == width && share->rows + rows < table->capacity)) {
            rows++;
        } else if (words) {
            verdict = words == width ? EXTRA_ROWS : WRONG_WIDTH;
            share->offset = offset + (word_start(text, ends + rows * width) - text);
            share->detail = words;
        }
    }
    for (const Target *target = table->targets; target < table->targets + table->count; target++) {
        const int64_t stride = target->stride;
        const int32_t *end = ends + target->column;
        Slot *slot = table->slots + target->first + (first_row + share->rows) * stride;
        Problem problem = FINE;
        int64_t row = 0;
#define CONVERT(until, call)                                                                                           \
    for (int64_t stop = (until); row < stop; row++, end += width, slot += stride) {                                    \
        const char *word = word_start(text, end);                                                                      \
        if (!LIKELY((problem = (call)) == FINE)) break;                                                                \
    }
        switch (target->kind) {
        case REAL:
            /* The first row goes singly, since `four` looks for a space before each word. */
            for (int64_t singly = four ? 1 : rows; row < rows && !problem; singly = 4) {
                CONVERT(least(row + singly, rows), parse_real(word, text + *end, &slot->real));
                while (four && !problem && row + 4 <= rows && four(text, end, width, slot, stride))
                    row += 4, end += 4 * width, slot += 4 * stride;
            }
            break;
        case INTEGER: CONVERT(rows, parse_integer(word, text + *end, &slot->integer)); break;
        case TYPE: CONVERT(rows, parse_type(word, text + *end, &slot->integer)); break;
        default: CONVERT(rows, (slot->integer = offset + (word - text), FINE));
        }
#undef CONVERT
        if (problem == FAILED) return FAILED;
        if (problem) { /* The other columns need only be read to here: the first bad line is the one to name. */
            verdict = problem;
            rows = row;
            share->offset = offset + (word_start(text, end) - text);
            share->detail = target->column;
        }
    }
    share->rows += rows;
    return verdict;
}

typedef Problem (*ParseLines)(const char *, int64_t, int64_t, const WordLists *, const Table *, int64_t, Share *);

/* What lies between a body's last newline and the next header can only be a joined file's byte-order mark. */
static bool is_harmless(Words rest)
{
    take_words(&rest, "\xEF\xBB\xBF");
    return no_words(rest);
}

/* A share is the lines that start in it. CUT_SHORT means that the file has shrunk. Reads may go on to `ahead`. */
static Problem read_text_share(Window *w, ParseLines parse, WordLists *lists, const Table *table, int64_t first_row,
                               Share *share, int64_t ahead)
{
    int64_t at = share->start, after;
    if (at > share->body && at < share->stop) {
        for (at--; at < share->stop; at = after) {
            TRY(window_hold(w, at, at + 1, least(at + PIECE, ahead)));
            Problem problem = window_line(w, at, at, w->stop, share->stop, &after);
            if (problem == FAILED) return FAILED;
            if (problem == FINE) break;
        }
        at = after;
    }
    while (at < share->stop) {
        int64_t goal = least(at + BLOCK, share->stop), last_line = goal - 1;
        TRY(window_hold(w, at, goal, least(at + PIECE, ahead)));
        while (last_line > at && *window_at(w, last_line - 1) != '\n') last_line--;
        Problem ending = window_line(w, at, goal - 1, last_line + w->max_line, share->end, &after);
        if (ending == FAILED || (ending == CUT_SHORT && after < share->end)) return ending;
        int64_t size = (ending ? last_line : after) - at;
        TRY(reserve_lists(lists, size + 1));
        TRY(parse(window_at(w, at), size, at, lists, table, first_row, share));
        share->offset = last_line;
        if (ending == LONG_LINE) return LONG_LINE;
        if (ending && !is_harmless((Words){window_at(w, last_line), window_at(w, after)})) return EXTRA_ROWS;
        at = after;
    }
    return FINE;
}

#endif
