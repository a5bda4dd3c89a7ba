/* The commands that fill the select file. */
#ifndef CTL_QUERY_COMMANDS_RETRIEVALS_H
#define CTL_QUERY_COMMANDS_RETRIEVALS_H

#include "ctl/query/commands/query.h"

/* FIND in all its forms */
bool retrievals_run_find(struct query *query, struct lexer *lexer);
/* SUBSET terms */
bool retrievals_run_subset(struct query *query, struct lexer *lexer);
/* UNDO */
bool retrievals_run_undo(struct query *query, struct lexer *lexer);
/* JOIN pairs */
bool retrievals_run_join(struct query *query, struct lexer *lexer);
/* MULTIFIND terms */
bool retrievals_run_multifind(struct query *query, struct lexer *lexer);

#endif
