/* Recognises the conditions of a query that a route can serve. */
#ifndef CLIENT_FDW_TERMS_H
#define CLIENT_FDW_TERMS_H

#include "client/fdw/ranges.h"

#include <nodes/pathnodes.h>

/* A condition that compares a route's column with something that is fixed during a scan. */
struct term {
    RestrictInfo *clause; /* borrowed from the planner */
    enum comparison_kind kind;
    Oid type; /* as in struct comparison */
    Expr *operand;
};

/* The terms that one search uses. */
struct terms {
    struct term list[COMPARISONS_MAX];
    size_t count; /* 0 if the route is of no use */
};

/* Returns true if the expression is the route's column of this relation. */
bool terms_is_column(const RelOptInfo *relation, const struct route *route, const Expr *expression);

/* Chooses from a list of RestrictInfo what narrows a search most. Among equals, the last wins. */
struct terms terms_choose(PlannerInfo *root, const RelOptInfo *relation, const struct route *route,
                          List *clauses);

#endif
