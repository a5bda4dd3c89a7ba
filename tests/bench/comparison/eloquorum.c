/* The workloads on Eloquorum, as a program would write them. */
#include <signal.h>

#include "client/include/image3k.h"
#include "common/base/system.h"
#include "tests/bench/comparison/comparison.h"
#include "tests/support/cluster/descriptors.h"
#include "tests/support/cluster/program.h"

enum {
    PRODUCT_TITLE_BYTES = 32
};

static const char schema[] =
    "BEGIN DATA BASE RACE; ITEMS: CUSTOMER, D; BALANCE, D; NAME, X72; PRODUCT, D; SOLD, D; TITLE, "
    "X32;"
    "UNITS, D; CENTS, D; DAY, D; NOTE, X20; SETS:\n"
    "N: CUSTOMERS, M (/0); E: CUSTOMER(1), BALANCE, NAME;\n"
    "N: PRODUCTS, M (/0); E: PRODUCT(1), SOLD, TITLE;\n"
    "N: SALES, D (/0); E: CUSTOMER(CUSTOMERS), PRODUCT(PRODUCTS), UNITS, CENTS, DAY, NOTE; END.";

static void *eloquorum_connect(const struct contender *ours)
{
    if (ours->relay) {
        /* The relay leads to the leader, so libeloq has no reason to call another address. */
        char server[32];
        snprintf(server, sizeof server, "127.0.0.1:%d", relay_get_port(ours->relay));
        setenv("EQ_DBSERVER", server, 1);
    }
    struct program *program = memory_allocate(1, sizeof *program);
    program->base = idb_open("RACE", "", 1, program->status);
    CHECK(program->status[0] == S_OK);
    return program;
}

static void eloquorum_disconnect(void *program)
{
    idb_exit();
    free(program);
}

static struct master eloquorum_read(struct program *program, const char *set, int32_t key)
{
    struct master master;
    CHECK(idb_get(program->base, set, 7, program->status, "@", &master, &key) == S_OK &&
          master.key == key);
    /* The text is the key with leading zeros, so its end shows that the entry is the right one. */
    size_t last = set[0] == 'C' ? sizeof master.text - 1 : PRODUCT_TITLE_BYTES - 1;
    CHECK(master.text[last] == '0' + key % 10 && master.text[last - 1] == '0' + key / 10 % 10);
    return master;
}

static void eloquorum_count_up(struct program *program, const char *set, int32_t key)
{
    struct master master = eloquorum_read(program, set, key);
    master.total++;
    CHECK(idb_update(program->base, set, 1, program->status, "@", &master) == S_OK);
}

static void eloquorum_sell(struct program *program, int32_t customer, int32_t product)
{
    struct sale sale = {customer, product, 1, 999, 20240102, "00000000000000000000"};
    CHECK(idb_put(program->base, "SALES", 1, program->status, "@", &sale) == S_OK);
}

static void eloquorum_read_chain(struct program *program, int32_t product)
{
    int count = 0;
    CHECK(idb_find(program->base, "SALES", 1, program->status, "PRODUCT", &product) == S_OK);
    for (struct sale sale;
         idb_get(program->base, "SALES", 5, program->status, "@", &sale, NULL) == S_OK; count++) {
        CHECK(sale.product == product);
    }
    CHECK(count == COMPARISON_CHAIN);
}

static void eloquorum_operate(void *client, enum workload workload, const struct keys *keys)
{
    struct program *program = client;
    if (workload == WORKLOAD_GET) {
        eloquorum_read(program, "CUSTOMERS", keys->customer);
    } else if (workload == WORKLOAD_CHAIN) {
        eloquorum_read_chain(program, keys->products[0]);
    } else if (workload == WORKLOAD_PUT) {
        eloquorum_sell(program, keys->customer, keys->products[0]);
    } else if (workload == WORKLOAD_ORDER) {
        CHECK(idb_begin("", 1, program->status) == S_OK);
        eloquorum_read(program, "CUSTOMERS", keys->customer);
        for (size_t i = 0; i < COMPARISON_ORDER_LINES; i++) {
            eloquorum_count_up(program, "PRODUCTS", keys->products[i]);
            eloquorum_sell(program, keys->customer, keys->products[i]);
        }
        CHECK(idb_commit(1, program->status) == S_OK);
    } else if (workload == WORKLOAD_UPDATE) {
        eloquorum_count_up(program, "CUSTOMERS", keys->customer);
    } else {
        CHECK(idb_lock(program->base, DESCRIBE("CUSTOMERS", "CUSTOMER", "= ", keys->customer), 5,
                       program->status) == S_OK);
        eloquorum_count_up(program, "CUSTOMERS", keys->customer);
        CHECK(idb_unlock(program->base, "", 1, program->status) == S_OK);
    }
}

static uint64_t eloquorum_report(struct program *program)
{
    uint64_t sum = 0;
    for (struct sale sale;
         idb_get(program->base, "SALES", 2, program->status, "@", &sale, NULL) == S_OK;) {
        struct master customer = eloquorum_read(program, "CUSTOMERS", sale.customer);
        sum += data_digest_line(&sale, customer.total, customer.text);
    }
    CHECK(program->status[0] == S_EOF);
    return sum;
}

/* Its time includes the DBOPEN. */
static uint64_t eloquorum_report_through_image3k(void)
{
    char base[] = "  RACE;";
    int16_t status[10];
    DBOPEN(base, ";", &(int16_t){1}, status);
    uint64_t sum = 0;
    while (status[0] == S_OK) {
        struct sale sale;
        DBGET(base, "SALES;", &(int16_t){2}, status, "@;", &sale, "");
        if (status[0] == S_OK) {
            struct master customer;
            DBGET(base, "CUSTOMERS;", &(int16_t){7}, status, "@;", &customer, &sale.customer);
            sum += data_digest_line(&sale, customer.total, customer.text);
        }
    }
    CHECK(status[0] == S_EOF);
    return sum;
}

