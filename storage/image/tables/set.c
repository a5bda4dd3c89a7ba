#include "storage/image/tables/set.h"

#include "common/base/assert.h"
#include "storage/image/state/state.h"
#include "storage/image/tables/pending.h"
#include "storage/image/tables/view.h"
#include "storage/image/types/entry_layout.h"
#include "storage/image/types/tree_id.h"

enum {
    /* Allows for a record number, a sign for each segment, and the cell's overhead in its page. */
    CELL_OVERHEAD_BYTES = 32
};

_Static_assert(SCHEMA_ENTRY_MAX_BYTES + ENTRY_LSN_BYTES +
                       SCHEMA_DETAIL_PATHS_MAX * (ENTRY_TIE_BREAKER_MAX_BYTES + ENTRY_LSN_BYTES) +
                       64 <=
                   TREE_VALUE_MAX_BYTES,
               "the largest entry fits into a value, even inside a pending write");
_Static_assert(2 * (SCHEMA_KEY_MAX_BYTES + 1) + ENTRY_TIE_BREAKER_MAX_BYTES + ENTRY_LSN_BYTES + 4 <
                       SET_KEY_MAX_BYTES &&
                   SET_KEY_MAX_BYTES + 64 <= TREE_KEY_MAX_BYTES,
               "the longest key of a chain fits into a tree, even inside a pending write");

struct set set_make(struct image_state *state, struct session *session, struct database *database,
                    uint32_t number)
{
    CHECK(number < database->schema.set_count);
    return (struct set){{state, session}, database, &database->schema.sets[number], number};
}

struct set set_get_related(const struct set *set, uint32_t number)
{
    return set_make(set->view.state, set->view.session, set->database, number);
}

bool set_find_by_tree(struct image_state *state, uint64_t tree, struct set *set)
{
    struct database *database = map_get_pointer(&state->databases, tree_id_get_database(tree));
    uint32_t number = tree_id_get_set(tree);
    if (!database || number >= database->schema.set_count) {
        return false;
    }
    *set = set_make(state, NULL, database, number);
    return true;
}

bool set_find_counted_master(const struct set *detail, uint64_t tree, struct set *master)
{
    /* For a lower kind of tree, the subtraction wraps around and fails the test too. */
    uint32_t path = tree_id_get_kind(tree) - SET_TREE_LENGTHS;
    if (path >= detail->schema->path_count) {
        return false;
    }
    *master = set_get_related(detail, detail->schema->paths[path].master);
    return master->schema->kind == SET_AUTOMATIC;
}

uint64_t set_get_tree(const struct set *set, uint32_t tree)
{
    return tree_id_make(set->database->id, set->number, tree);
}

static struct bytes set_make_count_key(const struct set *set, uint8_t key[8])
{
    bytes_store_be64(key, set_get_tree(set, SET_TREE_ENTRIES));
    return bytes_make(key, 8);
}

uint32_t set_count_entries(const struct set *set)
{
    uint8_t key[8];
    return view_get_counter(&set->view, TREE_ENTRY_COUNTS, set_make_count_key(set, key));
}

void set_count_entry(const struct set *set, int32_t change)
{
    uint8_t key[8];
    view_add_to_counter(&set->view, TREE_ENTRY_COUNTS, set_make_count_key(set, key), change);
}

struct bytes set_get_field(const struct set *set, const uint8_t *data, uint32_t field)
{
    return bytes_make(data + set->schema->fields[field].offset, set->schema->fields[field].size);
}

struct bytes set_encode_value(const struct set *set, uint32_t field, struct bytes value,
                              struct view_key *key)
{
    key->size = item_encode_key(set->schema->fields[field].type, value, NULL, key->data);
    return view_get_key_bytes(key);
}

struct bytes set_encode_field(const struct set *set, const uint8_t *data, uint32_t field,
                              struct view_key *key)
{
    return set_encode_value(set, field, set_get_field(set, data, field), key);
}

struct bytes set_encode_number(uint32_t number, uint8_t key[4])
{
    bytes_store_be32(key, number);
    return bytes_make(key, 4);
}

uint32_t set_decode_number(const struct set *set, struct bytes bytes)
{
    if (!state_require(set->view.state, bytes.size == 4, "a record number is malformed")) {
        return 0;
    }
    return bytes_load_be32(bytes.data);
}

static void set_add_to_footprint(struct set_footprint *footprint, size_t bytes)
{
    footprint->trees++;
    footprint->bytes += bytes + CELL_OVERHEAD_BYTES;
}

