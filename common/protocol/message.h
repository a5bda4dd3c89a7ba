/*
 * Encodes and decodes protocol buffer messages, and the frames that carry them over a connection. A
 * frame is a 32-bit little-endian length, followed by the message.
 */
#ifndef COMMON_PROTOCOL_MESSAGE_H
#define COMMON_PROTOCOL_MESSAGE_H

#include <protobuf-c/protobuf-c.h>

#include "client.pb-c.h"
#include "common/base/arena.h"
#include "common/base/buffer.h"

enum {
    PROTOCOL_VERSION = 1,
    SNAPSHOT_STREAM_VERSION = 1,
    COMMAND_AGAIN = 1, /* the status of a command that is in progress, and should be sent again */
    COMMAND_DETAIL_BUSY = 1, /* with COMMAND_AGAIN: a task goes first, so do not time the wait */
    COMMAND_DETAIL_ELSEWHERE = 2, /* with COMMAND_AGAIN: another node may do it sooner */
    CALL_LEASES_MAX = 16,         /* the set leases that one call can ask for */
    SET_LEASE_MAX_US = 10000,  /* Every release must wait this long for its predecessor's leases. */
    SELECT_LOOKUPS_MAX = 1024, /* the ranges or record numbers that one Select deals with */
    FRAME_HEADER_BYTES = 4,
    FRAME_HELLO_MAX_BYTES = 16 * 1024,
    FRAME_CLIENT_MAX_BYTES = 2 * 1024 * 1024,
    FRAME_PEER_MAX_BYTES = 8 * 1024 * 1024,
};

/* The modes of a LOAD call, which puts a batch of entries. */
enum load_mode {
    LOAD_UNTIL_REFUSAL = 1, /* stop at the first entry that is refused */
    LOAD_PAST_REFUSALS      /* skip such entries, and go on */
};

/* The modes of a RESHAPE call, which is the protocol's name for one step of a restructuring. */
enum restructure_step {
    RESTRUCTURE_BEGIN = 1,
    RESTRUCTURE_ROWS,
    RESTRUCTURE_TRY_ROWS,
    RESTRUCTURE_ABANDON
};

enum frame_result {
    FRAME_COMPLETE,
    FRAME_PARTIAL,  /* more bytes must arrive first */
    FRAME_TOO_LARGE /* its length is above the limit */
};

/* Appends the encoded message. */
void message_append(struct buffer *buffer, const ProtobufCMessage *message);
/* Appends the encoded message as a frame. */
void message_append_frame(struct buffer *buffer, const ProtobufCMessage *message);
/*
 * Takes the next frame, whose message may have up to `limit` bytes. On FRAME_COMPLETE, `body`
 * borrows from `stream`, which moves past the frame.
 */
enum frame_result message_take_frame(struct bytes *stream, size_t limit, struct bytes *body);
/*
 * Decodes a message from an untrusted sender into the arena. Returns NULL if it is malformed, or
 * needs more memory than 256 KiB plus 32 times its size.
 */
void *message_decode(const ProtobufCMessageDescriptor *type, struct bytes data,
                     struct arena *arena);
/*
 * Decodes what this product has encoded, and must not refuse for its cost: records, checkpoints,
 * replies and replay queues. It allows 256 KiB plus 128 times the size, which no encoded message
 * exceeds. Returns NULL if the message is malformed.
 */
void *message_decode_own(const ProtobufCMessageDescriptor *type, struct bytes data,
                         struct arena *arena);
/*
 * Returns true if release 0.1.0 can decode the message. That release has a smaller memory budget,
 * even for its own messages.
 */
bool message_suits_first_release(const ProtobufCMessageDescriptor *type, struct bytes data);

/*
 * Returns true if the call acts as the user who is logged on to the connection. Other calls act as
 * the user of their open, or need no user.
 */
bool message_needs_logon(const Client__Call *call);
/* Returns true if the call holds many writes, each of which makes a record. */
bool message_is_bulk(const Client__Call *call);

/*
 * Returns an array of `count` pointers to empty messages, for a repeated field. All of it is in the
 * arena.
 */
void *message_make_list(struct arena *arena, const ProtobufCMessageDescriptor *type, size_t count);

/* Returns a view of a bytes field. */
static inline struct bytes message_get_bytes(ProtobufCBinaryData field)
{
    return bytes_make(field.data, field.len);
}

/* Returns a bytes field that borrows `bytes`. */
static inline ProtobufCBinaryData message_make_bytes(struct bytes bytes)
{
    return (ProtobufCBinaryData){bytes.size, (uint8_t *)bytes.data};
}

#endif
