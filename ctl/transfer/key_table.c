#include "ctl/transfer/key_table.h"

#include <errno.h>
#include <unistd.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/disk/checksum.h"
#include "common/schema/schema.h"
#include "ctl/shared/scratch_file.h"

enum {
    NUMBER_BYTES = 8, /* A slot is the number, which is 0 while it is free, and then the key. */
    SLOT_MAX_BYTES = NUMBER_BYTES + SCHEMA_ENTRY_MAX_BYTES,
    SLOTS_MIN = 64
};

static size_t key_table_measure_slot(const struct key_table *table)
{
    return NUMBER_BYTES + table->key_size;
}

/* Returns a slot's bytes, which may lie in `copy`, or NULL on failure. */
static const uint8_t *key_table_read(const struct key_table *table, uint64_t at, uint8_t *copy,
                                     struct error *error)
{
    size_t size = key_table_measure_slot(table);
    if (table->slots) {
        return table->slots + at * size;
    }
    memset(copy, 0, size); /* A read beyond the end of the file leaves it so. */
    if (pread(fileno(table->file), copy, size, (off_t)(at * size)) < 0) {
        scratch_file_explain(error);
        return NULL;
    }
    return copy;
}

/* Finds the slot that has the key, or else the free one in which it belongs. */
static bool key_table_probe(const struct key_table *table, const uint8_t *key, uint64_t *at,
                            uint64_t *number, struct error *error)
{
    uint8_t copy[SLOT_MAX_BYTES];
    uint64_t mask = table->slot_count - 1;
    for (*at = checksum_compute(bytes_make(key, table->key_size), 0) & mask;;
         *at = (*at + 1) & mask) {
        const uint8_t *slot = key_table_read(table, *at, copy, error);
        if (!slot) {
            return false;
        }
        *number = bytes_load_le64(slot);
        if (*number == 0 || memcmp(slot + NUMBER_BYTES, key, table->key_size) == 0) {
            return true;
        }
    }
}

bool key_table_find(const struct key_table *table, const uint8_t *key, uint64_t *number,
                    struct error *error)
{
    uint64_t at;
    *number = 0;
    return table->slot_count == 0 || key_table_probe(table, key, &at, number, error);
}

/* Adds a key to a table that has room for it. */
static bool key_table_insert(struct key_table *table, const uint8_t *key, uint64_t number,
                             struct error *error)
{
    uint64_t at;
    uint64_t old_number;
    if (!key_table_probe(table, key, &at, &old_number, error)) {
        return false;
    }
    size_t size = key_table_measure_slot(table);
    uint8_t copy[SLOT_MAX_BYTES];
    uint8_t *slot = table->slots ? table->slots + at * size : copy;
    bytes_store_le64(slot, number);
    memcpy(slot + NUMBER_BYTES, key, table->key_size);
    table->key_count++;
    errno = ENOSPC; /* the cause of a short write */
    return table->slots ||
           pwrite(fileno(table->file), slot, size, (off_t)(at * size)) == (ssize_t)size ||
           scratch_file_explain(error);
}

/* Moves the keys into a table with four times as many slots. */
static bool key_table_grow(struct key_table *table, struct error *error)
{
    struct key_table larger = {.key_size = table->key_size,
                               .memory_bytes = table->memory_bytes,
                               .slot_count = MAX(4 * table->slot_count, SLOTS_MIN)};
    size_t size = key_table_measure_slot(table);
    if (*table->memory_bytes + larger.slot_count * size <= KEY_TABLE_MEMORY_MAX_BYTES) {
        larger.slots = memory_allocate(larger.slot_count, size);
        *table->memory_bytes += larger.slot_count * size;
    } else {
        larger.file = scratch_file_create(error);
        if (!larger.file) {
            return false;
        }
    }
    uint8_t copy[SLOT_MAX_BYTES];
    for (uint64_t at = 0; at < table->slot_count; at++) {
        const uint8_t *slot = key_table_read(table, at, copy, error);
        if (!slot ||
            (bytes_load_le64(slot) != 0 &&
             !key_table_insert(&larger, slot + NUMBER_BYTES, bytes_load_le64(slot), error))) {
            key_table_free(&larger);
            return false;
        }
    }
    struct key_table old = *table;
    *table = larger;
    key_table_free(&old);
    return true;
}

bool key_table_add(struct key_table *table, const uint8_t *key, uint64_t number,
                   struct error *error)
{
    CHECK(number != 0 && table->key_size <= SCHEMA_ENTRY_MAX_BYTES);
    if (4 * table->key_count >= 3 * table->slot_count && !key_table_grow(table, error)) {
        return false;
    }
    return key_table_insert(table, key, number, error);
}

void key_table_free(struct key_table *table)
{
    if (table->slots) {
        *table->memory_bytes -= table->slot_count * key_table_measure_slot(table);
        free(table->slots);
    }
    if (table->file) {
        fclose(table->file);
    }
    *table = (struct key_table){0};
}