struct set_footprint set_measure_footprint(const struct set *set)
{
    const struct schema_set *schema = set->schema;
    struct set_footprint footprint = {.trees = 1}; /* the record numbers */
    set_add_to_footprint(&footprint, entry_locate_path(set->schema, schema->path_count));
    if (schema->kind != SET_DETAIL) {
        set_add_to_footprint(&footprint, schema->fields[schema->key_field].size);
    }
    for (uint32_t i = 0; i < schema->index_count; i++) {
        const struct schema_index_item *index_item =
            &set->database->schema.index_items[schema->indexes[i].index_item];
        size_t size = 0;
        for (uint32_t k = 0; k < index_item->segment_count; k++) {
            size += index_item->segments[k].size;
        }
        set_add_to_footprint(&footprint, size);
    }
    for (uint32_t i = 0; i < schema->path_count; i++) {
        const struct schema_path *path = &schema->paths[i];
        size_t search_size = schema->fields[path->field].size;
        size_t sort_size =
            path->sort_field != SCHEMA_NONE ? schema->fields[path->sort_field].size : 0;
        /* Each path has a tree of lengths and a tree of chains. */
        set_add_to_footprint(&footprint, search_size);
        set_add_to_footprint(&footprint,
                             search_size + sort_size + entry_measure_tie_breaker(set->schema, i));
        struct set master = set_get_related(set, path->master);
        if (master.schema->kind == SET_AUTOMATIC) {
            struct set_footprint added = set_measure_footprint(&master);
            footprint.trees += added.trees;
            footprint.bytes += added.bytes;
        }
    }
    return footprint;
}

uint64_t set_measure_entries(const struct set *set)
{
    return (uint64_t)set_count_entries(set) * set_measure_footprint(set).bytes;
}

static bool set_check_entry_size(const struct set *set, const struct entry *entry)
{
    size_t size = entry_locate_path(set->schema, set->schema->path_count);
    return state_require(set->view.state, entry->stored.size == size,
                         "an entry does not have the size of its data set");
}

bool set_copy_entry(const struct set *set, uint32_t number, struct bytes stored,
                    struct entry *entry)
{
    entry->number = number;
    entry->stored.size = stored.size;
    bytes_copy(entry->stored.data, stored);
    return set_check_entry_size(set, entry);
}

bool set_read_entry(const struct set *set, uint32_t number, struct entry *entry)
{
    uint8_t key[4];
    entry->number = number;
    if (!view_get(&set->view, set_get_tree(set, SET_TREE_ENTRIES), set_encode_number(number, key),
                  &entry->stored)) {
        return false;
    }
    return set_check_entry_size(set, entry);
}

bool set_read_next_entry(const struct set *set, uint32_t after, struct entry *entry)
{
    uint8_t key[4];
    struct view_cursor cursor;
    view_seek(&cursor, &set->view, set_get_tree(set, SET_TREE_ENTRIES),
              set_encode_number(after, key), TREE_AFTER);
    entry->number = 0;
    entry->stored.size = 0;
    if (cursor.valid) {
        entry->number = set_decode_number(set, cursor.key);
        entry->stored.size = cursor.value.size;
        bytes_copy(entry->stored.data, cursor.value);
    }
    view_close_cursor(&cursor);
    if (entry->number == 0) {
        return false;
    }
    return set_check_entry_size(set, entry);
}

bool set_require_entry(const struct set *set, uint32_t number, struct entry *entry)
{
    return state_require(set->view.state, set_read_entry(set, number, entry),
                         "a key, chain, index or record refers to an entry that is not there");
}

uint32_t set_find_key(const struct set *master, struct bytes key)
{
    struct tree_value value;
    if (!view_get(&master->view, set_get_tree(master, SET_TREE_KEYS), key, &value)) {
        return 0;
    }
    return set_decode_number(master, tree_view_value(&value));
}

uint32_t set_count_chain(const struct set *detail, uint32_t path, struct bytes key)
{
    return view_get_counter(&detail->view, set_get_tree(detail, SET_TREE_LENGTHS + path), key);
}

bool set_has_details(const struct set *master, struct bytes key)
{
    for (uint32_t i = 0; i < master->schema->link_count; i++) {
        const struct schema_link *link = &master->schema->links[i];
        struct set detail = set_get_related(master, link->detail);
        if (set_count_chain(&detail, link->path, key) > 0) {
            return true;
        }
    }
    return false;
}

struct session *set_find_detail_writer(const struct set *master, struct bytes key)
{
    struct session *writer = NULL;
    for (uint32_t i = 0; !writer && i < master->schema->link_count; i++) {
        const struct schema_link *link = &master->schema->links[i];
        struct set detail = set_get_related(master, link->detail);
        writer = pending_find_writer(master->view.state, master->view.session,
                                     set_get_tree(&detail, SET_TREE_LENGTHS + link->path), key);
    }
    return writer;
}

void set_on_commit(const struct set *set, uint32_t record)
{
    struct database *database = set->database;
    database->changed_lsns[set->number] = set->view.state->lsn;
    /* A task has reported all its changes at its start, and no lease is granted until it ends. */
    if (database->task_counts[set->number] == 0) {
        set_leases_on_change(&set->view.state->leases, database->histories[set->number], record);
    }
}

uint64_t entry_get_creation_lsn(const struct set *set, const struct entry *entry)
{
    return bytes_load_be64(entry->stored.data + set->schema->entry_size);
}

