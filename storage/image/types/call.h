/* What the replica tells the image about a call, and what it gets back once the call is decided. */
#ifndef STORAGE_IMAGE_TYPES_CALL_H
#define STORAGE_IMAGE_TYPES_CALL_H

#include "record.pb-c.h"

enum {
    IMAGE_SECRET_HASH_BYTES = 32, /* the hash of the secret with which a session is resumed */
    IMAGE_OPENS_MAX = 128         /* of one session at a time */
};

/* What a decision needs to know of the world outside the image. */
struct call_context {
    uint64_t term;           /* the leader's Raft term, or 0 for a follower read */
    uint64_t time_us;        /* the timestamp for the record */
    uint64_t clock_us;       /* on a monotonic clock, for set leases */
    uint32_t short_lease_us; /* how long a lease on a set may last that is being written */
    uint32_t user;           /* the user as whom the call's connection is logged on, or 0 */
    bool is_node;    /* The connection has logged on as a node, and has all user privileges. */
    bool may_replay; /* The session has come from an earlier leader, and has calls to replay. */
};

/* What the replica must do with a call that has been decided. */
enum image_verdict {
    IMAGE_ANSWER,           /* log and apply the record, if there is one, and send the reply */
    IMAGE_WAIT,             /* decide again after image_take_wake, or call image_forget_wait */
    IMAGE_NEEDS_CHECKPOINT, /* decide again once a checkpoint has freed pages */
    IMAGE_BUSY,             /* decide again after image_take_task_wake */
};

/* The result of a decision. It borrows from the call and the image until the next decision. */
struct image_decision {
    enum image_verdict verdict;   /* Only with IMAGE_ANSWER is the call finished. */
    int32_t status;               /* the status in the reply, unless is_repeat */
    struct bytes reply;           /* an encoded Client__Reply */
    const Record__Record *record; /* what to log and apply, or NULL if the call changes nothing */
    uint64_t needs_lsn;           /* The reply must be held until this record is committed. */
    bool is_repeat;               /* The call has been carried out before, with this reply. */
};

/* Takes the records of a call that makes more than one. */
struct image_sink {
    void *context;                                            /* is passed to `add` */
    void (*add)(void *context, const Record__Record *record); /* must log and apply the record */
};

#endif
