#include "common/auth/password.h"
#include "common/net/origin.h"
#include "ctl/schema/compiler.h"
#include "node/admin/commands.h"
#include "node/replica/replica_internal.h"
#include "tests/support/fakes/fake_volumes.h"
#include "tests/support/fakes/scripted_cluster.h"
#include "tests/support/fuzz/fuzz_input.h"
#include "tests/support/fuzz/fuzz_targets.h"
#include "tests/support/model/model.h"

enum {
    CONNECTIONS = 3,
    PEER_STEPS_MAX = 60
};

struct connection {
    struct client *client;
    struct origin origin;
    bool closed;
    int replies;
};

/* A host whose proposals commit at once. */
struct lone {
    struct config config;
    struct store store;
    struct consensus_status raft_status;
    uint64_t now_ms;
    struct connection connections[CONNECTIONS];
};

static uint64_t lone_read_clock(void *context)
{
    return ((struct lone *)context)->now_ms;
}

static uint64_t lone_read_clock_us(void *context)
{
    return lone_read_clock(context) * 1000;
}

static bool lone_get_status(void *context, struct consensus_status *raft_status,
                            struct error *failure)
{
    (void)failure;
    *raft_status = ((struct lone *)context)->raft_status;
    return true;
}

static uint64_t lone_get_lease(void *context, uint64_t term)
{
    return lone_read_clock(context) + 1000 * term;
}

static void lone_propose(void *context, uint64_t term, struct bytes data)
{
    struct lone *lone = context;
    struct log_entry entry = {++lone->raft_status.commit_index, term,
                              data.size > 0 ? LOG_ENTRY_RECORDS : LOG_ENTRY_BARRIER, data};
    CHECK(forwardlog_append(lone->store.log, &entry, &(struct error){0}) &&
          forwardlog_sync(lone->store.log, &(struct error){0}));
    lone->raft_status.proposal_index = data.size > 0 ? entry.index : 0;
}

static void lone_change_member(void *context, uint32_t node, enum consensus_goal goal)
{
    CHECK(context && node > 0 && goal <= CONSENSUS_EMPTIED);
}

static bool lone_get_address(void *context, uint32_t node, struct address *address)
{
    return context && node == 0 && address;
}

static void lone_on_checkpoint(void *context, uint64_t index)
{
    CHECK(index <= ((struct lone *)context)->raft_status.commit_index);
}

static void lone_start_job(void *context, struct volume_job *job)
{
    (void)context;
    volume_job_run(job);
}

static bool lone_collect_job(void *context, bool wait)
{
    return context || wait;
}

static void lone_start_check(void *context, struct password_check *check)
{
    check->matches = context && password_matches(&check->verifier, check->password);
}

static bool lone_collect_check(void *context)
{
    return context != NULL;
}

static void lone_send(struct connection *connection, const Client__Response *response)
{
    CHECK(connection->origin.local || response->body_case != CLIENT__RESPONSE__BODY_PIECE);
    connection->replies += response->body_case == CLIENT__RESPONSE__BODY_REPLY;
}

static void lone_close(struct connection *connection)
{
    connection->closed = true;
}

static const struct origin *lone_get_origin(const struct connection *connection)
{
    return &connection->origin;
}

static bool lone_check_node(const struct connection *connection, struct error *error)
{
    return connection->origin.local || error_set(error, "no node");
}

static void fuzz_target_draw_command(struct bytes *input, struct arena *arena,
                                     Client__Command *command)
{
    static char *const words[] = {"list",         "cluster", "backup",  "forwardlog", "killthread",
                                  "cancelthread", "help",    "device",  "mark",       "hash",
                                  "add",          "admit",   "promote", "start",      "stop",
                                  "lock",         "1",       "2"};
    command->n_words = 1 + fuzz_input_draw(input) % 3;
    command->words = arena_allocate(arena, command->n_words * sizeof *command->words);
    for (size_t i = 0; i < command->n_words; i++) {
        command->words[i] = words[fuzz_input_draw(input) % COUNT_OF(words)];
    }
}

