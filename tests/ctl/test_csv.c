/* CSV files as people save them, and what dbimport and dbexport say about their work. */
#include "ctl/transfer/key_table.h"
#include "ctl/transfer/numeral.h"
#include "ctl/transfer/totals.h"
#include "tests/support/cluster/cluster.h"

static const char schema[] =
    "BEGIN DATA BASE X; ITEMS: NO, D; WHAT, X12; UNITS, D; COST, L; BIN-ROW, X8; SETS:\n"
    "N: GOODS, D; E: NO, WHAT, UNITS, COST; N: BINS, M; E: NO(1), WHAT;\n"
    "N: PLACES, A; E: BIN-ROW(1); N: MOVES, D; E: NO(BINS), BIN-ROW(PLACES);\n"
    "N: NOTES, D; E: WHAT, BIN-ROW; END.";

static struct cluster *cluster;

static int start_server(void **state)
{
    (void)state;
    cluster = cluster_create_with_database((struct cluster_options){0}, "DB", schema);
    return 0;
}

static int stop_server(void **state)
{
    (void)state;
    cluster_destroy(cluster);
    return 0;
}

/* Checks all entries of a set, and empties the database. */
static void assert_holds(const char *set, const char *entries)
{
    assert_runs(cluster, "dbexport -s all DB %s && sed '/^#/d' all && dberase DB", set);
    assert_string_equal(cluster_get_output(cluster), entries);
}

TEST(test_numbers_are_read_with_their_marks)
{
    static const struct {
        const char *text;
        char mark;
        const char *plain; /* NULL if it is refused */
    } numbers[] = {
        {"7,5", 0, "7.5"},
        {"7.5", 0, "7.5"},
        {"0,125", 0, "0.125"},
        {"1234,567", 0, "1234.567"},
        {"7.500", 0, NULL},
        {"7,500", 0, NULL},
        {"7.500", ',', "7500"},
        {"7.500", '.', "7.500"},
        {"7,500", '.', "7500"},
        {"7.5", ',', NULL},
        {"7,50", '.', NULL},
        {"1.234.567", 0, "1234567"},
        {"-1,234.5", 0, "-1234.5"},
        {"1.234,5-", 0, "-1234.5"},
        {"(1'234.5)", 0, "-1234.5"},
        {"1 234,567", 0, "1234.567"},
        {"1\u00a0234", 0, "1234"},
        {"\u22121\u202f234", 0, "-1234"},
        {"1,5E-03", 0, "1.5E-03"},
        {"12 34", 0, "12 34"},
        {"1.234 567", '.', "1.234 567"},
        {"1.2.2024", 0, "1.2.2024"},
        {"-5-", 0, "-5-"},
    };
    struct buffer scratch = {0};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        struct bytes text = bytes_make(numbers[i].text, strlen(numbers[i].text));
        struct error error;
        bool ok = numeral_make_plain(&(struct notation){.decimal_mark = numbers[i].mark}, false,
                                     &text, &scratch, &error);
        if (!numbers[i].plain) {
            assert_false(ok);
            assert_contains(error.text, "--decimal");
        } else if (!ok ||
                   !bytes_equal(text, bytes_make(numbers[i].plain, strlen(numbers[i].plain)))) {
            fail_msg("%s is not read as %s", numbers[i].text, numbers[i].plain);
        }
    }
    buffer_free(&scratch);
}

