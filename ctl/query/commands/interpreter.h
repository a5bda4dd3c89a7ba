/*
 * Reads commands and runs them. An error ends an XEQ file. It also ends the whole run unless a
 * person is typing, because the later commands of a script rely on the earlier ones.
 */
#ifndef CTL_QUERY_COMMANDS_INTERPRETER_H
#define CTL_QUERY_COMMANDS_INTERPRETER_H

#include "ctl/query/commands/query.h"

/* Runs one command, and reports its error. Returns false if it failed. */
bool interpreter_run_command(struct query *query, const char *text);
/*
 * Runs commands until EXIT or the end of the input, which may be that of an XEQ file. Returns false
 * if a script has failed.
 */
bool interpreter_run(struct query *query);

#endif
