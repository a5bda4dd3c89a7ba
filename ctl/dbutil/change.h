/*
 * The state of reading one statement that changes a structure, and the phrases that such statements
 * share. A function that returns false has set the error in the change's tokens.
 */
#ifndef CTL_DBUTIL_CHANGE_H
#define CTL_DBUTIL_CHANGE_H

#include "ctl/dbutil/structure.h"
#include "ctl/dbutil/tokens.h"

/* The state of reading one statement. */
struct change {
    struct tokens *tokens;       /* borrowed; it also holds the error */
    struct structure *structure; /* borrowed */
    struct schema *schema;       /* the structure's */
    uint32_t subject;            /* the position of the item, index item or set being changed */
    int depth;                   /* how many braces are open */
    /* Paths wait here until all fields are read, since a sort item may come after its path. */
    struct pending_path {
        uint32_t field;
        char master[SCHEMA_NAME_MAX_BYTES + 1];
        uint32_t sort_item;
        bool primary;
    } paths[SCHEMA_DETAIL_PATHS_MAX];
    uint32_t path_count;
};

/* Adds to the list of changes that the user is shown. */
#define change_report(change, ...) buffer_print(&(change)->structure->report, __VA_ARGS__)

/* Reads a name, and stores it in upper case. `what` describes it in the error. */
bool change_read_name(struct change *change, const char *what,
                      char name[SCHEMA_NAME_MAX_BYTES + 1]);
/* Reads the name of a part that must exist, and gets its position with `find`. */
bool change_find(struct change *change, const char *kind,
                 uint32_t (*find)(const struct schema *, const char *), uint32_t *number);
/* Reads a name that must be unused into `to`, which is empty if the part is being created. */
bool change_read_new_name(struct change *change, const char *kind,
                          uint32_t (*find)(const struct schema *, const char *), char *to);
/* Reads the rest of NAME [=] name; and renames the part whose name is at `to`. */
bool change_rename(struct change *change, const char *kind,
                   uint32_t (*find)(const struct schema *, const char *), char *to);
/* Reads a whole number from 0 to `maximum`. */
bool change_read_number(struct change *change, uint32_t maximum, uint32_t *number);
/*
 * Calls `read` for one clause, or for each of any number in braces. A clause reads its own
 * semicolon.
 */
bool change_repeat(struct change *change, bool (*read)(struct change *));

#endif
