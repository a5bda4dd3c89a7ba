/*
 * The state of a replica, and the functions that its files share. The files form one state machine
 * and may call each other. Commands, reports (node/admin/), node/lineage/ and tests also read this
 * state. All of it belongs to the serving thread.
 *
 * A request arrives in clients.c. dispatch.c decides it, and replica.c applies and proposes its
 * record. When the record is committed, clients.c releases the reply.
 *
 * Times that end in _ms are on the host's monotonic clock. An "index" counts entries of the Raft
 * log, and an "LSN" counts the records within them.
 */
#ifndef NODE_REPLICA_REPLICA_INTERNAL_H
#define NODE_REPLICA_REPLICA_INTERNAL_H

#include <sys/queue.h>

#include "common/base/histogram.h"
#include "common/base/map.h"
#include "forwardlog/reader.h"
#include "node/replica/log_clock.h"
#include "node/replica/replica.h"
#include "storage/image/inspection.h"
#include "storage/volume/snapshot.h"

enum {
    REPLICA_OPERATIONS = CLIENT__OPERATION__UPDATE_BATCH + 1, /* the kinds of call */
    REPLICA_LEASE_WAITS_MAX = 32,                             /* Further ones prolong the last. */
    REPLICA_ELECTIONS_KEPT = 10,                              /* for the status monitor */
    REPLICA_STALENESS_MAX_MS = 1000, /* how far behind its leader a follower counts as current */
    REPLICA_CHUNK_BYTES = 256 * 1024 /* the size aimed at for a chunk of a snapshot */
};

/* Why a request is not yet answered. Each reason but the first has a queue. */
enum client_wait {
    WAIT_NONE,
    WAIT_LEADER,  /* A hello has asked to be answered when a leader is known. */
    WAIT_LOGON,   /* for a password to be hashed, for news from a leader, or after failed logons */
    WAIT_BATCH,   /* The next batch is full, or writes are paused for replays, a transfer or a stop.
                   */
    WAIT_SESSION, /* for another session's lock or pending write */
    WAIT_CHECKPOINT, /* for a checkpoint to free pages */
    WAIT_TASK,       /* for a task, such as a large commit, to release a data set */
    WAIT_COMMIT,     /* The reply is ready, and is held for a commit or the lease. */
    WAIT_KINDS,
};

/* One connection from a program, a utility or another node. See clients.c. */
struct client {
    struct connection *connection; /* borrowed from the host */
    TAILQ_ENTRY(client) all;       /* in replica.clients */
    TAILQ_ENTRY(client) queue;     /* in replica.queues[wait], unless `wait` is WAIT_NONE */
    bool greeted;                  /* It has sent a hello with our protocol version. */
    bool confirms_memory;          /* as its hello has said */
    bool closed;           /* Its requests are ignored, and replica_disconnect will follow. */
    enum ending ending;    /* how it ended, once it is closed */
    uint64_t connected_ms; /* when the idle time-out last started */

    bool known;   /* It has given a password or a session's secret, or has logged on as a node. */
    bool is_node; /* It has logged on as another node. */
    bool administers; /* It is a node, or its user had DBA or UADMIN at the logon. */
    uint32_t user;    /* the id of the user, or 0 if it is not logged on */
    uint32_t revoked; /* privileges that an entry not yet applied at the logon takes away */

    uint64_t session;                        /* the session that is attached to it, or 0 */
    uint64_t presence_of;                    /* the session whose presence connection it is, or 0 */
    struct snapshot_sender *snapshot_sender; /* owned; NULL unless it is fetching a snapshot */
    struct export *export;                   /* owned; NULL unless it is exporting */
    struct selection_pin *pin;               /* owned; NULL unless its selects read a checkpoint */
    struct feed *feed;                       /* owned; NULL unless it follows the changes */

