/* Runs the examples of docs/query.md and of HELP, exactly as they are written. */
#include "tests/query/fixture.h"

#define EXAMPLES TEST_SOURCE_DIRECTORY "/examples"

TEST(test_the_chapter_prints_what_it_shows)
{
    struct cluster *cluster = cluster_create((struct cluster_options){0});
    assert_runs(
        cluster,
        "cp " EXAMPLES "/shop.* . && " COMMANDS_OF(
            "query.md") " >guide && "
                        "bash -e -o pipefail guide 2>&1 | cat >printed && test -s printed && "
                        "sed -n '/^```text/,/^```$/{/^```/!p}' " TEST_SOURCE_DIRECTORY
                        "/docs/query.md | diff - printed");
    cluster_destroy(cluster);
}

TEST(test_every_command_has_an_example_that_runs)
{
    struct cluster *cluster = cluster_create((struct cluster_options){0});
    fixture_create_shop(cluster, 20);
    cluster_write_file(cluster, "monthly.query", "LIST DAYS\n");
    assert_prints(cluster, "43 examples",
                  "dbschema " EXAMPLES "/depot.schema && dbcreate DEPOT && query3k HELP >help && "
                  "for name in $(grep -v ^HELP.FIND help | grep -o '^[A-Z][-A-Z]*'); do "
                  "query3k \"HELP $name\" | tee -a help | sed '1,/^EXAMPLE/d; s/^ //' >example && "
                  "test -s example && { echo PROC-FILE=shop.procedures; cat example; } | "
                  "query3k -b SHOP >output || { cat output; exit 1; }; count=$((count + 1)); done; "
                  "! grep '.\\{81\\}' help && echo $count examples");
    cluster_destroy(cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_the_chapter_prints_what_it_shows),
        cmocka_unit_test(test_every_command_has_an_example_that_runs)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
