/*
 * The replica is a node's copy of the database, and the state machine that Raft drives. As a
 * follower it applies the committed log. As the leader it decides calls, applies their records at
 * once, and proposes the records to Raft in batches.
 *
 * The replica has no thread, socket or clock of its own, which lets tests script it. A host
 * supplies them (struct replica_host), and calls every function here from one thread, the serving
 * thread. The host's callbacks must not call back into the replica.
 *
 * replica.c lists the invariants, and replica_internal.h says which file does what.
 */
#ifndef NODE_REPLICA_REPLICA_H
#define NODE_REPLICA_REPLICA_H

#include "client.pb-c.h"
#include "common/auth/access.h"
#include "common/base/arena.h"
#include "common/protocol/message.h"
#include "node/process/restart.h"
#include "node/store/store.h"
#include "raft/consensus/consensus.h"
#include "storage/volume/volume_job.h"

/* The warning in the welcome of a node that has been removed from its cluster. */
#define REPLICA_REMOVED_WARNING "it has been removed from the cluster"

struct replica;
struct client;     /* the replica's state for one connection */
struct connection; /* the host's state for the same connection; each host defines it */

enum {
    /* How long records that were answered early may wait for a commit to share their batch. */
    REPLICA_LINGER_MS = 4,
    /* How long a connection has to log on, and how long one without a session may be idle. */
    REPLICA_LOG_ON_WITHIN_MS = 10000
};

/* How far a connection has proved itself. The host grants resources accordingly. */
enum auth_level {
    AUTH_NONE,
    AUTH_LOGGED_ON, /* It has given a password or a session's secret. */
    AUTH_IN_SESSION /* It has a session, or belongs to an administrator or another node. */
};

/* How a connection has ended. Only an orderly close shows that its program has ended too. */
enum ending {
    ENDING_ORDERLY, /* The other side closed it without notice. */
    ENDING_RESET,   /* The other side, or something in between, reset it. */
    ENDING_SILENCE, /* The other side was unreachable for SessionTimeout. */
    ENDING_CHOSEN   /* We closed it, or the program said that it is moving to another connection. */
};

/* A password that the host hashes on another thread, since hashing is slow on purpose. */
struct password_check {
    struct verifier verifier;                     /* the stored hash to compare with */
    char password[ACCESS_PASSWORD_MAX_BYTES + 1]; /* padded with zeros */
    bool matches;                                 /* the result */
};

/* What the replica may do with a connection of its host. */
struct replica_client_operations {
    /* Sends a response, which is borrowed for the call. */
    void (*send)(struct connection *connection, const Client__Response *response);
    /* Begins to close the connection. The host calls replica_disconnect later. */
    void (*close)(struct connection *connection);
    /* Returns where the connection comes from. */
    const struct origin *(*get_origin)(const struct connection *connection);
    /* Returns true if the other side has proved that it is a node of this cluster. */
    bool (*check_node)(const struct connection *connection, struct error *error);
    /* Offers the program a shared-memory channel. An empty key confirms the offer. */
    void (*share_memory)(struct connection *connection, struct bytes shm_key);
};

/* The clocks, consensus, threads and connections that a replica runs on. */
struct replica_host {
    void *context;                                 /* passed to each function */
    uint64_t (*read_clock_ms)(void *context);      /* a monotonic clock */
    uint64_t (*read_clock_us)(void *context);      /* the same, more precisely */
    uint64_t (*read_wall_clock_us)(void *context); /* for timestamps and statistics only */
    void (*fill_random)(void *context, uint8_t *data, size_t size); /* good enough for a key */

    /* These pass on to the functions of the same names in raft/consensus_thread.h. */
    bool (*get_status)(void *context, struct consensus_status *raft_status, struct error *failure);
    uint64_t (*get_lease)(void *context, uint64_t term);
    void (*propose)(void *context, uint64_t term, struct bytes entry);
    void (*transfer)(void *context, uint32_t to);
    void (*change_member)(void *context, uint32_t node, enum consensus_goal goal);
    bool (*get_address)(void *context, uint32_t node, struct address *address);
    void (*on_checkpoint)(void *context, uint64_t index);

