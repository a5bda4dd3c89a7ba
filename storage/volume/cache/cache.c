#include "storage/volume/cache/cache.h"

#include <inttypes.h>

#include "common/base/assert.h"
#include "common/base/memory.h"

/*
 * The gap shifts each page by one line of the processor's cache. Without it, the headers of all
 * pages would compete for the same few lines.
 */
struct cache_page {
    struct page page;
    uint8_t gap[64];
};

bool cache_create(struct cache *cache, struct space *space, size_t bytes)
{
    uint32_t count = (uint32_t)MAX(bytes / PAGE_BYTES, CACHE_FRAMES_MIN);
    *cache = (struct cache){.space = space,
                            .pages = memory_allocate_large(count * sizeof *cache->pages)};
    if (!cache->pages) {
        return false;
    }
    cache->frames = memory_allocate(count, sizeof *cache->frames);
    cache->vacant = memory_allocate(count, sizeof *cache->vacant);
    cache->frame_count = count;
    cache_clear(cache);
    return true;
}

void cache_free(struct cache *cache)
{
    map_free(&cache->by_address);
    free(cache->vacant);
    free(cache->frames);
    free(cache->pages);
}

void cache_clear(struct cache *cache)
{
    map_free(&cache->by_address);
    for (uint32_t i = 0; i < cache->frame_count; i++) {
        CHECK(cache->frames[i].pins == 0);
        cache->frames[i] = (struct cache_frame){.page = &cache->pages[i].page};
        cache->vacant[i] = cache->frame_count - 1 - i;
    }
    cache->vacant_count = cache->frame_count;
    cache->write_stamp = cache->read_stamp = cache->evicted_stamp = 0;
}

void cache_fail(struct cache *cache, const struct error *cause)
{
    if (!error_is_set(&cache->failure)) {
        cache->failure = *cause;
    }
}

void cache_reject_page(struct cache *cache, uint32_t address, const char *fault)
{
    const struct file *file = cache->space->files->volumes[files_get_volume(address)].file;
    struct error cause;
    error_set_kind(&cause, ERROR_REPAIRABLE, "%s: page %" PRIu32 " is damaged: %s",
                   file ? file->path : "a volume that [Volumes] does not list",
                   files_get_page(address), fault);
    cache_fail(cache, &cause);
}

struct cache_frame *cache_peek(const struct cache *cache, uint32_t address)
{
    return map_get_pointer(&cache->by_address, address);
}

/* Computes the page's location from the frame's index, so as not to wait for `frame->page`. */
static const struct page *cache_prefetch_frame(const struct cache *cache,
                                               const struct cache_frame *frame)
{
    const struct page *page = &cache->pages[frame - cache->frames].page;
    __builtin_prefetch(frame);
    __builtin_prefetch(page);
    return page;
}

const struct page *cache_prefetch_page(const struct cache *cache, uint32_t address)
{
    const struct cache_frame *frame = cache_peek(cache, address);
    if (!frame) {
        return NULL;
    }
    return cache_prefetch_frame(cache, frame);
}

struct page_reference cache_get_reference(const struct cache_frame *frame)
{
    return (struct page_reference){frame->address, (uint32_t)page_get_generation(frame->page)};
}

static void cache_vacate(struct cache *cache, struct cache_frame *frame)
{
    CHECK(frame->pins == 0); /* invariant 4 */
    CHECK(cache->vacant_count < cache->frame_count);
    map_remove(&cache->by_address, frame->address);
    *frame = (struct cache_frame){.page = frame->page};
    cache->vacant[cache->vacant_count++] = (uint32_t)(frame - cache->frames);
}

/* Vacates one frame, chosen by the clock algorithm. Fails if its page cannot be written. */
static bool cache_evict(struct cache *cache)
{
    CHECK(cache->vacant_count == 0);
    /* Two rounds clear every `recent`, and only a few paths are ever pinned at once. */
    for (uint64_t step = 0;; step++) {
        CHECK(step <= 2 * (uint64_t)cache->frame_count);
        struct cache_frame *frame = &cache->frames[cache->clock_hand];
        cache->clock_hand = (cache->clock_hand + 1) % cache->frame_count;
        if (frame->pins > 0 || frame->recent) {
            frame->recent = false;
            continue;
        }
        if (frame->dirty &&
            !files_write(cache->space->files, frame->address, frame->page, &cache->failure)) {
            return false;
        }
        cache->evicted_stamp = MAX(cache->evicted_stamp, frame->stamp);
        cache_vacate(cache, frame);
        return true;
    }
}

/* Gives a frame its address, and drops any stale page that was cached under that address. */
static void cache_bind(struct cache *cache, struct cache_frame *frame, uint32_t address)
{
    /* A checkpoint's page stays cached after it is freed, and its address may be reused. */
    struct cache_frame *former = cache_peek(cache, address);
    if (former) {
        CHECK(former->pins == 0 && !former->dirty);
        cache_vacate(cache, former);
    }
    frame->address = address;
    map_put(&cache->by_address, address)->pointer = frame;
}

