/*
 * What pruning an archive needs. An empty file named CLUSTER-LAST.pruned says that the entries up
 * to LAST were deleted on purpose, so a node that archives some of them late finds no gap after
 * them.
 */
#ifndef FORWARDLOG_ARCHIVE_PRUNE_H
#define FORWARDLOG_ARCHIVE_PRUNE_H

#include "forwardlog/archive.h"

struct archive_file {
    char *path;
    struct cluster_id cluster;
    struct archive_span span;
};

/* By cluster, and then by last entry. Call archive_free_files on failure too. */
bool archive_list_files(const char *directory, struct archive_file **files, size_t *count,
                        struct error *error);
void archive_free_files(struct archive_file *files, size_t count);
/* Writes that file, and removes the cluster's earlier ones. */
bool archive_note_pruned(const char *directory, const struct cluster_id *cluster, uint64_t last,
                         struct error *error);
/* False if it is not the name of such a file. The span is that of the entries not needed. */
bool archive_parse_pruned_name(const char *name, struct cluster_id *cluster,
                               struct archive_span *span);

#endif
