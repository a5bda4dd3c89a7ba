/*
 * Read-ahead: adds the rows that the program's next gets would return, to save their round trips.
 *
 * Invariants:
 * 1. The rows, their cursors and the status at their end are the same as from single gets.
 * 2. Once it has read READ_AHEAD_PAGE_READS pages from files, it adds only the rows that it already
 *    has in hand. So a slow disk does not hold up the serving thread for thousands of rows.
 */
#ifndef STORAGE_IMAGE_DECIDE_READ_AHEAD_H
#define STORAGE_IMAGE_DECIDE_READ_AHEAD_H

#include "storage/image/decide/read.h"

enum {
    READ_AHEAD_PAGE_READS = 64
};

/*
 * Packs further rows into the reply, which must already have the call's own row. It reads as many
 * as the call asks for, within limits, and only in the serial, chained and indexed modes. The
 * reading's position is of no use afterwards.
 */
void read_ahead(const struct reading *reading);

#endif
