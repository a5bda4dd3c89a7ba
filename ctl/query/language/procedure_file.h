/*
 * A file of stored commands. docs/formats.md has its format.
 *
 * 1. A change takes effect whole or not at all, even across a crash.
 * 2. Changes from several programs take turns, and each sees the ones before it.
 * 3. A file in another format is never written to.
 */
#ifndef CTL_QUERY_LANGUAGE_PROCEDURE_FILE_H
#define CTL_QUERY_LANGUAGE_PROCEDURE_FILE_H

#include "common/base/buffer.h"
#include "common/base/error.h"

enum {
    PROCEDURE_FILE_NAME_MAX_BYTES = 8,
    PROCEDURE_FILE_LINES_MAX = 100000 /* in all its procedures together */
};

struct procedure {
    char name[PROCEDURE_FILE_NAME_MAX_BYTES + 1]; /* in upper case; empty once it is destroyed */
    struct buffer text;                           /* its lines, each with a line end */
};

/* The content of a file. It owns its procedures. A zeroed one is empty. */
struct procedure_file {
    struct procedure *procedures;
    size_t count;
};

/* Changes the content of a file. Its user embeds it at the start of a struct of its own. */
struct procedure_change {
    bool (*apply)(const struct procedure_change *change, struct procedure_file *file,
                  struct error *error);
};

/* Parses the text of a file, which it cuts into lines. Free `file` on failure too. */
bool procedure_file_parse(char *text, struct procedure_file *file, struct error *error);
/* Reads a file. Free `file` on failure too. */
bool procedure_file_read(const char *path, struct procedure_file *file, struct error *error);
/* Frees the procedures, and zeroes the content. */
void procedure_file_free(struct procedure_file *file);
/* Returns the procedure that has this name, or NULL. */
struct procedure *procedure_file_find(const struct procedure_file *file, const char *name);
/* Returns how many lines the procedures have. */
size_t procedure_file_count_lines(const struct procedure_file *file);
/* Applies a change to a file, which is created if it is missing. `change` may be NULL. */
bool procedure_file_change(const char *path, const struct procedure_change *change,
                           struct error *error);

#endif
