/* When polling gives way to sleeping. The clock is the test's own, and only yields move it. */
#include <sched.h>
#include <time.h>

#include "common/net/spin.h"
#include "tests/support/testing.h"

static long now_us = 1000000;
static long yield_us;

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int clock_gettime(clockid_t clock, struct timespec *time)
{
    (void)clock;
    *time = (struct timespec){now_us / 1000000, now_us % 1000000 * 1000};
    return 0;
}

int sched_yield(void)
{
    now_us += yield_us;
    return 0;
}

/* Waits for 1000 messages that each take so many polls. Returns how many of them polling found. */
static int count_found(struct spin *spin, int polls, long each_us)
{
    yield_us = each_us;
    int found = 0;
    for (int wait = 0; wait < 1000; wait++) {
        bool is_polling = spin_begin(spin);
        for (int i = 0; is_polling && i < polls; i++) {
            is_polling = spin_continue(spin);
        }
        found += is_polling;
        spin_end(spin);
    }
    return found;
}

TEST(test_polling_goes_on_among_other_pollers)
{
    assert_int_equal(count_found(&(struct spin){0}, 4, 100), 1000);
}

TEST(test_polling_backs_off_from_a_slow_network)
{
    long began_us = now_us;
    assert_int_equal(count_found(&(struct spin){0}, 1000, 1), 0);
    assert_in_range(now_us - began_us, 100, 2000);
}

TEST(test_polling_stops_beside_a_busy_process_and_resumes_later)
{
    struct spin spin = {0};
    long began_us = now_us;
    count_found(&spin, 1, 3000);
    assert_int_equal(now_us - began_us, 4 * 3000);
    assert_in_range(count_found(&spin, 1, 1), 400, 600);
    assert_int_equal(count_found(&spin, 1, 1), 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_polling_goes_on_among_other_pollers),
        cmocka_unit_test(test_polling_backs_off_from_a_slow_network),
        cmocka_unit_test(test_polling_stops_beside_a_busy_process_and_resumes_later),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
