/* eloq_fdw on three nodes against postgres_fdw on a second PostgreSQL, with the same entries. */
#include "common/base/system.h"
#include "tests/fdw/private_postgres.h"

enum {
    CUSTOMERS = 100000,
    SALES = 1000000,
    LOOKUPS = 5000,
    RUNS = 5
};

static const char schema[] =
    "BEGIN DATA BASE SALES; ITEMS: CUSTOMER, D; NAME, X40; UNITS, D; PRICE, P8; DAY, D; NOTE, X20;"
    "SETS: N: CUSTOMERS, M (/0); E: CUSTOMER (1), NAME;"
    "N: SALES, D (/0); E: CUSTOMER (CUSTOMERS), UNITS, PRICE, DAY, NOTE; END.";

/* In a query, the first %s is the schema. One with lookups has a second, for the key. */
static const struct workload {
    const char *title;
    const char *query;
    bool has_key;
    bool is_prepared;
} workloads[] = {
    {"Full scan, all columns (ms)",
     "SELECT sum(customer), sum(units), sum(price), sum(day), max(note) FROM (SELECT * FROM "
     "%s.sales OFFSET 0) s"},
    {"Full scan, one column (ms)",
     "SELECT sum(units) FROM (SELECT units FROM %s.sales OFFSET 0) s"},
    {"Lookup by key (us)", "SELECT * FROM %s.customers WHERE customer = %s", true},
    {"Lookup by key, prepared (us)", "SELECT * FROM %s.customers WHERE customer = %s", true, true},
    {"A chain of 10 (us)", "SELECT * FROM %s.sales WHERE customer = %s", true},
};

static void load_entries(struct cluster *cluster, const struct cluster *remote)
{
    assert_runs(
        cluster,
        "seq %d | sed 's/.*/&,\"Customer &\"/' >customers && seq %d | awk '{ print $1 %% %d + 1 "
        "\",\" $1 %% 9 \",\" $1 %% 99991 \",\" 20270101 + $1 %% 28 \",\\\"Sale \" $1 \"\\\"\" }' "
        ">sales && { echo '# SET 1 = CUSTOMERS'; cat customers; echo '# SET 2 = SALES'; cat sales; "
        "} | dbimport -s - SALES && psql -X -v ON_ERROR_STOP=1 -p %d -c 'CREATE TABLE customers "
        "(customer int PRIMARY KEY, name text); CREATE TABLE sales (customer int, units int, price "
        "numeric, day int, note text)' -c '\\copy customers FROM customers CSV' -c '\\copy sales "
        "FROM sales CSV' -c 'CREATE INDEX ON sales (customer)' -c 'VACUUM FREEZE ANALYZE'",
        CUSTOMERS, SALES, CUSTOMERS, remote->port);
    cluster_await_level(cluster);
}

/* Returns the microseconds of a run, and adds the answers to a hash. */
static uint64_t time_run(struct session *session, const struct workload *workload,
                         const char *tables, uint64_t *hash)
{
    if (workload->is_prepared) {
        char *query = memory_format_text(workload->query, tables, "$1");
        session_run(session, "DEALLOCATE ALL; PREPARE lookup AS %s", query);
        free(query);
    }
    struct random random = {1};
    uint64_t began_us = system_read_clock_us();
    for (int i = 0; i < (workload->has_key ? LOOKUPS : 1); i++) {
        char key[16];
        snprintf(key, sizeof key, "%u", 1 + random_below(&random, CUSTOMERS));
        if (workload->is_prepared) {
            session_run(session, "EXECUTE lookup(%s)", key);
        } else {
            session_run(session, workload->query, tables, key);
        }
        for (size_t at = 0; at < session->output.size; at++) {
            *hash = *hash * 31 + session->output.data[at];
        }
    }
    return system_read_clock_us() - began_us;
}

int main(void)
{
    static const char *const contenders[] = {"public", "usual", "tuned"};
    struct cluster *remote = private_postgres_start("shared_buffers = 256MB");
    struct cluster *local = private_postgres_start("jit = off");
    struct cluster *cluster = cluster_create_with_database(
        (struct cluster_options){.nodes = 3, .config = "[Config]\nBufferCache = 256"}, "SALES",
        schema);
    load_entries(cluster, remote);
    struct session session = session_open(local, "postgres");
    session_import(&session, "SALES", "");
    session_run(&session, "ALTER FOREIGN TABLE sales DROP recno; ALTER FOREIGN TABLE customers "
                          "DROP recno; CREATE EXTENSION postgres_fdw");
    for (size_t i = 1; i < COUNT_OF(contenders); i++) {
        session_run(&session,
                    "CREATE SCHEMA %1$s; CREATE SERVER %1$s FOREIGN DATA WRAPPER postgres_fdw "
                    "OPTIONS (host '127.0.0.1', port '%2$d', dbname 'postgres', fetch_size "
                    "'%3$d'); CREATE USER MAPPING FOR CURRENT_USER SERVER %1$s; "
                    "IMPORT FOREIGN SCHEMA public FROM SERVER %1$s INTO %1$s",
                    contenders[i], remote->port, i == 1 ? 100 : 10000);
    }
    printf("Medians of %d runs; postgres_fdw with fetch_size 100 (its default) and 10000\n"
           "%-32s%10s%10s%10s\n",
           RUNS, "", "eloq_fdw", "100", "10000");
    for (const struct workload *workload = workloads; workload < workloads + COUNT_OF(workloads);
         workload++) {
        uint64_t times_us[COUNT_OF(contenders)][RUNS];
        uint64_t hashes[COUNT_OF(contenders)] = {0};
        for (size_t run = 0; run < RUNS; run++) {
            for (size_t i = 0; i < COUNT_OF(contenders); i++) {
                times_us[i][run] = time_run(&session, workload, contenders[i], &hashes[i]);
            }
        }
        printf("%-32s", workload->title);
        for (size_t i = 0; i < COUNT_OF(contenders); i++) {
            CHECK(hashes[i] == hashes[0]);
            memory_sort_numbers(times_us[i], RUNS);
            uint64_t median_us = times_us[i][RUNS / 2];
            printf("%10.0f", (double)median_us / (workload->has_key ? LOOKUPS : 1000));
        }
        printf("\n");
    }
    session_close(&session);
    cluster_destroy(cluster);
    private_postgres_stop(local);
    private_postgres_stop(remote);
    return 0;
}