/* It ends with a read of the set, which would wait for anything that the commit had left undone. */
static uint64_t eloquorum_post(struct program *program, int32_t posts)
{
    CHECK(idb_lock(program->base, "SALES", 3, program->status) == S_OK &&
          idb_begin("", 1, program->status) == S_OK);
    uint64_t count = 0;
    struct sale sale;
    for (; idb_get(program->base, "SALES", 2, program->status, "@", &sale, NULL) == S_OK; count++) {
        CHECK(sale.units++ == 1 + posts);
        CHECK(idb_update(program->base, "SALES", 1, program->status, "@", &sale) == S_OK);
    }
    CHECK(program->status[0] == S_EOF && idb_commit(1, program->status) == S_OK &&
          idb_unlock(program->base, "", 1, program->status) == S_OK);
    CHECK(idb_get(program->base, "SALES", 4, program->status, "@", &sale, &(int32_t){1}) == S_OK &&
          sale.units == 2 + posts);
    return count;
}

static uint64_t eloquorum_do_job(void *client, const struct contender *ours, enum job job)
{
    if (job == JOB_POST) {
        return eloquorum_post(client, ours->posts);
    }
    if (job == JOB_REPORT_IMAGE3K) {
        return eloquorum_report_through_image3k();
    }
    return eloquorum_report(client);
}

static void eloquorum_settle(struct contender *ours)
{
    cluster_await_level(ours->place);
    assert_runs(ours->place, "sync -f .");
}

static void eloquorum_start_nodes(struct cluster *cluster)
{
    cluster_start_all(cluster);
    cluster_await(cluster, "dbctl cluster status | grep 'take 1 more'");
}

struct contender eloquorum_start(uint32_t sales, int cache_mb, bool tls)
{
    char *config =
        memory_format_text("[Server]\nEnableIPC = 0\n[Config]\nBufferCache = %d", cache_mb);
    struct cluster *cluster = cluster_create(
        (struct cluster_options){.nodes = 3, .config = config, .leave_stopped = true});
    char *authority = memory_format_text("%s/ca.pem", cluster->directory);
    setenv("EQ_DBCA", tls ? authority : "", 1);
    assert_runs(cluster,
                "%s || { dbctl tls create . 127.0.0.1 127.0.0.1 127.0.0.1 --cluster $PWD && for n "
                "in 1 2 3; do "
                "printf '[TLS]\\nAuthority = ../ca.pem\\nCertificate = ../node%%d.pem\\n' $n "
                ">>node$n/eloqdb.cfg; done; }",
                tls ? "false" : "true");
    eloquorum_start_nodes(cluster);
    cluster_add_database(cluster, "RACE", "", schema);
    free(authority);
    free(config);
    return (struct contender){.place = cluster,
                              .sales = sales,
                              .connect = eloquorum_connect,
                              .operate = eloquorum_operate,
                              .do_job = eloquorum_do_job,
                              .disconnect = eloquorum_disconnect,
                              .settle = eloquorum_settle};
}

void eloquorum_load_masters(struct contender *ours)
{
    data_write_files(ours);
    assert_runs(ours->place, "dbimport --csv -s customers.csv RACE CUSTOMERS && "
                             "dbimport --csv -s products.csv RACE PRODUCTS");
    eloquorum_settle(ours);
}

double eloquorum_import_sales(struct contender *ours)
{
    uint64_t began_us = system_read_clock_us();
    assert_runs(ours->place, "dbimport --csv -s sales.csv RACE SALES");
    uint64_t duration_us = system_read_clock_us() - began_us;
    assert_runs(ours->place, "rm *.csv");
    return 1e6 * ours->sales / (double)duration_us;
}

/* Reading the sets fills the new leader's cache. */
static void eloquorum_restart(struct cluster *cluster, bool enables_ipc)
{
    for (int node = 1; node <= cluster->nodes; node++) {
        assert_int_equal(cluster_stop(cluster, node, SIGTERM), 0);
    }
    assert_runs(cluster, "sed -i 's/^EnableIPC.*/EnableIPC = %d/' node?/eloqdb.cfg", enables_ipc);
    eloquorum_start_nodes(cluster);
    assert_runs(cluster, "dbexport -s - RACE >/dev/null");
}

void eloquorum_set_transport(struct contender *ours, enum transport transport)
{
    if ((transport == TRANSPORT_LOCAL) != (ours->transport == TRANSPORT_LOCAL)) {
        eloquorum_restart(ours->place, transport == TRANSPORT_LOCAL);
    }
    relay_stop(ours->relay);
    ours->relay = NULL;
    if (transport == TRANSPORT_DELAYED) {
        ours->relay = relay_start(ours->place, cluster_find_leader(ours->place) - 1);
    }
    ours->transport = transport;
}

void eloquorum_stop(struct contender *ours)
{
    relay_stop(ours->relay);
    assert_runs(ours->place,
                "dbctl cluster verify >/dev/null && dbexport -s - RACE SALES | "
                "awk -F, '!/^#/ { count++; sum += $3 } END { printf \"%%d %%d \", count, sum }' && "
                "for set in CUSTOMERS PRODUCTS; do dbexport -s - RACE $set | "
                "awk -F, '{ sum += $2 } END { print sum }'; done");
    data_check_totals(ours);
    cluster_destroy(ours->place);
}
