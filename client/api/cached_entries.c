#include "client/api/cached_entries.h"

#include "client/api/modes.h"
#include "common/base/assert.h"

enum {
    FIRST_CAPACITY = 64,
    OUT_OF_USE_AFTER_US = 1000000,
    FILL_AFTER_MISSES_MIN = 32,
    /* A fill begins once the misses have taken about as long as it will. */
    FILL_NS_PER_ENTRY = 500,
    REFILL_NS_PER_ENTRY = 2000, /* A refill gains only what has changed, and absent keys. */
    /* A program that spends so many times as long on other work would gain too little. */
    OTHER_WORK_PER_MISS = 10,
    FILL_LEASE_MIN_US = 2000 /* A master that gets shorter leases changes too fast. */
};

/* What follows a cached entry of a detail that has paths. The cursor comes after it. */
struct chain_place {
    uint32_t previous;
    uint32_t next;
    uint32_t count;
    uint32_t cursor_size;
};

bool cached_entries_suit(const struct schema_set *schema, const Client__Call *get)
{
    if (get->mode != GET_DIRECTED && (get->mode != GET_CALCULATED || schema->kind == SET_DETAIL)) {
        return false;
    }
    /* The new cursor must follow from the entry alone, which it does not within an index. */
    if (get->cursor.len < CURSOR_FIXED_BYTES) {
        return schema->path_count == 0;
    }
    uint32_t order = cursor_get_order(get->cursor.data);
    if (schema->path_count == 0) {
        return order == 0;
    }
    return order >= CURSOR_ORDER_CHAINS && order - CURSOR_ORDER_CHAINS < schema->path_count;
}

enum cached_result cached_entries_find(const struct set_cache *cache, const Client__Call *get,
                                       struct cached_row *found)
{
    const struct entry_table *table = &cache->table;
    const struct cached_entry *entry;
    if (get->mode == GET_CALCULATED) {
        entry = entry_table_find_key(table, get->argument.data);
        if (!entry && cache->fill.has_run && !cache->fill.has_gaps) {
            return CACHED_ABSENT;
        }
    } else {
        entry = entry_table_find_record(table, get->record);
    }
    if (!entry) {
        return CACHED_UNKNOWN;
    }
    struct chain_place place = {0};
    const uint8_t *extra = entry->data + table->schema->entry_size;
    struct bytes cursor;
    if (table->schema->path_count == 0) {
        cursor = cursor_make_plain((struct cursor_entry){entry->record, entry->creation_lsn},
                                   found->cursor);
    } else if (cursor_get_order(get->cursor.data) == cache->order) {
        memcpy(&place, extra, sizeof place);
        cursor = bytes_make(extra + sizeof place, place.cursor_size);
    } else {
        return CACHED_UNKNOWN;
    }
    found->row.record = entry->record;
    found->row.previous = place.previous;
    found->row.next = place.next;
    found->row.count = place.count;
    found->row.entry = message_make_bytes(bytes_make(entry->data, table->schema->entry_size));
    found->row.cursor = message_make_bytes(cursor);
    return CACHED_FOUND;
}

void cached_entries_clear(struct set_cache *cache)
{
    if (cache->table.bytes > 0) {
        library_release_cache_memory(cache->table.bytes);
        entry_table_clear(&cache->table);
    }
    cache->fill = (struct bulk_fill){0};
}

void cached_entries_forget(struct set_cache *cache, uint32_t record)
{
    entry_table_drop(&cache->table, record);
    cache->fill.has_gaps = true;
}

/* Returns the cache in the caller's scope that has been unread for longest, but not `spared`. */
static struct set_cache *cached_entries_find_victim(const struct library *library,
                                                    const struct set_cache *spared)
{
    struct set_cache *victim = NULL;
    for (int id = 0; id < library->base_limit; id++) {
        const struct base *base = library->bases[id];
        for (uint32_t set = 0; base && set < base->schema.set_count; set++) {
            struct set_cache *cache = &base->sets[set].cache;
            if (cache != spared && cache->table.bytes > 0 &&
                (!victim || cache->lease.read_us < victim->lease.read_us)) {
                victim = cache;
            }
        }
    }
    return victim;
}

/*
 * Gives the table room for so many entries. It takes memory from tables that are out of use, but
 * not from those in use, since two tables would otherwise keep emptying each other.
 */
static bool cached_entries_resize(const struct api *api, struct set_cache *cache, uint32_t capacity)
{
    size_t old_bytes = cache->table.bytes;
    size_t bytes = entry_table_measure(&cache->table, capacity);
    if (capacity > INT32_MAX || old_bytes + bytes > api->base->cache_limit_bytes) {
        return false;
    }
    while (!library_take_cache_memory(bytes, api->base->cache_limit_bytes)) {
        struct set_cache *victim = cached_entries_find_victim(api->library, cache);
        if (!victim || victim->lease.read_us + OUT_OF_USE_AFTER_US > cache->lease.read_us) {
            return false;
        }
        cached_entries_clear(victim);
    }
    bool is_resized = entry_table_resize(&cache->table, capacity);
    library_release_cache_memory(is_resized ? old_bytes : bytes);
    return is_resized;
}

/* Makes sure that a slot is free. A table that cannot grow starts again. */
static bool cached_entries_make_room(const struct api *api, struct set_cache *cache)
{
    const struct entry_table *table = &cache->table;
    if (table->used < table->capacity ||
        cached_entries_resize(api, cache, MAX(FIRST_CAPACITY, 2 * table->live))) {
        return true;
    }
    if (table->capacity > 0) {
        entry_table_drop_all(&cache->table);
    }
    cache->fill = (struct bulk_fill){0};
    return false;
}

