/*
 * What set leases and write-behind promise between programs and nodes. The network and the disks
 * are so fast here that a commit, or even a leadership transfer, fits well within one lease. A
 * script goes on whatever it is told, so it is mostly the history checker that objects.
 */
#include "access.pb-c.h"
#include "client/session/client_session.h"
#include "common/auth/access.h"
#include "common/protocol/status.h"
#include "storage/image/state/set_leases.h"
#include "tests/simulation/world.h"
#include "tests/support/fakes/fake_disk.h"

#define EXPECT(condition) script_expect(condition, #condition)

enum {
    SEEDS = 2,
    LATENCY_US = 30,
    READER = 0,
    WRITER = 1,
    WITNESS = 2,
    WAIT = 1,
    REWIND = 3,
    CELL = 0,
    CELL_SCOPE = 1U << (SCOPE_EQUAL + CELL),
    OTHER_CELL = 1,
    TOPIC = HISTORY_CELLS,
    READS_MAX = 100, /* far more than a lease or a bulk fill takes */
    QUIET_MS = 1500, /* after which a set gets the longest lease again */
    TURNS = 40,
    FEW_UPDATES = 2,
    MANY_UPDATES = 12 /* enough for a batch */
};

static void script_expect(bool is_met, const char *condition)
{
    if (!is_met && !world.surprise) {
        world.surprise = condition;
    }
}

/* With the second latency, every commit is worked off by a task; see nodes.c. */
static void script_run(void (*script)(void))
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        const struct world_settings settings = {.node_count = 3,
                                                .election_ms = 400,
                                                .session_timeout_seconds = 30,
                                                .call_timeout_seconds = 30,
                                                .segment_bytes = 65536,
                                                .latency_us = LATENCY_US + seed % 2,
                                                .sync_us = 100};
        assert_true(world_run(seed, &settings, script, probes_create_counts()));
    }
}

/* Starts so many programs, each at the cell, and lets the leader make its key for tickets. */
static void script_begin(uint32_t programs)
{
    for (uint32_t number = 0; number < programs; number++) {
        workload_read(programs_act_as(number), CELL);
    }
    fiber_sleep(QUIET_MS * MS);
}

/* Reads the cell until the cache answers. The script goes on as the reader. */
static struct workload *script_take_lease(uint32_t cell)
{
    struct workload *reader = programs_act_as(READER);
    uint64_t hits = world.counts[PROBE_CACHE_HIT];
    for (int i = 0; i < READS_MAX && world.counts[PROBE_CACHE_HIT] == hits; i++) {
        workload_read(reader, cell);
    }
    EXPECT(world.counts[PROBE_CACHE_HIT] > hits);
    return reader;
}

static void *script_update(void *unused)
{
    EXPECT(workload_update(programs_act_as(WRITER), CELL) == S_OK);
    return unused;
}

static void *script_commit(void *unused)
{
    EXPECT(workload_commit(programs_act_as(WRITER), 0) == S_OK);
    return unused;
}

static uint32_t script_start(void *(*errand)(void *))
{
    return fiber_start(scheduler_get_process(), errand, NULL);
}

static void script_update_under_lease(void)
{
    script_begin(2);
    script_take_lease(CELL);
    script_update(NULL);
    workload_read(programs_act_as(READER), CELL);
}

TEST(test_an_update_waits_for_a_lease)
{
    script_run(script_update_under_lease);
}

static void script_commit_under_lease(void)
{
    script_begin(2);
    workload_begin(programs_act_as(WRITER));
    script_update(NULL);
    script_take_lease(CELL);
    script_commit(NULL);
    workload_read(programs_act_as(READER), CELL);
}

TEST(test_a_commit_waits_for_a_lease)
{
    script_run(script_commit_under_lease);
}

/* The reader gets its next lease by reading another cell, so it must be told of this one. */
static void script_renew_and_read(void)
{
    fiber_sleep(QUIET_MS * MS);
    workload_read(script_take_lease(OTHER_CELL), CELL);
}

static void script_update_between_leases(void)
{
    script_begin(2);
    script_take_lease(CELL);
    script_update(NULL);
    script_renew_and_read();
    EXPECT(world.counts[PROBE_RENEWAL_WITH_CHANGES] == 1);
}

TEST(test_a_renewal_reports_a_change)
{
    script_run(script_update_between_leases);
}

