/*
 * A file as large as a segment, given up when the disk has no room for the next one. While it is
 * missing the server refuses writes, and that last segment serves the sessions that only read.
 */
#include "common/memory.h"
#include "forwardlog/forwardlog_internal.h"

enum {
    PROBE_BYTES = 4096
};

static char *reserve_make_path(const struct forwardlog *log)
{
    return memory_format_text("%s/reserve", log->options.directory);
}

/* Nothing is ever written to the reserve, so a file that starts with anything but zeros is not it.
 */
static bool reserve_move_foreign(const struct forwardlog *log, const char *path,
                                 struct error *error)
{
    static const uint8_t zeros[PROBE_BYTES];
    struct error ignored;
    struct buffer start = {0};
    struct file *file = file_open(log->options.system, path, FILE_READ, &ignored);
    bool foreign = file && file_read_some(file, 0, sizeof zeros, &start, &ignored) &&
                   !bytes_equal(buffer_view(&start), bytes_make(zeros, start.size));
    file_close(file);
    buffer_free(&start);
    return !foreign || file_move_aside(log->options.system, path, log->options.logger, error);
}

bool reserve_release(struct forwardlog *log, struct error *error)
{
    char *path = reserve_make_path(log);
    bool ok =
        reserve_move_foreign(log, path, error) && file_remove(log->options.system, path, error);
    free(path);
    log->full = true;
    return ok;
}

bool forwardlog_is_full(const struct forwardlog *log)
{
    return log->full;
}

/* It takes the place of one that is damaged. */
static struct file *reserve_create(struct forwardlog *log, const char *path, struct error *error)
{
    const struct file_system *system = log->options.system;
    if (file_exists(system, path) && !file_remove(system, path, error)) {
        return NULL;
    }
    /* With room for just one, the next segment would take it back, and writes would never stop. */
    if (file_measure_room(log->state) < 2 * log->options.segment_bytes) {
        error_set_kind(error, ERROR_FULL, "the disk of %s is full", log->options.directory);
        return NULL;
    }
    return file_open(system, path, FILE_CREATE, error);
}

bool forwardlog_restore_reserve(struct forwardlog *log, struct error *error)
{
    const struct file_system *system = log->options.system;
    char *path = reserve_make_path(log);
    struct file *file =
        reserve_move_foreign(log, path, error) ? file_open(system, path, FILE_WRITE, error) : NULL;
    if (!file && error->kind == ERROR_REPAIRABLE) {
        file = reserve_create(log, path, error);
    }
    bool ok = file && file_allocate(file, log->options.segment_bytes, error);
    file_close(file);
    free(path);
    log->full = !ok;
    return ok || error->kind == ERROR_FULL;
}
