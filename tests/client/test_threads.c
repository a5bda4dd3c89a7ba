/*
 * A session for each thread. All tests share one cluster of three nodes, and the process chooses
 * through EQ_DBSESSION. Other choices are tried on private copies of libeloq.
 */
#include <fcntl.h>
#include <sanitizer/asan_interface.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/system.h"
#include "image3k.h"
#include "tests/support/cluster/async_call.h"

enum {
    TELLERS = 4,
    ROUNDS = 20,
    TELLER_KEYS = 1000, /* Each teller has a range of so many keys, above those of other tests. */
    TOTAL_KEY = 999,
    UNWOUND_MAX_BYTES = 256 * 1024
};

#define N(number) ((const int16_t[]){number})

static const char schema[] = "BEGIN DATA BASE X; ITEMS: KEY, D; SUM, D; SETS:\n"
                             "N: KEYS, M (/0); E: KEY (0), SUM;\n"
                             "N: OTHER, M (/0); E: KEY (0), SUM; END.";

static struct cluster *cluster;
static _Thread_local int status[10];
static _Thread_local int base;
static _Thread_local int16_t words[10]; /* the status array of the intrinsics */

/* A thread that runs one step at a time. Only the main thread may fail a test. */
struct helper {
    pthread_t thread;
    sem_t asked, done;
    int (*step)(int argument); /* NULL ends the thread */
    int argument;
    int result;
};

/*
 * ASan keeps the red zones of frames that a cancellation has unwound, where destructors then run.
 */
static void helper_clear_stack(void *unused)
{
    (void)unused;
    ASAN_UNPOISON_MEMORY_REGION((char *)__builtin_frame_address(0) - UNWOUND_MAX_BYTES,
                                UNWOUND_MAX_BYTES);
}

static void *helper_run(void *argument)
{
    struct helper *helper = argument;
    pthread_cleanup_push(helper_clear_stack, NULL);
    while (sem_wait(&helper->asked) == 0 && helper->step) {
        helper->result = helper->step(helper->argument);
        sem_post(&helper->done);
    }
    pthread_cleanup_pop(false);
    return NULL;
}

static void helper_start(struct helper *helper)
{
    sem_init(&helper->asked, 0, 0);
    sem_init(&helper->done, 0, 0);
    assert_int_equal(pthread_create(&helper->thread, NULL, helper_run, helper), 0);
}

static void helper_ask(struct helper *helper, int (*step)(int), int argument)
{
    helper->step = step;
    helper->argument = argument;
    sem_post(&helper->asked);
}

static int helper_await(struct helper *helper)
{
    struct timespec deadline = {.tv_sec = time(NULL) + 30};
    if (sem_timedwait(&helper->done, &deadline) != 0) {
        fail_test("the thread hangs");
    }
    return helper->result;
}

static int helper_do(struct helper *helper, int (*step)(int), int argument)
{
    helper_ask(helper, step, argument);
    return helper_await(helper);
}

static void helper_end(struct helper *helper)
{
    helper_ask(helper, NULL, 0);
    assert_int_equal(pthread_join(helper->thread, NULL), 0);
}

static int open_base(int mode)
{
    base = idb_open("DB", "", mode, status);
    return base;
}

static int lock_keys(int mode)
{
    return idb_lock(base, "KEYS", mode, status);
}

static int lock_other(int mode)
{
    return idb_lock(base, "OTHER", mode, status);
}

static int unlock(int mode)
{
    return idb_unlock(base, NULL, mode, status);
}

static int begin(int mode)
{
    return idb_begin("", mode, status);
}

static int commit(int mode)
{
    return idb_commit(mode, status);
}

static int put(int key)
{
    return idb_put(base, "KEYS", 1, status, "@", (int[]){key, 0});
}

static int put_other(int key)
{
    return idb_put(base, "OTHER", 1, status, "@", (int[]){key, 0});
}

static int get(int key)
{
    return idb_get(base, "KEYS", 7, status, "@", (int[2]){0}, &key);
}

static int close_id(int id)
{
    return idb_close(id, NULL, 1, status);
}

static void helper_start_with_base(struct helper *helper)
{
    helper_start(helper);
    assert_true(helper_do(helper, open_base, 1) >= 0);
}

