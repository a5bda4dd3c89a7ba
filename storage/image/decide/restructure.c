#include "storage/image/decide/restructure.h"

#include "common/base/assert.h"
#include "common/protocol/status.h"
#include "storage/image/decide/catalog.h"
#include "storage/image/decide/conversion.h"
#include "storage/image/decide/decision.h"
#include "storage/image/decide/reservation.h"
#include "storage/image/decide/restore.h"
#include "storage/image/decide/restructure_plan.h"
#include "storage/image/state/state.h"
#include "storage/image/tables/numbers.h"
#include "storage/image/tables/set.h"
#include "storage/image/types/restore.h"

static int32_t restructure_decide_begin(struct decision *decision,
                                        const struct restructure *restructure)
{
    if (state_find_unfinished_database(decision->state, decision->session->id)) {
        return S_BAD_MODE;
    }
    if (state_count_opens(decision->state, restructure->source) > 0 ||
        catalog_is_restructuring(decision, restructure->source)) {
        return S_DB_IN_USE;
    }
    int32_t status = catalog_reserve_database(decision, restructure->plan->schema.len);
    if (status == S_OK) {
        decision_add_record(decision, RECORD__KIND__DEFINE);
        decision->record.mode = RESTRUCTURE_BEGIN;
        decision->record.database = decision->state->last_database + 1;
        decision->record.source = restructure->source->id;
        decision->record.schema = restructure->plan->schema;
    }
    return status;
}

/*
 * Follows a set's last entry with steps that bring it to its old highest record number, which
 * programs know as its capacity. The row in the reply asks for another call.
 */
static int32_t restructure_keep_capacity(struct decision *decision,
                                         const struct restructure *restructure)
{
    uint32_t number = decision->call->set;
    if (!restructure->rebuilt[number] || !restore_may_skip(decision->state)) {
        return S_OK;
    }
    struct set from = set_make(decision->state, NULL, restructure->source,
                               restructure_find_origin(restructure, number));
    struct set to =
        set_make(decision->state, NULL, restructure_find_target(decision, restructure), number);
    uint32_t reached = numbers_get_highest(&to);
    uint32_t capacity = numbers_get_highest(&from);
    if (reached >= capacity) {
        return S_OK;
    }
    decision_add_row(decision)->record = decision->call->record;
    return restore_decide_skip(decision, &to, MIN(capacity, reached + RESTORE_RISE_STEP));
}

int32_t restructure_decide(struct decision *decision)
{
    const Client__Call *call = decision->call;
    const struct database *unfinished =
        state_find_unfinished_database(decision->state, decision->session->id);
    if (call->mode == RESTRUCTURE_ABANDON) {
        if (unfinished) {
            decision_add_record(decision, RECORD__KIND__PURGE);
            decision->record.database = unfinished->id;
        }
        return S_OK;
    }
    const Access__Plan *plan = message_decode(&access__plan__descriptor,
                                              message_get_bytes(call->argument), decision->arena);
    struct restructure restructure;
    int32_t status = restructure_read_plan(decision, plan, &restructure);
    if (status == S_OK && call->mode == RESTRUCTURE_BEGIN) {
        status = restructure_decide_begin(decision, &restructure);
    } else if (status == S_OK) {
        status = conversion_decide_rows(decision, &restructure);
    }
    if (status == S_OK && call->mode == RESTRUCTURE_ROWS && decision->reply.n_rows == 0) {
        status = restructure_keep_capacity(decision, &restructure);
    }
    restructure_free(&restructure);
    return status;
}

bool restructure_describe_swap(struct decision *decision, const struct restructure *restructure,
                               Record__Revision *revision, struct error *error)
{
    struct database *target = restructure_find_target(decision, restructure);
    if (!target) {
        return error_set(error,
                         "the session was lost while it converted the data; run the script again");
    }
    uint32_t count = restructure->schema.set_count;
    revision->created = (ProtobufCBinaryData){count, arena_allocate(decision->arena, count)};
    revision->kept = arena_allocate(decision->arena, count * sizeof *revision->kept);
    revision->n_kept = count;
    revision->name = arena_copy_text(decision->arena, target->schema.name);
    bool any_created =
        memchr(restructure->source->created, true, restructure->source->schema.set_count) != NULL;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t origin = restructure_find_origin(restructure, i);
        struct set set = set_make(decision->state, NULL, target, i);
        uint32_t entries = set_count_entries(&set);
        if (origin == SCHEMA_NONE) {
            /* A new set is created if any old one was. */
            revision->created.data[i] = entries > 0 || any_created;
            revision->kept[i] = 0;
            continue;
        }
        revision->created.data[i] = entries > 0 || restructure->source->created[origin];
        bool is_complete;
        if (restructure->rebuilt[i]) {
            struct set old = set_make(decision->state, NULL, restructure->source, origin);
            revision->kept[i] = 0;
            is_complete = entries >= set_count_entries(&old);
        } else {
            /* The old trees will take this set's place, so it must have none of its own. */
            revision->kept[i] = origin + 1;
            is_complete = entries == 0;
        }
        if (!is_complete) {
            return error_set(error, "the entries of %s have not all been converted",
                             set.schema->name);
        }
    }
    return true;
}

int32_t restructure_check_space_to_swap(struct decision *decision,
                                        const struct restructure *restructure)
{
    struct database *target = restructure_find_target(decision, restructure);
    CHECK(target);
    uint64_t bytes = 0;
    for (uint32_t i = 0; i < target->schema.set_count; i++) {
        struct set set = set_make(decision->state, NULL, target, i);
        if (set.schema->kind == SET_AUTOMATIC) {
            bytes += set_measure_entries(&set);
        }
    }
    return reservation_check_pruning(decision, bytes);
}
