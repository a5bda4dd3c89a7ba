#include "common/protocol/updates.h"

enum {
    AT_RECORD = 4,
    AT_ENTRY_SIZE = 8,
    AT_CREATION_LSN = 12,
    HEADER_BYTES = 20,
    UPDATE_KEEPS_KEYS = 1 /* the mode of idb_update */
};

void updates_append(struct buffer *updates, const struct packed_update *update)
{
    uint8_t *to = buffer_extend(updates, HEADER_BYTES + update->entry.size);
    bytes_store_le32(to, update->set);
    bytes_store_le32(to + AT_RECORD, update->target.record);
    bytes_store_le32(to + AT_ENTRY_SIZE, (uint32_t)update->entry.size);
    bytes_store_le64(to + AT_CREATION_LSN, update->target.creation_lsn);
    bytes_copy(to + HEADER_BYTES, update->entry);
}

bool updates_take(struct bytes *updates, struct packed_update *update)
{
    if (updates->size < HEADER_BYTES) {
        return false;
    }
    const uint8_t *from = updates->data;
    uint32_t entry_size = bytes_load_le32(from + AT_ENTRY_SIZE);
    if (entry_size > updates->size - HEADER_BYTES) {
        return false;
    }
    update->set = bytes_load_le32(from);
    update->target.record = bytes_load_le32(from + AT_RECORD);
    update->target.creation_lsn = bytes_load_le64(from + AT_CREATION_LSN);
    update->entry = bytes_make(from + HEADER_BYTES, entry_size);
    *updates = bytes_skip(*updates, (size_t)HEADER_BYTES + entry_size);
    return true;
}

void updates_make_call(const struct packed_update *update, uint8_t cursor[CURSOR_PLAIN_BYTES],
                       Client__Call *call)
{
    call->operation = CLIENT__OPERATION__UPDATE;
    call->mode = UPDATE_KEEPS_KEYS;
    call->set = update->set;
    call->cursor = message_make_bytes(cursor_make_plain(update->target, cursor));
    call->argument = message_make_bytes(update->entry);
}
