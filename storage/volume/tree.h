/*
 * B+trees from byte keys to byte values, ordered as by memcmp. A tree is named by any id but 0 and
 * UINT64_MAX. It need not be created, and takes no space while it is empty. tree.c describes the
 * structure and lists its invariants.
 *
 * Failures are sticky: see volume.h. Keys and values that are passed in are copied, and must not
 * borrow from the tree being changed. A tree must not change while it has an open cursor.
 */
#ifndef STORAGE_VOLUME_TREE_H
#define STORAGE_VOLUME_TREE_H

#include "storage/volume/volume.h"

enum {
    TREE_KEY_MAX_BYTES = PAGE_KEY_MAX_BYTES,
    TREE_VALUE_MAX_BYTES = PAGE_BODY_BYTES,
    TREE_DEPTH_MAX = 20,
};

enum tree_direction {
    TREE_BACKWARD = -1,
    TREE_FORWARD = 1
};
/* Which key tree_seek looks for, relative to the key that it is given. */
enum tree_bound {
    TREE_AT_OR_AFTER,
    TREE_AFTER,
    TREE_AT_OR_BEFORE,
    TREE_BEFORE
};

/* A copy of a value. */
struct tree_value {
    size_t size; /* how many bytes of `data` are used */
    uint8_t data[TREE_VALUE_MAX_BYTES];
};

/* A position in a tree. The caller provides the memory, and reads the first three fields. */
struct tree_cursor {
    bool valid; /* the cursor is on a key; false beyond either end, or after a failure */
    /* The current key and value, borrowed from the cache until the cursor moves or closes. */
    struct bytes key;
    struct bytes value;

    struct volume *volume;           /* borrowed */
    struct cache_frame *value_frame; /* the pinned page of an indirect value, or NULL */
    uint32_t depth;                  /* how many levels of `path` are in use */
    struct tree_level {
        struct cache_frame *frame; /* pinned */
        uint32_t slot;             /* the cell that the path goes through */
    } path[TREE_DEPTH_MAX];        /* from the root down to the leaf */
};

/*
 * Where a key lies. Its page is not pinned, so a spot is good only until the next call that reads
 * or changes any tree of the volume, other than tree_prefetch and tree_locate.
 */
struct tree_spot {
    const struct page *leaf; /* the page that has the key, or NULL if the spot is unknown */
    uint32_t slot;           /* the key's cell in that page */
};

/* Returns true if the tree has the key, and then copies its value unless `value` is NULL. */
bool tree_get(struct volume *volume, uint64_t tree, struct bytes key, struct tree_value *value);
/*
 * Brings the cached pages on the way to these keys into the processor's cache, side by side. This
 * is only a hint that the keys will be asked for next, and it reads no file.
 */
void tree_prefetch(struct volume *volume, uint64_t tree, const struct bytes *keys, size_t count);
/*
 * Searches for the keys side by side, and reads no file. A key's spot is known if the key exists
 * and its path is cached. The pages count as read, for their stamps and for eviction.
 */
void tree_locate(struct volume *volume, uint64_t tree, const struct bytes *keys, size_t count,
                 struct tree_spot *spots);
/* Inserts the key, or replaces its value. The caller ensures that both are within the limits. */
void tree_put(struct volume *volume, uint64_t tree, struct bytes key, struct bytes value);
/* Deletes the key, if the tree has it. */
void tree_delete(struct volume *volume, uint64_t tree, struct bytes key);
/* Deletes every key and frees the tree's pages, which it has to read. */
void tree_clear(struct volume *volume, uint64_t tree);
/*
 * Deletes every key in constant time. The pages stay in use until volume_collect_garbage frees
 * them.
 */
void tree_detach(struct volume *volume, uint64_t tree);

/*
 * Moves all content of tree `from` to tree `to` without copying it. `to` should be empty: what it
 * has is deleted, unless `from` is empty, in which case nothing happens.
 */
void tree_move_content(struct volume *volume, uint64_t from, uint64_t to);

/* Opens a cursor on the key nearest to `key` within the bound. Close it even if it is not valid. */
void tree_seek(struct tree_cursor *cursor, struct volume *volume, uint64_t tree, struct bytes key,
               enum tree_bound bound);
/* Moves a valid cursor to the next or the previous key. It becomes invalid if there is none. */
void tree_step(struct tree_cursor *cursor, enum tree_direction direction);
/* Unpins the cursor's pages, and makes it invalid. */
void tree_close_cursor(struct tree_cursor *cursor);

/* Returns the direction in which a bound leads away from its key. */
static inline enum tree_direction tree_get_direction(enum tree_bound bound)
{
    return bound == TREE_AT_OR_AFTER || bound == TREE_AFTER ? TREE_FORWARD : TREE_BACKWARD;
}

/*
 * Gives the cell that lies `distance` cells after a spot, borrowed for as long as the spot is good.
 * Returns false if the spot is unknown, or if the cell or its value is in another page.
 */
static inline bool tree_peek(struct tree_spot spot, int32_t distance, struct page_cell *cell)
{
    uint32_t slot = spot.slot + (uint32_t)distance; /* Before the first slot, this wraps around. */
    if (!spot.leaf || slot >= page_get_count(spot.leaf)) {
        return false;
    }
    *cell = page_get_cell(spot.leaf, slot);
    return !cell->indirect;
}

/* Returns the value's bytes, which borrow from it. */
static inline struct bytes tree_view_value(const struct tree_value *value)
{
    return bytes_make(value->data, value->size);
}

#endif
