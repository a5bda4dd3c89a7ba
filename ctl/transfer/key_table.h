/*
 * A set of keys of one size, each with a number that is not 0. It is a hash table, which lies in
 * memory while a shared limit allows that, and otherwise in a sparse temporary file.
 */
#ifndef CTL_TRANSFER_KEY_TABLE_H
#define CTL_TRANSFER_KEY_TABLE_H

#include <stdio.h>

#include "common/base/bytes.h"
#include "common/base/error.h"

enum {
    KEY_TABLE_MEMORY_MAX_BYTES = 128 * 1024 * 1024 /* for all tables that share a counter */
};

/* The caller sets the first two fields, and zeroes the rest. */
struct key_table {
    size_t key_size;
    size_t *memory_bytes; /* counts the memory of this table and others; borrowed */
    uint64_t key_count;
    uint64_t slot_count; /* a power of two, or 0 before the first key */
    uint8_t *slots;      /* owned; NULL if they are in the file */
    FILE *file;          /* owned; NULL if they are in memory */
};

/* Sets `*number` to that of the key, or to 0 if the table lacks the key. */
bool key_table_find(const struct key_table *table, const uint8_t *key, uint64_t *number,
                    struct error *error);
/* Adds a key that the table lacks. */
bool key_table_add(struct key_table *table, const uint8_t *key, uint64_t number,
                   struct error *error);
/* Frees the memory or deletes the file, and zeroes the table. */
void key_table_free(struct key_table *table);

#endif
