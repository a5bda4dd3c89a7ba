/*
 * How a real kernel ends connections, and what the cluster makes of that. SessionTimeout is an
 * hour, so a lock that comes free shows that its program was known to have ended.
 */
#include <signal.h>
#include <unistd.h>

#include "common/base/system.h"
#include "tests/client/program_driver.h"
#include "tests/support/cluster/async_call.h"
#include "tests/support/cluster/isolation.h"

/* A shell command that lists the connections of a process. */
#define CONNECTIONS_OF "ss -Htnp state established | grep 'pid=%d,'"

static struct cluster *cluster;

static int start(void **state)
{
    (void)state;
    isolation_enter();
    cluster = cluster_create((struct cluster_options){
        .nodes = 3,
        .config = "[Config]\nSessionTimeout = 3600\nAllowSecondaryBlockingLock = 1",
        .leave_stopped = true});
    assert_runs(cluster, "dbctl tls create tls 127.0.0.1 127.0.0.1 127.0.0.1 --cluster $PWD && "
                         "for n in 1 2 3; do printf '[TLS]\\nAuthority = ../tls/ca.pem\\n"
                         "Certificate = ../tls/node%%d.pem\\n' $n >>node$n/eloqdb.cfg; done");
    char *authority = memory_format_text("%s/tls/ca.pem", cluster->directory);
    setenv("EQ_DBCA", authority, 1);
    free(authority);
    for (int node = 1; node <= 3; node++) {
        cluster_start(cluster, node);
    }
    cluster_find_leader(cluster);
    cluster_add_database(cluster, "DB", "", DRIVEN_PROGRAM_SCHEMA);
    return 0;
}

static int stop(void **state)
{
    (void)state;
    cluster_destroy(cluster);
    return 0;
}

static void await_command(const char *format, pid_t pid) __attribute__((format(printf, 1, 0)));
static void await_command(const char *format, pid_t pid)
{
    char *command = memory_format_text(format, pid);
    cluster_await(cluster, command);
    free(command);
}

static void await_unread_data(pid_t pid)
{
    await_command(CONNECTIONS_OF " | grep -v '^0 '", pid);
}

static void reset_connections(const struct driven_program *driven_program)
{
    assert_prints(cluster, "127.0.0.1",
                  CONNECTIONS_OF " | while read -r in out own peer rest; do "
                                 "ss -HtK src $own dst $peer; done",
                  driven_program->pid);
}

static void suspend(const struct driven_program *driven_program)
{
    assert_int_equal(kill(driven_program->pid, SIGSTOP), 0);
    driven_program_await_stop(driven_program);
}

TEST(test_a_reset_costs_neither_the_holder_nor_the_waiter_anything)
{
    /* So many calls that it has a shared-memory channel. */
    struct driven_program holder = driven_program_run_to_stop(
        "open lock:KEYS begin put:1 get:1 get:1 get:1 get:1 get:1 get:1 get:1 get:1 get:1 get:1 "
        "get:1 get:1 get:1 get:1 get:1 get:1 stop put:2 commit exit");
    struct driven_program waiter = driven_program_start("db:open db:lock open get:1 get:2");
    async_call_await_waiters(cluster, 1);
    reset_connections(&holder);
    reset_connections(&waiter);
    driven_program_run("open try:KEYS=22 exit");
    driven_program_finish(&holder);
    driven_program_await_end(&waiter);
}

TEST(test_a_reset_right_behind_a_call_is_not_taken_for_a_close)
{
    int leader = cluster_find_leader(cluster);
    struct driven_program holder =
        driven_program_run_to_stop("open lock:KEYS stop put:3 unlock exit");
    /* With all of them stopped, nobody takes over. */
    for (int node = 1; node <= 3; node++) {
        cluster_signal(cluster, node, SIGSTOP);
    }
    driven_program_resume(&holder);
    system_sleep_ms(50);
    suspend(&holder);
    reset_connections(&holder);
    for (int node = leader; node < leader + 3; node++) {
        cluster_signal(cluster, (node - 1) % 3 + 1, SIGCONT);
    }
    driven_program_run("open try:KEYS=22 exit");
    driven_program_finish(&holder);
}

