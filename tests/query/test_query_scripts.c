/* Job scripts of query3k: the language, its layouts, and files as people save them. */
#include "tests/query/fixture.h"

#define QUERY "query3k -b YARD "
#define E_ACUTE "\xc3\xa9"

static const char schema[] =
    "BEGIN DATA BASE YARD;\nITEMS: PART#, X6; WEIGHT, I2; LABEL, X12; QTY, I2; DAY, Z6;\n"
    "I1, I1; I4, I4; J1, 2J1; K2, K2; R2, R2; R4, R4;\nZ4, Z4; P8, P8; P28, P28; U4, U4;\nSETS:\n"
    "NAME: PARTS, MANUAL (/0); ENTRY: PART# (1), WEIGHT, LABEL; CAPACITY: 9;\n"
    "NAME: MOVES, DETAIL (/0); ENTRY: PART# (!PARTS (DAY)), QTY, DAY;\nCAPACITY: 9;\n"
    "NAME: TYPES, DETAIL (/0);\nENTRY: I1, I4, J1, K2, R2, R4, Z4, P8, P28, U4; CAPACITY: "
    "9;\nEND.\n";

static struct cluster *cluster;

static int start_server(void **state)
{
    (void)state;
    cluster = cluster_create((struct cluster_options){0});
    cluster_add_database(cluster, "YARD", "-T", schema);
    fixture_create_shop(cluster, 30000);
    assert_runs(cluster, QUERY "'ADD PARTS' B-17 250 Zinc C-02 30 " E_ACUTE "tau D-99 5 anvil // "
                               "'UPDATE ADD,MOVES' B-17 7 2 C-02 30 3 B-17 5 1");
    return 0;
}

static int stop_server(void **state)
{
    (void)state;
    cluster_destroy(cluster);
    return 0;
}

/* Runs a script, and compares all that follows the banner. */
static void assert_job(const char *script, const char *expected)
{
    cluster_write_file(cluster, "job", script);
    assert_output(
        cluster, expected,
        "query3k <job >listing; tail -n +4 listing | sed 's/  [A-Z]*, [A-Z]* .*, .* [AP]M$//'");
}

TEST(test_a_job_shows_its_dialogue)
{
    assert_job(
        "DEFINE\nyard\n;\n5\n\n\n\nf part# is B-17\nS=PARTS\n"
        "F PART#=\"\" OR &\nWEIGHT ILT 0\nD-99\nR ALL\nLIST PART#,WEIGHT\nF WEIGHT=1\nR "
        "D,WEIGHT,5\nEND\nE\n",
        ">DEFINE\nDATA-BASE = >>yard\nPASSWORD = >>\nMODE = >>5\nDATA-SETS = >>\nPROC-FILE = >>\n"
        "OUTPUT = TERM\nOUTPUT = >>\n>f part# is B-17\nPART# IS A MEMBER OF THESE SETS:\n"
        "PARTS,MOVES\nMOVES USED\n2  ENTRIES QUALIFIED\n>S=PARTS\n>F PART#=\"\" OR &\n"
        ">>WEIGHT ILT 0\nWHAT IS THE VALUE OF - PART#\n>>D-99\nUSING SERIAL READ\n"
        "1  ENTRIES QUALIFIED\n>R ALL\n\nPART#           =D-99\nWEIGHT          =5\n"
        "LABEL           =anvil\n>LIST PART#,WEIGHT\nPART#        WEIGHT\n\nB-17            250\n"
        "C-02             30\nD-99              5\n>F WEIGHT=1\nUSING SERIAL READ\n"
        "0  ENTRIES QUALIFIED\n>R D,WEIGHT,5\n>>END\nRECORD HAS NOT YET BEEN FOUND\n>E\n");
    assert_runs(cluster,
                "head -1 listing | grep -E ' QUERY3K  [A-Z]{3}, [A-Z]{3} [ 1-3][0-9], 2[0-9]{3}, "
                "[ 1][0-9]:[0-9]{2} [AP]M$' && query3k <job");
}

