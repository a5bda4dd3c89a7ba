/*
 * Serves exports. An export reads the entries of data sets from a pinned checkpoint, a chunk for
 * each request. So it takes no lock, and any node can serve it.
 */
#include "common/disk/envelope.h"
#include "common/protocol/status.h"
#include "node/replica/replica_internal.h"

enum {
    EXPORTS_MAX = 32,
    EXPORT_CHUNK_BYTES = REPLICA_CHUNK_BYTES / 4
};

void exports_close(struct client *client)
{
    export_close(client->export);
    client->export = NULL;
}

bool exports_open(struct replica *replica, struct client *client, uint64_t least_index)
{
    size_t count = 0;
    for (const struct client *other = TAILQ_FIRST(&replica->clients); other;
         other = TAILQ_NEXT(other, all)) {
        count += other->export != NULL;
    }
    if (count >= EXPORTS_MAX) {
        client_send_status(replica, client, COMMAND_AGAIN, 0, "it is serving 32 exports already");
    } else if (snapshot_sender_require_checkpoint(replica, client, least_index, least_index)) {
        client->export = export_open(replica->store->volume);
    }
    return client->export != NULL;
}

/* Checks the client's rights, which may change between chunks. Returns false if it has answered. */
static bool exports_admit(struct replica *replica, struct client *client,
                          const Client__Extract *request)
{
    if (client->user != 0 && latest_users_may_have_changed_rights(replica)) {
        client_send_status(replica, client, COMMAND_AGAIN, 0,
                           "it needs a leader to learn whether a change of rights was committed");
        return false;
    }
    if (!logons_require(replica, client, PRIVILEGE_CONNECT)) {
        return false;
    }
    client->connected_ms = replica->now_ms;
    if (replica->applied_index < request->least_index) {
        client_send_status(replica, client, COMMAND_AGAIN, 0, "it is behind the leader");
        return false;
    }
    int32_t status = export_check(replica->image, client->user, request);
    if (status != S_OK) {
        client_send_status(replica, client, status, 0, "");
        return false;
    }
    return true;
}

void exports_serve(struct replica *replica, struct client *client, const Client__Extract *request)
{
    if (!exports_admit(replica, client, request)) {
        return;
    }
    if (!client->export && !exports_open(replica, client, request->least_index)) {
        return;
    }
    struct buffer entries = {0};
    export_read(client->export, replica->image, request, EXPORT_CHUNK_BYTES, &entries);
    if (replica_check_volume(replica)) {
        struct bytes data = buffer_view(&entries);
        snapshot_sender_answer(replica, client, data, checksum_compute(data, 0));
    }
    buffer_free(&entries);
}
