/* A data set as one open sees it: where its items lie in an entry, and its current item list. */
#ifndef CLIENT_IMAGE3K_LAYOUT_H
#define CLIENT_IMAGE3K_LAYOUT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "eloqdb.h"

enum {
    NAME_MAX_BYTES = 16,
    TPI_NUMBER_OFFSET = 10000 /* is added to the number of an index item in TPI's modes */
};

/* One item of a data set. */
struct layout_field {
    char name[NAME_MAX_BYTES + 1]; /* in upper case */
    int item;                      /* its number in the database */
    size_t offset;                 /* within an entry, in bytes */
    size_t size;                   /* in bytes, with all its elements */
    size_t element_size;           /* in bytes */
    char type;                     /* the letter of idb_info mode 102 */
    bool is_text;                  /* Its type is X or U. */
    bool critical;                 /* It is a key, search or sort item. */
    /*
     * For a search item its master, or -1 if the user may not read that; for a master's key the set
     * itself; otherwise 0.
     */
    int master;
};

/* A layout owns its arrays. */
struct layout {
    int number;                    /* of the data set, from 1 */
    char name[NAME_MAX_BYTES + 1]; /* in upper case */
    char kind;                     /* M, A or D */
    bool key_indexed;              /* It is a master that was declared /INDEXED. */
    size_t entry_size;             /* in bytes */
    struct layout_field *fields;   /* in the order of the entry */
    size_t field_count;            /* the length of `fields` */
    uint16_t *list;                /* the current item list, as places in `fields` */
    size_t list_count;             /* the length of `list` */
    size_t list_size;              /* the bytes that its items take */
    bool lists_all;                /* It is "@": every field, in the order of the entry. */
    int current_record;            /* its number, or 0 if there is none */
};

/* Makes the layout of a set, which must exist, in the open with libeloq's id `base`. */
struct layout *layout_create(int base, int set);
/* Frees a layout. Accepts NULL. */
void layout_free(struct layout *layout);
/* Returns the field with this item number, or NULL if the set has none. */
struct layout_field *layout_find_item(const struct layout *layout, int item);

/*
 * Parses a program's item list and makes it the current one. If it is bad, the current list stays,
 * and the name or number of any item at fault goes into `bad_item`. Returns a status.
 */
int layout_read_list(struct layout *layout, const void *list, char bad_item[NAME_MAX_BYTES + 1]);
/* Returns true if the current list has all the set's critical items. */
bool layout_lists_critical_items(const struct layout *layout);
/* Copies the items of the current list from an entry into a program's buffer, in its byte order. */
void layout_gather(const struct layout *layout, const uint8_t *entry, uint8_t *buffer);
/* Makes an entry from a program's buffer. Items that are not in the current list are zeroed. */
void layout_scatter(const struct layout *layout, const uint8_t *buffer, uint8_t *entry);

/* Returns true for the characters that end a name: blank, semicolon and NUL. */
bool layout_is_name_end(char letter);
/* Copies a name as printable upper case, reading no further than its end. Returns its length. */
size_t layout_copy_name(const void *from, char name[NAME_MAX_BYTES + 1]);
/* Formats a native qualifier for messages, as a name or as # and a number. Accepts NULL. */
void layout_show_qualifier(const void *qualifier, char text[NAME_MAX_BYTES + 1]);

#endif