static void script_overflow_ring(void)
{
    script_begin(2);
    script_take_lease(CELL);
    script_update(NULL);
    struct workload *writer = programs_act_as(WRITER);
    workload_read(writer, OTHER_CELL);
    for (int i = 0; i < SET_LEASE_CHANGES_KEPT; i++) {
        EXPECT(workload_update(writer, OTHER_CELL) == S_OK);
    }
    script_renew_and_read();
    EXPECT(world.counts[PROBE_RENEWAL_TOO_LATE] == 1);
}

TEST(test_a_renewal_after_too_many_changes_drops_all)
{
    script_run(script_overflow_ring);
}

/* Both leaders count from 0, so the reader's count looks current to the second. */
static void script_renew_at_new_leader(void)
{
    script_begin(2);
    script_take_lease(CELL);
    script_update(NULL);
    node_kill(nodes_find_leader(), 1000 * MS);
    script_renew_and_read();
    EXPECT(world.counts[PROBE_RENEWAL_AT_NEW_LEADER] == 1);
}

TEST(test_a_renewal_at_a_new_leader_drops_all)
{
    script_run(script_renew_at_new_leader);
}

static void script_put_after_bulk_fill(void)
{
    script_begin(2);
    struct workload *reader = programs_act_as(READER);
    for (int i = 0; i < READS_MAX; i++) {
        workload_get_topic(reader, TOPIC);
    }
    EXPECT(world.counts[PROBE_CACHE_ABSENT] > 0);
    EXPECT(workload_put(programs_act_as(WRITER), TOPIC) == S_OK);
    programs_act_as(READER);
    for (int i = 0; i < READS_MAX; i++) {
        workload_get_topic(reader, i < READS_MAX / 4 ? TOPIC + 1 : TOPIC);
    }
}

TEST(test_a_key_is_not_absent_once_it_has_been_put)
{
    script_run(script_put_after_bulk_fill);
}

static void *script_switch_over(void *unused)
{
    fiber_move(world.administration);
    operator_switch_over();
    return unused;
}

/* The first leader has committed an update, and is still hiding it when the second takes over. */
static void script_transfer_under_lease(void)
{
    script_begin(3);
    script_take_lease(CELL);
    uint64_t leased_us = scheduler_get_time();
    uint32_t update = script_start(script_update);
    fiber_sleep(MS / 2);
    uint32_t transfer = script_start(script_switch_over);
    fiber_wait(&world.highest_term, NEVER);
    EXPECT(scheduler_get_time() < leased_us + SET_LEASE_MAX_US / 2);
    workload_read(programs_act_as(WITNESS), CELL);
    workload_read(programs_act_as(READER), CELL);
    fiber_join(update);
    fiber_join(transfer);
}

TEST(test_a_new_leader_waits_for_the_leases_of_the_last)
{
    script_run(script_transfer_under_lease);
}

static void script_give_nodes_fast_clocks(void)
{
    for (uint32_t node = 1; node <= world.settings.node_count; node++) {
        world.hosts[node].clock_rate = 1120;
    }
    script_update_under_lease();
}

TEST(test_a_lease_allows_for_the_rates_of_clocks)
{
    script_run(script_give_nodes_fast_clocks);
}

static void *script_read_on(void *unused)
{
    struct workload *reader = programs_act_as(READER);
    for (int i = 0; i < READS_MAX; i++) {
        workload_read(reader, CELL);
    }
    return unused;
}

/* The reader sleeps through the lease and an update, while the lease lies in its socket. */
static void script_freeze_before_reply(void)
{
    script_begin(2);
    uint32_t reads = script_start(script_read_on);
    fiber_wait(&world.leases, NEVER);
    world.simulated_clients[READER].process->frozen_until_us = scheduler_get_time() + 50 * MS;
    script_update(NULL);
    fiber_join(reads);
}

TEST(test_a_lease_counts_from_its_request)
{
    script_run(script_freeze_before_reply);
}

/* The notice of the kill is slow to reach the reader. */
static void script_kill_under_lease(void)
{
    script_begin(1);
    script_take_lease(CELL);
    faults_cut_off_client(&world.simulated_clients[READER], 50 * MS, false);
    fiber_move(world.administration);
    operator_kill_session();
    EXPECT(workload_read(programs_act_as(READER), CELL) == S_DAEMON);
}

TEST(test_a_killed_session_reads_no_more)
{
    script_run(script_kill_under_lease);
}

