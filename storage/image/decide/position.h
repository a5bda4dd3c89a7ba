/*
 * A program's place in a data set: its current entry, and its place in a chain or index. libeloq
 * keeps this as a cursor (common/protocol/cursor.h) and sends it with each call, so reads leave no
 * state on a server.
 *
 * The place is a key, not an entry. So reading goes on correctly whatever happens to the entries
 * around it. All byte strings are borrowed, from the call or the decision's arena.
 *
 * A cursor comes from the program, so nothing in it is trusted until position_decode has checked
 * it.
 */
#ifndef STORAGE_IMAGE_DECIDE_POSITION_H
#define STORAGE_IMAGE_DECIDE_POSITION_H

#include "storage/image/decide/decision.h"
#include "storage/image/tables/set.h"
#include "storage/image/types/pattern.h"

/* Where a position lies in its range of keys. */
enum position_place {
    PLACE_NOWHERE, /* no range has been chosen */
    PLACE_OUTSIDE, /* forward leads to the first of the range, backward to the last */
    PLACE_START,   /* just before the first key of the range */
    PLACE_END,     /* just after the last key of the range */
    PLACE_AT_KEY,  /* at `key`, which need not exist any more */
};

struct position {
    uint32_t record;       /* the current record number, or 0 if there is none */
    uint64_t creation_lsn; /* of the current entry, or 0 if that record is empty */
    uint32_t order;        /* the enum set_tree that is read; SET_TREE_ENTRIES if there is none */
    bool searched;         /* The range comes from conditions, and is not just one chain. */
    enum position_place place; /* where the next read starts from */
    struct bytes low;          /* the lowest key in the range */
    struct bytes high;         /* the lowest key above the range, or empty for no bound */
    struct bytes key;          /* the place, with PLACE_AT_KEY */
    struct bytes pattern_text; /* what keys must match, or empty */
    struct pattern pattern;    /* compiled from that text */
    size_t pattern_bytes;      /* how much of a key the pattern applies to */
};

/* An iterator over the entries of a range. */
struct position_walk {
    const struct set *set;           /* borrowed */
    const struct position *position; /* borrowed; has the range and the pattern */
    bool bounded;                    /* The range and the pattern apply. */
    struct view_cursor cursor;       /* at the current key; the caller closes it */
    uint32_t record;                 /* the current record number, or 0 at the end */
    uint64_t keys_left;              /* how many more keys it may visit */
    bool is_cut_short; /* It ran out of keys before the end. The cursor is at the last. */
};

/*
 * Decodes the call's cursor, and returns false if it is malformed. An empty cursor, as after an
 * open or a rewind, is on the primary path.
 */
bool position_decode(struct decision *decision, const struct set *set, struct position *position);

/*
 * Limits the position to keys that match a pattern. Returns false if the pattern is malformed, or
 * the keys do not start with a string.
 */
bool position_set_pattern(struct decision *decision, const struct set *set,
                          struct position *position, struct bytes text);

/* Returns the path that the position follows, or SCHEMA_NONE. */
uint32_t position_get_path(const struct set *set, const struct position *position);

/* Reads the current entry. Returns false if there is none, or it has been deleted. */
bool position_read_current(const struct set *set, const struct position *position,
                           struct entry *entry);

/* Returns the lowest key above all that start with `prefix`, or an empty one if there is none. */
struct bytes position_pass_prefix(struct decision *decision, struct bytes prefix);
/* Makes the range all keys that start with `prefix`. */
void position_cover_prefix(struct decision *decision, struct position *position,
                           struct bytes prefix);
/* Returns how many bytes at the start of a key on this path name its chain. */
size_t position_measure_chain(const struct set *set, uint32_t path);
/*
 * Puts the place at a key of a chain, and makes that chain the range. The position borrows `key`,
 * and `storage`, which must have room for the `chain_size` bytes of the key that name the chain.
 */
void position_enter_chain(struct position *position, struct bytes key, size_t chain_size,
                          uint8_t *storage);
/* Makes the entry current. Unless `keep_place`, its chain on the current path becomes the range. */
void position_move_to(struct decision *decision, const struct set *set, struct position *position,
                      const struct entry *entry, bool keep_place);

/* Puts the place at a copy of this key. */
void position_set_key(struct decision *decision, struct position *position, struct bytes key);

/*
 * Starts a walk at the first match beyond the position's place. Unless `bounded`, it ignores the
 * range's end and the pattern. Close its cursor afterwards.
 */
void position_start_walk(struct position_walk *walk, const struct set *set,
                         const struct position *position, enum tree_direction direction,
                         bool bounded);

/* Starts a walk that visits at most `keys_max` keys. Do not continue it once they are used up. */
void position_start_short_walk(struct position_walk *walk, const struct set *set,
                               const struct position *position, enum tree_direction direction,
                               bool bounded, uint64_t keys_max);

/* Moves the walk to its next match. */
void position_continue_walk(struct position_walk *walk);

/* Returns the next record number in the range, or 0, without moving the position. */
uint32_t position_peek(const struct set *set, const struct position *position,
                       enum tree_direction direction);

/* Returns the size of the position's cursor. */
size_t position_measure(const struct position *position);
/* Writes the position as a cursor, for which there must be room. */
void position_store(const struct position *position, uint8_t *cursor);
/* Encodes the position as a cursor, in the decision's arena. */
ProtobufCBinaryData position_encode(struct decision *decision, const struct position *position);
/* Adds a row with the position as its cursor. */
Client__Row *position_add_row(struct decision *decision, const struct position *position);
/* Fills in the entry's neighbours on the current path and the length of its chain. */
void position_describe_chain(const struct set *set, const struct position *position,
                             const struct entry *entry, Client__Row *row);

#endif
