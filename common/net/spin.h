/*
 * Polling for a message for a moment, instead of sleeping at once. Waking an idle core takes
 * several times as long as a call. If polling often times out, as it does over a real network, the
 * caller backs off and polls less often. It does the same beside processes that keep the cores
 * busy.
 */
#ifndef COMMON_NET_SPIN_H
#define COMMON_NET_SPIN_H

#include <stdbool.h>
#include <stdint.h>

/* A zeroed one is ready for use. */
struct spin {
    uint64_t until_us; /* when the polling ends, unless the core is crowded; 0 if there is none */
    uint32_t polls;    /* that have found nothing since it began */
    uint32_t misses;   /* counts recent time-outs, and is halved by each success */
    uint32_t loss_us;  /* the time lost in long yields, less what successes have saved since */
    uint32_t skips;    /* how many more waits go without polling */
};

/* Starts polling for a message that may come soon. Returns false if that is not worth it. */
bool spin_begin(struct spin *spin);
/* Yields the core after a poll that found nothing. Returns false if it is time to sleep. */
bool spin_continue(struct spin *spin);
/* Ends the polling, which counts as a success unless it has already timed out. */
void spin_end(struct spin *spin);

#endif
