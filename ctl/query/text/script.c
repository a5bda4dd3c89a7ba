#include "ctl/query/text/script.h"

#include <errno.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "ctl/query/text/layout.h"

enum {
    LINE_NUMBER_DIGITS = 8,
    RECORD_BYTES = LAYOUT_SCRIPT_COLUMNS + LINE_NUMBER_DIGITS
};

bool script_open(struct script *script, const char *path, const struct charset *charset,
                 struct error *error)
{
    FILE *file = stdin;
    if (path) {
        file = fopen(path, "re");
    }
    if (!file) {
        return error_set(error, "cannot open %s: %s", path, strerror(errno));
    }
    *script = (struct script){
        .file = file, .name = memory_format_text("%s", path ? path : "input"), .charset = charset};
    return true;
}

void script_open_words(struct script *script, char *const *words, size_t count,
                       const struct charset *charset)
{
    *script = (struct script){
        .name = memory_format_text("arguments"), .charset = charset, .is_verbatim = true};
    for (size_t i = 0; i < count; i++) {
        buffer_print(&script->lines, "%s\n", words[i]);
    }
}

static void script_close_file(struct script *script)
{
    if (script->file && script->file != stdin) {
        fclose(script->file);
    }
    script->file = NULL;
}

void script_close(struct script *script)
{
    script_close_file(script);
    free(script->name);
    buffer_free(&script->lines);
    *script = (struct script){0};
}

/* Reads up to a line feed. Wide characters may contain that byte, so such a file is read whole. */
static bool script_read_raw(struct script *script, struct buffer *raw, struct error *error)
{
    while (raw->size <= TEXT_FILE_MAX_BYTES) {
        int byte = getc_unlocked(script->file);
        if (byte == EOF) {
            bool ok = !ferror(script->file) ||
                      error_set(error, "cannot read %s: %s", script->name, strerror(errno));
            script_close_file(script);
            return ok;
        }
        *buffer_extend(raw, 1) = (uint8_t)byte;
        bool is_wide = raw->data[0] >= 0xfe || text_detect_wide_encoding(buffer_view(raw));
        if (byte == '\n' && !(is_wide && script->line == 0)) {
            return true;
        }
    }
    script_close_file(script);
    return error_set(error, "%s has more than %d MB without a line end, or in UTF-16", script->name,
                     TEXT_FILE_MAX_BYTES >> 20);
}

/* Gives line ends to a file of fixed records, which is how one comes from an HP 3000. */
static void script_split_records(struct script *script)
{
    struct buffer whole = script->lines;
    size_t record = whole.size % RECORD_BYTES == 0 ? RECORD_BYTES : LAYOUT_SCRIPT_COLUMNS;
    if (whole.size <= record || whole.size % record != 0 || memchr(whole.data, '\n', whole.size) ||
        memcmp(whole.data + LAYOUT_SCRIPT_COLUMNS - 2, "  ", 2) != 0) {
        return;
    }
    script->lines = (struct buffer){0};
    for (size_t at = 0; at < whole.size; at += record) {
        buffer_print(&script->lines, "%.*s\n", (int)record, (const char *)whole.data + at);
    }
    buffer_free(&whole);
}

/* Appends at least one line to `lines`, unless the file has ended. */
static bool script_read_more(struct script *script, struct error *error)
{
    struct buffer raw = {0};
    bool ok = script_read_raw(script, &raw, error);
    size_t size_before = script->lines.size;
    if (ok && !text_decode(buffer_view(&raw), &script->lines, error)) {
        script_close_file(script);
        script->lines.size = size_before;
        ok = error_set(error, "%s is not a text file", script->name);
    }
    buffer_free(&raw);
    if (script->line == 0) {
        script_split_records(script);
    }
    if (script->lines.size > script->taken && script->lines.data[script->lines.size - 1] != '\n') {
        *buffer_extend(&script->lines, 1) = '\n';
    }
    return ok;
}

/* Returns the line that begins at `offset` in `lines`, without its line end. */
static struct bytes script_get_line(const struct script *script, size_t offset)
{
    struct bytes rest = bytes_skip(buffer_view(&script->lines), offset);
    const uint8_t *end = memchr(rest.data, '\n', rest.size);
    CHECK(end);
    return bytes_make(rest.data, (size_t)(end - rest.data));
}

static struct bytes script_trim_end(struct bytes line)
{
    while (line.size > 0 && (line.data[line.size - 1] == ' ' || line.data[line.size - 1] == '\t')) {
        line.size--;
    }
    return line;
}

