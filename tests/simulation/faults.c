/*
 * Each seed draws a few kinds of fault, and inflicts only those. With all kinds in every seed, the
 * crude ones would seldom leave the cluster well enough for the subtle ones to matter.
 *
 * Only one node ever loses data, by damage or a wipe, since a majority must keep its files. Its
 * power is not cut as well: docs/internals/storage.md has that one case among the log's limits.
 */
#include <inttypes.h>

#include "tests/simulation/world.h"
#include "tests/support/fakes/fake_disk.h"

struct fault {
    struct node *node;
    struct simulated_client *simulated;
    uint64_t duration_us;
    uint64_t until_us;
};

static struct {
    uint32_t kinds; /* a bit for each */
    struct node *fragile;
    bool is_operator_busy;
    uint32_t operator_fiber;
} mix;

static void faults_kill(const struct fault *fault)
{
    node_kill(fault->node, fault->duration_us);
}

static void faults_terminate(const struct fault *fault)
{
    node_terminate(fault->node, fault->duration_us);
}

static void faults_kill_all(const struct fault *fault)
{
    for (uint32_t node = 1; node <= world.settings.node_count; node++) {
        node_kill(&world.nodes[node], scheduler_draw_duration(MS, fault->duration_us));
    }
}

static void faults_cut_power(const struct fault *fault)
{
    if (fault->node != mix.fragile) {
        node_cut_power(fault->node, fault->duration_us);
    }
}

static void faults_cut_all_power(const struct fault *fault)
{
    for (uint32_t node = 1; node <= world.settings.node_count; node++) {
        faults_cut_power(&(struct fault){
            &world.nodes[node], .duration_us = scheduler_draw_duration(MS, fault->duration_us)});
    }
}

static void faults_freeze_process(struct process *process, uint64_t until_us)
{
    if (process) {
        process->frozen_until_us = MAX(process->frozen_until_us, until_us);
    }
}

static void faults_freeze(const struct fault *fault)
{
    faults_freeze_process(fault->node->process, fault->until_us);
}

static bool faults_toss(void)
{
    return random_chance(scheduler_get_random(), 50);
}

void faults_cut_off(const struct node *node, uint64_t duration_us, bool resets)
{
    uint64_t until_us = scheduler_get_time() + duration_us;
    for (uint32_t other = 1; other <= world.settings.node_count; other++) {
        network_cut(node->host, &world.hosts[other], until_us, resets);
        network_cut(&world.hosts[other], node->host, until_us, resets);
    }
}

static void faults_partition(const struct fault *fault)
{
    faults_cut_off(fault->node, fault->duration_us, faults_toss());
}

void faults_reject_nodes(const struct node *node, uint64_t duration_us)
{
    for (uint32_t other = 1; other <= world.settings.node_count; other++) {
        network_reject(node->host, &world.hosts[other], scheduler_get_time() + duration_us);
    }
}

static void faults_reject(const struct fault *fault)
{
    faults_reject_nodes(fault->node, fault->duration_us);
}

/* Each route to or from the node, a program's too, is cut or not. */
static void faults_cut_routes(const struct fault *fault)
{
    for (const struct host *other = world.hosts; other < world.hosts + HOSTS_MAX; other++) {
        if (faults_toss()) {
            network_cut(fault->node->host, other, fault->until_us, faults_toss());
        }
        if (faults_toss()) {
            network_cut(other, fault->node->host, fault->until_us, faults_toss());
        }
    }
}

static void faults_reset_connections(const struct fault *fault)
{
    network_reset(fault->node->process, 50);
}

static void faults_hang_disk(const struct fault *fault)
{
    struct host *host = fault->node->host;
    host->hung_until_us = MAX(host->hung_until_us, fault->until_us);
}

static void faults_hang_part(const struct fault *fault)
{
    struct host *host = fault->node->host;
    uint64_t *parts[] = {&host->volumes_hung_until_us, &host->log_hung_until_us,
                         &host->serving_thread_hung_until_us, &host->names_hung_until_us};
    uint64_t *until_us = parts[random_below(scheduler_get_random(), COUNT_OF(parts))];
    *until_us = MAX(*until_us, fault->until_us);
}

