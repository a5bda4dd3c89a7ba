/* The invariants that are cited here are those of client_session.h. */
#include "client/session/exchange.h"

#include "client/session/silence.h"
#include "common/base/assert.h"
#include "common/protocol/status.h"

enum {
    SUSPECT_AFTER_MS = 350, /* A leader gives a sign of life every 200 to 250 ms. */
    SUSPECT_AFTER_MAX_MS = 2000,
    SUSPECT_PAUSE_MS = 50,   /* between questions to the other members, during an election */
    ELECTION_OVER_MS = 3500, /* also covers the election after a stuck leader has given way */
    AFTER_SEARCH_MS = 1000,  /* the least time for a leader to answer, once it is found */
    AFTER_OUTAGE_MS = 2000,  /* by how much a call outlasts SessionTimeout */
    SHARE_AFTER_CALLS = 16,  /* so that sharing slows neither a short program nor a failover */
};

_Static_assert(SUSPECT_AFTER_MS <= SUSPECT_AFTER_MAX_MS, "the limits must be in order");

void exchange_disconnect(struct client_session *session)
{
    if (session->attached) {
        rpc_leave(&session->connection);
    }
    rpc_close(&session->connection);
    session->attached = false;
}

void exchange_give_up_session(struct client_session *session)
{
    rpc_close(&session->connection);
    session->attached = false;
    if (session->id != 0) {
        session->replaces = session->id;
        session->id = 0;
        session->generation++;
        presence_withdraw(session->presence);
    }
    session->withdrawn_sequence = 0;
    replay_queue_clear(&session->replay_queue);
}

const Client__Reply *exchange_make_reply(struct arena *arena, int32_t status, int32_t detail,
                                         const char *text)
{
    Client__Reply *reply = arena_allocate(arena, sizeof *reply);
    client__reply__init(reply);
    reply->status = status;
    reply->detail = detail;
    reply->text = arena_copy_text(arena, text);
    return reply;
}

/* Leaves a connection that is of no more use, and says whether there is time for another. */
static enum exchange_outcome exchange_fail_connection(struct client_session *session,
                                                      const struct exchange *exchange)
{
    exchange_disconnect(session);
    uint64_t now_ms = waiter_read_clock_ms(&session->waiter);
    return now_ms < exchange->deadline_ms ? OUTCOME_RETRY : OUTCOME_TIMEOUT;
}

/* Acts on the leader's final response to a request. */
static enum exchange_outcome exchange_take_response(struct client_session *session,
                                                    const Client__Response *response,
                                                    struct exchange *exchange)
{
    bool killed = response->body_case == CLIENT__RESPONSE__BODY_KILLED;
    if (killed || response->body_case == CLIENT__RESPONSE__BODY_NO_SESSION) {
        if (killed) {
            session->killed_generation = session->generation;
        }
        exchange_give_up_session(session);
        session->replaces = 0; /* The cluster has already ended it. */
        return OUTCOME_GONE;
    }
    exchange->reply = rpc_get_reply(response, exchange->arena);
    if (!exchange->reply) {
        return exchange_fail_connection(session, exchange);
    }
    exchange->committed_lsn = response->committed_serial;
    session->rights_lsn = response->rights_serial;
    return OUTCOME_REPLY;
}

/*
 * Returns how long the leader may be silent before the other members are asked about it. That takes
 * work, which an overloaded cluster must not get from all its programs, so a leader that was slow
 * the last time gets longer.
 */
static uint64_t exchange_choose_first_pause(const struct client_session *session)
{
    return MIN(MAX(4 * session->silence_ms, SUSPECT_AFTER_MS), SUSPECT_AFTER_MAX_MS);
}

/* Returns how long to wait before asking again. Once any election would be over, we back off. */
static uint64_t exchange_choose_next_pause(uint64_t silent_ms)
{
    if (silent_ms < ELECTION_OVER_MS) {
        return SUSPECT_PAUSE_MS;
    }
    return MIN(silent_ms / 4, SUSPECT_AFTER_MAX_MS);
}

/*
 * Sends one request, and waits for its final response. A silent leader may only be busy, so we
 * leave it only if the others have replaced it, the connection is dead, or the time is up.
 */
