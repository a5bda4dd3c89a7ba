/*
 * Sends what was written to the data volumes on to the disk, a little at a time. A sync, or the
 * kernel by itself, would queue all of it at once, and the log's syncs would wait behind that.
 *
 * A pass goes through all data volumes, range by range. It makes nothing durable.
 */
#ifndef STORAGE_VOLUME_FILE_WRITE_BACK_H
#define STORAGE_VOLUME_FILE_WRITE_BACK_H

#include "storage/volume/file/files.h"

/* The progress of the current pass. A zeroed one has no pass under way. */
struct write_back {
    uint32_t number;         /* the volume that the pass has reached, or 0 between passes */
    uint32_t page;           /* the first page of the next range in that volume */
    uint64_t covered_writes; /* how many pages had been written when the last pass began */
};

/* A part of one file to send to the disk. */
struct write_back_range {
    struct file *file; /* borrowed */
    uint64_t offset;   /* the first byte */
    uint64_t end;      /* the byte after the last */
};

/*
 * Takes the next range of the current pass. After its end, begins another and counts down
 * `*passes_left`, if that is not 0 and enough has been written. Returns false if there is no range.
 */
bool write_back_take_range(struct write_back *write_back, const struct files *files,
                           uint32_t *passes_left, struct write_back_range *range);
/* Sends a range to the disk and waits for it, on any thread. A failure counts as a failed sync. */
bool write_back_run(const struct write_back_range *range, struct error *error);

#endif
