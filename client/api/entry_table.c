#include "client/api/entry_table.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "common/base/assert.h"

enum {
    MAPPED_FROM_BYTES = 64 * 1024,
    BUCKETS_PER_SLOT = 2 /* at least, so that a search soon meets an empty bucket */
};

/* Multiplying by 2^64 over the golden ratio carries every bit upwards, and the shift back down. */
static uint64_t entry_table_mix(uint64_t number)
{
    number *= UINT64_C(0x9e3779b97f4a7c15);
    return number ^ number >> 32;
}

/* Programs link libeloq.a with no further library, so the server's hash cannot be used here. */
static uint64_t entry_table_hash_key(struct bytes key)
{
    uint64_t hash = 0;
    size_t at = 0;
    for (; at + sizeof(uint32_t) <= key.size; at += sizeof(uint32_t)) {
        hash = entry_table_mix(hash ^ bytes_load_le32(key.data + at));
    }
    for (; at < key.size; at++) {
        hash = entry_table_mix(hash ^ key.data[at]);
    }
    return entry_table_mix(hash);
}

static struct cached_entry *entry_table_get_slot(const struct entry_table *table, uint32_t slot)
{
    return (struct cached_entry *)(table->slots + (size_t)(slot - 1) * table->slot_bytes);
}

static uint32_t entry_table_measure_slot(const struct entry_table *table)
{
    size_t alignment = _Alignof(struct cached_entry);
    size_t size = sizeof(struct cached_entry) + table->schema->entry_size + table->extra_bytes;
    return (uint32_t)((size + alignment - 1) / alignment * alignment);
}

static size_t entry_table_count_buckets(uint32_t capacity)
{
    size_t count = 1;
    while (count < (size_t)capacity * BUCKETS_PER_SLOT) {
        count *= 2;
    }
    return count;
}

size_t entry_table_measure(const struct entry_table *table, uint32_t capacity)
{
    size_t indexes = table->schema->kind == SET_DETAIL ? 1 : 2;
    return (size_t)capacity * entry_table_measure_slot(table) +
           indexes * entry_table_count_buckets(capacity) * sizeof(uint32_t);
}

/*
 * Returns a value of the key item in a form that is the same for equal keys. A decimal or a float
 * can be written in several ways.
 */
static struct bytes entry_table_normalize_key(const struct entry_table *table, const uint8_t *value,
                                              uint8_t storage[SCHEMA_KEY_MAX_BYTES + 1])
{
    const struct schema_field *field = &table->schema->fields[table->schema->key_field];
    struct bytes key = bytes_make(value, field->size);
    if (field->type == ITEM_FLOAT || field->type == ITEM_PACKED || field->type == ITEM_ZONED) {
        CHECK(item_measure_key(field->type, key.size) <= SCHEMA_KEY_MAX_BYTES + 1);
        return bytes_make(storage, item_encode_key(field->type, key, NULL, storage));
    }
    return key;
}

static const uint8_t *entry_table_locate_key(const struct entry_table *table, const uint8_t *data)
{
    return data + table->schema->fields[table->schema->key_field].offset;
}

/*
 * Returns the bucket of the live entry with this key, or else the empty one that ends the search.
 */
static uint32_t *entry_table_search_key(const struct entry_table *table, const uint8_t *value)
{
    uint8_t storage[2][SCHEMA_KEY_MAX_BYTES + 1];
    struct bytes key = entry_table_normalize_key(table, value, storage[0]);
    for (uint64_t place = entry_table_hash_key(key);; place++) {
        uint32_t *bucket = &table->by_key[place & table->bucket_mask];
        if (*bucket == 0) {
            return bucket;
        }
        const struct cached_entry *entry = entry_table_get_slot(table, *bucket);
        const uint8_t *other = entry_table_locate_key(table, entry->data);
        if (entry->is_live &&
            bytes_equal(key, entry_table_normalize_key(table, other, storage[1]))) {
            return bucket;
        }
    }
}

/* Returns the bucket of the latest slot with this record number, or else an empty one. */
static uint32_t *entry_table_search_record(const struct entry_table *table, uint32_t record)
{
    for (uint64_t place = entry_table_mix(record);; place++) {
        uint32_t *bucket = &table->by_record[place & table->bucket_mask];
        if (*bucket == 0 || entry_table_get_slot(table, *bucket)->record == record) {
            return bucket;
        }
    }
}

