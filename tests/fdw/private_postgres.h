/*
 * A PostgreSQL of the test's own, which has eloq_fdw, and sessions on it. It runs from a private
 * copy of the installation, listens on loopback, and dies with the test.
 */
#ifndef TESTS_FDW_PRIVATE_POSTGRES_H
#define TESTS_FDW_PRIVATE_POSTGRES_H

#include <libpq-fe.h>

#include "tests/support/cluster/cluster.h"

/* The statement must succeed, and its rows must be these, with | between columns. */
#define assert_rows(session, expected, ...)                                                        \
    assert_string_equal(session_run(session, __VA_ARGS__), expected)
/* The statement must fail, with these words in its message. */
#define assert_sql_fails(session, words, ...)                                                      \
    (assert_false(session_try(session, __VA_ARGS__)),                                              \
     assert_contains(buffer_get_text(&(session)->output), words))

struct session {
    PGconn *connection;
    struct buffer output; /* the rows or the error of the last statement */
};

/*
 * Starts it with more lines for postgresql.conf, and points PGPORT and the like at it. It inherits
 * the environment. Create a cluster only afterwards, since this changes EQ_DBSERVER.
 */
struct cluster *private_postgres_start(const char *settings);
/* Stops it, requires that no backend has crashed, and removes its files. */
void private_postgres_stop(struct cluster *postgres);

/* Connects as the superuser. */
struct session session_open(const struct cluster *postgres, const char *database);
void session_close(struct session *session);
/* Runs statements, and returns false if one fails. */
bool session_try(struct session *session, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Runs statements that must succeed, and returns the rows of the last, without a final newline. */
const char *session_run(struct session *session, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/*
 * Makes the server `eloq` anew for EQ_DBSERVER, with these further options, and imports a database
 * into the schema `public`. The tables get the record number as `recno`.
 */
void session_import(struct session *session, const char *database, const char *options);

#endif
