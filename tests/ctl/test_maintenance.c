/* dbstore and dbrestore, fwaudit, dbfsck and the volume tools. */
#include <signal.h>

#include "client/session/client_session.h"
#include "ctl/offline/replay.h"
#include "storage/image/image_parts.h"
#include "storage/image/tables/set.h"
#include "storage/image/types/restore.h"
#include "storage/image/types/tree_id.h"
#include "storage/volume/checkpoint.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/cluster/program.h"
#include "tests/support/model/model.h"

#define CALL(name, ...) assert_int_equal(program.idb_##name(__VA_ARGS__), S_OK)
#define PUT(set, ...)                                                                              \
    CALL(put, program.base, set, 1, program.status, "@", &(struct model_entry){__VA_ARGS__})

static struct program program;

static struct cluster *start(int nodes)
{
    struct cluster *cluster = cluster_create_with_database(
        (struct cluster_options){.nodes = nodes, .config = "[Devices]\nShelf = ..\n"}, "DB",
        MODEL_SCHEMA);
    program = program_start("DB", 1);
    PUT("OWNERS", 1, "ONE ");
    return cluster;
}

/* The record numbers along owner 1's chain. */
static void read_chain(struct buffer *numbers)
{
    CALL(find, program.base, "FACTS", 1, program.status, "OWNER", &(int){1});
    while (program.idb_get(program.base, "FACTS", 5, program.status, "@", &(struct model_entry){0},
                           NULL) == S_OK) {
        buffer_print(numbers, "%d ", program.status[3]);
    }
}

TEST(test_a_database_moves_to_a_younger_cluster_with_its_numbers_and_order)
{
    struct cluster *old = start(0);
    for (int round = 0; round < 4; round++) {
        CALL(begin, "", 1, program.status);
        for (int16_t i = 0; i < 700; i++) {
            PUT("FACTS", 1, "TAGS", (int16_t)(i % 7), i);
        }
        CALL(commit, 1, program.status);
        CALL(get, program.base, "FACTS", 4, program.status, "@", &(struct model_entry){0},
             &(int){5 + round});
        CALL(delete, program.base, "FACTS", 1, program.status);
        cluster_stop(old, 1, SIGKILL); /* for a higher term */
        cluster_start(old, 1);
    }
    struct buffer before = {0};
    read_chain(&before);
    CALL(begin, "", 1, program.status);
    PUT("FACTS", 1, "OPEN", 99, 0);
    assert_fails(old, "has no \"Tape\"", "dbctl dbstore DB Tape");
    assert_fails(old, "plain file name", "dbctl dbstore DB Shelf:../out");
    assert_fails(old, "no database NONE", "dbctl dbstore NONE Shelf");
    assert_runs(old, "dbctl property DB CIUPDATE=ON && dbctl dbstore db shelf");
    assert_prints(old, "FACTS            003 D       2796", "dbctl dbrestore /info Shelf:DB");
    assert_fails(old, "exists already", "dbctl dbrestore Shelf:DB");
    program.idb_exit();

    struct cluster *young =
        cluster_create((struct cluster_options){.nodes = 3, .config = "[Devices]\nShelf = ..\n"});
    assert_fails(young, "cut short", "head -c -9 %s/DB >DB && dbctl dbrestore Shelf:DB MOVED",
                 old->directory);
    assert_prints(young, "same content",
                  "cp %s/DB . && dbctl dbrestore Shelf:DB MOVED && dbctl cluster verify",
                  old->directory);
    assert_prints(young, "CIUPDATE=ON", "dbctl property MOVED");
    program = program_start("MOVED", 1);
    PUT("FACTS", 1, "LAST", 1, 1);
    buffer_print(&before, "8 ");
    struct buffer after = {0};
    read_chain(&after);
    assert_string_equal(buffer_get_text(&after), buffer_get_text(&before));
    program.idb_exit();
    assert_runs(young, "dbctl cluster verify"); /* so that node 1 has applied the put */
    assert_int_equal(cluster_stop(young, 1, SIGTERM), 0);
    assert_prints(young, "2805 entries", "dbfsck -c node1/eloqdb.cfg");
    buffer_free(&before);
    buffer_free(&after);
    cluster_destroy(young);
    cluster_destroy(old);
}

