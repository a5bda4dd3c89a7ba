#include "storage/image/tables/pending.h"

#include "common/base/assert.h"
#include "common/disk/envelope.h"
#include "storage/image/state/state.h"
#include "storage/image/types/tree_id.h"

enum {
    TREE_ID_BYTES = 8
};

_Static_assert(PENDING_PUT == 1 && PENDING_DELETE == 2 && PENDING_ADD == 3,
               "the kinds are part of the stored format");

uint64_t pending_get_tree(const struct session *session)
{
    return UINT64_C(1) << 63 | session->id << 1;
}

uint64_t pending_get_undo_tree(const struct session *session)
{
    return pending_get_tree(session) | 1;
}

uint64_t pending_get_task_tree(uint64_t lsn)
{
    /* The ids of sessions leave the second bit clear, so this is never a session's tree. */
    return UINT64_C(3) << 62 | lsn % (UINT64_C(1) << 61);
}

struct bytes pending_make_key(uint64_t tree, struct bytes key, struct view_key *storage)
{
    CHECK(TREE_ID_BYTES + key.size <= sizeof storage->data);
    bytes_store_be64(storage->data, tree);
    bytes_copy(storage->data + TREE_ID_BYTES, key);
    storage->size = TREE_ID_BYTES + key.size;
    return bytes_make(storage->data, storage->size);
}

/* A pending write changes a data set or the entry counts, but never another transaction's tree. */
static bool pending_is_key_valid(struct bytes key)
{
    if (key.size <= TREE_ID_BYTES) {
        return false;
    }
    uint64_t tree = bytes_load_be64(key.data);
    return tree >= TREE_ENTRY_COUNTS && tree >> 63 == 0;
}

static bool pending_is_value_valid(struct bytes value)
{
    if (value.size == 0) {
        return false;
    }
    if (value.data[0] == PENDING_ADD) {
        return value.size == 1 + sizeof(uint32_t);
    }
    return value.data[0] == PENDING_PUT || value.data[0] == PENDING_DELETE;
}

bool pending_parse(struct image_state *state, struct bytes key, struct bytes value,
                   struct pending_write *write)
{
    bool valid = pending_is_key_valid(key) && pending_is_value_valid(value);
    if (!state_require(state, valid, "a pending write is malformed")) {
        return false;
    }
    *write = (struct pending_write){bytes_load_be64(key.data), bytes_skip(key, TREE_ID_BYTES),
                                    (enum pending_kind)value.data[0], bytes_skip(value, 1)};
    return true;
}

/*
 * A key's place in a transaction's filter. The bits spare nearly all lookups in small transactions,
 * but fill up in large ones. The record numbers spare those of a job that works through a set.
 */
struct filter_place {
    uint64_t bit;
    uint32_t set;    /* the index in `highest_numbers` */
    uint32_t number; /* the record number if the key is an entry's, and otherwise 0 */
};

static struct filter_place pending_locate_key(uint64_t tree, struct bytes key)
{
    struct filter_place place = {.bit = checksum_compute(key, tree) %
                                        (UINT64_C(64) * TRANSACTION_FILTER_WORDS),
                                 .set = tree_id_get_set(tree) % TRANSACTION_FILTER_SETS};
    if (tree_id_get_kind(tree) == SET_TREE_ENTRIES && key.size == sizeof place.number) {
        place.number = bytes_load_be32(key.data);
    }
    return place;
}

static bool pending_may_have(const struct session *session, struct filter_place place)
{
    const struct write_filter *filter = &session->transaction.filter;
    return place.number <= filter->highest_numbers[place.set] &&
           (filter->bits[place.bit / 64] >> place.bit % 64 & 1);
}

/* Keeps invariant 3. */
static void pending_add_to_filter(struct write_filter *filter, struct filter_place place)
{
    filter->bits[place.bit / 64] |= UINT64_C(1) << place.bit % 64;
    filter->highest_numbers[place.set] = MAX(filter->highest_numbers[place.set], place.number);
}

enum pending_kind pending_get(struct image_state *state, const struct session *session,
                              uint64_t tree, struct bytes key, struct tree_value *value)
{
    if (!pending_may_have(session, pending_locate_key(tree, key))) {
        return PENDING_NONE;
    }
    struct view_key storage;
    struct bytes own_key = pending_make_key(tree, key, &storage);
    struct pending_write write;
    if (!tree_get(state->volume, pending_get_tree(session), own_key, value) ||
        !pending_parse(state, own_key, tree_view_value(value), &write)) {
        return PENDING_NONE;
    }
    /* Remove the kind from the front of the value. */
    value->size--;
    memmove(value->data, value->data + 1, value->size);
    return write.kind;
}

static struct bytes pending_make_undo_key(uint64_t number, uint8_t key[8])
{
    bytes_store_be64(key, number);
    return bytes_make(key, 8);
}

