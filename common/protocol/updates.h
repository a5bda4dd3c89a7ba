/*
 * The format of updates that libeloq has written behind, packed one after another. They are the
 * argument of an UPDATE_BATCH call.
 *
 *   set | record | entry size (4 bytes each) | creation LSN (8) | entry
 */
#ifndef COMMON_PROTOCOL_UPDATES_H
#define COMMON_PROTOCOL_UPDATES_H

#include "common/protocol/cursor.h"
#include "common/protocol/message.h"

/* An update that changes no key. */
struct packed_update {
    uint32_t set;
    struct cursor_entry target; /* the entry that it replaces */
    struct bytes entry;         /* all of the new data; borrowed */
};

/* Appends one update in that format. */
void updates_append(struct buffer *updates, const struct packed_update *update);
/*
 * Takes the next update, or returns false if no whole one is left. The update borrows from
 * `updates`, which moves past it.
 */
bool updates_take(struct bytes *updates, struct packed_update *update);
/* Turns `call` into the UPDATE that has the same effect. It borrows from `update` and `cursor`. */
void updates_make_call(const struct packed_update *update, uint8_t cursor[CURSOR_PLAIN_BYTES],
                       Client__Call *call);

#endif
