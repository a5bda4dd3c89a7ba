/* A program that has lost a lock or a transaction is told before it can write again. */
#include <signal.h>

#include "tests/client/puppeteer.h"

static struct cluster *cluster;

static int start(void **state)
{
    (void)state;
    cluster = cluster_create((struct cluster_options){0});
    cluster_add_database(cluster, "DB", "", PUPPET_SCHEMA);
    cluster_add_database(cluster, "OTHER", "", PUPPET_SCHEMA);
    return 0;
}

static int stop(void **state)
{
    (void)state;
    cluster_destroy(cluster);
    return 0;
}

/* Ends the program's session while it is stopped. Without a connection, it hears nothing of why. */
static void run_with_loss(const char *steps)
{
    struct puppet puppet = puppet_start(steps);
    puppet_await_stop(&puppet);
    cluster_stop(cluster, 1, SIGKILL);
    cluster_start(cluster, 1);
    cluster_find_leader(cluster);
    assert_runs(cluster, "dbctl list thread /notitle | while read -r id rest; do "
                         "dbctl killthread $id || exit; done");
    puppet_resume(&puppet);
    puppet_await_end(&puppet);
}

TEST(test_an_unlock_within_a_transaction_leaves_it_lost)
{
    run_with_loss("open lock:KEYS begin begin stop unlock=-712 put:1=-712 commit=-712 rollback "
                  "put:1=-712 commit=-712 rollback put:1 exit");
    run_with_loss("open lock:KEYS begin stop get:1=-712 unlock put:2=-712 rollback put:2 exit");
}

TEST(test_a_close_within_a_transaction_leaves_it_lost)
{
    run_with_loss("open lock:KEYS begin stop close=-712 close=-11 open put:1=-712 commit=-712 "
                  "rollback put:1 exit");
}

TEST(test_the_first_call_to_meet_a_loss_reports_it)
{
    run_with_loss("open lock:KEYS stop unlock=-712 unlock put:1 exit");
    run_with_loss("open lock:KEYS begin unlock stop commit=-712 rollback put:2 exit");
}

TEST(test_each_lost_lock_must_be_given_up)
{
    run_with_loss("open lock:1 try:2 try:2 try:MORE stop get:1=-712 unlock:3 unlock:1 unlock:1 "
                  "unlock:KEYS unlock:MORE put:2=-712 unlock:2 put:2 exit");
}

TEST(test_locks_of_an_exclusive_open_guard_other_databases)
{
    run_with_loss(
        "open exclusive:OTHER lock:KEYS stop use:0 get:1=-712 put:1=-712 use:1 unlock get:1=-712 "
        "use:0 put:1 exit");
    run_with_loss(
        "open exclusive:OTHER lock:KEYS begin unlock stop use:0 get:2=-712 put:2=-712 rollback "
        "put:2 exit");
}

TEST(test_nothing_is_erased_under_a_lost_lock)
{
    run_with_loss("open lock:KEYS stop get:1=-712 erase:OTHER=-712 unlock erase:OTHER=-716 exit");
}

TEST(test_a_lock_in_one_cluster_guards_writes_to_another)
{
    char *near = memory_format_text("%s", getenv("EQ_DBSERVER"));
    struct cluster *far = cluster_create((struct cluster_options){0});
    cluster_add_database(far, "DB", "", PUPPET_SCHEMA);
    setenv("EQ_DBSERVER", near, 1);
    setenv("EQ_DBTIMEOUT", "1", 1);
    char *steps = memory_format_text(
        "open lock:KEYS open:127.0.0.1:%d/DB put:1 stop put:2=-712 use:0 unlock use:1 put:2 stop "
        "exit",
        far->port);
    struct puppet puppet = puppet_start(steps);
    unsetenv("EQ_DBTIMEOUT");
    puppet_await_stop(&puppet);
    cluster_signal(cluster, 1, SIGSTOP);
    puppet_resume(&puppet);
    puppet_await_stop(&puppet);
    cluster_signal(cluster, 1, SIGCONT);
    puppet_resume(&puppet);
    puppet_await_end(&puppet);
    cluster_destroy(far);
    free(steps);
    free(near);
}

TEST(test_the_text_of_dbxbegin_does_not_use_up_the_report)
{
    run_with_loss("db:open db:lock stop db:xbegin db:unlock=-712 db:xend=-712 db:xundo db:lock "
                  "db:close exit");
}

int main(void)
{
#define WITH_SERVER(test) cmocka_unit_test_setup_teardown(test, start, stop)
    const struct CMUnitTest tests[] = {
        WITH_SERVER(test_an_unlock_within_a_transaction_leaves_it_lost),
        WITH_SERVER(test_a_close_within_a_transaction_leaves_it_lost),
        WITH_SERVER(test_the_first_call_to_meet_a_loss_reports_it),
        WITH_SERVER(test_each_lost_lock_must_be_given_up),
        WITH_SERVER(test_locks_of_an_exclusive_open_guard_other_databases),
        WITH_SERVER(test_nothing_is_erased_under_a_lost_lock),
        WITH_SERVER(test_a_lock_in_one_cluster_guards_writes_to_another),
        WITH_SERVER(test_the_text_of_dbxbegin_does_not_use_up_the_report),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
