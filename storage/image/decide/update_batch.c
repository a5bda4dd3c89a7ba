#include "storage/image/decide/update_batch.h"

#include "common/base/assert.h"
#include "common/protocol/status.h"
#include "common/protocol/updates.h"
#include "storage/image/decide/bulk_load.h"
#include "storage/image/decide/write.h"

enum {
    UPDATES_MAX = 2048 /* of one call, so that it holds up no node for long */
};

int32_t update_batch_decide(struct decision *decision)
{
    /* The records of the updates begin no transaction, so the session must be in it already. */
    const Client__Call *call = decision->call;
    if (call->level == 0 || call->level != decision->session->transaction.level || call->ticket) {
        return S_BAD_ARGUMENT;
    }
    struct bytes rest = message_get_bytes(call->argument);
    uint32_t count = 0;
    for (struct packed_update update; updates_take(&rest, &update);) {
        count++;
    }
    if (count == 0 || rest.size > 0) {
        return S_BAD_ARGUMENT;
    }
    decision->reply.count = count;
    return S_OK;
}

struct image_decision update_batch_run(struct decider *decider, uint64_t session,
                                       const Client__Call *call, struct call_context call_context,
                                       struct image_sink sink)
{
    struct bytes rest = message_get_bytes(call->argument);
    Client__Call single = CLIENT__CALL__INIT;
    single.open = call->open;
    single.level = call->level;
    struct packed_update update;
    size_t record_bytes = 0;
    uint32_t done = 0;
    int32_t stop = S_OK;
    while (done < UPDATES_MAX && record_bytes < BULK_RECORDS_MAX_BYTES &&
           !volume_get_failure(decider->state->volume) && updates_take(&rest, &update)) {
        uint8_t cursor[CURSOR_PLAIN_BYTES];
        updates_make_call(&update, cursor, &single);
        struct decision *decision = bulk_load_start_step(decider, session, &single, call_context);
        int32_t status = decision_run(decision, write_decide_update);
        if (decision->verdict != IMAGE_ANSWER && done == 0) {
            return (struct image_decision){.verdict = decision->verdict};
        }
        if (status != S_OK) {
            /* An update that has to wait is no error. It will be the first of the next call. */
            stop = decision->verdict == IMAGE_ANSWER ? status : S_OK;
            break;
        }
        CHECK(decision->record.kind == RECORD__KIND__UPDATE);
        sink.add(sink.context, &decision->record);
        record_bytes += 2 * update.entry.size + BULK_RECORD_OVERHEAD_BYTES;
        done++;
    }
    struct decision *decision = bulk_load_start_reply(decider, session, call, call_context);
    decision->reply.count = done;
    decision->reply.next_status = stop;
    return decision_finish(decision, S_OK, 0);
}
