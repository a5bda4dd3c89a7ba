/* The probes of the cache, the set leases and write-behind. */
#include "client/api/cached_entries.h"
#include "client/api/write_behind.h"
#include "storage/image/image.h"
#include "storage/image/state/set_leases.h"
#include "tests/simulation/substitute.h"
#include "tests/simulation/world.h"

/* For each program's host, the term in which it last queued an update. */
static uint64_t queued_terms[HOSTS_MAX];

SUBSTITUTE(enum cached_result, cached_entries_find, const struct set_cache *cache,
           const Client__Call *get, struct cached_row *found)
{
    enum cached_result result = real_cached_entries_find(cache, get, found);
    world.counts[PROBE_CACHE_HIT] += result == CACHED_FOUND;
    world.counts[PROBE_CACHE_ABSENT] += result == CACHED_ABSENT;
    return result;
}

SUBSTITUTE(bool, read_ahead_take, struct read_ahead *ahead, const struct read_ahead_terms *terms,
           const Client__Row **row, int32_t *status)
{
    bool is_taken = real_read_ahead_take(ahead, terms, row, status);
    world.counts[PROBE_LEASED_ROW] += is_taken && terms->epoch != ahead->epoch;
    return is_taken;
}

SUBSTITUTE(uint64_t, set_leases_grant, struct set_leases *leases, struct set_history *history,
           uint64_t session, uint32_t duration_us)
{
    world.leases++;
    fiber_wake_waiters(&world.leases);
    return real_set_leases_grant(leases, history, session, duration_us);
}

SUBSTITUTE(bool, set_leases_list_changes, const struct set_history *history, uint64_t session,
           uint64_t since, struct arena *arena, Client__Lease *lease)
{
    bool is_listed = real_set_leases_list_changes(history, session, since, arena, lease);
    world.counts[PROBE_RENEWAL_WITH_CHANGES] += lease->n_changed > 0;
    world.counts[PROBE_RENEWAL_TOO_LATE] += !is_listed;
    return is_listed;
}

SUBSTITUTE(uint64_t, image_take_lease_wait, struct image *image)
{
    uint64_t until_us = real_image_take_lease_wait(image);
    world.counts[PROBE_LEASE_WAIT] += until_us != 0;
    return until_us;
}

SUBSTITUTE(struct image_decision, image_run_bulk, struct image *image, uint64_t session,
           const Client__Call *call, struct call_context moment, struct image_sink sink)
{
    struct image_decision decision = real_image_run_bulk(image, session, call, moment, sink);
    world.counts[PROBE_BATCH_REPEAT] += decision.is_repeat;
    if (decision.verdict == IMAGE_ANSWER && !decision.is_repeat) {
        world.batches++;
        fiber_wake_waiters(&world.batches);
    }
    return decision;
}

SUBSTITUTE(void, write_behind_add, struct api *api, const struct packed_update *update)
{
    queued_terms[scheduler_get_process()->host->number] = world.highest_term;
    real_write_behind_add(api, update);
}

SUBSTITUTE(const Client__Reply *, client_session_call, struct client_session *session,
           Client__Call *call, struct client_session_terms terms)
{
    const Client__Reply *reply = real_client_session_call(session, call, terms);
    /* Only write-behind sends calls on these terms. */
    if (terms.is_repeatable && reply->status == S_OK) {
        bool is_batch = call->operation == CLIENT__OPERATION__UPDATE_BATCH;
        world.counts[is_batch ? PROBE_SENT_IN_BATCH : PROBE_SENT_SINGLY]++;
        world.counts[PROBE_SENT_TO_NEW_LEADER] +=
            queued_terms[scheduler_get_process()->host->number] != world.highest_term;
    }
    world.counts[PROBE_QUEUE_LOST] += terms.is_repeatable && reply->status == CLIENT_SESSION_GONE;
    return reply;
}
