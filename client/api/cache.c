#include "client/api/cache.h"

#include "client/api/cached_entries.h"
#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/system.h"

enum {
    RELIED_PERCENT = 85, /* of a lease, as for the leader's own */
    /* A lease holds up writers, so a program that reads only a few entries asks for none. */
    STREAK_WORTH_A_LEASE = 8,
    /* A pause halves the streak, so a job keeps its leases across one slow call. */
    STREAK_MAX = 2 * STREAK_WORTH_A_LEASE
};

uint64_t cache_get_version(const struct base *base, uint32_t set)
{
    const struct set_cache *cache = &base->sets[set].cache;
    if (base->is_cache_void || cache->lease.term == 0) {
        return 0;
    }
    return cache->version;
}

void cache_count_read(struct base *base, uint32_t set, uint64_t now_us)
{
    struct set_lease *lease = &base->sets[set].cache.lease;
    if (now_us - lease->read_us > SET_LEASE_MAX_US) {
        lease->streak /= 2;
    } else if (lease->streak < STREAK_MAX) {
        lease->streak++;
    }
    lease->read_us = now_us;
    lease->is_used = true;
}

/* Drops all that is cached of a set. Its lease stays good for what is read later. */
static void cache_drop_set(struct set_cache *cache)
{
    cache->version++;
    cached_entries_clear(cache);
}

static void cache_end_lease(struct set_cache *cache)
{
    cache_drop_set(cache);
    cache->lease.term = 0;
    cache->lease.until_us = 0;
    cache->lease.is_sole_writer = false;
}

static void cache_clear_if_void(struct base *base)
{
    for (uint32_t set = 0; base->is_cache_void && set < base->schema.set_count; set++) {
        cache_end_lease(&base->sets[set].cache);
    }
    base->is_cache_void = false;
}

static void cache_add_request(const struct base *base, uint32_t set, Client__Call *call,
                              struct cache_requests *requests)
{
    const struct set_lease *lease = &base->sets[set].cache.lease;
    Client__LeaseRequest *request = &requests->requests[call->n_leases];
    client__lease_request__init(request);
    request->set = set;
    request->term = lease->term;
    request->change_count = lease->change_count;
    requests->pointers[call->n_leases++] = request;
}

/* Returns true if the program has read the set since its last lease, and reads it fast. */
static bool cache_is_busy(const struct set_lease *lease)
{
    return lease->is_used && lease->streak >= STREAK_WORTH_A_LEASE;
}

void cache_request_leases(struct base *base, Client__Call *call, struct cache_requests *requests)
{
    call->leases = requests->pointers;
    call->n_leases = 0;
    /* A follower grants no leases, and its rows may be older than the last one. */
    if (!base->caches || base->reads_follower) {
        return;
    }
    cache_clear_if_void(base);
    uint64_t now_us = system_read_clock_us();
    requests->asked_us = now_us;
    if (cache_is_busy(&base->sets[call->set].cache.lease) ||
        call->operation == CLIENT__OPERATION__COUNT) {
        cache_add_request(base, call->set, call, requests);
    }
    for (uint32_t set = 0; set < base->schema.set_count && call->n_leases < CALL_LEASES_MAX;
         set++) {
        const struct set_lease *lease = &base->sets[set].cache.lease;
        bool is_half_spent = now_us + lease->duration_us / 2 >= lease->until_us;
        if (set != call->set && lease->term != 0 && is_half_spent && cache_is_busy(lease)) {
            cache_add_request(base, set, call, requests);
        }
    }
}

