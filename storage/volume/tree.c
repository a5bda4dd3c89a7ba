/*
 * Changing B+trees. cursor.c reads them, and page.h has the layout of their pages.
 *
 * A writer first makes the whole path from the root to its leaf writable, top down, because a page
 * that is copied gets a new address, which its parent has to record. Splits and merges then run
 * bottom up along that path.
 *
 * Invariants:
 * 1. Values are in the leaves, and the keys of a page ascend. A branch's cell leads to the keys
 *    from its own up to the next cell's. Its first key is ignored and counts as below all keys.
 * 2. Each page has one reference to it: from its parent or, for a root, from the directory
 *    (directory.c). Leaves have no links to their neighbours.
 * 3. No page stays empty, so an empty tree has no root. A page that a deletion leaves under a
 *    quarter full is merged with a neighbour if the two fit into one.
 * 4. No cell is larger than half a page, so one split always makes enough free space. A value that
 *    would make its cell larger is indirect: it lies in a page of its own.
 * 5. A path has at most TREE_DEPTH_MAX pages. tree_fetch_node treats a longer one as damage.
 * 6. A page that takes over cells from another also takes over its stamp (volume.h).
 *
 * A page from a file may break these rules, which fails the volume. A change can then stop halfway,
 * but that does no harm, because a failed volume makes no checkpoint.
 *
 * The cache owns the pages, and a writer pins its path for the length of one call. Only the thread
 * that owns the volume runs this code.
 */
#include "common/base/assert.h"
#include "storage/volume/volume_internal.h"

enum {
    MERGE_BELOW_BYTES = PAGE_BODY_BYTES / 4
};

_Static_assert(PAGE_CELL_OVERHEAD_BYTES + TREE_KEY_MAX_BYTES + PAGE_REFERENCE_BYTES <=
                   PAGE_CELL_MAX_BYTES,
               "the longest key fits into a cell with a reference (invariant 4)");

/* The writable path of one put or delete. */
struct tree_writer {
    struct volume *volume;
    struct cache *cache; /* the volume's */
    uint64_t tree;
    uint32_t depth; /* how many levels of `path` are in use */
    /* Root first; a frame is pinned, or NULL once discarded. */
    struct tree_level path[TREE_DEPTH_MAX];
};

/* Cells on their way into one or two pages. They borrow from the pages that they come from. */
struct cell_list {
    size_t count;
    size_t bytes; /* the space that they take in a page */
    struct page_cell cells[PAGE_CELLS_MAX + 1];
};

/* A cell that points a parent to a new page, with the memory that the cell borrows. */
struct tree_link {
    uint8_t key[TREE_KEY_MAX_BYTES];
    uint8_t value[PAGE_REFERENCE_BYTES];
    struct page_cell cell;
};

static void tree_list_cell(struct cell_list *list, struct page_cell cell)
{
    CHECK(list->count < COUNT_OF(list->cells));
    list->cells[list->count++] = cell;
    list->bytes += page_measure_cell(cell);
}

static void tree_list_cells(struct cell_list *list, const struct page *page, uint32_t from,
                            uint32_t to)
{
    for (uint32_t slot = from; slot < to; slot++) {
        tree_list_cell(list, page_get_cell(page, slot));
    }
}

static void tree_make_link(struct tree_link *link, struct bytes key, const struct cache_frame *to)
{
    bytes_copy(link->key, key);
    link->cell =
        (struct page_cell){.key = bytes_make(link->key, key.size),
                           .value = page_store_reference(link->value, cache_get_reference(to))};
}

/*
 * Makes a cell of a writable branch refer to `to`. It does not stamp the branch: a child's new
 * address changes nothing that a reader of the other children could see.
 */
static void tree_point_to(struct cache_frame *branch, uint32_t slot, const struct cache_frame *to)
{
    CHECK(page_get_kind(branch->page) == PAGE_BRANCH);
    uint8_t value[PAGE_REFERENCE_BYTES];
    page_overwrite_value(branch->page, slot, page_store_reference(value, cache_get_reference(to)));
    branch->dirty = true;
}

/* Adds a page to the end of the path and makes it writable. Returns NULL on failure. */
static struct tree_level *tree_push_writable(struct tree_writer *writer, struct page_reference page)
{
    CHECK(writer->depth < TREE_DEPTH_MAX); /* invariant 5 */
    struct cache_frame *frame = tree_fetch_node(writer->volume, page, writer->depth);
    if (!frame) {
        return NULL;
    }
    frame = cache_make_writable(writer->cache, frame);
    if (!frame) {
        return NULL;
    }
    bool has_moved = frame->address != page.address;
    if (has_moved && writer->depth == 0) {
        directory_set_root(writer->volume, writer->tree, cache_get_reference(frame), false);
    } else if (has_moved) {
        const struct tree_level *parent = &writer->path[writer->depth - 1];
        tree_point_to(parent->frame, parent->slot, frame);
    }
    writer->path[writer->depth].frame = frame;
    return &writer->path[writer->depth++];
}

