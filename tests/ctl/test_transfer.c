/* dbexport, dbimport, and the utilities that print a structure. */
#include <signal.h>

#include "tests/support/cluster/cluster.h"
#include "tests/support/cluster/program.h"

static const char shop[] =
    "BEGIN DATA BASE X; ITEMS: ID, D; NAME, X8; DAY, I; QTY, 2I; PRICE, L; SETS:\n"
    "N: PEOPLE, M; E: ID(1), NAME; N: DAYS, A; E: DAY(1); N: SALES, D; E: ID(PEOPLE), DAY(DAYS), "
    "QTY, PRICE; END.";

static void write_random_schema(struct cluster *cluster, struct random *random, size_t *entry_size)
{
    static const struct {
        const char *type;
        size_t size;
    } types[] = {{"I2", 2},   {"I4", 4}, {"I8", 8},   {"K2", 2}, {"K8", 8}, {"E4", 4},
                 {"L8", 8},   {"X2", 2}, {"X30", 30}, {"U5", 5}, {"B7", 7}, {"P2", 1},
                 {"P28", 14}, {"Z1", 1}, {"Z18", 18}, {"J6", 6}, {"R8", 8}};
    struct buffer text = {0};
    uint32_t count = 1 + random_below(random, 12);
    buffer_print(&text, "$CONTROL EXACT\nBEGIN DATA BASE X; ITEMS:\n");
    *entry_size = 0;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t type = random_below(random, COUNT_OF(types));
        uint32_t elements = random_chance(random, 70) ? 1 : 2 + random_below(random, 3);
        buffer_print(&text, "F%u, %u%s;\n", i, elements, types[type].type);
        *entry_size += elements * types[type].size;
    }
    buffer_print(&text, "SETS: N: S, D; E: F0");
    for (uint32_t i = 1; i < count; i++) {
        buffer_print(&text, ", F%u", i);
    }
    buffer_print(&text, "; END.");
    cluster_add_database(cluster, "A", "", buffer_get_text(&text));
    buffer_free(&text);
}

TEST(test_random_schemas_and_values_come_back_the_same)
{
    enum {
        ENTRIES = 60
    };
    static const char *const manners[][2] = {{"", ""},
                                             {"-r -f ';' -z utf8", "-r - -f ';' -z UTF-8"},
                                             {"-z roman8", "-z roman8"},
                                             {"--csv", "--csv"}};
    static const char letters[] = " \"\\'=,;#\r\n\xc3\xa4\xef\xbb\xbf\x1a"
                                  "0159{Jp\x0c\x1f";
    struct random random = random_start();
    struct cluster *cluster = cluster_create((struct cluster_options){0});
    struct program program = program_start(NULL, 0);
    for (size_t round = 0; round < 2 * COUNT_OF(manners); round++) {
        size_t size;
        write_random_schema(cluster, &random, &size);
        uint8_t *entries = memory_allocate(ENTRIES + 1, size);
        int base = program.idb_open("A", "", 1, program.status);
        for (size_t i = 0; i < ENTRIES; i++) {
            uint8_t *entry = entries + i * size;
            random_fill(&random, entry, size);
            for (size_t k = 0; i % 2 && k < size; k++) {
                entry[k] =
                    i < 6 ? (uint8_t) " \0"[i / 2] : (uint8_t)letters[entry[k] % sizeof letters];
            }
            assert_int_equal(program.idb_put(base, "S;", 1, program.status, "@", entry), S_OK);
        }
        const char *const *manner = manners[round % COUNT_OF(manners)];
        assert_runs(cluster,
                    "prschema %s A >printed && schema %s -b B printed && dbcreate B && dbexport %s "
                    "-s - A S | dbimport %s -s - B S",
                    round % 2 ? "-T" : "", round % 2 ? "-T" : "", manner[0], manner[1]);
        int copy = program.idb_open("B", "", 1, program.status);
        for (size_t i = 0; i <= ENTRIES; i++) {
            assert_int_equal(
                program.idb_get(copy, "S;", 2, program.status, "@", entries + ENTRIES * size, NULL),
                i < ENTRIES ? S_OK : S_EOF);
            assert_memory_equal(entries + ENTRIES * size, entries + i * size, size);
        }
        program.idb_exit();
        free(entries);
        assert_runs(cluster, "dbpurge A && dbpurge B");
    }
    cluster_destroy(cluster);
}

