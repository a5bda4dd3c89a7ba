/* FORM, which describes the structure of a database as far as the user may read it. */
#ifndef CTL_QUERY_COMMANDS_FORM_H
#define CTL_QUERY_COMMANDS_FORM_H

#include "ctl/query/commands/query.h"

/* FORM [ALL | base:] [ITEMS | PATHS | SETS | INDEXES | item | set] */
bool form_run(struct query *query, struct lexer *lexer);

#endif
