#include "storage/image/inspect/selection_rows.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/protocol/status.h"
#include "storage/image/tables/order.h"
#include "storage/image/types/entry_layout.h"
#include "storage/image/types/tree_id.h"

/* Work is measured in the bytes of the cells that a step passes, since that bounds its pages. */
enum {
    CELL_OVERHEAD_BYTES = 8,
    ROWS_WORK_BYTES = 256 * 1024,
    SEARCH_WORK_BYTES = 2 * 1024 * 1024,
    COUNT_WORK_BYTES = 256 * 1024,
    NUMBER_BYTES = 4,
};

_Static_assert(ROWS_WORK_BYTES + TREE_VALUE_MAX_BYTES < FRAME_CLIENT_MAX_BYTES &&
                   SEARCH_WORK_BYTES / CELL_OVERHEAD_BYTES * NUMBER_BYTES < FRAME_CLIENT_MAX_BYTES,
               "every answer fits into a frame");

/* The parts of an entry that go into a row. Neighbouring fields are joined. */
struct projection {
    struct projection_span {
        uint32_t offset;
        uint32_t size;
    } * spans; /* in the arena */
    size_t span_count;
    size_t row_size;    /* with the record number */
    size_t stored_size; /* of a value in the set's tree of entries */
};

/* A walk through ranges of one tree. */
struct walk {
    const struct set *set;
    uint32_t tree;          /* an enum set_tree */
    struct order order;     /* of that tree's keys */
    size_t work_left;       /* in bytes */
    struct buffer *numbers; /* gets the record numbers that are found */
};

static size_t selection_measure_cell(const struct tree_cursor *cursor)
{
    return cursor->key.size + cursor->value.size + CELL_OVERHEAD_BYTES;
}

/* Returns false unless the fields exist and ascend, which keeps a row within an entry's size. */
static bool selection_project(const struct selection *selection, const struct set *set,
                              struct projection *projection)
{
    const Client__Select *request = selection->request;
    if (request->n_fields > set->schema->field_count) {
        return false;
    }
    *projection = (struct projection){
        .spans =
            arena_allocate(selection->arena, (request->n_fields + 1) * sizeof *projection->spans),
        .row_size = NUMBER_BYTES,
        .stored_size = entry_locate_path(set->schema, set->schema->path_count)};
    for (size_t i = 0; i < request->n_fields; i++) {
        uint32_t number = request->fields[i];
        if (number >= set->schema->field_count || (i > 0 && number <= request->fields[i - 1])) {
            return false;
        }
        const struct schema_field *field = &set->schema->fields[number];
        if (i == 0 || number != request->fields[i - 1] + 1) {
            projection->spans[projection->span_count++] =
                (struct projection_span){field->offset, 0};
        }
        projection->spans[projection->span_count - 1].size += field->size;
        projection->row_size += field->size;
    }
    return true;
}

static void selection_add_row(struct selection *selection, const struct projection *projection,
                              uint32_t number, const uint8_t *entry)
{
    uint8_t *to = buffer_extend(&selection->output, projection->row_size);
    bytes_store_le32(to, number);
    to += NUMBER_BYTES;
    for (size_t i = 0; i < projection->span_count; i++) {
        memcpy(to, entry + projection->spans[i].offset, projection->spans[i].size);
        to += projection->spans[i].size;
    }
}

/* Returns how many entries one step may look up by their record numbers. */
static size_t selection_limit_lookups(const struct projection *projection)
{
    return MIN(SELECT_LOOKUPS_MAX, ROWS_WORK_BYTES / projection->stored_size);
}

