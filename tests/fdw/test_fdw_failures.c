/* Scans among writers, failovers, cancels and errors, against three nodes. */
#include <netinet/in.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

#include "common/base/system.h"
#include "common/protocol/cluster_id.h"
#include "common/protocol/message.h"
#include "tests/fdw/private_postgres.h"
#include "tests/support/cluster/program.h"

enum {
    ENTRIES = 12000,
    LABEL_BYTES = 400
};

/* The long label makes a scan take many requests, and a search of BY-RANK several. */
static const char schema[] =
    "BEGIN DATA BASE BANK; ITEMS: RANK, D; CENTS, D; LABEL, X400; IITEMS: BY-RANK = RANK, LABEL;"
    "SETS: N: ACCOUNTS, D (/0); E: RANK, CENTS, LABEL; I: BY-RANK; END.";

struct account {
    int32_t rank;
    int32_t cents;
    char label[LABEL_BYTES];
};

static struct cluster *postgres;
static struct cluster *cluster;
static struct session sql;

static int start_servers(void **state __attribute__((unused)))
{
    postgres = private_postgres_start("plan_cache_mode = force_generic_plan");
    cluster = cluster_create_with_database((struct cluster_options){.nodes = 3}, "BANK", schema);
    assert_runs(cluster,
                "{ echo '# SET 1 = ACCOUNTS'; seq %d | sed 's/$/,100/'; } | "
                "dbimport -s - BANK",
                ENTRIES);
    sql = session_open(postgres, "postgres");
    return 0;
}

static int stop_servers(void **state __attribute__((unused)))
{
    session_close(&sql);
    cluster_destroy(cluster);
    private_postgres_stop(postgres);
    return 0;
}

/* Gives an account another rank, and adds to its cents. */
static bool change_account(struct program *program, int record, int32_t rank, int32_t cents)
{
    struct account account;
    if (program->idb_get(program->base, "ACCOUNTS", 4, program->status, "@", &account, &record)) {
        return false;
    }
    account.rank = rank;
    account.cents += cents;
    return program->idb_update(program->base, "ACCOUNTS", 1, program->status, "@", &account) == 0;
}

/* Runs a query through a cursor, lets `meanwhile` happen after the first row, and counts. */
static void check_each_entry_comes_once(const char *query, void (*meanwhile)(void))
{
    uint8_t seen[ENTRIES + 1] = {0};
    session_run(&sql, "BEGIN; DECLARE scan CURSOR FOR %s; FETCH scan", query);
    seen[strtol(buffer_get_text(&sql.output), NULL, 10)]++;
    meanwhile();
    for (char *rest = (char *)session_run(&sql, "FETCH ALL scan"); *rest != '\0';) {
        long record = strtol(rest, &rest, 10);
        assert_in_range(record, 1, ENTRIES);
        seen[record]++;
    }
    session_run(&sql, "COMMIT");
    for (int record = 1; record <= ENTRIES; record++) {
        if (seen[record] != 1) {
            fail_test("record %d came %d times", record, seen[record]);
        }
    }
}

static void replace_leader(void)
{
    int leader = cluster_find_leader(cluster);
    cluster_stop(cluster, leader, SIGKILL);
    cluster_start(cluster, leader);
}

TEST(test_a_scan_goes_on_across_a_failover)
{
    session_import(&sql, "bank", "");
    check_each_entry_comes_once("SELECT recno FROM accounts", replace_leader);
    check_each_entry_comes_once("SELECT recno FROM accounts WHERE rank >= (SELECT 0)",
                                replace_leader);
}

struct shuffler {
    struct program program;
    struct random random;
    atomic_bool must_stop;
    atomic_int moves;
};

/* Moves accounts from one end of the index to the other. */
static void *shuffle_ranks(void *argument)
{
    struct shuffler *shuffler = argument;
    while (!shuffler->must_stop) {
        int record = 1 + (int)random_below(&shuffler->random, 20);
        int32_t rank = random_chance(&shuffler->random, 50) ? 0 : ENTRIES + 1;
        shuffler->moves += change_account(&shuffler->program, record, rank, 0);
    }
    return NULL;
}

