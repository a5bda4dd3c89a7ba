/*
 * The definition of a join, and the order in which its sets are read. Each step adds one set to the
 * rows so far, as a chain of SQL joins does.
 */
#ifndef CTL_QUERY_DATA_JOINING_H
#define CTL_QUERY_DATA_JOINING_H

#include "ctl/query/data/compound.h"

/* Two items that must be equal. */
struct pair {
    struct reference ends[2];
    bool keeps[2]; /* That end has an @, so its entries are kept even without a partner. */
};

/* A single set is a join with one part and no pairs. */
struct joining {
    struct compound compound;
    struct pair pairs[COMPOUND_PAIRS_MAX];
    size_t pair_count;
};

/* The two ends of a step's pairs. */
enum joining_end {
    JOINING_OLD, /* the rows so far */
    JOINING_NEW  /* the set that is added */
};

struct joining_step {
    uint32_t part;
    uint64_t parts; /* a bit for each part that has been read after this step */
    struct pair pairs[COMPOUND_PAIRS_MAX];
    size_t pair_count;
    bool keeps[2];
    size_t key_size;
};

/* Returns true if any pair has an @. */
bool joining_is_outer(const struct joining *joining);
/* Returns true if the items can be joined: numbers with numbers, and strings with their own kind.
 */
bool joining_suits(const struct item *left, const struct item *right);
/*
 * Describes the step that follows once `parts` have been read. Returns false if no pair leads to
 * another part.
 */
bool joining_find_step(const struct joining *joining, uint64_t parts, struct joining_step *step);
/*
 * Writes the key of one end of a step. Partners have equal keys. Returns false if the row can have
 * no partner.
 */
bool joining_encode_key(const struct joining_step *step, enum joining_end end, const uint8_t *row,
                        uint8_t *key);
/* Converts the value at a pair's old end for its new end. Returns false if that cannot hold it. */
bool joining_convert_value(const struct pair *pair, const uint8_t *row, uint8_t *value);

#endif
