#include "storage/image/decide/read_ahead.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/protocol/rows.h"
#include "common/protocol/status.h"
#include "storage/image/decide/position.h"
#include "storage/image/decide/read.h"
#include "storage/image/decide/row_group.h"
#include "storage/image/tables/set.h"
#include "storage/image/tables/view.h"

/* One call's read-ahead in progress. It borrows everything. */
struct read_batch {
    const struct set *set;         /* the reading's */
    struct position *position;     /* the reading's */
    enum tree_direction direction; /* of the reading's mode */
    uint32_t path;                 /* that the position follows, or SCHEMA_NONE */
    struct row_group *group;       /* the rows that are yet to be packed */
    struct buffer *rows;           /* the packed rows */
    size_t rows_left;              /* how many more are wanted; 0 once a limit is reached */
    size_t bytes_max;              /* No row is added once `rows` has this size. */
    uint64_t misses_max;           /* The batch ends when the cache's misses reach this count. */
};

/* Invariant 2. */
static bool read_batch_has_read_enough(const struct read_batch *batch)
{
    return volume_count_misses(batch->set->view.state->volume) >= batch->misses_max;
}

/* Ends the batch if it has read all the pages that it may. Returns false once it has ended. */
static bool read_batch_may_read_pages(struct read_batch *batch)
{
    if (read_batch_has_read_enough(batch)) {
        batch->rows_left = 0;
    }
    return batch->rows_left > 0;
}

/* Counts a row that has been packed. */
static void read_batch_count_row(struct read_batch *batch)
{
    CHECK(batch->rows_left > 0);
    batch->rows_left--;
    if (batch->rows->size >= batch->bytes_max) {
        batch->rows_left = 0;
    }
}

/* Makes a complete row current, and packs it. The position must already be at the row's place. */
static void read_batch_pack_row(struct read_batch *batch, const struct grouped_row *row)
{
    struct position *position = batch->position;
    position->record = row->entry.number;
    position->creation_lsn = entry_get_creation_lsn(batch->set, &row->entry);
    struct bytes data = bytes_make(row->entry.stored.data, batch->set->schema->entry_size);
    Client__Row packed = {.record = row->entry.number,
                          .previous = row->previous,
                          .next = row->next,
                          .count = row->count,
                          .entry = message_make_bytes(data),
                          .cursor.len = position_measure(position)};
    position_store(position, rows_append_without_cursor(batch->rows, &packed));
    read_batch_count_row(batch);
}

/* Fills the group with the entries from the cursor on. Returns false if there is none. */
static bool read_batch_gather_entries(struct read_batch *batch, struct view_cursor *cursor)
{
    struct row_group *group = batch->group;
    size_t count_max = MIN(batch->rows_left, ROW_GROUP_MAX);
    for (group->count = 0; group->count < count_max && cursor->valid;) {
        struct grouped_row *row = &group->rows[group->count];
        uint32_t number = set_decode_number(batch->set, cursor->key);
        if (!set_copy_entry(batch->set, number, cursor->value, &row->entry)) {
            return false;
        }
        row->previous = row->next = row->count = 0;
        row->is_complete = true;
        if (++group->count == batch->rows_left || read_batch_has_read_enough(batch)) {
            break;
        }
        view_step(cursor);
    }
    return group->count > 0;
}

/* Packs a group of a detail's entries, each with its own chain as the range. */
static void read_batch_pack_with_chains(struct read_batch *batch)
{
    struct row_group *group = batch->group;
    row_group_describe_chains(group, batch->set, batch->path);
    size_t chain_size = position_measure_chain(batch->set, batch->path);
    for (size_t i = 0; i < group->count && batch->rows_left > 0; i++) {
        struct grouped_row *row = &group->rows[i];
        if (!row->is_complete) {
            if (!read_batch_may_read_pages(batch)) {
                return;
            }
            Client__Row described = CLIENT__ROW__INIT;
            position_describe_chain(batch->set, batch->position, &row->entry, &described);
            row->previous = described.previous;
            row->next = described.next;
            row->count = described.count;
        }
        position_enter_chain(batch->position, view_get_key_bytes(&row->key), chain_size,
                             group->high.data);
        read_batch_pack_row(batch, row);
    }
}

/* Packs the entries in the order of their record numbers. Returns S_EOF after the last. */
static int32_t read_batch_run_serially(struct read_batch *batch)
{
    struct view_cursor cursor;
    read_seek_serially(&cursor, batch->set, batch->position, batch->direction);
    while (read_batch_may_read_pages(batch) && read_batch_gather_entries(batch, &cursor)) {
        if (batch->path != SCHEMA_NONE) {
            read_batch_pack_with_chains(batch);
            continue;
        }
        for (size_t i = 0; i < batch->group->count && batch->rows_left > 0; i++) {
            read_batch_pack_row(batch, &batch->group->rows[i]);
        }
    }
    view_close_cursor(&cursor);
    return batch->rows_left > 0 ? S_EOF : S_OK;
}

/* A walk through one chain, or through an index, which has no chains. */
struct read_run {
    struct position_walk walk; /* at the row that is gathered next */
    struct bytes chain;        /* what the chain's keys start with; empty for an index */
    uint32_t length;           /* of the chain */
    uint32_t behind;           /* the record before the walk's, in its direction */
    uint32_t beyond;           /* the walk's record, even if out of range, or 0 after the chain */
};

static void read_run_look_beyond(struct read_run *run)
{
    const struct view_cursor *cursor = &run->walk.cursor;
    run->beyond = 0;
    if (cursor->valid && bytes_start_with(cursor->key, run->chain)) {
        run->beyond = set_decode_number(run->walk.set, cursor->value);
    }
}

