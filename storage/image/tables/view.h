/*
 * The trees as one session sees and changes them: the committed state, and on top of it the pending
 * writes of its transaction (pending.h). The entries of data sets, and all that is derived from
 * them, are read and written through a view. Inside a transaction a write becomes a pending write,
 * and otherwise it changes the tree itself.
 *
 * Only code that applies a record may write; see invariant 2 of state/state.h.
 */
#ifndef STORAGE_IMAGE_TABLES_VIEW_H
#define STORAGE_IMAGE_TABLES_VIEW_H

#include "storage/image/state/state.h"

struct view {
    struct image_state *state; /* borrowed */
    /* Whose transaction is visible, or NULL for the committed state alone. */
    struct session *session;
};

/* A position in a tree as a view shows it. The caller reads the first three fields. */
struct view_cursor {
    bool valid; /* the cursor is on a key */
    /* The current key and value, borrowed until the cursor moves or closes. */
    struct bytes key;
    struct bytes value;

    struct view view;              /* a copy of the view that it was opened on */
    uint64_t tree;                 /* the tree that it goes through */
    enum tree_direction direction; /* fixed by view_seek */
    bool merging;                  /* the session has pending writes, so `pending` is open */
    struct tree_cursor committed;  /* in the tree itself */
    struct tree_cursor pending;    /* in the session's tree of pending writes */
};

/* Returns true if writes through this view become pending writes. */
bool view_is_in_transaction(const struct view *view);

/* Returns true if the view has the key, and then copies its value unless `value` is NULL. */
bool view_get(const struct view *view, uint64_t tree, struct bytes key, struct tree_value *value);
/*
 * Does what tree_locate does. If the session has a pending write on the tree, all the spots are
 * unknown. It may read a file before it searches, which ends all earlier spots.
 */
void view_locate(const struct view *view, uint64_t tree, const struct bytes *keys, size_t count,
                 struct tree_spot *spots);
/* Inserts the key, or replaces its value. */
void view_put(const struct view *view, uint64_t tree, struct bytes key, struct bytes value);
/* Deletes the key, if the view has it. */
void view_delete(const struct view *view, uint64_t tree, struct bytes key);

/*
 * Returns the value of a counter. A counter is a key with a number, and is absent while that is
 * zero. A transaction keeps only its own change to it, so many transactions can count at once.
 */
uint32_t view_get_counter(const struct view *view, uint64_t tree, struct bytes key);
/* Adds `change`, which may be negative, to a counter. */
void view_add_to_counter(const struct view *view, uint64_t tree, struct bytes key, int32_t change);

/*
 * Opens a cursor on the key nearest to `key` within the bound. The cursor then moves in the
 * direction of that bound. Close it even if it is not valid.
 */
void view_seek(struct view_cursor *cursor, const struct view *view, uint64_t tree, struct bytes key,
               enum tree_bound bound);
/* Moves the cursor to the next key in its direction. It becomes invalid if there is none. */
void view_step(struct view_cursor *cursor);
/* Releases the pages that the cursor has pinned. */
void view_close_cursor(struct view_cursor *cursor);
/*
 * Forgets the ranges that the session was known to have deleted (view.c). Call it when the
 * session's pending deletes are undone or committed.
 */
void view_forget_gaps(struct image_state *state, const struct session *session);

/* Returns the key's bytes, which borrow from it. */
static inline struct bytes view_get_key_bytes(const struct view_key *key)
{
    return bytes_make(key->data, key->size);
}

#endif
