#include "storage/image/state/state.h"

#include <stdlib.h>

#include "common/base/assert.h"
#include "storage/image/state/database.h"
#include "storage/image/state/session.h"
#include "storage/image/types/ticket.h"

bool state_require(struct image_state *state, bool condition, const char *what)
{
    if (!condition) {
        volume_fail(state->volume, what);
    }
    return condition;
}

struct session *state_find_session(const struct image_state *state, uint64_t id)
{
    if (id == 0) {
        return NULL;
    }
    return map_get_pointer(&state->sessions, id);
}

struct database *state_find_database(const struct image_state *state, const char *name)
{
    char upper[SCHEMA_DATABASE_NAME_MAX_BYTES + 1];
    if (!schema_copy_database_name(upper, name, &(struct error){0})) {
        return NULL;
    }
    for (const struct map_slot *slot = NULL; (slot = map_next(&state->databases, slot));) {
        struct database *database = slot->pointer;
        if (database->restorer == 0 && strcmp(database->schema.name, upper) == 0) {
            return database;
        }
    }
    return NULL;
}

struct database *state_find_unfinished_database(const struct image_state *state, uint64_t session)
{
    for (const struct map_slot *slot = NULL; (slot = map_next(&state->databases, slot));) {
        struct database *database = slot->pointer;
        if (database->restorer == session) {
            return database;
        }
    }
    return NULL;
}

size_t state_count_opens(const struct image_state *state, const struct database *database)
{
    size_t count = 0;
    for (const struct map_slot *slot = NULL; (slot = map_next(&state->sessions, slot));) {
        const struct session *session = slot->pointer;
        for (size_t i = 0; i < session->open_count; i++) {
            count += session->opens[i].database == database;
        }
    }
    return count;
}

void state_retire_database(struct image_state *state, struct database *database)
{
    /* An unfinished database has never had a write. */
    for (size_t i = 0; database && database->restorer == 0 && i < STATE_RETIRED_MAX; i++) {
        struct database *older = state->retired[i];
        state->retired[i] = database;
        database = older;
    }
    if (database) {
        database_free(database);
    }
}

void state_free(struct image_state *state)
{
    for (size_t i = 0; i < STATE_RETIRED_MAX && state->retired[i]; i++) {
        database_free(state->retired[i]);
    }
    CHECK(TAILQ_EMPTY(&state->tasks.queue));
    for (const struct map_slot *slot = NULL; (slot = map_next(&state->sessions, slot));) {
        session_free(slot->pointer);
    }
    for (const struct map_slot *slot = NULL; (slot = map_next(&state->databases, slot));) {
        database_free(slot->pointer);
    }
    map_free(&state->sessions);
    map_free(&state->databases);
    map_free(&state->writers);
    free(state->users.list);
    ticket_free_signer(&state->signer);
}
