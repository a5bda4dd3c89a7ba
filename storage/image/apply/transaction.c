#include "storage/image/apply/transaction.h"

#include "common/base/assert.h"
#include "storage/image/locking/lock_table.h"
#include "storage/image/locking/wait.h"
#include "storage/image/space/commit_space.h"
#include "storage/image/space/reservation.h"
#include "storage/image/state/session.h"
#include "storage/image/state/state.h"
#include "storage/image/tables/change.h"
#include "storage/image/tables/numbers.h"
#include "storage/image/tables/pending.h"
#include "storage/image/tables/set.h"
#include "storage/image/tables/view.h"
#include "storage/image/tasks/task.h"
#include "storage/image/tasks/task_conflicts.h"
#include "storage/image/types/tree_id.h"

void transaction_open_levels(struct session *session, uint32_t level)
{
    struct transaction *transaction = &session->transaction;
    while (transaction->level < MIN(level, TRANSACTION_LEVELS_MAX)) {
        transaction->savepoints[transaction->level++] = transaction->undo_count;
    }
}

/* Makes one pending write in the committed trees. */
static void transaction_commit_write(struct image_state *state, struct task *task,
                                     const struct pending_write *write)
{
    const struct view committed = {state, NULL};
    if (write->kind == PENDING_PUT) {
        view_put(&committed, write->tree, write->key, write->value);
    } else if (write->kind == PENDING_DELETE) {
        /*
         * A key that the transaction added and deleted again has blocked other writers until now,
         * but no page will bear the stamp of this commit for it. To them, that is a rollback.
         */
        if (!tree_get(state->volume, write->tree, write->key, NULL)) {
            state->rollback_lsn = MAX(state->rollback_lsn, task->lsn);
        }
        view_delete(&committed, write->tree, write->key);
    } else {
        CHECK(write->kind == PENDING_ADD); /* pending_parse lets no other kind through */
        view_add_to_counter(&committed, write->tree, write->key,
                            (int32_t)bytes_load_le32(write->value.data));
    }
    struct set set;
    if (tree_id_get_kind(write->tree) == SET_TREE_ENTRIES &&
        set_find_by_tree(state, write->tree, &set)) {
        set_on_commit(&set, set_decode_number(&set, write->key));
    }
}

/*
 * Cleans up after a key that no longer has a pending write, whether that was committed or undone. A
 * record number without an entry becomes free, and a chain that is empty loses its automatic
 * master.
 */
static void transaction_clean_up(struct image_state *state, struct task *task,
                                 const struct pending_write *write)
{
    if (task->commits && write->kind == PENDING_PUT) {
        return;
    }
    struct set set;
    if (!set_find_by_tree(state, write->tree, &set)) {
        return;
    }
    struct set master;
    if (tree_id_get_kind(write->tree) == SET_TREE_ENTRIES) {
        if (!tree_get(state->volume, write->tree, write->key, NULL)) {
            numbers_give_back(&set, set_decode_number(&set, write->key));
        }
    } else if (set_find_counted_master(&set, write->tree, &master)) {
        change_drop_unused_master(&master, write->key);
    }
}

/*
 * Empties a tree of a transaction that has about so many keys. If they are many, a task frees it.
 */
static void transaction_drop_tree(struct image_state *state, uint64_t tree, uint64_t writes)
{
    /* No other session reads data from this tree, so no reply has to wait on account of it. */
    uint64_t stamp = volume_set_write_stamp(state->volume, 0);
    if (task_is_needed(state, writes)) {
        tree_detach(state->volume, tree);
        task_start(state, &(struct task){.run = task_collect_garbage});
    } else {
        tree_clear(state->volume, tree);
    }
    volume_set_write_stamp(state->volume, stamp);
}

/*
 * The second pass of invariant 5, as a stage of a task. The last stage only frees the task's tree.
 */
static bool transaction_continue_cleanup(struct image_state *state, struct task *task,
                                         uint64_t amount)
{
    if (task_visit_writes(state, task, amount, transaction_clean_up)) {
        volume_set_write_stamp(state->volume, 0);
        tree_detach(state->volume, task->tree);
        task_release(state, task);
        task->run = task_collect_garbage;
    }
    return false;
}

/* The first pass of invariant 5, as a stage of a task. */
static bool transaction_continue_commit(struct image_state *state, struct task *task,
                                        uint64_t amount)
{
    if (task_visit_writes(state, task, amount, transaction_commit_write)) {
        task->run = transaction_continue_cleanup;
    }
    return false;
}

/* The task takes the pending writes from the session, which is then free to go on or to end. */
static void transaction_end_in_slices(struct image_state *state, const struct session *session,
                                      bool commit)
{
    struct task task = {.run = transaction_continue_cleanup,
                        .lsn = state->lsn,
                        .commits = commit,
                        .tree = pending_get_task_tree(state->lsn)};
    if (commit) {
        task.run = transaction_continue_commit;
        task.promised_pages = commit_space_count_pages(state, &session->transaction);
    } else {
        task.promised_pages = reservation_count_rollback_pages(&session->transaction);
    }
    task_list_written_sets(state, session, &task.sets);
    task_start(state, &task);
    uint64_t stamp = volume_set_write_stamp(state->volume, 0);
    tree_move_content(state->volume, pending_get_tree(session), task.tree);
    volume_set_write_stamp(state->volume, stamp);
}

