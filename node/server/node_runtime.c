#include "node/server/node_runtime.h"

#include "common/auth/password.h"
#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/system.h"
#include "common/base/worker.h"
#include "node/admin/commands.h"
#include "raft/consensus_thread.h"
#include "storage/image/image.h"
#include "storage/volume/volume_job.h"

enum {
    HEARTBEATS_PER_ELECTION = 8,
    PROMISE_MS = 100,     /* how long a follower promises not to vote, for the leader's lease */
    PROMISE_MAX_MS = 360, /* on a slow network; release 0.1.0 asks for this by default */
    SNAPSHOT_META_ENTRIES = 4096 /* between updates of the snapshot metadata */
};

struct node_runtime {
    struct node_runtime_host host;
    struct store store;
    struct consensus_thread *consensus_thread; /* NULL while the replica is created or destroyed */
    struct replica *replica;
    struct worker *checkpointer;  /* runs `job` */
    struct volume_job *job;       /* borrowed from the volume */
    struct worker *hasher;        /* runs `check` */
    struct password_check *check; /* borrowed from the replica */
};

static struct consensus_thread *node_runtime_get_consensus_thread(void *context)
{
    return ((struct node_runtime *)context)->consensus_thread;
}

static uint64_t node_runtime_read_clock(void *context)
{
    (void)context;
    return system_read_clock_ms();
}

static uint64_t node_runtime_read_clock_us(void *context)
{
    (void)context;
    return system_read_clock_us();
}

static uint64_t node_runtime_read_wall_clock(void *context)
{
    (void)context;
    return system_read_wall_clock_us();
}

static void node_runtime_fill_random(void *context, uint8_t *data, size_t size)
{
    (void)context;
    system_fill_random(data, size);
}

static bool node_runtime_get_status(void *context, struct consensus_status *raft_status,
                                    struct error *failure)
{
    return consensus_thread_get_status(node_runtime_get_consensus_thread(context), raft_status,
                                       failure);
}

static uint64_t node_runtime_get_lease(void *context, uint64_t term)
{
    return consensus_thread_get_lease(node_runtime_get_consensus_thread(context), term);
}

static void node_runtime_propose(void *context, uint64_t term, struct bytes entry)
{
    consensus_thread_propose(node_runtime_get_consensus_thread(context), term, entry);
}

static void node_runtime_transfer(void *context, uint32_t to)
{
    consensus_thread_transfer(node_runtime_get_consensus_thread(context), to);
}

static void node_runtime_change_member(void *context, uint32_t node, enum consensus_goal goal)
{
    consensus_thread_change_member(node_runtime_get_consensus_thread(context), node, goal);
}

static bool node_runtime_get_address(void *context, uint32_t node, struct address *address)
{
    return consensus_thread_get_client_address(node_runtime_get_consensus_thread(context), node,
                                               address);
}

static struct consensus_health node_runtime_get_health(void *context, uint32_t node)
{
    return consensus_thread_get_health(node_runtime_get_consensus_thread(context), node);
}

/* Lets consensus purge the log up to `index`, but not what has yet to be archived. */
static void node_runtime_on_checkpoint(void *context, uint64_t index)
{
    struct node_runtime *runtime = context;
    if (runtime->consensus_thread) {
        uint64_t unarchived_index = archiver_get_next_index(runtime->store.archiver);
        consensus_thread_on_checkpoint(runtime->consensus_thread, MIN(index, unarchived_index));
    }
}

static void node_runtime_start_job(void *context, struct volume_job *job)
{
    struct node_runtime *runtime = context;
    runtime->job = job;
    worker_start_task(runtime->checkpointer);
}

static bool node_runtime_collect_job(void *context, bool wait)
{
    return worker_collect(((struct node_runtime *)context)->checkpointer, wait);
}

static void node_runtime_run_job(void *context)
{
    volume_job_run(((struct node_runtime *)context)->job);
}

static void node_runtime_start_check(void *context, struct password_check *check)
{
    struct node_runtime *runtime = context;
    runtime->check = check;
    worker_start_task(runtime->hasher);
}

static bool node_runtime_collect_check(void *context)
{
    return worker_collect(((struct node_runtime *)context)->hasher, false);
}

static void node_runtime_run_check(void *context)
{
    struct password_check *check = ((struct node_runtime *)context)->check;
    check->matches = password_matches(&check->verifier, check->password);
}

static void node_runtime_wake(void *context)
{
    const struct node_runtime *runtime = context;
    runtime->host.wake(runtime->host.context);
}

/* Called on a thread of consensus, so that it works while the serving thread hangs. */
static void node_runtime_inspect_health(void *context, struct consensus_health *health)
{
    struct node_runtime *runtime = context;
    watchdog_inspect(runtime->host.watchdog, health);
    health->volumes_full = runtime->store.awaits_free_space;
}

