/*
 * The file in which a prompt's history outlives the program: one line of text for each entry.
 * History is a convenience, so nothing here reports a failure.
 *
 * 1. Only its owner can read the file, and it has at most HISTORY_FILE_MAX_LINES.
 * 2. Programs that run side by side take turns at the file, so each keeps the other's lines.
 */
#ifndef CTL_PROMPT_HISTORY_FILE_H
#define CTL_PROMPT_HISTORY_FILE_H

#include "common/base/buffer.h"

enum {
    HISTORY_FILE_MAX_LINES = 1000,
    HISTORY_FILE_LINE_MAX_BYTES = 8192
};

/* Returns the path of a program's file, which the caller frees, or NULL if the user has no home. */
char *history_file_locate(const char *program);
/* Appends the file's lines to `text`. */
void history_file_read(const char *path, struct buffer *text);
/* Adds a line unless it is too long, and creates the file and its directories if need be. */
void history_file_append(const char *path, const char *line);

#endif
