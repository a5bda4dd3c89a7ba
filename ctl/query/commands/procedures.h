/* The commands that keep procedures, each of which is one stored command. */
#ifndef CTL_QUERY_COMMANDS_PROCEDURES_H
#define CTL_QUERY_COMMANDS_PROCEDURES_H

#include "ctl/query/commands/query.h"

/* Takes name[,records], and makes that the procedure file. It creates a missing one. */
bool procedures_take_file(struct query *query, struct lexer *lexer);
/* PROC-FILE=name */
bool procedures_run_file(struct query *query, struct lexer *lexer);
/* CREATE name[,file], or CREATE SPACE */
bool procedures_run_create(struct query *query, struct lexer *lexer);
/* DISPLAY name[,m[,n]][,file], or DISPLAY LIST */
bool procedures_run_display(struct query *query, struct lexer *lexer);
/* ALTER name */
bool procedures_run_alter(struct query *query, struct lexer *lexer);
/* DESTROY name */
bool procedures_run_destroy(struct query *query, struct lexer *lexer);
/* RENAME old,new */
bool procedures_run_rename(struct query *query, struct lexer *lexer);

/* Returns true if all that the lexer has left is the name of a procedure, as in name or name,X. */
bool procedures_is_call(const struct query *query, struct lexer lexer);
/*
 * Takes such a call, and lists the procedure if it asks for that. Gives the procedure's text as one
 * command, with `separator` between its lines.
 */
bool procedures_take_call(struct query *query, struct lexer *lexer, char separator,
                          struct buffer *command);

#endif
