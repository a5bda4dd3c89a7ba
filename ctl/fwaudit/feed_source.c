#include "ctl/fwaudit/feed_source.h"

#include <poll.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/system.h"
#include "common/protocol/status.h"
#include "ctl/shared/admin.h"

enum {
    ANSWER_WITHIN_MS = 2000,
    COPY_WITHIN_MS = 30000, /* for the steps that may wait for a disk */
    LEADER_WITHIN_MS = 5000,
    FIRST_ANSWER_WITHIN_MS = 10000,
    NOTE_AFTER_MS = 2000,
    RETRY_EVERY_MS = 20
};

bool feed_source_has_reader(int wait_ms)
{
    /* poll reports that a pipe has lost its reader, even while there is nothing to write. */
    return !ferror(stdout) && poll(&(struct pollfd){.fd = STDOUT_FILENO}, 1, wait_ms) <= 0;
}

/* Logs on. It fails with `*may_retry` set unless the node has refused the user. */
static bool feed_source_log_on(struct feed_source *source, bool *may_retry, struct error *error)
{
    const Client__Reply *reply =
        rpc_log_on(&source->connection, &source->member_list->login, &source->arena);
    *may_retry = !reply || reply->status == S_NO_QUORUM || reply->status == COMMAND_AGAIN;
    if (!reply) {
        return error_set(error, "the server did not answer the logon");
    }
    return reply->status == S_OK || error_set(error, "%.500s", reply->text);
}

static bool feed_source_find_leader(struct feed_source *source, bool *may_retry,
                                    struct error *error)
{
    struct member_list *list = source->member_list;
    enum member_list_result result = member_list_find_leader(
        list, &source->connection, system_read_clock_ms() + LEADER_WITHIN_MS);
    source->is_at_follower = false;
    source->has_lost_position = result == MEMBER_LIST_REPLACED;
    *may_retry = result == MEMBER_LIST_NO_LEADER || result == MEMBER_LIST_UNREACHABLE;
    return result == MEMBER_LIST_FOUND ||
           error_set(error, "cannot reach a leader: %.900s", list->trouble.text);
}

bool feed_source_open(struct feed_source *source, const struct tool *tool,
                      const struct tool_options *options, struct error *error)
{
    *source = (struct feed_source){.tool = tool,
                                   .member_list = admin_create_member_list(options, NULL, error)};
    rpc_init(&source->connection);
    bool may_retry;
    return source->member_list && feed_source_find_leader(source, &may_retry, error);
}

static void feed_source_free_schema(struct schema *schema)
{
    if (schema) {
        schema_free(schema);
        free(schema);
    }
}

void feed_source_close(struct feed_source *source)
{
    rpc_free(&source->connection);
    admin_destroy_member_list(source->member_list);
    for (const struct map_slot *slot = NULL; (slot = map_next(&source->schemas, slot));) {
        feed_source_free_schema(slot->pointer);
    }
    map_free(&source->schemas);
    arena_free(&source->arena);
}

bool feed_source_add_schema(struct feed_source *source, uint32_t database, struct bytes encoded,
                            struct error *error)
{
    struct schema *schema = memory_allocate(1, sizeof *schema);
    error_set(error, "it has no id");
    if (database == 0 || !schema_decode(encoded, schema, error)) {
        feed_source_free_schema(schema);
        return error_wrap(error, "cannot read the structure of a database");
    }
    struct map_slot *slot = map_put(&source->schemas, database);
    feed_source_free_schema(slot->pointer);
    slot->pointer = schema;
    return true;
}

const struct schema *feed_source_get_schema(const struct feed_source *source, uint32_t database)
{
    return database != 0 ? map_get_pointer(&source->schemas, database) : NULL;
}

/* Tells the user of a delay that has lasted since `since_ms`, but only once. */
static void feed_source_note_delay(struct feed_source *source, uint64_t since_ms, const char *cause)
{
    if (system_read_clock_ms() - since_ms >= NOTE_AFTER_MS &&
        strcmp(source->noted.text, cause) != 0) {
        error_set(&source->noted, "%s", cause);
        tool_print_note(source->tool, "waiting: %s", cause);
    }
}

/* Sends a request once, and returns its reply or NULL. */
static const Client__Reply *feed_source_send(struct feed_source *source, Client__Feed *feed)
{
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_FEED;
    request.feed = feed;
    bool is_copy = feed->step == CLIENT__FEED__STEP__PIN || feed->step == CLIENT__FEED__STEP__COPY;
    arena_reset(&source->arena);
    const Client__Response *response = rpc_ask(
        &source->connection, &request, is_copy ? COPY_WITHIN_MS : ANSWER_WITHIN_MS, &source->arena);
    return rpc_get_reply(response, &source->arena);
}