TEST(test_every_way_of_saving_gives_the_same_entry)
{
    static const char *const forms[][3] = {
        {"no,what,units,cost\n1,\u00d6l \u20ac,2000,1.125\n", "cat", ""},
        {"\ufeffsep=;\r\nno;what;units;cost\r\n1;\u00d6l \u20ac;2.000,00;1,125\r\n", "cat", ""},
        {"no;what;units;cost\n1;\u00d6l \u20ac;2.000;1,125", "iconv -f utf8 -t cp1252",
         "--decimal comma"},
        {"\"Stock, 5\"\" pipes\"\n\nno\twhat\tunits\tcost\n1\t\u00d6l "
         "\u20ac\t2,000.0\t1.125\n\t\t\t\n",
         "iconv -f utf8 -t utf-16", ""},
        {"# Cost, by no\nCost;;;\n;;;\n;no;what;;units;cost\n;1;\u00d6l \u20ac;;2 000;1,1250\n"
         "\"\";\"\";\"\";\"\";\"\";\"\"\n;no;what;;units;cost\n",
         "cat", ""},
        {"\"sep=:\"\nno:what:units:cost:#note\n::::see below\n1:\u00d6l \u20ac:2000:1.1250\n",
         "cat", ""},
        {"\"open\na,b,c,d\nno,what,units,cost\n1,\u00d6l \u20ac,\"2,000\",1.125\n", "cat",
         "--header 3 --decimal point"},
    };
    struct buffer expected = {0};
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        cluster_write_file(cluster, "saved", forms[i][0]);
        assert_runs(cluster, "%s <saved | dbimport --csv %s -s - DB GOODS", forms[i][1],
                    forms[i][2]);
        buffer_print(&expected, "1,\"\xd6l \\200\",2000,1.125\n");
    }
    assert_prints(cluster, "1,\"\u00d6l \u20ac\",2000,1.125\r\n", "dbexport --csv -s - DB GOODS");
    assert_runs(cluster, "printf 'no,cost\\n2\\n' | dbimport --csv --short-rows -s - DB GOODS");
    assert_prints(cluster, "line 2 is the first short row",
                  "printf 'no,what\\n3\\n' | dbimport --csv -s - DB GOODS");
    buffer_print(&expected, "2,\"\",0,0\n3,\"\",0,0\n");
    assert_holds("GOODS", buffer_get_text(&expected));
    buffer_free(&expected);
}

TEST(test_a_refused_file_leaves_nothing_behind)
{
    static const char *const faults[][3] = {
        {"GOODS", "no;cost\n1;2\n2;7.500\n", "saved:3: item COST: 7.500 is ambiguous"},
        {"GOODS", "no,units\n1,2\n2,7.000\n", "or --decimal comma for the second"},
        {"GOODS", "no;cost\n1;2,5\n2;2.5\n",
         "saved:3: item COST: 2.5 is not a number with a decimal comma, which line 2"},
        {"GOODS", "no,what,cost\n1,a,2\n2,b\n", "saved:3: the row is short"},
        {"GOODS", "no,cost\n1,2\n2,7,5\n", "saved:3: the row has 3 fields"},
        {"GOODS", "what,cost\na,2\nTotal,2\n,\n", "saved:3: the row looks like a total"},
        {"GOODS", "what,cost\na,2\nTotal,2\nexported 2020,\n",
         "saved:3: the row looks like a total"},
        {"GOODS", "what,cost\na,2\n** Gesamtsumme:,2\nMean,2\n",
         "saved:3: the row looks like a total"},
        {"GOODS", "units;cost\n45.000;1\n2.;1\n", "saved:2: item UNITS: 45.000 is ambiguous"},
        {"GOODS", "units;cost\n45,000;1\n1;2,\n", "saved:2: item UNITS: 45,000 is ambiguous"},
        {"GOODS", "units,cost\n1,1.125\n\"1,5\",1\n", "saved:2: item COST: 1.125 is ambiguous"},
        {"GOODS", "no;units\n1;1.23457e+08\n", "rounded by a spreadsheet"},
        {"GOODS", "no;units\n1;1.23457E8\n", "rounded by a spreadsheet"},
        {"GOODS", "no;units\n1;1,23457e+08\n", "rounded by a spreadsheet"},
        /* Each of these differs in one way from what dbexport writes. */
        {"GOODS", "NO;WHAT;UNITS;COST\r\n1;\"a\";2;1.125\r\n", "1.125 is ambiguous"},
        {"GOODS", "\ufeffNO;WHAT;UNITS;COST\r\n1;\"a;b\";2;1.125\r\n", "1.125 is ambiguous"},
        {"GOODS", "\ufeffNO;WHAT;UNITS;COST\r\n1;\"a\";2;1.125\r\n2;b;2;1\r\n",
         "1.125 is ambiguous"},
        {"GOODS", "\ufeff\"NO\";WHAT;UNITS;COST\r\n1;\"a\";2;1.125\r\n", "1.125 is ambiguous"},
        {"GOODS", "\ufeffNO;WHAT;UNITS;COST\r\n1;\"a\";2.000;1\r\n", "2.000 is ambiguous"},
        {"GOODS", "no,,cost\n1,,2\n2,x,2\n", "saved:3: column 2 has a value, but no name"},
        {"GOODS", "1,2\nno,cost\n2,2\n", "saved:1: this row may be a title or data"},
        {"GOODS", "# list\n1,a,2,2\n", "saved:1: no header row"},
        {"GOODS", "what\n\xc3\xa4\n\xe4\n", "saved:2: item WHAT: the text looks like UTF-8, but"},
        {"GOODS", "what\na\n\x81\n", "saved:3: item WHAT: the byte 0x81"},
        {"GOODS", "PK\3\4", "save the sheet as CSV"},
        {"BINS", "no\n2\n3\n2\n", "saved:4: item NO: line 2 has the same key"},
        {"BINS", "no\n2\n1\n", "saved:3: item NO: BINS has an entry with the key 1 already"},
        {"MOVES", "no,Bin row\n1,a\n1,b\n9,a\n", "saved:4: item NO: master BINS has no entry"},
    };
    assert_runs(cluster, "printf 'no\\n1\\n' | dbimport --csv -s - DB BINS");
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        cluster_write_file(cluster, "saved", faults[i][1]);
        assert_fails(cluster, faults[i][2], "dbimport --csv -s saved DB %s", faults[i][0]);
    }
    /* The fault comes after more rows than one batch holds. */
    assert_fails(cluster, "input:4002: item NO: x is not a number\nNothing of this file was loaded",
                 "{ echo no; seq 4000; echo x; } | dbimport --csv -s - DB GOODS");
    assert_fails(cluster, "give --csv", "dbimport -s saved DB MOVES");
    assert_holds("", "1,\"\"\n");
}

