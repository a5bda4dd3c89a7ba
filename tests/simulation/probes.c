/* The probes listen at the seams between the product's modules, and to its log messages. */
#include <inttypes.h>
#include <sys/mman.h>

#include "common/protocol/status.h"
#include "node/replica/replica_internal.h"
#include "raft/consensus_thread.h"
#include "storage/image/image.h"
#include "tests/simulation/substitute.h"
#include "tests/simulation/world.h"

enum probe {
    PROBE_CALL = CACHE_PROBE_COUNT,
    PROBE_WRITE,
    PROBE_INNER_ROLLBACK,
    PROBE_LOCK_WAIT,
    PROBE_ENTRY_WAIT,
    PROBE_TASK_WAIT,
    PROBE_LOCK_REFUSED,
    PROBE_WRITE_LOCKED,
    PROBE_DEADLOCK,
    PROBE_REPEAT,
    PROBE_REPLAY,
    PROBE_GRACE,
    PROBE_REPLAY_REFUSED,
    PROBE_NO_QUORUM,
    PROBE_UNKNOWN,
    PROBE_LOST,
    PROBE_LOST_AT_UNLOCK,
    PROBE_KILLED,
    PROBE_DIED_IN_COMMIT,
    PROBE_PURGE,
    PROBE_TRUNCATION,
    PROBE_LEADER,
    PROBE_EARLY_ELECTION,
    PROBE_REVERT,
    PROBE_EXPIRY,
    PROBE_TORN_TAIL,
    PROBE_SNAPSHOT,
    PROBE_SNAPSHOT_FAILED,
    PROBE_REPAIR,
    PROBE_ADMISSION,
    PROBE_TRANSFER,
    PROBE_GIVING_WAY,
    PROBE_MEMBERSHIP,
    PROBE_COUNT
};

static const struct {
    const char *name;
    const char *words; /* of the log message that shows it, or NULL */
} probes[PROBE_COUNT] = {
    [PROBE_CACHE_HIT] = {"gets answered from the cache"},
    [PROBE_CACHE_ABSENT] = {"absent keys known from a bulk fill"},
    [PROBE_LEASED_ROW] = {"rows read ahead that outlasted the program's own work"},
    [PROBE_RENEWAL_WITH_CHANGES] = {"renewals that listed changes"},
    [PROBE_RENEWAL_TOO_LATE] = {"renewals for which the changes could not be listed"},
    [PROBE_RENEWAL_AT_NEW_LEADER] = {"renewals at a new leader"},
    [PROBE_LEASE_WAIT] = {"records that waited for a set lease"},
    [PROBE_SENT_SINGLY] = {"updates written behind and sent singly"},
    [PROBE_SENT_IN_BATCH] = {"batches of updates"},
    [PROBE_SENT_TO_NEW_LEADER] = {"calls that took queued updates to a new leader"},
    [PROBE_BATCH_REPEAT] = {"batches sent again that had been carried out"},
    [PROBE_QUEUE_LOST] = {"queues of updates that were lost with their session"},
    [PROBE_CALL] = {"calls"},
    [PROBE_WRITE] = {"writes"},
    [PROBE_INNER_ROLLBACK] = {"rollbacks of an inner transaction"},
    [PROBE_LOCK_WAIT] = {"waits for a lock"},
    [PROBE_ENTRY_WAIT] = {"waits for another transaction's entry"},
    [PROBE_TASK_WAIT] = {"waits for a task"},
    [PROBE_LOCK_REFUSED] = {"conditional locks refused"},
    [PROBE_WRITE_LOCKED] = {"writes refused under another's lock"},
    [PROBE_DEADLOCK] = {"deadlocks"},
    [PROBE_REPEAT] = {"calls sent again that had been carried out"},
    [PROBE_REPLAY] = {"replays accepted"},
    [PROBE_GRACE] = {"calls held back while a new leader awaited replays"},
    [PROBE_REPLAY_REFUSED] = {"replays refused"},
    [PROBE_NO_QUORUM] = {"calls that found no leader"},
    [PROBE_UNKNOWN] = {"commits of unknown outcome"},
    [PROBE_LOST] = {"calls told of a lost session"},
    [PROBE_LOST_AT_UNLOCK] = {"unlocks told of a lost session"},
    [PROBE_KILLED] = {"calls told that an administrator ended the session"},
    [PROBE_DIED_IN_COMMIT] = {"programs that died in a commit"},
    [PROBE_PURGE] = {"purges of the log"},
    [PROBE_TRUNCATION] = {"truncations of the log"},
    [PROBE_LEADER] = {"leaders", "serving as the leader"},
    [PROBE_EARLY_ELECTION] = {"early elections, as each node counts them",
                              "the election begins early"},
    [PROBE_REVERT] = {"leaders that went back to a checkpoint", "returning to the last checkpoint"},
    [PROBE_EXPIRY] = {"sessions that expired", "did not come back in time"},
    [PROBE_TORN_TAIL] = {"torn tails of the log", "bytes of an unfinished write"},
    [PROBE_SNAPSHOT] = {"copies", "is complete"},
    [PROBE_SNAPSHOT_FAILED] = {"copies that were cut short", "cannot copy from"},
    [PROBE_REPAIR] = {"repairs of damage", "is damaged"},
    [PROBE_ADMISSION] = {"waits of a voter that had lost its files", "has lost its files"},
    [PROBE_TRANSFER] = {"hand-overs", "transferring leadership"},
    [PROBE_GIVING_WAY] = {"stuck leaders that gave way", "giving up the lead"},
    [PROBE_MEMBERSHIP] = {"changes of membership", "dbctl: making node"}};

