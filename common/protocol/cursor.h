/*
 * The format of a cursor, which is a program's place in a data set. It is little-endian:
 *
 *   record (4) | creation LSN (8) | order (2) | place (1) | searched (1) | four strings
 *
 * Each string is a size (2) and that many bytes. storage/image/decide/position.h gives them their
 * meaning. libeloq needs only the first three fields, to answer a read as the server would.
 */
#ifndef COMMON_PROTOCOL_CURSOR_H
#define COMMON_PROTOCOL_CURSOR_H

#include "common/base/bytes.h"

enum {
    CURSOR_AT_CREATION_LSN = 4,
    CURSOR_AT_ORDER = 12,
    CURSOR_AT_PLACE = 14,
    CURSOR_AT_SEARCHED = 15,
    CURSOR_ORDER_CHAINS = 256, /* the order of a detail's first path; the others follow */
    CURSOR_FIXED_BYTES = 16,
    CURSOR_PLAIN_BYTES = CURSOR_FIXED_BYTES + 4 * 2 /* with empty strings */
};

/* Names one entry. A record number alone does not, since it is used again after a delete. */
struct cursor_entry {
    uint32_t record;
    uint64_t creation_lsn;
};

/* Returns the current entry of a cursor that has at least CURSOR_FIXED_BYTES. */
static inline struct cursor_entry cursor_get_entry(const uint8_t *cursor)
{
    return (struct cursor_entry){bytes_load_le32(cursor),
                                 bytes_load_le64(cursor + CURSOR_AT_CREATION_LSN)};
}

/* Returns the number of the chain or index that such a cursor follows, or 0 if it follows none. */
static inline uint32_t cursor_get_order(const uint8_t *cursor)
{
    return bytes_load_le16(cursor + CURSOR_AT_ORDER);
}

/* Makes a cursor that is at this entry, and follows no chain or index. It borrows `storage`. */
static inline struct bytes cursor_make_plain(struct cursor_entry entry,
                                             uint8_t storage[CURSOR_PLAIN_BYTES])
{
    memset(storage, 0, CURSOR_PLAIN_BYTES);
    bytes_store_le32(storage, entry.record);
    bytes_store_le64(storage + CURSOR_AT_CREATION_LSN, entry.creation_lsn);
    return bytes_make(storage, CURSOR_PLAIN_BYTES);
}

#endif
