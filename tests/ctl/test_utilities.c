/* The utilities, as an operator types them. */
#include <errno.h>

#include "tests/ctl/fixture.h"
#include "tests/support/cluster/program.h"

static int add_fact(void)
{
    struct program program = program_start("DB", 1);
    struct model_entry entry = {1, "TAGS", 2, 3};
    program.idb_put(program.base, "OWNERS", 1, program.status, "@", &entry);
    int status = program.idb_put(program.base, "FACTS", 1, program.status, "@", &entry);
    program.idb_exit();
    return status;
}

static void check_counts(const char *counts)
{
    assert_prints(cluster, counts, "dbinfo DB | awk '$2 ~ /^00/ { printf \"%%s \", $NF }'");
}

TEST(test_erasing_and_purging_leave_masters_intact)
{
    assert_int_equal(add_fact(), S_OK);
    check_counts("1 1 1 ");
    struct program reader = program_start("DB", 9);
    assert_fails(cluster, "in use", "dberase DB");
    assert_fails(cluster, "in use", "dbpurge DB");
    reader.idb_exit();
    assert_fails(cluster, "FACTS", "dberase DB owners");
    assert_fails(cluster, "no data set 9", "dberase DB 9");
    check_counts("1 1 1 ");
    assert_prints(cluster, "FACTS", "dberase -v DB 3");
    check_counts("1 0 0 ");
    assert_int_equal(add_fact(), S_OK);
    assert_runs(cluster, "dbpurge DB FACTS");
    assert_int_equal(add_fact(), S_NOT_CREATED);
    assert_runs(cluster, "dbcreate DB FACTS");
    check_counts("1 0 0 ");
    assert_int_equal(add_fact(), S_OK);
    assert_fails(cluster, "exists already", "dbcreate DB");
    assert_fails(cluster, "exists already", "schema -b DB schema.txt");
    assert_runs(cluster, "dberase DB");
    check_counts("0 0 0 ");
    assert_fails(cluster, "No such database", "dbpurge DB && dbinfo DB");
    assert_runs(cluster, "schema -b DB schema.txt && dbcreate DB");
    assert_int_equal(add_fact(), S_OK);
}

TEST(test_dbctl_lists_logs_and_shuts_down)
{
    char *own_name = program_invocation_short_name;
    program_invocation_short_name = "test_utilities\nin two lines";
    struct program program = program_start("DB", 1);
    program_invocation_short_name = own_name;
    assert_prints(cluster, "test_utilities", "dbctl list session");
    assert_runs(cluster, "test $(dbctl list session /notitle | wc -l) = 1");
    assert_prints(cluster, "DB                   1", "dbctl LIST db");
    assert_runs(cluster, "test $(dbctl list lock /count) = 0");
    program.idb_exit();
    assert_prints(cluster, "killthread TID", "dbctl help");
    assert_fails(cluster, "usage: dbctl list", "dbctl list things");
    assert_fails(cluster, "no command \"frob\"", "dbctl frob");
    assert_fails(cluster, "no session 99", "dbctl killthread 99");
    assert_fails(cluster, "absolute", "dbctl logfile near.log");
    assert_runs(cluster,
                "dbctl logflags '*2' && dbctl logfile console && dbctl logfile $PWD/other.log");
    assert_prints(cluster, "in 600 seconds", "dbctl shutdown 600 >/dev/null && cat other.log");
    assert_prints(cluster, "cancelled", "dbctl shutdown cancel");
    assert_fails(cluster, "no shutdown scheduled", "dbctl shutdown cancel");
    assert_runs(cluster, "dbctl shutdown 1");
    assert_int_equal(cluster_stop(cluster, 1, 0), 0);
}

TEST(test_every_program_has_help_and_refuses_what_it_does_not_know)
{
    assert_runs(
        cluster,
        "for path in " TEST_BUILD_DIRECTORY "/bin/*; do echo $path;"
        "  $path -help | grep -q ^usage: && $path --help >/dev/null && ! $path -Q || exit 1;"
        "done");
}

TEST(test_the_flags_of_schema)
{
    cluster_write_file(cluster, "in.txt",
                       "$TITLE \"Stock\"\nBEGIN DATA BASE ONE;          junk\n$PAGE\n"
                       "ITEMS: KEY, X6;\nSETS: N: KEYS, M; E: KEY;\nEND.\n");
    assert_fails(cluster, "in.txt:2: error:", "schema in.txt");
    assert_prints(cluster, "PAGE 2  Stock\n    4  ITEMS", "schema -n -L -W 30 in.txt");
    assert_prints(cluster, "KEYS             001 M", "schema -n -t -W 30 in.txt");
    assert_fails(cluster, "No such database", "dbinfo ONE");
    assert_fails(cluster, "missing.txt", "schema missing.txt");
    assert_runs(cluster, "test $(printf 'BEGIN DATA BASE X; ITEMS:\\nA, Q;\\nB, Q;\\nEND.' |"
                         "schema -e 1 /dev/stdin 2>&1 | grep -c error:) = 1");
    assert_runs(cluster, "{ printf '\\377\\376'; sed 's/$/\\r/' in.txt | iconv -t utf-16le; } >wide"
                         "&& schema -W 30 wide && dbcreate ONE");
}

int main(void)
{
#define WITH_SERVER(test) cmocka_unit_test_setup_teardown(test, fixture_start, fixture_stop)
    const struct CMUnitTest tests[] = {
        WITH_SERVER(test_erasing_and_purging_leave_masters_intact),
        WITH_SERVER(test_dbctl_lists_logs_and_shuts_down),
        WITH_SERVER(test_every_program_has_help_and_refuses_what_it_does_not_know),
        WITH_SERVER(test_the_flags_of_schema),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
