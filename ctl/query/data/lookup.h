/*
 * Chooses keys, chains and indexes for a search. A lookup may give more entries than are wanted but
 * never fewer, so its user tests each entry. It borrows its values, whose numbers are as
 * element_copy_canonical gives them.
 */
#ifndef CTL_QUERY_DATA_LOOKUP_H
#define CTL_QUERY_DATA_LOOKUP_H

#include "ctl/query/data/condition.h"

enum lookup_kind {
    LOOKUP_SERIAL,
    LOOKUP_RECORD,
    LOOKUP_KEY,
    LOOKUP_CHAIN,
    LOOKUP_RANGE
};

struct lookup {
    enum lookup_kind kind;
    int number;        /* the record, or the item or index item to search by */
    struct bytes low;  /* the key, or the start of a range. Without data there is no bound. */
    struct bytes high; /* the end of a range, which belongs to it */
};

/* A list of lookups. Free `lookups` with free(). */
struct lookup_plan {
    struct lookup *lookups;
    size_t count;
};

/* Returns true if lookup_choose_equal can serve at least some values of the field. */
bool lookup_is_keyed(const struct data_set *set, const struct field *field);
/* Chooses how to find the entries whose field has a value. That may be a serial read. */
struct lookup lookup_choose_equal(const struct data_set *set, const struct field *field,
                                  struct bytes value);
/*
 * Finds lookups that together give every entry of a part that may meet the condition. Returns
 * false, with an empty plan, if that takes a serial read.
 */
bool lookup_make_plan(const struct condition *condition, const struct data_set *set, uint32_t part,
                      struct lookup_plan *plan);

#endif
