/* Writes names as a script needs them, and as a terminal may be shown them. */
#ifndef CTL_DBUTIL_SPELLING_H
#define CTL_DBUTIL_SPELLING_H

#include "common/base/buffer.h"

/* Appends the text as it stands between the double quotes of a string. */
void spelling_append_escaped(struct buffer *script, const char *text);
/* Appends the text as a string. Users and groups need that, or dba would be the privilege. */
void spelling_append_string(struct buffer *script, const char *text);
/* Returns true if the name of a database, item, index item or set can do without quotes. */
bool spelling_is_plain(const char *name);
/* Appends such a name, as a string unless it is plain. */
void spelling_append_name(struct buffer *script, const char *name);
/* Appends the text with its control characters spelled as \xNN, also those beyond ASCII. */
void spelling_append_printable(struct buffer *buffer, const char *text);

#endif