/*
 * Builds the writable path to the slot where `key` is or would go. Returns the leaf's level, or
 * NULL if the tree is empty or the volume has failed. The writer must be closed in either case.
 */
static struct tree_level *tree_open_writer(struct tree_writer *writer, struct volume *volume,
                                           uint64_t tree, struct bytes key, bool *found)
{
    writer->volume = volume;
    writer->cache = &volume->cache;
    writer->tree = tree;
    writer->depth = 0;
    struct page_reference root = directory_get_root(volume, tree);
    if (root.address == 0) {
        return NULL;
    }
    struct tree_level *level = tree_push_writable(writer, root);
    struct search_span span = {0};
    while (level && page_get_kind(level->frame->page) == PAGE_BRANCH) {
        level->slot = search_branch(level->frame->page, &level->frame->history, &span, key);
        level = tree_push_writable(writer, tree_get_child(level->frame, level->slot));
    }
    if (level) {
        level->slot = search_leaf(level->frame->page, &level->frame->history, span, key, found);
    }
    return level;
}

static void tree_close_writer(struct tree_writer *writer)
{
    for (uint32_t i = 0; i < writer->depth; i++) {
        if (writer->path[i].frame) {
            cache_unpin(writer->path[i].frame);
        }
    }
}

/* Makes a new page with these cells the root of the writer's tree. */
static void tree_create_root(struct tree_writer *writer, enum page_kind kind,
                             const struct page_cell *cells, size_t count)
{
    struct cache_frame *root = cache_allocate(writer->cache, kind);
    if (root) {
        page_fill(root->page, cells, count);
        directory_set_root(writer->volume, writer->tree, cache_get_reference(root), true);
        cache_unpin(root);
    }
}

/* Returns how many cells stay in the left page. */
static size_t tree_choose_split(const struct cell_list *list, bool appending)
{
    CHECK(list->bytes > PAGE_BODY_BYTES && list->count >= 2);
    /* Keys that arrive in order, such as record numbers, leave full pages behind. */
    if (appending) {
        return list->count - 1;
    }
    size_t count = 0;
    size_t bytes = 0;
    while (bytes * 2 < list->bytes) {
        bytes += page_measure_cell(list->cells[count++]);
    }
    /* The cell that crosses the middle stays left, unless it does not fit there or is the last. */
    if (bytes > PAGE_BODY_BYTES || count == list->count) {
        return count - 1;
    }
    return count;
}

/* Returns the shortest prefix of `above` that is above `below`. Short keys keep branches wide. */
static struct bytes tree_shorten_key(struct bytes below, struct bytes above)
{
    size_t shared = 0;
    while (shared < MIN(below.size, above.size) && below.data[shared] == above.data[shared]) {
        shared++;
    }
    return bytes_make(above.data, MIN(shared + 1, above.size));
}

/*
 * Divides the cells of a full page, and the new cell, between that page and a new right neighbour.
 * Fills `link` with the cell that the parent needs for the neighbour. Returns false on failure.
 */
static bool tree_split(struct tree_writer *writer, const struct tree_level *level,
                       struct page_cell cell, bool appending, struct tree_link *link)
{
    struct page old = *level->frame->page;
    struct cache_frame *right = cache_allocate(writer->cache, page_get_kind(&old));
    if (!right) {
        return false;
    }
    right->stamp = level->frame->stamp; /* invariant 6 */
    struct cell_list list;
    list.count = list.bytes = 0;
    tree_list_cells(&list, &old, 0, level->slot);
    tree_list_cell(&list, cell);
    tree_list_cells(&list, &old, level->slot, page_get_count(&old));

    size_t split = tree_choose_split(&list, appending);
    CHECK(split > 0 && split < list.count);
    page_fill(level->frame->page, list.cells, split);
    page_fill(right->page, list.cells + split, list.count - split);

    /*
     * Take the separator from the pages and not from the list, since `cell` may borrow from `link`.
     */
    struct bytes key = page_get_cell(right->page, 0).key;
    if (page_get_kind(&old) == PAGE_LEAF) {
        key = tree_shorten_key(page_get_cell(level->frame->page, (uint32_t)split - 1).key, key);
    }
    tree_make_link(link, key, right);
    cache_unpin(right);
    return true;
}

