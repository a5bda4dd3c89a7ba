/*
 * The workloads of docs/performance.md, run by client processes against either database.
 *
 * 1. Every result is checked, and a wrong one ends the benchmark.
 * 2. Chains and jobs expect the sales that were loaded, so they run before any workload adds one.
 */
#ifndef TESTS_BENCH_COMPARISON_COMPARISON_H
#define TESTS_BENCH_COMPARISON_COMPARISON_H

#include "tests/support/cluster/cluster.h"

/* What clients repeat for a while. */
enum workload {
    WORKLOAD_GET,
    WORKLOAD_CHAIN,
    WORKLOAD_PUT,
    WORKLOAD_ORDER,
    WORKLOAD_LOCKED,
    WORKLOAD_UPDATE, /* Reads and updates a customer with no lock. Only Eloquorum runs it. */
    WORKLOADS
};

/* What one client does once, to every sale. */
enum job {
    JOB_REPORT,
    JOB_REPORT_IMAGE3K,
    JOB_POST
};

enum transport {
    TRANSPORT_TCP,
    TRANSPORT_LOCAL,  /* shared memory, or PostgreSQL's Unix socket */
    TRANSPORT_DELAYED /* TCP through a relay */
};

enum {
    COMPARISON_SALES = 1000000,
    COMPARISON_SALES_PER_CUSTOMER = 10,
    COMPARISON_CHAIN = 100, /* sales of each product */
    COMPARISON_ORDER_LINES = 5,
    COMPARISON_CACHE_MB = 256,
    COMPARISON_ROUNDS_MAX = 15,
    COMPARISON_CLIENT_LIFE_SECONDS = 600,
    RELAY_ROUND_TRIP_US = 1000
};

extern const char *const comparison_workload_names[WORKLOADS];

/* The keys of one operation. The products differ, and rise. */
struct keys {
    int32_t customer;
    int32_t products[COMPARISON_ORDER_LINES];
};

/* A customer or a product. */
struct master {
    int32_t key;
    int32_t total;
    char text[72];
};

struct sale {
    int32_t customer;
    int32_t product;
    int32_t units; /* Each post adds one. */
    int32_t cents;
    int32_t day;
    char note[20];
};

/* How the further readers of a run behave. */
enum pace {
    PACE_FLAT_OUT,
    PACE_WITH_PAUSES, /* They sleep for a millisecond before each read. */
    PACE_NO_READS     /* They keep the processor just as busy, but make no calls. */
};

struct contender {
    struct cluster *place;
    uint32_t sales; /* as loaded; the numbers of customers and products follow from it */
    enum transport transport;
    struct relay *relay;      /* owned; NULL unless the transport is delayed */
    int idlers;               /* further clients, which only connect */
    int readers;              /* further clients, which run get */
    enum pace pace;           /* of those readers */
    bool caches_gets;         /* Clients that run get have libeloq's cache on, and filled. */
    uint64_t done[WORKLOADS]; /* in all runs, and their warming up */
    int32_t posts;            /* that have been run */

    /* These run in a client's process, and end it if anything is wrong. */
    void *(*connect)(const struct contender *contender);
    void (*operate)(void *client, enum workload workload, const struct keys *keys);
    /* Returns the sum of a report's digests, or the number of sales that were posted. */
    uint64_t (*do_job)(void *client, const struct contender *contender, enum job job);
    void (*disconnect)(void *client);

    /* Waits until the servers have finished what a post or an import has left them to do. */
    void (*settle)(struct contender *contender);
};

struct result {
    double rate; /* operations a second; for a job, sales a second */
    double p50_us;
    double p99_us;
    double readers_rate; /* of the further readers together */
    double peak_mb;      /* of the process that ran a job */
};

/* comparison.c. Runs a workload in `busy` processes. */
struct result comparison_run(struct contender *contender, enum workload workload, int busy,
                             double seconds);
/* Runs a job in a new process. Connecting is outside the measured time. */
struct result comparison_run_job(struct contender *contender, enum job job);
/* Returns the median of each figure by itself. */
struct result comparison_take_median(const struct result *results, int count);

/* data.c. Writes customers.csv, products.csv and sales.csv. */
void data_write_files(const struct contender *contender);
/* Returns a number that depends on every item of one line of the report. */
uint64_t data_digest_line(const struct sale *sale, int32_t balance, const char name[72]);
/* Returns what `do_job` must return. */
uint64_t data_predict_job(const struct contender *contender, enum job job);
/*
 * Checks the output of the place's last command: the number of sales, and the sums of their units,
 * of the customers' balances and of the products' counts.
 */
void data_check_totals(const struct contender *contender);

/* eloquorum.c. Starts three nodes with no entries yet, which programs reach over TCP. */
struct contender eloquorum_start(uint32_t sales, int cache_mb, bool tls);
/* Loads the customers and products. */
void eloquorum_load_masters(struct contender *ours);
/* Returns how many sales dbimport loaded in a second. */
double eloquorum_import_sales(struct contender *ours);
/* Restarts the nodes if EnableIPC has to change. */
void eloquorum_set_transport(struct contender *ours, enum transport transport);
/* Checks the data first. */
void eloquorum_stop(struct contender *ours);

/* postgres.c. Starts a primary and two standbys, with the customers and products loaded. */
struct contender postgres_start(uint32_t sales);
/* Returns how many sales COPY loaded in a second, with all keys and indexes in place. */
double postgres_import_sales(struct contender *postgres);
/* Loads the sales in the quickest way, which is to add the keys and indexes afterwards. */
void postgres_load_sales(struct contender *postgres);
void postgres_set_transport(struct contender *postgres, enum transport transport);
/* Checks the data first. */
void postgres_stop(struct contender *postgres);

/* baseline.c. A server with no data, which only makes an operation's round trips and syncs. */
struct contender baseline_start(void);
void baseline_stop(struct contender *echo);
/* The median, in microseconds. */
double baseline_measure_sync(const char *directory);

/* relay.c. Starts a relay to one of the place's ports, which delays each direction equally. */
struct relay *relay_start(const struct cluster *place, int port_offset);
int relay_get_port(const struct relay *relay);
/* Returns how many bytes it has carried, in both directions. */
uint64_t relay_get_bytes(const struct relay *relay);
/* Accepts NULL. */
void relay_stop(struct relay *relay);

#endif
