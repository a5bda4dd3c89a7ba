/*
 * Connections, and the queues in which their requests and replies wait.
 *
 * A request that cannot be decided yet is parked: its frame is kept, and is later dispatched again
 * from the start. A reply that may not leave yet is held in the same buffer.
 *
 * Invariants:
 *
 * 1. A client has one request at a time. One that sends another before its answer is closed.
 * 2. A client is in the queue that its `wait` names, and in no other. WAIT_NONE has no members.
 * 3. In WAIT_COMMIT `pending` is a reply, and in any other queue it is a request.
 * 4. A closed client is in no queue, has no session and is no presence connection.
 * 5. Only replica_disconnect frees a client, and the host never calls that from a callback. So a
 *    pointer to a client stays valid while requests are being dispatched.
 *
 * The replica owns the clients, and the host owns their connections. Everything here runs on the
 * serving thread.
 */
#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/open_files.h"
#include "node/replica/replica_internal.h"

enum {
    SWEEP_EVERY_MS = 50,
    KEEPALIVE_EVERY_MS = 200,       /* to a client whose request waits */
    PENDING_KEPT_BYTES = 16 * 1024, /* A larger buffer is freed after its request. */
    /* An export may write to a slow pipe, but its pin keeps pages from being reused. */
    EXPORT_IDLE_MS = 3600 * 1000,
};

struct client *replica_connect(struct replica *replica, struct connection *connection)
{
    struct client *client = memory_allocate(1, sizeof *client);
    client->connection = connection;
    client->connected_ms = replica->host.read_clock_ms(replica->host.context);
    TAILQ_INSERT_TAIL(&replica->clients, client, all);
    return client;
}

enum auth_level replica_get_auth_level(const struct client *client)
{
    if (client->session != 0 || client->administers) {
        return AUTH_IN_SESSION;
    }
    return client->known ? AUTH_LOGGED_ON : AUTH_NONE;
}

bool clients_lack_files(const struct replica *replica)
{
    uint32_t lacking = open_files_count_lacking(OPEN_FILES_FOR_SESSIONS);
    if (lacking == 0) {
        return false;
    }
    /*
     * The listener closes connections without a session when it must, so their descriptors are as
     * good as free. The caller's own is among them, and does not count.
     */
    uint32_t idle = 0;
    for (const struct client *client = TAILQ_FIRST(&replica->clients); client;
         client = TAILQ_NEXT(client, all)) {
        if (replica_get_auth_level(client) != AUTH_IN_SESSION) {
            idle++;
        }
        if (idle > lacking) {
            break;
        }
    }
    return idle <= lacking;
}

void replica_on_lack_of_files(struct replica *replica)
{
    if (replica_is_leading(replica) && replica_has_transfer_target(replica, 0)) {
        replica_request_transfer(replica, 0, "out of file descriptors");
    }
}

/* Moves the client to the end of another queue. Nothing else changes `wait` (invariant 2). */
static void client_set_wait(struct replica *replica, struct client *client, enum client_wait wait)
{
    CHECK(wait < WAIT_KINDS);
    if (client->wait == wait) {
        return; /* It keeps its place in the queue. */
    }
    if (client->wait != WAIT_NONE) {
        TAILQ_REMOVE(&replica->queues[client->wait], client, queue);
    } else {
        client->waiting_since_ms = client->last_sign_ms = replica->now_ms;
    }
    client->wait = wait;
    if (wait != WAIT_NONE) {
        TAILQ_INSERT_TAIL(&replica->queues[wait], client, queue);
    }
}

/* Marks the client as closed, and cuts its ties (invariant 4). Doing so twice is harmless. */
static void client_detach(struct replica *replica, struct client *client, enum ending ending)
{
    client->closed = true;
    client->ending = ending;
    client_set_wait(replica, client, WAIT_NONE);
    sessions_on_departure(replica, client);
    presences_on_departure(replica, client);
    CHECK(client->session == 0 && client->presence_of == 0);
}

void client_close(struct replica *replica, struct client *client)
{
    if (!client->closed) {
        client_detach(replica, client, ENDING_CHOSEN);
        replica->host.connections.close(client->connection);
    }
}