TEST(test_form)
{
    assert_job(
        "B=YARD\n;\n5\nFORM MOVES\nFO PART#\nEXIT\n",
        ">B=YARD\nPASSWORD = >>\nMODE = >>5\n>FORM MOVES\nDATA BASE: YARD                      \n\n"
        "DATA BASE LANGUAGE ATTRIBUTE: NATIVE-3000\n\nSET NAME:\n   MOVES,DETAIL\n\n      ITEMS:\n"
        "         PART#,                X6           <<SEARCH ITEM>>\n"
        "         QTY,                  I2\n"
        "         DAY,                  Z6           <<SORT ITEM>>\n\n"
        "CAPACITY: 3               ENTRIES: 3\n>FO PART#\nDATA BASE: YARD                      \n\n"
        "DATA BASE LANGUAGE ATTRIBUTE: NATIVE-3000\n\nITEM NAME:\n   PART#,                X6\n\n"
        "      IS A MEMBER OF THESE SETS:\n         PARTS\n         MOVES\n>EXIT\n");
    assert_prints(cluster, "\n   PARTS               M    3      3         3         11      1\n",
                  QUERY "'FORM SETS'");
    assert_prints(cluster,
                  "\nMOVES               !PART#                DAY                  PARTS\n",
                  QUERY "FORM");
    assert_prints(cluster, "\n   J1,                   2J1\n", QUERY "'FORM ITEMS'");
}

static void assert_report(const char *statements, const char *expected)
{
    assert_runs(cluster, "QSLIST=printed " QUERY "'FIND ALL QTY' 'REPORT LP;%s;END'", statements);
    assert_output(cluster, expected, "cat printed");
}

TEST(test_groups_totals_and_registers)
{
    assert_report(
        "H1,\"PART\",4;H1,\"QTY\",14,SPACE A;S1,PART#;S,QTY;G1,PART#,6;D,QTY,14;T1,\"SUM\",9;"
        "T1,QTY,14,ADD;TF,\"MOVES\",9;TF,QTY,14,COUNT",
        "PART       QTY\n\nB-17\n             5\n             7\n      SUM   12\nC-02\n"
        "            30\n      SUM   30\n    MOVES    3\n");
    assert_report("S,QTY;S,PART#,DES;D2,\"two\",3;D,QTY,2;D1,\"one\",3;D1,\"N\",2",
                  "30\noNe\ntwo\n 5\noNe\ntwo\n 7\noNe\ntwo\n");
    assert_report("R0,L,QTY;R0,D,\"2\";R1,L,R2;R1,D,\"4\";R2,L,QTY;R2,M,\"1.0\";D,R0,3;D,R1,9;D,"
                  "QTY,1;TF,QTY,2",
                  "7 3     0\n*15  1.75\n5 2   7.5\n 5\n");
    assert_fails(cluster, "needs S1 too", QUERY "'FIND ALL QTY' 'R S2,QTY;END'");
    assert_fails(cluster, "has T1, so it needs S1", QUERY "'FIND ALL QTY' 'R T1,QTY,5;END'");
    assert_fails(cluster, "mask E3", QUERY "'FIND ALL QTY' 'R D,QTY,5,E3;END'");
    assert_fails(cluster, "before the END", QUERY "'FIND ALL QTY' 'R D,QTY,5'");
}

