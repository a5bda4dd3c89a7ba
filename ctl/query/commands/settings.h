/* The commands for the other settings, for locks, and for the marks of transactions. */
#ifndef CTL_QUERY_COMMANDS_SETTINGS_H
#define CTL_QUERY_COMMANDS_SETTINGS_H

#include "ctl/query/commands/query.h"

/* Takes TERM or LP, and directs the listing there. */
bool settings_take_output(struct query *query, struct lexer *lexer);
/* OUTPUT=TERM or LP */
bool settings_run_output(struct query *query, struct lexer *lexer);
/* FORMAT=name */
bool settings_run_format(struct query *query, struct lexer *lexer);
/* LANGUAGE=name or number */
bool settings_run_language(struct query *query, struct lexer *lexer);
/* ASSIGN LOCKOPTION=ON or OFF */
bool settings_run_assign(struct query *query, struct lexer *lexer);
/* SHOW what */
bool settings_run_show(struct query *query, struct lexer *lexer);
/* SETLOCKS */
bool settings_run_setlocks(struct query *query, struct lexer *lexer);
/* RELEASE */
bool settings_run_release(struct query *query, struct lexer *lexer);
/* TRANSBEGIN "text" */
bool settings_run_transbegin(struct query *query, struct lexer *lexer);
/* TRANSEND "text" */
bool settings_run_transend(struct query *query, struct lexer *lexer);
/* TRANSMEMO "text" */
bool settings_run_transmemo(struct query *query, struct lexer *lexer);

#endif
