/*
 * Recognises the rows of a CSV file that hold totals and no data, and the footers below them.
 * docs/export.md gives the rules. One reading finds them, and notes them in the file's notation.
 */
#ifndef CTL_TRANSFER_TOTALS_H
#define CTL_TRANSFER_TOTALS_H

#include "ctl/transfer/rows.h"

enum {
    TOTALS_TAIL_ROWS = 5,   /* A total is looked for in this many rows at the end. */
    TOTALS_COLUMNS_MAX = 64 /* Only this many columns are added up. */
};

/* What the rows have shown so far. The caller sets `column_count`, and zeroes the rest. */
struct totals {
    size_t column_count;                   /* of the header row */
    uint64_t tail_lines[TOTALS_TAIL_ROWS]; /* a ring of the latest rows' lines, without footers */
    uint64_t tail_count;                   /* the lines that were put into that ring */
    uint64_t total_lines[NOTATION_TOTALS_MAX]; /* a ring of the lines of rows with a label */
    uint64_t total_count;                      /* the lines that were put into that one */
    uint64_t unlabelled_line; /* the latest row, if it has sums and no label; otherwise 0 */
    bool has_subtotals;       /* Some row has the label of a subtotal. */
    double sums[TOTALS_COLUMNS_MAX][2]; /* of each column, with a decimal point and with a comma */
};

/* Takes the current row, which is not empty. */
void totals_take_row(struct totals *totals, const struct rows *rows);
/* After the last row, notes in the notation which rows are totals. */
void totals_conclude(const struct totals *totals, struct notation *notation);
/* Returns true if the reader's notation says that the current row is a total or a footer. */
bool totals_match_row(const struct rows *rows);
/* Fails for such a row, and names the option that settles it. */
bool totals_check_row(const struct rows *rows, struct error *error);

#endif
