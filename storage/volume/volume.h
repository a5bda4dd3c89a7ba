/*
 * The storage engine: ordered trees (tree.h) in a set of volume files, made durable by checkpoints
 * (checkpoint.h). A `struct volume` stands for the whole set. It has no log of its own: after a
 * crash it is exactly as it was at its last checkpoint.
 *
 * Failures are sticky. After an I/O error or a damaged page, reads find nothing, writes do nothing
 * and no checkpoint is made. So a caller need not test each step, but must ask volume_get_failure
 * before it acts on a result.
 *
 * One thread uses a volume, and hands slow disk work to others as jobs (volume_job.h). The opener
 * owns the volume until volume_close.
 */
#ifndef STORAGE_VOLUME_VOLUME_H
#define STORAGE_VOLUME_VOLUME_H

#include "storage/volume/file/label.h"

struct volume;
struct volume_pin;

struct volume_options {
    const struct file_system *system; /* must outlive the volume */
    char *const *paths;               /* the volume files, in any order */
    size_t path_count;                /* the length of `paths` */
    size_t cache_bytes;               /* the size of the buffer cache */
    bool discard;                     /* durably replace the last checkpoint with an empty one */
};

struct volume_usage {
    uint64_t total_pages;   /* the size of the data volumes */
    uint64_t live_pages;    /* used by the current trees, or reserved for labels and headers */
    uint64_t free_pages;    /* neither live nor pinned by a checkpoint */
    uint64_t cache_fetches; /* how many pages were asked of the cache */
    uint64_t cache_misses;  /* how many of those had to be read from a file */
};

/* Opens and locks the files, and loads the last checkpoint. Returns NULL on failure. */
struct volume *volume_open(const struct volume_options *options, struct error *error);
/* Closes the volume without making a checkpoint. No job may be running. Accepts NULL. */
void volume_close(struct volume *volume);
/*
 * Returns to the last checkpoint, dropping all later changes and any checkpoint in progress. No
 * checkpoint job may be running, and no cursor may be open.
 */
void volume_revert(struct volume *volume);

/*
 * Clears the failure and returns true, if the volume has failed only because it could not grow. The
 * caller must then call volume_revert. It refuses while a checkpoint is in progress, because that
 * checkpoint's sync or header may be what has failed.
 */
bool volume_clear_full_failure(struct volume *volume);

/* Returns the message of the volume's first failure, or NULL if it has not failed. */
const char *volume_get_failure(const struct volume *volume);
/* Returns true if the volume has not failed. Otherwise it copies the failure to `error`. */
bool volume_check(const struct volume *volume, struct error *error);
/* Fails the volume on behalf of a higher layer that has found content it cannot trust. */
void volume_fail(struct volume *volume, const char *what);

/* Returns the header of the last completed checkpoint. The next checkpoint overwrites it. */
const struct checkpoint_header *volume_get_checkpoint(const struct volume *volume);
/* Returns the path of volume 1, which lives as long as the volume. */
const char *volume_get_root_path(const struct volume *volume);
/* Returns the random number that was drawn when the volumes were created. */
uint64_t volume_get_set_id(const struct volume *volume);
/* Returns the current counts of pages and of cache accesses. */
struct volume_usage volume_get_usage(const struct volume *volume);
/* Returns the `cache_misses` of volume_get_usage, at less cost. */
uint64_t volume_count_misses(const struct volume *volume);
/* Returns how many bytes a checkpoint would have to write now. It scans the whole cache. */
uint64_t volume_measure_changes(const struct volume *volume);
/* Sets the cluster that the volumes belong to. The next checkpoint records it. */
void volume_set_cluster(struct volume *volume, const struct cluster_id *cluster);
/*
 * Grows the volumes until `pages` pages are free, besides those that a checkpoint needs. If they
 * cannot grow so far it returns false, but does not fail the volume.
 */
bool volume_reserve(struct volume *volume, uint64_t pages, struct error *error);

/* Returns true if volume_reserve would succeed, as far as can be told without growing a file. */
bool volume_can_grow(struct volume *volume, uint64_t pages);
/* Returns how many pages volume_reserve would find just after a checkpoint, without growing. */
uint64_t volume_count_reclaimable(const struct volume *volume);

/*
 * Frees about `pages` pages of detached trees. Returns true if none is left, which a checkpoint
 * requires.
 */
bool volume_collect_garbage(struct volume *volume, uint64_t pages);

/*
 * Sets the stamp for the writes that follow, and returns the previous one. Stamps tell which recent
 * writes a read depends on: each page remembers the highest write stamp under which it changed.
 * They are kept only in memory.
 */
uint64_t volume_set_write_stamp(struct volume *volume, uint64_t stamp);
/* Returns the highest stamp among the pages that were read since the last call. */
uint64_t volume_take_read_stamp(struct volume *volume);

/*
 * Keeps the pages of the last checkpoint from being reused, however many checkpoints follow. The
 * caller releases the pin before it closes the volume.
 */
struct volume_pin *volume_pin_checkpoint(struct volume *volume);
/* Returns the header of the pinned checkpoint, which lives as long as the pin. */
const struct checkpoint_header *volume_get_pinned_header(const struct volume_pin *pin);
/* Releases and frees a pin. */
void volume_release_pin(struct volume *volume, struct volume_pin *pin);

/*
 * Keeps the files of the data volumes unchanged until volume_thaw, so that they can be copied. The
 * trees may still change. No checkpoint may be in progress.
 */
void volume_freeze(struct volume *volume);
/* Ends a freeze, and writes what was held back to the data volumes. On failure they stay frozen. */
bool volume_thaw(struct volume *volume, struct error *error);

#endif
