/*
 * The state behind the idb_ functions: sessions, open databases, cursors and the program's
 * transaction. The API has no handle for it, so the library finds it by the calling thread. There
 * is one such state for each scope, which is the whole process or, if the program chooses, a
 * thread.
 *
 * 1. One lock guards all of a scope's state. A call holds it from api_enter to api_leave (call.h).
 * 2. A signal handler may jump out of a call. Signals are therefore held during a call, and let in
 *    only while it waits. Gets and infos that need no server are spared the two system calls that
 *    this takes: they allocate nothing, and leave nothing half changed that api->cursor does not
 *    cover.
 * 3. A scope has at most one session with each cluster, however many lists of addresses lead
 *    there.
 * 4. The list of sessions changes only while forks are blocked, so that a child can close all their
 *    descriptors. The child starts with nothing open.
 * 5. A cluster is dropped only when no open database refers to it.
 * 6. The first call settles whether the scope is the process or the thread, and that never changes.
 * 7. A thread's sessions end with it.
 *
 * The library owns its clusters and its bases, and each cluster owns its session.
 */
#ifndef CLIENT_API_LIBRARY_H
#define CLIENT_API_LIBRARY_H

#include <signal.h>

#include "client/api/held_locks.h"
#include "client/api/read_ahead.h"
#include "client/api/set_cache.h"
#include "client/names.h"
#include "client/session/client_session.h"
#include "common/schema/property.h"
#include "eloqdb.h"

enum {
    LIBRARY_OPENS_MAX = 128, /* databases that a scope may have open at once */
    LIBRARY_LEVELS_MAX = 20, /* how deeply transactions may be nested */
    STATUS_WORDS = 10        /* in a program's status array */
};

/* One data set of an open database. The three numbers are as the server last reported them. */
struct library_set {
    struct buffer cursor;    /* the current position; see common/protocol/cursor.h */
    struct read_ahead ahead; /* the rows that follow the cursor */
    struct set_cache cache;  /* what else is known of it */
    uint32_t privileges;     /* what the user may do with the set */
    uint32_t highest_record; /* the highest record number used */
    uint32_t chain_length;   /* of the current chain */
};

/* A cluster that the program has connected to. */
struct library_cluster {
    struct client_session *session; /* owned */
    struct buffer aliases;          /* the lists of addresses that lead to it, each ended by NUL */
    uint64_t reported_generation;   /* The program knows that all earlier sessions are gone. */

    /* The rest is the cluster's part in the program's transaction. */
    bool in_transaction; /* The transaction is lost if the session of `generation` is. */
    uint64_t generation; /* valid while `in_transaction` is set */
    uint32_t level;      /* the depth of nesting, as far as the cluster has heard */
    uint64_t writes;     /* how many the transaction has sent to it */
};

/* An open database. */
struct base {
    struct library_cluster *cluster; /* borrowed (invariant 5) */
    int id;                          /* the program's id for it */
    uint32_t open;                   /* its id within the session */
    uint64_t generation;             /* of the session in which it was opened */
    struct login login;              /* with which it was opened, and is opened again */
    uint32_t user;                   /* the server's id for that user */
    uint64_t rights_lsn;             /* as of which the sets' privileges are known */
    int32_t mode;                    /* the mode of idb_open */
    struct held_locks held_locks;    /* what the program was told that it has locked here */
    bool caches;                     /* false if EQ_DBCACHE is 0 */
    size_t cache_limit_bytes;        /* for the caches of the whole process */
    bool is_cache_void;              /* See invariant 5 of cache.h. */
    bool is_written;            /* The program's transaction may have changed one of its sets. */
    bool opened_in_transaction; /* That transaction may have changed any set before the open. */
    bool reads_follower;        /* It is open for reading only, and EQ_DBFOLLOWER is 1. */
    char name[SCHEMA_DATABASE_NAME_MAX_BYTES + 1]; /* without the server's address */
    struct buffer encoded_schema;                  /* to notice a change when it is opened again */
    struct schema schema;                          /* the same, decoded */
    uint32_t properties[PROPERTY_COUNT];           /* as they were when it was first opened */
    struct library_set *sets; /* owned; one for each set, or NULL until the schema has come */
};

/* The updates that are written behind; see write_behind.h. */
struct update_queue {
    struct base *base;    /* through which they were made; NULL if there are none */
    uint32_t level;       /* of the transaction, for the updates or for the refusal */
    uint32_t count;       /* of updates */
    struct buffer packed; /* as in common/protocol/updates.h */
    int32_t refusal;      /* the status with which the server has refused one, or S_OK */
    int32_t refusal_detail;
};

