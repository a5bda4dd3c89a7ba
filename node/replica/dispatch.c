/*
 * Takes a request to its answer. This file routes every kind of request, and runs calls: it has the
 * image decide one, adds its record to the next batch, and hands its reply to clients.c.
 *
 * Invariants:
 *
 * 1. A parked request comes through dispatch_request again from the start. So whatever is done
 *    before parking must be safe to repeat.
 * 2. A connection must begin with a hello that has the right protocol version.
 * 3. Only the leader makes records. A call that may make one waits until it takes records.
 * 4. The leader's reply to a call needs the lease, unless it waits for the call's own record. The
 *    commit of that record proves just as well that this node led.
 *
 * A decoded request lies in replica.arena until the next one is dispatched, and a decision lies in
 * the image until the next one is made. Everything here runs on the serving thread.
 */
#include "common/base/assert.h"
#include "common/protocol/status.h"
#include "node/replica/replica_internal.h"

enum {
    PATIENT_HELLO_MS = 200 /* the longest that a hello waits for a leader */
};

bool dispatch_is_moving(struct bytes frame)
{
    /* The notice has only one encoding, so comparing bytes saves decoding each request twice. */
    Client__Request moving = CLIENT__REQUEST__INIT;
    moving.body_case = CLIENT__REQUEST__BODY_MOVING;
    moving.moving = true;
    uint8_t encoded[8];
    return frame.size <= sizeof encoded &&
           bytes_equal(frame, bytes_make(encoded, client__request__pack(&moving, encoded)));
}

static bool dispatch_may_share_memory(const struct replica *replica, const struct client *client)
{
    /* The library of release 0.1.0 does not confirm its memory, so the operator must allow it. */
    uint32_t least_setting = client->confirms_memory ? 1 : 2;
    return replica->config->enables_ipc >= least_setting &&
           replica->host.connections.get_origin(client->connection)->local;
}

static void dispatch_hello(struct replica *replica, struct client *client,
                           const Client__Hello *hello, struct bytes frame)
{
    Client__Response response = CLIENT__RESPONSE__INIT;
    response.body_case = CLIENT__RESPONSE__BODY_WELCOME;
    response.welcome = replica_describe(replica, &replica->arena);
    client->confirms_memory = hello->confirms_memory;
    response.welcome->shares_memory = dispatch_may_share_memory(replica, client);
    /*
     * A patient hello is answered when there is a leader to name, so that programs need not poll
     * during an election. The leader that the program has just failed to reach is no news, unless
     * it has been elected since.
     */
    uint32_t leader = replica->raft_status.leader;
    bool is_elected_since =
        hello->unreachable_term != 0 && replica->raft_status.term > hello->unreachable_term;
    bool names_other_leader = leader != 0 && leader != response.welcome->node &&
                              (leader != hello->unreachable || is_elected_since);
    bool has_news = response.welcome->serving || names_other_leader;
    bool may_wait =
        client->wait == WAIT_NONE || replica->now_ms - client->waiting_since_ms < PATIENT_HELLO_MS;
    if (hello->patient && !has_news && may_wait) {
        client_park(replica, client, WAIT_LEADER, frame);
        return;
    }
    client->greeted = hello->protocol_version == PROTOCOL_VERSION;
    client_answer(replica, client, &response);
}

bool dispatch_only_reads(const Client__Call *call)
{
    return call->operation == CLIENT__OPERATION__GET ||
           call->operation == CLIENT__OPERATION__FIND ||
           call->operation == CLIENT__OPERATION__COUNT ||
           call->operation == CLIENT__OPERATION__PING ||
           call->operation == CLIENT__OPERATION__CATALOG ||
           call->operation == CLIENT__OPERATION__DESCRIBE;
}

/* Returns true if the call was refused because of a session's open or lock. */
static bool dispatch_met_other_session(const struct image_decision *decision)
{
    int32_t status = decision->status;
    return status == S_DB_IN_USE || status == S_WRITE_LOCKED || status == S_SECOND_LOCK ||
           (status >= S_DB_LOCKED && status <= S_ENTRY_LOCKED);
}

static void dispatch_add_record(void *replica, const Record__Record *record)
{
    replica_add_record(replica, record);
}

/*
 * Returns true if a call that may make a record has to wait. Replays pass during the grace period.
 */
static bool dispatch_must_defer(const struct replica *replica, const Client__Call *call)
{
    if (dispatch_only_reads(call)) {
        return false;
    }
    return !replica_takes_records(replica) || (!call->ticket && sessions_are_in_grace(replica));
}

/*
 * Decides a call. With `runs_bulk`, it is a bulk call that adds its records as it goes. If an
 * abandoned session may have caused a refusal, that session is ended and the call is decided again.
 */
