#include "storage/image/decide/catalog.h"

#include "common/protocol/status.h"
#include "storage/image/decide/decision.h"
#include "storage/image/decide/reservation.h"
#include "storage/image/decide/rights.h"
#include "storage/image/decide/set_access.h"
#include "storage/image/state/session.h"
#include "storage/image/state/state.h"
#include "storage/image/tables/set.h"
#include "storage/image/tasks/task_conflicts.h"
#include "storage/image/types/groups.h"

enum {
    DATABASES_MAX = 4096
};

bool catalog_is_restructuring(struct decision *decision, const struct database *database)
{
    for (const struct map_slot *slot = NULL;
         (slot = map_next(&decision->state->databases, slot));) {
        if (((const struct database *)slot->pointer)->source == database->id) {
            decision->reply.text = "it is being restructured";
            return true;
        }
    }
    return false;
}

int32_t catalog_reserve_database(struct decision *decision, size_t schema_bytes)
{
    if (decision->state->last_database >= INT32_MAX) {
        decision->reply.text =
            "no database can be added, because all ids for databases have been used";
        return S_FULL;
    }
    int32_t status = decision_reserve(decision, 0, true);
    if (status != S_OK) {
        return status;
    }
    return reservation_add_state(decision, schema_bytes);
}

bool catalog_check_format(const struct image_state *state, const struct schema *schema,
                          struct error *error)
{
    /* The key is logged only once every member understands the format that has these options. */
    const struct schema_index_item *index_item = schema_find_index_options(schema);
    if (!index_item || ticket_has_key(&state->signer)) {
        return true;
    }
    return error_set(error,
                     "index item %s has a start or EMPTY, which an older member would pass over; "
                     "run this release on every node, start them all, and try again",
                     index_item->name);
}

static int32_t catalog_check_definition(struct decision *decision, struct schema *schema)
{
    struct bytes encoded = message_get_bytes(decision->call->argument);
    struct error error;
    if (!schema_decode_new(encoded, schema, &error) ||
        !catalog_check_format(decision->state, schema, &error)) {
        decision->reply.text = arena_copy_text(decision->arena, error.text);
        return S_BAD_ARGUMENT;
    }
    if (state_find_database(decision->state, schema->name)) {
        decision->reply.text = "change its structure with dbutil, or remove it with dbpurge";
        return S_EXISTS;
    }
    if (decision->state->databases.count >= DATABASES_MAX) {
        decision->reply.text = "a cluster holds at most 4096 databases; purge one first";
        return S_FULL;
    }
    return catalog_reserve_database(decision, encoded.size);
}

int32_t catalog_decide_define(struct decision *decision)
{
    struct schema schema = {0};
    int32_t status = rights_require(decision, NULL, SCHEMA_NONE, PRIVILEGE_DBA);
    if (status == S_OK) {
        status = catalog_check_definition(decision, &schema);
    }
    if (status == S_OK) {
        decision_add_record(decision, RECORD__KIND__DEFINE);
        decision->record.database = decision->state->last_database + 1;
        decision->record.schema = decision->call->argument;
        struct groups groups = groups_derive(&schema, decision->user);
        decision->record.groups = groups_encode(&groups, schema.set_count, NULL, decision->arena);
        decision->record.n_groups = groups.count;
        groups_free(&groups);
    }
    schema_free(&schema);
    return status;
}

int32_t catalog_decide_configure(struct decision *decision)
{
    const Client__Call *call = decision->call;
    const struct database *database = state_find_database(decision->state, call->database);
    if (!database) {
        return S_NO_DB;
    }
    if (rights_require(decision, database, SCHEMA_NONE, PRIVILEGE_DADMIN) != S_OK) {
        return S_DENIED;
    }
    uint32_t *values = arena_allocate(decision->arena, sizeof database->properties);
    memcpy(values, database->properties, sizeof database->properties);
    for (size_t i = 0; i < call->n_properties; i++) {
        if (!property_is_valid(call->properties[i]->number, call->properties[i]->value)) {
            return S_BAD_ARGUMENT;
        }
        values[call->properties[i]->number] = call->properties[i]->value;
    }
    decision_add_record(decision, RECORD__KIND__CONFIGURE);
    decision->record.database = database->id;
    decision->record.properties = values;
    decision->record.n_properties = PROPERTY_COUNT;
    return S_OK;
}

