#include "node/server/client_listener.h"

#include <inttypes.h>
#include <sys/queue.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/open_files.h"
#include "common/base/system.h"
#include "common/net/channel.h"

enum {
    CONNECTIONS_PER_SESSION = 2, /* its own, and its presence connection */
    SPARE_CONNECTIONS = 1000,    /* beyond sessions: utilities, and programs that seek the leader */
    REPLY_BACKLOG_MAX_BYTES = 2 * FRAME_CLIENT_MAX_BYTES,
    UNAUTHENTICATED_BACKLOG_MAX_BYTES = 64 * 1024,
    POLL_EVERY_MS = 1000,
    LOG_CLOSE_EVERY_MS = 1000,
    FILES_RECOVERED_AFTER_MS = 5000,
    TRANSFER_EVERY_MS = 5000,
    WARN_BEFORE_DAYS = 30,
    SECONDS_PER_DAY = 86400,
    SHM_CHANNELS_MAX = 4096, /* Each is a mapping, and the kernel allows a process only 65,530. */
};

/* It is freed by connection_on_closed, which the loop calls some time after connection_close. */
struct connection {
    struct client_listener *listener;
    struct channel *channel;
    struct client *client; /* NULL without a replica, or if [db-access] refuses it */
    struct shm_endpoint endpoint;
    struct shm_channel *offered; /* owned; it moves to the endpoint with the next request */
    bool was_previewed;          /* The owner has seen its first request. */
    bool has_asked_for_memory;   /* A connection gets only one offer of shared memory. */
    uint64_t accepted_ms;
    bool closing;
    TAILQ_ENTRY(connection) all;
};

struct client_listener {
    const struct config *config;
    struct logger *logger;
    struct client_listener_owner owner;
    struct tls *tls; /* NULL without TLS; used only to watch the certificate */
    struct handshaker *handshaker;
    struct listener *sockets;
    struct replica *replica;              /* borrowed; may be NULL */
    TAILQ_HEAD(, connection) connections; /* the oldest first */
    size_t count;                         /* of the connections that are not closing */
    size_t count_max;
    size_t shm_channel_count; /* offered or in use */
    uint64_t polled_ms;
    uint64_t close_logged_ms; /* when connection_log_close last wrote a line */
    uint64_t lacked_files_ms; /* when descriptors were last short; 0 once there are enough */
    uint64_t transfer_at_ms;  /* the earliest time to ask for another leadership transfer */
    struct error warning;     /* about the certificate, as last logged */
    struct shm_poller shm_poller;
};

static void connection_close(struct connection *connection)
{
    if (!connection->closing) {
        CHECK(connection->listener->count > 0);
        connection->listener->count--;
    }
    connection->closing = true;
    channel_close(connection->channel);
}

/*
 * Logs why a connection is closed. Whoever is refused can try again at will, and must not fill the
 * log, so most lines of a burst are dropped.
 */
static void connection_log_close(const struct connection *connection, const char *cause)
{
    struct client_listener *listener = connection->listener;
    uint64_t now_ms = system_read_clock_ms();
    if (now_ms - listener->close_logged_ms >= LOG_CLOSE_EVERY_MS) {
        listener->close_logged_ms = now_ms;
        logger_write(listener->logger, LOGGER_NOTICE, "closed a connection from %s: %s",
                     channel_get_origin(connection->channel)->name, cause);
    }
}

/*
 * Sends a response. A client that has authenticated may send larger frames from then on, and may
 * leave more replies unread.
 */
static void connection_transmit(struct connection *connection, const Client__Response *response)
{
    if (shm_poller_send(&connection->listener->shm_poller, &connection->endpoint,
                        &response->base)) {
        return;
    }
    bool known = replica_get_auth_level(connection->client) != AUTH_NONE;
    channel_send(connection->channel, &response->base);
    channel_set_frame_limit(connection->channel,
                            known ? FRAME_CLIENT_MAX_BYTES : FRAME_HELLO_MAX_BYTES);
    size_t backlog_max = known ? REPLY_BACKLOG_MAX_BYTES : UNAUTHENTICATED_BACKLOG_MAX_BYTES;
    if (channel_measure_backlog(connection->channel) > backlog_max) {
        connection_log_close(connection, "it does not read its replies");
        connection_close(connection);
    }
}

