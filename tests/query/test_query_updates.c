/* What query3k promises about changes, locks and rights, on three nodes. */
#include <signal.h>

#include "tests/query/fixture.h"

#define QUERY "query3k -b SHOP "
#define COUNT_WITH(cents) QUERY "'FIND CENTS=" #cents "' 2>&1 | tail -1"
#define HAS_NO_LOCKS "! dbctl list lock | grep SHOP"
#define KILL_LEADER "HOOK_RUN='kill -KILL %d' "

static struct cluster *cluster;

static int start_cluster(void **state)
{
    (void)state;
    cluster = cluster_create((struct cluster_options){.nodes = 3});
    return 0;
}

static int stop_cluster(void **state)
{
    (void)state;
    cluster_destroy(cluster);
    return 0;
}

static int fill_shop(void **state)
{
    (void)state;
    cluster_run(cluster, "dbpurge SHOP");
    fixture_create_shop(cluster, 490);
    return 0;
}

TEST(test_an_entry_that_has_changed_since_the_find_stops_the_whole_change)
{
    cluster_write_file(cluster, "change", "FIND ORDER-NO=400\nREPLACE,ARTICLE=\"CUP\";END\n");
    cluster_write_file(cluster, "reuse",
                       "FIND ORDER-NO=300\nDELETE\nADD ORDERS\n9\n1\n1\nMUG\n100\n");
    assert_fails(cluster, "nothing was changed: record 400 of ORDERS has been changed",
                 QUERY "'FIND CENTS=100' ':" QUERY
                       "<change' 'SUBSET CENTS>0' 'REPLACE,CENTS=\"7\";END'");
    assert_contains(cluster_get_output(cluster),
                    "1 of its entries have been changed, and 0 deleted");
    assert_fails(cluster, "record 300 of ORDERS has been changed",
                 QUERY "'FIND CENTS=100' ':" QUERY "<reuse' DELETE");
    assert_fails(cluster, "record 9 of ORDERS has been deleted",
                 QUERY "'FIND ORDER-NO<10' ':" QUERY "\"FIND ORDERS.#9\" DELETE' DELETE");
    assert_output(cluster, "489  ENTRIES QUALIFIED\n", COUNT_WITH(100));
}

TEST(test_own_changes_are_no_conflict)
{
    assert_runs(cluster,
                QUERY "'FIND ORDERS.CUSTOMER-NO=3,2' 'SUBSET ORDER-NO>100' 'REPL,CENTS=\"1\";END' "
                      "'REPL,CENTS=\"2\";END' UNDO 'REPL,CENTS=\"3\";END' 'SUBSET ORDER-NO<100' "
                      "DELETE UNDO 'REPL,CUSTOMER-NO=\"50\";END'");
    assert_output(cluster, "15  ENTRIES QUALIFIED\n",
                  QUERY "'FIND ORDERS.CUSTOMER-NO=50 AND CENTS=3'");
    assert_output(cluster, "470  ENTRIES QUALIFIED\n", COUNT_WITH(100));
}

TEST(test_a_refusal_midway_leaves_nothing_changed)
{
    assert_runs(cluster, QUERY "'FIND ORDERS.CUSTOMER-NO=1' DELETE");
    assert_fails(cluster, "nothing was changed: record 2: CUSTOMERS: Detail entries still refer",
                 QUERY "'FIND ALL CUSTOMER-NAME' DELETE");
    assert_prints(cluster, "50  ENTRIES", QUERY "'FIND ALL CUSTOMER-NAME'");
    assert_fails(cluster, "CUSTOMERS has no entry with this CUSTOMER-NO",
                 QUERY "'FIND CENTS=100' 'REPLACE,CUSTOMER-NO=\"77\";END'");
}

TEST(test_a_change_goes_on_across_a_failover)
{
    int leader = cluster_find_leader(cluster);
    assert_runs(cluster,
                WITH_HOOK(idb_update, 200) KILL_LEADER QUERY
                "'FIND CENTS=100' 'REPL,CENTS=\"5\";END'",
                cluster->pids[leader]);
    assert_int_equal(cluster_stop(cluster, leader, 0), 128 + SIGKILL);
    assert_output(cluster, "490  ENTRIES QUALIFIED\n", COUNT_WITH(5));
    cluster_start(cluster, leader);
    cluster_await_level(cluster);
    leader = cluster_find_leader(cluster);
    assert_runs(cluster, WITH_HOOK(idb_delete, 200) KILL_LEADER QUERY "'FIND ORDER-NO>90' DELETE",
                cluster->pids[leader]);
    assert_int_equal(cluster_stop(cluster, leader, 0), 128 + SIGKILL);
    assert_output(cluster, "90  ENTRIES QUALIFIED\n", COUNT_WITH(5));
    cluster_start(cluster, leader);
}

TEST(test_a_change_that_is_cut_short_leaves_nothing)
{
    assert_int_not_equal(cluster_run(cluster,
                                     WITH_HOOK(idb_delete, 200) "HOOK_RUN='kill -KILL $PPID' " QUERY
                                                                "'FIND CENTS=100' DELETE"),
                         0);
    assert_output(cluster, "490  ENTRIES QUALIFIED\n", COUNT_WITH(100));
    cluster_write_file(cluster, "kill",
                       "dbctl killthread $(dbctl list lock | awk '/SHOP/ { print $1 }')\n");
    assert_fails(cluster, "nothing was changed",
                 WITH_HOOK(idb_commit, 1) "HOOK_RUN='sh kill' " QUERY "'FIND CENTS=100' DELETE");
    assert_output(cluster, "490  ENTRIES QUALIFIED\n", COUNT_WITH(100));
}

