/*
 * A stable sort of records that all have one size, by the bytes with which they begin. It sorts as
 * many as fit its memory at a time, writes each such run to a temporary file, and merges the runs.
 * Add all records before taking the first.
 */
#ifndef CTL_QUERY_VALUES_SORTER_H
#define CTL_QUERY_VALUES_SORTER_H

#include "common/base/bytes.h"
#include "common/base/error.h"

struct sorter;

/* Creates a sorter for records that have a key of `key_size` bytes, and then a row. */
struct sorter *sorter_create(size_t key_size, size_t row_size, size_t memory_bytes);
/* Frees the sorter and its file, or does nothing for NULL. */
void sorter_destroy(struct sorter *sorter);
/* Adds a copy of a key and its row. */
bool sorter_add(struct sorter *sorter, const uint8_t *key, const uint8_t *row, struct error *error);
/* Returns how many records have been added. */
uint64_t sorter_get_count(const struct sorter *sorter);
/* Gives the next record, which is valid until the next call, or NULL after the last. */
bool sorter_take(struct sorter *sorter, const uint8_t **record, struct error *error);

#endif
