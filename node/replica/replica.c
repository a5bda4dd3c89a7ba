/*
 * The replica's main loop: following the log, leading, transferring the leadership and stopping.
 *
 * A follower applies committed entries only. A leader applies each record as soon as it is decided,
 * so its image runs ahead of what is committed:
 *
 *     ... committed ... | batch in flight | next batch |
 *                       ^                 ^            ^
 *                 confirmed_lsn     in_flight_lsn   image_get_lsn
 *
 * Invariants:
 *
 * 1. At most one batch is in flight. Records that are decided meanwhile gather in the next batch.
 * 2. confirmed_lsn never exceeds the image's LSN, and on a follower the two are equal.
 * 3. A reply leaves only when all that it depends on is committed, and this node led when it was
 *    decided (clients.c).
 * 4. A leader that is deposed with unconfirmed records returns to its last checkpoint, and applies
 *    the log again from there.
 * 5. applied_index goes back only when a checkpoint is reloaded.
 * 6. A node begins to serve as the leader only when it has applied all that is committed.
 *
 * A failure may leave the image half changed, and these need not hold then. The replica sends no
 * more answers, and proposes nothing.
 *
 * The replica owns the image and the clients, and borrows the store. Everything here runs on the
 * serving thread.
 */
#include <inttypes.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "node/replica/replica_internal.h"

enum {
    BATCH_FULL_BYTES =
        512 * 1024, /* At this size, calls that make records wait for the next batch. */
    APPLY_BYTES_PER_POLL = 1024 * 1024, /* so that a follower that catches up still answers */
    /* The leader reserves pages record by record; a follower makes this rough estimate. */
    APPLY_PAGES_PER_KB = 256,
    STEP_TIMEOUT_MS = 1000, /* for a leadership transfer, and for each step of a stop */
    SLICE_WRITES = 64,      /* the work of a task in one slice */
    WRITES_AT_ONCE = 1024,  /* Work up to this size is not sliced. */
};

_Static_assert(BATCH_FULL_BYTES + BATCH_RECORD_MAX_BYTES < LOG_ENTRY_MAX_BYTES,
               "a full batch and one more record fit into an entry");

void replica_fail(struct replica *replica, const struct error *cause)
{
    if (!error_is_set(&replica->failure)) {
        replica->failure = *cause;
    }
}

bool replica_check(const struct replica *replica, struct error *error)
{
    if (replica_get_failure(replica)) {
        *error = replica->failure;
        return false;
    }
    return true;
}

void replica_allow_restart(struct replica *replica, struct restart *restart)
{
    replica->host.restart = restart;
}

void replica_on_certificate(struct replica *replica, int64_t seconds_left,
                            const struct error *warning)
{
    replica->certificate_seconds = seconds_left;
    replica->certificate_warning = *warning;
}

const char *replica_get_failure(const struct replica *replica)
{
    return error_is_set(&replica->failure) ? replica->failure.text : NULL;
}

bool replica_check_volume(struct replica *replica)
{
    if (!replica_get_failure(replica)) {
        volume_check(replica->store->volume, &replica->failure);
    }
    return !replica_get_failure(replica);
}

bool replica_is_finished(const struct replica *replica)
{
    return replica->stop == STOP_DONE || replica_get_failure(replica);
}

bool replica_is_leading(const struct replica *replica)
{
    return replica->leader_state.term != 0;
}

/* Replaces the image with the one in the volume's last checkpoint. */
static void replica_load_checkpoint(struct replica *replica)
{
    CHECK(!replica_is_leading(replica));
    CHECK(!replica->checkpoint_job_running);
    verify_reset(replica);
    image_free(replica->image);
    replica->image = image_load(replica->store->volume,
                                (struct image_options){replica->config->second_lock_may_wait,
                                                       replica->config->lock_items_may_differ,
                                                       SLICE_WRITES, WRITES_AT_ONCE});
    replica->batch_awaits_task = false;
    replica->applied_index = volume_get_checkpoint(replica->store->volume)->log_index;
    replica->confirmed_lsn = image_get_lsn(replica->image);
    replica->bytes_since_checkpoint = 0;
    replica->checkpoint_unconfirmed = false;
    logons_forget_lost_users(replica);
    replica_check_volume(replica);
}

