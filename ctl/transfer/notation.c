#include "ctl/transfer/notation.h"

#include <iconv.h>
#include <stdio.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/text.h"
#include "common/schema/value.h"
#include "ctl/schema/printer.h"
#include "ctl/transfer/numeral.h"

enum {
    WINDOWS_FIRST = 0x80
};

/* The characters of Windows-1252 from WINDOWS_FIRST on, with 0 where it has none. */
static const uint16_t windows_characters[32] = {
    0x20ac, 0,      0x201a, 0x0192, 0x201e, 0x2026, 0x2020, 0x2021, 0x02c6, 0x2030, 0x0160,
    0x2039, 0x0152, 0,      0x017d, 0,      0,      0x2018, 0x2019, 0x201c, 0x201d, 0x2022,
    0x2013, 0x2014, 0x02dc, 0x2122, 0x0161, 0x203a, 0x0153, 0,      0x017e, 0x0178};

/* Returns the character that a code stands for in Windows-1252, or 0 if it stands for none. */
static uint32_t notation_get_windows_character(uint8_t code)
{
    if (code < WINDOWS_FIRST || code >= WINDOWS_FIRST + COUNT_OF(windows_characters)) {
        return code;
    }
    return windows_characters[code - WINDOWS_FIRST];
}

/* Returns the code in Windows-1252 of a character beyond ISO 8859-1, or else the character. */
static uint32_t notation_find_windows_code(uint32_t character)
{
    for (uint32_t i = 0; character > 0xff && i < COUNT_OF(windows_characters); i++) {
        if (windows_characters[i] == character) {
            return WINDOWS_FIRST + i;
        }
    }
    return character;
}

/* Writes a character of Windows-1252 as up to three bytes of UTF-8, and returns their end. */
static uint8_t *notation_widen_windows_code(uint8_t *to, uint8_t code)
{
    uint32_t character = notation_get_windows_character(code);
    if (character <= 0xff) {
        return text_widen_character(to, code);
    }
    if (character < 0x800) {
        *to++ = (uint8_t)(0xc0 | character >> 6);
    } else {
        *to++ = (uint8_t)(0xe0 | character >> 12);
        *to++ = (uint8_t)(0x80 | (character >> 6 & 0x3f));
    }
    *to++ = (uint8_t)(0x80 | (character & 0x3f));
    return to;
}

/* Builds the tables for Roman-8 from what iconv knows. */
static bool notation_load_roman8(struct notation *notation, struct error *error)
{
    iconv_t converter = iconv_open("ISO-8859-1", "HP-ROMAN8");
    if ((intptr_t)converter == -1) {
        return error_set(error, "this machine cannot convert HP-ROMAN8");
    }
    bool taken[256] = {false};
    for (size_t code = 0; code < 256; code++) {
        char *from = (char *)&(uint8_t){(uint8_t)code};
        char *to = (char *)&notation->from_roman8[code];
        notation->is_shared[code] = iconv(converter, &from, &(size_t){1}, &to, &(size_t){1}) == 0 &&
                                    !taken[notation->from_roman8[code]];
        taken[notation->from_roman8[code]] |= notation->is_shared[code];
    }
    iconv_close(converter);
    /* Pair each remaining Roman-8 code with the next code of ISO 8859-1 that is still free. */
    size_t spare = 0;
    for (size_t code = 0; code < 256; code++) {
        if (!notation->is_shared[code]) {
            while (taken[spare]) {
                spare++;
            }
            CHECK(spare < 256);
            notation->from_roman8[code] = (uint8_t)spare++;
        }
        notation->to_roman8[notation->from_roman8[code]] = (uint8_t)code;
    }
    return true;
}