/* Makes both passes of invariant 5 now. The task is only a cursor, and is never queued. */
static void transaction_end_at_once(struct image_state *state, const struct session *session,
                                    bool commit)
{
    struct task task = {.lsn = state->lsn, .commits = commit, .tree = pending_get_tree(session)};
    if (commit) {
        task_visit_writes(state, &task, UINT64_MAX, transaction_commit_write);
    }
    CHECK(task.key.size == 0); /* The second pass starts from the beginning. */
    task_visit_writes(state, &task, UINT64_MAX, transaction_clean_up);
    transaction_drop_tree(state, task.tree, 0);
}

/* Commits or rolls back all levels of the session's transaction. */
static void transaction_end(const struct apply_context *context, bool commit)
{
    struct image_state *state = context->state;
    struct session *session = context->session;
    CHECK(session->transaction.level > 0);
    CHECK(session->transaction.work == 0 ||
          map_get_pointer(&state->writers, session->id) == session); /* invariant 4 */
    view_forget_gaps(state, session);
    /*
     * This comes first, or the session's own pending writes would keep masters from being dropped.
     */
    map_remove(&state->writers, session->id);
    if (task_is_needed(state, session->transaction.work)) {
        transaction_end_in_slices(state, session, commit);
    } else {
        transaction_end_at_once(state, session, commit);
    }
    transaction_drop_tree(state, pending_get_undo_tree(session), session->transaction.undo_count);
    session->transaction = (struct transaction){0};
    wait_wake_writers(context->locks, session);
    lock_table_release_deferred(context->locks, session);
    session_finish_closes(session);
}

void transaction_apply_commit(const struct apply_context *context, const Record__Record *record)
{
    struct image_state *state = context->state;
    struct session *session = context->session;
    struct transaction *transaction = &session->transaction;
    if (!state_require(state, record->level < transaction->level,
                       "a record commits no transaction")) {
        return;
    }
    if (record->level == 0) {
        transaction_end(context, true);
        return;
    }
    transaction->level = record->level;
    if (transaction->level == 1) {
        /* By invariant 2, nothing can use the undo entries any more. */
        transaction_drop_tree(state, pending_get_undo_tree(session), transaction->undo_count);
        transaction->undo_count = 0;
        transaction->has_replaced_entry = false;
    }
}

/* Undoes writes, newest first, back to the task's savepoint. Its context is the lock manager. */
static bool transaction_continue_undoing(struct image_state *state, struct task *task,
                                         uint64_t amount)
{
    struct session *session = state_find_session(state, task->session);
    CHECK(session && task->context);
    for (uint64_t done = 0; done < amount; done++) {
        if (session->transaction.undo_count <= task->undo_count ||
            volume_get_failure(state->volume)) {
            break;
        }
        struct tree_value space;
        struct pending_write dropped;
        if (pending_undo_last(state, session, &space, &dropped)) {
            transaction_clean_up(state, task, &dropped);
        }
    }
    if (session->transaction.undo_count > task->undo_count) {
        return false;
    }
    wait_wake_writers(task->context, session);
    return true;
}

void transaction_roll_back(const struct apply_context *context, uint32_t level)
{
    struct image_state *state = context->state;
    struct session *session = context->session;
    struct transaction *transaction = &session->transaction;
    CHECK(transaction->level <= TRANSACTION_LEVELS_MAX);
    if (level >= transaction->level) {
        return;
    }
    /* Early replies are held until this record is committed; see decision_finish. */
    state->rollback_lsn = state->lsn;
    if (level == 0) {
        transaction_end(context, false);
        return;
    }
    view_forget_gaps(state, session);
    transaction->level = level;
    /* Undoing leaves `work` as it is, so that would not show that the estimate is out of date. */
    transaction->estimate.pages = 0;
    struct task task = {.run = transaction_continue_undoing,
                        .context = context->locks,
                        .session = session->id,
                        .undo_count = transaction->savepoints[level]};
    if (task_is_needed(state, transaction->undo_count - task.undo_count)) {
        task_list_written_sets(state, session, &task.sets);
        task_start(state, &task);
    } else {
        transaction_continue_undoing(state, &task, UINT64_MAX);
    }
}

void transaction_apply_rollback(const struct apply_context *context, const Record__Record *record)
{
    transaction_roll_back(context, record->level);
}

void transaction_decode(struct image_state *state, struct session *session,
                        const Record__Session *stored)
{
    struct transaction *transaction = &session->transaction;
    CHECK(transaction->level == 0);
    if (!state_require(state, stored->n_savepoints <= TRANSACTION_LEVELS_MAX,
                       "a transaction is malformed")) {
        return;
    }
    transaction->level = (uint32_t)stored->n_savepoints;
    for (uint32_t i = 0; i < transaction->level; i++) {
        transaction->savepoints[i] = stored->savepoints[i];
    }
    transaction->undo_count = stored->undo_count;
    transaction->work = stored->work;
    transaction->bytes = stored->bytes;
    /* The flag and the filter only spare searches and are not stored, so we assume the worst. */
    transaction->has_replaced_entry = stored->undo_count > 0;
    if (transaction->work > 0) {
        memset(&transaction->filter, 0xff, sizeof transaction->filter);
        map_put(&state->writers, session->id)->pointer = session;
    }
}

void transaction_encode(struct session *session, Record__Session *stored)
{
    stored->n_savepoints = session->transaction.level;
    stored->savepoints = session->transaction.savepoints;
    stored->undo_count = session->transaction.undo_count;
    stored->work = session->transaction.work;
    stored->bytes = session->transaction.bytes;
}
