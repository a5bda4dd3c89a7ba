#include "storage/image/decide/operations.h"

#include "common/base/assert.h"
#include "common/protocol/status.h"
#include "storage/image/decide/admin_script.h"
#include "storage/image/decide/bulk_load.h"
#include "storage/image/decide/catalog.h"
#include "storage/image/decide/decision.h"
#include "storage/image/decide/find.h"
#include "storage/image/decide/get.h"
#include "storage/image/decide/leases.h"
#include "storage/image/decide/locks.h"
#include "storage/image/decide/next_rows.h"
#include "storage/image/decide/read.h"
#include "storage/image/decide/reservation.h"
#include "storage/image/decide/restore.h"
#include "storage/image/decide/restructure.h"
#include "storage/image/decide/rights.h"
#include "storage/image/decide/session.h"
#include "storage/image/decide/transaction.h"
#include "storage/image/decide/update_batch.h"
#include "storage/image/decide/write.h"
#include "storage/image/locking/wait.h"
#include "storage/image/types/ticket.h"
#include "storage/image/types/users.h"

static const struct operation {
    int32_t (*decide)(struct decision *);
    /*
     * Page stamps and needs_lsn cover all that the reply depends on. Otherwise the reply waits
     * until every record so far is committed.
     */
    bool tracks_dependencies;
} operations[] = {
    [CLIENT__OPERATION__END] = {session_decide_end, false},
    [CLIENT__OPERATION__DEFINE] = {catalog_decide_define, false},
    [CLIENT__OPERATION__CREATE] = {catalog_decide_create, false},
    [CLIENT__OPERATION__CONFIGURE] = {catalog_decide_configure, false},
    [CLIENT__OPERATION__RESTORE] = {restore_decide, false},
    [CLIENT__OPERATION__ADMINISTER] = {admin_script_decide, false},
    [CLIENT__OPERATION__LOAD] = {bulk_load_decide, false},
    [CLIENT__OPERATION__RESHAPE] = {restructure_decide, false},
    [CLIENT__OPERATION__CATALOG] = {rights_decide_catalog, false},
    [CLIENT__OPERATION__DESCRIBE] = {catalog_decide_describe, false},
    [CLIENT__OPERATION__OPEN] = {session_decide_open, false},
    [CLIENT__OPERATION__CLOSE] = {session_decide_close, false},
    [CLIENT__OPERATION__COUNT] = {read_decide_count, true},
    [CLIENT__OPERATION__FIND] = {find_decide, true},
    [CLIENT__OPERATION__GET] = {get_decide, true},
    [CLIENT__OPERATION__PUT] = {write_decide_put, true},
    [CLIENT__OPERATION__UPDATE] = {write_decide_update, true},
    [CLIENT__OPERATION__DELETE] = {write_decide_delete, true},
    [CLIENT__OPERATION__ERASE] = {catalog_decide_erase, false},
    [CLIENT__OPERATION__PURGE] = {catalog_decide_erase, false},
    [CLIENT__OPERATION__LOCK] = {locks_decide_lock, true},
    [CLIENT__OPERATION__UNLOCK] = {locks_decide_unlock, true},
    [CLIENT__OPERATION__COMMIT] = {transaction_decide_commit, true},
    [CLIENT__OPERATION__ROLLBACK] = {transaction_decide_rollback, true},
    [CLIENT__OPERATION__MEMO] = {transaction_decide_memo, true},
    [CLIENT__OPERATION__UPDATE_BATCH] = {update_batch_decide, false},
};

/*
 * Checks the signature of the call's ticket. While the cluster has no key, it can only check that
 * an earlier leader could have issued the ticket.
 */
static bool operations_is_ticket_genuine(const struct decision *decision)
{
    const Client__Ticket *ticket = decision->ticket;
    const struct ticket_signer *signer = &decision->state->signer;
    if (ticket_has_key(signer)) {
        return ticket->signature ==
               ticket_compute_signature(signer, decision->session->id, decision->call, ticket);
    }
    return ticket_suits_call(decision->call) &&
           decision_is_after_ticket(decision, decision->record.serial) &&
           ticket->arrival <= ticket->serial;
}

_Static_assert(CLIENT__OPERATION__UPDATE == CLIENT__OPERATION__PUT + 1 &&
                   CLIENT__OPERATION__DELETE == CLIENT__OPERATION__PUT + 2,
               "the three writes form a range");

/* Returns false for a call that libeloq would never send in this state of the session. */
static bool operations_follows_protocol(const struct session *session, const Client__Call *call)
{
    size_t number = (size_t)call->operation;
    if (number >= COUNT_OF(operations) || !operations[number].decide) {
        return false;
    }
    if (call->sequence <= session->sequence || call->level > TRANSACTION_LEVELS_MAX) {
        return false;
    }
    /* A write may raise the transaction level, but only a commit or a rollback lowers it. */
    bool is_write =
        call->operation >= CLIENT__OPERATION__PUT && call->operation <= CLIENT__OPERATION__DELETE;
    return !is_write || call->level >= session->transaction.level;
}

