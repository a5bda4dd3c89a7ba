/* The workloads on PostgreSQL: prepared statements, binary values, and a quorum commit. */
#include <arpa/inet.h>
#include <libpq-fe.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/system.h"
#include "tests/bench/comparison/comparison.h"

/* It refuses to run as root. Its servers, too, go when we do. */
#define PREAMBLE                                                                                   \
    "PATH=$(ls -d /usr/lib/postgresql/*/bin | tail -n 1):$PATH; "                                  \
    "as='setpriv --pdeathsig QUIT'; [ $(id -u) != 0 ] || as=\"$as --reuid 65534 --regid 65534 "    \
    "--clear-groups\"; "
#define SQL "psql -X -q -At -v ON_ERROR_STOP=1 "

static const char tables[] =
    "CREATE TABLE customers (customer int PRIMARY KEY, balance int NOT NULL, name char(72) NOT "
    "NULL);\n"
    "CREATE TABLE products (product int PRIMARY KEY, sold int NOT NULL, title char(32) NOT NULL);\n"
    "CREATE TABLE sales (id serial PRIMARY KEY, customer int NOT NULL, product int NOT NULL, units "
    "int, cents int, day int, note char(20));\n"
    "\\copy customers FROM customers.csv CSV HEADER\n"
    "\\copy products FROM products.csv CSV HEADER\n"
    "VACUUM FREEZE ANALYZE customers, products;\n";

#define COPY_SALES                                                                                 \
    "-c '\\copy sales (customer, product, units, cents, day, note) FROM sales.csv CSV HEADER' "
#define ADD_KEYS                                                                                   \
    "-c 'ALTER TABLE sales ADD FOREIGN KEY (customer) REFERENCES customers, "                      \
    "ADD FOREIGN KEY (product) REFERENCES products' "                                              \
    "-c 'CREATE INDEX ON sales (customer, id)' -c 'CREATE INDEX ON sales (product, id)' "

static const struct statement {
    const char *name;
    int parameters;
    const char *text;
} statements[] = {
    {"begin", 0, "BEGIN"},
    {"commit", 0, "COMMIT"},
    {"customer", 1, "SELECT * FROM customers WHERE customer = $1"},
    {"lock", 1, "SELECT * FROM customers WHERE customer = $1 FOR UPDATE"},
    {"charge", 2, "UPDATE customers SET balance = $2 WHERE customer = $1"},
    {"product", 1, "SELECT * FROM products WHERE product = $1"},
    {"count", 2, "UPDATE products SET sold = $2 WHERE product = $1"},
    {"chain", 1, "SELECT * FROM sales WHERE product = $1 ORDER BY id"},
    {"sell", 2,
     "INSERT INTO sales VALUES (DEFAULT, $1, $2, 1, 999, 20240102, '00000000000000000000')"},
    {"report", 0,
     "SELECT customer, product, units, cents, day, note, balance, name FROM sales JOIN customers "
     "USING (customer)"},
    {"post", 0, "UPDATE sales SET units = units + 1"},
};

static void *postgres_connect(const struct contender *postgres)
{
    char options[32] = "";
    if (postgres->transport == TRANSPORT_LOCAL) {
        snprintf(options, sizeof options, "host=@eloquorum-race");
    } else if (postgres->relay) {
        snprintf(options, sizeof options, "port=%d", relay_get_port(postgres->relay));
    }
    PGconn *connection = PQconnectdb(options);
    for (size_t i = 0; i < COUNT_OF(statements); i++) {
        PGresult *result = PQprepare(connection, statements[i].name, statements[i].text, 0, NULL);
        CHECK(PQresultStatus(result) == PGRES_COMMAND_OK);
        PQclear(result);
    }
    return connection;
}

static void postgres_disconnect(void *connection)
{
    PQfinish(connection);
}

static int32_t postgres_get_number(const PGresult *result, int row, int column)
{
    uint32_t number;
    memcpy(&number, PQgetvalue(result, row, column), sizeof number);
    return (int32_t)ntohl(number);
}

