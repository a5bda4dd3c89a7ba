/* A node goes on serving while it works off a large commit. */
#include <inttypes.h>
#include <stdio.h>

#include "tests/node/shop.h"

enum {
    MOVE_COUNT = 1000
};

static bool tasks_are_paused;
static bool slices_are_empty;

bool continue_tasks_really(struct replica *replica) __asm__("__real_tasks_continue");
bool continue_tasks(struct replica *replica) __asm__("__wrap_tasks_continue");

/* The linker puts this in the place of tasks_continue. */
bool continue_tasks(struct replica *replica)
{
    return !tasks_are_paused && continue_tasks_really(replica) && !slices_are_empty;
}

void run_slice_really(struct image *image) __asm__("__real_image_continue_tasks");
void run_slice(struct image *image) __asm__("__wrap_image_continue_tasks");

/* With empty slices, a task lasts for as long as the test likes. */
void run_slice(struct image *image)
{
    if (!slices_are_empty) {
        run_slice_really(image);
    }
}

static void put_many_moves(struct caller *caller, int32_t first_key)
{
    caller->level = 1;
    for (int32_t key = first_key; key < first_key + MOVE_COUNT; key++) {
        if (shop_put(caller, MOVES, key, key) != S_OK) {
            assert_int_equal(caller_await_status(caller), S_OK);
        }
    }
}

static void commit_many_moves(struct shop *shop)
{
    put_many_moves(&shop->a, 1);
    tasks_are_paused = true;
    assert_done(&shop->a, shop_commit(&shop->a));
}

static bool has_tasks(const struct shop *shop)
{
    return image_has_tasks(scripted_replicas_get_image(shop->replicas, shop->replicas->leader));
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
    scripted_replicas_destroy(shop.replicas);
}

TEST(test_a_select_waits_for_a_large_commit)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    commit_many_moves(&shop);
    Client__Select select = shop_make_select(MOVES);
    if (caller_select(&shop.b, &select) != UNANSWERED) {
        fail_test("half a commit was selected");
    }
    await_reply(&shop.b);
    assert_int_equal(shop.b.reply->selected->rows.len, MOVE_COUNT * 2 * sizeof(int32_t));
    scripted_replicas_destroy(shop.replicas);
}

TEST(test_a_follower_takes_over_in_the_middle_of_a_large_commit)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    commit_many_moves(&shop);
    assert_done(&shop.c, shop_update(&shop.c, BINS, 1, 1, 7));
    scripted_replicas_replace_leader(shop.replicas);
    caller_resume(&shop.b, NULL);
    assert_int_equal(shop_read_value(&shop.b, BINS, 1), 7);
    assert_true(has_tasks(&shop));
    shop_get(&shop.b, MOVES, MOVE_COUNT);
    await_reply(&shop.b);
    scripted_replicas_destroy(shop.replicas);
}

TEST(test_new_calls_do_not_overtake_a_replay_that_waits_for_a_large_commit)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    shop.b.level = 1;
    assert_done(&shop.b, shop_put(&shop.b, MOVES, -1, 0));
    commit_many_moves(&shop);
    scripted_replicas_pass_time(shop.replicas, 100);
    /* The leader finishes its commit, and answers two writes that the followers never get. */
    tasks_are_paused = false;
    while (has_tasks(&shop)) {
        replica_poll(shop.replicas->nodes[shop.replicas->leader].replica);
    }
    tasks_are_paused = true;
    assert_int_equal(shop_put(&shop.b, MOVES, -2, 0), S_OK);
    const Client__Call *first = shop.b.call;
    assert_int_equal(shop_update(&shop.b, BINS, 1, 1, 7), S_OK);
    const Client__Call *second = shop.b.call;
    scripted_replicas_replace_leader(shop.replicas);
    caller_resume(&shop.b, second);
    assert_int_equal(caller_send(&shop.b, first), UNANSWERED);
    caller_resume(&shop.c, NULL);

    slices_are_empty = true;
    tasks_are_paused = false;
    scripted_replicas_pass_time(shop.replicas, SHOP_BEYOND_GRACE_MS);
    shop.c.level = 1;
    if (shop_update(&shop.c, BINS, 1, 1, 8) != UNANSWERED) {
        fail_test("a new call overtook the replay");
    }
    slices_are_empty = false;
    await_reply(&shop.b);
    assert_done(&shop.b, caller_send(&shop.b, second));
    scripted_replicas_destroy(shop.replicas);
}

/* Program B is left with an uncommitted write to the set that the commit holds. */
static struct shop open_with_writer_behind_commit(void)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    shop.b.level = 1;
    assert_done(&shop.b, shop_put(&shop.b, MOVES, MOVE_COUNT + 1, 0));
    commit_many_moves(&shop);
    return shop;
}

