/* Opening, closing and reverting a volume, and the small functions of volume.h. */
#include "common/base/assert.h"
#include "common/base/memory.h"
#include "storage/volume/volume_internal.h"

struct volume_pin {
    struct checkpoint_header header;
    struct space_pin *pages; /* shared with the volume and with other pins of this checkpoint */
};

static bool volume_require_log(const struct volume *volume, struct error *error)
{
    for (uint32_t number = 1; number <= volume->files.last_number; number++) {
        if (files_is_type(&volume->files, number, VOLUME_LOG)) {
            return true;
        }
    }
    return error_set(error, "[Volumes] lists no log volume: add one with dbvolextend -t log");
}

/* Reads the header of the last checkpoint, or with `discard` replaces it with an empty one. */
static bool volume_read_header(struct volume *volume, bool discard, struct error *error)
{
    struct file *root = volume->files.volumes[VOLUME_ROOT_NUMBER].file;
    bool ok = label_read_checkpoint(root, &volume->durable, error);
    if (!discard) {
        return ok;
    }
    /*
     * A header that cannot be read is replaced too. One that can passes on its generation and
     * cluster.
     */
    volume->durable = (struct checkpoint_header){.generation = volume->durable.generation + 1,
                                                 .cluster = volume->durable.cluster};
    return label_write_checkpoint(root, &volume->durable, error);
}

bool volume_check(const struct volume *volume, struct error *error)
{
    if (volume_get_failure(volume)) {
        *error = volume->cache.failure;
        return false;
    }
    return true;
}

uint64_t volume_get_set_id(const struct volume *volume)
{
    return volume->files.volumes[VOLUME_ROOT_NUMBER].label.volume_set_id;
}

static bool volume_load(struct volume *volume, const struct volume_options *options,
                        struct error *error)
{
    if (!files_open(&volume->files, options->system, options->paths, options->path_count, error)) {
        return false;
    }
    if (!volume_require_log(volume, error)) {
        return false;
    }
    if (!volume_read_header(volume, options->discard, error)) {
        return false;
    }
    volume->cluster = volume->durable.cluster;
    volume_revert(volume);
    return volume_check(volume, error);
}

struct volume *volume_open(const struct volume_options *options, struct error *error)
{
    struct volume *volume = memory_allocate(1, sizeof *volume);
    if (!cache_create(&volume->cache, &volume->space, options->cache_bytes)) {
        error_set(error, "there is no memory for a cache of %zu MB: lower BufferCache",
                  options->cache_bytes >> 20);
        free(volume);
        return NULL;
    }
    if (!volume_load(volume, options, error)) {
        volume_close(volume);
        return NULL;
    }
    return volume;
}

void volume_close(struct volume *volume)
{
    if (!volume) {
        return;
    }
    checkpoint_abandon(volume);
    map_free(&volume->roots);
    free(volume->garbage.pages);
    cache_free(&volume->cache);
    space_free(&volume->space);
    files_close(&volume->files);
    free(volume);
}

void volume_revert(struct volume *volume)
{
    checkpoint_abandon(volume);
    if (volume->durable_pin) {
        space_release_pin(&volume->space, volume->durable_pin);
    }
    cache_clear(&volume->cache);
    volume->roots_stamp = 0;
    volume->garbage.count = 0;
    files_forget_spilled(&volume->files);
    space_reset(&volume->space, &volume->files);
    volume->cache.generation = volume->durable.generation + 1;
    volume->durable_pin = space_map_load(volume, volume->durable.space_map);
    directory_load(volume);
}

bool volume_clear_full_failure(struct volume *volume)
{
    if (!volume_get_failure(volume) || volume->cache.failure.kind != ERROR_FULL ||
        volume->checkpoint) {
        return false;
    }
    volume->cache.failure = (struct error){0};
    return true;
}

const char *volume_get_failure(const struct volume *volume)
{
    return error_is_set(&volume->cache.failure) ? volume->cache.failure.text : NULL;
}

void volume_fail(struct volume *volume, const char *what)
{
    struct error cause;
    error_set(&cause, "%s: %s", volume_get_root_path(volume), what);
    cache_fail(&volume->cache, &cause);
}

const struct checkpoint_header *volume_get_checkpoint(const struct volume *volume)
{
    return &volume->durable;
}

const char *volume_get_root_path(const struct volume *volume)
{
    return volume->files.volumes[VOLUME_ROOT_NUMBER].file->path;
}

struct volume_usage volume_get_usage(const struct volume *volume)
{
    struct volume_usage usage = {.live_pages = volume->space.live_pages,
                                 .free_pages = volume->space.free_pages,
                                 .cache_fetches = volume->cache.fetches,
                                 .cache_misses = volume->cache.misses};
    for (uint32_t number = 1; number <= volume->files.last_number; number++) {
        usage.total_pages += volume->space.live.pages[number];
    }
    return usage;
}

uint64_t volume_count_misses(const struct volume *volume)
{
    return volume->cache.misses;
}

uint64_t volume_measure_changes(const struct volume *volume)
{
    uint64_t pages = 0;
    for (uint32_t i = 0; i < volume->cache.frame_count; i++) {
        pages += volume->cache.frames[i].dirty;
    }
    return pages * PAGE_BYTES;
}

void volume_set_cluster(struct volume *volume, const struct cluster_id *cluster)
{
    volume->cluster = *cluster;
}

bool volume_reserve(struct volume *volume, uint64_t pages, struct error *error)
{
    return space_reserve(&volume->space, pages + space_map_count_pages(volume), error);
}

bool volume_can_grow(struct volume *volume, uint64_t pages)
{
    pages += space_map_count_pages(volume);
    return volume->space.free_pages >= pages ||
           files_count_growth(&volume->files) >= pages - volume->space.free_pages;
}

uint64_t volume_count_reclaimable(const struct volume *volume)
{
    struct volume_usage usage = volume_get_usage(volume);
    /*
     * One space map belongs to that checkpoint, and volume_reserve sets another aside for the next.
     */
    uint64_t kept = usage.live_pages + 2 * space_map_count_pages(volume);
    return usage.total_pages - MIN(kept, usage.total_pages);
}

uint64_t volume_set_write_stamp(struct volume *volume, uint64_t stamp)
{
    uint64_t before = volume->cache.write_stamp;
    volume->cache.write_stamp = stamp;
    return before;
}

uint64_t volume_take_read_stamp(struct volume *volume)
{
    uint64_t stamp = volume->cache.read_stamp;
    volume->cache.read_stamp = 0;
    return stamp;
}

struct volume_pin *volume_pin_checkpoint(struct volume *volume)
{
    struct volume_pin *pin = memory_allocate(1, sizeof *pin);
    *pin = (struct volume_pin){volume->durable, volume->durable_pin};
    pin->pages->users++;
    return pin;
}

const struct checkpoint_header *volume_get_pinned_header(const struct volume_pin *pin)
{
    return &pin->header;
}

void volume_release_pin(struct volume *volume, struct volume_pin *pin)
{
    space_release_pin(&volume->space, pin->pages);
    free(pin);
}

void volume_freeze(struct volume *volume)
{
    CHECK(!volume->checkpoint);
    volume->files.frozen = true;
}

bool volume_thaw(struct volume *volume, struct error *error)
{
    return files_thaw(&volume->files, error);
}
