/*
 * The state of an image that lies in memory, beside the data sets in its volume.
 *
 * 1. The replicated part is the same on every node that has applied the same records. Only apply/
 *    changes it, and a checkpoint stores it (apply/persist.h).
 * 2. Deciding changes no replicated state. The functions that write to data sets check this.
 * 3. A session is in `writers` exactly when its transaction has made a pending write.
 *
 * The state owns its databases, sessions and tasks, and borrows the volume. Only the serving thread
 * uses it.
 */
#ifndef STORAGE_IMAGE_STATE_STATE_H
#define STORAGE_IMAGE_STATE_STATE_H

#include <sys/queue.h>

#include "common/base/map.h"
#include "storage/image/state/session.h"
#include "storage/image/types/ticket.h"

enum {
    VIEW_GAPS_MAX = 16
};

/* Space for any key of a tree. */
struct view_key {
    size_t size; /* how much of `data` is used */
    uint8_t data[TREE_KEY_MAX_BYTES];
};

enum {
    STATE_RETIRED_MAX = 32
};

/* A range of a tree in which a transaction has deleted every key; see tables/view.c. */
struct view_gap {
    const struct session *session; /* whose transaction it is, or NULL if the slot is unused */
    uint64_t tree;                 /* the tree that has the range */
    struct view_key low;           /* the first key of the range */
    struct view_key high;          /* the last key of the range */
};

/* How much a checkpoint has to store; see space/reservation.h. Zeroed, it has measured nothing. */
struct reservation {
    bool is_measured;       /* `state_bytes` is up to date. */
    uint64_t state_bytes;   /* of the sessions without their locks, the databases and the users */
    uint64_t flushed_bytes; /* of these and the locks, at the last flush */
};

/* The tasks that are under way; see tasks/task.h. */
struct tasks {
    TAILQ_HEAD(, task) queue;        /* The next task to run comes first. */
    uint32_t slice_writes;           /* from struct image_options */
    uint32_t writes_at_once;         /* from struct image_options */
    uint64_t last_number;            /* of the task that was started last */
    uint64_t last_run_number;        /* The tasks up to this number have had their first slice. */
    uint64_t promised_pages;         /* free pages that all tasks together may still take */
    bool checkpoint_is_due;          /* A checkpoint waits for the tasks to end. */
    uint64_t last_number_before_due; /* `last_number` when that checkpoint became due */
    bool wake;                       /* Something that waits for tasks may be able to go on. */
};

struct image_state {
    struct volume *volume; /* holds the data sets and the pending writes */

    /* Replicated. */
    uint64_t lsn;                /* of the last record that was applied */
    uint64_t time_us;            /* the timestamp of that record */
    uint64_t backup_us;          /* the timestamp of the last BACKUP record, or 0 */
    uint64_t last_session;       /* the highest id that a session has had */
    uint32_t last_database;      /* the highest id that a database has had */
    struct map databases;        /* struct database by id */
    struct map sessions;         /* struct session by id */
    struct map writers;          /* those of the sessions that have pending writes */
    struct users users;          /* of the whole cluster */
    struct ticket_signer signer; /* has the cluster's key for tickets, if there is one yet */

    /* What this node has noted while applying records. A checkpoint does not store it. */
    bool users_changed;      /* The users have changed since the last flush. */
    uint64_t verify_lsn;     /* of the last MARK record, or 0 */
    uint64_t rights_lsn;     /* No later record has changed anybody's rights. */
    uint64_t ticket_key_lsn; /* of the record with the key; 0 if the key came from a checkpoint */
    uint64_t next_index;     /* No record that is yet to be applied lies in an earlier log entry. */
    /* The last databases that were purged or replaced, the latest first, for feeds that lag behind.
     */
    struct database *retired[STATE_RETIRED_MAX];
    uint64_t rollback_lsn; /* of the last record that discarded pending writes, or 0 */

    /* This node's own, which deciding may change too. */
    bool is_deciding;                    /* A call is being decided; see invariant 2. */
    uint64_t unsigned_skips;             /* record numbers skipped for unsigned tickets */
    struct reservation reservation;      /* the space to keep free for checkpoints */
    struct set_leases leases;            /* what programs may be caching */
    struct tasks tasks;                  /* long work that is done in slices */
    struct view_gap gaps[VIEW_GAPS_MAX]; /* a cache that speeds up cursors */
    size_t next_gap;                     /* picks the slot of `gaps` to reuse next */
};

/*
 * Fails the volume with the cause `what` unless the condition holds, and returns the condition. Use
 * it in place of CHECK for whatever a damaged page or a bad record can make false.
 */
bool state_require(struct image_state *state, bool condition, const char *what);

/* Returns the session with this id, or NULL. The id may be 0, which no session has. */
struct session *state_find_session(const struct image_state *state, uint64_t id);

/* Returns the database with this name in any letter case, or NULL. It skips unfinished ones. */
struct database *state_find_database(const struct image_state *state, const char *name);

/* Returns the database that the session is filling by a restore or a restructure, or NULL. */
struct database *state_find_unfinished_database(const struct image_state *state, uint64_t session);

/* Returns how many opens all sessions have of the database, including those that are closing. */
size_t state_count_opens(const struct image_state *state, const struct database *database);

/* Takes a database that has left the catalog. It is freed, or kept among the retired ones. */
void state_retire_database(struct image_state *state, struct database *database);

/* Frees what the state owns, but not the struct itself. Call task_free_all first. */
void state_free(struct image_state *state);

#endif