/* Sends a response of the replica. A welcome is first completed by the owner. */
static void connection_send(struct connection *connection, const Client__Response *response)
{
    if (response->body_case != CLIENT__RESPONSE__BODY_WELCOME) {
        connection_transmit(connection, response);
        return;
    }
    const struct client_listener_owner *owner = &connection->listener->owner;
    struct arena arena = {0};
    Client__Welcome welcome = *response->welcome;
    Client__Response completed = *response;
    completed.welcome = &welcome;
    owner->complete(owner->context, &welcome, &arena);
    connection_transmit(connection, &completed);
    arena_free(&arena);
}

static const struct origin *connection_get_origin(const struct connection *connection)
{
    return channel_get_origin(connection->channel);
}

static bool connection_check_node(const struct connection *connection, struct error *error)
{
    return channel_check_node(connection->channel, &connection->listener->config->network_policy,
                              error);
}

/*
 * Offers memory, or with an empty key starts to use it. Until the program confirms that it has the
 * memory, another user may have taken its socket's name, and so the memory.
 */
static void connection_share_memory(struct connection *connection, struct bytes shm_key)
{
    struct client_listener *listener = connection->listener;
    if (shm_key.size == 0 && connection->offered) {
        connection->endpoint =
            (struct shm_endpoint){.owner = connection, .shm_channel = connection->offered};
        connection->offered = NULL;
    }
    if (!connection->has_asked_for_memory && listener->shm_channel_count < SHM_CHANNELS_MAX) {
        connection->has_asked_for_memory = true;
        connection->offered = shm_channel_offer(shm_key);
        listener->shm_channel_count += connection->offered != NULL;
    }
}

static void connection_release_memory(struct connection *connection)
{
    if (connection->offered || connection->endpoint.shm_channel) {
        connection->listener->shm_channel_count--;
    }
    shm_channel_unmap(connection->offered);
    shm_poller_remove(&connection->endpoint);
}

const struct replica_client_operations client_listener_operations = {
    connection_send, connection_close, connection_get_origin, connection_check_node,
    connection_share_memory};

/*
 * Returns why the connection is not served, or NULL. One that has a client has passed [db-access].
 */
static const char *connection_find_refusal(const struct connection *connection)
{
    const struct client_listener *listener = connection->listener;
    if (!connection->client && !origin_is_allowed(&listener->config->access,
                                                  &connection_get_origin(connection)->address)) {
        return "[db-access] does not allow this machine";
    }
    if (listener->tls && !channel_is_secure(connection->channel)) {
        return "this server speaks only TLS; set EQ_DBCA to its authority's certificate";
    }
    return NULL;
}

/* Takes a request from the connection or from its shared-memory channel. */
static void connection_receive(void *owner, struct bytes frame)
{
    struct connection *connection = owner;
    struct client_listener *listener = connection->listener;
    if (connection->closing) {
        return;
    }
    shm_poller_on_request(&listener->shm_poller);
    const char *refusal = connection_find_refusal(connection);
    if (!refusal && !connection->was_previewed) {
        connection->was_previewed = true;
        listener->owner.preview(listener->owner.context, frame,
                                connection_check_node(connection, &(struct error){0}));
    }
    if (connection->client && !refusal) {
        replica_receive(listener->replica, connection->client, frame);
        return;
    }
    struct arena arena = {0};
    Client__Response response = CLIENT__RESPONSE__INIT;
    if (refusal) {
        response.body_case = CLIENT__RESPONSE__BODY_REFUSAL;
        response.refusal = (char *)refusal;
        connection_log_close(connection, refusal);
    } else {
        response.body_case = CLIENT__RESPONSE__BODY_WELCOME;
        response.welcome = listener->owner.describe(listener->owner.context, &arena);
    }
    channel_send(connection->channel, &response.base);
    connection_close(connection);
    arena_free(&arena);
}

/* Translates the libuv error with which a connection ended. */
static enum ending connection_classify_end(int cause)
{
    switch (cause) {
    case UV_EOF:
        return ENDING_ORDERLY;
    case UV_ECONNRESET:
    case UV_EPIPE:
        return ENDING_RESET;
    /* When TCP times out, the kernel reports the last error from a router, if there was one. */
    case UV_ETIMEDOUT:
    case UV_EHOSTUNREACH:
    case UV_ENETUNREACH:
        return ENDING_SILENCE;
    default:
        return ENDING_CHOSEN;
    }
}

