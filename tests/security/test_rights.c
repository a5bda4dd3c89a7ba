/* Users, groups and privileges, through dbutil, the utilities and libeloq. */
#include <signal.h>

#include "common/base/system.h"
#include "common/rpc/member_list.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/cluster/program.h"

static const char schema[] =
    "BEGIN DATA BASE X; PASSWORDS: 3 CLERK; 4 DBA; ITEMS: K, D; WAGE, D; SETS:\n"
    "N: STAFF, M (0/3); E: K(1); N: PAY, D (/4); E: K(STAFF), WAGE; N: NOTES, M (/0); E: K; END.";

static void run_script(struct cluster *cluster, const char *script)
{
    cluster_write_file(cluster, "script", script);
    assert_runs(cluster, "dbutil script");
}

static struct cluster *start_cluster(int nodes)
{
    return cluster_create_with_database(
        (struct cluster_options){.nodes = nodes, .config = "[Devices]\nD = ../stored"}, "DB",
        schema);
}

static int open_as(struct program *program, const char *user, const char *password)
{
    assert_int_equal(program->idb_logon(user, password), 0);
    program->base = program->idb_open("DB", "", 1, program->status);
    return program->status[0];
}

static int put_key(struct program *program, const char *set, int key)
{
    return program->idb_put(program->base, set, 1, program->status, "@", (int[]){key, 0});
}

static int get_first(struct program *program, const char *set)
{
    program->idb_close(program->base, set, 3, program->status);
    return program->idb_get(program->base, set, 4, program->status, "@", (int[2]){0}, &(int){1});
}

/* Each user has CONNECT and the one privilege of that name; `nothing` has not even CONNECT. */
static const char *const holders[] = {"nothing", "connect", "uadmin", "dba2", "dadmin",
                                      "dbpriv",  "read",    "write",  "erase"};

static void create_holders(struct cluster *cluster)
{
    run_script(cluster,
               "create user nothing; create user \"connect\"; create user \"uadmin\"; create user "
               "dba2; create user \"dadmin\";"
               "create user \"dbpriv\"; create user \"read\"; create user \"write\"; create user "
               "\"erase\";"
               "grant connect to public; revoke connect from nothing, dba2; grant uadmin to "
               "\"uadmin\"; grant dba to dba2;"
               "database db; create group a, p, r, w, e; grant dadmin to a; grant dbpriv to p;"
               "grant read on notes to r; grant write on notes to w; grant erase on notes to e;"
               "grant a to \"dadmin\"; grant p to \"dbpriv\"; grant r to \"read\"; grant w to "
               "\"write\", nothing; grant e to \"erase\";");
}

TEST(test_every_command_against_every_privilege)
{
    static const struct {
        const char *allowed; /* by holder */
        const char *command;
        const char *undo;
    } table[] = {
        {".yyyyyyyy", "dbctl -u $U help"},
        {".yyyyyyyy", "dbctl -u $U list session"},
        {"...y.....", "dbctl -u $U forwardlog status"},
        {"...y.....", "dbctl -u $U backup start", "dbctl backup stop"},
        {"...y.....", "dbctl -u $U backup create copy", "rm -r copy"},
        {"...y.....", "dbctl -u $U cluster verify"},
        {"...y.....", "dbctl -u $U shutdown 999", "dbctl shutdown cancel"},
        {"...y.....", "dbctl -u $U dbstore DB D"},
        {"...y.....", "dbctl -u $U dbrestore D NEW", "dbpurge NEW"},
        {"...y.....", "schema -u $U -b NEW schema.txt", "dbpurge NEW"},
        {"...yyyyyy", "dbinfo -u $U DB NOTES"},
        {"...yy...y", "dberase -u $U DB NOTES"},
        {"...yy....", "dberase -u $U DB"},
        {"...yy....", "dbpurge -u $U DB NOTES", "dbcreate DB"},
        {"...yy....", "dbpurge DB PAY && { dbcreate -u $U DB || ! dbcreate DB; }"},
        {"...yy....", "dbctl -u $U property DB LANGUAGE=1"},
        {"...yy....", "echo 'database db; set language = 2;' | dbutil -u $U"},
        {"..y......",
         "echo 'create user x; grant dba to x; show users; drop user x;' | dbutil -u $U"},
        {"..y......", "echo 'alter password for user nothing to \"\";' | dbutil -u $U"},
        {".yyyyyyyy", "echo \"alter password for user \\\"$U\\\" to \\\"\\\";\" | dbutil -u $U"},
        {".....y...", "echo 'database db; create group g; drop group g;' | dbutil -u $U"},
        {".....y...", "echo 'database db; grant r to \"read\";' | dbutil -u $U"},
        {".....y...", "echo 'database db; grant dadmin to a;' | dbutil -u $U"},
        {".....y...", "echo 'database db; grant read on notes to r;' | dbutil -u $U"},
        {".....y...", "echo 'database db; show groups;' | dbutil -u $U"},
    };
    struct cluster *cluster = start_cluster(0);
    create_holders(cluster);
    for (size_t row = 0; row < COUNT_OF(table); row++) {
        /* Refusals of a user without CONNECT are slowed, so a few rows stand for all. */
        for (size_t i = row < 2 || row == 10 ? 0 : 1; i < COUNT_OF(holders); i++) {
            bool ran = cluster_run(cluster, "U=%s; %s", holders[i], table[row].command) == 0;
            if (ran != (table[row].allowed[i] == 'y') ||
                (!ran && !strstr(cluster_get_output(cluster), "privilege"))) {
                fail_test("%s as %s: %s", table[row].command, holders[i],
                          cluster_get_output(cluster));
            }
            if (ran && table[row].undo) {
                assert_runs(cluster, "%s", table[row].undo);
            }
        }
    }
    cluster_destroy(cluster);
}