TEST(test_an_export_file_is_checked_before_its_first_row_is_stored)
{
    static const char *const faults[][2] = {
        {"# SET 2 = BINS\n1\n2\n# SET 4 = MOVES\n2\n3\n", "input:6: item NO: master BINS has no"},
        {"# SET 2 = BINS\n1\n# SET 1 = GOODS\n1\n# SET 2 = BINS\n1\n",
         "input:6: item NO: line 2 has"},
        {"# SET 4 = MOVES\n1\n# SET 2 = BINS\n1\n", "input:2: item NO: master BINS has no"},
        {"# SET 1 = GOODS\n1\n# SET 9 = MORE\n1\n", "input:4: DB has no data set 9"},
        {"# SET 1 = GOODS\n1\n2,\"cut", "input:3: field 2 has no closing quote\nNothing of this"},
    };
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        cluster_write_file(cluster, "saved", faults[i][0]);
        assert_fails(cluster, faults[i][1], "cat saved | dbimport -s - DB");
    }
    assert_holds("", "");

    /* The first keys are looked up one by one, and then the master is read in several batches. */
    assert_runs(cluster, "seq 700 | dbimport -s - DB BINS");
    assert_fails(cluster, "input:701: item NO: master BINS has no entry with the key 701",
                 "seq 900 | dbimport -s - DB MOVES");
    assert_fails(cluster, "input:201: item NO: BINS has an entry with the key 700 already",
                 "seq 900 -1 1 | dbimport -s - DB BINS");
    assert_runs(cluster, "dbexport -s - DB | grep -cv '^#' | grep -x 700 && dberase DB");

    assert_fails(cluster, "--resume 004:1\n",
                 "mkdir in && seq 2 >in/DB.002.exp && seq 3 >in/DB.004.exp && dbimport -i in DB");
    assert_runs(cluster, "sed -i 3d in/DB.004.exp && dbimport --resume 004:1 -i in DB");
    assert_holds("", "1,\"\"\n2,\"\"\n1,\"\"\n2,\"\"\n");
}

TEST(test_keys_are_found_in_memory_and_in_a_file)
{
    /* The table outgrows the memory that is left for it. */
    size_t memory_bytes = KEY_TABLE_MEMORY_MAX_BYTES - 4096;
    struct key_table table = {.key_size = sizeof(uint32_t), .memory_bytes = &memory_bytes};
    struct error error;
    for (uint32_t key = 0; key < 1000; key++) {
        uint64_t number;
        assert_true(key_table_find(&table, (uint8_t *)&key, &number, &error));
        assert_int_equal(number, 0);
        assert_true(key_table_add(&table, (uint8_t *)&key, key + 1, &error));
        assert_true(key_table_find(&table, (uint8_t *)&(uint32_t){key / 7}, &number, &error));
        assert_int_equal(number, key / 7 + 1);
    }
    assert_non_null(table.file);
    assert_int_equal(memory_bytes, KEY_TABLE_MEMORY_MAX_BYTES - 4096);
    key_table_free(&table);
}

