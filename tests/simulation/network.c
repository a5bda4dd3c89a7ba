#include "tests/simulation/network.h"

#include <errno.h>
#include <netinet/in.h>

enum {
    DESCRIPTORS_MAX = 2048,
    RESEND_MAX_US = 200 * 1000,
    KEEPALIVE_US = 10 * 1000 * 1000
};

static struct {
    struct host *hosts;
    struct descriptor *descriptors[DESCRIPTORS_MAX];
    uint32_t limit;
    uint64_t latency_us;
    struct route {
        uint64_t cut_until_us;
        bool resets;
    } routes[HOSTS_MAX][HOSTS_MAX];
    uint64_t rejects_until_us[HOSTS_MAX][HOSTS_MAX];
} network;

void network_init(struct host hosts[HOSTS_MAX], uint64_t latency_us)
{
    network.hosts = hosts;
    network.latency_us = latency_us;
}

static struct descriptor *descriptor_create_for(struct process *process)
{
    uint32_t place = 0;
    while (network.descriptors[place]) {
        place++;
        CHECK(place < DESCRIPTORS_MAX);
    }
    struct descriptor *descriptor = memory_allocate(1, sizeof *descriptor);
    *descriptor = (struct descriptor){.number = NETWORK_FIRST_DESCRIPTOR + (int)place,
                                      .process = process,
                                      .ready_us = NEVER,
                                      .connected_us = NEVER,
                                      .end_us = NEVER};
    STAILQ_INIT(&descriptor->packets);
    network.descriptors[place] = descriptor;
    network.limit = MAX(network.limit, place + 1);
    return descriptor;
}

struct descriptor *descriptor_create(void)
{
    return descriptor_create_for(scheduler_get_process());
}

struct descriptor *descriptor_find(int number)
{
    uint32_t place = (uint32_t)(number - NETWORK_FIRST_DESCRIPTOR);
    return place < network.limit ? network.descriptors[place] : NULL;
}

uint64_t descriptor_get_ready_time(const struct descriptor *descriptor)
{
    const struct packet *first = STAILQ_FIRST(&descriptor->packets);
    return MIN(MIN(descriptor->ready_us, descriptor->end_us), first ? first->arrival_us : NEVER);
}

static void descriptor_announce(struct descriptor *descriptor, uint64_t time_us)
{
    fiber_wake_at(descriptor->watchers, time_us);
    struct descriptor *parent = descriptor->parent;
    if (parent && time_us < parent->ready_us) {
        parent->ready_us = time_us;
        fiber_wake_at(parent->watchers, time_us);
    }
}

void descriptor_set_ready_time(struct descriptor *descriptor, uint64_t time_us)
{
    descriptor->ready_us = time_us;
    descriptor_announce(descriptor, time_us);
}

static void network_end(struct descriptor *socket, uint64_t time_us, int error)
{
    if (time_us < socket->end_us) {
        socket->end_us = time_us;
        socket->end_error = error;
        descriptor_announce(socket, time_us);
        fiber_wake_at(socket->end_watchers, time_us);
    }
}

static uint64_t network_draw_delay(void)
{
    struct random *random = scheduler_get_random();
    uint64_t delay_us = network.latency_us + random_below(random, (uint32_t)network.latency_us);
    return random_below(random, 500) == 0 ? scheduler_draw_duration(delay_us, 100 * MS) : delay_us;
}

static const struct route *network_get_route(const struct descriptor *from,
                                             const struct descriptor *to)
{
    return &network.routes[from->process->host->number][to->process->host->number];
}

/* When what is sent to the peer now would arrive. */
static uint64_t network_plan_arrival(const struct descriptor *socket)
{
    uint64_t departure_us = scheduler_get_time();
    uint64_t cut_until_us = network_get_route(socket, socket->peer)->cut_until_us;
    if (cut_until_us > departure_us) {
        departure_us = cut_until_us + random_below(scheduler_get_random(), RESEND_MAX_US);
    }
    uint64_t arrival_us = departure_us + network_draw_delay();
    return MAX(arrival_us, socket->peer->last_arrival_us);
}

static struct packet *network_queue(struct descriptor *to, uint64_t arrival_us, struct bytes data)
{
    struct packet *packet = memory_resize(NULL, 1, sizeof *packet + data.size);
    *packet = (struct packet){.arrival_us = arrival_us, .size = data.size};
    bytes_copy(packet->data, data);
    STAILQ_INSERT_TAIL(&to->packets, packet, link);
    to->last_arrival_us = arrival_us;
    descriptor_announce(to, arrival_us);
    return packet;
}