void replica_disconnect(struct replica *replica, struct client *client, enum ending ending)
{
    replica->now_ms = replica->host.read_clock_ms(replica->host.context);
    client_detach(replica, client, ending);
    TAILQ_REMOVE(&replica->clients, client, all);
    exports_close(client);
    selects_close(client);
    feeds_close(client);
    snapshot_sender_close(client);
    buffer_free(&client->pending);
    free(client);
}

void replica_receive(struct replica *replica, struct client *client, struct bytes frame)
{
    if (client->closed || replica_is_finished(replica)) {
        return;
    }
    replica->now_ms = replica->host.read_clock_ms(replica->host.context);
    /* A program that moves may say so while its request waits. Anything else breaks invariant 1. */
    if (dispatch_is_moving(frame) || client->wait != WAIT_NONE) {
        client_close(replica, client);
    } else {
        dispatch_request(replica, client, frame);
        clients_wake_waiting(replica);
    }
}

void client_answer(struct replica *replica, struct client *client, const Client__Response *response)
{
    client_set_wait(replica, client, WAIT_NONE);
    if (!replica_get_failure(replica)) {
        replica->host.connections.send(client->connection, response);
    }
    if (client->operation != CLIENT__OPERATION__PING) {
        client->last_sign_ms = replica->now_ms;
    }
    if (client->operation != CLIENT__OPERATION__NONE) {
        CHECK((uint32_t)client->operation < REPLICA_OPERATIONS);
        histogram_add(&replica->statistics.calls[client->operation], client->called_us,
                      replica_read_time(replica));
        client->operation = CLIENT__OPERATION__NONE;
    }
    if (client->pending.capacity > PENDING_KEPT_BYTES) {
        buffer_free(&client->pending);
    }
}

static Client__Response client_make_flag(Client__Response__BodyCase flag)
{
    Client__Response response = CLIENT__RESPONSE__INIT;
    response.body_case = flag;
    /*
     * All flags are members of one union, so setting `waiting` sets the one that `body_case`
     * selects.
     */
    response.waiting = true;
    return response;
}

void client_send_flag(struct replica *replica, struct client *client,
                      Client__Response__BodyCase flag)
{
    Client__Response response = client_make_flag(flag);
    client_answer(replica, client, &response);
}

void client_send_reply(struct replica *replica, struct client *client, struct bytes reply)
{
    Client__Response response = CLIENT__RESPONSE__INIT;
    response.body_case = CLIENT__RESPONSE__BODY_REPLY;
    response.reply = message_make_bytes(reply);
    response.committed_serial = replica->confirmed_lsn;
    response.rights_serial = image_get_rights_lsn(replica->image);
    client_answer(replica, client, &response);
}

void client_send_status(struct replica *replica, struct client *client, int32_t status,
                        int32_t detail, const char *text)
{
    Client__Reply reply = CLIENT__REPLY__INIT;
    reply.status = status;
    reply.detail = detail;
    reply.text = (char *)text;
    struct buffer encoded = {0};
    message_append(&encoded, &reply.base);
    client_send_reply(replica, client, buffer_view(&encoded));
    buffer_free(&encoded);
}

void client_park(struct replica *replica, struct client *client, enum client_wait wait,
                 struct bytes frame)
{
    CHECK(wait != WAIT_NONE && wait != WAIT_COMMIT); /* invariant 3 */
    /* A request that is parked again is in the buffer already. */
    if (frame.data != client->pending.data) {
        buffer_assign(&client->pending, frame);
    }
    client_set_wait(replica, client, wait);
}

static bool client_may_have_reply(const struct replica *replica, const struct client *client,
                                  uint64_t lease_until_ms)
{
    return client->needs_lsn <= replica->confirmed_lsn &&
           !lease_waits_hide(replica, client->needs_lsn) &&
           client->needs_lease_ms <= lease_until_ms;
}

/* Returns the time until which no other node can lead, or 0 if this one does not. */
static uint64_t clients_get_lease(const struct replica *replica)
{
    return replica->host.get_lease(replica->host.context, replica->leader_state.term);
}

void client_hold_reply(struct replica *replica, struct client *client, struct bytes reply,
                       uint64_t needs_lsn, bool needs_lease)
{
    CHECK(replica_is_leading(replica));
    client->needs_lsn = needs_lsn;
    client->needs_lease_ms = 0;
    uint64_t lease_until_ms = 0;
    if (needs_lease) {
        /*
         * The clock was read after the request arrived. A lease that reaches beyond that reading
         * proves that no other leader had committed anything by then, however late the reply
         * leaves.
         */
        client->needs_lease_ms = replica->now_ms + 1;
        lease_until_ms = clients_get_lease(replica);
    }
    if (client_may_have_reply(replica, client, lease_until_ms)) {
        client_send_reply(replica, client, reply);
    } else {
        buffer_assign(&client->pending, reply);
        client_set_wait(replica, client, WAIT_COMMIT);
    }
}

