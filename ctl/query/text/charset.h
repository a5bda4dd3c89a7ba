/*
 * The character set of a database's text, or of a terminal. It is either UTF-8, or has one byte for
 * each character and agrees with ASCII.
 */
#ifndef CTL_QUERY_TEXT_CHARSET_H
#define CTL_QUERY_TEXT_CHARSET_H

#include "common/base/error.h"
#include "ctl/query/text/characters.h"

struct charset {
    char name[32];
    bool is_utf8;
    uint32_t codes[256]; /* the character for each byte, unless it is UTF-8 */
};

/*
 * Loads a character set by one of the names that dbexport knows, or by iconv's name. ISO 8859-1
 * includes the characters that Windows-1252 adds to it, as it does in CSV files.
 */
bool charset_load(struct charset *charset, const char *name, struct error *error);
/* Loads the character set of the locale. That is UTF-8 if the locale has only ASCII. */
void charset_load_locale(struct charset *charset);
/* Replaces `text` with the characters that the bytes stand for. */
void charset_decode(const struct charset *charset, struct bytes bytes, struct characters *text);
/* Appends bytes in this character set as UTF-8. */
void charset_append_utf8(const struct charset *charset, struct bytes bytes, struct buffer *utf8);
/*
 * Appends UTF-8 text in this character set. A character that it lacks becomes a question mark, and
 * makes the call fail.
 */
bool charset_encode(const struct charset *charset, struct bytes utf8, struct buffer *bytes,
                    struct error *error);

#endif