static int start_cluster(void **state)
{
    (void)state;
    cluster = cluster_create_with_database((struct cluster_options){.nodes = 3}, "DB", schema);
    setenv("EQ_DBSESSION", "Thread", 1);
    return idb_get_session_scope() == IDB_SCOPE_THREAD ? 0 : -1;
}

static int stop_cluster(void **state)
{
    (void)state;
    idb_exit();
    cluster_destroy(cluster);
    return 0;
}

static int start(void **state)
{
    (void)state;
    idb_exit();
    return open_base(1) >= 0 ? 0 : -1;
}

TEST(test_the_first_call_settles_the_scope)
{
    assert_int_equal(idb_set_session_scope(IDB_SCOPE_PROCESS), -1);
    assert_int_equal(idb_set_session_scope(IDB_SCOPE_THREAD), 0);
    setenv("EQ_DBSESSION", "threads", 1);
    struct program mistyped = program_start(NULL, 0);
    assert_int_equal(mistyped.idb_open("DB", "", 1, status), S_DAEMON);
    char text[80];
    idb_error(status, text, NULL);
    assert_contains(text, "EQ_DBSESSION must be");
    assert_int_equal(mistyped.idb_get_session_scope(), -1);

    struct program chooser = program_start(NULL, 0);
    assert_int_equal(chooser.idb_set_session_scope(0), -1);
    assert_int_equal(chooser.idb_set_session_scope(IDB_SCOPE_THREAD), 0);
    assert_true(chooser.idb_open("DB", "", 1, status) >= 0);
    chooser.idb_exit();

    unsetenv("EQ_DBSESSION");
    struct program plain = program_start(NULL, 0);
    plain.idb_exit();
    assert_int_equal(plain.idb_set_session_scope(IDB_SCOPE_THREAD), -1);
    assert_int_equal(plain.idb_get_session_scope(), IDB_SCOPE_PROCESS);
}

TEST(test_threads_have_their_own_logons_transactions_and_locks)
{
    idb_exit();
    assert_int_equal(idb_logon("nobody", ""), 0);
    struct helper other;
    helper_start_with_base(&other);
    assert_int_equal(open_base(1), S_BAD_LOGON);
    idb_exit();
    open_base(1);

    assert_int_equal(helper_do(&other, begin, 1), S_OK);
    assert_int_equal(helper_do(&other, put, 1), S_OK);
    assert_int_equal(get(1), S_NOREC);
    assert_int_equal(commit(1), S_NO_TRANSACTION);
    assert_int_equal(helper_do(&other, commit, 1), S_OK);
    assert_int_equal(get(1), S_OK);

    assert_int_equal(lock_keys(3), S_OK);
    assert_int_equal(helper_do(&other, put, 2), S_WRITE_LOCKED);
    helper_ask(&other, lock_keys, 3);
    async_call_await_waiters(cluster, 1);
    assert_int_equal(put(2), S_OK);
    idb_exit();
    assert_int_equal(helper_await(&other), S_OK);
    assert_int_equal(helper_do(&other, put, 3), S_OK);
    helper_end(&other);
}

TEST(test_an_id_is_of_no_use_to_another_thread)
{
    struct helper other;
    helper_start(&other);
    int foreign = helper_do(&other, open_base, 1);
    /* With its table full, this thread has a database of its own in the same slot. */
    for (int count = 1; count < 128; count++) {
        assert_true(open_base(9) >= 0);
    }
    assert_int_equal(open_base(9), S_TOO_MANY_OPENS);
    if (close_id(foreign) != S_OTHER_THREAD) {
        fail_test("another thread's id gave %d", status[0]);
    }
    assert_int_equal(helper_do(&other, get, -1), S_NOREC);
    helper_end(&other);
    helper_start_with_base(&other);
    assert_int_equal(helper_do(&other, close_id, foreign), S_BAD_BASE);
    assert_int_equal(close_id(INT32_MAX), S_BAD_BASE);
    assert_int_equal(close_id(-1), S_BAD_BASE);
    helper_end(&other);
}

static pthread_key_t late_key;

static void commit_at_end(void *unused)
{
    (void)unused;
    commit(1);
}

