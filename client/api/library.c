#include "client/api/library.h"

#include <pthread.h>
#include <strings.h>

#include "client/api/base_ids.h"
#include "client/api/destinations.h"
#include "client/session/presence.h"
#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/system.h"

enum {
    SCOPE_UNSETTLED = 0,
    SCOPE_INVALID = -1
};

/*
 * The state of the process, or of one thread. That of a thread is used again but never freed, so
 * that a fork or an exit can walk the list at any time.
 */
struct library_scope {
    struct host_process_lock lock;      /* guards `state` and `caller` */
    struct host_process_caller caller;  /* lent to the sessions */
    struct library state;               /* what idb_exit resets */
    struct library inherited;           /* from the parent of a fork, to keep leak checkers quiet */
    struct host_process_local local;    /* ties it to its thread */
    atomic_bool has_thread;             /* It is not free for another thread. */
    struct library_scope *_Atomic next; /* in the list that begins with the process's scope */
};

/*
 * All that the library keeps between calls. The simulator swaps this struct to run several programs
 * in one process, so no other file of libeloq may have static state.
 */
static struct library_process {
    atomic_int scope;                 /* an IDB_SCOPE_, SCOPE_UNSETTLED or SCOPE_INVALID */
    pthread_once_t once;              /* for library_install */
    struct host_process host_process; /* what the library does to the program's process */
    struct library_scope shared;      /* of every thread that has none of its own */
    struct base_ids *ids;             /* owned; NULL unless threads have scopes */
    pthread_key_t key;                /* for a thread's scope; valid if `ids` is set */
    atomic_size_t cache_bytes;        /* taken by the caches of all scopes */
    struct destinations destinations; /* outlives idb_exit; used only while forks are blocked */
} library_process = {.once = PTHREAD_ONCE_INIT,
                     .host_process.fork_mutex = PTHREAD_MUTEX_INITIALIZER,
                     .shared.caller.process = &library_process.host_process};

static struct library_scope *library_get_scope(void)
{
    struct library_scope *own = NULL;
    if (library_process.ids) {
        own = host_process_get_local(library_process.key);
    }
    return own ? own : &library_process.shared;
}

static void library_block_forks(void)
{
    pthread_mutex_lock(&library_process.host_process.fork_mutex);
}

static void library_allow_forks(void)
{
    pthread_mutex_unlock(&library_process.host_process.fork_mutex);
}

/* Nothing is freed, since other threads of the parent may have been half-way through a change. */
static void library_disown_sessions(struct library_scope *scope)
{
    const struct library *inherited = &scope->inherited;
    scope->inherited = scope->state;
    for (size_t i = 0; i < inherited->cluster_count; i++) {
        client_session_drop_in_child(inherited->clusters[i]->session);
    }
    if (inherited->connecting) {
        client_session_drop_in_child(inherited->connecting);
    }
    scope->state = (struct library){0};
    scope->lock = (struct host_process_lock){0};
}

/* Runs in the child of a fork (invariant 4). Only the forking thread is there, with its logon. */
static void library_start_child(void)
{
    struct library_scope *own = library_get_scope();
    for (struct library_scope *scope = &library_process.shared; scope; scope = scope->next) {
        library_disown_sessions(scope);
        scope->has_thread = scope == own;
    }
    own->state.login = own->inherited.login;
    library_process.cache_bytes = 0;
    for (int id = 0; library_process.ids && id < IDB_THREAD_IDS_MAX; id++) {
        base_ids_release(library_process.ids, id);
    }
    host_process_start_child(&library_process.host_process);
    library_allow_forks();
}

/*
 * Runs when the last thread that has made a call ends, so that the keepalive threads can end too.
 * If the lock is taken, there is a caller again.
 */
static void library_wake_keepalives(void)
{
    struct library_scope *shared = &library_process.shared;
    if (host_process_try_lock(&shared->lock)) {
        for (size_t i = 0; i < shared->state.cluster_count; i++) {
            client_session_wake_keepalive(shared->state.clusters[i]->session);
        }
        host_process_release_lock(&shared->lock);
    }
}

/*
 * Has the leaders end all sessions, for a process that exits. Where another thread is in a call,
 * the clusters learn of the end from the connections alone.
 */
