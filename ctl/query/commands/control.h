/* The commands that steer the run itself. */
#ifndef CTL_QUERY_COMMANDS_CONTROL_H
#define CTL_QUERY_COMMANDS_CONTROL_H

#include "ctl/query/commands/query.h"

/* EXIT */
bool control_run_exit(struct query *query, struct lexer *lexer);
/* XEQ file[,NODATA] */
bool control_run_xeq(struct query *query, struct lexer *lexer);
/* VERSION */
bool control_run_version(struct query *query, struct lexer *lexer);
/* REDO [number] */
bool control_run_redo(struct query *query, struct lexer *lexer);
/* LISTREDO */
bool control_run_listredo(struct query *query, struct lexer *lexer);
/* Runs what follows a colon in the shell. */
bool control_run_shell(struct query *query, struct lexer *lexer);
/* Prints the banner. */
void control_print_banner(struct query *query);
/* Keeps a command for REDO. */
void control_remember(struct query *query, const char *command);

#endif
