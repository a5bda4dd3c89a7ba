/*
 * The structure of a database: its items, index items and data sets. A schema owns its arrays.
 *
 * 1. Parts refer to each other by their position in an array, counted from 0. The numbers that
 *    programs see count from 1, with the index items following the items.
 * 2. Parts are added in order and checked one by one, by the schema compiler and by schema_decode
 *    alike. A part refers only to parts before it.
 * 3. A check also fills in the fields marked "derived". Only a schema that has passed every check
 *    is used, so its references need no further tests.
 */
#ifndef COMMON_SCHEMA_SCHEMA_H
#define COMMON_SCHEMA_SCHEMA_H

#include "common/base/buffer.h"
#include "common/base/error.h"
#include "common/schema/item.h"

enum {
    SCHEMA_DATABASE_NAME_MAX_BYTES = 64,
    SCHEMA_NAME_MAX_BYTES = 16,
    SCHEMA_ITEMS_MAX = 2048,
    SCHEMA_INDEX_ITEMS_MAX = 2048,
    SCHEMA_SETS_MAX = 500,
    SCHEMA_MASTER_PATHS_MAX = 64,
    SCHEMA_DETAIL_PATHS_MAX = 16,
    SCHEMA_INDEXES_MAX = 64, /* for each data set */
    SCHEMA_SEGMENTS_MAX = 8,
    SCHEMA_COLLATIONS_MAX = 32,
    SCHEMA_CLASS_MAX = 63,
    SCHEMA_ENTRY_MAX_BYTES = 5120,
    SCHEMA_KEY_MAX_BYTES = 512, /* for a key, search or sort item, or an index item */
    SCHEMA_ENCODED_MAX_BYTES = 2000 * 1024,
};

/* Stands for no part, wherever a position is expected. */
#define SCHEMA_NONE UINT32_MAX

enum set_kind {
    SET_MANUAL = 'M',    /* a master whose entries programs put */
    SET_AUTOMATIC = 'A', /* a master whose entries come and go with those of its details */
    SET_DETAIL = 'D'     /* its entries are chained to masters along its paths */
};

/* A named type of value, which data sets use as fields. */
struct schema_item {
    char name[SCHEMA_NAME_MAX_BYTES + 1];
    char letter;         /* the type, as it was declared */
    uint32_t size;       /* the bytes of one element */
    uint32_t count;      /* the number of elements; above 1 for a compound item */
    uint32_t control;    /* the control number of its declaration; it is kept, but has no effect */
    enum item_type type; /* derived */
};

/* The key of an index: items, or parts of them, joined in order. */
struct schema_index_item {
    char name[SCHEMA_NAME_MAX_BYTES + 1];
    bool skips_empty; /* declared (EMPTY): an entry whose key is all blank or zero is left out */
    uint32_t segment_count;
    struct schema_segment {
        uint32_t item;   /* in the schema's items */
        uint32_t size;   /* how many of its bytes count; only a string can be shortened */
        uint32_t offset; /* how many of its bytes come before those; 0 unless it is text */
    } segments[SCHEMA_SEGMENTS_MAX];
};

/* A collating sequence, by which an index orders text. */
struct schema_collation {
    char name[2 * SCHEMA_NAME_MAX_BYTES + 1];
    uint8_t weights[256]; /* for each character, the byte that stands for it in keys */
};

/* An item's place in the entries of one data set. */
struct schema_field {
    uint32_t item;       /* in the schema's items */
    uint32_t offset;     /* derived: in the entry */
    uint32_t size;       /* derived: the bytes of all its elements */
    enum item_type type; /* derived: the item's */
};

/* A path as its detail sees it. Entries with the same search value form a chain. */
struct schema_path {
    uint32_t field;      /* the search item, in the detail's fields */
    uint32_t master;     /* in the schema's sets */
    uint32_t sort_field; /* the field by which chains are ordered, or SCHEMA_NONE */
};

/* An index of one data set. */
struct schema_index {
    uint32_t index_item;                  /* in the schema's index items */
    uint32_t collation;                   /* in the schema's collations, or SCHEMA_NONE */
    uint32_t fields[SCHEMA_SEGMENTS_MAX]; /* derived: the set's field for each segment */
};

/* A path as its master sees it. */
struct schema_link {
    uint32_t detail; /* in the schema's sets */
    uint32_t path;   /* in that detail's paths */
};

