#include "client/fdw/link.h"

#include <access/xact.h>
#include <miscadmin.h>

#include "client/fdw/options.h"
#include "common/base/assert.h"
#include "common/base/system.h"
#include "common/protocol/status.h"

enum {
    SLICE_MS = 20, /* the longest wait for an answer between two looks for a cancel */
    SEARCH_SLICE_MS = 100,
    SEND_WITHIN_MS = 1000,
    FIRST_PATIENCE_MS = 1000, /* for a silent node; it doubles, in case the node is only slow */
    PAUSE_MAX_MS = 20,
    REFUSAL_PAUSE_MS = 100,    /* Each new connection costs the cluster a logon. */
    FOLLOWER_FAILURES_MAX = 2, /* After these, a request goes to the leader. */
    STAY_WITH_LEADER_MS = 10000,
};

/* The attempts to get one request answered. */
struct attempts {
    uint64_t deadline_ms; /* A sign of life moves it on. */
    uint64_t patience_ms;
    uint32_t failures;  /* connections that have been given up */
    uint32_t refusals;  /* by nodes that cannot pin a snapshot */
    struct error cause; /* of the last attempt's failure */
};

void link_init(struct link *link, const ForeignServer *server, Oid role)
{
    List *options = GetUserMapping(role, server->serverid)->options;
    *link = (struct link){.needs_password = !superuser_arg(role) &&
                                            options_get_flag(options, "password_required", true)};
    /* login_resolve would follow file: references, and read the environment. */
    strlcpy(link->login.user, options_get_text(options, "user", "public"), sizeof link->login.user);
    strlcpy(link->login.password, options_get_text(options, "password", ""),
            sizeof link->login.password);
    if (link->needs_password && link->login.password[0] == '\0') {
        ereport(ERROR, errcode(ERRCODE_S_R_E_PROHIBITED_SQL_STATEMENT_ATTEMPTED),
                errmsg("a password is required for server \"%s\"", server->servername),
                errhint("Give one in the user mapping. Only a superuser can do without."));
    }
    link->source = source_get(server);
}

void link_refuse_answer(const struct link *link)
{
    source_disconnect(link->source);
    ereport(ERROR, errcode(ERRCODE_PROTOCOL_VIOLATION),
            errmsg("server \"%s\" has sent an answer that makes no sense", link->source->name));
}

/* The next transaction starts afresh, since another cluster may then be at these addresses. */
static _Noreturn void link_give_up(struct source *source, const char *cause)
{
    source_disconnect(source);
    source->is_stale = true;
    /* Such a cause is worded for programs, which take their settings from the environment. */
    if (strstr(cause, "EQ_DB")) {
        ereport(ERROR, errcode(ERRCODE_FDW_UNABLE_TO_ESTABLISH_CONNECTION),
                errmsg("cannot read from server \"%s\": %s", source->name, cause),
                errhint("The server options \"authority\", \"certificate\" and \"key\" take the "
                        "place of EQ_DBCA, EQ_DBCERT and EQ_DBKEY."));
    }
    ereport(ERROR, errcode(ERRCODE_FDW_UNABLE_TO_ESTABLISH_CONNECTION),
            errmsg("cannot read from server \"%s\": %s", source->name, cause));
}

static void link_drop_connection(struct source *source, struct attempts *attempts,
                                 const char *cause)
{
    error_set(&attempts->cause, "%s", cause);
    attempts->failures++;
    source_disconnect(source);
}

/* Waits for the answer to the last request. Returns NULL if it has dropped the connection. */
static const Client__Response *link_receive(struct source *source, struct attempts *attempts)
{
    uint64_t heard_ms = system_read_clock_ms();
    for (uint64_t now_ms = heard_ms;;) {
        const Client__Response *response = NULL;
        arena_reset(&source->arena);
        enum rpc_result result =
            rpc_receive(&source->connection, now_ms + SLICE_MS, &source->arena, &response);
        if (result == RPC_OK && response->body_case != CLIENT__RESPONSE__BODY_WAITING) {
            source->is_awaiting = false;
            return response;
        }
        if (result != RPC_OK && result != RPC_SILENT) {
            link_drop_connection(source, attempts, "the connection was lost");
            return NULL;
        }
        CHECK_FOR_INTERRUPTS();
        now_ms = system_read_clock_ms();
        if (result == RPC_OK) {
            heard_ms = now_ms;
            attempts->deadline_ms = now_ms + source->timeout_ms;
        }
        /* No other node has the snapshot, so its node gets all the time there is. */
        bool may_move = source->pin != PIN_HELD && now_ms - heard_ms > attempts->patience_ms;
        if (may_move || now_ms > attempts->deadline_ms) {
            attempts->patience_ms *= 2;
            link_drop_connection(source, attempts, "a node has stopped answering");
            return NULL;
        }
    }
}

