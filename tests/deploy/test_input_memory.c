/*
 * The largest schemas, scripts and configurations, read under a limit on memory. ASan cannot run
 * under such a limit, so these tests are with those of the plain build.
 */
#include "tests/support/cluster/cluster.h"

#define CAPPED "ulimit -v 1048576; "
#define LARGEST_BYTES "16777216"

static struct cluster *cluster;

static int start(void **state)
{
    (void)state;
    cluster = cluster_create((struct cluster_options){0});
    return 0;
}

static int stop(void **state)
{
    (void)state;
    cluster_destroy(cluster);
    return 0;
}

/* Writes a schema with as many items, index items and sets as there may be. */
static void write_widest_schema(void)
{
    struct buffer text = {0};
    buffer_print(&text, "BEGIN DATA BASE WIDE; ITEMS:\n");
    for (int i = 0; i < 2048; i++) {
        buffer_print(&text, "I%d, X20;\n", i);
    }
    buffer_print(&text, "IITEMS:\n");
    for (int i = 0; i < 2048; i++) {
        buffer_print(&text, "BY%d = I%d;\n", i, i);
    }
    buffer_print(&text, "SETS:\n");
    for (int set = 0; set < 500; set++) {
        buffer_print(&text, "N: S%d, D; E: I%d", set, set);
        for (int i = 1; i < 20; i++) {
            buffer_print(&text, ", I%d", set + i);
        }
        buffer_print(&text, "; I: BY%d;\n", set);
    }
    buffer_print(&text, "END.\n");
    cluster_write_file(cluster, "wide", buffer_get_text(&text));
    buffer_free(&text);
}

TEST(test_the_largest_schema_is_stored)
{
    write_widest_schema();
    /* Each line is remembered for the listing, so empty lines cost the most. */
    assert_runs(cluster, "(cat wide; yes '') | head -c " LARGEST_BYTES " >largest");
    assert_runs(cluster, CAPPED "schema largest");
    assert_prints(cluster, "S499", "prschema WIDE | grep S499");
}

TEST(test_the_longest_script_is_read)
{
    assert_runs(cluster, "(echo 'DROP USER'; yes a, | tr -d '\\n') | head -c $((" LARGEST_BYTES
                         " - 2)) >script; printf 'a;' >>script");
    assert_fails(cluster, "too long for one step; split it", CAPPED "dbutil script");
}

/* Each note and each device has a copy of the file's path, so a long path multiplies the size. */
TEST(test_the_longest_configuration_is_read)
{
    assert_runs(cluster,
                "deep=$(printf '%%0250d/' $(seq 14)) && mkdir -p $deep && ln -s $deep near && "
                "(echo [Server]; yes Role= | head -n 400000; yes '#' | tr -d '\\n') | "
                "head -c " LARGEST_BYTES " >near/notes.cfg && "
                "(echo [Devices]; yes a=b) | head -c " LARGEST_BYTES " >near/devices.cfg");
    assert_fails(cluster, "eloqdb: /",
                 CAPPED "eloqdb --check -c $(realpath near/notes.cfg) >notes");
    assert_prints(cluster, "further notes are left out", "tail -n 1 notes");
    assert_fails(cluster, "more than 10000 devices", CAPPED "eloqdb --check -c near/devices.cfg");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_the_largest_schema_is_stored),
        cmocka_unit_test(test_the_longest_script_is_read),
        cmocka_unit_test(test_the_longest_configuration_is_read),
    };
    return cmocka_run_group_tests(tests, start, stop);
}
