/*
 * A program that speaks the protocol to the scripted replicas, and never blocks. Unlike libeloq it
 * replays only what the test tells it to. Calls and replies live in their arena.
 */
#ifndef TESTS_NODE_CALLER_H
#define TESTS_NODE_CALLER_H

#include "common/protocol/status.h"
#include "tests/node/scripted_replicas.h"

/* In place of a status. */
enum {
    UNANSWERED = 9000,
    DISCONNECTED,
    REDIRECTED /* The node does not lead. */
};

struct caller {
    struct scripted_replicas *replicas;
    struct connection *connection;
    uint64_t session;
    uint64_t attempt;
    uint64_t sequence;
    uint32_t level;             /* of its next calls; a transaction begins by raising it */
    Client__Call *call;         /* the last one, with its ticket once that has come */
    const Client__Reply *reply; /* the last one */
};

/* The status of the last request, as far as it has come. */
int32_t caller_get_status(struct caller *caller);
/* Likewise, after scripted_replicas_replicate. */
int32_t caller_await_status(struct caller *caller);

/* On a new connection. */
int32_t caller_log_on(struct caller *caller, int node, const char *user, const char *password);
int32_t caller_run_command(struct caller *caller, const char *word, const char *argument);
int32_t caller_select(struct caller *caller, const Client__Select *select);
/* Logs on to the leader with no password, and begins a session. */
struct caller caller_start(struct scripted_replicas *replicas, const char *user);
/* Takes the session to the present leader, and announces replays up to this call, unless NULL. */
void caller_resume(struct caller *caller, const Client__Call *unconfirmed);
/* Asks on a new connection for the session to be ended, as a program does that exits. */
int32_t caller_say_farewell(struct caller *caller);

/* An empty call, with the next sequence number. */
Client__Call *caller_make_call(struct caller *caller, Client__Operation operation);
/* Nothing is replicated meanwhile, so a status shows that the answer did not wait for that. */
int32_t caller_send(struct caller *caller, const Client__Call *call);

#endif
