#include "storage/image/decide/row_group.h"

#include "storage/image/decide/position.h"
#include "storage/image/tables/view.h"
#include "storage/image/types/tree_id.h"

void row_group_find_entries(struct row_group *group, const struct set *set)
{
    uint8_t numbers[ROW_GROUP_MAX][4];
    struct bytes keys[ROW_GROUP_MAX];
    struct tree_spot spots[ROW_GROUP_MAX];
    for (size_t i = 0; i < group->count; i++) {
        keys[i] = set_encode_number(group->rows[i].entry.number, numbers[i]);
    }
    view_locate(&set->view, set_get_tree(set, SET_TREE_ENTRIES), keys, group->count, spots);
    for (size_t i = 0; i < group->count; i++) {
        struct page_cell cell;
        if (tree_peek(spots[i], 0, &cell)) {
            __builtin_prefetch(cell.value.data + cell.value.size / 2);
            __builtin_prefetch(cell.value.data + cell.value.size);
        }
    }
    for (size_t i = 0; i < group->count; i++) {
        struct grouped_row *row = &group->rows[i];
        struct page_cell cell;
        row->is_complete = tree_peek(spots[i], 0, &cell) &&
                           set_copy_entry(set, row->entry.number, cell.value, &row->entry);
    }
}

/* Gives the record beside a spot, or 0 if the chain ends there. Returns false if it cannot tell. */
static bool row_group_peek_neighbour(const struct set *set, struct tree_spot spot, int32_t distance,
                                     struct bytes chain, uint32_t *number)
{
    struct page_cell cell;
    if (!tree_peek(spot, distance, &cell)) {
        return false;
    }
    *number = 0;
    if (bytes_start_with(cell.key, chain)) {
        *number = set_decode_number(set, cell.value);
    }
    return true;
}

/* Gives the counter at a spot. Returns false if it cannot tell. */
static bool row_group_peek_counter(struct tree_spot spot, uint32_t *count)
{
    struct page_cell cell;
    if (!tree_peek(spot, 0, &cell) || cell.value.size != sizeof *count) {
        return false;
    }
    *count = bytes_load_le32(cell.value.data);
    return true;
}

void row_group_describe_chains(struct row_group *group, const struct set *set, uint32_t path)
{
    struct bytes keys[ROW_GROUP_MAX];
    struct bytes chains[ROW_GROUP_MAX];
    struct tree_spot spots[ROW_GROUP_MAX];
    size_t chain_size = position_measure_chain(set, path);
    for (size_t i = 0; i < group->count; i++) {
        struct grouped_row *row = &group->rows[i];
        keys[i] = entry_make_chain_key(set, &row->entry, path, &row->key);
        chains[i] = bytes_make(row->key.data, chain_size);
    }
    view_locate(&set->view, set_get_tree(set, SET_TREE_CHAINS + path), keys, group->count, spots);
    for (size_t i = 0; i < group->count; i++) {
        struct grouped_row *row = &group->rows[i];
        row->is_complete = row_group_peek_neighbour(set, spots[i], -1, chains[i], &row->previous) &&
                           row_group_peek_neighbour(set, spots[i], 1, chains[i], &row->next);
    }
    view_locate(&set->view, set_get_tree(set, SET_TREE_LENGTHS + path), chains, group->count,
                spots);
    for (size_t i = 0; i < group->count; i++) {
        struct grouped_row *row = &group->rows[i];
        row->is_complete = row->is_complete && row_group_peek_counter(spots[i], &row->count);
    }
}
