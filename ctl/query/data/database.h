/*
 * An open database, and as much of its structure as the user may read. A database owns its items
 * and sets, so pointers to them are valid until it is closed.
 */
#ifndef CTL_QUERY_DATA_DATABASE_H
#define CTL_QUERY_DATA_DATABASE_H

#include <eloqdb.h>

#include "ctl/query/values/element.h"

/* An item's place in the entries of one data set. */
struct field {
    const struct item *item;
    uint32_t offset;
    bool is_key;    /* of a master */
    bool is_search; /* of a detail */
    bool is_sort;
    bool has_btree; /* It is a key or search item, and its master was declared /INDEXED. */
};

/* A path, as either of its ends sees it. */
struct path {
    struct data_set *other; /* NULL if the user may not read that set */
    const struct item *search_item;
    const struct item *sort_item; /* or NULL */
    bool is_primary;              /* of a detail */
};

struct index {
    char name[SCHEMA_NAME_MAX_BYTES + 1];
    int number;
    const struct item *items[MAX_SEG_CNT];
    uint32_t item_count;
    uint32_t first_offset; /* The first segment has these bytes of its item. */
    uint32_t first_size;
    bool is_collated;
    bool skips_empty;
};

/* In ascending order of strength. */
enum set_lock {
    SET_UNLOCKED,
    SET_READ_LOCK,
    SET_WRITE_LOCK
};

struct data_set {
    struct database *database;
    char name[SCHEMA_NAME_MAX_BYTES + 1];
    int number;
    enum set_kind kind;
    bool is_writable;
    bool is_listed;     /* It is on the data set list. */
    enum set_lock lock; /* that we hold */
    uint32_t entry_size;
    struct field *fields;
    size_t field_count;
    struct path *paths;
    size_t path_count;
    struct index *indexes;
    size_t index_count;
};

struct database {
    char name[SCHEMA_DATABASE_NAME_MAX_BYTES + 1]; /* in upper case, and without its server */
    int id;                                        /* from idb_open */
    uint32_t mode;                                 /* as for DBOPEN */
    struct idb_properties properties;
    const struct charset *charset; /* borrowed */
    bool has_lock_option;          /* ASSIGN LOCKOPTION */
    bool has_transaction;          /* TRANSBEGIN */
    struct item *items;
    size_t item_count;
    struct data_set *sets;
    size_t set_count;
};

/* The values of the property SUBSYSTEM, which limits what QUERY may do. */
enum subsystem_access {
    SUBSYSTEM_NONE = 0,
    SUBSYSTEM_READ = 1
};

enum {
    DATABASES_MAX = 10,
    DATABASE_MODE_MAX = 9,
    DATABASE_STATUS_WORDS = 10
};

/* The open databases. */
struct databases {
    struct database *open[DATABASES_MAX]; /* The first is the primary one. Any may be NULL. */
    uint32_t ranks[DATABASES_MAX];        /* the position of each in DBLIST from 1, or 0 */
    bool keeps_locks;                     /* SETLOCKS is in effect. */
};

/*
 * Opens a database as DBOPEN does, under the user of the last idb_logon. Returns NULL on failure.
 */
struct database *database_open(const char *name, uint32_t mode, const struct charset *charset,
                               struct error *error);
/* Closes the database and frees it, or does nothing for NULL. */
void database_close(struct database *database);
/* Describes the status of a failed call on a set, or on no set for NULL. Returns false. */
bool database_explain(const struct data_set *set, const int status[DATABASE_STATUS_WORDS],
                      struct error *error);
/* Asks the server for the number of a set's entries, and for its highest record number. */
bool database_count_entries(const struct data_set *set, uint32_t *entries, uint32_t *capacity,
                            struct error *error);

/* These return the part that has an upper-case name, or NULL. */
struct data_set *database_find_set(const struct database *database, const char *name);
const struct item *database_find_item(const struct database *database, const char *name);
const struct field *database_find_field(const struct data_set *set, const char *name);

#endif
