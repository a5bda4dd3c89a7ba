/*
 * What all deciding shares. To decide a call is to check it against the current state, and to work
 * out its reply and, if it changes anything, the record that states the change.
 *
 * Invariants:
 * 1. Deciding changes no replicated state. A call can therefore be decided any number of times, and
 *    one that has to wait is simply decided again later.
 * 2. A decision makes at most one record, and only with the status S_OK and the verdict
 *    IMAGE_ANSWER.
 * 3. Applying cannot refuse a record. Deciding checks all that could fail, and reserves the pages
 *    that the record needs.
 * 4. A record holds only what was checked, never a message as it arrived. The exception is an
 *    encoded schema, which schema_decode_new has accepted.
 * 5. A reply names the LSN that must be committed before it may leave. That is the LSN of its own
 *    record, or for a read or an early reply the latest that the outcome depends on.
 *
 * The decider owns the decision and its memory, which last until the next decision starts. It
 * borrows the state and the lock manager. Only the serving thread uses it.
 */
#ifndef STORAGE_IMAGE_DECIDE_DECISION_H
#define STORAGE_IMAGE_DECIDE_DECISION_H

#include "storage/image/locking/lock_manager.h"

enum {
    NEXT_ROWS_SLOTS = 8,
    DECISION_ROWS_MAX = 256 /* in one reply, without those that are read ahead */
};

/* A batch of a serial read that is read before it is asked for; see next_rows.h. */
struct next_rows {
    /* These five describe the get. */
    uint64_t session;
    uint32_t open;
    uint32_t set;
    int32_t mode;
    struct buffer cursor;

    bool is_read;         /* The other fields have its result. */
    struct buffer first;  /* its own row, packed */
    struct buffer rest;   /* the rows that follow */
    int32_t end_status;   /* as in the reply's `ahead_status` */
    uint64_t changed_lsn; /* the set's, when the rows were read */
    uint64_t stamp;       /* the highest of the pages that were read */
};

/* A decision in progress. Its messages borrow from the call and the arena. */
struct decision {
    struct image_state *state;    /* the same as the decider's */
    struct lock_manager *locks;   /* the same as the decider's */
    struct decider *decider;      /* which contains this decision */
    struct session *session;      /* the caller's, or NULL if there is none yet */
    const Client__Call *call;     /* NULL for a record that no call has asked for */
    const Client__Ticket *ticket; /* the call's ticket if it is replayed, or else NULL */
    struct arena *arena;          /* the decider's */
    uint32_t user;                /* the user of the call's open, or else of its connection */
    uint32_t privileges;          /* that user's own, without those from groups */
    enum image_verdict verdict;   /* IMAGE_ANSWER unless the call has to wait */
    uint64_t needs_lsn;           /* what the reply depends on, beyond the pages that were read */
    uint64_t before_hash;         /* of the entry to be updated or deleted, for the ticket */
    uint64_t scanned_keys;        /* how many keys this decision's scans have visited */
    bool is_leading;              /* A follower decides only reads, and starts no task for them. */
    bool discards_reply;          /* Nobody will read the reply, so its rows can be left out. */
    const struct next_rows *planned_rows; /* what to read once the reply has left, or NULL */
    Client__Reply reply;                  /* what the program will be told */
    Record__Record record;                /* of kind NONE until decision_add_record */
};

/* The memory in which an image's calls are decided, one at a time. */
struct decider {
    struct image_state *state;  /* borrowed */
    struct lock_manager *locks; /* borrowed */
    struct decision decision;   /* the latest */
    struct arena arena;         /* is reset for each decision */
    struct buffer reply;        /* the encoded reply */
    struct buffer ahead;        /* the rows that were read ahead */
    struct row_group *group;    /* those that are being read ahead; NULL until it is needed */
    struct next_rows next_rows[NEXT_ROWS_SLOTS];
    size_t next_rows_taken; /* picks the slot to reuse next */
};

/*
 * Makes the call wait for tasks, by setting the verdict to IMAGE_BUSY. Returns a status other than
 * S_OK, for the caller to pass on.
 */
int32_t decision_await_tasks(struct decision *decision);

/* Discards the previous decision and starts a new one. Its record gets the next LSN. */
struct decision *decision_start(struct decider *decider, uint64_t session,
                                struct call_context call_context);
/* Calls `decide`, and makes sure meanwhile that it changes no replicated state. */
int32_t decision_run(struct decision *decision, int32_t (*decide)(struct decision *));

/* Makes the decision produce a record of this kind. Call it only once nothing can fail. */
void decision_add_record(struct decision *decision, Record__Kind kind);

/* Returns true if the LSN is from a later term than the ticket of the replayed call. */
bool decision_is_after_ticket(const struct decision *decision, uint64_t lsn);

/* Appends an empty row to the reply, and returns it. */
Client__Row *decision_add_row(struct decision *decision);

/*
 * Makes sure that `pages` are free, beyond those kept for checkpoints and rollbacks, and grows the
 * volumes if necessary. Pass `growing` for a record that adds data, which must also leave some
 * spare pages. Returns S_OK, or S_FULL with a text in the reply. It may instead set the verdict to
 * wait for tasks or a checkpoint, and then does not return S_OK either.
 */
int32_t decision_reserve(struct decision *decision, uint64_t pages, bool growing);

/* Returns true if the volumes have that many pages to spare, or can grow to have them. */
bool decision_has_space(const struct decision *decision, uint64_t pages);

/*
 * Does what decision_reserve does, but does not grow the volumes now if they can grow later. Use it
 * for a generous estimate.
 */
int32_t decision_check_space(struct decision *decision, uint64_t pages);

/*
 * Encodes the reply with this status, adds a ticket if it needs one, and returns the result.
 * `needs_lsn` is the latest LSN that the outcome depends on; see invariant 5. A record that is too
 * large for the log is dropped, and the call fails with S_BAD_ARGUMENT.
 */
struct image_decision decision_finish(struct decision *decision, int32_t status,
                                      uint64_t needs_lsn);
/* Frees what the decider owns, but not the struct itself. */
void decider_free(struct decider *decider);

#endif
