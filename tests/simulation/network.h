/*
 * Simulated descriptors: TCP sockets, timers and the like. Each has a time from which it is ready,
 * so the network needs no events of its own.
 *
 * Bytes arrive in order, after a delay. While a route is cut they are held, as TCP would send them
 * again; or else they are lost, and the connection is reset when the route comes back. As in Linux,
 * closing a socket that has unread bytes resets it.
 */
#ifndef TESTS_SIMULATION_NETWORK_H
#define TESTS_SIMULATION_NETWORK_H

#include <netdb.h>
#include <sys/queue.h>

#include "tests/simulation/scheduler.h"

enum {
    NETWORK_FIRST_PORT = 9000, /* host N has ten ports from this plus 10 N */
    NETWORK_FIRST_DESCRIPTOR = 1000
};

struct packet {
    STAILQ_ENTRY(packet) link;
    uint64_t arrival_us;
    struct descriptor *connection; /* for a listener, in place of data */
    size_t size;
    size_t taken;
    uint8_t data[];
};

struct descriptor {
    int number;
    struct process *process;
    struct descriptor *parent; /* the event loop that watches it */
    fiber_set watchers;        /* the fibers that wait for input */
    fiber_set end_watchers;    /* and those that wait for the end */
    uint64_t ready_us;         /* of a timer, an event or a loop; NEVER for a socket */

    /* Of a socket. */
    uint16_t port; /* on which it listens */
    struct descriptor *peer;
    STAILQ_HEAD(, packet) packets;
    uint64_t last_arrival_us;
    uint64_t connected_us; /* when connecting succeeds or fails */
    int connect_error;
    uint64_t end_us;
    int end_error;     /* 0 for an orderly end */
    bool is_half_open; /* The other end is gone, and resets it on hearing from it. */
};

struct descriptor *descriptor_create(void);
/* NULL if the number is not one of ours. */
struct descriptor *descriptor_find(int number);
void descriptor_close(struct descriptor *descriptor);
/* From when a read would not have to wait. */
uint64_t descriptor_get_ready_time(const struct descriptor *descriptor);
void descriptor_set_ready_time(struct descriptor *descriptor, uint64_t time_us);

/* Returns 0 or an errno value. */
int network_listen(struct descriptor *socket, const struct sockaddr *address);
/* NULL if none is waiting. */
struct descriptor *network_accept(struct descriptor *listener);
void network_connect(struct descriptor *socket, const struct sockaddr *address);
/* Each returns a count or a negative errno value, and never waits. */
ssize_t network_send(struct descriptor *socket, struct bytes data);
ssize_t network_receive(struct descriptor *socket, uint8_t *room, size_t size);
void network_shut_down(struct descriptor *socket);
/* The one address of a numeric service. The caller frees it with free. */
struct addrinfo *network_resolve(const char *service);

void network_init(struct host hosts[HOSTS_MAX], uint64_t latency_us);
/* In that direction only. */
void network_cut(const struct host *from, const struct host *to, uint64_t until_us, bool resets);
/* As a firewall that rejects: resets the two hosts' connections, and refuses new ones both ways. */
void network_reject(const struct host *one, const struct host *other, uint64_t until_us);
/* Resets each of the process's connections with that chance. What was on the way is lost. */
void network_reset(const struct process *process, uint32_t percent);
/* Likewise, but only that end, or only the other, is told. */
void network_reset_one_end(const struct process *process, uint32_t percent, bool tells_process);
/* If its host is off, the other ends notice nothing until that is on again. */
void network_close_all(const struct process *process);

#endif
