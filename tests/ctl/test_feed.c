/* fwaudit --follow on one server: against a model, and its rights, limits and other events. */
#include <signal.h>

#include "tests/support/cluster/cluster.h"
#include "tests/support/cluster/program.h"

#define FOLLOW "timeout 60 fwaudit --follow --json "
#define POSITION_NOW FOLLOW "--heartbeat 9 | head -n 1 | jq -r .position"
/* Prints the objects that follow a position, up to the entry whose V is -1. */
#define UNTIL_END "| sed '/\"V\":-1/q' "
#define PUT_END "echo -1 | dbimport -s - DB ROWS"

enum {
    PROGRAMS = 3,
    SLOTS = 5,
    LEVELS = 4,
    STEPS = 600,
    STARTS = 12
};

static const char schema[] =
    "BEGIN DATA BASE DB; ITEMS: V, D; T, X1000; SETS: N: ROWS, D (/0); E: V;"
    "N: TEXTS, D (/0); E: V, T; END.";

static struct cluster *cluster;

/* What one program has done, as of one level of its transaction. Each has entries of its own. */
struct level {
    struct {
        int record; /* or 0 */
        int value;
    } slots[SLOTS];
    size_t pending_size;
};

static struct writer {
    struct program program;
    int depth;
    struct level levels[LEVELS + 1];
    struct buffer pending; /* a line for each write that is not committed */
} writers[PROGRAMS];
static struct buffer committed;

static int start_server(void **state)
{
    (void)state;
    cluster = cluster_create_with_database(
        (struct cluster_options){
            .config = "[Config]\nCheckPtSize = 1\n[ForwardLog]\nSegmentSize = 1\nRetainSize = 0\n"
                      "[Devices]\nShelf = ..\n"},
        "DB", schema);
    return 0;
}

static int stop_server(void **state)
{
    (void)state;
    cluster_destroy(cluster);
    return 0;
}

static void write_entry(struct writer *writer, uint32_t slot, bool deletes, int value)
{
    struct program *program = &writer->program;
    int *record = &writer->levels[writer->depth].slots[slot].record;
    int *known = &writer->levels[writer->depth].slots[slot].value;
    if (*record == 0) {
        assert_int_equal(program->idb_put(program->base, "ROWS", 1, program->status, "@", &value),
                         S_OK);
        *record = program->status[3];
        buffer_print(&writer->pending, "PUT %d null %d\n", *record, value);
    } else if (program->idb_get(program->base, "ROWS", 4, program->status, "@", &(int){0},
                                record) == S_OK &&
               deletes) {
        assert_int_equal(program->idb_delete(program->base, "ROWS", 1, program->status), S_OK);
        buffer_print(&writer->pending, "DELETE %d %d null\n", *record, *known);
        *record = 0;
    } else {
        assert_int_equal(
            program->idb_update(program->base, "ROWS", 1, program->status, "@", &value), S_OK);
        buffer_print(&writer->pending, "UPDATE %d %d %d\n", *record, *known, value);
    }
    *known = value;
}

static void take_step(struct writer *writer, struct random *random, int value)
{
    struct program *program = &writer->program;
    uint32_t kind = random_below(random, 100);
    if (kind < 20 && writer->depth < LEVELS) {
        assert_int_equal(program->idb_begin("", 1, program->status), S_OK);
        writer->levels[writer->depth].pending_size = writer->pending.size;
        writer->levels[writer->depth + 1] = writer->levels[writer->depth];
        writer->depth++;
    } else if (kind < 34 && writer->depth > 0) {
        assert_int_equal(program->idb_commit(1, program->status), S_OK);
        writer->depth--;
        writer->levels[writer->depth] = writer->levels[writer->depth + 1];
    } else if (kind < 42 && writer->depth > 0) {
        assert_int_equal(program->idb_rollback(0, 1, program->status), S_OK);
        writer->pending.size = writer->levels[--writer->depth].pending_size;
    } else if (kind < 44) {
        program->idb_exit();
        program->base = program->idb_open("DB", "", 1, program->status);
        writer->depth = 0;
        writer->pending.size = 0;
    } else {
        write_entry(writer, random_below(random, SLOTS), random_chance(random, 30), value);
    }
    if (writer->depth == 0) {
        for (size_t i = 0; i < writer->pending.size; i++) {
            const char *end = i + 1 == writer->pending.size ? " true\n" : " false\n";
            if (writer->pending.data[i] == '\n') {
                buffer_print(&committed, "%s", end);
            } else {
                buffer_print(&committed, "%c", writer->pending.data[i]);
            }
        }
        writer->pending.size = 0;
    }
}

