#include "storage/image/decide/read.h"

#include "common/protocol/status.h"
#include "storage/image/decide/position.h"
#include "storage/image/decide/scan.h"
#include "storage/image/decide/set_access.h"
#include "storage/image/tables/numbers.h"
#include "storage/image/tables/order.h"
#include "storage/image/tables/set.h"
#include "storage/image/tables/view.h"
#include "storage/image/types/tree_id.h"

int32_t read_decide_count(struct decision *decision)
{
    struct set set;
    int32_t status = set_open(decision, &set);
    if (status != S_OK && status != S_NOT_CREATED) {
        return status;
    }
    decision->reply.n_sets = 1;
    decision->reply.sets = arena_allocate(decision->arena, sizeof(Client__SetState *));
    decision->reply.sets[0] = set_describe(&set, decision->arena);
    return S_OK;
}

/* Reads the entry that a search has found, or returns `missing` if its number is 0. */
static int32_t read_found_entry(const struct set *set, uint32_t number, struct entry *entry,
                                int32_t missing)
{
    if (number == 0 || !set_require_entry(set, number, entry)) {
        return missing;
    }
    return S_OK;
}

void read_seek_serially(struct view_cursor *cursor, const struct set *set,
                        const struct position *position, enum tree_direction direction)
{
    bool forward = direction == TREE_FORWARD;
    uint8_t key[4];
    /* With no current record, a backward read starts from the end. */
    uint32_t start = position->record == 0 && !forward ? UINT32_MAX : position->record;
    view_seek(cursor, &set->view, set_get_tree(set, SET_TREE_ENTRIES),
              set_encode_number(start, key), forward ? TREE_AFTER : TREE_BEFORE);
}

static int32_t read_serially(const struct set *set, const struct position *position,
                             enum tree_direction direction, struct entry *entry)
{
    struct view_cursor cursor;
    read_seek_serially(&cursor, set, position, direction);
    uint32_t number = 0;
    if (cursor.valid) {
        number = set_decode_number(set, cursor.key);
    }
    view_close_cursor(&cursor);
    return read_found_entry(set, number, entry, S_EOF);
}

/* Programs go back to a place in an index as they do in a chain: by reading its record. */
static void read_follow_in_index(struct decision *decision, const struct set *set,
                                 struct position *position, const struct entry *entry)
{
    struct view_key key;
    uint32_t index = position->order - SET_TREE_INDEXES;
    if (index < set->schema->index_count) {
        position_set_key(decision, position, order_make_index_key(set, index, entry, &key));
    } else if (position->order == SET_TREE_KEYS) {
        position_set_key(decision, position,
                         set_encode_field(set, entry->stored.data, set->schema->key_field, &key));
    }
}

static int32_t read_directly(struct decision *decision, const struct set *set,
                             struct position *position, struct entry *entry)
{
    uint32_t number = decision->call->record;
    if (number == 0 || number > SET_RECORD_MAX) {
        return S_DIRECTED_BOF;
    }
    if (set_read_entry(set, number, entry)) {
        read_follow_in_index(decision, set, position, entry);
        return S_OK;
    }
    if (number > set->schema->capacity && number > numbers_get_highest(set)) {
        return S_DIRECTED_EOF;
    }
    /* The empty record becomes current, so that a serial read goes on from it. */
    position->record = number;
    position->creation_lsn = 0;
    position_add_row(decision, position);
    return S_NOREC;
}

/* Reads the next entry in a chain or an index. Modes 15 and 16 go on beyond the range. */
static int32_t read_in_order(const struct reading *reading, enum tree_direction direction,
                             struct entry *entry)
{
    const struct set *set = reading->set;
    struct position *position = reading->position;
    bool bounded = reading->mode < GET_INDEXED;
    if (position->order == SET_TREE_ENTRIES || (!bounded && !position->searched)) {
        return S_BAD_MODE;
    }
    struct scan_request request = {
        .direction = direction, .bounded = bounded, .is_optional = reading->is_ahead};
    struct scan_result found;
    int32_t status = scan_run(reading->decision, set, position, request, &found);
    if (status != S_OK) {
        return status;
    }
    if (found.count > 0) {
        position->key = found.key;
        position->place = PLACE_AT_KEY;
    }
    if (found.count == 0 || !set_require_entry(set, found.first, entry)) {
        return bounded ? S_ENDCHAIN : S_EOF;
    }
    return S_OK;
}

static int32_t read_by_key(const struct decision *decision, const struct set *set,
                           struct entry *entry)
{
    if (set->schema->kind == SET_DETAIL) {
        return S_BAD_MODE;
    }
    struct bytes value = message_get_bytes(decision->call->argument);
    if (value.size != set->schema->fields[set->schema->key_field].size) {
        return S_BAD_ARGUMENT;
    }
    struct view_key key;
    uint32_t number = set_find_key(set, set_encode_value(set, set->schema->key_field, value, &key));
    return read_found_entry(set, number, entry, S_NOREC);
}

static int32_t read_locate(const struct reading *reading, struct entry *entry)
{
    struct decision *decision = reading->decision;
    const struct set *set = reading->set;
    struct position *position = reading->position;
    switch (reading->mode) {
    case GET_AGAIN:
        if (!position_read_current(set, position, entry)) {
            return S_NOREC;
        }
        return S_OK;
    case GET_SERIAL:
        return read_serially(set, position, TREE_FORWARD, entry);
    case GET_SERIAL_BACKWARD:
        return read_serially(set, position, TREE_BACKWARD, entry);
    case GET_DIRECTED:
        return read_directly(decision, set, position, entry);
    case GET_CHAINED:
    case GET_INDEXED:
        return read_in_order(reading, TREE_FORWARD, entry);
    case GET_CHAINED_BACKWARD:
    case GET_INDEXED_BACKWARD:
        return read_in_order(reading, TREE_BACKWARD, entry);
    case GET_CALCULATED:
        return read_by_key(decision, set, entry);
    default:
        return S_BAD_MODE;
    }
}

int32_t read_one(const struct reading *reading)
{
    struct entry entry;
    int32_t status = read_locate(reading, &entry);
    if (status != S_OK) {
        return status;
    }
    struct decision *decision = reading->decision;
    int32_t mode = reading->mode;
    /* A reread keeps the place, and a chained or indexed read has already moved it. */
    bool keep_place = mode == GET_AGAIN || (mode >= GET_CHAINED && mode != GET_CALCULATED);
    position_move_to(decision, reading->set, reading->position, &entry, keep_place);
    Client__Row *row = position_add_row(decision, reading->position);
    struct bytes data = bytes_make(entry.stored.data, reading->set->schema->entry_size);
    row->entry = (ProtobufCBinaryData){data.size, arena_copy_bytes(decision->arena, data)};
    position_describe_chain(reading->set, reading->position, &entry, row);
    return S_OK;
}