const Client__FeedAnswer *feed_source_ask_here(struct feed_source *source, Client__Feed request,
                                               bool *may_retry, struct error *error)
{
    uint64_t since_ms = system_read_clock_ms();
    bool ok = feed_source_log_on(source, may_retry, error);
    while (ok) {
        const Client__Reply *reply = feed_source_send(source, &request);
        *may_retry = !reply;
        source->has_answered = source->has_answered || reply;
        if (!reply) {
            ok = error_set(error, "the server did not answer%s",
                           source->has_answered ? "" : "; one of release 0.1.0 has no feed");
        } else if (reply->status == COMMAND_AGAIN) {
            feed_source_note_delay(source, since_ms, reply->text);
            system_sleep_ms(RETRY_EVERY_MS);
            /* Another node may do better, unless this one is busy with the checkpoint. */
            *may_retry = true;
            ok = system_read_clock_ms() - since_ms < COPY_WITHIN_MS ||
                 reply->detail == COMMAND_DETAIL_BUSY || error_set(error, "%.500s", reply->text);
        } else if (reply->status != S_OK || !reply->feed) {
            ok = error_set(error, "%.500s", reply->text);
        } else if (reply->feed->n_schemas == 0) {
            source->noted = (struct error){0};
            return reply->feed;
        }
        for (size_t i = 0; ok && reply->feed && i < reply->feed->n_schemas; i++) {
            const Client__FeedSchema *schema = reply->feed->schemas[i];
            ok = feed_source_add_schema(source, schema->database, message_get_bytes(schema->schema),
                                        error);
        }
    }
    rpc_close(&source->connection);
    return NULL;
}

/*
 * Asks the other members for what the leader has purged. It fails with `*may_retry` set if one of
 * them is running but cannot say.
 */
static const Client__FeedAnswer *feed_source_ask_followers(struct feed_source *source,
                                                           Client__Feed request, bool *may_retry,
                                                           struct error *error)
{
    struct member_list *list = source->member_list;
    uint32_t leader = list->current;
    bool is_in_doubt = false;
    for (uint32_t i = 0; i < list->count; i++) {
        Client__Hello hello = CLIENT__HELLO__INIT;
        const Client__Welcome *welcome;
        if (i == leader || member_list_greet(list, i, &source->connection, &hello, &source->arena,
                                             &welcome) != MEMBER_LIST_FOUND) {
            continue;
        }
        const Client__FeedAnswer *answer = feed_source_ask_here(source, request, may_retry, error);
        if (answer && !answer->is_purged) {
            source->is_at_follower = true;
            return answer;
        }
        is_in_doubt = is_in_doubt || !answer;
    }
    rpc_close(&source->connection);
    *may_retry = is_in_doubt;
    source->has_lost_position = true;
    error_set(error, "the position is no longer kept: the forward log has been purged beyond it");
    return NULL;
}

static const Client__FeedAnswer *feed_source_try(struct feed_source *source, Client__Feed request,
                                                 bool *may_retry, struct error *error)
{
    if (source->connection.descriptor < 0 && !feed_source_find_leader(source, may_retry, error)) {
        return NULL;
    }
    const Client__FeedAnswer *answer = feed_source_ask_here(source, request, may_retry, error);
    if (answer && answer->is_purged && source->is_at_follower) {
        rpc_close(&source->connection);
        *may_retry = true;
        error_set(error, "a follower has purged its log");
        return NULL;
    }
    if (answer && answer->is_purged) {
        answer = feed_source_ask_followers(source, request, may_retry, error);
    }
    /* The leader has each commit first. */
    if (answer && answer->is_at_end && source->is_at_follower) {
        rpc_close(&source->connection);
    }
    return answer;
}

const Client__FeedAnswer *feed_source_ask(struct feed_source *source, Client__Feed request,
                                          struct error *error)
{
    uint64_t since_ms = system_read_clock_ms();
    for (;; system_sleep_ms(RETRY_EVERY_MS)) {
        bool may_retry;
        const Client__FeedAnswer *answer = feed_source_try(source, request, &may_retry, error);
        bool is_patient =
            source->has_answered && !source->has_lost_position && feed_source_has_reader(0);
        if (answer || !may_retry ||
            (!is_patient && system_read_clock_ms() - since_ms > FIRST_ANSWER_WITHIN_MS)) {
            return answer;
        }
        feed_source_note_delay(source, since_ms, error->text);
    }
}
