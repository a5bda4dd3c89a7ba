#include "tests/support/fuzz/fuzz_input.h"

#include "common/base/assert.h"

enum {
    DRAWN_BYTES_MAX = 48,
    LONG_BYTES_LOG2_MAX = 20,
    PADDING_LOG2_MAX = 16,
    REPEATS_LOG2_MAX = 11,
    REPEATED_MAX_BYTES = 64 * 1024,
    UNKNOWN_ID_GAP =
        8, /* after the type's last field, so that it stays unknown as the type grows */
    WIRE_VARINT = 0,
    WIRE_FIXED64 = 1,
    WIRE_BYTES = 2
};

uint8_t fuzz_input_draw(struct bytes *input)
{
    if (input->size == 0) {
        return 0;
    }
    uint8_t byte = input->data[0];
    *input = bytes_skip(*input, 1);
    return byte;
}

uint64_t fuzz_input_draw_number(struct bytes *input)
{
    uint8_t byte = fuzz_input_draw(input);
    return byte < 128 ? byte % 8 : (UINT64_C(1) << byte % 64) - (byte < 192);
}

bool fuzz_input_draw_rarely(struct bytes *input)
{
    return fuzz_input_draw(input) >= 240;
}

/* Up to 2 to the power of `log2_max`, and mostly far less. */
static size_t fuzz_input_draw_size(struct bytes *input, unsigned log2_max)
{
    size_t power = (size_t)1 << fuzz_input_draw(input) % (log2_max + 1);
    return power - power * fuzz_input_draw(input) / 512;
}

static void fuzz_input_add_varint(struct buffer *wire, uint64_t number)
{
    do {
        buffer_append(wire, bytes_make(&(uint8_t){number % 128 + (number >= 128 ? 128 : 0)}, 1));
        number /= 128;
    } while (number != 0);
}

void fuzz_input_add_bytes(struct buffer *wire, uint32_t id, struct bytes body)
{
    fuzz_input_add_varint(wire, id * 8 + WIRE_BYTES);
    fuzz_input_add_varint(wire, body.size);
    buffer_append(wire, body);
}

static void fuzz_input_draw_bytes(struct bytes *input, struct buffer *body)
{
    if (fuzz_input_draw_rarely(input)) {
        size_t size = fuzz_input_draw_size(input, LONG_BYTES_LOG2_MAX);
        memset(buffer_extend(body, size), fuzz_input_draw(input), size);
        return;
    }
    for (int size = fuzz_input_draw(input) % DRAWN_BYTES_MAX; size > 0; size--) {
        buffer_append(body, bytes_make(&(uint8_t){fuzz_input_draw_number(input)}, 1));
    }
}

static void fuzz_input_add_field(struct bytes *input, const ProtobufCFieldDescriptor *field,
                                 struct buffer *wire)
{
    if (field->type == PROTOBUF_C_TYPE_FIXED64) {
        fuzz_input_add_varint(wire, field->id * 8 + WIRE_FIXED64);
        buffer_append(wire, bytes_make(&(uint64_t){fuzz_input_draw_number(input)}, 8));
        return;
    }
    if (field->type < PROTOBUF_C_TYPE_STRING) {
        fuzz_input_add_varint(wire, field->id * 8 + WIRE_VARINT);
        fuzz_input_add_varint(wire, fuzz_input_draw_number(input));
        return;
    }
    struct buffer body = {0};
    if (field->type == PROTOBUF_C_TYPE_MESSAGE) {
        fuzz_input_add_fields(input, field->descriptor, fuzz_input_draw(input) % 5, &body);
    } else {
        fuzz_input_draw_bytes(input, &body);
    }
    fuzz_input_add_bytes(wire, field->id, buffer_view(&body));
    buffer_free(&body);
}

/* A field that the type does not have. The decoder keeps it, and the encoder writes it again. */
static uint32_t fuzz_input_get_unknown_id(const ProtobufCMessageDescriptor *type)
{
    return type->fields[type->n_fields - 1].id + UNKNOWN_ID_GAP;
}

/* Repeats all that the wire has from `start` on. */
static void fuzz_input_repeat(struct bytes *input, size_t start, struct buffer *wire)
{
    size_t size = wire->size - start;
    size_t count = fuzz_input_draw_size(input, REPEATS_LOG2_MAX);
    for (count = MIN(count, REPEATED_MAX_BYTES / MAX(size, 1)); count > 1; count--) {
        uint8_t *copy = buffer_extend(wire, size);
        memcpy(copy, wire->data + start, size);
    }
}

void fuzz_input_inflate(struct bytes *input, const ProtobufCMessageDescriptor *type,
                        struct buffer *wire)
{
    fuzz_input_repeat(input, 0, wire);
    size_t size = fuzz_input_draw_size(input, PADDING_LOG2_MAX);
    fuzz_input_add_varint(wire, fuzz_input_get_unknown_id(type) * 8 + WIRE_BYTES);
    fuzz_input_add_varint(wire, size);
    memset(buffer_extend(wire, size), 0, size);
}

void fuzz_input_add_fields(struct bytes *input, const ProtobufCMessageDescriptor *type, int count,
                           struct buffer *wire)
{
    while (count-- > 0) {
        size_t start = wire->size;
        ProtobufCFieldDescriptor field = type->fields[fuzz_input_draw(input) % type->n_fields];
        if (fuzz_input_draw_rarely(input)) {
            field.id = fuzz_input_get_unknown_id(type);
        }
        fuzz_input_add_field(input, &field, wire);
        if (fuzz_input_draw_rarely(input)) {
            fuzz_input_repeat(input, start, wire);
        }
    }
}

/* Up to three small numbers of four bytes, of which the last may be cut short. */
static ProtobufCBinaryData fuzz_input_draw_value(struct bytes *input, struct arena *arena)
{
    uint8_t value[12] = {0};
    for (size_t at = 0; at < sizeof value; at += 4) {
        value[at] = fuzz_input_draw(input) % 8;
    }
    size_t size = fuzz_input_draw(input) % (sizeof value + 1);
    return (ProtobufCBinaryData){size, arena_copy_bytes(arena, bytes_make(value, size))};
}

void fuzz_input_draw_select(struct bytes *input, struct arena *arena, Client__Select *select)
{
    client__select__init(select);
    select->step = fuzz_input_draw(input) % 7;
    select->name = "X";
    select->database = 1;
    select->set = fuzz_input_draw(input) % 4;
    select->route = fuzz_input_draw(input) % 5;
    select->path = fuzz_input_draw(input) % 4 / 2;
    select->after = fuzz_input_draw(input) % 4;
    select->wants_rows = fuzz_input_draw(input) % 2;
    select->records = fuzz_input_draw_value(input, arena);
    if (fuzz_input_draw_rarely(input)) {
        select->resume = fuzz_input_draw_value(input, arena);
    }
    select->fields = arena_allocate(arena, 2 * sizeof *select->fields);
    for (size_t count = fuzz_input_draw(input) % 3; select->n_fields < count;) {
        select->fields[select->n_fields++] = fuzz_input_draw(input) % 3;
    }
    select->n_ranges = fuzz_input_draw(input) % 4;
    select->ranges = message_make_list(arena, &client__range__descriptor, select->n_ranges);
    for (size_t i = 0; i < select->n_ranges; i++) {
        select->ranges[i]->low = fuzz_input_draw_value(input, arena);
        select->ranges[i]->high = fuzz_input_draw_value(input, arena);
    }
}