static void cache_take_lease(struct base *base, const Client__Lease *granted, uint64_t asked_us)
{
    struct set_cache *cache = &base->sets[granted->set].cache;
    const struct schema_set *schema = &base->schema.sets[granted->set];
    /* A detail's rows name their neighbours in a chain, so any change may touch all of them. */
    if (!granted->continues || cache->lease.term == 0 ||
        (granted->n_changed > 0 && schema->path_count > 0)) {
        cache_drop_set(cache);
    }
    for (size_t i = 0; i < granted->n_changed; i++) {
        cache->version++;
        cached_entries_forget(cache, granted->changed[i]);
    }
    struct set_lease *lease = &cache->lease;
    lease->term = granted->term;
    lease->change_count = granted->change_count;
    lease->duration_us = MIN(granted->duration_us, SET_LEASE_MAX_US);
    lease->until_us = asked_us + lease->duration_us * RELIED_PERCENT / 100; /* invariant 3 */
    lease->is_sole_writer = granted->is_sole_writer;
    lease->is_used = false;
    if (!cache->current.row.entry.data) {
        cache->table.schema = schema;
        cache->current.row.entry =
            (ProtobufCBinaryData){schema->entry_size, memory_allocate(1, schema->entry_size)};
    }
}

uint64_t cache_take_leases(struct base *base, const Client__Call *call,
                           const struct cache_requests *requests, const Client__Reply *reply)
{
    if (call->n_leases == 0) {
        return 0;
    }
    cache_clear_if_void(base); /* The call may have opened the database again. */
    size_t taken = 0;
    for (size_t i = 0; i < call->n_leases; i++) {
        uint32_t set = call->leases[i]->set;
        if (reply && taken < reply->n_leases && reply->leases[taken]->set == set) {
            cache_take_lease(base, reply->leases[taken++], requests->asked_us);
        } else {
            cache_end_lease(&base->sets[set].cache);
        }
    }
    if (call->leases[0]->set != call->set) {
        return 0;
    }
    return cache_get_version(base, call->set);
}

/* Applies a write to one open of its database. Only the writer's own open knows the new data. */
static void cache_apply_write(struct base *base, const struct cache_write *write, bool is_writer,
                              bool in_transaction)
{
    const struct schema_set *schema = &base->schema.sets[write->set];
    struct set_cache *cache = &base->sets[write->set].cache;
    base->is_written |= in_transaction;
    cache->is_written |= in_transaction;
    if (is_writer && write->moves_nothing) {
        cached_entries_patch(cache, write->record, write->update);
        return;
    }
    cache->version++;
    cached_entries_forget(cache, write->record);
    for (uint32_t path = 0; !write->moves_nothing && path < schema->path_count; path++) {
        cached_entries_clear(cache);
        uint32_t master = schema->paths[path].master;
        if (base->schema.sets[master].kind == SET_AUTOMATIC) {
            base->sets[master].cache.is_written |= in_transaction;
            cache_drop_set(&base->sets[master].cache);
        }
    }
}

void cache_on_write(struct library *library, struct base *base, const struct cache_write *write)
{
    for (int id = 0; id < library->base_limit; id++) {
        struct base *other = library->bases[id];
        if (other == base || (other && other->cluster == base->cluster &&
                              strcmp(other->name, base->name) == 0 && base_is_current(other))) {
            cache_apply_write(other, write, other == base, library->level > 0);
        }
    }
}

void cache_on_transaction_end(struct library *library, bool is_rollback)
{
    for (int id = 0; id < library->base_limit; id++) {
        struct base *base = library->bases[id];
        if (!base || !base->is_written) {
            continue;
        }
        for (uint32_t set = 0; set < base->schema.set_count; set++) {
            struct set_cache *cache = &base->sets[set].cache;
            /*
             * Even a commit may drop entries of an automatic master that have lost their details.
             */
            if ((cache->is_written || base->opened_in_transaction) &&
                (is_rollback || base->schema.sets[set].kind == SET_AUTOMATIC)) {
                cache_drop_set(cache);
            }
            cache->is_written &= library->level > 0;
        }
        base->is_written = library->level > 0;
        base->opened_in_transaction &= library->level > 0;
    }
}

void cache_on_unlock(struct base *base)
{
    for (uint32_t set = 0; set < base->schema.set_count; set++) {
        base->sets[set].cache.lease.is_sole_writer = false;
    }
}
