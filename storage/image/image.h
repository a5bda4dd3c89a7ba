/*
 * The image is the replicated state machine. It implements IMAGE on top of the storage engine: the
 * catalog, data sets, sessions, locks and transactions. The leader decides each call, which yields
 * a reply and perhaps a record, and every node applies the records in order.
 *
 * 1. Deciding changes no replicated state. It yields a reply and at most one record.
 * 2. Applying a record is the only way to change replicated state, on every node and in recovery.
 *    A decision's record must be applied before the next decision.
 * 3. Nothing here reads a clock, draws a random number or knows of a network.
 * 4. A record that means much work may leave a task behind (tasks/task.h). No call sees that work
 *    half done.
 *
 * Sessions, users and the catalog are kept in memory. image_flush puts them into the trees, and
 * must precede each checkpoint. The image has no error state of its own: a damaged page or a bad
 * record fails the volume, which then stays failed (storage/volume/volume.h).
 *
 * An image owns all its memory and borrows its volume. It has no thread and takes no mutex; in a
 * server, only the serving thread calls it. Its layers, lowest first, are:
 *
 *   types/     values that know nothing of an image
 *   state/     the databases, sessions and counters in memory
 *   tables/    how data sets and pending writes lie in trees
 *   tasks/     long work that is done in slices
 *   locking/   who holds locks, and who waits for whom
 *   space/     how many free pages future work needs
 *   apply/     applying records, and loading and flushing the state
 *   decide/    deciding calls; it cannot call apply/, nor the reverse
 *   inspect/   listings, exports and integrity checks, offered by inspection.h
 */
#ifndef STORAGE_IMAGE_IMAGE_H
#define STORAGE_IMAGE_IMAGE_H

#include "storage/image/types/batch.h"
#include "storage/image/types/call.h"
#include "storage/image/types/groups.h"
#include "storage/image/types/record.h"
#include "storage/image/types/ticket.h"
#include "storage/image/types/users.h"
#include "storage/volume/volume.h"

struct image;

/* These do not affect the result of applying a record, so nodes may have different ones. */
struct image_options {
    bool second_lock_may_wait; /* AllowSecondaryBlockingLock: wait for a lock while holding one */
    bool items_may_differ;     /* LockConflictingItems: locks on different items do not conflict */
    uint32_t slice_writes;     /* in a slice of a task; with 0, image_apply leaves no task behind */
    uint32_t writes_at_once;   /* the most writes that are made without starting a task */
};

/*
 * Loads the image from the volume, which it borrows. It never returns NULL; ask the volume whether
 * loading went well.
 */
struct image *image_load(struct volume *volume, struct image_options options);

/* Frees the image without flushing it, and drops unfinished tasks. It accepts NULL. */
void image_free(struct image *image);

/* Finishes all tasks, and writes what is kept in memory into the trees, ready for a checkpoint. */
void image_flush(struct image *image);

/*
 * Returns how many pages must stay free for the next flush, and for rolling back every transaction.
 */
uint64_t image_count_reserved_pages(struct image *image);

/* Decides a call of a session, which must exist. */
struct image_decision image_decide_call(struct image *image, uint64_t session,
                                        const Client__Call *call, struct call_context call_context);

/*
 * Decides a LOAD or an UPDATE_BATCH. The record of each of its writes goes to the sink at once, and
 * the result has one last record with the reply.
 */
struct image_decision image_run_bulk(struct image *image, uint64_t session,
                                     const Client__Call *call, struct call_context call_context,
                                     struct image_sink sink);

/*
 * If the last decision was a get in a long serial read, reads the rows for the next one. Call it as
 * soon as the reply has left. It ends the life of that decision.
 */
void image_read_in_advance(struct image *image, struct call_context call_context);

/* Decides to begin a session. There is no record if the volumes have no free space for one more. */
struct image_decision image_decide_begin(struct image *image, struct bytes secret_hash,
                                         const Client__Program *program,
                                         struct call_context call_context);

/* Decides to end a session that has not asked for that itself. The session must exist. */
struct image_decision image_decide_end(struct image *image, uint64_t session,
                                       struct call_context call_context);

/*
 * Returns a MARK or BACKUP record, which belongs to no session. It is borrowed until the next
 * decision.
 */
const Record__Record *image_decide_note(struct image *image, Record__Kind kind,
                                        struct call_context call_context);

/*
 * Returns the record that gives the cluster its key for tickets, which has TICKET_KEY_BYTES. Call
 * it only if all members read RECORD_FORMAT_SIGNED.
 */
const Record__Record *image_decide_ticket_key(struct image *image, struct bytes key,
                                              struct call_context call_context);

/* Returns true if the cluster has a key with which to sign tickets. */
bool image_has_ticket_key(const struct image *image);

/*
 * Applies one record. If a task blocks the record, it first finishes all tasks. A malformed record
 * fails the volume.
 */
