/*
 * The server's loop, and the decision what runs behind its port. It is in one of four states:
 *
 *   running   `runtime` is set, and the replica serves requests.
 *   joining   It has left Raft, and `join` is fetching what it lacks from the other members.
 *   waiting   It lacks free space or file descriptors, and tries again at `retry_at_ms`.
 *   fenced    Its cluster has been replaced (node/lineage/), and it stays up only to say so.
 *
 * In all but the first, the port only tells callers what the node is doing.
 *
 * Invariants:
 *
 * 1. The state changes only between runs of the loop, in server_advance. So no callback sees its
 *    replica disappear. server_poll stops the loop when a change is due.
 * 2. The listener has given up the replica, and so disconnected all its clients, before the runtime
 *    stops.
 * 3. A fenced server has neither a runtime nor a join.
 *
 * The thread that calls server_run is the serving thread. Other threads only call server_wake and
 * server_request_stop.
 */
#include "node/server/server.h"

#include <stdatomic.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/open_files.h"
#include "common/base/system.h"
#include "node/join/join.h"
#include "node/lineage/removal.h"
#include "node/monitor/monitor.h"
#include "node/process/signals.h"
#include "node/server/client_listener.h"
#include "node/server/node_runtime.h"

enum {
    TICK_MS = 50,
    RUNTIME_FILES = 16, /* descriptors that a start needs, besides those of the volumes */
    RETRY_START_MS = 2000,
};

struct server {
    const struct config *config;
    struct logger *logger;
    uv_loop_t loop;
    uv_async_t wake;           /* makes the loop run a round */
    uv_timer_t timer;          /* fires every TICK_MS */
    uv_timer_t linger;         /* fires when a lingering batch is due */
    uv_timer_t lease_end;      /* fires when the set leases that replies wait for have run out */
    uv_prepare_t before_sleep; /* runs server_poll in each round */
    uv_idle_t awake;           /* While it is active, the loop does not sleep. */
    struct watchdog *watchdog;
    struct signals *signals;               /* NULL unless signals are caught */
    struct archive_writer *archive_writer; /* NULL if there is no archive */
    struct client_listener *client_listener;
    struct request_queue *request_queue;
    struct monitor *monitor; /* NULL without ServiceHttp */
    struct removal *removal;
    struct restart *restart; /* borrowed; may be NULL */
    atomic_bool stop_requested;

    struct lineage *lineage;
    bool is_fenced;
    struct node_runtime *runtime; /* NULL unless the node is running */
    struct join *join;            /* It may remain beside a runtime, to finish a rejoin. */
    uint64_t retry_at_ms;         /* when to try another start; 0 unless the server is waiting */
    bool lacks_files;             /* It waits for file descriptors, and not for free space. */
};

static struct replica *server_get_replica(const struct server *server)
{
    CHECK(server->runtime);
    return node_runtime_get_replica(server->runtime);
}

static void server_wake(void *context)
{
    uv_async_send(&((struct server *)context)->wake);
}

static Client__Welcome *server_describe_without_replica(void *context, struct arena *arena)
{
    static const struct cluster_id unknown = {0};
    const struct server *server = context;
    Client__Welcome *welcome = replica_describe_release(server->config, arena);
    welcome->cluster_id = message_make_bytes(bytes_make(unknown.bytes, CLUSTER_ID_BYTES));
    welcome->activity = "waiting for free space on its disk or in its volumes";
    if (server->lacks_files && server->retry_at_ms != 0) {
        welcome->activity = "it is out of file descriptors, and waits for some";
    }
    if (server->join && server->retry_at_ms == 0) {
        join_describe(server->join, welcome, arena);
    }
    lineage_describe(server->lineage, welcome, arena);
    return welcome;
}

static void server_complete_welcome(void *context, Client__Welcome *welcome, struct arena *arena)
{
    lineage_describe(((struct server *)context)->lineage, welcome, arena);
}

/* Tells the lineage which cluster this node belongs to at present. */
static void server_inform_lineage(struct server *server)
{
    if (server->runtime) {
        lineage_on_replica(server->lineage, server_get_replica(server));
    } else if (server->join) {
        struct cluster_id cluster = join_get_cluster(server->join);
        lineage_on_joining(server->lineage, &cluster);
    }
}

/* A hello may carry a claim that this cluster has been replaced. */
static void server_preview_request(void *context, struct bytes frame, bool is_node)
{
    struct server *server = context;
    server_inform_lineage(server);
    lineage_on_request(server->lineage, frame, is_node);
}

