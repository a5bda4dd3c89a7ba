/*
 * Keeps what the library has cached coherent, by means of set leases. docs/internals/cache.md
 * explains the scheme, and cached_entries.h stores and finds the entries.
 *
 * 1. What is cached of a set shows the session's view of it, apart from the changes of other
 *    sessions that the next lease will report.
 * 2. It is used only while the lease lasts, or within the call that has just renewed it. No program
 *    can have seen one of those changes by then.
 * 3. A lease is counted from before it was asked for, and with a margin for the rates of clocks.
 * 4. The server reports none of the session's own changes, so every write and every end of a
 *    transaction must pass through this module.
 * 5. A void base has missed something, and its caches are unusable until they have been cleared.
 *
 * The functions need the library's lock. Those that change more than a number also need signals to
 * be held.
 */
#ifndef CLIENT_API_CACHE_H
#define CLIENT_API_CACHE_H

#include "client/api/library.h"

/* The leases that one call asks for. The call borrows from it. */
struct cache_requests {
    uint64_t asked_us;
    Client__LeaseRequest requests[CALL_LEASES_MAX];
    Client__LeaseRequest *pointers[CALL_LEASES_MAX];
};

/* What a write that has succeeded did to its set. */
struct cache_write {
    uint32_t set;
    uint32_t record;
    const Client__Call *update; /* NULL for a put or a delete */
    bool moves_nothing; /* It is an update that leaves every key, chain and index as it was. */
};

/* Returns true if what is cached of the set may be used at this time. */
static inline bool cache_has_lease(const struct base *base, uint32_t set, uint64_t now_us)
{
    return now_us < base->sets[set].cache.lease.until_us && !base->is_cache_void;
}

/* Returns the set's version, or 0 if its changes are not being tracked. */
uint64_t cache_get_version(const struct base *base, uint32_t set);
/* Counts a read that a lease could have answered. */
void cache_count_read(struct base *base, uint32_t set, uint64_t now_us);

/*
 * Makes a get or a count ask for a lease on its set if the reads call for one, and renew those
 * others that are in use. Send the call at once.
 */
void cache_request_leases(struct base *base, Client__Call *call, struct cache_requests *requests);
/*
 * Takes the leases from the reply to that call, and drops what has changed. The reply may be NULL.
 * Returns the version of the call's set that the reply's rows belong to, or 0 if none does.
 */
uint64_t cache_take_leases(struct base *base, const Client__Call *call,
                           const struct cache_requests *requests, const Client__Reply *reply);

/* Brings all opens of the base's database up to date with a write of the program. */
void cache_on_write(struct library *library, struct base *base, const struct cache_write *write);
/* Drops what a commit or a rollback may have changed. The library has its new level already. */
void cache_on_transaction_end(struct library *library, bool is_rollback);
/* Notes that the program may have given up locks of this open. */
void cache_on_unlock(struct base *base);

#endif
