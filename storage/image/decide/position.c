#include "storage/image/decide/position.h"

#include "common/base/assert.h"
#include "common/protocol/cursor.h"
#include "storage/image/decide/decision.h"
#include "storage/image/tables/order.h"
#include "storage/image/tables/set.h"
#include "storage/image/tables/view.h"
#include "storage/image/types/pattern.h"
#include "storage/image/types/tree_id.h"

_Static_assert(SET_TREE_ENTRIES == 0 && (int)SET_TREE_CHAINS == (int)CURSOR_ORDER_CHAINS,
               "a cursor's order is the kind of its tree");
_Static_assert(SET_KEY_MAX_BYTES <= UINT16_MAX, "the size of a key fits into two bytes");

uint32_t position_get_path(const struct set *set, const struct position *position)
{
    /* An order below the chains wraps around to a large number. */
    uint32_t path = position->order - SET_TREE_CHAINS;
    return path < set->schema->path_count ? path : SCHEMA_NONE;
}

bool position_read_current(const struct set *set, const struct position *position,
                           struct entry *entry)
{
    return position->record != 0 && set_read_entry(set, position->record, entry) &&
           entry_get_creation_lsn(set, entry) == position->creation_lsn;
}

static bool position_take_string(struct bytes *rest, struct bytes *string)
{
    if (rest->size < 2) {
        return false;
    }
    *string = bytes_make(rest->data + 2, bytes_load_le16(rest->data));
    if (string->size > rest->size - 2 || string->size > SET_KEY_MAX_BYTES) {
        return false;
    }
    *rest = bytes_skip(*rest, 2 + string->size);
    return true;
}

bool position_set_pattern(struct decision *decision, const struct set *set,
                          struct position *position, struct bytes text)
{
    struct order order;
    if (!order_describe(set, position->order, &order)) {
        return false;
    }
    position->pattern_text = text;
    position->pattern_bytes = order_measure_text(&order);
    return position->pattern_bytes > 0 &&
           pattern_compile(text, order.weights, decision->arena, &position->pattern);
}

bool position_decode(struct decision *decision, const struct set *set, struct position *position)
{
    struct bytes cursor = message_get_bytes(decision->call->cursor);
    *position = (struct position){0};
    if (cursor.size == 0) {
        position->order =
            set->schema->path_count > 0 ? SET_TREE_CHAINS + set->schema->primary_path : 0;
        return true;
    }
    if (cursor.size < CURSOR_FIXED_BYTES || cursor.data[CURSOR_AT_PLACE] > PLACE_AT_KEY) {
        return false;
    }
    position->record = bytes_load_le32(cursor.data);
    position->creation_lsn = bytes_load_le64(cursor.data + CURSOR_AT_CREATION_LSN);
    position->order = bytes_load_le16(cursor.data + CURSOR_AT_ORDER);
    position->place = (enum position_place)cursor.data[CURSOR_AT_PLACE];
    position->searched = cursor.data[CURSOR_AT_SEARCHED] != 0;
    struct bytes rest = bytes_skip(cursor, CURSOR_FIXED_BYTES);
    struct bytes pattern;
    struct order order;
    if (position->order != SET_TREE_ENTRIES && !order_describe(set, position->order, &order)) {
        return false;
    }
    struct bytes *strings[] = {&position->low, &position->high, &position->key, &pattern};
    for (size_t i = 0; i < COUNT_OF(strings); i++) {
        if (!position_take_string(&rest, strings[i])) {
            return false;
        }
    }
    if (pattern.size == 0) {
        return true;
    }
    return position_set_pattern(decision, set, position, pattern);
}

size_t position_measure(const struct position *position)
{
    return CURSOR_PLAIN_BYTES + position->low.size + position->high.size + position->key.size +
           position->pattern_text.size;
}

/* Returns the place after the string. */
static uint8_t *position_store_string(uint8_t *to, struct bytes string)
{
    bytes_store_le16(to, (uint16_t)string.size);
    bytes_copy(to + 2, string);
    return to + 2 + string.size;
}

