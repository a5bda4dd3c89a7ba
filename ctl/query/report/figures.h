/* The state of a running report: its registers and totals, and so the value of each statement. */
#ifndef CTL_QUERY_REPORT_FIGURES_H
#define CTL_QUERY_REPORT_FIGURES_H

#include "ctl/query/language/statements.h"

/* Start it with figures_start. It borrows all that it points to. */
struct figures {
    const struct statements *statements;
    const struct compound *compound;
    const uint8_t *row; /* whose items the statements show */
    struct number registers[STATEMENTS_REGISTERS];
    struct total {
        struct number sum;
        uint64_t count;
    } totals[STATEMENTS_MAX]; /* for the statement at each position */
};

/* Sets the registers and totals to zero. */
void figures_start(struct figures *figures, const struct statements *statements,
                   const struct compound *compound);
/* Runs the computations for the row, and adds it to the totals. An invalid number is an error. */
bool figures_add_row(struct figures *figures, struct error *error);
/* Ends a group: zeroes the totals of a level, and the registers that it resets. */
void figures_end_group(struct figures *figures, uint32_t level);
/*
 * Gives the value of a statement that prints a register, a total or a numeric item. Returns false
 * if there is none, because the entries are missing.
 */
bool figures_get_number(const struct figures *figures, const struct statement *statement,
                        struct number *number);

#endif
