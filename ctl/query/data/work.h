/*
 * What every long command shares: its locks, its progress bar, its memory, and Ctrl-C. Each loop
 * calls work_step, and gives up if that fails.
 */
#ifndef CTL_QUERY_DATA_WORK_H
#define CTL_QUERY_DATA_WORK_H

#include "ctl/query/data/compound.h"
#include "ctl/query/text/console.h"
#include "ctl/shared/progress.h"

struct work {
    struct databases *databases; /* borrowed */
    struct console *console;     /* borrowed */
    size_t memory_bytes;         /* for each selection, sort or batch */
    bool is_retrieval;           /* Ctrl-C asks whether to go on. */
    uint64_t qualified;          /* how many entries a retrieval has found */
    bool is_satisfied;           /* The loops were left because no more entries are wanted. */

    struct data_set *sets[COMPOUND_PARTS_MAX]; /* those of the last work_lock */
    size_t set_count;
    struct progress progress;
    const char *unit; /* what the bar counts, or NULL for no bar */
    uint64_t done;
    uint64_t total;
};

/* Locks `count` parts of a compound set, from `first` on. */
bool work_lock(struct work *work, const struct compound *compound, uint32_t first, uint32_t count,
               enum set_lock purpose, struct error *error);
/*
 * Erases the bar, and releases the locks unless SETLOCKS keeps them. Returns `ok`, or fails if the
 * locks had been lost. An earlier error is kept.
 */
bool work_unlock(struct work *work, bool ok, struct error *error);
/* Starts a bar for `total` steps, or for an unknown number if that is 0. */
void work_start_phase(struct work *work, const char *unit, uint64_t total);
/* Counts a step. It fails after Ctrl-C, unless the user wants to go on. */
bool work_step(struct work *work, struct error *error);
/* Leaves the loops without an error. Returns false, as work_step does then. */
bool work_satisfy(struct work *work);

#endif
