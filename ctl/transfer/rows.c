#include "ctl/transfer/rows.h"

#include <errno.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"

enum {
    READ_BYTES = 65536,
    DOS_END_MARK = 0x1a
};

static const uint8_t byte_order_mark[] = {0xef, 0xbb, 0xbf};

void rows_open(struct rows *rows, FILE *file, const struct notation *notation)
{
    *rows = (struct rows){.file = file, .notation = *notation, .next_line = 1};
}

void rows_open_at_start(struct rows *rows, FILE *file, const struct notation *notation)
{
    CHECK(fseeko(file, 0, SEEK_SET) == 0);
    rows_open(rows, file, notation);
}

void rows_close(struct rows *rows)
{
    if (rows->is_wide) {
        iconv_close(rows->converter);
    }
    buffer_free(&rows->header);
    buffer_free(&rows->raw);
    buffer_free(&rows->data);
    free(rows->fields);
    *rows = (struct rows){0};
}

/*
 * Converts wide text from `raw` to `data`. An incomplete character at the end stays for the next
 * read.
 */
static bool rows_convert(struct rows *rows, struct error *error)
{
    char *from = (char *)rows->raw.data;
    size_t from_left = rows->raw.size;
    size_t capacity = 2 * from_left;
    char *to = (char *)buffer_reserve(&rows->data, capacity);
    size_t to_left = capacity;
    bool ok = iconv(rows->converter, &from, &from_left, &to, &to_left) != (size_t)-1 ||
              (errno == EINVAL && !rows->has_ended);
    rows->data.size += capacity - to_left;
    buffer_drop_front(&rows->raw, rows->raw.size - from_left);
    if (!ok) {
        return error_set(error,
                         "the file starts as UTF-16 or UTF-32, but is not valid in that encoding");
    }
    return true;
}

/* Refuses a file whose first bytes show that it is not text. */
static bool rows_check_signature(struct bytes start, struct error *error)
{
    static const struct {
        const char *signature;
        const char *explanation;
    } kinds[] = {
        {"PK\3\4", "a workbook (.xlsx, .ods) or a ZIP archive; save the sheet as CSV"},
        {"\xd0\xcf\x11\xe0", "an Excel workbook (.xls); save the sheet as CSV"},
        {"<?xml", "XML; save the sheet as CSV"},
        {"%PDF-", "a PDF document; save its table as CSV"},
        {"\x1f\x8b", "compressed with gzip; pipe it through zcat into dbimport -s -"},
        {"\x28\xb5\x2f\xfd", "compressed with zstd; pipe it through zstdcat into dbimport -s -"},
    };
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (bytes_start_with(start, bytes_make(kinds[i].signature, strlen(kinds[i].signature)))) {
            return error_set(error, "the file is %s", kinds[i].explanation);
        }
    }
    return true;
}

/* Drops the text that has been taken, and reads more of the file into `data`. */
static bool rows_fill(struct rows *rows, struct error *error)
{
    buffer_drop_front(&rows->data, rows->used);
    rows->used = 0;
    size_t count = fread(buffer_reserve(&rows->raw, READ_BYTES), 1, READ_BYTES, rows->file);
    rows->raw.size += count;
    rows->has_ended = count < READ_BYTES;
    if (ferror(rows->file)) {
        return error_set(error, "cannot read it: %s", strerror(errno));
    }
    const char *encoding = NULL;
    if (rows->bytes_read == 0) {
        if (!rows_check_signature(buffer_view(&rows->raw), error)) {
            return false;
        }
        encoding = text_detect_wide_encoding(buffer_view(&rows->raw));
    }
    rows->bytes_read += count;
    if (encoding) {
        rows->converter = iconv_open("UTF-8", encoding);
        if ((intptr_t)rows->converter == -1) {
            return error_set(error, "the file is %s, which this machine cannot convert", encoding);
        }
        rows->is_wide = true;
        rows->is_marked = true;
    }
    if (rows->is_wide) {
        return rows_convert(rows, error);
    }
    buffer_append(&rows->data, buffer_view(&rows->raw));
    rows->raw.size = 0;
    return true;
}

/*
 * Returns the size of the next row without its line end, or SIZE_MAX if more must be read to tell.
 * A quoted CSV field may span lines, which `*inner_lines` counts.
 */
