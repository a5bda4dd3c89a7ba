/*
 * A task is work that would stall the node if it were done at once: the writes of a large commit, a
 * large rollback, a long scan, or freeing what was erased. It is done a slice at a time, between
 * other calls.
 *
 * 1. A task holds the sets that it changes or scans. No call that would read or write one of them
 *    is decided, and no such record is applied, until the task has ended. So nobody sees half its
 *    work.
 * 2. Whatever is applied meanwhile touches none of those sets, so the result is the same as if the
 *    task had ended first. Tasks are therefore not replicated, and each node slices as it likes.
 * 3. No checkpoint begins while there is a task. After a crash, the log starts the task anew.
 * 4. `tasks.promised_pages` is the sum of the pages that each task was promised and has yet to
 * take.
 * 5. A decision may start a task, but no task in the queue runs while a call is being decided.
 *
 * The image's state owns its tasks. They are not threads: the serving thread runs every slice.
 */
#ifndef STORAGE_IMAGE_TASKS_TASK_H
#define STORAGE_IMAGE_TASKS_TASK_H

#include "storage/image/tables/pending.h"

/* Names a data set without pointing to its database, which may be removed meanwhile. */
struct set_id {
    uint32_t database; /* the id of the database */
    uint32_t number;   /* of the set within it */
};

/* Zeroed, it is empty. */
struct set_list {
    struct set_id *ids; /* The owner of the list frees them. A set may appear more than once. */
    size_t count;       /* of the ids */
};

struct task {
    /*
     * Does about `amount` writes' worth of work, and returns true if that was all. A task with
     * several stages replaces this function at the end of each.
     */
    bool (*run)(struct image_state *state, struct task *task, uint64_t amount);
    void *context;           /* whatever else `run` needs; borrowed */
    struct set_list sets;    /* that it holds */
    uint64_t session;        /* for which it works, and whose calls must wait for it; or 0 */
    uint64_t promised_pages; /* free pages that other calls must leave to it */
    uint64_t lsn;            /* of the commit or rollback that it carries out */
    bool commits;            /* That record is a commit. */

    /* How far it has come. */
    uint64_t tree;       /* the tree that it goes through */
    struct view_key key; /* its place in that tree; empty at the start */
    uint64_t undo_count; /* at which the rollback of a nested transaction stops */

    /* Only task.c uses these. */
    uint64_t number;         /* rises from task to task */
    uint64_t write_stamp;    /* the volume's when it was started; its writes carry that stamp */
    int64_t taken_pages;     /* how many pages it has allocated, less those that it has freed */
    TAILQ_ENTRY(task) queue; /* its link in `tasks.queue` */
};

/* Returns true if so many writes are too many to make at once. */
bool task_is_needed(const struct image_state *state, uint64_t writes);

/*
 * Queues a copy of the task, which takes over its list of sets. It does not run within this call.
 */
void task_start(struct image_state *state, const struct task *task);

/* Returns true if any task is under way. */
bool task_any_running(const struct image_state *state);

/*
 * Gives a first slice to each task that was started since the last call. If the image does not use
 * slices, it finishes them.
 */
void task_run_new(struct image_state *state);

/* Runs one slice of the first task in the queue, which then goes to the back. */
void task_run_next(struct image_state *state);

/* Runs every task to its end. */
void task_finish_all(struct image_state *state);

/* Frees all tasks unfinished. It is only for an image that is being freed. */
void task_free_all(struct image_state *state);

/*
 * Gives up the task's sets, session and promised pages. A task whose last stage needs none of them
 * calls this early.
 */
void task_release(struct image_state *state, struct task *task);

/* Returns true, once, whenever something that had to wait for tasks may be able to go on. */
bool task_take_wake(struct image_state *state);

/* Says whether a checkpoint waits for the tasks to end; see task_must_yield. */
void task_set_checkpoint_due(struct image_state *state, bool due);

/* Returns true if a new task should wait rather than start, so that a checkpoint can come first. */
bool task_must_yield(const struct image_state *state);

/*
 * Visits up to `amount` of the next pending writes in the task's tree. It returns true after the
 * last one, and then resets the task's place to the start.
 */
bool task_visit_writes(struct image_state *state, struct task *task, uint64_t amount,
                       void (*visit)(struct image_state *, struct task *,
                                     const struct pending_write *));

/* Frees the pages of detached trees. Use it as a task's `run`. */
bool task_collect_garbage(struct image_state *state, struct task *task, uint64_t amount);

#endif