TEST(test_pages)
{
    assert_report("LINES=3;H1,PAGENO,1;D,QTY,3", "1\n  7\n 30\n\f2\n  5\n");
    assert_report("LINES=4;H1,PAGENO,1;D,QTY,3,SPACE B", "1\n\n  7\n\f2\n\n 30\n\f3\n\n  5\n");
    assert_report("LINES=4;H1,PAGENO,1;D,QTY,3,SPACE A", "1\n  7\n\n 30\n\f2\n  5\n\n");
    assert_report("LINES=0;H1,QTY,2;D,QTY,3,SKIP A,SPACE A2", " 7\n  7\n\f30\n 30\n\f 5\n  5\n");
    assert_report("S1,PART#;G1,PART#,6,SKIP B,SPACE B", "\nB-17\n\f\nC-02\n");
    assert_report("NOPAGE;LINES=2;H1,\"H\",1;D,QTY,3,SKIP B", "H\n  7\n 30\n  5\n");
    cluster_write_file(cluster, "lp", "#!/bin/sh\necho \"$@\" >spooled; cat >>spooled\n");
    assert_output(cluster, "-s -d a b\nPART#\n-----\nB-17\n",
                  "chmod +x lp && PATH=.:$PATH LP='a b' " QUERY
                  "OUTPUT=LP 'LIST PARTS.PART# FOR WEIGHT>99' && cat spooled");
    assert_fails(cluster, "cannot write the listing", QUERY "'LIST PARTS' >/dev/full");
    assert_fails(cluster, "is a volume", "QSLIST=$(ls node1/*.vol | head -1) " QUERY "OUTPUT=LP");
}

TEST(test_every_type_can_be_typed_found_and_shown)
{
    assert_runs(cluster, QUERY
                "-- 'ADD TYPES' -32768 9223372036854775807 -9999 12 4294967295 0.1 1.5E300 -12 12 "
                "-123456789012345678901234567 ab '' '' '' '' '' '' '' '' '' '' ''");
    assert_output(cluster,
                  "# DATABASE = YARD\n# SET 3 = "
                  "TYPES\n-32768,9223372036854775807,-9999,12,4294967295,0.1,1.5e+300,"
                  "-12,12.,-123456789012345678901234567,\"AB\"\n0,0,0,0,0,0,0,.0,.0,.0,"
                  "\"\\000\\000\\000\\000\"\n",
                  "dbexport -s - YARD TYPES");
    assert_output(
        cluster,
        "[\n{\"I1\":-32768,\"I4\":9223372036854775807,\"J1\":[-9999,12],\"K2\":4294967295,\"R2\":0."
        "1,"
        "\"R4\":1.5E+300,\"Z4\":-12,\"P8\":12,\"P28\":-123456789012345678901234567,\"U4\":\"AB\"}"
        "\n]\n",
        QUERY
        "--json 'LIST TYPES FOR I1<0 AND I4>9223372036854775806 AND J1(2)=12 AND K2>5 AND R2=0.1 "
        "AND R4>1E299 AND Z4=-12 AND P8=+12 AND P28<-123456789012345678901234566 AND U4=ab'");
    assert_output(cluster,
                  "    I1     J1          K2            R2     Z4        P8  U4\n\n"
                  "     0      0           0             0      0         0\n",
                  QUERY "FORMAT=QUERY 'LIST I1,J1,K2,R2,Z4,P8,U4 FOR Z4=0 AND P8=0'");
    static const char *const refusals[][2] = {{"I1=\"32768\"", "out of the item's range"},
                                              {"J1(2)=\"10000\"", "more than 4 digits"},
                                              {"J1(3)=\"1\"", "at most 2"},
                                              {"K2=\"-1\"", "out of the item's range"},
                                              {"P8=\"1.5\"", "has a fraction"},
                                              {"U4=\"ab\"", "no small letters"},
                                              {"U4=\"ABCDE\"", "5 bytes"},
                                              {"U4=\"\xce\xa9\"", "U+03A9 is not in"},
                                              {"I1=5", "in double quotes"}};
    for (size_t i = 0; i < COUNT_OF(refusals); i++) {
        assert_fails(cluster, refusals[i][1], QUERY "'FIND ALL TYPES' 'REPLACE,%s;END'",
                     refusals[i][0]);
    }
    assert_fails(
        cluster, "record 2 of TYPES has no valid number of up to 38 digits in P8",
        QUERY "'FIND TYPES.#2' 'REPL,P8=\"0x00000AAC\";END' 'R D,P8,10;END' 'R TF,P8,9,ADD;END'");
    assert_contains(cluster_get_output(cluster), "\n0x00000aac\n");
    assert_fails(cluster, "before I4, so the last entry was not added", QUERY "'ADD TYPES' 1");
}