void image_apply(struct image *image, const Record__Record *record);

/*
 * Returns true if the call that made this record gets an early reply. Such a record changes no
 * committed data, and its program can replay the call.
 */
bool image_is_answered_early(const Record__Record *record);

/*
 * Applies all records of a committed batch. It fails if the batch is malformed or the volume has
 * failed.
 */
bool image_apply_batch(struct image *image, struct batch_reader *reader, struct bytes batch,
                       struct error *error);

/* Tells the image that all records up to this LSN are committed. */
void image_on_commit(struct image *image, uint64_t lsn);

/*
 * Returns until when the records applied since the last call must stay hidden from programs,
 * because of set leases, or 0. The time is on the clock of call_context.clock_us.
 */
uint64_t image_take_lease_wait(struct image *image);

/* Returns true if any task is under way. */
bool image_has_tasks(const struct image *image);

/* Runs one slice of one task. Tasks take turns. */
void image_continue_tasks(struct image *image);

/* Returns true, once, whenever something that had to wait for tasks may be able to go on. */
bool image_take_task_wake(struct image *image);

/*
 * Says whether a checkpoint waits for the tasks to end. While one does, tasks are kept from
 * following each other without a break.
 */
void image_set_checkpoint_due(struct image *image, bool due);

/*
 * Returns true if no task blocks the batch, and no checkpoint must come first. Otherwise, ask again
 * after image_take_task_wake.
 */
bool image_may_apply_batch(struct image *image, struct batch_reader *reader, struct bytes batch);

/*
 * Returns true if no task blocks the end of the session. Otherwise, ask again after
 * image_take_task_wake.
 */
bool image_may_end_session(struct image *image, uint64_t id);

/* Returns true, once, whenever a call with the verdict IMAGE_WAIT may be able to go on. */
bool image_take_wake(struct image *image);

/*
 * Returns true if deciding the session's call again would only make it wait for the same
 * transaction.
 */
bool image_is_still_waiting(const struct image *image, uint64_t id);

/* Takes the session out of the wait queue, because its call will not be decided again. */
void image_forget_wait(struct image *image, uint64_t id);

/*
 * Makes the next decision of the session's waiting call S_CANCELLED. It returns false if the
 * session is not waiting.
 */
bool image_cancel_wait(struct image *image, uint64_t id);

/* Returns the LSN of the last record that was applied. */
uint64_t image_get_lsn(const struct image *image);

/* Returns the term of the leader that made the last record that was applied. */
uint64_t image_get_term(const struct image *image);

/* Returns the timestamp of the last record that was applied, in microseconds. */
uint64_t image_get_time(const struct image *image);

/* Returns the LSN of the last MARK record applied since the image was loaded, or 0. */
uint64_t image_get_verify_lsn(const struct image *image);

/* Returns the timestamp of the last BACKUP record, or 0 if there has been none. */
uint64_t image_get_backup_time(const struct image *image);

/*
 * Appends the database as a Record__Database, with the members of its groups by name. It returns
 * the database's id, or 0 if there is none of that name.
 */
uint32_t image_encode_database(const struct image *image, const char *name, struct buffer *encoded);

/*
 * Stores the highest record number of each set of a database, which must exist, and returns the
 * number of sets. `highest_records` needs space for SCHEMA_SETS_MAX.
 */
uint32_t image_get_highest_records(struct image *image, uint32_t database_id,
                                   uint32_t *highest_records);

/* Returns the user with this name, or NULL. It is borrowed until the next record is applied. */
const struct user *image_find_user(const struct image *image, const char *name);

/* Returns the user with this id, or NULL. It is borrowed until the next record is applied. */
const struct user *image_get_user(const struct image *image, uint32_t id);

/* Returns all users. Their list is borrowed until the next record is applied. */
const struct users *image_get_users(const struct image *image);

/* Returns an LSN after which no record has changed anybody's rights. */
uint64_t image_get_rights_lsn(const struct image *image);

/* Returns true if the session, which must exist, acts for a user who may no longer connect. */
bool image_is_session_revoked(const struct image *image, uint64_t id);

/* What the replica may know of a session. It borrows until the next record is applied. */
struct image_session_summary {
    uint64_t id;                    /* the session's */
    struct bytes secret_hash;       /* of the secret with which its program resumes it */
    const Client__Program *program; /* what the program has said about itself */
    uint64_t began_us;              /* the timestamp of its first record */
    uint64_t sequence;              /* of its last call that made a record */
};

/* Fills in the summary of a session. It returns false if there is no such session. */
bool image_find_session(const struct image *image, uint64_t id,
                        struct image_session_summary *summary);

/* Returns how many sessions there are. */
size_t image_count_sessions(const struct image *image);

/* Returns the ids of all sessions in ascending order. The caller frees the array. */
uint64_t *image_list_sessions(const struct image *image, size_t *count);

#endif
