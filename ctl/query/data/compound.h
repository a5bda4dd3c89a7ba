/*
 * A compound data set: the sets that a command works on together, often just one. It borrows them.
 *
 * A row is one entry from each. It begins with their record numbers, four bytes each, and the
 * entries follow. An entry that an outer join lacks has the number 0, and all its bytes are zero.
 */
#ifndef CTL_QUERY_DATA_COMPOUND_H
#define CTL_QUERY_DATA_COMPOUND_H

#include "ctl/query/data/database.h"

enum {
    COMPOUND_PAIRS_MAX = 52,
    COMPOUND_PARTS_MAX = COMPOUND_PAIRS_MAX + 1
};

struct compound {
    struct part {
        struct data_set *set;
        char name[SCHEMA_NAME_MAX_BYTES + 1]; /* the set's, or a dummy name */
    } parts[COMPOUND_PARTS_MAX];
    uint32_t count;
};

/* One element of an item in one part. */
struct reference {
    uint32_t part;
    const struct field *field;
    uint32_t element; /* counted from 0 */
    bool has_subscript;
    size_t offset; /* in a row; set by compound_locate */
};

/* Takes rows. Its user embeds it at the start of a struct of its own. */
struct row_sink {
    bool (*take)(struct row_sink *sink, const uint8_t *row, struct error *error);
};

/* Returns the record number of a part of a row. */
static inline uint32_t compound_get_record(const uint8_t *row, uint32_t part)
{
    return bytes_load_le32(row + part * sizeof(uint32_t));
}

/* Returns the value that a reference names in a row, or NULL if its entry is missing. */
static inline const uint8_t *compound_get_value(const uint8_t *row,
                                                const struct reference *reference)
{
    return compound_get_record(row, reference->part) != 0 ? row + reference->offset : NULL;
}

/* Adds a part, for which there must be room, and returns its position. */
uint32_t compound_add_part(struct compound *compound, struct data_set *set, const char *name);
/* Returns where a part's entry begins in a row. For `count`, that is the size of a row. */
size_t compound_get_offset(const struct compound *compound, uint32_t part);
/* Returns the size of a row. */
size_t compound_measure_row(const struct compound *compound);
/* Sets the offset of a reference. It is valid until a part is added. */
void compound_locate(const struct compound *compound, struct reference *reference);
/* Puts an entry into a row, or marks it as missing if `entry` is NULL. */
void compound_set_entry(const struct compound *compound, uint8_t *row, uint32_t part,
                        uint32_t record, const uint8_t *entry);
/* Returns true if a part is a set of this database. */
bool compound_uses_database(const struct compound *compound, const struct database *database);

#endif
