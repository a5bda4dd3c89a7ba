/*
 * Completes keywords and names at dbutil's prompt.
 *
 * 1. The server is asked only when a name is wanted, and only once for a statement and database.
 *    If that fails, no names are offered, and the statement itself reports the cause.
 * 2. Only names that the user may see are offered.
 */
#ifndef CTL_DBUTIL_CONSOLE_COMPLETION_H
#define CTL_DBUTIL_CONSOLE_COMPLETION_H

#include "ctl/dbutil/catalog.h"
#include "ctl/dbutil/runner.h"
#include "ctl/prompt/prompt.h"

/* The names that have been fetched. */
struct completion_names {
    struct catalog catalog;
    char database[SCHEMA_DATABASE_NAME_MAX_BYTES + 1]; /* for which they were asked */
    bool is_fetched;
};

struct completion {
    struct prompt_completer completer; /* comes first, so that its address is the completion's */
    struct runner *runner;             /* borrowed */
    const struct buffer *earlier;      /* borrowed; the statement's lines before the current one */
    struct completion_names *names;    /* owned */
};

/* Prepares the completion. */
void completion_start(struct completion *completion, struct runner *runner,
                      const struct buffer *earlier);
/* Forgets the names, which a statement may have changed. */
void completion_forget(struct completion *completion);
/* Frees the names. */
void completion_free(struct completion *completion);

#endif
