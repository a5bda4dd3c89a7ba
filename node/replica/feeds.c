/*
 * Serves feeds of changes, one step for each request.
 *
 * 1. Only entries of the log that are committed and applied are read.
 * 2. Nothing is kept or queued for a feed, and no write waits for one. A feed that falls behind
 *    finds its place in the log purged.
 * 3. The leader answers only under its lease, and once the rights that it went by are committed.
 */
#include <inttypes.h>

#include "common/base/memory.h"
#include "common/protocol/status.h"
#include "node/replica/replica_internal.h"

enum {
    FEEDS_MAX = 32,
    ENTRIES_MAX = 1024,                   /* of the log, in one answer */
    CHUNK_BYTES = REPLICA_CHUNK_BYTES / 4 /* so that programs hardly notice a step */
};

struct feed {
    struct log_reader *reader;
    struct map described;       /* has the ids of the databases whose schemas have been sent */
    uint64_t pinned_rights_lsn; /* of the last change of rights before the pin */
    bool has_pin;               /* The client's export is that of this feed. */
};

/* An answer while it is made. All that it points to lies in the replica's arena. */
struct feed_step {
    struct replica *replica;
    struct client *client;
    struct feed_view view;
    Client__FeedAnswer answer;
    uint64_t needs_lsn;
};

void feeds_close(struct client *client)
{
    if (client->feed) {
        log_reader_destroy(client->feed->reader);
        map_free(&client->feed->described);
        free(client->feed);
        client->feed = NULL;
    }
}

/* Tells the client to ask again, here or elsewhere. Returns false. */
static bool feeds_put_off(struct replica *replica, struct client *client, const char *reason)
{
    client_send_status(replica, client, COMMAND_AGAIN, 0, reason);
    return false;
}

/* Checks the client's right, which may change between steps. Returns false if it has answered. */
static bool feeds_admit(struct replica *replica, struct client *client, const Client__Feed *request)
{
    bool may_follow = request->step != CLIENT__FEED__STEP__START && replica_is_current(replica);
    if (!replica_is_leading(replica) && !may_follow) {
        client_send_flag(replica, client, CLIENT__RESPONSE__BODY_NOT_LEADER);
        return false;
    }
    if (client->user != 0 && latest_users_may_have_changed_rights(replica)) {
        return feeds_put_off(replica, client, "a change of rights may be under way");
    }
    uint32_t privileges = latest_users_get_privileges(replica, client->user) & ~client->revoked;
    if (!(privileges & PRIVILEGE_DBA) && !logons_require(replica, client, PRIVILEGE_CHANGEFEED)) {
        return false;
    }
    client->connected_ms = replica->now_ms;
    if (client->feed) {
        return true;
    }
    size_t count = 0;
    for (const struct client *other = TAILQ_FIRST(&replica->clients); other;
         other = TAILQ_NEXT(other, all)) {
        count += other->feed != NULL;
    }
    if (count >= FEEDS_MAX) {
        return feeds_put_off(replica, client, "it is serving 32 feeds already");
    }
    client->feed = memory_allocate(1, sizeof *client->feed);
    client->feed->reader = log_reader_create(replica->store->log);
    return true;
}

/* Adds the schemas that the client lacks, and returns true if there are any. */
static bool feeds_describe_databases(struct feed_step *step)
{
    struct map *described = &step->client->feed->described;
    Client__FeedAnswer *answer = &step->answer;
    struct bytes schema;
    size_t size = 0;
    for (uint32_t id = feed_find_database(&step->view, 0, &schema);
         id != 0 && size < CHUNK_BYTES && answer->n_schemas < ENTRIES_MAX;
         id = feed_find_database(&step->view, id, &schema)) {
        if (map_get_number(described, id)) {
            continue;
        }
        if (!answer->schemas) {
            answer->schemas = message_make_list(&step->replica->arena,
                                                &client__feed_schema__descriptor, ENTRIES_MAX);
        }
        map_put(described, id)->number = true;
        Client__FeedSchema *added = answer->schemas[answer->n_schemas++];
        added->database = id;
        added->schema = message_make_bytes(schema);
        size += schema.size;
    }
    return answer->n_schemas > 0;
}

static ProtobufCBinaryData feeds_keep_bytes(struct feed_step *step, const struct buffer *bytes)
{
    return (ProtobufCBinaryData){bytes->size,
                                 arena_copy_bytes(&step->replica->arena, buffer_view(bytes))};
}

static bool feeds_add_batch(struct feed_step *step, const struct log_entry *entry,
                            struct error *error)
{
    struct batch_reader *reader = &step->replica->batch_reader;
    struct buffer frames = {0};
    const Record__Record *record;
    bool ok = batch_open(reader, entry->data, error) && batch_read(reader, &record, error);
    while (ok && record) {
        feed_add_record(&step->view, record, &frames);
        step->answer.serial = record->serial;
        ok = batch_read(reader, &record, error);
    }
    if (frames.size > 0) {
        Client__FeedEntry *added = arena_allocate(&step->replica->arena, sizeof *added);
        client__feed_entry__init(added);
        added->index = entry->index;
        added->records = feeds_keep_bytes(step, &frames);
        step->answer.entries[step->answer.n_entries++] = added;
    }
    buffer_free(&frames);
    return ok;
}

