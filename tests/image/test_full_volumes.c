/* Volumes that cannot grow refuse a call in time, and keep room for what cannot be refused. */
#include "storage/image/image_internal.h"
#include "tests/support/pair_session.h"

enum {
    VALUE_BYTES = 4000,
    LOCKS_PER_CALL = 16
};

static const char schema[] = "BEGIN DATA BASE X; ITEMS: K, D; V, X4000; TAG, X200; B, X2; SETS:"
                             "N: LARGE, D (/0); E: K, V; N: SMALL, D (/0); E: B;"
                             "N: TAGS, A (/0); E: TAG (2);"
                             "N: ODD, D (/0); E: TAG (TAGS); N: EVEN, D (/0); E: TAG (TAGS); END.";

enum {
    LARGE,
    SMALL,
    TAGS,
    ODD,
    EVEN
};

static struct pair_session start(uint32_t pages)
{
    struct pair_session session = pair_session_create(pages);
    pair_session_add_database(&session, schema);
    return session;
}

static void make_checkpoints(struct pair *pair)
{
    pair_checkpoint(pair, &pair->leader);
    pair_checkpoint(pair, &pair->follower);
}

static void fill_volumes(struct pair_session *session)
{
    static const uint8_t entry[4 + VALUE_BYTES];
    int32_t status = S_OK;
    while (status == S_OK) {
        status = pair_session_put(session, LARGE, bytes_make(entry, sizeof entry));
    }
    assert_int_equal(status, S_FULL);
}

/* Each lock is on a long value that no earlier one has. */
static int32_t lock_values(struct pair_session *session, size_t count)
{
    struct arena arena = {0};
    Client__Call call = pair_session_make_call(CLIENT__OPERATION__LOCK, (struct bytes){0});
    call.locks = message_make_list(&arena, &client__lock__descriptor, count);
    for (; call.n_locks < count; call.n_locks++) {
        uint8_t *value = memset(arena_allocate(&arena, VALUE_BYTES), 0, VALUE_BYTES);
        bytes_store_be64(value, session->sequence * LOCKS_PER_CALL + call.n_locks);
        call.locks[call.n_locks]->set_number = LARGE + 1;
        call.locks[call.n_locks]->item_number = 2;
        call.locks[call.n_locks]->value = (ProtobufCBinaryData){VALUE_BYTES, value};
    }
    int32_t status = pair_session_send(session, call)->status;
    arena_free(&arena);
    return status;
}

TEST(test_locks_that_no_checkpoint_could_store_are_refused)
{
    struct pair_session session = start(512);
    int calls = 0;
    int32_t status;
    while ((status = lock_values(&session, LOCKS_PER_CALL)) == S_OK) {
        if (++calls % 4 == 0) {
            make_checkpoints(session.pair);
        }
    }
    assert_int_equal(status, S_FULL);
    assert_in_range(calls, 8, 32);
    assert_int_equal(pair_session_run(&session, CLIENT__OPERATION__UNLOCK), S_OK);
    assert_int_equal(lock_values(&session, LOCKS_PER_CALL), S_OK);
    pair_destroy(session.pair);
}

TEST(test_puts_leave_room_to_store_the_sessions_again_and_again)
{
    struct pair_session locker = start(768);
    for (int i = 0; i < 12; i++) {
        assert_int_equal(lock_values(&locker, LOCKS_PER_CALL), S_OK);
    }
    fill_volumes(&locker);
    for (int i = 0; i < 3; i++) {
        assert_int_equal(lock_values(&locker, 1), S_OK);
        make_checkpoints(locker.pair);
    }
    pair_destroy(locker.pair);
}

TEST(test_the_locks_of_all_sessions_have_a_limit)
{
    struct pair_session session = start(512);
    struct census *census = &session.pair->leader.image->census;
    assert_int_equal(lock_values(&session, 2), S_OK);
    assert_int_equal(census->value_bytes, 2 * VALUE_BYTES);
    census->value_bytes += 256 * 1024 * 1024;
    assert_int_equal(lock_values(&session, 1), S_TOO_MANY_LOCKS);
    pair_destroy(session.pair);
}

TEST(test_a_transaction_that_filled_the_volumes_can_be_rolled_back)
{
    struct pair_session session = start(768);
    session.level = 1;
    for (int i = 0; i < 50000; i++) {
        assert_int_equal(pair_session_put(&session, SMALL, bytes_make("ab", 2)), S_OK);
    }
    make_checkpoints(session.pair);
    fill_volumes(&session);
    session.level = 0;
    assert_int_equal(pair_session_run(&session, CLIENT__OPERATION__ROLLBACK), S_OK);
    pair_destroy(session.pair);
}

static int32_t put_tag(struct pair_session *session, uint32_t number)
{
    uint8_t tag[200] = {0};
    bytes_store_be32(tag, number);
    return pair_session_put(session, number % 2 ? ODD : EVEN, bytes_make(tag, sizeof tag));
}

/* The inner writes lie among the outer ones, on the same pages. */
TEST(test_an_inner_transaction_can_be_rolled_back_in_full_volumes)
{
    struct pair_session session = start(2048);
    session.level = 1;
    for (uint32_t number = 0; number < 2000; number++) {
        assert_int_equal(put_tag(&session, 4 * number), S_OK);
    }
    session.level = 2;
    for (uint32_t number = 0; number < 2000; number += 20) {
        assert_int_equal(put_tag(&session, 4 * number + 2), S_OK);
    }
    struct pair_session other = pair_session_begin(session.pair);
    assert_int_equal(pair_session_run(&other, CLIENT__OPERATION__OPEN), S_OK);
    make_checkpoints(session.pair);
    fill_volumes(&other);
    make_checkpoints(session.pair);
    session.level = 1;
    assert_int_equal(pair_session_run(&session, CLIENT__OPERATION__ROLLBACK), S_OK);
    pair_destroy(session.pair);
}

TEST(test_an_erase_that_must_thin_out_a_master_needs_room)
{
    struct pair_session session = start(2048);
    for (uint32_t number = 0; number < 4000; number++) {
        assert_int_equal(put_tag(&session, number), S_OK);
    }
    fill_volumes(&session);
    assert_int_equal(pair_session_run(&session, CLIENT__OPERATION__CLOSE), S_OK);
    make_checkpoints(session.pair);
    Client__Call call = pair_session_make_call(CLIENT__OPERATION__ERASE, (struct bytes){0});
    call.n_sets = 1;
    call.sets = &(uint32_t){ODD};
    assert_int_equal(pair_session_send(&session, call)->status, S_FULL);
    call.sets[0] = LARGE;
    assert_int_equal(pair_session_send(&session, call)->status, S_OK);
    call.sets[0] = ODD;
    assert_int_equal(pair_session_send(&session, call)->status, S_OK);
    pair_destroy(session.pair);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_locks_that_no_checkpoint_could_store_are_refused),
        cmocka_unit_test(test_puts_leave_room_to_store_the_sessions_again_and_again),
        cmocka_unit_test(test_the_locks_of_all_sessions_have_a_limit),
        cmocka_unit_test(test_a_transaction_that_filled_the_volumes_can_be_rolled_back),
        cmocka_unit_test(test_an_inner_transaction_can_be_rolled_back_in_full_volumes),
        cmocka_unit_test(test_an_erase_that_must_thin_out_a_master_needs_room)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