int32_t selection_read_serially(struct selection *selection, const struct set *set)
{
    struct projection projection;
    if (!selection_project(selection, set, &projection)) {
        return S_BAD_ITEM;
    }
    uint8_t key[NUMBER_BYTES];
    struct tree_cursor cursor;
    tree_seek(&cursor, set->view.state->volume, set_get_tree(set, SET_TREE_ENTRIES),
              set_encode_number(selection->request->after, key), TREE_AFTER);
    for (size_t work = 0; cursor.valid && work < ROWS_WORK_BYTES;) {
        if (!state_require(set->view.state, cursor.value.size == projection.stored_size,
                           "an entry does not have the size of its data set")) {
            break;
        }
        selection_add_row(selection, &projection, set_decode_number(set, cursor.key),
                          cursor.value.data);
        work += selection_measure_cell(&cursor);
        tree_step(&cursor, TREE_FORWARD);
    }
    selection->selected.is_complete = !cursor.valid;
    tree_close_cursor(&cursor);
    selection->selected.rows = message_make_bytes(buffer_view(&selection->output));
    return S_OK;
}

int32_t selection_fetch(struct selection *selection, const struct set *set)
{
    struct projection projection;
    if (!selection_project(selection, set, &projection)) {
        return S_BAD_ITEM;
    }
    struct bytes numbers = message_get_bytes(selection->request->records);
    size_t count = MIN(numbers.size / NUMBER_BYTES, selection_limit_lookups(&projection));
    struct entry entry;
    for (size_t i = 0; i < count; i++) {
        if (set_read_entry(set, bytes_load_le32(numbers.data + i * NUMBER_BYTES), &entry)) {
            selection_add_row(selection, &projection, entry.number, entry.stored.data);
        }
    }
    selection->selected.done = (uint32_t)count;
    selection->selected.rows = message_make_bytes(buffer_view(&selection->output));
    return S_OK;
}

/* Finds the tree that the request names, and returns false if the set has none such. */
static bool selection_choose_tree(const Client__Select *request, struct walk *walk)
{
    const struct schema_set *schema = walk->set->schema;
    if (request->route == CLIENT__SELECT__ROUTE__RECORDS) {
        walk->tree = SET_TREE_ENTRIES;
        walk->order = (struct order){NULL, 1, {{ITEM_UNSIGNED, 0, NUMBER_BYTES}}};
        return true;
    }
    if (request->route == CLIENT__SELECT__ROUTE__KEYS) {
        walk->tree = SET_TREE_KEYS;
    } else if (request->route == CLIENT__SELECT__ROUTE__CHAINS &&
               request->path < schema->path_count) {
        walk->tree = SET_TREE_CHAINS + request->path;
    } else if (request->route == CLIENT__SELECT__ROUTE__INDEXES &&
               request->path < schema->index_count) {
        walk->tree = SET_TREE_INDEXES + request->path;
    } else {
        return false;
    }
    return order_describe(walk->set, walk->tree, &walk->order);
}

static bool selection_is_within(const struct tree_cursor *cursor, struct bytes high)
{
    return cursor->valid &&
           bytes_compare(bytes_make(cursor->key.data, MIN(cursor->key.size, high.size)), high) <= 0;
}

/*
 * Lists the record numbers of a range, from `resume` on unless that is empty. If the work runs out
 * first, it returns false, and the answer says where to resume.
 */
static bool selection_walk_range(struct selection *selection, struct walk *walk,
                                 const Client__Range *range, struct bytes resume)
{
    struct view_key low_key;
    struct view_key high_key;
    struct bytes low = order_encode_value(&walk->order, message_get_bytes(range->low), &low_key);
    struct bytes high = order_encode_value(&walk->order, message_get_bytes(range->high), &high_key);
    struct tree_cursor cursor;
    tree_seek(&cursor, walk->set->view.state->volume, set_get_tree(walk->set, walk->tree),
              resume.size > 0 ? resume : low, TREE_AT_OR_AFTER);
    while (selection_is_within(&cursor, high) && walk->work_left > 0) {
        struct bytes number = walk->tree == SET_TREE_ENTRIES ? cursor.key : cursor.value;
        bytes_store_le32(buffer_extend(walk->numbers, NUMBER_BYTES),
                         set_decode_number(walk->set, number));
        walk->work_left -= MIN(walk->work_left, selection_measure_cell(&cursor));
        tree_step(&cursor, TREE_FORWARD);
    }
    bool is_complete = !selection_is_within(&cursor, high);
    if (!is_complete) {
        selection->selected.resume =
            (ProtobufCBinaryData){cursor.key.size, arena_copy_bytes(selection->arena, cursor.key)};
    }
    tree_close_cursor(&cursor);
    return is_complete;
}

