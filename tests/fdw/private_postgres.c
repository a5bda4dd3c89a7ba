#include "tests/fdw/private_postgres.h"

#include <signal.h>
#include <unistd.h>

/* PostgreSQL refuses to run as root. */
#define AS_USER                                                                                    \
    "setpriv --pdeathsig QUIT $([ $(id -u) != 0 ] || echo --reuid 65534 --regid 65534 "            \
    "--clear-groups) "
#define PROGRAMS "usr/lib/postgresql/15/bin"

struct cluster *private_postgres_start(const char *settings)
{
    struct cluster *postgres = cluster_create_empty();
    /* The server finds its files from where its program is, so only that must be a real copy. */
    assert_runs(postgres,
                "mkdir -p " PROGRAMS " usr/share/postgresql && cp /" PROGRAMS "/postgres " PROGRAMS
                " && cp -rs /usr/lib/postgresql/15/lib usr/lib/postgresql/15 && "
                "cp -rs /usr/share/postgresql/15 usr/share/postgresql && chmod -R a+rX usr && "
                "DESTDIR=$PWD " TEST_SOURCE_DIRECTORY
                "/deploy/install-fdw --from " TEST_BUILD_DIRECTORY " && "
                "{ [ $(id -u) != 0 ] || chown 65534 .; } && " AS_USER "/" PROGRAMS
                "/initdb -D data -U tester -A trust --no-sync --locale=C -E UTF8 && "
                "printf '%%s\\n' \"listen_addresses = '127.0.0.1'\" 'port = %d' 'fsync = off' "
                "\"unix_socket_directories = ''\" \"%s\" >>data/postgresql.conf",
                postgres->port, settings);
    char *command = memory_format_text(
        "cd %s && exec " AS_USER PROGRAMS "/postgres -D data >log 2>&1", postgres->directory);
    postgres->pids[1] = fork();
    if (postgres->pids[1] == 0) {
        execl("/bin/sh", "sh", "-c", command, (char *)NULL);
        _exit(127);
    }
    free(command);
    char port[16];
    snprintf(port, sizeof port, "%d", postgres->port);
    const char *const variables[][2] = {{"PGHOST", "127.0.0.1"},     {"PGPORT", port},
                                        {"PGUSER", "tester"},        {"PGDATABASE", "postgres"},
                                        {"PGSSLMODE", "disable"},    {"PGGSSENCMODE", "disable"},
                                        {"PGCLIENTENCODING", "UTF8"}};
    for (size_t i = 0; i < COUNT_OF(variables); i++) {
        setenv(variables[i][0], variables[i][1], 1);
    }
    cluster_await(postgres, "/" PROGRAMS "/pg_isready");
    return postgres;
}

void private_postgres_stop(struct cluster *postgres)
{
    assert_runs(postgres, "! grep -B3 -A3 -E 'terminated by signal|internal error|leak' log");
    cluster_stop(postgres, 1, SIGQUIT);
    cluster_destroy(postgres);
}

struct session session_open(const struct cluster *postgres, const char *database)
{
    char *options = memory_format_text(
        "port=%d dbname=%s options='-c client_min_messages=error -c statement_timeout=60s'",
        postgres->port, database);
    struct session session = {.connection = PQconnectdb(options)};
    free(options);
    if (PQstatus(session.connection) != CONNECTION_OK) {
        fail_test("%s", PQerrorMessage(session.connection));
    }
    return session;
}

void session_close(struct session *session)
{
    PQfinish(session->connection);
    buffer_free(&session->output);
}

static bool session_execute(struct session *session, const char *format, va_list arguments,
                            bool must_succeed)
{
    char *statement = NULL;
    assert_true(vasprintf(&statement, format, arguments) >= 0);
    PGresult *result = PQexec(session->connection, statement);
    ExecStatusType status = PQresultStatus(result);
    bool ok = status == PGRES_TUPLES_OK || status == PGRES_COMMAND_OK;
    session->output.size = 0;
    buffer_print(&session->output, "%s", PQerrorMessage(session->connection));
    for (int row = 0; row < PQntuples(result); row++) {
        buffer_print(&session->output, "%s", row > 0 ? "\n" : "");
        for (int column = 0; column < PQnfields(result); column++) {
            buffer_print(&session->output, "%s%s", column > 0 ? "|" : "",
                         PQgetvalue(result, row, column));
        }
    }
    PQclear(result);
    if (must_succeed && !ok) {
        fail_test("%.1000s\n%s", statement, buffer_get_text(&session->output));
    }
    free(statement);
    return ok;
}

bool session_try(struct session *session, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    bool ok = session_execute(session, format, arguments, false);
    va_end(arguments);
    return ok;
}

const char *session_run(struct session *session, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    session_execute(session, format, arguments, true);
    va_end(arguments);
    return buffer_get_text(&session->output);
}

void session_import(struct session *session, const char *database, const char *options)
{
    session_run(session,
                "CREATE EXTENSION IF NOT EXISTS eloq_fdw; DROP SERVER IF EXISTS eloq CASCADE; "
                "CREATE SERVER eloq FOREIGN DATA WRAPPER eloq_fdw OPTIONS (servers '%s'%s); "
                "CREATE USER MAPPING FOR CURRENT_USER SERVER eloq; "
                "IMPORT FOREIGN SCHEMA \"%s\" FROM SERVER eloq INTO public "
                "OPTIONS (record_column 'recno')",
                getenv("EQ_DBSERVER"), options, database);
}
