/* idb_find. */
#include "client/api/call.h"
#include "client/api/modes.h"
#include "client/api/set_call.h"

enum {
    FIND_COUNTED = 1,
    FIND_FIRST_MATCH = 4,
    FIND_CONDITIONS_COUNTED = 6,
    FIND_CONDITIONS = 7
};
enum {
    CONDITIONS_MAX = 16,
    PATTERN_MAX_BYTES = 1024
};

/*
 * Decides whether a find goes by an index, a path or a master's key. Where an item and an index
 * share a name, mode 1 means the path and the other modes mean the index.
 */
static int32_t find_choose_order(struct set_call *set, const void *qualifier)
{
    const struct schema *schema = &set->api.base->schema;
    Client__Call *call = &set->call;
    uint32_t item = names_find_item(schema, qualifier);
    uint32_t index_item = names_find_index_item(schema, qualifier);
    uint32_t path = schema_find_path(set->schema, item);
    uint32_t index = schema_find_index(set->schema, index_item);
    bool has_conditions = call->mode >= FIND_CONDITIONS_COUNTED;
    if (index != SCHEMA_NONE && (path == SCHEMA_NONE || call->mode != FIND_COUNTED)) {
        call->order = CLIENT__ORDER__INDEX;
        call->path = index;
    } else if (path != SCHEMA_NONE && (has_conditions || call->mode == FIND_COUNTED)) {
        call->order = CLIENT__ORDER__PATH;
        call->path = path;
    } else if (has_conditions && set->schema->kind != SET_DETAIL &&
               set->schema->fields[set->schema->key_field].item == item) {
        call->order = CLIENT__ORDER__KEY;
    } else if (item == SCHEMA_NONE && index_item == SCHEMA_NONE) {
        return S_BAD_SET;
    } else {
        return S_BAD_ITEM;
    }
    return S_OK;
}

/*
 * Reads an int with a length, and then that many bytes. Returns what follows them, at a multiple of
 * 4, or NULL if the value is too long.
 */
static const uint8_t *find_read_value(const uint8_t *from, Client__Condition *condition)
{
    uint32_t length = bytes_load_le32(from);
    bool is_pattern = condition->relation == CLIENT__RELATION__MATCHING;
    uint32_t limit = is_pattern ? PATTERN_MAX_BYTES : SCHEMA_ENTRY_MAX_BYTES;
    if (length > limit) {
        return NULL;
    }
    condition->value = message_make_bytes(bytes_make(from + 4, length));
    return from + 4 + (size_t)(length + 3) / 4 * 4;
}

/*
 * Turns a find's argument into conditions, which point into it. Returns false if it is malformed.
 */
static bool find_read_conditions(Client__Call *call, const uint8_t *argument)
{
    if (call->mode < FIND_CONDITIONS_COUNTED) {
        call->conditions[0]->relation =
            call->mode >= FIND_FIRST_MATCH ? CLIENT__RELATION__MATCHING : CLIENT__RELATION__EQUAL;
        call->n_conditions = 1;
        return find_read_value(argument, call->conditions[0]) != NULL;
    }
    call->n_conditions = bytes_load_le32(argument);
    argument += 4;
    for (size_t i = 0; argument && i < call->n_conditions; i++) {
        if (i == CONDITIONS_MAX || bytes_load_le32(argument) > IDB_MATCHING) {
            return false;
        }
        call->conditions[i]->relation = (Client__Relation)bytes_load_le32(argument);
        argument = find_read_value(argument + 4, call->conditions[i]);
    }
    return argument != NULL;
}

_Static_assert(IDB_EQUAL == CLIENT__RELATION__EQUAL && IDB_BELOW == CLIENT__RELATION__BELOW &&
                   IDB_AT_MOST == CLIENT__RELATION__AT_MOST &&
                   IDB_ABOVE == CLIENT__RELATION__ABOVE &&
                   IDB_AT_LEAST == CLIENT__RELATION__AT_LEAST &&
                   IDB_MATCHING == CLIENT__RELATION__MATCHING,
               "relations go on the wire as they are");

static int32_t find_send(struct set_call *set)
{
    set->call.operation = CLIENT__OPERATION__FIND;
    const Client__Reply *reply;
    int32_t status = set_call_send(set, &set->call, &reply);
    if (status == S_OK && set->call.read_ahead > 0) {
        read_ahead_keep(&set->state->ahead, reply, set->api.library->epoch);
    }
    return set_call_take_reply(set, reply, status);
}

static int32_t find_entries(struct set_call *set, const void *item, const void *argument)
{
    Client__Call *call = &set->call;
    if (call->mode < FIND_COUNTED || call->mode > FIND_CONDITIONS) {
        return S_BAD_MODE;
    }
    int32_t status = find_choose_order(set, item);
    if (status != S_OK) {
        return status;
    }
    if (!argument) {
        return S_BAD_ARGUMENT;
    }
    read_ahead_drop(&set->state->ahead);
    /* If the program last read along a chain or an index, it will probably do so again. */
    if (set->state->ahead.mode > GET_SERIAL_BACKWARD) {
        call->ahead_mode = set->state->ahead.mode;
        call->read_ahead = read_ahead_plan_find(&set->state->ahead);
    }
    if (call->order == CLIENT__ORDER__PATH && call->mode == FIND_COUNTED) {
        size_t size = set->schema->fields[set->schema->paths[call->path].field].size;
        call->argument = message_make_bytes(bytes_make(argument, size));
        return find_send(set);
    }
    struct arena arena = {0};
    struct host_process_guard guard;
    host_process_push_guard(&guard, api_free_arena, &arena);
    call->conditions = message_make_list(&arena, &client__condition__descriptor, CONDITIONS_MAX);
    if (find_read_conditions(call, argument)) {
        status = find_send(set);
    } else {
        status = S_BAD_ARGUMENT;
    }
    host_process_pop_guard(&guard);
    arena_free(&arena);
    return status;
}

int idb_find(int base, const void *set, int mode, int *status, const void *item,
             const void *argument)
{
    struct set_call call;
    int32_t result = set_call_enter(&call, DB_FIND, base, set, mode, status);
    if (result == S_OK) {
        result = find_entries(&call, item, argument);
    }
    return set_call_leave(&call, result);
}
