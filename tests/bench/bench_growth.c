/* What 1,000 sessions, ten times the data and TLS cost; and an idle cluster. See
 * docs/performance.md. */
#include "common/base/system.h"
#include "tests/bench/comparison/comparison.h"

enum {
    ROUNDS = 3,
    SECONDS = 2,
    IDLE_SECONDS = 10
};

/* A cluster, and how programs find it. */
struct variant {
    struct contender ours;
    char *servers;
    char *authority;
};

static struct variant start_variant(int scale, bool tls)
{
    struct variant variant = {.ours = eloquorum_start(COMPARISON_SALES * (uint32_t)scale,
                                                      COMPARISON_CACHE_MB * scale, tls)};
    variant.servers = memory_format_text("%s", getenv("EQ_DBSERVER"));
    variant.authority = memory_format_text("%s", getenv("EQ_DBCA"));
    eloquorum_load_masters(&variant.ours);
    printf("Import of %d million sales%s: %.0f a second\n", scale, tls ? " with TLS" : "",
           eloquorum_import_sales(&variant.ours));
    variant.ours.settle(&variant.ours);
    return variant;
}

static struct contender *choose(struct variant *variant)
{
    setenv("EQ_DBSERVER", variant->servers, 1);
    setenv("EQ_DBCA", variant->authority, 1);
    return &variant->ours;
}

static double read_busy_seconds(struct cluster *cluster)
{
    assert_runs(cluster,
                "for pid in $(cat node?/eloqdb.pid); do cat /proc/$pid/task/*/schedstat; done | "
                "awk '{ sum += $1 } END { printf \"%%f\", sum / 1e9 }'");
    return strtod(cluster_get_output(cluster), NULL);
}

static void measure_floor(void)
{
    struct contender echo = baseline_start();
    struct result results[2][ROUNDS];
    for (int turn = 0; turn < 2 * ROUNDS; turn++) {
        results[turn % 2][turn / 2] =
            comparison_run(&echo, WORKLOAD_GET, turn % 2 ? 1000 : 16, SECONDS);
    }
    double few = comparison_take_median(results[0], ROUNDS).rate;
    printf("| a bare round trip | %.0f | %.0f%% |\n", few,
           100 * comparison_take_median(results[1], ROUNDS).rate / few);
    baseline_stop(&echo);
}

TEST(measure_growth)
{
    struct variant variants[] = {start_variant(1, false), start_variant(10, false),
                                 start_variant(1, true)};
    static const struct {
        int variant;
        int busy;
        int idlers;
    } cases[] = {{0, 16, 0}, {0, 1000, 0}, {0, 16, 984}, {1, 16, 0},
                 {2, 16, 0}, {0, 1, 0},    {2, 1, 0}};
    double before = read_busy_seconds(variants[0].ours.place);
    system_sleep_ms(IDLE_SECONDS * UINT64_C(1000));
    printf("Idle: %.1f%% of a core\n",
           (read_busy_seconds(variants[0].ours.place) - before) * 100 / IDLE_SECONDS);
    printf("| Workload | 16 clients, a second | 1,000 busy | 16 busy of 1,000 | Ten times the data "
           "| TLS | TLS, 1 client |\n");
    for (enum workload workload = 0; workload <= WORKLOAD_LOCKED; workload++) {
        struct result results[COUNT_OF(cases)][ROUNDS];
        double rates[COUNT_OF(cases)];
        for (size_t turn = 0; turn < ROUNDS * COUNT_OF(cases); turn++) {
            size_t i = turn % COUNT_OF(cases);
            struct contender *ours = choose(&variants[cases[i].variant]);
            ours->idlers = cases[i].idlers;
            results[i][turn / COUNT_OF(cases)] =
                comparison_run(ours, workload, cases[i].busy, SECONDS);
        }
        for (size_t i = 0; i < COUNT_OF(cases); i++) {
            rates[i] = comparison_take_median(results[i], ROUNDS).rate;
        }
        printf("| %s | %.0f |", comparison_workload_names[workload], rates[0]);
        for (size_t i = 1; i <= 4; i++) {
            printf(" %.0f%% |", 100 * rates[i] / rates[0]);
        }
        printf(" %.0f%% |\n", 100 * rates[6] / rates[5]);
    }
    measure_floor();
    for (size_t i = 0; i < COUNT_OF(variants); i++) {
        eloquorum_stop(choose(&variants[i]));
        free(variants[i].servers);
        free(variants[i].authority);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(measure_growth)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