TEST(test_entries_whose_keys_move_are_found_once)
{
    session_import(&sql, "bank", "");
    const char *query = "SELECT count(*), count(DISTINCT recno) FROM accounts WHERE rank >= "
                        "(SELECT 0)";
    const char *plan = session_run(&sql, "EXPLAIN ANALYZE %s", query);
    assert_contains(plan, "index read on BY-RANK");
    assert_null(strstr(plan, "Serial Reads Instead"));
    struct shuffler shuffler = {program_start("BANK", 3), random_start()};
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, shuffle_ranks, &shuffler), 0);
    bool is_right = true;
    for (int round = 0; is_right && round < 2000 && (round < 60 || shuffler.moves < 300); round++) {
        is_right = session_try(&sql, "%s", query) &&
                   strcmp(buffer_get_text(&sql.output), "12000|12000") == 0;
    }
    shuffler.must_stop = true;
    pthread_join(thread, NULL);
    shuffler.program.idb_exit();
    if (!is_right) {
        fail_test("a search missed or repeated an entry: %s", buffer_get_text(&sql.output));
    }
    assert_true(shuffler.moves >= 300);
}

TEST(test_a_snapshot_adds_up_until_its_node_dies)
{
    const char *query = "SELECT sum(cents) FROM accounts WHERE recno IN (100, 200)";
    session_import(&sql, "bank", ", snapshot 'true'");
    struct program program = program_start("BANK", 3);
    assert_true(change_account(&program, 100, 100, 1));
    assert_rows(&sql, "201", "BEGIN; %s", query);
    assert_true(change_account(&program, 200, 200, 10));
    assert_rows(&sql, "201", "%s", query);
    assert_rows(&sql, "1200001", "SELECT sum(cents) FROM accounts");

    /* A cancelled request costs the transaction neither its snapshot nor the right answer. */
    int leader = cluster_find_leader(cluster);
    session_run(&sql, "SAVEPOINT before; SET LOCAL statement_timeout = 30");
    cluster_signal(cluster, leader, SIGSTOP);
    bool was_answered = session_try(&sql, "%s", query);
    cluster_signal(cluster, leader, SIGCONT);
    assert_false(was_answered);
    assert_rows(&sql, "201", "ROLLBACK TO before; %s", query);

    assert_rows(&sql, "211", "COMMIT; BEGIN; %s", query);
    program.idb_exit();
    replace_leader();
    if (session_try(&sql, "%s", query)) {
        fail_test("a transaction went on without its snapshot");
    }
    assert_contains(buffer_get_text(&sql.output), "snapshot of server \"eloq\" is lost");
    assert_rows(&sql, "211", "ROLLBACK; %s", query);
}

/* Returns the node to which the backend is connected. */
static int find_serving_node(void)
{
    assert_runs(cluster,
                "ss -Htnp 'dport >= :%d and dport < :%d' | grep pid=%d, | "
                "awk '{ sub(/.*:/, \"\", $5); print $5 }'",
                cluster->port, cluster->port + 3, PQbackendPID(sql.connection));
    return (int)strtol(cluster_get_output(cluster), NULL, 10) - cluster->port + 1;
}

TEST(test_a_snapshot_avoids_a_node_in_backup_mode)
{
    const char *query = "SELECT cents FROM accounts WHERE recno = 300";
    session_import(&sql, "bank", ", snapshot 'true', timeout '10'");
    int leader = cluster_find_leader(cluster);
    struct program program = program_start("BANK", 3);
    assert_runs(cluster, "dbctl -h 127.0.0.1:%d backup start", cluster->port + leader - 1);
    assert_true(change_account(&program, 300, 300, 1));
    assert_rows(&sql, "101", "BEGIN; %s", query);
    assert_int_not_equal(find_serving_node(), leader);
    assert_true(change_account(&program, 300, 300, 1));
    assert_rows(&sql, "101", "%s", query);
    assert_rows(&sql, "102", "COMMIT; %s", query);

    assert_runs(cluster, "dbctl -h 127.0.0.1:%d backup stop && dbctl backup start",
                cluster->port + leader - 1);
    assert_true(change_account(&program, 300, 300, -2));
    session_run(&sql, "ALTER SERVER eloq OPTIONS (SET timeout '1')");
    assert_sql_fails(&sql, "it is in backup mode", "%s", query);
    assert_runs(cluster, "dbctl backup stop");
    program.idb_exit();
}

static int frozen_node;

static void freeze_follower(void)
{
    frozen_node = find_serving_node();
    assert_int_not_equal(frozen_node, cluster_find_leader(cluster));
    cluster_signal(cluster, frozen_node, SIGSTOP);
}

TEST(test_a_scan_leaves_a_follower_that_hangs)
{
    cluster_await_level(cluster);
    session_import(&sql, "bank", ", follower 'true'");
    check_each_entry_comes_once("SELECT recno FROM accounts", freeze_follower);
    cluster_signal(cluster, frozen_node, SIGCONT);
}