/*
 * Returns the encoded schema without the names of its user classes. IMAGE uses those as passwords,
 * so they may still be valid on another system.
 */
static ProtobufCBinaryData catalog_hide_classes(const struct database *database,
                                                struct arena *arena)
{
    struct schema schema = database->schema;
    memset(schema.class_names, 0, sizeof schema.class_names);
    if (memcmp(schema.class_names, database->schema.class_names, sizeof schema.class_names) == 0) {
        return message_make_bytes(buffer_view(&database->encoded_schema));
    }
    struct buffer encoded = {0};
    schema_encode(&schema, &encoded);
    ProtobufCBinaryData result = {encoded.size, arena_copy_bytes(arena, buffer_view(&encoded))};
    buffer_free(&encoded);
    return result;
}

static void catalog_describe_sets(struct decision *decision, struct database *database)
{
    Client__Reply *reply = &decision->reply;
    bool administers = decision->call->open == 0 &&
                       (rights_sum(decision, database, SCHEMA_NONE) & PRIVILEGES_OF_GROUPS);
    if (administers) {
        reply->schema = message_make_bytes(buffer_view(&database->encoded_schema));
    } else {
        reply->schema = catalog_hide_classes(database, decision->arena);
    }
    reply->user = decision->user;
    reply->database = database->id;
    reply->properties = database->properties;
    reply->n_properties = PROPERTY_COUNT;
    reply->n_sets = database->schema.set_count;
    reply->sets = arena_allocate(decision->arena, reply->n_sets * sizeof(Client__SetState *));
    for (uint32_t i = 0; i < reply->n_sets; i++) {
        struct set set = set_make(decision->state, NULL, database, i);
        Client__SetState *state = set_describe(&set, decision->arena);
        reply->sets[i] = state;
        state->privileges = rights_sum(decision, database, i);
        if (!administers && !(state->privileges & PRIVILEGES_OF_SETS)) {
            state->entries = state->highest_record = 0;
        }
    }
}

int32_t catalog_decide_describe(struct decision *decision)
{
    const Client__Call *call = decision->call;
    const struct open *open = session_find_open(decision->session, call->open);
    struct database *database;
    if (open) {
        database = open->database;
    } else {
        database = state_find_database(decision->state, call->database);
    }
    if (!database) {
        return S_NO_DB;
    }
    if (!open && !rights_cover_any_set(decision, database, PRIVILEGES_OF_SETS | PRIVILEGE_DBPRIV)) {
        return rights_require(decision, database, SCHEMA_NONE, PRIVILEGE_READ);
    }
    /* A program that has the database open takes its counts from COUNT. */
    if (!open && task_holds_database(database)) {
        return decision_await_tasks(decision);
    }
    catalog_describe_sets(decision, database);
    return S_OK;
}

/* Marks the sets that the call names, which are all if it names none. */
static int32_t catalog_choose_sets(const struct decision *decision, const struct database *database,
                                   bool chosen[SCHEMA_SETS_MAX])
{
    const Client__Call *call = decision->call;
    memset(chosen, call->n_sets == 0, SCHEMA_SETS_MAX);
    for (size_t i = 0; i < call->n_sets; i++) {
        if (call->sets[i] >= database->schema.set_count) {
            return S_BAD_SET;
        }
        chosen[call->sets[i]] = true;
    }
    return S_OK;
}

/* Lists in the record those chosen sets that are created, or those that are not. */
static void catalog_list_sets(struct decision *decision, const struct database *database,
                              const bool chosen[SCHEMA_SETS_MAX], bool created)
{
    Record__Record *record = &decision->record;
    record->database = database->id;
    record->sets = arena_allocate(decision->arena, SCHEMA_SETS_MAX * sizeof *record->sets);
    for (uint32_t i = 0; i < database->schema.set_count; i++) {
        if (chosen[i] && (database->created[i] != 0) == created) {
            record->sets[record->n_sets++] = i;
        }
    }
}

int32_t catalog_decide_create(struct decision *decision)
{
    const struct database *database =
        state_find_database(decision->state, decision->call->database);
    if (!database) {
        return S_NO_DB;
    }
    bool chosen[SCHEMA_SETS_MAX];
    int32_t status = catalog_choose_sets(decision, database, chosen);
    if (status != S_OK) {
        return status;
    }
    if (rights_require(decision, database, SCHEMA_NONE, PRIVILEGE_DADMIN) != S_OK) {
        return S_DENIED;
    }
    catalog_list_sets(decision, database, chosen, false);
    if (decision->record.n_sets == 0) {
        return S_EXISTS;
    }
    decision_add_record(decision, RECORD__KIND__CREATE);
    return S_OK;
}