struct library {
    struct base *bases[LIBRARY_OPENS_MAX]; /* by slot (library_find_slot); NULL if unused */
    int base_limit;                        /* All slots in use are below this. */
    struct library_cluster **clusters;     /* in no particular order */
    size_t cluster_count;                  /* the length of `clusters` */
    struct client_session *connecting;     /* a session that is not yet among them, or NULL */
    struct login login;                    /* from idb_logon; an empty user means the default */
    uint32_t last_open;                    /* the last id that was given to an open */
    uint64_t epoch; /* rises whenever rows that were read ahead may be stale */
    uint32_t level; /* the depth of the program's transaction; 0 outside one */
    int transaction_ids[LIBRARY_LEVELS_MAX]; /* what idb_begin returned for each level */
    int last_transaction;                    /* the last such id */
    struct update_queue updates;
    bool commit_in_doubt; /* A commit was sent, and its caller has not come back. */
    /* What a signal handler has asked for, to be done when the interrupted call ends. */
    volatile sig_atomic_t has_deferred_requests;           /* One of the next two may be set. */
    volatile sig_atomic_t exit_wanted;                     /* by idb_exit */
    volatile sig_atomic_t close_wanted[LIBRARY_OPENS_MAX]; /* by idb_close, for each slot */
};

/* One call of a program. It lives on the stack of the idb_ function. */
struct api {
    struct library *library; /* NULL if the call interrupted another */
    struct base *base;       /* the database that the call is about, or NULL */
    /* The cluster that was last sent a call. It may have been dropped, so only compare this. */
    const struct library_cluster *last_asked;
    int *status;                     /* the program's status array, which may be NULL */
    int id;                          /* DB_OPEN, DB_GET and so on, or 0 */
    int mode;                        /* the program's mode argument */
    int open_mode;                   /* of the database, or 0 */
    int32_t detail;                  /* for element 9 of the status array */
    int saved_errno;                 /* the program's, which the call leaves unchanged */
    struct buffer *volatile cursor;  /* NULL, or a cursor that is being set to `next_cursor` */
    struct bytes next_cursor;        /* borrowed */
    struct host_process_guard guard; /* cleans up if the thread never comes back */
    struct host_process_hold hold;   /* the thread's signal mask, while signals are held */
};

/* Settles the kind of scope unless that has been done. Returns the IDB_SCOPE_ in force, or -1. */
int library_choose_scope(int wanted);
/* Does the same, and takes the choice from EQ_DBSESSION. */
int library_settle_scope(void);
/*
 * Registers the calling thread as one of the program's, and gives it a scope if it is to have its
 * own. The first time, it sets the library up. The functions below need this to have been called.
 */
void library_add_caller(void);
/*
 * Returns the caller's state. Without the lock it may be in mid-change, so only the flags for
 * deferred requests may then be touched.
 */
struct library *library_get_state(void);
/* Returns the caller's lock of invariant 1. */
struct host_process_lock *library_get_lock(void);
/* Holds signals until api_leave. A get or info calls this before it allocates or asks a server. */
void api_hold_signals(struct api *api);

/*
 * Finds or connects the cluster at these addresses, and fills in the login to use now. Returns a
 * status, and sets the api's detail on failure.
 */
int32_t library_connect(struct api *api, const char *servers, struct login *login,
                        struct library_cluster **cluster);
/* Ends and frees a cluster's session if nothing uses it, so that the next open starts afresh. */
void library_drop_if_unused(struct library *library, struct library_cluster *cluster);
/* Frees all open databases and ends all sessions, which leaves the library as it was at first. */
void library_reset(struct library *library);

/* Takes an id for a new open, whose slot is free. Returns -1 if there is none. */
int library_take_id(const struct library *library);
/*
 * Returns the index in `bases` that a program's id stands for, or -1 if it can be none of this
 * scope's. The slot may be empty.
 */
int library_find_slot(const struct library *library, int id);
/* Returns the status for an id that names none of the caller's open databases. */
int32_t library_explain_id(int id);

/* Counts memory as taken by caches. Returns false instead if the process would exceed the limit. */
bool library_take_cache_memory(size_t bytes, size_t limit_bytes);
/* Takes that count back. */
void library_release_cache_memory(size_t bytes);

/* Returns true if the session in which the database was opened has not been given up. */
bool base_is_current(const struct base *base);
/* Frees a base and its id without telling the server. Accepts NULL. */
void base_free(struct base *base);

#endif
