/*
 * Reads a CSV file to learn what only the whole of it can tell: its character set, its decimal mark
 * and which rows are totals. Memory does not grow with the file.
 */
#ifndef CTL_TRANSFER_SURVEY_H
#define CTL_TRANSFER_SURVEY_H

#include <signal.h>

#include "ctl/transfer/loader.h"

/* A header row that starts with this column says that the file has decimal commas. */
#define SURVEY_COMMA_COLUMN "#error (decimal comma)"

/* The caller sets the first four fields, whose pointers are borrowed, and zeroes the rest. */
struct survey {
    FILE *file;               /* it must allow seeking, and is left at any position */
    struct loader *loader;    /* open, and with the file's targets */
    struct notation notation; /* with the header's line; survey_learn completes it */
    const volatile sig_atomic_t *interrupted; /* not 0 if the user wants to stop */

    uint64_t line;            /* the latest that was read; after a failure, the line at fault */
    uint64_t utf8_line;       /* the first with text in UTF-8 beyond ASCII, or 0 */
    uint64_t eight_bit_line;  /* the first with text that is not UTF-8, or 0 */
    uint64_t short_text_line; /* the first that ends before a column of text, or 0 */
};

/* Completes the notation. It fails only if the file cannot be read to its end. */
bool survey_learn(struct survey *survey, struct error *error);

#endif