/* Gives the group of all programs the right to read every set, or takes all its rights to them. */
static void script_change_rights(bool revokes)
{
    fiber_move(world.administration);
    Access__Statement statement = ACCESS__STATEMENT__INIT;
    statement.verb = ACCESS__VERB__SET_PRIVILEGES;
    statement.database = WORKLOAD_DATABASE;
    statement.groups = (char *[]){"public"};
    statement.n_groups = 1;
    statement.privileges = PRIVILEGE_READ | PRIVILEGE_WRITE | PRIVILEGE_ERASE;
    statement.revoke = revokes;
    Access__Script script = ACCESS__SCRIPT__INIT;
    script.statements = (Access__Statement *[]){&statement};
    script.n_statements = 1;
    struct buffer encoded = {0};
    message_append(&encoded, &script.base);
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__ADMINISTER;
    call.argument = message_make_bytes(buffer_view(&encoded));
    int32_t status;
    struct client_session *session = client_session_create(
        NULL, &(struct login){.user = "dba"}, (struct tls_files){0}, &status, &(struct error){0});
    const Client__Reply *reply =
        client_session_call(session, &call, (struct client_session_terms){.commits = true});
    world_tell("status %d %s", reply->status, reply->text);
    EXPECT(reply->status == S_OK);
    client_session_destroy(session);
    buffer_free(&encoded);
}

static void script_revoke_under_lease(void)
{
    script_begin(1);
    script_take_lease(CELL);
    script_change_rights(true);
    struct workload *reader = programs_act_as(READER);
    for (int i = 0; i < READS_MAX; i++) {
        EXPECT(workload_read(reader, CELL) != S_OK);
    }
    script_change_rights(false);
}

TEST(test_a_revoked_right_ends_the_reads)
{
    script_run(script_revoke_under_lease);
}

/* The commit frees the lock at once, though its update is hidden. */
static void script_lock_after_hidden_commit(void)
{
    script_begin(2);
    struct workload *writer = programs_act_as(WRITER);
    workload_begin(writer);
    EXPECT(workload_lock(writer, WAIT, CELL_SCOPE) == S_OK);
    script_update(NULL);
    workload_unlock(writer, UINT32_MAX);
    struct workload *reader = script_take_lease(CELL);
    uint32_t commit = script_start(script_commit);
    EXPECT(workload_lock(reader, WAIT, CELL_SCOPE) == S_OK);
    workload_read(reader, CELL);
    workload_unlock(reader, UINT32_MAX);
    fiber_join(commit);
}

TEST(test_a_lock_does_not_overtake_a_hidden_commit)
{
    script_run(script_lock_after_hidden_commit);
}

static void script_upgrade_last_member(void)
{
    world.has_old_member = true;
    script_begin(1);
    script_read_on(NULL);
    EXPECT(world.leases == 0);
    world.has_old_member = false;
    fiber_sleep(QUIET_MS * MS);
    script_take_lease(CELL);
}

TEST(test_no_lease_is_granted_before_all_members_know_leases)
{
    script_run(script_upgrade_last_member);
}

static void script_update_under_own_lease(void)
{
    script_begin(1);
    struct workload *reader = script_take_lease(CELL);
    uint64_t began_us = scheduler_get_time();
    EXPECT(workload_update(reader, CELL) == S_OK);
    EXPECT(scheduler_get_time() < began_us + SET_LEASE_MAX_US / 2);
    workload_read(reader, CELL);
}

TEST(test_a_session_does_not_wait_for_its_own_lease)
{
    script_run(script_update_under_own_lease);
}

/* The leases begin at many points between two ticks of the leader's loop. */
static void script_freeze_reader(void)
{
    script_begin(2);
    for (int round = 0; round < 5; round++) {
        script_take_lease(CELL);
        programs_act_as(WRITER);
        uint64_t began_us = scheduler_get_time();
        world.simulated_clients[READER].process->frozen_until_us = began_us + QUIET_MS * MS;
        script_update(NULL);
        EXPECT(scheduler_get_time() < began_us + SET_LEASE_MAX_US + 3 * MS / 2);
        fiber_sleep((QUIET_MS + round) * MS);
    }
}

TEST(test_a_frozen_reader_delays_a_writer_by_one_lease_at_most)
{
    script_run(script_freeze_reader);
}

