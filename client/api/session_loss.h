/*
 * What a program still relies on after its session has gone, and how it is told.
 *
 * A program that believes it holds a lock, or is in a transaction, must not go on writing after the
 * cluster has released the lock or rolled the transaction back. The library compares the generation
 * in which each was taken with the session's current one.
 *
 * 1. While the program relies on a lock or a transaction that is lost, every call to a server
 *    fails, except those that give it up.
 * 2. A lock that is released within a transaction is relied on until the outermost level ends.
 * 3. A call that releases lost locks fails too, unless an earlier call has reported the loss.
 *
 * The module has no state of its own. It runs on the calling thread, with the library's lock held.
 */
#ifndef CLIENT_API_SESSION_LOSS_H
#define CLIENT_API_SESSION_LOSS_H

#include "client/api/library.h"

/*
 * Returns S_OK, unless the program relies on something that is known to be lost (invariant 1). That
 * includes an update that was written behind and then refused.
 */
int32_t session_loss_check(struct api *api);
/*
 * Pings every other cluster on whose session the program relies, before `writer` commits something.
 * Returns S_OK if none of them is lost. With a NULL writer, no cluster is left out.
 */
int32_t session_loss_confirm_others(struct api *api, const struct library_cluster *writer);
/* Returns the status for the loss of the session of that generation, and sets the api's detail. */
int32_t session_loss_explain(struct api *api, const struct library_cluster *cluster,
                             uint64_t generation);
/* Makes the program's transaction depend on the session of that generation. */
void session_loss_bind_transaction(struct library_cluster *cluster, uint64_t generation);
/*
 * Returns the status of an unlock or close that has released locks of the api's base.
 * `server_agreed` means that the session still had them (invariants 2 and 3).
 */
int32_t session_loss_on_release(struct api *api, bool server_agreed);
/* Records which losses the program now knows of. Every status that goes to it passes here. */
void session_loss_on_status(const struct api *api, int32_t status);

#endif
