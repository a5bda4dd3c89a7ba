/* The status monitor, the metrics and the logs, on real servers. */
#include <signal.h>

#include "tests/support/cluster/async_call.h"
#include "tests/support/cluster/bank.h"

#define GET "curl -sS --noproxy '*' --max-time 20 "

enum {
    HTTP_PORTS = 13
};

static const char schema[] = "BEGIN DATA BASE X; ITEMS: K, D; SETS: N: KEYS, M (/0); E: K(0); END.";

/* In commands, $N1 to $N3 are the nodes' URLs. */
static struct cluster *start_monitored(int nodes, const char *config)
{
    struct cluster *cluster = cluster_create(
        (struct cluster_options){.nodes = nodes, .config = config, .leave_stopped = true});
    for (int node = 1; node <= cluster->nodes; node++) {
        char *url = memory_format_text("127.0.0.1:%d", cluster->port + HTTP_PORTS + node);
        setenv((char[]){'N', (char)('0' + node), '\0'}, url, 1);
        assert_runs(cluster, "printf '[Server]\\nServiceHttp = %s\\n' >>node%d/eloqdb.cfg", url,
                    node);
        free(url);
        cluster_start(cluster, node);
    }
    cluster_find_leader(cluster);
    return cluster;
}

static int lock_database(struct program *program, const void *unused, int mode)
{
    (void)unused;
    return program->idb_lock(program->base, "", mode, program->status);
}

TEST(test_each_node_shows_the_cluster_and_answers_probes)
{
    struct cluster *cluster = start_monitored(3, NULL);
    int leader = cluster_find_leader(cluster);
    int other = leader % 3 + 1;
    int third = other % 3 + 1;
    cluster_await(cluster, "dbctl cluster status | grep 'take 1 more'");
    assert_prints(cluster, "[1,null,[\"No backup has been made.\"]]",
                  GET "$N%d/cluster.json | jq -c '[.failures_tolerated, .last_backup, .warnings]'",
                  other);
    assert_prints(cluster, "ok\nok\nok\n", GET "-f $N%d/leader $N%d/ready $N%d/health", leader,
                  other, other);
    assert_fails(cluster, "503", GET "-f $N%d/leader", other);
    assert_prints(cluster, "eloquorum_failures_tolerated 1\n", GET "$N%d/metrics", leader);
    assert_runs(cluster, "for page in cluster sessions databases locks threads volumes performance "
                         "statistics config; do " GET "-f $N1/$page | grep -c '</html>' && " GET
                         "-f $N1/$page.json | jq -e length || exit; done");
    assert_fails(cluster, "404", GET "-f $N1/locks.xml");
    assert_fails(cluster, "405", GET "-f -d x $N1/config");
    assert_fails(cluster, "403", GET "-f -H 'Host: elsewhere.example' $N1/sessions");

    const char *age = "/metrics | awk '$1 == \"eloquorum_last_backup_age_seconds\" { print $2 }')";
    assert_runs(cluster, "test $(" GET "$N%d%s -gt 1000000000", leader, age);
    assert_runs(cluster, "dbctl backup create copy && dbctl cluster verify");
    assert_runs(cluster, "test $(" GET "$N%d%s -lt 600", leader, age);
    cluster_stop(cluster, leader, SIGKILL);
    char *command = memory_format_text(
        GET "$N%d/cluster.json | jq -e '.serving and .failures_tolerated == 0 and .last_backup and "
            ".elections[0].leader == .leader and .elections[1].leader == %d and .nodes[%d].role == "
            "\"down\" and "
            "(.warnings | length) == 1'",
        other, leader, leader - 1);
    cluster_await(cluster, command);
    free(command);
    cluster_stop(cluster, third, SIGKILL);
    command = memory_format_text(GET "$N%d/ready | grep 'no leader'", other);
    cluster_await(cluster, command);
    free(command);
    assert_prints(cluster, "Not serving", GET "-f $N%d/health $N%d/", other, other);
    assert_prints(cluster, "No leader answers", GET "-f $N%d/locks", other);

    /* One that has lost its files takes no part, but can say so. */
    assert_runs(cluster, "rm -r node%d/*.vol node%d/data.fwlog", third, third);
    cluster_start(cluster, third);
    assert_prints(cluster, "eloquorum_joining 1\n", GET "-f $N%d/health $N%d/metrics $N%d/", third,
                  third, third);
    assert_fails(cluster, "503", GET "-f $N%d/ready", third);
    assert_prints(cluster, "takes no part", GET "$N%d/volumes.json", third);
    cluster_destroy(cluster);
}

