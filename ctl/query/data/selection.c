/*
 * A round trip for each entry would make a large report slow. So the selection is taken in batches
 * that fit the memory, and the entries of a batch are read in the order of their record numbers.
 */
#include "ctl/query/data/selection.h"

#include <inttypes.h>
#include <xxhash.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/system.h"
#include "ctl/query/data/reader.h"

/* Consecutive rows of a selection. */
struct batch {
    const struct selection *selection;
    struct spool_reader source;
    size_t capacity;
    size_t count;
    uint8_t *rows;
    uint64_t *hashes;
    bool *is_gone;   /* An entry of the row has been deleted. */
    uint64_t *order; /* a record number in each high half, and its row's position in the low half */
    uint64_t gone;   /* how many rows of all batches were left out */
    uint64_t changed;
    struct reader reader;
};

struct selection selection_start(enum selection_kind kind, const struct compound *compound,
                                 size_t memory_bytes)
{
    struct selection selection = {.kind = kind,
                                  .compound = *compound,
                                  .row_size = compound_measure_row(compound),
                                  .spool.memory_bytes = memory_bytes};
    system_fill_random(&selection.seed, sizeof selection.seed);
    return selection;
}

struct selection selection_start_subset(const struct selection *whole)
{
    struct selection subset = *whole;
    subset.count = 0;
    subset.spool = (struct spool){.memory_bytes = whole->spool.memory_bytes};
    return subset;
}

void selection_clear(struct selection *selection)
{
    spool_clear(&selection->spool);
    *selection = (struct selection){0};
}

uint64_t selection_hash(const struct selection *selection, const uint8_t *row)
{
    return XXH3_64bits_withSeed(row, selection->row_size, selection->seed);
}

bool selection_add(struct selection *selection, const uint8_t *row, uint64_t hash,
                   struct error *error)
{
    uint8_t stored[COMPOUND_PARTS_MAX * sizeof(uint32_t) + sizeof hash];
    size_t size = selection->compound.count * sizeof(uint32_t);
    memcpy(stored, row, size);
    bytes_store_le64(stored + size, hash);
    selection->count++;
    return spool_append(&selection->spool, bytes_make(stored, size + sizeof hash), error);
}

bool selection_follow_edit(struct selection *whole, const struct selection *subset,
                           bool are_deleted, struct error *error)
{
    const size_t size = sizeof(uint32_t) + sizeof(uint64_t);
    struct selection renewed = selection_start_subset(whole);
    struct spool_reader all = spool_start_reading(&whole->spool);
    struct spool_reader some = spool_start_reading(&subset->spool);
    const uint8_t *edited = NULL; /* the next row of the subset, which has the order of the whole */
    bool ok = true;
    while (ok && spool_has_more(&all)) {
        if (!edited && spool_has_more(&some)) {
            edited = spool_take(&some, size, error);
            ok = edited != NULL;
        }
        const uint8_t *row = ok ? spool_take(&all, size, error) : NULL;
        ok = row != NULL;
        bool is_edited =
            ok && edited && compound_get_record(edited, 0) == compound_get_record(row, 0);
        if (is_edited) {
            row = edited;
            edited = NULL;
        }
        if (ok && !(is_edited && are_deleted)) {
            ok = selection_add(&renewed, row, bytes_load_le64(row + sizeof(uint32_t)), error);
        }
    }
    spool_end_reading(&all);
    spool_end_reading(&some);
    selection_clear(whole);
    *whole = renewed;
    if (!ok) {
        selection_clear(whole);
    }
    return ok;
}

static struct batch *selection_create_batch(const struct selection *selection, size_t memory_bytes)
{
    struct batch *batch = memory_allocate(1, sizeof *batch);
    size_t fitting = memory_bytes / (selection->row_size + 3 * sizeof(uint64_t));
    batch->selection = selection;
    batch->source = spool_start_reading(&selection->spool);
    batch->capacity = (size_t)MAX(1, MIN(MIN(fitting, UINT32_MAX), selection->count));
    batch->rows = memory_allocate(batch->capacity, selection->row_size);
    batch->hashes = memory_allocate(batch->capacity, sizeof *batch->hashes);
    batch->is_gone = memory_allocate(batch->capacity, sizeof *batch->is_gone);
    batch->order = memory_allocate(batch->capacity, sizeof *batch->order);
    return batch;
}

static void selection_destroy_batch(struct batch *batch)
{
    spool_end_reading(&batch->source);
    free(batch->rows);
    free(batch->hashes);
    free(batch->is_gone);
    free(batch->order);
    free(batch);
}

static uint8_t *selection_get_row(const struct batch *batch, size_t position)
{
    return batch->rows + position * batch->selection->row_size;
}

/* Takes the record numbers and hashes of the next rows. */
static bool selection_fill_batch(struct batch *batch, struct error *error)
{
    size_t size = batch->selection->compound.count * sizeof(uint32_t);
    for (batch->count = 0; batch->count < batch->capacity && spool_has_more(&batch->source);
         batch->count++) {
        const uint8_t *stored = spool_take(&batch->source, size + sizeof(uint64_t), error);
        if (!stored) {
            return false;
        }
        memcpy(selection_get_row(batch, batch->count), stored, size);
        batch->hashes[batch->count] = bytes_load_le64(stored + size);
        batch->is_gone[batch->count] = false;
    }
    return true;
}

