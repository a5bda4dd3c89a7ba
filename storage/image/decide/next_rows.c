#include "storage/image/decide/next_rows.h"

#include "common/base/assert.h"
#include "common/protocol/rows.h"
#include "common/protocol/status.h"
#include "storage/image/decide/read.h"

static bool next_rows_suit(const struct decision *decision)
{
    const Client__Call *call = decision->call;
    return (call->mode == GET_SERIAL || call->mode == GET_SERIAL_BACKWARD) &&
           call->read_ahead == ROWS_AHEAD_MAX && decision->is_leading &&
           decision->session->transaction.work == 0;
}

/* Returns the slot of the call's session, open and set, or NULL. */
static struct next_rows *next_rows_find(const struct decision *decision)
{
    for (size_t i = 0; i < NEXT_ROWS_SLOTS; i++) {
        struct next_rows *slot = &decision->decider->next_rows[i];
        if (slot->session == decision->session->id && slot->open == decision->call->open &&
            slot->set == decision->call->set) {
            return slot;
        }
    }
    return NULL;
}

static void next_rows_swap(struct buffer *a, struct buffer *b)
{
    struct buffer former = *a;
    *a = *b;
    *b = former;
}

bool next_rows_take(struct decision *decision, const struct set *set)
{
    struct next_rows *slot = next_rows_suit(decision) ? next_rows_find(decision) : NULL;
    if (!slot || !slot->is_read || slot->mode != decision->call->mode ||
        !bytes_equal(buffer_view(&slot->cursor), message_get_bytes(decision->call->cursor)) ||
        slot->changed_lsn != set->database->changed_lsns[set->number]) {
        return false;
    }
    slot->is_read = false;
    struct bytes first = buffer_view(&slot->first);
    bool is_whole = rows_take(&first, decision_add_row(decision));
    CHECK(is_whole);
    next_rows_swap(&slot->rest, &decision->decider->ahead);
    decision->reply.ahead = message_make_bytes(buffer_view(&decision->decider->ahead));
    decision->reply.ahead_status = slot->end_status;
    decision->needs_lsn = MAX(decision->needs_lsn, slot->stamp);
    return true;
}

void next_rows_plan(struct decision *decision)
{
    const Client__Reply *reply = &decision->reply;
    if (!next_rows_suit(decision) || reply->ahead_status != S_OK) {
        return;
    }
    struct decider *decider = decision->decider;
    struct next_rows *slot = next_rows_find(decision);
    if (!slot) {
        slot = &decider->next_rows[decider->next_rows_taken++ % NEXT_ROWS_SLOTS];
    }
    Client__Row last = *reply->rows[0];
    struct bytes rest = message_get_bytes(reply->ahead);
    while (rows_take(&rest, &last)) {
    }
    slot->session = decision->session->id;
    slot->open = decision->call->open;
    slot->set = decision->call->set;
    slot->mode = decision->call->mode;
    slot->is_read = false;
    buffer_assign(&slot->cursor, message_get_bytes(last.cursor));
    decision->planned_rows = slot;
}

bool next_rows_get_planned(const struct decider *decider, uint64_t *session, Client__Call *call)
{
    const struct next_rows *slot = decider->decision.planned_rows;
    if (!slot) {
        return false;
    }
    *session = slot->session;
    client__call__init(call);
    call->operation = CLIENT__OPERATION__GET;
    call->open = slot->open;
    call->set = slot->set;
    call->mode = slot->mode;
    call->cursor = message_make_bytes(buffer_view(&slot->cursor));
    call->read_ahead = ROWS_AHEAD_MAX;
    return true;
}

void next_rows_keep(struct decision *decision, const struct set *set)
{
    struct next_rows *slot = next_rows_find(decision);
    CHECK(slot && decision->reply.n_rows == 1);
    slot->first.size = 0;
    rows_append(&slot->first, decision->reply.rows[0]);
    next_rows_swap(&slot->rest, &decision->decider->ahead);
    slot->end_status = decision->reply.ahead_status;
    slot->changed_lsn = set->database->changed_lsns[set->number];
    slot->stamp = volume_take_read_stamp(decision->state->volume);
    slot->is_read = true;
}
