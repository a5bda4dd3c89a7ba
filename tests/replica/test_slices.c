/* A node goes on serving while it works off a large commit. */
#include "tests/replica/shop.h"

enum {
    MOVE_COUNT = 1000
};

static bool tasks_are_paused;

bool continue_tasks_really(struct replica *replica) __asm__("__real_tasks_continue");
bool continue_tasks(struct replica *replica) __asm__("__wrap_tasks_continue");

/* The linker puts this in the place of tasks_continue. */
bool continue_tasks(struct replica *replica)
{
    return !tasks_are_paused && continue_tasks_really(replica);
}

static void commit_many_moves(struct shop *shop)
{
    shop->a.level = 1;
    for (int32_t key = 1; key <= MOVE_COUNT; key++) {
        if (shop_put(&shop->a, MOVES, key, key) != S_OK) {
            assert_int_equal(caller_await_status(&shop->a), S_OK);
        }
    }
    tasks_are_paused = true;
    assert_done(&shop->a, shop_commit(&shop->a));
}

static bool has_tasks(const struct shop *shop)
{
    return image_has_tasks(trio_get_image(shop->trio, shop->trio->leader));
}

static void await_reply(struct caller *caller)
{
    tasks_are_paused = false;
    for (int round = 0; round < 1000 && caller_await_status(caller) == UNANSWERED; round++) {
    }
    assert_int_equal(caller_get_status(caller), S_OK);
}

TEST(test_other_sets_are_served_during_a_large_commit_and_its_own_only_afterwards)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    commit_many_moves(&shop);
    if (shop_get(&shop.b, MOVES, MOVE_COUNT) != UNANSWERED) {
        fail_test("half a commit was read");
    }
    assert_done(&shop.c, shop_update(&shop.c, BINS, 1, 1, 7));
    assert_int_equal(shop_read_value(&shop.c, BINS, 1), 7);
    assert_true(has_tasks(&shop));
    await_reply(&shop.b);
    trio_destroy(shop.trio);
}

TEST(test_a_follower_takes_over_in_the_middle_of_a_large_commit)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    commit_many_moves(&shop);
    assert_done(&shop.c, shop_update(&shop.c, BINS, 1, 1, 7));
    trio_replace_leader(shop.trio);
    caller_resume(&shop.b, NULL);
    assert_int_equal(shop_read_value(&shop.b, BINS, 1), 7);
    assert_true(has_tasks(&shop));
    shop_get(&shop.b, MOVES, MOVE_COUNT);
    await_reply(&shop.b);
    trio_destroy(shop.trio);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            test_other_sets_are_served_during_a_large_commit_and_its_own_only_afterwards),
        cmocka_unit_test(test_a_follower_takes_over_in_the_middle_of_a_large_commit)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