uint64_t *probes_create_counts(void)
{
    uint64_t *counts = mmap(NULL, PROBE_COUNT * sizeof *counts, PROT_READ | PROT_WRITE,
                            MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(counts != MAP_FAILED);
    return counts;
}

bool probes_are_equal(const uint64_t *counts, const uint64_t *other_counts)
{
    return memcmp(counts, other_counts, PROBE_COUNT * sizeof *counts) == 0;
}

const char *probes_report(const uint64_t *counts)
{
    const char *missed = NULL;
    for (size_t i = 0; i < PROBE_COUNT; i++) {
        printf("%12" PRIu64 " %s\n", counts[i], probes[i].name);
        missed = counts[i] == 0 ? probes[i].name : missed;
    }
    return missed;
}

void probes_on_call(const struct history_call *call)
{
    uint64_t *counts = world.counts;
    bool writes = call->kind >= HISTORY_UPDATE && call->kind <= HISTORY_DELETE;
    counts[PROBE_CALL]++;
    counts[PROBE_WRITE] += writes && call->status == S_OK;
    counts[PROBE_INNER_ROLLBACK] += call->kind == HISTORY_ROLLBACK && call->value > 0;
    counts[PROBE_LOCK_REFUSED] += call->status >= S_DB_LOCKED && call->status <= S_ENTRY_LOCKED;
    counts[PROBE_WRITE_LOCKED] += call->status == S_WRITE_LOCKED;
    counts[PROBE_DEADLOCK] += call->status == S_DEADLOCK;
    counts[PROBE_NO_QUORUM] += call->status == S_NO_QUORUM;
    counts[PROBE_UNKNOWN] += call->status == S_UNKNOWN;
    counts[PROBE_LOST] += call->status == S_LOST;
    counts[PROBE_LOST_AT_UNLOCK] += call->status == S_LOST && call->kind == HISTORY_UNLOCK;
    counts[PROBE_KILLED] += call->status == S_DAEMON;
    counts[PROBE_DIED_IN_COMMIT] += call->end == 0 && call->kind == HISTORY_COMMIT;
}

SUBSTITUTE(void, logger_write, struct logger *logger UNUSED, enum logger_level level UNUSED,
           const char *format, ...)
{
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    world_tell("%s", message);
    for (size_t i = 0; i < PROBE_COUNT; i++) {
        world.counts[i] += probes[i].words && strstr(message, probes[i].words);
    }
}

SUBSTITUTE(struct image_decision, image_decide_call, struct image *image, uint64_t session,
           const Client__Call *call, struct call_context moment)
{
    struct image_decision decision = real_image_decide_call(image, session, call, moment);
    bool locks = call->operation == CLIENT__OPERATION__LOCK;
    if (call->ticket) {
        world_tell("replay of call %" PRIu64 " of session %" PRIu64
                   ", operation %d: verdict %d, status %d",
                   call->sequence, session, call->operation, decision.verdict, decision.status);
    }
    if (decision.record && image_is_answered_early(decision.record) && call->level > 0) {
        world.early_answers++;
        fiber_wake_waiters(&world.early_answers);
    }
    if (call->n_leases > 0 && call->leases[0]->term != 0 && call->leases[0]->term < moment.term) {
        world.counts[PROBE_RENEWAL_AT_NEW_LEADER]++;
    }
    if (decision.verdict == IMAGE_WAIT) {
        world.counts[locks ? PROBE_LOCK_WAIT : PROBE_ENTRY_WAIT]++;
    } else if (decision.verdict == IMAGE_BUSY) {
        world.counts[PROBE_TASK_WAIT]++;
    } else if (decision.is_repeat) {
        world.counts[PROBE_REPEAT]++;
    } else if (decision.verdict == IMAGE_ANSWER && call->ticket) {
        world.counts[decision.record ? PROBE_REPLAY : PROBE_REPLAY_REFUSED]++;
    }
    return decision;
}

SUBSTITUTE(bool, sessions_are_in_grace, const struct replica *replica)
{
    bool are_in_grace = real_sessions_are_in_grace(replica);
    world.counts[PROBE_GRACE] += are_in_grace;
    return are_in_grace;
}

SUBSTITUTE(bool, forwardlog_truncate, struct forwardlog *log, uint64_t index, struct error *error)
{
    world.counts[PROBE_TRUNCATION]++;
    return real_forwardlog_truncate(log, index, error);
}

SUBSTITUTE(bool, forwardlog_purge, struct forwardlog *log, uint64_t keep_index, uint64_t keep_bytes,
           struct error *error)
{
    uint64_t first = forwardlog_get_first_index(log);
    bool ok = real_forwardlog_purge(log, keep_index, keep_bytes, error);
    world.counts[PROBE_PURGE] += forwardlog_get_first_index(log) > first;
    return ok;
}

SUBSTITUTE(bool, consensus_thread_get_status, struct consensus_thread *consensus_thread,
           struct consensus_status *raft_status, struct error *failure)
{
    bool ok = real_consensus_thread_get_status(consensus_thread, raft_status, failure);
    struct node *node = &world.nodes[scheduler_get_process()->host->number];
    if (!ok && node->stops_on_failure) {
        node->stops_on_failure = false;
        node_terminate(node, 0);
    }
    if (world.has_old_member) {
        raft_status->members[0].record_format = RECORD_FORMAT_FIRST;
    }
    node->leading_term = ok && raft_status->ready_index != 0 ? raft_status->term : 0;
    if (node->leading_term > world.highest_term) {
        world.highest_term = node->leading_term;
        fiber_wake_waiters(&world.highest_term);
    }
    return ok;
}

/* This holds whether or not a program happens to read something stale under such a lease. */
SUBSTITUTE(uint64_t, consensus_thread_get_lease, struct consensus_thread *consensus_thread,
           uint64_t term)
{
    uint64_t highest_term = world.highest_term;
    uint64_t until_ms = real_consensus_thread_get_lease(consensus_thread, term);
    if (!world.has_two_clusters && highest_term > term &&
        until_ms > host_read_clock(scheduler_get_process()->host) / MS) {
        world_fail("%s still has the lease of term %" PRIu64 ", though term %" PRIu64 " has begun",
                   scheduler_get_process()->name, term, highest_term);
    }
    return until_ms;
}
