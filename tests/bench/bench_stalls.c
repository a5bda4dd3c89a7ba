/*
 * usage: bench_stalls [ENTRIES]
 * How long a program on other sets waits while large work is done. Three nodes with the default
 * settings; docs/performance.md.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <time.h>

#include "common/system.h"
#include "tests/support/cluster.h"
#include "tests/support/program.h"

static const char schema[] =
    "BEGIN DATA BASE X; ITEMS: KEY, D; TEXT, X12; IITEMS: BY-TEXT = TEXT; SETS:"
    "N: KEYS, A (/0); E: KEY (2); N: ROWS, D (/0); E: KEY (KEYS), TEXT; I: BY-TEXT;"
    "N: PEERS, D (/0); E: KEY (KEYS); N: SMALL, M (/0); E: KEY, TEXT; END.";

struct entry {
    int key;
    char text[12];
};

/* It reads and updates one entry in turn, a millisecond apart, and notes its longest call. */
struct bystander {
    struct program program;
    pthread_t thread;
    atomic_bool stops;
    double began;
    double longest;
    long calls;
};

static int entry_count = 1000000;
static struct cluster *cluster;
static struct bystander bystander;

static double read_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void *stand_by(void *unused)
{
    struct program *program = &bystander.program;
    struct entry entry = {1};
    for (; !bystander.stops; bystander.calls++) {
        double began = read_seconds();
        if (bystander.calls % 2 == 0) {
            program->idb_get(program->base, "SMALL", 7, program->status, "@", &entry, &(int){1});
        } else {
            program->idb_update(program->base, "SMALL", 1, program->status, "@", &entry);
        }
        double taken = read_seconds() - began;
        bystander.longest = MAX(bystander.longest, taken);
        CHECK(program->status[0] == S_OK);
        system_sleep_ms(1);
    }
    return unused;
}

static void begin_watching(void)
{
    bystander.stops = false;
    bystander.longest = 0;
    bystander.calls = 0;
    bystander.began = read_seconds();
    assert_int_equal(pthread_create(&bystander.thread, NULL, stand_by, NULL), 0);
}

/* It watches on through the freeing of pages and the checkpoint that follow the work. */
static void end_watching(const char *work)
{
    double seconds = read_seconds() - bystander.began;
    system_sleep_ms(2000 + (uint64_t)entry_count / 1000);
    bystander.stops = true;
    assert_int_equal(pthread_join(bystander.thread, NULL), 0);
    printf("| %s | %.1f s | %.0f ms | %ld |\n", work, seconds, bystander.longest * 1000,
           bystander.calls);
    fflush(stdout);
}

static void move_bystander(const char *database)
{
    if (bystander.program.idb_exit) {
        bystander.program.idb_exit();
    }
    bystander.program = program_start(database, 1);
    struct program *program = &bystander.program;
    program->idb_put(program->base, "SMALL", 1, program->status, "@", &(struct entry){1});
}

static int count_entries(struct program *program, const char *set)
{
    union info info;
    assert_int_equal(program->idb_info(program->base, set, 202, program->status, &info), S_OK);
    return info.set.entries;
}

static void put_rows(struct program *program)
{
    for (int key = 0; key < entry_count; key++) {
        struct entry entry = {key};
        snprintf(entry.text, sizeof entry.text, "%011d", key);
        assert_int_equal(program->idb_put(program->base, "ROWS", 1, program->status, "@", &entry),
                         S_OK);
    }
}

static void measure_transactions(void)
{
    struct program program = program_start("DB", 1);
    assert_int_equal(program.idb_put(program.base, "PEERS", 1, program.status, "@", &(int){0}),
                     S_OK);
    begin_watching();
    assert_int_equal(program.idb_begin("", 1, program.status), S_OK);
    put_rows(&program);
    end_watching("The puts of one transaction");

    begin_watching();
    assert_int_equal(program.idb_commit(1, program.status), S_OK);
    assert_int_equal(count_entries(&program, "ROWS"), entry_count);
    end_watching("Its commit");

    begin_watching();
    const struct {
        int length;
        char text[4];
    } prefix = {1, "0"};
    assert_int_equal(program.idb_find(program.base, "ROWS", 1, program.status, "BY-TEXT", &prefix),
                     S_OK);
    assert_int_equal(program.status[5], entry_count);
    end_watching("A find that counts them all");
    program.idb_exit();
}

static void measure_maintenance(void)
{
    cluster_write_file(cluster, "script", "DATABASE \"DB\"; ALTER ITEM TEXT TYPE = X16;\n");
    begin_watching();
    assert_runs(cluster, "dbutil script");
    end_watching("A restructuring");

    begin_watching();
    assert_runs(cluster, "dberase DB ROWS && dbinfo DB");
    end_watching("Erasing the detail, whose automatic master has another");

    struct program program = program_start("DB", 1);
    assert_int_equal(count_entries(&program, "KEYS"), 1);
    program.idb_exit();
}

TEST(measure_stalls)
{
    setenv("EQ_DBCACHE", "0", 1);
    cluster = cluster_create((struct cluster_options){.nodes = 3});
    cluster_add_database(cluster, "DB", "", schema);
    cluster_add_database(cluster, "OTHER", "", schema);
    printf("| Work on %d entries | Takes | Longest call beside it | Calls |\n", entry_count);
    move_bystander("DB");
    measure_transactions();
    /* These need the database to themselves. */
    move_bystander("OTHER");
    measure_maintenance();
    bystander.program.idb_exit();
    assert_runs(cluster, "dbctl cluster verify && dbctl cluster status");
    printf("%s", cluster_get_output(cluster));
    cluster_destroy(cluster);
}

int main(int count, char **arguments)
{
    if (count > 1) {
        entry_count = (int)strtol(arguments[1], NULL, 10);
    }
    const struct CMUnitTest tests[] = {cmocka_unit_test(measure_stalls)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
