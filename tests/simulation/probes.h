/* Counts how often the rare paths are taken, so that a long run can show that it took each. */
#ifndef TESTS_SIMULATION_PROBES_H
#define TESTS_SIMULATION_PROBES_H

#include "tests/support/model/history.h"

/* The paths of the cache. They come first among the counts, and scripts check them too. */
enum cache_probe {
    PROBE_CACHE_HIT,
    PROBE_CACHE_ABSENT,
    PROBE_LEASED_ROW,
    PROBE_RENEWAL_WITH_CHANGES,
    PROBE_RENEWAL_TOO_LATE,
    PROBE_RENEWAL_AT_NEW_LEADER,
    PROBE_LEASE_WAIT,
    PROBE_SENT_SINGLY,
    PROBE_SENT_IN_BATCH,
    PROBE_SENT_TO_NEW_LEADER,
    PROBE_BATCH_REPEAT,
    PROBE_QUEUE_LOST,
    CACHE_PROBE_COUNT
};

/* Zeroed counts, which a child process can add to. They are never freed. */
uint64_t *probes_create_counts(void);
void probes_on_call(const struct history_call *call);
bool probes_are_equal(const uint64_t *counts, const uint64_t *other_counts);
/* Prints the counts, and returns the name of a path that was never taken, or NULL. */
const char *probes_report(const uint64_t *counts);

#endif