TEST(test_every_call_against_every_privilege)
{
    static const int opens[] = {S_BAD_LOGON, S_BAD_SET, S_BAD_SET, S_BAD_SET, S_BAD_SET,
                                S_BAD_SET,   S_OK,      S_OK,      S_BAD_SET};
    struct cluster *cluster = start_cluster(0);
    create_holders(cluster);
    struct program program = program_start("DB", 1);
    int *status = program.status;
    assert_true(put_key(&program, "NOTES", 1) == S_OK && put_key(&program, "STAFF", 1) == S_OK &&
                put_key(&program, "PAY", 1) == S_OK);
    for (size_t i = 0; i < COUNT_OF(holders); i++) {
        assert_int_equal(open_as(&program, holders[i], ""), opens[i]);
        if (opens[i] != S_OK) {
            continue;
        }
        int base = program.base;
        int writing = strcmp(holders[i], "write") == 0 ? S_OK : S_NO_WRITE;
        assert_int_equal(get_first(&program, "NOTES"), S_OK);
        assert_int_equal(program.idb_update(base, "NOTES", 1, status, "@", &(int){1}), writing);
        assert_int_equal(put_key(&program, "NOTES", 2), writing);
        assert_int_equal(program.idb_delete(base, "NOTES", 1, status), writing);
        assert_int_equal(program.idb_lock(base, "NOTES", 4, status), S_OK);
        assert_int_equal(program.idb_unlock(base, NULL, 1, status), S_OK);
        assert_int_equal(get_first(&program, "PAY"), S_BAD_SET);
        assert_int_equal(put_key(&program, "PAY", 1), S_BAD_SET);
        assert_int_equal(program.idb_find(base, "PAY", 1, status, "K;", &(int){1}), S_BAD_SET);
        assert_int_equal(program.idb_lock(base, "PAY", 4, status), S_OK);
        assert_int_equal(program.idb_unlock(base, NULL, 1, status), S_OK);
        assert_int_equal(program.idb_maintain("DB", 2, status), S_DENIED);
    }
    /* The first open is still public's. */
    program.base = 0;
    assert_int_equal(get_first(&program, "PAY"), S_OK);
    program.idb_exit();
    assert_prints(cluster, "(write, ", "fwaudit -S NOTES node1 | grep DELETE");
    cluster_destroy(cluster);
}

