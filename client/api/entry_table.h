/*
 * The cached entries of one data set, found by record number and, in a master, by key. This is only
 * the container; cache.h decides what may be in it.
 *
 * 1. At most one live entry has a given record number.
 * 2. Finding an entry changes nothing and allocates nothing, so a signal handler may interrupt it.
 * 3. All the table's memory is one block of `bytes`, which only entry_table_resize allocates.
 *
 * A zeroed table is empty, and has no room.
 */
#ifndef CLIENT_API_ENTRY_TABLE_H
#define CLIENT_API_ENTRY_TABLE_H

#include "common/schema/schema.h"

struct cached_entry {
    uint64_t creation_lsn;
    uint32_t record;
    uint32_t is_live; /* A dropped entry keeps its slot until the table is resized. */
    uint8_t data[];   /* the entry, and then the table's `extra_bytes` */
};

struct entry_table {
    const struct schema_set *schema; /* borrowed; set it before the first resize */
    uint32_t extra_bytes;            /* for the owner's use; change it only without memory */
    uint32_t slot_bytes;             /* from one entry to the next */
    uint32_t used;                   /* slots, live or not */
    uint32_t live;                   /* entries */
    uint32_t capacity;               /* in slots */
    uint32_t bucket_mask;            /* one less than the length of each index */
    size_t bytes;                    /* of the block */
    uint8_t *slots;                  /* the start of the block; owned */
    uint32_t *by_record;             /* a hash index of slots, which count from 1 */
    uint32_t *by_key;                /* another; NULL for a detail */
};

/* Returns the bytes that the table would take with room for so many entries. */
size_t entry_table_measure(const struct entry_table *table, uint32_t capacity);
/*
 * Moves the live entries to a new block with room for so many. Returns false, with nothing changed,
 * if there is no memory.
 */
bool entry_table_resize(struct entry_table *table, uint32_t capacity);
/* Drops every entry of a table that has a block, and keeps that. */
void entry_table_drop_all(struct entry_table *table);
/* Frees the block, which leaves the table empty. */
void entry_table_clear(struct entry_table *table);

/* Returns the live entry with this record number, or NULL. */
struct cached_entry *entry_table_find_record(const struct entry_table *table, uint32_t record);
/* Returns the live entry of a master whose key equals this value of the key item, or NULL. */
struct cached_entry *entry_table_find_key(const struct entry_table *table, const uint8_t *value);
/*
 * Stores an entry in place of any with its record number, and returns it for the caller to
 * complete. A slot must be free.
 */
struct cached_entry *entry_table_put(struct entry_table *table, uint32_t record,
                                     const uint8_t *data);
/* Drops the entry with this record number, if there is one. */
void entry_table_drop(struct entry_table *table, uint32_t record);

#endif