static bool node_runtime_start_consensus(struct node_runtime *runtime, struct error *error)
{
    const struct config *config = runtime->store.config;
    struct consensus_thread_options options = {
        .consensus = {.log = runtime->store.log,
                      .logger = runtime->store.logger,
                      .initial_members = {{.id = config->node, .voter = true}},
                      .initial_member_count = MAX(config->member_count, 1),
                      .election_ms = config->election_ms,
                      .heartbeat_ms = config->election_ms / HEARTBEATS_PER_ELECTION,
                      .promise_ms = PROMISE_MS,
                      .promise_max_ms = PROMISE_MAX_MS,
                      .snapshot_meta_entries = SNAPSHOT_META_ENTRIES,
                      .retain_bytes = (uint64_t)config->retain_mb << 20,
                      .keeps_reserve = true,
                      .record_format = RECORD_FORMAT_NEWEST},
        .address_count = config->member_count,
        .book = lineage_get_address_book(runtime->host.lineage),
        .network_policy = config->network_policy,
        .on_change = node_runtime_wake,
        .inspect_health = node_runtime_inspect_health,
        .owner = runtime};
    for (uint32_t i = 0; i < config->member_count; i++) {
        const struct config_member *member = &config->members[i];
        options.consensus.initial_members[i] =
            (struct consensus_member){.id = member->node, .voter = true};
        options.addresses[i] =
            (struct node_addresses){member->node, member->peers, member->clients};
    }
    runtime->consensus_thread = consensus_thread_start(&options, error);
    if (!runtime->consensus_thread) {
        return false;
    }
    node_runtime_on_checkpoint(runtime, volume_get_checkpoint(runtime->store.volume)->log_index);
    struct consensus_status raft_status;
    if (!consensus_thread_get_status(runtime->consensus_thread, &raft_status, error)) {
        return false;
    }
    if (config->member_count == 0 && raft_status.member_count != 1) {
        return error_set(error,
                         "these files are those of a cluster's node, but %s has no [Cluster]",
                         config->path);
    }
    return true;
}

struct node_runtime *node_runtime_start(const struct config *config, struct logger *logger,
                                        const struct node_runtime_host *host, struct error *error)
{
    struct node_runtime *runtime = memory_allocate(1, sizeof *runtime);
    runtime->host = *host;
    runtime->store = (struct store){.config = config,
                                    .system = &watchdog_get_disk(host->watchdog)->system,
                                    .logger = logger,
                                    .watchdog = host->watchdog};
    runtime->checkpointer = worker_create(node_runtime_run_job, node_runtime_wake, runtime);
    runtime->hasher = worker_create(node_runtime_run_check, node_runtime_wake, runtime);
    const struct replica_host replica_host = {.context = runtime,
                                              .read_clock_ms = node_runtime_read_clock,
                                              .read_clock_us = node_runtime_read_clock_us,
                                              .read_wall_clock_us = node_runtime_read_wall_clock,
                                              .fill_random = node_runtime_fill_random,
                                              .get_status = node_runtime_get_status,
                                              .get_lease = node_runtime_get_lease,
                                              .propose = node_runtime_propose,
                                              .transfer = node_runtime_transfer,
                                              .change_member = node_runtime_change_member,
                                              .get_address = node_runtime_get_address,
                                              .get_health = node_runtime_get_health,
                                              .on_checkpoint = node_runtime_on_checkpoint,
                                              .start_job = node_runtime_start_job,
                                              .collect_job = node_runtime_collect_job,
                                              .start_check = node_runtime_start_check,
                                              .collect_check = node_runtime_collect_check,
                                              .connections = *host->connections};
    if (store_open(&runtime->store, NULL, error)) {
        lineage_on_store(host->lineage, &runtime->store);
        runtime->store.archiver =
            archiver_start(config, runtime->store.log, host->archive_writer, logger);
        runtime->replica =
            replica_create(config, &runtime->store, logger, &replica_host, commands_run);
        if (replica_check(runtime->replica, error) &&
            node_runtime_start_consensus(runtime, error)) {
            return runtime;
        }
    }
    node_runtime_stop(runtime);
    return NULL;
}

void node_runtime_stop(struct node_runtime *runtime)
{
    if (runtime) {
        consensus_thread_stop(runtime->consensus_thread);
        runtime->consensus_thread = NULL;
        /* The hasher works in the replica's memory, and the replica waits for the checkpointer. */
        worker_destroy(runtime->hasher);
        replica_destroy(runtime->replica);
        worker_destroy(runtime->checkpointer);
        archiver_stop(runtime->store.archiver);
        store_close(&runtime->store);
        free(runtime);
    }
}

struct replica *node_runtime_get_replica(const struct node_runtime *runtime)
{
    return runtime->replica;
}
