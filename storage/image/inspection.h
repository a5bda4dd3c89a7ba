/*
 * Listings, exports and integrity checks of an image, for node/ and ctl/. The work is done in
 * inspect/, whose headers have the types and the details.
 */
#ifndef STORAGE_IMAGE_INSPECTION_H
#define STORAGE_IMAGE_INSPECTION_H

#include "storage/image/image.h"
#include "storage/image/inspect/export.h"
#include "storage/image/inspect/feed.h"
#include "storage/image/inspect/listing.h"
#include "storage/image/inspect/selection.h"

/* Fills the listing with a row for each session, which says what program it is. */
void listing_show_sessions(const struct image *image, struct listing *listing);

/* Fills the listing with a row for each session, which says what it has and whom it waits for. */
void listing_show_threads(const struct image *image, struct listing *listing);

/* Fills the listing with a row for each open that a session has of a database. */
void listing_show_opens(const struct image *image, struct listing *listing);

/* Fills the listing with a row for each open database, or for all if the listing asks for that. */
void listing_show_databases(const struct image *image, struct listing *listing);

/* Fills the listing with a row for each lock that is granted, deferred or waited for. */
void listing_show_locks(const struct image *image, struct listing *listing);

/* Returns S_OK if the database and the data set exist, and the user may read them now. */
int32_t export_check(const struct image *image, uint32_t user, const Client__Extract *request);

/*
 * Appends about `size` bytes of the next entries, or none at the end of the data set. The request
 * must have passed export_check.
 */
void export_read(struct export *export, const struct image *image, const Client__Extract *request,
                 size_t size, struct buffer *entries);

/* Says that the records that are applied from now on lie in this log entry, or in later ones. */
void feed_set_next_index(struct image *image, uint64_t index);

/* Returns what a feed's user sees of the image. It is valid until the image changes. */
struct feed_view feed_make_view(const struct image *image, uint32_t user, bool sees_all);

/* Takes one step of a read that needs no session. */
void selection_run(struct image *image, struct selection *selection);

/*
 * Checks that keys, chains, indexes and counts agree with the entries. It appends a line for each
 * kind of fault in each data set, and returns the number of entries that it read.
 */
uint64_t integrity_check(struct image *image, struct buffer *faults);

/* Derives all of those again from the entries. The pages of the old trees stay marked as used. */
void integrity_rebuild(struct image *image);

#endif
