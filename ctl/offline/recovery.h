/*
 * Point-in-time recovery: loads a backup or takes restored volumes, and rolls them forward to a
 * goal, which is a time, a log entry or the end of the logs.
 *
 * If a time is given, a scan of the logs first finds where it lies (goal_time.h). Then one pass
 * (pass.h) reads and checks all that is needed, and a second pass applies it.
 *
 * 1. Entries are taken in order, with no gap, and their terms never decrease.
 * 2. The volumes' content changes with one checkpoint at the very end. So a recovery that fails or
 *    is interrupted can be run again.
 * 3. A recovery that cannot show that it has reached its goal fails.
 * 4. If a jump of the clock lets a time mean several records, recovery fails and does not guess.
 *
 * All of this runs on the utility's only thread.
 */
#ifndef CTL_OFFLINE_RECOVERY_H
#define CTL_OFFLINE_RECOVERY_H

#include "common/config/config.h"
#include "ctl/offline/replay.h"
#include "forwardlog/archive_reader.h"

/* What the operator asked for. All strings are borrowed. */
struct recovery_plan {
    const char *config_path; /* the configuration that lists the volumes */
    const char *backup;      /* to load into blank volumes, or NULL if they are restored already */
    /*
     * The archives and log directories to read. If there are none, a backup is not rolled forward,
     * and restored volumes use the logs that the configuration names.
     */
    char *const *logs;
    size_t log_count;
    const char *until; /* the last time to recover, as it was typed, or NULL */
    const char *index; /* the last entry to recover, as it was typed, or NULL */
};

/* Where a recovery ended. */
struct recovery_outcome {
    uint64_t log_index;    /* the last entry taken */
    uint64_t time_us;      /* the timestamp of the last change */
    size_t ended_sessions; /* how many sessions were open at that point */
    bool began_too_late;   /* Recovery failed, because the backup is already past the goal. */
};

/*
 * Recovers the configuration's volumes. It reports on standard output, and warns on standard error.
 * If the plan's backup is a repository, a suitable backup is chosen from it.
 */
bool recovery_run(const struct recovery_plan *plan, struct error *error);
/*
 * Loads the plan's backup into blank volumes that are open, and rolls them forward. It prints only
 * warnings.
 */
bool recovery_fill_volumes(const struct recovery_plan *plan, struct replay *replay,
                           struct recovery_outcome *outcome, struct error *error);
/*
 * Finds how far the logs continue after entry `index`, and advances `index` and `time_us` to there.
 * Returns false if they stop at a gap or at damage, and not at their end.
 */
bool recovery_find_reach(struct archive_reader *archive_reader, uint64_t *index, uint64_t *time_us,
                         struct error *error);

#endif
