#include "tests/simulation/world.h"

#include <errno.h>
#include <inttypes.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    CALLS_MAX = 200000,
    CALLS_SHOWN = 60,
    HEAP_BYTES = 16 * 1024 * 1024,
    CALM_WITHIN_SECONDS = 120,
    REAL_SECONDS_MAX = 300 /* for a thread that never waits */
};

struct world world;

void world_fail(const char *format, ...)
{
    fflush(stdout);
    fprintf(stderr, "seed %" PRIu64 ", at %" PRIu64 " ms: ", world.seed, scheduler_get_time() / MS);
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fprintf(stderr, "\n");
    _exit(1);
}

void world_tell(const char *format, ...)
{
    if (!world.is_verbose) {
        return;
    }
    printf("%9.3f tick %-5u %-10s ", (double)scheduler_get_time() / MS, world.history->clock,
           scheduler_get_process()->name);
    va_list arguments;
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    printf("\n");
    fflush(stdout);
}

struct process *world_create_process(struct host *host, const char *name)
{
    struct process *process = memory_allocate(1, sizeof *process);
    process->host = host;
    process->id = ++world.last_process_id;
    process->stall_odds = world.settings.stall_odds;
    snprintf(process->name, sizeof process->name, "%s", name);
    return process;
}

void world_kill_process(struct process *process)
{
    process->is_dead = true;
    fiber_end_all(process);
    network_close_all(process);
    disks_close_files(process);
    fiber_wake_waiters(process);
}

void world_await_database(void)
{
    while (!world.has_database) {
        fiber_wait(&world.has_database, NEVER);
    }
}

static struct world_settings world_draw_settings(struct random *random)
{
    static const uint32_t node_counts[] = {1, 3, 3, 3, 3, 3, 3, 3, 3, 3, 5, 5};
    bool is_gentle = random_chance(random, 25);
    struct world_settings settings = {
        .node_count = node_counts[random_below(random, COUNT_OF(node_counts))],
        .program_count = 2 + random_below(random, WORLD_PROGRAMS_MAX - 1),
        .election_ms = random_chance(random, 50) ? 400 : 200,
        .session_timeout_seconds = 30,
        .call_timeout_seconds = 30,
        .second_lock_may_wait = random_chance(random, 50),
        .segment_bytes = 4096U << random_below(random, 4),
        .pause_max_ms = 20U << random_below(random, 5),
        .lock_percent = 30 * random_below(random, 4),
        .favourites = (1U << HISTORY_VARIABLES) - 1,
        .latency_us = scheduler_draw_duration(30, 2 * MS),
        .sync_us = scheduler_draw_duration(100, 8 * MS),
        .clock_skew = random_chance(random, 50) ? 120 : 0,
        .is_gentle = is_gentle};
    if (random_chance(random, 60)) {
        settings.favourites = 1U << random_below(random, HISTORY_VARIABLES);
        settings.favourites |= 1U << random_below(random, HISTORY_VARIABLES);
    }
    settings.has_varied_timeouts = random_chance(random, 25);
    settings.old_nodes =
        random_chance(random, 25) ? random_below(random, 2U << WORLD_NODES_MAX) : 0;
    if (!is_gentle) {
        settings.session_timeout_seconds = 1 + random_below(random, 3);
        settings.call_timeout_seconds = random_chance(random, 40) ? 1 : 30;
        settings.stall_odds = random_chance(random, 50) ? 30U << random_below(random, 5) : 0;
    }
    if (random_chance(random, 40)) {
        settings.job_percent = 10U << random_below(random, 3);
    }
    return settings;
}

static void world_prepare_hosts(struct random *random)
{
    const struct world_settings *settings = &world.settings;
    for (uint32_t number = 0; number < HOSTS_MAX; number++) {
        world.hosts[number] = (struct host){
            .number = number,
            .clock_offset_us = (1000 + random_below(random, 1000000)) * MS,
            .clock_rate = 1000 + (random_chance(random, 50) ? settings->clock_skew : 0),
            .sync_us = scheduler_draw_duration(settings->sync_us / 2, settings->sync_us * 2)};
    }
    network_init(world.hosts, settings->latency_us);
    struct buffer text = {0};
    for (uint32_t node = 1; node <= settings->node_count; node++) {
        buffer_print(&text, "127.0.0.1:%u,", NETWORK_FIRST_PORT + 10 * node);
    }
    clearenv();
    setenv("EQ_DBSERVER", buffer_get_text(&text), 1);
    text.size = 0;
    buffer_print(&text, "%u", settings->call_timeout_seconds);
    setenv("EQ_DBTIMEOUT", settings->call_timeout_seconds != 0 ? buffer_get_text(&text) : "", 1);
    buffer_free(&text);
}

static void *world_prepare_database(void *unused)
{
    operator_create_database();
    world.has_database = true;
    fiber_wake_waiters(&world.has_database);
    return unused;
}

