/*
 * The archive: closed and committed segments, named CLUSTER-FIRST-LAST.log. Nodes cut their logs at
 * different entries, so files may overlap, and several nodes may share one directory.
 */
#ifndef FORWARDLOG_ARCHIVE_H
#define FORWARDLOG_ARCHIVE_H

#include "forwardlog/forwardlog.h"

struct archive_span {
    uint64_t first;
    uint64_t last;
};

/* False if it is no name of an archived segment. */
bool archive_parse_name(const char *name, struct cluster_id *cluster, struct archive_span *span);
/* For any thread. Checks every entry. A file that the archive has stays, unless it is damaged. */
bool archive_add_segment(struct forwardlog *log, struct archive_span span, const char *directory,
                         struct error *error);
/* False, naming it, if entries between the cluster's oldest and newest file are missing. */
bool archive_check_gaps(const struct forwardlog *log, const char *directory, struct error *error);

#endif
