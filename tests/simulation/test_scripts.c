/*
 * Orders of events that are too rare to leave to random seeds. A script goes on whatever it is
 * told, as a program would. So if a safeguard is missing, it is the history checker that objects.
 */
#include "client/api/base.h"
#include "client/api/call.h"
#include "common/protocol/status.h"
#include "tests/simulation/world.h"
#include "tests/support/fakes/fake_disk.h"

#define EXPECT(condition) script_expect(condition, #condition)

enum {
    SEEDS = 3,
    FOUND_WITHIN_MS = 100, /* well within the time for which a new leader awaits replays */
    WAIT = 1,
    AT_ONCE = 2,
    EXCLUSIVE = 3,
    CELL = 0,
    CELL_SCOPE = 1U << (SCOPE_EQUAL + CELL),
    OTHER_CELL = 1,
    OTHER_CELL_SCOPE = 1U << (SCOPE_EQUAL + OTHER_CELL)
};

static void script_expect(bool is_met, const char *condition)
{
    if (!is_met && !world.surprise) {
        world.surprise = condition;
    }
}

/* The script goes on as the other program. */
static struct workload *script_freeze(uint32_t frozen, uint64_t duration_ms, uint32_t other)
{
    world.simulated_clients[frozen].process->frozen_until_us =
        scheduler_get_time() + duration_ms * MS;
    fiber_move(world.simulated_clients[other].process);
    return &world.simulated_clients[other].workload;
}

static void script_run_on(uint32_t node_count, void (*script)(void),
                          uint32_t session_timeout_seconds)
{
    const struct world_settings settings = {.node_count = node_count,
                                            .election_ms = 400,
                                            .session_timeout_seconds = session_timeout_seconds,
                                            .call_timeout_seconds = 30,
                                            .second_lock_may_wait = true,
                                            .segment_bytes = 65536,
                                            .latency_us = 100,
                                            .sync_us = MS};
    uint64_t *counts = probes_create_counts();
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        assert_true(world_run(seed, &settings, script, counts));
    }
}

static void script_run(void (*script)(void), uint32_t session_timeout_seconds)
{
    script_run_on(3, script, session_timeout_seconds);
}

static void script_lock_at_doomed_leader(void)
{
    programs_act_as(1);
    struct workload *first = programs_act_as(0);
    struct node *leader = nodes_find_leader();
    faults_cut_off(leader, 1000 * MS, true);
    EXPECT(workload_lock(first, WAIT, CELL_SCOPE) == S_OK);
    struct workload *second = script_freeze(0, 3000, 1);
    node_kill(leader, 1000 * MS);
    EXPECT(workload_lock(second, AT_ONCE, CELL_SCOPE) == S_ENTRY_LOCKED);
    workload_read(second, CELL);
    workload_unlock(second, UINT32_MAX);

    programs_act_as(0);
    workload_read(first, CELL);
    EXPECT(workload_update(first, CELL) == S_OK);
    workload_unlock(first, UINT32_MAX);
}

TEST(test_a_lock_is_not_granted_twice)
{
    script_run(script_lock_at_doomed_leader, 30);
}

static void script_lock_over_pending_update(void)
{
    struct workload *writer = programs_act_as(0);
    workload_begin(writer);
    workload_read(writer, CELL);
    EXPECT(workload_update(writer, CELL) == S_OK);

    struct workload *locker = programs_act_as(1);
    bool has_lock = workload_lock(locker, AT_ONCE, CELL_SCOPE) == S_OK;
    EXPECT(!has_lock);
    workload_read(locker, CELL);

    EXPECT(workload_commit(programs_act_as(0), 0) == S_OK);
    if (has_lock) {
        workload_update(programs_act_as(1), CELL);
        workload_unlock(locker, UINT32_MAX);
    }
}

TEST(test_nothing_commits_under_the_lock_of_another)
{
    script_run(script_lock_over_pending_update, 30);
}

