/*
 * The locks of commands, which are on whole data sets. A command that only reads takes read locks,
 * so that reports do not wait for each other.
 *
 * 1. No lock outlasts its command, unless SETLOCKS is in effect.
 * 2. Ctrl-C ends a wait for a lock.
 */
#ifndef CTL_QUERY_DATA_LOCKING_H
#define CTL_QUERY_DATA_LOCKING_H

#include "ctl/query/data/database.h"
#include "ctl/query/text/console.h"

/* Locks the sets for reading or writing, as far as the open mode and the lock option ask for it. */
bool locking_take(struct databases *databases, struct data_set *const *sets, size_t count,
                  enum set_lock purpose, struct console *console, struct error *error);
/* Releases all locks. It fails if they had been lost, so that they protected nothing. */
bool locking_release(struct databases *databases, struct error *error);
/* Asks the server, and returns false if the session has lost locks that we think we hold. */
bool locking_are_intact(const struct databases *databases);

#endif
