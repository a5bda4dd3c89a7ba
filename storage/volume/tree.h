/*
 * B+trees from byte keys to byte values, ordered as by memcmp. A tree is named by any id but 0 and
 * UINT64_MAX; it need not be created, and takes no space while empty.
 *
 * Failures are sticky: see volume.h. Keys and values passed in are copied, and must not borrow
 * from the tree being changed. A tree must not change while it has an open cursor.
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
enum tree_bound {
    TREE_AT_OR_AFTER,
    TREE_AFTER,
    TREE_AT_OR_BEFORE,
    TREE_BEFORE
};

struct tree_value {
    size_t size;
    uint8_t data[TREE_VALUE_MAX_BYTES];
};

struct tree_cursor {
    bool valid;
    /* While valid; borrowed from the cache until the cursor moves or closes. */
    struct bytes key;
    struct bytes value;

    struct volume *volume;
    struct cache_frame *value_frame;
    uint32_t depth;
    struct tree_level {
        struct cache_frame *frame;
        uint32_t slot;
    } path[TREE_DEPTH_MAX];
};

/* Where a key lies, until its tree changes. Zeroed: unknown. */
struct tree_spot {
    struct page_reference leaf;
    uint32_t slot;
};

/* `value` may be NULL. */
bool tree_get(struct volume *volume, uint64_t tree, struct bytes key, struct tree_value *value);
/*
 * Only a hint: these keys will be asked for next, and their memory is best fetched side by side.
 * `spots`, unless NULL, gets one for each key; it is known if the key is there and cached.
 */
void tree_prefetch(struct volume *volume, uint64_t tree, const struct bytes *keys, size_t count,
                   struct tree_spot *spots);
/* Saves tree_get its search. False if the key is not at that spot. */
bool tree_get_at(struct volume *volume, struct tree_spot spot, struct bytes key,
                 struct tree_value *value);
void tree_put(struct volume *volume, uint64_t tree, struct bytes key, struct bytes value);
void tree_delete(struct volume *volume, uint64_t tree, struct bytes key);
/* Deletes every key. */
void tree_clear(struct volume *volume, uint64_t tree);
/* Likewise, but in constant time: its pages stay in use until volume_collect_garbage frees them. */
void tree_detach(struct volume *volume, uint64_t tree);

/* Gives a tree's content to an empty one, whatever its size. */
void tree_hand_over(struct volume *volume, uint64_t from, uint64_t to);

/* Opens a cursor on the key nearest to `key` within the bound. Close it even if it is not valid. */
void tree_seek(struct tree_cursor *cursor, struct volume *volume, uint64_t tree, struct bytes key,
               enum tree_bound bound);
/* The cursor must be valid. */
void tree_step(struct tree_cursor *cursor, enum tree_direction direction);
void tree_close_cursor(struct tree_cursor *cursor);

static inline enum tree_direction tree_get_direction(enum tree_bound bound)
{
    return bound == TREE_AT_OR_AFTER || bound == TREE_AFTER ? TREE_FORWARD : TREE_BACKWARD;
}

static inline struct bytes tree_view_value(const struct tree_value *value)
{
    return bytes_make(value->data, value->size);
}

#endif
