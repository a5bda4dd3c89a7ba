#include "common/channel.h"

#include <unistd.h>

#include "common/check.h"
#include "common/memory.h"

enum {
    READ_BYTES = 8192,
    IDLE_BUFFER_MAX_BYTES = 64 * 1024,
    KEEPALIVE_SECONDS = 10,
    TLS_HANDSHAKE_RECORD = 22
};

struct channel {
    uv_tcp_t socket;
    uv_connect_t connect;
    uv_write_t write;
    const struct channel_handler *handler;
    void *owner;
    size_t frame_limit;
    int cause;
    struct buffer input;
    struct buffer writing; /* libuv is sending this */
    struct buffer waiting;
    struct origin origin;

    struct tls_stream *tls;
    struct buffer staged; /* bytes on their way into the stream, from either side */
    bool awaits_first_byte;
    bool awaits_handshake;
};

static uv_stream_t *channel_get_stream(struct channel *channel)
{
    return (uv_stream_t *)&channel->socket;
}

static bool channel_is_closing(const struct channel *channel)
{
    return uv_is_closing((const uv_handle_t *)&channel->socket);
}

static void channel_finish_close(uv_handle_t *handle)
{
    struct channel *channel = handle->data;
    channel->handler->on_close(channel->owner, channel->cause);
    tls_end_stream(channel->tls);
    buffer_free(&channel->staged);
    buffer_free(&channel->input);
    buffer_free(&channel->writing);
    buffer_free(&channel->waiting);
    free(channel);
}

static void channel_end(struct channel *channel, int cause)
{
    if (!channel_is_closing(channel)) {
        channel->cause = cause;
        uv_close((uv_handle_t *)&channel->socket, channel_finish_close);
    }
}

void channel_close(struct channel *channel)
{
    channel_end(channel, 0);
}

/* One large frame must not cost every idle connection its size for ever. */
static void channel_drop_front(struct buffer *buffer, size_t count)
{
    buffer_drop_front(buffer, count);
    if (buffer->size == 0 && buffer->capacity > IDLE_BUFFER_MAX_BYTES) {
        buffer_free(buffer);
    }
}

static void channel_offer_room(uv_handle_t *handle, size_t suggested, uv_buf_t *room)
{
    (void)suggested;
    struct channel *channel = handle->data;
    struct buffer *input = channel->tls ? &channel->staged : &channel->input;
    room->base = (char *)buffer_reserve(input, READ_BYTES);
    room->len = input->capacity - input->size;
}

static void channel_decrypt(struct channel *channel, size_t count)
{
    struct bytes received = bytes_make(channel->staged.data, count);
    if (channel->awaits_first_byte && count > 0 &&
        (received.data[0] != TLS_HANDSHAKE_RECORD || (count > 1 && received.data[1] == 0))) {
        tls_end_stream(channel->tls);
        channel->tls = NULL;
        buffer_append(&channel->input, received);
        return;
    }
    channel->awaits_first_byte = channel->awaits_first_byte && count == 0;
    bool ok = tls_receive(channel->tls, received, &channel->input, &channel->waiting);
    channel_flush(channel);
    if (!ok) {
        channel_end(channel, UV_EPROTO);
    } else if (channel->awaits_handshake && tls_is_ready(channel->tls) &&
               !channel_is_closing(channel)) {
        channel->awaits_handshake = false;
        channel->handler->on_connect(channel->owner);
    }
}

static void channel_receive(uv_stream_t *stream, ssize_t count, const uv_buf_t *room)
{
    (void)room;
    struct channel *channel = stream->data;
    if (count < 0) {
        channel_end(channel, (int)count);
        return;
    }
    if (channel->tls) {
        channel_decrypt(channel, (size_t)count);
    } else {
        channel->input.size += (size_t)count;
    }
    struct bytes rest = buffer_view(&channel->input);
    while (!channel_is_closing(channel)) {
        struct bytes body;
        enum frame_result result = message_take_frame(&rest, channel->frame_limit, &body);
        if (result == FRAME_PARTIAL) {
            break;
        }
        if (result == FRAME_TOO_LARGE) {
            channel_end(channel, UV_E2BIG);
        } else {
            channel->handler->on_frame(channel->owner, body);
        }
    }
    channel_drop_front(&channel->input, channel->input.size - rest.size);
}

static struct channel *channel_create(uv_loop_t *loop, const struct channel_handler *handler,
                                      void *owner)
{
    struct channel *channel = memory_allocate(1, sizeof *channel);
    channel->handler = handler;
    channel->owner = owner;
    channel->frame_limit = FRAME_HELLO_MAX_BYTES;
    CHECK(uv_tcp_init(loop, &channel->socket) == 0);
    channel->socket.data = channel;
    return channel;
}

static bool channel_start(struct channel *channel, int code)
{
    if (code == 0) {
        uv_tcp_nodelay(&channel->socket, 1);
        uv_tcp_keepalive(&channel->socket, 1, KEEPALIVE_SECONDS);
        code = uv_read_start(channel_get_stream(channel), channel_offer_room, channel_receive);
    }
    if (code != 0) {
        channel_end(channel, code);
    }
    return code == 0;
}