static struct cluster *start_shop(int nodes)
{
    return cluster_create_with_database((struct cluster_options){.nodes = nodes}, "DB", shop);
}

TEST(test_files_as_people_have_them)
{
    static const char *const forms[][2] = {
        {"printf '1,\"J\\366rg\"\\n2\\n'", ""},
        {"printf '\\r\\n 1 , \"J\\\\366rg\"\\r\\n\\r\\n2,\\r\\n\\032'", ""},
        {"printf '\\357\\273\\2771,\"J\\303\\266rg\"\\r2'", ""},
        {"printf '1,\"J\\366rg\"\\r\\n2\\r\\n' | iconv -f latin1 -t utf-16", ""},
        {"printf '1|\"J\\316rg\"\\n2\\n'", "-z roman8 -f '|'"},
        {"printf 'ID, NAME\\n1, Jo\\314\\210rg\\n2, '", "--csv -z utf8"},
        {"printf 'name;Id;\\r\\nJ\\366rg;1;\\r\\n;;\\r\\n;2.00;\\r\\n'", "--csv"},
        {"printf 'ID\\t#remark\\tNAME\\n1\\t\"a\\n\"\"b\"\\t\"J\\303\\266rg\"\\n2'",
         "--csv -z utf8"},
    };
    struct cluster *cluster = start_shop(0);
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        assert_runs(cluster,
                    "%s >db.01.%s && dbimport %s DB 2>notes && rm db.01.* && dbexport -s - DB && "
                    "dberase DB",
                    forms[i][0], strstr(forms[i][1], "csv") ? "CSV" : "EXP", forms[i][1]);
        assert_string_equal(cluster_get_output(cluster),
                            "# DATABASE = DB\n# SET 1 = PEOPLE\n1,\"J\xf6rg\"\n2,\"\"\n");
    }
    assert_runs(cluster, "printf '1,\"=1+1\"\\n2,\"-x\"' | dbimport -s - DB PEOPLE && dbexport "
                         "--csv -o out DB && cat out/*");
    assert_string_equal(cluster_get_output(cluster),
                        "\xef\xbb\xbfID,NAME\r\n1,\"'=1+1\"\r\n2,\"'-x\"\r\n");
    assert_runs(cluster, "dberase DB && dbexport --csv -o out DB && rmdir out");
    cluster_destroy(cluster);
}

