/*
 * What a feed of changes may see of the image and of the log. The user's present rights decide,
 * however old a record is. For a database that is gone, its last rights decide while the node
 * remembers it. The serving thread runs this.
 */
#ifndef STORAGE_IMAGE_INSPECT_FEED_H
#define STORAGE_IMAGE_INSPECT_FEED_H

#include "common/protocol/message.h"
#include "record.pb-c.h"

struct image_state;

struct feed_view {
    const struct image_state *state; /* borrowed */
    uint32_t user;
    bool sees_all; /* The user may make backups, and so needs no right to a set. */
};

/*
 * Returns the lowest id above `after` of a database in which the user sees a set, and gives its
 * schema, which is borrowed from the image. Returns 0 if there is none.
 */
uint32_t feed_find_database(const struct feed_view *view, uint32_t after, struct bytes *schema);

/* Returns true if the database exists now, and is finished. */
bool feed_has_database(const struct feed_view *view, uint32_t id);

/* Returns true if the user sees the set, which may be that of a database that is gone. */
bool feed_sees_set(const struct feed_view *view, uint32_t database, uint32_t set);

/*
 * Lowers `*index` to a log entry before which no open transaction has a write. Returns the session
 * whose writes begin earliest, or 0 if none lowers it. The index is 0 if that is not known.
 */
uint64_t feed_find_open_writes(const struct feed_view *view, uint64_t *index);

/*
 * Appends as a frame what the user needs of a record, if anything. Every end of a transaction is a
 * COMMIT or a ROLLBACK, and a restructuring is an ADMINISTER with the old database. A write to a
 * database that is forgotten has no entries, unless the user sees all.
 */
void feed_add_record(const struct feed_view *view, const Record__Record *record,
                     struct buffer *frames);

#endif