TEST(test_text_is_converted_and_stays_text)
{
    assert_runs(cluster,
                "printf '%%s\\n' '\"X1\",-1,\"=1+2\"' '\"X2\",1,\"\\033[2J\\233\\\"\\012z\"' "
                "'\"X3\",2,\"\\305\"' | dbimport -s - YARD PARTS");
#define LIST_THEM "'LIST WEIGHT,LABEL FOR WEIGHT<2'"
    assert_output(cluster, "WEIGHT,LABEL\n-1,\"'=1+2\"\n1,\"?[2J\xe2\x80\xba\"\"\nz\"\n",
                  QUERY "--csv " LIST_THEM);
    assert_output(cluster, "\xef\xbb\xbfW", QUERY "--csv " LIST_THEM " >file && head -c 4 file");
    assert_prints(cluster, "\"\\u001b[2J\\u009b\\\"\\u000az\"}",
                  QUERY "--json -z roman8 " LIST_THEM);
    assert_prints(cluster, "  ?[2J?\"?z\n", QUERY "-z roman8 " LIST_THEM);
    assert_output(cluster, "",
                  QUERY "FORMAT=QUERY " LIST_THEM " 'F PARTS.PART#=X2' 'R ALL' 'R D,LABEL,12;END' "
                        "2>&1 | tr -cd '\\033'");
    assert_prints(cluster, "X3", QUERY "-z roman8 'LIST PARTS FOR LABEL=" E_ACUTE "'");
    assert_prints(cluster, "C-02", QUERY "'LIST PARTS FOR LABEL=e\xcc\x81tau AND LABEL M \"l+\"'");
    assert_runs(cluster, QUERY "'FIND PARTS.PART#=X@' DELETE");
#define SORT_THEM "'F ALL LABEL' 'R S,LABEL;D,LABEL,12;END' 2>/dev/null"
    assert_output(cluster, "Zinc\nanvil\n" E_ACUTE "tau\n", QUERY SORT_THEM);
    assert_output(cluster, "anvil\n" E_ACUTE "tau\nZinc\n", QUERY "LANGUAGE=FRENCH " SORT_THEM);
}

TEST(test_a_script_reads_the_same_however_it_was_saved)
{
    static const char *const savers[] = {
        "cat",
        "sed 's/$/\\r/'",
        "tr '\\n' '\\r'",
        "{ printf '\\357\\273\\277'; cat; printf '\\032'; }",
        "iconv -f UTF-8 -t UTF-16",
        "iconv -f UTF-8 -t ISO-8859-1",
        "head -c -1",
        "sed 's/^[FR].*/\\n&/'",
        "iconv -f UTF-8 -t ISO-8859-1 | LC_ALL=C awk '{ printf \"%-72s%08d\\n\", $0, NR }'",
        "iconv -f UTF-8 -t ISO-8859-1 | LC_ALL=C awk '{ printf \"%-72sJOB%05d\", $0, NR }'"};
    cluster_write_file(
        cluster, "clean",
        "B=YARD\n;\n5\nFIND LABEL=" E_ACUTE "tau &\n AND WEIGHT>1\nREPORT\n"
        "D,WEIGHT,70;D,WEIGHT,60;D,WEIGHT,50;D,WEIGHT,40;D,WEIGHT,30;D,WEIGHT,002\nEND\n");
    for (size_t i = 0; i < COUNT_OF(savers); i++) {
        assert_output(cluster, "30 30 30 30 30 30\n30 30 30 30 30 30\n30 30 30 30 30 30\n",
                      "cat clean | %s >saved && { query3k -q <saved && QSIN=saved query3k -q && "
                      "query3k -q xeq saved; } 2>/dev/null | tr -s ' '",
                      savers[i]);
    }
    assert_prints(cluster, "\n0  ENTRIES",
                  "printf 'FIND WEIGHT>1 %s AND WEIGHT=123456789\\n' | " QUERY,
                  "AND WEIGHT>1 AND WEIGHT>1 AND WEIGHT>1 AND WEIGHT>1 AND WEIGHT>00001");
    assert_fails(cluster, "more than 16384 bytes",
                 "head -c 99999 /dev/zero | tr '\\0' x | query3k");
    assert_fails(cluster, "not a text file", "head -c 99 /dev/zero | query3k");
}

