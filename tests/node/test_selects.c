/* A read without a session shows only committed entries, on whichever node it is served. */
#include "tests/node/shop.h"
#include "tests/support/fuzz/fuzz_input.h"

enum {
    ROW_BYTES = 8 /* a record number and a VALUE */
};

static struct caller connect_reader(const struct shop *shop, int node)
{
    struct caller reader = {.replicas = shop->replicas};
    assert_done(&reader, caller_log_on(&reader, node, "public", ""));
    return reader;
}

static int32_t read_first_value(struct caller *reader, Client__Select select)
{
    assert_done(reader, caller_select(reader, &select));
    assert_true(reader->reply->selected->rows.len >= ROW_BYTES);
    return (int32_t)bytes_load_le32(reader->reply->selected->rows.data + 4);
}

TEST(test_a_select_waits_for_the_commit_that_it_sees)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    struct caller reader = connect_reader(&shop, A);
    Client__Select select = shop_make_select(BINS);
    shop.c.level = 1;
    assert_done(&shop.c, shop_update(&shop.c, BINS, 1, 1, 5));
    assert_int_equal(read_first_value(&reader, select), 0);
    assert_int_equal(shop_commit(&shop.c), UNANSWERED);
    if (caller_select(&reader, &select) != UNANSWERED) {
        fail_test("a select showed a commit that could still be lost");
    }
    scripted_replicas_fail_over(shop.replicas);
    assert_int_equal(caller_get_status(&reader), DISCONNECTED);
    reader = connect_reader(&shop, shop.replicas->leader);
    scripted_replicas_pass_time(shop.replicas, SHOP_BEYOND_GRACE_MS);
    assert_int_equal(read_first_value(&reader, select), 0);
    scripted_replicas_destroy(shop.replicas);
}

TEST(test_a_replaced_leader_answers_no_select)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    struct caller reader = connect_reader(&shop, A);
    scripted_replicas_replace_leader(shop.replicas);
    Client__Select select = shop_make_select(BINS);
    if (caller_select(&reader, &select) != UNANSWERED) {
        fail_test("a replaced leader answered a select");
    }
    scripted_replicas_destroy(shop.replicas);
}

TEST(test_a_follower_answers_only_if_it_may_and_is_not_behind)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    scripted_replicas_pass_time(shop.replicas, SHOP_BEYOND_GRACE_MS);
    struct caller reader = connect_reader(&shop, C);
    Client__Select select = shop_make_select(BINS);
    assert_int_equal(caller_select(&reader, &select), REDIRECTED);
    select.allows_follower = true;
    assert_int_equal(read_first_value(&reader, select), 0);

    shop.replicas->nodes[C].frozen = true;
    assert_done(&shop.a, shop_update(&shop.a, BINS, 1, 1, 7));
    select.least_serial = image_get_lsn(scripted_replicas_get_image(shop.replicas, A));
    if (caller_select(&reader, &select) != COMMAND_AGAIN) {
        fail_test("a follower took a reader back in time");
    }
    scripted_replicas_pass_time(shop.replicas, 2 * SHOP_BEYOND_GRACE_MS);
    assert_int_equal(caller_select(&reader, &select), REDIRECTED);
    shop.replicas->nodes[C].frozen = false;
    scripted_replicas_pass_time(shop.replicas, SHOP_BEYOND_GRACE_MS);
    assert_int_equal(read_first_value(&reader, select), 7);
    scripted_replicas_destroy(shop.replicas);
}

TEST(test_a_pin_keeps_its_state_and_their_number_is_limited)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    scripted_replicas_write_checkpoints(shop.replicas);
    Client__Select pin = CLIENT__SELECT__INIT;
    pin.step = CLIENT__SELECT__STEP__PIN;
    struct caller readers[33];
    for (size_t i = 0; i < COUNT_OF(readers); i++) {
        readers[i] = connect_reader(&shop, A);
        assert_int_equal(caller_select(&readers[i], &pin), i < 32 ? S_OK : COMMAND_AGAIN);
    }
    assert_done(&shop.a, shop_update(&shop.a, BINS, 1, 1, 7));
    scripted_replicas_write_checkpoints(shop.replicas);
    assert_int_equal(read_first_value(&readers[0], shop_make_select(BINS)), 0);
    assert_int_equal(read_first_value(&readers[32], shop_make_select(BINS)), 7);
    scripted_replicas_destroy(shop.replicas);
}

TEST(test_a_select_needs_a_logon_and_the_right_to_read)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    Client__Select select = shop_make_select(BINS);
    struct caller reader = {shop.replicas, scripted_replicas_connect(shop.replicas, A)};
    assert_int_equal(caller_select(&reader, &select), S_BAD_LOGON);
    assert_done(&reader, caller_log_on(&reader, A, "dba", ""));
    caller_select(&reader, &select);
    if (caller_await_status(&reader) != S_BAD_SET) {
        fail_test("a user without READ was served");
    }
    scripted_replicas_destroy(shop.replicas);
}

TEST(test_no_select_stops_a_node)
{
    struct random random = random_start();
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    for (int32_t i = 0; i < 20; i++) {
        assert_done(&shop.a, shop_put(&shop.a, MOVES, i % 5, i));
    }
    scripted_replicas_write_checkpoints(shop.replicas);
    struct caller reader = connect_reader(&shop, A);
    int filled = 0;
    for (int round = 0; round < 3000; round++) {
        uint8_t choices[200];
        random_fill(&random, choices, sizeof choices);
        struct bytes input = bytes_make(choices, sizeof choices);
        Client__Select draft;
        struct buffer wire = {0};
        fuzz_input_draw_select(&input, &shop.replicas->arena, &draft);
        if (draft.step == CLIENT__SELECT__STEP__PIN && round < 2000) {
            continue;
        }
        message_append(&wire, &draft.base);
        fuzz_input_add_fields(&input, &client__select__descriptor, round % 2, &wire);
        const Client__Select *select =
            message_decode(&client__select__descriptor, buffer_view(&wire), &shop.replicas->arena);
        buffer_free(&wire);
        if (!select) {
            continue;
        }
        int32_t status = caller_select(&reader, select);
        assert_true(status < UNANSWERED);
        filled += status == S_OK && reader.reply->selected && reader.reply->selected->rows.len > 0;
    }
    assert_true(filled > 50);
    assert_null(replica_get_failure(shop.replicas->nodes[A].replica));
    scripted_replicas_destroy(shop.replicas);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_select_waits_for_the_commit_that_it_sees),
        cmocka_unit_test(test_a_replaced_leader_answers_no_select),
        cmocka_unit_test(test_a_follower_answers_only_if_it_may_and_is_not_behind),
        cmocka_unit_test(test_a_pin_keeps_its_state_and_their_number_is_limited),
        cmocka_unit_test(test_a_select_needs_a_logon_and_the_right_to_read),
        cmocka_unit_test(test_no_select_stops_a_node)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
