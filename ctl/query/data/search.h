/*
 * Finds the rows of a set or a join that meet a condition. It reads one set at a time, and locks
 * only that one. The rows between two steps of a join are spooled.
 */
#ifndef CTL_QUERY_DATA_SEARCH_H
#define CTL_QUERY_DATA_SEARCH_H

#include "ctl/query/data/joining.h"
#include "ctl/query/data/lookup.h"
#include "ctl/query/data/work.h"

/* All of it is borrowed. */
struct search_request {
    const struct joining *joining;
    const struct condition *condition;
    const struct lookup *lookup; /* how to read the first set, or NULL to choose */
    struct row_sink *sink;
    bool is_silent; /* A serial read is not announced. */
};

/*
 * Gives each row that is found to the sink. It says on the console if it chooses a serial read. A
 * search that ends with work_satisfy has succeeded.
 */
bool search_run(const struct search_request *request, struct work *work, struct error *error);

#endif
