/*
 * A program's session with one cluster. It outlives connections and leaders: it finds the leader,
 * sends each call, and carries on with the next leader after a failover.
 *
 * 1. Each call has a sequence number. A call that is cut off is sent again under the same number,
 *    so the cluster runs it at most once.
 * 2. On a new connection, the calls that got an early reply are replayed before any other call.
 * 3. The session is given up when the cluster has ended it, a replay was refused, or no leader was
 *    found in time. The generation then rises, and the next call begins a new session that has
 *    nothing open.
 * 4. A call that names a generation runs in the session of that generation, or not at all.
 * 5. A caller may never come back from a wait (see common/base/host_process.h). Its call is then
 *    withdrawn. If the call turns out to have changed the session, which the caller knows nothing
 *    of, the session is given up too.
 *
 * Only one thread may call at a time. While none does, the keepalive thread resumes the session.
 * The session owns that thread, its connections and the replies that it returns.
 */
#ifndef CLIENT_SESSION_CLIENT_SESSION_H
#define CLIENT_SESSION_CLIENT_SESSION_H

#include "common/rpc/member_list.h"

/* A status that programs never see: the session was given up, and the call had no effect. */
enum {
    CLIENT_SESSION_GONE = -799
};

/* A generation that is higher than that of any session. */
#define CLIENT_SESSION_NO_GENERATION UINT64_MAX

struct client_session;

/* How one call is to be made. */
struct client_session_terms {
    uint64_t generation; /* the session that the call needs; 0 for any, or a new one */
    bool commits;        /* The call commits something, so it can end in S_UNKNOWN. */
    bool is_repeatable; /* If it is withdrawn, the caller will make it again, which does no harm. */
    uint64_t extra_ms;  /* added to the time-out, for a call that keeps the leader busy */
    const struct login *login; /* for this call and later ones; NULL keeps the last login */
};

/*
 * Creates a session for a utility, without connecting yet. `servers` is as for member_list_init,
 * and all arguments are copied. On failure it returns NULL, and sets `reason` to an S_DAEMON_ code.
 */
struct client_session *client_session_create(const char *servers, const struct login *login,
                                             struct tls_files files, int32_t *reason,
                                             struct error *error);
/*
 * Creates a session for libeloq. It borrows the state of the caller, whose signals must be
 * held during each call. The other arguments are as for client_session_create.
 */
struct client_session *client_session_create_in_program(const struct host_process_caller *caller,
                                                        const char *servers,
                                                        const struct login *login,
                                                        struct tls_files files, int32_t *reason,
                                                        struct error *error);
/* Tells the cluster that the session has ended, and frees it. Accepts NULL. */
void client_session_destroy(struct client_session *session);
/*
 * Starts to end the session for a process that exits, perhaps from within a call. It frees nothing,
 * and later calls find the session lost.
 */
void client_session_begin_exit(struct client_session *session);
/* Waits until a leader has ended the session, or until the deadline on the system's clock. */
void client_session_await_exit(struct client_session *session, uint64_t deadline_ms);
/*
 * Closes the descriptors that the child of a fork has inherited, and leaves the parent's session
 * alone. Only a call that the fork has interrupted may go on afterwards, and it fails.
 */
void client_session_drop_in_child(struct client_session *session);
/* Gives the session up without waiting for the cluster. The keepalive thread tells it later. */
void client_session_abandon(struct client_session *session);
/* Wakes the keepalive thread, which then checks the session and whether the program is alive. */
void client_session_wake_keepalive(struct client_session *session);

/* Finds the leader, so that the cluster is known. The reply is as for client_session_call. */
const Client__Reply *client_session_connect(struct client_session *session);
/*
 * Gives the call its sequence number, and sends it until it is answered or the time is up. The
 * reply is never NULL, and is borrowed until the next call.
 */
const Client__Reply *client_session_call(struct client_session *session, Client__Call *call,
                                         struct client_session_terms terms);

/*
 * Sends a read to a follower. Returns NULL if the leader must answer it, and otherwise a reply that
 * is borrowed until the next call.
 */
const Client__Reply *client_session_read_from_follower(struct client_session *session,
                                                       Client__Call *call);
/* Returns the current generation. It starts at 1, and rises whenever a session is given up. */
uint64_t client_session_get_generation(const struct client_session *session);
/* Returns a number that changes whenever the leader reports that rights may have changed. */
uint64_t client_session_get_rights_lsn(const struct client_session *session);
/* Returns the generation of the session that answered the last call. */
uint64_t client_session_get_last_generation(const struct client_session *session);
/* Returns true if an administrator has ended the session of that generation, or a later one. */
bool client_session_was_killed(const struct client_session *session, uint64_t generation);
/* Returns the cluster that the session has connected to, and copies the claims it has seen. */
struct cluster_id client_session_get_cluster(struct client_session *session,
                                             struct claim_set *claims);
/* Sets the claims that the session shows to the nodes it greets. Call it before connecting. */
void client_session_carry_claims(struct client_session *session, const struct claim_set *claims);
/* Returns true if two sessions, which have both connected, lead to the same cluster. */
bool client_session_is_same_cluster(struct client_session *a, struct client_session *b);

#endif