static int ask_for_commit_at_end(int unused)
{
    (void)unused;
    return pthread_setspecific(late_key, &late_key);
}

TEST(test_a_session_ends_with_its_thread_but_after_its_destructors)
{
    assert_int_equal(pthread_key_create(&late_key, commit_at_end), 0);
    for (int commits = 0; commits <= 1; commits++) {
        struct helper other;
        helper_start_with_base(&other);
        assert_int_equal(helper_do(&other, lock_keys, 3), S_OK);
        assert_int_equal(helper_do(&other, begin, 1), S_OK);
        assert_int_equal(helper_do(&other, put, 10), S_OK);
        if (commits) {
            assert_int_equal(helper_do(&other, ask_for_commit_at_end, 0), 0);
        }
        helper_end(&other);
        if (lock_keys(4) != S_OK) {
            fail_test("the lock has outlived its thread");
        }
        assert_int_equal(get(10), commits ? S_OK : S_NOREC);
        assert_int_equal(unlock(1), S_OK);
    }
}

TEST(test_a_thread_that_is_cancelled_in_a_wait_loses_its_session)
{
#ifdef __SANITIZE_THREAD__
    skip(); /* TSan sees no mutex of a thread that was cancelled in ppoll. ASan runs this test. */
#endif
    struct helper other;
    helper_start_with_base(&other);
    assert_int_equal(lock_keys(3), S_OK);
    assert_int_equal(helper_do(&other, begin, 1), S_OK);
    assert_int_equal(helper_do(&other, put_other, 1), S_OK);
    assert_int_equal(lock_other(4), S_SET_HAS_LOCKS);
    helper_ask(&other, lock_keys, 3);
    async_call_await_waiters(cluster, 1);
    assert_int_equal(pthread_cancel(other.thread), 0);
    assert_int_equal(pthread_join(other.thread, NULL), 0);
    assert_int_equal(lock_other(4), S_OK);
}

static sem_t handled;
static atomic_int foreign_id, foreign_result;

static void close_all(int number)
{
    (void)number;
    foreign_result = idb_close(foreign_id, NULL, 1, (int[10]){0});
    idb_exit();
    sem_post(&handled);
}

TEST(test_a_handler_acts_on_the_thread_that_it_interrupts)
{
    struct helper other;
    helper_start_with_base(&other);
    foreign_id = base;
    sem_init(&handled, 0, 0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = close_all}, NULL);
    assert_int_equal(lock_keys(3), S_OK);
    helper_ask(&other, lock_keys, 3);
    async_call_await_waiters(cluster, 1);
    pthread_kill(other.thread, SIGUSR1);
    assert_int_equal(sem_timedwait(&handled, &(struct timespec){.tv_sec = time(NULL) + 30}), 0);
    assert_int_equal(foreign_result, S_OTHER_THREAD);
    assert_int_equal(unlock(1), S_OK);
    assert_int_equal(helper_await(&other), S_OK);
    assert_int_equal(lock_keys(4), S_OK);
    assert_int_equal(helper_do(&other, get, 1), S_BAD_BASE);
    helper_end(&other);
}

/* Runs in a child, whose new thread gets the scope that one of the parent's had. */
static void use_threads_and_exit(int inherited)
{
    bool ok = get(20) == S_BAD_BASE && close_id(inherited) == S_BAD_BASE;
    struct helper own;
    helper_start(&own);
    ok = ok && helper_do(&own, commit, 1) == S_NO_TRANSACTION;
    ok = ok && helper_do(&own, open_base, 1) >= 0 && helper_do(&own, lock_other, 4) == S_OK;
    ok = ok && open_base(1) >= 0 && lock_other(4) == S_SET_LOCKED && get(20) == S_NOREC;
    _exit(ok ? 0 : 1);
}