/* Returns true, with advice in the reply, if erasing would leave details without masters. */
static bool catalog_leaves_orphans(struct decision *decision, struct database *database,
                                   const bool chosen[SCHEMA_SETS_MAX])
{
    for (uint32_t i = 0; i < database->schema.set_count; i++) {
        struct set detail = set_make(decision->state, NULL, database, i);
        for (uint32_t path = 0; !chosen[i] && path < detail.schema->path_count; path++) {
            uint32_t number = detail.schema->paths[path].master;
            const struct schema_set *master = &database->schema.sets[number];
            if (chosen[number] && set_count_entries(&detail) > 0) {
                struct error advice;
                error_set(&advice, "%s has entries that refer to %s; name it too",
                          detail.schema->name, master->name);
                decision->reply.text = arena_copy_text(decision->arena, advice.text);
                return true;
            }
        }
    }
    return false;
}

/*
 * Checks the space for pruning the automatic masters that are not erased. They lose scattered
 * entries, which may copy all their pages.
 */
static int32_t catalog_check_space_to_erase(struct decision *decision, struct database *database,
                                            const bool chosen[SCHEMA_SETS_MAX])
{
    uint64_t bytes = 0;
    for (uint32_t i = 0; i < database->schema.set_count; i++) {
        struct set master = set_make(decision->state, NULL, database, i);
        bool loses_details = false;
        for (uint32_t link = 0; link < master.schema->link_count; link++) {
            loses_details = loses_details || chosen[master.schema->links[link].detail];
        }
        if (loses_details && !chosen[i] && master.schema->kind == SET_AUTOMATIC) {
            bytes += set_measure_entries(&master);
        }
    }
    return reservation_check_pruning(decision, bytes);
}

/* A purge takes DADMIN on the database, and an erase takes ERASE on each chosen set. */
static int32_t catalog_check_rights_to_erase(struct decision *decision,
                                             const struct database *database,
                                             const bool chosen[SCHEMA_SETS_MAX], bool purge)
{
    int32_t status = S_OK;
    for (uint32_t i = 0; status == S_OK && i < database->schema.set_count; i++) {
        if (chosen[i] && purge) {
            status = rights_require(decision, database, SCHEMA_NONE, PRIVILEGE_DADMIN);
        } else if (chosen[i]) {
            status = rights_require(decision, database, i, PRIVILEGE_ERASE);
        }
    }
    return status;
}

int32_t catalog_decide_erase(struct decision *decision)
{
    struct database *database = state_find_database(decision->state, decision->call->database);
    if (!database) {
        return S_NO_DB;
    }
    bool purge = decision->call->operation == CLIENT__OPERATION__PURGE;
    bool chosen[SCHEMA_SETS_MAX];
    int32_t status = catalog_choose_sets(decision, database, chosen);
    if (status == S_OK) {
        status = catalog_check_rights_to_erase(decision, database, chosen, purge);
    }
    if (status != S_OK) {
        return status;
    }
    if (state_count_opens(decision->state, database) > 0 ||
        catalog_is_restructuring(decision, database)) {
        return S_DB_IN_USE;
    }
    if (task_holds_database(database)) {
        return decision_await_tasks(decision);
    }
    if (catalog_leaves_orphans(decision, database, chosen)) {
        return S_HAS_DETAILS;
    }
    status = catalog_check_space_to_erase(decision, database, chosen);
    if (status != S_OK) {
        return status;
    }
    catalog_list_sets(decision, database, chosen, true);
    if (purge && decision->call->n_sets == 0) {
        decision->record.n_sets = 0; /* A record without sets removes the database. */
        char *name = arena_copy_text(decision->arena, database->schema.name);
        decision->record.text = message_make_bytes(bytes_make(name, strlen(name)));
    } else if (decision->record.n_sets == 0) {
        return S_NOT_CREATED;
    }
    decision_add_record(decision, purge ? RECORD__KIND__PURGE : RECORD__KIND__ERASE);
    return S_OK;
}