static enum exchange_outcome exchange_ask(struct client_session *session,
                                          const Client__Request *request, struct exchange *exchange)
{
    bool is_sent = rpc_send(&session->connection, request, exchange->deadline_ms);
    uint64_t since_ms = waiter_read_clock_ms(&session->waiter);
    if (!is_sent) {
        return exchange_fail_connection(session, exchange);
    }
    uint64_t suspect_ms = since_ms + exchange_choose_first_pause(session);
    for (;;) {
        const Client__Response *response = NULL;
        enum rpc_result result =
            rpc_receive(&session->connection, MIN(suspect_ms, exchange->deadline_ms),
                        exchange->arena, &response);
        uint64_t now_ms = waiter_read_clock_ms(&session->waiter);
        if (result == RPC_OK) {
            session->heard_ms = session->waiter.read_ms;
            if (response->body_case != CLIENT__RESPONSE__BODY_WAITING) {
                session->silence_ms = now_ms - since_ms;
                return exchange_take_response(session, response, exchange);
            }
            /* This is a sign of life: the leader has the call, which is waiting for something. */
            since_ms = now_ms;
            exchange->dead_connections = 0;
            suspect_ms = now_ms + exchange_choose_first_pause(session);
            exchange->deadline_ms = MAX(exchange->deadline_ms, now_ms + exchange->extension_ms);
            continue;
        }
        if (result != RPC_SILENT) {
            return exchange_fail_connection(session, exchange);
        }
        if (now_ms >= exchange->deadline_ms) {
            exchange_disconnect(session);
            return OUTCOME_TIMEOUT;
        }
        uint64_t silent_ms = now_ms - since_ms;
        if (member_list_has_new_leader(&session->member_list) ||
            silence_means_dead_connection(session, exchange, silent_ms)) {
            return exchange_fail_connection(session, exchange);
        }
        suspect_ms = waiter_read_clock_ms(&session->waiter) + exchange_choose_next_pause(silent_ms);
    }
}

enum exchange_outcome exchange_reach_leader(struct client_session *session,
                                            struct exchange *exchange)
{
    exchange->reply = NULL;
    if (rpc_is_open(&session->connection)) {
        return OUTCOME_REPLY;
    }
    enum member_list_result result = MEMBER_LIST_NO_LEADER;
    if (!session->is_inherited) {
        result = member_list_find_leader(&session->member_list, &session->connection,
                                         exchange->deadline_ms);
    }
    /* The child of a fork must not take its parent's session to a connection of its own. */
    if (session->is_inherited) {
        return OUTCOME_TIMEOUT;
    }
    /* A leader that was found behind dead addresses must still have time to answer. */
    uint64_t least_ms = waiter_read_clock_ms(&session->waiter) + AFTER_SEARCH_MS;
    if (session->member_list.thorough && !exchange->extended && exchange->deadline_ms < least_ms) {
        exchange->extended = true;
        exchange->deadline_ms = least_ms;
    }
    static const int32_t reasons[] = {[MEMBER_LIST_UNREACHABLE] = S_DAEMON_UNREACHABLE,
                                      [MEMBER_LIST_INCOMPATIBLE] = S_DAEMON_PROTOCOL,
                                      [MEMBER_LIST_REFUSED] = S_DAEMON_REFUSED,
                                      [MEMBER_LIST_TWO_CLUSTERS] = S_DAEMON_TWO_CLUSTERS};
    CHECK((size_t)result < COUNT_OF(reasons));
    exchange->is_replaced = result == MEMBER_LIST_REPLACED;
    if (result == MEMBER_LIST_NO_LEADER || exchange->is_replaced) {
        return OUTCOME_TIMEOUT;
    }
    if (result != MEMBER_LIST_FOUND) {
        const struct error *cause = &session->member_list.trouble;
        int32_t reason = cause->kind == ERROR_OPEN_FILES ? S_DAEMON_OWN_FILES : reasons[result];
        exchange->reply = exchange_make_reply(exchange->arena, S_DAEMON, reason, cause->text);
    }
    return OUTCOME_REPLY;
}

