/*
 * One preallocated file of the log, named after the index of its first entry.
 *
 *   header: seal(cluster id, first index)
 *   entry:  checksum (8) | index (8) | term (8) | length (4) | type (1) | place in group (3) |
 *           data, padded with zeros to a multiple of 8
 *
 * An entry's checksum also covers its cluster and its offset, so it is valid nowhere else.
 */
#ifndef FORWARDLOG_SEGMENT_H
#define FORWARDLOG_SEGMENT_H

#include "forwardlog/forwardlog.h"

enum {
    SEGMENT_HEADER_BYTES = 48,
    SEGMENT_ENTRY_HEADER_BYTES = 32,
    SEGMENT_ALIGNMENT = 8,
    SEGMENT_GROUP_MAX_ENTRIES = 1 << 24,
};

struct segment {
    struct file *file; /* owned; NULL while closed */
    uint64_t first_index;
    uint64_t seed;
};

struct segment_entry {
    struct log_entry entry; /* borrows from the bytes that were parsed */
    uint64_t group_index;   /* the first entry that was synced together with this one */
    size_t size;
};

/* The caller frees the path. */
char *segment_make_path(const struct forwardlog_options *options, uint64_t first_index);
/* The caller frees the array of first indexes, on failure too. */
bool segment_list(const struct forwardlog_options *options, uint64_t **first_indexes, size_t *count,
                  struct error *error);
bool segment_create(const struct forwardlog_options *options, const struct cluster_id *cluster,
                    uint64_t first_index, struct error *error);
/* Likewise, out of a file of zeros, which keeps its room on the disk all the while. */
bool segment_create_from(const struct forwardlog_options *options, const struct cluster_id *cluster,
                         uint64_t first_index, const char *zeros_path, struct error *error);
/* Where a new segment is prepared. What a crash leaves there is deleted. The caller frees it. */
char *segment_make_new_path(const struct forwardlog_options *options);
/*
 * Replaces an open segment with a new file that holds `content`, durably. Writing over the old one
 * could be torn, and take entries that had been acknowledged.
 */
bool segment_replace(struct segment *segment, const struct forwardlog_options *options,
                     struct bytes content, struct error *error);
/* Removes what a crash has left of such a new file. */
bool segment_remove_draft(const struct file_system *system, const char *path, struct error *error);
/* Deletes a segment. A file whose header does not name this cluster is moved aside instead. */
bool segment_discard(const struct forwardlog_options *options, const struct cluster_id *cluster,
                     const char *path, struct error *error);
/* Closes whatever `segment` had open first. */
bool segment_open(struct segment *segment, const struct forwardlog_options *options,
                  const struct cluster_id *cluster, uint64_t first_index, enum file_mode mode,
                  struct error *error);
bool segment_open_path(struct segment *segment, const struct file_system *system, const char *path,
                       const struct cluster_id *cluster, uint64_t first_index, enum file_mode mode,
                       struct error *error);
/* The first index, or 0 if it is no segment's name. */
uint64_t segment_parse_name(const char *name);
/* False, leaving `cluster` alone, if the header cannot be read. */
bool segment_peek_cluster(const struct file_system *system, const char *path,
                          struct cluster_id *cluster);
/* Of a segment that has been opened, so it has a header. */
bool segment_read_whole(struct file *file, struct buffer *content, struct error *error);
void segment_close(struct segment *segment);
/* Durably clears everything from `offset` on. */
bool segment_cut(struct segment *segment, const struct forwardlog_options *options, uint64_t offset,
                 struct error *error);

size_t segment_measure_entry(size_t data_size);
/* The size that the entry starting with this header claims; at most that of the largest entry. */
size_t segment_peek_size(const uint8_t header[SEGMENT_ENTRY_HEADER_BYTES]);
void segment_encode_entry(const struct segment *segment, uint64_t offset,
                          const struct log_entry *entry, uint32_t place_in_group,
                          struct buffer *encoded);
/* False unless `data`, which lies at `offset` in the file, starts with a whole and valid entry. */
bool segment_decode_entry(const struct segment *segment, uint64_t offset, struct bytes data,
                          struct segment_entry *decoded);

#endif
