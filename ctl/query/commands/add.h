/* ADD, which prompts for entries. Each is stored as soon as its last item has been given. */
#ifndef CTL_QUERY_COMMANDS_ADD_H
#define CTL_QUERY_COMMANDS_ADD_H

#include "ctl/query/commands/query.h"

/* ADD set */
bool add_run(struct query *query, struct lexer *lexer);
/* Fails unless the user may change this set. `needs_all` means adding or deleting entries. */
bool add_check_access(const struct data_set *set, bool needs_all, struct error *error);

#endif