static void connection_leave_replica(struct connection *connection, enum ending ending)
{
    if (connection->client) {
        replica_disconnect(connection->listener->replica, connection->client, ending);
        connection->client = NULL;
    }
}

static void connection_on_closed(void *owner, int cause)
{
    struct connection *connection = owner;
    const char *failure = channel_get_failure(connection->channel);
    if (failure) {
        connection_log_close(connection, failure);
    } else if (cause == UV_E2BIG) {
        connection_log_close(connection, "its frame is too large, or it speaks another protocol");
    }
    connection_close(connection);
    connection_leave_replica(connection, connection_classify_end(cause));
    connection_release_memory(connection);
    TAILQ_REMOVE(&connection->listener->connections, connection, all);
    free(connection);
}

static const struct channel_handler connection_handler = {NULL, connection_receive,
                                                          connection_on_closed};

/*
 * Closes the oldest connection that is not in a session, so that idle connections cannot keep
 * anybody out. There always is one, since the caller has just accepted a new one.
 */
static void client_listener_evict(struct client_listener *listener, const char *cause)
{
    struct connection *connection = TAILQ_FIRST(&listener->connections);
    while (connection->closing ||
           (connection->client && replica_get_auth_level(connection->client) == AUTH_IN_SESSION)) {
        connection = TAILQ_NEXT(connection, all);
        CHECK(connection);
    }
    connection_log_close(connection, cause);
    connection_close(connection);
}

/* Logs the start of a shortage, and its end. Returns whether this use lacks descriptors now. */
static bool client_listener_watch_files(struct client_listener *listener, enum open_files_use use)
{
    uint64_t now_ms = system_read_clock_ms();
    bool lacks = open_files_count_lacking(use) > 0;
    if (lacks && listener->lacked_files_ms == 0) {
        struct error cause;
        open_files_report(&cause);
        logger_write(listener->logger, LOGGER_ERROR, "%s", cause.text);
    }
    if (lacks) {
        listener->lacked_files_ms = now_ms;
    } else if (listener->lacked_files_ms != 0 &&
               now_ms - listener->lacked_files_ms >= FILES_RECOVERED_AFTER_MS) {
        listener->lacked_files_ms = 0;
        logger_write(listener->logger, LOGGER_NOTICE, "there are enough open files again");
    }
    return lacks;
}

static void client_listener_accept(void *owner, uv_stream_t *listening)
{
    struct client_listener *listener = owner;
    struct connection *connection = memory_allocate(1, sizeof *connection);
    connection->listener = listener;
    connection->accepted_ms = system_read_clock_ms();
    connection->channel = channel_accept(listening, listener->handshaker,
                                         listener->config->demands_client_certificate,
                                         &connection_handler, connection);
    if (listener->replica &&
        origin_is_allowed(&listener->config->access, &connection_get_origin(connection)->address)) {
        connection->client = replica_connect(listener->replica, connection);
    }
    TAILQ_INSERT_TAIL(&listener->connections, connection, all);
    /* A stopped program still answers TCP keepalives; one whose machine is gone does not. */
    channel_set_stall_limit(connection->channel, listener->config->session_timeout_seconds * 1000);
    listener->count++;
    if (listener->count > listener->count_max) {
        client_listener_evict(listener, "there are too many connections");
    } else if (client_listener_watch_files(listener, OPEN_FILES_FOR_CONNECTIONS)) {
        client_listener_evict(listener, "the server is out of file descriptors");
    }
}

struct client_listener *client_listener_create(const struct config *config, struct logger *logger,
                                               struct client_listener_owner owner,
                                               struct error *error)
{
    struct client_listener *listener = memory_allocate(1, sizeof *listener);
    *listener = (struct client_listener){.config = config,
                                         .logger = logger,
                                         .owner = owner,
                                         .shm_poller.deliver = connection_receive};
    TAILQ_INIT(&listener->connections);
    listener->count_max =
        CONNECTIONS_PER_SESSION * (size_t)config->sessions_max + SPARE_CONNECTIONS;
    if (!tls_create(&config->network_policy.tls, &listener->tls, error)) {
        free(listener);
        return NULL;
    }
    return listener;
}

