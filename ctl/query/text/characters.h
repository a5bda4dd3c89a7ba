/*
 * Text as Unicode characters, which is how values are matched, edited and laid out in columns.
 * Commands and output lines are UTF-8.
 */
#ifndef CTL_QUERY_TEXT_CHARACTERS_H
#define CTL_QUERY_TEXT_CHARACTERS_H

#include "common/base/buffer.h"

enum {
    CHARACTERS_MAX = 2 * 5120 + 16 /* The largest item fits, even in hexadecimal. */
};

/* It is large, so set only `count` to make it empty. */
struct characters {
    size_t count;
    uint32_t codes[CHARACTERS_MAX];
};

/* Appends one character, unless the text is full. */
static inline void characters_add(struct characters *text, uint32_t code)
{
    if (text->count < CHARACTERS_MAX) {
        text->codes[text->count++] = code;
    }
}

/* Replaces the text with UTF-8. Each byte that is not valid becomes U+FFFD. */
void characters_assign(struct characters *text, struct bytes utf8);
/* Replaces the text with a C string in UTF-8. */
void characters_assign_text(struct characters *text, const char *utf8);
/* Drops blanks and NULs from the end. */
void characters_trim(struct characters *text);
/* Returns true for a character that would control a terminal, or change the direction of text. */
bool characters_is_control(uint32_t code);
/* Turns each NUL into a blank, and each other control character into a question mark. */
void characters_make_printable(struct characters *text);
/* Appends `count` characters as UTF-8. */
void characters_print(const uint32_t *codes, size_t count, struct buffer *utf8);
/* Returns how many columns of a terminal the UTF-8 text takes. */
size_t characters_measure(struct bytes utf8);

#endif
