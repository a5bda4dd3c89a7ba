/*
 * Finds out what the names in a command mean: [base:]set, and [base:][set.]item[(n)]. Where an item
 * is in several sets, the data set list decides, or else the user.
 */
#ifndef CTL_QUERY_LANGUAGE_NAMING_H
#define CTL_QUERY_LANGUAGE_NAMING_H

#include "ctl/query/data/compound.h"
#include "ctl/query/text/console.h"

/* What names are looked up in. All of it is borrowed. */
struct naming {
    struct lexer *lexer;
    struct databases *databases;
    struct console *console;
    struct compound *compound; /* If it has no part yet, the first item adds its set. */
    bool may_mean_set;         /* A set could stand for the first item, so suggest sets too. */
    bool prefers_first_part;   /* An item that several parts have means that of the first. */
};

/* The name of an item as it was written. Words that were left out are empty. */
struct item_name {
    struct lexer_word base;
    struct lexer_word set;
    struct lexer_word item;
    uint32_t subscript; /* or 0 */
};

/* Returns the open database that has this name, or its position in `slot`, which may be NULL. */
struct database *naming_find_database(const struct naming *naming, const struct lexer_word *base,
                                      size_t *slot);
/* Returns the primary database, or fails if that is not open. */
struct database *naming_get_primary(const struct naming *naming);
/* Returns the set that has this name, in the named database if `base` is not empty, or fails. */
struct data_set *naming_find_set(const struct naming *naming, const struct lexer_word *base,
                                 const struct lexer_word *name);
/* Takes [base:]set, and returns that set or NULL. */
struct data_set *naming_take_set(const struct naming *naming);
/*
 * Takes [base:]set if that comes next, and is not the start of an item's name or of a list. With
 * `prefers_item`, it also leaves a name that an item has too. Otherwise it returns NULL.
 */
struct data_set *naming_take_set_alone(const struct naming *naming, bool prefers_item);
/* Fails with the name that is nearest to `name`, among the sets, the items or both. */
bool naming_refuse(const struct naming *naming, const struct lexer_word *name, bool among_sets,
                   bool among_items);

/* Takes the name of an item, without looking it up. */
bool naming_take_item_name(struct lexer *lexer, struct item_name *name);
/* Makes a reference to the named item in one part. */
bool naming_resolve_in_part(const struct naming *naming, const struct item_name *name,
                            uint32_t part, struct reference *reference);
/* Takes the name of an item, and makes a reference to it. */
bool naming_take_item(const struct naming *naming, struct reference *reference);
/* Returns true if a part of the compound set has an item of this name. */
bool naming_has_item(const struct naming *naming, const char *name);

#endif
