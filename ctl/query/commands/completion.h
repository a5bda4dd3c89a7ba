/* Completes the names of commands, keywords, sets and items at the prompt. */
#ifndef CTL_QUERY_COMMANDS_COMPLETION_H
#define CTL_QUERY_COMMANDS_COMPLETION_H

#include "ctl/query/commands/query.h"

struct completion {
    struct prompt_completer completer;
    const struct query *query; /* borrowed */
};

/* Returns a completer that knows the query's open databases. */
struct completion completion_make(const struct query *query);

#endif
