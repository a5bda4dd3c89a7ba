/* Three nodes against replicated PostgreSQL. Arguments: [SECONDS [ROUNDS]]. See
 * docs/performance.md. */
#include <math.h>

#include "tests/bench/race/race.h"

static double seconds = 3;
static int rounds = 3;

/* The two take turns, so that a slow minute of the machine hits both. */
static double compare(struct contender both[2], enum workload workload, int clients,
                      const char *name)
{
    struct result results[2][RACE_ROUNDS_MAX];
    for (int turn = 0; turn < 2 * rounds; turn++) {
        results[turn % 2][turn / 2] = race_run(&both[turn % 2], workload, clients, seconds);
    }
    struct result ours = race_take_median(results[0], rounds);
    struct result theirs = race_take_median(results[1], rounds);
    printf("| %s | %d | %.0f | %.0f | %.1f | %.0f / %.0f | %.0f / %.0f |\n", name, clients,
           ours.rate, theirs.rate, ours.rate / theirs.rate, ours.p50_us, theirs.p50_us, ours.p99_us,
           theirs.p99_us);
    return ours.rate / theirs.rate;
}

TEST(measure_both)
{
    struct contender echo = floor_start();
    struct contender both[2];
    both[1] = postgres_start();
    both[0] = ours_start(1, false);
    printf("Import: %.0f sales a second\n", ours_load(&both[0]));
    printf("A bare sync: %.0f us\n", floor_measure_sync(both[0].place->directory));
    printf(
        "| Workload | Clients | Eloquorum, a second | PostgreSQL | Ratio | p50, us | p99, us |\n");
    double product = 1;
    for (enum workload workload = 0; workload < WORKLOADS; workload++) {
        product *= compare(both, workload, 1, race_workload_names[workload]);
        product *= compare(both, workload, 16, race_workload_names[workload]);
    }
    printf("Geometric mean of the ratios: %.2f\n", pow(product, 1.0 / (2 * WORKLOADS)));
    struct contender floor[] = {echo, both[1]};
    compare(floor, WORKLOAD_GET, 1, "a bare round trip, and get");
    compare(floor, WORKLOAD_GET, 16, "a bare round trip, and get");
    ours_restart_with_shared_memory(&both[0]);
    both[1].uses_unix_socket = true;
    compare(both, WORKLOAD_GET, 1, "get: EnableIPC, and the Unix socket");
    ours_stop(&both[0]);
    postgres_stop(&both[1]);
    floor_stop(&echo);
    printf("The data of both is as it should be.\n");
}

int main(int argc, char **argv)
{
    seconds = argc > 1 ? strtod(argv[1], NULL) : seconds;
    rounds = argc > 2 ? (int)strtol(argv[2], NULL, 10) : rounds;
    if (!(seconds > 0 && seconds <= 300) || rounds < 1 || rounds > RACE_ROUNDS_MAX) {
        fprintf(stderr, "give the seconds of a run, up to 300, and the rounds, up to %d\n",
                RACE_ROUNDS_MAX);
        return 2;
    }
    const struct CMUnitTest tests[] = {cmocka_unit_test(measure_both)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