static void library_end_sessions(void)
{
    struct host_process_hold hold = {0};
    host_process_hold_signals(&hold);
    const struct library_scope *own = library_get_scope();
    bool is_in_call = host_process_has_lock(&own->lock);
    uint64_t deadline_ms = system_read_clock_ms() + PRESENCE_FAREWELL_WITHIN_MS;
    for (struct library_scope *scope = &library_process.shared; scope; scope = scope->next) {
        if (host_process_has_lock(&scope->lock) || host_process_try_lock(&scope->lock)) {
            for (size_t i = 0; i < scope->state.cluster_count; i++) {
                client_session_begin_exit(scope->state.clusters[i]->session);
            }
        }
    }
    for (struct library_scope *scope = &library_process.shared; scope; scope = scope->next) {
        if (!host_process_has_lock(&scope->lock)) {
            continue;
        }
        for (size_t i = 0; i < scope->state.cluster_count; i++) {
            client_session_await_exit(scope->state.clusters[i]->session, deadline_ms);
        }
        if (scope != own || !is_in_call) {
            host_process_release_lock(&scope->lock);
        }
    }
    host_process_release_signals(&hold);
}

/* This runs after the program's own exit handlers and destructors, which may still make calls. */
__attribute__((destructor(101))) static void library_on_exit(void)
{
    if (library_process.host_process.has_key) {
        library_end_sessions();
    }
}

int library_choose_scope(int wanted)
{
    atomic_compare_exchange_strong(&library_process.scope, &(int){SCOPE_UNSETTLED}, wanted);
    return library_process.scope;
}

int library_settle_scope(void)
{
    int scope = library_process.scope;
    if (scope != SCOPE_UNSETTLED) {
        return scope;
    }
    const char *name = getenv("EQ_DBSESSION");
    if (!name || name[0] == '\0' || strcasecmp(name, "process") == 0) {
        return library_choose_scope(IDB_SCOPE_PROCESS);
    }
    return library_choose_scope(strcasecmp(name, "thread") == 0 ? IDB_SCOPE_THREAD : SCOPE_INVALID);
}

static void library_install(void)
{
    if (library_settle_scope() == IDB_SCOPE_THREAD &&
        host_process_create_key(&library_process.key)) {
        library_process.ids = memory_allocate(1, sizeof *library_process.ids);
    }
    library_process.host_process.on_last_caller_gone = library_wake_keepalives;
    host_process_install(&library_process.host_process);
    pthread_atfork(library_block_forks, library_allow_forks, library_start_child);
}

/* Runs when a thread that has a scope of its own ends (invariant 7). */
static void library_end_scope(void *argument)
{
    struct library_scope *scope = argument;
    if (host_process_has_lock(&scope->lock)) {
        return; /* A call was left in a way that no guard notices, and its state is in mid-change.
                 */
    }
    host_process_take_lock(&scope->lock);
    library_reset(&scope->state);
    host_process_release_lock(&scope->lock);
    scope->has_thread = false;
}

/* Takes the scope of a thread that has ended, or else adds one to the list. */
static struct library_scope *library_take_scope(void)
{
    struct library_scope *first = library_process.shared.next;
    for (struct library_scope *scope = first; scope; scope = scope->next) {
        if (!atomic_exchange(&scope->has_thread, true)) {
            return scope;
        }
    }
    struct library_scope *scope = memory_allocate(1, sizeof *scope);
    scope->caller.process = &library_process.host_process;
    scope->has_thread = true;
    do {
        scope->next = first;
    } while (!atomic_compare_exchange_weak(&library_process.shared.next, &first, scope));
    return scope;
}

static bool library_lacks_own_scope(void)
{
    return library_process.ids && !host_process_get_local(library_process.key);
}

void library_add_caller(void)
{
    if (host_process_knows_caller(&library_process.host_process) && !library_lacks_own_scope()) {
        return;
    }
    struct host_process_hold hold = {0};
    host_process_hold_signals(&hold);
    pthread_once(&library_process.once, library_install);
    host_process_add_caller(&library_process.host_process);
    if (library_lacks_own_scope()) {
        struct library_scope *scope = library_take_scope();
        scope->local = (struct host_process_local){
            .key = library_process.key, .value = scope, .end = library_end_scope};
        scope->has_thread = host_process_set_local(&scope->local);
    }
    host_process_release_signals(&hold);
}

