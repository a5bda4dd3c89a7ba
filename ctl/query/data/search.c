#include "ctl/query/data/search.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "ctl/query/data/reader.h"
#include "ctl/query/text/layout.h"
#include "ctl/query/values/sorter.h"
#include "ctl/shared/spool.h"

struct search {
    const struct search_request *request;
    const struct compound *compound;
    struct work *work;
    struct error *error;
    size_t row_size;
    uint64_t all_parts;
    bool filters_early; /* No later step can bring back a row that is dropped. */
    bool has_said_serial;

    struct joining_step step; /* the present one; for the first set it has no pairs */
    struct spool input;       /* the rows of the step before */
    struct spool output;
    uint8_t *row;
    uint8_t *keys[2];     /* for the two ends of the step */
    struct buffer seen;   /* a bit for each record of the first set that a lookup has given */
    struct reader reader; /* of the step's set */
};

/* Passes `row` on to the next step, or to the sink after the last. */
static bool search_emit(struct search *search)
{
    const struct search_request *request = search->request;
    bool is_complete = search->step.parts == search->all_parts;
    if ((is_complete || search->filters_early) &&
        !condition_test(request->condition, search->row, search->step.parts)) {
        return true;
    }
    if (is_complete) {
        return request->sink->take(request->sink, search->row, search->error);
    }
    return spool_append(&search->output, bytes_make(search->row, search->row_size), search->error);
}

static const struct data_set *search_get_set(const struct search *search)
{
    return search->compound->parts[search->step.part].set;
}

/* Reads the step's next entry into the row. After the last, the reader's record is 0. */
static bool search_read_entry(struct search *search)
{
    struct reader *reader = &search->reader;
    if (!reader_next(reader, search->error)) {
        return false;
    }
    compound_set_entry(search->compound, search->row, search->step.part, reader->record,
                       reader->record != 0 ? reader->entry : NULL);
    return reader->record == 0 || work_step(search->work, search->error);
}

static bool search_start_serial_read(struct search *search)
{
    uint32_t entries;
    uint32_t capacity;
    if (!database_count_entries(search_get_set(search), &entries, &capacity, search->error)) {
        return false;
    }
    work_start_phase(search->work, "entries read", entries);
    if (!search->request->is_silent && !search->has_said_serial) {
        console_say(search->work->console, LAYOUT_SERIAL);
        search->has_said_serial = true;
    }
    reader_start(&search->reader, search_get_set(search), (struct lookup){.kind = LOOKUP_SERIAL});
    return true;
}

/* Returns true the first time that it is given a record number. */
static bool search_mark_seen(struct search *search, uint32_t record)
{
    size_t byte = record / 8;
    if (byte >= search->seen.size) {
        size_t more = byte + 1 - search->seen.size;
        memset(buffer_extend(&search->seen, more), 0, more);
    }
    uint8_t bit = (uint8_t)(1U << record % 8);
    bool is_new = !(search->seen.data[byte] & bit);
    search->seen.data[byte] |= bit;
    return is_new;
}

static bool search_read_lookup(struct search *search, struct lookup lookup)
{
    if (lookup.kind != LOOKUP_SERIAL) {
        reader_start(&search->reader, search_get_set(search), lookup);
    } else if (!search_start_serial_read(search)) {
        return false;
    }
    while (search_read_entry(search)) {
        if (search->reader.record == 0) {
            return true;
        }
        if (search_mark_seen(search, search->reader.record) && !search_emit(search)) {
            return false;
        }
    }
    return false;
}

/* Returns true if a step after the first set keeps new entries that have no partner. */
static bool search_keeps_new_entries(const struct joining *joining, uint32_t first)
{
    struct joining_step step = {.parts = 1ULL << first};
    while (joining_find_step(joining, step.parts, &step)) {
        if (step.keeps[JOINING_NEW]) {
            return true;
        }
    }
    return false;
}

/* Chooses the set to begin with, and the lookups for it. An empty plan means a serial read. */
static uint32_t search_choose_first(struct search *search, struct lookup_plan *plan)
{
    const struct joining *joining = search->request->joining;
    const struct condition *condition = search->request->condition;
    const struct part *parts = joining->compound.parts;
    if (joining_is_outer(joining)) {
        /* The order of an outer join decides its result, but the first two sets may change places.
         */
        const struct pair *pair = &joining->pairs[0];
        uint32_t first = pair->ends[pair->keeps[1] && !pair->keeps[0]].part;
        search->filters_early = !search_keeps_new_entries(joining, first);
        if (search->filters_early) {
            lookup_make_plan(condition, parts[first].set, first, plan);
        }
        return first;
    }
    search->filters_early = true;
    for (uint32_t i = 0; !search->request->lookup && i < joining->compound.count; i++) {
        if (lookup_make_plan(condition, parts[i].set, i, plan)) {
            return i;
        }
    }
    return joining->pair_count > 0 ? joining->pairs[0].ends[0].part : 0;
}

