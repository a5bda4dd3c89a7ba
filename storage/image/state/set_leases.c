#include "storage/image/state/set_leases.h"

#include "common/base/assert.h"

static void set_leases_note_time(struct latest_time *latest, uint64_t session, uint64_t time_us)
{
    if (session == latest->session) {
        latest->own_us = MAX(latest->own_us, time_us);
    } else if (time_us > latest->own_us) {
        *latest = (struct latest_time){session, time_us, latest->own_us};
    } else {
        latest->others_us = MAX(latest->others_us, time_us);
    }
}

static uint64_t set_leases_get_time_of_others(const struct latest_time *latest, uint64_t session)
{
    if (session == latest->session) {
        return latest->others_us;
    }
    return MAX(latest->others_us, latest->own_us);
}

void set_leases_on_change(struct set_leases *leases, struct set_history *history, uint32_t record)
{
    if (!history) {
        return;
    }
    /* The author's library knows of its own change, so its lease need not run out. */
    set_leases_wait_until(leases,
                          set_leases_get_time_of_others(&history->lease_ends, leases->author));
    set_leases_note_time(&history->changes, leases->author, leases->now_us);
    history->ring[history->change_count++ % SET_LEASE_CHANGES_KEPT] =
        (struct set_change){leases->author, record};
    if (record == SET_LEASE_ALL_RECORDS) {
        history->listed_from = history->change_count;
    }
}

void set_leases_wait_until(struct set_leases *leases, uint64_t until_us)
{
    leases->wait_us = MAX(leases->wait_us, until_us);
}

uint64_t set_leases_take_wait(struct set_leases *leases)
{
    uint64_t wait_us = leases->wait_us;
    leases->wait_us = 0;
    return wait_us > leases->now_us ? wait_us : 0;
}

uint64_t set_leases_measure_quiet(const struct set_leases *leases,
                                  const struct set_history *history, uint64_t session)
{
    uint64_t changed_us = set_leases_get_time_of_others(&history->changes, session);
    if (changed_us == 0) {
        return UINT64_MAX;
    }
    return leases->now_us - MIN(changed_us, leases->now_us);
}

bool set_leases_are_shared(const struct set_leases *leases, const struct set_history *history,
                           uint64_t session)
{
    uint64_t asked_us = set_leases_get_time_of_others(&history->requests, session);
    return asked_us != 0 && asked_us + SET_LEASE_MAX_US > leases->now_us;
}

uint64_t set_leases_grant(struct set_leases *leases, struct set_history *history, uint64_t session,
                          uint32_t duration_us)
{
    CHECK(duration_us <= SET_LEASE_MAX_US); /* invariant 2 */
    uint64_t end_us = leases->now_us + duration_us;
    set_leases_note_time(&history->requests, session, leases->now_us);
    set_leases_note_time(&history->lease_ends, session, end_us);
    leases->last_end_us = MAX(leases->last_end_us, end_us);
    return end_us;
}

bool set_leases_list_changes(const struct set_history *history, uint64_t session, uint64_t since,
                             struct arena *arena, Client__Lease *lease)
{
    if (since < history->listed_from || since > history->change_count ||
        history->change_count - since > SET_LEASE_CHANGES_KEPT) {
        return false;
    }
    lease->changed = arena_allocate(arena, (history->change_count - since) * sizeof(uint32_t));
    for (uint64_t count = since; count < history->change_count; count++) {
        const struct set_change *change = &history->ring[count % SET_LEASE_CHANGES_KEPT];
        if (change->session != session) {
            lease->changed[lease->n_changed++] = change->record;
        }
    }
    return true;
}
