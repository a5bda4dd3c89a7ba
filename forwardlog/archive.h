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

/* All that the archive needs of a log. It borrows the name of the log's directory. */
struct archive_source {
    struct forwardlog_options options;
    struct log_identity identity;
};

struct archive_source archive_describe_source(const struct forwardlog *log);
/* False if it is no name of an archived segment. */
bool archive_parse_name(const char *name, struct cluster_id *cluster, struct archive_span *span);
/* For any thread. Checks every entry. A file that the archive has stays, unless it is damaged. */
bool archive_add_segment(const struct archive_source *log, struct archive_span span,
                         const char *directory, struct error *error);
/* False, naming it, if entries between the cluster's oldest and newest file are missing. */
bool archive_check_gaps(const struct archive_source *log, const char *directory,
                        struct error *error);

#endif
