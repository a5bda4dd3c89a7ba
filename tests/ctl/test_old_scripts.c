/* The command lines and layouts that Eloquence documents. The tests share one server, in order. */
#include "tests/ctl/fixture.h"
#include "tests/support/cluster/descriptors.h"
#include "tests/support/cluster/program.h"

TEST(test_old_options_are_noted_or_refused_by_name)
{
    assert_runs(cluster, "dbinfo -d '*1' DB >out 2>err && grep 'note: -d has no effect' err && "
                         "dbinfo DB | cmp - out");
    assert_prints(cluster, "-f has no effect",
                  "schema -b GONE schema.txt && dbpurge -f GONE 2>&1 && ! dbinfo GONE");
    assert_fails(cluster, "-e is not supported: there are no filter expressions; use --database",
                 "fwaudit -r -e dbput node1");
    assert_fails(cluster, "statfile is not supported", "dbctl statfile /dev/null");
    assert_fails(cluster, "forwardlog disable is not supported", "dbctl FORWARDLOG disable");
    assert_prints(cluster, "always on", "dbctl forwardlog enable 2>&1");
    assert_fails(cluster, "has no \"tape\"", "dbctl dbrestore /nice tape");
}

TEST(test_the_volume_utilities_take_their_old_arguments)
{
    assert_runs(cluster, "mkdir v && cd v && touch eloqdb.cfg && dbvolcreate a.vol && "
                         "dbvolextend -t log b.vol && dbvolextend -t log c.vol && cp a.vol before");
    assert_prints(cluster, "always synced",
                  "cd v && dbvolchange -f nodsync,LSYNC a.vol 2>&1 && cmp a.vol before");
    assert_fails(cluster, "-f must be", "cd v && dbvolchange -f nosync a.vol");
    assert_prints(cluster, "grows by 4 MB", "cd v && dbvolchange -v -f lsync -e 4 a.vol");
    assert_prints(cluster, "c.vol", "cd v && dblogreset -v -b 5 b.vol");
    assert_fails(cluster, "not among the volumes", "cd v && dblogreset before");
    assert_runs(cluster, "cd v && cp eloqdb.cfg listed && rm b.vol c.vol && "
                         "dbvolextend -t log -s 3 c.vol && test ! -e b.vol && "
                         "dbvolextend -t log b.vol && cmp eloqdb.cfg listed && "
                         "test $(stat -c %%s c.vol) = 3145728 && dbfsck -w -a -y -b 64");
    assert_runs(cluster,
                "cd v && cp b.vol before && ! dbvolextend -t log b.vol && cmp b.vol before");
}

TEST(test_reports_have_both_layouts)
{
    assert_prints(cluster,
                  "Role\n\n"
                  "FACTS              3  OWNER               1  D         0     1     4  Srch\n"
                  "                      TAG                 4  X4        4     1     4\n",
                  "dbtables DB FACTS");
    assert_prints(cluster,
                  "                      BY-TAG              5                  1     4  Indx\n"
                  "                      TAG                 4  X         0           2  Seg\n",
                  "dbtables DB FACTS");
    assert_runs(cluster, "dbtables -l 9 DB | awk -v RS='\\f' -F '\\n' 'NF > 10 { exit 1 }'");
    assert_prints(cluster, "Fields of DB\n\nDATA SET ", "dbtables --layout eloquorum DB");
    assert_prints(cluster,
                  "#31 sysdb (1 entries)\n"
                  "-------------------------------------------\n"
                  "|dbid|name                |flags   |nodeid|\n"
                  "-------------------------------------------\n"
                  "|1   |DB                  |00000000|0     |\n",
                  "dbdumpcat -t 31");
    assert_prints(cluster, "entries)\n|dbid|name|\n|1   |DB  |\n",
                  "EQ_LAYOUT=eloquorum dbdumpcat -t 31");
    assert_fails(cluster, "EQ_LAYOUT must be", "EQ_LAYOUT=old dbdumpcat");
    assert_runs(cluster, "dbctl property DB 'WILDCARD=|' && dbdumpcat DB | grep HP3K_CIUPDATE && "
                         "dbdumpcat -n DB >plain && ! grep HP3K_ plain");
    assert_prints(cluster, "HP3K_WILDCARD|\\x7c\n", "dbdumpcat -n -t sysdbproperties DB");
}