/* A valid request, which the fuzz input may then corrupt. */
static void fuzz_target_make_request(struct bytes *input, struct bytes schema, uint64_t sequence,
                                     struct buffer *wire)
{
    Client__Program program = CLIENT__PROGRAM__INIT;
    union {
        ProtobufCMessage base;
        Client__Hello hello;
        Client__Logon logon;
        Client__Attach attach;
        Client__Call call;
        Client__Command command;
        Client__Copy copy;
        Client__Glance glance;
        Client__Feed feed;
        Client__Select select;
    } body;
    static const uint32_t kinds[] = {1, 8, 2, 3, 3, 3, 3, 4, 6, 7, 12, 13};
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = kinds[fuzz_input_draw(input) % COUNT_OF(kinds)];
    request.hello = &body.hello; /* the bodies share their place */
    const ProtobufCMessageDescriptor *type =
        protobuf_c_message_descriptor_get_field(&client__request__descriptor, request.body_case)
            ->descriptor;
    protobuf_c_message_init(type, &body);
    struct arena arena = {0};
    if (request.body_case == CLIENT__REQUEST__BODY_HELLO) {
        body.hello.protocol_version = PROTOCOL_VERSION;
    } else if (request.body_case == CLIENT__REQUEST__BODY_LOGON) {
        body.logon.user = fuzz_input_draw(input) % 2 ? "dba" : "public";
    } else if (request.body_case == CLIENT__REQUEST__BODY_ATTACH) {
        body.attach.secret = message_make_bytes(bytes_make("sixteen letters!", 16));
        body.attach.program = &program;
        body.attach.attempt = sequence;
    } else if (request.body_case == CLIENT__REQUEST__BODY_CALL) {
        body.call = (Client__Call){.base = body.base,
                                   .sequence = sequence,
                                   .operation = fuzz_input_draw(input) % 32,
                                   .open = 1,
                                   .mode = 1,
                                   .database = "X",
                                   .argument = message_make_bytes(schema)};
    } else if (request.body_case == CLIENT__REQUEST__BODY_SELECT) {
        fuzz_input_draw_select(input, &arena, &body.select);
    } else if (request.body_case == CLIENT__REQUEST__BODY_FEED) {
        body.feed.step = fuzz_input_draw(input) % 5;
        body.feed.index = body.feed.database = fuzz_input_draw(input) % 4;
    } else if (request.body_case == CLIENT__REQUEST__BODY_COMMAND) {
        fuzz_target_draw_command(input, &arena, &body.command);
    }
    struct buffer script = {0};
    if (request.body_case == CLIENT__REQUEST__BODY_CALL &&
        body.call.operation == CLIENT__OPERATION__ADMINISTER) {
        fuzz_input_add_fields(input, &access__script__descriptor, 3, &script);
        body.call.argument = message_make_bytes(buffer_view(&script));
    }
    message_append(wire, &request.base);
    buffer_free(&script);
    arena_free(&arena);
    fuzz_input_add_fields(input, &client__request__descriptor, fuzz_input_draw(input) > 200, wire);
}

static void fuzz_target_send_request(struct lone *lone, struct replica *replica,
                                     struct bytes *input, struct bytes schema)
{
    struct connection *connection = &lone->connections[fuzz_input_draw(input) % CONNECTIONS];
    if (connection->client && connection->closed) {
        replica_disconnect(replica, connection->client, ENDING_CHOSEN);
        connection->client = NULL;
    }
    if (!connection->client) {
        connection->client = replica_connect(replica, connection);
        connection->client->greeted = fuzz_input_draw(input) < 240;
        connection->closed = false;
    }
    struct buffer wire = {0};
    fuzz_target_make_request(input, schema, ++lone->now_ms, &wire);
    uint64_t lsn = image_get_lsn(replica->image);
    bool is_stranger = !connection->client->known;
    replica_receive(replica, connection->client, buffer_view(&wire));
    CHECK(!is_stranger || connection->client->known || image_get_lsn(replica->image) == lsn ||
          memmem(wire.data, wire.size, "sixteen", 7));
    CHECK(connection->origin.local || connection->client->user == 0 ||
          image_get_user(replica->image, connection->client->user)->verifier.version != 0);
    buffer_free(&wire);
    lone->now_ms += fuzz_input_draw(input) > 250 ? 3000 : 0;
    for (int i = 0; i < 3; i++) {
        replica_poll(replica);
    }
    CHECK(!replica_get_failure(replica));
}