/* Reads the value of -z, ignoring letter case and hyphens. */
static bool notation_read_charset(const char *given, struct notation *notation, struct error *error)
{
    static const struct {
        const char *name;
        enum charset charset;
    } names[] = {{"iso88591", CHARSET_LATIN1}, {"latin1", CHARSET_LATIN1},
                 {"raw", CHARSET_RAW},         {"utf8", CHARSET_UTF8},
                 {"roman8", CHARSET_ROMAN8},   {"hproman8", CHARSET_ROMAN8},
                 {"cp1252", CHARSET_LATIN1},   {"windows1252", CHARSET_LATIN1}};
    char plain[16] = "";
    size_t length = 0;
    for (; *given != '\0' && length + 1 < sizeof plain; given++) {
        if (*given != '-') {
            plain[length++] = *given;
        }
    }
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (strcasecmp(plain, names[i].name) == 0) {
            notation->charset = names[i].charset;
            if (notation->charset == CHARSET_ROMAN8) {
                return notation_load_roman8(notation, error);
            }
            return true;
        }
    }
    return error_set(
        error,
        "-z takes iso88591, cp1252, roman8, utf8 or raw; dbimport recognises UTF-16 without it");
}

uint8_t notation_get_escape(const struct notation *notation)
{
    return notation->csv ? '"' : '\\';
}

static bool notation_read_csv_options(const struct tool_options *options, struct notation *notation,
                                      struct error *error)
{
    const char *mark = options->values['D'];
    const char *header = options->values['H'];
    notation->allows_short_rows = options->values['S'];
    const char *totals = options->values['T'];
    if (!notation->csv && (mark || header || totals || notation->allows_short_rows)) {
        return error_set(error, "--decimal, --header, --short-rows and --totals need --csv");
    }
    if (totals && strcasecmp(totals, "skip") == 0) {
        notation->totals_choice = TOTALS_SKIP;
    } else if (totals && strcasecmp(totals, "keep") == 0) {
        notation->totals_choice = TOTALS_KEEP;
    } else if (totals) {
        return error_set(error, "--totals takes skip or keep");
    }
    if (header && (!text_parse_number(header, UINT32_MAX, &notation->header_line) ||
                   notation->header_line == 0)) {
        return error_set(error, "--header takes the number of a line, counted from 1");
    }
    if (!mark) {
        return true;
    }
    if (strcasecmp(mark, "comma") == 0 || strcmp(mark, ",") == 0) {
        notation->decimal_mark = ',';
    } else if (strcasecmp(mark, "point") == 0 || strcmp(mark, ".") == 0) {
        notation->decimal_mark = '.';
    } else {
        return error_set(error, "--decimal takes point or comma");
    }
    return true;
}

bool notation_read_options(const struct tool_options *options, struct notation *notation,
                           struct error *error)
{
    const char *separator = options->values['f'];
    if (!separator) {
        separator = ",";
    } else if (strcmp(separator, "\\t") == 0 || strcasecmp(separator, "tab") == 0) {
        separator = "\t";
    }
    *notation = (struct notation){.csv = options->values['C'],
                                  .separator = separator[0],
                                  .separator_is_given = options->values['f'],
                                  .charset_is_given = options->values['z'],
                                  .allows_loss = options->values['A']};
    if (strlen(separator) != 1 || text_is_letter(separator[0]) || text_is_digit(separator[0]) ||
        strchr("\"\\#+-.\r\n", separator[0]) || (uint8_t)separator[0] > '~') {
        return error_set(error,
                         "-f takes one character that cannot be part of a value, such as ; or |");
    }
    if (options->values['z'] && !notation_read_charset(options->values['z'], notation, error)) {
        return false;
    }
    return notation_read_csv_options(options, notation, error);
}

/* Returns the size of the UTF-8 sequence that begins with this byte, or 0 if none can. */
static size_t notation_measure_utf8(uint8_t first)
{
    if (first < 0x80) {
        return 1;
    }
    if (first < 0xc2 || first >= 0xf5) {
        return 0;
    }
    if (first < 0xe0) {
        return 2;
    }
    return first < 0xf0 ? 3 : 4;
}

/*
 * Moves past one character and returns it. If it is not UTF-8, it moves one byte and returns
 * UINT32_MAX.
 */
