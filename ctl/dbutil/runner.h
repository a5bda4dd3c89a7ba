/*
 * Carries out a text of dbutil statements, whole or not at all. Errors go to standard error.
 *
 * 1. The whole text is parsed first, and nothing is changed if it has an error.
 * 2. The server then checks the script, before any entry is converted or password is hashed.
 * 3. One call carries out all statements. So a text has one server and one user, and changes the
 *    structure of one database at most.
 */
#ifndef CTL_DBUTIL_RUNNER_H
#define CTL_DBUTIL_RUNNER_H

#include "ctl/shared/admin.h"

/*
 * What lasts from one text to the next. The caller sets the first four fields, and zeroes the rest.
 */
struct runner {
    const struct tool_options *options; /* borrowed */
    const char *source;                 /* the name of the text's file, for messages */
    uint32_t errors_max;                /* checking stops after this many errors */
    int verbosity;                      /* how often -v was given */

    char servers[NAMES_BASE_MAX_BYTES + 1]; /* from the script; if empty, the options decide */
    struct login login; /* from the script; if it has no user, the options decide */
    /* from the last DATABASE statement, or empty */
    char database[SCHEMA_DATABASE_NAME_MAX_BYTES + 1];
    struct client_session *client_session; /* owned; NULL until one is needed */
    bool has_exited;                       /* the last text had an EXIT */
    bool offers_dialogs;                   /* set by a prompt that can open the dialogs */
    bool wants_dialogs;                    /* a text had DIALOGS; the prompt resets this */
    bool is_outcome_unknown; /* contact was lost during a change, which may have taken effect */
};

/*
 * Parses and carries out `text`, whose first line has the number `line`. Returns false after
 * errors.
 */
bool runner_run_text(struct runner *runner, const char *text, uint32_t line);
/* Creates the runner's session, unless it has one. */
bool runner_connect(struct runner *runner, struct error *error);
/* Ends the runner's session, if it has one. */
void runner_free(struct runner *runner);

#endif
