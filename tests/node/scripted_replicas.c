#include "tests/node/scripted_replicas.h"

#include "common/auth/password.h"
#include "node/admin/commands.h"
#include "node/replica/replica_internal.h"
#include "tests/support/fakes/fake_volumes.h"

enum {
    VOLUMES = 2,
    PAGES_MAX = 4096,
    /* A batch may have to wait for the one in flight, and a request for the end of a wait. */
    REPLICATION_ROUNDS = 4
};

static struct consensus *scripted_replicas_get_consensus(void *context)
{
    const struct scripted_replicas_node *node = context;
    return node->replicas->scripted->nodes[node->number].consensus;
}

static uint64_t scripted_replicas_read_clock(void *context)
{
    return ((struct scripted_replicas_node *)context)->replicas->scripted->now_ms;
}

static uint64_t scripted_replicas_read_clock_us(void *context)
{
    return scripted_replicas_read_clock(context) * 1000;
}

static void scripted_replicas_fill_random(void *context, uint8_t *data, size_t size)
{
    random_fill(&(struct random){scripted_replicas_read_clock(context)}, data, size);
}

static bool scripted_replicas_get_status(void *context, struct consensus_status *raft_status,
                                         struct error *failure)
{
    consensus_get_status(scripted_replicas_get_consensus(context), raft_status);
    return consensus_check(scripted_replicas_get_consensus(context), failure);
}

static uint64_t scripted_replicas_get_lease(void *context, uint64_t term)
{
    struct consensus_status raft_status;
    consensus_get_status(scripted_replicas_get_consensus(context), &raft_status);
    return raft_status.term == term ? raft_status.lease_until_ms : 0;
}

static void scripted_replicas_propose(void *context, uint64_t term, struct bytes entry)
{
    consensus_propose(scripted_replicas_get_consensus(context), term, entry);
}

static bool scripted_replicas_get_address(void *context, uint32_t node, struct address *address)
{
    (void)context;
    (void)node;
    (void)address;
    return false;
}

static void scripted_replicas_on_checkpoint(void *context, uint64_t index)
{
    consensus_on_checkpoint(scripted_replicas_get_consensus(context), index);
}

static void scripted_replicas_start_job(void *context, struct volume_job *job)
{
    (void)context;
    volume_job_run(job);
}

static bool scripted_replicas_collect_job(void *context, bool wait)
{
    (void)context;
    (void)wait;
    return true;
}

static void scripted_replicas_start_check(void *context, struct password_check *check)
{
    (void)context;
    check->matches = password_matches(&check->verifier, check->password);
}

static bool scripted_replicas_collect_check(void *context)
{
    (void)context;
    return true;
}

static void scripted_replicas_on_response(struct connection *connection,
                                          const Client__Response *response)
{
    if (response->body_case == CLIENT__RESPONSE__BODY_WAITING) {
        connection->signs_of_life++;
    } else {
        connection->answered = true;
        connection->response.size = 0;
        message_append(&connection->response, &response->base);
    }
}

static void scripted_replicas_on_close(struct connection *connection)
{
    connection->closed = true;
}

static const struct origin *scripted_replicas_get_origin(const struct connection *connection)
{
    static const struct origin local = {.local = true};
    (void)connection;
    return &local;
}

static void scripted_replicas_start_node(struct scripted_replicas_node *node)
{
    const struct scripted_cluster_node *below = &node->replicas->scripted->nodes[node->number];
    struct error error;
    node->store =
        (struct store){.config = &node->config, .system = &below->disk->system, .log = below->log};
    assert_ok(node->store.volume = fake_volumes_open(below->disk, VOLUMES, &error));
    const struct replica_host host = {.context = node,
                                      .read_clock_ms = scripted_replicas_read_clock,
                                      .read_clock_us = scripted_replicas_read_clock_us,
                                      .read_wall_clock_us = scripted_replicas_read_clock,
                                      .fill_random = scripted_replicas_fill_random,
                                      .get_status = scripted_replicas_get_status,
                                      .get_lease = scripted_replicas_get_lease,
                                      .propose = scripted_replicas_propose,
                                      .get_address = scripted_replicas_get_address,
                                      .on_checkpoint = scripted_replicas_on_checkpoint,
                                      .start_job = scripted_replicas_start_job,
                                      .collect_job = scripted_replicas_collect_job,
                                      .start_check = scripted_replicas_start_check,
                                      .collect_check = scripted_replicas_collect_check,
                                      .connections = {.send = scripted_replicas_on_response,
                                                      .close = scripted_replicas_on_close,
                                                      .get_origin = scripted_replicas_get_origin}};
    node->replica = replica_create(&node->config, &node->store, NULL, &host, commands_run);
    node->frozen = false;
}

