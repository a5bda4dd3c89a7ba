/* The feed of changes on three nodes: the SQLite example under faults, and the manual's commands.
 */
#include <signal.h>

#include "common/base/system.h"
#include "tests/support/cluster/bank.h"

#define EXAMPLES TEST_SOURCE_DIRECTORY "/examples"
#define START_MIRROR                                                                               \
    "python3 " EXAMPLES "/mirror-to-sqlite.py BANK copy.db >>mirror.log 2>&1 & echo $! "           \
    ">mirror.pid"
#define KILL_MIRROR "kill -KILL $(cat mirror.pid)"

enum {
    ROUNDS = 4
};

/* Waits until the copy has the entries that query3k lists. */
static void await_equal_copy(struct cluster *cluster)
{
    cluster_write_file(
        cluster, "compare",
        "for set in $(dbinfo BANK | awk '$3 == \"M\" || $3 == \"D\" { print $1 }'); do\n"
        "  query3k -b BANK --json \"LIST $set\" | jq -S . >original &&\n"
        "  sqlite3 -json copy.db \"SELECT * FROM \\\"$set\\\" ORDER BY 1\" | jq -S "
        "'map(del(._record) |\n"
        "    map_values(if type == \"string\" then sub(\"\\u0000+$\"; \"\") else . end))' | cmp - "
        "original || exit\n"
        "  compared=$((compared + 1))\ndone\ntest $compared -ge 2\n");
    cluster_await(cluster, "sh compare");
}

TEST(test_the_copy_is_equal_after_killing_leaders_and_the_consumer)
{
    struct random random = random_start();
    struct cluster *cluster = cluster_create((struct cluster_options){.nodes = 3});
    struct bank *bank = bank_open(cluster);
    bank->pause_ms = 10;
    bank_await_progress(bank, 5);
    assert_runs(cluster, START_MIRROR);
    cluster_await(cluster, "sqlite3 copy.db 'SELECT * FROM \"feed position\"' | grep .");
    for (int round = 0; round < ROUNDS; round++) {
        bool is_down_meanwhile = round % 2;
        int leader = cluster_find_leader(cluster);
        system_sleep_ms(random_below(&random, 100));
        if (is_down_meanwhile) {
            assert_runs(cluster, KILL_MIRROR);
        }
        cluster_stop(cluster, leader, SIGKILL);
        bank_await_progress(bank, 10);
        cluster_start(cluster, leader);
        if (!is_down_meanwhile) {
            assert_runs(cluster, KILL_MIRROR);
        }
        assert_runs(cluster, START_MIRROR);
        bank_await_progress(bank, 10);
    }
    assert_in_range(bank_close(bank), 100, INT32_MAX);
    await_equal_copy(cluster);
    /* A new snapshot would have hidden a fault, and the example stops at a change that does not
     * fit. */
    assert_runs(cluster, "! grep -v waiting mirror.log && kill $(cat mirror.pid)");
    cluster_destroy(cluster);
}

TEST(test_a_follower_serves_what_the_leader_has_purged)
{
    struct cluster_options options = {
        .nodes = 3,
        .leave_stopped = true,
        .config = "[Config]\nCheckPtSize = 1\n[ForwardLog]\nSegmentSize = 1\n"};
    struct cluster *cluster = cluster_create(options);
    assert_runs(cluster, "printf '[ForwardLog]\\nRetainSize = 0\\n' >>node1/eloqdb.cfg");
    cluster_start_all(cluster);
    cluster_add_database(
        cluster, "DB", "",
        "BEGIN DATA BASE DB; ITEMS: V, D; T, X1000; SETS: N: ROWS, D (/0); E: V, T; END.");
    assert_runs(cluster,
                "dbctl cluster wait && { dbctl cluster status | grep '^1 .*leader' || dbctl "
                "cluster switchover 1; } && "
                "fwaudit --follow --json --heartbeat 9 | head -n 1 | jq -r .position >start && "
                "seq 12000 | dbimport -s - DB ROWS");
    cluster_await(cluster, "dbctl cluster verify && ! fwaudit node1 | grep -q ': SCHEMA'");
    assert_runs(cluster, "timeout 60 fwaudit --follow --json --from $(cat start) | head -n 12000 | "
                         "jq .after.V >values && "
                         "seq 12000 | cmp - values");
    cluster_destroy(cluster);
}

TEST(test_the_manual)
{
    struct cluster *cluster = cluster_create((struct cluster_options){0});
    assert_runs(cluster, "cp " EXAMPLES "/shop.* " EXAMPLES "/*.py . && " COMMANDS_OF(
                             "feed.md") " >guide && "
                                        "timeout 100 bash -e guide 2>&1 | cat >printed");
#define WITHOUT_WHAT_VARIES                                                                        \
    "sed -E 's/\"(time|transaction|position)\":\"[^\"]*\"//g; s/\"session\":[0-9]+//'"
    assert_runs(cluster,
                "sed -n '/^```text/,/^```$/{/^```/!p}' " TEST_SOURCE_DIRECTORY
                "/docs/feed.md | " WITHOUT_WHAT_VARIES
                " >shown && test -s shown && " WITHOUT_WHAT_VARIES " printed | diff shown -");
    cluster_destroy(cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_the_copy_is_equal_after_killing_leaders_and_the_consumer),
        cmocka_unit_test(test_a_follower_serves_what_the_leader_has_purged),
        cmocka_unit_test(test_the_manual)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