bool tree_is_past_last_key(const struct tree_level *path, uint32_t depth)
{
    for (uint32_t i = 0; i < depth; i++) {
        /* The path must go through the last cell of each branch, and end after the leaf's last. */
        bool is_branch = i + 1 < depth;
        if (path[i].slot + is_branch != page_get_count(path[i].frame->page)) {
            return false;
        }
    }
    return true;
}

/* Inserts a cell at the end of the path, and splits pages upwards for as long as they are full. */
static void tree_insert(struct tree_writer *writer, struct page_cell cell)
{
    CHECK(writer->depth > 0);
    bool appending = tree_is_past_last_key(writer->path, writer->depth);
    struct tree_link link;
    for (uint32_t i = writer->depth; i-- > 0;) {
        struct tree_level *level = &writer->path[i];
        bool is_branch = i + 1 < writer->depth;
        if (is_branch) {
            level->slot++; /* the link follows the cell of the child that was split */
        }
        cache_mark_dirty(writer->cache, level->frame);
        if (page_insert_cell(level->frame->page, level->slot, cell)) {
            return;
        }
        if (!tree_split(writer, level, cell, appending, &link)) {
            return;
        }
        cell = link.cell;
    }
    /* The root itself was split, so the tree gains a level. */
    struct tree_link left;
    tree_make_link(&left, (struct bytes){0}, writer->path[0].frame);
    tree_create_root(writer, PAGE_BRANCH, (struct page_cell[]){left.cell, cell}, 2);
}

/* Moves a cell's value into a page of its own. The cell then borrows from `reference`. */
static bool tree_store_indirect_value(struct volume *volume, struct page_cell *cell,
                                      uint8_t reference[PAGE_REFERENCE_BYTES])
{
    struct cache_frame *frame = cache_allocate(&volume->cache, PAGE_VALUE);
    if (!frame) {
        return false;
    }
    page_set_body(frame->page, cell->value);
    cell->value = page_store_reference(reference, cache_get_reference(frame));
    cell->indirect = true;
    cache_unpin(frame);
    return true;
}

/*
 * Replaces the cell at the end of the path, in place if the new value has the same size and form.
 */
static void tree_replace(struct tree_writer *writer, const struct tree_level *leaf,
                         struct page_cell cell)
{
    struct page_cell old = page_get_cell(leaf->frame->page, leaf->slot);
    garbage_free_value(writer->volume, old);
    cache_mark_dirty(writer->cache, leaf->frame);
    if (old.value.size == cell.value.size && old.indirect == cell.indirect) {
        page_overwrite_value(leaf->frame->page, leaf->slot, cell.value);
    } else {
        page_remove_cell(leaf->frame->page, leaf->slot);
        tree_insert(writer, cell);
    }
}

void tree_put(struct volume *volume, uint64_t tree, struct bytes key, struct bytes value)
{
    CHECK(key.size <= TREE_KEY_MAX_BYTES && value.size <= TREE_VALUE_MAX_BYTES);
    struct page_cell cell = {.key = key, .value = value};
    uint8_t reference[PAGE_REFERENCE_BYTES];
    if (page_measure_cell(cell) > PAGE_CELL_MAX_BYTES &&
        !tree_store_indirect_value(volume, &cell, reference)) {
        return;
    }
    struct tree_writer writer;
    bool found = false;
    const struct tree_level *leaf = tree_open_writer(&writer, volume, tree, key, &found);
    if (!leaf) {
        /* The tree is empty, or else the volume has failed and this does nothing. */
        tree_create_root(&writer, PAGE_LEAF, &cell, 1);
    } else if (found) {
        tree_replace(&writer, leaf, cell);
    } else {
        tree_insert(&writer, cell);
    }
    tree_close_writer(&writer);
}

/*
 * Puts the cells of two neighbours into `target`, which may be one of them. Returns false, with
 * nothing changed, if they do not fit. `separator` is the parent's key for `right`.
 */
static bool tree_combine(struct page *target, const struct page *left, const struct page *right,
                         struct bytes separator)
{
    struct page_cell first = page_get_cell(right, 0);
    size_t bytes = page_measure_used(left) + page_measure_used(right) - first.key.size;
    if (page_get_kind(right) == PAGE_BRANCH) {
        /* A branch's first key means nothing (invariant 1), but in the middle it must be exact. */
        first.key = separator;
    }
    if (page_get_kind(left) != page_get_kind(right) || bytes + first.key.size > PAGE_BODY_BYTES) {
        return false;
    }
    struct cell_list list;
    list.count = list.bytes = 0;
    tree_list_cells(&list, left, 0, page_get_count(left));
    tree_list_cell(&list, first);
    tree_list_cells(&list, right, 1, page_get_count(right));
    struct page merged = *target;
    page_fill(&merged, list.cells, list.count);
    *target = merged;
    return true;
}