static void scripted_replicas_stop_node(struct scripted_replicas_node *node)
{
    struct scripted_replicas *replicas = node->replicas;
    if (!node->replica) {
        return;
    }
    for (size_t i = 0; i < replicas->connection_count; i++) {
        struct connection *connection = &replicas->connections[i];
        if (connection->client && connection->node == node->number) {
            replica_disconnect(node->replica, connection->client, ENDING_CHOSEN);
            connection->client = NULL;
            connection->closed = true;
        }
    }
    replica_destroy(node->replica);
    volume_close(node->store.volume);
}

void scripted_replicas_restart(struct scripted_replicas *replicas, int node,
                               enum record_format format)
{
    scripted_replicas_stop_node(&replicas->nodes[node]);
    replicas->scripted->options.record_format = format;
    scripted_cluster_restart(replicas->scripted, node);
    scripted_replicas_start_node(&replicas->nodes[node]);
}

struct scripted_replicas *scripted_replicas_create(enum record_format format_of_c)
{
    struct scripted_replicas *replicas = memory_allocate(1, sizeof *replicas);
    replicas->scripted = scripted_cluster_create(SCRIPTED_CLUSTER_NODES, 0);
    for (int i = 0; i < SCRIPTED_CLUSTER_NODES; i++) {
        replicas->nodes[i] =
            (struct scripted_replicas_node){.replicas = replicas,
                                            .number = i,
                                            .config = {.path = "",
                                                       .node = (uint32_t)i + 1,
                                                       .sessions_max = 16,
                                                       .checkpoint_seconds = 3600,
                                                       .session_timeout_seconds = 60,
                                                       .second_lock_may_wait = true}};
        fake_volumes_create(replicas->scripted->nodes[i].disk, VOLUMES, PAGES_MAX);
        scripted_replicas_restart(replicas, i, i == C ? format_of_c : RECORD_FORMAT_NEWEST);
    }
    assert_true(scripted_cluster_elect(replicas->scripted, A, B));
    scripted_replicas_pass_time(replicas, 3 * SCRIPTED_CLUSTER_HEARTBEAT_MS);
    return replicas;
}

void scripted_replicas_destroy(struct scripted_replicas *replicas)
{
    for (int i = 0; i < SCRIPTED_CLUSTER_NODES; i++) {
        scripted_replicas_stop_node(&replicas->nodes[i]);
    }
    for (size_t i = 0; i < replicas->connection_count; i++) {
        buffer_free(&replicas->connections[i].response);
    }
    scripted_cluster_destroy(replicas->scripted);
    arena_free(&replicas->arena);
    free(replicas);
}

void scripted_replicas_poll(struct scripted_replicas *replicas)
{
    for (struct scripted_replicas_node *node = replicas->nodes;
         node < replicas->nodes + SCRIPTED_CLUSTER_NODES; node++) {
        while (!node->frozen && replica_poll(node->replica)) {
        }
        struct error error;
        assert_ok(replica_check(node->replica, &error));
    }
    if (replicas->scripted->violation) {
        fail_test("%s", replicas->scripted->violation);
    }
}

