#include "ctl/offline/recovery.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/base/timestamp.h"
#include "ctl/offline/backup.h"
#include "ctl/offline/goal_time.h"
#include "ctl/offline/pass.h"
#include "ctl/offline/repository.h"
#include "ctl/offline/volumes.h"
#include "storage/volume/file/volume_set.h"

bool recovery_find_reach(struct archive_reader *archive_reader, uint64_t *index, uint64_t *time_us,
                         struct error *error)
{
    struct pass pass = {.goal = pass_make_open_goal(), .index = *index, .time_us = *time_us};
    bool ok = pass_apply_log(&pass, archive_reader, error);
    *index = pass.index;
    /* The time goes back only if the clock has jumped. */
    if (pass.timeline.count > 1 || pass.time_us > *time_us) {
        *time_us = pass.time_us;
    }
    pass_free(&pass);
    return ok;
}

/*
 * Checks that a pass got as far as its goal (invariant 3). For a time, only a record that is at
 * least as late shows that no log is missing before it.
 */
static bool recovery_check_reach(const struct recovery_plan *plan, const struct pass *pass,
                                 bool has_logs, struct error *error)
{
    if (pass->reached_goal) {
        return true;
    }
    if (plan->index) {
        return error_set(error, "the logs end at entry %" PRIu64 ", with a change of %s%s",
                         pass->index, timestamp_format(pass->time_us).text,
                         has_logs ? "" : "; name an archive with --logs (dbrecover: -l)");
    }
    if (pass->timeline.elapsed_us >= pass->goal.reading.first_us) {
        return true;
    }
    /* A backup that was made after the time shows that nothing else changed until then. */
    if (pass->timeline.count <= 1 && pass->backup_us >= pass->goal.time.first_us) {
        return true;
    }
    const char *cause = "no logs were named, the backup goes";
    const char *remedy = "an archive";
    if (has_logs) {
        cause = "the logs go";
        remedy = "later logs, such as a node's own,";
    }
    return error_set(error,
                     "cannot reach %s: %s only to entry %" PRIu64
                     ", and the last change is of %s. Name %s with --logs (dbrecover: -l), or "
                     "leave out the time to recover that much",
                     timestamp_format(pass->goal.time.first_us).text, cause, pass->index,
                     timestamp_format(pass->time_us).text, remedy);
}

/*
 * Opens the logs to roll forward with, and leaves `archive_reader` alone if there are none.
 * `config` may be NULL if the plan has a backup.
 */
static bool recovery_open_log(const struct recovery_plan *plan, const struct config *config,
                              const struct replay *replay, struct archive_reader **archive_reader,
                              struct error *error)
{
    CHECK(config || plan->backup);
    struct manifest manifest = {.cluster = volume_get_checkpoint(replay->volume)->cluster};
    if (plan->backup && !backup_read_manifest(plan->backup, &manifest, error)) {
        return false;
    }
    char *own = NULL;
    char *configured[2];
    char *const *paths = plan->logs;
    size_t count = plan->log_count;
    if (config && count == 0 && !plan->backup) {
        paths = configured;
        own = config_make_log_directory(config, volume_get_root_path(replay->volume));
        if (config->archive_directory) {
            configured[count++] = config->archive_directory;
        }
        if (file_exists(&file_system_posix, own)) {
            configured[count++] = own;
        }
    }
    bool ok = true;
    if (count > 0) {
        *archive_reader = archive_reader_open(paths, count, &manifest.cluster, error);
        ok = *archive_reader != NULL;
    }
    free(own);
    return ok;
}

static void recovery_warn_of_clocks(const struct pass *pass)
{
    if (pass->uncompared_us != 0) {
        fprintf(
            stderr,
            "Warning: the time falls at a restart or a change of leader, where the clocks could "
            "not be compared. The next change is stamped %s; if that clock was ahead, recover "
            "to an entry instead.\n",
            timestamp_format(pass->uncompared_us).text);
    }
    if (!pass->reached_goal && pass->timeline.elapsed_us < pass->goal.reading.first_us) {
        fprintf(
            stderr,
            "Note: the backup has no later change, and by its node's clock it was made at %s.\n",
            timestamp_format(pass->backup_us).text);
    }
}

