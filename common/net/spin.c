#include "common/net/spin.h"

#include <sched.h>

#include "common/base/assert.h"
#include "common/base/system.h"

enum {
    SPIN_US = 100,
    /*
     * When many programs share a core, each yield lets all the others run. The time then passes at
     * little cost to this one, so it polls for longer.
     */
    POLLS_MIN = 16,
    SPIN_MAX_US = 1000,
    FREE_MISSES = 3, /* Backing off begins only after this many. */
    MISSES_MAX = 10,
    LOSS_MAX_US = 10000, /* A stray pause or two of the machine is put up with. */
    GAIN_US = 20,        /* about what a successful poll saves */
    LOST_US_PER_SKIP = 2 /* so that trying again costs each wait no more than this */
};

static void spin_on_miss(struct spin *spin)
{
    spin->until_us = 0;
    spin->misses = MIN(spin->misses + 1, MISSES_MAX);
    spin->skips = 0;
    if (spin->misses > FREE_MISSES) {
        spin->skips = 1U << (spin->misses - FREE_MISSES);
    }
}

/*
 * Handles a yield to a process that kept the core for its whole time slice. A sleeper would have
 * been woken long before, so if this goes on, polling stops for many waits.
 */
static void spin_on_loss(struct spin *spin, uint32_t duration_us)
{
    spin_on_miss(spin);
    spin->loss_us = MIN(spin->loss_us + duration_us, LOSS_MAX_US);
    if (spin->loss_us == LOSS_MAX_US) {
        spin->skips = duration_us / LOST_US_PER_SKIP;
    }
}

bool spin_begin(struct spin *spin)
{
    if (spin->skips > 0) {
        spin->skips--;
        return false;
    }
    spin->until_us = system_read_clock_us() + SPIN_US;
    spin->polls = 0;
    return true;
}

bool spin_continue(struct spin *spin)
{
    if (spin->until_us == 0) {
        return false;
    }
    uint64_t yielded_us = system_read_clock_us();
    sched_yield();
    uint64_t now_us = system_read_clock_us();
    uint64_t extra_us = ++spin->polls < POLLS_MIN ? SPIN_MAX_US - SPIN_US : 0;
    if (now_us - yielded_us > SPIN_MAX_US) {
        spin_on_loss(spin, (uint32_t)MIN(now_us - yielded_us, LOSS_MAX_US));
    } else if (now_us >= spin->until_us + extra_us) {
        spin_on_miss(spin);
    }
    return spin->until_us != 0;
}

void spin_end(struct spin *spin)
{
    if (spin->until_us != 0) {
        spin->misses /= 2;
        spin->loss_us -= MIN(spin->loss_us, GAIN_US);
    }
    spin->until_us = 0;
}
