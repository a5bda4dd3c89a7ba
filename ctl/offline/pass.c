#include "ctl/offline/pass.h"

#include <inttypes.h>

#include "ctl/offline/backup.h"
#include "storage/volume/snapshot.h"

enum {
    COUNTERS_TREE = 1
};

struct goal pass_make_open_goal(void)
{
    return (struct goal){UINT64_MAX, {0, UINT64_MAX}, {INT64_MIN, INT64_MAX, true}};
}

void pass_free(struct pass *pass)
{
    batch_free_reader(&pass->reader);
    timeline_free(&pass->timeline);
}

/* Takes an entry's records, up to the first that is later than the goal. */
static bool pass_take_records(struct pass *pass, const struct log_entry *entry, struct error *error)
{
    if (!batch_open(&pass->reader, entry->data, error)) {
        return false;
    }
    const Record__Record *record = NULL;
    while (batch_read(&pass->reader, &record, error)) {
        if (!record) {
            return true;
        }
        int64_t elapsed_us = timeline_add_record(&pass->timeline, entry->index, record);
        if (elapsed_us > pass->goal.reading.last_us) {
            pass->reached_goal = true;
            pass->stopped_within = true;
            bool has_new_leader = pass->record_term != 0 && pass->record_term != entry->term;
            if (has_new_leader && !record->clock_compared) {
                pass->uncompared_us = record->time_us;
            }
            return true;
        }
        pass->lsn = record->serial;
        pass->record_term = entry->term;
        pass->time_us = record->time_us;
        if (pass->replay) {
            image_apply(pass->replay->image, record);
        }
    }
    return false;
}

/* Takes the next entry (invariant 1). It skips one that has been taken, or is past the goal. */
static bool pass_take_entry(struct pass *pass, const struct log_entry *entry, struct error *error)
{
    if (pass->reached_goal || entry->index <= pass->index) {
        return true;
    }
    if (entry->index != pass->index + 1 || entry->term < pass->term) {
        return error_set(
            error,
            "entry %" PRIu64
            " does not follow from the one before: it is from a log that a later leader overwrote",
            entry->index);
    }
    pass->index++;
    pass->term = entry->term;
    pass->backup_us = 0;
    bool ok = entry->type != LOG_ENTRY_RECORDS || pass_take_records(pass, entry, error);
    pass->reached_goal = pass->reached_goal || pass->index == pass->goal.index;
    if (ok && pass->replay) {
        image_on_commit(pass->replay->image, UINT64_MAX);
        ok = volume_check(pass->replay->volume, error);
    }
    return ok || error_wrap(error, "entry %" PRIu64, entry->index);
}

bool pass_apply_log(struct pass *pass, struct archive_reader *archive_reader, struct error *error)
{
    while (archive_reader && !pass->reached_goal) {
        struct log_entry entry;
        enum archive_reader_result result =
            archive_reader_read(archive_reader, pass->index + 1, &entry, error);
        if (result != ARCHIVE_READER_ENTRY) {
            return result != ARCHIVE_READER_FAILED;
        }
        if (!pass_take_entry(pass, &entry, error)) {
            return false;
        }
    }
    return true;
}

bool pass_start(struct pass *pass, uint64_t index, uint64_t time_us, struct error *error)
{
    pass->index = index;
    pass->time_us = time_us;
    pass->reached_goal = index == pass->goal.index;
    if (pass->timeline.count == 0 && time_us != 0) {
        timeline_start(&pass->timeline, time_us);
    }
    pass->began_too_late =
        index > pass->goal.index || pass->timeline.elapsed_us > pass->goal.reading.last_us;
    if (pass->began_too_late) {
        return error_set(error,
                         "the backup is past the point to recover: it already has entry %" PRIu64
                         ", and a change of %s; take an older one",
                         index, timestamp_format(time_us).text);
    }
    return true;
}

/* Returns the timestamp of a checkpoint's last record, which is in its first row, or else 0. */
static uint64_t pass_peek_time(struct bytes rows)
{
    struct snapshot_row row;
    struct arena arena = {0};
    const Record__Counters *counters = NULL;
    if (snapshot_take_row(&rows, &row) && row.tree == COUNTERS_TREE) {
        counters = message_decode_own(&record__counters__descriptor, row.value, &arena);
    }
    uint64_t time_us = counters ? counters->time_us : 0;
    arena_free(&arena);
    return time_us;
}

/*
 * Takes the log entries that follow a backup's rows, beginning with `part`, and reads the backup to
 * its end.
 */
static bool pass_read_backup_entries(struct pass *pass, struct backup *backup,
                                     const Copy__Part *part, struct error *error)
{
    while (part->body_case == COPY__PART__BODY_ENTRY) {
        struct log_entry entry = {part->entry->index, part->entry->term,
                                  (enum log_entry_type)part->entry->type,
                                  message_get_bytes(part->entry->data)};
        if (!pass_take_entry(pass, &entry, error)) {
            return backup_explain_failure(backup, error);
        }
        part = backup_read_part(backup, error);
        if (!part) {
            return false;
        }
    }
    return part->body_case == COPY__PART__BODY_END || backup_read_to_end(backup, error);
}

/* Reads a whole backup. If the pass applies, the rows replace the volumes' content. */
static bool pass_read_backup(struct pass *pass, struct backup *backup, const char *directory,
                             struct error *error)
{
    struct replay *replay = pass->replay;
    if (replay) {
        replay->source = backup_get_cluster(backup);
        snapshot_start_loading(replay->volume);
    }
    uint64_t time_us = 0;
    const Copy__Part *part = backup_read_part(backup, error);
    while (part && part->body_case == COPY__PART__BODY_ROWS) {
        if (time_us == 0) {
            time_us = pass_peek_time(message_get_bytes(part->rows));
        }
        if (replay && !snapshot_load_rows(replay->volume, message_get_bytes(part->rows), error)) {
            return backup_explain_failure(backup, error);
        }
        part = backup_read_part(backup, error);
    }
    if (replay) {
        image_free(replay->image);
        replay->image = image_load(replay->volume, (struct image_options){0});
    }
    pass->record_term = backup->head->checkpoint_term;
    if (!part) {
        return false;
    }
    if (!pass_start(pass, backup->head->checkpoint_index, time_us, error)) {
        if (part->body_case != COPY__PART__BODY_END) {
            return backup_explain_failure(backup, error);
        }
        return false;
    }
    if (!pass_read_backup_entries(pass, backup, part, error)) {
        return false;
    }
    pass->backup_us = backup->head->time_us;
    return backup_check_manifest(backup, directory, error);
}

bool pass_run(const struct recovery_plan *plan, const struct replay *replay,
              struct archive_reader *archive_reader, struct pass *pass, struct error *error)
{
    bool ok;
    if (plan->backup) {
        struct backup backup;
        ok = backup_open_directory(&backup, plan->backup, error) &&
             pass_read_backup(pass, &backup, plan->backup, error);
        backup_close(&backup);
    } else {
        ok = pass_start(pass, replay->log_index, image_get_time(replay->image), error);
    }
    return ok && pass_apply_log(pass, archive_reader, error);
}