struct replica *replica_create(const struct config *config, struct store *store,
                               struct logger *logger, const struct replica_host *host,
                               replica_command_handler *run_command)
{
    struct replica *replica = memory_allocate(1, sizeof *replica);
    replica->config = config;
    replica->store = store;
    replica->logger = logger;
    replica->host = *host;
    replica->run_command = run_command;
    replica->reader = log_reader_create(store->log);
    replica->now_ms = replica->checkpoint_begun_ms = host->read_clock_ms(host->context);
    TAILQ_INIT(&replica->clients);
    for (size_t i = 0; i < WAIT_KINDS; i++) {
        TAILQ_INIT(&replica->queues[i]);
    }
    replica_load_checkpoint(replica);
    uint64_t last_index = forwardlog_get_last_index(store->log);
    if (last_index > replica->applied_index) {
        replica->recovering_until_index = last_index;
    }
    logger_write(logger, LOGGER_NOTICE,
                 "the checkpoint is at entry %" PRIu64 "; %" PRIu64 " later entries to replay",
                 replica->applied_index, last_index - replica->applied_index);
    return replica;
}

static void replica_end_leadership(struct replica *replica)
{
    sessions_end_leadership(replica);
    buffer_free(&replica->leader_state.next_batch);
    replica->leader_state = (struct leader_state){0};
}

void replica_destroy(struct replica *replica)
{
    if (!replica) {
        return;
    }
    CHECK(TAILQ_EMPTY(&replica->clients));
    checkpoints_await_job(replica);
    replica_end_leadership(replica);
    verify_reset(replica);
    logons_free(&replica->logons);
    presences_free(&replica->presences);
    free(replica->latest_users.users.list);
    image_free(replica->image);
    log_reader_destroy(replica->reader);
    batch_free_reader(&replica->batch_reader);
    arena_free(&replica->arena);
    free(replica);
}

/* Applies a committed batch on a follower. */
static bool replica_apply_batch(struct replica *replica, struct bytes batch, struct error *error)
{
    /* If the volumes cannot grow, a new checkpoint frees the pages that only the old one uses. */
    struct volume *volume = replica->store->volume;
    uint64_t pages =
        (batch.size / 1024 + 1) * APPLY_PAGES_PER_KB + image_count_reserved_pages(replica->image);
    if (!volume_can_grow(volume, pages) && replica->bytes_since_checkpoint > 0) {
        checkpoints_write_now(replica);
    }
    replica->bytes_since_checkpoint += batch.size;
    feed_set_next_index(replica->image, replica->applied_index + 1);
    return image_apply_batch(replica->image, &replica->batch_reader, batch, error);
}

/* Applies committed entries until none is left, a task blocks one, or this poll has done enough. */
static bool replica_apply_entries(struct replica *replica)
{
    uint64_t commit_index = replica->raft_status.commit_index;
    size_t bytes = 0;
    while (replica->applied_index < commit_index && bytes < APPLY_BYTES_PER_POLL &&
           !replica->batch_awaits_task) {
        struct log_entry entry;
        struct error error;
        uint64_t index = replica->applied_index + 1;
        bool ok = log_reader_read(replica->reader, index, commit_index, &entry, &error);
        if (ok && entry.type == LOG_ENTRY_RECORDS) {
            if (!tasks_admit_batch(replica, entry.data)) {
                break;
            }
            ok = replica_apply_batch(replica, entry.data, &error);
        }
        if (!ok) {
            error_wrap(&error, "cannot apply entry %" PRIu64 " of the forward log", index);
            replica_fail(replica, &error);
            return false;
        }
        replica->applied_index = index;
        log_clock_on_applied(replica, replica->confirmed_lsn);
        replica->confirmed_lsn = image_get_lsn(replica->image);
        bytes += entry.data.size;
        verify_on_batch_end(replica);
    }
    return true;
}