/* True if a message was delivered. Those from or for a frozen node are lost. */
static bool scripted_replicas_exchange_messages(struct scripted_replicas *replicas)
{
    bool delivered = false;
    for (int from = 0; from < SCRIPTED_CLUSTER_NODES; from++) {
        if (!replicas->nodes[from].frozen) {
            scripted_cluster_finish_disk(replicas->scripted, from);
        }
        for (int to = 0; to < SCRIPTED_CLUSTER_NODES; to++) {
            if (replicas->nodes[from].frozen || replicas->nodes[to].frozen) {
                buffer_free(&replicas->scripted->nodes[from].outboxes[to]);
            }
            while (scripted_cluster_deliver_one(replicas->scripted, from, to)) {
                delivered = true;
            }
        }
    }
    return delivered;
}

static void scripted_replicas_take_step(struct scripted_replicas *replicas, uint64_t duration_ms)
{
    replicas->scripted->now_ms += duration_ms;
    if (!replicas->nodes[replicas->leader].frozen) {
        scripted_cluster_tick(replicas->scripted, replicas->leader);
    }
    scripted_replicas_poll(replicas);
    while (scripted_replicas_exchange_messages(replicas)) {
    }
    scripted_replicas_poll(replicas);
}

void scripted_replicas_replicate(struct scripted_replicas *replicas)
{
    for (int round = 0; round < REPLICATION_ROUNDS; round++) {
        scripted_replicas_take_step(replicas, REPLICA_LINGER_MS);
    }
}

void scripted_replicas_pass_time(struct scripted_replicas *replicas, uint64_t duration_ms)
{
    for (uint64_t passed_ms = 0; passed_ms < duration_ms;
         passed_ms += SCRIPTED_CLUSTER_HEARTBEAT_MS / 2) {
        scripted_replicas_take_step(replicas, SCRIPTED_CLUSTER_HEARTBEAT_MS / 2);
    }
}

void scripted_replicas_replace_leader(struct scripted_replicas *replicas)
{
    replicas->nodes[replicas->leader].frozen = true;
    replicas->leader = (replicas->leader + 1) % SCRIPTED_CLUSTER_NODES;
    assert_true(scripted_cluster_elect(replicas->scripted, replicas->leader,
                                       (replicas->leader + 1) % SCRIPTED_CLUSTER_NODES));
    scripted_replicas_replicate(replicas);
    assert_int_not_equal(replicas->nodes[replicas->leader].replica->leader_state.term, 0);
}

void scripted_replicas_fail_over(struct scripted_replicas *replicas)
{
    int former = replicas->leader;
    uint32_t format = replicas->scripted->nodes[former].consensus->options.record_format;
    scripted_replicas_replace_leader(replicas);
    scripted_replicas_restart(replicas, former, (enum record_format)format);
}

void scripted_replicas_write_checkpoints(struct scripted_replicas *replicas)
{
    scripted_replicas_pass_time(replicas, 2 * SCRIPTED_CLUSTER_HEARTBEAT_MS);
    for (int i = 0; i < SCRIPTED_CLUSTER_NODES; i++) {
        checkpoints_write_now(replicas->nodes[i].replica);
    }
}

const struct image *scripted_replicas_get_image(const struct scripted_replicas *replicas, int node)
{
    return replicas->nodes[node].replica->image;
}

struct connection *scripted_replicas_connect(struct scripted_replicas *replicas, int node)
{
    CHECK(replicas->connection_count < SCRIPTED_REPLICAS_CONNECTIONS_MAX);
    struct connection *connection = &replicas->connections[replicas->connection_count++];
    connection->node = node;
    connection->client = replica_connect(replicas->nodes[node].replica, connection);
    Client__Hello hello = CLIENT__HELLO__INIT;
    hello.protocol_version = PROTOCOL_VERSION;
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_HELLO;
    request.hello = &hello;
    scripted_replicas_send(replicas, connection, &request);
    return connection;
}

void scripted_replicas_send(struct scripted_replicas *replicas, struct connection *connection,
                            const Client__Request *request)
{
    assert_false(connection->closed);
    struct buffer frame = {0};
    message_append(&frame, &request->base);
    connection->answered = false;
    replica_receive(replicas->nodes[connection->node].replica, connection->client,
                    buffer_view(&frame));
    buffer_free(&frame);
    scripted_replicas_poll(replicas);
}