/* Each holder of the lock reads enough to get a lease, which the next one's update must outwait. */
static void script_take_turns(void)
{
    script_begin(2);
    uint64_t began_us = scheduler_get_time();
    for (uint32_t turn = 0; turn < TURNS; turn++) {
        struct workload *holder = programs_act_as(turn % 2);
        EXPECT(workload_lock(holder, WAIT, 1U << SCOPE_CELLS) == S_OK);
        for (uint32_t i = 0; i < 2 * HISTORY_CELLS; i++) {
            workload_read(holder, CELL);
        }
        EXPECT(workload_update(holder, CELL) == S_OK);
        workload_unlock(holder, UINT32_MAX);
    }
    EXPECT(scheduler_get_time() < began_us + TURNS * SET_LEASE_MAX_US / 3);
}

TEST(test_programs_that_take_turns_under_a_lock_get_short_leases)
{
    script_run(script_take_turns);
}

/* Its rows were read ahead under a lease, and the writer changes the next one. */
static void script_update_ahead_of_scan(void)
{
    script_begin(2);
    struct workload *reader = programs_act_as(READER);
    uint32_t cell = HISTORY_CELLS;
    for (int i = 0; i < READS_MAX && (world.counts[PROBE_LEASED_ROW] == 0 || cell != CELL); i++) {
        workload_read(reader, TOPIC);
        if (workload_get_next(reader, &cell) == S_EOF) {
            reader->program.idb_close(reader->program.base, "CELLS", REWIND,
                                      reader->program.status);
            cell = HISTORY_CELLS;
        }
    }
    EXPECT(world.counts[PROBE_LEASED_ROW] > 0 && cell == CELL);
    workload_read(programs_act_as(WRITER), OTHER_CELL);
    EXPECT(workload_update(programs_act_as(WRITER), OTHER_CELL) == S_OK);
    workload_read(programs_act_as(READER), TOPIC);
    EXPECT(workload_get_next(reader, &cell) == S_OK && cell == OTHER_CELL);
}

TEST(test_rows_that_were_read_ahead_do_not_outlast_a_change)
{
    script_run(script_update_ahead_of_scan);
}

/* The lease still says that the first program is the sole writer when the second takes the lock. */
static void script_update_after_unlock(void)
{
    script_begin(2);
    struct workload *reader = programs_act_as(READER);
    EXPECT(workload_lock(reader, WAIT, 1U << SCOPE_CELLS) == S_OK);
    script_take_lease(CELL);
    workload_unlock(reader, UINT32_MAX);
    EXPECT(workload_lock(programs_act_as(WRITER), WAIT, CELL_SCOPE) == S_OK);
    workload_begin(programs_act_as(READER));
    EXPECT(workload_put(reader, TOPIC) == S_OK);
    EXPECT(workload_update(reader, CELL) == S_WRITE_LOCKED);
    workload_roll_back(reader, 0);
    workload_unlock(programs_act_as(WRITER), UINT32_MAX);
}

TEST(test_nothing_is_written_behind_after_an_unlock)
{
    script_run(script_update_after_unlock);
}

/* The script goes on as the writer, in a transaction that has written to the locked cells. */
static struct workload *script_begin_posting(void)
{
    script_begin(2);
    struct workload *writer = programs_act_as(WRITER);
    EXPECT(workload_lock(writer, WAIT, 1U << SCOPE_CELLS) == S_OK);
    workload_begin(writer);
    script_update(NULL);
    return writer;
}

/* The updates take no time, which shows that they have only been queued. */
static void script_queue_updates(struct workload *writer, uint32_t count)
{
    for (uint32_t i = 0; i < READS_MAX; i++) {
        workload_read(writer, i % HISTORY_CELLS);
    }
    uint64_t began_us = scheduler_get_time();
    for (uint32_t i = 0; i < count; i++) {
        workload_read(writer, i % HISTORY_CELLS);
        EXPECT(workload_update(writer, i % HISTORY_CELLS) == S_OK);
    }
    EXPECT(scheduler_get_time() == began_us);
}

static void script_limit_disks(bool are_limited)
{
    for (uint32_t node = 1; node <= world.settings.node_count; node++) {
        struct fake_disk *disk = world.hosts[node].disk;
        disk->capacity = are_limited ? fake_disk_measure_used(disk) : 0;
    }
}