/* Does a follower's work for one poll. Returns true if there is more to apply. */
static bool replica_follow(struct replica *replica)
{
    CHECK(!replica_is_leading(replica));
    if (!replica_apply_entries(replica)) {
        return false;
    }
    if (replica->applied_index >= replica->raft_status.heard_commit_index) {
        replica->current_as_of_ms = replica->raft_status.heard_ms;
    }
    if (replica->recovering_until_index != 0 &&
        replica->applied_index >= replica->recovering_until_index) {
        logger_write(replica->logger, LOGGER_NOTICE, "replayed the log up to entry %" PRIu64,
                     replica->applied_index);
        replica->recovering_until_index = 0;
    }
    checkpoints_begin_if_due(replica);
    return replica->applied_index < replica->raft_status.commit_index;
}

/* Returns true if the image holds records that may yet be lost. */
static bool replica_has_unconfirmed(const struct replica *replica)
{
    return replica->confirmed_lsn != image_get_lsn(replica->image);
}

/* Discards everything since the last checkpoint. Later polls apply the log from there. */
static void replica_return_to_checkpoint(struct replica *replica)
{
    checkpoints_await_job(replica);
    volume_revert(replica->store->volume);
    /* The checkpoint that a backup was waiting for may have been discarded too. */
    replica->checkpoint_wanted = replica->freeze == FREEZE_WANTED;
    replica_load_checkpoint(replica);
}

/* Stops serving. The next leader may overwrite unconfirmed records, so they go (invariant 4). */
static void replica_step_down(struct replica *replica)
{
    bool revert = replica_has_unconfirmed(replica);
    logger_write(replica->logger, LOGGER_NOTICE, "no longer the leader of term %" PRIu64 "%s",
                 replica->leader_state.term, revert ? "; returning to the last checkpoint" : "");
    replica_end_leadership(replica);
    if (revert) {
        replica_return_to_checkpoint(replica);
    }
}

static void replica_begin_leadership(struct replica *replica)
{
    CHECK(replica->raft_status.term != 0);
    CHECK(replica->applied_index >= replica->raft_status.commit_index); /* invariant 6 */
    replica->leader_state.term = replica->raft_status.term;
    sessions_begin_leadership(replica);
    lease_waits_begin_leadership(replica);
    if (replica->leader_state.awaited_count > 0) {
        replica->leader_state.began_ms = replica->now_ms;
    }
    logger_write(
        replica->logger, LOGGER_NOTICE,
        "serving as the leader of term %" PRIu64 " from entry %" PRIu64 ", with %zu sessions",
        replica->raft_status.term, replica->applied_index, image_count_sessions(replica->image));
}

bool replica_is_current(const struct replica *replica)
{
    return replica->current_as_of_ms != 0 &&
           replica->now_ms - replica->current_as_of_ms <= REPLICA_STALENESS_MAX_MS;
}

uint64_t replica_read_time(const struct replica *replica)
{
    return replica->host.read_wall_clock_us(replica->host.context);
}

struct call_context replica_get_call_context(const struct replica *replica)
{
    return (struct call_context){.term = replica->leader_state.term,
                                 .time_us = replica_read_time(replica),
                                 .clock_us = lease_waits_read_clock(replica),
                                 .short_lease_us =
                                     replica->leader_state.lease_waits.short_lease_us};
}

bool replica_takes_records(const struct replica *replica)
{
    return replica->leader_state.next_batch.size < BATCH_FULL_BYTES && replica->stop == STOP_NONE &&
           replica->leader_state.transfer_ends_ms == 0;
}

/* Returns true for the end of a top-level transaction, or a write outside any. */
static bool replica_counts_as_commit(const Record__Record *record)
{
    Record__Kind kind = record->kind;
    return !image_is_answered_early(record) &&
           (kind == RECORD__KIND__PUT || kind == RECORD__KIND__UPDATE ||
            kind == RECORD__KIND__DELETE || kind == RECORD__KIND__COMMIT);
}

