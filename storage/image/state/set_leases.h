/*
 * The leader's account of set leases. While a session has a lease on a data set, its library
 * answers reads of that set itself. docs/internals/cache.md explains the whole scheme.
 *
 * 1. A record that commits a change to a set must stay hidden from programs until the leases that
 *    other sessions got on the set before it have run out. set_leases_take_wait tells how long.
 * 2. A lease is never revoked, and lasts at most SET_LEASE_MAX_US.
 * 3. A set's history counts every committed change since its first lease. A renewal either learns
 *    of each change by other sessions since the count that it names, or is told to drop everything.
 *
 * None of this is replicated, and it does not affect what a record does. Times are on the leader's
 * monotonic clock, which comes in with each decision. Only the serving thread uses this module.
 */
#ifndef STORAGE_IMAGE_STATE_SET_LEASES_H
#define STORAGE_IMAGE_STATE_SET_LEASES_H

#include "common/protocol/message.h"

enum {
    SET_LEASE_CHANGES_KEPT = 512,
    SET_LEASE_ALL_RECORDS = 0 /* in place of a record number: any entry may have changed */
};

/* The latest time of some kind of event, in a form that lets any one session be left out. */
struct latest_time {
    uint64_t session;   /* that caused the last event */
    uint64_t own_us;    /* the latest time for that session */
    uint64_t others_us; /* no earlier than the latest time for any other session */
};

/* The leases and the recent changes of one data set. Its database owns it. */
struct set_history {
    struct latest_time lease_ends; /* when the leases run out */
    struct latest_time requests;   /* when a lease was last asked for */
    struct latest_time changes;    /* when the set was last changed */
    uint64_t change_count;         /* since the history was made */
    uint64_t listed_from;          /* No list can tell what changed before this count. */
    struct set_change {
        uint64_t session; /* that committed it */
        uint32_t record;
    } ring[SET_LEASE_CHANGES_KEPT]; /* change n lies at n modulo the size */
};

/* What the leases of all sets share. Zeroed, there are none. */
struct set_leases {
    uint64_t now_us;      /* as of the last decision */
    uint64_t author;      /* the session of the record that is being applied, or 0 */
    uint64_t last_end_us; /* when the last lease on any set runs out */
    uint64_t wait_us;     /* until when the records applied since set_leases_take_wait must hide */
};

/*
 * Notes a committed change of an entry, or of SET_LEASE_ALL_RECORDS. `history` is NULL for a set
 * that has never been leased.
 */
void set_leases_on_change(struct set_leases *leases, struct set_history *history, uint32_t record);
/* Makes the record that is being applied stay hidden until this time. */
void set_leases_wait_until(struct set_leases *leases, uint64_t until_us);
/* Returns the time of invariant 1 for the records applied since the last call, or 0. */
uint64_t set_leases_take_wait(struct set_leases *leases);

/* Returns for how long no other session has changed the set. */
uint64_t set_leases_measure_quiet(const struct set_leases *leases,
                                  const struct set_history *history, uint64_t session);
/* Returns true if another session has asked for a lease on the set a moment ago. */
bool set_leases_are_shared(const struct set_leases *leases, const struct set_history *history,
                           uint64_t session);
/* Records a lease that begins now, and returns when it runs out. */
uint64_t set_leases_grant(struct set_leases *leases, struct set_history *history, uint64_t session,
                          uint32_t duration_us);
/*
 * Lists in `lease` the records that other sessions have changed since the count `since`. Returns
 * false if the history does not reach back so far. The list is allocated in the arena.
 */
bool set_leases_list_changes(const struct set_history *history, uint64_t session, uint64_t since,
                             struct arena *arena, Client__Lease *lease);

#endif
