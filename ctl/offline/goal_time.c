#include "ctl/offline/goal_time.h"

#include <inttypes.h>

#include "common/base/assert.h"
#include "ctl/offline/backup.h"

enum {
    /* How far before a backup the scan looks for jumps of the clock. */
    LOOK_BACK_ENTRIES = 1000000
};

/* Appends where a pass stopped, for the message about an ambiguous time. */
static void goal_time_describe_place(const struct pass *pass, struct buffer *places)
{
    if (pass->goal.reading.exact) {
        buffer_print(places, "entry %" PRIu64 " (stamped %s)", pass->index - pass->stopped_within,
                     timestamp_format(pass->time_us).text);
    } else {
        buffer_print(places, "an entry that cannot be determined");
    }
}

/*
 * Runs a pass for each reading of the time, and fails unless all stop at the same record.
 */
static bool goal_time_compare_readings(const struct recovery_plan *plan,
                                       const struct replay *replay,
                                       struct archive_reader *archive_reader, struct goal goal,
                                       const struct timeline_reading *readings, size_t count,
                                       struct error *error)
{
    struct buffer places = {0};
    uint64_t lsn = 0;
    bool ok = true;
    bool agree = true;
    for (size_t i = 0; ok && i < count; i++) {
        goal.reading = readings[i];
        struct pass pass = {.goal = goal};
        ok = pass_run(plan, replay, archive_reader, &pass, error);
        if (i > 0) {
            buffer_print(&places, ", or ");
        }
        bool is_before_backup = !ok && pass.timeline.count > 0 && pass.lsn == 0 &&
                                pass.timeline.elapsed_us > readings[i].last_us;
        if (is_before_backup) {
            buffer_print(&places, "a moment before the backup");
            ok = true;
            agree = false;
        } else {
            goal_time_describe_place(&pass, &places);
        }
        agree = agree && readings[i].exact && (i == 0 || pass.lsn == lsn);
        lsn = pass.lsn;
        pass_free(&pass);
    }
    if (ok && !agree) {
        ok = error_set(error,
                       "the clock jumped, so %s is ambiguous: it may mean %s. Find the "
                       "entry with fwaudit, and give it with --entry (dbrecover: -i)",
                       timestamp_format(goal.time.first_us).text, buffer_get_text(&places));
    }
    buffer_free(&places);
    return ok;
}

/* Fills the timeline with the logs before the backup, if they lead up to it. */
static void goal_time_look_back(const struct recovery_plan *plan, const struct replay *replay,
                                struct archive_reader *archive_reader, struct timeline *timeline)
{
    struct error ignored;
    struct pass pass = {.goal = pass_make_open_goal()};
    pass.goal.index = replay->log_index;
    if (plan->backup) {
        struct backup backup;
        if (backup_open_directory(&backup, plan->backup, &ignored)) {
            pass.goal.index = backup.head->checkpoint_index;
        }
        backup_close(&backup);
    }
    uint64_t first = 0;
    if (archive_reader) {
        first = archive_reader_get_first_index(archive_reader);
    }
    if (first != 0 && first <= pass.goal.index) {
        pass.index = MAX(first - 1, pass.goal.index - MIN(pass.goal.index, LOOK_BACK_ENTRIES));
        if (pass_apply_log(&pass, archive_reader, &ignored) && pass.reached_goal) {
            *timeline = pass.timeline;
            pass.timeline = (struct timeline){0};
        }
    }
    pass_free(&pass);
}

bool goal_time_locate(const struct recovery_plan *plan, const struct replay *replay,
                      struct archive_reader *archive_reader, struct goal *goal, struct error *error)
{
    struct pass scan = {.goal = pass_make_open_goal()};
    scan.goal.index = goal->index;
    goal_time_look_back(plan, replay, archive_reader, &scan.timeline);
    /* The other passes begin at the backup, and count elapsed time by the clock that held there. */
    int64_t offset_us = timeline_get_offset(&scan.timeline);
    /* The next pass reports an error before the goal, and one after the goal does no harm. */
    pass_run(plan, replay, archive_reader, &scan, &(struct error){0});
    struct timeline_reading readings[TIMELINE_READINGS_MAX];
    size_t count = timeline_find_readings(&scan.timeline, goal->time, readings);
    CHECK(count >= 1 && count <= TIMELINE_READINGS_MAX);
    for (size_t i = 0; i < count; i++) {
        readings[i].first_us += offset_us;
        readings[i].last_us += offset_us;
    }
    timeline_print_jumps(&scan.timeline);
    pass_free(&scan);
    goal->reading = readings[0];
    if (count == 1 && readings[0].exact) {
        return true;
    }
    return goal_time_compare_readings(plan, replay, archive_reader, *goal, readings, count, error);
}
