/* The life of a client session, and the loop that sees each call through. */
#include <errno.h>
#include <pwd.h>
#include <unistd.h>

#include "client/session/exchange.h"
#include "client/session/keepalive.h"
#include "client/session/turn.h"
#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/system.h"
#include "common/base/text.h"
#include "common/protocol/status.h"

enum {
    FAREWELL_WITHIN_MS = PRESENCE_FAREWELL_WITHIN_MS,
    NAME_MAX_BYTES = 128,
};

/* Fills in what the cluster shows its administrators about this process. */
static void client_session_describe_program(Client__Program *program)
{
    char host[NAME_MAX_BYTES + 1] = "";
    gethostname(host, NAME_MAX_BYTES);
    struct passwd entry;
    struct passwd *user = NULL;
    char scratch[2048];
    getpwuid_r(geteuid(), &entry, scratch, sizeof scratch, &user);
    client__program__init(program);
    program->name = memory_format_text("%.*s", NAME_MAX_BYTES, program_invocation_short_name);
    program->process = (uint32_t)getpid();
    if (user) {
        program->system_user = memory_format_text("%.*s", NAME_MAX_BYTES, user->pw_name);
    } else {
        program->system_user = memory_format_text("%u", (unsigned)geteuid());
    }
    program->host = memory_format_text("%s", host);
}

struct client_session *client_session_create(const char *servers, const struct login *login,
                                             struct tls_files files, int32_t *reason,
                                             struct error *error)
{
    return client_session_create_in_program(NULL, servers, login, files, reason, error);
}

struct client_session *client_session_create_in_program(const struct host_process_caller *caller,
                                                        const char *servers,
                                                        const struct login *login,
                                                        struct tls_files files, int32_t *reason,
                                                        struct error *error)
{
    const char *timeout = getenv("EQ_DBTIMEOUT");
    uint64_t seconds = CLIENT_SESSION_TIMEOUT_DEFAULT_SECONDS;
    bool has_own_timeout = timeout && timeout[0] != '\0';
    if (has_own_timeout &&
        (!text_parse_number(timeout, CLIENT_SESSION_TIMEOUT_MAX_SECONDS, &seconds) ||
         seconds == 0)) {
        *reason = S_DAEMON_SETTING;
        error_set(error, "%s", status_describe(S_DAEMON, *reason).text);
        return NULL;
    }
    struct client_session *session = memory_allocate(1, sizeof *session);
    bool addressed = member_list_init(&session->member_list, servers, error);
    if (!addressed || !tls_create(&files, &session->member_list.tls, error)) {
        *reason = addressed ? S_DAEMON_TLS_FILES : S_DAEMON_ADDRESS;
        if (error->kind == ERROR_OPEN_FILES) {
            *reason = S_DAEMON_OWN_FILES;
        }
        free(session);
        return NULL;
    }
    pthread_mutex_init(&session->mutex, NULL);
    session->caller = caller;
    session->waiter.host_process = caller ? caller->process : NULL;
    session->member_list.waiter = &session->waiter;
    session->member_list.resolver = &session->resolver;
    session->shm_socket = -1;
    rpc_init(&session->connection);
    rpc_init(&session->follower_read_connection);
    system_fill_random(session->secret, sizeof session->secret);
    session->member_list.login = *login;
    client_session_describe_program(&session->program);
    session->timeout_ms = seconds * 1000;
    session->has_own_timeout = has_own_timeout;
    session->generation = 1;
    keepalive_start(session, &files);
    return session;
}

void client_session_abandon(struct client_session *session)
{
    pthread_mutex_lock(&session->mutex);
    exchange_give_up_session(session);
    pthread_mutex_unlock(&session->mutex);
    client_session_wake_keepalive(session);
}

/* Turns the last outcome of an exchange into the caller's reply. */
static const Client__Reply *client_session_conclude(struct client_session *session,
                                                    enum exchange_outcome outcome,
                                                    const struct exchange *exchange, bool commits)
{
    CHECK(outcome != OUTCOME_RETRY);
    if (outcome == OUTCOME_REPLY) {
        return exchange->reply;
    }
    /* We cannot know what became of the call, so the session must not be used again. */
    exchange_give_up_session(session);
    const char *cause = session->member_list.trouble.text;
    if (commits && exchange->maybe_done) {
        return exchange_make_reply(exchange->arena, S_UNKNOWN, 0, cause);
    }
    if (exchange->is_replaced) {
        return exchange_make_reply(exchange->arena, S_DAEMON, S_DAEMON_REPLACED, cause);
    }
    int32_t status = outcome == OUTCOME_GONE ? CLIENT_SESSION_GONE : S_NO_QUORUM;
    return exchange_make_reply(exchange->arena, status, 0, cause);
}

/* A write that commits by itself leaves nothing in the session that its caller must know of. */
static bool client_session_may_change_session(const Client__Call *call,
                                              struct client_session_terms terms)
{
    if (terms.is_repeatable) {
        return false;
    }
    return !terms.commits || call->operation == CLIENT__OPERATION__COMMIT;
}

