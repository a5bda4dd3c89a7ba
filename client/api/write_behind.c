#include "client/api/write_behind.h"

#include "common/base/assert.h"

enum {
    QUEUE_FULL_UPDATES = 2048,
    QUEUE_FULL_BYTES = 256 * 1024,
    /* A batch waits for a sync, which takes longer than so many early replies. */
    SENT_SINGLY_MAX = 4
};

bool write_behind_has_room(const struct api *api)
{
    const struct update_queue *queue = &api->library->updates;
    return queue->count == 0 ||
           (queue->base == api->base && queue->level == api->library->level &&
            queue->count < QUEUE_FULL_UPDATES && queue->packed.size < QUEUE_FULL_BYTES);
}

void write_behind_add(struct api *api, const struct packed_update *update)
{
    struct update_queue *queue = &api->library->updates;
    CHECK(write_behind_has_room(api) && queue->refusal == S_OK);
    CHECK(api->base->cluster->level == api->library->level); /* invariant 1 */
    queue->base = api->base;
    queue->level = api->library->level;
    queue->count++;
    updates_append(&queue->packed, update);
    api->base->sets[update->set].cache.has_queued_updates = true;
    api->base->cluster->writes++;
}

static void write_behind_clear(struct update_queue *queue)
{
    for (uint32_t set = 0; queue->base && set < queue->base->schema.set_count; set++) {
        queue->base->sets[set].cache.has_queued_updates = false;
    }
    queue->base = NULL;
    queue->count = 0;
    queue->packed.size = 0;
}

/* Drops the first so many updates, which the server has made. */
static void write_behind_drop_first(struct update_queue *queue, uint32_t count)
{
    struct bytes rest = buffer_view(&queue->packed);
    struct packed_update update;
    for (; count > 0 && updates_take(&rest, &update); count--) {
        queue->count--;
    }
    buffer_drop_front(&queue->packed, queue->packed.size - rest.size);
}

/* Sends some of the queued updates in one call. Returns its status, or that of a refused update. */
static int32_t write_behind_send(struct api *api)
{
    struct update_queue *queue = &api->library->updates;
    Client__Call call = CLIENT__CALL__INIT;
    call.open = queue->base->open;
    call.level = queue->level;
    call.operation = CLIENT__OPERATION__UPDATE_BATCH;
    call.argument = message_make_bytes(buffer_view(&queue->packed));
    uint8_t cursor[CURSOR_PLAIN_BYTES];
    struct packed_update first;
    bool is_single = queue->count <= SENT_SINGLY_MAX &&
                     updates_take(&(struct bytes){call.argument.data, call.argument.len}, &first);
    if (is_single) {
        updates_make_call(&first, cursor, &call);
    }
    struct library_cluster *cluster = queue->base->cluster;
    api->last_asked = cluster;
    const Client__Reply *reply = client_session_call(
        cluster->session, &call,
        (struct client_session_terms){.generation = cluster->generation, .is_repeatable = true});
    api->detail = reply->detail;
    if (reply->status != S_OK) {
        return reply->status;
    }
    if (!is_single && reply->count == 0 && reply->next_status == S_OK) {
        api->detail = S_DAEMON_PROTOCOL;
        return S_DAEMON;
    }
    write_behind_drop_first(queue, is_single ? 1 : reply->count);
    return reply->next_status;
}

int32_t write_behind_flush(struct api *api)
{
    struct update_queue *queue = &api->library->updates;
    if (queue->count == 0) {
        return S_OK;
    }
    const struct library_cluster *cluster = queue->base->cluster;
    int32_t status = S_OK;
    while (queue->count > 0 && status == S_OK) {
        status = write_behind_send(api);
    }
    write_behind_clear(queue);
    if (status != S_OK && cluster->generation == client_session_get_generation(cluster->session)) {
        queue->refusal = status; /* invariant 4 */
        queue->refusal_detail = api->detail;
    }
    return status == CLIENT_SESSION_GONE ? S_OK : status;
}

int32_t write_behind_flush_before(struct api *api, const Client__Call *call)
{
    /* Queued updates change no count, and nothing outside their own sets. */
    bool reads_one_set =
        call->operation == CLIENT__OPERATION__GET || call->operation == CLIENT__OPERATION__FIND;
    if (call->operation == CLIENT__OPERATION__COUNT ||
        (reads_one_set && api->library->updates.base == api->base &&
         !api->base->sets[call->set].cache.has_queued_updates)) {
        return S_OK;
    }
    return write_behind_flush(api);
}

void write_behind_roll_back(struct library *library, uint32_t level)
{
    struct update_queue *queue = &library->updates;
    if (queue->level > level) {
        write_behind_clear(queue);
        queue->refusal = S_OK;
    }
}