static void script_refuse_updates(uint32_t count)
{
    struct workload *writer = script_begin_posting();
    struct program *program = &writer->program;
    script_limit_disks(true);
    int entry[2] = {HISTORY_CELLS};
    while (program->idb_put(program->base, "CELLS", 1, program->status, "@", entry) == S_OK) {
        entry[0]++;
    }
    script_queue_updates(writer, count);
    EXPECT(workload_read(writer, TOPIC) == S_OK); /* A read of another set sends no update. */
    EXPECT(workload_lock(writer, WAIT, 1U << SCOPE_NOTES) == S_FULL);
    script_limit_disks(false);
    fiber_sleep(3000 * MS);
    EXPECT(workload_read(writer, CELL) == S_FULL);
    EXPECT(workload_put(writer, TOPIC) == S_FULL);
    workload_begin(writer);
    workload_roll_back(writer, 1);
    bool has_committed = workload_commit(writer, 0) == S_OK;
    EXPECT(!has_committed);
    if (!has_committed) {
        workload_roll_back(writer, 0);
    }
    EXPECT(workload_read(writer, CELL) == S_OK);
    script_update(NULL);
    workload_unlock(writer, UINT32_MAX);
}

static void script_refuse_single_update(void)
{
    script_refuse_updates(FEW_UPDATES);
}

static void script_refuse_batch(void)
{
    script_refuse_updates(MANY_UPDATES);
}

TEST(test_a_refused_update_allows_only_a_rollback)
{
    script_run(script_refuse_single_update);
    script_run(script_refuse_batch);
}

/* The leader dies after it has decided a batch, which either the nodes or the program never get. */
static void script_cut_batch(bool is_replicated)
{
    struct workload *writer = script_begin_posting();
    script_queue_updates(writer, MANY_UPDATES);
    struct node *leader = nodes_find_leader();
    if (!is_replicated) {
        faults_cut_off(leader, 100 * MS, true);
    }
    uint32_t commit = script_start(script_commit);
    fiber_wait(&world.batches, NEVER);
    if (is_replicated) {
        faults_cut_off_client(&world.simulated_clients[WRITER], 100 * MS, true);
    }
    fiber_sleep(20 * MS);
    node_kill(leader, 1000 * MS);
    fiber_join(commit);
    workload_unlock(writer, UINT32_MAX);
    EXPECT(world.counts[PROBE_SENT_TO_NEW_LEADER] == 1);
    EXPECT(world.counts[PROBE_BATCH_REPEAT] == is_replicated);
    EXPECT(world.batches == (is_replicated ? 1 : 2));
}

static void script_lose_batch(void)
{
    script_cut_batch(false);
}

static void script_lose_reply_to_batch(void)
{
    script_cut_batch(true);
}

TEST(test_a_batch_that_a_failover_cuts_takes_effect_once)
{
    script_run(script_lose_batch);
    script_run(script_lose_reply_to_batch);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_an_update_waits_for_a_lease),
        cmocka_unit_test(test_a_commit_waits_for_a_lease),
        cmocka_unit_test(test_a_renewal_reports_a_change),
        cmocka_unit_test(test_a_renewal_after_too_many_changes_drops_all),
        cmocka_unit_test(test_a_renewal_at_a_new_leader_drops_all),
        cmocka_unit_test(test_a_key_is_not_absent_once_it_has_been_put),
        cmocka_unit_test(test_a_new_leader_waits_for_the_leases_of_the_last),
        cmocka_unit_test(test_a_lease_allows_for_the_rates_of_clocks),
        cmocka_unit_test(test_a_lease_counts_from_its_request),
        cmocka_unit_test(test_a_killed_session_reads_no_more),
        cmocka_unit_test(test_a_revoked_right_ends_the_reads),
        cmocka_unit_test(test_a_lock_does_not_overtake_a_hidden_commit),
        cmocka_unit_test(test_no_lease_is_granted_before_all_members_know_leases),
        cmocka_unit_test(test_a_session_does_not_wait_for_its_own_lease),
        cmocka_unit_test(test_a_frozen_reader_delays_a_writer_by_one_lease_at_most),
        cmocka_unit_test(test_programs_that_take_turns_under_a_lock_get_short_leases),
        cmocka_unit_test(test_rows_that_were_read_ahead_do_not_outlast_a_change),
        cmocka_unit_test(test_nothing_is_written_behind_after_an_unlock),
        cmocka_unit_test(test_a_refused_update_allows_only_a_rollback),
        cmocka_unit_test(test_a_batch_that_a_failover_cuts_takes_effect_once)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
