/* Whatever a call carries, its record is one that every node can decode and apply. */
#include "catalog.pb-c.h"
#include "storage/image/image_parts.h"
#include "tests/support/fakes/pair_session.h"
#include "tests/support/fuzz/fuzz_input.h"

enum {
    VOLUME_PAGES = 20000,
    LOCKS_MAX = 1024,
    UNKNOWN_ID = 15
};

static const char schema[] =
    "BEGIN DATA BASE X; ITEMS: K, D; V, D; SETS: N: M, M (/0); E: K, V; END.";

static struct pair_session start(void)
{
    struct pair_session session = pair_session_create(VOLUME_PAGES);
    pair_session_add_database(&session, schema);
    return session;
}

static void add_empty_fields(struct buffer *wire, uint32_t id, size_t count)
{
    while (count-- > 0) {
        fuzz_input_add_bytes(wire, id, (struct bytes){0});
    }
}

/* Empty members make the most of each byte. So many of them leave the budget's base no say. */
static void check_lists(const ProtobufCMessageDescriptor *type)
{
    for (size_t i = 0; i < type->n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &type->fields[i];
        if (field->type != PROTOBUF_C_TYPE_MESSAGE) {
            continue;
        }
        check_lists(field->descriptor);
        struct buffer wire = {0};
        struct arena arena = {0};
        add_empty_fields(&wire, field->id, field->label == PROTOBUF_C_LABEL_REPEATED ? 32768 : 1);
        if (!message_decode_own(type, buffer_view(&wire), &arena)) {
            fail_test("a long list in %s.%s cannot be decoded", type->name, field->name);
        }
        arena_free(&arena);
        buffer_free(&wire);
    }
}

TEST(test_any_message_that_is_stored_can_be_decoded)
{
    check_lists(&record__record__descriptor);
    check_lists(&record__session__descriptor);
    check_lists(&record__database__descriptor);
    check_lists(&catalog__schema__descriptor);
    check_lists(&access__catalog__descriptor);
    check_lists(&client__reply__descriptor);
}

TEST(test_the_longest_list_of_locks_gets_a_status_and_makes_a_short_record)
{
    struct pair_session session = start();
    struct arena arena = {0};
    Client__Call call = pair_session_make_call(CLIENT__OPERATION__LOCK, (struct bytes){0});
    call.locks = message_make_list(&arena, &client__lock__descriptor, LOCKS_MAX + 1);
    call.n_locks = LOCKS_MAX + 1;
    assert_int_equal(pair_session_send(&session, call)->status, S_LONG_LOCK_LIST);
    size_t log_bytes = session.pair->log.size;
    call.n_locks = LOCKS_MAX;
    assert_int_equal(pair_session_send(&session, call)->status, S_OK);
    call.operation = CLIENT__OPERATION__UNLOCK;
    assert_int_equal(pair_session_send(&session, call)->status, S_OK);
    assert_in_range(session.pair->log.size - log_bytes, 1, 300);
    arena_free(&arena);
    pair_destroy(session.pair);
}

TEST(test_unknown_fields_of_a_program_stay_out_of_the_log)
{
    struct pair *pair = pair_create(VOLUME_PAGES, 0);
    struct buffer wire = {0};
    struct arena arena = {0};
    add_empty_fields(&wire, UNKNOWN_ID, 1020);
    pair_begin_session(pair,
                       message_decode(&client__program__descriptor, buffer_view(&wire), &arena));
    assert_in_range(pair->batch.size, 1, 100);
    arena_free(&arena);
    buffer_free(&wire);
    pair_destroy(pair);
}

TEST(test_a_schema_that_the_first_release_cannot_decode_is_refused)
{
    struct pair_session session = pair_session_create(VOLUME_PAGES);
    struct buffer encoded = {0};
    pair_session_compile(schema, &encoded);
    add_empty_fields(&encoded, UNKNOWN_ID, 1020);
    Client__Call call = pair_session_make_call(CLIENT__OPERATION__DEFINE, buffer_view(&encoded));
    assert_int_equal(pair_session_send(&session, call)->status, S_BAD_ARGUMENT);
    buffer_free(&encoded);
    pair_destroy(session.pair);
}

/* No decide function is known to make these records, so the test stands in for a faulty one. */
TEST(test_a_record_that_some_node_could_not_read_is_never_made)
{
    struct pair_session session = start();
    struct image *image = session.pair->leader.image;
    for (int is_large = 0; is_large <= 1; is_large++) {
        struct decision *decision =
            decision_start(&image->decider, session.id, session.pair->call_context);
        decision_add_record(decision, RECORD__KIND__LOCK);
        Record__Record *record = &decision->record;
        record->n_locks = LOCKS_MAX;
        record->locks = message_make_list(decision->arena, &client__lock__descriptor, LOCKS_MAX);
        record->text.len = is_large ? BATCH_RECORD_MAX_BYTES : 0;
        record->text.data = memory_allocate(1, record->text.len + 1);
        Client__Call call = pair_session_make_call(CLIENT__OPERATION__LOCK, (struct bytes){0});
        decision->call = &call;
        const Client__Reply *reply = pair_accept(session.pair, decision_finish(decision, S_OK, 0));
        assert_int_equal(reply->status, S_BAD_ARGUMENT);
        assert_contains(reply->text, "too much for one record");
        free(record->text.data);
    }
    pair_destroy(session.pair);
}