static bool search_read_first(struct search *search)
{
    struct lookup_plan plan = {0};
    search->step.part = search_choose_first(search, &plan);
    search->step.parts = 1ULL << search->step.part;
    if (plan.count == 0) {
        struct lookup *only = MEMORY_APPEND(plan.lookups, plan.count);
        if (search->request->lookup) {
            *only = *search->request->lookup;
        }
    }
    work_start_phase(search->work, "entries read", 0);
    bool ok = work_lock(search->work, search->compound, search->step.part, 1, SET_READ_LOCK,
                        search->error);
    for (size_t i = 0; ok && i < plan.count; i++) {
        ok = search_read_lookup(search, plan.lookups[i]);
    }
    free(plan.lookups);
    return work_unlock(search->work, ok, search->error);
}

/* Emits the row, whose new part is missing, if the step keeps old rows without a partner. */
static bool search_emit_unmatched_old(struct search *search)
{
    compound_set_entry(search->compound, search->row, search->step.part, 0, NULL);
    return !search->step.keeps[JOINING_OLD] || search_emit(search);
}

/* Looks up the partners of the row through the key, chain or index at the new end of a pair. */
static bool search_probe_row(struct search *search, const struct pair *pair)
{
    const struct joining_step *step = &search->step;
    const struct field *field = pair->ends[JOINING_NEW].field;
    uint8_t value[SCHEMA_ENTRY_MAX_BYTES];
    if (!joining_encode_key(step, JOINING_OLD, search->row, search->keys[JOINING_OLD]) ||
        !joining_convert_value(pair, search->row, value)) {
        return search_emit_unmatched_old(search);
    }
    const struct data_set *set = search_get_set(search);
    reader_start(&search->reader, set,
                 lookup_choose_equal(set, field, bytes_make(value, field->item->size)));
    bool has_partner = false;
    while (search_read_entry(search)) {
        if (search->reader.record == 0) {
            return has_partner || search_emit_unmatched_old(search);
        }
        if (joining_encode_key(step, JOINING_NEW, search->row, search->keys[JOINING_NEW]) &&
            memcmp(search->keys[0], search->keys[1], step->key_size) == 0) {
            has_partner = true;
            if (!search_emit(search)) {
                return false;
            }
        }
    }
    return false;
}

/* Copies the next row of a spool into `row`. */
static bool search_take_row(struct search *search, struct spool_reader *rows)
{
    const uint8_t *row = spool_take(rows, search->row_size, search->error);
    if (!row) {
        return false;
    }
    memcpy(search->row, row, search->row_size);
    return work_step(search->work, search->error);
}

static bool search_probe(struct search *search, const struct pair *pair)
{
    struct spool_reader rows = spool_start_reading(&search->input);
    work_start_phase(search->work, "entries joined", 0);
    bool ok = true;
    while (ok && spool_has_more(&rows)) {
        ok = search_take_row(search, &rows) && search_probe_row(search, pair);
    }
    spool_end_reading(&rows);
    return ok;
}

/*
 * A join without a key sorts the old rows and the new entries together, by their keys and with the
 * new ones first. Each old row then follows all its partners.
 */
struct merge {
    struct sorter *sorter;
    struct spool partners; /* the rows of the new entries that have the present key */
    bool has_old_row;      /* with that key */
};

static bool search_add_to_merge(struct search *search, struct merge *merge, enum joining_end end)
{
    uint8_t *key = search->keys[0];
    if (!joining_encode_key(&search->step, end, search->row, key)) {
        return !search->step.keeps[end] || search_emit(search);
    }
    key[search->step.key_size] = end == JOINING_OLD;
    return sorter_add(merge->sorter, key, search->row, search->error);
}

static bool search_fill_merge(struct search *search, struct merge *merge)
{
    memset(search->row, 0, search->row_size);
    bool ok = search_start_serial_read(search) && search_read_entry(search);
    while (ok && search->reader.record != 0) {
        ok = search_add_to_merge(search, merge, JOINING_NEW) && search_read_entry(search);
    }
    ok = work_unlock(search->work, ok, search->error);
    work_start_phase(search->work, "entries joined", 0);
    struct spool_reader rows = spool_start_reading(&search->input);
    while (ok && spool_has_more(&rows)) {
        ok = search_take_row(search, &rows) && search_add_to_merge(search, merge, JOINING_OLD);
    }
    spool_end_reading(&rows);
    return ok;
}

