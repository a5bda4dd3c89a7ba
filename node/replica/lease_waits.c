/*
 * Hides records from programs until the set leases that they affect have run out.
 *
 * Such a record is applied and replicated like any other, so the wait overlaps its commit. Only the
 * replies that depend on it are held back, as if it were not yet committed. Records become visible
 * in the order of the log, so a later record, such as a lock, cannot betray a hidden one.
 *
 * Invariants:
 *
 * 1. The waits are in ascending order of both LSN and time.
 * 2. A new leader does not know its predecessors' leases, and so shows nothing until the longest
 *    lease would have run out. A predecessor granted each of them before this node was elected.
 *
 * Everything here runs on the serving thread of the leader.
 */
#include "common/base/assert.h"
#include "node/replica/replica_internal.h"

enum {
    SHORT_LEASE_MAX_US = 1000,
    SHORT_LEASE_RISE = 16 /* The estimate rises by this fraction with each slower commit. */
};

uint64_t lease_waits_read_clock(const struct replica *replica)
{
    return replica->host.read_clock_us(replica->host.context);
}

static void lease_waits_add(struct lease_waits *waits, uint64_t lsn, uint64_t until_us)
{
    struct lease_wait *last = waits->count > 0 ? &waits->list[waits->count - 1] : NULL;
    if (last && until_us <= last->until_us) {
        return;
    }
    if (last && waits->count == COUNT_OF(waits->list)) {
        last->until_us = until_us;
        return;
    }
    CHECK(!last || lsn >= last->lsn); /* invariant 1 */
    waits->list[waits->count++] = (struct lease_wait){lsn, until_us};
}

void lease_waits_begin_leadership(struct replica *replica)
{
    /* Leases are granted only once there is a key for tickets. */
    if (image_has_ticket_key(replica->image)) {
        lease_waits_add(&replica->leader_state.lease_waits, 0,
                        lease_waits_read_clock(replica) + SET_LEASE_MAX_US); /* invariant 2 */
    }
}

void lease_waits_on_record(struct replica *replica, uint64_t lsn)
{
    uint64_t until_us = image_take_lease_wait(replica->image);
    if (until_us != 0) {
        lease_waits_add(&replica->leader_state.lease_waits, lsn, until_us);
    }
}

void lease_waits_on_commit(struct replica *replica, uint64_t duration_us)
{
    /* This follows the fastest of the recent commits, so that a short lease delays hardly any. */
    struct lease_waits *waits = &replica->leader_state.lease_waits;
    uint64_t risen_us = waits->short_lease_us + waits->short_lease_us / SHORT_LEASE_RISE + 1;
    if (waits->short_lease_us == 0) {
        risen_us = SHORT_LEASE_MAX_US;
    }
    waits->short_lease_us = (uint32_t)MIN(MIN(duration_us, risen_us), SHORT_LEASE_MAX_US);
}

void lease_waits_expire(struct replica *replica)
{
    struct lease_waits *waits = &replica->leader_state.lease_waits;
    if (waits->count == 0) {
        return;
    }
    uint64_t now_us = lease_waits_read_clock(replica);
    size_t ended = 0;
    while (ended < waits->count && waits->list[ended].until_us <= now_us) {
        ended++;
    }
    waits->count -= ended;
    memmove(waits->list, waits->list + ended, waits->count * sizeof *waits->list);
}

bool lease_waits_hide(const struct replica *replica, uint64_t lsn)
{
    const struct lease_waits *waits = &replica->leader_state.lease_waits;
    return waits->count > 0 && waits->list[0].lsn <= lsn;
}

uint64_t replica_get_lease_wait_ms(const struct replica *replica)
{
    const struct lease_waits *waits = &replica->leader_state.lease_waits;
    /* Until the record is committed, its commit will bring the next poll. */
    if (waits->count == 0 || waits->list[0].lsn > replica->confirmed_lsn) {
        return 0;
    }
    uint64_t now_us = lease_waits_read_clock(replica);
    return (waits->list[0].until_us - MIN(now_us, waits->list[0].until_us)) / 1000 + 1;
}
