/* The parts of query3k that need no server: masks, patterns, numbers and the sort. */
#include <regex.h>

#include "ctl/query/values/mask.h"
#include "ctl/query/values/matching.h"
#include "ctl/query/values/sorter.h"
#include "tests/support/testing.h"

static struct mask make_mask(const char *text)
{
    struct mask mask = {0};
    for (; text[mask.count] != '\0'; mask.count++) {
        mask.codes[mask.count] = (uint8_t)text[mask.count];
    }
    return mask;
}

static void assert_text(const struct characters *text, const char *expected)
{
    struct buffer printed = {0};
    characters_print(text->codes, text->count, &printed);
    assert_string_equal(buffer_get_text(&printed), expected);
    buffer_free(&printed);
}

static struct number parse(const char *text)
{
    struct number number;
    assert_true(number_parse(text, &number));
    return number;
}

TEST(test_masks_for_numbers)
{
    static const char *const cases[][3] = {{"4250", "ZZ,ZZ9.99", "    42.50"},
                                           {"4250", "$$,$$$.99", "   $42.50"},
                                           {"4250", "****.99CR", "**42.50  "},
                                           {"-4250", "****.99CR", "**42.50CR"},
                                           {"-75", "ZZZ9-", "  75-"},
                                           {"-75", "ZZZ9", "  75"},
                                           {"250211", "99/99/99", "25/02/11"},
                                           {"4250", "999", "***"},
                                           {"5", "$$$.99", "  $.05"},
                                           {"0", "ZZZ.ZZ", "      "},
                                           {"0", "ZZ9", "  0"},
                                           {"123456", "$$,$$$.99", "$1,234.56"},
                                           {"12345", "$$,$$$.99", "  $123.45"},
                                           {"7", "**,**9", "*****7"},
                                           {"5", "ZZ.ZZZ,99", "      ,05"},
                                           {"12", "$ZZZ9", "  $12"},
                                           {"1.005", "Z9.99", " 1.01"},
                                           {"-2.5", "Z9-", " 3-"},
                                           {"-0.001", "9.99-", "0.00 "},
                                           {"99.996", "99.99", "*****"},
                                           {"1E300", "999", "***"},
                                           {"42", "(999)", "(042)"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct mask mask = make_mask(cases[i][1]);
        struct number number = parse(cases[i][0]);
        struct characters text;
        mask_edit_number(&mask, &number, &text);
        assert_text(&text, cases[i][2]);
    }
}

TEST(test_masks_for_text)
{
    static const char *const cases[][3] = {
        {"AB12", "XX/XX", "AB/12"}, {"AB12", "X-X", "A-B"}, {"\xc3\x84", "XX.X", "\xc3\x84*.*"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct mask mask = make_mask(cases[i][1]);
        struct characters text;
        characters_assign_text(&text, cases[i][0]);
        mask_edit_text(&mask, &text);
        assert_text(&text, cases[i][2]);
    }
}

/* Appends a random pattern, and the regular expression that means the same. */
static void draw_pattern(struct random *random, int depth, struct buffer *pattern,
                         struct buffer *regex)
{
    static const char *const atoms[][2] = {{"a", "[A-Za-z]"}, {"u", "[A-Z]"},  {"l", "[a-z]"},
                                           {"d", "[0-9]"},    {"b", " "},      {"?", "."},
                                           {"!a", "a"},       {"A:B", "[AB]"}, {"1", "1"}};
    for (uint32_t units = 1 + random_below(random, 3); units > 0; units--) {
        if (depth > 0 && random_chance(random, 30)) {
            bool is_optional = random_chance(random, 50);
            buffer_print(pattern, "%s", is_optional ? "[" : "{");
            buffer_print(regex, "((");
            draw_pattern(random, depth - 1, pattern, regex);
            buffer_print(pattern, ",");
            buffer_print(regex, "|");
            draw_pattern(random, depth - 1, pattern, regex);
            buffer_print(pattern, "%s", is_optional ? "]" : "}");
            buffer_print(regex, "%s", is_optional ? ")?)" : "))");
        } else {
            const char *const *atom = atoms[random_below(random, COUNT_OF(atoms))];
            buffer_print(pattern, "%s", atom[0]);
            buffer_print(regex, "%s", atom[1]);
        }
        const char *repeat = (const char *[]){"*", "+", "", ""}[random_below(random, 4)];
        buffer_print(pattern, "%s", repeat);
        buffer_print(regex, "%s", repeat);
    }
}

TEST(test_patterns_match_as_regular_expressions_do)
{
    struct random random = random_start();
    int matches = 0;
    for (int round = 0; round < 300; round++) {
        struct buffer pattern = {0};
        struct buffer source = {0};
        buffer_print(&source, "^(");
        draw_pattern(&random, 1, &pattern, &source);
        buffer_print(&source, ")$");
        regex_t regex;
        assert_int_equal(regcomp(&regex, buffer_get_text(&source), REG_EXTENDED | REG_NOSUB), 0);
        struct error error;
        struct matching *matching = matching_compile(buffer_view(&pattern), &error);
        assert_ok(matching);
        for (int i = 0; i < 50; i++) {
            char value[6] = "";
            for (uint32_t k = random_below(&random, sizeof value); k > 0; k--) {
                value[k - 1] = "aAC1 "[random_below(&random, 5)];
            }
            struct characters text;
            characters_assign_text(&text, value);
            bool expected = regexec(&regex, value, 0, NULL, 0) == 0;
            matches += expected;
            if (matching_test(matching, &text) != expected) {
                fail_test("\"%s\" against %s", value, buffer_get_text(&pattern));
            }
        }
        free(matching);
        regfree(&regex);
        buffer_free(&pattern);
        buffer_free(&source);
    }
    assert_in_range(matches, 300, 14000);
}

TEST(test_faulty_patterns_are_explained)
{
    static const char *const cases[][2] = {{"*a", "nothing to repeat"},
                                           {"{a,b", "never closed"},
                                           {"a]", "closes nothing"},
                                           {"a!", "must follow"},
                                           {"Z:A", "backwards"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error error;
        assert_refused(matching_compile(bytes_make(cases[i][0], strlen(cases[i][0])), &error),
                       cases[i][1]);
    }
}

TEST(test_whole_numbers_are_exact_or_invalid)
{
    char text[NUMBER_TEXT_MAX_BYTES];
    struct number number = parse("9999999999999999999");
    struct number factor = number;
    number_compute(&number, NUMBER_MULTIPLY, &factor);
    number_format(&number, true, text);
    assert_string_equal(text, "99999999999999999980000000000000000001");
    struct number copy = number;
    number_compute(&number, NUMBER_ADD, &copy);
    assert_true(number.is_invalid);
    number_compute(&number, NUMBER_SUBTRACT, &copy);
    assert_true(number.is_invalid);
    factor = parse("-7");
    number_compute(&number, NUMBER_LOAD, &factor);
    number_compute(&number, NUMBER_DIVIDE, &(struct number){.whole = 2});
    assert_true(!number.is_invalid && number.whole == -3);
    number_compute(&number, NUMBER_DIVIDE, &(struct number){0});
    assert_true(!number.is_invalid && number.whole == 0);
}

TEST(test_a_number_is_stored_only_if_it_keeps_its_value)
{
    uint8_t value[8];
    struct number large = parse("16777217");
    struct number half = parse("0.5");
    struct number whole = parse("-3.0");
    assert_false(number_store(&large, ITEM_FLOAT, value, 4));
    assert_true(number_store(&large, ITEM_FLOAT, value, 8));
    assert_false(number_store(&large, ITEM_SIGNED, value, 2));
    assert_false(number_store(&half, ITEM_PACKED, value, 4));
    assert_false(number_store(&whole, ITEM_UNSIGNED, value, 4));
    assert_true(number_store(&whole, ITEM_ZONED, value, 2));
    assert_memory_equal(value, "0L", 2);
}

TEST(test_the_sort_is_stable_with_any_memory)
{
    struct random random = random_start();
    for (size_t memory = 1; memory < 1000000; memory *= 9) {
        size_t key_size = random_below(&random, 12);
        uint32_t count = random_below(&random, 3000);
        struct sorter *sorter = sorter_create(key_size, sizeof count, memory);
        struct error error;
        uint8_t record[16];
        for (uint32_t i = 0; i < count; i++) {
            for (size_t k = 0; k < key_size; k++) {
                record[k] = random_chance(&random, 10) ? 0xff : 0;
            }
            bytes_store_be32(record + key_size, i);
            assert_ok(sorter_add(sorter, record, record + key_size, &error));
        }
        /* The numbers in the rows rise, so a stable order is a strict order of whole records. */
        const uint8_t *next;
        for (uint32_t i = 0; i < count; i++) {
            assert_ok(sorter_take(sorter, &next, &error));
            assert_non_null(next);
            assert_true(i == 0 || memcmp(record, next, key_size + sizeof count) < 0);
            memcpy(record, next, key_size + sizeof count);
        }
        assert_ok(sorter_take(sorter, &next, &error));
        assert_null(next);
        sorter_destroy(sorter);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_masks_for_numbers),
        cmocka_unit_test(test_masks_for_text),
        cmocka_unit_test(test_patterns_match_as_regular_expressions_do),
        cmocka_unit_test(test_faulty_patterns_are_explained),
        cmocka_unit_test(test_whole_numbers_are_exact_or_invalid),
        cmocka_unit_test(test_a_number_is_stored_only_if_it_keeps_its_value),
        cmocka_unit_test(test_the_sort_is_stable_with_any_memory)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