    Client__Operation operation; /* the kind of the unanswered call, for the statistics */
    uint64_t called_us;          /* when that call arrived, by the wall clock */
    uint64_t sequence;           /* the sequence number of its last call that was not a replay */
    enum client_wait wait;       /* what its request waits for */
    uint64_t waiting_since_ms;   /* when the request first had to wait */
    /* When it last began to wait, or was sent a keepalive or an answer to anything but a ping. */
    uint64_t last_sign_ms;
    struct buffer pending;   /* the parked request, or with WAIT_COMMIT the held reply */
    uint64_t needs_lsn;      /* The held reply may leave once this record is committed. */
    uint64_t needs_lease_ms; /* The lease must also reach this time; 0 if none is needed. */
};

TAILQ_HEAD(client_list, client);

/* What the leader knows of a session beyond its replicated state. See sessions.c. */
struct attachment {
    struct client *client; /* its connection, or NULL while the program is away */
    uint64_t attempt;      /* the number of the last attach; an attach must have a higher one */
    /*
     * The sequence number of the last call that it has to replay. It is UINT64_MAX until the
     * session has attached to this leader, and 0 if there is nothing to replay.
     */
    uint64_t replay_until;
    uint64_t expires_ms; /* when the session ends if its program stays away */
    bool abandoned;      /* Its program has ended, as far as we can tell. */
    bool keeps_presence; /* Its program makes presence connections. */
    /* A call that was cut off while it waited keeps its place in the queue until then; 0: none. */
    uint64_t place_ends_ms;
    uint64_t place_sequence; /* the sequence number of that call */
};

/* The state of lease_waits.c. */
struct lease_waits {
    struct lease_wait {
        uint64_t lsn;      /* This record and all later ones are hidden */
        uint64_t until_us; /* until this time, on the host's monotonic clock. */
    } list[REPLICA_LEASE_WAITS_MAX];
    size_t count;
    uint32_t short_lease_us; /* about what a commit takes anyway; 0 before the first */
};

/* What exists only while this node serves as the leader. It is all zero at other times. */
struct leader_state {
    uint64_t term; /* the term in which it serves, or 0 */

    struct buffer next_batch;   /* records that are applied, but not yet proposed */
    uint64_t next_batch_due_ms; /* until when they may linger */
    bool next_batch_commits;    /* One of them is not answered early, so they must not linger. */
    uint64_t in_flight_lsn;  /* the last record of the proposed batch, or 0 if none is in flight */
    uint64_t proposal_index; /* the index of the last batch that was committed in this term */
    uint64_t proposed_us;    /* when the batch in flight was proposed, on the monotonic clock */
    struct lease_waits lease_waits;

    uint64_t began_ms;       /* when serving began, for the log; 0 once all sessions are back */
    struct map attachments;  /* from session to struct attachment, which it owns */
    size_t abandoned_count;  /* attachments that are abandoned */
    size_t awaited_count;    /* attachments that may yet replay calls */
    uint64_t grace_ends_ms;  /* until when new writes wait for those replays */
    bool replay_awaits_task; /* A replay is parked with WAIT_TASK, which prolongs the grace period.
                              */

    uint64_t transfer_ends_ms; /* when the leadership transfer is given up; 0 if there is none */
    uint32_t transfer_target;  /* the node that is to lead, or 0 for any */
    bool transfer_requested;   /* Consensus has been asked to carry it out. */
};

/* The steps into backup mode, which checkpoints.c draws. */
enum freeze_state {
    FREEZE_NONE,
    FREEZE_WANTED,
    FREEZE_REACHED,
    FREEZE_ANNOUNCED
};

/* The steps of a clean stop, in their order. */
enum stop_state {
    STOP_NONE,
    STOP_DRAINING,     /* No new records are taken, and the last ones are being committed. */
    STOP_TRANSFERRING, /* It waits for another node to lead, and for tasks to end. */
    STOP_DONE
};

/* The state of disk_space.c. */
struct disk_space {
    struct error shortage;   /* why the volumes are full; not set while they have free space */
    bool is_awaited;         /* The shortage keeps this follower from applying the log. */
    uint64_t failed_index;   /* the last entry that it could apply */
    uint64_t retry_at_ms;    /* when to try the volumes again */
    uint64_t transfer_at_ms; /* the earliest time for another leadership transfer */
    bool was_log_full;       /* whether the log's disk was full, as last logged */
    bool was_refusing;       /* whether writes were refused, as last logged */
};

