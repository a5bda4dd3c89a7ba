#include "storage/image/inspect/export.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/protocol/status.h"
#include "record.pb-c.h"
#include "storage/image/state/blob.h"
#include "storage/image/tables/set.h"
#include "storage/image/tables/view.h"
#include "storage/image/types/groups.h"
#include "storage/image/types/tree_id.h"
#include "storage/volume/snapshot.h"

struct export
{
    struct snapshot *snapshot; /* owned */
    struct image_state past;   /* empty but for its volume, which reads the snapshot */
    uint64_t tree;             /* of the entries being read */
    uint32_t record;           /* the last entry read; in chain order, the last master entry done */
    struct view_key place;     /* the next key in an unfinished chain, or else empty */
    bool has_record_numbers;
};

struct export *export_open(struct volume *volume)
{
    struct export *export = memory_allocate(1, sizeof *export);
    export->snapshot = snapshot_open(volume);
    export->past.volume = snapshot_get_reader(export->snapshot);
    return export;
}

void export_add_record_numbers(struct export *export)
{
    export->has_record_numbers = true;
}

uint64_t export_get_lsn(struct export *export)
{
    struct buffer encoded = {0};
    struct arena arena = {0};
    uint64_t id = 0;
    const Record__Counters *counters = NULL;
    if (blob_read_next(export->past.volume, TREE_COUNTERS, &id, &encoded)) {
        counters = message_decode_own(&record__counters__descriptor, buffer_view(&encoded), &arena);
        state_require(&export->past, counters != NULL,
                      "the counters of a checkpoint are malformed");
    }
    uint64_t lsn = counters ? counters->serial : 0;
    buffer_free(&encoded);
    arena_free(&arena);
    snapshot_pass_failure(export->snapshot);
    return lsn;
}

bool export_has_database(struct export *export, uint32_t id)
{
    struct buffer encoded = {0};
    struct arena arena = {0};
    blob_read(export->past.volume, TREE_DATABASES, id, &encoded);
    const Record__Database *database =
        message_decode_own(&record__database__descriptor, buffer_view(&encoded), &arena);
    bool is_finished = encoded.size > 0 && database && database->restorer == 0;
    buffer_free(&encoded);
    arena_free(&arena);
    snapshot_pass_failure(export->snapshot);
    return is_finished;
}

void export_close(struct export *export)
{
    if (export) {
        snapshot_close(export->snapshot);
        free(export);
    }
}

int32_t export_check_request(const struct image_state *state, uint32_t user,
                             const Client__Extract *request)
{
    if (request->database == 0) {
        return S_NO_DB;
    }
    const struct database *database = map_get_pointer(&state->databases, request->database);
    if (!database || database->restorer != 0) {
        return S_NO_DB;
    }
    if (request->set >= database->schema.set_count) {
        return S_BAD_SET;
    }
    uint32_t privileges = groups_sum_privileges(&database->groups, user, request->set);
    return privileges & PRIVILEGE_READ ? S_OK : S_BAD_SET;
}

/*
 * Appends the chain with this key on the primary path, until `entries` has reached the size `end`.
 * Returns false if there is more of the chain.
 */
static bool export_read_chain(struct export *export, const struct set *detail, struct bytes key,
                              size_t end, struct buffer *entries)
{
    struct bytes start = key;
    if (export->place.size > 0) {
        start = view_get_key_bytes(&export->place);
    }
    struct tree_cursor cursor;
    tree_seek(&cursor, export->past.volume,
              set_get_tree(detail, SET_TREE_CHAINS + detail->schema->primary_path), start,
              TREE_AT_OR_AFTER);
    struct entry entry;
    while (cursor.valid && bytes_start_with(cursor.key, key) && entries->size < end) {
        if (!set_require_entry(detail, set_decode_number(detail, cursor.value), &entry)) {
            break;
        }
        buffer_append(entries, bytes_make(entry.stored.data, detail->schema->entry_size));
        tree_step(&cursor, TREE_FORWARD);
    }
    bool more = cursor.valid && bytes_start_with(cursor.key, key);
    export->place.size = more ? cursor.key.size : 0;
    bytes_copy(export->place.data, bytes_make(cursor.key.data, export->place.size));
    tree_close_cursor(&cursor);
    return !more;
}

void export_read_entries(struct export *export, const struct image_state *state,
                         const Client__Extract *request, size_t size, struct buffer *entries)
{
    struct database *database = map_get_pointer(&state->databases, request->database);
    CHECK(database && request->set < database->schema.set_count);
    struct set set = set_make(&export->past, NULL, database, request->set);
    if (export->tree != set_get_tree(&set, SET_TREE_ENTRIES)) {
        export->tree = set_get_tree(&set, SET_TREE_ENTRIES);
        export->record = 0;
        export->place.size = 0;
    }
    bool chained = request->chained && set.schema->path_count > 0;
    /* In chain order the loop goes through the master, and reads the chain of each entry. */
    struct set leading = set;
    if (chained) {
        leading = set_get_related(&set, set.schema->paths[set.schema->primary_path].master);
    }
    size_t end = entries->size + size;
    struct entry entry;
    while (entries->size < end && set_read_next_entry(&leading, export->record, &entry)) {
        if (chained) {
            struct view_key storage;
            struct bytes key =
                set_encode_field(&leading, entry.stored.data, leading.schema->key_field, &storage);
            if (!export_read_chain(export, &set, key, end, entries)) {
                break;
            }
        } else {
            if (export->has_record_numbers) {
                bytes_store_le32(buffer_extend(entries, sizeof entry.number), entry.number);
            }
            buffer_append(entries, bytes_make(entry.stored.data, set.schema->entry_size));
        }
        export->record = entry.number;
    }
    snapshot_pass_failure(export->snapshot);
}
