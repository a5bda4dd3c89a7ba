#include "storage/image/decide/decision.h"

#include <stdlib.h>

#include "common/base/assert.h"
#include "common/protocol/status.h"
#include "storage/image/space/reservation.h"
#include "storage/image/tasks/task.h"
#include "storage/image/types/batch.h"
#include "storage/image/types/record.h"
#include "storage/image/types/ticket.h"

enum {
    /* New data may not use these, so that deletes and checkpoints still work on full volumes. */
    SPARE_PAGES = 64,
};

int32_t decision_await_tasks(struct decision *decision)
{
    decision->verdict = IMAGE_BUSY;
    return S_DAEMON;
}

struct decision *decision_start(struct decider *decider, uint64_t session,
                                struct call_context call_context)
{
    CHECK(!decider->state->is_deciding);
    struct image_state *state = decider->state;
    arena_reset(&decider->arena);
    state->leases.now_us = call_context.clock_us;
    /* This resets the stamp, so that it covers only the pages that this decision reads. */
    volume_take_read_stamp(state->volume);
    struct decision *decision = &decider->decision;
    *decision = (struct decision){.state = state,
                                  .locks = decider->locks,
                                  .decider = decider,
                                  .session = map_get_pointer(&state->sessions, session),
                                  .arena = &decider->arena,
                                  .is_leading = call_context.term != 0,
                                  .reply = CLIENT__REPLY__INIT,
                                  .record = RECORD__RECORD__INIT};
    decision->record.serial = MAX(state->lsn + 1, call_context.term << LSN_TERM_SHIFT);
    decision->record.time_us = call_context.time_us;
    decision->record.session = session;
    return decision;
}

int32_t decision_run(struct decision *decision, int32_t (*decide)(struct decision *))
{
    CHECK(!decision->state->is_deciding);
    decision->state->is_deciding = true;
    int32_t status = decide(decision);
    decision->state->is_deciding = false;
    return status;
}

void decision_add_record(struct decision *decision, Record__Kind kind)
{
    CHECK(kind != RECORD__KIND__NONE);
    CHECK(decision->record.kind == RECORD__KIND__NONE); /* invariant 2 */
    decision->record.kind = kind;
    decision->record.level = decision->call ? decision->call->level : 0;
    /* A feed may read this record when the session, and the log with its beginning, are gone. */
    if (record_may_change_entries(kind)) {
        const struct user *user = users_get(&decision->state->users, decision->user);
        if (user) {
            decision->record.login = arena_copy_text(decision->arena, user->name);
        }
    }
}

bool decision_is_after_ticket(const struct decision *decision, uint64_t lsn)
{
    CHECK(decision->ticket);
    return lsn >> LSN_TERM_SHIFT > decision->ticket->serial >> LSN_TERM_SHIFT;
}

/* Puts into the reply what a later leader needs to replay the call with the same outcome. */
static void decision_add_ticket(struct decision *decision)
{
    CHECK(decision->call && decision->session);
    Client__Ticket *ticket = arena_allocate(decision->arena, sizeof *ticket);
    decision->reply.ticket = ticket;
    client__ticket__init(ticket);
    ticket->serial = decision->record.serial;
    ticket->number = decision->record.number;
    ticket->arrival = decision->record.arrival;
    ticket->masters = decision->record.masters;
    ticket->n_masters = decision->record.n_masters;
    ticket->before_hash = decision->before_hash;
    ticket->signature = ticket_compute_signature(&decision->state->signer, decision->session->id,
                                                 decision->call, ticket);
}

Client__Row *decision_add_row(struct decision *decision)
{
    Client__Reply *reply = &decision->reply;
    if (!reply->rows) {
        reply->rows = arena_allocate(decision->arena, DECISION_ROWS_MAX * sizeof(Client__Row *));
    }
    CHECK(reply->n_rows < DECISION_ROWS_MAX);
    Client__Row *row = arena_allocate(decision->arena, sizeof *row);
    client__row__init(row);
    reply->rows[reply->n_rows++] = row;
    return row;
}

int32_t decision_reserve(struct decision *decision, uint64_t pages, bool growing)
{
    struct volume *volume = decision->state->volume;
    pages += reservation_count_pages(decision->state, decision->locks);
    if (growing) {
        pages += SPARE_PAGES;
    }
    /* Once the tasks have ended, it will be known what they took and what they freed. */
    if (task_any_running(decision->state) &&
        !volume_can_grow(volume, pages + decision->state->tasks.promised_pages)) {
        return decision_await_tasks(decision);
    }
    struct error error;
    if (volume_reserve(volume, pages, &error)) {
        return S_OK;
    }
    if (volume_count_reclaimable(volume) >= pages) {
        decision->verdict = IMAGE_NEEDS_CHECKPOINT;
    }
    decision->reply.text = arena_copy_text(decision->arena, error.text);
    return S_FULL;
}

bool decision_has_space(const struct decision *decision, uint64_t pages)
{
    struct image_state *state = decision->state;
    return volume_can_grow(state->volume, pages + reservation_count_pages(state, decision->locks) +
                                              state->tasks.promised_pages);
}

int32_t decision_check_space(struct decision *decision, uint64_t pages)
{
    if (decision_has_space(decision, pages)) {
        return S_OK;
    }
    return decision_reserve(decision, pages, false);
}

struct image_decision decision_finish(struct decision *decision, int32_t status, uint64_t needs_lsn)
{
    CHECK(!decision->state->is_deciding);
    struct image_state *state = decision->state;
    if (decision->record.kind != RECORD__KIND__NONE && !batch_accepts_record(&decision->record)) {
        decision->record.kind = RECORD__KIND__NONE;
        client__reply__init(&decision->reply);
        decision->reply.text = "the call changes too much for one record of the log; split it";
        status = S_BAD_ARGUMENT;
    }
    bool early = record_is_answered_early(&decision->record);
    if (early) {
        /*
         * Hold the reply until the latest rollback is committed. If a failover lost that rollback,
         * its pending writes would return and could block the replay of this call. Hold it for the
         * ticket key too, because without the key no later leader could check the ticket.
         */
        needs_lsn = MAX(needs_lsn, MAX(state->rollback_lsn, state->ticket_key_lsn));
    }
    /* From a lock's ticket, libeloq learns that the cluster has heard of its transaction. */
    if (early || decision->record.kind == RECORD__KIND__LOCK) {
        decision_add_ticket(decision);
    }
    decision->reply.status = status;
    decision->decider->reply.size = 0;
    message_append(&decision->decider->reply, &decision->reply.base);
    struct image_decision result = {.verdict = decision->verdict,
                                    .status = status,
                                    .reply = buffer_view(&decision->decider->reply),
                                    .needs_lsn = needs_lsn};
    if (decision->record.kind != RECORD__KIND__NONE) {
        CHECK(status == S_OK && decision->verdict == IMAGE_ANSWER); /* invariant 2 */
        result.record = &decision->record;
        if (decision->call) {
            /* With these, any node can answer the call if it is sent again. */
            decision->record.sequence = decision->call->sequence;
            decision->record.reply = message_make_bytes(result.reply);
        }
        result.needs_lsn = early ? needs_lsn : decision->record.serial;
    }
    return result;
}

void decider_free(struct decider *decider)
{
    arena_free(&decider->arena);
    buffer_free(&decider->reply);
    buffer_free(&decider->ahead);
    for (size_t i = 0; i < NEXT_ROWS_SLOTS; i++) {
        buffer_free(&decider->next_rows[i].cursor);
        buffer_free(&decider->next_rows[i].first);
        buffer_free(&decider->next_rows[i].rest);
    }
    free(decider->group);
}
