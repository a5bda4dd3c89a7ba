/*
 * Sends the rows of a file into data sets, in batches, and keeps count of them. A part of a file is
 * a run of rows under one heading. Each of its rows goes into every target of that part.
 *
 * 1. When a batch is sent, every target has an entry for each waiting row, in their order.
 * 2. Without a file of rejects, a bad row stops the import only after all rows before it are
 *    loaded, so that the user can resume at its line.
 * 3. All batches go through the session that opened the database. If that is lost, the import
 *    stops.
 */
#ifndef CTL_TRANSFER_LOADER_H
#define CTL_TRANSFER_LOADER_H

#include "ctl/shared/admin.h"
#include "ctl/transfer/mapping.h"

/* The caller sets the first three fields, which are borrowed, and zeroes the rest. */
struct loader {
    struct admin_database *database; /* the one to load into, with its session */
    FILE *rejects; /* the file for bad rows; if it is NULL, the first bad row stops the import */
    bool traces;   /* print each entry on standard output */

    uint64_t generation;               /* of the session that opened the database (rule 3) */
    uint64_t loaded[SCHEMA_SETS_MAX];  /* for each data set, the entries added so far */
    uint64_t changed[SCHEMA_SETS_MAX]; /* the values in those that were cut or rounded */
    uint64_t rejected;                 /* the rows written to `rejects` */
    uint64_t stop_line; /* after a failure, the line at which to resume, or 0 if there is none */

    const char *path;         /* the current file, for messages; borrowed, and set by the caller */
    struct notation notation; /* of that file; set by the caller */
    struct buffer preamble;   /* what the file of rejects needs before this part's first row */
    /* The data sets that the current part goes into. */
    struct target {
        uint32_t set;
        struct mapping mapping;
        struct buffer entries; /* one for each waiting row */
        struct buffer changes; /* a uint64_t for each of those: its values that were changed */
    } * targets;
    size_t target_count;
    /* The rows of the batch that has not been sent yet. */
    struct waiting_row {
        uint64_t line;
        size_t text_end; /* where its text ends in `texts` */
    } * waiting;
    size_t waiting_count;
    struct buffer texts; /* the waiting rows as they were in the file, in case one is rejected */
};

/*
 * Opens the database for writing, and checks that its structure is still the one that was
 * described.
 */
bool loader_open(struct loader *loader, struct error *error);
/* Adds a target before the first row of a part. It takes over what the mapping owns. */
void loader_add_target(struct loader *loader, uint32_t set, const struct mapping *mapping);
/* Returns true if the current row is one of a CSV file that holds no entry. */
bool loader_is_empty_row(const struct loader *loader, const struct rows *rows);
/* Reads a master's entry by its key. The reply is valid until the session's next call. */
const Client__Reply *loader_look_up(const struct loader *loader, uint32_t master, struct bytes key);
/*
 * Likewise reads a batch of its entries, after a row's cursor, or from the start if that is empty.
 */
const Client__Reply *loader_read_on(const struct loader *loader, uint32_t master,
                                    struct bytes cursor);
/* Explains a duplicate key, or a missing master entry, with the value at fault. */
void loader_explain_key(const struct schema *schema, const struct schema_set *set,
                        const uint8_t *entry, int32_t status, struct error *error);
/*
 * Adds the current row to the batch, and sends that if it is full. `fault` is NULL, or says why the
 * row could not be split into fields. Errors name the file and line.
 */
bool loader_take_row(struct loader *loader, const struct rows *rows, const struct error *fault,
                     struct error *error);
/* Sends the waiting rows to every target. */
bool loader_flush(struct loader *loader, struct error *error);
/* Forgets the targets, and any rows that were not flushed. */
void loader_end_part(struct loader *loader);
/* Frees everything that the loader owns. It sends nothing. */
void loader_free(struct loader *loader);

#endif