TEST(test_a_program_that_is_killed_with_unread_data_frees_its_locks)
{
    struct driven_program holder = driven_program_run_to_stop("open lock:MORE stop exit");
    struct driven_program victim =
        driven_program_start("open orphan lock:KEYS begin put:4 lock:MORE");
    async_call_await_waiters(cluster, 1);
    suspend(&victim);
    await_unread_data(victim.pid);
    driven_program_kill(&victim, SIGKILL);
    driven_program_run("open lock:KEYS get:4=17 exit");
    close(victim.output);
    driven_program_finish(&holder);
}

/* Its child holds the sockets, so the cluster learns nothing from them. */
static void check_farewell(const char *steps)
{
    struct driven_program driven_program = driven_program_run_to_stop(steps);
    int output = dup(driven_program.output);
    driven_program_finish(&driven_program);
    driven_program_run("open try:KEYS get:5=17 exit");
    close(output);
}

TEST(test_an_exit_ends_the_session)
{
    SKIP_IF_FORKS_ARE_UNSUPPORTED();
    check_farewell("open lock:KEYS begin put:5 orphan:bare stop");
    check_farewell("db:open db:lock orphan:bare stop quit");
    struct driven_program holder = driven_program_run_to_stop("open lock:MORE stop exit");
    check_farewell("open lock:KEYS begin put:5 orphan:bare handle:quit stop ambush lock:MORE");
    driven_program_finish(&holder);
}

TEST(test_a_destructor_may_still_commit)
{
    driven_program_run("open lock:KEYS begin put:6 destructor commit");
    driven_program_run("open get:6 exit");
}

TEST(test_the_exit_of_a_child_does_not_end_the_session)
{
    SKIP_IF_FORKS_ARE_UNSUPPORTED();
    driven_program_run("open lock:KEYS begin put:7 vfork commit unlock exit");
}

TEST(test_a_thread_may_end_after_openssl_has_shut_down)
{
    driven_program_run("threads outstay:open shutopenssl dismiss");
}

static void signal_all_nodes(int number)
{
    for (int node = 1; node <= 3; node++) {
        cluster_signal(cluster, node, number);
    }
}

TEST(test_background_threads_make_no_handshake_after_openssl_has_shut_down)
{
    struct driven_program program =
        driven_program_run_to_stop("open stop sleep:100 shutopenssl stop sleep:150");
    /* They connect again, and are left in mid-handshake. When that fails, they begin another. */
    signal_all_nodes(SIGSTOP);
    reset_connections(&program);
    driven_program_resume(&program);
    driven_program_await_stop(&program);
    signal_all_nodes(SIGCONT);
    driven_program_finish(&program);
}

TEST(test_a_program_that_is_killed_with_the_leader_frees_its_locks)
{
    int leader = cluster_find_leader(cluster);
    struct driven_program victim = driven_program_start("open lock:KEYS await");
    await_command("test $(" CONNECTIONS_OF " | wc -l) = 4", victim.pid);
    cluster_await(cluster, "dbctl list lock | grep KEYS");
    cluster_await_level(cluster);
    system_sleep_ms(300); /* for the last of them to be answered */
    cluster_signal(cluster, leader, SIGSTOP);
    driven_program_kill(&victim, SIGKILL);
    cluster_stop(cluster, leader, SIGKILL);
    driven_program_run("open lock:KEYS exit");
    close(victim.output);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_reset_costs_neither_the_holder_nor_the_waiter_anything),
        cmocka_unit_test(test_a_reset_right_behind_a_call_is_not_taken_for_a_close),
        cmocka_unit_test(test_a_program_that_is_killed_with_unread_data_frees_its_locks),
        cmocka_unit_test(test_an_exit_ends_the_session),
        cmocka_unit_test(test_a_destructor_may_still_commit),
        cmocka_unit_test(test_the_exit_of_a_child_does_not_end_the_session),
        cmocka_unit_test(test_a_thread_may_end_after_openssl_has_shut_down),
        cmocka_unit_test(test_background_threads_make_no_handshake_after_openssl_has_shut_down),
        cmocka_unit_test(test_a_program_that_is_killed_with_the_leader_frees_its_locks)};
    return cmocka_run_group_tests(tests, start, stop);
}
