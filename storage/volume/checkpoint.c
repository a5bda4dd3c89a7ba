/* The steps of a checkpoint. checkpoint.h lists the invariants. */
#include "storage/volume/checkpoint.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "storage/volume/volume_internal.h"

enum {
    JOB_PAGES_MAX = 64,
    /* Pages are evicted during a pass, so a further one leaves less for the sync. */
    WRITE_BACK_PASSES_MAX = 3
};

enum checkpoint_step {
    CHECKPOINT_PAGES,      /* write the dirty pages, up to JOB_PAGES_MAX in each job */
    CHECKPOINT_WRITE_BACK, /* send them to the disk range by range, so that the sync is short */
    CHECKPOINT_SYNC,       /* sync the data volumes */
    CHECKPOINT_HEADER      /* write the header, which completes the checkpoint */
};

struct checkpoint {
    const struct files *files;       /* borrowed from the volume */
    struct checkpoint_header header; /* its log index is set by checkpoint_confirm */
    struct space_pin *pin;           /* the checkpoint's pages */
    enum checkpoint_step step;       /* what the running job, or else the next one, does */
    bool confirmed;                  /* checkpoint_confirm has been called */
    bool job_running;                /* a job has been prepared and not yet finished */
    uint64_t *dirty;    /* the addresses of the pages that were dirty at the start, ascending */
    size_t dirty_count; /* the length of `dirty` */
    size_t dirty_done;  /* how many of those have been given to a job or skipped */
    uint32_t write_back_passes_left;       /* how many further passes may still begin */
    struct write_back_range range;         /* what a write-back job covers */
    size_t job_count;                      /* how many pages the job writes */
    uint32_t job_addresses[JOB_PAGES_MAX]; /* where it writes them */
    struct error job_error;                /* set if the job has failed */
    struct page job_pages[JOB_PAGES_MAX];  /* the job's own copies (invariant 6) */
};

/* Lists the dirty pages in the order of their addresses, so that neighbours share one write. */
static void checkpoint_list_dirty(struct checkpoint *checkpoint, const struct cache *cache)
{
    checkpoint->dirty = memory_allocate(cache->frame_count, sizeof *checkpoint->dirty);
    for (uint32_t i = 0; i < cache->frame_count; i++) {
        if (cache->frames[i].dirty) {
            checkpoint->dirty[checkpoint->dirty_count++] = cache->frames[i].address;
        }
    }
    memory_sort_numbers(checkpoint->dirty, checkpoint->dirty_count);
}

bool checkpoint_begin(struct volume *volume)
{
    if (volume->checkpoint || volume->files.frozen) {
        return false;
    }
    /* Uncollected pages are live but in no tree, so the checkpoint would leak them for ever. */
    CHECK(volume->garbage.count == 0 || volume_get_failure(volume));
    struct checkpoint_header header = {.generation = volume->cache.generation,
                                       .cluster = volume->cluster,
                                       .directory = directory_get_root(volume, TREE_DIRECTORY)};
    struct space_pin *pin = space_map_save(volume, &header.space_map);
    if (!pin) {
        return false;
    }
    struct checkpoint *checkpoint = memory_allocate(1, sizeof *checkpoint);
    checkpoint->files = &volume->files;
    checkpoint->header = header;
    checkpoint->pin = pin;
    checkpoint->write_back_passes_left = WRITE_BACK_PASSES_MAX;
    checkpoint_list_dirty(checkpoint, &volume->cache);
    volume->checkpoint = checkpoint;
    volume->cache.generation++; /* invariant 1 */
    return true;
}

bool checkpoint_is_active(const struct volume *volume)
{
    return volume->checkpoint != NULL;
}

void checkpoint_confirm(struct volume *volume, uint64_t log_index)
{
    struct checkpoint *checkpoint = volume->checkpoint;
    CHECK(checkpoint && !checkpoint->confirmed);
    checkpoint->header.log_index = log_index;
    checkpoint->confirmed = true;
}

/* Fills the job with the next pages that are still dirty. It stays empty if none is left. */
static void checkpoint_copy_pages(struct checkpoint *checkpoint, const struct cache *cache)
{
    checkpoint->job_count = 0;
    while (checkpoint->dirty_done < checkpoint->dirty_count &&
           checkpoint->job_count < JOB_PAGES_MAX) {
        /* A page that is gone or clean was written when it was evicted. */
        const struct cache_frame *frame =
            cache_peek(cache, (uint32_t)checkpoint->dirty[checkpoint->dirty_done++]);
        if (frame && frame->dirty) {
            checkpoint->job_addresses[checkpoint->job_count] = frame->address;
            checkpoint->job_pages[checkpoint->job_count++] = *frame->page;
        }
    }
}