static size_t rows_measure(const struct rows *rows, struct bytes rest, uint64_t *inner_lines)
{
    bool inside = false;
    bool may_open = true; /* a quote in the middle of a field is just a character */
    *inner_lines = 0;
    for (size_t i = 0; i + !rows->has_ended < rest.size; i++) {
        /*
         * A byte above the quote ends no row and no field in quotes, so only the last one counts.
         */
        while (i + 2 < rest.size && rest.data[i] > '"' && rest.data[i + 1] > '"') {
            i++;
        }
        uint8_t byte = rest.data[i];
        if ((byte == '\n' || byte == '\r') && !inside) {
            /* The longest line end, CR CR LF, must be in view. */
            bool sees_line_end = i + 3 <= rest.size || rows->has_ended;
            return sees_line_end ? i : SIZE_MAX;
        }
        if (rows->notation.csv && rows->next_line >= rows->notation.header_line) {
            *inner_lines += byte == '\n';
            bool toggles = byte == '"' && (inside || may_open);
            inside = inside != toggles;
            may_open =
                toggles || byte == (uint8_t)rows->notation.separator || (may_open && byte == ' ');
        }
    }
    return rows->has_ended ? rest.size : SIZE_MAX;
}

/* Returns the size of the line end with which `text` begins, which is 0 at the end of the file. */
static size_t rows_measure_line_end(struct bytes text)
{
    if (bytes_start_with(text, bytes_make("\r\r\n", 3))) {
        return 3;
    }
    if (bytes_start_with(text, bytes_make("\r\n", 2))) {
        return 2;
    }
    return MIN(text.size, 1);
}

/* Makes the next row's text the current one, reading as much of the file as that needs. */
static bool rows_take_line(struct rows *rows, struct error *error)
{
    for (;;) {
        CHECK(rows->used <= rows->data.size);
        /* Before the first read there is no buffer, and the text must not be a null pointer. */
        struct bytes rest = bytes_make("", 0);
        if (rows->data.data) {
            rest = bytes_skip(buffer_view(&rows->data), rows->used);
        }
        if (bytes_start_with(rest, bytes_make(byte_order_mark, sizeof byte_order_mark))) {
            rows->used += sizeof byte_order_mark;
            rows->is_marked = true;
            continue;
        }
        uint64_t inner_lines;
        size_t size = rows_measure(rows, rest, &inner_lines);
        rows->line = rows->next_line;
        if (size != SIZE_MAX) {
            rows->text = bytes_make(rest.data, size);
            rows->used += size + rows_measure_line_end(bytes_skip(rest, size));
            rows->next_line += 1 + inner_lines;
            return true;
        }
        if (rest.size > ROWS_ROW_MAX_BYTES) {
            return error_set(error, "the row is longer than 1 MB%s",
                             rows->notation.csv ? "; is a closing quote missing?" : "");
        }
        if (!rows_fill(rows, error)) {
            return false;
        }
    }
}

/* Skips blanks and tabs, unless they are the separator. */
static struct bytes rows_skip_blanks(const struct rows *rows, struct bytes text)
{
    while (text.size > 0 && (text.data[0] == ' ' || text.data[0] == '\t') &&
           text.data[0] != (uint8_t)rows->notation.separator) {
        text = bytes_skip(text, 1);
    }
    return text;
}

/*
 * Takes a field in quotes from `*rest`, and leaves that at the separator or the end of the row.
 * Inside, a quote is doubled in CSV, and follows a backslash in an export file.
 */
static bool rows_take_quoted(const struct rows *rows, struct bytes *rest, struct row_field *field,
                             struct error *error)
{
    CHECK(rest->size > 0 && rest->data[0] == '"');
    uint8_t escape = notation_get_escape(&rows->notation);
    size_t end = 1;
    for (; end < rest->size; end++) {
        bool doubled = rows->notation.csv && end + 1 < rest->size && rest->data[end + 1] == '"';
        if (rest->data[end] == '"' && !doubled) {
            break;
        }
        if (rest->data[end] == escape) {
            end++;
        }
    }
    if (end >= rest->size) {
        return error_set(error, "field %zu has no closing quote", rows->field_count);
    }
    *field = (struct row_field){bytes_make(rest->data + 1, end - 1), true};
    *rest = rows_skip_blanks(rows, bytes_skip(*rest, end + 1));
    if (rest->size > 0 && rest->data[0] != (uint8_t)rows->notation.separator) {
        return error_set(
            error,
            "after the closing quote of field %zu comes %c, and not the separator %c; see -f%s",
            rows->field_count, rest->data[0], rows->notation.separator,
            rows->notation.csv ? "" : " and --csv");
    }
    return true;
}

/*
 * Takes a field without quotes from `*rest`, up to the separator, and drops the blanks at its end.
 */
static struct row_field rows_take_unquoted(const struct rows *rows, struct bytes *rest)
{
    struct bytes text = *rest;
    const uint8_t *separator = memchr(text.data, rows->notation.separator, text.size);
    if (separator) {
        text.size = (size_t)(separator - text.data);
    }
    *rest = bytes_skip(*rest, text.size);
    while (text.size > 0 && (text.data[text.size - 1] == ' ' || text.data[text.size - 1] == '\t')) {
        text.size--;
    }
    return (struct row_field){text, false};
}

