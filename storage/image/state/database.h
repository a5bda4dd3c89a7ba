/* A database of the catalog, as it is kept in memory. Its entries lie in trees (tables/set.h). */
#ifndef STORAGE_IMAGE_STATE_DATABASE_H
#define STORAGE_IMAGE_STATE_DATABASE_H

#include "common/schema/property.h"
#include "storage/image/state/set_leases.h"
#include "storage/image/types/groups.h"

/* The image's state owns it, and it owns all that it points to. */
struct database {
    uint32_t id;                         /* from 1 to INT32_MAX, and never given out again */
    struct schema schema;                /* decoded from `encoded_schema` */
    struct buffer encoded_schema;        /* as the record that defined it had it */
    uint8_t created[SCHEMA_SETS_MAX];    /* whether each data set has been created */
    uint32_t properties[PROPERTY_COUNT]; /* the value of each property, by its number */
    struct groups groups;                /* who may do what with it */
    uint64_t restorer; /* the session that is still filling it, or 0 once it is finished */
    uint32_t source;   /* while a restructure fills it, the database that it is to replace; or 0 */

    /* A checkpoint does not store these. */
    uint64_t changed_lsns[SCHEMA_SETS_MAX]; /* No later record has changed or locked the set. */
    uint32_t task_counts[SCHEMA_SETS_MAX];  /* how many tasks hold each set */
    struct set_history *histories[SCHEMA_SETS_MAX]; /* NULL until a set is first leased */
    bool changed;                                   /* The next flush must store it. */
};

/* Frees the database and all that it owns. */
void database_free(struct database *database);

#endif