/* The state of verify.c. */
struct verification {
    uint64_t lsn; /* the verify LSN: that of the last MARK record that was seen */
    enum {
        VERIFY_NONE,          /* No hash is made for this LSN. */
        VERIFY_CHECKPOINTING, /* The checkpoint to be hashed is being written. */
        VERIFY_HASHING,
        VERIFY_DONE
    } step;
    struct snapshot *snapshot; /* owned; open while the step is VERIFY_HASHING */
    uint64_t log_index;        /* the entry that the checkpoint covers */
    uint64_t hash;             /* of the rows that have been read so far */
};

/* The state of presences.c. */
struct presences {
    struct map clients; /* from session to the client of its presence connection */
    struct map
        closed; /* sessions whose presence connection closed in order, and was not made again */
    uint64_t swept_ms; /* when ended sessions were last removed from both */
};

/* The state of logons.c. */
struct logons {
    struct map verified; /* from user to a digest of the password that last matched; owned */
    struct map failures; /* from a hash of origin and user to the time and count of failures */
    struct password_check check; /* The hashing thread has it while `checked_user` is set. */
    uint32_t checked_user;       /* whose password is being hashed, or 0 */
    uint8_t last_mismatch[32];   /* the digest of the last password that did not match */
};

/* A cache for latest_users.c. It is valid while the term and both indexes are the node's own. */
struct latest_users {
    struct users users;     /* the users after the whole log; owned */
    uint64_t term;          /* the node's term at the scan */
    uint64_t applied_index; /* The scan began after this entry. */
    uint64_t last_index;    /* The scan ended with this entry. */
    bool rights_changed;    /* One of those entries has a record of administration. */
};

/* Figures for reports. Nothing is decided by them. */
struct statistics {
    struct histogram calls[REPLICA_OPERATIONS]; /* from a call's arrival to its answer */
    struct histogram replication;               /* from a batch's proposal to its commit */
    uint64_t commits;        /* transactions, and writes outside one, that this node has led */
    uint64_t checkpoints;    /* those completed */
    uint64_t election_count; /* terms in which a leader was seen */
    struct election {
        uint64_t time_us; /* when this node learnt of the leader */
        uint64_t term;
        uint32_t leader;
    } elections[REPLICA_ELECTIONS_KEPT]; /* the latest first */
};

struct replica {
    const struct config *config;          /* borrowed */
    struct store *store;                  /* borrowed: the volumes and the forward log */
    struct logger *logger;                /* borrowed */
    struct replica_host host;             /* a copy of the one given */
    replica_command_handler *run_command; /* carries out the commands of dbctl */
    struct error failure;                 /* the first failure; not set while all is well */
    struct consensus_status raft_status;  /* as of the last poll */
    uint64_t now_ms; /* read at the start of each poll, request and disconnection */

    struct image *image;              /* owned: the storage engine */
    struct log_reader *reader;        /* owned; reads the entries to apply */
    struct batch_reader batch_reader; /* scratch space for decoding a batch */
    uint64_t applied_index;           /* the last committed entry that the image holds */
    bool batch_awaits_task;           /* The next entry cannot be applied until a task has ended. */
    uint64_t confirmed_lsn;           /* the last applied record that is known to be committed */
    struct log_clock log_clock;       /* notices jumps of the wall clock */
    uint64_t current_as_of_ms; /* A follower has applied all that the leader had committed then. */
    uint64_t recovering_until_index; /* the log's last entry at the start; 0 once it is applied */
    struct leader_state leader_state;

    /* These belong to checkpoints.c. */
    uint64_t bytes_since_checkpoint; /* the size of the batches since the last one began */
    uint64_t bytes_worth_checkpoint; /* the size that justifies the next one, as last estimated */
    uint64_t checkpoint_begun_ms;    /* when the last one began */
    enum freeze_state freeze;        /* the way into backup mode */
    bool checkpoint_wanted;          /* Something has asked for one to begin soon. */
    bool checkpoint_unconfirmed;     /* One has begun, and includes the batch in flight. */
    bool checkpoint_job_running;     /* The host is running a volume job. */
    uint64_t job_started_ms;         /* when the last volume job started */
    uint64_t next_write_back_ms;     /* the earliest time for the next write-back outside a task */
    uint64_t log_released_ms;        /* when consensus was last reminded of what it may purge */
    uint64_t log_retained_index;     /* A snapshot transfer needs the log from this entry on. */
    uint64_t log_retained_until_ms;  /* when that need lapses */

