/*
 * Reading B+trees; tree.c lists their invariants. Leaves have no links to their neighbours, since
 * with copy-on-write a change to one leaf would then copy them all. A cursor therefore keeps its
 * whole path pinned, and reaches the next leaf through the branches.
 */
#include "common/base/assert.h"
#include "storage/volume/volume_internal.h"

/* Fails the volume because a page is of the wrong kind or lies too deep. Returns NULL. */
static struct cache_frame *tree_reject_frame(struct volume *volume, struct cache_frame *frame)
{
    cache_reject_page(&volume->cache, frame->address, "it does not fit into its tree");
    cache_unpin(frame);
    return NULL;
}

struct cache_frame *tree_fetch_node(struct volume *volume, struct page_reference reference,
                                    uint32_t depth)
{
    struct cache_frame *frame = cache_fetch(&volume->cache, reference);
    if (!frame) {
        return NULL;
    }
    enum page_kind kind = page_get_kind(frame->page);
    /* The limit on the depth also ends a descent that damaged pages lead in a circle. */
    bool fits = kind == PAGE_LEAF || (kind == PAGE_BRANCH && depth + 1 < TREE_DEPTH_MAX);
    if (!fits) {
        return tree_reject_frame(volume, frame);
    }
    return frame;
}

struct cache_frame *tree_fetch_value(struct volume *volume, struct page_cell cell)
{
    CHECK(cell.indirect);
    struct cache_frame *frame = cache_fetch(&volume->cache, page_load_reference(cell.value.data));
    if (frame && page_get_kind(frame->page) != PAGE_VALUE) {
        return tree_reject_frame(volume, frame);
    }
    return frame;
}

struct page_reference tree_get_child(const struct cache_frame *branch, uint32_t slot)
{
    return page_load_reference(page_get_cell(branch->page, slot).value.data);
}

static void tree_leave_cell(struct tree_cursor *cursor)
{
    cursor->valid = false;
    if (cursor->value_frame) {
        cache_unpin(cursor->value_frame);
        cursor->value_frame = NULL;
    }
}

/* Makes the cursor valid on the cell at the end of its path, unless the value cannot be read. */
static void tree_enter_cell(struct tree_cursor *cursor)
{
    CHECK(cursor->depth > 0 && !cursor->value_frame);
    const struct tree_level *leaf = &cursor->path[cursor->depth - 1];
    struct page_cell cell = page_get_cell(leaf->frame->page, leaf->slot);
    if (cell.indirect) {
        cursor->value_frame = tree_fetch_value(cursor->volume, cell);
        if (!cursor->value_frame) {
            return;
        }
        cell.value = page_get_body(cursor->value_frame->page);
    }
    cursor->key = cell.key;
    cursor->value = cell.value;
    cursor->valid = true;
}

/* Pins a page and adds it to the path. The caller sets its slot. Returns NULL on failure. */
static struct tree_level *tree_push_level(struct tree_cursor *cursor, struct page_reference page)
{
    CHECK(cursor->depth < TREE_DEPTH_MAX); /* invariant 5 */
    struct cache_frame *frame = tree_fetch_node(cursor->volume, page, cursor->depth);
    if (!frame) {
        return NULL;
    }
    cursor->path[cursor->depth].frame = frame;
    return &cursor->path[cursor->depth++];
}

/*
 * Climbs to the nearest level that can move in the direction, and moves it by one slot. Returns
 * NULL, with the whole path unpinned, at the end of the tree.
 */
static struct tree_level *tree_climb(struct tree_cursor *cursor, enum tree_direction direction)
{
    for (; cursor->depth > 0; cursor->depth--) {
        struct tree_level *level = &cursor->path[cursor->depth - 1];
        if (direction == TREE_BACKWARD && level->slot > 0) {
            level->slot--;
            return level;
        }
        if (direction == TREE_FORWARD && level->slot + 1 < page_get_count(level->frame->page)) {
            level->slot++;
            return level;
        }
        cache_unpin(level->frame);
    }
    return NULL;
}

/* Moves the cursor to the neighbouring cell, which may be in another leaf. */
static void tree_advance_cursor(struct tree_cursor *cursor, enum tree_direction direction)
{
    struct tree_level *level = tree_climb(cursor, direction);
    while (level && page_get_kind(level->frame->page) == PAGE_BRANCH) {
        level = tree_push_level(cursor, tree_get_child(level->frame, level->slot));
        if (!level) {
            return;
        }
        uint32_t last_slot = page_get_count(level->frame->page) - 1;
        level->slot = direction == TREE_FORWARD ? 0 : last_slot;
    }
    if (level) {
        tree_enter_cell(cursor);
    }
}

/* Initialises every field but the path, which is too large to clear for each search. */
static void tree_reset_cursor(struct tree_cursor *cursor, struct volume *volume)
{
    cursor->valid = false;
    cursor->key = cursor->value = (struct bytes){0};
    cursor->volume = volume;
    cursor->value_frame = NULL;
    cursor->depth = 0;
}

struct tree_level *tree_descend(struct tree_cursor *cursor, struct volume *volume, uint64_t tree,
                                struct bytes key, bool *found)
{
    tree_reset_cursor(cursor, volume);
    struct page_reference root = directory_get_root(volume, tree);
    if (root.address == 0) {
        return NULL;
    }
    struct tree_level *level = tree_push_level(cursor, root);
    struct search_span span = {0};
    while (level && page_get_kind(level->frame->page) == PAGE_BRANCH) {
        level->slot = search_branch(level->frame->page, &level->frame->history, &span, key);
        level = tree_push_level(cursor, tree_get_child(level->frame, level->slot));
    }
    if (level) {
        level->slot = search_leaf(level->frame->page, &level->frame->history, span, key, found);
    }
    return level;
}