bool client_listener_listen(struct client_listener *listener, uv_loop_t *loop, struct error *error)
{
    if (!handshaker_create(loop, &listener->config->network_policy.tls, &listener->handshaker,
                           error)) {
        return false;
    }
    listener->sockets =
        listener_open(loop, &listener->config->service, &listener->config->network_policy,
                      client_listener_accept, listener, error);
    return listener->sockets != NULL;
}

void client_listener_set_replica(struct client_listener *listener, struct replica *replica)
{
    for (struct connection *connection = TAILQ_FIRST(&listener->connections); connection;
         connection = TAILQ_NEXT(connection, all)) {
        connection_leave_replica(connection, ENDING_CHOSEN);
        connection_close(connection);
    }
    listener->replica = replica;
    listener->polled_ms = 0;
}

/* Loads a renewed certificate, and warns of one that cannot be loaded or will soon expire. */
static void client_listener_watch_certificate(struct client_listener *listener)
{
    struct error warning;
    bool loaded = tls_refresh(listener->tls, &warning);
    int64_t seconds = tls_count_seconds_left(listener->tls);
    if (!loaded) {
        error_wrap(&warning, "it goes on with its old certificate");
    } else if (seconds <= 0) {
        error_set(&warning, "its certificate has expired");
    } else if (seconds < WARN_BEFORE_DAYS * SECONDS_PER_DAY) {
        error_set(&warning, "its certificate expires within %" PRId64 " days",
                  seconds / SECONDS_PER_DAY + 1);
    }
    if (strcmp(warning.text, listener->warning.text) != 0) {
        if (error_is_set(&warning)) {
            logger_write(listener->logger, LOGGER_ERROR, "TLS: %s", warning.text);
        } else {
            logger_write(listener->logger, LOGGER_NOTICE, "TLS: the certificate is in order again");
        }
    }
    listener->warning = warning;
    if (listener->replica) {
        replica_on_certificate(listener->replica, seconds, &warning);
    }
}

/*
 * Asks for a leadership transfer if no program can connect for lack of file descriptors. A shortage
 * that the connections themselves cause is no reason, since they would fill the next leader too.
 */
static void client_listener_transfer_if_blocked(struct client_listener *listener, uint64_t now_ms)
{
    uint32_t lacking = open_files_count_lacking(OPEN_FILES_FOR_SESSIONS);
    bool is_blocked = lacking >= listener->count || open_files_count_free(1) == 0;
    if (is_blocked && listener->replica && now_ms >= listener->transfer_at_ms) {
        listener->transfer_at_ms = now_ms + TRANSFER_EVERY_MS;
        replica_on_lack_of_files(listener->replica);
    }
}

void client_listener_poll(struct client_listener *listener)
{
    uint64_t now_ms = system_read_clock_ms();
    if (now_ms - listener->polled_ms < POLL_EVERY_MS) {
        return;
    }
    listener->polled_ms = now_ms;
    for (struct connection *connection = TAILQ_FIRST(&listener->connections); connection;
         connection = TAILQ_NEXT(connection, all)) {
        /* The replica times out the connections that it knows of. */
        if (!connection->client && now_ms - connection->accepted_ms > REPLICA_LOG_ON_WITHIN_MS) {
            connection_close(connection);
        }
    }
    if (client_listener_watch_files(listener, OPEN_FILES_FOR_SESSIONS)) {
        client_listener_transfer_if_blocked(listener, now_ms);
    }
    if (listener->tls) {
        client_listener_watch_certificate(listener);
    }
}

struct shm_poller *client_listener_get_shm_poller(struct client_listener *listener)
{
    return &listener->shm_poller;
}

void client_listener_close(struct client_listener *listener)
{
    if (listener) {
        listener_close(listener->sockets);
        client_listener_set_replica(listener, NULL);
        handshaker_close(listener->handshaker);
    }
}

void client_listener_destroy(struct client_listener *listener)
{
    if (listener) {
        shm_poller_free(&listener->shm_poller);
        handshaker_destroy(listener->handshaker);
        tls_destroy(listener->tls);
        free(listener);
    }
}
