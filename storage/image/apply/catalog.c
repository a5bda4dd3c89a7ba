#include "storage/image/apply/catalog.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "storage/image/apply/erase.h"
#include "storage/image/state/blob.h"
#include "storage/image/state/database.h"
#include "storage/image/state/state.h"
#include "storage/image/tables/set.h"
#include "storage/image/types/groups.h"
#include "storage/image/types/tree_id.h"

/* Adds a database with default properties. If it is malformed, it fails the volume and returns
 * NULL. */
static struct database *catalog_add(struct image_state *state, uint64_t id, struct bytes schema)
{
    struct database *database = memory_allocate(1, sizeof *database);
    /* A higher id would make the database's trees look like those of a transaction. */
    bool is_new_id = id != 0 && id <= INT32_MAX && !map_get_pointer(&state->databases, id);
    bool valid = is_new_id && schema_decode(schema, &database->schema, &(struct error){0});
    if (!state_require(state, valid, "the schema of a database is malformed")) {
        database_free(database);
        return NULL;
    }
    database->id = (uint32_t)id;
    /* The language is the first property, and the only one that the schema gives. */
    _Static_assert(PROPERTY_LANGUAGE == 0, "a list of one value sets the language");
    property_take_list(database->properties, &database->schema.language, PROPERTY_LANGUAGE + 1);
    /* When loading, we do not know when each set last changed, and must assume the latest. */
    for (uint32_t i = 0; i < database->schema.set_count; i++) {
        database->changed_lsns[i] = state->lsn;
    }
    buffer_assign(&database->encoded_schema, schema);
    map_put(&state->databases, id)->pointer = database;
    return database;
}

void catalog_decode(struct image_state *state, uint64_t id, const Record__Database *stored)
{
    struct database *database = catalog_add(state, id, message_get_bytes(stored->schema));
    if (!database) {
        return;
    }
    bool valid = stored->created.len == database->schema.set_count &&
                 groups_decode(&database->groups, stored->groups, stored->n_groups, NULL);
    if (!state_require(state, valid, "the state of a database is malformed")) {
        return;
    }
    bytes_copy(database->created, message_get_bytes(stored->created));
    property_take_list(database->properties, stored->properties, stored->n_properties);
    database->restorer = stored->restorer;
    database->source = stored->source;
}

/* The result borrows from the database and the arena. For `named`, see groups_encode. */
static Record__Database catalog_describe(struct database *database, const struct users *named,
                                         struct arena *arena)
{
    Record__Database stored = RECORD__DATABASE__INIT;
    stored.groups = groups_encode(&database->groups, database->schema.set_count, named, arena);
    stored.n_groups = database->groups.count;
    stored.schema = message_make_bytes(buffer_view(&database->encoded_schema));
    stored.created = (ProtobufCBinaryData){database->schema.set_count, database->created};
    stored.properties = database->properties;
    stored.n_properties = PROPERTY_COUNT;
    stored.restorer = database->restorer;
    stored.source = database->source;
    return stored;
}

uint32_t catalog_encode_database(const struct image_state *state, const char *name,
                                 struct buffer *encoded)
{
    struct database *database = state_find_database(state, name);
    if (!database) {
        return 0;
    }
    struct arena arena = {0};
    Record__Database stored = catalog_describe(database, &state->users, &arena);
    message_append(encoded, &stored.base);
    arena_free(&arena);
    return database->id;
}

void catalog_flush(struct image_state *state)
{
    for (const struct map_slot *slot = NULL; (slot = map_next(&state->databases, slot));) {
        struct database *database = slot->pointer;
        if (database->changed) {
            struct arena arena = {0};
            Record__Database stored = catalog_describe(database, NULL, &arena);
            blob_write(state->volume, TREE_DATABASES, database->id, &stored.base);
            arena_free(&arena);
            database->changed = false;
        }
    }
}

void catalog_apply_define(const struct apply_context *context, const Record__Record *record)
{
    struct image_state *state = context->state;
    struct database *database =
        catalog_add(state, record->database, message_get_bytes(record->schema));
    if (!database) {
        return;
    }
    database->changed = true;
    if (record->mode != 0) {
        database->restorer = record->session;
    }
    database->source = record->source;
    state->last_database = database->id;
    bool valid = groups_decode(&database->groups, record->groups, record->n_groups, NULL);
    state_require(state, valid, "the groups of a database are malformed");
}

void catalog_apply_configure(const struct apply_context *context, const Record__Record *record)
{
    struct image_state *state = context->state;
    struct database *database = map_get_pointer(&state->databases, record->database);
    if (!database) {
        state_require(state, false, "a record names an unknown database");
        return;
    }
    property_take_list(database->properties, record->properties, record->n_properties);
    database->changed = true;
}

/* Returns the record's database. It fails the volume, and returns NULL, unless that has its sets.
 */
static struct database *catalog_check_sets(struct image_state *state, const Record__Record *record)
{
    struct database *database = map_get_pointer(&state->databases, record->database);
    bool valid = database != NULL;
    for (size_t i = 0; valid && i < record->n_sets; i++) {
        valid = record->sets[i] < database->schema.set_count;
    }
    if (!state_require(state, valid, "a record names an unknown data set")) {
        return NULL;
    }
    return database;
}

void catalog_remove_database(struct image_state *state, struct database *database)
{
    CHECK(map_get_pointer(&state->databases, database->id) == database);
    for (uint32_t i = 0; i < database->schema.set_count; i++) {
        struct set set = set_make(state, NULL, database, i);
        erase_set(&set);
    }
    blob_delete(state->volume, TREE_DATABASES, database->id);
    map_remove(&state->databases, database->id);
    state_retire_database(state, database);
}

void catalog_apply_erase(const struct apply_context *context, const Record__Record *record)
{
    struct image_state *state = context->state;
    struct database *database = catalog_check_sets(state, record);
    if (!database) {
        return;
    }
    if (!state_require(state, state_count_opens(state, database) == 0,
                       "a record erases an open database")) {
        return;
    }
    if (record->n_sets == 0) {
        catalog_remove_database(state, database);
        return;
    }
    /* Masters come first, so an automatic one that is erased too is not pruned entry by entry. */
    for (size_t i = 0; i < record->n_sets; i++) {
        struct set set = set_make(state, NULL, database, record->sets[i]);
        erase_set(&set);
        database->created[set.number] = record->kind == RECORD__KIND__ERASE;
        database->changed = true;
    }
}

void catalog_apply_create(const struct apply_context *context, const Record__Record *record)
{
    struct database *database = catalog_check_sets(context->state, record);
    if (!database) {
        return;
    }
    for (size_t i = 0; i < record->n_sets; i++) {
        database->created[record->sets[i]] = true;
        database->changed = true;
    }
}
