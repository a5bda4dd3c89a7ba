#include "common/protocol/message.h"

/*
 * A few bytes on the wire can ask for a large struct, so decoding has a budget: a base, plus an
 * amount for each byte. The most expensive field is an empty message in a list. Its 2 bytes take a
 * struct, a pointer, and up to 64 bytes of the decoder's own, which is less than twice
 * OWN_EXPANSION_MAX. Only a message that gives a singular field many times, for the decoder to
 * merge, can cost more, and no encoder writes that.
 */
enum {
    FOREIGN_BASE_BYTES = 256 * 1024, /* enough for the longest list of locks */
    FOREIGN_EXPANSION_MAX = 32,
    OWN_EXPANSION_MAX = 128,
    FIRST_RELEASE_BASE_BYTES = 8192,
    FIRST_RELEASE_EXPANSION_MAX = 32
};

/* The context of the allocator that protobuf-c decodes with. */
struct decode_budget {
    struct arena *arena;
    size_t bytes_left;
};

void message_append(struct buffer *buffer, const ProtobufCMessage *message)
{
    protobuf_c_message_pack(message,
                            buffer_extend(buffer, protobuf_c_message_get_packed_size(message)));
}

void message_append_frame(struct buffer *buffer, const ProtobufCMessage *message)
{
    size_t start = buffer->size;
    buffer_extend(buffer, FRAME_HEADER_BYTES);
    message_append(buffer, message);
    bytes_store_le32(buffer->data + start, (uint32_t)(buffer->size - start - FRAME_HEADER_BYTES));
}

enum frame_result message_take_frame(struct bytes *stream, size_t limit, struct bytes *body)
{
    if (stream->size < FRAME_HEADER_BYTES) {
        return FRAME_PARTIAL;
    }
    size_t size = bytes_load_le32(stream->data);
    if (size > limit) {
        return FRAME_TOO_LARGE;
    }
    if (size > stream->size - FRAME_HEADER_BYTES) {
        return FRAME_PARTIAL;
    }
    *body = bytes_make(stream->data + FRAME_HEADER_BYTES, size);
    *stream = bytes_skip(*stream, FRAME_HEADER_BYTES + size);
    return FRAME_COMPLETE;
}

void *message_make_list(struct arena *arena, const ProtobufCMessageDescriptor *type, size_t count)
{
    void **list = arena_allocate(arena, count * sizeof *list);
    for (size_t i = 0; i < count; i++) {
        list[i] = arena_allocate(arena, type->sizeof_message);
        protobuf_c_message_init(type, list[i]);
    }
    return list;
}

static void *message_allocate(void *context, size_t size)
{
    struct decode_budget *budget = context;
    if (size > budget->bytes_left) {
        return NULL;
    }
    budget->bytes_left -= size;
    return arena_allocate(budget->arena, size);
}

/* Nothing is freed singly, since the arena owns it all. */
static void message_ignore_free(void *context, void *pointer)
{
    (void)context;
    (void)pointer;
}

static void *message_decode_within(const ProtobufCMessageDescriptor *type, struct bytes data,
                                   struct arena *arena, size_t budget_bytes)
{
    struct decode_budget budget = {arena, budget_bytes};
    ProtobufCAllocator allocator = {message_allocate, message_ignore_free, &budget};
    return protobuf_c_message_unpack(type, &allocator, data.size, data.data);
}

void *message_decode(const ProtobufCMessageDescriptor *type, struct bytes data, struct arena *arena)
{
    return message_decode_within(type, data, arena,
                                 FOREIGN_BASE_BYTES + FOREIGN_EXPANSION_MAX * data.size);
}

void *message_decode_own(const ProtobufCMessageDescriptor *type, struct bytes data,
                         struct arena *arena)
{
    return message_decode_within(type, data, arena,
                                 FOREIGN_BASE_BYTES + OWN_EXPANSION_MAX * data.size);
}

bool message_suits_first_release(const ProtobufCMessageDescriptor *type, struct bytes data)
{
    struct arena arena = {0};
    size_t budget_bytes = FIRST_RELEASE_BASE_BYTES + FIRST_RELEASE_EXPANSION_MAX * data.size;
    bool suits = message_decode_within(type, data, &arena, budget_bytes) != NULL;
    arena_free(&arena);
    return suits;
}

bool message_is_bulk(const Client__Call *call)
{
    return call->operation == CLIENT__OPERATION__LOAD ||
           call->operation == CLIENT__OPERATION__UPDATE_BATCH;
}

bool message_needs_logon(const Client__Call *call)
{
    switch (call->operation) {
    case CLIENT__OPERATION__DESCRIBE:
        return call->open == 0;
    case CLIENT__OPERATION__DEFINE:
    case CLIENT__OPERATION__CREATE:
    case CLIENT__OPERATION__OPEN:
    case CLIENT__OPERATION__ERASE:
    case CLIENT__OPERATION__PURGE:
    case CLIENT__OPERATION__CONFIGURE:
    case CLIENT__OPERATION__RESTORE:
    case CLIENT__OPERATION__ADMINISTER:
    case CLIENT__OPERATION__RESHAPE:
    case CLIENT__OPERATION__CATALOG:
        return true;
    default:
        return false;
    }
}