static void faults_fail_sync(const struct fault *fault)
{
    fault->node->has_bad_disk = true;
    fault->node->host->disk->fails_next_sync = true;
}

static void faults_freeze_program(const struct fault *fault)
{
    faults_freeze_process(fault->simulated->process, fault->until_us);
}

static void faults_kill_program(const struct fault *fault)
{
    if (faults_toss()) {
        fault->simulated->host->off_until_us =
            MAX(fault->simulated->host->off_until_us, fault->until_us);
    }
    simulated_client_kill(fault->simulated);
}

void faults_cut_off_client(const struct simulated_client *simulated, uint64_t duration_us,
                           bool resets)
{
    uint64_t until_us = scheduler_get_time() + duration_us;
    for (uint32_t node = 1; node <= world.settings.node_count; node++) {
        network_cut(&world.hosts[node], simulated->host, until_us, resets);
        network_cut(simulated->host, &world.hosts[node], until_us, resets);
    }
}

static void faults_cut_off_program(const struct fault *fault)
{
    faults_cut_off_client(fault->simulated, fault->duration_us, faults_toss());
}

static void faults_reset_program(const struct fault *fault)
{
    if (faults_toss()) {
        network_reset(fault->simulated->process, 70);
    } else {
        network_reset_one_end(fault->simulated->process, 70, faults_toss());
    }
    if (faults_toss()) {
        faults_cut_off_program(fault);
    }
}

/* Those in a transaction or with a lock have most to lose. One program is always left running. */
static void faults_freeze_busy_programs(const struct fault *fault, uint64_t until_us)
{
    for (uint32_t i = 0; i < world.settings.program_count; i++) {
        const struct simulated_client *simulated = &world.simulated_clients[i];
        bool is_busy = simulated->workload.level > 0 || simulated->workload.scopes != 0;
        if (simulated != fault->simulated && is_busy && random_chance(scheduler_get_random(), 70)) {
            faults_freeze_process(simulated->process, until_us);
        }
    }
}

/* A leader dies just after it has answered early, and programs are late to replay what they got. */
static void faults_lose_answers(const struct fault *fault)
{
    uint64_t lease_us = world.settings.election_ms * MS;
    fiber_wait(&world.early_answers, scheduler_get_time() + 1000 * MS);
    faults_cut_off(fault->node, lease_us, true);
    fiber_sleep(scheduler_draw_duration(100, lease_us / 8));
    node_kill(fault->node, scheduler_draw_duration(MS, fault->duration_us));
    faults_freeze_busy_programs(fault, scheduler_get_time() + fault->duration_us + 3 * lease_us);
}

/* A batch of updates has been decided, and its reply is lost, often with the leader. */
static void faults_cut_batch(const struct fault *fault)
{
    if (world.settings.job_percent > 0) {
        fiber_wait(&world.batches, scheduler_get_time() + 1000 * MS);
    }
    uint64_t duration_us = fault->until_us - MIN(fault->until_us, scheduler_get_time());
    for (uint32_t i = 0; i < world.settings.program_count; i++) {
        if (world.simulated_clients[i].workload.level > 0) {
            faults_cut_off_client(&world.simulated_clients[i], duration_us, true);
        }
    }
    if (random_chance(scheduler_get_random(), 70)) {
        fiber_sleep(scheduler_draw_duration(100, 20 * MS));
        node_kill(fault->node, duration_us);
    }
}

/* A node and some programs sleep through an election, and then talk as if there had been none. */
static void faults_strand(const struct fault *fault)
{
    uint64_t duration_us = fault->duration_us / 2 + 4 * MS * world.settings.election_ms;
    uint64_t until_us = scheduler_get_time() + duration_us;
    for (uint32_t i = 0; i < world.settings.program_count; i++) {
        const struct simulated_client *simulated = &world.simulated_clients[i];
        if (simulated != fault->simulated && simulated->workload.scopes == 0) {
            faults_freeze_process(simulated->process, until_us);
        }
    }
    fiber_sleep(20 * MS); /* so that they wake to answers, and ask again before the node wakes */
    faults_cut_off(fault->node, duration_us + 200 * MS, false);
    faults_freeze_process(fault->node->process, until_us + 20 * MS);
    fiber_sleep(duration_us);
}