/* Emits an old row with each of the partners, or the partners alone if `old` is NULL. */
static bool search_emit_partners(struct search *search, struct merge *merge, const uint8_t *old)
{
    uint32_t part = search->step.part;
    size_t offset = compound_get_offset(search->compound, part);
    if (old) {
        memcpy(search->row, old, search->row_size);
    } else {
        memset(search->row, 0, search->row_size);
    }
    struct spool_reader partners = spool_start_reading(&merge->partners);
    bool ok = spool_has_more(&partners) || !old || search_emit_unmatched_old(search);
    while (ok && spool_has_more(&partners)) {
        const uint8_t *partner = spool_take(&partners, search->row_size, search->error);
        ok = partner && work_step(search->work, search->error);
        if (ok) {
            compound_set_entry(search->compound, search->row, part,
                               compound_get_record(partner, part), partner + offset);
            ok = search_emit(search);
        }
    }
    spool_end_reading(&partners);
    return ok;
}

static bool search_end_key(struct search *search, struct merge *merge)
{
    bool ok = merge->has_old_row || !search->step.keeps[JOINING_NEW] ||
              search_emit_partners(search, merge, NULL);
    spool_clear(&merge->partners);
    merge->has_old_row = false;
    return ok;
}

static bool search_drain_merge(struct search *search, struct merge *merge)
{
    size_t key_size = search->step.key_size;
    uint8_t *key = search->keys[0];
    const uint8_t *record;
    while (work_step(search->work, search->error) &&
           sorter_take(merge->sorter, &record, search->error)) {
        if (!record) {
            return search_end_key(search, merge);
        }
        if (memcmp(record, key, key_size) != 0 && !search_end_key(search, merge)) {
            return false;
        }
        memcpy(key, record, key_size);
        struct bytes row = bytes_make(record + key_size + 1, search->row_size);
        merge->has_old_row = record[key_size];
        if (merge->has_old_row ? !search_emit_partners(search, merge, row.data)
                               : !spool_append(&merge->partners, row, search->error)) {
            return false;
        }
    }
    return false;
}

static bool search_merge(struct search *search)
{
    size_t memory_bytes = search->work->memory_bytes;
    struct merge merge = {
        .sorter = sorter_create(search->step.key_size + 1, search->row_size, memory_bytes),
        .partners.memory_bytes = memory_bytes};
    bool ok = search_fill_merge(search, &merge) && search_drain_merge(search, &merge);
    sorter_destroy(merge.sorter);
    spool_clear(&merge.partners);
    return ok;
}

static bool search_run_step(struct search *search)
{
    const struct joining_step *step = &search->step;
    spool_clear(&search->input);
    search->input = search->output;
    search->output = (struct spool){.memory_bytes = search->work->memory_bytes};
    for (size_t end = 0; end < COUNT_OF(search->keys); end++) {
        search->keys[end] = memory_resize(search->keys[end], step->key_size + 1, 1);
        memset(search->keys[end], 0, step->key_size + 1);
    }
    const struct pair *keyed = NULL;
    for (size_t i = 0; i < step->pair_count && !keyed && !step->keeps[JOINING_NEW]; i++) {
        if (lookup_is_keyed(search_get_set(search), step->pairs[i].ends[JOINING_NEW].field)) {
            keyed = &step->pairs[i];
        }
    }
    bool ok =
        work_lock(search->work, search->compound, step->part, 1, SET_READ_LOCK, search->error);
    if (ok) {
        ok = keyed ? search_probe(search, keyed) : search_merge(search);
    }
    return work_unlock(search->work, ok, search->error);
}

bool search_run(const struct search_request *request, struct work *work, struct error *error)
{
    struct search *search = memory_allocate(1, sizeof *search);
    search->request = request;
    search->compound = &request->joining->compound;
    search->work = work;
    search->error = error;
    search->row_size = compound_measure_row(search->compound);
    search->all_parts = (1ULL << search->compound->count) - 1;
    search->output.memory_bytes = work->memory_bytes;
    search->row = memory_allocate(search->row_size, 1);
    bool ok = search_read_first(search);
    while (ok && joining_find_step(request->joining, search->step.parts, &search->step)) {
        ok = search_run_step(search);
    }
    spool_clear(&search->input);
    spool_clear(&search->output);
    buffer_free(&search->seen);
    free(search->keys[0]);
    free(search->keys[1]);
    free(search->row);
    free(search);
    return ok || work->is_satisfied;
}