static void script_unlock_lost_lock_in_transaction(void)
{
    programs_act_as(1);
    struct workload *sleeper = programs_act_as(0);
    EXPECT(workload_lock(sleeper, WAIT, CELL_SCOPE) == S_OK);
    workload_read(sleeper, CELL);

    struct workload *other = script_freeze(0, 5000, 1);
    network_reset(world.simulated_clients[0].process, 100);
    EXPECT(workload_lock(other, WAIT, CELL_SCOPE) == S_OK);
    workload_read(other, CELL);
    EXPECT(workload_update(other, CELL) == S_OK);
    workload_unlock(other, UINT32_MAX);

    programs_act_as(0);
    workload_begin(sleeper);
    EXPECT(workload_unlock(sleeper, UINT32_MAX) == S_LOST);
    workload_read(sleeper, CELL);
    workload_update(sleeper, CELL);
    bool has_committed = workload_commit(sleeper, 0) == S_OK;
    EXPECT(!has_committed);
    if (!has_committed) {
        workload_roll_back(sleeper, 0);
    }
}

TEST(test_a_lost_lock_is_not_forgotten_in_a_transaction)
{
    script_run(script_unlock_lost_lock_in_transaction, 1);
}

struct errand {
    struct workload *workload;
    uint32_t scopes;
    int status;
};

static void *script_lock_and_let_go(void *argument)
{
    struct errand *errand = argument;
    errand->status = workload_lock(errand->workload, WAIT, errand->scopes);
    if (errand->workload->level > 0) {
        workload_roll_back(errand->workload, 0);
    }
    workload_unlock(errand->workload, UINT32_MAX);
    return NULL;
}

static uint32_t script_queue(uint32_t program, struct errand *errand, uint32_t scopes)
{
    *errand = (struct errand){programs_act_as(program), scopes};
    uint32_t fiber = fiber_start(scheduler_get_process(), script_lock_and_let_go, errand);
    fiber_sleep(100 * MS);
    return fiber;
}

/* The last link of the cycle comes from a program that holds nothing but its place in the queue. */
static void script_close_cycle_from_queue(void)
{
    const uint32_t notes = 1U << SCOPE_NOTES;
    struct workload *holder = programs_act_as(0);
    EXPECT(workload_lock(holder, WAIT, OTHER_CELL_SCOPE) == S_OK);
    struct workload *writer = programs_act_as(1);
    workload_begin(writer);
    workload_read(writer, CELL);
    EXPECT(workload_update(writer, CELL) == S_OK);

    struct errand errands[3];
    uint32_t fibers[3];
    fibers[0] = script_queue(2, &errands[0], 1U << SCOPE_DATABASE);
    fibers[1] = script_queue(3, &errands[1], notes);
    fibers[2] = script_queue(1, &errands[2], notes);
    workload_unlock(programs_act_as(0), UINT32_MAX);
    world_expect_calm();
    for (size_t i = 0; i < COUNT_OF(fibers); i++) {
        fiber_join(fibers[i]);
    }
    EXPECT(errands[0].status == S_OK && errands[1].status == S_OK);
    EXPECT(errands[2].status == S_DEADLOCK);
}

TEST(test_a_deadlock_through_the_queue_is_found)
{
    script_run(script_close_cycle_from_queue, 30);
}

/* The call itself meets the loss, and then the database cannot be opened again. */
static void script_fail_to_open_again(void)
{
    struct program *rival = &programs_act_as(1)->program;
    struct program *program = &programs_act_as(0)->program;
    script_freeze(0, 7000, 1);
    network_reset(world.simulated_clients[0].process, 100);
    fiber_sleep(5000 * MS);
    rival->idb_close(rival->base, "", 1, rival->status);
    rival->base = rival->idb_open(WORKLOAD_DATABASE, "", EXCLUSIVE, rival->status);
    EXPECT(rival->status[0] == S_OK);

    world.simulated_clients[0].process->frozen_until_us = 0;
    programs_act_as(0);
    struct api api;
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__PING;
    const Client__Reply *reply;
    EXPECT(api_enter_base(&api, DB_INFO, program->base, 1, program->status) == S_OK);
    EXPECT(api_leave(&api, base_call(&api, &call, &reply)) != S_OK);
    EXPECT(reply == NULL);
    programs_act_as(1);
    rival->idb_exit();
}

TEST(test_no_reply_is_used_after_its_session_is_gone)
{
    script_run(script_fail_to_open_again, 1);
}

static void script_stop_node_that_is_behind(void)
{
    struct workload *writer = programs_act_as(0);
    struct node *follower = &world.nodes[nodes_find_leader()->config.node % 3 + 1];
    follower->stops_on_failure = true;
    node_kill(follower, 8000 * MS);
    for (int i = 0; i < 600; i++) {
        EXPECT(workload_put(writer, HISTORY_CELLS) == S_OK);
        fiber_sleep(10 * MS);
    }
    fiber_sleep(4000 * MS);
    EXPECT(!follower->stops_on_failure);
}