/* Returns the second column of the first row. */
static int32_t postgres_execute(PGconn *connection, const char *name, int32_t key, int32_t value,
                                int rows)
{
    const struct statement *statement = statements;
    while (strcmp(statement->name, name) != 0) {
        statement++;
    }
    uint32_t values[] = {htonl(key), htonl(value)};
    PGresult *result = PQexecPrepared(connection, name, statement->parameters,
                                      (const char *[]){(char *)&values[0], (char *)&values[1]},
                                      (int[]){4, 4}, (int[]){1, 1}, 1);
    CHECK(PQresultStatus(result) == (rows > 0 ? PGRES_TUPLES_OK : PGRES_COMMAND_OK) &&
          PQntuples(result) == rows);
    int32_t second = 0;
    if (rows > 0) {
        second = postgres_get_number(result, 0, 1);
    }
    PQclear(result);
    return second;
}

static void postgres_operate(void *client, enum workload workload, const struct keys *keys)
{
    int32_t customer = keys->customer;
    if (workload == WORKLOAD_GET) {
        postgres_execute(client, "customer", customer, 0, 1);
    } else if (workload == WORKLOAD_CHAIN) {
        postgres_execute(client, "chain", keys->products[0], 0, COMPARISON_CHAIN);
    } else if (workload == WORKLOAD_PUT) {
        postgres_execute(client, "sell", customer, keys->products[0], 0);
    } else if (workload == WORKLOAD_ORDER) {
        postgres_execute(client, "begin", 0, 0, 0);
        postgres_execute(client, "customer", customer, 0, 1);
        for (const int32_t *product = keys->products;
             product < keys->products + COMPARISON_ORDER_LINES; product++) {
            postgres_execute(client, "count", *product,
                             postgres_execute(client, "product", *product, 0, 1) + 1, 0);
            postgres_execute(client, "sell", customer, *product, 0);
        }
        postgres_execute(client, "commit", 0, 0, 0);
    } else {
        postgres_execute(client, "begin", 0, 0, 0);
        postgres_execute(client, "charge", customer,
                         postgres_execute(client, "lock", customer, 0, 1) + 1, 0);
        postgres_execute(client, "commit", 0, 0, 0);
    }
}

static uint64_t postgres_do_job(void *client, const struct contender *postgres, enum job job)
{
    (void)postgres;
    PGresult *result =
        PQexecPrepared(client, job == JOB_POST ? "post" : "report", 0, NULL, NULL, NULL, 1);
    CHECK(PQresultStatus(result) == (job == JOB_POST ? PGRES_COMMAND_OK : PGRES_TUPLES_OK));
    uint64_t sum = 0;
    if (job == JOB_POST) {
        sum = strtoull(PQcmdTuples(result), NULL, 10);
    }
    for (int row = 0, rows = PQntuples(result); row < rows; row++) {
        struct sale sale = {
            postgres_get_number(result, row, 0), postgres_get_number(result, row, 1),
            postgres_get_number(result, row, 2), postgres_get_number(result, row, 3),
            postgres_get_number(result, row, 4)};
        memcpy(sale.note, PQgetvalue(result, row, 5), sizeof sale.note);
        sum += data_digest_line(&sale, postgres_get_number(result, row, 6),
                                PQgetvalue(result, row, 7));
    }
    PQclear(result);
    return sum;
}

/* It also clears out dead rows, and brings the planner's statistics up to date. */
static void postgres_settle(struct contender *postgres)
{
    assert_runs(postgres->place, SQL "-c 'VACUUM FREEZE ANALYZE sales' -c CHECKPOINT");
    cluster_await(postgres->place,
                  SQL "-c \"SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'quorum' "
                      "AND replay_lsn = pg_current_wal_flush_lsn()\" | grep -x 2");
    assert_runs(postgres->place, "sync -f .");
}

