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
    MISSES_MAX = 10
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
    sched_yield();
    uint64_t extra_us = ++spin->polls < POLLS_MIN ? SPIN_MAX_US - SPIN_US : 0;
    if (system_read_clock_us() >= spin->until_us + extra_us) {
        spin_on_miss(spin);
    }
    return spin->until_us != 0;
}

void spin_end(struct spin *spin)
{
    if (spin->until_us != 0) {
        spin->misses /= 2;
    }
    spin->until_us = 0;
}
