/*
 * A cursor merges two tree cursors, one over the committed keys and one over the pending writes.
 * Where both have a key the pending write wins, and a pending delete hides the key.
 *
 * A transaction that deletes its way along a chain would pass all its earlier deletes again for
 * every neighbour that it asks for. So the state remembers a few gaps: ranges in which a
 * transaction sees no key, because it has deleted them all. A gap is only a cache, and is dropped
 * as soon as a put lands in it.
 */
#include "storage/image/tables/view.h"

#include "common/base/assert.h"
#include "storage/image/state/state.h"
#include "storage/image/tables/pending.h"

enum {
    GAP_MIN_KEYS = 16 /* a shorter run of deletes is not worth a gap */
};

bool view_is_in_transaction(const struct view *view)
{
    return view->session && view->session->transaction.level > 0;
}

static bool view_has_pending(const struct view *view)
{
    return view->session && view->session->transaction.work > 0;
}

/*
 * Returns a gap of the session that contains the key, or NULL. With `session` NULL, any gap counts.
 */
static struct view_gap *view_find_gap(struct image_state *state, const struct session *session,
                                      uint64_t tree, struct bytes key)
{
    for (size_t i = 0; i < COUNT_OF(state->gaps); i++) {
        struct view_gap *gap = &state->gaps[i];
        if (!gap->session || (session && gap->session != session) || gap->tree != tree) {
            continue;
        }
        if (bytes_compare(key, view_get_key_bytes(&gap->low)) >= 0 &&
            bytes_compare(key, view_get_key_bytes(&gap->high)) <= 0) {
            return gap;
        }
    }
    return NULL;
}

/* Drops every gap that view_find_gap would find. */
static void view_drop_gaps_at(struct image_state *state, const struct session *session,
                              uint64_t tree, struct bytes key)
{
    struct view_gap *gap = view_find_gap(state, session, tree, key);
    while (gap) {
        gap->session = NULL;
        gap = view_find_gap(state, session, tree, key);
    }
}

void view_forget_gaps(struct image_state *state, const struct session *session)
{
    for (size_t i = 0; i < COUNT_OF(state->gaps); i++) {
        if (state->gaps[i].session == session) {
            state->gaps[i].session = NULL;
        }
    }
}

static void view_copy_key(struct view_key *to, struct bytes key)
{
    CHECK(key.size <= sizeof to->data);
    to->size = key.size;
    bytes_copy(to->data, key);
}

bool view_get(const struct view *view, uint64_t tree, struct bytes key, struct tree_value *value)
{
    if (view_has_pending(view)) {
        struct tree_value unused;
        enum pending_kind kind =
            pending_get(view->state, view->session, tree, key, value ? value : &unused);
        if (kind != PENDING_NONE) {
            return kind == PENDING_PUT;
        }
    }
    return tree_get(view->state->volume, tree, key, value);
}

void view_locate(const struct view *view, uint64_t tree, const struct bytes *keys, size_t count,
                 struct tree_spot *spots)
{
    if (view_has_pending(view) &&
        pending_find_next_tree(view->state, view->session, tree - 1) == tree) {
        tree_prefetch(view->state->volume, tree, keys, count);
        memset(spots, 0, count * sizeof *spots);
    } else {
        tree_locate(view->state->volume, tree, keys, count, spots);
    }
}

void view_put(const struct view *view, uint64_t tree, struct bytes key, struct bytes value)
{
    CHECK(!view->state->is_deciding);
    if (view_is_in_transaction(view)) {
        view_drop_gaps_at(view->state, view->session, tree, key);
        pending_set(view->state, view->session, tree, key, PENDING_PUT, value);
    } else {
        /* Every session sees a committed key, so it ends the gaps of all of them. */
        view_drop_gaps_at(view->state, NULL, tree, key);
        tree_put(view->state->volume, tree, key, value);
    }
}

void view_delete(const struct view *view, uint64_t tree, struct bytes key)
{
    CHECK(!view->state->is_deciding);
    if (view_is_in_transaction(view)) {
        pending_set(view->state, view->session, tree, key, PENDING_DELETE, (struct bytes){0});
    } else {
        tree_delete(view->state->volume, tree, key);
    }
}

static uint32_t view_decode_counter(const struct view *view, const struct tree_value *value)
{
    if (!state_require(view->state, value->size == 4, "a counter is malformed")) {
        return 0;
    }
    return bytes_load_le32(value->data);
}

static uint32_t view_get_committed_counter(const struct view *view, uint64_t tree, struct bytes key)
{
    struct tree_value value;
    if (!tree_get(view->state->volume, tree, key, &value)) {
        return 0;
    }
    return view_decode_counter(view, &value);
}

/* Returns the transaction's change to a counter. A decrease is stored modulo 2^32. */
static uint32_t view_get_pending_change(const struct view *view, uint64_t tree, struct bytes key)
{
    if (!view_has_pending(view)) {
        return 0;
    }
    struct tree_value value;
    if (pending_get(view->state, view->session, tree, key, &value) != PENDING_ADD) {
        return 0;
    }
    return view_decode_counter(view, &value);
}

uint32_t view_get_counter(const struct view *view, uint64_t tree, struct bytes key)
{
    return view_get_committed_counter(view, tree, key) + view_get_pending_change(view, tree, key);
}

