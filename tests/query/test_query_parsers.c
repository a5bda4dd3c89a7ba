/* What the fuzzer of query3k runs, briefly: on its seeds, and on seeds that are spoilt at random.
 */
#include <glob.h>

#include "common/base/text.h"
#include "tests/query/query_target.h"
#include "tests/support/testing.h"

enum {
    ROUNDS = 300
};

static int run_seed(const char *path, struct random *random)
{
    static const char symbols[] = "\",;:.()&@#$=<> \n\r019";
    struct buffer input = {0};
    struct error error;
    assert_ok(text_read_raw(path, &input, &error));
    for (uint32_t i = random ? 1 + random_below(random, 4) : 0; i > 0; i--) {
        uint8_t *byte = &input.data[random_below(random, input.size)];
        *byte = random_chance(random, 80) ? symbols[random_below(random, sizeof symbols - 1)]
                                          : random_next(random);
    }
    int accepted = query_target_run(buffer_view(&input));
    buffer_free(&input);
    return accepted;
}

TEST(test_the_seeds_are_accepted)
{
    assert_int_equal(run_seed(TEST_SOURCE_DIRECTORY "/tests/fuzz/seeds/query/retrievals", NULL), 7);
    assert_int_equal(run_seed(TEST_SOURCE_DIRECTORY "/tests/fuzz/seeds/query/reports", NULL), 6);
}

TEST(test_no_script_stops_the_process)
{
    struct random random = random_start();
    glob_t seeds;
    assert_int_equal(glob(TEST_SOURCE_DIRECTORY "/tests/fuzz/seeds/query/*", 0, NULL, &seeds), 0);
    int accepted = 0;
    for (size_t round = 0; round < seeds.gl_pathc + ROUNDS; round++) {
        accepted += run_seed(seeds.gl_pathv[round % seeds.gl_pathc],
                             round < seeds.gl_pathc ? NULL : &random);
    }
    assert_in_range(accepted, ROUNDS / 4, INT32_MAX);
    globfree(&seeds);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(test_the_seeds_are_accepted),
                                       cmocka_unit_test(test_no_script_stops_the_process)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
