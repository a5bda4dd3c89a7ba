/* A slow network between programs and a server. Each direction of a connection is a process. */
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/system.h"
#include "tests/bench/comparison/comparison.h"

enum {
    CHUNK_BYTES = 65536,
    CHUNKS = 64 /* that can be on their way at once */
};

/* Its processes share it. */
struct relay {
    pid_t pid;
    int port;
    atomic_uint_fast64_t bytes;
};

struct chunk {
    uint64_t due_us;
    ssize_t size; /* not positive at the end of the stream */
    char data[CHUNK_BYTES];
};

_Noreturn static void relay_carry(struct relay *relay, int from, int to)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    prctl(PR_SET_TIMERSLACK, 1);
    setsockopt(to, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    struct chunk *chunks = memory_allocate(CHUNKS, sizeof *chunks);
    size_t first = 0;
    size_t count = 0;
    for (bool has_ended = false;;) {
        const struct chunk *oldest = &chunks[first];
        uint64_t now_us = system_read_clock_us();
        if (count > 0 && oldest->due_us <= now_us) {
            if (oldest->size <= 0 ||
                send(to, oldest->data, (size_t)oldest->size, MSG_NOSIGNAL) != oldest->size) {
                shutdown(to, SHUT_WR);
                _exit(0);
            }
            relay->bytes += (uint64_t)oldest->size;
            count--;
            first = count > 0 ? (first + 1) % CHUNKS : 0;
            continue;
        }
        struct timespec wait = {.tv_sec = 1};
        if (count > 0) {
            wait = (struct timespec){.tv_nsec = (long)(oldest->due_us - now_us) * 1000};
        }
        struct pollfd input = {has_ended || count == CHUNKS ? -1 : from, POLLIN, 0};
        if (ppoll(&input, 1, &wait, NULL) > 0) {
            struct chunk *newest = &chunks[(first + count++) % CHUNKS];
            newest->due_us = system_read_clock_us() + RELAY_ROUND_TRIP_US / 2;
            newest->size = read(from, newest->data, sizeof newest->data);
            has_ended = newest->size <= 0;
        }
    }
}

_Noreturn static void relay_serve(struct relay *relay, int listener, const struct cluster *place,
                                  int port_offset)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    signal(SIGCHLD, SIG_IGN);
    for (;;) {
        int ends[] = {accept(listener, NULL, NULL), cluster_dial(place, port_offset)};
        for (int i = 0; i < 2; i++) {
            if (fork() == 0) {
                relay_carry(relay, ends[i], ends[1 - i]);
            }
        }
        close(ends[0]);
        close(ends[1]);
    }
}

struct relay *relay_start(const struct cluster *place, int port_offset)
{
    struct relay *relay =
        mmap(NULL, sizeof *relay, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {0}};
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(relay != MAP_FAILED && bind(listener, (struct sockaddr *)&address, sizeof address) == 0 &&
          listen(listener, SOMAXCONN) == 0 &&
          getsockname(listener, (struct sockaddr *)&address, &(socklen_t){sizeof address}) == 0);
    relay->port = ntohs(address.sin_port);
    pid_t pid = fork();
    if (pid == 0) {
        relay_serve(relay, listener, place, port_offset);
    }
    CHECK(pid > 0);
    relay->pid = pid;
    close(listener);
    return relay;
}

int relay_get_port(const struct relay *relay)
{
    return relay->port;
}

uint64_t relay_get_bytes(const struct relay *relay)
{
    return relay->bytes;
}

void relay_stop(struct relay *relay)
{
    if (relay) {
        kill(relay->pid, SIGKILL);
        waitpid(relay->pid, NULL, 0);
        munmap(relay, sizeof *relay);
    }
}