void view_add_to_counter(const struct view *view, uint64_t tree, struct bytes key, int32_t change)
{
    CHECK(!view->state->is_deciding);
    uint8_t value[4];
    if (view_is_in_transaction(view)) {
        bytes_store_le32(value, view_get_pending_change(view, tree, key) + (uint32_t)change);
        pending_set(view->state, view->session, tree, key, PENDING_ADD,
                    bytes_make(value, sizeof value));
        return;
    }
    uint32_t number = view_get_committed_counter(view, tree, key) + (uint32_t)change;
    if (number == 0) {
        tree_delete(view->state->volume, tree, key);
    } else {
        bytes_store_le32(value, number);
        tree_put(view->state->volume, tree, key, bytes_make(value, sizeof value));
    }
}

static void view_seek_both(struct view_cursor *cursor, struct bytes key, enum tree_bound bound)
{
    struct volume *volume = cursor->view.state->volume;
    tree_seek(&cursor->committed, volume, cursor->tree, key, bound);
    if (cursor->merging) {
        struct view_key storage;
        tree_seek(&cursor->pending, volume, pending_get_tree(cursor->view.session),
                  pending_make_key(cursor->tree, key, &storage), bound);
    }
}

/*
 * Decodes the write at the pending cursor. Returns false if there is no more for the cursor's tree.
 */
static bool view_peek_pending(const struct view_cursor *cursor, struct pending_write *write)
{
    if (!cursor->merging || !cursor->pending.valid) {
        return false;
    }
    if (!pending_parse(cursor->view.state, cursor->pending.key, cursor->pending.value, write)) {
        return false;
    }
    return write->tree == cursor->tree;
}

/*
 * Shows the key of whichever tree cursor comes first, preferring the pending one on a tie. Returns
 * the kind of that pending write, or PENDING_NONE for a committed key and at the end.
 */
static enum pending_kind view_show_nearest(struct view_cursor *cursor)
{
    const struct tree_cursor *committed = &cursor->committed;
    struct pending_write write = {0};
    bool pending_first = view_peek_pending(cursor, &write);
    if (pending_first && committed->valid) {
        pending_first = bytes_compare(write.key, committed->key) * cursor->direction <= 0;
    }
    if (pending_first) {
        cursor->valid = true;
        cursor->key = write.key;
        cursor->value = write.value;
        return write.kind;
    }
    cursor->valid = committed->valid;
    cursor->key = committed->key;
    cursor->value = committed->value;
    return PENDING_NONE;
}

/* Moves past the key that is shown, in each tree cursor that has it. */
static void view_advance(struct view_cursor *cursor)
{
    bool from_pending = view_show_nearest(cursor) != PENDING_NONE;
    if (cursor->committed.valid && bytes_equal(cursor->committed.key, cursor->key)) {
        tree_step(&cursor->committed, cursor->direction);
    }
    if (from_pending) {
        tree_step(&cursor->pending, cursor->direction);
    }
}

/*
 * Moves past a run of pending deletes, jumping over any gaps within it. The whole run then becomes
 * one gap, if it had one already or is long enough.
 */
static void view_skip_deleted(struct view_cursor *cursor)
{
    CHECK(cursor->merging && cursor->valid);
    struct image_state *state = cursor->view.state;
    bool forward = cursor->direction == TREE_FORWARD;
    struct view_key low;
    struct view_key high;
    struct view_key *first = forward ? &low : &high;
    struct view_key *last = forward ? &high : &low;
    view_copy_key(first, cursor->key);
    struct view_gap *kept = NULL;
    size_t skipped = 0;
    do {
        struct view_gap *gap =
            view_find_gap(state, cursor->view.session, cursor->tree, cursor->key);
        if (gap) {
            if (skipped == 0) {
                *first = forward ? gap->low : gap->high;
            }
            *last = forward ? gap->high : gap->low;
            gap->session = NULL;
            kept = gap;
            view_close_cursor(cursor);
            view_seek_both(cursor, view_get_key_bytes(last), forward ? TREE_AFTER : TREE_BEFORE);
        } else {
            view_copy_key(last, cursor->key);
            view_advance(cursor);
        }
        skipped++;
    } while (view_show_nearest(cursor) == PENDING_DELETE);

    if (!kept && skipped >= GAP_MIN_KEYS) {
        kept = &state->gaps[state->next_gap++ % COUNT_OF(state->gaps)];
    }
    if (kept) {
        kept->session = cursor->view.session;
        kept->tree = cursor->tree;
        kept->low = low;
        kept->high = high;
    }
}

/* Shows the nearest key that the transaction has not deleted. */
static void view_find_visible(struct view_cursor *cursor)
{
    if (view_show_nearest(cursor) == PENDING_DELETE) {
        view_skip_deleted(cursor);
    }
}

void view_seek(struct view_cursor *cursor, const struct view *view, uint64_t tree, struct bytes key,
               enum tree_bound bound)
{
    cursor->view = *view;
    cursor->tree = tree;
    cursor->direction = tree_get_direction(bound);
    cursor->merging = view_has_pending(view);
    view_seek_both(cursor, key, bound);
    view_find_visible(cursor);
}

void view_step(struct view_cursor *cursor)
{
    if (cursor->merging) {
        view_advance(cursor);
    } else if (cursor->valid) {
        tree_step(&cursor->committed, cursor->direction);
    }
    view_find_visible(cursor);
}

void view_close_cursor(struct view_cursor *cursor)
{
    tree_close_cursor(&cursor->committed);
    if (cursor->merging) {
        tree_close_cursor(&cursor->pending);
    }
}
