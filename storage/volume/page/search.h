/*
 * Finds a key in a tree page. A search waits mostly for memory, so it looks at few cells. It begins
 * where the key would be if the keys were evenly spread, as record numbers and most numeric keys
 * are. It strides away from there in doubling steps until it has passed the key, and then bisects.
 * In a page whose keys are being asked for in order, it begins where the last search ended.
 */
#ifndef STORAGE_VOLUME_PAGE_SEARCH_H
#define STORAGE_VOLUME_PAGE_SEARCH_H

#include "storage/volume/page/page.h"

enum {
    SEARCH_TOGETHER_MAX = 64
};

/*
 * The range of keys that a page covers, as its parent knows it. A key is represented by its first
 * four bytes, read as a big-endian number. The span only guides the first guess, so a wrong one
 * costs time but does not change the result.
 */
struct search_span {
    uint64_t from;  /* the key that the page begins with */
    uint64_t until; /* the key that it ends before, or 0 if the span is unknown */
};

/* How a page was searched lately. It may start zeroed, and like a span it only guides a guess. */
struct search_history {
    uint16_t slot;   /* the last result */
    uint16_t streak; /* how many results in a row were the previous slot or the one after it */
};

/* The state of one search. The caller sets the first three fields. */
struct search {
    const struct page *page; /* a leaf or a branch; borrowed */
    struct bytes key;        /* the key to find; borrowed */
    struct search_span span; /* the page's span */
    uint32_t low;            /* the keys before this slot are lower; at the end, it is the result */
    /* The keys from this slot on are not lower; the search ends when `low` gets here. */
    uint32_t high;
    uint32_t next;   /* the slot to compare next */
    uint32_t stride; /* the length of the next step, or 0 once the search is bisecting */
    bool found;      /* at the end: the key is at `low` */
};

/* Returns the first slot whose key is not below `key`. `*found` says whether the two are equal. */
uint32_t search_leaf(const struct page *page, struct search_history *history,
                     struct search_span span, struct bytes key, bool *found);
/* Returns the slot of the child whose range has `key`, and narrows `span` to that child's. */
uint32_t search_branch(const struct page *page, struct search_history *history,
                       struct search_span *span, struct bytes key);

/* Runs up to SEARCH_TOGETHER_MAX searches side by side, so that their waits for memory overlap. */
void search_together(struct search *searches, size_t count);
/*
 * Returns the child's slot for a completed search of a branch, and narrows the span to the child's.
 */
uint32_t search_enter_child(struct search *search);

#endif
