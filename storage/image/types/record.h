/* What can be said of a record without applying it. Its fields are in common/proto/record.proto. */
#ifndef STORAGE_IMAGE_TYPES_RECORD_H
#define STORAGE_IMAGE_TYPES_RECORD_H

#include <stdbool.h>

#include "record.pb-c.h"

/* Each format adds kinds of record. A leader uses none that some member would not understand. */
enum record_format {
    RECORD_FORMAT_FIRST = 1,
    RECORD_FORMAT_SIGNED, /* adds TICKET_KEY, a restore's steps without rows, index options */
    RECORD_FORMAT_NEWEST = RECORD_FORMAT_SIGNED
};

enum {
    /*
     * An LSN has the leader's term above this many bits. LSNs thus jump at each term, and none that
     * a failed leader gave out is used again.
     */
    LSN_TERM_SHIFT = 36
};

/*
 * Returns true if the call that made this record gets an early reply, before the record is
 * committed. Such a record changes no committed data, and its program can replay the call.
 */
bool record_is_answered_early(const Record__Record *record);

/* Returns true if the record must name an existing session, and false if it must not. */
bool record_needs_session(const Record__Record *record);

/* Returns true if a record of this kind may change what entries there are, as programs see them. */
bool record_may_change_entries(Record__Kind kind);

#endif