void clients_release_replies(struct replica *replica)
{
    struct client *client = TAILQ_FIRST(&replica->queues[WAIT_COMMIT]);
    if (!client) {
        return;
    }
    uint64_t lease_until_ms = clients_get_lease(replica);
    while (client) {
        CHECK(client->wait == WAIT_COMMIT); /* invariant 2 */
        struct client *next = TAILQ_NEXT(client, queue);
        if (client_may_have_reply(replica, client, lease_until_ms)) {
            client_send_reply(replica, client, buffer_view(&client->pending));
        }
        client = next;
    }
}

void clients_retry(struct replica *replica, enum client_wait wait)
{
    CHECK(wait != WAIT_NONE && wait != WAIT_COMMIT); /* invariant 3 */
    /* A request may take others out of the queue, so we go through a copy (see invariant 5). */
    struct client **queue = NULL;
    size_t count = 0;
    for (struct client *client = TAILQ_FIRST(&replica->queues[wait]); client;
         client = TAILQ_NEXT(client, queue)) {
        CHECK(client->wait == wait); /* invariant 2 */
        if (wait != WAIT_SESSION || !image_is_still_waiting(replica->image, client->session)) {
            *MEMORY_APPEND(queue, count) = client;
        }
    }
    for (size_t i = 0; i < count && !replica_get_failure(replica); i++) {
        if (queue[i]->wait == wait) {
            dispatch_request(replica, queue[i], buffer_view(&queue[i]->pending));
        }
    }
    free(queue);
}

void clients_wake_waiting(struct replica *replica)
{
    while (!TAILQ_EMPTY(&replica->queues[WAIT_SESSION])) {
        /* Nobody should have to wait for the locks of a program that has ended. */
        sessions_end_abandoned(replica);
        if (!image_take_wake(replica->image)) {
            return;
        }
        clients_retry(replica, WAIT_SESSION);
    }
}

/*
 * Returns true if this leader may send keepalives. One that is cut off must fall silent, so that
 * its programs look for another. But on a slow network every lease ends early, so a recent one
 * counts.
 */
static bool clients_had_lease_lately(const struct replica *replica)
{
    uint64_t until_ms = clients_get_lease(replica);
    return until_ms != 0 && until_ms + replica->config->election_ms / 2 > replica->now_ms;
}

/* Closes the client if it has been idle for too long, or sends it a keepalive if it waits. */
static void client_sweep(struct replica *replica, struct client *client)
{
    uint64_t limit_ms = client->export || client->pin ? EXPORT_IDLE_MS : REPLICA_LOG_ON_WITHIN_MS;
    bool is_late = replica->now_ms - client->connected_ms > limit_ms;
    /* A request that waits excuses the client, but only once it has authenticated. */
    if (client->wait == WAIT_NONE || (is_late && !client->known)) {
        if (is_late && client->session == 0 && client->presence_of == 0) {
            client_close(replica, client);
        }
        return;
    }
    bool needs_keepalive =
        client->wait != WAIT_LEADER && replica->now_ms - client->last_sign_ms >= KEEPALIVE_EVERY_MS;
    if (needs_keepalive && clients_had_lease_lately(replica)) {
        Client__Response response = client_make_flag(CLIENT__RESPONSE__BODY_WAITING);
        replica->host.connections.send(client->connection, &response);
        client->last_sign_ms = replica->now_ms;
    }
}

void clients_sweep(struct replica *replica)
{
    if (replica->now_ms - replica->swept_ms < SWEEP_EVERY_MS) {
        return;
    }
    replica->swept_ms = replica->now_ms;
    for (struct client *client = TAILQ_FIRST(&replica->clients); client;
         client = TAILQ_NEXT(client, all)) {
        client_sweep(replica, client);
    }
    clients_retry(replica, WAIT_LOGON);
    presences_sweep(replica);
    if (replica_is_leading(replica)) {
        sessions_expire(replica);
    }
}