/* Nothing more arrives, and the socket learns so at that time. */
static void network_break(struct descriptor *socket, uint64_t noticed_us)
{
    struct packet *packet = STAILQ_FIRST(&socket->packets);
    STAILQ_INIT(&socket->packets);
    for (struct packet *next; packet; packet = next) {
        next = STAILQ_NEXT(packet, link);
        if (packet->arrival_us <= scheduler_get_time()) {
            STAILQ_INSERT_TAIL(&socket->packets, packet, link);
        } else {
            free(packet);
        }
    }
    socket->peer = NULL;
    network_end(socket, noticed_us, ECONNRESET);
}

static void network_break_both(struct descriptor *socket, uint64_t noticed_us)
{
    network_break(socket->peer, noticed_us + network_draw_delay());
    network_break(socket, noticed_us + network_draw_delay());
}

ssize_t network_send(struct descriptor *socket, struct bytes data)
{
    uint64_t now_us = scheduler_get_time();
    if (socket->end_us <= now_us && socket->end_error != 0) {
        return -socket->end_error;
    }
    if (socket->is_half_open) {
        network_end(socket, now_us + 2 * network_draw_delay(), ECONNRESET);
    }
    const struct route *route = socket->peer ? network_get_route(socket, socket->peer) : NULL;
    if (route && route->resets && route->cut_until_us > now_us) {
        network_break_both(socket, route->cut_until_us);
    } else if (route) {
        network_queue(socket->peer, network_plan_arrival(socket), data);
    }
    return (ssize_t)data.size;
}

ssize_t network_receive(struct descriptor *socket, uint8_t *room, size_t size)
{
    uint64_t now_us = scheduler_get_time();
    size_t count = 0;
    if (random_below(scheduler_get_random(), 50) == 0) {
        size_t limit = 1 + random_below(scheduler_get_random(), 100);
        size = MIN(size, limit);
    }
    for (struct packet *packet; count < size && (packet = STAILQ_FIRST(&socket->packets)) &&
                                packet->arrival_us <= now_us;) {
        size_t part = MIN(size - count, packet->size - packet->taken);
        memcpy(room + count, packet->data + packet->taken, part);
        count += part;
        packet->taken += part;
        if (packet->taken == packet->size) {
            STAILQ_REMOVE_HEAD(&socket->packets, link);
            free(packet);
        }
    }
    if (count > 0) {
        return (ssize_t)count;
    }
    return socket->end_us <= now_us ? -socket->end_error : -EAGAIN;
}

static void network_hang_up(struct descriptor *socket, int error)
{
    struct descriptor *peer = socket->peer;
    uint64_t off_until_us = socket->process->host->off_until_us;
    if (peer && off_until_us > scheduler_get_time()) {
        network_break(peer, off_until_us + scheduler_draw_duration(MS, 2000 * MS));
    } else if (peer) {
        network_end(peer, network_plan_arrival(socket), error);
        peer->peer = NULL;
    }
    socket->peer = NULL;
    network_end(socket, scheduler_get_time(), 0);
}

void network_shut_down(struct descriptor *socket)
{
    network_hang_up(socket, 0);
}

void descriptor_close(struct descriptor *descriptor)
{
    descriptor->parent = NULL;
    network_hang_up(descriptor, STAILQ_EMPTY(&descriptor->packets) ? 0 : ECONNRESET);
    for (struct packet *packet = STAILQ_FIRST(&descriptor->packets), *next; packet; packet = next) {
        next = STAILQ_NEXT(packet, link);
        if (packet->connection) {
            descriptor_close(packet->connection);
        }
        free(packet);
    }
    network.descriptors[descriptor->number - NETWORK_FIRST_DESCRIPTOR] = NULL;
    free(descriptor);
}

static uint16_t network_get_port(const struct sockaddr *address)
{
    return ntohs(((const struct sockaddr_in *)address)->sin_port);
}

static struct descriptor *network_find_listener(uint16_t port)
{
    for (uint32_t i = 0; i < network.limit; i++) {
        if (network.descriptors[i] && network.descriptors[i]->port == port) {
            return network.descriptors[i];
        }
    }
    return NULL;
}

int network_listen(struct descriptor *socket, const struct sockaddr *address)
{
    if (network_find_listener(network_get_port(address))) {
        return EADDRINUSE;
    }
    socket->port = network_get_port(address);
    return 0;
}

