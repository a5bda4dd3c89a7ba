/* What the tests of query3k share. */
#ifndef TESTS_QUERY_FIXTURE_H
#define TESTS_QUERY_FIXTURE_H

#include "tests/support/cluster/cluster.h"

/* Put before query3k in a shell command, this preloads call_hook.c. */
#define WITH_HOOK(call, count)                                                                     \
    "ASAN_OPTIONS=$ASAN_OPTIONS:verify_asan_link_order=0 LD_PRELOAD=" TEST_BUILD_DIRECTORY         \
    "/lib/libcall_hook.so HOOK_CALL=" #call " HOOK_COUNT=" #count " "

#define assert_output(cluster, expected, ...)                                                      \
    (assert_runs(cluster, __VA_ARGS__), assert_string_equal(cluster_get_output(cluster), expected))

/* Creates SHOP with 50 customers, and with this many orders of 100 cents from the first 49. */
static inline void fixture_create_shop(struct cluster *cluster, int orders)
{
    assert_runs(
        cluster,
        "schema " TEST_SOURCE_DIRECTORY "/examples/shop.schema && dbcreate SHOP && "
        "{ echo '# SET 1 = CUSTOMERS'; seq 50 | sed 's/.*/&,\"Customer &\"/'; echo '# SET 3 = "
        "ORDERS'; seq %d | "
        "awk '{ print $1 \",\" $1 %% 49 + 1 \",\" 20270101 + $1 %% 28 \",\\\"MUG\\\",100\" }'; "
        "} | dbimport -s - SHOP",
        orders);
}

#endif
