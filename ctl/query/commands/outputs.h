/* The commands that print or save entries. */
#ifndef CTL_QUERY_COMMANDS_OUTPUTS_H
#define CTL_QUERY_COMMANDS_OUTPUTS_H

#include "ctl/query/commands/query.h"

/* LIST set or items, FOR terms */
bool outputs_run_list(struct query *query, struct lexer *lexer);
/* REPORT ALL, or REPORT statements */
bool outputs_run_report(struct query *query, struct lexer *lexer);
/* SAVE file */
bool outputs_run_save(struct query *query, struct lexer *lexer);

#endif
