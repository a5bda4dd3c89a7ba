#include "storage/image/state/database.h"

#include <stdlib.h>

#include "storage/image/types/groups.h"

void database_free(struct database *database)
{
    for (uint32_t set = 0; set < SCHEMA_SETS_MAX; set++) {
        free(database->histories[set]);
    }
    schema_free(&database->schema);
    groups_free(&database->groups);
    buffer_free(&database->encoded_schema);
    free(database);
}