    /* Runs volume_job_run on another thread. There is one job at a time. */
    void (*start_job)(void *context, struct volume_job *job);
    /* Returns true once, when the job is done. With `wait`, it blocks until then. */
    bool (*collect_job)(void *context, bool wait);
    /* Runs password_matches on another thread. There is one check at a time. */
    void (*start_check)(void *context, struct password_check *check);
    /* Returns true once, when the check is done. */
    bool (*collect_check)(void *context);

    struct replica_client_operations connections; /* how to reach clients */
    /* Returns what another node has last reported of its health. It may be NULL. */
    struct consensus_health (*get_health)(void *context, uint32_t node);
    struct restart *restart; /* borrowed; NULL if the process cannot restart itself */
};

/*
 * Carries out an administrator's command, and answers it or parks `frame`, the encoded request.
 * Commands lie in a layer above the replica; the server passes commands_run (node/admin/).
 */
typedef void replica_command_handler(struct replica *replica, struct client *client,
                                     const Client__Command *request, struct bytes frame);

/*
 * Creates a replica from the store's last checkpoint. It borrows the config, the store and the
 * logger, and copies the host. It never returns NULL: ask replica_check whether loading succeeded.
 */
struct replica *replica_create(const struct config *config, struct store *store,
                               struct logger *logger, const struct replica_host *host,
                               replica_command_handler *run_command);
/* Frees the replica. Every client must have been disconnected. Accepts NULL. */
void replica_destroy(struct replica *replica);

/*
 * Does whatever is due: applying, proposing, answering, checkpoints and time-outs. Call it after
 * any event, and at least every 50 ms. Returns true if it should be called again at once.
 */
bool replica_poll(struct replica *replica);

/*
 * Returns true if a batch is being held back for more records. The host must then call replica_poll
 * within REPLICA_LINGER_MS.
 */
bool replica_is_lingering(const struct replica *replica);

/*
 * Returns after how long the host must call replica_poll, because replies are waiting for set
 * leases to run out. Returns 0 if none are.
 */
uint64_t replica_get_lease_wait_ms(const struct replica *replica);

/* Registers a new connection. The replica owns the client until replica_disconnect. */
struct client *replica_connect(struct replica *replica, struct connection *connection);
/* Handles one request. The frame is borrowed for the call, and is not trusted. */
void replica_receive(struct replica *replica, struct client *client, struct bytes frame);
/* Frees the client of a connection that has ended. Its session, if any, lives on for a while. */
void replica_disconnect(struct replica *replica, struct client *client, enum ending ending);
/* Returns how far the client has proved itself. */
enum auth_level replica_get_auth_level(const struct client *client);

/* Stores the state of the node's TLS certificate for reports. The warning may be empty. */
void replica_on_certificate(struct replica *replica, int64_t seconds_left,
                            const struct error *warning);
/*
 * Reports that no program can connect for lack of file descriptors. A leader then transfers its
 * leadership, if another node can lead.
 */
void replica_on_lack_of_files(struct replica *replica);
/* Lets dbctl restart the process. It borrows `restart`, which may be NULL. */
void replica_allow_restart(struct replica *replica, struct restart *restart);

/*
 * Begins a clean stop. The following polls finish what is in flight, transfer the leadership and
 * write a checkpoint.
 */
void replica_request_stop(struct replica *replica);
/* Returns true once the replica has stopped or failed. It then does nothing more. */
bool replica_is_finished(const struct replica *replica);
/* Returns the cause of the replica's failure, or NULL if it has not failed. */
const char *replica_get_failure(const struct replica *replica);
/* Returns false, with the cause, if the replica has failed. */
bool replica_check(const struct replica *replica, struct error *error);

/* Makes a welcome, in the arena, with only what is known of a node that has no replica. */
Client__Welcome *replica_describe_release(const struct config *config, struct arena *arena);
/* Makes a welcome, in the arena, that describes this node and its view of the cluster. */
Client__Welcome *replica_describe(const struct replica *replica, struct arena *arena);

#endif
