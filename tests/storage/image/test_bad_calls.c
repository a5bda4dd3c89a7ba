/* Calls that no libeloq would send. */
#include "common/protocol/updates.h"
#include "tests/support/fakes/pair_session.h"
#include "tests/support/fuzz/call_target.h"

enum {
    ROUNDS = 300,
    VOLUME_PAGES = 20000,
    GET_SERIAL = 2
};

TEST(test_no_call_stops_a_node_or_leaves_the_data_unsound)
{
    struct random random = random_start();
    int records = 0;
    for (int round = 0; round < ROUNDS; round++) {
        uint8_t input[2000];
        random_fill(&random, input, sizeof input);
        records += fuzz_target_calls(bytes_make(input, sizeof input));
    }
    assert_in_range(records, 20 * ROUNDS, 1000 * ROUNDS);
}

/* Its one set has the entry {1, 0}. */
static struct pair_session begin_with_entry(void)
{
    struct pair_session session = pair_session_create(VOLUME_PAGES);
    pair_finish_upgrade(session.pair);
    pair_session_add_database(&session, "BEGIN DATA BASE X; ITEMS: KEY, D; VALUE, D; SETS: "
                                        "N: CELLS, M (/0); E: KEY (0), VALUE; END.");
    const int entry[] = {1, 0};
    assert_int_equal(pair_session_put(&session, 0, bytes_make(entry, sizeof entry)), S_OK);
    return session;
}

static const Client__Row *read_entry(struct pair_session *session)
{
    Client__Call call = pair_session_make_call(CLIENT__OPERATION__GET, (struct bytes){0});
    call.mode = GET_SERIAL;
    const Client__Reply *reply = pair_session_send(session, call);
    assert_int_equal(reply->status, S_OK);
    return reply->rows[0];
}

static const Client__Reply *send_batch(struct pair_session *session, struct bytes updates)
{
    return pair_session_send(session,
                             pair_session_make_call(CLIENT__OPERATION__UPDATE_BATCH, updates));
}

TEST(test_a_batch_ends_at_its_first_bad_update)
{
    struct pair_session session = begin_with_entry();
    struct cursor_entry target = cursor_get_entry(read_entry(&session)->cursor.data);
    const int entry[] = {1, 5, 0};
    const int other[] = {2, 6};
    const struct packed_update good = {0, target, bytes_make(entry, sizeof other)};
    struct buffer updates = {0};
    updates_append(&updates, &good);
    assert_int_equal(send_batch(&session, buffer_view(&updates))->status, S_BAD_ARGUMENT);
    session.level = 1; /* The server has yet to hear of this transaction. */
    assert_int_equal(send_batch(&session, buffer_view(&updates))->status, S_BAD_ARGUMENT);
    assert_int_equal(pair_session_put(&session, 0, bytes_make(other, sizeof other)), S_OK);
    for (size_t size = 0; size < updates.size; size++) {
        assert_int_equal(send_batch(&session, bytes_make(updates.data, size))->status,
                         S_BAD_ARGUMENT);
    }
    assert_int_equal(bytes_load_le32(read_entry(&session)->entry.data + sizeof(int)), 0);

    const struct packed_update bad[] = {{UINT32_MAX, target, good.entry},
                                        {0, {0, 0}, good.entry},
                                        {0, {UINT32_MAX, target.creation_lsn}, good.entry},
                                        {0, {target.record, target.creation_lsn + 1}, good.entry},
                                        {0, target, bytes_make(entry, sizeof entry)},
                                        {0, target, bytes_make(entry, 0)},
                                        {0, target, bytes_make(other, sizeof other)}};
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        updates.size = 0;
        updates_append(&updates, &good);
        updates_append(&updates, &bad[i]);
        updates_append(&updates, &good);
        const Client__Reply *reply = send_batch(&session, buffer_view(&updates));
        assert_int_equal(reply->status, S_OK);
        assert_int_equal(reply->count, 1);
        assert_int_not_equal(reply->next_status, S_OK);
        assert_memory_equal(read_entry(&session)->entry.data, entry, sizeof other);
    }
    buffer_free(&updates);
    pair_destroy(session.pair);
}

/* Asks so many times for the same lease. */
static const Client__Reply *ask_for_leases(struct pair_session *session, size_t count, uint32_t set,
                                           uint64_t change_count)
{
    Client__LeaseRequest request = CLIENT__LEASE_REQUEST__INIT;
    request.set = set;
    request.term = session->pair->call_context.term;
    request.change_count = change_count;
    Client__LeaseRequest *requests[CALL_LEASES_MAX + 1];
    for (size_t i = 0; i < count; i++) {
        requests[i] = &request;
    }
    Client__Call call = pair_session_make_call(CLIENT__OPERATION__COUNT, (struct bytes){0});
    call.leases = requests;
    call.n_leases = count;
    const Client__Reply *reply = pair_session_send(session, call);
    assert_int_equal(reply->status, S_OK);
    return reply;
}

TEST(test_a_bad_request_for_a_lease_gets_no_promise)
{
    struct pair_session session = begin_with_entry();
    assert_true(ask_for_leases(&session, 1, 0, 0)->leases[0]->continues);
    assert_false(ask_for_leases(&session, 1, 0, 1)->leases[0]->continues);
    assert_false(ask_for_leases(&session, 1, 0, UINT64_MAX)->leases[0]->continues);
    assert_int_equal(ask_for_leases(&session, 1, 1, 0)->n_leases, 0);
    assert_int_equal(ask_for_leases(&session, 1, UINT32_MAX, 0)->n_leases, 0);
    assert_int_equal(ask_for_leases(&session, CALL_LEASES_MAX + 1, 0, 0)->n_leases,
                     CALL_LEASES_MAX);
    pair_destroy(session.pair);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_no_call_stops_a_node_or_leaves_the_data_unsound),
        cmocka_unit_test(test_a_batch_ends_at_its_first_bad_update),
        cmocka_unit_test(test_a_bad_request_for_a_lease_gets_no_promise)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