/* Returns a bit for each line of the text that is taken for a total or a footer. */
static uint32_t find_totals(const char *text)
{
    FILE *file = fmemopen((char *)text, strlen(text), "r");
    struct notation notation = {.csv = true, .separator = ';'};
    struct totals totals = {.column_count = 3};
    struct rows rows;
    struct error error;
    rows_open(&rows, file, &notation);
    while (rows_read(&rows, &error) == ROW_FIELDS) {
        totals_take_row(&totals, &rows);
    }
    rows_close(&rows);
    totals_conclude(&totals, &notation);
    uint32_t lines = 0;
    rows_open_at_start(&rows, file, &notation);
    while (rows_read(&rows, &error) == ROW_FIELDS) {
        lines |= (uint32_t)totals_match_row(&rows) << (rows.line - 1);
    }
    rows_close(&rows);
    fclose(file);
    return lines;
}

TEST(test_totals_are_told_from_data)
{
    static const struct {
        const char *rows; /* after two that add up to 3 and 1003,5 */
        uint32_t lines;
    } tails[] = {
        {"\"Total\";9;9", 0x4},
        {"Total 2020;9;9\nby me", 0xc},
        {";\" SUMME (netto): \";9", 0x4},
        {"Total sales;9;1.003,50", 0x4},
        {"North total;;9", 0x4},
        {";3;1003,5", 0x4},
        {"Subtotal north;1;1\nc;1;1\nd;1;1\ne;1;1\nf;1;1\ng;1;1", 0x4},
        {"Total;1;1\nc;1;1\nd;1;1\ne;1;1\nf;1;1\ng;1;1", 0},
        {"Total Care;9;9", 0},
        {"Summer 2020;3;1003,5", 0},
        {";3;9", 0},
        {"3;3", 0},
    };
    for (size_t i = 0; i < COUNT_OF(tails); i++) {
        char text[200];
        snprintf(text, sizeof text, "a;1;1.001\nb;2;2,5\n%s", tails[i].rows);
        if (find_totals(text) != tails[i].lines) {
            fail_msg("the totals in %s are 0x%x", tails[i].rows, find_totals(text));
        }
    }
    cluster_write_file(cluster, "saved", "\"WHAT\",\"COST\"\n\"a\",2\n\"Total 2020\",2\n");
    assert_fails(cluster, "saved:3: the row looks like a total; give --totals",
                 "dbimport --csv -s saved DB GOODS");
    assert_prints(cluster, "line 3 is skipped", "dbimport --csv --totals skip -s saved DB GOODS");
    assert_runs(cluster,
                "dbimport --csv --totals keep -s saved DB GOODS && dbexport --csv --decimal comma "
                "-s - DB GOODS | dbimport --csv --decimal comma -s - DB GOODS");
    assert_holds("GOODS", "0,\"a\",0,2\n0,\"a\",0,2\n0,\"Total 2020\",0,2\n"
                          "0,\"a\",0,2\n0,\"a\",0,2\n0,\"Total 2020\",0,2\n");
}

TEST(test_rejected_rows_keep_their_decimal_mark)
{
    cluster_write_file(cluster, "saved", "no,cost\n1,\"2,5\"\nx,7.500\n");
    assert_fails(cluster, "1 bad row", "dbimport --csv -e bad -s saved DB GOODS");
    assert_runs(cluster, "sed s/,x,/,2,/ bad | dbimport --csv -s - DB GOODS");
    assert_holds("GOODS", "1,\"\",0,2.5\n2,\"\",0,7500\n");
}

TEST(test_rows_that_are_set_aside_decide_nothing)
{
    cluster_write_file(
        cluster, "saved",
        "what;units;cost\na;45.000;1\nb;1.5;1\nc;1.23457e8;1\nd;3;1\nTotal;1;1\nby me;;\n");
    assert_fails(cluster, "5 bad rows", "dbimport --csv -e aside -s saved DB GOODS");
    assert_holds("GOODS", "0,\"d\",3,1\n");
}

