/* The text of HELP. Each topic is a statement, with its forms, what it does, and an example. */
#ifndef CTL_DBUTIL_HELP_H
#define CTL_DBUTIL_HELP_H

#include "common/base/buffer.h"
#include "common/base/error.h"

/*
 * Appends the topics whose names fit the `words` best, which have blanks between them. Without
 * words, it appends a list of the topics. It fails if no topic fits.
 */
bool help_print(const char *words, struct buffer *text, struct error *error);

#endif