static uint32_t notation_take_utf8(struct bytes *text)
{
    CHECK(text->size > 0);
    struct bytes sequence = *text;
    *text = bytes_skip(sequence, 1);
    size_t size = notation_measure_utf8(sequence.data[0]);
    if (size == 1) {
        return sequence.data[0];
    }
    if (size == 0 || size > sequence.size) {
        return UINT32_MAX;
    }
    uint32_t code = sequence.data[0] & (0xffU >> (size + 1));
    for (size_t i = 1; i < size; i++) {
        if ((sequence.data[i] & 0xc0) != 0x80) {
            return UINT32_MAX;
        }
        code = code << 6 | (sequence.data[i] & 0x3fU);
    }
    bool is_overlong = (size == 3 && code < 0x800) || (size == 4 && code < 0x10000);
    if (is_overlong) {
        return UINT32_MAX;
    }
    *text = bytes_skip(sequence, size);
    return code;
}

bool notation_looks_like_utf8(struct bytes text)
{
    bool wide = false;
    while (text.size > 0) {
        uint32_t code = notation_take_utf8(&text);
        if (code == UINT32_MAX) {
            return false;
        }
        wide = wide || code >= 0x80;
    }
    return wide;
}

/*
 * Appends a string's characters in the file's character set, with their escapes. In an export file,
 * `escapes_high` writes every byte beyond ASCII in octal.
 */
static void notation_write_bytes(const struct notation *notation, enum item_type type,
                                 struct bytes text, bool escapes_high, struct buffer *line)
{
    enum charset charset = type == ITEM_TEXT ? notation->charset : CHARSET_RAW;
    uint8_t *to = buffer_reserve(line, 4 * text.size + 1);
    for (size_t i = 0; i < text.size; i++) {
        uint8_t byte = text.data[i];
        if (charset == CHARSET_ROMAN8) {
            byte = notation->to_roman8[byte];
        }
        bool is_control = byte < ' ' || (byte >= 0x7f && byte < 0xa0);
        bool is_unmapped = charset == CHARSET_ROMAN8 && !notation->is_shared[byte];
        bool needs_octal = is_control || (byte >= 0xa0 && (escapes_high || is_unmapped));
        if (needs_octal && !notation->csv) {
            to += snprintf((char *)to, 5, "\\%03o", byte);
            continue;
        }
        if (byte == '"' || (byte == '\\' && !notation->csv)) {
            *to++ = notation_get_escape(notation);
        }
        if (charset == CHARSET_UTF8) {
            to = notation_widen_windows_code(to, byte);
        } else {
            *to++ = byte;
        }
    }
    line->size = (size_t)(to - line->data);
}

static void notation_write_string(const struct notation *notation, enum item_type type,
                                  struct bytes value, struct buffer *line)
{
    struct bytes text = value_trim_string(type, value);
    *buffer_extend(line, 1) = '"';
    if (notation->csv && text_could_be_formula(text)) {
        *buffer_extend(line, 1) = '\'';
    }
    size_t start = line->size;
    notation_write_bytes(notation, type, text, type == ITEM_BINARY, line);
    if ((notation->charset == CHARSET_LATIN1 || notation->charset == CHARSET_ROMAN8) &&
        notation_looks_like_utf8(bytes_skip(buffer_view(line), start))) {
        /* Import would refuse this as a likely mistake, so write it again with escapes. */
        line->size = start;
        notation_write_bytes(notation, type, text, true, line);
    }
    *buffer_extend(line, 1) = '"';
}

/*
 * Appends a number to a CSV row. One such as 1.125 gets a zero at its end, so that it cannot be
 * taken for thousands, unless commas between fields show that the point is the decimal mark.
 */
static void notation_write_csv_number(const struct notation *notation, enum item_type type,
                                      struct bytes value, bool is_only_field, struct buffer *line)
{
    size_t start = line->size;
    value_format_number(type, value, line);
    uint8_t *point = memchr(line->data + start, '.', line->size - start);
    if (!point) {
        return;
    }
    if (notation->decimal_mark == ',') {
        *point = ',';
    } else if (notation->separator == ',' && !is_only_field) {
        return;
    }
    struct buffer scratch = {0};
    if (numeral_classify(bytes_skip(buffer_view(line), start), &scratch) == NUMERAL_AMBIGUOUS) {
        /* The zero belongs before any exponent. */
        size_t end = start + strcspn(buffer_get_text(line) + start, "eE");
        buffer_extend(line, 1);
        memmove(line->data + end + 1, line->data + end, line->size - end - 1);
        line->data[end] = '0';
    }
    if (notation->decimal_mark == notation->separator) {
        buffer_assign(&scratch, bytes_skip(buffer_view(line), start));
        line->size = start;
        buffer_print(line, "\"%s\"", buffer_get_text(&scratch));
    }
    buffer_free(&scratch);
}

