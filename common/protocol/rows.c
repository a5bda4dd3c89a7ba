#include "common/protocol/rows.h"

enum {
    AT_PREVIOUS = 4,
    AT_NEXT = 8,
    AT_COUNT = 12,
    AT_ENTRY_SIZE = 16,
    AT_CURSOR_SIZE = 20,
    HEADER_BYTES = 24
};

_Static_assert(AT_CURSOR_SIZE + sizeof(uint32_t) == HEADER_BYTES, "the entry follows the sizes");

uint8_t *rows_append_without_cursor(struct buffer *rows, const Client__Row *row)
{
    uint8_t *to = buffer_extend(rows, HEADER_BYTES + row->entry.len + row->cursor.len);
    bytes_store_le32(to, row->record);
    bytes_store_le32(to + AT_PREVIOUS, row->previous);
    bytes_store_le32(to + AT_NEXT, row->next);
    bytes_store_le32(to + AT_COUNT, row->count);
    bytes_store_le32(to + AT_ENTRY_SIZE, (uint32_t)row->entry.len);
    bytes_store_le32(to + AT_CURSOR_SIZE, (uint32_t)row->cursor.len);
    bytes_copy(to + HEADER_BYTES, message_get_bytes(row->entry));
    return to + HEADER_BYTES + row->entry.len;
}

void rows_append(struct buffer *rows, const Client__Row *row)
{
    bytes_copy(rows_append_without_cursor(rows, row), message_get_bytes(row->cursor));
}

bool rows_take(struct bytes *rows, Client__Row *row)
{
    if (rows->size < HEADER_BYTES) {
        return false;
    }
    const uint8_t *from = rows->data;
    uint32_t entry_size = bytes_load_le32(from + AT_ENTRY_SIZE);
    uint32_t cursor_size = bytes_load_le32(from + AT_CURSOR_SIZE);
    if ((uint64_t)entry_size + cursor_size > rows->size - HEADER_BYTES) {
        return false;
    }
    row->record = bytes_load_le32(from);
    row->previous = bytes_load_le32(from + AT_PREVIOUS);
    row->next = bytes_load_le32(from + AT_NEXT);
    row->count = bytes_load_le32(from + AT_COUNT);
    row->entry = message_make_bytes(bytes_make(from + HEADER_BYTES, entry_size));
    row->cursor = message_make_bytes(bytes_make(from + HEADER_BYTES + entry_size, cursor_size));
    *rows = bytes_skip(*rows, (size_t)HEADER_BYTES + entry_size + cursor_size);
    return true;
}
