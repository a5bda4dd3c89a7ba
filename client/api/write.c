/* idb_put, idb_update and idb_delete. */
#include "client/api/cache.h"
#include "client/api/modes.h"
#include "client/api/set_call.h"
#include "client/api/write_behind.h"
#include "common/base/system.h"

/* What is known beforehand of the effect of a write on keys, chains and indexes. */
enum write_effect {
    WRITE_MAY_MOVE,
    WRITE_MOVES_NOTHING,
    WRITE_MATCHES_CURRENT /* It moves nothing, unless another session has just changed the entry. */
};

/* Sends a write, and brings the caches up to date. */
static int32_t write_send(struct set_call *set, Client__Operation operation,
                          enum write_effect effect)
{
    set->call.operation = operation;
    const Client__Reply *reply;
    int32_t status = set_call_send(set, &set->call, &reply);
    status = set_call_take_reply(set, reply, status);
    if (status == S_OK) {
        /* While the lease lasts, no reply can depend on a change that it has not reported. */
        bool moves_nothing =
            effect == WRITE_MOVES_NOTHING ||
            (effect == WRITE_MATCHES_CURRENT &&
             cache_has_lease(set->api.base, set->call.set, system_read_clock_us()));
        const struct cache_write write = {
            .set = set->call.set,
            .record = set->row->record,
            .update = operation == CLIENT__OPERATION__UPDATE ? &set->call : NULL,
            .moves_nothing = moves_nothing};
        cache_on_write(set->api.library, set->api.base, &write);
    }
    return status;
}

static bool write_changes_field(const struct set_call *set, uint32_t field, const uint8_t *new)
{
    if (field == SCHEMA_NONE) {
        return false;
    }
    const struct schema_field *schema = &set->schema->fields[field];
    const uint8_t *old = set->state->cache.current.row.entry.data;
    return memcmp(old + schema->offset, new + schema->offset, schema->size) != 0;
}

/*
 * Returns true if `new` differs from the current row in a key, a search or sort item or an index.
 */
static bool write_moves_entry(const struct set_call *set, const uint8_t *new)
{
    const struct schema_set *schema = set->schema;
    bool moves = schema->kind != SET_DETAIL && write_changes_field(set, schema->key_field, new);
    for (uint32_t i = 0; i < schema->path_count; i++) {
        moves = moves || write_changes_field(set, schema->paths[i].field, new) ||
                write_changes_field(set, schema->paths[i].sort_field, new);
    }
    for (uint32_t i = 0; i < schema->index_count; i++) {
        const struct schema_index *index = &schema->indexes[i];
        uint32_t segments = set->api.base->schema.index_items[index->index_item].segment_count;
        for (uint32_t k = 0; k < segments; k++) {
            moves = moves || write_changes_field(set, index->fields[k], new);
        }
    }
    return moves;
}

/*
 * Returns true if the library has the current entry, and nobody else can have changed it. The entry
 * can then be replaced without a doubt about the status.
 */
static bool write_owns_current_entry(struct set_call *set)
{
    const struct set_cache *cache = &set->state->cache;
    uint32_t number = set->call.set;
    uint64_t version = cache_get_version(set->api.base, number);
    if (version == 0 || cache->current.version != version || !cache->lease.is_sole_writer ||
        !set_call_is_intact(set)) {
        return false;
    }
    if (cache_has_lease(set->api.base, number, system_read_clock_us())) {
        return true;
    }
    return set_call_renew_lease(set, NULL) == version && cache->lease.is_sole_writer;
}

/* Returns true if the cluster knows the program's level, and is the one that it writes to. */
static bool write_may_queue(const struct set_call *set)
{
    const struct library_cluster *cluster = set->api.base->cluster;
    return set->api.library->level > 0 && cluster->level == set->api.library->level &&
           cluster->writes > 0;
}

/* Queues an update that moves nothing, and gives the result that the server would. */
static int32_t write_queue_update(struct set_call *set, const uint8_t *new)
{
    if (!write_behind_has_room(&set->api)) {
        int32_t status = write_behind_flush(&set->api);
        if (status != S_OK) {
            return status;
        }
        if (!set_call_is_intact(set)) {
            return write_send(set, CLIENT__OPERATION__UPDATE, WRITE_MAY_MOVE);
        }
    }
    struct current_row *current = &set->state->cache.current;
    const struct packed_update update = {.set = set->call.set,
                                         .target = cursor_get_entry(set->state->cursor.data),
                                         .entry = bytes_make(new, set->schema->entry_size)};
    write_behind_add(&set->api, &update);
    bytes_copy(current->row.entry.data, update.entry);
    set->api.library->epoch++;
    const struct cache_write write = {.set = update.set,
                                      .record = update.target.record,
                                      .update = &set->call,
                                      .moves_nothing = true};
    cache_on_write(set->api.library, set->api.base, &write);
    set->row = &current->row;
    return S_OK;
}

