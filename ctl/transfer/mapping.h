/*
 * A mapping says which field of a file's rows goes into which element of a data set's entries, and
 * turns rows into entries accordingly.
 */
#ifndef CTL_TRANSFER_MAPPING_H
#define CTL_TRANSFER_MAPPING_H

#include "ctl/transfer/heading.h"
#include "ctl/transfer/rows.h"
#include "ctl/transfer/rules.h"

struct mapping {
    const struct schema *schema;   /* borrowed */
    const struct schema_set *set;  /* in that schema */
    const struct heading *heading; /* borrowed; it is used only for the rows of a CSV file */
    bool converts;     /* a quoted field may go into a number, and an unquoted one into a string */
    bool restructures; /* by -r: a field that goes nowhere gets a warning, and is no error */
    uint8_t
        blank[SCHEMA_ENTRY_MAX_BYTES]; /* each entry starts as this: empty, with the constants */
    /* One slot for each element of each field, in the order of the entry. The array is owned. */
    struct slot {
        const struct schema_item *item;
        uint32_t element; /* counted from 0 */
        uint32_t offset;  /* in the entry */
        uint32_t column;  /* the row's field that fills it, or SCHEMA_NONE */
        bool has_rule;    /* the restructure file names it */
        bool is_key;      /* of a master, or a search item; --allow-loss never changes those */
    } * slots;
    size_t slot_count;
    size_t columns_max;    /* a row with more fields is refused */
    uint64_t changed;      /* the values of the latest entry that were cut or rounded */
    struct buffer notes;   /* warnings about what is left out, a line each */
    struct buffer scratch; /* for decoding one field */
};

/*
 * Builds the mapping for one set. `rule` may be NULL. With a rule or for CSV, fields are matched by
 * name if the heading has names, and otherwise by position. Call mapping_free on failure too.
 */
bool mapping_build(struct mapping *mapping, const struct schema *schema, uint32_t set,
                   const struct heading *heading, const struct set_rule *rule, bool csv,
                   struct error *error);
/* Frees everything that the mapping owns. */
void mapping_free(struct mapping *mapping);
/* Returns true if the current row of a CSV file holds no entry, but at most remarks. */
bool mapping_is_empty_row(const struct mapping *mapping, const struct rows *rows);
/* Returns the first slot whose field lies beyond the end of the current row, or NULL. */
const struct slot *mapping_find_missing(const struct mapping *mapping, const struct rows *rows,
                                        bool only_numbers);
/* Returns true if the slot could take this number as it is, in a file with this decimal mark. */
bool mapping_fits_number(struct mapping *mapping, const struct slot *slot, struct bytes text,
                         char decimal_mark);
/* Fills `entry` from the current row. Elements whose field the row lacks are zero or blank. */
bool mapping_fill_entry(struct mapping *mapping, const struct rows *rows, uint8_t *entry,
                        struct error *error);
/* Appends a line for each element of the entry, with its name and value. */
void mapping_trace(const struct mapping *mapping, const uint8_t *entry, struct buffer *text);

#endif