/*
 * Logs the connection on, unless it already is. OUTCOME_REPLY with a NULL reply means success, and
 * otherwise the reply is the refusal.
 */
static enum exchange_outcome exchange_log_on(struct client_session *session,
                                             struct exchange *exchange)
{
    enum exchange_outcome outcome = OUTCOME_REPLY;
    if (!session->connection.logged_on) {
        Client__Logon logon;
        Client__Request request = rpc_make_logon(&session->member_list.login, &logon);
        outcome = exchange_ask(session, &request, exchange);
        session->connection.logged_on = outcome == OUTCOME_REPLY && exchange->reply->status == S_OK;
    }
    if (session->connection.logged_on) {
        exchange->reply = NULL;
    }
    return outcome;
}

/* Takes the session that the leader has begun or resumed, and announces it to the members. */
static void exchange_on_attach(struct client_session *session, const Client__Reply *reply)
{
    CHECK(reply->session != 0);
    /* Unless the user has set a limit, a call outlasts any outage that its session would. */
    if (!session->has_own_timeout) {
        uint64_t seconds = MIN(reply->session_timeout_seconds, CLIENT_SESSION_TIMEOUT_MAX_SECONDS);
        session->timeout_ms =
            MAX(CLIENT_SESSION_TIMEOUT_DEFAULT_SECONDS * 1000, seconds * 1000 + AFTER_OUTAGE_MS);
    }
    bool is_new = session->id == 0;
    session->id = reply->session;
    session->attached = true;
    presence_announce(session->presence, session->id, &session->member_list);
    if (is_new) {
        presence_await_leader(session->presence, &session->waiter);
    }
}

/* Acts on the reply to an attach, whose sequence is that of the last call that the leader has. */
static enum exchange_outcome exchange_take_attach_reply(struct client_session *session,
                                                        struct exchange *exchange)
{
    const Client__Reply *reply = exchange->reply;
    CHECK(reply != NULL);
    if (reply->status != S_OK) {
        exchange_disconnect(session);
        return OUTCOME_REPLY;
    }
    if (session->withdrawn_sequence != 0 && reply->sequence >= session->withdrawn_sequence) {
        /* Invariant 5: the withdrawn call did run. */
        exchange_give_up_session(session);
        return OUTCOME_GONE;
    }
    session->withdrawn_sequence = 0;
    session->replaces = 0;
    replay_queue_restart(&session->replay_queue, reply->sequence);
    if (reply->sequence != session->sequence) {
        exchange->maybe_done = false;
    }
    if (reply->session != 0) {
        exchange_on_attach(session, reply);
    } else {
        exchange_give_up_session(session);
    }
    return OUTCOME_REPLY;
}

/*
 * Binds the session to a connection to the leader, or begins a session if there is none. With
 * `farewell`, it only has the replaced session ended. Only a new session needs a logon, since the
 * secret proves the right to an old one.
 */
static enum exchange_outcome exchange_attach(struct client_session *session,
                                             struct exchange *exchange, bool farewell)
{
    enum exchange_outcome outcome = exchange_reach_leader(session, exchange);
    if (outcome == OUTCOME_REPLY && !exchange->reply && session->id == 0 && !farewell) {
        outcome = exchange_log_on(session, exchange);
    }
    if (outcome != OUTCOME_REPLY || exchange->reply) {
        return outcome;
    }
    Client__Attach attach = CLIENT__ATTACH__INIT;
    attach.session = session->id;
    attach.secret = (ProtobufCBinaryData){sizeof session->secret, session->secret};
    attach.attempt = ++session->attempt;
    attach.program = &session->program;
    attach.replaces = session->replaces;
    attach.farewell = farewell;
    attach.keeps_presence = session->presence != NULL;
    attach.unconfirmed = replay_queue_get_last(&session->replay_queue);
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_ATTACH;
    request.attach = &attach;
    /* The server may bind the session even if we never hear its reply. */
    session->attached = session->id != 0;
    outcome = exchange_ask(session, &request, exchange);
    if (outcome != OUTCOME_REPLY) {
        return outcome;
    }
    return exchange_take_attach_reply(session, exchange);
}

