/* Reading, cleaning and printing text as people type and save it, whatever their editor. */
#ifndef COMMON_BASE_TEXT_H
#define COMMON_BASE_TEXT_H

#include "common/base/buffer.h"
#include "common/base/error.h"

enum {
    TEXT_FILE_MAX_BYTES = 16 * 1024 * 1024
};

/*
 * Appends `raw` to `text` as plain lines. UTF-16 and UTF-32 become UTF-8, byte order marks and a
 * DOS end mark are removed, every kind of line end becomes LF, and no-break spaces become blanks.
 * Other bytes pass through. It fails on a NUL, so the result has none.
 */
bool text_decode(struct bytes raw, struct buffer *text, struct error *error);
/*
 * Returns iconv's name for the encoding if a file's first bytes show UTF-16 or UTF-32, and
 * otherwise NULL.
 */
const char *text_detect_wide_encoding(struct bytes raw);
/* Appends the bytes of a file, which may be a pipe. It fails beyond TEXT_FILE_MAX_BYTES. */
bool text_read_raw(const char *path, struct buffer *raw, struct error *error);
/* Reads a file, and appends it to `text` as text_decode does. */
bool text_read_file(const char *path, struct buffer *text, struct error *error);

/* Cuts the next line out of `*rest` in place, and returns it. Returns NULL at the end. */
char *text_take_line(char **rest);
/* Cuts blanks off both ends in place, and returns the new start. */
char *text_trim(char *text);
/* Parses a decimal number. Returns false unless the text is all digits and at most `maximum`. */
bool text_parse_number(const char *text, uint64_t maximum, uint64_t *number);
/* Returns the capital of an ASCII letter, or the character itself, whatever the locale. */
char text_make_upper(char letter);
/* Returns true for an ASCII letter, whatever the locale. */
bool text_is_letter(char letter);
/* Returns true for 0 to 9. */
bool text_is_digit(char letter);
/* Returns the bytes in the UTF-8 character that `text` begins with, or 0 if there is none. */
size_t text_measure_utf8(struct bytes text);
/* Returns true if the text is valid UTF-8, as ASCII is. */
bool text_is_utf8(struct bytes text);
/* Writes a character of ISO 8859-1 as one or two bytes of UTF-8, and returns their end. */
uint8_t *text_widen_character(uint8_t *to, uint8_t code);
/* Appends text in ISO 8859-1 as UTF-8. */
void text_append_widened(struct buffer *buffer, struct bytes text);
/* Appends the text with its control characters spelled as \xNN. */
void text_append_printable(struct buffer *buffer, const char *text);
/*
 * Returns true if a spreadsheet could take the text for a formula. Such a cell of a CSV file gets
 * an apostrophe in front. Leading apostrophes are skipped here, so that an import can always take
 * one off again.
 */
bool text_could_be_formula(struct bytes text);
/* Writes `data` as lower-case hexadecimal and a NUL. `text` needs 2 * data.size + 1 bytes. */
void text_format_hex(struct bytes data, char *text);

#endif