/*
 * Merges the neighbour on one side into the path's page at `depth`, and frees the neighbour. On
 * success the parent's slot is the cell that has to be removed. Returns false if there is no such
 * neighbour under the same parent, or if the two do not fit into one page.
 */
static bool tree_merge(struct tree_writer *writer, uint32_t depth, enum tree_direction side)
{
    CHECK(depth > 0 && depth < writer->depth);
    struct cache_frame *frame = writer->path[depth].frame;
    struct tree_level *parent = &writer->path[depth - 1];
    bool forward = side == TREE_FORWARD;
    uint32_t right_slot = parent->slot + forward;
    if (right_slot == 0 || right_slot == page_get_count(parent->frame->page)) {
        return false;
    }
    uint32_t left_slot = right_slot - 1;
    uint32_t other_slot = forward ? right_slot : left_slot;
    struct cache_frame *other =
        tree_fetch_node(writer->volume, tree_get_child(parent->frame, other_slot), depth);
    if (!other) {
        return false;
    }
    const struct page *left = forward ? frame->page : other->page;
    const struct page *right = forward ? other->page : frame->page;
    struct bytes separator = page_get_cell(parent->frame->page, right_slot).key;
    if (!tree_combine(frame->page, left, right, separator)) {
        cache_unpin(other);
        return false;
    }
    frame->stamp = MAX(frame->stamp, other->stamp); /* invariant 6 */
    cache_discard(writer->cache, other);
    /* Whichever side the page was on, it takes the left cell, whose key is the lower bound. */
    tree_point_to(parent->frame, left_slot, frame);
    parent->slot = right_slot;
    return true;
}

static bool tree_merge_if_underfull(struct tree_writer *writer, uint32_t depth)
{
    if (page_measure_used(writer->path[depth].frame->page) >= MERGE_BELOW_BYTES) {
        return false;
    }
    if (tree_merge(writer, depth, TREE_BACKWARD)) {
        return true;
    }
    return tree_merge(writer, depth, TREE_FORWARD);
}

static void tree_discard_level(struct tree_writer *writer, uint32_t depth)
{
    CHECK(depth < writer->depth && writer->path[depth].frame);
    cache_discard(writer->cache, writer->path[depth].frame);
    writer->path[depth].frame = NULL;
}

/* Frees a root that is empty, or that is a branch with one child, which then becomes the root. */
static void tree_shrink_root(struct tree_writer *writer)
{
    const struct cache_frame *root = writer->path[0].frame;
    uint32_t count = page_get_count(root->page);
    struct page_reference new_root = {0};
    if (count == 1 && page_get_kind(root->page) == PAGE_BRANCH) {
        new_root = tree_get_child(root, 0);
    } else if (count > 0) {
        return;
    }
    tree_discard_level(writer, 0);
    directory_set_root(writer->volume, writer->tree, new_root, true);
}

/*
 * Removes the cell at the end of the path. Whenever that frees a page, because it is empty or has
 * been merged, the cell that referred to it is removed from the parent in turn (invariant 3).
 */
static void tree_remove(struct tree_writer *writer)
{
    for (uint32_t depth = writer->depth; depth-- > 0;) {
        const struct tree_level *level = &writer->path[depth];
        struct page *page = level->frame->page;
        cache_mark_dirty(writer->cache, level->frame);
        page_remove_cell(page, level->slot);
        if (depth == 0) {
            tree_shrink_root(writer);
        } else if (page_get_count(page) == 0) {
            tree_discard_level(writer, depth);
        } else if (!tree_merge_if_underfull(writer, depth)) {
            return;
        }
    }
}

void tree_delete(struct volume *volume, uint64_t tree, struct bytes key)
{
    struct tree_writer writer;
    bool found = false;
    const struct tree_level *leaf = tree_open_writer(&writer, volume, tree, key, &found);
    if (leaf && found) {
        garbage_free_value(volume, page_get_cell(leaf->frame->page, leaf->slot));
        tree_remove(&writer);
    }
    tree_close_writer(&writer);
}

void tree_move_content(struct volume *volume, uint64_t from, uint64_t to)
{
    struct page_reference root = directory_get_root(volume, from);
    if (root.address != 0) {
        tree_clear(volume, to);
        directory_set_root(volume, to, root, true);
        directory_set_root(volume, from, (struct page_reference){0}, true);
    }
}
