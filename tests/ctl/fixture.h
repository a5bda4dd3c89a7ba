/* The fixture of the utilities' tests: one server, with the model's database under the name DB. */
#ifndef TESTS_CTL_FIXTURE_H
#define TESTS_CTL_FIXTURE_H

#include "tests/support/cluster/cluster.h"
#include "tests/support/model/model.h"

static struct cluster *cluster;

static inline int fixture_start(void **state)
{
    (void)state;
    cluster = cluster_create_with_database((struct cluster_options){0}, "DB", MODEL_SCHEMA);
    return 0;
}

static inline int fixture_stop(void **state)
{
    (void)state;
    cluster_destroy(cluster);
    return 0;
}

#endif
