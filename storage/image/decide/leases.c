#include "storage/image/decide/leases.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "storage/image/decide/rights.h"
#include "storage/image/tables/set.h"
#include "storage/image/tasks/task_conflicts.h"

enum {
    /*
     * A lease lasts for at most this fraction of the time for which its set has been left alone. So
     * a set's leases hold up commits for about a hundredth of the time at most.
     */
    QUIET_PER_LEASE = 100,
    /* The holder of a lock gets more. A lease outlasts the unlock, so it still has to earn it. */
    QUIET_PER_LOCKED_LEASE = 10
};

/* Returns true if the open may write, and its lock or mode keeps other writers off the set. */
static bool leases_is_sole_writer(const struct decision *decision, const struct open *open,
                                  uint32_t set)
{
    if (!(rights_sum(decision, open->database, set) & PRIVILEGE_WRITE) ||
        open->database->schema.sets[set].kind == SET_AUTOMATIC) {
        return false;
    }
    if (open->mode != OPEN_SHARED) {
        return open->mode == OPEN_EXCLUSIVE;
    }
    /* Locks on whole sets are taken first, and a session may have very many on entries. */
    const struct lock_list *locks = &decision->session->locks;
    for (size_t i = 0; i < MIN(locks->count, SCHEMA_SETS_MAX); i++) {
        const struct lock *lock = &locks->locks[i];
        if (lock->open == open->id && lock->write && lock->field == SCHEMA_NONE &&
            lock_touches_set(lock, set)) {
            return true;
        }
    }
    return false;
}

static uint32_t leases_choose_duration(const struct decision *decision,
                                       const struct set_history *history, bool is_locked,
                                       const struct call_context *call_context)
{
    const struct set_leases *leases = &decision->state->leases;
    uint64_t session = decision->session->id;
    uint64_t duration_us = set_leases_measure_quiet(leases, history, session) /
                           (is_locked ? QUIET_PER_LOCKED_LEASE : QUIET_PER_LEASE);
    if (duration_us > call_context->short_lease_us) {
        return (uint32_t)MIN(duration_us, SET_LEASE_MAX_US);
    }
    /*
     * The set is being written. A crowd of readers that need not wait for their replies would take
     * the processors from the writers, if they share a machine. One job may have a short lease.
     */
    if (!is_locked && set_leases_are_shared(leases, history, session)) {
        return 0;
    }
    return call_context->short_lease_us;
}

static void leases_answer(struct decision *decision, const struct open *open,
                          const Client__LeaseRequest *request,
                          const struct call_context *call_context)
{
    struct database *database = open->database;
    if (request->set >= database->schema.set_count || !database->created[request->set] ||
        !(rights_sum(decision, database, request->set) & PRIVILEGE_READ)) {
        return;
    }
    struct session *session = decision->session;
    struct set set = set_make(decision->state, session, database, request->set);
    if (task_holds_set(&set)) {
        return;
    }
    if (!database->histories[set.number]) {
        database->histories[set.number] = memory_allocate(1, sizeof(struct set_history));
    }
    struct set_history *history = database->histories[set.number];
    Client__Lease *lease = decision->reply.leases[decision->reply.n_leases++];
    lease->set = set.number;
    lease->term = call_context->term;
    lease->change_count = history->change_count;
    /* Each leader has its own counts. */
    lease->continues = request->term == call_context->term &&
                       set_leases_list_changes(history, session->id, request->change_count,
                                               decision->arena, lease);
    lease->is_sole_writer = leases_is_sole_writer(decision, open, set.number);
    lease->duration_us = SET_LEASE_MAX_US;
    if (open->mode != OPEN_EXCLUSIVE && open->mode != OPEN_READ_ONLY) {
        lease->duration_us =
            leases_choose_duration(decision, history, lease->is_sole_writer, call_context);
    }
    uint64_t end_us =
        set_leases_grant(&decision->state->leases, history, session->id, lease->duration_us);
    session->lease_end_us = MAX(session->lease_end_us, end_us);
}

void leases_decide(struct decision *decision, const struct call_context *call_context)
{
    CHECK(decision->record.kind == RECORD__KIND__NONE);
    const Client__Call *call = decision->call;
    const struct open *open = session_find_open(decision->session, call->open);
    /*
     * A leader of release 0.1.0 would not wait for its predecessor's leases. Once the key for
     * tickets is committed, no such node can lead.
     */
    if (!open || !decision->is_leading || !ticket_has_key(&decision->state->signer)) {
        return;
    }
    decision->needs_lsn = MAX(decision->needs_lsn, decision->state->ticket_key_lsn);
    size_t count = MIN(call->n_leases, CALL_LEASES_MAX);
    decision->reply.leases = message_make_list(decision->arena, &client__lease__descriptor, count);
    for (size_t i = 0; i < count; i++) {
        leases_answer(decision, open, call->leases[i], call_context);
    }
}