static const Client__Reply *client_session_call_within(struct client_session *session,
                                                       Client__Call *call,
                                                       struct client_session_terms terms,
                                                       uint64_t timeout_ms)
{
    struct turn turn;
    turn_begin(session, &turn, timeout_ms);
    keepalive_on_call(session);
    call->sequence = ++session->sequence;
    if (client_session_may_change_session(call, terms)) {
        turn.exchange.changing_sequence = call->sequence;
    }
    if (terms.login && memcmp(terms.login, &session->member_list.login, sizeof *terms.login) != 0) {
        session->member_list.login = *terms.login;
        session->connection.logged_on = false;
    }
    session->last_generation = session->generation;
    const Client__Reply *reply;
    if (terms.generation != 0 && terms.generation != session->generation) {
        /* Invariant 4: the session that the call needs has gone. */
        reply = exchange_make_reply(&session->arena, CLIENT_SESSION_GONE, 0, "");
    } else {
        enum exchange_outcome outcome;
        do {
            outcome = exchange_try_call(session, call, &turn.exchange);
        } while (outcome == OUTCOME_RETRY);
        reply = client_session_conclude(session, outcome, &turn.exchange, terms.commits);
    }
    keepalive_on_return(session);
    turn_end(&turn);
    return reply;
}

const Client__Reply *client_session_call(struct client_session *session, Client__Call *call,
                                         struct client_session_terms terms)
{
    return client_session_call_within(session, call, terms, session->timeout_ms + terms.extra_ms);
}

const Client__Reply *client_session_connect(struct client_session *session)
{
    struct turn turn;
    turn_begin(session, &turn, session->timeout_ms);
    enum exchange_outcome outcome = exchange_reach_leader(session, &turn.exchange);
    const Client__Reply *reply = client_session_conclude(session, outcome, &turn.exchange, false);
    turn_end(&turn);
    if (reply) {
        return reply;
    }
    return exchange_make_reply(&session->arena, S_OK, 0, "");
}

uint64_t client_session_get_generation(const struct client_session *session)
{
    return session->generation;
}

uint64_t client_session_get_rights_lsn(const struct client_session *session)
{
    return session->rights_lsn;
}

uint64_t client_session_get_last_generation(const struct client_session *session)
{
    return session->last_generation;
}

bool client_session_was_killed(const struct client_session *session, uint64_t generation)
{
    return session->killed_generation >= generation;
}

struct cluster_id client_session_get_cluster(struct client_session *session,
                                             struct claim_set *claims)
{
    pthread_mutex_lock(&session->mutex);
    struct cluster_id cluster = session->member_list.cluster;
    *claims = session->member_list.claims;
    pthread_mutex_unlock(&session->mutex);
    return cluster;
}

void client_session_carry_claims(struct client_session *session, const struct claim_set *claims)
{
    pthread_mutex_lock(&session->mutex);
    session->member_list.claims = *claims;
    pthread_mutex_unlock(&session->mutex);
}

bool client_session_is_same_cluster(struct client_session *a, struct client_session *b)
{
    /* The copy avoids holding two mutexes at once. */
    pthread_mutex_lock(&a->mutex);
    struct member_list *member_list = memory_duplicate(&a->member_list, sizeof a->member_list);
    pthread_mutex_unlock(&a->mutex);
    pthread_mutex_lock(&b->mutex);
    bool same = member_list_is_same_cluster(member_list, &b->member_list);
    pthread_mutex_unlock(&b->mutex);
    free(member_list);
    return same;
}

void client_session_destroy(struct client_session *session)
{
    if (!session) {
        return;
    }
    session->stopping = true;
    keepalive_stop(session);
    if (session->member_list.tls && !tls_is_usable(session->member_list.tls)) {
        /* The process is exiting, and has shut OpenSSL down. Its end closes the connections. */
        presence_stop(session->presence);
        return;
    }
    if (session->id != 0) {
        Client__Call end = CLIENT__CALL__INIT;
        end.operation = CLIENT__OPERATION__END;
        client_session_call_within(session, &end, (struct client_session_terms){0},
                                   MIN(session->timeout_ms, FAREWELL_WITHIN_MS));
    } else if (session->replaces != 0) {
        uint64_t deadline_ms = waiter_read_clock_ms(&session->waiter) + FAREWELL_WITHIN_MS;
        struct exchange exchange = {.arena = &session->arena, .deadline_ms = deadline_ms};
        exchange_end_replaced_session(session, &exchange);
    }
    presence_destroy(session->presence);
    rpc_free(&session->connection);
    rpc_free(&session->follower_read_connection);
    replay_queue_clear(&session->replay_queue);
    resolver_free(&session->resolver);
    arena_free(&session->arena);
    free(session->program.name);
    free(session->program.system_user);
    free(session->program.host);
    tls_destroy(session->member_list.tls);
    pthread_mutex_destroy(&session->mutex);
    free(session);
}

void client_session_drop_in_child(struct client_session *session)
{
    session->is_inherited = true;
    presence_drop_in_child(session->presence);
    rpc_drop_in_child(&session->connection);
    rpc_drop_in_child(&session->follower_read_connection);
    /* Reading from this socket would take the shared-memory channel from the parent. */
    session->shm_socket = -1;
    if (session->keepalive_wake >= 0) {
        close(session->keepalive_wake);
        close(session->keepalive_alarm);
        session->keepalive_wake = -1;
    }
}
