#include "common/channel.h"
#include "common/check.h"
#include "common/memory.h"

enum {
    LISTENER_SOCKETS_MAX = 8,
    LISTENER_BURST_MAX = 16,
    LISTENER_BACKLOG = 4096
};

struct listener {
    uv_tcp_t sockets[LISTENER_SOCKETS_MAX];
    uint32_t socket_count;
    uv_async_t next_turn;
    bool is_postponed[LISTENER_SOCKETS_MAX];
    uint32_t burst_count;
    uint32_t closed_count;
    void (*on_connection)(void *owner, uv_stream_t *server);
    void *owner;
};

/*
 * libuv goes on accepting for as long as connections come, and would do nothing else during a
 * flood. A connection that we leave with it makes it stop, until we take that one in the loop's
 * next turn.
 */
static void listener_take_connection(uv_stream_t *server, int code)
{
    struct listener *listener = server->data;
    if (code != 0) {
        return;
    }
    if (++listener->burst_count < LISTENER_BURST_MAX) {
        listener->on_connection(listener->owner, server);
    } else {
        listener->is_postponed[(uv_tcp_t *)server - listener->sockets] = true;
        uv_async_send(&listener->next_turn);
    }
}

static void listener_take_postponed(uv_async_t *next_turn)
{
    struct listener *listener = next_turn->data;
    listener->burst_count = 0;
    for (uint32_t i = 0; i < listener->socket_count; i++) {
        if (listener->is_postponed[i]) {
            listener->is_postponed[i] = false;
            listener->on_connection(listener->owner, (uv_stream_t *)&listener->sockets[i]);
        }
    }
}

static int listener_bind(struct listener *listener, uv_loop_t *loop, const struct sockaddr *address)
{
    uv_tcp_t *socket = &listener->sockets[listener->socket_count++];
    CHECK(uv_tcp_init(loop, socket) == 0);
    socket->data = listener;
    int code = uv_tcp_bind(socket, address, 0);
    return code != 0 ? code
                     : uv_listen((uv_stream_t *)socket, LISTENER_BACKLOG, listener_take_connection);
}

static bool listener_is_repeat(const struct addrinfo *list, const struct addrinfo *entry)
{
    while (!bytes_equal(bytes_make(list->ai_addr, list->ai_addrlen),
                        bytes_make(entry->ai_addr, entry->ai_addrlen))) {
        list = list->ai_next;
    }
    return list != entry;
}

/* The caller frees the list. NULL on failure. */
static struct addrinfo *listener_resolve(const struct address *address, const struct trust *trust,
                                         struct error *error)
{
    struct addrinfo *list = address_resolve(address, error);
    for (const struct addrinfo *entry = list; entry; entry = entry->ai_next) {
        if (!address_is_loopback(entry->ai_addr) && !trust->tls.authority &&
            !trust->allows_plain_text) {
            error_set(error, "without [TLS] it listens on loopback only; see dbctl tls "
                             "create, or set AllowPlainText = 1 on a network that you trust");
            freeaddrinfo(list);
            return NULL;
        }
    }
    return list;
}

bool listener_check(const struct address *address, const struct trust *trust, struct error *error)
{
    struct addrinfo *list = listener_resolve(address, trust, error);
    if (!list) {
        return error_wrap(error, "cannot listen on %s", address_format(address).text);
    }
    freeaddrinfo(list);
    return true;
}

static bool listener_bind_all(struct listener *listener, uv_loop_t *loop,
                              const struct addrinfo *list, struct error *error)
{
    bool bound = false;
    for (const struct addrinfo *entry = list; entry; entry = entry->ai_next) {
        if (listener_is_repeat(list, entry) || listener->socket_count == LISTENER_SOCKETS_MAX) {
            continue;
        }
        int code = listener_bind(listener, loop, entry->ai_addr);
        bound = bound || code == 0;
        if (code != 0) {
            error_set(error, "%s", uv_strerror(code));
        }
        /* localhost may name ::1 on a machine that has IPv6 switched off. */
        if (code != 0 && code != UV_EADDRNOTAVAIL && code != UV_EAFNOSUPPORT) {
            return false;
        }
    }
    return bound;
}

struct listener *listener_open(uv_loop_t *loop, const struct address *address,
                               const struct trust *trust,
                               void (*on_connection)(void *owner, uv_stream_t *server), void *owner,
                               struct error *error)
{
    struct listener *listener = memory_allocate(1, sizeof *listener);
    listener->on_connection = on_connection;
    listener->owner = owner;
    CHECK(uv_async_init(loop, &listener->next_turn, listener_take_postponed) == 0);
    listener->next_turn.data = listener;
    struct addrinfo *list = listener_resolve(address, trust, error);
    if (!list || !listener_bind_all(listener, loop, list, error)) {
        error_wrap(error, "cannot listen on %s", address_format(address).text);
        listener_close(listener);
        listener = NULL;
    }
    if (list) {
        freeaddrinfo(list);
    }
    return listener;
}

static void listener_finish_close(uv_handle_t *handle)
{
    struct listener *listener = handle->data;
    if (++listener->closed_count > listener->socket_count) {
        free(listener);
    }
}

void listener_close(struct listener *listener)
{
    if (!listener) {
        return;
    }
    uv_close((uv_handle_t *)&listener->next_turn, listener_finish_close);
    for (uint32_t i = 0; i < listener->socket_count; i++) {
        uv_close((uv_handle_t *)&listener->sockets[i], listener_finish_close);
    }
}
