/*
 * The updates that have returned to the program, but that the server has yet to hear of. write.c
 * decides which updates qualify.
 *
 * 1. All queued updates belong to one open and one level of the transaction, and the cluster has
 *    heard of that level.
 * 2. They are sent before any call that could observe them, or that changes anything.
 * 3. Sending an update twice does no harm. So a call that is left while it sends them loses
 * nothing.
 * 4. If the server refuses one, every call fails with that status until its level is rolled back.
 *
 * The functions need the library's lock, and signals to be held.
 */
#ifndef CLIENT_API_WRITE_BEHIND_H
#define CLIENT_API_WRITE_BEHIND_H

#include "client/api/library.h"
#include "common/protocol/updates.h"

/* Returns true if the queue can take an update of the api's base without being sent first. */
bool write_behind_has_room(const struct api *api);
/* Queues an update of the api's base, for which there must be room. */
void write_behind_add(struct api *api, const struct packed_update *update);
/*
 * Sends all queued updates. Returns S_OK unless the server has refused one, or no leader was found.
 * If the session has been lost, they are dropped, and session_loss_check reports it.
 */
int32_t write_behind_flush(struct api *api);
/* Does the same, unless this call of the api's base cannot observe any of them. */
int32_t write_behind_flush_before(struct api *api, const Client__Call *call);
/* Drops the updates, and any refusal, of the levels above this one. */
void write_behind_roll_back(struct library *library, uint32_t level);

#endif