TEST(test_dbctl_lists_opens_and_filters_rows)
{
    struct program writer = program_start("DB", 1);
    struct program reader = program_start("DB", 9);
    assert_prints(cluster, "DB 1,DB 9,",
                  "dbctl list dbopen /notitle | awk '{ printf \"%%s %%s,\", $2, $3 }'");
    assert_runs(cluster, "test $(dbctl list dbopen db /count) = 2 && "
                         "test $(dbctl list dbopen /count OTHER) = 0 && "
                         "test $(dbctl list dbopen 'pname=TEST_*' mode=9 /count) = 1");
    assert_runs(cluster, "dbctl list session /notitle | tail -n 1 >last && "
                         "dbctl list session /notitle $(cut -d ' ' -f 1 last) | cmp - last");
    assert_runs(cluster, "dbctl list dbopen mode=9 --json | jq -e '[.opens[].mode] == [9]'");
    assert_prints(cluster, "WAITS-FOR", "dbctl list threads");
    assert_fails(cluster, "one of session, pid", "dbctl list session colour=red");
    struct model_entry entry = {7, "TAGS", 0, 0};
    assert_int_equal(writer.idb_put(writer.base, "OWNERS", 1, writer.status, "@", &entry), S_OK);
    reader.idb_exit();
    writer.idb_exit();
}

TEST(test_any_user_lists_locks_but_only_dba_sees_their_values)
{
    struct program program = program_start("DB", 1);
    assert_int_equal(
        program.idb_lock(program.base, DESCRIBE("OWNERS", "OWNER", "= ", 4711), 6, program.status),
        S_OK);
    assert_prints(cluster, "OWNERS OWNER = 4711", "dbctl list lock");
    assert_runs(cluster, "dbctl -u public list lock notitle >out && test $(wc -l <out) = 1 && "
                         "dbctl -u public list lock --json >>out && ! grep 4711 out && "
                         "test $(grep -c 'OWNERS OWNER (hidden)' out) = 2");
    assert_runs(cluster, "test $(dbctl -u public list lock 'qualifier=*4711' /count) = 0");
    assert_fails(cluster, "lacks the DBA", "dbctl -u public forwardlog status");
    assert_fails(cluster, "lacks the DBA", "dbctl -u public forwardlog restart");
    program.idb_exit();
}

TEST(test_reports_show_index_options)
{
    cluster_add_database(cluster, "PARTS", "",
                         "BEGIN DATA BASE X; ITEMS: CODE, X8; IITEMS: TAIL (EMPTY) = CODE:3.2;\n"
                         "SETS: N: BINS, D (/0); E: CODE; I: TAIL; END.");
    assert_prints(cluster, "Indx (EMPTY)\n CODE 1 X 2 2 Seg\n", "dbtables PARTS | tr -s ' '");
    assert_prints(cluster, "Indx (EMPTY)\n CODE 1 2 2 Seg\n",
                  "dbtables --layout eloquorum PARTS | tr -s ' '");
    assert_runs(cluster, "dbtables --json PARTS | "
                         "jq -e '.sets[0].indexes[0] | .skips_empty and .segments[0].start == 2'");
    assert_prints(cluster, "BINS|TAIL|(EMPTY) CODE:3.2|-\n", "dbdumpcat -n -t sysindex PARTS");
}

TEST(test_fwaudit_shows_chosen_items)
{
    const char *items = "awk '/^    [A-Z]/ { printf \"%s,\", $1 }'";
    assert_runs(cluster, "test $(fwaudit -r -i 1 node1 | %s) = OWNER,", items);
    assert_runs(cluster, "test $(fwaudit -I 'day, tag' node1 | %s) = TAG,", items);
    assert_runs(cluster, "test $(fwaudit -i 1 -I tag node1 | %s) = OWNER,TAG,", items);
    assert_prints(cluster, "54414753", "fwaudit -x -i 0 node1");
}

