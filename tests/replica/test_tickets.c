/* A leader believes only the tickets that a leader of its cluster gave out. */
#include "tests/replica/shop.h"

static void assert_not_believed(struct caller *caller, const Client__Call *call, const char *what)
{
    const struct image *image = trio_get_image(caller->trio, caller->trio->leader);
    uint64_t serial = image_get_serial(image);
    /* A refused replay ends the replays, so they are announced beyond this call. */
    Client__Call last = *call;
    last.sequence = UINT32_MAX;
    caller_resume(caller, &last);
    caller_send(caller, call);
    if (caller_await_status(caller) != S_LOST || image_get_serial(image) != serial) {
        fail_test("a ticket was believed despite %s", what);
    }
    assert_contains(caller->reply->text, "ticket of a replayed call is not valid");
}

/* The put adds an automatic master, so that its ticket has one. */
static const Client__Call *lose_put(struct shop *shop)
{
    shop->a.level = 1;
    assert_int_equal(shop_put(&shop->a, MOVES, 10, 1), S_OK);
    assert_int_equal(shop->a.call->ticket->n_masters, 1);
    trio_fail_over(shop->trio);
    return shop->a.call;
}

static void assert_believed(struct caller *caller, const Client__Call *call)
{
    caller_resume(caller, call);
    assert_int_equal(caller_send(caller, call), S_OK);
    assert_int_equal(caller->reply->rows[0]->record, call->ticket->number);
}

TEST(test_a_ticket_with_any_field_altered_is_refused)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    const Client__Call *genuine = lose_put(&shop);
    Client__Call call = *genuine;
    Client__Ticket ticket;
    call.ticket = &ticket;
    /* Going by the descriptor, so that a field that is added later cannot be left unsigned. */
    for (unsigned i = 0; i < client__ticket__descriptor.n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &client__ticket__descriptor.fields[i];
        ticket = *genuine->ticket;
        uint32_t other_master = ticket.masters[0] + 1;
        if (field->offset == offsetof(Client__Ticket, masters)) {
            ticket.masters = &other_master;
        } else {
            ((uint8_t *)&ticket)[field->offset] ^= 2;
        }
        assert_not_believed(&shop.a, &call, field->name);
    }
    ticket = *genuine->ticket;
    ticket.n_masters = 0;
    assert_not_believed(&shop.a, &call, "the lack of its masters");
    ticket = *genuine->ticket;
    ticket.signature = 0;
    assert_not_believed(&shop.a, &call, "the lack of a signature");
    assert_believed(&shop.a, genuine);
    trio_destroy(shop.trio);
}

TEST(test_a_ticket_is_good_for_one_call_of_one_session)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    const Client__Call *genuine = lose_put(&shop);
    assert_not_believed(&shop.b, genuine, "being another session's");
    Client__Call calls[] = {*genuine, *genuine, *genuine, *genuine};
    calls[0].sequence++;
    calls[1].operation = CLIENT__OPERATION__LOAD;
    calls[2].open++;
    calls[3].set = BINS;
    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        assert_not_believed(&shop.a, &calls[i], "being another call's");
    }
    assert_believed(&shop.a, genuine);
    trio_destroy(shop.trio);
}

TEST(test_the_key_outlasts_a_restart_and_a_second_failover)
{
    struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
    trio_write_checkpoints(shop.trio);
    trio_restart(shop.trio, B, RECORD_FORMAT_NEWEST);
    assert_believed(&shop.a, lose_put(&shop));
    trio_fail_over(shop.trio);
    assert_believed(&shop.a, shop.a.call);
    trio_destroy(shop.trio);
}

TEST(test_without_a_key_only_a_plausible_ticket_is_believed)
{
    struct shop shop = shop_open(RECORD_FORMAT_FIRST);
    const Client__Call *genuine = lose_put(&shop);
    assert_int_equal(genuine->ticket->signature, 0);
    Client__Call call = *genuine;
    Client__Ticket ticket = *genuine->ticket;
    call.ticket = &ticket;
    ticket.serial = UINT64_MAX;
    assert_not_believed(&shop.a, &call, "a serial from the future");
    ticket = *genuine->ticket;
    ticket.arrival = ticket.serial + 1;
    assert_not_believed(&shop.a, &call, "an arrival after its serial");
    ticket = *genuine->ticket;
    ticket.number = 1 << 20;
    assert_int_equal(caller_send(&shop.a, &call), S_FULL);
    assert_believed(&shop.a, genuine);

    /* With nothing left to replay, a session cannot use tickets, whatever it announces. */
    call = *genuine;
    call.sequence++;
    assert_not_believed(&shop.a, &call, "the end of the replays");
    struct caller newcomer = caller_start(shop.trio, "public");
    assert_not_believed(&newcomer, genuine, "a session that began under this leader");
    trio_destroy(shop.trio);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_ticket_with_any_field_altered_is_refused),
        cmocka_unit_test(test_a_ticket_is_good_for_one_call_of_one_session),
        cmocka_unit_test(test_the_key_outlasts_a_restart_and_a_second_failover),
        cmocka_unit_test(test_without_a_key_only_a_plausible_ticket_is_believed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
