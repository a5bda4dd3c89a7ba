/* EnableIPC: programs that use shared memory, and one that scribbles in it. */
#include <signal.h>
#include <unistd.h>

#include "common/base/system.h"
#include "common/rpc/member_list.h"
#include "tests/support/cluster/bank.h"

#define COUNT_SHM_CHANNELS "test $(grep -c memfd:eloquorum /proc/%d/maps) = %d"

static void await_shm_channels(struct cluster *cluster, pid_t process, int count)
{
    char *command = memory_format_text(COUNT_SHM_CHANNELS, process, count);
    cluster_await(cluster, command);
    free(command);
}

TEST(test_programs_follow_the_leader_from_one_memory_to_the_next)
{
    struct cluster *cluster = cluster_create((struct cluster_options){.nodes = 3});
    struct bank *bank = bank_open(cluster);
    static const int signals[] = {SIGKILL, SIGTERM};
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        cluster_await(cluster, "dbctl cluster status | grep 'take 1 more'");
        int leader = cluster_find_leader(cluster);
        await_shm_channels(cluster, cluster->pids[leader], BANK_TELLERS + 1);
        bank_await_progress(bank, 10);
        cluster_stop(cluster, leader, signals[i]);
        bank_await_progress(bank, 10);
        cluster_start(cluster, leader);
    }
    bank_close(bank);
    await_shm_channels(cluster, cluster->pids[cluster_find_leader(cluster)], 0);
    await_shm_channels(cluster, getpid(), 0);
    cluster_destroy(cluster);
}

static bool ping(struct rpc_connection *connection, struct arena *arena)
{
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__PING;
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_CALL;
    request.call = &call;
    return rpc_ask(connection, &request, 30000, arena) != NULL;
}

/* False if the server hangs up rather than share. */
static bool open_shared(struct rpc_connection *connection, struct arena *arena)
{
    struct member_list *member_list = arena_allocate(arena, sizeof *member_list);
    struct error error;
    assert_ok(member_list_init(member_list, NULL, &error));
    assert_int_equal(
        member_list_find_leader(member_list, connection, system_read_clock_ms() + 30000),
        MEMBER_LIST_FOUND);
    assert_int_equal(rpc_log_on(connection, &(struct login){"public"}, arena)->status, S_OK);
    uint8_t ticket[SHM_KEY_BYTES];
    int socket = shm_channel_invite(ticket);
    Client__Attach attach = CLIENT__ATTACH__INIT;
    attach.secret = message_make_bytes(bytes_make(ticket, sizeof ticket));
    attach.program = &(Client__Program)CLIENT__PROGRAM__INIT;
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_ATTACH;
    request.attach = &attach;
    assert_non_null(rpc_ask(connection, &request, 30000, arena));
    request.body_case = CLIENT__REQUEST__BODY_SHARE;
    request.share = attach.secret;
    bool answered = rpc_ask(connection, &request, 30000, arena) != NULL;
    struct shm_channel *shm_channel = shm_channel_accept(socket, ticket);
    assert_int_equal(shm_channel != NULL, answered);
    if (!shm_channel) {
        return false;
    }
    /* So far the memory might be another user's, whatever calls the program makes. */
    uint64_t deadline_ms = system_read_clock_ms() + 30000;
    assert_true(ping(connection, arena));
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__PING;
    Client__Request plain = CLIENT__REQUEST__INIT;
    plain.body_case = CLIENT__REQUEST__BODY_CALL;
    plain.call = &call;
    assert_true(rpc_send(connection, &plain, deadline_ms));
    for (uint64_t until_us = system_read_clock_us() + 500; system_read_clock_us() < until_us;) {
        if (shm_channel->request.state != SHM_CHANNEL_SHUT) {
            fail_test("the server watches memory that the program may not have");
        }
    }
    const Client__Response *response;
    assert_int_equal(rpc_receive(connection, deadline_ms, arena, &response), RPC_OK);
    connection->shm_channel = shm_channel;
    request.share.len = 0;
    answered = rpc_ask(connection, &request, 30000, arena) != NULL;
    return answered;
}