void replica_add_record(struct replica *replica, const Record__Record *record)
{
    CHECK(replica_is_leading(replica));
    Record__Record annotated;
    record = log_clock_check_record(replica, record, &annotated);
    if (replica_counts_as_commit(record)) {
        replica->statistics.commits++;
    }
    struct leader_state *leader_state = &replica->leader_state;
    if (leader_state->next_batch.size == 0) {
        leader_state->next_batch_due_ms = replica->now_ms + REPLICA_LINGER_MS;
    }
    if (!image_is_answered_early(record)) {
        leader_state->next_batch_commits = true;
    }
    batch_add(&leader_state->next_batch, record);
    feed_set_next_index(replica->image, replica->applied_index + 1);
    image_apply(replica->image, record);
    lease_waits_on_record(replica, record->serial);
    replica_check_volume(replica);
}

/* Confirms the batch in flight, if consensus has committed it. */
static void replica_on_commit(struct replica *replica)
{
    struct leader_state *leader_state = &replica->leader_state;
    if (leader_state->in_flight_lsn == 0 ||
        replica->raft_status.proposal_index <= leader_state->proposal_index) {
        return;
    }
    /* Only one batch is in flight (invariant 1), so a new proposal index must be its own. */
    CHECK(leader_state->in_flight_lsn > replica->confirmed_lsn);
    CHECK(leader_state->in_flight_lsn <= image_get_lsn(replica->image));
    leader_state->proposal_index = replica->applied_index = replica->raft_status.proposal_index;
    replica->confirmed_lsn = leader_state->in_flight_lsn;
    leader_state->in_flight_lsn = 0;
    uint64_t now_us = lease_waits_read_clock(replica);
    histogram_add(&replica->statistics.replication, leader_state->proposed_us, now_us);
    lease_waits_on_commit(replica, now_us - leader_state->proposed_us);
    image_on_commit(replica->image, replica->confirmed_lsn);
    checkpoints_on_commit(replica);
}

/*
 * Unlocks and pending writes have been answered early, and their commit is likely to follow. If
 * they were proposed at once, the commit would have to wait for their batch and then for its own.
 */
bool replica_is_lingering(const struct replica *replica)
{
    const struct leader_state *leader_state = &replica->leader_state;
    if (leader_state->next_batch.size == 0 || leader_state->in_flight_lsn != 0) {
        return false;
    }
    bool is_awaited = leader_state->next_batch_commits ||
                      !TAILQ_EMPTY(&replica->queues[WAIT_COMMIT]) ||
                      !TAILQ_EMPTY(&replica->queues[WAIT_CHECKPOINT]);
    return !is_awaited && replica->now_ms < leader_state->next_batch_due_ms &&
           replica_takes_records(replica);
}

/*
 * Proposes the next batch if it may go. This is also where a leader is between batches, and so can
 * begin a checkpoint.
 */
static void replica_propose(struct replica *replica)
{
    CHECK(replica_is_leading(replica));
    struct leader_state *leader_state = &replica->leader_state;
    if (leader_state->in_flight_lsn != 0 || replica_get_failure(replica) ||
        replica_is_lingering(replica)) {
        return;
    }
    if (leader_state->next_batch.size > 0) {
        batch_close(&leader_state->next_batch);
        leader_state->proposed_us = lease_waits_read_clock(replica);
        replica->host.propose(replica->host.context, leader_state->term,
                              buffer_view(&leader_state->next_batch));
        replica->bytes_since_checkpoint += leader_state->next_batch.size;
        leader_state->in_flight_lsn = image_get_lsn(replica->image);
        leader_state->next_batch.size = 0;
        leader_state->next_batch_commits = false;
        verify_on_batch_end(replica);
    } else {
        /* All our records are committed, so any further entries are changes of membership. */
        replica->applied_index = MAX(replica->applied_index, replica->raft_status.commit_index);
    }
    checkpoints_begin_if_due(replica);
}

