/*
 * Turns comparisons of a column into ranges of the keys of a route.
 *
 * 1. The ranges hold every entry that satisfies the comparisons. They may hold more, because
 *    PostgreSQL checks each condition again.
 * 2. If a route cannot promise that, the result says so, and the set must be read serially.
 */
#ifndef CLIENT_FDW_RANGES_H
#define CLIENT_FDW_RANGES_H

#include "client/fdw/binding.h"

/* How a column relates to an operand. A strict inequality counts as the inclusive one. */
enum comparison_kind {
    COMPARISON_EQUAL,
    COMPARISON_ANY,    /* It equals an element of an array. */
    COMPARISON_LIKE,   /* It matches a pattern of LIKE. */
    COMPARISON_PREFIX, /* It begins with a text. */
    COMPARISON_AT_LEAST,
    COMPARISON_AT_MOST,
    COMPARISON_KINDS
};

enum {
    COMPARISONS_MAX = 2
};

struct comparison {
    enum comparison_kind kind;
    Oid type; /* of the operand, or of its elements */
    Datum operand;
    bool is_null;
};

/* It lies in the current memory context, and borrows from the operands. */
struct ranges {
    bool is_whole_set; /* invariant 2 */
    Client__Range **list;
    size_t count; /* 0 if no entry can match */
};

/* Returns true if an operand of this type can be compared with the column's keys. */
bool ranges_accept_type(const struct column *column, Oid type);

/* Makes the ranges for one comparison, or for a lower and an upper bound. */
struct ranges ranges_make(const struct route *route, const struct comparison *comparisons,
                          size_t count);

#endif