static void postgres_start_server(struct cluster *place, int number)
{
    char *command =
        memory_format_text(PREAMBLE "cd %s && exec $as postgres -D server%d -p %d >log%d 2>&1",
                           place->directory, number, place->port + number - 1, number);
    place->pids[number] = fork();
    if (place->pids[number] == 0) {
        execl("/bin/sh", "sh", "-c", command, (char *)NULL);
        _exit(127);
    }
    free(command);
}

struct contender postgres_start(uint32_t sales)
{
    struct cluster *place = cluster_create_empty();
    char *port = memory_format_text("%d", place->port);
    const char *const settings[][2] = {{"PGHOST", "127.0.0.1"},  {"PGPORT", port},
                                       {"PGUSER", "race"},       {"PGDATABASE", "postgres"},
                                       {"PGSSLMODE", "disable"}, {"PGGSSENCMODE", "disable"}};
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        setenv(settings[i][0], settings[i][1], 1);
    }
    free(port);
    assert_runs(place,
                PREAMBLE "{ [ $(id -u) != 0 ] || chown 65534 .; } && $as initdb -D server1 -U race "
                         "-A trust --no-sync --locale=C && "
                         "printf '%%s\\n' \"listen_addresses = '127.0.0.1'\" "
                         "\"unix_socket_directories = '@eloquorum-race'\" "
                         "'shared_buffers = %dMB' 'max_wal_size = 4GB' 'random_page_cost = 1.1' "
                         "'work_mem = 128MB' 'wal_keep_size = 2GB' "
                         ">>server1/postgresql.conf",
                COMPARISON_CACHE_MB);
    postgres_start_server(place, 1);
    struct contender postgres = {.place = place,
                                 .sales = sales,
                                 .connect = postgres_connect,
                                 .operate = postgres_operate,
                                 .do_job = postgres_do_job,
                                 .disconnect = postgres_disconnect,
                                 .settle = postgres_settle};
    data_write_files(&postgres);
    cluster_write_file(place, "tables.sql", tables);
    cluster_await(place, SQL "-c 'SELECT 1'");
    assert_runs(place, SQL "-f tables.sql");
    for (int number = 2; number <= 3; number++) {
        assert_runs(place,
                    PREAMBLE
                    "$as pg_basebackup -D server%d -R -N -c fast -d application_name=standby%d",
                    number, number);
        postgres_start_server(place, number);
    }
    assert_runs(place, SQL
                "-c \"ALTER SYSTEM SET synchronous_standby_names = 'ANY 1 (standby2, standby3)'\" "
                "-c 'SELECT pg_reload_conf()'");
    postgres_settle(&postgres);
    return postgres;
}

double postgres_import_sales(struct contender *postgres)
{
    assert_runs(postgres->place, SQL ADD_KEYS);
    uint64_t began_us = system_read_clock_us();
    assert_runs(postgres->place, SQL COPY_SALES);
    uint64_t duration_us = system_read_clock_us() - began_us;
    assert_runs(postgres->place, "rm *.csv");
    return 1e6 * postgres->sales / (double)duration_us;
}

void postgres_load_sales(struct contender *postgres)
{
    assert_runs(postgres->place, SQL COPY_SALES ADD_KEYS "&& rm *.csv");
}

void postgres_set_transport(struct contender *postgres, enum transport transport)
{
    relay_stop(postgres->relay);
    postgres->relay = NULL;
    if (transport == TRANSPORT_DELAYED) {
        postgres->relay = relay_start(postgres->place, 0);
    }
    postgres->transport = transport;
}

void postgres_stop(struct contender *postgres)
{
    relay_stop(postgres->relay);
    assert_runs(postgres->place,
                SQL "-F ' ' -c 'SELECT count(*), sum(units) FROM sales' "
                    "-c 'SELECT sum(balance) FROM customers' -c 'SELECT sum(sold) FROM products'");
    data_check_totals(postgres);
    for (int number = 3; number >= 1; number--) {
        cluster_stop(postgres->place, number, SIGQUIT);
    }
    cluster_destroy(postgres->place);
}
