/*
 * A few rows that are read ahead together. Their entries, or their places in chains, are scattered,
 * so one search after another would mostly wait for memory. A group searches side by side.
 *
 * Invariants:
 * 1. Those searches read no page from a file, and see no pending write. A row that they cannot
 *    settle stays incomplete, and its owner completes it as a single get would.
 * 2. They stamp the pages that they use, so the reply waits for the same commits as single gets.
 * 3. A row borrows nothing from the cache.
 *
 * The decider owns the group, which is too large for a stack. Only the serving thread uses it.
 */
#ifndef STORAGE_IMAGE_DECIDE_ROW_GROUP_H
#define STORAGE_IMAGE_DECIDE_ROW_GROUP_H

#include "storage/image/tables/set.h"

enum {
    ROW_GROUP_MAX = 64
};

struct grouped_row {
    bool is_complete;    /* Nothing is left to look up. */
    uint32_t previous;   /* the record before it in its chain, or 0 */
    uint32_t next;       /* the record after it in its chain, or 0 */
    uint32_t count;      /* the length of its chain, or 0 */
    struct view_key key; /* in the chain or index that the position follows */
    struct entry entry;  /* Its number is always known. */
};

struct row_group {
    size_t count;         /* how many of `rows` are used */
    struct view_key high; /* the end of the range, for the row that is being packed */
    struct grouped_row rows[ROW_GROUP_MAX];
};

/* Looks up the entries of rows that have all else. */
void row_group_find_entries(struct row_group *group, const struct set *set);
/* Makes the keys on a path for rows that have their entries, and looks up the rest. */
void row_group_describe_chains(struct row_group *group, const struct set *set, uint32_t path);

#endif
