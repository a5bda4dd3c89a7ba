/* The table of commands, from which they are run, explained and completed. */
#ifndef CTL_QUERY_COMMANDS_VOCABULARY_H
#define CTL_QUERY_COMMANDS_VOCABULARY_H

#include "ctl/query/commands/query.h"

/* Which names of a database may follow a command. */
enum command_names {
    COMMAND_NAMES_NONE,
    COMMAND_NAMES_SETS,
    COMMAND_NAMES_ALL
};

struct command {
    const char *name;     /* in full */
    const char *forms[2]; /* as lexer_is_keyword takes them; the second may be NULL */
    bool (*run)(struct query *query, struct lexer *lexer);
    char line_separator; /* between the lines of a procedure, or NUL if it cannot be one */
    enum command_names names;
    const char *function; /* one line that says what it does */
    const char *format;
    const char *parameters; /* or NULL */
    const char *example;
    const char *keywords; /* that may follow it, with blanks between them */
};

/* Returns the command at a position in the table, or NULL beyond the last. */
const struct command *vocabulary_get(size_t position);
/* Takes the name of a command, and returns it. Returns NULL on failure. */
const struct command *vocabulary_take_command(struct lexer *lexer);

#endif
