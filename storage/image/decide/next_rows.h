/*
 * Reads the next batch of a long serial read while the program works through the last one. The
 * program and the server would otherwise take turns, and each would be idle half the time.
 *
 * 1. A batch is used only by the very get that it was read for, and only if neither a commit nor a
 *    pending write of the session has touched the set since. The reply is then the same as if the
 *    rows were read now.
 * 2. At most NEXT_ROWS_SLOTS batches are kept, for all sessions together.
 *
 * The decider owns the slots. Only the leader's serving thread uses them.
 */
#ifndef STORAGE_IMAGE_DECIDE_NEXT_ROWS_H
#define STORAGE_IMAGE_DECIDE_NEXT_ROWS_H

#include "storage/image/decide/decision.h"
#include "storage/image/tables/set.h"

/* Answers a get on this set from a batch that was read for it. Returns false if there is none. */
bool next_rows_take(struct decision *decision, const struct set *set);
/*
 * Notes the get that is likely to follow this one, which has succeeded, if the read is a long one.
 */
void next_rows_plan(struct decision *decision);
/* Fills in the get that was planned, and returns false if there is none. It borrows the slot. */
bool next_rows_get_planned(const struct decider *decider, uint64_t *session, Client__Call *call);
/* Keeps the rows from the decision of that get. */
void next_rows_keep(struct decision *decision, const struct set *set);

#endif
