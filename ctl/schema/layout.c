#include "ctl/schema/layout.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"

enum {
    TAB_COLUMNS = 8,
    SEQUENCE_DIGITS = 8,
    SEQUENCE_DIGITS_MIN = 5,
    LABEL_DIGITS_MIN = 3,
    RECORD_COLUMNS_MIN = 72,
    RECORD_COLUMNS_USUAL = 80,
    RECORD_COLUMNS_MAX = 256,
    SAMPLE_BYTES = 64 * 1024 /* how much of a text is searched for its record length */
};

#define DIGITS "0123456789"

/* A way to cut a text into records. */
struct records {
    size_t columns; /* of each record; 0 for a text that has none */
    bool is_utf8;   /* a column is a character, and not a byte */
};

/* Returns the offset after `columns` columns, or the text's size if it has fewer. */
static size_t layout_skip_columns(struct bytes text, size_t columns, bool is_utf8)
{
    if (!is_utf8) {
        return MIN(columns, text.size);
    }
    size_t at = 0;
    for (; columns > 0 && at < text.size; columns--) {
        size_t size = text_measure_utf8(bytes_skip(text, at));
        at += MAX(size, 1);
    }
    return at;
}

/* Returns true if the last eight bytes of `text` are all among `characters`. */
static bool layout_ends_with(struct bytes text, const char *characters)
{
    if (text.size < SEQUENCE_DIGITS) {
        return false;
    }
    for (size_t i = text.size - SEQUENCE_DIGITS; i < text.size; i++) {
        if (!strchr(characters, text.data[i])) {
            return false;
        }
    }
    return true;
}

/* Returns true if the record ends with a sequence number. */
static bool layout_is_numbered(struct bytes record)
{
    return layout_ends_with(record, DIGITS);
}

/* Returns true if the record ends with a sequence number, or with a label such as YARD0120. */
static bool layout_is_labelled(struct bytes record)
{
    if (!layout_ends_with(record, DIGITS "ABCDEFGHIJKLMNOPQRSTUVWXYZ")) {
        return false;
    }
    for (size_t i = record.size - LABEL_DIGITS_MIN; i < record.size; i++) {
        if (!text_is_digit((char)record.data[i])) {
            return false;
        }
    }
    return true;
}

static struct bytes layout_trim_end(struct bytes line)
{
    while (line.size > 0 && strchr(" \t", line.data[line.size - 1])) {
        line.size--;
    }
    return line;
}

/*
 * Rates a record length by how many records end with padding or a sequence number, and go on from
 * their first columns. A wrong length often ends in padding too, but its text begins anywhere.
 * Returns 0 if fewer than half look right or, if `is_strict`, any one does not.
 */
static double layout_rate_records(struct bytes text, struct records records, bool is_strict)
{
    size_t count = 0;
    size_t ended = 0;
    size_t points = 0;
    for (; text.size >= records.columns; count++) {
        struct bytes record =
            bytes_make(text.data, layout_skip_columns(text, records.columns, records.is_utf8));
        text = bytes_skip(text, record.size);
        size_t indent = 0;
        while (indent < record.size && record.data[indent] == ' ') {
            indent++;
        }
        bool is_padded = layout_ends_with(record, " ");
        ended += is_padded || layout_is_labelled(record);
        points += 4 * (size_t)layout_is_labelled(record) + is_padded;
        points += indent < records.columns / 3 || indent == record.size;
    }
    if (count < 2 || 2 * ended < count || (is_strict && ended < count)) {
        return 0;
    }
    return (double)points / (double)count;
}

/*
 * Finds the records of a text without line ends. An editor may have trimmed the last one, or a tape
 * filled up its block, but then only the two usual lengths are tried.
 */
static struct records layout_find_records(struct bytes text, bool is_utf8)
{
    size_t sizes[] = {text.size, 0}; /* in bytes, and in characters */
    for (size_t i = 0; is_utf8 && i < text.size; i++) {
        sizes[1] += (text.data[i] & 0xc0) != 0x80;
    }
    struct bytes sample = bytes_make(text.data, MIN(text.size, SAMPLE_BYTES));
    struct records best = {0};
    double best_rating = 0;
    for (size_t columns = RECORD_COLUMNS_MIN; columns <= RECORD_COLUMNS_MAX; columns++) {
        for (int unit = 0; unit <= is_utf8; unit++) {
            struct records records = {columns, unit == 1};
            double rating =
                sizes[unit] % columns == 0 ? layout_rate_records(sample, records, false) : 0;
            /* Every second end of a record also ends a record of twice the length. */
            bool is_multiple = best.columns != 0 && columns % best.columns == 0;
            if (rating > best_rating && (!is_multiple || columns == best.columns)) {
                best = records;
                best_rating = rating;
            }
        }
    }
    static const size_t usual[] = {RECORD_COLUMNS_USUAL, RECORD_COLUMNS_MIN};
    for (size_t i = 0; i < COUNT_OF(usual); i++) {
        for (int unit = 0; unit <= is_utf8; unit++) {
            struct records records = {usual[i], unit == 1};
            double rating = layout_rate_records(layout_trim_end(sample), records, true);
            /* In a short text, a length that is a little off may look just as good. */
            bool wins_tie = best.columns != usual[0] && best.columns != usual[1] && rating > 0;
            bool is_better = rating > best_rating || (wins_tie && rating >= best_rating);
            if (sizes[unit] % usual[i] != 0 && is_better) {
                best = records;
                best_rating = rating;
            }
        }
    }
    return best;
}

