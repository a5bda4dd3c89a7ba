/* A new server for each test of a program that includes this. */
#ifndef TESTS_CLIENT_PUPPET_FIXTURE_H
#define TESTS_CLIENT_PUPPET_FIXTURE_H

#include "tests/client/puppeteer.h"

static struct cluster *cluster;

static inline int puppet_start_server(void **state)
{
    (void)state;
    cluster = puppet_create_cluster();
    return 0;
}

static inline int puppet_stop_server(void **state)
{
    (void)state;
    cluster_destroy(cluster);
    return 0;
}

#define WITH_SERVER(test)                                                                          \
    cmocka_unit_test_setup_teardown(test, puppet_start_server, puppet_stop_server)

#endif
