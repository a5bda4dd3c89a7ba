#include "node/scrub.h"

#include <inttypes.h>

#include "common/check.h"
#include "common/memory.h"
#include "forwardlog/reader.h"
#include "forwardlog/segment.h"
#include "storage/volume/label.h"

enum {
    INSPECT_EVERY_MS = 500,
    STEP_BYTES = 1024 * 1024,
    PAUSE_MIN_MS = 1000,
    AVERAGE_BYTES_PER_MS = 100 /* the pause after a pass over the log keeps it below this */
};

struct scrub {
    const struct config *config;
    struct forwardlog *log;

    uint64_t inspect_at_ms;
    bool suspicious; /* the last inspection failed */
    uint64_t volume_bytes[CONFIG_VOLUMES_MAX];
    bool is_root[CONFIG_VOLUMES_MAX];

    uint64_t pass_at_ms;
    struct log_reader *reader; /* NULL between passes */
    uint64_t next_index;
    uint64_t last_index;
    uint64_t passed_bytes;
};

static bool scrub_inspect_volume(struct scrub *scrub, uint32_t place, struct error *error)
{
    const char *path = scrub->config->volumes[place];
    struct file *file = file_open(forwardlog_get_system(scrub->log), path, FILE_READ, error);
    uint64_t size = 0;
    bool ok = file && file_measure(file, &size, error) &&
              label_inspect(file, scrub->is_root[place], error);
    if (ok && scrub->volume_bytes[place] == 0) {
        scrub->is_root[place] = label_has_checkpoint(file);
    }
    file_close(file);
    if (ok && size < scrub->volume_bytes[place]) {
        return error_set_kind(error, ERROR_REPAIRABLE,
                              "%s is cut short: it has %" PRIu64 " of its %" PRIu64 " bytes", path,
                              size, scrub->volume_bytes[place]);
    }
    scrub->volume_bytes[place] = MAX(scrub->volume_bytes[place], ok ? size : 0);
    return ok;
}

/* Other threads write these files meanwhile, so a failure counts only if it repeats. */
static void scrub_inspect_files(struct scrub *scrub, uint64_t now_ms)
{
    struct error error;
    bool ok = forwardlog_inspect_files(scrub->log, &error);
    for (uint32_t place = 0; ok && place < scrub->config->volume_count; place++) {
        ok = scrub_inspect_volume(scrub, place, &error);
    }
    bool damaged = !ok && error.kind == ERROR_REPAIRABLE;
    if (damaged && scrub->suspicious) {
        forwardlog_note_damage(scrub->log, &error);
    }
    scrub->suspicious = damaged;
    scrub->inspect_at_ms = damaged ? now_ms : now_ms + INSPECT_EVERY_MS;
}

struct scrub *scrub_create(const struct config *config, struct forwardlog *log)
{
    struct scrub *scrub = memory_allocate(1, sizeof *scrub);
    scrub->config = config;
    scrub->log = log;
    scrub_inspect_files(scrub, 0);
    return scrub;
}

void scrub_destroy(struct scrub *scrub)
{
    if (scrub) {
        log_reader_destroy(scrub->reader);
        free(scrub);
    }
}

/* It also fails for an entry that has just been purged, which is no damage. */
static bool scrub_read_entry(struct scrub *scrub, struct log_reader *reader, uint64_t index,
                             uint64_t stable_index, struct log_entry *entry)
{
    struct error error;
    bool ok = log_reader_read(reader, index, stable_index, entry, &error);
    if (!ok && error.kind == ERROR_REPAIRABLE) {
        forwardlog_note_damage(scrub->log, &error);
    }
    return ok;
}

void scrub_check_segment(struct scrub *scrub, uint64_t last_index)
{
    /* The reader gets to the last entry by way of all the others. */
    struct log_reader *reader = log_reader_create(scrub->log);
    scrub_read_entry(scrub, reader, last_index, last_index, &(struct log_entry){0});
    log_reader_destroy(reader);
}

/* False at the end of the pass. */
static bool scrub_read_step(struct scrub *scrub)
{
    scrub->next_index = MAX(scrub->next_index, forwardlog_get_first_index(scrub->log));
    for (uint64_t end = scrub->passed_bytes + STEP_BYTES; scrub->passed_bytes < end;) {
        struct log_entry entry;
        if (scrub->next_index > scrub->last_index ||
            !scrub_read_entry(scrub, scrub->reader, scrub->next_index++, scrub->last_index,
                              &entry)) {
            return false;
        }
        scrub->passed_bytes += segment_measure_entry(entry.data.size);
    }
    return true;
}

void scrub_continue(struct scrub *scrub, uint64_t commit_index, uint64_t now_ms)
{
    if (now_ms >= scrub->inspect_at_ms) {
        scrub_inspect_files(scrub, now_ms);
    }
    if (!scrub->reader && now_ms >= scrub->pass_at_ms && commit_index > 0) {
        scrub->reader = log_reader_create(scrub->log);
        scrub->last_index = MIN(commit_index, forwardlog_get_last_index(scrub->log));
        scrub->next_index = 0;
        scrub->passed_bytes = 0;
    }
    if (scrub->reader && !scrub_read_step(scrub)) {
        log_reader_destroy(scrub->reader);
        scrub->reader = NULL;
        scrub->pass_at_ms = now_ms + MAX(PAUSE_MIN_MS, scrub->passed_bytes / AVERAGE_BYTES_PER_MS);
    }
}