void exchange_end_replaced_session(struct client_session *session, struct exchange *exchange)
{
    CHECK(session->id == 0);
    enum exchange_outcome outcome = OUTCOME_RETRY;
    while (session->replaces != 0 && outcome == OUTCOME_RETRY) {
        outcome = exchange_attach(session, exchange, true);
    }
    rpc_close(&session->connection);
}

/* Sends a call or a replay, and brings the replay queue up to date with the reply. */
static enum exchange_outcome exchange_send_call(struct client_session *session,
                                                const Client__Call *call, struct exchange *exchange)
{
    CHECK(session->id != 0);
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_CALL;
    request.call = (Client__Call *)call;
    enum exchange_outcome outcome = exchange_ask(session, &request, exchange);
    if (outcome == OUTCOME_REPLY) {
        if (exchange->reply->ticket) {
            replay_queue_keep(&session->replay_queue, call, exchange->reply->ticket);
        }
        replay_queue_drop_committed(&session->replay_queue, exchange->committed_lsn);
    }
    return outcome;
}

/* Replays the calls that the new leader lacks, in their original order (invariant 2). */
static enum exchange_outcome exchange_replay(struct client_session *session,
                                             struct exchange *exchange)
{
    for (;;) {
        const Client__Call *call =
            replay_queue_find_replay(&session->replay_queue, exchange->arena);
        if (!call) {
            return OUTCOME_REPLY;
        }
        enum exchange_outcome outcome = exchange_send_call(session, call, exchange);
        if (outcome != OUTCOME_REPLY) {
            return outcome;
        }
        /*
         * Without a ticket the replay was refused, so the early reply was not true (invariant 3).
         */
        if (!exchange->reply->ticket) {
            exchange_give_up_session(session);
            return OUTCOME_GONE;
        }
    }
}

/* Asks the leader for a shared-memory channel. If none comes, the connection serves as before. */
static enum exchange_outcome exchange_share_memory(struct client_session *session,
                                                   struct exchange *exchange)
{
    CHECK(session->shm_socket < 0);
    uint8_t key[SHM_KEY_BYTES];
    session->shm_socket = shm_channel_invite(key);
    session->connection.may_share = false;
    if (session->shm_socket < 0) {
        return OUTCOME_REPLY;
    }
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_SHARE;
    request.share = message_make_bytes(bytes_make(key, sizeof key));
    enum exchange_outcome outcome = exchange_ask(session, &request, exchange);
    /* If a signal handler has forked meanwhile, the child no longer has the socket. */
    if (session->shm_socket >= 0) {
        session->connection.shm_channel = shm_channel_accept(session->shm_socket, key);
        session->shm_socket = -1;
    }
    /* The server uses the memory only once it knows that we have it, and nobody else does. */
    if (outcome == OUTCOME_REPLY && session->connection.shm_channel) {
        request.share.len = 0;
        outcome = exchange_ask(session, &request, exchange);
    }
    if (outcome != OUTCOME_REPLY) {
        rpc_close(&session->connection);
    }
    return outcome;
}

enum exchange_outcome exchange_try_call(struct client_session *session, const Client__Call *call,
                                        struct exchange *exchange)
{
    if (!session->attached) {
        enum exchange_outcome outcome = exchange_attach(session, exchange, false);
        if (session->attached) {
            outcome = exchange_replay(session, exchange);
        }
        if (!session->attached) {
            return outcome;
        }
    }
    /* Pings do not count, so that an idle program costs the server no memory. */
    if (session->connection.may_share && call->operation != CLIENT__OPERATION__PING &&
        ++session->unshared_calls % SHARE_AFTER_CALLS == 0) {
        enum exchange_outcome outcome = exchange_share_memory(session, exchange);
        if (outcome != OUTCOME_REPLY) {
            return outcome;
        }
    }
    if (message_needs_logon(call)) {
        enum exchange_outcome outcome = exchange_log_on(session, exchange);
        if (outcome != OUTCOME_REPLY || exchange->reply) {
            return outcome;
        }
    }
    exchange->maybe_done = true;
    return exchange_send_call(session, call, exchange);
}
