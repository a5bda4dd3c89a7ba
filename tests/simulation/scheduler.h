/*
 * Simulated time, machines, processes and threads. Every thread is a fiber on the one real thread,
 * and runs until it waits. So a seed decides the whole order of events.
 *
 * A process that is killed just never runs again. Its memory is not freed, which is why each seed
 * has a real process of its own.
 */
#ifndef TESTS_SIMULATION_SCHEDULER_H
#define TESTS_SIMULATION_SCHEDULER_H

#include "tests/support/testing.h"

#define NEVER UINT64_MAX
#define MS UINT64_C(1000) /* times are in microseconds */

enum {
    HOSTS_MAX = 16,
    FIBERS_MAX = 128
};

/* It has a bit for each fiber's number. */
typedef __uint128_t fiber_set;

struct host {
    uint32_t number;
    uint64_t clock_offset_us;
    uint32_t clock_rate; /* in thousandths */
    uint64_t off_until_us;
    /* The disk, if it has one. */
    struct fake_disk *disk;
    uint64_t sync_us; /* the usual time for one */
    uint64_t hung_until_us;
    uint64_t volumes_hung_until_us;
    uint64_t log_hung_until_us;
    /* Of its server. */
    uint64_t names_hung_until_us;
    uint64_t serving_thread_hung_until_us;
    bool serving_thread_spins;
};

struct process {
    struct host *host;
    char name[24];
    uint32_t id;
    bool is_dead;
    uint64_t frozen_until_us;
    uint32_t stall_odds;             /* one in so many chances holds a thread up; 0: none does */
    struct library_process *library; /* its copy of libeloq's state; NULL for a server */
    struct file **files;             /* those that are open */
    size_t file_count;
};

struct fiber;

/* Runs `main` as the first thread of `process`, and all that it starts, until it returns. */
void scheduler_run(uint64_t seed, struct process *process, void *(*main)(void *), void *argument);
bool scheduler_is_running(void);
uint64_t scheduler_get_time(void);
struct process *scheduler_get_process(void);
struct random *scheduler_get_random(void);
/* From `least` to `most`, with small values as likely as large ones on a logarithmic scale. */
uint64_t scheduler_draw_duration(uint64_t least, uint64_t most);

/* The host's own clock, and how much true time it takes to advance by that much. */
uint64_t host_read_clock(const struct host *host);
uint64_t host_convert_duration(const struct host *host, uint64_t duration_us);

/* Returns the fiber's number, which is never 0. */
uint32_t fiber_start(struct process *process, void *(*run)(void *), void *argument);
uint32_t fiber_get_number(void);
/* The caller goes on as a thread of that process, so that one script can play many programs. */
void fiber_move(struct process *process);
void fiber_join(uint32_t number);
/* Returns at that time, or earlier if it is woken. `subject` is for fiber_wake_waiters, or NULL. */
void fiber_wait(const void *subject, uint64_t until_us);
void fiber_sleep(uint64_t duration_us);
/* A point at which the kernel might have given the processor to somebody else. */
void fiber_risk_stall(void);
void fiber_wake_waiters(const void *subject);
void fiber_wake_at(fiber_set fibers, uint64_t time_us);
/* Ends all threads of a process other than the caller's. */
void fiber_end_all(const struct process *process);

/* programs.c: gives libeloq the state that belongs to this process. */
void programs_switch_library(struct process *process);

#endif
