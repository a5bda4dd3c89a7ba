#include "tests/node/caller.h"

#include "common/base/assert.h"

static const uint8_t secret[16] = {1};

int32_t caller_get_status(struct caller *caller)
{
    const struct connection *connection = caller->connection;
    if (!connection->answered) {
        return connection->closed ? DISCONNECTED : UNANSWERED;
    }
    struct arena *arena = &caller->replicas->arena;
    const Client__Response *response =
        message_decode(&client__response__descriptor, buffer_view(&connection->response), arena);
    if (response->body_case == CLIENT__RESPONSE__BODY_NOT_LEADER) {
        return REDIRECTED;
    }
    assert_int_equal(response->body_case, CLIENT__RESPONSE__BODY_REPLY);
    caller->reply =
        message_decode(&client__reply__descriptor, message_get_bytes(response->reply), arena);
    if (caller->reply->ticket) {
        CHECK(caller->call);
        caller->call->ticket = caller->reply->ticket;
    }
    return caller->reply->status;
}

int32_t caller_await_status(struct caller *caller)
{
    scripted_replicas_replicate(caller->replicas);
    return caller_get_status(caller);
}

static int32_t caller_ask(struct caller *caller, const Client__Request *request)
{
    scripted_replicas_send(caller->replicas, caller->connection, request);
    return caller_get_status(caller);
}

int32_t caller_log_on(struct caller *caller, int node, const char *user, const char *password)
{
    caller->connection = scripted_replicas_connect(caller->replicas, node);
    Client__Logon logon = CLIENT__LOGON__INIT;
    logon.user = (char *)user;
    logon.password = (char *)password;
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_LOGON;
    request.logon = &logon;
    return caller_ask(caller, &request);
}

int32_t caller_run_command(struct caller *caller, const char *word, const char *argument)
{
    char *words[] = {(char *)word, (char *)argument};
    Client__Command command = CLIENT__COMMAND__INIT;
    command.words = words;
    command.n_words = COUNT_OF(words);
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_COMMAND;
    request.command = &command;
    return caller_ask(caller, &request);
}

int32_t caller_select(struct caller *caller, const Client__Select *select)
{
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_SELECT;
    request.select = (Client__Select *)select;
    return caller_ask(caller, &request);
}

static void caller_attach(struct caller *caller, uint64_t unconfirmed)
{
    Client__Program program = CLIENT__PROGRAM__INIT;
    Client__Attach attach = CLIENT__ATTACH__INIT;
    attach.session = caller->session;
    attach.secret = message_make_bytes(bytes_make(secret, sizeof secret));
    attach.attempt = ++caller->attempt;
    attach.program = &program;
    attach.unconfirmed = unconfirmed;
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_ATTACH;
    request.attach = &attach;
    if (caller_ask(caller, &request) == UNANSWERED) {
        scripted_replicas_replicate(caller->replicas);
    }
    assert_int_equal(caller_get_status(caller), S_OK);
    CHECK(caller->reply);
    caller->session = caller->reply->session;
}

struct caller caller_start(struct scripted_replicas *replicas, const char *user)
{
    struct caller caller = {.replicas = replicas};
    assert_int_equal(caller_log_on(&caller, replicas->leader, user, ""), S_OK);
    caller_attach(&caller, 0);
    return caller;
}

void caller_resume(struct caller *caller, const Client__Call *unconfirmed)
{
    caller->connection = scripted_replicas_connect(caller->replicas, caller->replicas->leader);
    caller_attach(caller, unconfirmed ? unconfirmed->sequence : 0);
}

int32_t caller_say_farewell(struct caller *caller)
{
    caller->connection = scripted_replicas_connect(caller->replicas, caller->replicas->leader);
    Client__Program program = CLIENT__PROGRAM__INIT;
    Client__Attach attach = CLIENT__ATTACH__INIT;
    attach.secret = message_make_bytes(bytes_make(secret, sizeof secret));
    attach.program = &program;
    attach.replaces = caller->session;
    attach.farewell = true;
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_ATTACH;
    request.attach = &attach;
    return caller_ask(caller, &request);
}

Client__Call *caller_make_call(struct caller *caller, Client__Operation operation)
{
    Client__Call *call = arena_allocate(&caller->replicas->arena, sizeof *call);
    client__call__init(call);
    call->sequence = ++caller->sequence;
    call->operation = operation;
    call->open = 1;
    call->mode = 1;
    call->level = caller->level;
    return call;
}

int32_t caller_send(struct caller *caller, const Client__Call *call)
{
    caller->call =
        memcpy(arena_allocate(&caller->replicas->arena, sizeof *call), call, sizeof *call);
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_CALL;
    request.call = caller->call;
    return caller_ask(caller, &request);
}
