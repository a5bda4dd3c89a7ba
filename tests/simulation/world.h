/*
 * One seed's cluster, programs and operator. All of them run the product's own code, from the
 * server's main loop and libeloq's entry points down to the calls on sockets and files.
 *
 * A director thread runs the scenario: it starts them, inflicts faults, lets all calm down, and
 * then checks the history and every node's content. There is one world in a real process.
 */
#ifndef TESTS_SIMULATION_WORLD_H
#define TESTS_SIMULATION_WORLD_H

#include "common/config/config.h"
#include "tests/simulation/network.h"
#include "tests/simulation/probes.h"
#include "tests/support/cluster/workload.h"

enum {
    WORLD_NODES_MAX = 5,
    WORLD_PROGRAMS_MAX = 5,
    /* Host N is node N's. */
    WORLD_FIRST_PROGRAM_HOST = WORLD_NODES_MAX + 1,
    WORLD_OPERATOR_HOST = WORLD_FIRST_PROGRAM_HOST + WORLD_PROGRAMS_MAX
};

struct world_settings {
    uint32_t node_count;
    uint32_t program_count; /* that run the random workload */
    uint32_t election_ms;
    bool has_varied_timeouts; /* Nodes with even numbers have twice that election timeout. */
    uint32_t old_nodes; /* a bit for each that keeps leases and holds elections as 0.1.0 does */
    uint32_t session_timeout_seconds;
    uint32_t call_timeout_seconds; /* 0: EQ_DBTIMEOUT is not set */
    bool second_lock_may_wait;
    uint32_t segment_bytes;
    uint32_t pause_max_ms; /* these four are as in struct workload */
    uint32_t lock_percent;
    uint32_t job_percent;
    uint32_t favourites;
    uint64_t latency_us;
    uint64_t sync_us;
    uint32_t clock_skew; /* the greatest difference between two rates, in thousandths */
    uint32_t stall_odds;
    bool is_gentle; /* no program may be told of a loss */
};

struct node {
    struct host *host;
    struct config config;
    struct process *process; /* NULL while it is down */
    struct server *server;   /* NULL until it has started */
    uint64_t down_until_us;
    uint64_t leading_term; /* 0 unless its process believes that it serves */
    bool has_joined;       /* so it has files to keep */
    bool stops_on_failure; /* It gets SIGTERM just as its consensus fails, once. */
    bool has_bad_disk;     /* so it may exit by itself */
};

struct simulated_client {
    struct host *host;
    struct process *process; /* NULL while it is down */
    struct workload workload;
    bool has_finished;
};

struct world {
    uint64_t seed;
    bool is_verbose;
    struct world_settings settings;
    struct host hosts[HOSTS_MAX];
    struct node nodes[WORLD_NODES_MAX + 1]; /* from 1 */
    struct simulated_client simulated_clients[WORLD_PROGRAMS_MAX];
    struct process *administration; /* the operator's */
    struct history *history;
    uint64_t *counts; /* for each probe; shared with the parent process */
    uint32_t last_process_id;
    uint64_t highest_term;  /* in which a node has been ready to serve */
    uint64_t early_answers; /* to writes within transactions */
    uint64_t leases;        /* on sets, that leaders have granted */
    uint64_t batches;       /* of updates, that leaders have decided */
    const char *surprise;   /* what a script has not expected; the history is checked first */
    bool has_database;
    bool has_old_member;   /* Leaders take one member to know only the records of release 0.1.0. */
    bool has_two_clusters; /* so terms cannot be compared */
    bool is_calm;          /* no more faults will come */
};

extern struct world world;

/*
 * Runs the scenario in a child process, and returns false if it fails. `settings` may be NULL, for
 * ones drawn from the seed. `counts` is as in struct world.
 */
bool world_run(uint64_t seed, const struct world_settings *settings, void (*story)(void),
               uint64_t *counts);
_Noreturn void world_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* A line in the account that ELOQ_VERBOSE asks for. */
void world_tell(const char *format, ...) __attribute__((format(printf, 1, 2)));
struct process *world_create_process(struct host *host, const char *name);
/* As SIGKILL does. */
void world_kill_process(struct process *process);
void world_await_database(void);
/* After the last fault. From then on, all must come to a good end in bounded time. */
void world_expect_calm(void);

/* nodes.c */
void nodes_start(void);
/* The one that serves, or believes so, in the highest term; NULL if there is none. */
struct node *nodes_find_leader(void);
/* Each starts again after that time, and does nothing if it is down. */
void node_kill(struct node *node, uint64_t duration_us);
void node_cut_power(struct node *node, uint64_t duration_us);
void node_terminate(struct node *node, uint64_t duration_us);

/* disks.c */
void disks_format(struct node *node);
void disks_close_files(struct process *process);
/* Flips a byte or spoils a sector of one of its files. */
void disks_damage(struct node *node);

/* programs.c */
/* The random workload runs in the first program_count simulated clients, which start again if they
 * die. */
void programs_start(void);
bool programs_have_finished(void);
/* Gives the client a new process, with no thread. */
void simulated_client_boot(struct simulated_client *simulated);
void simulated_client_kill(struct simulated_client *simulated);
/*
 * The calling script goes on as that program, once it is not frozen. On first use, the program is
 * started and opens the database.
 */
struct workload *programs_act_as(uint32_t number);
/* What exit does in libeloq, for a thread of the program. */
void programs_run_destructor(void);

/* operator.c; each is for a thread of the operator's process, and keeps trying until it is done. */
void operator_create_database(void);
void operator_change_member(const char *verb, uint32_t node);
void operator_compare_nodes(void);
/* These two may come to nothing. */
void operator_switch_over(void);
void operator_kill_session(void);

/* faults.c: the scenario of a random seed. */
void faults_inflict_at_random(void);
/* Makes the node look dead to the other nodes, while programs still reach it. */
void faults_reject_nodes(const struct node *node, uint64_t duration_us);
/* From the other nodes only. */
void faults_cut_off(const struct node *node, uint64_t duration_us, bool resets);
void faults_cut_off_client(const struct simulated_client *simulated, uint64_t duration_us,
                           bool resets);

#endif