/* A data set. Its entries all have the same fields. */
struct schema_set {
    char name[SCHEMA_NAME_MAX_BYTES + 1];
    enum set_kind kind;
    uint32_t capacity;           /* as declared */
    uint64_t readers;            /* a bit for each user class that may read the set */
    uint64_t writers;            /* a bit for each user class that may write it */
    struct schema_field *fields; /* in the order of the entry */
    uint32_t field_count;
    struct schema_index *indexes;
    uint32_t index_count;
    uint32_t entry_size; /* derived: the sum of the fields' sizes */

    /* For masters only. */
    uint32_t key_field;                                /* the key item, in `fields` */
    bool key_indexed;                                  /* declared /INDEXED */
    struct schema_link links[SCHEMA_MASTER_PATHS_MAX]; /* derived: the paths that lead here */
    uint32_t link_count;

    /* For details only. */
    struct schema_path paths[SCHEMA_DETAIL_PATHS_MAX];
    uint32_t path_count;
    uint32_t primary_path; /* in `paths` */
};

/* The whole structure. A zeroed schema is empty. */
struct schema {
    char name[SCHEMA_DATABASE_NAME_MAX_BYTES + 1]; /* in upper case, like the names of its parts */
    /* The name (TurboIMAGE's password) of each user class, or "" if it has none. */
    char class_names[SCHEMA_CLASS_MAX + 1][SCHEMA_NAME_MAX_BYTES + 1];
    uint32_t language; /* TurboIMAGE's number of its native language */
    struct schema_item *items;
    uint32_t item_count;
    struct schema_index_item *index_items;
    uint32_t index_item_count;
    struct schema_collation *collations;
    uint32_t collation_count;
    struct schema_set *sets;
    uint32_t set_count;
};

/* Frees the schema's arrays, and zeroes it. */
void schema_free(struct schema *schema);

/* Returns an index item that has an offset or skips empty keys, or NULL if there is none. */
const struct schema_index_item *schema_find_index_options(const struct schema *schema);

/* Copies a database name to `to` in upper case, or fails if it is not a valid one. */
bool schema_copy_database_name(char to[SCHEMA_DATABASE_NAME_MAX_BYTES + 1], const char *name,
                               struct error *error);
/* Returns true if the character may be in the name of an item or set, in either letter case. */
bool schema_is_name_character(char letter);

/* Checks the characters of the name of an item, index item or set. It must be in upper case. */
bool schema_check_name(const char *name, struct error *error);

/* Checks the item that was added last, and derives its type. */
bool schema_check_item(struct schema *schema, struct error *error);
/* Checks the index item that was added last. */
bool schema_check_index_item(struct schema *schema, struct error *error);
/* Checks the name and kind of the set that was added last, before it gets its parts. */
bool schema_check_set_name(struct schema *schema, struct error *error);
/* Checks the last field of the last set, and gives it its place in the entry. */
bool schema_check_field(struct schema *schema, struct error *error);
/* Checks the key of the last set, which is a master. */
bool schema_check_key(struct schema *schema, struct error *error);
/* Checks the last path of the last set, and links its master to it. */
bool schema_check_path(struct schema *schema, struct error *error);
/* Checks the last index of the last set, and derives its fields. */
bool schema_check_index(struct schema *schema, struct error *error);

/* These return the position of the part with an upper-case name, or SCHEMA_NONE. */
uint32_t schema_find_item(const struct schema *schema, const char *name);
uint32_t schema_find_index_item(const struct schema *schema, const char *name);
uint32_t schema_find_set(const struct schema *schema, const char *name);
/* Returns the position of the set's field for an item, or SCHEMA_NONE. */
uint32_t schema_find_field(const struct schema_set *set, uint32_t item);
/* Returns the position of the detail's path with this search item, or SCHEMA_NONE. */
uint32_t schema_find_path(const struct schema_set *set, uint32_t item);
/* Returns true if the field is a master's key or a detail's search item. */
bool schema_is_key_field(const struct schema_set *set, uint32_t field);
/* Returns the position of the set's index on an index item, or SCHEMA_NONE. */
uint32_t schema_find_index(const struct schema_set *set, uint32_t index_item);

/* Appends the schema as a message of catalog.proto. */
void schema_encode(const struct schema *schema, struct buffer *encoded);
/* Decodes and checks a schema, trusting nothing in `encoded`. Call schema_free on failure too. */
bool schema_decode(struct bytes encoded, struct schema *schema, struct error *error);
/*
 * Decodes like schema_decode a schema whose bytes are to go into the log. Every release must be
 * able to decode those, so it also applies the memory budget of release 0.1.0.
 */
bool schema_decode_new(struct bytes encoded, struct schema *schema, struct error *error);

#endif
