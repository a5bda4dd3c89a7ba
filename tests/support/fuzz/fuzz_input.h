/* Turns arbitrary bytes into choices and well-formed messages. Each call uses up some `input`. */
#ifndef TESTS_SUPPORT_FUZZ_FUZZ_INPUT_H
#define TESTS_SUPPORT_FUZZ_FUZZ_INPUT_H

#include "common/protocol/message.h"

/* 0 once the input is used up. */
uint8_t fuzz_input_draw(struct bytes *input);
/* Mostly small, and otherwise next to a power of two. */
uint64_t fuzz_input_draw_number(struct bytes *input);
/* True for one byte in sixteen, and never once the input is used up. */
bool fuzz_input_draw_rarely(struct bytes *input);
/*
 * Of a field that is given twice the last counts, so these override what the wire has. A few are
 * unknown to the type, very long, or given thousands of times.
 */
void fuzz_input_add_fields(struct bytes *input, const ProtobufCMessageDescriptor *type, int count,
                           struct buffer *wire);
/* Repeats the message on the wire, and so the members of its lists, and pads it with a field. */
void fuzz_input_inflate(struct bytes *input, const ProtobufCMessageDescriptor *type,
                        struct buffer *wire);
/* Makes a Select on the first database, which is often valid. Its parts lie in the arena. */
void fuzz_input_draw_select(struct bytes *input, struct arena *arena, Client__Select *select);
/* Appends a field of bytes, a string or a message. */
void fuzz_input_add_bytes(struct buffer *wire, uint32_t id, struct bytes body);

#endif
