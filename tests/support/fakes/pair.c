#include "tests/support/fakes/pair.h"

#include "catalog.pb-c.h"
#include "forwardlog/forwardlog.h"
#include "storage/image/inspection.h"
#include "storage/volume/snapshot.h"
#include "tests/support/fakes/fake_volumes.h"
#include "tests/support/fakes/sparse_disk.h"

/* The limits of release 0.1.0, whose nodes and programs take part in a rolling upgrade. */
enum {
    RELEASED_BASE_BYTES = 8192,
    RELEASED_EXPANSION_MAX = 32,
    RELEASED_REPLY_MAX_BYTES = 4 * 1024 * 1024 - 64,
    BATCH_FULL_BYTES = 512 * 1024,
    VOLUMES = 2,
    STEP_PAGES = 16,
    ROWS_BYTES = 1024 * 1024
};

struct budget {
    struct arena arena;
    size_t bytes_left;
};

void pair_require(bool holds, const char *fault)
{
    if (!holds) {
        fprintf(stderr, "%s\n", fault);
        abort();
    }
}

static void pair_check_node(const struct pair_node *node)
{
    pair_require(!volume_get_failure(node->volume), volume_get_failure(node->volume));
}

static void *pair_allocate(void *context, size_t size)
{
    struct budget *budget = context;
    if (size > budget->bytes_left) {
        return NULL;
    }
    budget->bytes_left -= size;
    return arena_allocate(&budget->arena, size);
}

static void pair_leave_to_arena(void *context, void *pointer)
{
    (void)context;
    (void)pointer;
}

/* This shares no code with the product, so that a change there cannot move the limit. */
static bool pair_decodes_as_released(const ProtobufCMessageDescriptor *type, struct bytes data)
{
    struct budget budget = {.bytes_left = RELEASED_BASE_BYTES + RELEASED_EXPANSION_MAX * data.size};
    ProtobufCAllocator allocator = {pair_allocate, pair_leave_to_arena, &budget};
    bool decodes = protobuf_c_message_unpack(type, &allocator, data.size, data.data) != NULL;
    arena_free(&budget.arena);
    return decodes;
}

static void pair_apply_batch(struct pair *pair, struct pair_node *node, struct bytes batch)
{
    struct error error = {0};
    pair_require(image_apply_batch(node->image, &pair->reader, batch, &error), error.text);
}

static void pair_close_node(struct pair_node *node)
{
    image_free(node->image);
    volume_close(node->volume);
}

void pair_restart(struct pair *pair, struct pair_node *node)
{
    pair_close_node(node);
    struct error error = {0};
    node->volume = volume_open(
        &(struct volume_options){node->disk, fake_volume_paths, VOLUMES, pair->cache_bytes},
        &error);
    pair_require(node->volume, error.text);
    node->image = image_load(node->volume, node->options);
    pair_check_node(node);
    struct bytes rest = bytes_skip(buffer_view(&pair->log), node->checkpoint_bytes);
    for (struct bytes batch; message_take_frame(&rest, SIZE_MAX, &batch) == FRAME_COMPLETE;) {
        pair_apply_batch(pair, node, batch);
    }
}

static void pair_create_node(struct pair *pair, struct pair_node *node, uint32_t maximum_pages)
{
    node->disk = sparse_disk_create();
    for (uint32_t number = 1; number <= VOLUMES; number++) {
        struct label label = {1, number, number == 1 ? VOLUME_DATA : VOLUME_LOG, STEP_PAGES,
                              maximum_pages};
        CHECK(label_create_volume(node->disk, fake_volume_paths[number - 1], &label, STEP_PAGES,
                                  &(struct error){0}));
    }
    pair_restart(pair, node);
}

struct pair *pair_create(uint32_t maximum_pages, size_t cache_bytes)
{
    struct pair *pair = memory_allocate(1, sizeof *pair);
    pair->call_context = (struct call_context){.term = 1, .user = USER_DBA, .may_replay = true};
    pair->cache_bytes = cache_bytes;
    buffer_reserve(&pair->log, 1);
    pair_create_node(pair, &pair->leader, maximum_pages);
    pair_create_node(pair, &pair->follower, maximum_pages);
    return pair;
}

void pair_replicate(struct pair *pair)
{
    if (pair->batch.size == 0) {
        return;
    }
    batch_close(&pair->batch);
    pair_require(pair->batch.size <= LOG_ENTRY_MAX_BYTES, "a batch is too large for the log");
    bytes_store_le32(buffer_extend(&pair->log, FRAME_HEADER_BYTES), (uint32_t)pair->batch.size);
    buffer_append(&pair->log, buffer_view(&pair->batch));
    pair_apply_batch(pair, &pair->follower, buffer_view(&pair->batch));
    image_on_commit(pair->leader.image, image_get_lsn(pair->leader.image));
    pair->batch.size = 0;
}

void pair_checkpoint(struct pair *pair, struct pair_node *node)
{
    pair_replicate(pair);
    image_flush(node->image);
    checkpoint_write_now(node->volume, pair->log.size);
    pair_check_node(node);
    node->checkpoint_bytes = pair->log.size;
}

void pair_reclaim_space(struct pair *pair)
{
    pair_checkpoint(pair, &pair->follower);
    pair_checkpoint(pair, &pair->leader);
}