/* Saves the key's present pending write, or an empty value if it has none (invariant 2). */
static void pending_save_undo(struct image_state *state, struct session *session,
                              struct bytes own_key)
{
    struct tree_value former;
    former.size = 0;
    bool replaces = tree_get(state->volume, pending_get_tree(session), own_key, &former);
    if (replaces && tree_id_get_kind(bytes_load_be64(own_key.data)) == SET_TREE_ENTRIES) {
        session->transaction.has_replaced_entry = true;
    }
    struct tree_value undo;
    undo.size = 2 + own_key.size + former.size;
    if (!state_require(state, undo.size <= sizeof undo.data, "a pending write is too large")) {
        return;
    }
    bytes_store_le16(undo.data, (uint16_t)own_key.size);
    bytes_copy(undo.data + 2, own_key);
    bytes_copy(undo.data + 2 + own_key.size, tree_view_value(&former));
    uint8_t key[8];
    tree_put(state->volume, pending_get_undo_tree(session),
             pending_make_undo_key(session->transaction.undo_count, key), tree_view_value(&undo));
    session->transaction.undo_count++;
}

void pending_set(struct image_state *state, struct session *session, uint64_t tree,
                 struct bytes key, enum pending_kind kind, struct bytes value)
{
    struct transaction *transaction = &session->transaction;
    CHECK(transaction->level > 0 && kind != PENDING_NONE);
    struct view_key storage;
    struct bytes own_key = pending_make_key(tree, key, &storage);
    if (transaction->level > 1) {
        pending_save_undo(state, session, own_key);
    }
    struct tree_value tagged;
    CHECK(value.size < sizeof tagged.data);
    tagged.size = 1 + value.size;
    tagged.data[0] = (uint8_t)kind;
    bytes_copy(tagged.data + 1, value);
    tree_put(state->volume, pending_get_tree(session), own_key, tree_view_value(&tagged));

    pending_add_to_filter(&transaction->filter, pending_locate_key(tree, key));
    transaction->bytes += own_key.size + tagged.size;
    if (transaction->work == 0) {
        map_put(&state->writers, session->id)->pointer = session; /* invariant 4 */
    }
    transaction->work++;
    session->changed = true;
}

uint64_t pending_find_next_tree(struct image_state *state, const struct session *session,
                                uint64_t after)
{
    struct view_key first;
    struct tree_cursor cursor;
    struct pending_write write;
    tree_seek(&cursor, state->volume, pending_get_tree(session),
              pending_make_key(after + 1, (struct bytes){0}, &first), TREE_AT_OR_AFTER);
    bool found = cursor.valid && pending_parse(state, cursor.key, cursor.value, &write);
    tree_close_cursor(&cursor);
    return found ? write.tree : 0;
}

struct session *pending_find_writer(struct image_state *state, const struct session *self,
                                    uint64_t tree, struct bytes key)
{
    if (state->writers.count == 0) {
        return NULL;
    }
    struct filter_place place = pending_locate_key(tree, key);
    struct view_key storage;
    struct bytes own_key = pending_make_key(tree, key, &storage);
    for (const struct map_slot *slot = map_next(&state->writers, NULL); slot;
         slot = map_next(&state->writers, slot)) {
        struct session *other = slot->pointer;
        if (other != self && pending_may_have(other, place) &&
            tree_get(state->volume, pending_get_tree(other), own_key, NULL)) {
            return other;
        }
    }
    return NULL;
}

/* Splits an undo entry into the pending key and the former pending value, which may be empty. */
static bool pending_split_undo(struct image_state *state, struct bytes undo, struct bytes *own_key,
                               struct bytes *former)
{
    bool valid =
        undo.size > 2 && bytes_load_le16(undo.data) <= MIN(undo.size - 2, TREE_KEY_MAX_BYTES);
    if (!state_require(state, valid, "an undo entry is missing or malformed")) {
        return false;
    }
    *own_key = bytes_make(undo.data + 2, bytes_load_le16(undo.data));
    *former = bytes_skip(undo, 2 + own_key->size);
    return true;
}

/* Decodes a pending key that has no value, by parsing it as that of a delete. */
static bool pending_parse_key(struct image_state *state, struct bytes own_key,
                              struct pending_write *write)
{
    static const uint8_t kind = PENDING_DELETE;
    return pending_parse(state, own_key, bytes_make(&kind, 1), write);
}

bool pending_parse_undo(struct image_state *state, struct bytes undo, struct pending_write *former)
{
    struct bytes own_key;
    struct bytes value;
    if (!pending_split_undo(state, undo, &own_key, &value)) {
        return false;
    }
    if (value.size > 0) {
        return pending_parse(state, own_key, value, former);
    }
    bool ok = pending_parse_key(state, own_key, former);
    former->kind = PENDING_NONE;
    former->value = (struct bytes){0};
    return ok;
}

bool pending_undo_last(struct image_state *state, struct session *session,
                       struct tree_value *storage, struct pending_write *dropped)
{
    CHECK(session->transaction.undo_count > 0);
    session->transaction.undo_count--;
    uint8_t number[8];
    struct bytes undo_key = pending_make_undo_key(session->transaction.undo_count, number);
    if (!tree_get(state->volume, pending_get_undo_tree(session), undo_key, storage)) {
        storage->size = 0;
    }
    struct bytes own_key;
    struct bytes former;
    if (!pending_split_undo(state, tree_view_value(storage), &own_key, &former)) {
        return false;
    }
    tree_delete(state->volume, pending_get_undo_tree(session), undo_key);
    if (former.size > 0) {
        tree_put(state->volume, pending_get_tree(session), own_key, former);
        return false;
    }
    tree_delete(state->volume, pending_get_tree(session), own_key);
    return pending_parse_key(state, own_key, dropped);
}