TEST(test_capacities_outlive_a_store_and_a_restore)
{
    struct cluster *cluster = start(0);
    PUT("OWNERS", 2, "TWO ");
    CALL(begin, "", 1, program.status);
    PUT("OWNERS", 3, "GONE");
    PUT("FACTS", 3, "GONE", 1, 1);
    PUT("FACTS", 3, "GONE", 2, 1);
    CALL(rollback, 0, 3, program.status);
    program.idb_exit();
    assert_runs(cluster, "dbctl dbstore DB Shelf && dbctl dbrestore Shelf:DB MOVED");
    assert_prints(
        cluster, "3/2 2/0 2/0 3/2 2/0 2/0 ",
        "{ dbinfo DB; dbinfo MOVED; } | awk '$2 ~ /^00/ { printf \"%%s/%%s \", $5, $6 }'");
    assert_int_equal(cluster_stop(cluster, 1, SIGTERM), 0);
    assert_prints(cluster, "No faults", "dbfsck -c node1/eloqdb.cfg");
    cluster_destroy(cluster);
}

/* A rolled back transaction leaves the numbers below another program's entry free. */
TEST(test_a_long_gap_in_the_record_numbers_outlives_a_restore_and_a_restructuring)
{
    enum {
        GAP = RESTORE_RISE_STEP + 10
    };
    struct cluster *cluster = cluster_create_with_database(
        (struct cluster_options){.config = "[Devices]\nShelf = ..\n"}, "DB",
        "BEGIN DATA BASE X; ITEMS: V, X4; SETS: N: D, D (/0); E: V; END.");
    struct program other = program_start("DB", 1);
    program = program_start("DB", 1);
    CALL(put, program.base, "D;", 1, program.status, "@", "near");
    CALL(begin, "", 1, program.status);
    for (int i = 0; i < GAP; i++) {
        CALL(put, program.base, "D;", 1, program.status, "@", "gone");
    }
    assert_int_equal(other.idb_put(other.base, "D;", 1, other.status, "@", "far!"), S_OK);
    other.idb_exit();
    CALL(rollback, 0, 3, program.status);
    program.idb_exit();

    assert_runs(cluster, "dbctl dbstore DB Shelf && dbctl dbrestore Shelf:DB MOVED");
    cluster_write_file(cluster, "script", "DATABASE \"MOVED\"; CHANGE ITEM V TYPE = X8;");
    assert_runs(cluster, "dbutil script");
    program = program_start("MOVED", 1);
    char entry[9] = "";
    CALL(get, program.base, "D;", 4, program.status, "@", entry, &(int){GAP + 2});
    assert_string_equal(entry, "far!    ");
    CALL(put, program.base, "D;", 1, program.status, "@", entry);
    assert_int_equal(program.status[3], 2);
    program.idb_exit();
    cluster_destroy(cluster);
}

TEST(test_an_unfinished_restore_is_unseen_outlives_a_failover_and_goes_with_its_session)
{
    struct cluster *cluster = start(3);
    program.idb_exit();
    struct error error;
    struct client_session *client_session = client_session_create(
        NULL, &(struct login){"dba"}, (struct tls_files){0}, &(int32_t){0}, &error);
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__DESCRIBE;
    call.database = "DB";
    struct buffer schema = {0};
    buffer_assign(
        &schema,
        message_get_bytes(
            client_session_call(client_session, &call, (struct client_session_terms){0})->schema));
    assert_runs(cluster, "dbpurge DB");
    call.operation = CLIENT__OPERATION__RESTORE;
    call.mode = RESTORE_BEGIN;
    call.argument = message_make_bytes(buffer_view(&schema));
    assert_int_equal(
        client_session_call(client_session, &call, (struct client_session_terms){0})->status, S_OK);
    int leader = cluster_find_leader(cluster);
    cluster_stop(cluster, leader, SIGKILL);
    uint8_t row[4 + 8 + 8] = {7};
    call.mode = RESTORE_ROWS;
    call.argument = (ProtobufCBinaryData){sizeof row, row};
    assert_int_equal(
        client_session_call(client_session, &call, (struct client_session_terms){0})->status, S_OK);
    assert_int_equal(
        client_session_call(client_session, &call, (struct client_session_terms){0})->status,
        S_BAD_ARGUMENT);
    assert_fails(cluster, "No such database", "dbinfo DB");
    client_session_destroy(client_session);
    cluster_await_level(cluster);
    assert_int_equal(cluster_stop(cluster, leader % 3 + 1, SIGTERM), 0);
    assert_prints(cluster, " 0 entries", "dbfsck -c node%d/eloqdb.cfg", leader % 3 + 1);
    buffer_free(&schema);
    cluster_destroy(cluster);
}