/* Saves a position of the present, from a heartbeat or from a snapshot, which is checked too. */
static void save_start(int number)
{
    if (number % 2 == 0) {
        assert_runs(cluster, POSITION_NOW " >start%d", number);
        return;
    }
    struct buffer entries = {0};
    for (int i = 0; i < PROGRAMS * SLOTS; i++) {
        const struct level *level = &writers[i / SLOTS].levels[0];
        if (level->slots[i % SLOTS].record != 0) {
            buffer_print(&entries, "%d %d\n", level->slots[i % SLOTS].record,
                         level->slots[i % SLOTS].value);
        }
    }
    cluster_write_file(cluster, "entries", buffer_get_text(&entries));
    buffer_free(&entries);
    assert_runs(cluster,
                FOLLOW "--snapshot | sed /SNAPSHOT_END/q >snapshot && tail -n 1 snapshot | jq -r "
                       ".position >start%d && "
                       "jq -r 'select(.after) | \"\\(.record) \\(.after.V)\"' snapshot >copied && "
                       "sort -n entries | diff - copied",
                number);
}

TEST(test_the_feed_has_what_was_committed_from_any_position)
{
    struct random random = random_start();
    for (int i = 0; i < PROGRAMS; i++) {
        writers[i].program = program_start("DB", 1);
    }
    size_t offsets[STARTS];
    for (int step = 0; step < STEPS; step++) {
        if (step % (STEPS / STARTS) == 0) {
            offsets[step / (STEPS / STARTS)] = committed.size;
            save_start(step / (STEPS / STARTS));
        }
        take_step(&writers[random_below(&random, PROGRAMS)], &random, step);
    }
    for (int i = 0; i < PROGRAMS; i++) {
        writers[i].program.idb_exit();
        buffer_free(&writers[i].pending);
    }
    assert_runs(cluster, PUT_END);
    for (int i = STARTS - 1; i >= 0; i--) {
        cluster_write_file(cluster, "expected", buffer_get_text(&committed) + offsets[i]);
        assert_runs(cluster,
                    FOLLOW "--from $(cat start%d) " UNTIL_END ">all && sed '$d' all | "
                           "jq -r '\"\\(.action) \\(.record) \\(.before.V) \\(.after.V) "
                           "\\(.last)\"' | diff expected -",
                    i);
    }
    buffer_free(&committed);
    assert_runs(cluster, "jq -r .position all >positions && LC_ALL=C sort -cu positions && "
                         "for line in $(seq 1 3 $(($(wc -l <all) - 1))); do tail -n +$((line + 1)) "
                         "all >rest && " FOLLOW "--from $(sed -n ${line}p positions) " UNTIL_END
                         "| cmp - rest || exit; done");
    assert_prints(
        cluster, "public true\n",
        "jq -r '\"\\(.user) \\(.time | test(\"^20\"))\"' all | sort -u | tr -d '\\n'; echo");
}

TEST(test_a_transaction_from_before_a_restart_is_waited_for)
{
    struct program program = program_start("DB", 1);
    assert_int_equal(program.idb_begin("", 1, program.status), S_OK);
    assert_int_equal(program.idb_put(program.base, "ROWS", 1, program.status, "@", &(int){7}),
                     S_OK);
    cluster_stop(cluster, 1, SIGTERM);
    cluster_start(cluster, 1);
    assert_int_equal(program.idb_put(program.base, "ROWS", 1, program.status, "@", &(int){8}),
                     S_OK);
    assert_runs(cluster,
                "{ " FOLLOW "--snapshot | sed /SNAPSHOT_END/q; touch done; } >copy 2>notes &");
    cluster_await(cluster, "grep 'must end first' notes");
    assert_int_equal(program.idb_commit(1, program.status), S_OK);
    cluster_await(cluster, "test -e done");
    assert_prints(cluster, "[7,8]", "jq -sc 'map(.after.V // empty)' copy");
    program.idb_exit();
}

TEST(test_it_takes_a_right_and_shows_only_readable_sets)
{
    cluster_write_file(cluster, "users",
                       "create user \"feeder\" privileges connect, changefeed; database \"db\"; "
                       "create group \"g\";"
                       "grant read on \"ROWS\" to \"g\"; grant \"g\" to \"feeder\";");
    assert_runs(cluster, "dbutil users && " POSITION_NOW
                         " >start && echo '5,\"secret\"' | dbimport -s - DB TEXTS && " PUT_END);
    assert_fails(cluster, "lacks the CHANGEFEED privilege", FOLLOW "-u public");
    assert_prints(cluster, "secret", FOLLOW "--from $(cat start) " UNTIL_END);
    assert_prints(cluster, "1 0",
                  FOLLOW "-u feeder --from $(cat start) " UNTIL_END ">seen; " FOLLOW
                         "-u feeder --snapshot | sed /SNAPSHOT_END/q >copy; "
                         "echo $(wc -l <seen) $(cat seen copy | grep -c secret)");
    assert_fails(cluster, "lacks the CHANGEFEED privilege",
                 "{ " FOLLOW "-u feeder --heartbeat 9; echo $? >status; } | { read line; "
                 "echo 'revoke changefeed from \"feeder\";' | dbutil; cat; }; exit $(cat status)");
#define AFTER_PURGE                                                                                \
    FOLLOW "-u feeder --from $(cat start) | sed /PURGE/q | jq -c '[.action, .database, "           \
           ".after.V]' | tr -d '\\n'"
    assert_runs(cluster,
                "echo 'grant changefeed to \"feeder\";' | dbutil && dbpurge DB && " AFTER_PURGE);
    assert_string_equal(cluster_get_output(cluster), "[\"PUT\",\"DB\",-1][\"PURGE\",\"DB\",null]");
    /* Nobody has a right to the sets of a database that the server has forgotten. */
    cluster_stop(cluster, 1, SIGTERM);
    cluster_start(cluster, 1);
    assert_runs(cluster, AFTER_PURGE);
    assert_string_equal(cluster_get_output(cluster),
                        "[\"PUT\",null,null][\"PUT\",null,null][\"PURGE\",\"DB\",null]");
}