struct checkpoint *checkpoint_prepare_job(struct volume *volume)
{
    struct checkpoint *checkpoint = volume->checkpoint;
    if (!checkpoint || checkpoint->job_running || volume_get_failure(volume)) {
        return NULL;
    }
    CHECK(!volume->files.frozen); /* invariant 5 */
    if (checkpoint->step == CHECKPOINT_HEADER && !checkpoint->confirmed) {
        return NULL;
    }
    if (checkpoint->step == CHECKPOINT_PAGES) {
        checkpoint_copy_pages(checkpoint, &volume->cache);
        volume->files.written_pages += checkpoint->job_count;
        if (checkpoint->job_count == 0) {
            checkpoint->step = CHECKPOINT_WRITE_BACK;
        }
    }
    if (checkpoint->step == CHECKPOINT_WRITE_BACK &&
        !write_back_take_range(&volume->write_back, &volume->files,
                               &checkpoint->write_back_passes_left, &checkpoint->range)) {
        checkpoint->step = CHECKPOINT_SYNC;
    }
    checkpoint->job_running = true;
    return checkpoint;
}

/* Writes the job's pages, with one write for each run of consecutive addresses. */
static void checkpoint_write_pages(struct checkpoint *checkpoint)
{
    const uint32_t *addresses = checkpoint->job_addresses;
    size_t first = 0;
    while (first < checkpoint->job_count) {
        size_t end = first + 1;
        while (end < checkpoint->job_count && addresses[end] == addresses[end - 1] + 1) {
            end++;
        }
        if (!files_write_direct(checkpoint->files, addresses[first], &checkpoint->job_pages[first],
                                end - first, &checkpoint->job_error)) {
            return;
        }
        first = end;
    }
}

void checkpoint_run_job(struct checkpoint *checkpoint)
{
    CHECK(checkpoint->job_running);
    switch (checkpoint->step) {
    case CHECKPOINT_PAGES:
        checkpoint_write_pages(checkpoint);
        break;
    case CHECKPOINT_WRITE_BACK:
        write_back_run(&checkpoint->range, &checkpoint->job_error);
        break;
    case CHECKPOINT_SYNC:
        CHECK(checkpoint->dirty_done == checkpoint->dirty_count); /* invariant 2 */
        files_sync(checkpoint->files, &checkpoint->job_error);
        break;
    case CHECKPOINT_HEADER:
        CHECK(checkpoint->confirmed); /* invariant 3 */
        label_write_checkpoint(checkpoint->files->volumes[VOLUME_ROOT_NUMBER].file,
                               &checkpoint->header, &checkpoint->job_error);
        break;
    }
}

/*
 * Marks the job's pages as written. They cannot have changed since the job copied them, because
 * they are of an older generation, and the pin keeps their addresses from being reused.
 */
static void checkpoint_mark_clean(const struct checkpoint *checkpoint, struct cache *cache)
{
    for (size_t i = 0; i < checkpoint->job_count; i++) {
        struct cache_frame *frame = cache_peek(cache, checkpoint->job_addresses[i]);
        if (frame) {
            frame->dirty = false;
            /* A page that a newer copy has replaced should be the first to be evicted. */
            frame->recent = frame->recent && space_is_live(cache->space, frame->address);
        }
    }
}

/* Makes the completed checkpoint the volume's durable one. */
static void checkpoint_adopt(struct volume *volume)
{
    struct checkpoint *checkpoint = volume->checkpoint;
    struct space_pin *former = volume->durable_pin;
    volume->durable = checkpoint->header;
    volume->durable_pin = checkpoint->pin;
    /* Freeing the checkpoint then releases the previous checkpoint's pin (invariant 4). */
    checkpoint->pin = former;
    checkpoint_abandon(volume);
}

void checkpoint_finish_job(struct volume *volume)
{
    struct checkpoint *checkpoint = volume->checkpoint;
    CHECK(checkpoint && checkpoint->job_running);
    checkpoint->job_running = false;
    if (error_is_set(&checkpoint->job_error)) {
        cache_fail(&volume->cache, &checkpoint->job_error);
        return;
    }
    switch (checkpoint->step) {
    case CHECKPOINT_PAGES:
        checkpoint_mark_clean(checkpoint, &volume->cache);
        break;
    case CHECKPOINT_WRITE_BACK:
        break;
    case CHECKPOINT_SYNC:
        checkpoint->step = CHECKPOINT_HEADER;
        break;
    case CHECKPOINT_HEADER:
        checkpoint_adopt(volume);
        break;
    }
}

void checkpoint_abandon(struct volume *volume)
{
    struct checkpoint *checkpoint = volume->checkpoint;
    if (!checkpoint) {
        return;
    }
    CHECK(!checkpoint->job_running);
    space_release_pin(&volume->space, checkpoint->pin);
    free(checkpoint->dirty);
    free(checkpoint);
    volume->checkpoint = NULL;
}

void checkpoint_drain(struct volume *volume)
{
    for (;;) {
        struct checkpoint *checkpoint = checkpoint_prepare_job(volume);
        if (!checkpoint) {
            return;
        }
        checkpoint_run_job(checkpoint);
        checkpoint_finish_job(volume);
    }
}

bool checkpoint_write_now(struct volume *volume, uint64_t log_index)
{
    if (!checkpoint_begin(volume)) {
        return false;
    }
    checkpoint_confirm(volume, log_index);
    checkpoint_drain(volume);
    return !volume_get_failure(volume);
}
