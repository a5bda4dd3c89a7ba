/*
 * The planner's callbacks, which offer a path for each route that a query can use.
 *
 * Every condition stays in the plan, whether or not a route serves it. So a route only has to find
 * no fewer entries than match, and a recheck after a concurrent update needs nothing from us.
 */
#ifndef CLIENT_FDW_PLANNING_H
#define CLIENT_FDW_PLANNING_H

#include <postgres.h>

#include <foreign/fdwapi.h>

/* Enters the callbacks. */
void planning_add_callbacks(FdwRoutine *routine);

/* Lets the planner ask us for the statistics of keys and search items. Call it once. */
void planning_install_hook(void);

#endif