    struct disk_space disk_space;
    struct verification verification;
    struct presences presences;
    struct logons logons;
    struct latest_users latest_users;
    struct statistics statistics;
    int64_t certificate_seconds;      /* until the TLS certificate expires */
    struct error certificate_warning; /* not set while the certificate is in order */
    bool is_removed; /* The cluster has removed this node; see node/lineage/removal.h. */

    /* The last nodes that asked to be admitted without being members, the latest first. */
    uint32_t applicants[CONSENSUS_MEMBERS_MAX];

    struct client_list clients;            /* all of them, owned */
    struct client_list queues[WAIT_KINDS]; /* those that wait, in their order of arrival */
    uint64_t swept_ms;                     /* when clients_sweep last ran */
    struct arena arena;                    /* for one request; each dispatch_request resets it */

    enum stop_state stop;       /* how far a clean stop has come */
    uint64_t stop_step_ends_ms; /* the deadline for that step */
    uint64_t stop_at_ms;        /* when a scheduled shutdown begins, or 0 */
};

/* replica.c: following, leading and stopping. */

/* Stops the replica for this cause. Only the first cause is kept. */
void replica_fail(struct replica *replica, const struct error *cause);
/* Fails the replica if its volume has failed. Returns false if the replica has failed at all. */
bool replica_check_volume(struct replica *replica);
/* Returns true if this node serves as the leader. Raft may have elected it somewhat earlier. */
bool replica_is_leading(const struct replica *replica);
/* Returns true if `node`, or any node if that is 0, could take over the leadership. */
bool replica_has_transfer_target(const struct replica *replica, uint32_t node);
/* Makes the leader begin a transfer to that node, or to any if it is 0, unless one is under way. */
void replica_request_transfer(struct replica *replica, uint32_t transfer_target, const char *cause);
/* Returns true if this follower had applied all that its leader had committed a short time ago. */
bool replica_is_current(const struct replica *replica);
/* Reads the wall clock, in microseconds. */
uint64_t replica_read_time(const struct replica *replica);
/* Returns the term and the time with which to decide a call. The user is left for the caller. */
struct call_context replica_get_call_context(const struct replica *replica);
/* Returns false while the next batch is full, or a leadership transfer or a stop is under way. */
bool replica_takes_records(const struct replica *replica);
/* Applies the record on the leader, and adds it to the next batch. The replica may fail here. */
void replica_add_record(struct replica *replica, const Record__Record *record);

/* events.c: changes in the cluster, for the server's log and the status monitor. */

/* Logs how the consensus status differs from the one before, and records elections. */
void events_on_status(struct replica *replica, const struct consensus_status *before);

/* checkpoints.c: when checkpoints are written, and backup mode. */

/*
 * Begins a checkpoint if one is due. The image must be at the end of a batch: either one that is
 * committed, or the one in flight.
 */
void checkpoints_begin_if_due(struct replica *replica);
/*
 * Completes any checkpoint that is under way, on this thread, and then begins another unless the
 * volumes are frozen. The image must be at the end of a batch.
 */
void checkpoints_begin_now(struct replica *replica);
/* Keeps the log from being purged from this entry on, for the given time. */
void checkpoints_retain_log(struct replica *replica, uint64_t index, uint64_t duration_ms);
/* Returns true in backup mode. */
bool checkpoints_are_frozen(const struct replica *replica);
/* Confirms a checkpoint that was waiting for the batch in flight, which is now committed. */
void checkpoints_on_commit(struct replica *replica);
/* Collects the volume job if it is done, and starts the next one. */
void checkpoints_poll(struct replica *replica);
/* Blocks until the volume job, if there is one, is done. */
void checkpoints_await_job(struct replica *replica);
/* Writes a checkpoint of the present state on this thread. Every record must be committed. */
void checkpoints_write_now(struct replica *replica);