struct descriptor *network_accept(struct descriptor *listener)
{
    struct packet *first = STAILQ_FIRST(&listener->packets);
    if (!first || first->arrival_us > scheduler_get_time()) {
        return NULL;
    }
    struct descriptor *connection = first->connection;
    STAILQ_REMOVE_HEAD(&listener->packets, link);
    free(first);
    return connection;
}

/* A host that cannot be reached now never answers. The product tries again before TCP would. */
void network_connect(struct descriptor *socket, const struct sockaddr *address)
{
    uint64_t now_us = scheduler_get_time();
    uint32_t from = socket->process->host->number;
    uint32_t to = (network_get_port(address) - NETWORK_FIRST_PORT) / 10;
    CHECK(to < HOSTS_MAX);
    if (network.hosts[to].off_until_us > now_us || network.routes[from][to].cut_until_us > now_us ||
        network.routes[to][from].cut_until_us > now_us) {
        return;
    }
    socket->connected_us = now_us + 2 * network_draw_delay();
    struct descriptor *listener = network_find_listener(network_get_port(address));
    if (!listener || network.rejects_until_us[from][to] > now_us) {
        socket->connect_error = ECONNREFUSED;
        return;
    }
    struct descriptor *peer = socket->peer = descriptor_create_for(listener->process);
    peer->peer = socket;
    uint64_t arrival_us = MAX(socket->connected_us, listener->last_arrival_us);
    network_queue(listener, arrival_us, (struct bytes){0})->connection = peer;
}

struct addrinfo *network_resolve(const char *service)
{
    struct resolved {
        struct addrinfo entry;
        struct sockaddr_in address;
    } *resolved = memory_allocate(1, sizeof *resolved);
    resolved->address = (struct sockaddr_in){.sin_family = AF_INET,
                                             .sin_port = htons(strtol(service, NULL, 10)),
                                             .sin_addr = {htonl(INADDR_LOOPBACK)}};
    resolved->entry = (struct addrinfo){.ai_family = AF_INET,
                                        .ai_socktype = SOCK_STREAM,
                                        .ai_addrlen = sizeof resolved->address,
                                        .ai_addr = (struct sockaddr *)&resolved->address};
    return &resolved->entry;
}

void network_cut(const struct host *from, const struct host *to, uint64_t until_us, bool resets)
{
    struct route *route = &network.routes[from->number][to->number];
    *route = (struct route){MAX(route->cut_until_us, until_us), resets};
}

void network_reject(const struct host *one, const struct host *other, uint64_t until_us)
{
    until_us = MAX(until_us, network.rejects_until_us[one->number][other->number]);
    network.rejects_until_us[one->number][other->number] = until_us;
    network.rejects_until_us[other->number][one->number] = until_us;
    for (uint32_t i = 0; i < network.limit; i++) {
        struct descriptor *socket = network.descriptors[i];
        if (socket && socket->peer && socket->process->host == one &&
            socket->peer->process->host == other) {
            network_break_both(socket, scheduler_get_time());
        }
    }
}

void network_reset(const struct process *process, uint32_t percent)
{
    for (uint32_t i = 0; i < network.limit; i++) {
        struct descriptor *socket = network.descriptors[i];
        if (socket && socket->process == process && socket->peer &&
            random_chance(scheduler_get_random(), percent)) {
            network_break_both(socket, scheduler_get_time());
        }
    }
}

void network_reset_one_end(const struct process *process, uint32_t percent, bool tells_process)
{
    uint64_t now_us = scheduler_get_time();
    for (uint32_t i = 0; i < network.limit; i++) {
        struct descriptor *socket = network.descriptors[i];
        if (socket && socket->process == process && socket->peer &&
            random_chance(scheduler_get_random(), percent)) {
            struct descriptor *untold = tells_process ? socket->peer : socket;
            network_break(untold->peer, now_us);
            /* Only servers are sure to send keep-alives. */
            network_break(untold, untold->process->library ? NEVER : now_us + KEEPALIVE_US);
            untold->is_half_open = true;
        }
    }
}

/* Listeners go first, as they own the connections that nobody has accepted. */
void network_close_all(const struct process *process)
{
    for (uint32_t i = 0; i < network.limit; i++) {
        struct descriptor *descriptor = network.descriptors[i];
        if (descriptor && descriptor->process == process) {
            descriptor->parent = NULL;
        }
    }
    for (int listeners_only = 1; listeners_only >= 0; listeners_only--) {
        for (uint32_t i = 0; i < network.limit; i++) {
            struct descriptor *descriptor = network.descriptors[i];
            if (descriptor && descriptor->process == process &&
                (descriptor->port != 0 || !listeners_only)) {
                descriptor_close(descriptor);
            }
        }
    }
}