/* Fills the group with the run's next rows, without entries. Returns false if there is none. */
static bool read_batch_gather_keys(struct read_batch *batch, struct read_run *run)
{
    struct row_group *group = batch->group;
    bool forward = batch->direction == TREE_FORWARD;
    size_t count_max = MIN(batch->rows_left, ROW_GROUP_MAX);
    for (group->count = 0; group->count < count_max && run->walk.record != 0 && run->beyond != 0;) {
        struct grouped_row *row = &group->rows[group->count++];
        row->entry.number = run->walk.record;
        row->key.size = run->walk.cursor.key.size;
        bytes_copy(row->key.data, run->walk.cursor.key);
        row->previous = row->next = row->count = 0;
        if (batch->path != SCHEMA_NONE || group->count < batch->rows_left) {
            position_continue_walk(&run->walk);
            read_run_look_beyond(run);
        }
        if (batch->path != SCHEMA_NONE) {
            row->previous = forward ? run->behind : run->beyond;
            row->next = forward ? run->beyond : run->behind;
            row->count = run->length;
            run->behind = row->entry.number;
        }
    }
    return group->count > 0;
}

/* Packs a group that lacks only its entries. */
static void read_batch_pack_with_entries(struct read_batch *batch)
{
    struct row_group *group = batch->group;
    row_group_find_entries(group, batch->set);
    for (size_t i = 0; i < group->count && batch->rows_left > 0; i++) {
        struct grouped_row *row = &group->rows[i];
        if (!row->is_complete && (!read_batch_may_read_pages(batch) ||
                                  !set_require_entry(batch->set, row->entry.number, &row->entry))) {
            batch->rows_left = 0;
            return;
        }
        batch->position->key = view_get_key_bytes(&row->key);
        read_batch_pack_row(batch, row);
    }
}

/* Packs the rows that follow `last` in its chain or index. One walk finds them all. */
static void read_batch_run_on(struct read_batch *batch, const struct reading *reading,
                              const Client__Row *last)
{
    struct position *position = batch->position;
    struct read_run run = {.length = last->count, .behind = last->record};
    if (batch->path != SCHEMA_NONE) {
        if ((batch->direction == TREE_FORWARD ? last->next : last->previous) == 0) {
            return;
        }
        size_t chain_size = position_measure_chain(batch->set, batch->path);
        run.chain = bytes_make(position->key.data, MIN(position->key.size, chain_size));
    }
    position_start_walk(&run.walk, batch->set, position, batch->direction,
                        reading->mode < GET_INDEXED);
    read_run_look_beyond(&run);
    while (read_batch_may_read_pages(batch) && read_batch_gather_keys(batch, &run)) {
        read_batch_pack_with_entries(batch);
    }
    view_close_cursor(&run.walk.cursor);
    /* The key must outlast the group's rows. */
    position_set_key(reading->decision, position, position->key);
}

/*
 * Packs the entries of chains or of an index. The first of each chain, each match of a pattern and
 * the end are found as for a single get. Returns the status of the end, if it comes to that.
 */
static int32_t read_batch_run_in_order(struct read_batch *batch, const struct reading *reading)
{
    Client__Reply *reply = &reading->decision->reply;
    bool has_pattern = batch->position->pattern_text.size > 0 && reading->mode < GET_INDEXED;
    while (read_batch_may_read_pages(batch)) {
        int32_t status = read_one(reading);
        if (status != S_OK) {
            /* With S_DAEMON the next match was too far off, which is not an end. */
            return status == S_DAEMON ? S_OK : status;
        }
        /* Move the new row from the reply's own rows to the packed ones. */
        const Client__Row *row = reply->rows[--reply->n_rows];
        rows_append(batch->rows, row);
        read_batch_count_row(batch);
        if (!has_pattern && batch->rows_left > 0) {
            read_batch_run_on(batch, reading, row);
        }
    }
    return S_OK;
}

void read_ahead(const struct reading *reading)
{
    struct decision *decision = reading->decision;
    Client__Reply *reply = &decision->reply;
    CHECK(reading->is_ahead && reply->n_rows > 0);
    int32_t mode = reading->mode;
    bool forward = mode == GET_SERIAL || mode == GET_CHAINED || mode == GET_INDEXED;
    bool backward =
        mode == GET_SERIAL_BACKWARD || mode == GET_CHAINED_BACKWARD || mode == GET_INDEXED_BACKWARD;
    uint32_t asked = decision->call->read_ahead;
    if (asked == 0 || (!forward && !backward)) {
        return;
    }
    struct decider *decider = decision->decider;
    if (!decider->group) {
        decider->group = memory_allocate(1, sizeof *decider->group);
    }
    const struct set *set = reading->set;
    size_t row_bytes = set->schema->entry_size + reply->rows[0]->cursor.len;
    size_t bytes_max = asked > ROWS_AHEAD_FEW ? ROWS_AHEAD_MAX_BYTES : ROWS_AHEAD_FEW_BYTES;
    struct read_batch batch = {.set = set,
                               .position = reading->position,
                               .direction = forward ? TREE_FORWARD : TREE_BACKWARD,
                               .path = position_get_path(set, reading->position),
                               .group = decider->group,
                               .rows = &decider->ahead,
                               .rows_left = MIN(MIN(asked, ROWS_AHEAD_MAX), bytes_max / row_bytes),
                               .bytes_max = bytes_max,
                               .misses_max = volume_count_misses(set->view.state->volume) +
                                             READ_AHEAD_PAGE_READS};
    batch.rows->size = 0;
    if (mode == GET_SERIAL || mode == GET_SERIAL_BACKWARD) {
        reply->ahead_status = read_batch_run_serially(&batch);
    } else {
        reply->ahead_status = read_batch_run_in_order(&batch, reading);
    }
    reply->ahead = message_make_bytes(buffer_view(batch.rows));
}
