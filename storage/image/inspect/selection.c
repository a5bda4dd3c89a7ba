#include "storage/image/inspect/selection.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/protocol/status.h"
#include "record.pb-c.h"
#include "storage/image/inspect/selection_rows.h"
#include "storage/image/state/blob.h"
#include "storage/image/types/tree_id.h"
#include "storage/volume/snapshot.h"

struct selection_pin {
    struct snapshot *snapshot; /* owned */
    struct image_state past;   /* empty but for its volume, which reads the snapshot */
    struct map databases;      /* those that are known to be finished in the snapshot */
};

struct selection_pin *selection_open_pin(struct volume *volume)
{
    struct selection_pin *pin = memory_allocate(1, sizeof *pin);
    pin->snapshot = snapshot_open(volume);
    pin->past.volume = snapshot_get_reader(pin->snapshot);
    return pin;
}

void selection_close_pin(struct selection_pin *pin)
{
    if (pin) {
        snapshot_close(pin->snapshot);
        map_free(&pin->databases);
        free(pin);
    }
}

/*
 * Returns false if the database was defined, restored or restructured after the checkpoint. Its
 * sets would then seem to be empty, or half filled.
 */
static bool selection_pin_has_database(struct selection_pin *pin, uint32_t id, struct arena *arena)
{
    if (map_get_number(&pin->databases, id) != 0) {
        return true;
    }
    struct buffer encoded = {0};
    blob_read(pin->past.volume, TREE_DATABASES, id, &encoded);
    const Record__Database *stored =
        message_decode_own(&record__database__descriptor, buffer_view(&encoded), arena);
    bool is_finished = encoded.size > 0 && stored && stored->restorer == 0;
    buffer_free(&encoded);
    if (is_finished) {
        map_put(&pin->databases, id)->number = 1;
    }
    return is_finished;
}

static bool selection_may_read(const struct selection *selection, const struct database *database,
                               uint32_t set)
{
    return set < database->schema.set_count &&
           (groups_sum_privileges(&database->groups, selection->user, set) & PRIVILEGE_READ);
}

static int32_t selection_describe(struct selection *selection, const struct database *database)
{
    uint32_t count = database->schema.set_count;
    Client__SetState **sets =
        message_make_list(selection->arena, &client__set_state__descriptor, count);
    bool may_read_any = false;
    for (uint32_t i = 0; i < count; i++) {
        if (selection_may_read(selection, database, i)) {
            sets[i]->privileges = PRIVILEGE_READ;
            may_read_any = true;
        }
    }
    if (!may_read_any) {
        return S_BAD_SET;
    }
    /* IMAGE uses the names of user classes as passwords, which may be valid on another system. */
    struct schema schema = database->schema;
    memset(schema.class_names, 0, sizeof schema.class_names);
    schema_encode(&schema, &selection->output);
    selection->reply.schema = message_make_bytes(buffer_view(&selection->output));
    selection->reply.database = database->id;
    selection->reply.sets = sets;
    selection->reply.n_sets = count;
    return S_OK;
}

static int32_t selection_count(struct selection *selection, const struct set *set)
{
    Client__Selected *selected = &selection->selected;
    selected->entries = set_count_entries(set);
    selected->n_chains = set->schema->path_count;
    selected->chains = arena_allocate(selection->arena, sizeof(uint32_t[SCHEMA_DETAIL_PATHS_MAX]));
    for (uint32_t path = 0; path < set->schema->path_count; path++) {
        struct set master = set_get_related(set, set->schema->paths[path].master);
        selected->chains[path] = 0;
        if (selection_may_read(selection, set->database, master.number)) {
            selected->chains[path] = set_count_entries(&master);
        }
    }
    return selection_count_matches(selection, set);
}

static int32_t selection_read(struct selection *selection, struct set *set)
{
    if (selection->pin) {
        if (!selection_pin_has_database(selection->pin, set->database->id, selection->arena)) {
            return S_LOST;
        }
        set->view.state = &selection->pin->past;
    } else if (set->database->task_counts[set->number] > 0) {
        selection->awaits_task = true; /* invariant 1 */
        return COMMAND_AGAIN;
    } else {
        selection->selected.changed_serial = set->database->changed_lsns[set->number];
    }
    switch (selection->request->step) {
    case CLIENT__SELECT__STEP__SERIAL:
        return selection_read_serially(selection, set);
    case CLIENT__SELECT__STEP__SEARCH:
        return selection_search(selection, set);
    case CLIENT__SELECT__STEP__FETCH:
        return selection_fetch(selection, set);
    default:
        return S_BAD_MODE;
    }
}

static int32_t selection_route_step(struct image_state *state, struct selection *selection)
{
    const Client__Select *request = selection->request;
    struct database *database = NULL;
    if (request->step == CLIENT__SELECT__STEP__DESCRIBE) {
        database = state_find_database(state, request->name);
        if (!database) {
            return S_NO_DB;
        }
        return selection_describe(selection, database);
    }
    if (request->database != 0) {
        database = map_get_pointer(&state->databases, request->database);
    }
    if (!database || database->restorer != 0) {
        return S_NO_DB;
    }
    if (!selection_may_read(selection, database, request->set)) {
        return S_BAD_SET;
    }
    if (!database->created[request->set]) {
        return S_NOT_CREATED;
    }
    struct set set = set_make(state, NULL, database, request->set);
    if (request->step == CLIENT__SELECT__STEP__COUNT) {
        return selection_count(selection, &set);
    }
    return selection_read(selection, &set);
}

void selection_take_step(struct image_state *state, struct selection *selection)
{
    client__reply__init(&selection->reply);
    client__selected__init(&selection->selected);
    selection->reply.selected = &selection->selected;
    volume_take_read_stamp(state->volume);
    selection->reply.status = selection_route_step(state, selection);
    uint64_t stamp = volume_take_read_stamp(state->volume);
    selection->needs_lsn = MAX(stamp, state->rights_lsn);
    /* The catalog is in memory, where no page's stamp tells which record last changed it. */
    if (selection->reply.status != S_OK || selection->reply.database != 0) {
        selection->needs_lsn = state->lsn;
    }
    if (selection->pin) {
        snapshot_pass_failure(selection->pin->snapshot);
    }
}