static struct image_decision dispatch_decide(struct replica *replica, uint64_t session,
                                             const Client__Call *call,
                                             struct call_context call_context, bool runs_bulk)
{
    struct image_decision decision;
    do {
        if (runs_bulk) {
            decision = image_run_bulk(replica->image, session, call, call_context,
                                      (struct image_sink){replica, dispatch_add_record});
        } else {
            decision = image_decide_call(replica->image, session, call, call_context);
        }
    } while (dispatch_met_other_session(&decision) && sessions_end_abandoned(replica));
    return decision;
}

/* Parks a call that the image cannot answer yet. */
static void dispatch_park_call(struct replica *replica, struct client *client,
                               const Client__Call *call, enum image_verdict verdict,
                               struct bytes frame)
{
    CHECK(verdict != IMAGE_ANSWER);
    if (verdict == IMAGE_BUSY) {
        if (call->ticket) {
            replica->leader_state.replay_awaits_task = true;
        }
        client_park(replica, client, WAIT_TASK, frame);
    } else if (verdict == IMAGE_WAIT) {
        client_park(replica, client, WAIT_SESSION, frame);
    } else {
        client_park(replica, client, WAIT_CHECKPOINT, frame);
    }
}

/* Applies the record of a decided call, if it has one, and sends or holds its reply. */
static void dispatch_finish_call(struct replica *replica, struct client *client, uint64_t session,
                                 const struct image_decision *decision)
{
    CHECK(decision->verdict == IMAGE_ANSWER);
    if (decision->status == S_FULL) {
        disk_space_on_refusal(replica);
    }
    const Record__Record *record = decision->record;
    if (record) {
        replica_add_record(replica, record);
        if (record->kind == RECORD__KIND__SESSION_END) {
            sessions_forget(replica, session);
        }
    }
    bool proven_by_commit = record && decision->needs_lsn == record->serial; /* invariant 4 */
    bool changed_rights = record && record->kind == RECORD__KIND__ADMINISTER;
    client_hold_reply(replica, client, decision->reply, decision->needs_lsn, !proven_by_commit);
    if (changed_rights) {
        sessions_kill_revoked(replica, session);
    }
}

/* Runs a call on the leader. One that has a ticket is a replay. */
static void dispatch_call(struct replica *replica, struct client *client, const Client__Call *call,
                          struct bytes frame)
{
    CHECK(replica_is_leading(replica)); /* invariant 3 */
    CHECK(client->greeted && client->session != 0);
    struct call_context call_context = replica_get_call_context(replica);
    if (client->wait == WAIT_NONE && (uint32_t)call->operation < REPLICA_OPERATIONS) {
        client->operation = call->operation;
        client->called_us = call_context.time_us;
    }
    if (!call->ticket) {
        sessions_on_new_call(replica, client, call->sequence);
    }
    if (dispatch_must_defer(replica, call)) {
        client_park(replica, client, WAIT_BATCH, frame);
        return;
    }
    uint64_t session = client->session;
    call_context.user = client->user;
    call_context.is_node = client->is_node;
    call_context.may_replay = call->ticket && sessions_may_replay(replica, session);
    /*
     * A bulk call applies records as it goes, so its free space is checked beforehand. Without that
     * space it is still decided, since it may be a repeat that is owed its earlier reply.
     */
    struct error lack;
    bool is_bulk = message_is_bulk(call);
    bool runs_bulk = is_bulk && disk_space_check_record(replica, RECORD__KIND__PUT, &lack);
    struct image_decision decision =
        dispatch_decide(replica, session, call, call_context, runs_bulk);
    if (!replica_check_volume(replica)) {
        return;
    }
    if (decision.verdict != IMAGE_ANSWER) {
        dispatch_park_call(replica, client, call, decision.verdict, frame);
        return;
    }
    /* A replay has been answered once already, so a full disk must not refuse it. */
    bool lacks_space = false;
    if (call->ticket) {
        sessions_on_replayed_call(replica, session, call->sequence);
    } else if (decision.record) {
        lacks_space = !disk_space_check_record(replica, decision.record->kind, &lack);
    } else {
        lacks_space = is_bulk && !runs_bulk && !decision.is_repeat;
    }
    if (lacks_space) {
        client_send_status(replica, client, S_FULL, 0, lack.text);
        return;
    }
    dispatch_finish_call(replica, client, session, &decision);
    /* A reply that is being held must not wait for this work as well. */
    if (call->operation == CLIENT__OPERATION__GET && client->wait == WAIT_NONE) {
        image_read_in_advance(replica->image, call_context);
        replica_check_volume(replica);
    }
}

/*
 * Answers a read on a follower, if that is current enough and knows the session. In any other case
 * NOT_LEADER sends the program to its leader.
 */
