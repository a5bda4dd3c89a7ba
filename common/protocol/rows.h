/*
 * The format of entries that were read ahead, packed one after another. As protocol buffer
 * messages, a hundred of them would take longer to encode and decode than to read.
 *
 *   record | previous | next | count | entry size | cursor size (4 bytes each) | entry | cursor
 */
#ifndef COMMON_PROTOCOL_ROWS_H
#define COMMON_PROTOCOL_ROWS_H

#include "common/protocol/message.h"

/* The limits of one reply. A call that asks for few rows also gets few bytes. */
enum {
    ROWS_AHEAD_FEW = 255,
    ROWS_AHEAD_FEW_BYTES = 64 * 1024,
    ROWS_AHEAD_MAX = 4096,
    ROWS_AHEAD_MAX_BYTES = 512 * 1024
};

/* Appends one row in that format. */
void rows_append(struct buffer *rows, const Client__Row *row);
/*
 * Appends a row whose cursor has only its size as yet. Returns the place of the cursor, which the
 * caller must fill before the buffer next changes.
 */
uint8_t *rows_append_without_cursor(struct buffer *rows, const Client__Row *row);
/*
 * Takes the next row, or returns false if no whole row is left. The row borrows from `rows`, which
 * moves past it.
 */
bool rows_take(struct bytes *rows, Client__Row *row);

#endif
