#include "storage/image/tasks/task.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "storage/image/state/state.h"
#include "storage/image/tables/pending.h"
#include "storage/image/tables/view.h"

enum {
    /* Freeing a page may have to read it, which costs about as much as so many writes. */
    WRITES_PER_FREED_PAGE = 4
};

bool task_is_needed(const struct image_state *state, uint64_t writes)
{
    return state->tasks.slice_writes != 0 && writes > state->tasks.writes_at_once;
}

/* Returns how many of the pages that were promised to the task it has yet to take. */
static uint64_t task_count_promised_pages(const struct task *task)
{
    uint64_t taken_pages = (uint64_t)MAX(task->taken_pages, 0);
    return task->promised_pages - MIN(taken_pages, task->promised_pages);
}

/* Counts the task in its sets and its session with a change of 1, or takes that back with -1. */
static void task_count_holdings(struct image_state *state, const struct task *task, int32_t change)
{
    CHECK(change == 1 || change == -1);
    for (size_t i = 0; i < task->sets.count; i++) {
        struct set_id id = task->sets.ids[i];
        struct database *database = map_get_pointer(&state->databases, id.database);
        /* The record that started the task may have gone on to purge the database. */
        if (database) {
            database->task_counts[id.number] += (uint32_t)change;
        }
    }
    struct session *session = state_find_session(state, task->session);
    if (session) {
        session->task_count += (uint32_t)change;
    }
}

/*
 * The task's changes belong to the record that starts it, so that must wait for the sets' leases.
 */
static void task_announce_changes(struct image_state *state, const struct task *task)
{
    for (size_t i = 0; i < task->sets.count; i++) {
        struct set_id id = task->sets.ids[i];
        struct database *database = map_get_pointer(&state->databases, id.database);
        CHECK(database);
        set_leases_on_change(&state->leases, database->histories[id.number], SET_LEASE_ALL_RECORDS);
    }
}

void task_start(struct image_state *state, const struct task *task)
{
    CHECK(task->run && task->number == 0 && task->taken_pages == 0);
    struct task *started = memory_duplicate(task, sizeof *task);
    started->number = ++state->tasks.last_number;
    /* The only way to read the volume's write stamp is to set another one. */
    started->write_stamp = volume_set_write_stamp(state->volume, 0);
    volume_set_write_stamp(state->volume, started->write_stamp);
    task_count_holdings(state, started, 1);
    /* A task that a decision starts only reads. */
    if (!state->is_deciding) {
        task_announce_changes(state, started);
    }
    state->tasks.promised_pages += started->promised_pages;
    TAILQ_INSERT_TAIL(&state->tasks.queue, started, queue);
}

void task_release(struct image_state *state, struct task *task)
{
    CHECK(state->tasks.promised_pages >= task_count_promised_pages(task)); /* invariant 4 */
    state->tasks.promised_pages -= task_count_promised_pages(task);
    task_count_holdings(state, task, -1);
    task->sets.count = 0;
    task->session = 0;
    task->promised_pages = 0;
    state->tasks.wake = true;
}

static void task_free(struct image_state *state, struct task *task)
{
    TAILQ_REMOVE(&state->tasks.queue, task, queue);
    free(task->sets.ids);
    free(task);
}

static int64_t task_count_used_pages(const struct image_state *state)
{
    struct volume_usage usage = volume_get_usage(state->volume);
    return (int64_t)(usage.total_pages - usage.free_pages);
}

/* Pages that a task has taken are no longer free, so they must not stay promised as well. */
static void task_reduce_promise(struct image_state *state, struct task *task,
                                int64_t newly_taken_pages)
{
    state->tasks.promised_pages -= task_count_promised_pages(task);
    task->taken_pages += newly_taken_pages;
    state->tasks.promised_pages += task_count_promised_pages(task);
}

/* Returns true if the task has ended, and is freed. A failed volume ends every task. */
static bool task_run_slice(struct image_state *state, struct task *task, uint64_t amount)
{
    CHECK(!state->is_deciding); /* invariant 5 */
    uint64_t stamp = volume_set_write_stamp(state->volume, task->write_stamp);
    int64_t used_pages = task_count_used_pages(state);
    bool ended = task->run(state, task, amount);
    if (volume_get_failure(state->volume)) {
        ended = true;
    }
    task_reduce_promise(state, task, task_count_used_pages(state) - used_pages);
    volume_set_write_stamp(state->volume, stamp);
    if (ended) {
        task_release(state, task);
        task_free(state, task);
    }
    return ended;
}

