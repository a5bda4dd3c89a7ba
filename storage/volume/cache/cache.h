/*
 * The buffer cache: a fixed number of frames, each of which can contain one page. It also enforces
 * the copy-on-write rule that protects checkpoints. Every page is marked with the generation in
 * which it was created or copied, and the generation rises whenever a checkpoint begins.
 *
 * Invariants:
 * 1. A page of the current generation belongs to no checkpoint. It changes in place, and may be
 *    written to its address at any time.
 * 2. A page of an older generation never changes. cache_make_writable gives it a new address.
 * 3. After the first failure no page is fetched or allocated, and so nothing more is written.
 * 4. A pinned frame is not evicted, and at most one frame has a given address.
 * 5. A dirty page of an older generation belongs to the checkpoint in progress. It stays in the
 *    cache until it has been written, even if the trees have dropped it.
 *
 * cache_fetch, cache_allocate and cache_make_writable return a pinned frame, or NULL once the cache
 * has failed. The caller ends the pin with cache_unpin or cache_discard. A frame's pin keeps a page
 * in memory, and is unrelated to a space pin (space.h), which keeps pages on the disk.
 *
 * The cache owns its frames and pages. Only the thread that owns the volume uses it.
 */
#ifndef STORAGE_VOLUME_CACHE_CACHE_H
#define STORAGE_VOLUME_CACHE_CACHE_H

#include "storage/volume/cache/space.h"
#include "storage/volume/page/search.h"

enum {
    CACHE_FRAMES_MIN = 64
};

struct cache_frame {
    struct page *page; /* the frame's memory, which it keeps for the life of the cache */
    uint64_t stamp;    /* the highest write stamp that the page has changed under; see volume.h */
    uint32_t address;  /* the page's address, or 0 if the frame is vacant */
    uint16_t pins;     /* how many callers are using the page */
    bool dirty;        /* the page has changes that have not been written to its file */
    bool recent;       /* the page has been used since the clock hand last passed it */
    struct search_history history; /* of the searches in a tree page */
};

struct cache {
    struct space *space;        /* borrowed; it also leads to the files */
    struct cache_page *pages;   /* the memory of all frames, in the order of `frames` */
    struct cache_frame *frames; /* an array of `frame_count` */
    uint32_t *vacant;           /* a stack of the indexes of vacant frames */
    uint32_t frame_count;       /* fixed when the cache is created */
    uint32_t vacant_count;      /* the height of the `vacant` stack */
    uint32_t clock_hand;        /* the next frame to consider for eviction */
    struct map by_address;      /* maps a page's address to its frame */
    /* The cache only reads a pinned checkpoint, whose pages need not be live. */
    bool serves_snapshot;
    uint64_t fetches;       /* how many pages were asked for */
    uint64_t misses;        /* how many of those had to be read from a file */
    uint64_t generation;    /* the current generation, which the next checkpoint will have */
    uint64_t write_stamp;   /* given to the pages that change */
    uint64_t read_stamp;    /* the highest stamp fetched since volume_take_read_stamp */
    uint64_t evicted_stamp; /* the highest stamp of any evicted page */
    struct error failure;   /* the first failure of the whole volume */
};

/*
 * Creates a cache of about `bytes`, with at least CACHE_FRAMES_MIN frames. Returns false if there
 * is not enough memory.
 */
bool cache_create(struct cache *cache, struct space *space, size_t bytes);
/* Frees the cache's memory without writing anything. */
void cache_free(struct cache *cache);
/* Forgets every page, changed or not, and resets the stamps. No frame may be pinned. */
void cache_clear(struct cache *cache);
/* Records a failure, unless there is an earlier one. */
void cache_fail(struct cache *cache, const struct error *cause);
/* Fails the cache with a message that names the damaged page and gives `fault` as the reason. */
void cache_reject_page(struct cache *cache, uint32_t address, const char *fault);

/* Returns the frame of a page, and reads the page from its file if it is not cached. */
struct cache_frame *cache_fetch(struct cache *cache, struct page_reference reference);
/* Returns the frame of a new, empty and writable page. */
struct cache_frame *cache_allocate(struct cache *cache, enum page_kind kind);
/*
 * Returns a frame whose page may be changed and has the content of `frame`'s. It takes over the
 * caller's pin, even on failure. A page of an older generation gets a new address and perhaps
 * another frame, so the caller must update whatever refers to it.
 */
struct cache_frame *cache_make_writable(struct cache *cache, struct cache_frame *frame);
/* Marks a writable page as changed, and stamps it. Call it before the page's cells change. */
void cache_mark_dirty(struct cache *cache, struct cache_frame *frame);
/* Ends the caller's pin and frees the page, which no tree may refer to afterwards. */
void cache_discard(struct cache *cache, struct cache_frame *frame);
/* Ends one pin. The caller must not use the frame afterwards. */
void cache_unpin(struct cache_frame *frame);
/* Returns the frame of a cached page without pinning it, or NULL if the page is not cached. */
struct cache_frame *cache_peek(const struct cache *cache, uint32_t address);
/*
 * Asks the processor to load a cached page's frame and header, without waiting for them. Returns
 * the page, which is not pinned, or NULL if it is not cached.
 */
const struct page *cache_prefetch_page(const struct cache *cache, uint32_t address);
/*
 * Counts a page from cache_prefetch_page as fetched, but does not pin it. Returns false, and does
 * nothing, if cache_fetch would not give out the page.
 */
bool cache_touch_page(struct cache *cache, const struct page *page);
/* Returns the reference by which other pages point to this frame's page. */
struct page_reference cache_get_reference(const struct cache_frame *frame);

#endif