/* disk_space.c: full disks. */

/* Notices disks that have filled up or have free space again, and acts on that. */
void disk_space_poll(struct replica *replica);
/* Returns false, with the cause, if the members lack the free space for a record of this kind. */
bool disk_space_check_record(const struct replica *replica, Record__Kind kind, struct error *error);
/* Finds out whether the volumes are full, after a call has been refused with S_FULL. */
void disk_space_on_refusal(struct replica *replica);
/*
 * If a follower has failed only because its volumes are full, this clears the failure and returns
 * true. The caller must then return to the last checkpoint.
 */
bool disk_space_begin_wait(struct replica *replica);
/* Returns false while a follower with full volumes pauses between attempts to apply the log. */
bool disk_space_may_apply(const struct replica *replica);
/*
 * Returns false, with the cause, while this node lacks space or refuses writes because others do.
 */
bool disk_space_check(const struct replica *replica, struct error *error);

/* warnings.c: what an operator should know of a running node. */

/* Returns all warnings as one text in the arena, which is empty if there are none. */
char *warnings_describe(const struct replica *replica, struct arena *arena);
/* Returns false, with the cause, if a command would wait in vain for this node's volumes. */
bool warnings_check_progress(const struct replica *replica, struct error *error);

/* clients.c: connections and their wait queues. */

/* Detaches the client from its session and queue, and asks the host to close its connection. */
void client_close(struct replica *replica, struct client *client);
/* Answers the client's request, and ends its wait. A replica that has failed sends nothing. */
void client_answer(struct replica *replica, struct client *client,
                   const Client__Response *response);
/* Answers with a response that is only a flag, such as NOT_LEADER. */
void client_send_flag(struct replica *replica, struct client *client,
                      Client__Response__BodyCase flag);
/* Answers with an encoded Client__Reply. */
void client_send_reply(struct replica *replica, struct client *client, struct bytes reply);
/* Answers with a reply that has only a status, its detail and a text. */
void client_send_status(struct replica *replica, struct client *client, int32_t status,
                        int32_t detail, const char *text);
/* Copies the request and queues the client, so that clients_retry can dispatch it again. */
void client_park(struct replica *replica, struct client *client, enum client_wait wait,
                 struct bytes frame);
/*
 * Sends the reply once the record `needs_lsn` is committed and not hidden, which may be at once.
 * With `needs_lease`, the lease must also show that this node still led after the request arrived.
 */
void client_hold_reply(struct replica *replica, struct client *client, struct bytes reply,
                       uint64_t needs_lsn, bool needs_lease);
/* Sends the held replies whose conditions are now met. */
void clients_release_replies(struct replica *replica);
/* Dispatches the requests that are parked for this reason again, in their order. */
void clients_retry(struct replica *replica, enum client_wait wait);
/* Retries the calls that wait for other sessions, for as long as that unblocks further ones. */
void clients_wake_waiting(struct replica *replica);
/* Runs the time-outs of connections and sessions, and sends keepalives to clients that wait. */
void clients_sweep(struct replica *replica);
/* Returns true if one more session would take a file descriptor that the server must keep. */
bool clients_lack_files(const struct replica *replica);

/* dispatch.c: from a request to its answer. */

/* Returns true if this kind of call never makes a record. */
bool dispatch_only_reads(const Client__Call *call);
/*
 * Returns true if the frame is a program's notice that it is leaving this connection, and lives on.
 */
bool dispatch_is_moving(struct bytes frame);
/* Decodes a request, and answers it, parks it or closes the connection. */
void dispatch_request(struct replica *replica, struct client *client, struct bytes frame);

/* lease_waits.c: records that must not be seen until set leases have run out. */

