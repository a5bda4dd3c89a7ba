#include "storage/volume/page/search.h"

#include "common/base/assert.h"

enum {
    SHORT_KEY_BYTES = 16,
    /* A random key is searched for a few times as it is read and written, but not so often. */
    SEQUENTIAL_STREAK = 8
};

/* Returns a key's first four bytes, padded with zeros. A lower number means a lower key. */
static inline uint32_t search_get_prefix(struct bytes key)
{
    if (key.size >= 4) {
        return bytes_load_be32(key.data);
    }
    uint32_t prefix = 0;
    for (size_t i = 0; i < key.size; i++) {
        prefix |= (uint32_t)key.data[i] << (24 - 8 * i);
    }
    return prefix;
}

/* Sets the bounds and chooses the first slot to compare. */
static inline void search_begin(struct search *search, struct search_history history)
{
    const struct page *page = search->page;
    uint32_t count = page_get_count(page);
    /* A branch's first key counts as below all keys, so its search starts at slot 1. */
    search->low = page_get_kind(page) == PAGE_BRANCH;
    search->high = count;
    search->found = false;
    search->stride = 0;
    search->next = (search->low + count) / 2;
    if (search->low >= count) {
        return;
    }
    if (history.streak == SEQUENTIAL_STREAK) {
        search->next = MAX(MIN(history.slot, count - 1), search->low);
        search->stride = 1;
        return;
    }
    struct search_span span = search->span;
    uint32_t first = 0;
    if (span.until == 0) {
        first = search->low;
        span.from = search_get_prefix(page_get_key(page, first));
        span.until = search_get_prefix(page_get_key(page, count - 1)) + UINT64_C(1);
    }
    /* If the keys share nearly the same prefix, it tells nothing, and the search only bisects. */
    if (span.until > span.from + 2) {
        uint64_t prefix = MAX(search_get_prefix(search->key), span.from);
        /* Where several keys share each prefix, as in chains, it aims at the middle one. */
        uint64_t halves = 2 * (span.until - span.from);
        uint64_t guess = first + (2 * (prefix - span.from) + 1) * (count - first) / halves;
        search->next = (uint32_t)MAX(MIN(guess, count - 1), search->low);
        search->stride = count > halves ? count / (uint32_t)halves : 1;
    }
}

/* Does what bytes_compare does for keys with the same prefix, and spares short ones its call. */
static inline int search_compare_rest(struct bytes a, struct bytes b)
{
    size_t shared = MIN(MIN(a.size, b.size), SHORT_KEY_BYTES);
    size_t at = MIN(shared, 4);
    for (; at + 4 <= shared; at += 4) {
        uint32_t in_a = bytes_load_be32(a.data + at);
        uint32_t in_b = bytes_load_be32(b.data + at);
        if (in_a != in_b) {
            return in_a < in_b ? -1 : 1;
        }
    }
    if (at == a.size || at == b.size) {
        return (a.size > b.size) - (a.size < b.size);
    }
    return bytes_compare(bytes_skip(a, at), bytes_skip(b, at));
}

/* Returns `first` if the condition holds, or else `second`. The compiler makes no jump of this. */
static inline uint32_t search_choose(bool condition, uint32_t first, uint32_t second)
{
    return second ^ ((first ^ second) & -(uint32_t)condition);
}

/* Compares the key at `next`, narrows the bounds, and chooses the slot to compare after it. */
__attribute__((always_inline)) static inline void search_step(struct search *search)
{
    uint32_t slot = search->next;
    struct bytes key = page_get_key(search->page, slot);
    uint32_t prefix = search_get_prefix(key);
    uint32_t wanted = search_get_prefix(search->key);
    int order = (prefix > wanted) - (prefix < wanted);
    if (prefix == wanted) {
        order = search_compare_rest(key, search->key);
    }
    /* The outcome is unpredictable, so nothing here jumps. */
    bool is_below = order < 0;
    uint32_t low = search_choose(order <= 0, slot + is_below, search->low);
    uint32_t high = search_choose(is_below, search->high, slot);
    uint32_t next = slot + search_choose(is_below, search->stride, -search->stride);
    bool is_inside = next - low < high - low;
    search->found = order == 0;
    search->low = low;
    search->high = high;
    search->next = search_choose(is_inside, next, (low + high) / 2);
    search->stride = search_choose(is_inside, 2 * search->stride, 0);
}

/* GCC takes a function that only prefetches for one without effect, and would drop its calls. */
__attribute__((always_inline)) static inline void search_prefetch_cell(const struct page *page,
                                                                       uint32_t slot)
{
    size_t offset = page_load(page, page_locate_slot(slot));
    __builtin_prefetch(page->bytes + offset);
    __builtin_prefetch(page->bytes +
                       MIN(offset + PAGE_SIZES_BYTES + SHORT_KEY_BYTES - 1, PAGE_BYTES - 1));
}

static inline void search_remember(struct search_history *history, uint32_t slot)
{
    bool follows = slot == history->slot || slot == history->slot + 1U;
    history->streak = follows ? (uint16_t)MIN(history->streak + 1, SEQUENTIAL_STREAK) : 0;
    history->slot = (uint16_t)slot;
}

static inline void search_run(struct search *search, struct search_history history)
{
    search_begin(search, history);
    while (search->low < search->high) {
        if (search->stride == 0) {
            /* Ask for both cells that the step after this one may compare. */
            search_prefetch_cell(search->page, (search->low + search->next) / 2);
            search_prefetch_cell(search->page, (search->next + search->high) / 2);
        }
        search_step(search);
    }
}

uint32_t search_enter_child(struct search *search)
{
    const struct page *page = search->page;
    uint32_t slot = search->found ? search->low : search->low - 1;
    struct search_span *span = &search->span;
    /*
     * An unknown span stays unknown for the first child, whose lower limit the page does not have.
     */
    if (slot + 1 < page_get_count(page) && (slot > 0 || span->until != 0)) {
        span->until = search_get_prefix(page_get_key(page, slot + 1));
    }
    if (slot > 0) {
        span->from = search_get_prefix(page_get_key(page, slot));
    }
    return slot;
}

uint32_t search_leaf(const struct page *page, struct search_history *history,
                     struct search_span span, struct bytes key, bool *found)
{
    struct search search = {.page = page, .key = key, .span = span};
    search_run(&search, *history);
    search_remember(history, search.low);
    *found = search.found;
    return search.low;
}

uint32_t search_branch(const struct page *page, struct search_history *history,
                       struct search_span *span, struct bytes key)
{
    struct search search = {.page = page, .key = key, .span = *span};
    search_run(&search, *history);
    uint32_t slot = search_enter_child(&search);
    search_remember(history, slot);
    *span = search.span;
    return slot;
}

void search_together(struct search *searches, size_t count)
{
    CHECK(count <= SEARCH_TOGETHER_MAX);
    struct search *end = searches + count;
    for (struct search *search = searches; search < end; search++) {
        search_begin(search, (struct search_history){0});
        __builtin_prefetch(search->page->bytes + page_locate_slot(search->next));
    }
    struct search *running[SEARCH_TOGETHER_MAX];
    size_t running_count = 0;
    for (struct search *search = searches; search < end; search++) {
        running[running_count] = search;
        running_count += search->low < search->high;
    }
    while (running_count > 0) {
        for (size_t i = 0; i < running_count; i++) {
            search_prefetch_cell(running[i]->page, running[i]->next);
        }
        size_t kept = 0;
        for (size_t i = 0; i < running_count; i++) {
            struct search *search = running[i];
            search_step(search);
            running[kept] = search;
            kept += search->low < search->high;
        }
        running_count = kept;
    }
}
