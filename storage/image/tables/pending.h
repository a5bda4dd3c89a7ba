/*
 * The pending writes of a transaction, which lie in two trees of its session's own. A transaction
 * is therefore bounded only by the disk, and checkpoints and followers have it like any other data.
 *
 *   pending   tree | key -> kind | value       what a commit will do to that key
 *   undo      number -> key size | pending key | former pending value
 *
 * Invariants:
 * 1. A key has at most one pending write in a session. A later one replaces it.
 * 2. In a nested transaction, each write first saves what it replaces as an undo entry. These are
 *    numbered from 0 up to the transaction's `undo_count`. The outermost level needs none, because
 *    its rollback drops all pending writes.
 * 3. The transaction's filter passes every key with a pending write. It may pass others.
 * 4. A session that has made a pending write is in the state's `writers`. That is how other writers
 *    of the key find it, and know that they must wait.
 *
 * The serving thread runs all of this. The trees belong to the session until its transaction ends.
 */
#ifndef STORAGE_IMAGE_TABLES_PENDING_H
#define STORAGE_IMAGE_TABLES_PENDING_H

#include "storage/image/state/state.h"

enum pending_kind {
    PENDING_NONE,   /* the key has no pending write; never stored */
    PENDING_PUT,    /* the commit stores the value */
    PENDING_DELETE, /* the commit deletes the key */
    PENDING_ADD     /* the commit adds the value, of 4 bytes, to a counter (view.h) */
};

/* A decoded pending write. It borrows from the key and the value that were parsed. */
struct pending_write {
    uint64_t tree;          /* the tree that the commit will change */
    struct bytes key;       /* the key in that tree */
    enum pending_kind kind; /* what the commit does to it */
    struct bytes value;     /* empty for a delete */
};

/* Returns the id of the tree with the session's pending writes. */
uint64_t pending_get_tree(const struct session *session);
/* Returns the id of the tree with the session's undo entries. */
uint64_t pending_get_undo_tree(const struct session *session);
/*
 * Returns the id of the tree in which a task keeps the writes of a transaction that the record with
 * this LSN has ended.
 */
uint64_t pending_get_task_tree(uint64_t lsn);
/*
 * Returns the key under which a pending write to `key` of `tree` lies. It borrows from `storage`.
 */
struct bytes pending_make_key(uint64_t tree, struct bytes key, struct view_key *storage);
/* Decodes a row of a pending tree. Returns false, and fails the volume, if it is malformed. */
bool pending_parse(struct image_state *state, struct bytes key, struct bytes value,
                   struct pending_write *write);

/*
 * Returns the kind of the session's pending write on a key, and copies its value if there is one.
 */
enum pending_kind pending_get(struct image_state *state, const struct session *session,
                              uint64_t tree, struct bytes key, struct tree_value *value);
/* Records a pending write in the session's open transaction. */
void pending_set(struct image_state *state, struct session *session, uint64_t tree,
                 struct bytes key, enum pending_kind kind, struct bytes value);
/* Returns the lowest tree above `after` on which the session has a pending write, or 0. */
uint64_t pending_find_next_tree(struct image_state *state, const struct session *session,
                                uint64_t after);
/* Returns a session other than `self` that has a pending write on the key, or NULL. */
struct session *pending_find_writer(struct image_state *state, const struct session *self,
                                    uint64_t tree, struct bytes key);

/*
 * Decodes an undo entry into the pending write that a rollback would bring back. Its kind is
 * PENDING_NONE if the key had none. Returns false, and fails the volume, if the entry is malformed.
 */
bool pending_parse_undo(struct image_state *state, struct bytes undo, struct pending_write *former);
/*
 * Takes back the newest write that has an undo entry, of which there must be one. If that leaves
 * its key with no pending write, it returns true and `dropped` names the key, borrowing from
 * `storage`.
 */
bool pending_undo_last(struct image_state *state, struct session *session,
                       struct tree_value *storage, struct pending_write *dropped);

#endif
