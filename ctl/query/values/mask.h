/* The edit masks of a report. docs/query-reference.md has their rules. */
#ifndef CTL_QUERY_VALUES_MASK_H
#define CTL_QUERY_VALUES_MASK_H

#include "ctl/query/text/characters.h"
#include "ctl/query/values/number.h"

enum {
    MASK_MAX_CHARACTERS = 132
};

struct mask {
    size_t count; /* 0 if the mask has not been defined */
    uint32_t codes[MASK_MAX_CHARACTERS];
};

/* Replaces the text with its edited form. */
void mask_edit_text(const struct mask *mask, struct characters *text);
/* Replaces `text` with the edited number, or with asterisks if that does not fit or is not valid.
 */
void mask_edit_number(const struct mask *mask, const struct number *number,
                      struct characters *text);

#endif