/* Gives the line at `offset` in `lines`, and reads it if need be. Returns false at the end. */
static bool script_peek_line(struct script *script, size_t offset, struct bytes *line)
{
    if (offset == script->lines.size && script->file) {
        script_read_more(script, &script->failure);
    }
    if (offset >= script->lines.size) {
        return false;
    }
    *line = script_get_line(script, offset);
    return true;
}

/* Returns what follows column 72, which may be nothing. */
static struct bytes script_get_tail(struct bytes line)
{
    bool is_utf8 = text_is_utf8(line);
    for (size_t column = 0; column < LAYOUT_SCRIPT_COLUMNS && line.size > 0; column++) {
        line = bytes_skip(line, is_utf8 ? text_measure_utf8(line) : 1);
    }
    return script_trim_end(line);
}

/* Returns true for a field such as 00010000 or JOB00020, which a remark may follow. */
static bool script_is_line_number(struct bytes tail)
{
    size_t size = 0;
    while (size < tail.size &&
           (text_is_digit((char)tail.data[size]) || text_is_letter((char)tail.data[size]))) {
        size++;
    }
    return size == LINE_NUMBER_DIGITS && text_is_digit((char)tail.data[size - 1]) &&
           (size == tail.size || tail.data[size] == ' ');
}

/*
 * Returns the size of the line that was just taken, without its line number. QUERY drops all that
 * follows column 72, but that could turn a long FIND into one that selects other entries. So a tail
 * is dropped only if blanks set it off within the 80 columns of a record, or the lines are
 * numbered.
 */
static size_t script_drop_number(struct script *script, struct bytes line)
{
    struct bytes tail = script_get_tail(line);
    if (tail.size == 0 || script->is_verbatim) {
        script->has_numbers = false;
        return line.size;
    }
    size_t size = (size_t)(tail.data - line.data);
    bool is_quoted = false;
    for (size_t i = 0; i < size; i++) {
        is_quoted ^= line.data[i] == '"';
    }
    bool is_set_off = !is_quoted && memcmp(tail.data - 2, "  ", 2) == 0;
    if (!script_is_line_number(tail)) {
        script->has_numbers = false;
        return is_set_off && tail.size <= LINE_NUMBER_DIGITS ? size : line.size;
    }
    struct bytes next;
    script->has_numbers = script->has_numbers || is_set_off ||
                          (script_peek_line(script, script->taken, &next) &&
                           script_is_line_number(script_get_tail(next)));
    return script->has_numbers ? size : line.size;
}

enum script_result script_take_line(struct script *script, struct buffer *line, struct error *error)
{
    line->size = 0;
    if (script->taken == script->lines.size) {
        script->lines.size = script->taken = 0;
    }
    struct bytes raw;
    if (!script_peek_line(script, script->taken, &raw)) {
        if (!error_is_set(&script->failure)) {
            return SCRIPT_END;
        }
        script->line++;
        *error = script->failure;
        script->failure = (struct error){0};
        return SCRIPT_FAILED;
    }
    size_t start = script->taken;
    script->taken += raw.size + 1;
    script->line++;
    if (raw.size > SCRIPT_LINE_MAX_BYTES) {
        error_set(error, "the line has more than %d bytes", SCRIPT_LINE_MAX_BYTES);
        return SCRIPT_FAILED;
    }
    size_t size = script_drop_number(script, raw); /* This may move the lines. */
    raw = script_trim_end(bytes_make(script->lines.data + start, size));
    if (text_is_utf8(raw)) {
        buffer_append(line, raw);
    } else {
        charset_append_utf8(script->charset, raw, line);
    }
    return SCRIPT_LINE;
}

bool script_is_comment(const char *line)
{
    line += strspn(line, " \t");
    return line[0] == '\0' || line[0] == '#' || strncmp(line, "<<", 2) == 0;
}

bool script_peek_letter(struct script *script, char *letter)
{
    struct bytes line;
    for (size_t offset = script->taken; script_peek_line(script, offset, &line);
         offset += line.size + 1) {
        char start[LAYOUT_SCRIPT_COLUMNS + 1] = "";
        bytes_copy(start, bytes_make(line.data, MIN(line.size, LAYOUT_SCRIPT_COLUMNS)));
        if (!script_is_comment(start) || offset - script->taken > TEXT_FILE_MAX_BYTES) {
            *letter = text_make_upper(start[strspn(start, " \t\"'>")]);
            return true;
        }
    }
    *letter = '\0';
    return false;
}
