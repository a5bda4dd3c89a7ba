/*
 * The options of servers, user mappings, tables, columns and imports, which docs/sql.md lists.
 *
 * Like all of eloq_fdw, this runs on the one thread of a PostgreSQL backend, allocates in the
 * current memory context unless it says otherwise, and reports failures with ereport.
 */
#ifndef CLIENT_FDW_OPTIONS_H
#define CLIENT_FDW_OPTIONS_H

#include <postgres.h>

#include <nodes/pg_list.h>

/* Where an option may stand. */
enum option_place {
    OPTION_OF_WRAPPER = 0,
    OPTION_OF_SERVER = 1 << 0,
    OPTION_OF_MAPPING = 1 << 1,
    OPTION_OF_TABLE = 1 << 2,
    OPTION_OF_COLUMN = 1 << 3,
    OPTION_OF_IMPORT = 1 << 4,
};

/* Checks a list of DefElem, and the current user's right to set each of them. */
void options_check(List *options, enum option_place place);

/* Returns the first value of the option, borrowed from the list, or else `fallback`. */
const char *options_get_text(List *options, const char *name, const char *fallback);
/* Does the same for an option that is true or false. */
bool options_get_flag(List *options, const char *name, bool fallback);
/* Does the same for an option that is a number. */
int32 options_get_number(List *options, const char *name, int32 fallback);

#endif