TEST(test_garbage_in_the_memory_costs_only_its_own_connection)
{
    struct cluster *cluster = cluster_create((struct cluster_options){.config = "EnableIPC = 2"});
    struct bank *bank = bank_open(cluster);
    struct random random = random_start();
    struct arena arena = {0};
    struct rpc_connection connection;
    rpc_init(&connection);
    for (int round = 0; round < 40; round++) {
        assert_true(open_shared(&connection, &arena) && ping(&connection, &arena));
        /* The line keeps to TCP from here on, and each of its calls has the server look. */
        struct shm_channel *shm_channel = connection.shm_channel;
        connection.shm_channel = NULL;
        for (int turn = 0; ping(&connection, &arena); turn++) {
            assert_in_range(turn, 0, 1000);
            random_fill(&random, shm_channel->request.data, 64);
            shm_channel->request.size =
                (unsigned)(random_next(&random) >> (32 + random_below(&random, 32)));
            shm_channel->request.state = random_below(&random, 5);
            shm_channel->response.state = random_chance(&random, 50) ? SHM_CHANNEL_FULL : 77;
        }
        shm_channel_unmap(shm_channel);
        arena_reset(&arena);
    }
    bank_await_progress(bank, 3);
    bank_close(bank);
    rpc_free(&connection);
    arena_free(&arena);
    cluster_destroy(cluster);
}

TEST(test_no_memory_is_shared_if_that_is_turned_off)
{
    struct cluster *cluster = cluster_create((struct cluster_options){.config = "EnableIPC = 0"});
    struct arena arena = {0};
    struct rpc_connection connection;
    rpc_init(&connection);
    assert_false(open_shared(&connection, &arena));
    rpc_free(&connection);
    arena_free(&arena);
    cluster_destroy(cluster);
}

/* As behind a tunnel or in another container, where the server cannot reach the socket. */
TEST(test_an_offer_that_reaches_nobody_fails_cleanly)
{
    uint8_t ticket[SHM_KEY_BYTES];
    int socket = shm_channel_invite(ticket);
    assert_null(shm_channel_accept(socket, ticket));
    assert_null(shm_channel_offer(bytes_make(ticket, sizeof ticket)));
}

TEST(test_each_message_takes_exactly_one_way)
{
    uint8_t ticket[SHM_KEY_BYTES];
    int socket = shm_channel_invite(ticket);
    struct shm_channel *theirs = shm_channel_offer(bytes_make(ticket, sizeof ticket));
    struct shm_channel *ours = shm_channel_accept(socket, ticket);
    struct buffer taken = {0};
    struct bytes message = bytes_make("call", 4);
    assert_false(shm_channel_post(&ours->request, message));
    shm_channel_open(&theirs->request);
    assert_false(shm_channel_post(&ours->request, bytes_make(ours, SHM_CHANNEL_SLOT_BYTES + 1)));
    assert_true(shm_channel_post(&ours->request, message));
    assert_false(shm_channel_post(&ours->request, bytes_make("more", 4)));
    shm_channel_open(&theirs->request);
    assert_true(shm_channel_shut(&theirs->request, &taken) &&
                bytes_equal(buffer_view(&taken), message));
    assert_false(shm_channel_shut(&theirs->request, &taken));
    shm_channel_unmap(ours);
    shm_channel_unmap(theirs);

    /* Somebody who has only seen the socket's name. */
    socket = shm_channel_invite(ticket);
    ticket[sizeof ticket - 1]++;
    theirs = shm_channel_offer(bytes_make(ticket, sizeof ticket));
    ticket[sizeof ticket - 1]--;
    assert_true(theirs && !shm_channel_accept(socket, ticket));
    shm_channel_unmap(theirs);
    buffer_free(&taken);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_programs_follow_the_leader_from_one_memory_to_the_next),
        cmocka_unit_test(test_garbage_in_the_memory_costs_only_its_own_connection),
        cmocka_unit_test(test_no_memory_is_shared_if_that_is_turned_off),
        cmocka_unit_test(test_an_offer_that_reaches_nobody_fails_cleanly),
        cmocka_unit_test(test_each_message_takes_exactly_one_way),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