static void dispatch_follower_read(struct replica *replica, struct client *client,
                                   const Client__Glance *request)
{
    bool may_serve = !replica_is_leading(replica) && replica_is_current(replica);
    bool is_read = request->call && dispatch_only_reads(request->call);
    if (!may_serve || !is_read ||
        !sessions_is_owner(replica, request->session, message_get_bytes(request->secret))) {
        client_send_flag(replica, client, CLIENT__RESPONSE__BODY_NOT_LEADER);
        return;
    }
    client->known = true;
    client->connected_ms = replica->now_ms;
    struct image_decision decision = image_decide_call(
        replica->image, request->session, request->call, replica_get_call_context(replica));
    if (decision.verdict != IMAGE_ANSWER) {
        client_send_flag(replica, client, CLIENT__RESPONSE__BODY_NOT_LEADER);
    } else if (replica_check_volume(replica)) {
        client_send_reply(replica, client, decision.reply);
    }
}

static void dispatch_attach(struct replica *replica, struct client *client,
                            const Client__Attach *attach, struct bytes frame)
{
    if (!replica_takes_records(replica)) {
        client_park(replica, client, WAIT_BATCH, frame);
        return;
    }
    struct error lack;
    bool begins_session = attach->session == 0 && !attach->farewell;
    if (begins_session && !disk_space_check_record(replica, RECORD__KIND__SESSION_BEGIN, &lack)) {
        client_send_status(replica, client, S_FULL, 0, lack.text);
        return;
    }
    sessions_attach(replica, client, attach, frame);
}

/* Routes an attach or a call, which only the leader serves. */
static void dispatch_to_leader(struct replica *replica, struct client *client,
                               const Client__Request *request, struct bytes frame)
{
    if (!replica_is_leading(replica)) {
        client_send_flag(replica, client, CLIENT__RESPONSE__BODY_NOT_LEADER);
    } else if (request->body_case == CLIENT__REQUEST__BODY_ATTACH) {
        dispatch_attach(replica, client, request->attach, frame);
    } else if (client->session == 0) {
        client_send_flag(replica, client, CLIENT__RESPONSE__BODY_NO_SESSION);
    } else {
        dispatch_call(replica, client, request->call, frame);
    }
}

/* Routes a decoded request. Returns false if the protocol does not allow it at this point. */
static bool dispatch_route(struct replica *replica, struct client *client,
                           const Client__Request *request, struct bytes frame)
{
    if (!client->greeted && request->body_case != CLIENT__REQUEST__BODY_HELLO) {
        return false; /* invariant 2 */
    }
    switch (request->body_case) {
    case CLIENT__REQUEST__BODY_HELLO:
        dispatch_hello(replica, client, request->hello, frame);
        return true;
    case CLIENT__REQUEST__BODY_LOGON:
        logons_serve(replica, client, request->logon, frame);
        return true;
    case CLIENT__REQUEST__BODY_COMMAND:
        replica->run_command(replica, client, request->command, frame);
        return true;
    case CLIENT__REQUEST__BODY_COPY:
        snapshot_sender_serve(replica, client, request->copy);
        return true;
    case CLIENT__REQUEST__BODY_EXTRACT:
        exports_serve(replica, client, request->extract);
        return true;
    case CLIENT__REQUEST__BODY_FEED:
        feeds_serve(replica, client, request->feed);
        return true;
    case CLIENT__REQUEST__BODY_SELECT:
        selects_serve(replica, client, request->select, frame);
        return true;
    case CLIENT__REQUEST__BODY_GLANCE:
        dispatch_follower_read(replica, client, request->glance);
        return true;
    case CLIENT__REQUEST__BODY_PRESENCE:
        presences_serve(replica, client, request->presence);
        return true;
    case CLIENT__REQUEST__BODY_ATTACH:
        if (client->session != 0) {
            return false;
        }
        dispatch_to_leader(replica, client, request, frame);
        return true;
    case CLIENT__REQUEST__BODY_CALL:
        dispatch_to_leader(replica, client, request, frame);
        return true;
    default:
        return false;
    }
}

/* Serves a request for a shared-memory channel. Returns false if this client may not have one. */
static bool dispatch_share_memory(struct replica *replica, struct client *client,
                                  struct bytes shm_key)
{
    if (client->session == 0 || !dispatch_may_share_memory(replica, client)) {
        return false;
    }
    replica->host.connections.share_memory(client->connection, shm_key);
    if (!client->confirms_memory) {
        replica->host.connections.share_memory(client->connection, (struct bytes){0});
    }
    client_send_status(replica, client, S_OK, 0, "");
    return true;
}

void dispatch_request(struct replica *replica, struct client *client, struct bytes frame)
{
    CHECK(client->wait != WAIT_COMMIT);
    arena_reset(&replica->arena);
    const Client__Request *request =
        message_decode(&client__request__descriptor, frame, &replica->arena);
    bool is_allowed = false;
    if (request && request->body_case == CLIENT__REQUEST__BODY_SHARE) {
        is_allowed = dispatch_share_memory(replica, client, message_get_bytes(request->share));
    } else if (request) {
        is_allowed = dispatch_route(replica, client, request, frame);
    }
    if (!is_allowed) {
        logger_write(replica->logger, LOGGER_DETAIL, "closed a connection that broke the protocol");
        client_close(replica, client);
    }
}