/* Returns a copy of the text, with a line end after each fixed record if it has such. */
static char *layout_split_records(const char *text)
{
    struct bytes rest = bytes_make(text, strcspn(text, "\n"));
    struct records records = {0};
    if (text[rest.size + strspn(text + rest.size, "\n")] == '\0') {
        records = layout_find_records(rest, text_is_utf8(rest));
    }
    if (records.columns == 0) {
        return memory_duplicate(text, strlen(text) + 1);
    }
    struct buffer lines = {0};
    while (rest.size > 0) {
        size_t size = layout_skip_columns(rest, records.columns, records.is_utf8);
        buffer_append(&lines, bytes_make(rest.data, size));
        buffer_print(&lines, "\n");
        rest = bytes_skip(rest, size);
    }
    char *copy = memory_format_text("%s", buffer_get_text(&lines));
    buffer_free(&lines);
    return copy;
}

/* Returns the bytes of a line number such as 000120 or 12.5, with the blanks before it, or 0. */
static size_t layout_measure_number(const char *line)
{
    size_t start = strspn(line, " ");
    if (!text_is_digit(line[start])) {
        return 0;
    }
    return start + strspn(line + start, DIGITS ".");
}

/* Finds line numbers. No schema without them has a number on its line with BEGIN or END. */
static void layout_find_numbers(const char *text, struct layout *layout)
{
    size_t count = 0;
    size_t trailing_count = 0;
    double previous = -1;
    layout->has_leading_numbers = true;
    layout->gap = SIZE_MAX;
    while (*text != '\0') {
        size_t length = strcspn(text, "\n");
        struct bytes line = layout_trim_end(bytes_make(text, length));
        if (line.size > 0) {
            count++;
            trailing_count += layout_is_numbered(line);
            size_t size = layout_measure_number(text);
            char digits[32] = "";
            memcpy(digits, text, MIN(size, sizeof digits - 1));
            double number = strtod(digits, NULL);
            layout->has_leading_numbers &= size > 0 && number > previous;
            previous = number;
            if (size < line.size) {
                layout->gap = MIN(layout->gap, strspn(text + size, " \t"));
            }
        }
        text += length + (text[length] == '\n');
    }
    layout->has_trailing_numbers = 2 * trailing_count > count;
}

char *layout_read(const char *text, struct layout *layout)
{
    char *lines = layout_split_records(text);
    layout_find_numbers(lines, layout);
    return lines;
}

char *layout_remove_numbers(const struct layout *layout, const char *line)
{
    if (layout->has_leading_numbers) {
        line += layout_measure_number(line);
        line += MIN(layout->gap, strspn(line, " \t"));
    }
    size_t size = strlen(line);
    struct bytes trimmed = layout_trim_end(bytes_make(line, size));
    if (layout->has_trailing_numbers && layout_is_numbered(trimmed)) {
        /* In a shorter line, the digits may be a capacity whose semicolon is on the next line. */
        size_t start = trimmed.size - SEQUENCE_DIGITS;
        if (start >= RECORD_COLUMNS_MIN - 1 || strchr(line, '\t')) {
            size = start;
        }
    }
    char *copy = memory_duplicate(line, size + 1);
    copy[size] = '\0';
    return copy;
}

/* Returns true if the rest of a line is a number of `least` to `most` digits. */
static bool layout_is_number(const char *rest, size_t least, size_t most)
{
    size_t digits = strspn(rest, DIGITS);
    return digits >= least && digits <= most && rest[digits + strspn(rest + digits, " ")] == '\0';
}

size_t layout_find_margin(const char *line, uint32_t width)
{
    struct bytes whole = bytes_make(line, strlen(line));
    if (width == 0) {
        return whole.size;
    }
    if (whole.size > width && layout_is_number(line + width, SEQUENCE_DIGITS, SEQUENCE_DIGITS)) {
        return width;
    }
    bool is_utf8 = text_is_utf8(whole);
    size_t column = 0;
    size_t at = 0;
    for (size_t characters = 0; at < whole.size && characters < width; characters++) {
        if (column == width && layout_is_number(line + at, SEQUENCE_DIGITS_MIN, SIZE_MAX)) {
            break;
        }
        column += line[at] == '\t' ? TAB_COLUMNS - column % TAB_COLUMNS : 1;
        at += layout_skip_columns(bytes_skip(whole, at), 1, is_utf8);
    }
    return at;
}