void replica_request_transfer(struct replica *replica, uint32_t transfer_target, const char *cause)
{
    CHECK(replica_is_leading(replica));
    struct leader_state *leader_state = &replica->leader_state;
    if (leader_state->transfer_ends_ms == 0) {
        logger_write(replica->logger, LOGGER_NOTICE, "%s: transferring leadership", cause);
        leader_state->transfer_ends_ms = replica->now_ms + STEP_TIMEOUT_MS;
        leader_state->transfer_target = transfer_target;
        leader_state->transfer_requested = false;
    }
}

/*
 * The transfer waits until every record is committed. Then programs have nothing to replay, and
 * this node need not return to its checkpoint. If it takes too long, this node goes on leading.
 */
static void replica_advance_transfer(struct replica *replica)
{
    struct leader_state *leader_state = &replica->leader_state;
    if (replica->now_ms >= leader_state->transfer_ends_ms) {
        leader_state->transfer_ends_ms = 0;
    } else if (!leader_state->transfer_requested && !replica_has_unconfirmed(replica)) {
        leader_state->transfer_requested = true;
        replica->host.transfer(replica->host.context, leader_state->transfer_target);
    }
}

/* Returns true if every member is known to understand the format. One that is down may not. */
static bool replica_may_use_format(const struct replica *replica, enum record_format format)
{
    for (uint32_t i = 0; i < replica->raft_status.member_count; i++) {
        const struct consensus_member *member = &replica->raft_status.members[i];
        if (!member->reachable || member->record_format < format) {
            return false;
        }
    }
    return replica->raft_status.members_committed;
}

/*
 * Creates the key that signs tickets, as soon as that is safe. Once there is a key, unsigned
 * tickets are refused, so every session must have finished its replays first.
 */
static void replica_make_ticket_key(struct replica *replica)
{
    if (image_has_ticket_key(replica->image) || replica->leader_state.awaited_count > 0 ||
        !replica_takes_records(replica) || !replica_may_use_format(replica, RECORD_FORMAT_SIGNED)) {
        return;
    }
    logger_write(replica->logger, LOGGER_NOTICE, "every member understands record format %d",
                 RECORD_FORMAT_SIGNED);
    uint8_t key[TICKET_KEY_BYTES];
    replica->host.fill_random(replica->host.context, key, sizeof key);
    replica_add_record(replica, image_decide_ticket_key(replica->image, bytes_make(key, sizeof key),
                                                        replica_get_call_context(replica)));
}

/* Does a leader's work for one poll. */
static void replica_lead(struct replica *replica)
{
    replica_on_commit(replica);
    lease_waits_expire(replica);
    struct leader_state *leader_state = &replica->leader_state;
    if (leader_state->began_ms != 0 && leader_state->awaited_count == 0) {
        logger_write(replica->logger, LOGGER_NOTICE,
                     "all sessions have come back or ended, after %" PRIu64 " ms",
                     replica->now_ms - leader_state->began_ms);
        leader_state->began_ms = 0;
    }
    replica_advance_transfer(replica);
    replica_make_ticket_key(replica);
    clients_wake_waiting(replica);
    /* The next batch goes first, so that it travels while the replies to the last are sent. */
    replica_propose(replica);
    clients_release_replies(replica);
    if (replica_takes_records(replica) && !sessions_are_in_grace(replica) &&
        !TAILQ_EMPTY(&replica->queues[WAIT_BATCH])) {
        clients_retry(replica, WAIT_BATCH);
        clients_wake_waiting(replica);
        replica_propose(replica);
    }
}

void replica_request_stop(struct replica *replica)
{
    if (replica->stop == STOP_NONE) {
        logger_write(replica->logger, LOGGER_NOTICE, "stopping");
        watchdog_on_stop(replica->store->watchdog);
        replica->stop = STOP_DRAINING;
        replica->stop_step_ends_ms =
            replica->host.read_clock_ms(replica->host.context) + STEP_TIMEOUT_MS;
    }
}

