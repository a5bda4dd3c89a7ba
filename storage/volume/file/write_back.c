#include "storage/volume/file/write_back.h"

#include "common/base/assert.h"

enum {
    PASS_MIN_PAGES = 256,             /* fewer writes than this are not worth a pass */
    RANGE_PAGES = 4096,               /* how much of a file one job covers */
    IN_FLIGHT_MAX_BYTES = 1024 * 1024 /* how much of it is in the disk's queue at once */
};

/* Begins a pass and returns true, if enough has been written since the last one began. */
static bool write_back_begin_pass(struct write_back *write_back, const struct files *files)
{
    if (files->written_pages - write_back->covered_writes < PASS_MIN_PAGES) {
        return false;
    }
    *write_back =
        (struct write_back){.number = VOLUME_ROOT_NUMBER, .covered_writes = files->written_pages};
    return true;
}

/* Takes the next range of the pass. Returns false if no pass is under way, or it has just ended. */
static bool write_back_continue_pass(struct write_back *write_back, const struct files *files,
                                     struct write_back_range *range)
{
    while (write_back->number != 0 && write_back->number <= files->last_number) {
        const struct volume_file *volume = &files->volumes[write_back->number];
        if (files_is_type(files, write_back->number, VOLUME_DATA) &&
            write_back->page < volume->pages) {
            range->file = volume->file;
            range->offset = (uint64_t)write_back->page * PAGE_BYTES;
            write_back->page = MIN(write_back->page + RANGE_PAGES, volume->pages);
            range->end = (uint64_t)write_back->page * PAGE_BYTES;
            return true;
        }
        write_back->number++;
        write_back->page = 0;
    }
    write_back->number = 0;
    return false;
}

bool write_back_take_range(struct write_back *write_back, const struct files *files,
                           uint32_t *passes_left, struct write_back_range *range)
{
    while (!write_back_continue_pass(write_back, files, range)) {
        if (*passes_left == 0 || !write_back_begin_pass(write_back, files)) {
            return false;
        }
        (*passes_left)--;
    }
    return true;
}

bool write_back_run(const struct write_back_range *range, struct error *error)
{
    for (uint64_t offset = range->offset; offset < range->end; offset += IN_FLIGHT_MAX_BYTES) {
        if (!file_write_back(range->file, offset, IN_FLIGHT_MAX_BYTES, error)) {
            return false;
        }
    }
    return true;
}