static bool has_session(const struct shop *shop, uint64_t session)
{
    return image_find_session(scripted_replicas_get_image(shop->replicas, shop->replicas->leader),
                              session, &(struct image_session_summary){0});
}

static void check_commit_is_still_sliced(struct shop *shop)
{
    if (shop_get(&shop->c, MOVES, MOVE_COUNT) != UNANSWERED) {
        fail_test("the rest of the commit was made at once");
    }
}

TEST(test_a_program_that_exits_waits_for_a_large_commit_to_its_sets)
{
    struct shop shop = open_with_writer_behind_commit();
    caller_say_farewell(&shop.b);
    scripted_replicas_replicate(shop.replicas);
    check_commit_is_still_sliced(&shop);
    await_reply(&shop.b);
    assert_false(has_session(&shop, shop.b.session));
    scripted_replicas_destroy(shop.replicas);
}

TEST(test_killthread_waits_for_a_large_commit_to_the_sets_of_its_session)
{
    struct shop shop = open_with_writer_behind_commit();
    struct caller administrator = caller_start(shop.replicas, "dba");
    char number[24];
    snprintf(number, sizeof number, "%" PRIu64, shop.b.session);
    caller_run_command(&administrator, "killthread", number);
    scripted_replicas_replicate(shop.replicas);
    check_commit_is_still_sliced(&shop);
    await_reply(&administrator);
    assert_false(has_session(&shop, shop.b.session));
    scripted_replicas_destroy(shop.replicas);
}

/* Lets the leader work until it has made another record. */
static void await_record(const struct shop *shop)
{
    const struct image *image = scripted_replicas_get_image(shop->replicas, shop->replicas->leader);
    uint64_t lsn = image_get_lsn(image);
    tasks_are_paused = false;
    for (int round = 0; round < 1000 && image_get_lsn(image) == lsn; round++) {
        replica_poll(shop->replicas->nodes[shop->replicas->leader].replica);
    }
    assert_int_not_equal(image_get_lsn(image), lsn);
}

TEST(test_the_session_of_a_dead_program_ends_between_two_large_commits)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    shop.b.level = 1;
    assert_done(&shop.b, shop_put(&shop.b, MOVES, -1, 0));
    put_many_moves(&shop.c, MOVE_COUNT + 1);
    commit_many_moves(&shop);
    assert_int_equal(shop_commit(&shop.c), UNANSWERED);
    replica_disconnect(shop.replicas->nodes[shop.replicas->leader].replica,
                       shop.b.connection->client, ENDING_ORDERLY);
    shop.b.connection->client = NULL;
    scripted_replicas_pass_time(shop.replicas, 2000);
    assert_true(has_session(&shop, shop.b.session));
    await_record(&shop);
    if (has_session(&shop, shop.b.session)) {
        fail_test("the next commit went first");
    }
    await_reply(&shop.c);
    scripted_replicas_destroy(shop.replicas);
}

TEST(test_verify_takes_its_turn_between_two_large_commits)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    struct caller administrator = caller_start(shop.replicas, "dba");
    put_many_moves(&shop.c, MOVE_COUNT + 1);
    commit_many_moves(&shop);
    assert_int_equal(caller_run_command(&administrator, "cluster", "mark"), UNANSWERED);
    assert_int_equal(shop_commit(&shop.c), UNANSWERED);
    await_record(&shop);
    assert_int_equal(caller_get_status(&administrator), S_OK);
    const struct image *image = scripted_replicas_get_image(shop.replicas, shop.replicas->leader);
    if (image_get_lsn(image) != image_get_verify_lsn(image)) {
        fail_test("a large commit began ahead of the mark's checkpoint");
    }
    await_reply(&shop.c);
    scripted_replicas_destroy(shop.replicas);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            test_other_sets_are_served_during_a_large_commit_and_its_own_only_afterwards),
        cmocka_unit_test(test_a_select_waits_for_a_large_commit),
        cmocka_unit_test(test_a_follower_takes_over_in_the_middle_of_a_large_commit),
        cmocka_unit_test(test_new_calls_do_not_overtake_a_replay_that_waits_for_a_large_commit),
        cmocka_unit_test(test_a_program_that_exits_waits_for_a_large_commit_to_its_sets),
        cmocka_unit_test(test_killthread_waits_for_a_large_commit_to_the_sets_of_its_session),
        cmocka_unit_test(test_the_session_of_a_dead_program_ends_between_two_large_commits),
        cmocka_unit_test(test_verify_takes_its_turn_between_two_large_commits)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
