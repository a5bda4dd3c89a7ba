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
    if (ok && !text_decode(buffer_view(&raw), &script->lines, error)) {
        script_close_file(script);
        script->lines.size = script->taken;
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

/*
 * Returns the size of the line without its line number. QUERY drops all that follows column 72, but
 * that could turn a long FIND into one that selects other entries. So text that runs on through
 * that column is kept, unless the lines are numbered.
 */
static size_t script_drop_number(struct script *script, struct bytes line)
{
    bool is_utf8 = text_is_utf8(line);
    bool is_quoted = false;
    size_t size = 0;
    for (size_t column = 0; column < LAYOUT_SCRIPT_COLUMNS && size < line.size; column++) {
        is_quoted ^= line.data[size] == '"';
        size += is_utf8 ? text_measure_utf8(bytes_skip(line, size)) : 1;
    }
    if (size == line.size || script->is_verbatim) {
        return line.size;
    }
    size_t digits = 0;
    while (size + digits < line.size && text_is_digit((char)line.data[size + digits])) {
        digits++;
    }
    bool is_padded = !is_quoted && memcmp(line.data + size - 2, "  ", 2) == 0;
    bool is_number = digits == LINE_NUMBER_DIGITS && size + digits == line.size;
    script->has_numbers = is_padded || (script->has_numbers && is_number);
    return script->has_numbers ? size : line.size;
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

enum script_result script_take_line(struct script *script, struct buffer *line, struct error *error)
{
    line->size = 0;
    if (script->taken == script->lines.size) {
        script->lines.size = script->taken = 0;
        if (script->file && !script_read_more(script, error)) {
            script->line++;
            return SCRIPT_FAILED;
        }
    }
    if (script->lines.size == 0) {
        return SCRIPT_END;
    }
    struct bytes raw = script_get_line(script, script->taken);
    script->taken += raw.size + 1;
    script->line++;
    if (raw.size > SCRIPT_LINE_MAX_BYTES) {
        error_set(error, "the line has more than %d bytes", SCRIPT_LINE_MAX_BYTES);
        return SCRIPT_FAILED;
    }
    raw = script_trim_end(raw);
    raw.size = script_drop_number(script, raw);
    raw = script_trim_end(raw);
    if (text_is_utf8(raw)) {
        buffer_append(line, raw);
    } else {
        charset_append_utf8(script->charset, raw, line);
    }
    return SCRIPT_LINE;
}

bool script_is_next(struct script *script, const char *word)
{
    for (size_t offset = script->taken; offset - script->taken < SCRIPT_LINE_MAX_BYTES;) {
        if (offset == script->lines.size && script->file) {
            script_read_more(script, &(struct error){0});
        }
        if (offset >= script->lines.size) {
            return false;
        }
        struct bytes line = script_get_line(script, offset);
        offset += line.size + 1;
        char start[LAYOUT_SCRIPT_COLUMNS + 1] = "";
        bytes_copy(start, bytes_make(line.data, MIN(line.size, LAYOUT_SCRIPT_COLUMNS)));
        const char *text = text_trim(start);
        if (text[0] != '\0') {
            return strcasecmp(text, word) == 0;
        }
    }
    return false;
}