TEST(test_changes_of_whole_sets_are_announced)
{
    assert_runs(cluster, POSITION_NOW
                " >start && " PUT_END " && dberase DB ROWS && dbctl dbstore DB Shelf && "
                "dbctl dbrestore Shelf:DB TWIN && echo 'database \"TWIN\"; change item \"T\" "
                "type X8;' | dbutil && "
                "echo 3 | dbimport -s - TWIN ROWS && dbpurge DB TEXTS && dbpurge TWIN");
#define SUMMARY                                                                                    \
    "| sed '/PURGE.*TWIN/q' | jq -r '\"\\(.action) \\(.database) \\(.set // .sets) \\(.user)\"'"
    assert_prints(cluster,
                  "PUT DB ROWS public\nERASE DB [\"ROWS\"] dba\nRESTORE TWIN null dba\nRESTRUCTURE "
                  "TWIN null dba\n"
                  "PUT TWIN ROWS public\nPURGE DB [\"TEXTS\"] dba\nPURGE TWIN null dba\n",
                  FOLLOW "--from $(cat start) " SUMMARY);
    assert_prints(cluster, "3", FOLLOW "--from $(cat start) -D twin -S texts " SUMMARY " | wc -l");
    assert_prints(cluster, "ERASE", FOLLOW "--from $(cat start) -U public " SUMMARY);
    assert_fails(cluster, "no database DBB", FOLLOW "-D DBB");
    assert_fails(cluster, "an item VV", FOLLOW "-I t,vv");
}

TEST(test_a_stalled_consumer_holds_nothing_and_is_told)
{
#define FILL "seq 3000 | sed 's/$/,\"x\"/' | dbimport -s - DB TEXTS"
    assert_runs(cluster, "{ { " FOLLOW "--heartbeat 9; echo $? >status; } | "
                         "{ read line; echo $line >first; until test -e go; do sleep 0.1; done; "
                         "cat >rest; }; } >notes 2>&1 &");
    cluster_await(cluster, "test -s first");
    /* The consumer reads a little, and then its pipe is full. */
    assert_runs(cluster, "for i in 1 2 3 4; do " FILL " || exit; done");
    cluster_await(cluster, "echo 1 | dbimport -s - DB ROWS && "
                           "{ timeout 1 fwaudit --follow --json --from $(jq -r .position first) "
                           ">/dev/null; test $? = 3; }");
    assert_runs(cluster, "for i in 1 2 3; do " FILL " || exit; done; touch go");
    cluster_await(cluster, "test -s status");
    assert_prints(cluster, "no longer kept", "grep -x 3 status && cat notes");
    assert_runs(
        cluster,
        "jq -r 'select(.after) | .record' rest >records && seq $(wc -l <records) | cmp - records");
}

TEST(test_a_position_must_be_one_of_this_cluster)
{
    assert_runs(cluster, POSITION_NOW " >start");
    assert_fails(cluster, "is no position", FOLLOW "--from $(sed 's/-f/-e/' start)");
    assert_fails(cluster, "is no position", FOLLOW "--from $(cut -c -50 start)");
    assert_fails(cluster, "newer release", FOLLOW "--from $(sed s/^1/2/ start)");
    assert_prints(cluster, "PUT",
                  PUT_END " && " FOLLOW "--from \"$(sed 's/.*/ \"\\U&\"\\r/' start)\" " UNTIL_END);
    struct cluster *other = cluster_create((struct cluster_options){0});
    assert_int_equal(cluster_run(other, FOLLOW "--from $(cat %s/start)", cluster->directory), 3);
    assert_contains(cluster_get_output(other), "of another cluster");
    cluster_destroy(other);
}

int main(void)
{
#define WITH_SERVER(test) cmocka_unit_test_setup_teardown(test, start_server, stop_server)
    const struct CMUnitTest tests[] = {
        WITH_SERVER(test_the_feed_has_what_was_committed_from_any_position),
        WITH_SERVER(test_a_transaction_from_before_a_restart_is_waited_for),
        WITH_SERVER(test_it_takes_a_right_and_shows_only_readable_sets),
        WITH_SERVER(test_changes_of_whole_sets_are_announced),
        WITH_SERVER(test_a_stalled_consumer_holds_nothing_and_is_told),
        WITH_SERVER(test_a_position_must_be_one_of_this_cluster)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