struct cached_entry *entry_table_find_record(const struct entry_table *table, uint32_t record)
{
    if (table->live == 0) {
        return NULL;
    }
    uint32_t slot = *entry_table_search_record(table, record);
    if (slot == 0 || !entry_table_get_slot(table, slot)->is_live) {
        return NULL;
    }
    return entry_table_get_slot(table, slot);
}

struct cached_entry *entry_table_find_key(const struct entry_table *table, const uint8_t *value)
{
    if (table->live == 0) {
        return NULL;
    }
    CHECK(table->by_key != NULL);
    uint32_t slot = *entry_table_search_key(table, value);
    if (slot == 0) {
        return NULL;
    }
    return entry_table_get_slot(table, slot);
}

void entry_table_drop(struct entry_table *table, uint32_t record)
{
    struct cached_entry *entry = entry_table_find_record(table, record);
    if (entry) {
        entry->is_live = false;
        table->live--;
    }
}

struct cached_entry *entry_table_put(struct entry_table *table, uint32_t record,
                                     const uint8_t *data)
{
    CHECK(table->used < table->capacity);
    uint32_t *record_bucket = entry_table_search_record(table, record);
    uint32_t *key_bucket = NULL;
    if (table->by_key) {
        key_bucket = entry_table_search_key(table, entry_table_locate_key(table, data));
    }
    /* The old slot serves again unless the key has changed. */
    uint32_t slot = *record_bucket;
    if (slot == 0 || (key_bucket && *key_bucket != slot)) {
        entry_table_drop(table, record); /* invariant 1 */
        if (key_bucket && *key_bucket != 0) {
            entry_table_drop(table, entry_table_get_slot(table, *key_bucket)->record);
        }
        slot = ++table->used;
        entry_table_get_slot(table, slot)->is_live = false;
    }
    *record_bucket = slot;
    if (key_bucket) {
        *key_bucket = slot;
    }
    struct cached_entry *entry = entry_table_get_slot(table, slot);
    table->live += !entry->is_live;
    entry->is_live = true;
    entry->record = record;
    memcpy(entry->data, data, table->schema->entry_size);
    return entry;
}

/*
 * Returns a zeroed block, or NULL. A large one does not come from the program's heap, which would
 * keep the memory after it is freed, and so grow beyond the limit.
 */
static uint8_t *entry_table_allocate(size_t bytes)
{
    if (bytes < MAPPED_FROM_BYTES) {
        return calloc(1, bytes);
    }
    void *block = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (block == MAP_FAILED) {
        return NULL;
    }
    madvise(block, bytes, MADV_HUGEPAGE);
    return block;
}

static void entry_table_free_block(const struct entry_table *table)
{
    if (table->bytes < MAPPED_FROM_BYTES) {
        free(table->slots);
    } else {
        munmap(table->slots, table->bytes);
    }
}

bool entry_table_resize(struct entry_table *table, uint32_t capacity)
{
    CHECK(capacity >= table->live && capacity > 0 && capacity <= INT32_MAX);
    size_t buckets = entry_table_count_buckets(capacity);
    struct entry_table resized = {.schema = table->schema,
                                  .extra_bytes = table->extra_bytes,
                                  .slot_bytes = entry_table_measure_slot(table),
                                  .capacity = capacity,
                                  .bucket_mask = (uint32_t)(buckets - 1),
                                  .bytes = entry_table_measure(table, capacity)};
    resized.slots = entry_table_allocate(resized.bytes);
    if (!resized.slots) {
        return false;
    }
    resized.by_record = (uint32_t *)(resized.slots + (size_t)capacity * resized.slot_bytes);
    if (table->schema->kind != SET_DETAIL) {
        resized.by_key = resized.by_record + buckets;
    }
    for (uint32_t slot = 1; slot <= table->used; slot++) {
        const struct cached_entry *entry = entry_table_get_slot(table, slot);
        if (entry->is_live) {
            memcpy(entry_table_put(&resized, entry->record, entry->data), entry, table->slot_bytes);
        }
    }
    entry_table_free_block(table);
    *table = resized;
    return true;
}

void entry_table_drop_all(struct entry_table *table)
{
    CHECK(table->capacity > 0);
    memset(table->by_record, 0, table->bytes - (size_t)table->capacity * table->slot_bytes);
    table->used = 0;
    table->live = 0;
}

void entry_table_clear(struct entry_table *table)
{
    entry_table_free_block(table);
    *table = (struct entry_table){.schema = table->schema, .extra_bytes = table->extra_bytes};
}