TEST(test_bad_rows_are_named_and_the_import_goes_on_from_them)
{
    static const char *const faults[][3] = {
        {"PEOPLE", "7,\"too long!\"", "input:2: item NAME: the string has 9 bytes"},
        {"PEOPLE", "7,\"J\\303\\266\"", "input:2: item NAME: the text looks like UTF-8"},
        {"PEOPLE -z utf8", "7,\"\\342\\202\\254\"", "item NAME: the character U+20AC"},
        {"PEOPLE", "3000000000", "input:2: item ID: 3000000000 is out of"},
        {"PEOPLE", "7,\"a", "input:2: field 2 has no closing quote"},
        {"PEOPLE", "7,\"a\",1", "input:2: the row has 3 fields"},
        {"PEOPLE", "\"a\",7", "item ID: a number has no quotes"},
        {"PEOPLE", "1", "input:2: item ID: PEOPLE has an entry with the key 1 already"},
        {"SALES", "9,1", "input:2: item ID: master PEOPLE has no entry with the key 9"},
        {"SALES", "1,1,1,0.5", "input:2: item QTY[2]: 0.5 has a fraction"},
    };
    struct cluster *cluster = start_shop(0);
    assert_runs(cluster, "echo 1 | dbimport -s - DB PEOPLE");
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        assert_fails(cluster, faults[i][2], "printf '\\n%s\\n' | dbimport -s - DB %s", faults[i][1],
                     faults[i][0]);
    }
    assert_fails(cluster, "\"NAMEN\", is not an item of PEOPLE",
                 "printf 'ID,NAMEN\\n2,a\\n' | dbimport --csv -s - DB PEOPLE");
    assert_fails(cluster, "rounded by a spreadsheet",
                 "printf 'ID\\n1.23457E+08\\n' | dbimport --csv -s - DB PEOPLE");
    assert_fails(cluster, "privilege", "dbexport -u dba DB");
    assert_prints(cluster, "1,\"\"\n",
                  "env -u EQ_DBADMIN -u EQ_DBUSER -u EQ_DBPASSWORD dbexport -s - DB");

    assert_fails(cluster, "--resume 003:4001",
                 "seq 2 50 >DB.001.exp && seq 9000 | sed 's/.*/2,&/; 4001s/^2/77/' >DB.003.exp && "
                 "dbimport --no-check DB");
    assert_contains(cluster_get_output(cluster), "SALES            003 D     4000\n");
    assert_prints(cluster, "5000\n",
                  "sed -i 4001s/77/2/ DB.003.exp && dbimport -v --resume 003:4001 DB");
    assert_runs(cluster, "dbexport -s - DB SALES | tail -n +3 | cut -d, -f1,2 | cmp - DB.003.exp");

    assert_fails(cluster, "2 bad rows",
                 "printf '5,1\\n60,1\\n5,x\\n6,2\\n' >DB.003.exp && dbimport -e bad DB SALES");
    assert_prints(cluster, "  2\n",
                  "grep -c '^# ./DB.003.exp:[23]: item' bad && sed -i 's/^60/6/; s/,x/,3/' bad && "
                  "dbimport -v -s bad DB");
    assert_fails(cluster, "1 bad row",
                 "printf 'NAME;ID\\na;5\\nb;55\\n' | dbimport --csv -e bad -s - DB PEOPLE");
    assert_prints(cluster, "  1\n",
                  "sed -i 's/;5$/;56/' bad && dbimport -v --csv -s bad DB PEOPLE");
    cluster_destroy(cluster);
}

TEST(test_chain_order_and_the_restructure_language)
{
    struct cluster *cluster = start_shop(0);
    assert_runs(cluster, "printf '# SET 1 = PEOPLE\\n8,\"12\"\\n3,\"34\"\\n# SET 3 = "
                         "SALES\\n3,1,5,6\\n8,2,7,8,0.5\\n3,3\\n' | dbimport -s - DB");
    assert_prints(cluster, "8,2,7,8,0.5\n3,1,5,6,0\n3,3,0,0,0\n", "dbexport -c -s - DB SALES");
    cluster_add_database(
        cluster, "NEW", "",
        "BEGIN DATA BASE X; ITEMS: ID, X4; NAME, D; QTY, 3I; NOTE, X4; PRICE, S; SETS:\n"
        "N: LINES, D; E: QTY, NOTE, PRICE, ID; N: PEOPLE, M; E: ID(0), NAME; END.");
    cluster_write_file(cluster, "rules",
                       "# by name\nIMPORT SET LINES = SALES {\n QTY[2-3] = QTY; qty[1] = 2;\n NOTE "
                       "= :CONST \"new\"; ID = :NULL; }");
    assert_fails(cluster, "PEOPLE is data set 1 in the file, but 2",
                 "dbexport -r -s all DB && dbimport -s all NEW");
    assert_prints(cluster, "field ID of the file is not loaded into LINES",
                  "dbimport -t -r rules -s all NEW");
    assert_contains(cluster_get_output(cluster), "    QTY[3] = 8\n");
    assert_prints(cluster,
                  "1,5,6,\"new\",0,\"\"\n2,7,8,\"new\",0.5,\"\"\n3,0,0,\"new\",0,\"\"\n# SET 2 = "
                  "PEOPLE\n\"8\",12\n\"3\",34\n",
                  "dbexport -s - NEW");
    assert_fails(cluster, "rules:2: LINES has no item NAME",
                 "printf 'IMPORT SET 1 {\\nNAME = 1; }' >rules && dbimport -r rules -s all NEW");
    cluster_destroy(cluster);
}

