/*
 * How many pages a series of writes would take, found without making them. It counts a copy of each
 * page on their paths, and the splits that what they add would cause at worst.
 *
 * The writes must come by tree and then by key. The trees may change between two of them, which
 * makes the result less exact.
 */
#ifndef STORAGE_VOLUME_GROWTH_H
#define STORAGE_VOLUME_GROWTH_H

#include "storage/volume/tree.h"

/* Zeroed, it has seen no write. */
struct growth {
    uint64_t pages;
    uint64_t link_bytes;           /* what new leaves add to branches */
    uint64_t tree;                 /* of the last write */
    uint32_t path[TREE_DEPTH_MAX]; /* the addresses of its pages */
    struct growth_leaf {
        uint64_t bytes; /* with all that is added to it */
        size_t largest_cell_bytes;
        size_t largest_key_bytes;
        bool is_appended_to; /* all of that follows the last key of the tree */
    } leaf;
};

void growth_add_put(struct growth *growth, struct volume *volume, uint64_t tree, struct bytes key,
                    size_t value_size);
void growth_add_delete(struct growth *growth, struct volume *volume, uint64_t tree,
                       struct bytes key);
uint64_t growth_count_pages(const struct growth *growth);

#endif