TEST(test_a_follower_shows_who_blocks_whom_and_calls_are_counted)
{
    struct cluster *cluster = start_monitored(3, NULL);
    int leader = cluster_find_leader(cluster);
    cluster_add_database(cluster, "DB", "", schema);
    struct program holder = program_start("DB", 1);
    struct program waiter = program_start("DB", 1);
    for (int key = 0; key < 25; key++) {
        assert_int_equal(holder.idb_put(holder.base, "KEYS", 1, holder.status, "@", &key), S_OK);
    }
    assert_int_equal(lock_database(&holder, NULL, 1), S_OK);
    struct async_call async_call = {.program = &waiter, .call = lock_database, .mode = 1};
    async_call_start(&async_call);
    async_call_await_waiters(cluster, 1);
    assert_runs(cluster,
                GET
                "$N%d/locks.json | jq -e '.locks | .[0].status == \"GRANTED\" and .[1].status == "
                "\"BLOCKED\" and .[1].blocked_by == .[0].session'",
                leader % 3 + 1);
    assert_prints(cluster, "[{\"database\":\"DB\",\"opens\":2,\"sets\":1}]",
                  GET "$N1/databases.json | jq -c .databases");
    assert_prints(cluster, "eloquorum_call_duration_seconds_bucket{call=\"put\",le=\"+Inf\"} 25\n",
                  GET "$N%d/metrics", leader);
    assert_contains(cluster_get_output(cluster), "eloquorum_commits_total 25\n");
    assert_contains(cluster_get_output(cluster), "eloquorum_blocked_calls 1\n");
    assert_runs(
        cluster,
        GET
        "$N%d/metrics >metrics && for name in $(grep -oE 'eloquorum_[a-z_]+' " TEST_SOURCE_DIRECTORY
        "/deploy/alerts.yml | grep -v certificate); do grep -q \"^$name[ {]\" metrics || exit; "
        "done",
        leader);
    char *command = memory_format_text(
        GET "$N%d/performance.json | jq -e '[.samples[].commits] | add > 5'", leader);
    cluster_await(cluster, command);
    free(command);
    holder.idb_exit();
    assert_int_equal(async_call_finish(&async_call), S_OK);
    waiter.idb_exit();
    cluster_destroy(cluster);
}

TEST(test_a_password_guards_all_but_the_probes_and_is_never_shown)
{
    struct cluster *cluster =
        start_monitored(0, "HttpUser = ops\nHttpPswd = \"\xc3\xb6pen #sesame\"\nLogFile = events");
    assert_prints(cluster, "ok", GET "-f $N1/leader");
    assert_prints(cluster, "401 401 401 401 401 ",
                  "for logon in '' -uops: -uops:open '-uops:open #sesame' '-uother:\xc3\xb6pen "
                  "#sesame'; do " GET
                  "-o /dev/null -w '%%{http_code} ' ${logon:+\"$logon\"} $N1/metrics; done");
    /* The umlaut in ISO 8859-1, in Roman-8, and as a letter with a combining mark. */
    assert_prints(cluster, "200 200 200 ",
                  "for o in '\xf6' '\xce' 'o\xcc\x88'; do " GET
                  "-o /dev/null -w '%%{http_code} ' -u \"ops:${o}pen #sesame\" $N1/metrics; done");
    assert_prints(cluster, "(hidden)",
                  GET "-f -u 'ops:\xc3\xb6pen #sesame' $N1/config $N1/config.json | tee shown");
    assert_runs(cluster, "! grep sesame shown node1/events && grep -c 'wrong user or password' "
                         "node1/events | grep -x 4");
    assert_runs(cluster, "mv node1/events rotated");
    cluster_signal(cluster, 1, SIGHUP);
    cluster_await(cluster, GET "-u a:b $N1/ && grep wrong node1/events");
    cluster_destroy(cluster);
}

TEST(test_the_logs_tell_the_story_of_a_failover)
{
    struct cluster *cluster = cluster_create((struct cluster_options){.nodes = 3});
    struct bank *bank = bank_open(cluster);
    int former = cluster_find_leader(cluster);
    cluster_stop(cluster, former, SIGKILL);
    bank_await_progress(bank, 3);
    int transfer_target = cluster_find_leader(cluster);
    cluster_await_log(cluster, transfer_target, "all sessions have come back");
    assert_runs(
        cluster,
        "tr -d '\\n' <node%d/eloqdb.log | grep 'following node %d.*lost the link to node "
        "%d.*standing for "
        "election.*elected in term.*serving as the leader.*with [4-9] sessions.*all sessions'",
        transfer_target, former, former);
    assert_runs(cluster, "grep 'following node %d' node%d/eloqdb.log", transfer_target,
                6 - former - transfer_target);
    bank_close(bank);
    cluster_destroy(cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_each_node_shows_the_cluster_and_answers_probes),
        cmocka_unit_test(test_a_follower_shows_who_blocks_whom_and_calls_are_counted),
        cmocka_unit_test(test_a_password_guards_all_but_the_probes_and_is_never_shown),
        cmocka_unit_test(test_the_logs_tell_the_story_of_a_failover),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
