/*
 * Turns the records of the log, in which transactions are interleaved, into committed changes. It
 * keeps the writes of each open transaction in a spool until that ends, and drops what is rolled
 * back.
 */
#ifndef CTL_FWAUDIT_FEED_TRANSACTIONS_H
#define CTL_FWAUDIT_FEED_TRANSACTIONS_H

#include "common/base/map.h"
#include "ctl/fwaudit/feed_position.h"
#include "record.pb-c.h"

/* A change that has been committed. The records are borrowed for the call. */
struct feed_change {
    const Record__Record *record;
    const Record__Record *commit; /* the record itself, if it is in no transaction */
    uint64_t index;               /* as in a position */
    bool is_last;                 /* of its transaction */
};

/* Its user embeds it at the start of a struct of its own, sets `take`, and zeroes the rest. */
struct feed_transactions {
    void (*take)(struct feed_transactions *transactions, const struct feed_change *change);
    struct map open; /* from a session to its transaction, which this owns */
};

/* Takes the next record, which lies in the log entry `index`. */
bool feed_transactions_add(struct feed_transactions *transactions, const Record__Record *record,
                           uint64_t index, struct error *error);
/* Returns the earliest log entry with a write that is not committed yet, or `index` if that is
 * lower. */
uint64_t feed_transactions_get_first_index(const struct feed_transactions *transactions,
                                           uint64_t index);
/* Drops all open transactions. */
void feed_transactions_free(struct feed_transactions *transactions);

#endif