/* Returns an unpinned frame for `address`, with undefined content, or NULL if eviction fails. */
static struct cache_frame *cache_take_frame(struct cache *cache, uint32_t address)
{
    if (cache->vacant_count == 0 && !cache_evict(cache)) {
        return NULL;
    }
    struct cache_frame *frame = &cache->frames[cache->vacant[--cache->vacant_count]];
    cache_bind(cache, frame, address);
    return frame;
}

static struct cache_frame *cache_load(struct cache *cache, struct page_reference reference)
{
    struct cache_frame *frame = cache_take_frame(cache, reference.address);
    if (!frame) {
        return NULL;
    }
    if (!files_read(cache->space->files, reference, frame->page, &cache->failure)) {
        cache_vacate(cache, frame);
        return NULL;
    }
    /* Stamps are not stored, so assume the highest one that the page can have had. */
    frame->stamp = cache->evicted_stamp;
    return frame;
}

static void cache_note_use(struct cache *cache, struct cache_frame *frame)
{
    frame->recent = true;
    cache->read_stamp = MAX(cache->read_stamp, frame->stamp);
}

bool cache_touch_page(struct cache *cache, const struct page *page)
{
    struct cache_frame *frame = &cache->frames[(const struct cache_page *)page - cache->pages];
    if (error_is_set(&cache->failure) || !space_is_live(cache->space, frame->address)) {
        return false;
    }
    cache->fetches++;
    cache_note_use(cache, frame);
    return true;
}

struct cache_frame *cache_fetch(struct cache *cache, struct page_reference reference)
{
    if (error_is_set(&cache->failure)) {
        return NULL;
    }
    if (!cache->serves_snapshot && !space_is_live(cache->space, reference.address)) {
        cache_reject_page(cache, reference.address, "a tree refers to it, but it is not in use");
        return NULL;
    }
    struct cache_frame *frame = cache_peek(cache, reference.address);
    cache->fetches++;
    if (frame) {
        cache_prefetch_frame(cache, frame);
    } else {
        cache->misses++;
        frame = cache_load(cache, reference);
    }
    if (frame) {
        frame->pins++;
        cache_note_use(cache, frame);
    }
    return frame;
}

static uint32_t cache_allocate_address(struct cache *cache)
{
    CHECK(!cache->serves_snapshot);
    if (error_is_set(&cache->failure)) {
        return 0;
    }
    struct error cause;
    uint32_t address = space_allocate(cache->space, &cause);
    if (address == 0) {
        cache_fail(cache, &cause);
    }
    return address;
}

struct cache_frame *cache_allocate(struct cache *cache, enum page_kind kind)
{
    uint32_t address = cache_allocate_address(cache);
    if (address == 0) {
        return NULL;
    }
    struct cache_frame *frame = cache_take_frame(cache, address);
    if (!frame) {
        return NULL;
    }
    page_format(frame->page, kind, cache->generation);
    frame->pins = 1;
    frame->recent = true;
    cache_mark_dirty(cache, frame);
    return frame;
}

/*
 * Copies a page into a new frame and discards the original. This is for a frame that cannot simply
 * be given a new address, chiefly because the checkpoint in progress has yet to write it.
 */
static struct cache_frame *cache_copy_frame(struct cache *cache, struct cache_frame *frame)
{
    struct cache_frame *copy = cache_allocate(cache, page_get_kind(frame->page));
    if (copy) {
        *copy->page = *frame->page;
        copy->stamp = frame->stamp;
        page_set_generation(copy->page, cache->generation);
    }
    cache_discard(cache, frame);
    return copy;
}

struct cache_frame *cache_make_writable(struct cache *cache, struct cache_frame *frame)
{
    CHECK(frame->pins > 0);
    if (page_get_generation(frame->page) == cache->generation) {
        return frame;
    }
    if (frame->dirty || frame->pins > 1) {
        return cache_copy_frame(cache, frame);
    }
    /* The old page is safe in its file, so the frame can move to a new address without a copy. */
    uint32_t address = cache_allocate_address(cache);
    if (address == 0) {
        cache_unpin(frame);
        return NULL;
    }
    space_release(cache->space, frame->address, false);
    map_remove(&cache->by_address, frame->address);
    cache_bind(cache, frame, address);
    page_set_generation(frame->page, cache->generation);
    frame->dirty = true;
    return frame;
}

void cache_mark_dirty(struct cache *cache, struct cache_frame *frame)
{
    CHECK(frame->pins > 0);
    CHECK(page_get_generation(frame->page) == cache->generation); /* invariant 2 */
    frame->dirty = true;
    frame->stamp = MAX(frame->stamp, cache->write_stamp);
}

void cache_discard(struct cache *cache, struct cache_frame *frame)
{
    cache_unpin(frame);
    if (frame->pins > 0) {
        cache_reject_page(cache, frame->address, "a tree refers to it twice");
        return;
    }
    bool current = page_get_generation(frame->page) == cache->generation;
    space_release(cache->space, frame->address, current);
    /* A page that the checkpoint in progress still has to write stays cached (invariant 5). */
    if (current || !frame->dirty) {
        cache_vacate(cache, frame);
    }
}

void cache_unpin(struct cache_frame *frame)
{
    CHECK(frame->pins > 0);
    frame->pins--;
}
