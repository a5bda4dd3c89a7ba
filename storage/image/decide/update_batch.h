/*
 * UPDATE_BATCH: the updates that libeloq has written behind, in one call. Each is decided and
 * applied as an update of its own, so the log holds nothing new. A last record, of the kind LOAD,
 * has the reply. All go into one batch of the log, and the reply waits for its commit, so the call
 * takes effect once or not at all, and is never replayed.
 *
 * The reply's count is the number of updates that were made, and the program sends the rest again.
 * `next_status` is the error that stopped the batch, or S_OK if there was none.
 */
#ifndef STORAGE_IMAGE_DECIDE_UPDATE_BATCH_H
#define STORAGE_IMAGE_DECIDE_UPDATE_BATCH_H

#include "storage/image/decide/decision.h"

/* Checks the call, and makes no record. With S_OK, the reply's count is not 0. */
int32_t update_batch_decide(struct decision *decision);

/*
 * Decides the updates and passes their records to the sink, just after update_batch_decide has
 * accepted the call. The call waits only if its first update has to, and otherwise ends before it.
 */
struct image_decision update_batch_run(struct decider *decider, uint64_t session,
                                       const Client__Call *call, struct call_context call_context,
                                       struct image_sink sink);

#endif