static void selection_order_batch(struct batch *batch, uint32_t part)
{
    bool is_sorted = true;
    for (size_t i = 0; i < batch->count; i++) {
        batch->order[i] =
            (uint64_t)compound_get_record(selection_get_row(batch, i), part) << 32 | i;
        is_sorted = is_sorted && (i == 0 || batch->order[i - 1] < batch->order[i]);
    }
    if (!is_sorted) {
        memory_sort_numbers(batch->order, batch->count);
    }
    reader_start(&batch->reader, batch->selection->compound.parts[part].set, (struct lookup){0});
}

/* Reads a part's entry into the row that has this place in the order. Sets the row's position. */
static bool selection_read_entry(struct batch *batch, uint32_t part, size_t place, bool may_skim,
                                 size_t *position, struct error *error)
{
    uint32_t record = (uint32_t)(batch->order[place] >> 32);
    *position = (uint32_t)batch->order[place];
    const uint8_t *entry = NULL;
    if (record != 0) {
        if (!reader_seek(&batch->reader, record, may_skim, error)) {
            return false;
        }
        entry = batch->reader.entry;
        batch->is_gone[*position] |= batch->reader.record != record;
    }
    compound_set_entry(&batch->selection->compound, selection_get_row(batch, *position), part,
                       record, entry);
    return true;
}

static bool selection_read_batch(struct batch *batch, struct work *work,
                                 struct selection_visitor *visitor, struct error *error)
{
    for (uint32_t part = 0; part < batch->selection->compound.count; part++) {
        selection_order_batch(batch, part);
        for (size_t place = 0; place < batch->count; place++) {
            size_t position;
            if (!work_step(work, error) ||
                !selection_read_entry(batch, part, place, true, &position, error)) {
                return false;
            }
        }
    }
    for (size_t i = 0; i < batch->count; i++) {
        const uint8_t *row = selection_get_row(batch, i);
        if (batch->is_gone[i]) {
            batch->gone++;
            continue;
        }
        batch->changed += selection_hash(batch->selection, row) != batch->hashes[i];
        if (!visitor->visit(visitor, row, batch->hashes[i], error)) {
            return false;
        }
    }
    return true;
}

bool selection_read(const struct selection *selection, struct work *work,
                    struct selection_visitor *visitor, struct error *error)
{
    const struct compound *compound = &selection->compound;
    if (selection->count == 0) {
        return true;
    }
    struct batch *batch = selection_create_batch(selection, work->memory_bytes);
    bool ok = work_lock(work, compound, 0, compound->count, SET_READ_LOCK, error);
    work_start_phase(work, "entries read", selection->count * compound->count);
    while (ok && spool_has_more(&batch->source)) {
        ok =
            selection_fill_batch(batch, error) && selection_read_batch(batch, work, visitor, error);
    }
    ok = work_unlock(work, ok, error);
    if (ok && batch->gone + batch->changed > 0) {
        console_note(work->console,
                     "since the retrieval, %" PRIu64
                     " of its entries have been changed, and %" PRIu64 " deleted",
                     batch->changed, batch->gone);
    }
    selection_destroy_batch(batch);
    return ok;
}

static bool selection_edit_batch(struct batch *batch, struct work *work,
                                 struct selection_editor *editor, struct error *error)
{
    const struct selection *selection = batch->selection;
    selection_order_batch(batch, 0);
    for (size_t place = 0; place < batch->count; place++) {
        size_t position;
        if (!work_step(work, error) ||
            !selection_read_entry(batch, 0, place, editor->keeps_order, &position, error)) {
            return false;
        }
        uint8_t *row = selection_get_row(batch, position);
        uint32_t record = compound_get_record(row, 0);
        if (batch->is_gone[position] || selection_hash(selection, row) != batch->hashes[position]) {
            return error_set(error,
                             "record %u of %s has been %s since it was found, so find it again",
                             record, selection->compound.parts[0].set->name,
                             batch->is_gone[position] ? "deleted" : "changed");
        }
        if (!editor->edit(editor, row + sizeof record, error)) {
            return error_wrap(error, "record %u", record);
        }
        batch->hashes[position] = selection_hash(selection, row);
    }
    return true;
}

bool selection_edit(const struct selection *selection, struct work *work,
                    struct selection_editor *editor, struct selection *edited, struct error *error)
{
    CHECK(selection->compound.count == 1 && edited->seed == selection->seed);
    struct batch *batch = selection_create_batch(selection, work->memory_bytes);
    work_start_phase(work, "entries changed", selection->count);
    bool ok = true;
    while (ok && spool_has_more(&batch->source)) {
        ok = selection_fill_batch(batch, error) && selection_edit_batch(batch, work, editor, error);
        for (size_t i = 0; ok && i < batch->count; i++) {
            ok = selection_add(edited, selection_get_row(batch, i), batch->hashes[i], error);
        }
    }
    selection_destroy_batch(batch);
    return ok;
}