/*
 * Copies `size` bytes of the data, from `first_field` on. TurboIMAGE compares these bytes as an HP
 * 3000 stores them, so each binary number is turned to big-endian.
 */
static void entry_make_tie_breaker(const struct set *set, const uint8_t *data, uint32_t first_field,
                                   uint8_t *to, size_t size)
{
    for (uint32_t i = first_field; size > 0; i++) {
        CHECK(i < set->schema->field_count);
        const struct schema_field *field = &set->schema->fields[i];
        size_t element_size = 1;
        if (item_is_binary_number(field->type)) {
            element_size = set->database->schema.items[field->item].size;
        }
        size_t count = MIN(field->size, size);
        for (size_t at = 0; at < count; at++) {
            size_t element_start = at / element_size * element_size;
            to[at] = data[field->offset + element_start + (element_size - 1 - at % element_size)];
        }
        to += count;
        size -= count;
    }
}

/* Stores the tie-breaker and the arrival that fix the entry's position in its chain on a path. */
static void entry_join_chain(const struct set *set, struct entry *entry, uint32_t path,
                             uint64_t arrival)
{
    uint8_t *tie_breaker = entry->stored.data + entry_locate_path(set->schema, path);
    size_t size = entry_measure_tie_breaker(set->schema, path);
    entry_make_tie_breaker(set, entry->stored.data, set->schema->paths[path].sort_field + 1,
                           tie_breaker, size);
    bytes_store_be64(tie_breaker + size, arrival);
}

void entry_compose(const struct set *set, struct entry *entry, uint32_t number, struct bytes data,
                   uint64_t arrival)
{
    CHECK(data.size == set->schema->entry_size);
    entry->number = number;
    entry->stored.size = entry_locate_path(set->schema, set->schema->path_count);
    bytes_copy(entry->stored.data, data);
    bytes_store_be64(entry->stored.data + data.size, arrival);
    for (uint32_t path = 0; path < set->schema->path_count; path++) {
        entry_join_chain(set, entry, path, arrival);
    }
}

void entry_keep_place(const struct set *set, struct entry *entry, uint32_t path,
                      const struct set *old_set, const struct entry *old, uint32_t old_path)
{
    CHECK(path < set->schema->path_count);
    size_t size = entry_measure_tie_breaker(set->schema, path);
    size_t old_size = entry_measure_tie_breaker(old_set->schema, old_path);
    uint8_t *to = entry->stored.data + entry_locate_path(set->schema, path);
    const uint8_t *from = old->stored.data + entry_locate_path(old_set->schema, old_path);
    memcpy(to, from, MIN(size, old_size));
    memcpy(to + size, from + old_size, ENTRY_LSN_BYTES);
}

bool entry_changes_field(const struct set *set, uint32_t field, const uint8_t *old,
                         const uint8_t *new)
{
    if (bytes_equal(set_get_field(set, old, field), set_get_field(set, new, field))) {
        return false;
    }
    struct view_key old_key;
    struct view_key new_key;
    return !bytes_equal(set_encode_field(set, old, field, &old_key),
                        set_encode_field(set, new, field, &new_key));
}

bool entry_leaves_chain(const struct set *set, uint32_t path, const uint8_t *old,
                        const uint8_t *new)
{
    const struct schema_path *schema = &set->schema->paths[path];
    return entry_changes_field(set, schema->field, old, new) ||
           (schema->sort_field != SCHEMA_NONE &&
            entry_changes_field(set, schema->sort_field, old, new));
}

void entry_revise(const struct set *set, struct entry *entry, const struct entry *old,
                  struct bytes data, uint64_t arrival)
{
    CHECK(data.size == set->schema->entry_size);
    entry->number = old->number;
    entry->stored.size = old->stored.size;
    bytes_copy(entry->stored.data, tree_view_value(&old->stored));
    bytes_copy(entry->stored.data, data);
    for (uint32_t path = 0; path < set->schema->path_count; path++) {
        if (entry_leaves_chain(set, path, old->stored.data, data.data)) {
            entry_join_chain(set, entry, path, arrival);
        }
    }
}

struct bytes entry_make_chain_key(const struct set *set, const struct entry *entry, uint32_t path,
                                  struct view_key *key)
{
    const struct schema_path *schema = &set->schema->paths[path];
    set_encode_field(set, entry->stored.data, schema->field, key);
    if (schema->sort_field != SCHEMA_NONE) {
        key->size += item_encode_key(set->schema->fields[schema->sort_field].type,
                                     set_get_field(set, entry->stored.data, schema->sort_field),
                                     NULL, key->data + key->size);
    }
    size_t size = entry_measure_tie_breaker(set->schema, path) + ENTRY_LSN_BYTES;
    memcpy(key->data + key->size, entry->stored.data + entry_locate_path(set->schema, path), size);
    key->size += size;
    /*
     * Arrivals also come from tickets and restored rows, so only the number makes the key unique.
     */
    key->size += set_encode_number(entry->number, key->data + key->size).size;
    return view_get_key_bytes(key);
}
