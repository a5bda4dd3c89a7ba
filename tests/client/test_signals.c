/* Programs that are signalled, stopped and continued, or that jump out of a call from a handler. */
#include <signal.h>
#include <unistd.h>

#include "common/base/system.h"
#include "common/base/waiter.h"
#include "tests/client/driven_program_fixture.h"
#include "tests/support/cluster/async_call.h"

static struct driven_program hold_keys(void)
{
    return driven_program_run_to_stop("open lock:KEYS stop unlock exit");
}

static struct driven_program start_waiter(const char *timeout_seconds, const char *steps)
{
    setenv("EQ_DBTIMEOUT", timeout_seconds, 1);
    struct driven_program waiter = driven_program_start(steps);
    unsetenv("EQ_DBTIMEOUT");
    async_call_await_waiters(cluster, 1);
    return waiter;
}

static void suspend(const struct driven_program *driven_program)
{
    assert_int_equal(kill(driven_program->pid, SIGSTOP), 0);
    driven_program_await_stop(driven_program);
}

TEST(test_a_program_that_was_stopped_in_a_lock_wait_gets_its_lock)
{
    struct driven_program holder = hold_keys();
    struct driven_program waiter = start_waiter("2", "heed open begin lock:KEYS put:1 commit exit");
    system_sleep_ms(10 * WAITER_HOLD_MS); /* Only then can a signal interrupt its wait. */
    suspend(&waiter);
    driven_program_finish(&holder);
    system_sleep_ms(2100);
    driven_program_finish(&waiter);
}

/* The server is silent just before and after, so that no sign of life renews the time. */
TEST(test_the_time_for_which_a_program_was_stopped_does_not_count)
{
    struct driven_program holder = hold_keys();
    struct driven_program waiter = start_waiter("2", "open begin lock:KEYS put:1 commit exit");
    cluster_signal(cluster, 1, SIGSTOP);
    system_sleep_ms(50);
    suspend(&waiter);
    system_sleep_ms(2100);
    driven_program_resume(&waiter);
    system_sleep_ms(350);
    cluster_signal(cluster, 1, SIGCONT);
    driven_program_finish(&holder);
    driven_program_await_end(&waiter);
}

TEST(test_interrupted_system_calls_are_made_again)
{
    setenv("EQ_DBTIMEOUT", "5", 1);
    struct driven_program driven_program =
        driven_program_start("interrupt open lock:KEYS begin put:1 commit get:1 exit");
    unsetenv("EQ_DBTIMEOUT");
    driven_program_await_end(&driven_program);
}

TEST(test_a_signal_ends_a_program_that_waits_for_a_lock)
{
    struct driven_program holder = hold_keys();
    struct driven_program waiter = start_waiter("30", "open lock:KEYS");
    driven_program_kill(&waiter, SIGTERM);
    close(waiter.output);
    driven_program_finish(&holder);
}

TEST(test_a_signal_that_the_program_blocks_stays_blocked)
{
    struct driven_program holder = hold_keys();
    struct driven_program waiter =
        driven_program_run_to_stop("masked:open stop ambush masked:lock:KEYS masked:exit");
    driven_program_resume(&waiter);
    system_sleep_ms(10 * WAITER_HOLD_MS);
    driven_program_finish(&holder);
    driven_program_await_end(&waiter);
}

TEST(test_no_handler_runs_while_the_library_is_at_work)
{
    driven_program_run(
        "open handle:streams ambush put:1 handled=3 handle:streams ambush get:1 handled=3 exit");
}

TEST(test_a_handler_may_close_but_not_read)
{
    struct driven_program holder = hold_keys();
    struct driven_program reader =
        driven_program_run_to_stop("open handle:get:1 linger ambush lock:1 handled=-700 exit");
    struct driven_program closer =
        driven_program_run_to_stop("open handle:close linger ambush lock:2 handled get:1=-11 stop");
    driven_program_finish(&holder);
    driven_program_finish(&reader);
    driven_program_resume(&closer);
    driven_program_await_stop(&closer);
    driven_program_run("open try:KEYS exit");
    driven_program_finish(&closer);
}

/* The steps leave a wait for KEYS and stop. That lock must then go to somebody else. */
static void check_wait_is_withdrawn(const char *steps)
{
    struct driven_program holder = hold_keys();
    struct driven_program jumper = driven_program_run_to_stop(steps);
    driven_program_run("open try:KEYS=22 exit");
    driven_program_finish(&holder);
    driven_program_run("open try:KEYS exit");
    driven_program_finish(&jumper);
}

TEST(test_a_jump_out_of_a_lock_wait_withdraws_the_request)
{
    check_wait_is_withdrawn("open ambush jump:lock:KEYS=999 stop lock:KEYS put:1 close exit");
    check_wait_is_withdrawn("db:open ambush jump:db:lock=999 stop db:lock db:unlock db:close exit");
}

