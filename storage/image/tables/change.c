#include "storage/image/tables/change.h"

#include "common/base/assert.h"
#include "storage/image/tables/numbers.h"
#include "storage/image/tables/order.h"
#include "storage/image/tables/set.h"
#include "storage/image/tables/view.h"
#include "storage/image/types/tree_id.h"

/*
 * Moves a record number from one key of a tree to another, where an empty key stands for none.
 * Returns true if the keys differ.
 */
static bool change_rekey(const struct set *set, uint32_t tree, struct bytes old, struct bytes new,
                         uint32_t number)
{
    if (bytes_equal(old, new)) {
        return false;
    }
    uint8_t value[4];
    if (old.size > 0) {
        view_delete(&set->view, set_get_tree(set, tree), old);
    }
    if (new.size > 0) {
        view_put(&set->view, set_get_tree(set, tree), new, set_encode_number(number, value));
    }
    return true;
}

/* Returns a field of the entry as a key, or an empty key if there is no entry. */
static struct bytes change_encode_field(const struct set *set, const struct entry *entry,
                                        uint32_t field, struct view_key *key)
{
    if (!entry) {
        return (struct bytes){0};
    }
    return set_encode_field(set, entry->stored.data, field, key);
}

static void change_index(const struct set *set, uint32_t index, const struct entry *old,
                         const struct entry *new, uint32_t number)
{
    struct view_key old_key;
    struct view_key new_key;
    struct bytes from = {0};
    struct bytes to = {0};
    if (old && order_index_has_entry(set, index, old)) {
        from = order_make_index_key(set, index, old, &old_key);
    }
    if (new != NULL && order_index_has_entry(set, index, new)) {
        to = order_make_index_key(set, index, new, &new_key);
    }
    change_rekey(set, SET_TREE_INDEXES + index, from, to, number);
}

static void change_chain(const struct set *set, uint32_t path, const struct entry *old,
                         const struct entry *new, uint32_t number)
{
    /* entry_revise gives an entry another place only if its search or sort item changes. */
    if (old && new && !entry_leaves_chain(set, path, old->stored.data, new->stored.data)) {
        return;
    }
    struct view_key old_key;
    struct view_key new_key;
    struct bytes from = {0};
    struct bytes to = {0};
    if (old) {
        from = entry_make_chain_key(set, old, path, &old_key);
    }
    if (new) {
        to = entry_make_chain_key(set, new, path, &new_key);
    }
    if (!change_rekey(set, SET_TREE_CHAINS + path, from, to, number)) {
        return;
    }
    uint64_t lengths = set_get_tree(set, SET_TREE_LENGTHS + path);
    uint32_t field = set->schema->paths[path].field;
    if (new) {
        view_add_to_counter(&set->view, lengths, change_encode_field(set, new, field, &new_key), 1);
    }
    if (old) {
        view_add_to_counter(&set->view, lengths, change_encode_field(set, old, field, &old_key),
                            -1);
    }
}

static void change_store(const struct set *set, const struct entry *old, const struct entry *new)
{
    uint64_t entries = set_get_tree(set, SET_TREE_ENTRIES);
    uint8_t key[4];
    if (new) {
        view_put(&set->view, entries, set_encode_number(new->number, key),
                 tree_view_value(&new->stored));
    }
    if (new && !old) {
        numbers_take(set, new->number);
        set_count_entry(set, 1);
    }
    if (old && !new) {
        view_delete(&set->view, entries, set_encode_number(old->number, key));
        set_count_entry(set, -1);
    }
    /* A transaction does both of these when it ends, since it may yet be rolled back. */
    if (!view_is_in_transaction(&set->view)) {
        set_on_commit(set, new ? new->number : old->number);
        if (old && !new) {
            numbers_give_back(set, old->number);
        }
    }
}

void change_keys(const struct set *set, uint32_t number, const struct entry *old,
                 const struct entry *new)
{
    struct view_key old_key;
    struct view_key new_key;
    if (set->schema->kind != SET_DETAIL) {
        uint32_t field = set->schema->key_field;
        change_rekey(set, SET_TREE_KEYS, change_encode_field(set, old, field, &old_key),
                     change_encode_field(set, new, field, &new_key), number);
    }
    for (uint32_t path = 0; path < set->schema->path_count; path++) {
        change_chain(set, path, old, new, number);
    }
    for (uint32_t index = 0; index < set->schema->index_count; index++) {
        change_index(set, index, old, new, number);
    }
}

void change_entry(const struct set *set, uint32_t number, const struct entry *old,
                  const struct entry *new)
{
    CHECK(old || new);
    change_store(set, old, new);
    change_keys(set, number, old, new);
}

void change_add_entry(const struct set *set, const struct entry *entry)
{
    change_entry(set, entry->number, NULL, entry);
}

/*
 * If another transaction refers to the entry, that transaction checks it again when it ends, so
 * nobody has to wait here.
 */
void change_drop_unused_master(const struct set *master, struct bytes key)
{
    if (master->schema->kind != SET_AUTOMATIC || set_has_details(master, key) ||
        set_find_detail_writer(master, key)) {
        return;
    }
    uint32_t number = set_find_key(master, key);
    struct entry entry;
    if (number != 0 && set_require_entry(master, number, &entry)) {
        change_entry(master, number, &entry, NULL);
    }
}