/* A node that was stopped while the cluster was founded counts as one that has lost its files. */
static bool faults_may_destroy_data(void)
{
    bool may = mix.fragile && world.has_database;
    for (uint32_t node = 1; node <= world.settings.node_count; node++) {
        may = may && world.nodes[node].has_joined;
    }
    return may;
}

static void faults_damage(const struct fault *fault)
{
    if (faults_may_destroy_data()) {
        mix.fragile->has_bad_disk = true;
        disks_damage(mix.fragile);
        if (faults_toss()) {
            node_kill(mix.fragile, fault->duration_us);
        }
    }
}

static void *faults_run_operator(void *argument)
{
    void (**task)(void) = argument;
    (*task)();
    mix.is_operator_busy = false;
    return NULL;
}

static void faults_await_operator(void)
{
    if (mix.operator_fiber != 0) {
        fiber_join(mix.operator_fiber);
        mix.operator_fiber = 0;
    }
}

/* False if the operator has not finished the last task. */
static bool faults_ask_operator(void (*task)(void))
{
    static void (*current)(void);
    if (mix.is_operator_busy || !world.has_database) {
        return false;
    }
    faults_await_operator();
    current = task;
    mix.is_operator_busy = true;
    mix.operator_fiber = fiber_start(world.administration, faults_run_operator, &current);
    return true;
}

static void faults_switch_over(const struct fault *fault)
{
    (void)fault;
    faults_ask_operator(operator_switch_over);
}

static void faults_kill_session(const struct fault *fault)
{
    (void)fault;
    faults_ask_operator(operator_kill_session);
}

static void faults_rejoin(void)
{
    operator_change_member("demote", mix.fragile->config.node);
    operator_change_member("promote", mix.fragile->config.node);
}

static void faults_remove_and_add(void)
{
    operator_change_member("remove", mix.fragile->config.node);
    operator_change_member("add", mix.fragile->config.node);
    operator_change_member("promote", mix.fragile->config.node);
}

static void faults_change_members(const struct fault *fault)
{
    (void)fault;
    if (mix.fragile) {
        faults_ask_operator(faults_toss() ? faults_rejoin : faults_remove_and_add);
    }
}

static void faults_wipe(const struct fault *fault)
{
    if (faults_may_destroy_data() && faults_ask_operator(faults_rejoin)) {
        node_kill(mix.fragile, fault->duration_us / 8);
        disks_format(mix.fragile);
    }
}

static const struct {
    const char *name;
    void (*inflict)(const struct fault *);
    bool is_gentle; /* programs must see nothing but a pause */
    bool is_outage; /* likewise, unless it delays the replays after a failover */
    bool needs_fragile_node;
} kinds[] = {{"kill", faults_kill, .is_gentle = true},
             {"terminate", faults_terminate, .is_gentle = true},
             {"kill all", faults_kill_all, .is_gentle = true},
             {"switch over", faults_switch_over, .is_gentle = true},
             {"cut power", faults_cut_power},
             {"cut all power", faults_cut_all_power},
             {"freeze", faults_freeze},
             {"partition", faults_partition},
             {"reject", faults_reject},
             {"cut routes", faults_cut_routes},
             {"reset connections", faults_reset_connections},
             {"hang disk", faults_hang_disk},
             {"hang part", faults_hang_part},
             {"fail sync", faults_fail_sync},
             {"freeze program", faults_freeze_program},
             {"kill program", faults_kill_program},
             {"cut off program", faults_cut_off_program, .is_outage = true},
             {"reset program", faults_reset_program, .is_outage = true},
             {"kill session", faults_kill_session},
             {"lose answers", faults_lose_answers},
             {"cut batch", faults_cut_batch},
             {"strand", faults_strand},
             {"damage", faults_damage, .needs_fragile_node = true},
             {"change members", faults_change_members, .needs_fragile_node = true},
             {"wipe", faults_wipe, .needs_fragile_node = true}};