static const Client__Response *link_exchange(struct source *source, struct attempts *attempts,
                                             const Client__Request *request)
{
    source->is_awaiting = true;
    if (!rpc_send(&source->connection, request, system_read_clock_ms() + SEND_WITHIN_MS)) {
        link_drop_connection(source, attempts, "the connection was lost");
        return NULL;
    }
    return link_receive(source, attempts);
}

/* Sends a request that gets a reply. Returns NULL if it has dropped the connection. */
static const Client__Reply *link_call(const struct link *link, struct attempts *attempts,
                                      const Client__Request *request)
{
    struct source *source = link->source;
    const Client__Response *response = link_exchange(source, attempts, request);
    if (!response) {
        return NULL;
    }
    if (response->body_case == CLIENT__RESPONSE__BODY_NOT_LEADER) {
        link_drop_connection(source, attempts, "no node is up to date");
        return NULL;
    }
    const Client__Reply *reply = rpc_get_reply(response, &source->arena);
    if (!reply) {
        link_refuse_answer(link);
    }
    source->seen_lsn = MAX(source->seen_lsn, response->committed_serial);
    return reply;
}

/* Moves the connection from the leader to a follower. Returns false, closed, if there is none. */
static bool link_move_to_follower(struct source *source)
{
    struct member_list *members = &source->members;
    uint32_t leader = members->members[members->current].node;
    Client__Hello hello = CLIENT__HELLO__INIT;
    for (uint32_t i = 0; i < members->count; i++) {
        source_disconnect(source);
        CHECK_FOR_INTERRUPTS();
        uint32_t member = source->follower_turn++ % members->count;
        const Client__Welcome *welcome = NULL;
        if (members->members[member].node != leader &&
            member_list_greet(members, member, &source->connection, &hello, &source->arena,
                              &welcome) == MEMBER_LIST_FOUND &&
            welcome->leader == leader && welcome->serves_selects && !welcome->frozen) {
            return true;
        }
    }
    source_disconnect(source);
    return false;
}

static bool link_find_leader(struct source *source, struct attempts *attempts)
{
    struct member_list *members = &source->members;
    enum member_list_result result = member_list_find_leader(
        members, &source->connection, system_read_clock_ms() + SEARCH_SLICE_MS);
    if (result == MEMBER_LIST_NO_LEADER) {
        attempts->cause = members->trouble;
        source_disconnect(source);
    } else if (result != MEMBER_LIST_FOUND) {
        link_give_up(source, members->trouble.text);
    }
    return result == MEMBER_LIST_FOUND;
}

/* Connects to a node that knows Select. An older one would only close the connection. */
static bool link_connect(const struct link *link, struct attempts *attempts)
{
    struct source *source = link->source;
    bool wants_follower = source->prefers_follower && attempts->failures < FOLLOWER_FAILURES_MAX;
    /* Any node's snapshot will do, since it must cover the entry that the request names. */
    if (wants_follower || attempts->refusals % 2 == 1) {
        if (!link_find_leader(source, attempts)) {
            return false;
        }
        if (link_move_to_follower(source)) {
            return true;
        }
    }
    if (!link_find_leader(source, attempts)) {
        return false;
    }
    Client__Hello hello = CLIENT__HELLO__INIT;
    hello.protocol_version = PROTOCOL_VERSION;
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_HELLO;
    request.hello = &hello;
    const Client__Response *response = link_exchange(source, attempts, &request);
    if (!response) {
        return false;
    }
    if (response->body_case != CLIENT__RESPONSE__BODY_WELCOME) {
        link_refuse_answer(link);
    }
    if (!response->welcome->serves_selects) {
        link_give_up(source, psprintf("node %u, of release %.20s, is too old for eloq_fdw; "
                                      "upgrade the cluster",
                                      response->welcome->node, response->welcome->release));
    }
    if (source->prefers_follower) {
        source->leave_leader_ms = system_read_clock_ms() + STAY_WITH_LEADER_MS;
    }
    return true;
}

static _Noreturn void link_refuse_logon(const struct link *link, const Client__Reply *reply)
{
    link->source->connection.logged_on = false;
    ereport(ERROR, errcode(ERRCODE_INVALID_AUTHORIZATION_SPECIFICATION),
            errmsg("cannot log on to server \"%s\": %.500s", link->source->name, reply->text));
}

