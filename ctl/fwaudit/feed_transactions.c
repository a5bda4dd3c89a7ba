#include "ctl/fwaudit/feed_transactions.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/protocol/message.h"
#include "ctl/shared/spool.h"

enum {
    LEVELS_MAX = 20,
    MEMORY_BYTES = 1024 * 1024 /* for each transaction */
};

/* A transaction that has written. Its levels follow those of the server's. */
struct open_transaction {
    uint64_t first_index;
    struct spool writes; /* each as a frame */
    uint32_t level;
    uint64_t savepoints[LEVELS_MAX]; /* the size of `writes` when each level began */
};

static void feed_transactions_drop(struct feed_transactions *transactions, uint64_t session)
{
    struct open_transaction *transaction = map_get_pointer(&transactions->open, session);
    spool_clear(&transaction->writes);
    free(transaction);
    map_remove(&transactions->open, session);
}

void feed_transactions_free(struct feed_transactions *transactions)
{
    while (transactions->open.count > 0) {
        feed_transactions_drop(transactions, map_next(&transactions->open, NULL)->key);
    }
    map_free(&transactions->open);
}

uint64_t feed_transactions_get_first_index(const struct feed_transactions *transactions,
                                           uint64_t index)
{
    for (const struct map_slot *slot = NULL; (slot = map_next(&transactions->open, slot));) {
        const struct open_transaction *transaction = slot->pointer;
        index = MIN(index, transaction->first_index);
    }
    return index;
}

static bool feed_transactions_keep(struct feed_transactions *transactions,
                                   const Record__Record *record, uint64_t index,
                                   struct error *error)
{
    struct map_slot *slot = map_put(&transactions->open, record->session);
    if (!slot->pointer) {
        struct open_transaction *added = memory_allocate(1, sizeof *added);
        added->first_index = index;
        added->writes.memory_bytes = MEMORY_BYTES;
        slot->pointer = added;
    }
    struct open_transaction *transaction = slot->pointer;
    while (transaction->level < record->level) {
        transaction->savepoints[transaction->level++] = spool_get_size(&transaction->writes);
    }
    struct buffer frame = {0};
    message_append_frame(&frame, &record->base);
    bool ok = spool_append(&transaction->writes, buffer_view(&frame), error);
    buffer_free(&frame);
    return ok;
}

static const Record__Record *feed_transactions_read(struct spool_reader *reader,
                                                    struct arena *arena, struct error *error)
{
    const uint8_t *data = spool_take(reader, FRAME_HEADER_BYTES, error);
    size_t size = data ? bytes_load_le32(data) : 0;
    data = data ? spool_take(reader, size, error) : NULL;
    if (!data) {
        return NULL;
    }
    arena_reset(arena);
    const Record__Record *record =
        message_decode_own(&record__record__descriptor, bytes_make(data, size), arena);
    CHECK(record);
    return record;
}

static bool feed_transactions_commit(struct feed_transactions *transactions,
                                     const struct open_transaction *transaction,
                                     const Record__Record *commit, struct error *error)
{
    struct feed_change change = {
        .commit = commit, .index = feed_transactions_get_first_index(transactions, UINT64_MAX)};
    struct spool_reader reader = spool_start_reading(&transaction->writes);
    struct arena arena = {0};
    bool ok = true;
    while (ok && spool_has_more(&reader)) {
        change.record = feed_transactions_read(&reader, &arena, error);
        change.is_last = !spool_has_more(&reader);
        ok = change.record != NULL;
        if (ok) {
            transactions->take(transactions, &change);
        }
    }
    arena_free(&arena);
    spool_end_reading(&reader);
    return ok;
}

/* Takes a commit or a rollback, whose level is the depth that remains. */
static bool feed_transactions_end_levels(struct feed_transactions *transactions,
                                         const Record__Record *record, struct error *error)
{
    struct open_transaction *transaction = map_get_pointer(&transactions->open, record->session);
    if (!transaction || record->level >= transaction->level) {
        return true;
    }
    transaction->level = record->level;
    bool ok = true;
    if (record->kind == RECORD__KIND__ROLLBACK) {
        ok = spool_truncate(&transaction->writes, transaction->savepoints[record->level], error);
    } else if (record->level == 0) {
        ok = feed_transactions_commit(transactions, transaction, record, error);
    }
    if (record->level == 0) {
        feed_transactions_drop(transactions, record->session);
    }
    return ok;
}

bool feed_transactions_add(struct feed_transactions *transactions, const Record__Record *record,
                           uint64_t index, struct error *error)
{
    if (record->session == 0 || record->level > LEVELS_MAX) {
        return error_set(error, "the server has sent a malformed record");
    }
    if (record->kind == RECORD__KIND__COMMIT || record->kind == RECORD__KIND__ROLLBACK) {
        return feed_transactions_end_levels(transactions, record, error);
    }
    if (record->level > 0 && record->kind >= RECORD__KIND__PUT &&
        record->kind <= RECORD__KIND__DELETE) {
        return feed_transactions_keep(transactions, record, index, error);
    }
    const struct feed_change change = {
        record, record, feed_transactions_get_first_index(transactions, index), true};
    transactions->take(transactions, &change);
    return true;
}
