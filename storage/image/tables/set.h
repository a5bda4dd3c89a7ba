/*
 * How a data set lies in trees, and the functions that read it. change.h writes it.
 *
 *   entries   record number -> data | creation LSN | for each path: tie-breaker, arrival
 *   numbers   0 -> highest record number; each free record number -> nothing
 *   keys      a master's key -> record number
 *   chains    search item | sort item | tie-breaker | arrival | number -> number   (each path)
 *   lengths   search item -> entries in the chain                                  (each path)
 *   indexes   index item | record number -> record number                          (each index)
 *
 * The keys, chains, lengths and indexes are all derived from the entries. Items are encoded so that
 * keys compare as bytes, and a chain is therefore a range of its tree.
 *
 * The creation LSN tells an entry from a later one at the same record number. The arrival is the
 * LSN at which the entry joined the chain, and puts entries in order that are otherwise equal. On a
 * sorted path, the tie-breaker is the start of what followed the sort item at that time.
 *
 * A function that takes a `struct view_key` or an array for a key returns bytes that borrow from
 * it.
 */
#ifndef STORAGE_IMAGE_TABLES_SET_H
#define STORAGE_IMAGE_TABLES_SET_H

#include "storage/image/tables/view.h"

enum {
    SET_RECORD_MAX = INT32_MAX,
    SET_KEY_MAX_BYTES = 1200, /* more than any key of a data set has */
};

/*
 * A data set as one session sees it. It borrows everything, for the length of one call or record.
 */
struct set {
    struct view view;                /* whose pending writes are visible */
    struct database *database;       /* the database that has the set */
    const struct schema_set *schema; /* the set's part of that database's schema */
    uint32_t number;                 /* its index in that schema */
};

/* A copy of one entry. */
struct entry {
    uint32_t number;          /* its record number */
    struct tree_value stored; /* its value in the entries tree, which starts with the data */
};

/* The most that adding one entry writes, with the automatic master entries that it may add. */
struct set_footprint {
    size_t trees; /* how many trees it writes to */
    size_t bytes; /* how much it adds to them in all */
};

/* Returns data set `number`, which must exist. With `session` NULL it shows the committed state. */
struct set set_make(struct image_state *state, struct session *session, struct database *database,
                    uint32_t number);
/* Returns another data set of the same database, with the same view. */
struct set set_get_related(const struct set *set, uint32_t number);
/*
 * Finds the committed state of the set that a tree belongs to. Returns false if there is no such
 * set, as for the server's own trees.
 */
bool set_find_by_tree(struct image_state *state, uint64_t tree, struct set *set);
/*
 * Returns true, and that master, if `tree` has the lengths of the detail's chains under an
 * automatic master.
 */
bool set_find_counted_master(const struct set *detail, uint64_t tree, struct set *master);
/* Returns the id of the set's tree of this kind (enum set_tree). */
uint64_t set_get_tree(const struct set *set, uint32_t tree);
/* Returns an upper bound of what adding one entry to the set writes. */
struct set_footprint set_measure_footprint(const struct set *set);
/* Returns an upper bound of the bytes that all the set's entries take in trees. */
uint64_t set_measure_entries(const struct set *set);

/* Returns one field of an entry's data, without copying it. */
struct bytes set_get_field(const struct set *set, const uint8_t *data, uint32_t field);
/*
 * Encodes a value of a field as the key of a master entry or a chain. `value` must have the size of
 * the field.
 */
struct bytes set_encode_value(const struct set *set, uint32_t field, struct bytes value,
                              struct view_key *key);
/* Encodes one field of an entry's data, as set_encode_value does. */
struct bytes set_encode_field(const struct set *set, const uint8_t *data, uint32_t field,
                              struct view_key *key);
/* Encodes a record number, big-endian so that keys are in the order of the numbers. */
struct bytes set_encode_number(uint32_t number, uint8_t key[4]);
/* Decodes a record number. Returns 0, and fails the volume, if `bytes` has the wrong size. */
uint32_t set_decode_number(const struct set *set, struct bytes bytes);

/* Reads the entry with this record number. Returns false if there is none. */
bool set_read_entry(const struct set *set, uint32_t number, struct entry *entry);
/* Reads the first entry whose record number is above `after`. Returns false if there is none. */
bool set_read_next_entry(const struct set *set, uint32_t after, struct entry *entry);
/* Reads an entry that a key, chain or index refers to, and fails the volume if it is missing. */
bool set_require_entry(const struct set *set, uint32_t number, struct entry *entry);
/* Copies a value of the entries tree. Returns false, and fails the volume, if it is malformed. */
bool set_copy_entry(const struct set *set, uint32_t number, struct bytes stored,
                    struct entry *entry);
/* Returns the record number of the master entry with this encoded key, or 0 if there is none. */
uint32_t set_find_key(const struct set *master, struct bytes key);
/* Returns the length of the chain with this encoded key on one of the detail's paths. */
uint32_t set_count_chain(const struct set *detail, uint32_t path, struct bytes key);
/* Returns true if any detail entry refers to this key of the master. */
bool set_has_details(const struct set *master, struct bytes key);
/*
 * Returns another session whose transaction has added or removed a detail entry under this key, or
 * NULL.
 */
struct session *set_find_detail_writer(const struct set *master, struct bytes key);
/* Returns how many entries the set has. */
uint32_t set_count_entries(const struct set *set);
/* Adds `change` to the set's count of entries. */
void set_count_entry(const struct set *set, int32_t change);
/* Notes that the record being applied commits a change to an entry, or to SET_LEASE_ALL_RECORDS. */
void set_on_commit(const struct set *set, uint32_t record);

/* Returns the LSN at which the entry was created. */
uint64_t entry_get_creation_lsn(const struct set *set, const struct entry *entry);
/*
 * Makes a new entry in memory, with `arrival` as its creation LSN and its arrival on every path. A
 * current LSN puts it at the end of each chain, or on a sorted path after its equals.
 */
void entry_compose(const struct set *set, struct entry *entry, uint32_t number, struct bytes data,
                   uint64_t arrival);
/*
 * Makes `entry` a copy of `old` with other data. It joins anew, at `arrival`, each chain whose
 * search or sort item has changed.
 */
void entry_revise(const struct set *set, struct entry *entry, const struct entry *old,
                  struct bytes data, uint64_t arrival);
/*
 * Gives the entry on `path` the position among its equals that `old`, an entry of another set, has
 * on `old_path`. A restructure uses this to keep the order of chains.
 */
void entry_keep_place(const struct set *set, struct entry *entry, uint32_t path,
                      const struct set *old_set, const struct entry *old, uint32_t old_path);
/* Returns true if the search item or the sort item of a path differs between two entries' data. */
bool entry_leaves_chain(const struct set *set, uint32_t path, const uint8_t *old,
                        const uint8_t *new);
/* Returns true if a field differs between two entries' data, when compared as keys. */
bool entry_changes_field(const struct set *set, uint32_t field, const uint8_t *old,
                         const uint8_t *new);
/* Returns the entry's key in the chains tree of a path. */
struct bytes entry_make_chain_key(const struct set *set, const struct entry *entry, uint32_t path,
                                  struct view_key *key);

#endif
