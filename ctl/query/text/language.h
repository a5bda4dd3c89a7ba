/* The languages of an HP 3000, which set the order of sorted text and the form of dates. */
#ifndef CTL_QUERY_TEXT_LANGUAGE_H
#define CTL_QUERY_TEXT_LANGUAGE_H

#include <stddef.h>
#include <stdint.h>

#include "ctl/query/text/charset.h"

struct language {
    const char *name;
    const char *date_format; /* for strftime */
};

enum {
    LANGUAGE_DATE_MAX_BYTES = 40
};

/* Returns the language that an HP 3000 has under this number, or NULL. */
const struct language *language_get(uint32_t number);
/*
 * Gives each byte of the character set a weight by which text sorts. Returns false if text simply
 * sorts by its bytes.
 */
bool language_build_weights(const struct language *language, const struct charset *charset,
                            uint8_t weights[256]);
/* Writes the present time by a format of strftime, in upper case. */
void language_format_now(const char *format, char text[LANGUAGE_DATE_MAX_BYTES]);
/* Writes the present time as the banner and FORM show it. */
void language_format_heading_time(char text[LANGUAGE_DATE_MAX_BYTES]);

#endif
