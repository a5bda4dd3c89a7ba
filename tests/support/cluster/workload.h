/*
 * A program that makes random calls on the database of history.h, and records them. It takes locks
 * of every mode, nests transactions, and sometimes goes on as if a failed call had succeeded, as
 * old programs do. Some rounds are jobs, which read and update fast enough for libeloq to cache
 * entries and to write behind.
 */
#ifndef TESTS_SUPPORT_CLUSTER_WORKLOAD_H
#define TESTS_SUPPORT_CLUSTER_WORKLOAD_H

#include "tests/support/cluster/program.h"
#include "tests/support/model/history.h"

#define WORKLOAD_DATABASE "BOARD"

extern const char workload_schema[];

struct workload {
    /* The caller sets these. */
    struct history *history; /* borrowed */
    struct program program;  /* its functions; the workload opens the database */
    struct random random;
    uint32_t pause_max_ms; /* between calls; most pauses are much shorter */
    uint32_t lock_percent; /* of the rounds that begin with a lock */
    uint32_t job_percent;  /* of the rounds that are jobs */
    uint32_t favourites;   /* a bit for each variable that a round may prefer; not 0 */

    uint32_t number;                 /* of the program in the history */
    uint32_t deleter;                /* its claim on notes; see history_call */
    int32_t level;                   /* of its transaction */
    int level_ids[4];                /* as idb_begin gave them */
    uint32_t began_at;               /* the call that began the transaction */
    uint32_t scopes;                 /* of the locks that it believes it has */
    uint32_t focus;                  /* a bit for each variable that this round prefers */
    uint32_t records[HISTORY_CELLS]; /* the cells' record numbers; 0 until one has been read */
    bool is_open;
    bool has_failed; /* in this round */
};

/* Gives the program its number. */
void workload_start(struct workload *workload);
/* Adds the cells. It may be repeated until it returns true. */
bool workload_fill(struct workload *workload);
/* A few calls. It holds nothing afterwards. False if a call has reported the loss of a session. */
bool workload_run_round(struct workload *workload);
/* Reads all that is there, once the other programs have ended. False if a call failed. */
bool workload_audit(struct workload *workload);

/* Single recorded calls, for tests that follow a script. Each returns the status. */
int workload_open(struct workload *workload);
int workload_read(struct workload *workload, uint32_t variable);
/* Reads the cell in mode 1, 4 or 7. It must be the last one read for 1, and known for 4. */
int workload_get(struct workload *workload, uint32_t cell, int mode);
/*
 * Reads the next cell, and returns its number in `*cell`. The program's last call must have been a
 * write, a lock or a find, because only then must a row that was read ahead be current.
 */
int workload_get_next(struct workload *workload, uint32_t *cell);
/* Gets a topic's automatic master entry. Only its absence says anything about the notes. */
int workload_get_topic(struct workload *workload, uint32_t variable);
/* The cell must be the last one read. */
int workload_update(struct workload *workload, uint32_t cell);
int workload_put(struct workload *workload, uint32_t variable);
/* `mode` is 1, 2, 11 or 12; what it adds for a set or for entries follows from the scopes. */
int workload_lock(struct workload *workload, int mode, uint32_t scopes);
/* UINT32_MAX gives up all. */
int workload_unlock(struct workload *workload, uint32_t scopes);
int workload_begin(struct workload *workload);
/* To level 0, or else to one level less. */
int workload_commit(struct workload *workload, int32_t level);
int workload_roll_back(struct workload *workload, int32_t level);

#endif
