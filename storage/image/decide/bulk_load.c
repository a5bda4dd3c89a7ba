#include "storage/image/decide/bulk_load.h"

#include "common/base/assert.h"
#include "common/protocol/status.h"
#include "storage/image/decide/decision.h"
#include "storage/image/decide/rights.h"
#include "storage/image/decide/set_access.h"
#include "storage/image/decide/write.h"
#include "storage/image/locking/wait.h"
#include "storage/image/tables/prefetch.h"
#include "storage/image/tables/set.h"

enum {
    /* Of one call, so that a set with many indexes and paths holds up no node for long. */
    TREE_WRITES_MAX = 64 * 1024
};

/* Returns true for a duplicate key or a missing master entry, which a load may go on after. */
static bool bulk_load_is_refusal(int32_t status)
{
    return status == S_DUPL || (status > S_NO_MASTER && status < S_NO_MASTER + 100);
}

int32_t bulk_load_decide(struct decision *decision)
{
    struct set set;
    int32_t status = set_open(decision, &set);
    if (status != S_OK) {
        return status;
    }
    /* The puts would become pending writes, though the log and the reply call them committed. */
    bool in_transaction = decision->call->level != 0 || decision->session->transaction.level != 0;
    if (in_transaction || decision->call->ticket ||
        decision->call->argument.len % set.schema->entry_size != 0) {
        return S_BAD_ARGUMENT;
    }
    decision->reply.count = set.schema->entry_size;
    return S_OK;
}

/* Returns how many entries one call may handle, once bulk_load_decide has accepted it. */
static size_t bulk_load_count_entries(struct decision *decision)
{
    struct set set;
    int32_t status = set_open(decision, &set);
    CHECK(status == S_OK);
    size_t size = set.schema->entry_size;
    size_t count = MIN(decision->call->argument.len / size,
                       BULK_RECORDS_MAX_BYTES / (size + BULK_RECORD_OVERHEAD_BYTES));
    size_t trees = set_measure_footprint(&set).trees;
    return MIN(count, TREE_WRITES_MAX / trees);
}

static void bulk_load_prefetch(struct decision *decision, struct bytes rest)
{
    struct set set;
    const uint8_t *entries[PREFETCH_ENTRIES];
    size_t count = 0;
    if (set_open(decision, &set) != S_OK) {
        return;
    }
    while (count < PREFETCH_ENTRIES && rest.size > 0) {
        entries[count++] = rest.data;
        rest = bytes_skip(rest, set.schema->entry_size);
    }
    prefetch_entries(&set, entries, count, true);
}

struct decision *bulk_load_start_step(struct decider *decider, uint64_t session,
                                      const Client__Call *write, struct call_context call_context)
{
    struct decision *decision = decision_start(decider, session, call_context);
    decision->call = write;
    decision->discards_reply = true;
    rights_identify(decision, &call_context);
    return decision;
}

struct decision *bulk_load_start_reply(struct decider *decider, uint64_t session,
                                       const Client__Call *call, struct call_context call_context)
{
    struct decision *decision = decision_start(decider, session, call_context);
    decision->call = call;
    wait_end(decider->locks, decision->session);
    decision_add_record(decision, RECORD__KIND__LOAD);
    return decision;
}

struct image_decision bulk_load_run(struct decider *decider, uint64_t session,
                                    const Client__Call *call, struct call_context call_context,
                                    struct image_sink sink)
{
    size_t size = decider->decision.reply.count;
    size_t count = bulk_load_count_entries(&decider->decision);
    Client__Call put = *call;
    put.operation = CLIENT__OPERATION__PUT;
    put.mode = 1;
    struct refusal {
        uint32_t index;
        int32_t status;
    } refused[DECISION_ROWS_MAX];
    size_t refused_count = 0;
    uint32_t done = 0;
    int32_t stop = S_OK;
    for (; done < count; done++) {
        if (refused_count == DECISION_ROWS_MAX || volume_get_failure(decider->state->volume)) {
            break;
        }
        put.argument = (ProtobufCBinaryData){size, call->argument.data + done * size};
        struct decision *decision = bulk_load_start_step(decider, session, &put, call_context);
        if (done % PREFETCH_ENTRIES == 0) {
            bulk_load_prefetch(decision,
                               bytes_skip(message_get_bytes(call->argument), done * size));
        }
        int32_t status = decision_run(decision, write_decide_put);
        if (decision->verdict != IMAGE_ANSWER && done == 0) {
            return (struct image_decision){.verdict = decision->verdict};
        }
        if (status == S_OK) {
            CHECK(decision->record.kind == RECORD__KIND__PUT);
            sink.add(sink.context, &decision->record);
        } else if (call->mode == LOAD_PAST_REFUSALS && bulk_load_is_refusal(status)) {
            refused[refused_count++] = (struct refusal){done, status};
        } else {
            /* A put that has to wait is no error. It will be the first of the next call. */
            stop = decision->verdict == IMAGE_ANSWER ? status : S_OK;
            break;
        }
    }
    struct decision *decision = bulk_load_start_reply(decider, session, call, call_context);
    decision->reply.count = done;
    decision->reply.next_status = stop;
    for (size_t i = 0; i < refused_count; i++) {
        Client__Row *row = decision_add_row(decision);
        row->record = refused[i].index;
        row->count = (uint32_t)refused[i].status;
    }
    return decision_finish(decision, S_OK, 0);
}