static int32_t write_update(struct set_call *set)
{
    int32_t mode = set->call.mode;
    enum write_effect effect = WRITE_MAY_MOVE;
    if (mode == UPDATE_KEEPS_KEYS && set->schema->index_count == 0) {
        effect = WRITE_MOVES_NOTHING;
    }
    const struct set_cache *cache = &set->state->cache;
    if ((mode != UPDATE_KEEPS_KEYS && mode != UPDATE_KEYS_TOO) || cache->current.version == 0 ||
        cache->current.version != cache->version) {
        return write_send(set, CLIENT__OPERATION__UPDATE, effect);
    }
    uint8_t new[SCHEMA_ENTRY_MAX_BYTES];
    bytes_copy(new, message_get_bytes(cache->current.row.entry));
    cached_entries_merge(set->schema, &set->call, new);
    if (write_moves_entry(set, new)) {
        return write_send(set, CLIENT__OPERATION__UPDATE, effect);
    }
    if (write_may_queue(set) && write_owns_current_entry(set)) {
        return write_queue_update(set, new);
    }
    if (effect == WRITE_MAY_MOVE) {
        effect = WRITE_MATCHES_CURRENT;
    }
    return write_send(set, CLIENT__OPERATION__UPDATE, effect);
}

/* Makes a put or an update, with the whole entry in `buffer`. */
static int32_t write_store(struct set_call *set, Client__Operation operation, const void *list,
                           const void *buffer)
{
    if (!set_call_is_whole_list(list)) {
        return S_BAD_ITEM;
    }
    if (!buffer) {
        return S_BAD_ARGUMENT;
    }
    set->call.argument = message_make_bytes(bytes_make(buffer, set->schema->entry_size));
    if (operation == CLIENT__OPERATION__UPDATE) {
        return write_update(set);
    }
    return write_send(set, operation, WRITE_MAY_MOVE);
}

int idb_put(int base, const void *set, int mode, int *status, const void *list, const void *buffer)
{
    struct set_call call;
    int32_t result = set_call_enter(&call, DB_PUT, base, set, mode, status);
    if (result == S_OK) {
        result = write_store(&call, CLIENT__OPERATION__PUT, list, buffer);
    }
    return set_call_leave(&call, result);
}

int idb_update(int base, const void *set, int mode, int *status, const void *list,
               const void *buffer)
{
    struct set_call call;
    int32_t result = set_call_enter(&call, DB_UPDATE, base, set, mode, status);
    if (result == S_OK) {
        result = write_store(&call, CLIENT__OPERATION__UPDATE, list, buffer);
    }
    return set_call_leave(&call, result);
}

static int32_t write_update_items(struct set_call *set, const int *items, const void *buffer)
{
    uint32_t fields[SCHEMA_ITEMS_MAX];
    if (!items || (uint32_t)items[0] > set->schema->field_count) {
        return S_BAD_ITEM;
    }
    for (int i = 0; i < items[0]; i++) {
        fields[i] = schema_find_field(set->schema, (uint32_t)items[i + 1] - 1);
        if (fields[i] == SCHEMA_NONE) {
            return S_BAD_ITEM;
        }
    }
    set->call.partial = true;
    set->call.fields = fields;
    set->call.n_fields = (size_t)items[0];
    int32_t status = write_store(set, CLIENT__OPERATION__UPDATE, "@", buffer);
    set->call.fields = NULL;
    return status;
}

int idb_update_items(int base, const void *set, int mode, int *status, const int *items,
                     const void *buffer)
{
    struct set_call call;
    int32_t result = set_call_enter(&call, DB_UPDATE, base, set, mode, status);
    if (result == S_OK) {
        result = write_update_items(&call, items, buffer);
    }
    return set_call_leave(&call, result);
}

int idb_delete(int base, const void *set, int mode, int *status)
{
    struct set_call call;
    int32_t result = set_call_enter(&call, DB_DELETE, base, set, mode, status);
    if (result == S_OK) {
        result = write_send(&call, CLIENT__OPERATION__DELETE, WRITE_MAY_MOVE);
    }
    return set_call_leave(&call, result);
}
