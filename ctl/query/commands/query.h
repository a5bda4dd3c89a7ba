/*
 * The state of a run of query3k, which every command gets. It owns the open databases, and all that
 * refers to them.
 */
#ifndef CTL_QUERY_COMMANDS_QUERY_H
#define CTL_QUERY_COMMANDS_QUERY_H

#include "ctl/query/data/joining.h"
#include "ctl/query/data/selection.h"
#include "ctl/query/language/naming.h"
#include "ctl/query/text/language.h"
#include "ctl/query/text/table.h"

enum {
    QUERY_HISTORY_LINES = 20
};

/* How a database is opened. The query owns the strings, which are NULL until they are set. */
struct opening {
    char *name;
    char *password;
    uint32_t mode;
};

struct query {
    struct console console;
    struct listing listing;
    struct fault fault;
    struct charset charset; /* of the databases */
    const char *user;       /* from the command line, or NULL; borrowed */
    const char *user_password;
    size_t memory_bytes;
    bool has_lock_option; /* for databases that are opened */

    struct databases databases;
    struct opening primary;
    char *procedure_path; /* or NULL */
    const struct language *language;
    enum table_format format;        /* of LIST and REPORT ALL */
    enum table_format report_format; /* of a report that has a layout of its own */

    struct joining joining; /* It has no pairs if there is no JOIN. */
    char *join_text;        /* for SHOW */
    struct selection selection;
    struct selection before_subset; /* for UNDO */

    struct buffer history[QUERY_HISTORY_LINES]; /* for REDO; command n is at n modulo the size */
    uint64_t command_count;
    struct buffer next_command; /* what REDO wants to be run, or empty */
    bool is_in_procedure;
    bool has_exited;
    bool has_failed; /* The exit status is to tell of an error, although the script went on. */
};

/* Returns the context for the names of a command. */
struct naming query_make_naming(struct query *query, struct lexer *lexer,
                                struct compound *compound);
/* Returns the context for a long command. */
struct work query_make_work(struct query *query);
/* Empties the select file, and what UNDO would restore. */
void query_forget_selection(struct query *query);
/* Empties the select file, but lets UNDO bring it back. */
void query_set_selection_aside(struct query *query);
/* Forgets the join. */
void query_forget_join(struct query *query);
/* Fails unless there has been a retrieval. */
bool query_require_selection(struct query *query);
/* Returns true, and says so, if the retrieval found nothing. That is no error. */
bool query_note_empty_selection(struct query *query);
/* Closes the database in a slot, if there is one, and forgets all that refers to it. */
void query_close_database(struct query *query, size_t slot);
/* Opens a database in a slot, which must be free. */
bool query_open_database(struct query *query, size_t slot, const struct opening *opening);
/* Replaces a string that the query owns with a copy of `text`. */
void query_set_text(char **owned, const char *text);
/* Frees an opening's strings, and zeroes it. */
void query_clear_opening(struct opening *opening);
/* Closes the databases and the scripts, and frees all that the query owns. */
void query_free(struct query *query);

#endif