TEST(test_a_file_of_the_first_release_is_read)
{
    cluster_write_file(cluster, "saved", "\ufeffNO;WHAT;UNITS;COST\r\n1;\"a\";2;1.125\r\n");
    assert_runs(cluster, "dbimport --csv -f ';' -s saved DB GOODS");
    assert_holds("GOODS", "1,\"a\",2,1.125\n");
}

TEST(test_an_export_is_read_back_with_the_same_options)
{
    static const char *const options[] = {"-f ';'", "--decimal comma", "-f tab -z iso88591"};
    static const char entries[] =
        "1,\"\\303\\244\",2,1.125\n2,\"\\200\\201\",3,-999.001\n\"\",\"\"\n\"Total\",\"\"\n";
    cluster_write_file(cluster, "entries", entries);
    assert_runs(cluster, "sed '1i # SET 1 = GOODS\n3i # SET 5 = NOTES' entries | dbimport -s - DB");
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        assert_runs(cluster,
                    "dbexport --csv %s -o out DB && dberase DB && dbimport --csv %s -i out DB",
                    options[i], options[i]);
    }
    assert_holds("", entries);
}

TEST(test_values_are_cut_and_rounded_only_when_allowed)
{
    cluster_write_file(cluster, "wide", "1.5,\"fourteen bytes\",1,1\n");
    assert_fails(cluster, "--allow-loss stores the nearest", "dbimport -r - -s wide DB GOODS");
    assert_prints(cluster, "GOODS: 2 values changed",
                  "dbimport -r - --allow-loss -s wide DB GOODS");
    assert_holds("GOODS", "2,\"fourteen byt\",1,1\n");

    /* A key or a search item is never changed. */
    cluster_write_file(cluster, "wide", "2,\"fourteen bytes\"\n3.25,\"rejected\"\n");
    assert_fails(cluster, "1 bad row", "dbimport -r - --allow-loss -e bad -s wide DB BINS");
    assert_fails(cluster, "the string has 9 bytes",
                 "echo '2,\"nine byte\"' | dbimport -r - --allow-loss -s - DB MOVES");
    assert_fails(cluster, "the string has 13 bytes",
                 "echo 5,1234567890123 | dbimport -r - --allow-loss -s - DB BINS");
    assert_holds("BINS", "2,\"fourteen byt\"\n");
}

TEST(test_the_notices_and_lists_of_the_manuals)
{
    assert_prints(cluster, "importing from database OLD into DB",
                  "printf '# DATABASE = OLD\\n# SET 2 = BINS\\n1\\n' | dbimport -s - DB");
    assert_prints(cluster, "no file with rows for NOTES, such as DB.005.exp",
                  "echo '1,\"a\"' >DB.004.exp && dbimport DB");
    assert_prints(cluster,
                  "Export path         : out\n\nDATA SET               RECORDS  COUNT\n"
                  "---------------- --- - -------- --------\n"
                  "GOODS            001 D        0        0\n"
                  "BINS             002 M        1        1\n"
                  "PLACES           003 A        1\n",
                  "dbexport -v -o out DB");
    assert_prints(cluster, "--------\nBINS             002 M        1\n",
                  "dbexport -v --layout eloquorum -o out DB BINS && dberase DB");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_numbers_are_read_with_their_marks),
        cmocka_unit_test(test_every_way_of_saving_gives_the_same_entry),
        cmocka_unit_test(test_a_refused_file_leaves_nothing_behind),
        cmocka_unit_test(test_an_export_file_is_checked_before_its_first_row_is_stored),
        cmocka_unit_test(test_keys_are_found_in_memory_and_in_a_file),
        cmocka_unit_test(test_totals_are_told_from_data),
        cmocka_unit_test(test_rejected_rows_keep_their_decimal_mark),
        cmocka_unit_test(test_rows_that_are_set_aside_decide_nothing),
        cmocka_unit_test(test_a_file_of_the_first_release_is_read),
        cmocka_unit_test(test_an_export_is_read_back_with_the_same_options),
        cmocka_unit_test(test_values_are_cut_and_rounded_only_when_allowed),
        cmocka_unit_test(test_the_notices_and_lists_of_the_manuals),
    };
    return cmocka_run_group_tests(tests, start_server, stop_server);
}
