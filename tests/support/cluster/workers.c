#include "tests/support/cluster/workers.h"

#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/system.h"
#include "tests/support/cluster/workload.h"

#define WORKER_OPTION "--worker"

enum {
    CALLS_MAX = 20 * 1000 * 1000, /* Only the part that is used takes memory. */
    CALLS_SHOWN = 60,
    PAUSE_MAX_MS = 100,
    PROGRESS_WITHIN_MS = 120000,
    SHARED_DESCRIPTOR = 9
};

/* The history follows it in the shared memory. */
struct control {
    atomic_bool must_stop;
    atomic_uint good_rounds[WORKERS_COUNT];
    _Atomic uint64_t next_seed;
};

struct workers {
    int descriptor;
    struct control *control;
    pid_t pids[WORKERS_COUNT];
};

static size_t workers_measure_shared(void)
{
    return sizeof(struct control) + history_measure(CALLS_MAX);
}

static struct control *workers_map_shared(int descriptor)
{
    void *memory =
        mmap(NULL, workers_measure_shared(), PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

static struct workload workers_make_workload(struct control *control)
{
    struct workload workload = {.history = (struct history *)(control + 1),
                                .program = program_start(NULL, 0),
                                .random = {control->next_seed++},
                                .pause_max_ms = PAUSE_MAX_MS,
                                .lock_percent = 50,
                                .job_percent = 25,
                                .favourites = (1U << HISTORY_VARIABLES) - 1};
    workload_start(&workload);
    return workload;
}

void workers_divert_main(int argc, char **argv)
{
    if (argc != 3 || strcmp(argv[1], WORKER_OPTION) != 0) {
        return;
    }
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    uint32_t worker = (uint32_t)strtoul(argv[2], NULL, 10);
    if (worker % 2 == 0) {
        setenv("EQ_DBTIMEOUT", "1", 1); /* so that some give up during a long failover */
    }
    struct control *control = workers_map_shared(SHARED_DESCRIPTOR);
    struct workload workload = workers_make_workload(control);
    while (!control->must_stop) {
        control->good_rounds[worker] += workload_run_round(&workload);
    }
    workload.program.idb_exit();
    exit(0);
}

static void workers_spawn(struct workers *workers, uint32_t worker)
{
    char number[16];
    snprintf(number, sizeof number, "%u", worker);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, workers->descriptor, SHARED_DESCRIPTOR);
    assert_int_equal(posix_spawn(&workers->pids[worker], "/proc/self/exe", &actions, NULL,
                                 (char *[]){"worker", WORKER_OPTION, number, NULL}, environ),
                     0);
    posix_spawn_file_actions_destroy(&actions);
}

struct workers *workers_start(struct cluster *cluster, uint64_t seed)
{
    cluster_add_database(cluster, WORKLOAD_DATABASE, "", workload_schema);
    struct workers *workers = memory_allocate(1, sizeof *workers);
    workers->descriptor = memfd_create("history", MFD_CLOEXEC);
    assert_int_equal(ftruncate(workers->descriptor, (off_t)workers_measure_shared()), 0);
    workers->control = workers_map_shared(workers->descriptor);
    workers->control->next_seed = seed;
    history_init(workers->control + 1, CALLS_MAX);
    struct workload loader = workers_make_workload(workers->control);
    assert_true(workload_fill(&loader));
    loader.program.idb_exit();
    for (uint32_t worker = 0; worker < WORKERS_COUNT; worker++) {
        workers_spawn(workers, worker);
    }
    return workers;
}

void workers_signal(const struct workers *workers, uint32_t worker, int signal)
{
    assert_int_equal(kill(workers->pids[worker], signal), 0);
}

static int workers_await_exit(const struct workers *workers, uint32_t worker)
{
    int status;
    assert_int_equal(waitpid(workers->pids[worker], &status, 0), workers->pids[worker]);
    return status;
}

void workers_replace(struct workers *workers, uint32_t worker)
{
    workers_signal(workers, worker, SIGKILL);
    assert_int_equal(workers_await_exit(workers, worker), SIGKILL);
    workers_spawn(workers, worker);
}

void workers_await_progress(const struct workers *workers)
{
    const atomic_uint *good_rounds = workers->control->good_rounds;
    uint32_t targets[WORKERS_COUNT];
    for (uint32_t worker = 0; worker < WORKERS_COUNT; worker++) {
        targets[worker] = good_rounds[worker] + 2; /* The first may have begun already. */
    }
    uint64_t deadline_ms = system_read_clock_ms() + PROGRESS_WITHIN_MS;
    for (uint32_t worker = 0; worker < WORKERS_COUNT; worker++) {
        while (good_rounds[worker] < targets[worker]) {
            assert_true(system_read_clock_ms() < deadline_ms);
            system_sleep_ms(2);
        }
    }
}

static void workers_check_history(const struct history *history)
{
    uint32_t culprit = 0;
    struct error error;
    if (!history_check(history, &culprit, &error)) {
        history_print(history, culprit, CALLS_SHOWN, stderr);
        fail_test("call %u: %s", culprit, error.text);
    }
    uint32_t losses = 0;
    for (uint32_t id = 1; id < history->count; id++) {
        losses += history_is_loss(history->calls[id].status);
    }
    printf("%u calls of %u programs checked; %u reported a loss\n", history->count - 1,
           history->programs, losses);
}

void workers_finish(struct workers *workers)
{
    workers->control->must_stop = true;
    for (uint32_t worker = 0; worker < WORKERS_COUNT; worker++) {
        assert_int_equal(workers_await_exit(workers, worker), 0);
    }
    struct workload auditor = workers_make_workload(workers->control);
    assert_true(workload_audit(&auditor));
    auditor.program.idb_exit();
    workers_check_history(auditor.history);
    munmap(workers->control, workers_measure_shared());
    close(workers->descriptor);
    free(workers);
}