void notation_write_entry(const struct notation *notation, const struct schema *schema,
                          const struct schema_set *set, const uint8_t *entry, struct buffer *line)
{
    for (uint32_t i = 0; i < set->field_count; i++) {
        const struct schema_item *item = &schema->items[set->fields[i].item];
        for (size_t k = 0; k < item->count; k++) {
            struct bytes value =
                bytes_make(entry + set->fields[i].offset + k * item->size, item->size);
            if (notation->csv && item->type == ITEM_BINARY) {
                item_print_value(ITEM_BINARY, value, line);
            } else if (item_is_string(item->type)) {
                notation_write_string(notation, item->type, value, line);
            } else if (notation->csv) {
                notation_write_csv_number(notation, item->type, value,
                                          set->field_count == 1 && item->count == 1, line);
            } else {
                value_format_number(item->type, value, line);
            }
            *buffer_extend(line, 1) = (uint8_t)notation->separator;
        }
    }
    line->size--; /* the last separator */
    if (notation->csv) {
        *buffer_extend(line, 1) = '\r';
    }
    *buffer_extend(line, 1) = '\n';
}

static void notation_write_header_row(const struct notation *notation, const struct schema *schema,
                                      const struct schema_set *set, struct buffer *line)
{
    for (uint32_t i = 0; i < set->field_count; i++) {
        const struct schema_item *item = &schema->items[set->fields[i].item];
        const char *quote = strchr(item->name, notation->separator) ? "\"" : "";
        for (uint32_t k = 0; k < item->count; k++) {
            if (i > 0 || k > 0) {
                buffer_print(line, "%c", notation->separator);
            }
            if (item->count > 1) {
                buffer_print(line, "%s%s[%u]%s", quote, item->name, k + 1, quote);
            } else {
                buffer_print(line, "%s%s%s", quote, item->name, quote);
            }
        }
    }
    buffer_print(line, "\r\n");
}

void notation_write_names(const struct notation *notation, const struct schema *schema,
                          const struct schema_set *set, struct buffer *lines)
{
    if (notation->csv) {
        notation_write_header_row(notation, schema, set, lines);
        return;
    }
    for (uint32_t i = 0; i < set->field_count; i++) {
        const struct schema_item *item = &schema->items[set->fields[i].item];
        buffer_print(lines, "# %u %s ", i + 1, item->name);
        if (item->count > 1) {
            buffer_print(lines, "%u", item->count);
        }
        printer_print_type(item, false, lines);
        buffer_print(lines, "\n");
    }
}

/*
 * Takes up to three octal digits after a backslash. Returns false if there are none, in which case
 * the backslash only quotes the next character.
 */
static bool notation_take_octal(struct bytes *field, uint32_t *code)
{
    size_t count = 0;
    *code = 0;
    while (count < MIN(field->size, 3) && field->data[count] >= '0' && field->data[count] <= '7') {
        *code = (*code * 8 + (field->data[count] - '0')) % 256;
        count++;
    }
    *field = bytes_skip(*field, count);
    return count > 0;
}

/*
 * A Mac may save an accented letter as a plain one and a combining accent. If such an accent
 * follows `letter`, this takes it and returns the combined character, and otherwise returns
 * `letter`. The tables give the plain letter, and the accent's distance from U+0300, for the codes
 * from 0xc0 on.
 */
static uint32_t notation_take_accent(uint32_t letter, struct bytes *field)
{
    static const char letters[] =
        "AAAAAA CEEEEIIII NOOOOO  UUUUY  aaaaaa ceeeeiiii nooooo  uuuuy y";
    static const uint8_t accents[] = {0, 1, 2, 3, 8, 10, 0, 39, 0, 1, 2, 8, 0, 1, 2, 8,
                                      0, 3, 0, 1, 2, 3,  8, 0,  0, 0, 1, 2, 8, 1, 0, 8};
    struct bytes rest = *field;
    if (letter == ' ' || rest.size < 2 || rest.data[0] != 0xcc) {
        return letter;
    }
    uint32_t accent = notation_take_utf8(&rest);
    for (uint32_t i = 0; letters[i] != '\0'; i++) {
        if ((uint8_t)letters[i] == letter && 0x300U + accents[i % sizeof accents] == accent) {
            *field = rest;
            return 0xc0 + i;
        }
    }
    return letter;
}