struct library *library_get_state(void)
{
    return &library_get_scope()->state;
}

struct host_process_lock *library_get_lock(void)
{
    return &library_get_scope()->lock;
}

void api_hold_signals(struct api *api)
{
    host_process_hold_signals(&api->hold);
    library_get_scope()->caller.hold = &api->hold;
}

int library_take_id(const struct library *library)
{
    if (library_process.ids) {
        return base_ids_take(library_process.ids, library->bases, LIBRARY_OPENS_MAX);
    }
    for (int id = 0; id < LIBRARY_OPENS_MAX; id++) {
        if (!library->bases[id]) {
            return id;
        }
    }
    return -1;
}

int library_find_slot(const struct library *library, int id)
{
    if (id < 0) {
        return -1;
    }
    if (!library_process.ids) {
        return id < LIBRARY_OPENS_MAX ? id : -1;
    }
    int slot = id % LIBRARY_OPENS_MAX;
    return library->bases[slot] && library->bases[slot]->id == id ? slot : -1;
}

int32_t library_explain_id(int id)
{
    if (library_process.ids && base_ids_contain(library_process.ids, id)) {
        return S_OTHER_THREAD;
    }
    return S_BAD_BASE;
}

static struct library_cluster *library_find_alias(const struct library *library,
                                                  const char *servers)
{
    for (size_t i = 0; i < library->cluster_count; i++) {
        const struct buffer *aliases = &library->clusters[i]->aliases;
        for (size_t at = 0; at < aliases->size; at += strlen((char *)aliases->data + at) + 1) {
            if (strcmp((char *)aliases->data + at, servers) == 0) {
                return library->clusters[i];
            }
        }
    }
    return NULL;
}

static void library_set_connecting(struct library *library, struct client_session *session)
{
    library_block_forks();
    library->connecting = session;
    library_allow_forks();
}

static void library_discard_session(void *session)
{
    library_set_connecting(library_get_state(), NULL);
    client_session_destroy(session);
}

/*
 * Takes over a session that has connected, and returns its cluster. If the program already has a
 * session there, the new one is discarded (invariant 3).
 */
static struct library_cluster *library_add_cluster(struct library *library,
                                                   struct client_session *session)
{
    for (size_t i = 0; i < library->cluster_count; i++) {
        if (client_session_is_same_cluster(session, library->clusters[i]->session)) {
            library_discard_session(session);
            return library->clusters[i];
        }
    }
    struct library_cluster *cluster = memory_allocate(1, sizeof *cluster);
    cluster->session = session;
    library_block_forks();
    *MEMORY_APPEND(library->clusters, library->cluster_count) = cluster;
    library->connecting = NULL;
    library_allow_forks();
    return cluster;
}

/*
 * Remembers where these addresses have led. Returns false, once, if they led to another cluster the
 * last time.
 */
static bool library_record_destination(struct client_session *session, const char *servers)
{
    struct claim_set *claims = memory_allocate(1, sizeof *claims);
    struct cluster_id cluster = client_session_get_cluster(session, claims);
    library_block_forks();
    bool is_same = destinations_record(&library_process.destinations, servers, &cluster, claims);
    library_allow_forks();
    free(claims);
    return is_same;
}

/* Has a new session show the claims that the last search of any thread has seen. */
static void library_pass_on_claims(struct client_session *session)
{
    struct claim_set *claims = NULL;
    library_block_forks();
    if (library_process.destinations.claims) {
        claims = memory_duplicate(library_process.destinations.claims, sizeof *claims);
    }
    library_allow_forks();
    if (claims) {
        client_session_carry_claims(session, claims);
    }
    free(claims);
}