TEST(test_an_audit_tells_who_changed_what)
{
    struct cluster *cluster = start(0);
    program.idb_exit();
    assert_runs(cluster, "dbctl forwardlog restart");
    cluster_await(cluster, "test $(ls node1/data.fwlog/*.log | wc -l) = 2");
    assert_runs(cluster,
                "dbctl cluster verify && dbctl backup create saved"); /* with a checkpoint */
    /*
     * The backup closes the segment too, a little later, and the changes must be in the last one.
     */
    cluster_await(cluster, "test $(ls node1/data.fwlog/*.log | wc -l) = 3");
    assert_runs(cluster, "echo 'create user clerk; grant connect to clerk; database db; grant "
                         "\"public\" to clerk;' | dbutil");
    setenv("EQ_DBUSER", "clerk", 1);
    program = program_start("DB", 1);
    unsetenv("EQ_DBUSER");
    CALL(begin, "month\nend", 1, program.status);
    PUT("FACTS", 1, "\xe4\"  ", -3, 4);
    CALL(update, program.base, "FACTS", 2, program.status, "@",
         &(struct model_entry){1, "NEW ", -3, 5});
    CALL(commit, 1, program.status);
    CALL(begin, "", 1, program.status);
    CALL(delete, program.base, "FACTS", 1, program.status);
    program.idb_exit();

    const char *actions = "sed -n 's/^2.*): //p'";
    assert_runs(cluster, "fwaudit -U clerk node1 | %s", actions);
    assert_string_equal(cluster_get_output(cluster),
                        "BEGIN DB \"month\\x0aend\"\nPUT DB FACTS record 1, in a transaction\n"
                        "UPDATE DB FACTS record 1, in a transaction\nCOMMIT\nDELETE DB FACTS "
                        "record 1, in a transaction\nROLLBACK\n");
    assert_runs(cluster, "fwaudit -D db -S owners node1 | %s", actions);
    assert_string_equal(cluster_get_output(cluster),
                        "CREATE DB OWNERS DAYS FACTS\nPUT DB OWNERS record 1\n");
    assert_prints(cluster,
                  "\"before\":{\"OWNER\":1,\"TAG\":\"\xc3\xa4\\\"\",\"DAY\":-3,\"RANK\":4}",
                  "fwaudit --json node1");
    assert_runs(cluster, "test -z \"$(fwaudit --since 2999-01-01 node1; fwaudit --until 01.01.2001 "
                         "node1; fwaudit -D OTHER node1)\"");

    /* The last segment does not have the schema. */
    const char *last = "$(ls node1/data.fwlog/*.log | tail -n 1)";
    assert_prints(cluster, "RANK             4 -> 5", "fwaudit %s", last);
    assert_int_equal(cluster_stop(cluster, 1, SIGTERM), 0);
    assert_prints(cluster, "RANK             4 -> 5", "fwaudit -B saved %s", last);
    assert_prints(cluster, "-> 0x010000004e455720fdff0500", "fwaudit %s", last);
    assert_fails(cluster, "cannot learn the names", "fwaudit -D DB %s", last);
    assert_fails(cluster, "is damaged",
                 "printf XXXX | dd of=%s bs=1 seek=400 conv=notrunc && fwaudit node1", last);
    cluster_destroy(cluster);
}

static void spoil_tree(struct cluster *cluster, uint32_t set_number, uint32_t tree, bool adds)
{
    struct config config;
    struct replay replay = {0};
    struct error error;
    char *path = memory_format_text("%s/node1/eloqdb.cfg", cluster->directory);
    assert_ok(config_load(&config, path, &error) && replay_open(&replay, &config, &error));
    struct set set = set_make(&replay.image->state, NULL,
                              state_find_database(&replay.image->state, "DB"), set_number);
    adds ? tree_put(replay.volume, set_get_tree(&set, tree), bytes_make("stray", 5),
                    bytes_make("\0\0\0\1", 4))
         : tree_clear(replay.volume, set_get_tree(&set, tree));
    assert_true(checkpoint_write_now(replay.volume, replay.log_index));
    replay_close(&replay);
    config_free(&config);
    free(path);
}