/* An idle handle needs a callback, but only its being active matters. */
static void server_stay_awake(uv_idle_t *awake)
{
    (void)awake;
}

/* A timer only has to wake the loop, since server_poll runs in every round. */
static void server_on_timer(uv_timer_t *timer)
{
    (void)timer;
}

/* Polls the replica. Returns true once it has stopped or failed. */
static bool server_poll_replica(struct server *server, bool is_stopping)
{
    struct replica *replica = server_get_replica(server);
    if (is_stopping) {
        replica_request_stop(replica);
    }
    if (replica_poll(replica)) {
        server_wake(server);
    }
    if (replica_is_lingering(replica) && !uv_is_active((uv_handle_t *)&server->linger)) {
        uv_timer_start(&server->linger, server_on_timer, REPLICA_LINGER_MS, 0);
    }
    uint64_t lease_wait_ms = replica_get_lease_wait_ms(replica);
    if (lease_wait_ms != 0) {
        uv_timer_start(&server->lease_end, server_on_timer, lease_wait_ms, 0);
    }
    return replica_is_finished(replica);
}

/* Polls whatever the present state has. Returns true if server_advance has to change the state. */
static bool server_poll_state(struct server *server, bool is_stopping)
{
    enum lineage_state lineage = lineage_get_state(server->lineage, NULL);
    if (lineage != LINEAGE_CURRENT) {
        return is_stopping || !server->is_fenced || lineage == LINEAGE_INVITED;
    }
    if (server->runtime) {
        return server_poll_replica(server, is_stopping);
    }
    if (is_stopping) {
        return true;
    }
    if (server->retry_at_ms != 0) {
        return system_read_clock_ms() >= server->retry_at_ms;
    }
    return join_get_state(server->join, &(struct error){0}) != JOIN_WORKING;
}

/* Runs in each round of the loop, before it waits for events. */
static void server_poll(uv_prepare_t *before_sleep)
{
    struct server *server = before_sleep->data;
    watchdog_on_turn(server->watchdog);
    if (restart_get_order(server->restart) != 0) {
        server->stop_requested = true;
    }
    bool is_stopping = server->stop_requested;
    struct shm_poller *shm_poller = client_listener_get_shm_poller(server->client_listener);
    shm_poller_collect(shm_poller);
    bool must_advance = server_poll_state(server, is_stopping);
    struct replica *replica = NULL;
    if (server->runtime && !must_advance) {
        replica = server_get_replica(server);
    }
    request_queue_serve(server->request_queue, replica);
    if (shm_poller_prepare_sleep(shm_poller)) {
        uv_idle_stop(&server->awake);
    } else {
        uv_idle_start(&server->awake, server_stay_awake);
    }
    if (must_advance) {
        uv_stop(&server->loop);
    }
}

/* The tick also wakes the loop, which gives the replica its regular poll. */
static void server_on_tick(uv_timer_t *timer)
{
    struct server *server = timer->data;
    server_inform_lineage(server);
    if (server->runtime) {
        removal_poll(server->removal, server_get_replica(server));
    }
    client_listener_poll(server->client_listener);
}

void server_request_stop(struct server *server)
{
    server->stop_requested = true;
    server_wake(server);
}

static void server_on_signal(void *context)
{
    server_request_stop(context);
}

void server_catch_signals(struct server *server)
{
    server->signals = signals_start(server->watchdog, server->logger,
                                    (struct signals_owner){server, server_on_signal});
}

void server_allow_restart(struct server *server, struct restart *restart)
{
    server->restart = restart;
    if (server->runtime) {
        replica_allow_restart(server_get_replica(server), restart);
    }
}

static void server_stop_runtime(struct server *server)
{
    node_runtime_stop(server->runtime);
    server->runtime = NULL;
}

static bool server_can_repair(const struct server *server, const struct error *cause)
{
    return cause->kind == ERROR_REPAIRABLE && server->config->member_count > 1;
}

/* Goes on to waiting or joining after a failure. Returns false if neither can help. */
static bool server_recover(struct server *server, const struct error *cause)
{
    server->lacks_files = cause->kind == ERROR_OPEN_FILES;
    if (server->lacks_files) {
        logger_write(server->logger, LOGGER_ERROR, "%s; trying again", cause->text);
        server->retry_at_ms = system_read_clock_ms() + RETRY_START_MS;
        return true;
    }
    if (cause->kind == ERROR_FULL) {
        logger_write(server->logger, LOGGER_ERROR, "%s; waiting for free space", cause->text);
        server->retry_at_ms = system_read_clock_ms() + RETRY_START_MS;
        return true;
    }
    if (!server_can_repair(server, cause)) {
        return false;
    }
    logger_write(server->logger, LOGGER_NOTICE, "%s; turning to the other members", cause->text);
    server->join =
        join_start(server->join, server->config, lineage_get_address_book(server->lineage),
                   server->logger, server_wake, server);
    return true;
}

