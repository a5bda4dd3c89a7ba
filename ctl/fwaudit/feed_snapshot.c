#include "ctl/fwaudit/feed_snapshot.h"

#include "common/base/system.h"
#include "ctl/shared/admin.h"
#include "ctl/shared/progress.h"
#include "ctl/shared/spool.h"

enum {
    MEMORY_BYTES = 16 * 1024 * 1024,
    ATTEMPTS_MAX = 10,
    RETRY_AFTER_MS = 200,
    NUMBER_BYTES = 4
};

/* What comes before each chunk of rows in the spool. */
struct chunk_head {
    uint32_t database;
    uint32_t set;
    uint32_t row_size;
    uint32_t size;
};

struct copy {
    struct feed_source *source;
    const struct feed_output *output;
    struct spool spool;
    struct progress progress;
    uint64_t entries;
    uint64_t lsn;
    bool may_retry;
};

static bool feed_snapshot_fetch_set(struct copy *copy, struct chunk_head head, struct error *error)
{
    Client__Feed request = CLIENT__FEED__INIT;
    request.step = CLIENT__FEED__STEP__COPY;
    request.database = head.database;
    request.set = head.set;
    for (;;) {
        const Client__FeedAnswer *answer =
            feed_source_ask_here(copy->source, request, &copy->may_retry, error);
        if (answer && answer->is_purged) {
            copy->may_retry = true;
            return error_set(error, "the databases or the rights keep changing");
        }
        if (!answer || answer->rows.len == 0) {
            return answer != NULL;
        }
        copy->may_retry = false;
        if (answer->rows.len % head.row_size != 0) {
            return error_set(error, "the server has sent malformed entries");
        }
        head.size = (uint32_t)answer->rows.len;
        if (!spool_append(&copy->spool, bytes_make(&head, sizeof head), error) ||
            !spool_append(&copy->spool, message_get_bytes(answer->rows), error)) {
            return false;
        }
        copy->entries += head.size / head.row_size;
        progress_show(&copy->progress, 0, 0, copy->entries, "entries fetched");
    }
}

static bool feed_snapshot_fetch_database(struct copy *copy, uint32_t database, struct error *error)
{
    for (uint32_t set = 0;; set++) {
        /* Each step may bring the schema anew. */
        const struct schema *schema = feed_source_get_schema(copy->source, database);
        if (set >= schema->set_count) {
            return true;
        }
        struct chunk_head head = {database, set, NUMBER_BYTES + schema->sets[set].entry_size, 0};
        if (schema->sets[set].kind != SET_AUTOMATIC &&
            feed_output_wants_set(copy->output, schema, set) &&
            !feed_snapshot_fetch_set(copy, head, error)) {
            return false;
        }
    }
}

static bool feed_snapshot_fetch(struct copy *copy, struct error *error)
{
    struct feed_source *source = copy->source;
    Client__Feed pin = CLIENT__FEED__INIT;
    pin.step = CLIENT__FEED__STEP__PIN;
    uint32_t node;
    copy->may_retry = true;
    if (!admin_choose_source(source->member_list, &source->connection, &node, &pin.index, error)) {
        return false;
    }
    const Client__FeedAnswer *answer = feed_source_ask_here(source, pin, &copy->may_retry, error);
    if (!answer) {
        return false;
    }
    copy->lsn = answer->serial;
    size_t count = source->schemas.count;
    uint64_t *databases = map_list_keys(&source->schemas);
    bool ok = true;
    for (size_t i = 0; ok && i < count; i++) {
        ok = feed_snapshot_fetch_database(copy, (uint32_t)databases[i], error);
    }
    free(databases);
    return ok;
}

static bool feed_snapshot_print_entries(const struct copy *copy, struct error *error)
{
    struct spool_reader reader = spool_start_reading(&copy->spool);
    bool ok = true;
    while (ok && spool_has_more(&reader) && !ferror(stdout)) {
        struct chunk_head head = {0};
        const uint8_t *data = spool_take(&reader, sizeof head, error);
        if (data) {
            memcpy(&head, data, sizeof head);
            data = spool_take(&reader, head.size, error);
        }
        ok = data != NULL;
        for (size_t at = 0; ok && at < head.size; at += head.row_size) {
            feed_output_print_entry(
                copy->output, head.database, head.set, bytes_load_le32(data + at),
                bytes_make(data + at + NUMBER_BYTES, head.row_size - NUMBER_BYTES));
        }
    }
    spool_end_reading(&reader);
    return ok;
}

bool feed_snapshot_print(struct feed_source *source, const struct feed_output *output,
                         struct feed_position *position, struct error *error)
{
    struct copy copy = {.source = source, .output = output, .spool.memory_bytes = MEMORY_BYTES};
    bool ok = feed_snapshot_fetch(&copy, error);
    for (int attempt = 1; !ok && copy.may_retry && attempt < ATTEMPTS_MAX; attempt++) {
        system_sleep_ms(RETRY_AFTER_MS);
        spool_clear(&copy.spool);
        copy.entries = 0;
        ok = feed_snapshot_fetch(&copy, error);
    }
    progress_clear(&copy.progress);
    rpc_close(&source->connection); /* This unpins the checkpoint. */
    if (ok && copy.lsn < position->commit_lsn) {
        ok = error_set(error, "the server has sent too old a checkpoint");
    }
    if (ok) {
        feed_output_print_mark("SNAPSHOT_BEGIN", NULL);
        ok = feed_snapshot_print_entries(&copy, error);
    }
    if (ok && !ferror(stdout)) {
        position->commit_lsn = copy.lsn;
        feed_output_print_mark("SNAPSHOT_END", position);
    }
    spool_clear(&copy.spool);
    return ok || error_wrap(error, "cannot copy the entries");
}