TEST(test_dbfsck_finds_faults_and_rebuilds_what_can_be_derived)
{
    static const struct {
        uint32_t set;
        uint32_t tree;
        bool adds;
        const char *fault;
    } faults[] = {{0, SET_TREE_KEYS, false, "DB.FACTS: path 1: record 1 has no master entry"},
                  {2, SET_TREE_CHAINS + 1, false, "path 2: record 1 cannot be found"},
                  {2, SET_TREE_LENGTHS, true, "has a chain of the wrong length"},
                  {2, SET_TREE_INDEXES, true, "index 1: has keys of no entry"},
                  {2, SET_TREE_NUMBERS, false, "record 1 counts as free"}};
    struct cluster *cluster = start(0);
    PUT("FACTS", 1, "\1\2!!", 3, 4);
    program.idb_exit();
    assert_fails(cluster, "is in use",
                 "cd node1 && ! dbvoldump && ! dblogreset && ! dbvolchange -m 9 data.vol && ! "
                 "dbrecover && dbfsck");
    assert_int_equal(cluster_stop(cluster, 1, SIGTERM), 0);
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        spoil_tree(cluster, faults[i].set, faults[i].tree, faults[i].adds);
        assert_fails(cluster, faults[i].fault, "cd node1 && dbfsck");
        assert_prints(cluster, "No faults", "cd node1 && dbfsck -w >/dev/null && dbfsck");
    }
    /* The first pattern is only in the index, and the second only in the entry. */
    assert_fails(cluster, "wrong checksum",
                 "cd node1 && LC_ALL=C sed -i 's/\\x01\\x02\\x80\\x04/\\x01\\x02\\x80\\x05/g' "
                 "data.vol && dbfsck");
    assert_prints(cluster, "No faults", "cd node1 && dbfsck -w -a");
    assert_fails(cluster, "cannot be derived",
                 "cd node1 && LC_ALL=C sed -i 's/\\x02!!/\\x02##/g' data.vol && dbfsck -w");
    cluster_destroy(cluster);
}

TEST(test_volume_sizes_can_be_changed_and_are_honoured)
{
    struct cluster *cluster =
        cluster_create((struct cluster_options){.volume = "-s 4 -e 0", .leave_stopped = true});
    assert_prints(cluster, "1   DATA       4.0       0.0       0.0", "cd node1 && dbvoldump");
    assert_fails(cluster, "present size", "cd node1 && dbvolchange -m 3 data.vol");
    assert_fails(cluster, "not among the volumes", "cd node1 && dbvolchange -m 3 eloqdb.cfg");
    assert_runs(cluster,
                "cd node1 && dbvolchange -e 2 -m 7 ./data.vol && truncate -s 9M log.vol && "
                "dblogreset && test $(stat -c %%s log.vol) = 2621440 && rm log.vol && dblogreset");
    cluster_start(cluster, 1);
    cluster_add_database(cluster, "DB", "",
                         "BEGIN DATA BASE X; ITEMS: V, X4000; SETS: N: ROWS, D (/0); E: V; END.");
    program = program_start("DB", 1);
    while (program.idb_put(program.base, "ROWS", 1, program.status, "@", (char[4000]){0}) == S_OK) {
    }
    assert_int_equal(program.status[0], S_FULL);
    program.idb_exit();
    assert_int_equal(cluster_stop(cluster, 1, SIGTERM), 0);
    assert_prints(cluster, "1   DATA       7.0       2.0       7.0", "cd node1 && dbvoldump");
    cluster_destroy(cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_database_moves_to_a_younger_cluster_with_its_numbers_and_order),
        cmocka_unit_test(
            test_an_unfinished_restore_is_unseen_outlives_a_failover_and_goes_with_its_session),
        cmocka_unit_test(
            test_a_long_gap_in_the_record_numbers_outlives_a_restore_and_a_restructuring),
        cmocka_unit_test(test_capacities_outlive_a_store_and_a_restore),
        cmocka_unit_test(test_an_audit_tells_who_changed_what),
        cmocka_unit_test(test_dbfsck_finds_faults_and_rebuilds_what_can_be_derived),
        cmocka_unit_test(test_volume_sizes_can_be_changed_and_are_honoured),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