/* Like the other steps, this returns false if it has answered the request. */
static bool feeds_read(struct feed_step *step, uint64_t index)
{
    struct replica *replica = step->replica;
    uint64_t last_index = replica->applied_index; /* invariant 1 */
    if (index > last_index + 1) {
        return feeds_put_off(replica, step->client, "its log does not reach the position");
    }
    Client__FeedAnswer *answer = &step->answer;
    answer->is_purged =
        index < forwardlog_get_first_index(replica->store->log) && index <= last_index;
    answer->entries = arena_allocate(&replica->arena, ENTRIES_MAX * sizeof *answer->entries);
    size_t size = 0;
    for (size_t count = 0;
         !answer->is_purged && index <= last_index && size < CHUNK_BYTES && count < ENTRIES_MAX;
         index++, count++) {
        struct log_entry entry;
        struct error error;
        if (!log_reader_read(step->client->feed->reader, index, last_index, &entry, &error) ||
            (entry.type == LOG_ENTRY_RECORDS && !feeds_add_batch(step, &entry, &error))) {
            if (error.kind == ERROR_REPAIRABLE) {
                replica_fail(replica, &error);
            }
            return feeds_put_off(replica, step->client, error.text);
        }
        size += entry.data.size;
    }
    answer->next_index = index;
    answer->is_at_end = index > last_index;
    return true;
}

static bool feeds_start(struct feed_step *step)
{
    struct replica *replica = step->replica;
    uint64_t index = replica->applied_index + 1;
    uint64_t session = feed_find_open_writes(&step->view, &index);
    if (session != 0 && index < forwardlog_get_first_index(replica->store->log)) {
        char reason[128];
        snprintf(reason, sizeof reason,
                 "the transaction of session %" PRIu64
                 " must end first, since its start is not in reach",
                 session);
        return feeds_put_off(replica, step->client, reason);
    }
    step->answer.next_index = index;
    /* A transaction that has just ended is no longer open, so its end must not be lost. */
    step->answer.serial = step->needs_lsn = image_get_lsn(replica->image);
    return true;
}

static bool feeds_pin(struct feed_step *step, uint64_t least_index)
{
    struct client *client = step->client;
    exports_close(client);
    client->feed->has_pin = exports_open(step->replica, client, least_index);
    if (client->feed->has_pin) {
        client->feed->pinned_rights_lsn = image_get_rights_lsn(step->replica->image);
        export_add_record_numbers(client->export);
        step->answer.serial = export_get_lsn(client->export);
    }
    return client->feed->has_pin;
}

static bool feeds_copy(struct feed_step *step, const Client__Feed *request)
{
    struct client *client = step->client;
    if (!client->feed->has_pin || !client->export) {
        client_send_status(step->replica, client, S_BAD_ARGUMENT, 0, "no checkpoint is pinned");
        return false;
    }
    /* A set that was out of reach all along is empty. One that has become so must not end early. */
    bool exists = feed_has_database(&step->view, request->database);
    bool is_seen = exists && feed_sees_set(&step->view, request->database, request->set);
    bool has_new_rights =
        client->feed->pinned_rights_lsn != image_get_rights_lsn(step->replica->image);
    step->answer.is_purged = exists != export_has_database(client->export, request->database) ||
                             (exists && !is_seen && has_new_rights);
    struct buffer rows = {0};
    if (is_seen && !step->answer.is_purged) {
        Client__Extract extract = CLIENT__EXTRACT__INIT;
        extract.database = request->database;
        extract.set = request->set;
        export_read(client->export, step->replica->image, &extract, CHUNK_BYTES, &rows);
    }
    step->answer.rows = feeds_keep_bytes(step, &rows);
    buffer_free(&rows);
    return true;
}

static bool feeds_take_step(struct feed_step *step, const Client__Feed *request)
{
    switch (request->step) {
    case CLIENT__FEED__STEP__READ:
        return feeds_read(step, request->index);
    case CLIENT__FEED__STEP__START:
        return feeds_start(step);
    case CLIENT__FEED__STEP__PIN:
        return feeds_pin(step, request->index);
    case CLIENT__FEED__STEP__COPY:
        return feeds_copy(step, request);
    default:
        client_send_status(step->replica, step->client, S_BAD_MODE, 0,
                           "this step of a feed needs a newer server");
        return false;
    }
}

void feeds_serve(struct replica *replica, struct client *client, const Client__Feed *request)
{
    if (!feeds_admit(replica, client, request)) {
        return;
    }
    uint32_t privileges = latest_users_get_privileges(replica, client->user) & ~client->revoked;
    bool sees_all = client->is_node || (privileges & PRIVILEGE_DBA);
    struct feed_step step = {replica, client,
                             feed_make_view(replica->image, client->user, sees_all),
                             CLIENT__FEED_ANSWER__INIT, image_get_rights_lsn(replica->image)};
    if ((!feeds_describe_databases(&step) && !feeds_take_step(&step, request)) ||
        !replica_check_volume(replica)) {
        return;
    }
    Client__Reply reply = CLIENT__REPLY__INIT;
    reply.feed = &step.answer;
    struct buffer encoded = {0};
    message_append(&encoded, &reply.base);
    if (replica_is_leading(replica)) {
        client_hold_reply(replica, client, buffer_view(&encoded), step.needs_lsn,
                          true); /* invariant 3 */
    } else {
        client_send_reply(replica, client, buffer_view(&encoded));
    }
    buffer_free(&encoded);
}
