#include "common/base/text.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>

#include "common/base/assert.h"
#include "common/base/open_files.h"

enum {
    DOS_END_MARK = 0x1a,
    READ_BYTES = 65536
};

/* Our formats start with ASCII, so zero bytes reveal UTF-16 even without a byte order mark. */
const char *text_detect_wide_encoding(struct bytes raw)
{
    if (raw.size < 4) {
        return NULL;
    }
    uint32_t little = bytes_load_le32(raw.data);
    uint32_t big = bytes_load_be32(raw.data);
    if (little == 0xfeff) {
        return "UTF-32LE";
    }
    if (big == 0xfeff) {
        return "UTF-32BE";
    }
    if ((little & 0xffff) == 0xfeff ||
        (raw.data[0] && !raw.data[1] && raw.data[2] && !raw.data[3])) {
        return "UTF-16LE";
    }
    if (big >> 16 == 0xfeff || (!raw.data[0] && raw.data[1] && !raw.data[2] && raw.data[3])) {
        return "UTF-16BE";
    }
    return NULL;
}

static bool text_convert(struct bytes raw, const char *encoding, struct buffer *text,
                         struct error *error)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1) {
        error_set(error, "the file is %s, which this machine cannot convert", encoding);
        /* iconv loads its converters from files. */
        return open_files_explain_if_none(error);
    }
    char *from = (char *)raw.data;
    size_t from_left = raw.size;
    size_t capacity = 2 * raw.size;
    char *to = (char *)buffer_reserve(text, capacity);
    size_t to_left = capacity;
    size_t result = iconv(converter, &from, &from_left, &to, &to_left);
    iconv_close(converter);
    text->size += capacity - to_left;
    if (result == (size_t)-1) {
        return error_set(error, "the file starts as %s, but byte %zu is not valid in that encoding",
                         encoding, raw.size - from_left);
    }
    return true;
}

/* Moves past `prefix` if `raw` begins with it, and returns whether it did. */
static bool text_skip(struct bytes *raw, const char *prefix)
{
    bool found = bytes_start_with(*raw, bytes_make(prefix, strlen(prefix)));
    if (found) {
        *raw = bytes_skip(*raw, strlen(prefix));
    }
    return found;
}

/* Does the work of text_decode for text that is not in a wide encoding. */
static bool text_clean(struct bytes raw, struct buffer *text, struct error *error)
{
    while (raw.size > 0 && raw.data[raw.size - 1] == DOS_END_MARK) {
        raw.size--;
    }
    size_t line = 1;
    while (raw.size > 0) {
        uint8_t byte = raw.data[0];
        if (byte == 0xef && text_skip(&raw, "\xef\xbb\xbf")) {
            continue;
        }
        if (byte == '\r' &&
            (text_skip(&raw, "\r\r\n") || text_skip(&raw, "\r\n") || text_skip(&raw, "\r"))) {
            byte = '\n';
        } else if (byte == 0xc2 && text_skip(&raw, "\xc2\xa0")) {
            byte = ' ';
        } else if (byte == 0) {
            return error_set(error, "line %zu has a NUL byte: this is not a text file", line);
        } else {
            raw = bytes_skip(raw, 1);
        }
        line += byte == '\n';
        *buffer_extend(text, 1) = byte;
    }
    return true;
}

bool text_decode(struct bytes raw, struct buffer *text, struct error *error)
{
    const char *encoding = text_detect_wide_encoding(raw);
    if (!encoding) {
        return text_clean(raw, text, error);
    }
    struct buffer narrow = {0};
    bool ok = text_convert(raw, encoding, &narrow, error) &&
              text_clean(buffer_view(&narrow), text, error);
    buffer_free(&narrow);
    return ok;
}

bool text_read_raw(const char *path, struct buffer *raw, struct error *error)
{
    FILE *file = fopen(path, "rbe");
    if (!file) {
        int code = errno;
        error_set(error, "cannot open %s: %s", path, strerror(code));
        return open_files_explain(code, error);
    }
    while (raw->size <= TEXT_FILE_MAX_BYTES && !feof(file) && !ferror(file)) {
        size_t count = fread(buffer_reserve(raw, READ_BYTES), 1, READ_BYTES, file);
        raw->size += count;
    }
    bool ok = true;
    if (ferror(file)) {
        ok = error_set(error, "cannot read %s: %s", path, strerror(errno));
    } else if (raw->size > TEXT_FILE_MAX_BYTES) {
        ok = error_set(error, "%s is larger than the limit of %d MB", path,
                       TEXT_FILE_MAX_BYTES >> 20);
    }
    fclose(file);
    return ok;
}