TEST(test_a_jump_out_of_a_wait_keeps_the_other_locks_and_the_transaction)
{
    struct driven_program writer =
        driven_program_run_to_stop("open begin put:1 stop rollback exit");
    struct driven_program jumper =
        driven_program_run_to_stop("open lock:MORE begin put:2 ambush jump:put:1=999 "
                                   "get:2 stop commit get:2 get:1=17 unlock exit");
    driven_program_finish(&writer);
    driven_program_run("open try:MORE=22 exit");
    driven_program_finish(&jumper);
}

TEST(test_a_lock_that_was_granted_behind_a_jump_is_given_up)
{
    struct driven_program jumper =
        driven_program_run_to_stop("open mute ambush jump:lock:KEYS=999 get:1=17 stop exit");
    driven_program_run("open try:KEYS exit");
    driven_program_finish(&jumper);
}

TEST(test_a_change_behind_a_jump_is_reported_as_a_loss)
{
    driven_program_run("open lock:KEYS mute ambush jump:unlock=999 put:1=-712 unlock put:1 exit");
    driven_program_run(
        "open begin put:2 mute ambush jump:put:3=999 commit=-712 rollback get:2=17 exit");
    driven_program_run("open begin mute ambush jump:put:4=999 commit get:4=17 exit");
}

/* These steps read the entry so often that it is cached. */
#define FIVE_GETS "get:1 get:1 get:1 get:1 get:1 "
#define WARM_UP FIVE_GETS FIVE_GETS FIVE_GETS FIVE_GETS

TEST(test_a_write_that_was_left_is_not_hidden_by_the_cache)
{
    driven_program_run("open put:1 " WARM_UP "mute ambush jump:delete=999 get:2=17 get:1=17 exit");
}

TEST(test_a_rollback_reaches_the_cache_of_a_database_that_was_opened_again)
{
    /* The jump costs the session, and the second open comes back only after the put. */
    driven_program_run("open open mute ambush jump:lock:KEYS=999 begin use:0 put:1 use:1 " WARM_UP
                       "rollback get:1=17 get:1=17 get:1=17 exit");
}

TEST(test_a_commit_behind_a_jump_is_reported_as_unknown)
{
    driven_program_run(
        "open begin put:1 mute ambush jump:commit=999 commit=-711 rollback get:1 exit");
}

TEST(test_a_close_in_a_handler_that_jumps_away_still_frees_the_locks)
{
    struct driven_program jumper =
        driven_program_run_to_stop("open lock:KEYS handle:close mute ambush "
                                   "jump:get:1=999 handled stop await get:1=-11 exit");
    driven_program_resume(&jumper);
    driven_program_run("open lock:KEYS exit");
    driven_program_prompt(&jumper);
    driven_program_await_end(&jumper);
}

TEST(test_jumps_at_any_moment_leave_the_library_usable)
{
    driven_program_run("open put:1 put:2 put:3 put:4 put:5 put:6 put:7 put:8 storm:next "
                       "storm:lock:KEYS,get:1,unlock exit open try:KEYS get:8 exit");
    driven_program_run("db:open storm:db:lock,db:unlock db:close exit db:open db:lock db:close");
}

TEST(test_a_jump_out_of_an_open_leaves_nothing_open)
{
    driven_program_run("mute ambush jump:exclusive=999 get:1=-11 exclusive put:1 exit");
    struct driven_program jumper =
        driven_program_run_to_stop("open mute ambush jump:exclusive:OTHER=999 get:1 stop exit");
    driven_program_run("exclusive:OTHER exit");
    driven_program_finish(&jumper);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_SERVER(test_a_program_that_was_stopped_in_a_lock_wait_gets_its_lock),
        WITH_SERVER(test_the_time_for_which_a_program_was_stopped_does_not_count),
        WITH_SERVER(test_interrupted_system_calls_are_made_again),
        WITH_SERVER(test_a_signal_ends_a_program_that_waits_for_a_lock),
        WITH_SERVER(test_a_signal_that_the_program_blocks_stays_blocked),
        WITH_SERVER(test_no_handler_runs_while_the_library_is_at_work),
        WITH_SERVER(test_a_handler_may_close_but_not_read),
        WITH_SERVER(test_a_jump_out_of_a_lock_wait_withdraws_the_request),
        WITH_SERVER(test_a_jump_out_of_a_wait_keeps_the_other_locks_and_the_transaction),
        WITH_SERVER(test_a_lock_that_was_granted_behind_a_jump_is_given_up),
        WITH_SERVER(test_a_change_behind_a_jump_is_reported_as_a_loss),
        WITH_SERVER(test_a_write_that_was_left_is_not_hidden_by_the_cache),
        WITH_SERVER(test_a_rollback_reaches_the_cache_of_a_database_that_was_opened_again),
        WITH_SERVER(test_a_commit_behind_a_jump_is_reported_as_unknown),
        WITH_SERVER(test_a_close_in_a_handler_that_jumps_away_still_frees_the_locks),
        WITH_SERVER(test_jumps_at_any_moment_leave_the_library_usable),
        WITH_SERVER(test_a_jump_out_of_an_open_leaves_nothing_open),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
