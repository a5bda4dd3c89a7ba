/*
 * The commands that open and close databases, and say which sets and databases a name belongs to.
 * Like every command, each gets the lexer after its name, and leaves an error in the query's fault.
 */
#ifndef CTL_QUERY_COMMANDS_OPENS_H
#define CTL_QUERY_COMMANDS_OPENS_H

#include "ctl/query/commands/query.h"

/* DATA-BASE=name */
bool opens_run_base(struct query *query, struct lexer *lexer);
/* PASSWORD=word */
bool opens_run_password(struct query *query, struct lexer *lexer);
/* MODE=n */
bool opens_run_mode(struct query *query, struct lexer *lexer);
/* DATA-SETS=a,b */
bool opens_run_sets(struct query *query, struct lexer *lexer);
/* DEFINE */
bool opens_run_define(struct query *query, struct lexer *lexer);
/* MULTIDB name */
bool opens_run_multidb(struct query *query, struct lexer *lexer);
/* DBLIST=a,b */
bool opens_run_dblist(struct query *query, struct lexer *lexer);
/* CLOSE name */
bool opens_run_close(struct query *query, struct lexer *lexer);
/* Appends the names on a database's data set list, with commas between them. */
void opens_print_set_list(const struct database *database, struct buffer *text);

#endif