void tree_seek(struct tree_cursor *cursor, struct volume *volume, uint64_t tree, struct bytes key,
               enum tree_bound bound)
{
    bool found = false;
    const struct tree_level *leaf = tree_descend(cursor, volume, tree, key, &found);
    if (!leaf) {
        return;
    }
    enum tree_direction direction = tree_get_direction(bound);
    bool arrived;
    if (found) {
        arrived = bound == TREE_AT_OR_AFTER || bound == TREE_AT_OR_BEFORE;
    } else {
        /* The slot is that of the next higher key, unless it lies beyond the end of the leaf. */
        arrived = direction == TREE_FORWARD && leaf->slot < page_get_count(leaf->frame->page);
    }
    if (arrived) {
        tree_enter_cell(cursor);
    } else {
        tree_advance_cursor(cursor, direction);
    }
}

void tree_step(struct tree_cursor *cursor, enum tree_direction direction)
{
    CHECK(cursor->valid);
    tree_leave_cell(cursor);
    tree_advance_cursor(cursor, direction);
}

void tree_close_cursor(struct tree_cursor *cursor)
{
    tree_leave_cell(cursor);
    while (cursor->depth > 0) {
        cache_unpin(cursor->path[--cursor->depth].frame);
    }
}

static bool tree_copy_value(struct tree_cursor *cursor, struct tree_value *value)
{
    tree_enter_cell(cursor);
    if (cursor->valid) {
        value->size = cursor->value.size;
        bytes_copy(value->data, cursor->value);
    }
    return cursor->valid;
}

bool tree_get(struct volume *volume, uint64_t tree, struct bytes key, struct tree_value *value)
{
    struct tree_cursor cursor;
    bool found = false;
    const struct tree_level *leaf = tree_descend(&cursor, volume, tree, key, &found);
    if (leaf && found && value) {
        found = tree_copy_value(&cursor, value);
    }
    tree_close_cursor(&cursor);
    return found;
}

/*
 * Descends for several keys at once, a level at a time. Each inner loop asks for all the memory
 * that the next one needs, so that the waits overlap. A key is dropped when it reaches its leaf or
 * a page that is not cached. Nothing is pinned, because nothing here can evict a page. Without
 * `spots`, the pages do not count as read.
 */
static void tree_descend_together(struct cache *cache, uint32_t root, const struct bytes *keys,
                                  size_t count, struct tree_spot *spots)
{
    CHECK(count <= SEARCH_TOGETHER_MAX);
    struct tree_descent {
        uint32_t address; /* of the page that is searched next */
        uint32_t key;     /* the index in `keys` */
    } descents[SEARCH_TOGETHER_MAX];
    struct search searches[SEARCH_TOGETHER_MAX];
    for (uint32_t i = 0; i < count; i++) {
        descents[i] = (struct tree_descent){root, i};
        searches[i] = (struct search){.key = keys[i]};
    }
    for (uint32_t depth = 0; count > 0 && depth < TREE_DEPTH_MAX; depth++) {
        for (size_t i = 0; i < count; i++) {
            if (i > 0 && descents[i].address == descents[i - 1].address) {
                searches[i].page = searches[i - 1].page;
            } else {
                searches[i].page = cache_prefetch_page(cache, descents[i].address);
            }
        }
        size_t kept = 0;
        for (size_t i = 0; i < count; i++) {
            const struct page *page = searches[i].page;
            bool is_repeat = kept > 0 && page == searches[kept - 1].page;
            if (is_repeat || (page && page_get_kind(page) <= PAGE_BRANCH &&
                              (!spots || cache_touch_page(cache, page)))) {
                if (kept != i) {
                    descents[kept] = descents[i];
                    searches[kept] = searches[i];
                }
                kept++;
            }
        }
        search_together(searches, kept);
        /* Only the keys that are still in a branch go on to the next level. */
        count = 0;
        for (size_t i = 0; i < kept; i++) {
            struct search *search = &searches[i];
            if (page_get_kind(search->page) == PAGE_BRANCH) {
                struct page_cell link = page_get_cell(search->page, search_enter_child(search));
                uint32_t child = page_load_reference(link.value.data).address;
                map_prefetch(&cache->by_address, child);
                descents[count] = (struct tree_descent){child, descents[i].key};
                searches[count].key = search->key;
                searches[count++].span = search->span;
            } else if (search->found && spots) {
                spots[descents[i].key] = (struct tree_spot){search->page, search->low};
            }
        }
    }
}

void tree_prefetch(struct volume *volume, uint64_t tree, const struct bytes *keys, size_t count)
{
    uint32_t root = directory_get_root(volume, tree).address;
    for (size_t done = 0; done < count; done += SEARCH_TOGETHER_MAX) {
        tree_descend_together(&volume->cache, root, keys + done,
                              MIN(count - done, SEARCH_TOGETHER_MAX), NULL);
    }
}

void tree_locate(struct volume *volume, uint64_t tree, const struct bytes *keys, size_t count,
                 struct tree_spot *spots)
{
    memset(spots, 0, count * sizeof *spots);
    uint32_t root = directory_get_root(volume, tree).address;
    for (size_t done = 0; done < count; done += SEARCH_TOGETHER_MAX) {
        tree_descend_together(&volume->cache, root, keys + done,
                              MIN(count - done, SEARCH_TOGETHER_MAX), spots + done);
    }
}