int32_t library_connect(struct api *api, const char *servers, struct login *login,
                        struct library_cluster **cluster)
{
    struct library_scope *scope = library_get_scope();
    /* Threads that were meant to be apart must never come to share a transaction. */
    if (scope == &library_process.shared && library_process.scope != IDB_SCOPE_PROCESS) {
        api->detail = library_process.scope == SCOPE_INVALID ? S_DAEMON_SCOPE : S_DAEMON_THREAD_KEY;
        return S_DAEMON;
    }
    struct error error;
    *login = api->library->login;
    if (login->user[0] == '\0' && !login_resolve(NULL, NULL, "public", login, &error)) {
        if (error.kind == ERROR_OPEN_FILES) {
            api->detail = S_DAEMON_OWN_FILES;
            return S_DAEMON;
        }
        return S_BAD_LOGON;
    }
    if (servers[0] == '\0') {
        const char *default_servers = getenv("EQ_DBSERVER");
        servers = default_servers ? default_servers : "";
    }
    *cluster = library_find_alias(api->library, servers);
    if (*cluster) {
        return S_OK;
    }
    struct client_session *session = client_session_create_in_program(
        &scope->caller, servers, login, tls_find_program_files(), &api->detail, &error);
    if (!session) {
        return S_DAEMON;
    }
    library_set_connecting(api->library, session);
    library_pass_on_claims(session);
    struct host_process_guard guard;
    host_process_push_guard(&guard, library_discard_session, session);
    const Client__Reply *reply = client_session_connect(session);
    host_process_pop_guard(&guard);
    int32_t status = reply->status;
    api->detail = reply->detail;
    if (status == S_OK && !library_record_destination(session, servers)) {
        status = S_DAEMON;
        api->detail = S_DAEMON_REPLACED;
    }
    if (status != S_OK) {
        library_discard_session(session);
        return status;
    }
    *cluster = library_add_cluster(api->library, session);
    buffer_append(&(*cluster)->aliases, bytes_make(servers, strlen(servers) + 1));
    return S_OK;
}

static void library_drop_cluster(struct library *library, struct library_cluster *cluster)
{
    size_t place = 0;
    while (place < library->cluster_count && library->clusters[place] != cluster) {
        place++;
    }
    if (place == library->cluster_count) {
        return; /* A handler has forked during this call, and the cluster is the parent's. */
    }
    library_block_forks();
    library->clusters[place] = library->clusters[--library->cluster_count];
    library_allow_forks();
    client_session_destroy(cluster->session);
    buffer_free(&cluster->aliases);
    free(cluster);
}

void library_drop_if_unused(struct library *library, struct library_cluster *cluster)
{
    for (int id = 0; id < library->base_limit; id++) {
        if (library->bases[id] && library->bases[id]->cluster == cluster) {
            return;
        }
    }
    if (!cluster->in_transaction) {
        library_drop_cluster(library, cluster);
    }
}

void library_reset(struct library *library)
{
    for (int id = 0; id < library->base_limit; id++) {
        base_free(library->bases[id]);
    }
    while (library->cluster_count > 0) {
        library_drop_cluster(library, library->clusters[0]);
    }
    free(library->clusters);
    buffer_free(&library->updates.packed);
    *library = (struct library){0};
}

bool library_take_cache_memory(size_t bytes, size_t limit_bytes)
{
    size_t taken = library_process.cache_bytes;
    while (taken + bytes <= limit_bytes) {
        if (atomic_compare_exchange_weak(&library_process.cache_bytes, &taken, taken + bytes)) {
            return true;
        }
    }
    return false;
}

void library_release_cache_memory(size_t bytes)
{
    /* A call that a fork has interrupted may release what the child has never counted. */
    size_t taken = library_process.cache_bytes;
    while (!atomic_compare_exchange_weak(&library_process.cache_bytes, &taken,
                                         taken - MIN(taken, bytes))) {
    }
}

bool base_is_current(const struct base *base)
{
    return base->generation == client_session_get_generation(base->cluster->session);
}

void base_free(struct base *base)
{
    if (!base) {
        return;
    }
    for (uint32_t i = 0; base->sets && i < base->schema.set_count; i++) {
        buffer_free(&base->sets[i].cursor);
        read_ahead_free(&base->sets[i].ahead);
        struct set_cache *cache = &base->sets[i].cache;
        library_release_cache_memory(cache->table.bytes + cache->ahead_bytes);
        entry_table_clear(&cache->table);
        free(cache->current.row.entry.data);
    }
    if (library_process.ids) {
        base_ids_release(library_process.ids, base->id);
    }
    free(base->sets);
    held_locks_clear(&base->held_locks);
    schema_free(&base->schema);
    buffer_free(&base->encoded_schema);
    free(base);
}