TEST(test_classes_become_groups_and_dbinfo_hides_the_rest)
{
    struct cluster *cluster = start_cluster(0);
    run_script(cluster, "create user ann; grant connect to ann; database db; grant \"public\" to "
                        "ann; show groups;");
    assert_contains(cluster_get_output(cluster), "Group CLERK\n    privileges       -\n    members "
                                                 "         public\n    STAFF            WRITE\n");
    assert_contains(cluster_get_output(cluster), "Group class4\n    privileges       -\n");
    struct program program = program_start(NULL, 0);
    assert_int_equal(open_as(&program, "ANN", NULL), S_OK);
    int list[10];
    assert_int_equal(program.idb_info(program.base, NULL, 203, program.status, list), S_OK);
    assert_memory_equal(list, ((int[]){2, 1, -3}), 3 * sizeof(int));
    assert_int_equal(program.idb_info(program.base, NULL, 103, program.status, list), S_OK);
    assert_memory_equal(list, ((int[]){1, 1}), 2 * sizeof(int));
    assert_int_equal(program.idb_info(program.base, "STAFF", 301, program.status, list), S_OK);
    assert_int_equal(list[0], 0);
    assert_int_equal(program.idb_info(program.base, "WAGE", 101, program.status, list), S_BAD_SET);
    assert_int_equal(program.idb_info(program.base, "PAY", 202, program.status, list), S_BAD_SET);
    assert_runs(cluster, "dbinfo -u ann DB >shown && grep STAFF shown && ! grep PAY shown");

    run_script(cluster, "database db; grant class4 to ann;");
    assert_int_equal(get_first(&program, "PAY"), S_DIRECTED_EOF);
    assert_int_equal(program.idb_info(program.base, "WAGE", 101, program.status, list), S_OK);
    program.idb_exit();

    /* A stored database keeps its groups, and finds their members by name. */
    assert_runs(cluster, "dbctl dbstore DB D");
    run_script(cluster,
               "drop user ann; create user bob; create user ann; grant connect to public;");
    assert_runs(cluster, "dbctl dbrestore D NEW && dbinfo -u ann NEW PAY && ! dbinfo -u bob NEW && "
                         "! dbinfo -u ann DB");
    cluster_destroy(cluster);
}

TEST(test_changes_reach_open_sessions_and_outlive_the_leader)
{
    struct cluster *cluster = start_cluster(3);
    run_script(cluster, "create user ann password \"first words\"; grant connect to ann; database "
                        "db; grant \"public\" to ann;");
    struct program ann = program_start(NULL, 0);
    assert_int_equal(open_as(&ann, "ann", "first words"), S_OK);
    run_script(cluster, "alter password for user ann to \"second words\";");
    cluster_stop(cluster, cluster_find_leader(cluster), SIGKILL);
    assert_int_equal(put_key(&ann, "NOTES", 1), S_OK);
    run_script(cluster, "database db; revoke write on notes from \"public\";");
    assert_int_equal(put_key(&ann, "NOTES", 2), S_NO_WRITE);
    assert_int_equal(get_first(&ann, "NOTES"), S_OK);
    run_script(
        cluster,
        "database db; revoke read on notes from \"public\"; grant write on staff to \"public\";");
    assert_int_equal(get_first(&ann, "NOTES"), S_BAD_SET);

    assert_int_equal(ann.idb_lock(ann.base, NULL, 1, ann.status), S_OK);
    assert_int_equal(ann.idb_begin("", 1, ann.status), S_OK);
    assert_int_equal(put_key(&ann, "STAFF", 1), S_OK);
    run_script(cluster, "drop user ann;");
    struct program other = program_start("DB", 1);
    assert_int_equal(other.idb_lock(other.base, NULL, 2, other.status), S_OK);
    assert_int_not_equal(ann.idb_commit(1, ann.status), S_OK);
    assert_int_equal(get_first(&other, "STAFF"), S_NOREC);
    ann.idb_exit();
    other.idb_exit();
    cluster_destroy(cluster);
}