TEST(test_ids_do_not_run_past_their_end)
{
    struct pair_session session = start();
    struct image *images[] = {session.pair->leader.image, session.pair->follower.image};
    for (size_t i = 0; i < COUNT_OF(images); i++) {
        images[i]->state.last_database = INT32_MAX;
        images[i]->state.users.last_id = UINT32_MAX;
    }
    struct buffer argument = {0};
    pair_session_compile("BEGIN DATA BASE Y; ITEMS: K, D; SETS: N: M, M; E: K; END.", &argument);
    Client__Call call = pair_session_make_call(CLIENT__OPERATION__DEFINE, buffer_view(&argument));
    assert_contains(pair_session_send(&session, call)->text, "all ids for databases");

    Access__Statement statement = ACCESS__STATEMENT__INIT;
    statement.verb = ACCESS__VERB__CREATE_USER;
    statement.users = (char *[]){"ann"};
    statement.n_users = 1;
    Access__Script script = ACCESS__SCRIPT__INIT;
    script.statements = (Access__Statement *[]){&statement};
    script.n_statements = 1;
    argument.size = 0;
    message_append(&argument, &script.base);
    call = pair_session_make_call(CLIENT__OPERATION__ADMINISTER, buffer_view(&argument));
    assert_contains(pair_session_send(&session, call)->text, "all ids for users");
    buffer_free(&argument);
    pair_destroy(session.pair);
}

TEST(test_a_load_within_a_transaction_is_refused)
{
    struct pair_session session = start();
    session.level = 1;
    assert_int_equal(pair_session_put(&session, 0, bytes_make((int[]){1, 1}, 8)), S_OK);
    session.level = 0;
    Client__Call call = pair_session_make_call(CLIENT__OPERATION__LOAD, bytes_make("12345678", 8));
    if (pair_session_send(&session, call)->status != S_BAD_ARGUMENT) {
        fail_test("pending writes were answered as committed");
    }
    pair_destroy(session.pair);
}

TEST(test_a_transaction_from_a_checkpoint_sees_its_own_entries)
{
    struct pair_session session = start();
    session.level = 1;
    const int entry[] = {7, 8};
    assert_int_equal(pair_session_put(&session, 0, bytes_make(entry, sizeof entry)), S_OK);
    pair_checkpoint(session.pair, &session.pair->leader);
    pair_restart(session.pair, &session.pair->leader);
    Client__Call call = pair_session_make_call(CLIENT__OPERATION__GET, (struct bytes){0});
    call.mode = 4;
    call.record = 1;
    const Client__Reply *reply = pair_session_send(&session, call);
    if (reply->status != S_OK) {
        fail_test("the transaction has lost sight of its entry");
    }
    assert_memory_equal(reply->rows[0]->entry.data, entry, sizeof entry);
    pair_destroy(session.pair);
}

TEST(test_a_load_into_many_indexes_takes_fewer_entries)
{
    struct buffer text = {0};
    buffer_print(&text, "BEGIN DATA BASE X; ITEMS: K, D; IITEMS:");
    for (int i = 0; i < SCHEMA_INDEXES_MAX; i++) {
        buffer_print(&text, " BY%d = K;", i);
    }
    buffer_print(&text, " SETS: N: D, D (/0); E: K; I: BY0");
    for (int i = 1; i < SCHEMA_INDEXES_MAX; i++) {
        buffer_print(&text, ", BY%d", i);
    }
    buffer_print(&text, "; END.");
    struct pair_session session = pair_session_create(VOLUME_PAGES);
    pair_session_add_database(&session, buffer_get_text(&text));
    static const int entries[1200];
    Client__Call call =
        pair_session_make_call(CLIENT__OPERATION__LOAD, bytes_make(entries, sizeof entries));
    assert_in_range(pair_session_send(&session, call)->count, 900, 1000);
    buffer_free(&text);
    pair_destroy(session.pair);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_any_message_that_is_stored_can_be_decoded),
        cmocka_unit_test(test_the_longest_list_of_locks_gets_a_status_and_makes_a_short_record),
        cmocka_unit_test(test_unknown_fields_of_a_program_stay_out_of_the_log),
        cmocka_unit_test(test_a_schema_that_the_first_release_cannot_decode_is_refused),
        cmocka_unit_test(test_a_record_that_some_node_could_not_read_is_never_made),
        cmocka_unit_test(test_ids_do_not_run_past_their_end),
        cmocka_unit_test(test_a_load_within_a_transaction_is_refused),
        cmocka_unit_test(test_a_transaction_from_a_checkpoint_sees_its_own_entries),
        cmocka_unit_test(test_a_load_into_many_indexes_takes_fewer_entries)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