/*
 * Starts the node, or else goes on as server_recover does. Returns false if the server is to end.
 */
static bool server_start_runtime(struct server *server, struct error *error)
{
    CHECK(!server->runtime);
    const struct config *config = server->config;
    server->retry_at_ms = 0;
    uint32_t files = RUNTIME_FILES + config->volume_count;
    if (open_files_count_free(files) < files) {
        open_files_report(error);
        return server_recover(server, error);
    }
    server->runtime = node_runtime_start(
        config, server->logger,
        &(struct node_runtime_host){server, server_wake, &client_listener_operations,
                                    server->lineage, server->watchdog, server->archive_writer},
        error);
    if (!server->runtime) {
        return server_recover(server, error);
    }
    if (!server->join) {
        server->join = join_resume(config, lineage_get_address_book(server->lineage),
                                   server->logger, server_wake, server);
    }
    replica_allow_restart(server_get_replica(server), server->restart);
    client_listener_set_replica(server->client_listener, server_get_replica(server));
    client_listener_poll(server->client_listener);
    struct arena arena = {0};
    struct cluster_id cluster = {0};
    bytes_copy(cluster.bytes,
               message_get_bytes(replica_describe(server_get_replica(server), &arena)->cluster_id));
    arena_free(&arena);
    logger_write(server->logger, LOGGER_NOTICE, "running as node %u of cluster %s", config->node,
                 cluster_id_format(&cluster).text);
    return true;
}

/*
 * Fences the node, whose lineage is not current, or lets it start afresh if the new cluster has
 * added it. Returns false if the server is to end, with the cause unless a stop was asked for.
 */
static bool server_apply_lineage(struct server *server, struct error *error)
{
    struct error cause;
    enum lineage_state state = lineage_get_state(server->lineage, &cause);
    if (!server->is_fenced) {
        server->is_fenced = true;
        server->retry_at_ms = 0;
        client_listener_set_replica(server->client_listener, NULL);
        server_stop_runtime(server);
        join_stop(server->join);
        server->join = NULL;
        if (state == LINEAGE_CLONE) {
            *error = cause;
            return false;
        }
        lineage_lock_files(server->lineage);
        logger_write(server->logger, LOGGER_ERROR, "this node is fenced: %s", cause.text);
    }
    CHECK(!server->runtime && !server->join); /* invariant 3 */
    if (state != LINEAGE_INVITED || server->stop_requested) {
        return !server->stop_requested;
    }
    logger_write(server->logger, LOGGER_NOTICE, "the new cluster has added this node");
    server->is_fenced = false;
    return lineage_set_files_aside(server->lineage, error) && server_start_runtime(server, error);
}

static bool server_start_node(struct server *server, struct error *error)
{
    server->lineage = lineage_start(server->config, server->logger, server_wake, server, error);
    if (!server->lineage) {
        return false;
    }
    if (lineage_get_state(server->lineage, NULL) != LINEAGE_CURRENT) {
        return server_apply_lineage(server, error);
    }
    return server_start_runtime(server, error);
}

static void server_init_loop(struct server *server)
{
    uv_loop_t *loop = &server->loop;
    bool ok = uv_loop_init(loop) == 0 && uv_async_init(loop, &server->wake, NULL) == 0 &&
              uv_timer_init(loop, &server->timer) == 0 && uv_idle_init(loop, &server->awake) == 0 &&
              uv_timer_init(loop, &server->linger) == 0 &&
              uv_timer_init(loop, &server->lease_end) == 0 &&
              uv_prepare_init(loop, &server->before_sleep) == 0;
    CHECK(ok);
    server->before_sleep.data = server->timer.data = server;
}

/*
 * Opens the files before the ports: if another server is running, that it has the files is the
 * better message.
 */
static bool server_open(struct server *server, struct error *error)
{
    const struct config *config = server->config;
    struct client_listener_owner owner = {server, server_describe_without_replica,
                                          server_complete_welcome, server_preview_request};
    server->client_listener = client_listener_create(config, server->logger, owner, error);
    if (!server->client_listener || !server_start_node(server, error)) {
        return false;
    }
    if (!client_listener_listen(server->client_listener, &server->loop, error)) {
        return false;
    }
    if (config->service_http.port == 0) {
        return true;
    }
    server->monitor = monitor_start(config, server->logger, server->request_queue, error);
    return server->monitor != NULL;
}

