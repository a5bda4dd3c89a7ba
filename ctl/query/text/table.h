/*
 * Writes rows of cells as an aligned table, as CSV or as JSON. A table keeps its rows in a spool
 * until their widths are known; the others are written as they come.
 */
#ifndef CTL_QUERY_TEXT_TABLE_H
#define CTL_QUERY_TEXT_TABLE_H

#include "ctl/query/text/listing.h"
#include "ctl/shared/spool.h"

enum table_format {
    TABLE_QUERY, /* QUERY's own layouts, which this module does not write */
    TABLE_ALIGNED,
    TABLE_CSV,
    TABLE_JSON
};

enum {
    TABLE_NAME_MAX_BYTES = 128
};

struct table_column {
    char name[TABLE_NAME_MAX_BYTES];
    bool is_number;
    uint32_t element;       /* from 1 for an element of a compound item, and otherwise 0 */
    uint32_t element_count; /* if all the elements are there in order, which makes a JSON array */
    size_t width;
};

/* Set `listing`, `format` and the spool's memory, and zero the rest. */
struct table {
    struct listing *listing; /* borrowed */
    enum table_format format;
    struct spool cells;
    struct table_column *columns;
    size_t column_count;
    size_t next_column;
    uint64_t row_count;
    bool is_on_screen;
    struct buffer line;
};

/* Returns the name of a format, or NULL beyond the last. */
const char *table_get_format_name(enum table_format format);
/* Adds a column, and returns it for the caller to fill. */
struct table_column *table_add_column(struct table *table);
/* Writes what comes before the rows. There must be a column. */
void table_start(struct table *table);
/* Adds the next cell, and may change `text`. That is NULL if there is no value. */
bool table_add_cell(struct table *table, struct characters *text, struct error *error);
/* Writes the rest if `ok`, and frees the table. Returns `ok`, or fails. */
bool table_finish(struct table *table, bool ok, struct error *error);

#endif