void position_store(const struct position *position, uint8_t *cursor)
{
    bytes_store_le32(cursor, position->record);
    bytes_store_le64(cursor + CURSOR_AT_CREATION_LSN, position->creation_lsn);
    bytes_store_le16(cursor + CURSOR_AT_ORDER, (uint16_t)position->order);
    cursor[CURSOR_AT_PLACE] = (uint8_t)position->place;
    cursor[CURSOR_AT_SEARCHED] = position->searched;
    uint8_t *to = position_store_string(cursor + CURSOR_FIXED_BYTES, position->low);
    to = position_store_string(to, position->high);
    to = position_store_string(to, position->key);
    position_store_string(to, position->pattern_text);
}

ProtobufCBinaryData position_encode(struct decision *decision, const struct position *position)
{
    size_t size = position_measure(position);
    uint8_t *cursor = arena_allocate(decision->arena, size);
    position_store(position, cursor);
    return (ProtobufCBinaryData){size, cursor};
}

Client__Row *position_add_row(struct decision *decision, const struct position *position)
{
    Client__Row *row = decision_add_row(decision);
    row->record = position->record;
    row->cursor = position_encode(decision, position);
    return row;
}

/* Does what position_pass_prefix does, in memory that has room for the prefix. */
static struct bytes position_pass_prefix_in(uint8_t *key, struct bytes prefix)
{
    while (prefix.size > 0 && prefix.data[prefix.size - 1] == UINT8_MAX) {
        prefix.size--;
    }
    bytes_copy(key, prefix);
    if (prefix.size > 0) {
        key[prefix.size - 1]++;
    }
    return bytes_make(key, prefix.size);
}

struct bytes position_pass_prefix(struct decision *decision, struct bytes prefix)
{
    return position_pass_prefix_in(arena_allocate(decision->arena, prefix.size), prefix);
}

void position_cover_prefix(struct decision *decision, struct position *position,
                           struct bytes prefix)
{
    position->low = bytes_make(arena_copy_bytes(decision->arena, prefix), prefix.size);
    position->high = position_pass_prefix(decision, prefix);
}

void position_set_key(struct decision *decision, struct position *position, struct bytes key)
{
    position->key = bytes_make(arena_copy_bytes(decision->arena, key), key.size);
    position->place = PLACE_AT_KEY;
}

void position_enter_chain(struct position *position, struct bytes key, size_t chain_size,
                          uint8_t *storage)
{
    position->low = bytes_make(key.data, chain_size);
    position->high = position_pass_prefix_in(storage, position->low);
    position->key = key;
    position->place = PLACE_AT_KEY;
    position->searched = false;
    position->pattern_text = (struct bytes){0};
}

size_t position_measure_chain(const struct set *set, uint32_t path)
{
    const struct schema_field *field = &set->schema->fields[set->schema->paths[path].field];
    return item_measure_key(field->type, field->size);
}

void position_move_to(struct decision *decision, const struct set *set, struct position *position,
                      const struct entry *entry, bool keep_place)
{
    position->record = entry->number;
    position->creation_lsn = entry_get_creation_lsn(set, entry);
    uint32_t path = position_get_path(set, position);
    if (keep_place || path == SCHEMA_NONE) {
        return;
    }
    struct view_key key;
    position_set_key(decision, position, entry_make_chain_key(set, entry, path, &key));
    size_t chain_size = position_measure_chain(set, path);
    position_enter_chain(position, position->key, chain_size,
                         arena_allocate(decision->arena, chain_size));
}

static bool position_is_in_range(const struct position *position, struct bytes key)
{
    return bytes_compare(key, position->low) >= 0 &&
           (position->high.size == 0 || bytes_compare(key, position->high) < 0);
}

/* Opens a cursor on the first key beyond the position's place, in this direction. */
static void position_seek(struct view_cursor *cursor, const struct set *set,
                          const struct position *position, enum tree_direction direction)
{
    uint64_t tree = set_get_tree(set, position->order);
    bool forward = direction == TREE_FORWARD;
    enum tree_bound bound = forward ? TREE_AT_OR_AFTER : TREE_BEFORE;
    if (position->place == PLACE_AT_KEY) {
        view_seek(cursor, &set->view, tree, position->key, forward ? TREE_AFTER : TREE_BEFORE);
    } else if (position->place == PLACE_START || (position->place == PLACE_OUTSIDE && forward)) {
        view_seek(cursor, &set->view, tree, position->low, bound);
    } else if (position->high.size > 0) {
        view_seek(cursor, &set->view, tree, position->high, bound);
    } else {
        uint8_t beyond[SET_KEY_MAX_BYTES];
        memset(beyond, UINT8_MAX, sizeof beyond);
        view_seek(cursor, &set->view, tree, bytes_make(beyond, sizeof beyond), bound);
    }
}

