/* The schema compiler, in both languages. */
#include <string.h>

#include "catalog.pb-c.h"
#include "common/base/text.h"
#include "ctl/schema/compiler.h"
#include "tests/support/fuzz/schema_target.h"
#include "tests/support/testing.h"

static const char *const samples[] = {TEST_SOURCE_DIRECTORY "/tests/ctl/native.schema",
                                      TEST_SOURCE_DIRECTORY "/tests/ctl/turboimage.schema"};

static struct compilation compile_sample(int sample, bool turboimage)
{
    struct buffer text = {0};
    struct error error;
    struct compilation result;
    assert_ok(text_read_file(samples[sample], &text, &error));
    compiler_run(buffer_get_text(&text),
                 &(struct compiler_options){turboimage, turboimage ? 72 : 0}, &result);
    buffer_free(&text);
    return result;
}

static void check_items(const struct compilation *result, uint32_t warnings, const char *want)
{
    if (result->message_count > warnings) {
        fail_test("line %u: %s", result->messages[warnings].line, result->messages[warnings].text);
    }
    assert_int_equal(result->error_count, 0);
    struct buffer got = {0};
    for (uint32_t i = 0; i < result->schema.item_count; i++) {
        const struct schema_item *item = &result->schema.items[i];
        buffer_print(&got, "%s %ux%u ", item->name, item->count, item->size);
    }
    assert_string_equal(buffer_get_text(&got), want);
    buffer_free(&got);
}

TEST(test_the_native_sample)
{
    struct compilation result = compile_sample(0, false);
    check_items(&result, 0,
                "SPECIES 1x20 LOT 1x4 SHELF 1x2 GRAMS 1x8 TRIALS 4x4 COST 1x4 SERIAL 1x8 ");
    const struct schema_set *lots = &result.schema.sets[2];
    assert_int_equal(lots->entry_size, 54);
    assert_int_equal(lots->paths[0].sort_field, 2);
    assert_int_equal(lots->primary_path, 1); /* the first that is not sorted */
    assert_int_equal(lots->writers, 1 << 3);
    assert_int_not_equal(lots->indexes[0].collation, lots->indexes[1].collation);
    assert_int_equal(result.schema.index_items[0].segments[0].size, 8);
    assert_int_equal(result.page_lines, 50);
    compiler_free(&result);
}

TEST(test_the_turboimage_sample)
{
    struct compilation result = compile_sample(1, true);
    assert_int_equal(result.message_count, 1);
    assert_contains(result.messages[0].text, "class lists on items have no effect");
    check_items(&result, 1,
                "VAN# 1x6 NAME 1x20 ENTRY 1x4 KM/L 1x4 PAID? 1x4 A&B'S%@+* 2x2 TOLLS 1x6 "
                "ODOMETER 1x8 ");
    const struct schema_set *sets = result.schema.sets;
    assert_true(sets[0].key_indexed && !sets[1].key_indexed);
    assert_int_equal(sets[0].key_field, 1);
    assert_int_equal(sets[0].capacity, 101);
    assert_int_equal(sets[2].primary_path, 1);
    assert_string_equal(result.schema.class_names[7], "Dispatch");
    compiler_free(&result);

    result = compile_sample(1, false);
    assert_true(result.error_count > 0 && result.looks_like_turboimage);
    compiler_free(&result);
}