/* Splits the current row into its fields. */
static bool rows_split(struct rows *rows, struct error *error)
{
    rows->field_count = 0;
    struct bytes rest = rows->text;
    for (;;) {
        if (rows->field_count == rows->field_capacity) {
            MEMORY_APPEND(rows->fields, rows->field_capacity)->quoted = false;
        }
        struct row_field *field = &rows->fields[rows->field_count++];
        struct bytes start = rows_skip_blanks(rows, rest);
        if (start.size > 0 && start.data[0] == '"') {
            rest = start;
            if (!rows_take_quoted(rows, &rest, field, error)) {
                return false;
            }
        } else {
            /* In CSV, blanks before a field are text, unless the header row has them too. */
            if (!rows->notation.csv || rows->is_spaced) {
                rest = start;
            }
            *field = rows_take_unquoted(rows, &rest);
        }
        if (rest.size == 0) {
            break;
        }
        rest = bytes_skip(rest, 1);
    }
    rows->written_count = rows->field_count;
    while (rows->field_count > 0 && !rows->fields[rows->field_count - 1].quoted &&
           rows->fields[rows->field_count - 1].text.size == 0) {
        rows->field_count--;
    }
    return true;
}

/* Returns true if the row is a spreadsheet's hint such as "sep=;", and takes its separator. */
static bool rows_take_hint(struct rows *rows)
{
    struct bytes text = bytes_skip(rows->text, rows->text.data[0] == '"');
    if (text.size < 5 || strncasecmp((const char *)text.data, "sep=", 4) != 0) {
        return false;
    }
    if (!rows->notation.separator_is_given) {
        bool spells_tab = bytes_start_with(bytes_skip(text, 4), bytes_make("\\t", 2));
        rows->notation.separator = (char)(spells_tab ? '\t' : text.data[4]);
        rows->notation.separator_is_given = true;
    }
    return true;
}

/* Guesses the separator: it is the first of the usual ones in the header row. */
static void rows_find_separator(struct rows *rows)
{
    for (size_t i = 0; !rows->notation.separator_is_given && i < rows->text.size; i++) {
        if (rows->text.data[i] != '\0' && strchr(ROWS_SEPARATORS, rows->text.data[i])) {
            rows->notation.separator = (char)rows->text.data[i];
            break;
        }
    }
    const char spaced[] = {rows->notation.separator, ' '};
    rows->is_spaced = memmem(rows->text.data, rows->text.size, spaced, sizeof spaced) != NULL;
}

/* Returns true if the current row of a CSV file, which is not blank, is neither header nor data. */
static bool rows_skips_csv_row(struct rows *rows)
{
    if (rows->has_row) {
        return bytes_equal(rows->text, buffer_view(&rows->header));
    }
    if (rows_take_hint(rows) || rows->line < rows->notation.header_line) {
        return true;
    }
    rows_find_separator(rows);
    return false;
}

static void rows_remember_header(struct rows *rows)
{
    struct row_field first = rows->fields[0];
    rows->quotes_header =
        first.quoted && !memchr(first.text.data, rows->notation.separator, first.text.size);
    if (rows->field_count > 1) {
        buffer_assign(&rows->header, rows->text);
    }
}

enum row_kind rows_read(struct rows *rows, struct error *error)
{
    while (!rows->has_ended || rows->used < rows->data.size) {
        if (!rows_take_line(rows, error)) {
            return ROW_FAILED;
        }
        if (rows->is_marked && rows->notation.charset != CHARSET_RAW) {
            rows->notation.charset = CHARSET_UTF8;
        }
        bool is_last = rows->has_ended && rows->used == rows->data.size;
        while (is_last && rows->text.size > 0 &&
               rows->text.data[rows->text.size - 1] == DOS_END_MARK) {
            rows->text.size--;
        }
        struct bytes start = rows_skip_blanks(rows, rows->text);
        if (start.size == 0) {
            continue;
        }
        if (rows->notation.csv && rows_skips_csv_row(rows)) {
            continue;
        }
        if (!rows->notation.csv && start.data[0] == '#') {
            return ROW_CONTROL;
        }
        if (!rows_split(rows, error)) {
            return ROW_BAD;
        }
        if (rows->field_count > 0) {
            if (rows->notation.csv && !rows->has_row) {
                rows_remember_header(rows);
            }
            rows->has_row = true;
            return ROW_FIELDS;
        }
    }
    return ROW_END;
}
