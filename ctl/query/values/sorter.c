#include "ctl/query/values/sorter.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "ctl/shared/spool.h"

enum {
    WRITE_BYTES = 256 * 1024
};

/* A record in memory. Most comparisons are decided by the prefix, without a visit to the record. */
struct slot {
    uint64_t prefix; /* the first bytes of the key, as a big-endian number */
    size_t offset;   /* in `records` */
};

/* A run in the file, during the merge. */
struct run {
    struct spool_reader reader;
    const uint8_t *record; /* its next */
};

struct sorter {
    size_t key_size;
    size_t record_size;
    size_t memory_bytes;
    uint64_t count;
    bool is_sorted;

    struct buffer records; /* of the run that is in memory */
    struct slot *slots;
    size_t slot_count;
    size_t slots_taken;

    struct spool spool; /* has the earlier runs */
    struct run *runs;
    size_t run_count;
    struct run **heap; /* the runs that have records left, with the lowest record first */
    size_t heap_size;
    bool is_top_taken;
};

struct sorter *sorter_create(size_t key_size, size_t row_size, size_t memory_bytes)
{
    CHECK(row_size > 0);
    struct sorter *sorter = memory_allocate(1, sizeof *sorter);
    sorter->key_size = key_size;
    sorter->record_size = key_size + row_size;
    sorter->memory_bytes = memory_bytes;
    sorter->spool.memory_bytes = MIN(memory_bytes, WRITE_BYTES);
    return sorter;
}

static void sorter_free_run_in_memory(struct sorter *sorter)
{
    buffer_free(&sorter->records);
    free(sorter->slots);
    sorter->slots = NULL;
    sorter->slot_count = 0;
}

void sorter_destroy(struct sorter *sorter)
{
    if (!sorter) {
        return;
    }
    for (size_t i = 0; i < sorter->run_count; i++) {
        spool_end_reading(&sorter->runs[i].reader);
    }
    sorter_free_run_in_memory(sorter);
    spool_clear(&sorter->spool);
    free(sorter->runs);
    free(sorter->heap);
    free(sorter);
}

static int sorter_compare_slots(const void *left, const void *right, void *context)
{
    const struct slot *a = left;
    const struct slot *b = right;
    const struct sorter *sorter = context;
    if (a->prefix != b->prefix) {
        return a->prefix < b->prefix ? -1 : 1;
    }
    if (sorter->key_size > sizeof a->prefix) {
        const uint8_t *records = sorter->records.data;
        int order = memcmp(records + a->offset, records + b->offset, sorter->key_size);
        if (order != 0) {
            return order;
        }
    }
    return a->offset < b->offset ? -1 : 1;
}

static void sorter_sort_slots(struct sorter *sorter)
{
    if (sorter->key_size > 0 && sorter->slot_count > 1) {
        qsort_r(sorter->slots, sorter->slot_count, sizeof *sorter->slots, sorter_compare_slots,
                sorter);
    }
}

static bool sorter_write_run(struct sorter *sorter, struct error *error)
{
    sorter_sort_slots(sorter);
    struct run *run = MEMORY_APPEND(sorter->runs, sorter->run_count);
    run->reader.spool = &sorter->spool;
    run->reader.offset = spool_get_size(&sorter->spool);
    bool ok = true;
    for (size_t i = 0; ok && i < sorter->slot_count; i++) {
        const uint8_t *record = sorter->records.data + sorter->slots[i].offset;
        ok = spool_append(&sorter->spool, bytes_make(record, sorter->record_size), error);
    }
    run->reader.end = spool_get_size(&sorter->spool);
    sorter_free_run_in_memory(sorter);
    return ok;
}

bool sorter_add(struct sorter *sorter, const uint8_t *key, const uint8_t *row, struct error *error)
{
    CHECK(!sorter->is_sorted);
    /* qsort needs a second copy of the slots. */
    size_t used = sorter->records.size + 2 * sorter->slot_count * sizeof *sorter->slots;
    if (used >= sorter->memory_bytes && !sorter_write_run(sorter, error)) {
        return false;
    }
    uint8_t prefix[sizeof(uint64_t)] = {0};
    bytes_copy(prefix, bytes_make(key, MIN(sorter->key_size, sizeof prefix)));
    *MEMORY_APPEND(sorter->slots, sorter->slot_count) =
        (struct slot){bytes_load_be64(prefix), sorter->records.size};
    buffer_append(&sorter->records, bytes_make(key, sorter->key_size));
    buffer_append(&sorter->records, bytes_make(row, sorter->record_size - sorter->key_size));
    sorter->count++;
    return true;
}

uint64_t sorter_get_count(const struct sorter *sorter)
{
    return sorter->count;
}

/* Of equal records, that of the earlier run comes first, which keeps the sort stable. */
static bool sorter_is_before(const struct sorter *sorter, const struct run *a, const struct run *b)
{
    int order = memcmp(a->record, b->record, sorter->key_size);
    return order < 0 || (order == 0 && a < b);
}

static void sorter_sift_down(struct sorter *sorter, size_t parent)
{
    struct run **heap = sorter->heap;
    for (size_t child = 2 * parent + 1; child < sorter->heap_size; child = 2 * parent + 1) {
        if (child + 1 < sorter->heap_size &&
            sorter_is_before(sorter, heap[child + 1], heap[child])) {
            child++;
        }
        if (sorter_is_before(sorter, heap[parent], heap[child])) {
            return;
        }
        struct run *run = heap[parent];
        heap[parent] = heap[child];
        heap[child] = run;
        parent = child;
    }
}

static bool sorter_start_merge(struct sorter *sorter, struct error *error)
{
    if (!sorter_write_run(sorter, error)) {
        return false;
    }
    sorter->heap = memory_allocate(sorter->run_count, sizeof *sorter->heap);
    for (size_t i = 0; i < sorter->run_count; i++) {
        struct run *run = &sorter->runs[i];
        run->reader.block_bytes = sorter->memory_bytes / 2 / sorter->run_count;
        run->record = spool_take(&run->reader, sorter->record_size, error);
        if (!run->record) {
            return false;
        }
        sorter->heap[sorter->heap_size++] = run;
    }
    for (size_t parent = sorter->heap_size / 2; parent > 0; parent--) {
        sorter_sift_down(sorter, parent - 1);
    }
    return true;
}

static bool sorter_take_merged(struct sorter *sorter, const uint8_t **record, struct error *error)
{
    if (sorter->is_top_taken && sorter->heap_size > 0) {
        struct run *top = sorter->heap[0];
        if (spool_has_more(&top->reader)) {
            top->record = spool_take(&top->reader, sorter->record_size, error);
        } else {
            sorter->heap[0] = sorter->heap[--sorter->heap_size];
        }
        if (!top->record) {
            return false;
        }
        sorter_sift_down(sorter, 0);
    }
    sorter->is_top_taken = true;
    if (sorter->heap_size > 0) {
        *record = sorter->heap[0]->record;
    }
    return true;
}

bool sorter_take(struct sorter *sorter, const uint8_t **record, struct error *error)
{
    *record = NULL;
    if (!sorter->is_sorted) {
        sorter->is_sorted = true;
        if (sorter->run_count == 0) {
            sorter_sort_slots(sorter);
        } else if (!sorter_start_merge(sorter, error)) {
            return false;
        }
    }
    if (sorter->run_count > 0) {
        return sorter_take_merged(sorter, record, error);
    }
    if (sorter->slots_taken < sorter->slot_count) {
        *record = sorter->records.data + sorter->slots[sorter->slots_taken++].offset;
    }
    return true;
}