TEST(test_records_may_have_labels_or_a_last_one_of_another_length)
{
    static const char *const lines[] = {"$CONTROL NOLIST",
                                        "BEGIN DATA BASE YARD;",
                                        "ITEMS:",
                                        "    BAY, X4;   << where it lies >>",
                                        "SETS:",
                                        "N: BAYS, M;",
                                        "E: BAY (0);",
                                        "C: 10;",
                                        "END."};
    /* From a last record without its padding to one that fills a block. */
    for (int last_columns = 4; last_columns < 300; last_columns++) {
        for (int form = 0; form < 3; form++) {
            struct buffer text = {0};
            for (size_t line = 0; line + 1 < COUNT_OF(lines); line++) {
                buffer_print(&text, "%-*s", form == 0 ? 80 : 72, lines[line]);
                if (form == 1) {
                    buffer_print(&text, "YARD%04zu", 10 * line);
                }
            }
            buffer_print(&text, "%-*s", last_columns, lines[COUNT_OF(lines) - 1]);
            struct compilation result;
            compiler_run(buffer_get_text(&text), &(struct compiler_options){true, 72}, &result);
            check_items(&result, 0, "BAY 1x4 ");
            compiler_free(&result);
            buffer_free(&text);
        }
    }
}

TEST(test_records_and_line_numbers_make_no_difference)
{
    static const char *const lines[] = {"$CONTROL NOLIST",
                                        "<< Gr\303\266\303\237e >>",
                                        "BEGIN DATA BASE YARD; << \xc9\xbb \xdc\xb0 \xfc >>",
                                        "",
                                        "PASSWORDS:",
                                        "12 CLERK;",
                                        "ITEMS:",
                                        "    BAY, X4;   << where it lies >>",
                                        "    LOAD, X12;",
                                        "SETS:",
                                        "N: BAYS, M;",
                                        "E: BAY (0),",
                                        "                            LOAD;",
                                        "C: 10000000",
                                        ";",
                                        "",
                                        "",
                                        "END."};
    /* What comes before a line, the columns to which it is padded, and what comes after it. */
    static const struct {
        int leading_digits;
        const char *gap;
        int columns;
        bool is_numbered;
        const char *end;
    } forms[] = {{0, "", 72, true, ""},  {0, "", 72, true, "\n"},  {0, "", 72, true, "  \n"},
                 {0, "", 72, false, ""}, {0, "", 80, false, ""},   {0, "", 132, false, ""},
                 {0, "", 80, true, ""},  {6, " ", 0, false, "\n"}, {1, "\t", 72, true, "\n"}};
    for (size_t i = 0; i < 2 * COUNT_OF(forms); i++) {
        size_t form = i / 2;
        struct buffer text = {0};
        for (size_t line = 0; line < COUNT_OF(lines); line++) {
            if (forms[form].leading_digits > 0) {
                buffer_print(&text, "%0*zu", forms[form].leading_digits, 10 * line);
            }
            buffer_print(&text, "%s%-*s", forms[form].gap, forms[form].columns, lines[line]);
            if (forms[form].is_numbered) {
                buffer_print(&text, "%08zu", 1000 * line);
            }
            buffer_print(&text, "%s", forms[form].end);
        }
        struct compilation result;
        compiler_run(buffer_get_text(&text), &(struct compiler_options){i % 2, i % 2 ? 72 : 0},
                     &result);
        check_items(&result, 0, "BAY 1x4 LOAD 1x12 ");
        assert_int_equal(result.line_count, COUNT_OF(lines));
        assert_int_equal(result.schema.sets[0].entry_size, 16);
        assert_int_equal(result.schema.sets[0].capacity, 10000000);
        assert_string_equal(result.schema.class_names[12], "CLERK");
        compiler_free(&result);
        buffer_free(&text);
    }
    struct compilation result;
    compiler_run("BEGIN DATA BASE X; << note ITEMS: A, X2; END.", &(struct compiler_options){0},
                 &result);
    assert_contains(result.messages[0].text, "no line ends");
    compiler_free(&result);
}