int fuzz_target_requests(struct bytes input)
{
    struct fake_disk *disk = fake_disk_create();
    fake_volumes_create(disk, 2, 4096);
    struct lone lone = {.config = {.path = "",
                                   .sessions_max = 4,
                                   .cache_mb = 1,
                                   .checkpoint_mb = 1,
                                   .checkpoint_seconds = 5,
                                   .session_timeout_seconds = 2,
                                   .segment_mb = 1,
                                   .node = 1,
                                   .volume_count = 2,
                                   .volumes = {fake_volume_paths[0], fake_volume_paths[1]}},
                        .raft_status = {CONSENSUS_LEADER, 2, 1, .members_committed = true,
                                        .ready_index = 1, .members = {{1, true}},
                                        .member_count = 1},
                        .now_ms = 1000000,
                        .connections = {{.origin.local = true}, {.origin.local = true}}};
    lone.store = (struct store){.config = &lone.config, .system = &disk->system};
    CHECK(store_open(&lone.store, NULL, &(struct error){0}));
    lone_propose(&lone, 2, (struct bytes){0});
    struct replica *replica = replica_create(
        &lone.config, &lone.store, NULL,
        &(struct replica_host){&lone,
                               lone_read_clock,
                               lone_read_clock_us,
                               lone_read_clock,
                               NULL,
                               lone_get_status,
                               lone_get_lease,
                               lone_propose,
                               NULL,
                               lone_change_member,
                               lone_get_address,
                               lone_on_checkpoint,
                               lone_start_job,
                               lone_collect_job,
                               lone_start_check,
                               lone_collect_check,
                               {lone_send, lone_close, lone_get_origin, lone_check_node}},
        commands_run);
    replica_poll(replica);
    struct compilation compiled;
    compiler_run(MODEL_SCHEMA, &(struct compiler_options){0}, &compiled);
    struct buffer schema = {0};
    schema_encode(&compiled.schema, &schema);
    compiler_free(&compiled);
    while (input.size > 0) {
        fuzz_target_send_request(&lone, replica, &input, buffer_view(&schema));
    }
    for (size_t i = 0; i < CONNECTIONS; i++) {
        if (lone.connections[i].client) {
            replica_disconnect(replica, lone.connections[i].client, ENDING_ORDERLY);
        }
    }
    replica_destroy(replica);
    store_close(&lone.store);
    fake_disk_destroy(disk);
    buffer_free(&schema);
    return (int)lone.raft_status.commit_index - 1;
}

/* The oldest message from one node to another, or one made of fuzz input alone, with fields
 * overridden.
 */
static bool fuzz_target_spoil_message(struct scripted_cluster *scripted, int from, int to,
                                      struct bytes *input)
{
    struct bytes rest = buffer_view(&scripted->nodes[from].outboxes[to]);
    struct bytes body = {0};
    struct buffer wire = {0};
    message_append(&wire, &(Peer__Message){PROTOBUF_C_MESSAGE_INIT(&peer__message__descriptor),
                                           scripted_cluster_get_status(scripted, to).term}
                               .base);
    if (message_take_frame(&rest, SIZE_MAX, &body) == FRAME_COMPLETE) {
        buffer_append(&wire, body);
    }
    if (fuzz_input_draw(input) % 2) {
        wire.data[fuzz_input_draw(input) % wire.size] = fuzz_input_draw_number(input);
    } else {
        fuzz_input_add_fields(input, &peer__message__descriptor, 1 + fuzz_input_draw(input) % 2,
                              &wire);
    }
    struct arena arena = {0};
    const Peer__Message *message =
        message_decode(&peer__message__descriptor, buffer_view(&wire), &arena);
    if (message) {
        consensus_receive(scripted->nodes[to].consensus, (uint32_t)from + 1, message);
    }
    arena_free(&arena);
    buffer_free(&wire);
    return message != NULL;
}

int fuzz_target_peers(struct bytes input)
{
    struct scripted_cluster *scripted = scripted_cluster_create(3, 0);
    scripted_cluster_install_leader(scripted, A);
    int accepted = 0;
    for (int step = 0; step < PEER_STEPS_MAX && input.size > 0; step++) {
        uint8_t choice = fuzz_input_draw(&input);
        int to = choice / 8 % SCRIPTED_CLUSTER_NODES;
        int from = (to + 1 + choice / 128) % SCRIPTED_CLUSTER_NODES;
        if (choice % 8 == 0) {
            scripted->now_ms += fuzz_input_draw(&input) * 8;
            scripted_cluster_tick(scripted, to);
        } else if (choice % 8 == 1) {
            const struct consensus *node = scripted->nodes[to].consensus;
            if (!node->leading.proposal_in_flight && !node->leading.waiting_proposal.base) {
                scripted_cluster_propose(scripted, to, "entry");
            }
        } else if (choice % 8 == 2) {
            scripted_cluster_finish_disk(scripted, to);
        } else if (choice % 8 == 3) {
            scripted_cluster_deliver(scripted, from, to);
        } else {
            accepted += fuzz_target_spoil_message(scripted, from, to, &input);
        }
    }
    scripted_cluster_destroy(scripted);
    return accepted;
}
