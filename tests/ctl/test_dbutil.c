/* The statements that Eloquence has had in dbutil since B.07, and the options of its server. */
#include "ctl/dbutil/parser.h"
#include "tests/support/cluster/cluster.h"

static const char schema[] =
    "BEGIN DATA BASE X; ITEMS: K, D; NOTE, X8; IITEMS: BY-NOTE = NOTE; SETS:\n"
    "N: STAFF, M (/0); E: K, NOTE; END.";

static void check_privileges(struct cluster *cluster)
{
    cluster_write_file(cluster, "script",
                       "CREATE USER \"ann\" PASSWORD \"one\" PRIVILEGES CONNECT, UADMIN;\n"
                       "create user bob privileges; create user cy; delete user cy;\n"
                       "DATABASE db; CREATE GROUP g PRIVILEGES DADMIN; CREATE GROUP h;\n"
                       "CHANGE GROUP g PRIVILEGES DBPRIV; DELETE GROUP h;\n");
    assert_runs(cluster, "dbutil script && echo 'show users; database db; show groups;' | dbutil | "
                         "tr -s ' \\n' ' ' >shown && ! grep -e ' cy ' -e 'Group h' shown");
    assert_prints(cluster, " bob none - ", "cat shown");
    assert_contains(cluster_get_output(cluster), "Group g privileges DBPRIV members");

    assert_runs(cluster,
                "echo \"connect to \\\"$EQ_DBSERVER\\\" as ann password \\\"one\\\"; "
                "change user bob privileges dba;\" | EQ_DBSERVER=127.0.0.1:%d dbutil",
                cluster->port + 1);
    assert_prints(cluster, " bob none DBA ", "echo 'show users;' | dbutil | tr -s ' \\n' ' '");
    assert_runs(cluster, "echo 'change user ann password \"two\" privileges connect;' | dbutil");
    assert_fails(cluster, "lacks the privilege",
                 "echo 'connect as ann password \"two\"; show users;' | dbutil");
}