static void *world_audit(void *argument)
{
    struct simulated_client *auditor = argument;
    if (!workload_audit(&auditor->workload)) {
        world_fail("the audit got status %d", auditor->workload.program.status[0]);
    }
    return NULL;
}

static void *world_compare_nodes(void *unused)
{
    for (uint32_t node = 1; node <= world.settings.node_count; node++) {
        operator_change_member("promote", node);
    }
    operator_compare_nodes();
    return unused;
}

static void *world_watch_time(void *unused)
{
    fiber_sleep(CALM_WITHIN_SECONDS * MS * 1000);
    history_print(world.history, world.history->count - 1, CALLS_SHOWN, stderr);
    world_fail("the cluster or a program is still stuck, long after the last fault");
    return unused;
}

void world_expect_calm(void)
{
    if (!world.is_calm) {
        world_tell("no more faults");
        world.is_calm = true;
        fiber_start(scheduler_get_process(), world_watch_time, NULL);
    }
}

/* A program that has yet to reach the cluster does not wait if no node listens. */
static bool world_is_visible_failure(const struct history_call *call)
{
    bool found_nobody = call->kind == HISTORY_OPEN && call->status == S_DAEMON;
    return history_is_loss(call->status) && !found_nobody;
}

static void world_check_history(void)
{
    const struct history *history = world.history;
    uint32_t culprit = 0;
    struct error error;
    bool ok = history_check(history, &culprit, &error);
    for (uint32_t id = 1; id < history->count; id++) {
        probes_on_call(&history->calls[id]);
        if (ok && world.settings.is_gentle && world_is_visible_failure(&history->calls[id])) {
            culprit = id;
            ok = error_set(&error, "a program noticed a failure that should have been hidden");
        }
    }
    if (world.is_verbose) {
        history_print(history, history->count - 1, history->count - 1, stdout);
    }
    if (!ok) {
        fflush(stdout);
        history_print(history, culprit, world.is_verbose ? 1 : CALLS_SHOWN, stderr);
        world_fail("call %u: %s", culprit, error.text);
    }
}

struct plan {
    const struct world_settings *settings;
    void (*scenario)(void);
};

static void *world_direct(void *argument)
{
    const struct plan *plan = argument;
    struct random *random = scheduler_get_random();
    world.settings = plan->settings ? *plan->settings : world_draw_settings(random);
    world.history = history_init(memory_allocate(1, history_measure(CALLS_MAX)), CALLS_MAX);
    world_prepare_hosts(random);
    nodes_start();
    world.administration = world_create_process(&world.hosts[WORLD_OPERATOR_HOST], "operator");
    uint32_t preparer = fiber_start(world.administration, world_prepare_database, NULL);
    programs_start();
    struct process *director = scheduler_get_process();
    plan->scenario();
    fiber_move(director);

    world_expect_calm();
    fiber_join(preparer);
    while (!programs_have_finished()) {
        fiber_sleep(20 * MS);
    }
    fiber_join(fiber_start(world.administration, world_compare_nodes, NULL));
    /* The audit's calls cannot be made again, so nothing may hold them up. */
    setenv("EQ_DBTIMEOUT", "100", 1);
    struct simulated_client auditor = {.host = &world.hosts[WORLD_OPERATOR_HOST]};
    simulated_client_boot(&auditor);
    auditor.process->stall_odds = 0;
    fiber_join(fiber_start(auditor.process, world_audit, &auditor));
    world_check_history();
    if (world.surprise) {
        world_fail("this was expected: %s", world.surprise);
    }
    return NULL;
}

/* Faulting in a new heap page by page would be a third of the cost of a seed. */
static void world_prepare_heap(void)
{
    mallopt(M_MMAP_THRESHOLD, 2 * HEAP_BYTES);
    mallopt(M_TRIM_THRESHOLD, 4 * HEAP_BYTES);
    uint8_t *heap = memory_resize(NULL, 1, HEAP_BYTES);
    size_t skipped = -(uintptr_t)heap % (size_t)getpagesize();
    madvise(heap + skipped, HEAP_BYTES - skipped, MADV_HUGEPAGE);
    free(heap);
}

bool world_run(uint64_t seed, const struct world_settings *settings, void (*scenario)(void),
               uint64_t *counts)
{
    fflush(stdout);
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        /* cmocka's handlers would go on with the parent's tests. */
        signal(SIGSEGV, SIG_DFL);
        world_prepare_heap();
        program_invocation_short_name = "simulated"; /* It is sent to the servers. */
        alarm(REAL_SECONDS_MAX);
        world = (struct world){
            .seed = seed, .is_verbose = getenv("ELOQ_VERBOSE") != NULL, .counts = counts};
        struct process director = {.host = &world.hosts[0], .name = "director"};
        scheduler_run(seed, &director, world_direct, &(struct plan){settings, scenario});
        fflush(stdout);
        _exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child);
    if (WIFSIGNALED(status)) {
        fprintf(stderr, "seed %" PRIu64 ": %s\n", seed, strsignal(WTERMSIG(status)));
    }
    return status == 0;
}