TEST(test_nobody_can_write_between_the_check_and_the_change)
{
    cluster_write_file(cluster, "row", "491,1,20270101,\"CUP\",1\n");
    assert_prints(cluster, "lock covers the entry",
                  WITH_HOOK(idb_update, 1) "HOOK_RUN='dbimport -s row SHOP ORDERS' " QUERY
                                           "--no-locks 'FIND CENTS=100' 'REPL,CENTS=\"5\";END'");
}

TEST(test_locks_are_held_only_while_reading)
{
#define LIST_LOCKS WITH_HOOK(idb_get, 100) "HOOK_RUN='dbctl list lock | grep -c SHOP' " QUERY
    assert_prints(cluster, "READ\n1\n", LIST_LOCKS "'FIND CENTS=1' ':" HAS_NO_LOCKS "'");
    assert_prints(cluster, "READ\n1\n", LIST_LOCKS "-m 5 'FIND CENTS=1'");
    assert_prints(cluster, "READ\n0\n", LIST_LOCKS "-m 6 'FIND CENTS=1'");
    assert_prints(cluster, "READ\n0\n", LIST_LOCKS "'ASSIGN LOCKOPTION=OFF' 'FIND CENTS=1'");
    assert_prints(cluster, "ALREADY IN EFFECT\nWARNING:LOCKS ARE BEING HELD\n",
                  QUERY
                  "--no-locks SETLOCKS SET 'FIND CENTS=1' 'LIST CUSTOMERS' "
                  "':dbctl list lock | grep ORDERS && dbctl list lock | grep CUSTOMERS' RELEASE "
                  "':" HAS_NO_LOCKS "'");
    /* The report is larger than a pipe holds, so query3k is still printing it. */
    assert_runs(cluster, QUERY "'FIND CENTS=100' 'R D1,CENTS,130;D2,CENTS,130;D3,CENTS,130;END' | "
                               "{ read line && " HAS_NO_LOCKS " && cat >/dev/null; }");
}

TEST(test_modes_and_rights_are_those_of_a_program)
{
    assert_fails(cluster, "mode 5, which does not allow", QUERY "-m 5 'FIND CENTS=100' DELETE");
    assert_fails(cluster, "mode 2, which does not allow", QUERY "-m 2 'ADD CUSTOMERS'");
    assert_runs(cluster, QUERY "-m 2 'FIND ORDER-NO=1' 'REPLACE,CENTS=\"1\";END'");
    assert_fails(cluster, "automatic master", QUERY "'ADD DAYS'");
    assert_fails(cluster, "is a key", QUERY "'FIND ALL CUSTOMERS' 'REPLACE,CUSTOMER-NO=\"1\";END'");
    assert_fails(cluster, "CIUPDATE is disallowed",
                 "dbctl property SHOP CIUPDATE=DISALLOWED && " QUERY
                 "'FIND ALL ORDERS' 'REPL,ORDER-DAY=\"1\"'");
    assert_fails(cluster, "use a plain FIND",
                 QUERY "'FIND CHAIN CUSTOMERS.CUSTOMER-NO,ORDERS.CENTS=1' DELETE");
    cluster_write_file(
        cluster, "users",
        "create user \"reader\" password \"secret\" privileges connect; create user \"nobody\" "
        "privileges connect; database \"shop\"; create group \"readers\";"
        "grant read on \"ORDERS\" to \"readers\"; grant \"readers\" to \"reader\";");
    assert_fails(cluster, "ILLEGAL ACCESS\n",
                 "dbutil users && " QUERY "-u reader -p secret 'ADD ORDERS'");
    assert_fails(
        cluster, "no data set or item CUSTOMERS that you may read",
        "query3k B=SHOP secret/reader 1 'FORM' 'FIND ORDERS.CUSTOMER-NO=5' 'LIST CUSTOMERS'");
    assert_contains(cluster_get_output(cluster), "\n10  ENTRIES QUALIFIED");
    assert_null(strstr(cluster_get_output(cluster), "CUSTOMER-NAME"));
    assert_fails(cluster, "BAD PASSWORD\n",
                 "printf 'B=SHOP\\n;\\n1\\nPASSWORD=wrong/reader\\n' | query3k");
    assert_null(strstr(cluster_get_output(cluster), "wrong"));
    assert_fails(cluster, "BAD PASSWORD\n", QUERY "-u nobody FORM");
    assert_fails(cluster, "may not change it",
                 "dbctl property SHOP SUBSYSTEM=READ && " QUERY "'FIND ALL ORDERS' DELETE");
    assert_fails(cluster, "keeps query3k out",
                 "dbctl property SHOP SUBSYSTEM=NONE && " QUERY "FORM");
}

int main(void)
{
#define WITH_SHOP(test) cmocka_unit_test_setup(test, fill_shop)
    const struct CMUnitTest tests[] = {
        WITH_SHOP(test_an_entry_that_has_changed_since_the_find_stops_the_whole_change),
        WITH_SHOP(test_own_changes_are_no_conflict),
        WITH_SHOP(test_a_refusal_midway_leaves_nothing_changed),
        WITH_SHOP(test_a_change_goes_on_across_a_failover),
        WITH_SHOP(test_a_change_that_is_cut_short_leaves_nothing),
        WITH_SHOP(test_nobody_can_write_between_the_check_and_the_change),
        WITH_SHOP(test_locks_are_held_only_while_reading),
        WITH_SHOP(test_modes_and_rights_are_those_of_a_program)};
    return cmocka_run_group_tests(tests, start_cluster, stop_cluster);
}