/* Lists the record numbers of as many ranges as the work allows. */
static int32_t selection_walk(struct selection *selection, struct walk *walk)
{
    const Client__Select *request = selection->request;
    if (!selection_choose_tree(request, walk) || request->n_ranges > SELECT_LOOKUPS_MAX ||
        request->resume.len > TREE_KEY_MAX_BYTES) {
        return S_BAD_ARGUMENT;
    }
    Client__Selected *selected = &selection->selected;
    struct bytes resume = message_get_bytes(request->resume);
    while (selected->done < request->n_ranges &&
           selection_walk_range(selection, walk, request->ranges[selected->done], resume)) {
        selected->done++;
        resume.size = 0;
    }
    selected->is_complete = selected->done == request->n_ranges;
    return S_OK;
}

/* Replaces the listed record numbers with their rows. Ranges may overlap, and so repeat a number.
 */
static void selection_expand_numbers(struct selection *selection, const struct set *set,
                                     const struct projection *projection)
{
    uint64_t numbers[SELECT_LOOKUPS_MAX];
    size_t count = selection->output.size / NUMBER_BYTES;
    CHECK(count <= COUNT_OF(numbers));
    for (size_t i = 0; i < count; i++) {
        numbers[i] = bytes_load_le32(selection->output.data + i * NUMBER_BYTES);
    }
    memory_sort_numbers(numbers, count);
    selection->output.size = 0;
    struct entry entry;
    for (size_t i = 0; i < count; i++) {
        if ((i == 0 || numbers[i] != numbers[i - 1]) &&
            set_require_entry(set, (uint32_t)numbers[i], &entry)) {
            selection_add_row(selection, projection, entry.number, entry.stored.data);
        }
    }
    selection->selected.rows = message_make_bytes(buffer_view(&selection->output));
}

int32_t selection_search(struct selection *selection, const struct set *set)
{
    struct projection projection;
    if (!selection_project(selection, set, &projection)) {
        return S_BAD_ITEM;
    }
    struct walk walk = {.set = set, .work_left = SEARCH_WORK_BYTES, .numbers = &selection->output};
    int32_t status = selection_walk(selection, &walk);
    if (selection->request->wants_rows && selection->selected.is_complete &&
        selection->output.size / NUMBER_BYTES <= selection_limit_lookups(&projection)) {
        selection_expand_numbers(selection, set, &projection);
    } else {
        selection->selected.records = message_make_bytes(buffer_view(&selection->output));
    }
    return status;
}

int32_t selection_count_matches(struct selection *selection, const struct set *set)
{
    struct walk walk = {.set = set, .work_left = COUNT_WORK_BYTES, .numbers = &selection->output};
    int32_t status = selection_walk(selection, &walk);
    const Client__Select *request = selection->request;
    uint64_t matches = selection->output.size / NUMBER_BYTES;
    /* The length of a chain is known, however long it is. */
    if (status == S_OK && !selection->selected.is_complete &&
        request->route == CLIENT__SELECT__ROUTE__CHAINS) {
        uint64_t lengths = 0;
        for (size_t i = 0; i < request->n_ranges; i++) {
            struct view_key key;
            struct bytes value = message_get_bytes(request->ranges[i]->high);
            lengths +=
                set_count_chain(set, request->path, order_encode_value(&walk.order, value, &key));
        }
        matches = MAX(matches, lengths);
    }
    selection->selected.matches = (uint32_t)MIN(matches, selection->selected.entries);
    return status;
}
