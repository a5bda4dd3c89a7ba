/*
 * The copy of the present entries with which a feed can begin. It is fetched whole into a spool
 * before any of it is printed. So a slow consumer pins no checkpoint, and a node that fails
 * meanwhile is simply replaced.
 */
#ifndef CTL_FWAUDIT_FEED_SNAPSHOT_H
#define CTL_FWAUDIT_FEED_SNAPSHOT_H

#include "ctl/fwaudit/feed_output.h"

/* Prints the copy, and moves `position`, which a START step has given, on to the copy's moment. */
bool feed_snapshot_print(struct feed_source *source, const struct feed_output *output,
                         struct feed_position *position, struct error *error);

#endif
