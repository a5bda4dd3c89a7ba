/*
 * Finds where in the logs the time lies that a recovery is to reach. If a jump of the clock lets it
 * mean several records, it fails (invariant 4 of recovery.h).
 */
#ifndef CTL_OFFLINE_GOAL_TIME_H
#define CTL_OFFLINE_GOAL_TIME_H

#include "ctl/offline/pass.h"

/*
 * Converts the goal's time to elapsed time. After a jump of the clock the same time can occur
 * again, so this scans the logs to their end.
 */
bool goal_time_locate(const struct recovery_plan *plan, const struct replay *replay,
                      struct archive_reader *archive_reader, struct goal *goal,
                      struct error *error);

#endif
