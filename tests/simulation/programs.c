/*
 * The programs. libeloq keeps all its state in one private struct, so its file is compiled here,
 * where the struct can be exchanged whenever another program gets to run.
 */
#include "client/api/library.c" /* NOLINT(bugprone-suspicious-include) */

#include "tests/simulation/world.h"

static struct process *library_owner;
static struct library_process library_at_start;

void programs_switch_library(struct process *process)
{
    if (process->library && process != library_owner) {
        *(library_owner ? library_owner->library : &library_at_start) = library_process;
        library_process = *process->library;
        library_owner = process;
    }
}

void simulated_client_boot(struct simulated_client *simulated)
{
    char name[24];
    simulated->workload = (struct workload){.history = world.history,
#define PROGRAM_NAME(name) .program.idb_##name = idb_##name,
                                            PROGRAM_CALLS(PROGRAM_NAME)};
#undef PROGRAM_NAME
    simulated->workload.random.state = random_next(scheduler_get_random());
    simulated->workload.pause_max_ms = world.settings.pause_max_ms;
    simulated->workload.lock_percent = world.settings.lock_percent;
    simulated->workload.job_percent = world.settings.job_percent;
    simulated->workload.favourites = world.settings.favourites;
    workload_start(&simulated->workload);
    snprintf(name, sizeof name, "program %u", simulated->workload.number);
    simulated->process = world_create_process(simulated->host, name);
    simulated->process->library = memory_duplicate(
        library_owner ? &library_at_start : &library_process, sizeof library_process);
}

void simulated_client_kill(struct simulated_client *simulated)
{
    if (simulated->process) {
        world_kill_process(simulated->process);
        simulated->process = NULL;
    }
}

void programs_run_destructor(void)
{
    library_end_sessions();
}

/* It ends with a whole round that began after the last fault, and met no failure. */
static void *simulated_client_work(void *argument)
{
    struct simulated_client *simulated = argument;
    while (!simulated->has_finished) {
        bool was_calm = world.is_calm;
        if (workload_run_round(&simulated->workload) && was_calm) {
            idb_exit();
            simulated->has_finished = true;
        }
    }
    return NULL;
}

static void *simulated_client_supervise(void *argument)
{
    struct simulated_client *simulated = argument;
    world_await_database();
    for (;;) {
        while (scheduler_get_time() < simulated->host->off_until_us) {
            fiber_wait(NULL, simulated->host->off_until_us);
        }
        simulated_client_boot(simulated);
        struct process *process = simulated->process;
        fiber_start(process, simulated_client_work, simulated);
        while (!process->is_dead) {
            fiber_wait(process, NEVER);
        }
    }
    return NULL;
}

void programs_start(void)
{
    for (uint32_t i = 0; i < WORLD_PROGRAMS_MAX; i++) {
        world.simulated_clients[i].host = &world.hosts[WORLD_FIRST_PROGRAM_HOST + i];
        if (i < world.settings.program_count) {
            fiber_start(scheduler_get_process(), simulated_client_supervise,
                        &world.simulated_clients[i]);
        }
    }
}

bool programs_have_finished(void)
{
    uint32_t count = 0;
    while (count < world.settings.program_count && world.simulated_clients[count].has_finished) {
        count++;
    }
    return count == world.settings.program_count;
}

struct workload *programs_act_as(uint32_t number)
{
    struct simulated_client *simulated = &world.simulated_clients[number];
    bool is_new = !simulated->process;
    if (is_new) {
        world_await_database();
        simulated_client_boot(simulated);
    }
    fiber_move(simulated->process);
    if (is_new && workload_open(&simulated->workload) != S_OK) {
        world_fail("program %u could not open the database", number);
    }
    return &simulated->workload;
}
