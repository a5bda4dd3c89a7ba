/*
 * LOAD: many puts in one call, for an import. The argument is the entries, back to back. Each is
 * decided and applied as a put of its own, and a last record has the reply. All go into one batch
 * of the log, so the call still takes effect once or not at all.
 *
 * The reply's count is the number of entries that were stored or refused, and the program sends the
 * rest again. Each row stands for a refused entry, with its index as the record and its status as
 * the count. `next_status` is the error that stopped the load, or S_OK if there was none.
 */
#ifndef STORAGE_IMAGE_DECIDE_BULK_LOAD_H
#define STORAGE_IMAGE_DECIDE_BULK_LOAD_H

#include "storage/image/decide/decision.h"

enum {
    BULK_RECORDS_MAX_BYTES = 1024 * 1024, /* of all the records of one call */
    BULK_RECORD_OVERHEAD_BYTES = 200      /* what a write's record takes beside its entries */
};

/* Checks the call, and makes no record. With S_OK, the reply's count is the size of an entry. */
int32_t bulk_load_decide(struct decision *decision);

/*
 * Decides the puts and passes their records to the sink, just after bulk_load_decide has accepted
 * the call. The call waits only if its first put has to, and otherwise ends before such a put.
 */
struct image_decision bulk_load_run(struct decider *decider, uint64_t session,
                                    const Client__Call *call, struct call_context call_context,
                                    struct image_sink sink);

/* Starts the decision of one of the writes in a bulk call. Nobody gets its reply. */
struct decision *bulk_load_start_step(struct decider *decider, uint64_t session,
                                      const Client__Call *write, struct call_context call_context);
/* Starts the last decision of a bulk call, whose record has only the reply. */
struct decision *bulk_load_start_reply(struct decider *decider, uint64_t session,
                                       const Client__Call *call, struct call_context call_context);

#endif