/* Reads the monotonic clock, in microseconds. */
uint64_t lease_waits_read_clock(const struct replica *replica);
/* Hides everything for as long as a lease of an earlier leader may last. */
void lease_waits_begin_leadership(struct replica *replica);
/* Hides the record that the leader has just applied, if leases require that. */
void lease_waits_on_record(struct replica *replica, uint64_t lsn);
/* Notes how long a batch took to be committed. */
void lease_waits_on_commit(struct replica *replica, uint64_t duration_us);
/* Ends the waits whose time has come. */
void lease_waits_expire(struct replica *replica);
/* Returns true if a reply that depends on this record must not leave yet. */
bool lease_waits_hide(const struct replica *replica, uint64_t lsn);

/* latest_users.c: users and rights on a node that may not have applied its whole log. */

/* Returns true if this node has lately known all that a leader had committed. */
bool latest_users_are_current(const struct replica *replica);
/* Returns true if this follower knows of committed entries that it has yet to apply. */
bool latest_users_are_catching_up(const struct replica *replica);
/*
 * Returns the users as the whole log leaves them, or NULL if the log cannot be read just now. They
 * are borrowed until the replica next does anything.
 */
const struct users *latest_users_read(struct replica *replica);
/* Returns the user's privileges, less any revoked by an entry that this node cannot apply yet. */
uint32_t latest_users_get_privileges(struct replica *replica, uint32_t user);
/* Returns true if an entry that this node cannot apply yet may change who can read a data set. */
bool latest_users_may_have_changed_rights(struct replica *replica);

/* logons.c: authentication and privileges. */

/* Answers a logon, or parks it. The connection loses its former user either way. */
void logons_serve(struct replica *replica, struct client *client, const Client__Logon *logon,
                  struct bytes frame);
/* Collects the result of a password check, and retries the logons that wait. */
void logons_poll(struct replica *replica);
/* Returns true if the client has the privilege now. Otherwise it answers with a refusal. */
bool logons_require(struct replica *replica, struct client *client, enum privilege wanted);
/*
 * Logs off the connections whose user does not exist after a return to a checkpoint, since the next
 * user to be created may get the same id.
 */
void logons_forget_lost_users(struct replica *replica);
/* Frees the cached digests and the counts of failures. */
void logons_free(struct logons *logons);

/* presences.c: presence connections. */

/* Makes the client the presence connection of a session, if it knows the session's secret. */
void presences_serve(struct replica *replica, struct client *client,
                     const Client__Presence *request);
/* Handles the end of a connection, which need not be a presence connection. */
void presences_on_departure(struct replica *replica, struct client *client);
/* Returns true if this node has seen the session's program end. */
bool presences_show_end(const struct replica *replica, uint64_t session);
/* Closes and forgets the presence connections of sessions that have ended. */
void presences_sweep(struct replica *replica);
/* Frees the maps, but not the clients. */
void presences_free(struct presences *presences);

/*
 * sessions.c: sessions and their connections. A function that changes a session is for the leader
 * only, and the session must exist, unless its comment says otherwise.
 */

/* Gives each session of the image an attachment, and begins the grace period. */
void sessions_begin_leadership(struct replica *replica);
/*
 * Closes the connections that depend on this leader, and frees the attachments. The sessions stay.
 */
void sessions_end_leadership(struct replica *replica);
/* Begins or resumes a session for a client that has none. It answers or parks the request. */
void sessions_attach(struct replica *replica, struct client *client, const Client__Attach *attach,
                     struct bytes frame);
