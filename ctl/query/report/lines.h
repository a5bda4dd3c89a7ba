/*
 * Prints the lines of a report. In QUERY's format they are laid out on pages. In any other, one
 * kind of line becomes the rows of a table: the details, or else the totals of the lowest level.
 */
#ifndef CTL_QUERY_REPORT_LINES_H
#define CTL_QUERY_REPORT_LINES_H

#include "ctl/query/report/columns.h"
#include "ctl/query/report/figures.h"
#include "ctl/query/text/language.h"

struct lines;

/* Prepares to print. All arguments are borrowed until lines_finish. Returns NULL on failure. */
struct lines *lines_create(const struct printout *printout, const struct figures *figures,
                           const struct language *language, struct error *error);
/* Prints the details, or the group or total line of a level. */
bool lines_print(struct lines *lines, enum statement_kind kind, uint32_t level,
                 struct error *error);
/* Ends the output if `ok`, and frees `lines`. Returns `ok`, or fails. */
bool lines_finish(struct lines *lines, bool ok, struct error *error);

#endif