TEST(test_a_child_has_none_of_the_sessions_of_its_parents_threads)
{
    SKIP_IF_FORKS_ARE_UNSUPPORTED();
    struct helper other;
    helper_start(&other);
    int id = helper_do(&other, open_base, 1);
    assert_int_equal(helper_do(&other, begin, 1), S_OK);
    assert_int_equal(helper_do(&other, put, 20), S_OK);
    pid_t child = fork();
    if (child == 0) {
        use_threads_and_exit(id);
    }
    int code;
    assert_int_equal(waitpid(child, &code, 0), child);
    assert_int_equal(code, 0);
    assert_int_equal(helper_do(&other, commit, 1), S_OK);
    assert_int_equal(get(20), S_OK);
    assert_int_equal(lock_other(3), S_OK);
    helper_end(&other);
}

/*
 * Is a program of its own, which exits while another of its threads has a lock. A child that no
 * fork handler has seen keeps the connections open until the pipe is closed, so they tell nothing.
 */
static int exit_beside_a_lock(int pipe_end)
{
    static struct helper other;
    helper_start_with_base(&other);
    int result = helper_do(&other, lock_keys, 3);
    if (_Fork() == 0) {
        close(STDOUT_FILENO);
        close(STDERR_FILENO);
        _exit((int)read(pipe_end, &(char){0}, 1));
    }
    return result;
}

TEST(test_an_exit_ends_the_sessions_of_all_threads)
{
    SKIP_IF_FORKS_ARE_UNSUPPORTED();
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    fcntl(ends[1], F_SETFD, FD_CLOEXEC);
    assert_runs(cluster, "EQ_DBSESSION=thread %s/tests/test_threads %d", TEST_BUILD_DIRECTORY,
                ends[0]);
    int result = lock_keys(4);
    close(ends[0]);
    close(ends[1]);
    if (result != S_OK) {
        fail_test("the lock has outlived its program");
    }
}

static char bases[TELLERS + 1][8];

static int open_path(int number)
{
    strcpy(bases[number], "  DB;");
    DBOPEN(bases[number], ";", N(1), words);
    return words[0];
}

static int lock_path(int number)
{
    DBLOCK(bases[number], "KEYS;", N(3), words);
    return words[0];
}

static int begin_on_path(int number)
{
    DBXBEGIN(bases[number], "", N(1), words, N(0));
    return words[0];
}

static int end_on_path(int number)
{
    DBXEND(bases[number], "", N(1), words, N(0));
    return words[0];
}

TEST(test_intrinsics_run_side_by_side_too)
{
    struct helper other;
    helper_start(&other);
    assert_int_equal(open_path(0), S_OK);
    assert_int_equal(helper_do(&other, open_path, 1), S_OK);
    assert_int_equal(lock_path(1), S_OTHER_THREAD);
    assert_int_equal(lock_path(0), S_OK);
    helper_ask(&other, lock_path, 1);
    async_call_await_waiters(cluster, 1);
    assert_int_equal(begin_on_path(0), S_OK);
    assert_int_equal(end_on_path(1), S_OTHER_THREAD);
    assert_int_equal(end_on_path(0), S_OK);
    DBCLOSE(bases[0], "", N(1), words);
    assert_int_equal(helper_await(&other), S_OK);
    helper_end(&other);
    assert_int_equal(lock_path(1), S_BAD_BASE);
    assert_int_equal(lock_keys(4), S_OK);
}

TEST(test_a_list_of_ids_may_not_name_another_threads_open)
{
    struct helper other;
    helper_start(&other);
    assert_int_equal(open_path(0), S_OK);
    assert_int_equal(helper_do(&other, open_path, 1), S_OK);
    int16_t list[5] = {0, 0, 2};
    memcpy(&list[3], bases[0], sizeof *list);
    memcpy(&list[4], bases[1], sizeof *list);
    DBXBEGIN(list, "", N(3), words, N(0));
    if (words[0] != S_OTHER_THREAD) {
        fail_test("a list with another thread's id gave %d", words[0]);
    }
    assert_int_equal(begin_on_path(0), S_OK);
    DBXEND(list, "", N(3), words, N(0));
    assert_int_equal(words[0], S_OTHER_THREAD);
    DBXUNDO(list, "", N(3), words, N(0));
    assert_int_equal(words[0], S_OTHER_THREAD);
    DBXUNDO(bases[1], "", N(3), words, N(0));
    assert_int_equal(words[0], S_OTHER_THREAD);
    list[2] = 1;
    DBXEND(list, "", N(3), words, N(0));
    assert_int_equal(words[0], S_OK);
    assert_int_equal(commit(1), S_NO_TRANSACTION);
    helper_end(&other);
}