static bool position_matches_pattern(const struct position *position, struct bytes key)
{
    if (position->pattern_text.size == 0) {
        return true;
    }
    struct bytes text = bytes_make(key.data, MIN(key.size, position->pattern_bytes));
    return pattern_matches(&position->pattern, text);
}

/* Moves the walk to the first key that matches, starting with the one that its cursor is on. */
static void position_find_match(struct position_walk *walk)
{
    const struct position *position = walk->position;
    struct view_cursor *cursor = &walk->cursor;
    walk->record = 0;
    CHECK(walk->keys_left > 0);
    for (; cursor->valid; view_step(cursor)) {
        if (walk->bounded && !position_is_in_range(position, cursor->key)) {
            return;
        }
        walk->keys_left--;
        if (!walk->bounded || position_matches_pattern(position, cursor->key)) {
            walk->record = set_decode_number(walk->set, cursor->value);
            return;
        }
        if (walk->keys_left == 0) {
            walk->is_cut_short = true;
            return;
        }
    }
}

void position_start_short_walk(struct position_walk *walk, const struct set *set,
                               const struct position *position, enum tree_direction direction,
                               bool bounded, uint64_t keys_max)
{
    CHECK(keys_max > 0);
    walk->set = set;
    walk->position = position;
    walk->bounded = bounded;
    walk->record = 0;
    walk->keys_left = keys_max;
    walk->is_cut_short = false;
    position_seek(&walk->cursor, set, position, direction);
    if (position->place != PLACE_NOWHERE) {
        position_find_match(walk);
    }
}

void position_start_walk(struct position_walk *walk, const struct set *set,
                         const struct position *position, enum tree_direction direction,
                         bool bounded)
{
    position_start_short_walk(walk, set, position, direction, bounded, UINT64_MAX);
}

void position_continue_walk(struct position_walk *walk)
{
    view_step(&walk->cursor);
    position_find_match(walk);
}

uint32_t position_peek(const struct set *set, const struct position *position,
                       enum tree_direction direction)
{
    struct position_walk walk;
    position_start_walk(&walk, set, position, direction, true);
    view_close_cursor(&walk.cursor);
    return walk.record;
}

/* Returns the record number on one side of `key` in its chain, or 0. It passes over `self`. */
static uint32_t position_find_neighbour(const struct set *set, uint32_t path, struct bytes key,
                                        struct bytes chain, uint32_t self, enum tree_bound bound)
{
    struct view_cursor cursor;
    view_seek(&cursor, &set->view, set_get_tree(set, SET_TREE_CHAINS + path), key, bound);
    /* An update that moves an entry within its chain is described before it is applied. */
    if (cursor.valid && set_decode_number(set, cursor.value) == self) {
        view_step(&cursor);
    }
    uint32_t number = 0;
    if (cursor.valid && bytes_start_with(cursor.key, chain)) {
        number = set_decode_number(set, cursor.value);
    }
    view_close_cursor(&cursor);
    return number;
}

void position_describe_chain(const struct set *set, const struct position *position,
                             const struct entry *entry, Client__Row *row)
{
    uint32_t path = position_get_path(set, position);
    if (path == SCHEMA_NONE) {
        return;
    }
    struct view_key chain_storage;
    struct view_key key_storage;
    struct bytes chain =
        set_encode_field(set, entry->stored.data, set->schema->paths[path].field, &chain_storage);
    struct bytes key = entry_make_chain_key(set, entry, path, &key_storage);
    row->previous = position_find_neighbour(set, path, key, chain, entry->number, TREE_BEFORE);
    row->next = position_find_neighbour(set, path, key, chain, entry->number, TREE_AFTER);
    row->count = set_count_chain(set, path, chain);
}
