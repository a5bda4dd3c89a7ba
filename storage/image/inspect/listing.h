/*
 * Builds tables of the sessions, open databases and locks, for operators. A listing keeps its cells
 * apart, so that the commands can print it as text and the status page can format it itself.
 */
#ifndef STORAGE_IMAGE_INSPECT_LISTING_H
#define STORAGE_IMAGE_INSPECT_LISTING_H

#include "common/base/buffer.h"

/* Only declared, so that node/ sees nothing of the inside of an image. */
struct image_state;
struct lock_manager;

enum {
    LISTING_MAX_BYTES = 512 * 1024, /* rows beyond either limit are counted, but not kept */
    LISTING_ROWS_MAX = 4096
};

enum listing_kind {
    LISTING_TEXT,   /* any text */
    LISTING_NUMBER, /* a decimal number, or "-" for none */
    LISTING_TIME    /* a timestamp in microseconds */
};

struct listing_column {
    const char *name;       /* its name on the status page; NULL ends a list of columns */
    enum listing_kind kind; /* what its cells hold */
    int width;              /* as for printf, or 0 if only the status page shows the column */
};

/* One table. Start it zeroed, fill it once, and free `cells` afterwards. */
struct listing {
    bool shows_idle;   /* Set it to include the databases that nobody has open. */
    bool hides_values; /* Set it to leave out the values in locks, which are users' data. */
    const char *title; /* the heading line for text; static */
    const struct listing_column *columns; /* static */
    struct buffer cells;                  /* row by row, each printable and with a NUL after it */
    size_t row_count;                     /* including the rows that were not kept */
    bool cut_short;                       /* Some rows were not kept. */
};

/* Lists the sessions, with the program and the user of each. */
void listing_fill_sessions(const struct lock_manager *manager, struct listing *listing);

/* Lists the sessions, with whom each waits for, its opens, locks and transaction level. */
void listing_fill_threads(const struct lock_manager *manager, struct listing *listing);

/* Lists the databases that are open, or with `shows_idle` all of them. */
void listing_fill_databases(const struct image_state *state, struct listing *listing);

/* Lists each open of a database, with its mode and its session. */
void listing_fill_opens(const struct lock_manager *manager, struct listing *listing);

/* Lists the granted, deferred and blocked locks of all sessions. */
void listing_fill_locks(const struct lock_manager *manager, struct listing *listing);
/* Appends a line for each row. */
void listing_print_rows(const struct listing *listing, struct buffer *text);

#endif
