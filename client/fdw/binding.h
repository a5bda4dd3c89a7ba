/*
 * Ties a foreign table to its data set: its columns to items, and those to the keys, chains and
 * indexes by which they can be searched.
 *
 * A binding is made anew for each plan and each execution, by name, so that a prepared statement
 * outlives a restructuring of other sets. It copies what it needs of the schema, lies in the
 * current memory context, and is valid until the transaction ends.
 */
#ifndef CLIENT_FDW_BINDING_H
#define CLIENT_FDW_BINDING_H

#include "client/fdw/column.h"
#include "client/fdw/link.h"

enum {
    BINDING_NUMBER_BYTES = 4 /* A row begins with its record number. */
};

/* A way to find entries by the value of one column. */
struct route {
    const char *name; /* for EXPLAIN; it also finds the route again in a later binding */
    Client__Select__Route kind;
    uint32_t path; /* the number of the path or the index */
    const struct column *column;
    uint32_t offset;  /* of the part of the item with which the keys begin */
    uint32_t size;    /* of that part */
    bool is_collated; /* The keys are not in the order of the bytes. */
    bool skips_empty; /* Entries whose item is blank or zero may be missing. */
};

struct binding {
    struct link link;
    Oid table;
    const char *database_name;
    const char *set_name;
    uint32_t database; /* its id */
    uint32_t set;

    struct column *columns; /* those that are needed */
    size_t column_count;
    uint32_t *fields; /* their fields, in ascending order and each once */
    size_t field_count;
    size_t row_size;
    List *routes; /* of struct route */
};

/*
 * Binds the columns whose numbers are listed, for a role. Unless `is_fresh` is set, it may go by a
 * schema that is out of date, in which case the first request gets S_NO_DB.
 */
struct binding *binding_create(Oid table, Oid role, List *attributes, bool is_fresh);

/* Returns a request for the binding's set and fields, which borrows from the binding. */
Client__Select binding_make_select(const struct binding *binding, Client__Select__Step step);

/*
 * Sends a request, and returns its answer as link_ask does. It returns NULL if the database no
 * longer has the binding's id, and reports every other refusal as an error.
 */
const Client__Selected *binding_ask(const struct binding *binding, Client__Select *select);

/* Reports that the database was replaced while a statement was using it. */
_Noreturn void binding_report_replacement(const struct binding *binding);

/* Returns the SQL name of a set or an item. */
char *binding_make_name(const char *name);

/* Returns the value of the option `layout`, which changes with any of the set's items. */
char *binding_describe_layout(const struct schema *schema, const struct schema_set *set);

#endif
