/* The planner's knowledge of a data set's size, which comes from the cluster's own counts. */
#ifndef CLIENT_FDW_ESTIMATES_H
#define CLIENT_FDW_ESTIMATES_H

#include "client/fdw/terms.h"

#include <utils/selfuncs.h>

/* A foreign table while it is planned. It is the `fdw_private` of its RelOptInfo. */
struct estimates {
    struct binding *binding;
    List *attributes; /* the numbers of the columns that the query needs */
    double entries;
    double chains[SCHEMA_DETAIL_PATHS_MAX]; /* how many each path can have; 0 if unknown */
    /* For each route, the entries that the table's own conditions make it read; negative: all. */
    double *route_rows;
};

/* Binds the columns, fetches the counts, and sets the relation's size and `fdw_private`. */
void estimates_measure(PlannerInfo *root, RelOptInfo *relation, Oid table, List *attributes);

/* Returns how many entries a search with these terms reads, going by selectivities alone. */
double estimates_guess_rows(PlannerInfo *root, const RelOptInfo *relation,
                            const struct route *route, const struct terms *terms);

/*
 * Supplies the number of distinct values of a key or a search item, for which ANALYZE has stored
 * nothing. Returns false for any other column. `data->rel` must have passed estimates_measure.
 */
bool estimates_describe_column(AttrNumber attribute, VariableStatData *data);

#endif