TEST(test_a_wait_can_be_cancelled_and_has_a_limit)
{
    session_import(&sql, "bank", ", timeout '1'");
    for (int node = 1; node <= 3; node++) {
        cluster_signal(cluster, node, SIGSTOP);
    }
    /* The first statement waits for an answer, and the second for a leader. */
    uint64_t began_ms = system_read_clock_ms();
    for (int round = 0; round < 2; round++) {
        assert_sql_fails(&sql, "statement timeout", "SET statement_timeout = 50; TABLE accounts");
    }
    uint64_t cancelled_ms = system_read_clock_ms() - began_ms;
    assert_sql_fails(&sql, "cannot read from server \"eloq\"", "TABLE accounts");
    for (int node = 1; node <= 3; node++) {
        cluster_signal(cluster, node, SIGCONT);
    }
    assert_in_range(cancelled_ms, 100, 1900);
    assert_rows(&sql, "12000",
                "ALTER SERVER eloq OPTIONS (DROP timeout); "
                "SELECT count(*) FROM accounts");
}

/* Returns the backend's open files plus its private memory in megabytes. */
static long measure_backend(void)
{
    assert_runs(cluster,
                "echo $(($(ss -Htanp | grep -c pid=%1$d,) + "
                "$(awk '/^RssAnon/ { print $2 }' /proc/%1$d/status) / 1024))",
                PQbackendPID(sql.connection));
    return strtol(cluster_get_output(cluster), NULL, 10);
}

TEST(test_errors_leak_nothing)
{
    session_import(&sql, "bank", "");
    long before = 0;
    for (int round = 0; round < 120; round++) {
        if (round == 20) {
            before = measure_backend();
        }
        assert_sql_fails(&sql, "division by zero",
                         "ALTER SERVER eloq OPTIONS (timeout '%d'); "
                         "SELECT label, 1 / (recno - 700) FROM accounts",
                         30 + round);
    }
    assert_in_range(measure_backend(), 1, before + 2);
}

/* Plays a leader of a release that knows no Select, for one connection. */
static void *play_old_server(void *argument)
{
    int descriptor = accept(*(const int *)argument, NULL, NULL);
    uint8_t id[CLUSTER_ID_BYTES] = {1};
    Client__Welcome welcome = CLIENT__WELCOME__INIT;
    welcome.protocol_version = PROTOCOL_VERSION;
    welcome.release = "0.1.0";
    welcome.cluster_id = message_make_bytes(bytes_make(id, sizeof id));
    welcome.node = welcome.leader = 1;
    welcome.serving = true;
    Client__Response response = CLIENT__RESPONSE__INIT;
    response.body_case = CLIENT__RESPONSE__BODY_WELCOME;
    response.welcome = &welcome;
    struct buffer frame = {0};
    message_append_frame(&frame, &response.base);
    uint8_t request[256];
    while (read(descriptor, request, sizeof request) > 0 &&
           write(descriptor, frame.data, frame.size) > 0) {
    }
    close(descriptor);
    buffer_free(&frame);
    return NULL;
}

TEST(test_an_older_server_is_named_as_such)
{
    session_import(&sql, "bank", "");
    int port = postgres->port + 1;
    int listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    struct sockaddr_in address = {AF_INET, htons((uint16_t)port), {htonl(INADDR_LOOPBACK)}, {0}};
    assert_int_equal(bind(listener, (struct sockaddr *)&address, sizeof address), 0);
    assert_int_equal(listen(listener, 1), 0);
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, play_old_server, &listener), 0);
    session_run(&sql, "ALTER SERVER eloq OPTIONS (SET servers '127.0.0.1:%d')", port);
    assert_sql_fails(&sql, "of release 0.1.0, is too old", "TABLE accounts");
    pthread_join(thread, NULL);
    close(listener);
    assert_sql_fails(&sql, "Connection refused", "TABLE accounts");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_entries_whose_keys_move_are_found_once),
        cmocka_unit_test(test_errors_leak_nothing),
        cmocka_unit_test(test_an_older_server_is_named_as_such),
        cmocka_unit_test(test_a_snapshot_avoids_a_node_in_backup_mode),
        cmocka_unit_test(test_a_snapshot_adds_up_until_its_node_dies),
        cmocka_unit_test(test_a_scan_goes_on_across_a_failover),
        cmocka_unit_test(test_a_scan_leaves_a_follower_that_hangs),
        cmocka_unit_test(test_a_wait_can_be_cancelled_and_has_a_limit)};
    return cmocka_run_group_tests(tests, start_servers, stop_servers);
}
