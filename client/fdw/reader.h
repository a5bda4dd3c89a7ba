/*
 * Reads the rows of one scan, a batch at a time.
 *
 * 1. Rows come in the order of their record numbers, which no update changes. So no entry comes
 *    twice, and a serial read misses none.
 * 2. A search first lists all its record numbers, as of one moment, and only then fetches rows. An
 *    entry whose key changes can therefore not slip past it. If the list cannot be had, because the
 *    set changes between its parts or it grows too long, the set is read serially instead.
 * 3. Each request says where to go on, so it may be sent to any node.
 */
#ifndef CLIENT_FDW_READER_H
#define CLIENT_FDW_READER_H

#include "client/fdw/ranges.h"

#include <lib/stringinfo.h>

struct reader {
    const struct binding *binding; /* borrowed */
    bool is_serial;                /* It goes through the whole set. */
    bool has_more;                 /* There may be another batch. */
    uint32_t last_record;          /* of the last batch */
    StringInfoData rows;           /* the current batch */
    size_t rows_taken;             /* in bytes */
    StringInfoData numbers;        /* what a search has listed, as Selected.records */
    size_t numbers_taken;          /* in bytes */
    int64 request_count;           /* since reader_init, for EXPLAIN */
};

/* Prepares a reader, whose buffers stay in the current memory context. */
void reader_init(struct reader *reader);

/*
 * Begins a scan of the ranges of a route, or of the whole set if `route` is NULL. It returns false
 * if the binding is out of date.
 */
bool reader_start(struct reader *reader, const struct binding *binding, const struct route *route,
                  const struct ranges *ranges);

/* Returns the next row, which is borrowed until the next call, or NULL at the end. */
const uint8_t *reader_take_row(struct reader *reader);

/* Converts a row. The arrays are indexed by attribute, and unbound columns are left alone. */
void reader_convert_row(const struct reader *reader, const uint8_t *row, Datum *values,
                        bool *are_null);

#endif