bool replica_has_transfer_target(const struct replica *replica, uint32_t node)
{
    for (uint32_t i = 0; i < replica->raft_status.member_count; i++) {
        const struct consensus_member *member = &replica->raft_status.members[i];
        if (member->id != replica->config->node && member->voter && member->reachable &&
            !member->stuck && (node == 0 || member->id == node)) {
            return true;
        }
    }
    return false;
}

/* Takes the next step of a clean stop, if it can. A lost quorum delays it by a time-out at most. */
static void replica_advance_stop(struct replica *replica)
{
    bool late = replica->now_ms >= replica->stop_step_ends_ms;
    if (replica->stop == STOP_DRAINING) {
        if (replica_has_unconfirmed(replica) && !late) {
            return;
        }
        replica->stop = STOP_TRANSFERRING;
        replica->stop_step_ends_ms = replica->now_ms;
        if (replica_has_transfer_target(replica, 0)) {
            replica->host.transfer(replica->host.context, 0);
            replica->stop_step_ends_ms += STEP_TIMEOUT_MS;
        }
    }
    /* The transfer target may need our vote, so we stay until it leads. */
    bool replaced =
        replica->raft_status.leader != 0 && replica->raft_status.leader != replica->config->node;
    if ((replaced || replica->now_ms >= replica->stop_step_ends_ms) &&
        !image_has_tasks(replica->image)) {
        /* A checkpoint only shortens the next start, and must not hold unconfirmed records. */
        if (!replica_has_unconfirmed(replica)) {
            checkpoints_write_now(replica);
        }
        replica->stop = STOP_DONE;
    }
}

static void replica_refresh_status(struct replica *replica)
{
    struct consensus_status before = replica->raft_status;
    struct error failure;
    if (!replica->host.get_status(replica->host.context, &replica->raft_status, &failure)) {
        replica_fail(replica, &failure);
    }
    events_on_status(replica, &before);
}

/* Does the work of one poll. Returns true if there is more to do at once. */
static bool replica_advance(struct replica *replica)
{
    const struct consensus_status *raft_status = &replica->raft_status;
    replica->now_ms = replica->host.read_clock_ms(replica->host.context);
    replica_refresh_status(replica);
    bool may_lead = raft_status->ready_index != 0;
    if (replica_is_leading(replica) &&
        (!may_lead || raft_status->term != replica->leader_state.term)) {
        replica_step_down(replica);
    }
    checkpoints_poll(replica);
    bool is_behind = false;
    if (!replica_is_leading(replica) && !replica_get_failure(replica) &&
        disk_space_may_apply(replica)) {
        is_behind = replica_follow(replica);
    }
    if (replica_get_failure(replica)) {
        return false;
    }
    CHECK(replica->confirmed_lsn <= image_get_lsn(replica->image)); /* invariant 2 */
    disk_space_poll(replica);
    if (!replica_is_leading(replica) && may_lead && !replica->disk_space.is_awaited && !is_behind) {
        replica_begin_leadership(replica);
    }
    clients_retry(replica, WAIT_LEADER);
    logons_poll(replica);
    clients_sweep(replica);
    if (replica_is_leading(replica)) {
        replica_lead(replica);
    }
    /* Starts the job of a checkpoint that has begun, or was confirmed, in this poll. */
    checkpoints_poll(replica);
    if (replica->stop_at_ms != 0 && replica->now_ms >= replica->stop_at_ms) {
        replica_request_stop(replica);
    }
    if (replica->stop != STOP_NONE) {
        replica_advance_stop(replica);
    }
    bool has_tasks = !replica_is_finished(replica) && tasks_continue(replica);
    bool is_verifying = verify_continue(replica);
    return is_behind || has_tasks || is_verifying;
}

bool replica_poll(struct replica *replica)
{
    if (replica_is_finished(replica)) {
        return false;
    }
    bool more = replica_advance(replica);
    if (disk_space_begin_wait(replica)) {
        replica_return_to_checkpoint(replica);
        return true;
    }
    return more;
}
