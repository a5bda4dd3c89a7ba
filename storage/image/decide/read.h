/* Reads one entry in any mode of DBGET, for the call itself or for read-ahead. */
#ifndef STORAGE_IMAGE_DECIDE_READ_H
#define STORAGE_IMAGE_DECIDE_READ_H

#include "storage/image/decide/position.h"

/* The modes of DBGET, numbered as in the API. */
enum get_mode {
    GET_AGAIN = 1,
    GET_SERIAL,
    GET_SERIAL_BACKWARD,
    GET_DIRECTED,
    GET_CHAINED,
    GET_CHAINED_BACKWARD,
    GET_CALCULATED,
    GET_INDEXED = 15,
    GET_INDEXED_BACKWARD,
};

/* What a read needs. It borrows everything. */
struct reading {
    struct decision *decision; /* whose reply gets the row */
    const struct set *set;     /* the data set that is read */
    struct position *position; /* the program's place, which the read moves */
    int32_t mode;              /* an enum get_mode, unless the program sent a bad one */
    bool is_ahead;             /* The program has yet to ask for it. */
};

/* Decides COUNT, which describes one data set, even if that has not been created. */
int32_t read_decide_count(struct decision *decision);

/* Opens a cursor on the entry that a serial read comes to next. Close it afterwards. */
void read_seek_serially(struct view_cursor *cursor, const struct set *set,
                        const struct position *position, enum tree_direction direction);

/*
 * Reads one entry, moves the position to it, and adds its row to the reply. A directed read of an
 * empty record returns S_NOREC, but also moves the position and adds a row.
 */
int32_t read_one(const struct reading *reading);

#endif
