#include "storage/image/decide/read_ahead.h"

#include "common/base/assert.h"
#include "common/protocol/rows.h"
#include "common/protocol/status.h"
#include "storage/image/decide/position.h"
#include "storage/image/decide/read.h"
#include "storage/image/tables/set.h"
#include "storage/image/tables/view.h"
#include "storage/image/types/tree_id.h"

static enum tree_direction read_get_direction(const struct reading *reading)
{
    return reading->mode == GET_CHAINED ? TREE_FORWARD : TREE_BACKWARD;
}

/* Prefetches the next entries of a chain. They are scattered, so each would be a cache miss. */
static void read_prefetch_chain(const struct reading *reading, size_t count_max,
                                struct tree_spot *spots)
{
    CHECK(count_max <= ROWS_AHEAD_FEW);
    const struct set *set = reading->set;
    uint8_t numbers[ROWS_AHEAD_FEW][4];
    struct bytes keys[ROWS_AHEAD_FEW];
    size_t count = 0;
    struct position_walk walk;
    position_start_walk(&walk, set, reading->position, read_get_direction(reading), true);
    for (; walk.record != 0 && count < count_max; count++) {
        keys[count] = set_encode_number(walk.record, numbers[count]);
        position_continue_walk(&walk);
    }
    view_close_cursor(&walk.cursor);
    tree_prefetch(set->view.state->volume, set_get_tree(set, SET_TREE_ENTRIES), keys, count, spots);
}

/*
 * Packs the rows that follow `last` in its chain, and returns how many. They are the same as from
 * read_one, but one walk finds them all and their neighbours.
 */
static size_t read_rest_of_chain(const struct reading *reading, const Client__Row *last,
                                 const struct tree_spot *spots, size_t count_max)
{
    struct decision *decision = reading->decision;
    const struct set *set = reading->set;
    struct position *position = reading->position;
    bool forward = reading->mode == GET_CHAINED;
    uint32_t field = set->schema->paths[position_get_path(set, position)].field;
    struct view_key storage;
    struct bytes chain = set_encode_field(set, last->entry.data, field, &storage);
    struct position_walk walk;
    position_start_walk(&walk, set, position, read_get_direction(reading), true);
    Client__Row row = *last;
    struct entry entry;
    size_t count = 0;
    for (; count < count_max && walk.record != 0; count++) {
        if (!bytes_start_with(walk.cursor.key, chain) ||
            !set_require_entry_at(set, walk.record, spots[count], &entry)) {
            break;
        }
        position_set_key(decision, position, walk.cursor.key);
        position_move_to(decision, set, position, &entry, true);
        position_continue_walk(&walk);
        uint32_t beyond = 0;
        if (walk.cursor.valid && bytes_start_with(walk.cursor.key, chain)) {
            beyond = set_decode_number(set, walk.cursor.value);
        }
        row.previous = forward ? row.record : beyond;
        row.next = forward ? beyond : row.record;
        row.record = entry.number;
        row.entry.data = entry.stored.data;
        row.cursor = position_encode(decision, position);
        rows_append(&decision->decider->ahead, &row);
    }
    view_close_cursor(&walk.cursor);
    return count;
}

void read_ahead(const struct reading *reading)
{
    CHECK(reading->is_ahead && reading->decision->reply.n_rows > 0);
    int32_t mode = reading->mode;
    bool chained = mode == GET_CHAINED || mode == GET_CHAINED_BACKWARD;
    if (!chained && mode != GET_SERIAL && mode != GET_SERIAL_BACKWARD && mode != GET_INDEXED &&
        mode != GET_INDEXED_BACKWARD) {
        return;
    }
    struct decision *decision = reading->decision;
    Client__Reply *reply = &decision->reply;
    size_t row_bytes = reading->set->schema->entry_size + reply->rows[0]->cursor.len;
    uint32_t asked = decision->call->read_ahead;
    size_t bytes_max = asked > ROWS_AHEAD_FEW ? ROWS_AHEAD_MAX_BYTES : ROWS_AHEAD_FEW_BYTES;
    size_t wanted = MIN(MIN(asked, ROWS_AHEAD_MAX), bytes_max / row_bytes);
    if (wanted == 0) {
        return;
    }
    bool in_chain = chained && reading->position->pattern_text.size == 0 &&
                    position_get_path(reading->set, reading->position) != SCHEMA_NONE;
    struct tree_spot spots[ROWS_AHEAD_FEW] = {0};
    if (in_chain) {
        wanted = MIN(wanted, ROWS_AHEAD_FEW);
        read_prefetch_chain(reading, wanted, spots);
    }
    struct buffer *rows = &decision->decider->ahead;
    rows->size = 0;
    size_t done = 0;
    while (done < wanted) {
        reply->ahead_status = read_one(reading);
        if (reply->ahead_status != S_OK) {
            break;
        }
        /* Move the new row from the reply's own rows to the packed ones. */
        const Client__Row *row = reply->rows[--reply->n_rows];
        rows_append(rows, row);
        done++;
        if (in_chain) {
            done += read_rest_of_chain(reading, row, spots + done, wanted - done);
        }
    }
    if (reply->ahead_status == S_DAEMON) {
        reply->ahead_status = S_OK; /* The next match was too far off, which is not an end. */
    }
    reply->ahead = message_make_bytes(buffer_view(rows));
}