static void check_refusals(struct cluster *cluster)
{
    static const char *const cases[][2] = {
        {"GRANT OPER TO bob;", "no OPER privilege"},
        {"GRANT OPER, CONNECT TO bob;", "no OPER privilege"},
        {"DATABASE db; GRANT OPER TO bob;", "no OPER privilege"},
        {"CREATE USER dee PRIVILEGES CONNECT, OPER;", "no OPER privilege"},
        {"CREATE USER dee PRIVILEGES DADMIN;", "may list only CONNECT"},
        {"CHANGE USER bob;", "expected PASSWORD or PRIVILEGES"},
        {"DATABASE db; CREATE ENCRYPTION KEY;", "cannot be encrypted"},
        {"DATABASE db; CHANGE ITEM NOTE TYPE = X8 ENCRYPTED;", "cannot be encrypted"},
        {"DATABASE db; CHANGE ITEM NOTE SET MASKED;", "cannot be masked"},
        {"DATABASE db; CHANGE SET STAFF ADD FTS INDEX NOTE;", "no full-text"},
        {"DATABASE db; CREATE SET S, MANUAL /INDEXED { NOTE; }", "leave out /INDEXED"},
        {"DATABASE db; CREATE SET S, M; CHANGE SET S TYPE AUTOMATIC;", "dbimport -r"},
        {"DATABASE db; CREATE SET S, D; CHANGE SET S CHANGE PATH NOTE;", "ADD it again"},
        {"DATABASE db; CHANGE IITEM BY-NOTE FLAGS CI;", "the only flag of an index item is EMPTY"},
        {"DATABASE db; CREATE IITEM I (CI, EMPTY) = NOTE;",
         "the only flag of an index item is EMPTY"},
        {"DATABASE db; CREATE IITEM I = NOTE:0.2;", "counts from 1"},
        {"DATABASE db; GRANT READ ACCESS ON ALL TO 1;", "classes have become groups"},
        {"DATABASE db; CREATE ITEM PART#, X4;", "needs double quotes"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cluster_write_file(cluster, "script", cases[i][0]);
        assert_fails(cluster, cases[i][1], "dbutil script");
    }
}

static void check_new_sets(struct cluster *cluster)
{
    cluster_write_file(cluster, "script",
                       "DATABASE db; CREATE ITEM ADD, D; CREATE GROUP oper; GRANT oper TO bob;\n"
                       "CREATE SET PAY, DETAIL { ADD; ADD ITEM { K; NOTE; } ADD PATH K(STAFF);\n"
                       "ADD INDEX BY-NOTE; }");
    assert_prints(cluster, "add item ADD to PAY", "dbutil -v -t . -d 1 script");
    assert_contains(cluster_get_output(cluster), "-t has no effect");
    assert_contains(cluster_get_output(cluster), "add a path from PAY to STAFF");
    assert_contains(cluster_get_output(cluster), "add index BY-NOTE to PAY");
    cluster_write_file(cluster, "script",
                       "DATABASE db; CREATE SET LOG, DETAIL; CHANGE SET LOG ADD ITEM K, NOTE;\n"
                       "CHANGE SET PAY { NAME WAGES; CAPACITY 9; DELETE INDEX BY-NOTE;\n"
                       "DELETE ITEM ADD, NOTE; } CHANGE ITEM NOTE TYPE X30;");
    assert_prints(cluster, "add item NOTE to LOG", "dbutil -v script");
    assert_contains(cluster_get_output(cluster), "rename data set PAY to WAGES");
    assert_contains(cluster_get_output(cluster), "drop item NOTE from WAGES");
    assert_contains(cluster_get_output(cluster), "change the type of NOTE to X30");
}

static void check_group_named_like_a_privilege(struct cluster *cluster)
{
    assert_runs(cluster, "echo 'CREATE USER eve; CREATE USER fay; CREATE USER gus; CREATE USER hal;"
                         "DATABASE db; GRANT changefeed TO eve; CREATE GROUP changefeed;"
                         "GRANT changefeed TO fay;' | dbutil && echo 'DATABASE db;"
                         "GRANT CHANGEFEED TO gus; GRANT changefeed, \"public\" TO hal;' | dbutil");
    assert_prints(cluster, "<eve>",
                  "echo \"<$(echo 'SHOW USERS;' | dbutil | awk '/CHANGEFEED/ { print $1 }')>\"");
    assert_prints(cluster, " changefeed privileges - members fay gus hal ",
                  "echo 'DATABASE db; SHOW GROUPS;' | dbutil | tr -s ', \\n' ' '");
}

TEST(test_later_statements_work_or_are_refused_by_name)
{
    struct cluster *cluster =
        cluster_create_with_database((struct cluster_options){0}, "DB", schema);
    check_privileges(cluster);
    check_refusals(cluster);
    check_new_sets(cluster);
    check_group_named_like_a_privilege(cluster);
    cluster_destroy(cluster);
}

TEST(test_the_echo_hides_the_passwords_of_later_statements)
{
    struct buffer echo = {0};
    parser_echo("CONNECT TO \"host\" AS \"ann\" PASSWORD \"hush\";\nCONNECT AS ann \"hush\";\n"
                "CHANGE USER as \"hush\";\nCREATE USER b PRIVILEGES DBA PASSWORD \"hush\";\n",
                &echo);
    assert_contains(buffer_get_text(&echo), "CONNECT TO \"host\" AS \"ann\"");
    assert_null(strstr(buffer_get_text(&echo), "hush"));
    buffer_free(&echo);
}

TEST(test_the_options_of_the_server_override_its_file)
{
    struct cluster *cluster = cluster_create((struct cluster_options){.leave_stopped = true});
    assert_prints(cluster, "-F has no effect",
                  "eloqdb -c node1/eloqdb.cfg -f -F USER -I db -s %d -l my.log -p my.pid & "
                  "server=$!; trap 'kill $server; wait' EXIT; "
                  "for i in $(seq 500); do test -s my.pid && break; sleep 0.02; done; "
                  "echo 'show users;' | EQ_DBSERVER=127.0.0.1:%d dbutil && "
                  "grep -x $server my.pid && test -e my.log && test ! -e node1/eloqdb.pid",
                  cluster->port + 1, cluster->port + 1);
    cluster_destroy(cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_later_statements_work_or_are_refused_by_name),
        cmocka_unit_test(test_the_echo_hides_the_passwords_of_later_statements),
        cmocka_unit_test(test_the_options_of_the_server_override_its_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
