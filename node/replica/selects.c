/*
 * Serves Select requests, which read entries without a session, a lock or an open.
 *
 * 1. The leader holds a reply as it does that of any read: until what it shows is committed, and
 *    the lease proves that nothing newer exists.
 * 2. A follower answers only if the reader allows it, and only while it is current.
 * 3. No node answers from a state that is older than one which the reader has seen.
 * 4. A pinned checkpoint is committed and never changes, so any node that has one may answer.
 */
#include "common/protocol/status.h"
#include "node/replica/replica_internal.h"

enum {
    PINS_MAX = 32
};

void selects_close(struct client *client)
{
    selection_close_pin(client->pin);
    client->pin = NULL;
}

/* Returns false, and answers, unless this node may serve this client now. */
static bool selects_admit(struct replica *replica, struct client *client,
                          const Client__Select *request)
{
    bool may_serve = replica_is_leading(replica) || client->pin ||
                     (request->allows_follower && replica_is_current(replica));
    if (!may_serve) {
        client_send_flag(replica, client, CLIENT__RESPONSE__BODY_NOT_LEADER);
        return false;
    }
    if (!logons_require(replica, client, PRIVILEGE_CONNECT)) {
        return false;
    }
    client->connected_ms = replica->now_ms;
    const char *obstacle = NULL;
    if (image_get_lsn(replica->image) < request->least_serial) {
        obstacle = "it is behind the leader"; /* invariant 3 */
    } else if (latest_users_may_have_changed_rights(replica)) {
        obstacle = "it needs a leader to learn whether a change of rights was committed";
    }
    if (obstacle) {
        client_send_status(replica, client, COMMAND_AGAIN, 0, obstacle);
    }
    return !obstacle;
}

static void selects_pin(struct replica *replica, struct client *client, uint64_t least_index)
{
    selects_close(client);
    size_t count = 0;
    for (const struct client *other = TAILQ_FIRST(&replica->clients); other;
         other = TAILQ_NEXT(other, all)) {
        count += other->pin != NULL;
    }
    bool needs_checkpoint = volume_get_checkpoint(replica->store->volume)->log_index < least_index;
    if (count >= PINS_MAX) {
        client_send_status(replica, client, COMMAND_AGAIN, COMMAND_DETAIL_ELSEWHERE,
                           "it is keeping snapshots for 32 readers already");
    } else if (needs_checkpoint && checkpoints_are_frozen(replica)) {
        client_send_status(replica, client, COMMAND_AGAIN, COMMAND_DETAIL_ELSEWHERE,
                           "it is in backup mode");
    } else if (snapshot_sender_require_checkpoint(replica, client, least_index, least_index)) {
        client->pin = selection_open_pin(replica->store->volume);
        client_send_status(replica, client, S_OK, 0, "");
    }
}

static void selects_answer(struct replica *replica, struct client *client,
                           struct selection *selection)
{
    selection->selected.applied_index = replica->applied_index;
    struct buffer encoded = {0};
    message_append(&encoded, &selection->reply.base);
    if (replica_is_leading(replica)) {
        client_hold_reply(replica, client, buffer_view(&encoded), selection->needs_lsn,
                          !client->pin);
    } else {
        client_send_reply(replica, client, buffer_view(&encoded));
    }
    buffer_free(&encoded);
}

void selects_serve(struct replica *replica, struct client *client, const Client__Select *request,
                   struct bytes frame)
{
    if (!selects_admit(replica, client, request)) {
        return;
    }
    if (request->step == CLIENT__SELECT__STEP__PIN) {
        selects_pin(replica, client, request->least_index);
        return;
    }
    struct selection selection = {
        .request = request, .user = client->user, .pin = client->pin, .arena = &replica->arena};
    selection_run(replica->image, &selection);
    replica_check_volume(replica); /* A replica that has failed sends nothing. */
    if (!selection.awaits_task) {
        selects_answer(replica, client, &selection);
    } else if (replica_is_leading(replica)) {
        client_park(replica, client, WAIT_TASK, frame);
    } else {
        /* Only a leader sends keepalives, so here the reader has to ask again. */
        client_send_status(replica, client, COMMAND_AGAIN, COMMAND_DETAIL_BUSY,
                           "it is working off a large commit");
    }
    buffer_free(&selection.output);
}