struct server *server_create(const struct config *config, struct logger *logger,
                             struct error *error)
{
    struct server *server = memory_allocate(1, sizeof *server);
    server->config = config;
    server->logger = logger;
    server->removal = removal_create(config);
    server_init_loop(server);
    server->watchdog = watchdog_create(config, logger);
    server->archive_writer = archive_writer_create(config->archive_directory);
    server->request_queue = request_queue_create((struct request_queue_owner){
        server, server_wake, server_describe_without_replica, server->watchdog});
    if (!server_open(server, error)) {
        server_destroy(server);
        return NULL;
    }
    return server;
}

/* Stops the runtime of a replica that has stopped or failed. Returns as server_advance does. */
static bool server_finish_runtime(struct server *server, struct error *error)
{
    bool failed = !replica_check(server_get_replica(server), error);
    /* If a restart hangs here, the exit status must make a supervisor start the server. */
    if (!failed && restart_get_order(server->restart) == 0) {
        signals_on_clean_stop(server->signals);
    }
    client_listener_set_replica(server->client_listener, NULL); /* invariant 2 */
    server_stop_runtime(server);
    if (!failed) {
        return false;
    }
    if (!server->stop_requested) {
        return server_recover(server, error);
    }
    if (server_can_repair(server, error)) {
        logger_write(server->logger, LOGGER_NOTICE, "%s; the next start will repair it",
                     error->text);
        *error = (struct error){0};
    }
    return false;
}

/*
 * Moves to the next state. Returns false if the server is to end, with the cause unless a stop was
 * asked for.
 */
static bool server_advance(struct server *server, struct error *error)
{
    *error = (struct error){0};
    if (lineage_get_state(server->lineage, NULL) != LINEAGE_CURRENT) {
        return server_apply_lineage(server, error);
    }
    if (server->runtime) {
        return server_finish_runtime(server, error);
    }
    if (server->stop_requested) {
        return false;
    }
    if (server->retry_at_ms == 0 && join_get_state(server->join, error) != JOIN_READY) {
        join_stop(server->join);
        server->join = NULL;
        /* A join that has failed is tried again only if it lacked resources. */
        if (error->kind != ERROR_FULL && error->kind != ERROR_OPEN_FILES) {
            return false;
        }
        return server_recover(server, error);
    }
    return server_start_runtime(server, error);
}

bool server_run(struct server *server, struct error *error)
{
    logger_write(server->logger, LOGGER_NOTICE, "Eloquorum %s, listening on %s", ELOQUORUM_VERSION,
                 address_format(&server->config->service).text);
    uv_timer_start(&server->timer, server_on_tick, TICK_MS, TICK_MS);
    uv_prepare_start(&server->before_sleep, server_poll);
    do {
        uv_run(&server->loop, UV_RUN_DEFAULT);
    } while (server_advance(server, error));
    return !error_is_set(error);
}

static void server_close_handle(uv_handle_t *handle, void *unused)
{
    (void)unused;
    if (!uv_is_closing(handle)) {
        uv_close(handle, NULL);
    }
}

void server_destroy(struct server *server)
{
    watchdog_on_stop(server->watchdog);
    signals_forget_owner(server->signals);
    uv_prepare_stop(&server->before_sleep);
    uv_close((uv_handle_t *)&server->timer, NULL); /* A tick would use what is freed below. */
    client_listener_close(server->client_listener);
    /* These have threads that call server_wake, so they must stop before its handle is closed. */
    monitor_stop(server->monitor);
    request_queue_destroy(server->request_queue);
    lineage_stop(server->lineage);
    server_stop_runtime(server);
    join_stop(server->join);
    lineage_destroy(server->lineage);
    uv_run(&server->loop, UV_RUN_NOWAIT);
    uv_walk(&server->loop, server_close_handle, NULL);
    uv_run(&server->loop, UV_RUN_DEFAULT);
    int code = uv_loop_close(&server->loop);
    CHECK(code == 0);
    client_listener_destroy(server->client_listener);
    removal_destroy(server->removal);
    archive_writer_destroy(server->archive_writer);
    if (signals_stop(server->signals)) {
        restart_cancel(server->restart);
    }
    watchdog_destroy(server->watchdog);
    free(server);
}
