/* Which SQL types can hold an item without loss, and how its values become datums. */
#ifndef CLIENT_FDW_COLUMN_H
#define CLIENT_FDW_COLUMN_H

#include <postgres.h>

#include "client/fdw/codeset.h"
#include "common/schema/schema.h"

/* The field of a column that holds the record number. */
#define COLUMN_RECORD_NUMBER SCHEMA_NONE

/* A column of a foreign table, with the item that it shows. */
struct column {
    int16 attribute;         /* its number in the table, from 1 */
    uint32_t field;          /* in the data set, or COLUMN_RECORD_NUMBER */
    struct schema_item item; /* a copy */
    size_t offset;           /* in a row as the server sends it */

    Oid type; /* of one element */
    int16 type_length;
    bool type_is_by_value;
    char type_alignment;
    int32 scale;                   /* the digits after the implied decimal point */
    const struct codeset *codeset; /* for text */
    bool nulls_invalid;            /* A value that is not valid becomes NULL. */
};

/* Returns the narrowest type that holds every value of one element of the item. */
Oid column_choose_type(const struct schema_item *item);

/*
 * Sets the column's type from its declaration, once it has its item and scale. Returns false if
 * that type cannot hold every value.
 */
bool column_set_type(struct column *column, Oid declared, int32 modifier);

/*
 * Converts the column's value in a row, and returns false if it is not valid. With `nulls_invalid`,
 * an array gets NULL for each such element instead.
 */
bool column_make_datum(const struct column *column, const uint8_t *row, Datum *datum);

#endif
