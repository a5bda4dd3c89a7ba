#include "ctl/dbutil/catalog.h"

#include <stdio.h>
#include <stdlib.h>

static int catalog_compare_names(const void *left, const void *right)
{
    return strcmp(*(char *const *)left, *(char *const *)right);
}

static bool catalog_fetch_lists(struct catalog *catalog, struct client_session *client_session,
                                const char *database, struct error *error)
{
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__CATALOG;
    call.database = arena_copy_text(&catalog->arena, database);
    const Client__Reply *reply = admin_call(client_session, &call, false, error);
    if (!reply) {
        return false;
    }
    const Access__Catalog *lists = message_decode_own(
        &access__catalog__descriptor, message_get_bytes(reply->catalog), &catalog->arena);
    if (!lists) {
        return error_set(error, "the server's answer is malformed");
    }
    catalog->lists = *lists;
    catalog->lists.n_database_ids = 0; /* They would no longer match the sorted names. */
    if (lists->n_database_names > 0) {
        qsort(lists->database_names, lists->n_database_names, sizeof *lists->database_names,
              catalog_compare_names);
    }
    return true;
}

bool catalog_fetch(struct catalog *catalog, struct client_session *client_session,
                   const char *database, struct error *error)
{
    catalog_free(catalog);
    if (!catalog_fetch_lists(catalog, client_session, database, error)) {
        return false;
    }
    if (database[0] == '\0') {
        return true;
    }
    struct admin_database *described = &catalog->database;
    snprintf(described->name.database, sizeof described->name.database, "%s", database);
    described->client_session = client_session;
    bool ok = admin_describe_database(described, error);
    described->client_session = NULL;
    if (!ok) {
        schema_free(&described->schema);
        described->name.database[0] = '\0';
        catalog->lists.n_groups = 0;
        return error_wrap(error, "%s", database);
    }
    return true;
}

bool catalog_shows_structure(const struct catalog *catalog)
{
    for (uint32_t i = 0; i < catalog->database.schema.set_count; i++) {
        if (!catalog->database.sets[i].visible) {
            return false;
        }
    }
    return catalog->database.name.database[0] != '\0';
}

void catalog_free(struct catalog *catalog)
{
    arena_free(&catalog->arena);
    schema_free(&catalog->database.schema);
    *catalog = (struct catalog){0};
}