/* Runs a pass, and fails unless it reaches the goal. */
static bool recovery_run_pass_to_goal(const struct recovery_plan *plan, const struct replay *replay,
                                      struct archive_reader *archive_reader, struct pass *pass,
                                      struct error *error)
{
    if (!pass_run(plan, replay, archive_reader, pass, error)) {
        return false;
    }
    return recovery_check_reach(plan, pass, archive_reader != NULL, error);
}

/* Runs the checking pass and the applying pass, and then writes the checkpoint (invariant 2). */
static bool recovery_roll_forward(const struct recovery_plan *plan, const struct config *config,
                                  struct goal goal, struct replay *replay,
                                  struct recovery_outcome *outcome, struct error *error)
{
    struct archive_reader *archive_reader = NULL;
    if (!recovery_open_log(plan, config, replay, &archive_reader, error)) {
        return false;
    }
    bool ok = !plan->until || goal_time_locate(plan, replay, archive_reader, &goal, error);
    struct pass check = {.goal = goal};
    struct pass pass = {.goal = goal, .replay = replay};
    ok = ok && recovery_run_pass_to_goal(plan, replay, archive_reader, &check, error);
    ok = ok && recovery_run_pass_to_goal(plan, replay, archive_reader, &pass, error);
    if (ok) {
        recovery_warn_of_clocks(&pass);
        replay->log_index = pass.index;
        *outcome = (struct recovery_outcome){.log_index = pass.index, .time_us = pass.time_us};
        ok = replay_detach(replay, &outcome->ended_sessions, error);
    } else {
        outcome->began_too_late = check.began_too_late;
        error_wrap(error, "nothing was changed");
    }
    pass_free(&pass);
    pass_free(&check);
    archive_reader_close(archive_reader);
    return ok;
}

/*
 * Returns whether volumes that were recovered before end short of the goal. For a time, that is so
 * if the logs have a later change within the goal, or if they and the volumes both end before it.
 */
static bool recovery_falls_short(const struct recovery_plan *plan, const struct config *config,
                                 struct goal goal, const struct replay *replay)
{
    uint64_t time_us = image_get_time(replay->image);
    if (!plan->until || replay->log_index == goal.index) {
        return plan->index && replay->log_index < goal.index;
    }
    struct error ignored;
    struct archive_reader *archive_reader = NULL;
    struct pass pass = {.goal = goal};
    /* The last entry is read again, since the earlier recovery may have stopped within it. */
    bool ok = recovery_open_log(plan, config, replay, &archive_reader, &ignored);
    ok = ok && pass_start(&pass, replay->log_index - 1, time_us, &ignored);
    ok = ok && pass_apply_log(&pass, archive_reader, &ignored);
    bool has_later_change = pass.time_us > time_us;
    bool ends_early = !pass.reached_goal && time_us < goal.time.first_us;
    bool falls_short = ok && pass.timeline.count == 1 && (has_later_change || ends_early);
    pass_free(&pass);
    archive_reader_close(archive_reader);
    return falls_short;
}

/*
 * Checks that the volumes suit the plan: blank for a backup, and otherwise not. Sets `done` if they
 * have been recovered before, and then only compares them with the goal.
 */
static bool recovery_check_volumes(const struct recovery_plan *plan, const struct config *config,
                                   struct goal goal, const struct replay *replay, bool *done,
                                   struct error *error)
{
    bool is_attached = cluster_id_is_set(&volume_get_checkpoint(replay->volume)->cluster);
    const char *root = volume_get_root_path(replay->volume);
    if (plan->backup) {
        if (is_attached || replay->log_index != 0) {
            return error_set(error, "%s has content; restore into new volumes, or move these away",
                             root);
        }
        return true;
    }
    *done = !is_attached;
    if (is_attached) {
        return true;
    }
    if (replay->log_index == 0) {
        return error_set(error,
                         "%s is blank, so there is nothing to roll forward; first put the backup's "
                         "volumes in its place",
                         root);
    }
    uint64_t time_us = image_get_time(replay->image);
    printf("These volumes were recovered before, up to a change of %s. For another point, restore "
           "them again.\n",
           timestamp_format(time_us).text);
    struct pass pass = {.goal = goal};
    bool ok = pass_start(&pass, replay->log_index, time_us, error);
    pass_free(&pass);
    if (ok && recovery_falls_short(plan, config, goal, replay)) {
        return error_set(error, "the volumes end at entry %" PRIu64 ", before the point given",
                         replay->log_index);
    }
    return ok;
}