TEST(test_a_line_number_is_told_from_a_long_line)
{
    static const char *const cases[][2] = {
        {"'FIND QTY<%063d00001000\\n%-72s00002000\\n' 6 EXIT", "1"},
        {"'%-72s00001000\\nFIND QTY<%063dJOB00020\\n' '#' 6", "1"},
        {"'FIND QTY<%063d00001000\\nEXIT\\n' 0", "3"},
        {"'%-72s100\\n' 'FIND QTY<6'", "1"},
        {"'%-74sAND QTY>6\\n' 'FIND QTY<9'", "1"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_runs(cluster, "printf %s | " QUERY "| grep -x '%s  ENTRIES QUALIFIED'", cases[i][0],
                    cases[i][1]);
    }
}

TEST(test_slips_change_nothing)
{
    cluster_write_file(cluster, "deletes", "FIND ALL QTY\nDELETE\n");
    assert_prints(cluster, "RECORD HAS NOT", QUERY "'FIND QTY=0' DELETE YES");
    assert_runs(
        cluster, QUERY
        "'FIND ALL QTY' DELETE '' '# keep them' NO DELETE 'no;' DELETE '\"N\"' 'XEQ deletes' NO");
    assert_fails(cluster, "needs plain double quotes", QUERY "\"FIND PARTS.PART#<>'B-17'\"");
    assert_fails(cluster, "needs plain double quotes", QUERY "'FIND LABEL=>M'");
    assert_fails(cluster, "nothing follows the &",
                 "printf 'ADD PARTS\\nE-1\\n1\\nSmith &\\n//\\n' | " QUERY);
    assert_prints(cluster, "1  ENTRIES",
                  QUERY "-- 'ADD PARTS' E-1 -1 'Smith &' // 'FIND LABEL=\"Smith &\"' DELETE");
    assert_prints(cluster, "3  ENTRIES", QUERY "'FIND ALL QTY'");
    assert_output(cluster, "PART#,ADD(QTY)\n\"B-17\",12\n\"C-02\",30\n",
                  QUERY
                  "--csv 'FIND ALL QTY' 'R S1,PART#;G1,PART#,6;T1,QTY,9,ADD;END' 2>/dev/null");
}

TEST(test_an_error_names_its_place_and_ends_a_job)
{
    cluster_write_file(cluster, "job", "FIND QTY=5\nSUBSET QYT=7\nDELETE\n");
    assert_output(cluster, "query3k: input, line 2: MOVES has no item QYT\n",
                  "! " QUERY "<job 2>&1 >listing");
    assert_prints(cluster, ">SUBSET QYT=7\n  SUBSET QYT=7\n         ^\nERROR: input, line 2: ",
                  "cat listing");
    assert_fails(cluster, "did you mean WEIGHT?", QUERY "'FIND WIEGHT=1'");
    assert_fails(cluster, "did you mean MOVES?", QUERY "'ADD MOVE'");
    assert_fails(cluster, "did you mean REPORT?", QUERY "REPROT");
    assert_fails(cluster, "write it as PARTS.PART#", QUERY "'FIND PART#=B-17'");
    assert_fails(cluster, "works on MOVES alone", QUERY "'FIND QTY=1 AND PARTS.WEIGHT=1'");
    assert_fails(cluster, "RECORD HAS NOT YET BEEN FOUND", QUERY "DELETE");
    assert_fails(cluster, "LOGICAL CONNECTIONS",
                 QUERY "'JOIN PARTS.WEIGHT TO MOVES.QTY,A.I1 TO TYPES.I1;A=TYPES'");
    assert_fails(cluster, "text joins only text", QUERY "'JOIN PARTS.LABEL TO MOVES.QTY'");
    assert_prints(cluster, "3  ENTRIES", QUERY "'FIND QTY=5' DELETE NO 'FIND ALL QTY'");
}

TEST(test_the_other_retrievals_and_several_databases)
{
#define QUANTITIES "'R D,QTY,2;END' 2>/dev/null"
    assert_output(cluster, " 5\n 7\n", QUERY "'FIND MOVES.PART#=B-17,B-17' " QUANTITIES);
    assert_output(cluster, " 7\n30\n", QUERY "'FIND #LIMIT=2;QTY>0' " QUANTITIES);
    assert_output(cluster, " 7\n30\n 5\n",
                  QUERY "'FIND ALL #LIMIT=-1;QTY' 'SUB QTY=5' UNDO " QUANTITIES);
    assert_output(cluster, "26\n26\n",
                  "query3k -b SHOP 'F ORDERS.#%%32' 'R D,ORDER-NO,2;END' 'F ORDERS.#$1a' "
                  "'R D,ORDER-NO,2;END' 2>/dev/null");
    assert_output(cluster, "B-17   250\n 5\n 7\n",
                  QUERY "'FIND CHAIN PARTS.PART#,MOVES.PART#=B-17' 'R "
                        "S1,PART#;G1,PART#,6;G1,WEIGHT,10;D,QTY,2;END' 2>/dev/null");
    assert_output(cluster, "D-99  ***********\n",
                  QUERY "'JOIN PARTS.PART# @ TO MOVES.PART#' 'MU QTY=$MISSING' 'R "
                        "D,PARTS.PART#,6;D,QTY,17;END' 2>/dev/null");
    assert_output(cluster, "Customer 7\nCustomer 30\n",
                  "EQ3K__SALES_PUB=SHOP " QUERY "'MULTIDB SALES.PUB' ';' 5 '' // DBLIST=SALES,YARD "
                  "'JOIN YARD:MOVES.QTY TO SALES:CUSTOMERS.CUSTOMER-NO' 'MU QTY>5' 'R "
                  "D,CUSTOMER-NAME,28;END' 2>/dev/null");
    assert_fails(
        cluster, "needs a JOIN",
        QUERY "'MULTIDB SHOP' ';' 5 '' // 'JOIN MOVES.QTY TO ORDERS.CENTS' 'CLOSE SHOP' 'MU ALL'");
    assert_output(cluster, " 42 2d 31 37 20 20 05 00 00 00 30 30 30 30 30 31\n",
                  QUERY "'FIND QTY=5' 'SAVE saved.bin' 2>/dev/null && od -An -tx1 saved.bin");
    assert_fails(cluster, "File exists", QUERY "'FIND QTY=7' 'SAVE saved.bin'");
}

TEST(test_procedures_and_xeq)
{
#define STORED QUERY "PROC-FILE=stored "
    cluster_write_file(cluster, "source", "REPORT\r\nD,QTY,2\r\nEND\r\n");
    assert_output(cluster, "FILE DOES NOT EXIST, BEING CREATED\n",
                  STORED
                  "'CREATE BIG' 'FIND QTY>6' 'AND QTY<\"\" END' 'CREATE R1,source' 'C GONE' X //");
    assert_output(cluster, "PROCEDURE: R1\n\n001  REPORT\n002  D,QTY,2\n003  END\n 7\n",
                  STORED "'FIND BIG' 30 'REPORT R1,X' 2>/dev/null");
    assert_output(cluster, "PROCEDURE: SHOW\n\n002  D,DAY,1\n003  D,QTY,4\n",
                  STORED "'ALTER R1' /D,2 /I,1 D,DAY,1 /R,3 D,QTY,4 END // /E 'RENAME R1,SHOW' "
                         "'DESTROY GONE' 'DISPLAY SHOW,2,3'");
    assert_output(cluster, "BIG\nSHOW\n", STORED "'DISPLAY LIST'");
    assert_fails(cluster, "does not begin with FIND", STORED "'FIND SHOW'");
    assert_fails(cluster, "did you mean SHOW?", STORED "'FIND ALL QTY' 'REPORT SHOWS'");
    assert_fails(cluster, "procedure BIG already", STORED "'RENAME SHOW,BIG'");
    assert_output(cluster, "14\n",
                  "for i in $(seq 12); do " STORED "\"CREATE P$i\" END & done; wait; " STORED
                  "'DISPLAY LIST' | wc -l");
    assert_fails(cluster, "no procedure file of query3k", QUERY "PROC-FILE=source");
    assert_fails(cluster, "has format 2", "sed -i 1s/1/2/ stored && " STORED);
    cluster_write_file(cluster, "outer", "FIND QTY=\"\"\n5\nXEQ inner,NODATA\nEXIT\n");
    cluster_write_file(cluster, "inner", "R D,QTY,2;END\nFIND QTY=\"\"\n");
    assert_output(cluster, " 5\n30\n", QUERY "'XEQ outer' 30 " QUANTITIES);
}

TEST(test_transaction_marks_reach_the_log)
{
    assert_fails(cluster,
                 "NO TRANSACTIONS IN PROGRESS\nA TRANSACTION IS IN PROGRESS\nTRANSEND MUST",
                 QUERY "TRANSEND 'T \"stocktaking\"' TRANSBEGIN 'TRANSM YARD:\"counted\"'");
    assert_runs(cluster, "grep -rq stocktaking node1 && grep -rq counted node1");
}

TEST(test_what_exceeds_the_memory_goes_to_disk)
{
    cluster_write_file(cluster, "large",
                       "JOIN ORDERS.ORDER-NO TO O.ORDER-NO;O=ORDERS\nMU ALL\n"
                       "R S,ORDERS.ORDER-NO,DES;S,O.CUSTOMER-NO;D,O.ORDER-NO,5;NOPAGE;END\n");
    assert_runs(cluster, "TMPDIR=. query3k -q -b SHOP --memory 1 <large >spilled && seq 30000 | "
                         "awk '{ printf \"%%d %%5d\\n\", $1 %% 49, $1 }' | sort -k1,1n -k2,2nr | "
                         "sed 's/^[0-9]* //' | cmp - spilled");
    assert_fails(cluster, "temporary file in missing",
                 "TMPDIR=missing query3k -q -b SHOP --memory 1 <large");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_job_shows_its_dialogue),
        cmocka_unit_test(test_form),
        cmocka_unit_test(test_groups_totals_and_registers),
        cmocka_unit_test(test_pages),
        cmocka_unit_test(test_every_type_can_be_typed_found_and_shown),
        cmocka_unit_test(test_text_is_converted_and_stays_text),
        cmocka_unit_test(test_a_script_reads_the_same_however_it_was_saved),
        cmocka_unit_test(test_a_line_number_is_told_from_a_long_line),
        cmocka_unit_test(test_slips_change_nothing),
        cmocka_unit_test(test_an_error_names_its_place_and_ends_a_job),
        cmocka_unit_test(test_the_other_retrievals_and_several_databases),
        cmocka_unit_test(test_procedures_and_xeq),
        cmocka_unit_test(test_transaction_marks_reach_the_log),
        cmocka_unit_test(test_what_exceeds_the_memory_goes_to_disk)};
    return cmocka_run_group_tests(tests, start_server, stop_server);
}
