/* What the machine takes for the things that no database can do without: messages and syncs. */
#include <fcntl.h>
#include <netinet/in.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/base/system.h"
#include "common/net/spin.h"
#include "tests/bench/comparison/comparison.h"

enum {
    ROUNDS = 9,
    SYNCS = 200,
    MESSAGE_BYTES = 128,
    CHAIN_BYTES = COMPARISON_CHAIN * 40,
    LOG_BYTES = 1 << 20,
    EVENTS_MAX = 64
};

/* The first byte of a message. */
enum baseline_request {
    BASELINE_ANSWER,
    BASELINE_SEND_CHAIN,
    BASELINE_COMMIT
};

struct caller {
    int socket;
    struct spin spin;
};

/* Written beforehand, so that a sync has no metadata to write. */
static int baseline_create_log(const char *directory)
{
    static const char zeros[4096];
    int log = open(directory, O_TMPFILE | O_WRONLY, 0600);
    for (size_t done = 0; done < LOG_BYTES; done += sizeof zeros) {
        CHECK(write(log, zeros, sizeof zeros) == sizeof zeros);
    }
    CHECK(fsync(log) == 0);
    return log;
}

static void baseline_sync(int log, uint64_t *count)
{
    static const char entry[MESSAGE_BYTES] = "entry";
    off_t offset = (off_t)((*count)++ * sizeof entry % LOG_BYTES);
    CHECK(pwrite(log, entry, sizeof entry, offset) == sizeof entry && fdatasync(log) == 0);
}

_Noreturn static void baseline_follow(int leader, int log)
{
    CHECK(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0);
    char byte;
    for (uint64_t syncs = 0; read(leader, &byte, 1) == 1; send(leader, &byte, 1, MSG_NOSIGNAL)) {
        baseline_sync(log, &syncs);
    }
    _exit(0);
}

/* False if the answer has to wait for a commit. */
static bool baseline_answer(int watcher, int listener, int ready)
{
    char message[CHAIN_BYTES];
    if (ready == listener) {
        int line = accept(listener, NULL, NULL);
        CHECK(epoll_ctl(watcher, EPOLL_CTL_ADD, line,
                        &(struct epoll_event){EPOLLIN, {.fd = line}}) == 0);
    } else if (read(ready, message, MESSAGE_BYTES) <= 0) {
        close(ready);
    } else if (message[0] == BASELINE_COMMIT) {
        return false;
    } else {
        send(ready, message, message[0] == BASELINE_SEND_CHAIN ? CHAIN_BYTES : MESSAGE_BYTES,
             MSG_NOSIGNAL);
    }
    return true;
}

/*
 * One thread that waits as eloqdb does. The commits of a round share a sync here and on a follower.
 */
_Noreturn static void baseline_serve(int listener, int follower, int log)
{
    struct rlimit files;
    CHECK(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getrlimit(RLIMIT_NOFILE, &files) == 0);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    int watcher = epoll_create1(0);
    epoll_ctl(watcher, EPOLL_CTL_ADD, listener, &(struct epoll_event){EPOLLIN, {.fd = listener}});
    uint64_t syncs = 0;
    for (struct spin spin = {0};;) {
        struct epoll_event events[EVENTS_MAX];
        int count;
        for (bool spins = spin_begin(&spin);
             (count = epoll_wait(watcher, events, EVENTS_MAX, spins ? 0 : -1)) <= 0;) {
            spins = spin_continue(&spin);
        }
        spin_end(&spin);
        int waiting = 0;
        for (int i = 0; i < count; i++) {
            if (!baseline_answer(watcher, listener, events[i].data.fd)) {
                events[waiting++] = events[i];
            }
        }
        char message[MESSAGE_BYTES] = "";
        if (waiting > 0) {
            CHECK(write(follower, message, 1) == 1);
            baseline_sync(log, &syncs);
            CHECK(read(follower, message, 1) == 1);
        }
        for (int i = 0; i < waiting; i++) {
            send(events[i].data.fd, message, sizeof message, MSG_NOSIGNAL);
        }
    }
}

static void *baseline_connect(const struct contender *echo)
{
    struct caller *caller = memory_allocate(1, sizeof *caller);
    caller->socket = cluster_dial(echo->place, 0);
    return caller;
}

static void baseline_call(struct caller *caller, enum baseline_request kind)
{
    char request[MESSAGE_BYTES] = {(char)kind};
    char answer[CHAIN_BYTES];
    CHECK(send(caller->socket, request, sizeof request, 0) == sizeof request);
    ssize_t count;
    for (bool spins = spin_begin(&caller->spin);
         (count = recv(caller->socket, answer, sizeof answer, spins ? MSG_DONTWAIT : 0)) < 0 &&
         spins;) {
        spins = spin_continue(&caller->spin);
    }
    spin_end(&caller->spin);
    CHECK(count == (kind == BASELINE_SEND_CHAIN ? CHAIN_BYTES : MESSAGE_BYTES));
}

/* As many round trips as libeloq makes. */
static void baseline_operate(void *client, enum workload workload, const struct keys *keys)
{
    (void)keys;
    if (workload == WORKLOAD_GET || workload == WORKLOAD_CHAIN) {
        baseline_call(client, workload == WORKLOAD_GET ? BASELINE_ANSWER : BASELINE_SEND_CHAIN);
        return;
    }
    if (workload == WORKLOAD_LOCKED) {
        baseline_call(client, BASELINE_COMMIT);
        baseline_call(client, BASELINE_ANSWER);
        baseline_call(client, BASELINE_COMMIT);
        baseline_call(client, BASELINE_ANSWER);
        return;
    }
    int others = workload == WORKLOAD_ORDER ? 1 + 3 * COMPARISON_ORDER_LINES : 0;
    for (int i = 0; i < others; i++) {
        baseline_call(client, BASELINE_ANSWER);
    }
    baseline_call(client, BASELINE_COMMIT);
}

struct contender baseline_start(void)
{
    struct cluster *place = cluster_create_empty();
    struct sockaddr_in address = {AF_INET, htons(place->port), {htonl(INADDR_LOOPBACK)}, {0}};
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
          bind(listener, (struct sockaddr *)&address, sizeof address) == 0 &&
          listen(listener, SOMAXCONN) == 0);
    int ends[2];
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    if ((place->pids[1] = fork()) == 0) {
        baseline_serve(listener, ends[0], baseline_create_log(place->directory));
    }
    if ((place->pids[2] = fork()) == 0) {
        baseline_follow(ends[1], baseline_create_log(place->directory));
    }
    close(ends[0]);
    close(ends[1]);
    close(listener);
    return (struct contender){.place = place,
                              .sales = COMPARISON_SALES,
                              .connect = baseline_connect,
                              .operate = baseline_operate,
                              .disconnect = free};
}

void baseline_stop(struct contender *echo)
{
    cluster_stop(echo->place, 1, SIGKILL);
    cluster_stop(echo->place, 2, SIGKILL);
    cluster_destroy(echo->place);
}

double baseline_measure_sync(const char *directory)
{
    int log = baseline_create_log(directory);
    uint64_t syncs = 0;
    struct result results[ROUNDS] = {0};
    for (int round = 0; round < ROUNDS; round++) {
        uint64_t began_us = system_read_clock_us();
        for (int i = 0; i < SYNCS; i++) {
            baseline_sync(log, &syncs);
        }
        results[round].p50_us = (double)(system_read_clock_us() - began_us) / SYNCS;
    }
    close(log);
    return comparison_take_median(results, ROUNDS).p50_us;
}