/* Logs on, unless the connection's last logon was this very one. */
static bool link_log_on(const struct link *link, struct attempts *attempts)
{
    struct source *source = link->source;
    if (source->connection.logged_on && source->proved_password == link->needs_password &&
        memcmp(&source->members.login, &link->login, sizeof link->login) == 0) {
        return true;
    }
    source->connection.logged_on = false;
    Client__Logon logon;
    Client__Request request = rpc_make_logon(&link->login, &logon);
    logon.needs_password = link->needs_password;
    const Client__Reply *reply = link_call(link, attempts, &request);
    if (!reply) {
        return false;
    }
    if (reply->status == S_NO_QUORUM) {
        link_drop_connection(source, attempts, reply->text);
        return false;
    }
    if (reply->status != S_OK) {
        link_refuse_logon(link, reply);
    }
    source->connection.logged_on = true;
    source->members.login = link->login;
    source->proved_password = link->needs_password;
    return true;
}

/* Returns NULL, with the cause in `attempts`, if the request is worth sending again. */
static const Client__Reply *link_attempt(const struct link *link, struct attempts *attempts,
                                         Client__Select *select)
{
    struct source *source = link->source;
    if (source->is_awaiting && source->pin == PIN_HELD) {
        link_receive(source, attempts); /* the answer to a statement that was cancelled */
    } else if (source->is_awaiting) {
        source_disconnect(source);
    }
    if (source->pin == PIN_LOST) {
        return NULL;
    }
    if ((!rpc_is_open(&source->connection) && !link_connect(link, attempts)) ||
        !link_log_on(link, attempts)) {
        return NULL;
    }
    select->allows_follower = source->prefers_follower || attempts->refusals > 0;
    select->least_serial = source->seen_lsn;
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_SELECT;
    request.select = select;
    const Client__Reply *reply = link_call(link, attempts, &request);
    if (reply && reply->status == S_BAD_LOGON) {
        link_refuse_logon(link, reply);
    }
    if (!reply || reply->status != COMMAND_AGAIN) {
        return reply;
    }
    error_set(&attempts->cause, "the node is not ready: %s", reply->text);
    if (reply->detail == COMMAND_DETAIL_BUSY) {
        attempts->deadline_ms = system_read_clock_ms() + source->timeout_ms;
    } else if (reply->detail == COMMAND_DETAIL_ELSEWHERE) {
        source_disconnect(source);
        attempts->failures++;
        if (attempts->refusals++ > 0) {
            system_sleep_ms(REFUSAL_PAUSE_MS);
        }
    }
    return NULL;
}

const Client__Reply *link_ask(const struct link *link, Client__Select *select)
{
    struct source *source = link->source;
    struct attempts attempts = {.deadline_ms = system_read_clock_ms() + source->timeout_ms,
                                .patience_ms = FIRST_PATIENCE_MS};
    for (uint64_t pause_ms = 0;; pause_ms = MIN(pause_ms + 1, PAUSE_MAX_MS)) {
        CHECK_FOR_INTERRUPTS();
        const Client__Reply *reply = link_attempt(link, &attempts, select);
        if (reply) {
            return reply;
        }
        if (source->pin == PIN_LOST) {
            ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
                    errmsg("this transaction's snapshot of server \"%s\" is lost", source->name),
                    errdetail("The connection to the node that kept it has ended."),
                    errhint("Run the transaction again."));
        }
        if (system_read_clock_ms() > attempts.deadline_ms) {
            link_give_up(source, attempts.cause.text);
        }
        system_sleep_ms(pause_ms);
    }
}

bool link_lacks_snapshot(const struct link *link)
{
    return link->source->pin == PIN_NONE &&
           (link->source->wants_snapshot || IsolationUsesXactSnapshot());
}

void link_pin_snapshot(const struct link *link, uint64_t least_index)
{
    Client__Select select = CLIENT__SELECT__INIT;
    select.step = CLIENT__SELECT__STEP__PIN;
    select.least_index = least_index;
    if (link_ask(link, &select)->status != S_OK) {
        link_refuse_answer(link);
    }
    link->source->pin = PIN_HELD;
}

const struct description *link_describe(const struct link *link, const char *database,
                                        Bitmapset **readable)
{
    Client__Select select = CLIENT__SELECT__INIT;
    select.step = CLIENT__SELECT__STEP__DESCRIBE;
    select.name = (char *)database;
    const Client__Reply *reply = link_ask(link, &select);
    if (reply->status == S_NO_DB) {
        ereport(ERROR, errcode(ERRCODE_FDW_SCHEMA_NOT_FOUND),
                errmsg("server \"%s\" has no database \"%s\"", link->source->name, database));
    }
    if (reply->status == S_BAD_SET) {
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("user \"%s\" may read no data set of database \"%s\"", link->login.user,
                       database));
    }
    if (reply->status != S_OK || reply->n_sets > SCHEMA_SETS_MAX) {
        link_refuse_answer(link);
    }
    for (size_t i = 0; readable && i < reply->n_sets; i++) {
        if (reply->sets[i]->privileges & PRIVILEGE_READ) {
            *readable = bms_add_member(*readable, (int)i);
        }
    }
    return source_add_description(link->source, reply);
}
