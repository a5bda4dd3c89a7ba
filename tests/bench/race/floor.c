/* What the machine takes for the two things that no database can do without. */
#include <fcntl.h>
#include <netinet/in.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/spin.h"
#include "common/system.h"
#include "tests/bench/race/race.h"

enum {
    ROUNDS = 9,
    SYNCS = 200,
    MESSAGE_BYTES = 128,
    EVENTS_MAX = 64
};

struct caller {
    int socket;
    struct spin spin;
};

static void floor_echo(int watcher, int listener, int ready)
{
    char message[MESSAGE_BYTES];
    if (ready == listener) {
        int line = accept(listener, NULL, NULL);
        CHECK(epoll_ctl(watcher, EPOLL_CTL_ADD, line,
                        &(struct epoll_event){EPOLLIN, {.fd = line}}) == 0);
    } else if (read(ready, message, sizeof message) <= 0 ||
               write(ready, message, sizeof message) <= 0) {
        close(ready);
    }
}

/* One thread that waits as eloqdb does, and only sends each message back. */
_Noreturn static void floor_serve(int listener)
{
    struct rlimit files;
    CHECK(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getrlimit(RLIMIT_NOFILE, &files) == 0);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    int watcher = epoll_create1(0);
    epoll_ctl(watcher, EPOLL_CTL_ADD, listener, &(struct epoll_event){EPOLLIN, {.fd = listener}});
    for (struct spin spin = {0};;) {
        struct epoll_event events[EVENTS_MAX];
        int count;
        for (bool spins = spin_begin(&spin);
             (count = epoll_wait(watcher, events, EVENTS_MAX, spins ? 0 : -1)) <= 0;) {
            spins = spin_continue(&spin);
        }
        spin_end(&spin);
        for (int i = 0; i < count; i++) {
            floor_echo(watcher, listener, events[i].data.fd);
        }
    }
}

static void *floor_connect(const struct contender *echo)
{
    struct caller *caller = memory_allocate(1, sizeof *caller);
    caller->socket = cluster_dial(echo->place, 0);
    return caller;
}

static void floor_operate(void *client, enum workload workload, const struct keys *keys)
{
    (void)workload;
    (void)keys;
    struct caller *caller = client;
    char message[MESSAGE_BYTES] = "";
    CHECK(send(caller->socket, message, sizeof message, 0) == sizeof message);
    ssize_t count;
    for (bool spins = spin_begin(&caller->spin);
         (count = recv(caller->socket, message, sizeof message, spins ? MSG_DONTWAIT : 0)) < 0 &&
         spins;) {
        spins = spin_continue(&caller->spin);
    }
    spin_end(&caller->spin);
    CHECK(count == sizeof message);
}

struct contender floor_start(void)
{
    struct cluster *place = cluster_create_empty();
    struct sockaddr_in address = {AF_INET, htons(place->port), {htonl(INADDR_LOOPBACK)}, {0}};
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
          bind(listener, (struct sockaddr *)&address, sizeof address) == 0 &&
          listen(listener, SOMAXCONN) == 0);
    place->pids[1] = fork();
    if (place->pids[1] == 0) {
        floor_serve(listener);
    }
    close(listener);
    return (struct contender){.place = place,
                              .scale = 1,
                              .connect = floor_connect,
                              .operate = floor_operate,
                              .disconnect = free};
}

void floor_stop(struct contender *echo)
{
    cluster_stop(echo->place, 1, SIGKILL);
    cluster_destroy(echo->place);
}

double floor_measure_sync(const char *directory)
{
    static const char zeros[ROUNDS * SYNCS * MESSAGE_BYTES];
    int file = open(directory, O_TMPFILE | O_WRONLY, 0600);
    CHECK(write(file, zeros, sizeof zeros) == sizeof zeros && fsync(file) == 0 &&
          lseek(file, 0, SEEK_SET) == 0);
    struct result results[ROUNDS] = {0};
    for (int round = 0; round < ROUNDS; round++) {
        uint64_t began_us = system_read_clock_us();
        for (int i = 0; i < SYNCS; i++) {
            CHECK(write(file, zeros, MESSAGE_BYTES) > 0 && fdatasync(file) == 0);
        }
        results[round].p50_us = (double)(system_read_clock_us() - began_us) / SYNCS;
    }
    close(file);
    return race_take_median(results, ROUNDS).p50_us;
}