TEST(test_a_node_that_needs_a_copy_stops_cleanly)
{
    script_run(script_stop_node_that_is_behind, 30);
}

/* The two nodes that are left can only elect a leader if the one that was copying has its vote. */
static void script_cut_copy_short(void)
{
    struct workload *writer = programs_act_as(0);
    struct node *leader = nodes_find_leader();
    struct node *follower = &world.nodes[leader->config.node % 3 + 1];
    struct node *third = &world.nodes[follower->config.node % 3 + 1];
    node_kill(follower, 8000 * MS);
    for (int i = 0; i < 600; i++) {
        EXPECT(workload_put(writer, HISTORY_CELLS) == S_OK);
        fiber_sleep(10 * MS);
    }
    world_expect_calm();
    while (!file_exists(&follower->host->disk->system, "v/1.fwlog/unfit")) {
        fiber_sleep(100);
    }
    node_kill(follower, 1000 * MS);
    node_kill(third, 60000 * MS);
    EXPECT(workload_put(writer, HISTORY_CELLS) == S_OK);
    fiber_sleep(2000 * MS);
    EXPECT(workload_read(writer, HISTORY_CELLS) == S_OK);
}

TEST(test_a_copy_that_is_cut_short_costs_no_vote)
{
    script_run(script_cut_copy_short, 30);
}

static void *script_time_election(void *argument)
{
    fiber_wait(&world.highest_term, NEVER);
    *(uint64_t *)argument = scheduler_get_time();
    return NULL;
}

/* Now and then the new leader is the node that the program has last found to be down. */
static void script_restart_all_often(void)
{
    struct workload *reader = programs_act_as(0);
    for (int round = 0; round < 15; round++) {
        for (uint32_t node = 1; node <= world.settings.node_count; node++) {
            node_kill(&world.nodes[node], scheduler_draw_duration(MS, 60 * MS));
        }
        uint64_t elected_us = 0;
        uint32_t timer = fiber_start(scheduler_get_process(), script_time_election, &elected_us);
        EXPECT(workload_read(reader, CELL) == S_OK);
        fiber_join(timer);
        EXPECT(scheduler_get_time() < elected_us + FOUND_WITHIN_MS * MS);
    }
}

TEST(test_a_program_finds_a_leader_that_it_had_found_down)
{
    script_run_on(5, script_restart_all_often, 30);
}

/* The program can still reach the old leader, which steps down and learns of no successor. */
static void script_cut_leader_off_from_its_peers(void)
{
    struct workload *writer = programs_act_as(0);
    for (int round = 0; round < 15; round++) {
        const struct node *leader = nodes_find_leader();
        uint64_t until_us = scheduler_get_time() + 2000 * MS;
        for (uint32_t node = 1; node <= world.settings.node_count; node++) {
            if (&world.nodes[node] != leader) {
                network_cut(leader->host, world.nodes[node].host, until_us, false);
                network_cut(world.nodes[node].host, leader->host, until_us, false);
            }
        }
        uint64_t elected_us = 0;
        uint32_t timer = fiber_start(scheduler_get_process(), script_time_election, &elected_us);
        EXPECT(workload_put(writer, HISTORY_CELLS) == S_OK);
        fiber_join(timer);
        EXPECT(scheduler_get_time() < elected_us + 2 * FOUND_WITHIN_MS * MS);
        fiber_sleep(scheduler_draw_duration(5000 * MS, 5100 * MS));
    }
}

TEST(test_a_leader_that_is_cut_off_does_not_hold_up_a_program)
{
    script_run(script_cut_leader_off_from_its_peers, 30);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_lock_is_not_granted_twice),
        cmocka_unit_test(test_nothing_commits_under_the_lock_of_another),
        cmocka_unit_test(test_a_lost_lock_is_not_forgotten_in_a_transaction),
        cmocka_unit_test(test_a_deadlock_through_the_queue_is_found),
        cmocka_unit_test(test_no_reply_is_used_after_its_session_is_gone),
        cmocka_unit_test(test_a_node_that_needs_a_copy_stops_cleanly),
        cmocka_unit_test(test_a_copy_that_is_cut_short_costs_no_vote),
        cmocka_unit_test(test_a_leader_that_is_cut_off_does_not_hold_up_a_program),
        cmocka_unit_test(test_a_program_finds_a_leader_that_it_had_found_down)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
