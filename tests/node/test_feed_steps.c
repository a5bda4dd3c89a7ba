/* A feed shows nothing that can still be lost, and starts where it misses nothing. */
#include "tests/node/shop.h"

static int32_t ask(struct caller *reader, Client__Feed__Step step, uint64_t index)
{
    Client__Feed feed = CLIENT__FEED__INIT;
    feed.step = step;
    feed.index = index;
    feed.database = 1;
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_FEED;
    request.feed = &feed;
    scripted_replicas_send(reader->replicas, reader->connection, &request);
    return caller_get_status(reader);
}

/* Logs on to the leader, takes the schema, and gives the entry from which to read. */
static struct caller start_reader(struct shop *shop, uint64_t *index)
{
    struct caller reader = {.replicas = shop->replicas};
    assert_int_equal(caller_log_on(&reader, shop->replicas->leader, "dba", ""), S_OK);
    assert_done(&reader, ask(&reader, CLIENT__FEED__STEP__START, 0));
    assert_int_equal(reader.reply->feed->n_schemas, 1);
    assert_done(&reader, ask(&reader, CLIENT__FEED__STEP__START, 0));
    *index = reader.reply->feed->next_index;
    return reader;
}

TEST(test_a_write_is_shown_only_once_it_is_committed)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    uint64_t index;
    struct caller reader = start_reader(&shop, &index);
    shop.replicas->nodes[B].frozen = shop.replicas->nodes[C].frozen = true;
    assert_int_equal(shop_update(&shop.a, BINS, 1, 1, 100), UNANSWERED);
    scripted_replicas_replicate(shop.replicas);
    assert_int_equal(ask(&reader, CLIENT__FEED__STEP__READ, index), S_OK);
    if (reader.reply->feed->n_entries != 0) {
        fail_test("the feed shows a write that only the leader has");
    }
    shop.replicas->nodes[B].frozen = shop.replicas->nodes[C].frozen = false;
    scripted_replicas_pass_time(shop.replicas, SCRIPTED_CLUSTER_ELECTION_MS / 2);
    assert_int_equal(caller_get_status(&shop.a), S_OK);
    assert_done(&reader, ask(&reader, CLIENT__FEED__STEP__READ, index));
    assert_int_equal(reader.reply->feed->n_entries, 1);
    scripted_replicas_destroy(shop.replicas);
}

TEST(test_a_start_does_not_rest_on_a_commit_that_can_be_lost)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    uint64_t before_write;
    struct caller reader = start_reader(&shop, &before_write);
    shop.a.level = 1;
    assert_int_equal(shop_update(&shop.a, BINS, 1, 1, 100), S_OK);
    assert_done(&shop.b, shop_update(&shop.b, BINS, 2, 2, 200));
    assert_int_equal(shop_commit(&shop.a), UNANSWERED);
    if (ask(&reader, CLIENT__FEED__STEP__START, 0) != UNANSWERED) {
        fail_test("the feed starts after a transaction that may be opened again");
    }
    scripted_replicas_fail_over(shop.replicas);
    assert_int_equal(caller_get_status(&reader), DISCONNECTED);
    uint64_t index;
    start_reader(&shop, &index);
    assert_int_equal(index, before_write);
    scripted_replicas_destroy(shop.replicas);
}

TEST(test_a_replaced_leader_does_not_say_that_nothing_has_changed)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    uint64_t index;
    struct caller reader = start_reader(&shop, &index);
    scripted_replicas_replace_leader(shop.replicas);
    if (ask(&reader, CLIENT__FEED__STEP__READ, index) == S_OK) {
        fail_test("a replaced leader served the feed");
    }
    scripted_replicas_destroy(shop.replicas);
}

TEST(test_a_copy_is_not_cut_short_silently)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    uint64_t index;
    struct caller reader = start_reader(&shop, &index);
    scripted_replicas_write_checkpoints(shop.replicas);
    assert_done(&reader, ask(&reader, CLIENT__FEED__STEP__PIN, 0));
    assert_done(&reader, ask(&reader, CLIENT__FEED__STEP__COPY, 0));
    assert_true(reader.reply->feed->rows.len > 0 && !reader.reply->feed->is_purged);
    struct caller *callers[] = {&shop.a, &shop.b, &shop.c};
    for (size_t i = 0; i < COUNT_OF(callers); i++) {
        assert_done(callers[i], caller_send(callers[i], caller_make_call(
                                                            callers[i], CLIENT__OPERATION__CLOSE)));
    }
    struct caller dba = caller_start(shop.replicas, "dba");
    Client__Call *purge = caller_make_call(&dba, CLIENT__OPERATION__PURGE);
    purge->database = "SHOP";
    assert_done(&dba, caller_send(&dba, purge));
    assert_done(&reader, ask(&reader, CLIENT__FEED__STEP__COPY, 0));
    if (!reader.reply->feed->is_purged) {
        fail_test("the copy of a purged database ends as if it were whole");
    }
    scripted_replicas_destroy(shop.replicas);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_write_is_shown_only_once_it_is_committed),
        cmocka_unit_test(test_a_start_does_not_rest_on_a_commit_that_can_be_lost),
        cmocka_unit_test(test_a_copy_is_not_cut_short_silently),
        cmocka_unit_test(test_a_replaced_leader_does_not_say_that_nothing_has_changed)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