static bool recovery_parse_goal(const struct recovery_plan *plan, struct goal *goal,
                                struct error *error)
{
    *goal = pass_make_open_goal();
    if (plan->index && !text_parse_number(plan->index, INT64_MAX, &goal->index)) {
        return error_set(error,
                         "\"%.40s\" is not the number of an entry; fwaudit shows the numbers",
                         plan->index);
    }
    if (plan->until) {
        if (!timestamp_parse(plan->until, &goal->time, error)) {
            return false;
        }
        goal->reading = (struct timeline_reading){(int64_t)goal->time.first_us,
                                                  (int64_t)goal->time.last_us, true};
    }
    return true;
}

bool recovery_fill_volumes(const struct recovery_plan *plan, struct replay *replay,
                           struct recovery_outcome *outcome, struct error *error)
{
    CHECK(plan->backup && replay->log_index == 0);
    struct goal goal;
    return recovery_parse_goal(plan, &goal, error) &&
           recovery_roll_forward(plan, NULL, goal, replay, outcome, error);
}

static bool recovery_run_on_volumes(const struct recovery_plan *plan, struct goal goal,
                                    bool *began_too_late, struct error *error)
{
    struct config config;
    struct replay replay = {0};
    struct recovery_outcome outcome = {0};
    bool done = false;
    bool ok = config_load(&config, plan->config_path, error);
    bool had_volumes = !ok || volume_set_has_files(&file_system_posix, &config);
    ok = ok && volumes_create_missing(&config, plan->backup != NULL, error);
    ok = ok && replay_open(&replay, &config, error);
    bool owns_new_volumes = ok && !had_volumes;
    ok = ok && recovery_check_volumes(plan, &config, goal, &replay, &done, error);
    if (ok && !done) {
        ok = recovery_roll_forward(plan, &config, goal, &replay, &outcome, error);
    }
    if (ok && !done) {
        printf("Recovered up to entry %" PRIu64 "; the last change is of %s. Ended %zu sessions.\n",
               outcome.log_index, timestamp_format(outcome.time_us).text, outcome.ended_sessions);
    }
    if (ok) {
        printf("When node %u starts, it bootstraps a new cluster with itself as the only member.\n",
               config.node);
    }
    if (!ok && owns_new_volumes) {
        /* A server would start on the blank volumes, and look as if all data were gone. */
        volume_set_remove(&file_system_posix, &config);
    }
    *began_too_late = outcome.began_too_late;
    replay_close(&replay);
    config_free(&config);
    return ok;
}

/*
 * Chooses a backup by its manifest. If its content is past the goal after all, it tries the one
 * before.
 */
static bool recovery_run_from_repository(struct recovery_plan plan, struct goal goal,
                                         struct error *error)
{
    struct repository repository;
    const struct repository_backup *chosen = NULL;
    if (repository_load(&repository, plan.backup, error)) {
        chosen = repository_choose_backup(&repository, goal.time.last_us, goal.index, error);
    }
    bool ok = false;
    while (chosen) {
        printf("Restoring %s\n", chosen->path);
        fflush(stdout);
        plan.backup = chosen->path;
        bool too_late;
        ok = recovery_run_on_volumes(&plan, goal, &too_late, error);
        if (!too_late) {
            break;
        }
        chosen = repository_find_previous(&repository, chosen);
        if (chosen) {
            printf("That backup was dated by a clock that was behind, and is past the time to "
                   "recover. Trying an older one.\n");
        }
    }
    repository_free(&repository);
    return ok;
}

bool recovery_run(const struct recovery_plan *plan, struct error *error)
{
    struct goal goal;
    if (!recovery_parse_goal(plan, &goal, error)) {
        return false;
    }
    bool too_late;
    if (!plan->backup) {
        return recovery_run_on_volumes(plan, goal, &too_late, error);
    }
    int lock = repository_lock_for_reading(plan->backup);
    bool ok;
    if (repository_holds_backups(plan->backup)) {
        ok = recovery_run_from_repository(*plan, goal, error);
    } else {
        ok = recovery_run_on_volumes(plan, goal, &too_late, error);
    }
    repository_unlock(lock);
    return ok;
}