/* Returns the session's client, or NULL if its program is away or this node does not lead. */
const struct client *sessions_find_client(const struct replica *replica, uint64_t session);
/* Detaches a closed client from its session, if it has one, and starts the session's time-out. */
void sessions_on_departure(struct replica *replica, struct client *client);
/* Marks a session without a connection as abandoned. It may be called on any node. */
void sessions_on_program_end(struct replica *replica, uint64_t session);
/* Returns true if the session exists and has this secret. It may be called on any node. */
bool sessions_is_owner(const struct replica *replica, uint64_t session, struct bytes secret);
/* Frees the attachment of a session that a record has ended. Its connection stays open. */
void sessions_forget(struct replica *replica, uint64_t session);
/* Ends the session with a record, which rolls it back, and closes its connection. */
void sessions_end(struct replica *replica, uint64_t session);
/* Ends the session as sessions_end does, and first tells the program if it is connected. */
void sessions_kill(struct replica *replica, uint64_t session);
/* Kills the sessions whose users may no longer connect, except `spared`, which is owed a reply. */
void sessions_kill_revoked(struct replica *replica, uint64_t spared);
/* Returns true while new writes and locks must wait, so that replays find nothing changed. */
bool sessions_are_in_grace(const struct replica *replica);
/* Returns true if the session began under an earlier leader, and has not finished replaying. */
bool sessions_may_replay(const struct replica *replica, uint64_t session);
/* Lets the grace period run its full length again from now. */
void sessions_renew_grace(struct replica *replica);
/* Notes that a replay has been decided. After the last one the session is no longer awaited. */
void sessions_on_replayed_call(struct replica *replica, uint64_t session, uint64_t sequence);
/*
 * Notes a call that is not a replay. Replays come first, so the session can have no more of them.
 */
void sessions_on_new_call(struct replica *replica, struct client *client, uint64_t sequence);
/* Ends abandoned sessions without waiting for their time-out. Returns true if any session ended. */
bool sessions_end_abandoned(struct replica *replica);
/* Runs the time-outs of sessions, of places in lock queues, and of awaited replays. */
void sessions_expire(struct replica *replica);

/* snapshot_sender.c: snapshots for joining nodes and backups. */

/* Answers with the next chunk of a snapshot. The first request of a connection begins it. */
void snapshot_sender_serve(struct replica *replica, struct client *client,
                           const Client__Copy *request);
/* Ends the client's snapshot transfer, if it has one. */
void snapshot_sender_close(struct client *client);
/*
 * Returns true if this node has applied `least_applied_index`, and has a checkpoint that covers
 * `least_index`. Otherwise it tells the client to try again, and asks for a checkpoint if one is
 * missing.
 */
bool snapshot_sender_require_checkpoint(struct replica *replica, struct client *client,
                                        uint64_t least_applied_index, uint64_t least_index);
/* Answers with a chunk of a snapshot or an export. */
void snapshot_sender_answer(struct replica *replica, struct client *client, struct bytes data,
                            uint64_t checksum);

/* exports.c: the entries of data sets, for dbexport. */

/* Answers with the next entries of an export. The first request of a connection begins it. */
void exports_serve(struct replica *replica, struct client *client, const Client__Extract *request);
/* Pins a checkpoint that covers `least_index`. Returns false if it has answered the request. */
bool exports_open(struct replica *replica, struct client *client, uint64_t least_index);
/* Ends the client's export, if it has one. */
void exports_close(struct client *client);

/* feeds.c: committed changes, for fwaudit --follow. */

/* Answers one step of a feed. */
void feeds_serve(struct replica *replica, struct client *client, const Client__Feed *request);
/* Ends the client's feed, if it has one. */
void feeds_close(struct client *client);

/* selects.c: reads that need no session, for eloq_fdw. */

/* Answers one step of such a read, or parks it. */
void selects_serve(struct replica *replica, struct client *client, const Client__Select *request,
                   struct bytes frame);
/* Unpins the client's checkpoint, if it has one. */
void selects_close(struct client *client);

/* tasks.c: running the image's tasks between calls. */

/* Runs the tasks for about a millisecond. Returns true if the replica should be polled again. */
bool tasks_continue(struct replica *replica);
/* Returns true if a follower may apply this batch now. If not, it waits for a task to end. */
bool tasks_admit_batch(struct replica *replica, struct bytes batch);

/* verify.c: the hash for dbctl cluster verify. */

/* Begins a verification if the batch that has just ended holds a MARK record. */
void verify_on_batch_end(struct replica *replica);
/* Begins to hash the checkpoint that has just been completed, if a verification waits for it. */
void verify_on_checkpoint(struct replica *replica);
/* Hashes one slice. Returns true if the replica should be polled again. */
bool verify_continue(struct replica *replica);
/* Abandons the verification, and forgets its result. */
void verify_reset(struct replica *replica);

#endif