void pair_fail_over(struct pair *pair)
{
    struct pair_node deposed = pair->leader;
    pair->leader = pair->follower;
    pair->follower = deposed;
    pair->call_context.term++;
    pair->batch.size = 0;
    pair_restart(pair, &pair->follower);
}

void pair_add_record(struct pair *pair, const Record__Record *record)
{
    batch_add(&pair->batch, record);
    image_apply(pair->leader.image, record);
    pair_check_node(&pair->leader);
    pair->record_count++;
}

static void pair_add_decided_record(void *context, const Record__Record *record)
{
    struct buffer encoded = {0};
    message_append(&encoded, &record->base);
    pair_require(pair_decodes_as_released(&record__record__descriptor, buffer_view(&encoded)),
                 "a node of release 0.1.0 could not decode a record");
    pair_require(record->schema.len == 0 ||
                     pair_decodes_as_released(&catalog__schema__descriptor,
                                              message_get_bytes(record->schema)),
                 "a node of release 0.1.0 could not decode a schema");
    buffer_free(&encoded);
    pair_add_record(context, record);
}

const Client__Reply *pair_accept(struct pair *pair, struct image_decision decision)
{
    pair_require(decision.reply.size <= RELEASED_REPLY_MAX_BYTES &&
                     pair_decodes_as_released(&client__reply__descriptor, decision.reply),
                 "a program of release 0.1.0 could not decode a reply");
    const Client__Reply *reply =
        message_decode(&client__reply__descriptor, decision.reply, &pair->arena);
    if (decision.record) {
        pair_add_decided_record(pair, decision.record);
    }
    if (pair->batch.size >= BATCH_FULL_BYTES) {
        pair_replicate(pair);
    }
    return reply;
}

uint64_t pair_begin_session(struct pair *pair, const Client__Program *program)
{
    static const uint8_t hash[IMAGE_SECRET_HASH_BYTES];
    struct image_decision decision = image_decide_begin(
        pair->leader.image, bytes_make(hash, sizeof hash), program, pair->call_context);
    if (decision.verdict == IMAGE_NEEDS_CHECKPOINT) {
        pair_reclaim_space(pair);
        decision = image_decide_begin(pair->leader.image, bytes_make(hash, sizeof hash), program,
                                      pair->call_context);
    }
    return pair_accept(pair, decision)->session;
}

void pair_finish_upgrade(struct pair *pair)
{
    static const uint8_t key[TICKET_KEY_BYTES] = {1};
    struct image *image = pair->leader.image;
    if (!image_has_ticket_key(image)) {
        pair_add_record(
            pair, image_decide_ticket_key(image, bytes_make(key, sizeof key), pair->call_context));
    }
}

const Client__Call *pair_receive(struct pair *pair, struct bytes encoded_call)
{
    arena_reset(&pair->arena);
    if (encoded_call.size > FRAME_CLIENT_MAX_BYTES) {
        return NULL;
    }
    return message_decode(&client__call__descriptor, encoded_call, &pair->arena);
}

static struct image_decision pair_decide_once(struct pair *pair, uint64_t session,
                                              const Client__Call *call)
{
    struct image *image = pair->leader.image;
    if (message_is_bulk(call)) {
        return image_run_bulk(image, session, call, pair->call_context,
                              (struct image_sink){pair, pair_add_decided_record});
    }
    return image_decide_call(image, session, call, pair->call_context);
}

struct image_decision pair_decide(struct pair *pair, uint64_t session, const Client__Call *call)
{
    struct image_decision decision = pair_decide_once(pair, session, call);
    while (decision.verdict == IMAGE_BUSY) {
        pair_require(image_has_tasks(pair->leader.image), "a call waits for no task");
        image_continue_tasks(pair->leader.image);
        decision = pair_decide_once(pair, session, call);
    }
    if (decision.verdict == IMAGE_NEEDS_CHECKPOINT) {
        pair_reclaim_space(pair);
        decision = pair_decide_once(pair, session, call);
    }
    pair_check_node(&pair->leader);
    return decision;
}

static void pair_read_content(struct pair *pair, struct pair_node *node, struct buffer *rows)
{
    pair_checkpoint(pair, node);
    struct snapshot *snapshot = snapshot_open(node->volume);
    for (size_t size = SIZE_MAX; size != rows->size;) {
        size = rows->size;
        snapshot_read_rows(snapshot, ROWS_BYTES, rows);
    }
    snapshot_close(snapshot);
    pair_check_node(node);
}

void pair_destroy(struct pair *pair)
{
    struct buffer led = {0};
    struct buffer followed = {0};
    pair_read_content(pair, &pair->leader, &led);
    pair_read_content(pair, &pair->follower, &followed);
    pair_require(bytes_equal(buffer_view(&led), buffer_view(&followed)),
                 "the leader and the follower differ in content");
    buffer_free(&led);
    buffer_free(&followed);

    pair_restart(pair, &pair->follower);
    struct buffer faults = {0};
    integrity_check(pair->follower.image, &faults);
    pair_check_node(&pair->follower);
    pair_require(faults.size == 0, buffer_get_text(&faults));
    buffer_free(&faults);

    pair_close_node(&pair->leader);
    pair_close_node(&pair->follower);
    sparse_disk_destroy(pair->leader.disk);
    sparse_disk_destroy(pair->follower.disk);
    buffer_free(&pair->log);
    buffer_free(&pair->batch);
    batch_free_reader(&pair->reader);
    arena_free(&pair->arena);
    free(pair);
}
