/*
 * What a backend keeps for each foreign server: one connection, and the schemas that it has learnt.
 *
 * 1. A source owns all that is not PostgreSQL's memory, so an error anywhere leaks nothing.
 * 2. A source that a transaction has used stays until that transaction ends. It is then destroyed
 * if its server was altered or dropped, or if its cluster could not be reached.
 * 3. All user mappings of a server share the connection, and so a transaction's snapshot.
 * 4. A snapshot is pinned by the connection. Both end with the transaction.
 */
#ifndef CLIENT_FDW_SOURCE_H
#define CLIENT_FDW_SOURCE_H

#include <postgres.h>

#include <foreign/foreign.h>

#include "common/rpc/member_list.h"
#include "common/schema/schema.h"

enum pin_state {
    PIN_NONE,
    PIN_HELD,
    PIN_LOST /* The connection has ended, so this transaction can read nothing more. */
};

/* A database as the cluster last described it. */
struct description {
    struct description *next;
    uint32_t id;          /* A restructuring or a restore gives the database another. */
    struct schema schema; /* owned */
};

struct source {
    struct source *next;
    Oid server;
    uint32 server_hash; /* by which PostgreSQL reports a change of the server */
    char name[NAMEDATALEN];
    bool is_in_use; /* by the current transaction */
    bool is_stale;  /* invariant 2 */

    /* From the server's options. */
    bool prefers_follower;
    bool wants_snapshot;
    uint64_t timeout_ms;

    struct member_list members;       /* owns `tls`; `login` is the connection's last logon */
    bool proved_password;             /* That logon was made with `needs_password`. */
    struct rpc_connection connection; /* may be closed at any time between two requests */
    bool is_awaiting;                 /* A cancel has left a request unanswered. */
    uint64_t leave_leader_ms;         /* when to look for a follower again; 0 if there is no need */
    uint32_t follower_turn;           /* the member to try first as a follower */
    enum pin_state pin;
    uint64_t seen_lsn;  /* the newest committed record that any answer may have shown */
    struct arena arena; /* holds the last answer */
    struct description *descriptions;
};

/* Registers the callbacks that keep invariants 2 and 4. Call it once. */
void source_install_callbacks(void);

/* Returns the server's source, which is borrowed until the transaction ends. It does not connect.
 */
struct source *source_get(const ForeignServer *server);

/* Closes the connection, if it is open. That loses a snapshot. */
void source_disconnect(struct source *source);

/* Returns the description of the database with this name in any letter case, or NULL. */
const struct description *source_find_description(const struct source *source, const char *name);

/* Keeps the description in a reply, and frees any earlier one of that database. */
const struct description *source_add_description(struct source *source, const Client__Reply *reply);

#endif
