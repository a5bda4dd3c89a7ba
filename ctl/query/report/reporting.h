/*
 * Runs a report. It first takes all rows, so that no lock is held while it prints, and keeps of
 * each only the items that the statements name. Then it sorts them, and prints them with their
 * breaks.
 */
#ifndef CTL_QUERY_REPORT_REPORTING_H
#define CTL_QUERY_REPORT_REPORTING_H

#include "ctl/query/report/columns.h"
#include "ctl/query/text/language.h"

struct reporting;

/*
 * Prepares a report. All arguments are borrowed until reporting_destroy, and the references of the
 * statements are changed to suit the shorter rows. The printout's `rows` and `key_size` are
 * ignored.
 */
struct reporting *reporting_create(struct statements *statements, const struct printout *printout,
                                   const struct language *language);
/* Frees the report. */
void reporting_destroy(struct reporting *reporting);
/* Adds a row of the compound set. */
bool reporting_add_row(struct reporting *reporting, const uint8_t *row, struct error *error);
/* Prints the report, after the last row has been added. */
bool reporting_print(struct reporting *reporting, struct error *error);

#endif
