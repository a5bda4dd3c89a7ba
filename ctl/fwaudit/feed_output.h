/* Chooses the objects of a feed, and prints each as a line of JSON. docs/feed.md describes them. */
#ifndef CTL_FWAUDIT_FEED_OUTPUT_H
#define CTL_FWAUDIT_FEED_OUTPUT_H

#include "ctl/fwaudit/feed_source.h"
#include "ctl/fwaudit/feed_transactions.h"
#include "ctl/fwaudit/report.h"

/* All of it is borrowed. A name that is NULL means all. */
struct feed_output {
    const struct feed_source *source;
    const struct report_style *style;
    const char *database;
    const char *set;
    const char *user;
};

/* Returns true if the options choose this set. */
bool feed_output_wants_set(const struct feed_output *output, const struct schema *schema,
                           uint32_t set);
/* Returns true if the options choose this record, or if that cannot be told. */
bool feed_output_wants_record(const struct feed_output *output, const Record__Record *record);
/* Prints a change. */
void feed_output_print_change(const struct feed_output *output, const struct feed_change *change,
                              const struct feed_position *position);
/* Prints an entry of a snapshot. */
void feed_output_print_entry(const struct feed_output *output, uint32_t database, uint32_t set,
                             uint32_t record, struct bytes entry);
/* Prints an object that has only an action, and a position unless that is NULL. */
void feed_output_print_mark(const char *action, const struct feed_position *position);

#endif