TEST(test_an_import_outlives_the_leader_and_an_export_is_one_moment)
{
    struct cluster *cluster = start_shop(3);
    int leader = cluster_find_leader(cluster);
    /* The pipe for its trace holds the import back halfway, while the leader is killed. */
    assert_runs(
        cluster,
        "seq 100 | dbimport -s - DB PEOPLE && seq 30000 | awk '{ print $1 %% 100 + 1 \",\" $1 }' "
        ">sales && { dbimport -t -s - DB SALES <sales && touch loaded; } | "
        "{ head -n 90000 >/dev/null; kill -KILL %d; cat >/dev/null; } && rm loaded",
        cluster->pids[leader]);
    cluster_stop(cluster, leader, 0);
    /* The pipe holds the export back in its first set, while the second changes. */
    assert_runs(
        cluster,
        "seq 101 30000 | dbimport -s - DB PEOPLE && dbexport -s - DB | { head -c 99 >/dev/null;"
        "seq 5 | dbimport -s - DB SALES; sed '1,/SALES/d' | cut -d, -f1,2; } | cmp - sales");
    assert_prints(cluster, "30005", "dbinfo DB SALES");
    cluster_destroy(cluster);
}

TEST(test_structures_are_printed)
{
    struct cluster *cluster = start_shop(0);
    assert_runs(cluster, "schema -b N " TEST_SOURCE_DIRECTORY
                         "/tests/ctl/native.schema && schema -T -b T " TEST_SOURCE_DIRECTORY
                         "/tests/ctl/turboimage.schema &&"
                         "for db in N T; do for flag in '' -T; do dbtables $flag $db >before && "
                         "prschema $flag $db >printed && "
                         "schema $flag -b C printed && dbtables $flag C | sed \"s/ of C$/ of "
                         "$db/\" | cmp - before && dbpurge C || exit; done; done");
    assert_runs(cluster, "prschema -T T >printed && prschema DB >>printed && ! grep EXACT printed");
    assert_prints(cluster, "QTY                   4 I1         6     2      4\n",
                  "dbtables --layout eloquorum -T DB");
    assert_runs(
        cluster,
        "test $(dbtables -s DB | wc -l) = 6 && dbtables --layout eloquorum -l 8 DB | grep -c "
        "$(printf '\\f') | grep -x 3");
    assert_prints(cluster, "#31 sysdb (3 entries)\n|dbid|name|\n|1   |DB  |\n",
                  "dbdumpcat --layout eloquorum -t 31");
    assert_prints(cluster, "dba|dba\npublic|public\n", "dbdumpcat -n -t sysmember DB");
    assert_prints(cluster, "#45 sysprivilege", "dbdumpcat -l DB");
    assert_prints(cluster, "sysuser (0 entries)", "dbdumpcat -u public");
    cluster_destroy(cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_random_schemas_and_values_come_back_the_same),
        cmocka_unit_test(test_files_as_people_have_them),
        cmocka_unit_test(test_bad_rows_are_named_and_the_import_goes_on_from_them),
        cmocka_unit_test(test_chain_order_and_the_restructure_language),
        cmocka_unit_test(test_an_import_outlives_the_leader_and_an_export_is_one_moment),
        cmocka_unit_test(test_structures_are_printed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