void task_finish_all(struct image_state *state)
{
    struct task *task = TAILQ_FIRST(&state->tasks.queue);
    while (task) {
        struct task *next = TAILQ_NEXT(task, queue);
        while (!task_run_slice(state, task, UINT64_MAX)) {
            /* Even a slice without a limit ends with each stage of the task. */
        }
        task = next;
    }
    CHECK(!task_any_running(state) && state->tasks.promised_pages == 0); /* invariant 4 */
}

void task_run_new(struct image_state *state)
{
    struct tasks *tasks = &state->tasks;
    if (tasks->slice_writes == 0) {
        task_finish_all(state);
    }
    if (tasks->last_run_number == tasks->last_number) {
        return;
    }
    struct task *task = TAILQ_FIRST(&tasks->queue);
    while (task) {
        struct task *next = TAILQ_NEXT(task, queue);
        if (task->number > tasks->last_run_number) {
            task_run_slice(state, task, tasks->slice_writes);
        }
        task = next;
    }
    tasks->last_run_number = tasks->last_number;
}

void task_free_all(struct image_state *state)
{
    struct task *task = TAILQ_FIRST(&state->tasks.queue);
    while (task) {
        struct task *next = TAILQ_NEXT(task, queue);
        task_free(state, task);
        task = next;
    }
}

bool task_visit_writes(struct image_state *state, struct task *task, uint64_t amount,
                       void (*visit)(struct image_state *, struct task *,
                                     const struct pending_write *))
{
    struct tree_cursor cursor;
    tree_seek(&cursor, state->volume, task->tree, view_get_key_bytes(&task->key), TREE_AT_OR_AFTER);
    while (amount > 0 && cursor.valid) {
        struct pending_write write;
        if (!pending_parse(state, cursor.key, cursor.value, &write)) {
            break;
        }
        visit(state, task, &write);
        tree_step(&cursor, TREE_FORWARD);
        amount--;
    }
    /* If a malformed write has stopped the loop, the volume has failed, and we end too. */
    bool ended = !cursor.valid || amount > 0;
    task->key.size = 0;
    if (!ended) {
        task->key.size = cursor.key.size;
        bytes_copy(task->key.data, cursor.key);
    }
    tree_close_cursor(&cursor);
    return ended;
}

bool task_collect_garbage(struct image_state *state, struct task *task, uint64_t amount)
{
    (void)task;
    return volume_collect_garbage(state->volume, amount / WRITES_PER_FREED_PAGE + 1);
}

bool task_any_running(const struct image_state *state)
{
    return !TAILQ_EMPTY(&state->tasks.queue);
}

void task_run_next(struct image_state *state)
{
    struct task *task = TAILQ_FIRST(&state->tasks.queue);
    if (!task) {
        return;
    }
    bool ended = task_run_slice(state, task, state->tasks.slice_writes);
    if (!ended) {
        TAILQ_REMOVE(&state->tasks.queue, task, queue);
        TAILQ_INSERT_TAIL(&state->tasks.queue, task, queue);
    }
}

bool task_take_wake(struct image_state *state)
{
    bool wake = state->tasks.wake;
    state->tasks.wake = false;
    return wake;
}

void task_set_checkpoint_due(struct image_state *state, bool due)
{
    struct tasks *tasks = &state->tasks;
    if (due && !tasks->checkpoint_is_due) {
        tasks->last_number_before_due = tasks->last_number;
    }
    if (!due && tasks->checkpoint_is_due) {
        tasks->wake = true; /* Whatever has yielded to the checkpoint may go on. */
    }
    tasks->checkpoint_is_due = due;
}

/*
 * New tasks may start beside those that were running when the checkpoint became due. Once those
 * have ended, none may start, or overlapping tasks could put the checkpoint off for ever.
 */
bool task_must_yield(const struct image_state *state)
{
    const struct tasks *tasks = &state->tasks;
    for (const struct task *task = TAILQ_FIRST(&tasks->queue); task;
         task = TAILQ_NEXT(task, queue)) {
        if (task->number <= tasks->last_number_before_due) {
            return false;
        }
    }
    return tasks->checkpoint_is_due;
}
