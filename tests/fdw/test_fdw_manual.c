/* Runs the commands of docs/sql.md, exactly as they are written. */
#include "tests/fdw/private_postgres.h"

TEST(test_the_page_prints_what_it_shows)
{
    struct cluster *postgres = private_postgres_start("");
    struct cluster *cluster = cluster_create((struct cluster_options){0});
    assert_runs(cluster,
                "cp " TEST_SOURCE_DIRECTORY "/examples/shop.* . && %s >guide && "
                "bash -e -o pipefail guide >printed && test -s printed && "
                "sed -n '/^```text/,/^```$/{/^```/!p}' " TEST_SOURCE_DIRECTORY
                "/docs/sql.md | diff -ZB - printed",
                COMMANDS_OF("sql.md"));
    cluster_destroy(cluster);
    private_postgres_stop(postgres);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(test_the_page_prints_what_it_shows)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
