/*
 * One line of text that the user edits.
 *
 * 1. The text is in the locale's character set, and the cursor is between two of its characters.
 * 2. A zeroed field is empty, and owns nothing.
 */
#ifndef CTL_DBUTIL_SCREEN_FIELD_H
#define CTL_DBUTIL_SCREEN_FIELD_H

#include "ctl/dbutil/screen/screen.h"

enum {
    FIELD_MAX_BYTES = 1023
};

struct field {
    char text[FIELD_MAX_BYTES + 1];
    size_t cursor; /* in bytes */
};

/* Replaces the text, and puts the cursor at its end. */
void field_set(struct field *field, const char *text);
/* Edits as the key says. Returns false if it is not a key that edits. */
bool field_on_key(struct field *field, int key);
/* Draws the text, or a star for each character. Returns the column of the cursor. */
int field_draw(const struct field *field, int row, int column, int width, bool is_secret);

#endif
