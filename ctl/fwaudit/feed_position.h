/*
 * A place in the feed of changes. Changes are in the order of their commits, and within a commit in
 * that of their records. The text of later positions sorts later.
 */
#ifndef CTL_FWAUDIT_FEED_POSITION_H
#define CTL_FWAUDIT_FEED_POSITION_H

#include "common/base/error.h"
#include "common/protocol/cluster_id.h"

struct feed_position {
    uint64_t cluster;    /* the start of the cluster's id */
    uint64_t commit_lsn; /* of the record that committed the change */
    uint64_t change_lsn; /* of the change's own record, or UINT64_MAX for all of that commit */
    uint64_t index;      /* No later change has its record in an earlier entry of the log. */
};

/* A formatted position, returned by value. */
struct feed_position_text {
    char text[80];
};

/* Returns the part of a cluster's id that positions have. */
uint64_t feed_position_abbreviate(const struct cluster_id *cluster);
/* Formats a position, with a version and a checksum. */
struct feed_position_text feed_position_format(const struct feed_position *position);
/* Parses what feed_position_format wrote. Blanks, line ends and quotes around it are ignored. */
bool feed_position_parse(const char *text, struct feed_position *position, struct error *error);
/* Returns true if the change lies after the position. */
bool feed_position_precedes(const struct feed_position *position, uint64_t commit_lsn,
                            uint64_t change_lsn);

#endif
