/*
 * The rows that were read ahead on one data set, so that most gets need no server.
 *
 * 1. Rows are used only in the mode that read them.
 * 2. Without a lease, they are used for at most READ_AHEAD_AGE_MAX_MS after they came, and only
 * until the program's next write, lock, find or transaction call, which raises the library's epoch.
 * 3. With a lease, they are used for as long as the set has the version that they belong to. An
 *    update that moves nothing keeps the version, since it changes only a row that has been taken.
 *
 * How many rows are asked for follows how many the program went on to use. A find brings the first
 * rows along if the program read on after its last find.
 */
#ifndef CLIENT_API_READ_AHEAD_H
#define CLIENT_API_READ_AHEAD_H

#include "common/protocol/rows.h"

enum {
    READ_AHEAD_MANY_BYTES = 2 * ROWS_AHEAD_MAX_BYTES, /* what a buffer for many rows grows to */
    READ_AHEAD_AGE_MAX_MS = 50,
    READ_AHEAD_TRIP_MAX_MS = 950 /* A call that takes longer uses up part of that age. */
};

/* A zeroed one is empty. It owns its rows. */
struct read_ahead {
    struct buffer rows;      /* encoded, as the server sent them */
    struct bytes rest;       /* the part of `rows` that has not been taken */
    Client__Row row;         /* the last that was taken; it points into `rows` */
    uint32_t taken;          /* how many of `rows` the program has had */
    int32_t end_status;      /* what a get after the last row returns; S_OK if that is not known */
    int32_t mode;            /* of the gets that the rows are for */
    uint64_t epoch;          /* in which they were read */
    uint64_t version;        /* of the set, to which they belong; 0 if they came without a lease */
    uint64_t asked_ms;       /* when they were asked for */
    uint64_t fresh_until_ms; /* when they expire */
    uint32_t run;            /* how many rows the program has read in succession */
    uint32_t last_run;       /* the length of the run before this one */
};

/* The circumstances of a get. */
struct read_ahead_terms {
    int32_t mode;
    uint64_t epoch; /* the library's */
    uint64_t now_ms;
    uint64_t version; /* the set's, or 0 if it is not being tracked */
    bool is_leased;   /* That version is known to be the present one. */
};

/* Returns true if only a lease is lacking for read_ahead_take to answer. */
bool read_ahead_awaits_lease(const struct read_ahead *ahead, const struct read_ahead_terms *terms);
/*
 * Answers a get if it can. It then returns true, with either the next row, which is borrowed until
 * the next call, or a NULL row and the status at the end of the rows.
 */
bool read_ahead_take(struct read_ahead *ahead, const struct read_ahead_terms *terms,
                     const Client__Row **row, int32_t *status);
/* Returns how many more rows to ask the server for, after read_ahead_take has returned false. */
uint32_t read_ahead_plan(struct read_ahead *ahead, const struct read_ahead_terms *terms);
/* Returns how many rows a find should bring along in `ahead->mode`, after read_ahead_drop. */
uint32_t read_ahead_plan_find(struct read_ahead *ahead);
/* Copies the rows from the reply to a call that asked for some, and succeeded. */
void read_ahead_keep(struct read_ahead *ahead, const Client__Reply *reply, uint64_t epoch);
/* Drops the rows and ends the run, because the cursor has moved in some other way. */
void read_ahead_drop(struct read_ahead *ahead);
/* Makes the rows unusable without a lease. */
void read_ahead_require_lease(struct read_ahead *ahead);
/* Frees the rows. */
void read_ahead_free(struct read_ahead *ahead);

#endif
