/* Private copies of libeloq, so that one test process can be several programs. */
#ifndef TESTS_SUPPORT_CLUSTER_PROGRAM_H
#define TESTS_SUPPORT_CLUSTER_PROGRAM_H

#include "eloqdb.h"
#include "tests/support/testing.h"

/* clang-format off */
#define PROGRAM_CALLS(X) \
    X(open) X(close) X(exit) X(info) X(find) X(get) X(put) X(update) X(delete) \
    X(lock) X(unlock) X(begin) X(commit) X(rollback) X(logon) X(maintain) \
    X(update_items) X(set_session_scope) X(get_session_scope)
/* clang-format on */

struct program {
#define PROGRAM_DECLARE(name) __typeof__(idb_##name) *idb_##name;
    PROGRAM_CALLS(PROGRAM_DECLARE)
#undef PROGRAM_DECLARE
    int base;
    int status[10];
};

/* Loads a copy, and opens the database unless that is NULL. End it with idb_exit. */
struct program program_start(const char *database, int mode);

#endif
