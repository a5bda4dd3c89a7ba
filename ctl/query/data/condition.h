/*
 * The condition of a retrieval: branches joined by OR, each of terms joined by AND. A condition
 * owns its values and patterns. A zeroed one holds for every row.
 */
#ifndef CTL_QUERY_DATA_CONDITION_H
#define CTL_QUERY_DATA_CONDITION_H

#include "common/base/arena.h"
#include "ctl/query/data/compound.h"
#include "ctl/query/values/matching.h"

enum {
    CONDITION_TERMS_MAX = 51
};

enum relation {
    RELATION_EQUAL,     /* to any of the values */
    RELATION_NOT_EQUAL, /* to all of them */
    RELATION_LESS,
    RELATION_NOT_LESS,
    RELATION_GREATER,
    RELATION_NOT_GREATER,
    RELATION_BETWEEN,
    RELATION_MATCHING,
    RELATION_NOT_MATCHING
};

struct operand {
    struct bytes value; /* as an entry has it. Before a wildcard it is shorter than the item. */
    struct bytes key;   /* from element_encode_key, and cut likewise */
    bool is_missing;    /* It is $MISSING, and has no value. */
};

struct term {
    struct reference reference;
    enum relation relation;
    bool starts_branch;
    struct operand *operands;
    size_t operand_count;
    struct matching *pattern;
    const struct charset *charset; /* borrowed */
};

struct condition {
    struct term terms[CONDITION_TERMS_MAX];
    size_t term_count;
    struct arena arena; /* has the operands' bytes */
};

/* Frees what the condition owns, and zeroes it. */
void condition_free(struct condition *condition);
/* Adds a value to a term. It is a prefix of the item if it is shorter. */
void condition_add_operand(struct condition *condition, struct term *term, struct bytes value);
/*
 * Tests a row. `parts` has a bit for each part that has been read, and terms on the others count as
 * true. A missing entry meets no term but one that asks for $MISSING.
 */
bool condition_test(const struct condition *condition, const uint8_t *row, uint64_t parts);

#endif
