/* query3k on a million entries, on three nodes. See docs/performance.md. */
#include "common/base/system.h"
#include "tests/support/cluster/cluster.h"

#define FIND "'FIND CENTS>=0' "
#define REPORT                                                                                     \
    "'REPORT S1,CUSTOMER-NO;S,ARTICLE;D,ORDER-NO,10;D,ARTICLE,30;D,CENTS,40;T1,CENTS,40,ADD;"      \
    "TF,CENTS,40,ADD;END' "

enum {
    RUNS = 3
};

/* Prints the median time of query3k with these arguments. Its output must end with `ending`. */
static void measure(struct cluster *cluster, const char *name, int runs, const char *arguments,
                    const char *ending)
{
    uint64_t times_ms[RUNS];
    for (int i = 0; i < runs; i++) {
        uint64_t start_ms = system_read_clock_ms();
        assert_prints(cluster, ending, "query3k -b SHOP %s >output 2>&1 && tail -n 1 output",
                      arguments);
        times_ms[i] = system_read_clock_ms() - start_ms;
    }
    memory_sort_numbers(times_ms, runs);
    uint64_t median_ms = times_ms[runs / 2];
    printf("%-44s %5.1f s\n", name, (double)median_ms / 1000);
}

int main(void)
{
    struct cluster *cluster = cluster_create(
        (struct cluster_options){.nodes = 3, .config = "[Config]\nBufferCache = 256\n"});
    assert_runs(
        cluster,
        "schema " TEST_SOURCE_DIRECTORY "/examples/shop.schema && dbcreate SHOP && awk 'BEGIN { "
        "srand(1); print \"# SET 1 = CUSTOMERS\"; for (i = 0; i < 100000; i++) print i "
        "\",\\\"Customer \" i "
        "\"\\\"\"; "
        "print \"# SET 3 = ORDERS\"; for (i = 0; i < 1000000; i++) printf "
        "\"%%d,%%d,%%d,\\\"A%%d\\\",%%d\\n\", i, "
        "rand() * 100000, 20270101 + rand() * 28, rand() * 1e9, i %% 1000 }' | dbimport -s - SHOP");
    measure(cluster, "serial FIND", RUNS, FIND, "1000000  ENTRIES");
    measure(cluster, "FIND, and a sorted report with totals", RUNS, FIND REPORT, " 499500000\n");
    measure(cluster, "the same with --memory 1", RUNS, "--memory 1 " FIND REPORT, " 499500000\n");
    measure(cluster, "MULTIFIND of all orders with their customers", RUNS,
            "'JOIN ORDERS.CUSTOMER-NO TO CUSTOMERS.CUSTOMER-NO' 'MULTIFIND ALL'",
            "1000000 COMPOUND");
    measure(cluster, "FIND, and REPLACE in all", 1, FIND "'REPLACE,ARTICLE=\"X\";END'",
            "1000000  ENTRIES");
    measure(cluster, "FIND, and DELETE of a tenth", 1, "'FIND CENTS<100' DELETE",
            "100000  ENTRIES");
    assert_prints(cluster, "\n900000  ENTRIES", "query3k -b SHOP 'FIND ARTICLE=X'");
    cluster_destroy(cluster);
    return 0;
}
