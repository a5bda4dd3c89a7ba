#include "storage/image/apply/erase.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "storage/image/space/reservation.h"
#include "storage/image/tables/change.h"
#include "storage/image/tables/set.h"
#include "storage/image/tables/view.h"
#include "storage/image/tasks/task.h"
#include "storage/image/tasks/task_conflicts.h"
#include "storage/image/types/tree_id.h"

/* Moves the task on to the next key of its tree, and returns false if there is none. */
static bool erase_take_next_key(struct image_state *state, struct task *task)
{
    struct tree_cursor cursor;
    tree_seek(&cursor, state->volume, task->tree, view_get_key_bytes(&task->key), TREE_AFTER);
    bool found = cursor.valid;
    if (found) {
        task->key.size = cursor.key.size;
        bytes_copy(task->key.data, cursor.key);
    }
    tree_close_cursor(&cursor);
    return found;
}

/* Goes through the master's keys. It seeks anew for each, because it deletes from the same tree. */
static bool erase_continue_pruning(struct image_state *state, struct task *task, uint64_t amount)
{
    struct set master;
    if (!set_find_by_tree(state, task->tree, &master)) {
        return true; /* The record that started the task went on to purge the database. */
    }
    size_t writes_per_entry = set_measure_footprint(&master).trees;
    for (uint64_t done = 0; done < amount; done += writes_per_entry) {
        if (!erase_take_next_key(state, task)) {
            return true;
        }
        change_drop_unused_master(&master, view_get_key_bytes(&task->key));
    }
    return false;
}

void erase_prune_master(const struct set *master)
{
    CHECK(master->schema->kind == SET_AUTOMATIC && !master->view.session);
    /* A task that holds the master was started by this same record, and has yet to prune it. */
    if (set_count_entries(master) == 0 || task_holds_set(master)) {
        return;
    }
    struct image_state *state = master->view.state;
    struct task task = {.run = erase_continue_pruning, .tree = set_get_tree(master, SET_TREE_KEYS)};
    task.promised_pages = reservation_count_pruning_pages(state, set_measure_entries(master));
    *MEMORY_APPEND(task.sets.ids, task.sets.count) =
        (struct set_id){master->database->id, master->number};
    task_start(state, &task);
}

void erase_set(const struct set *set)
{
    struct volume *volume = set->view.state->volume;
    set_count_entry(set, -(int32_t)set_count_entries(set));
    set_on_commit(set, SET_LEASE_ALL_RECORDS);
    for (uint32_t tree = SET_TREE_ENTRIES; tree <= SET_TREE_KEYS; tree++) {
        tree_detach(volume, set_get_tree(set, tree));
    }
    for (uint32_t index = 0; index < set->schema->index_count; index++) {
        tree_detach(volume, set_get_tree(set, SET_TREE_INDEXES + index));
    }
    for (uint32_t path = 0; path < set->schema->path_count; path++) {
        tree_detach(volume, set_get_tree(set, SET_TREE_CHAINS + path));
        tree_detach(volume, set_get_tree(set, SET_TREE_LENGTHS + path));
    }
    task_start(set->view.state, &(struct task){.run = task_collect_garbage});
    for (uint32_t path = 0; path < set->schema->path_count; path++) {
        struct set master = set_get_related(set, set->schema->paths[path].master);
        if (master.schema->kind == SET_AUTOMATIC) {
            erase_prune_master(&master);
        }
    }
}