/* Takes one character in `charset` from the field, and gives its code in ISO 8859-1. */
static bool notation_take_character(const struct notation *notation, enum charset charset,
                                    struct bytes *field, uint32_t *code, struct error *error)
{
    if (charset == CHARSET_UTF8) {
        uint32_t letter = notation_take_utf8(field);
        *code = notation_take_accent(letter, field);
        if (*code == UINT32_MAX) {
            return error_set(error, "the text is not UTF-8; name its character set with -z");
        }
        if (notation->csv) {
            *code = notation_find_windows_code(*code);
        }
        if (*code > 0xff) {
            return error_set(error,
                             "the character U+%04X is not in ISO 8859-1; replace it, or give -z "
                             "raw if the database holds UTF-8",
                             *code);
        }
        return true;
    }
    uint8_t byte = field->data[0];
    *field = bytes_skip(*field, 1);
    *code = byte;
    if (notation->csv && !notation->charset_is_given && byte != 0 &&
        notation_get_windows_character(byte) == 0) {
        return error_set(error,
                         "the byte 0x%02X is neither UTF-8 nor Windows-1252; save the file as "
                         "UTF-8, or name its character set with -z",
                         byte);
    }
    if (charset == CHARSET_ROMAN8) {
        if (!notation->is_shared[byte]) {
            return error_set(error, "the Roman-8 character 0x%02X is not in ISO 8859-1", byte);
        }
        *code = notation->from_roman8[byte];
    }
    return true;
}

/* Returns true for printable ASCII with no escape, which is the same in every character set. */
static bool notation_is_plain(struct bytes text, uint8_t escape)
{
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] < ' ' || text.data[i] > '~' || text.data[i] == escape) {
            return false;
        }
    }
    return true;
}

bool notation_read_string(const struct notation *notation, enum item_type type, struct bytes field,
                          bool quoted, struct buffer *bytes, struct error *error)
{
    /* Binary items are not translated, except that a file in UTF-8 can only hold characters. */
    enum charset charset = notation->charset;
    if (type != ITEM_TEXT && charset != CHARSET_UTF8) {
        charset = CHARSET_RAW;
    }
    /* CSV has no escapes, so dbexport -z iso88591 has no other way to write such text. */
    bool may_be_exported =
        notation->csv && notation->charset_is_given && quoted && charset == CHARSET_LATIN1;
    if ((charset == CHARSET_LATIN1 || charset == CHARSET_ROMAN8) && !may_be_exported &&
        notation_looks_like_utf8(field)) {
        if (notation->csv && !notation->charset_is_given) {
            return error_set(error, "the text looks like UTF-8, but other text in the file does "
                                    "not; give -z utf8 to find that text");
        }
        return error_set(
            error,
            "the text looks like UTF-8; use -z utf8, or -z raw to store its bytes as they are");
    }
    if (notation->csv && field.size > 0 && field.data[0] == '\'' && text_could_be_formula(field)) {
        field = bytes_skip(field, 1);
    }
    uint8_t *to = buffer_reserve(bytes, field.size);
    uint8_t escape = notation_get_escape(notation);
    if (notation_is_plain(field, escape)) {
        buffer_append(bytes, field);
        return true;
    }
    while (field.size > 0) {
        bool escapes = quoted && field.size > 1 && field.data[0] == escape;
        field = bytes_skip(field, escapes);
        uint32_t code;
        if (escapes && !notation->csv && notation_take_octal(&field, &code)) {
            if (charset == CHARSET_ROMAN8) {
                code = notation->from_roman8[code];
            }
        } else if (!notation_take_character(notation, charset, &field, &code, error)) {
            return false;
        }
        *to++ = (uint8_t)code;
    }
    bytes->size = (size_t)(to - bytes->data);
    return true;
}
