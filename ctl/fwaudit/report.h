/* Prints one change that fwaudit has found, as text or as JSON. */
#ifndef CTL_FWAUDIT_REPORT_H
#define CTL_FWAUDIT_REPORT_H

#include <jansson.h>

#include "storage/image/inspect/log_dictionary.h"

/* How much of an entry is shown. */
struct report_style {
    uint64_t first_items;   /* So many items at the start of the entry are shown. */
    const char *item_names; /* further items, split at commas or blanks; or NULL */
    bool shows_bytes;       /* The text also has the whole entry in hexadecimal. */
};

/* A record to report, with the names that belong to it. All of it is borrowed. */
struct finding {
    uint64_t log_index;               /* the log entry that holds the record */
    const Record__Record *record;     /* the change itself */
    const char *action;               /* what it does, such as "PUT" */
    const struct report_style *style; /* how much of its entries to show */
    /* Each of these is NULL if the record has none, or if it is not known. */
    const Client__Program *program; /* who made the change */
    const struct schema *schema;    /* the database */
    const struct schema_set *set;   /* the data set of a put, an update or a delete */
};

/* Returns whether the record is a put, an update or a delete. */
bool report_is_write(const struct finding *finding);
/* Prints a line on standard output, followed by a line for each item of a write. */
void report_print_text(const struct finding *finding);
/* Adds to an object the record number and entries of a write, the text of a memo, or the sets. */
void report_add_content(const struct finding *finding, json_t *object);
/* Returns the finding as a JSON object, which the caller releases. */
json_t *report_make_json(const struct finding *finding);
/* Sets a key to a text, which is read as UTF-8 if it is valid, and otherwise as ISO 8859-1. */
void report_set_text(json_t *object, const char *key, const char *text);
/* Prints a JSON object on one line of standard output, and releases it. */
void report_print_json(json_t *object);

#endif