struct image_decision operations_decide_call(struct decider *decider, uint64_t session,
                                             const Client__Call *call,
                                             struct call_context call_context)
{
    struct decision *decision = decision_start(decider, session, call_context);
    CHECK(decision->session);
    decision->call = call;
    if (call->operation == CLIENT__OPERATION__PING) {
        return decision_finish(decision, S_OK, 0);
    }
    if (call->sequence != 0 && call->sequence == decision->session->sequence) {
        return (struct image_decision){.reply = buffer_view(&decision->session->reply),
                                       .needs_lsn = decider->state->lsn,
                                       .is_repeat = true};
    }
    if (!operations_follows_protocol(decision->session, call)) {
        decision->reply.detail = S_DAEMON_PROTOCOL;
        return decision_finish(decision, S_DAEMON, 0);
    }
    if (decision->session->task_count > 0) {
        return decision_finish(decision, decision_await_tasks(decision), 0);
    }
    decision->ticket = call->ticket;
    if (call->ticket && !(call_context.may_replay && operations_is_ticket_genuine(decision))) {
        decision->reply.text = "the ticket of a replayed call is not valid";
        return decision_finish(decision, S_LOST, 0);
    }
    rights_identify(decision, &call_context);
    const struct operation *operation = &operations[call->operation];
    /* A call whose wait was ended from outside gets that status, and is not decided again. */
    int32_t status = decision->session->wait.ends_with;
    if (status == S_OK) {
        status = decision_run(decision, operation->decide);
    }
    /* The writes of a bulk call may yet have to wait, so operations_run_bulk ends its wait. */
    bool is_accepted_bulk = status == S_OK && message_is_bulk(call);
    if (decision->verdict != IMAGE_WAIT && !is_accepted_bulk) {
        wait_end(decider->locks, decision->session);
    }
    bool may_lease =
        call->operation == CLIENT__OPERATION__GET || call->operation == CLIENT__OPERATION__COUNT;
    if (call->n_leases > 0 && may_lease && decision->verdict == IMAGE_ANSWER) {
        leases_decide(decision, &call_context);
    }
    uint64_t stamp = volume_take_read_stamp(decider->state->volume);
    uint64_t needs_lsn = decider->state->lsn;
    if (operation->tracks_dependencies) {
        needs_lsn = MAX(stamp, decision->needs_lsn);
    }
    return decision_finish(decision, status, needs_lsn);
}

void operations_read_in_advance(struct decider *decider, struct call_context call_context)
{
    uint64_t session;
    Client__Call call;
    if (!next_rows_get_planned(decider, &session, &call)) {
        return;
    }
    struct decision *decision = decision_start(decider, session, call_context);
    CHECK(decision->session);
    decision->call = &call;
    rights_identify(decision, &call_context);
    decision_run(decision, get_decide_in_advance);
    decision->call = NULL;
}

struct image_decision operations_run_bulk(struct decider *decider, uint64_t session,
                                          const Client__Call *call,
                                          struct call_context call_context, struct image_sink sink)
{
    /* The count stays 0 if the call is a repeat, is refused or has to wait. */
    struct image_decision result = operations_decide_call(decider, session, call, call_context);
    if (decider->decision.reply.count == 0) {
        return result;
    }
    if (call->operation == CLIENT__OPERATION__UPDATE_BATCH) {
        return update_batch_run(decider, session, call, call_context, sink);
    }
    return bulk_load_run(decider, session, call, call_context, sink);
}

struct image_decision operations_decide_begin(struct decider *decider, struct bytes secret_hash,
                                              const Client__Program *program,
                                              struct call_context call_context)
{
    CHECK(secret_hash.size == IMAGE_SECRET_HASH_BYTES);
    struct decision *decision =
        decision_start(decider, decider->state->last_session + 1, call_context);
    int32_t status = reservation_add_session(decision, program);
    if (status != S_OK) {
        return decision_finish(decision, status, 0);
    }
    decision_add_record(decision, RECORD__KIND__SESSION_BEGIN);
    decision->record.secret_hash = message_make_bytes(secret_hash);
    const struct user *user = users_get(&decider->state->users, call_context.user);
    CHECK(user);
    decision->record.user = user->id;
    /* A copy of the whole message would bring its unknown fields into the log. */
    Client__Program *known = arena_allocate(decision->arena, sizeof *known);
    client__program__init(known);
    known->name = program->name;
    known->process = program->process;
    known->system_user = program->system_user;
    known->host = program->host;
    known->login = arena_copy_text(decision->arena, user->name);
    decision->record.program = known;
    decision->reply.session = decision->record.session;
    return decision_finish(decision, S_OK, 0);
}

const Record__Record *operations_decide_note(struct decider *decider, Record__Kind kind,
                                             struct call_context call_context)
{
    struct decision *decision = decision_start(decider, 0, call_context);
    decision_add_record(decision, kind);
    return decision_finish(decision, S_OK, 0).record;
}

const Record__Record *operations_decide_ticket_key(struct decider *decider, struct bytes key,
                                                   struct call_context call_context)
{
    CHECK(key.size == TICKET_KEY_BYTES);
    struct decision *decision = decision_start(decider, 0, call_context);
    decision_add_record(decision, RECORD__KIND__TICKET_KEY);
    decision->record.ticket_key =
        (ProtobufCBinaryData){key.size, arena_copy_bytes(decision->arena, key)};
    return decision_finish(decision, S_OK, 0).record;
}

struct image_decision operations_decide_end(struct decider *decider, uint64_t session,
                                            struct call_context call_context)
{
    struct decision *decision = decision_start(decider, session, call_context);
    CHECK(decision->session);
    decision_add_record(decision, RECORD__KIND__SESSION_END);
    return decision_finish(decision, S_OK, 0);
}
