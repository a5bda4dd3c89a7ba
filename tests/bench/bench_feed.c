/* How soon the feed of changes shows a commit, and how fast it reads. See docs/performance.md. */
#include <signal.h>

#include "common/base/system.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/cluster/program.h"

enum {
    SAMPLES = 500,
    ENTRIES = 500000,
    PUTS = 20000
};

static const char schema[] =
    "BEGIN DATA BASE DB; ITEMS: V, D; W, D; T, X24; SETS: N: ROWS, D (/0); E: V, W, T; END.";

static FILE *start_feed(void)
{
    char line[256];
    FILE *feed =
        popen("exec fwaudit --follow --json --heartbeat 9999", "r"); // NOLINT(cert-env33-c)
    assert_non_null(fgets(line, sizeof line, feed));
    return feed;
}

static void put_entry(struct program *program, int value)
{
    int entry[8] = {value};
    assert_int_equal(program->idb_put(program->base, "ROWS", 1, program->status, "@", entry), S_OK);
}

static void measure_delay(struct program *program)
{
    struct random random = {1};
    uint64_t delays_us[SAMPLES];
    char line[1024];
    FILE *feed = start_feed();
    for (int i = 0; i < SAMPLES; i++) {
        system_sleep_ms(random_below(&random, 20));
        put_entry(program, i);
        uint64_t start_us = system_read_clock_us();
        assert_non_null(fgets(line, sizeof line, feed));
        delays_us[i] = system_read_clock_us() - start_us;
        assert_contains(line, "PUT");
    }
    pclose(feed);
    memory_sort_numbers(delays_us, SAMPLES);
    uint64_t median_us = delays_us[SAMPLES / 2];
    printf("from the commit to its line: median %.1f ms, longest %.1f ms\n",
           (double)median_us / 1000, (double)delays_us[SAMPLES - 1] / 1000);
}

static void measure_puts(struct program *program, const char *name)
{
    uint64_t start_us = system_read_clock_us();
    for (int i = 0; i < PUTS; i++) {
        put_entry(program, i);
    }
    printf("%s: %.0f puts a second\n", name,
           PUTS * 1e6 / (double)(system_read_clock_us() - start_us));
}

static void measure_reading(struct cluster *cluster, const char *name, const char *options)
{
    uint64_t start_us = system_read_clock_us();
    assert_prints(cluster, "500000", "fwaudit --follow --json %s | head -n %d | wc -l", options,
                  ENTRIES);
    printf("%s: %.0f objects a second\n", name,
           ENTRIES * 1e6 / (double)(system_read_clock_us() - start_us));
}

int main(void)
{
    struct cluster *cluster =
        cluster_create_with_database((struct cluster_options){.nodes = 3}, "DB", schema);
    assert_runs(cluster,
                "fwaudit --follow --json --heartbeat 9 | head -n 1 | jq -r .position >start && "
                "seq %d | sed 's/$/,7,\"some text\"/' | dbimport -s - DB ROWS",
                ENTRIES);
    measure_reading(cluster, "catching up", "--from $(cat start)");
    measure_reading(cluster, "a snapshot", "--snapshot");
    struct program program = program_start("DB", 1);
    measure_delay(&program);
    for (int round = 0; round < 3; round++) {
        measure_puts(&program, "no consumer");
        FILE *stalled = start_feed();
        measure_puts(&program, "a consumer that has stalled");
        pclose(stalled);
        assert_runs(cluster, "fwaudit --follow --json >/dev/null 2>&1 & echo $! >feed.pid");
        measure_puts(&program, "a consumer that keeps up");
        assert_runs(cluster, "kill $(cat feed.pid)");
    }
    program.idb_exit();
    cluster_destroy(cluster);
    return 0;
}