TEST(test_each_error_is_reported_once_with_its_line_and_cause)
{
    static const struct {
        const char *text;
        const char *cause;
    } lines[] = {
        {"$CONTROL FROB", "no option"},
        {"BEGIN DATA BASE X; ITEMS: KEY, X4; DAY, D; BIG, X5120;", NULL},
        {"KEY, D;", "twice"},
        {"ODD, X3;", "must be even"},
        {"WHAT, Q4;", "an item type"},
        {"COUNT, J2;", "-T"},
        {"SEVENTEEN-LETTERS, D;", "16"},
        {"IITEMS: IX = NONE;", "NONE is not defined"},
        {"SETS: N: KEYS, M; E: KEY (1), ODD;", NULL},
        {"N: DAYS, M; E: DAY (1);", NULL},
        {"N: ONE, D; E: KEY (LATER);", "LATER is not defined before"},
        {"N: TWO, D; E: KEY (DAYS);", "DAY"},
        {"N: THREE, D; E: KEY, BIG;", "5120"},
        {"N: FOUR, D; E: KEY, KEY;", "twice"},
        {"N: FIVE, SIDEWAYS; E: KEY;", "MANUAL, AUTOMATIC or DETAIL"},
        {"N: SIX, D; E: KEY;", "without END"},
    };
    struct buffer text = {0};
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        buffer_print(&text, "%s\n", lines[i].text);
    }
    struct compilation result;
    compiler_run(buffer_get_text(&text), &(struct compiler_options){0}, &result);
    uint32_t next = 0;
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        if (lines[i].cause) {
            assert_true(next < result.message_count);
            assert_contains(result.messages[next].text, lines[i].cause);
            assert_int_equal(result.messages[next++].line, i + 1);
        }
    }
    assert_int_equal(result.message_count, next);
    compiler_free(&result);
    buffer_free(&text);
}

TEST(test_damaged_files_are_compiled_or_refused)
{
    struct random random = random_start();
    int compiled = 0;
    for (int round = 0; round < 4000; round++) {
        struct buffer text = {0};
        struct error error;
        assert_ok(text_read_file(samples[round % 2], &text, &error));
        for (uint32_t edits = 1 + random_below(&random, 4); edits > 0; edits--) {
            uint32_t size = 1 + random_below(&random, 12);
            memmove(text.data + random_below(&random, text.size - size),
                    text.data + random_below(&random, text.size - size), size);
        }
        compiled += fuzz_target_schema(buffer_view(&text));
        buffer_free(&text);
    }
    assert_in_range(compiled, 20, 2000);
}

static void check_released_decoder_refuses(const char *index_item, bool is_refused)
{
    char *text = memory_format_text(
        "BEGIN DATA BASE X; ITEMS: A, X8; IITEMS: %s; SETS: N: S, D (/0); E: A; I: BY; END.",
        index_item);
    struct compilation compiled;
    compiler_run(text, &(struct compiler_options){0}, &compiled);
    assert_int_equal(compiled.error_count, 0);
    struct buffer encoded = {0};
    schema_encode(&compiled.schema, &encoded);
    Catalog__Schema *message = catalog__schema__unpack(NULL, encoded.size, encoded.data);
    /* This is the test that release 0.1.0 makes of a segment. */
    assert_int_equal(message->index_items[0]->segments[0]->item >= message->n_items, is_refused);
    catalog__schema__free_unpacked(message, NULL);
    buffer_free(&encoded);
    compiler_free(&compiled);
    free(text);
}

TEST(test_the_first_release_cannot_pass_over_index_options)
{
    check_released_decoder_refuses("BY = A:2", false);
    check_released_decoder_refuses("BY = A:3.2", true);
    check_released_decoder_refuses("BY (EMPTY) = A", true);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_the_first_release_cannot_pass_over_index_options),
        cmocka_unit_test(test_the_native_sample),
        cmocka_unit_test(test_the_turboimage_sample),
        cmocka_unit_test(test_records_may_have_labels_or_a_last_one_of_another_length),
        cmocka_unit_test(test_records_and_line_numbers_make_no_difference),
        cmocka_unit_test(test_each_error_is_reported_once_with_its_line_and_cause),
        cmocka_unit_test(test_damaged_files_are_compiled_or_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
