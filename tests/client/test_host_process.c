/* Programs whose threads end or are cancelled, that fork, unload libeloq or close their streams. */
#include <signal.h>
#include <unistd.h>

#include "common/base/system.h"
#include "tests/client/driven_program_fixture.h"
#include "tests/support/cluster/async_call.h"

/*
 * TSan's own thread keeps a process alive whose main thread has ended, and it loses track of a
 * thread that ends within a wait. ASan runs these tests.
 */
#ifdef __SANITIZE_THREAD__
#define SKIP_IF_THREAD_ENDS_ARE_UNSUPPORTED() skip()
#else
#define SKIP_IF_THREAD_ENDS_ARE_UNSUPPORTED() (void)0
#endif

TEST(test_a_process_ends_with_the_last_thread_of_its_program)
{
    SKIP_IF_THREAD_ENDS_ARE_UNSUPPORTED();
    driven_program_run("open lock:KEYS leave");
    driven_program_run("spawn:open join lock:KEYS handover");
    driven_program_run("open lock:KEYS plugin leave");
    driven_program_run("open lock:KEYS exit");
}

TEST(test_the_handlers_of_exit_may_still_call)
{
    SKIP_IF_THREAD_ENDS_ARE_UNSUPPORTED();
    driven_program_run("open begin put:1 atexit commit close exit");
    driven_program_run("open get:1 exit");
}

/* Only the keepalive thread can bring the session to the new server before it expires. */
TEST(test_the_session_is_kept_while_any_thread_of_the_program_lives)
{
    SKIP_IF_THREAD_ENDS_ARE_UNSUPPORTED();
    struct driven_program driven_program = driven_program_run_to_stop(
        "open lock:KEYS handover sleep:300 stop await put:1 unlock exit");
    cluster_stop(cluster, 1, SIGKILL);
    assert_runs(cluster, "printf '[Config]\\nSessionTimeout = 2\\n' >>node1/eloqdb.cfg");
    driven_program_resume(&driven_program);
    cluster_start(cluster, 1);
    cluster_find_leader(cluster);
    system_sleep_ms(2300);
    driven_program_prompt(&driven_program);
    driven_program_await_end(&driven_program);
}

TEST(test_a_thread_that_is_cancelled_in_a_lock_wait_withdraws_the_request)
{
    SKIP_IF_THREAD_ENDS_ARE_UNSUPPORTED();
    struct driven_program holder = driven_program_run_to_stop("open lock:KEYS stop exit");
    struct driven_program driven_program =
        driven_program_start("open spawn:lock:KEYS await cancel=999 stop lock:KEYS put:1 exit");
    async_call_await_waiters(cluster, 1);
    driven_program_prompt(&driven_program);
    driven_program_await_stop(&driven_program);
    driven_program_run("open try:KEYS=22 exit");
    driven_program_finish(&holder);
    driven_program_run("open try:KEYS exit");
    driven_program_finish(&driven_program);
}

TEST(test_a_thread_may_end_in_a_handler_during_a_call)
{
    SKIP_IF_THREAD_ENDS_ARE_UNSUPPORTED();
    struct driven_program holder = driven_program_run_to_stop("open lock:KEYS stop exit");
    driven_program_run("open handle:leave spawn:ambush:lock:KEYS join=999 try:MORE exit");
    driven_program_finish(&holder);
}

TEST(test_a_child_can_call_though_a_thread_of_its_parent_was_waiting)
{
    SKIP_IF_FORKS_ARE_UNSUPPORTED();
    struct driven_program holder = driven_program_run_to_stop("open lock:KEYS stop exit");
    struct driven_program driven_program =
        driven_program_start("db:open spawn:db:lock await child:open:OTHER,put:1,exit "
                             "child:db:open,db:close stop join db:unlock exit");
    async_call_await_waiters(cluster, 1);
    driven_program_prompt(&driven_program);
    driven_program_await_stop(&driven_program);
    driven_program_finish(&holder);
    driven_program_finish(&driven_program);
}

TEST(test_a_child_does_not_keep_the_locks_of_its_dead_parent)
{
    struct driven_program parent = driven_program_run_to_stop("open lock:KEYS orphan stop");
    driven_program_kill(&parent, SIGKILL);
    driven_program_run("open try:KEYS exit");
    close(parent.output);
}

/* The end of the server wakes the plug-in's keepalive thread, and the fork runs its handlers. */
TEST(test_a_module_with_the_static_library_may_be_unloaded)
{
    struct driven_program driven_program =
        driven_program_run_to_stop("plugin stop sleep:100 child:sleep:0 plugin");
    cluster_stop(cluster, 1, SIGKILL);
    cluster_start(cluster, 1);
    cluster_find_leader(cluster);
    driven_program_finish(&driven_program);
    /* The thread's session outlasts the dlclose, and the module's own code must then end it. */
    driven_program = driven_program_run_to_stop("threads outstay:plugin stop dismiss stop");
    assert_prints(cluster, "driven_program", "dbctl list session");
    driven_program_resume(&driven_program);
    driven_program_await_stop(&driven_program);
    assert_runs(cluster, "dbctl list session >sessions && ! grep driven_program sessions");
    driven_program_finish(&driven_program);
}

TEST(test_closed_standard_streams_are_not_reused)
{
    driven_program_run("closestreams open put:1 streams exit");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_SERVER(test_a_process_ends_with_the_last_thread_of_its_program),
        WITH_SERVER(test_the_handlers_of_exit_may_still_call),
        WITH_SERVER(test_the_session_is_kept_while_any_thread_of_the_program_lives),
        WITH_SERVER(test_a_thread_that_is_cancelled_in_a_lock_wait_withdraws_the_request),
        WITH_SERVER(test_a_thread_may_end_in_a_handler_during_a_call),
        WITH_SERVER(test_a_child_can_call_though_a_thread_of_its_parent_was_waiting),
        WITH_SERVER(test_a_child_does_not_keep_the_locks_of_its_dead_parent),
        WITH_SERVER(test_a_module_with_the_static_library_may_be_unloaded),
        WITH_SERVER(test_closed_standard_streams_are_not_reused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
