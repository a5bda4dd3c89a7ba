#include "storage/image/tables/prefetch.h"

#include "common/base/assert.h"
#include "storage/image/tables/set.h"
#include "storage/image/types/tree_id.h"

enum {
    KEY_START_BYTES = 32 /* enough of a key to find its leaf, in most cases */
};

void prefetch_entries(const struct set *set, const uint8_t *const *entries, size_t count,
                      bool is_deciding)
{
    CHECK(count <= PREFETCH_ENTRIES);
    struct volume *volume = set->view.state->volume;
    uint8_t starts[PREFETCH_ENTRIES][KEY_START_BYTES + 1];
    struct bytes keys[PREFETCH_ENTRIES];
    for (uint32_t path = 0; path < set->schema->path_count; path++) {
        for (size_t i = 0; i < count; i++) {
            struct view_key storage;
            struct bytes key =
                set_encode_field(set, entries[i], set->schema->paths[path].field, &storage);
            keys[i] = bytes_make(starts[i], MIN(key.size, KEY_START_BYTES));
            memcpy(starts[i], key.data, keys[i].size);
        }
        struct set master = set_get_related(set, set->schema->paths[path].master);
        tree_prefetch(volume, set_get_tree(&master, SET_TREE_KEYS), keys, is_deciding ? count : 0);
        tree_prefetch(volume, set_get_tree(set, SET_TREE_LENGTHS + path), keys, count);
        for (size_t i = 0; i < count; i++) {
            starts[i][keys[i].size++] = UINT8_MAX; /* a new entry goes to the end of its chain */
        }
        tree_prefetch(volume, set_get_tree(set, SET_TREE_CHAINS + path), keys, count);
    }
}

/*
 * Finds the data set of a well-formed put outside a transaction. Returns false for other records.
 */
static bool prefetch_find_set(struct image_state *state, const Record__Record *record,
                              struct set *set)
{
    if (!record || record->kind != RECORD__KIND__PUT || record->level != 0) {
        return false;
    }
    struct database *database = map_get_pointer(&state->databases, record->database);
    if (!database || record->set >= database->schema.set_count) {
        return false;
    }
    *set = set_make(state, NULL, database, record->set);
    return record->entry.len == set->schema->entry_size;
}

void prefetch_records(struct image_state *state, struct bytes frames)
{
    struct arena arena = {0};
    const uint8_t *entries[PREFETCH_ENTRIES];
    size_t count = 0;
    struct set set = {0};
    while (count < PREFETCH_ENTRIES) {
        struct bytes body;
        if (message_take_frame(&frames, SIZE_MAX, &body) != FRAME_COMPLETE) {
            break;
        }
        const Record__Record *record =
            message_decode_own(&record__record__descriptor, body, &arena);
        struct set next;
        if (!prefetch_find_set(state, record, &next) || (count > 0 && next.schema != set.schema)) {
            break;
        }
        set = next;
        entries[count++] = record->entry.data;
    }
    if (count > 1) {
        prefetch_entries(&set, entries, count, false);
    }
    arena_free(&arena);
}
