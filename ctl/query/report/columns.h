/* Prints items as they are: for LIST and REPORT ALL, in QUERY's layouts or as a table. */
#ifndef CTL_QUERY_REPORT_COLUMNS_H
#define CTL_QUERY_REPORT_COLUMNS_H

#include "ctl/query/data/work.h"
#include "ctl/query/language/statements.h"
#include "ctl/query/text/table.h"
#include "ctl/query/values/sorter.h"

/* Rows that are ready to be printed, and where they go. All of it is borrowed. */
struct printout {
    const struct compound *compound;
    struct sorter *rows;
    size_t key_size; /* of the sorter's records */
    struct work *work;
    struct listing *listing;
    enum table_format format;
};

/* A list of items. Free `references` with free(). */
struct columns {
    struct reference *references;
    size_t count;
};

/* Adds an item. */
void columns_add(struct columns *columns, const struct reference *reference);
/* Adds every item of every part. */
void columns_add_all(struct columns *columns, const struct compound *compound);

/* Starts the bar for printing, unless the lines themselves appear on the screen. */
void columns_start_printing(const struct printout *printout);
/* Gives the next record of the printout, or NULL after the last. */
bool columns_take_record(const struct printout *printout, const uint8_t **record,
                         struct error *error);
/* Returns an empty table for the printout. */
struct table columns_make_table(const struct printout *printout);
/* Adds a column to the table that is named after an element of an item, and returns it. */
struct table_column *columns_add_to_table(struct table *table, const struct compound *compound,
                                          const struct reference *reference);
/* Replaces `text` with an element of a row. Returns false, with asterisks, if it is missing. */
bool columns_format(const struct compound *compound, const struct reference *reference,
                    const uint8_t *row, bool is_exact, struct characters *text);

/* Prints the rows as LIST does. */
bool columns_print_list(const struct printout *printout, const struct columns *columns,
                        struct error *error);
/* Prints the rows as REPORT ALL does. */
bool columns_print_all(const struct printout *printout, const struct statements *statements,
                       struct error *error);

#endif
