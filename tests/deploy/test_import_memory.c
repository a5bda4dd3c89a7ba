/*
 * dbimport takes the largest input that its limits allow within 1 GB of address space. That is less
 * than the sanitizers need, so these tests are among those that run without them.
 */
#include "common/base/text.h"
#include "ctl/transfer/rows.h"
#include "tests/support/cluster/cluster.h"

#define CAPPED_IMPORT "ulimit -v 1000000 && dbimport "

static const char schema[] = "BEGIN DATA BASE X; ITEMS: ID, D; WIDE, X512; SETS:\n"
                             "N: LINES, D; E: ID; N: KEYS, M; E: WIDE(0); END.";

static struct cluster *cluster;

static int start_server(void **state)
{
    (void)state;
    cluster = cluster_create_with_database((struct cluster_options){0}, "DB", schema);
    return 0;
}

static int stop_server(void **state)
{
    (void)state;
    cluster_destroy(cluster);
    return 0;
}

TEST(test_the_largest_file_of_the_shortest_rules)
{
    assert_runs(
        cluster,
        "{ printf 'IMPORT SET 1 {'; yes '1=1;' | tr -d '\\n' | head -c %d; echo '}'; } >rules",
        TEXT_FILE_MAX_BYTES - 16);
    assert_prints(cluster, "001 D        1\n",
                  "echo 7 >row && " CAPPED_IMPORT "-v --no-check -r rules -s row DB LINES");
    assert_fails(cluster, "larger than the limit",
                 "echo >>rules && " CAPPED_IMPORT "-r rules -s row DB LINES");
}

TEST(test_the_longest_rows_with_the_most_fields)
{
    assert_runs(cluster, "{ printf 7; yes , | tr -d '\\n' | head -c %d; echo; } >row",
                ROWS_ROW_MAX_BYTES - 1);
    assert_prints(cluster, "001 D        1\n", CAPPED_IMPORT "-v -s row DB LINES");
    assert_prints(cluster, "001 D        1\n",
                  "{ echo ID; cat row; } | { " CAPPED_IMPORT "-v --csv -f , -s - DB LINES; }");
    assert_fails(cluster, "longer than 1 MB",
                 "cat row row | tr -d '\\n' | { " CAPPED_IMPORT "-s - DB LINES; }");
}

TEST(test_more_keys_than_the_check_keeps_in_memory)
{
    assert_fails(cluster, "keys:50001: item WIDE: line 1 has the same key",
                 "{ seq 50000; echo 1; } | sed 's/.*/\"&\"/' >keys && " CAPPED_IMPORT
                 "-s keys DB KEYS");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_the_largest_file_of_the_shortest_rules),
        cmocka_unit_test(test_the_longest_rows_with_the_most_fields),
        cmocka_unit_test(test_more_keys_than_the_check_keeps_in_memory),
    };
    return cmocka_run_group_tests(tests, start_server, stop_server);
}