/* Prepares the table of a detail for a row. Returns false if its cursor does not fit. */
static bool cached_entries_adopt_order(struct set_cache *cache, const Client__Row *row)
{
    uint32_t order = cursor_get_order(row->cursor.data);
    if (order != cache->order) {
        cached_entries_clear(cache);
        cache->order = order;
    }
    /* The cursors of one path differ by a few bytes at most. */
    size_t needed = sizeof(struct chain_place) + row->cursor.len;
    if (cache->table.bytes == 0) {
        cache->table.extra_bytes = (uint32_t)needed + 8;
    }
    return needed <= cache->table.extra_bytes;
}

bool cached_entries_store(const struct api *api, struct set_cache *cache, const Client__Row *row)
{
    const struct schema_set *schema = cache->table.schema;
    bool has_chains = schema->path_count > 0;
    if (row->entry.len != schema->entry_size || row->cursor.len < CURSOR_FIXED_BYTES ||
        (has_chains && !cached_entries_adopt_order(cache, row)) ||
        !cached_entries_make_room(api, cache)) {
        return false;
    }
    struct cached_entry *entry = entry_table_put(&cache->table, row->record, row->entry.data);
    entry->creation_lsn = cursor_get_entry(row->cursor.data).creation_lsn;
    if (has_chains) {
        const struct chain_place place = {row->previous, row->next, row->count,
                                          (uint32_t)row->cursor.len};
        uint8_t *extra = entry->data + schema->entry_size;
        memcpy(extra, &place, sizeof place);
        bytes_copy(extra + sizeof place, message_get_bytes(row->cursor));
    }
    return true;
}

void cached_entries_merge(const struct schema_set *schema, const Client__Call *update,
                          uint8_t *entry)
{
    if (!update->partial) {
        memcpy(entry, update->argument.data, schema->entry_size);
    }
    for (size_t i = 0; i < update->n_fields; i++) {
        const struct schema_field *field = &schema->fields[update->fields[i]];
        memcpy(entry + field->offset, update->argument.data + field->offset, field->size);
    }
}

void cached_entries_patch(struct set_cache *cache, uint32_t record, const Client__Call *update)
{
    /*
     * If another session has changed this entry meanwhile, the result may be wrong. But the lease
     * has then run out, and the next one will report the change.
     */
    struct cached_entry *entry = entry_table_find_record(&cache->table, record);
    if (entry) {
        cached_entries_merge(cache->table.schema, update, entry->data);
    }
}

void cached_entries_on_miss(struct set_cache *cache, uint64_t asked_us, uint64_t answered_us)
{
    struct bulk_fill *fill = &cache->fill;
    uint64_t forgiven_us = (asked_us - fill->last_miss_us) / OTHER_WORK_PER_MISS;
    fill->missed_us -= MIN(fill->missed_us, forgiven_us);
    /* A call that took longer than any lease has waited for something other than the network. */
    fill->missed_us += MIN(answered_us - asked_us, SET_LEASE_MAX_US);
    fill->last_miss_us = answered_us;
    fill->misses++;
}

bool cached_entries_may_want_fill(const struct set_cache *cache)
{
    const struct bulk_fill *fill = &cache->fill;
    if (fill->is_running || cache->table.schema->kind == SET_DETAIL ||
        cache->lease.duration_us < FILL_LEASE_MIN_US || (fill->has_run && !fill->has_gaps)) {
        return false;
    }
    return fill->misses >= FILL_AFTER_MISSES_MIN && fill->missed_us >= fill->due_us;
}

void cached_entries_plan_fill(const struct api *api, struct set_cache *cache, uint32_t entries)
{
    struct bulk_fill *fill = &cache->fill;
    fill->due_us =
        (uint64_t)entries * (fill->has_run ? REFILL_NS_PER_ENTRY : FILL_NS_PER_ENTRY) / 1000;
    if (fill->missed_us < fill->due_us) {
        return;
    }
    fill->misses = 0;
    fill->missed_us = 0;
    /* Entries that are cached already keep their slots. A few more are for later changes. */
    uint32_t dead = cache->table.used - cache->table.live;
    uint32_t capacity = MAX(entries, cache->table.live) + entries / 64 + FIRST_CAPACITY;
    if (cache->table.capacity - dead > entries || cached_entries_resize(api, cache, capacity)) {
        *fill = (struct bulk_fill){.is_running = true};
    }
}

void cached_entries_continue_fill(const struct api *api, struct set_cache *cache,
                                  const Client__Reply *reply)
{
    struct bulk_fill *fill = &cache->fill;
    /* The lease that came with the reply may have cleared the table, which ends the fill. */
    if (!fill->is_running) {
        return;
    }
    bool ok = reply && (reply->status == S_EOF || (reply->status == S_OK && reply->n_rows == 1));
    if (ok && reply->status == S_OK) {
        struct bytes rest = message_get_bytes(reply->ahead);
        Client__Row row = *reply->rows[0];
        do {
            ok = cached_entries_store(api, cache, &row);
        } while (ok && rows_take(&rest, &row));
        if (ok) {
            fill->after = cursor_get_entry(row.cursor.data);
        }
    }
    bool is_at_end = ok && (reply->status == S_EOF || reply->ahead_status == S_EOF);
    fill->is_running = ok && !is_at_end;
    fill->has_run = is_at_end;
}