TEST(test_audit_files_give_the_report_of_their_logs)
{
    struct program writer = program_start("DB", 1);
    struct model_entry entry = {8, "TAGS", 0, 0};
    assert_int_equal(writer.idb_put(writer.base, "OWNERS", 1, writer.status, "@", &entry), S_OK);
    writer.idb_exit();
    assert_runs(cluster, "cp -r node1 logs && fwaudit logs >report && grep -q TAGS report && "
                         "fwaudit -o all -c 'For May' logs >out && test ! -s out && "
                         "fwaudit -r all 2>err | cmp - report && grep 'all: For May' err");
    assert_runs(cluster, "fwaudit -Z -o - all >all.gz && gzip -t all.gz && "
                         "fwaudit --json logs >report && fwaudit --json all.gz | cmp - report");
    assert_runs(cluster, "fwaudit -r -S owners -o late logs >report && fwaudit late | cmp - report "
                         "&& fwaudit -S owners all | cmp - report");
    assert_runs(cluster, "fwaudit -T 2001-01-01 all >out && test ! -s out");
    assert_runs(cluster, "fwaudit all late >report && fwaudit late all | cmp - report");
    assert_fails(cluster, "cut: it is cut short",
                 "cp late kept && head -c -33 all >cut && fwaudit -o late cut");
    assert_runs(cluster, "cmp late kept");
    assert_fails(cluster, "damaged", "LC_ALL=C sed s/TAGS/TOGS/ all >bad && fwaudit bad");
    assert_fails(cluster, "after its end", "cat all all >two && fwaudit two");
    assert_fails(cluster, "No space", "fwaudit -o - all >/dev/full");
    assert_fails(cluster, "which is to be read", "fwaudit -o ./all all");
    assert_fails(cluster, "is a volume", "fwaudit -o $(ls logs/*.vol | head -n 1) all");
    assert_fails(cluster, "separate runs", "fwaudit all logs");
    assert_fails(cluster, "name one with -o", "fwaudit -Z logs");
}

TEST(test_dbctl_reads_commands)
{
    cluster_write_file(
        cluster, "script",
        "\xef\xbb\xbf# counts\r\n\r\nlist \"lock\" '/count' # none\r\nexit\r\nfrob\r\n");
    assert_runs(cluster, "dbctl -i -e <script >out && test $(cat out) = 0");
    assert_prints(cluster, "# none\n0\n", "iconv -f utf-8 -t utf-16le script | dbctl -i");
    assert_runs(cluster, "! printf 'frob\\nlist \"db\\nshutdown --json\\nlist db /count' | "
                         "dbctl -i -e >out 2>err && test $(cat out) = 0 && "
                         "grep 'line 2: the closing' err && grep '3 of the commands failed' err");
    /* The second command is written only when the first has been answered. */
    assert_runs(cluster, ": >out && { echo list db /count; until test -s out; do sleep 0.01; done; "
                         "echo exit; } | timeout 20 dbctl -i -e >out");
}

TEST(test_reports_turn_to_public_once_dba_has_a_password)
{
    assert_runs(cluster, "dbdumpcat -n -t sysuser | grep -w dba");
    assert_runs(cluster, "echo 'ALTER PASSWORD FOR USER dba TO \"secret\";' | dbutil -");
    assert_runs(cluster, "dbinfo DB && dbtables DB && prschema DB && dbctl help && "
                         "dbdumpcat -t sysuser | grep '(0 entries)' && "
                         "! grep 'in a row' node1/eloqdb.log");
    assert_fails(cluster, "is missing", "dbinfo -u dba DB");
    assert_fails(cluster, "is wrong", "dbinfo -p guess DB");
    assert_prints(cluster, "is wrong; 1 in a row", "cat node1/eloqdb.log");
    assert_fails(cluster, "give a logon with -u", "dbctl backup status");
    assert_runs(cluster, "dbctl list db");
}

TEST(test_programs_link_with_the_name_eqdb)
{
    cluster_write_file(cluster, "old.c",
                       "#include <eloqdb.h>\nint main(void) { idb_exit(); return 0; }\n");
    assert_runs(cluster,
                "cc -c -I" TEST_BUILD_DIRECTORY "/include old.c && cc old.o -L" TEST_BUILD_DIRECTORY
                "/lib -leqdb -Wl,--allow-shlib-undefined && "
                "objdump -p a.out | grep 'NEEDED.*libeloq.so.1' && cd " TEST_BUILD_DIRECTORY
                "/lib && test $(readlink libeqdb.a) = libeloq.a");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_reports_have_both_layouts),
        cmocka_unit_test(test_old_options_are_noted_or_refused_by_name),
        cmocka_unit_test(test_the_volume_utilities_take_their_old_arguments),
        cmocka_unit_test(test_dbctl_lists_opens_and_filters_rows),
        cmocka_unit_test(test_any_user_lists_locks_but_only_dba_sees_their_values),
        cmocka_unit_test(test_reports_show_index_options),
        cmocka_unit_test(test_fwaudit_shows_chosen_items),
        cmocka_unit_test(test_audit_files_give_the_report_of_their_logs),
        cmocka_unit_test(test_dbctl_reads_commands),
        cmocka_unit_test(test_programs_link_with_the_name_eqdb),
        cmocka_unit_test(test_reports_turn_to_public_once_dba_has_a_password),
    };
    return cmocka_run_group_tests(tests, fixture_start, fixture_stop);
}
