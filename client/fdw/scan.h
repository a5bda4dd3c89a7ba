/* The executor's callbacks, which run a ForeignScan that planning.h has made, and explain it. */
#ifndef CLIENT_FDW_SCAN_H
#define CLIENT_FDW_SCAN_H

#include <postgres.h>

#include <foreign/fdwapi.h>

/* The members of a plan's `fdw_private`. Its `fdw_exprs` has an operand for each comparison. */
enum scan_part {
    SCAN_ATTRIBUTES,   /* integers: the columns to fetch */
    SCAN_ROUTE,        /* a String: the name of the route */
    SCAN_ROUTE_COLUMN, /* an Integer: its column, or 0 for a serial read */
    SCAN_KINDS,        /* integers: the enum comparison_kind of each comparison */
    SCAN_TYPES,        /* OIDs: the type of each comparison */
};

/* Enters the callbacks. */
void scan_add_callbacks(FdwRoutine *routine);

#endif