/* Begins a transaction with one entry of the teller's own. The odd tellers use the intrinsics. */
static int begin_round(int key)
{
    int teller = key / TELLER_KEYS;
    if (teller % 2 == 0) {
        if (begin(1) == S_OK) {
            put(key);
        }
        return status[0];
    }
    if (begin_on_path(teller) == S_OK) {
        DBPUT(bases[teller], "KEYS;", N(1), words, "@;", (int[]){key, 0});
    }
    return words[0];
}

/* Adds one to the total under a lock, and commits. */
static int finish_round(int unused)
{
    (void)unused;
    int total[2];
    if (lock_other(3) == S_OK &&
        idb_get(base, "OTHER", 7, status, "@", total, &(int){TOTAL_KEY}) == S_OK &&
        idb_update(base, "OTHER", 1, status, "@", (int[]){TOTAL_KEY, total[1] + 1}) == S_OK &&
        commit(1) == S_OK) {
        unlock(1);
    }
    return status[0];
}

/* Finishes the round that has begun, and does all the others. */
static int work(int teller)
{
    int result = finish_round(0);
    for (int round = 1; round < ROUNDS && result == S_OK; round++) {
        result = begin_round(teller * TELLER_KEYS + round);
        if (result == S_OK) {
            result = finish_round(0);
        }
    }
    return result;
}

TEST(test_each_thread_keeps_its_locks_and_transaction_through_a_failover)
{
    assert_int_equal(put_other(TOTAL_KEY), S_OK);
    assert_int_equal(lock_other(3), S_OK);
    struct helper tellers[TELLERS];
    for (int i = 0; i < TELLERS; i++) {
        helper_start_with_base(&tellers[i]);
        assert_int_equal(helper_do(&tellers[i], open_path, i + 1), S_OK);
        assert_int_equal(helper_do(&tellers[i], begin_round, (i + 1) * TELLER_KEYS), S_OK);
        helper_ask(&tellers[i], work, i + 1);
    }
    async_call_await_waiters(cluster, TELLERS);
    cluster_stop(cluster, cluster_find_leader(cluster), SIGKILL);
    assert_int_equal(get(TELLER_KEYS), S_NOREC);
    assert_int_equal(unlock(1), S_OK);
    for (int i = 0; i < TELLERS; i++) {
        assert_int_equal(helper_await(&tellers[i]), S_OK);
        helper_end(&tellers[i]);
        for (int round = 0; round < ROUNDS; round++) {
            assert_int_equal(get((i + 1) * TELLER_KEYS + round), S_OK);
        }
    }
    int total[2];
    assert_int_equal(idb_get(base, "OTHER", 7, status, "@", total, &(int){TOTAL_KEY}), S_OK);
    assert_int_equal(total[1], TELLERS * ROUNDS);
}

int main(int count, char **arguments)
{
    if (count == 2) {
        return exit_beside_a_lock((int)strtol(arguments[1], NULL, 10));
    }
#define WITH_BASE(test) cmocka_unit_test_setup(test, start)
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_the_first_call_settles_the_scope),
        WITH_BASE(test_threads_have_their_own_logons_transactions_and_locks),
        WITH_BASE(test_an_id_is_of_no_use_to_another_thread),
        WITH_BASE(test_a_session_ends_with_its_thread_but_after_its_destructors),
        WITH_BASE(test_a_thread_that_is_cancelled_in_a_wait_loses_its_session),
        WITH_BASE(test_a_handler_acts_on_the_thread_that_it_interrupts),
        WITH_BASE(test_a_child_has_none_of_the_sessions_of_its_parents_threads),
        WITH_BASE(test_an_exit_ends_the_sessions_of_all_threads),
        WITH_BASE(test_intrinsics_run_side_by_side_too),
        WITH_BASE(test_a_list_of_ids_may_not_name_another_threads_open),
        WITH_BASE(test_each_thread_keeps_its_locks_and_transaction_through_a_failover),
    };
    return cmocka_run_group_tests(tests, start_cluster, stop_cluster);
}