static void faults_draw_mix(struct random *random)
{
    const struct world_settings *settings = &world.settings;
    /* These are the only ways to a late replay and a cut batch, so a fair share is too little. */
    for (uint32_t kind = 0; !settings->is_gentle && kind < COUNT_OF(kinds); kind++) {
        if (kinds[kind].inflict == faults_lose_answers && random_chance(random, 25)) {
            mix.kinds |= 1U << kind;
        }
        if (kinds[kind].inflict == faults_cut_batch && settings->job_percent > 0 && faults_toss()) {
            mix.kinds |= 1U << kind;
        }
    }
    bool has_only_outages = settings->is_gentle && faults_toss();
    for (uint32_t wanted = 1 + random_below(random, 6); wanted > 0;) {
        uint32_t kind = random_below(random, COUNT_OF(kinds));
        bool is_hidden = has_only_outages ? kinds[kind].is_outage : kinds[kind].is_gentle;
        if ((settings->is_gentle && !is_hidden) ||
            (settings->node_count == 1 && kinds[kind].needs_fragile_node)) {
            continue;
        }
        if (kinds[kind].needs_fragile_node) {
            mix.fragile = &world.nodes[1 + random_below(random, settings->node_count)];
        }
        mix.kinds |= 1U << kind;
        wanted--;
    }
}

/* Returns when the fault will be over. */
static uint64_t faults_inflict_one(struct random *random)
{
    uint32_t kind;
    do {
        kind = random_below(random, COUNT_OF(kinds));
    } while (!(mix.kinds >> kind & 1));
    struct fault fault = {
        .node = nodes_find_leader(),
        .simulated = &world.simulated_clients[random_below(random, world.settings.program_count)],
        .duration_us = scheduler_draw_duration((faults_toss() ? 10 : 400) * MS, 3000 * MS)};
    fault.until_us = scheduler_get_time() + fault.duration_us;
    if (!fault.node || random_chance(random, 30)) {
        fault.node = &world.nodes[1 + random_below(random, world.settings.node_count)];
    }
    world_tell("FAULT %s: node %u, program %u, for %" PRIu64 " ms", kinds[kind].name,
               fault.node->config.node, fault.simulated->workload.number, fault.duration_us / MS);
    kinds[kind].inflict(&fault);
    return fault.until_us;
}

/* The moments just after a failover are the delicate ones. */
static void faults_await_moment(struct random *random)
{
    uint32_t choice = random_below(random, 100);
    if (choice < 35) {
        fiber_wait(&world.highest_term, scheduler_get_time() + 1500 * MS);
        fiber_sleep(scheduler_draw_duration(200, 500 * MS));
    } else {
        fiber_sleep(choice < 55 ? scheduler_draw_duration(100, 100 * MS)
                                : scheduler_draw_duration(200 * MS, 1200 * MS));
    }
}

void faults_inflict_at_random(void)
{
    struct random *random = scheduler_get_random();
    const struct world_settings *settings = &world.settings;
    world_tell("%u nodes, %u programs, election %u ms, sessions %u s, calls %u s, stalls %u%s",
               settings->node_count, settings->program_count, settings->election_ms,
               settings->session_timeout_seconds, settings->call_timeout_seconds,
               settings->stall_odds, settings->is_gentle ? ", gentle" : "");
    faults_draw_mix(random);
    if (settings->is_gentle || random_chance(random, 90)) {
        world_await_database();
        fiber_sleep(100 * MS);
    }
    uint64_t over_us = 0;
    for (uint32_t count = 2 + random_below(random, 8); count > 0; count--) {
        faults_await_moment(random);
        uint64_t until_us = faults_inflict_one(random);
        over_us = MAX(over_us, until_us);
    }
    fiber_sleep(over_us - MIN(over_us, scheduler_get_time()));
    world_expect_calm();
    faults_await_operator();
}