struct channel *channel_accept(uv_stream_t *server, struct tls *tls, bool demands_certificate,
                               const struct channel_handler *handler, void *owner)
{
    struct channel *channel = channel_create(server->loop, handler, owner);
    channel->tls = tls ? tls_start_server(tls, demands_certificate) : NULL;
    channel->awaits_first_byte = true;
    uv_os_fd_t descriptor = -1;
    if (channel_start(channel, uv_accept(server, channel_get_stream(channel)))) {
        uv_fileno((uv_handle_t *)&channel->socket, &descriptor);
    }
    channel->origin = origin_find(descriptor);
    return channel;
}

static void channel_finish_connect(uv_connect_t *request, int code)
{
    struct channel *channel = request->handle->data;
    if (channel_is_closing(channel) || !channel_start(channel, code)) {
        return;
    }
    if (channel->tls) {
        channel_flush(channel);
    } else {
        channel->handler->on_connect(channel->owner);
    }
}

struct channel *channel_connect(uv_loop_t *loop, const struct sockaddr *address, struct tls *tls,
                                const char *host, const struct channel_handler *handler,
                                void *owner)
{
    struct channel *channel = channel_create(loop, handler, owner);
    channel->tls = tls ? tls_start_client(tls, host, &channel->waiting) : NULL;
    channel->awaits_handshake = tls != NULL;
    int code = uv_tcp_connect(&channel->connect, &channel->socket, address, channel_finish_connect);
    if (code != 0) {
        channel_end(channel, code);
    }
    return channel;
}

bool channel_is_secure(const struct channel *channel)
{
    return channel->tls != NULL;
}

const char *channel_get_failure(const struct channel *channel)
{
    return channel->tls ? tls_get_failure(channel->tls) : NULL;
}

const struct origin *channel_get_origin(const struct channel *channel)
{
    return &channel->origin;
}

bool channel_check_node(const struct channel *channel, const struct trust *trust,
                        struct error *error)
{
    if (trust->tls.authority) {
        return (channel->tls && tls_is_node(channel->tls, trust->cluster)) ||
               error_set(error,
                         "only a node's certificate, with O = %s and OU = %s, is accepted for this",
                         trust->cluster, TLS_NODE_UNIT);
    }
    return trust->allows_plain_text || channel->origin.user == geteuid() ||
           channel->origin.user == 0 ||
           error_set(error, "without [TLS], all nodes must run on one machine, as one system user");
}

void channel_set_frame_limit(struct channel *channel, size_t bytes)
{
    channel->frame_limit = bytes;
}

void channel_set_stall_limit(struct channel *channel, unsigned duration_ms)
{
    uv_os_fd_t descriptor;
    if (uv_fileno((uv_handle_t *)&channel->socket, &descriptor) == 0) {
        setsockopt(descriptor, IPPROTO_TCP, TCP_KEEPINTVL, &(int){KEEPALIVE_SECONDS}, sizeof(int));
        setsockopt(descriptor, IPPROTO_TCP, TCP_USER_TIMEOUT, &duration_ms, sizeof duration_ms);
    }
}

static void channel_finish_write(uv_write_t *request, int code);

void channel_flush(struct channel *channel)
{
    if (channel->writing.size > 0 || channel->waiting.size == 0 || channel_is_closing(channel)) {
        return;
    }
    uv_buf_t data = {(char *)channel->waiting.data, channel->waiting.size};
    int count = uv_try_write(channel_get_stream(channel), &data, 1);
    if (count < 0 && count != UV_EAGAIN) {
        channel_end(channel, count);
        return;
    }
    channel_drop_front(&channel->waiting, (size_t)MAX(count, 0));
    if (channel->waiting.size == 0) {
        return;
    }
    channel->writing = channel->waiting;
    channel->waiting = (struct buffer){0};
    data = (uv_buf_t){(char *)channel->writing.data, channel->writing.size};
    int code =
        uv_write(&channel->write, channel_get_stream(channel), &data, 1, channel_finish_write);
    if (code != 0) {
        channel_end(channel, code);
    }
}

static void channel_finish_write(uv_write_t *request, int code)
{
    struct channel *channel = request->handle->data;
    buffer_free(&channel->writing);
    if (code != 0) {
        channel_end(channel, code);
    }
    channel_flush(channel);
}

void channel_queue(struct channel *channel, const ProtobufCMessage *message)
{
    if (channel_is_closing(channel)) {
        return;
    }
    message_append_frame(channel->tls ? &channel->staged : &channel->waiting, message);
    if (channel->tls && !tls_send(channel->tls, buffer_view(&channel->staged), &channel->waiting)) {
        channel_end(channel, UV_EPROTO);
    }
    channel_drop_front(&channel->staged, channel->staged.size);
}

void channel_send(struct channel *channel, const ProtobufCMessage *message)
{
    channel_queue(channel, message);
    channel_flush(channel);
}

size_t channel_measure_backlog(const struct channel *channel)
{
    return channel->writing.size + channel->waiting.size;
}
