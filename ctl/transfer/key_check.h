/*
 * Finds duplicate keys and missing master entries among entries that have not been stored yet.
 *
 * 1. Nothing here changes the database.
 * 2. The server is asked about a key at most once, and never about one that this import has added.
 *    Once single questions have cost as much as reading the whole master would, that is read.
 * 3. A key is presumed to be right if only a master that the user may not read could tell.
 */
#ifndef CTL_TRANSFER_KEY_CHECK_H
#define CTL_TRANSFER_KEY_CHECK_H

#include "ctl/transfer/key_table.h"
#include "ctl/transfer/loader.h"

/* The caller sets `loader`, and zeroes the rest. */
struct key_check {
    const struct loader *loader; /* borrowed; it must be open */
    /* What is known about each manual master. */
    struct known_keys {
        struct key_table
            table; /* the keys that it has or will have, with their lines in the import */
        uint64_t look_up_count; /* how often the server has been asked about one key */
        bool is_complete;       /* All its keys have been read from the server. */
    } masters[SCHEMA_SETS_MAX];
    size_t memory_bytes;    /* that those tables take */
    uint64_t earlier_lines; /* of the files before the current one */
};

/* Fails if the set would refuse the entry after all those that were taken before it. */
bool key_check_take_entry(struct key_check *check, uint32_t set, const uint8_t *entry,
                          uint64_t line, struct error *error);
/* Ends a file. From now on, its keys count as being in the database. */
void key_check_end_file(struct key_check *check, uint64_t last_line);
/* Frees the tables. */
void key_check_free(struct key_check *check);

#endif