TEST(test_a_script_that_fails_names_its_lines_and_changes_nothing)
{
    struct cluster *cluster = start_cluster(0);
    cluster_write_file(
        cluster, "bad",
        "create user ann;\ndatabase db;\ngrant read on nosuch to clerk;\n\ngrant clerk to bob;");
    assert_fails(cluster,
                 "bad:3: DB has no data set NOSUCH\nbad:5: there is no user \"bob\"\ndbutil: "
                 "nothing was changed",
                 "dbutil bad");
    assert_runs(cluster, "test $(dbutil -e 1 bad 2>&1 | grep -c ^bad:) = 1");
    assert_fails(cluster, "input:2: expected TO, but found FOR\ninput:3: this needs a DATABASE",
                 "printf 'create user ann;\\ngrant dba FOR ann;\\ncreate group g;' | dbutil -");
    assert_fails(cluster, "no user would be left", "echo 'revoke uadmin from public;' | dbutil");
    assert_fails(cluster, "cannot be dropped", "echo 'drop user \"public\";' | dbutil");
    assert_fails(cluster, "another server or user", "echo 'create user ann; logon ann;' | dbutil");
    assert_prints(cluster, "users: create user ann", "echo 'create user ann;' | dbutil -n");
    assert_runs(cluster, "echo 'show users; exit; nonsense' | dbutil >users && ! grep ann users");
    assert_fails(cluster, "input:1: expected a statement",
                 "printf 'oops;\\ncreate user\\n cy;\\n' | dbutil -i");
    assert_prints(cluster, "cy ", "echo 'show users;' | dbutil");
    run_script(cluster, "DATABASE \"db\"; SET WILDCARD = \"*\"; SET CIUPDATE = ON;");
    assert_prints(cluster, "HP3K_CIUPDATE=ON\nHP3K_BTREEMODE1=ON\nHP3K_WILDCARD=*",
                  "dbctl property DB");

    assert_runs(cluster, "seq 3000 | sed 's/.*/create user u&;/' | dbutil");
    assert_int_equal(cluster_stop(cluster, 1, SIGTERM), 0);
    cluster_start(cluster, 1);
    assert_prints(cluster, "u3000", "echo 'show users;' | dbutil");
    cluster_destroy(cluster);
}

TEST(test_passwords)
{
    struct cluster *cluster = start_cluster(0);
    assert_runs(
        cluster,
        "echo 'create user ann password \"Tell\\\"tale\"; grant dba to ann;' | dbutil -vv >said "
        "2>&1 &&"
        "printf '\\357\\273\\277ann\\r\\nTell\"tale\\r\\n' >logon && echo 'Tell\"tale' >word");
    assert_runs(
        cluster,
        "dbinfo -u ann -p 'Tell\"tale' DB && dbinfo -u file:logon DB && dbinfo -u ann -p file:word "
        "DB &&"
        "EQ_DBUSER=ann EQ_DBPASSWORD=file:word dbinfo DB && EQ_DBADMIN=file:logon dbctl list db &&"
        "echo 'logon \"ann\" password \"file:word\"; database db;' | dbutil -u nobody");
    assert_fails(cluster, "(status -4)", "dbinfo -u ann DB");
    assert_fails(cluster, "(status -3)", "dbinfo -u 'Tell\"tale' DB");
    assert_runs(cluster,
                "for bad in 'password \"Tell\"tale\";' 'password Telltale;' 'pasword "
                "\"Telltale\";' 'password \"Tell\";tale\";';"
                "do ! echo \"create user bob $bad\" | dbutil -vv >>said 2>&1 || exit; done");

    /* The delay is a promise of the server's, so no machine is too slow for this. */
    uint64_t start_ms = system_read_clock_ms();
    assert_runs(cluster,
                "for i in 1 2 3 4 5 6; do ! dbinfo -u ann -p Telltale$i DB 2>>said || exit; done");
    assert_true(system_read_clock_ms() - start_ms >= 125 + 250 + 500 + 1000);
    assert_runs(cluster, "grep 'password of user \"ann\" is wrong; 7 in a row' node1/eloqdb.log && "
                         "dbinfo -u file:logon DB");

    assert_runs(cluster,
                "dbctl reset-dba node1/eloqdb.cfg dba.logon && ! dbinfo -u dba DB && dbinfo -u "
                "file:dba.logon DB &&"
                "test $(stat -c %%a dba.logon) = 600");
    assert_int_equal(cluster_stop(cluster, 1, SIGTERM), 0);
    assert_runs(cluster,
                "fwaudit node1 >>said && ! grep -r -e tale -e $(tail -n 1 dba.logon) said node1");
    cluster_start(cluster, 1);
    assert_runs(cluster, "dbinfo -u file:logon DB && ! dbinfo -u ann -p tell DB");
    cluster_destroy(cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_every_command_against_every_privilege),
        cmocka_unit_test(test_every_call_against_every_privilege),
        cmocka_unit_test(test_classes_become_groups_and_dbinfo_hides_the_rest),
        cmocka_unit_test(test_changes_reach_open_sessions_and_outlive_the_leader),
        cmocka_unit_test(test_a_script_that_fails_names_its_lines_and_changes_nothing),
        cmocka_unit_test(test_passwords),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
