/*
 * A session as it is kept in memory, with its opens, its transaction and its locks. Sessions are
 * replicated, so a program keeps all these through a failover. The fields that only the leader uses
 * say so.
 *
 * 1. Replicated fields change only when a record is applied, or a checkpoint is loaded.
 * 2. A session's sequence number and reply are those of its last call that made a record.
 *
 * struct image_state owns the sessions, and a pointer to one is good until the next record is
 * applied. Only the thread that owns the image uses them, which in a server is the serving thread.
 */
#ifndef STORAGE_IMAGE_STATE_SESSION_H
#define STORAGE_IMAGE_STATE_SESSION_H

#include "storage/image/state/database.h"
#include "storage/image/types/call.h"
#include "storage/image/types/lock_descriptor.h"
#include "storage/volume/growth.h"

enum {
    TRANSACTION_LEVELS_MAX = 20,
    TRANSACTION_FILTER_WORDS = 32,
    TRANSACTION_FILTER_SETS = 8
};

/* The modes of DBOPEN. */
enum open_mode {
    OPEN_SHARED = 1,     /* reads and writes, and lets others do the same */
    OPEN_EXCLUSIVE = 3,  /* reads and writes, and allows no other open */
    OPEN_READ_ONLY = 8,  /* reads, and lets others only read */
    OPEN_READ_SHARED = 9 /* reads, and lets others write */
};

/* One DBOPEN of a session. */
struct open {
    uint32_t id;               /* chosen by the program's library */
    struct database *database; /* borrowed; a database that is open cannot be purged */
    enum open_mode mode;       /* what it may do, and what it allows others */
    uint32_t user;             /* whose rights the calls on this open have */
    bool closing;              /* It is closed, but stays in use until the transaction ends. */
};

/* How many pages a commit needs. Only the leader measures that; see space/commit_space.h. */
struct commit_estimate {
    uint64_t work;             /* of the transaction when it was measured */
    uint64_t pages;            /* the result, or 0 while there is none */
    struct growth growth;      /* what the writes that were seen so far do to their trees */
    uint64_t other_bytes;      /* for free record numbers and automatic masters */
    uint64_t chain_tree_pages; /* how much of that is for the master of the current path */
};

/* Zeroed, there is no transaction. See apply/transaction.h and tables/pending.h. */
struct transaction {
    uint32_t level;                              /* how deeply it is nested; 0 if there is none */
    uint64_t savepoints[TRANSACTION_LEVELS_MAX]; /* the undo count when each level began */
    uint64_t undo_count;                         /* of the entries in its undo tree */
    bool has_replaced_entry; /* An undo entry may hold an earlier pending write of an entry. */
    uint64_t work;           /* how many pending writes it has made, undone or not */
    uint64_t bytes;          /* the size of their keys and values */
    /* No write of it lies in an earlier entry of the log. It is 0 if it came from a checkpoint. */
    uint64_t first_index;
    /* This rules out most of the keys that it has not written. */
    struct write_filter {
        uint64_t bits[TRANSACTION_FILTER_WORDS]; /* one is set for the hash of each written key */
        /* The highest record number written in any of the data sets that share an element. */
        uint32_t highest_numbers[TRANSACTION_FILTER_SETS];
    } filter;
    struct commit_estimate estimate; /* on the leader only */
};

/* What a session's call waits for, on the leader only. Zeroed, it waits for nothing. */
struct wait {
    uint64_t order;          /* its place in the queue, where lower is earlier; 0 if not waiting */
    struct lock_list locks;  /* the locks that it asks for, if it is a DBLOCK */
    uint64_t writer;         /* the session whose pending write blocks it, or 0 */
    bool has_awaited_writer; /* `writer` has been set at some time during this wait. */
    bool in_transaction;     /* The call is made within a transaction. */
    int32_t ends_with;       /* the status that its next decision must have, unless S_OK */
    uint64_t visited;        /* the number of the last search for a deadlock that reached it */
};

/* The image's state owns it, and it owns all that it points to but the databases. */
struct session {
    uint64_t id;                                  /* below 2^60, and never given out again */
    uint8_t secret_hash[IMAGE_SECRET_HASH_BYTES]; /* of the secret with which it is resumed */
    Client__Program program;                      /* what the program has said about itself */
    uint32_t user;                                /* who began it */
    uint64_t began_us;                            /* the timestamp of its first record */
    uint64_t sequence;                            /* of its last call that made a record */
    struct buffer reply;                          /* to that call, in case the call is sent again */
    struct open *opens;                           /* in no particular order */
    size_t open_count;                            /* including those that are closing */
    struct lock_list locks;                       /* that it has been granted */
    struct lock_list
        deferred_locks;             /* that it has unlocked, but keeps until its transaction ends */
    struct transaction transaction; /* with all its nested levels */
    struct wait wait;               /* on the leader only */
    uint64_t lease_end_us;          /* on the leader, when its last set lease runs out */
    void *scan;                     /* on the leader, the progress of a long scan; or NULL */
    struct arena scan_arena;        /* holds that progress, which only decide/scan.c reads */
    uint32_t task_count;            /* of the tasks for which its calls must wait */
    bool changed;                   /* The next flush must store it. */
};

/* Frees the session and all that it owns. */
void session_free(struct session *session);

/* Returns true if the number is an enum open_mode. */
bool session_is_open_mode(int64_t mode);

/* Returns the session's open with this id, or NULL. An open that is closing is not found. */
struct open *session_find_open(const struct session *session, uint32_t id);

/* Removes the opens that were closed during a transaction, once that has ended. */
void session_finish_closes(struct session *session);

#endif