bool text_read_file(const char *path, struct buffer *text, struct error *error)
{
    struct buffer raw = {0};
    bool ok = text_read_raw(path, &raw, error);
    if (ok && !text_decode(buffer_view(&raw), text, error)) {
        ok = error_wrap(error, "%s", path);
    }
    buffer_free(&raw);
    return ok;
}

char *text_take_line(char **rest)
{
    if (!*rest || **rest == '\0') {
        return NULL;
    }
    return strsep(rest, "\n");
}

char *text_trim(char *text)
{
    text += strspn(text, " \t\f\v");
    size_t length = strlen(text);
    while (length > 0 && strchr(" \t\f\v", text[length - 1])) {
        length--;
    }
    text[length] = '\0';
    return text;
}

bool text_parse_number(const char *text, uint64_t maximum, uint64_t *number)
{
    uint64_t value = 0;
    do {
        if (!text_is_digit(*text) || __builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, *text - '0', &value) || value > maximum) {
            return false;
        }
    } while (*++text != '\0');
    *number = value;
    return true;
}

char text_make_upper(char letter)
{
    if (letter >= 'a' && letter <= 'z') {
        return (char)(letter - 'a' + 'A');
    }
    return letter;
}

bool text_is_letter(char letter)
{
    return text_make_upper(letter) >= 'A' && text_make_upper(letter) <= 'Z';
}

bool text_is_digit(char letter)
{
    return letter >= '0' && letter <= '9';
}

size_t text_measure_utf8(struct bytes text)
{
    if (text.size == 0) {
        return 0;
    }
    uint8_t first = text.data[0];
    if (first < 0x80) {
        return 1;
    }
    size_t size = 2 + (size_t)(first >= 0xe0) + (size_t)(first >= 0xf0);
    if (first < 0xc2 || first > 0xf4 || size > text.size) {
        return 0;
    }
    uint32_t code = first & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((text.data[i] & 0xc0) != 0x80) {
            return 0;
        }
        code = code << 6 | (text.data[i] & 0x3f);
    }
    bool is_overlong = (size == 3 && code < 0x800) || (size == 4 && code < 0x10000);
    bool is_surrogate = code >= 0xd800 && code <= 0xdfff;
    return is_overlong || is_surrogate || code > 0x10ffff ? 0 : size;
}

bool text_is_utf8(struct bytes text)
{
    for (size_t size = text_measure_utf8(text); size > 0; size = text_measure_utf8(text)) {
        text = bytes_skip(text, size);
    }
    return text.size == 0;
}

uint8_t *text_widen_character(uint8_t *to, uint8_t code)
{
    if (code < 0x80) {
        to[0] = code;
        return to + 1;
    }
    to[0] = (uint8_t)(0xc0 | code >> 6);
    to[1] = (uint8_t)(code & 0xbf);
    return to + 2;
}

void text_append_widened(struct buffer *buffer, struct bytes text)
{
    uint8_t *to = buffer_reserve(buffer, 2 * text.size + 1);
    for (size_t i = 0; i < text.size; i++) {
        to = text_widen_character(to, text.data[i]);
    }
    buffer->size = (size_t)(to - buffer->data);
}

void text_append_printable(struct buffer *buffer, const char *text)
{
    for (const uint8_t *byte = (const uint8_t *)text; *byte != 0; byte++) {
        if (*byte < ' ' || *byte == 0x7f) {
            buffer_print(buffer, "\\x%02x", *byte);
        } else {
            *buffer_extend(buffer, 1) = *byte;
        }
    }
}

void text_format_hex(struct bytes data, char *text)
{
    static const char digits[] = "0123456789abcdef";
    for (size_t i = 0; i < data.size; i++) {
        text[2 * i] = digits[data.data[i] >> 4];
        text[2 * i + 1] = digits[data.data[i] & 0xf];
    }
    text[2 * data.size] = '\0';
}

bool text_could_be_formula(struct bytes text)
{
    while (text.size > 0 && (text.data[0] == '\'' || text.data[0] == ' ')) {
        text = bytes_skip(text, 1);
    }
    return text.size > 0 && text.data[0] != '\0' && strchr("=+-@\t\r\n", text.data[0]);
}
