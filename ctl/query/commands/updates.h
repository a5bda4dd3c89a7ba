/*
 * REPLACE and DELETE, which change the selected entries.
 *
 * 1. Each runs in one transaction, so it changes all entries or none, even across a failover.
 * 2. Each holds a write lock on the set, and under it checks that every entry is as it was found.
 */
#ifndef CTL_QUERY_COMMANDS_UPDATES_H
#define CTL_QUERY_COMMANDS_UPDATES_H

#include "ctl/query/commands/query.h"

/* REPLACE,item="value";END */
bool updates_run_replace(struct query *query, struct lexer *lexer);
/* DELETE */
bool updates_run_delete(struct query *query, struct lexer *lexer);
/* UPDATE ADD, UPDATE REPLACE or UPDATE DELETE */
bool updates_run_update(struct query *query, struct lexer *lexer);

#endif
