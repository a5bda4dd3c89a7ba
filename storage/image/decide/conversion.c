#include "storage/image/decide/conversion.h"

#include "common/base/assert.h"
#include "common/base/text.h"
#include "common/disk/envelope.h"
#include "common/protocol/status.h"
#include "common/schema/value.h"
#include "storage/image/decide/decision.h"
#include "storage/image/decide/restore.h"
#include "storage/image/decide/restructure_plan.h"
#include "storage/image/decide/rights.h"
#include "storage/image/tables/numbers.h"
#include "storage/image/tables/set.h"
#include "storage/image/types/restore.h"

enum {
    STEP_BYTES = 256 * 1024, /* a step ends once its rows have this size */
    ERRORS_SHOWN_MAX = 100
};

/* One step's conversion of one data set. */
struct conversion {
    struct decision *decision;
    const struct restructure *restructure;
    struct database *target;         /* the new database, or NULL in a trial */
    struct set from;                 /* the old set */
    uint32_t number;                 /* of the new set */
    const struct schema_set *schema; /* of the new set */
    uint32_t *old_fields;            /* for each new field, the old one or SCHEMA_NONE */
    uint32_t old_paths[SCHEMA_DETAIL_PATHS_MAX]; /* for each new path, the old one or SCHEMA_NONE */
    struct map keys;                             /* the checksums of this step's master keys */
    struct error error;                          /* why the current entry does not fit */
};

/* Adds the item and, if the caller may see it, the value to the error. Returns false. */
static bool conversion_refuse(struct conversion *conversion, uint32_t field, enum item_type type,
                              struct bytes value)
{
    const struct schema_item *item =
        &conversion->restructure->schema.items[conversion->schema->fields[field].item];
    /* A DBA may see the value too, being able to read it in a backup. */
    if (!(rights_sum(conversion->decision, conversion->from.database, conversion->from.number) &
          (PRIVILEGE_READ | PRIVILEGE_DBA))) {
        return error_set(&conversion->error,
                         "%s: the value does not fit, and it takes READ to see it", item->name);
    }
    struct buffer text = {0};
    item_print_value(type, value, &text);
    error_wrap(&conversion->error, "%s %.100s", item->name, buffer_get_text(&text));
    buffer_free(&text);
    return false;
}

/* Counts a value of a new field that has been cut, rounded or dropped. */
static void conversion_count_change(struct conversion *conversion, uint32_t field)
{
    Client__Reply *reply = &conversion->decision->reply;
    if (reply->n_changed_values == 0) {
        size_t size = conversion->schema->field_count * sizeof *reply->changed_values;
        reply->changed_values = memset(arena_allocate(conversion->decision->arena, size), 0, size);
        reply->n_changed_values = conversion->schema->field_count;
    }
    reply->changed_values[field]++;
}

/* Converts one element of a new field, with loss if the plan and the field allow that. */
static bool conversion_convert_element(struct conversion *conversion, uint32_t field,
                                       enum item_type old_type, struct bytes old, uint8_t *to)
{
    const struct schema_set *set = conversion->schema;
    const struct schema_item *item =
        &conversion->restructure->schema.items[set->fields[field].item];
    if (!conversion->restructure->plan->allows_loss) {
        return value_convert(old_type, old, item->type, to, item->size, &conversion->error);
    }
    bool changed;
    if (!value_convert_lossy(old_type, old, item->type, to, item->size, &changed,
                             &conversion->error)) {
        return false;
    }
    if (!changed) {
        return true;
    }
    if (schema_is_key_field(set, field)) {
        return error_set(&conversion->error,
                         "it does not fit, and a key or search item is never cut or rounded");
    }
    conversion_count_change(conversion, field);
    return true;
}

/* Drops an element of a new field, which must be empty unless the plan allows loss. */
static bool conversion_drop_element(struct conversion *conversion, uint32_t field, uint32_t element,
                                    enum item_type old_type, struct bytes old)
{
    if (value_is_empty(old_type, old)) {
        return true;
    }
    if (!conversion->restructure->plan->allows_loss) {
        return error_set(&conversion->error, "element %u would be lost", element + 1);
    }
    conversion_count_change(conversion, field);
    return true;
}

/* Fills one field of the new entry, element by element. Added elements are cleared. */
static bool conversion_convert_field(struct conversion *conversion, const struct entry *old,
                                     uint32_t number, uint8_t *data)
{
    const struct schema_field *field = &conversion->schema->fields[number];
    const struct schema_item *item = &conversion->restructure->schema.items[field->item];
    uint32_t old_number = conversion->old_fields[number];
    const struct schema_field *old_field = NULL;
    const struct schema_item *old_item = NULL;
    uint32_t old_count = 0;
    if (old_number != SCHEMA_NONE) {
        old_field = &conversion->from.schema->fields[old_number];
        old_item = &conversion->from.database->schema.items[old_field->item];
        old_count = old_item->count;
    }
    for (uint32_t i = 0; i < MAX(item->count, old_count); i++) {
        uint8_t *to = data + field->offset + (size_t)MIN(i, item->count - 1) * item->size;
        if (i >= old_count) {
            value_clear(item->type, to, item->size);
            continue;
        }
        struct bytes value = bytes_make(
            old->stored.data + old_field->offset + (size_t)i * old_item->size, old_item->size);
        bool fits;
        if (i < item->count) {
            fits = conversion_convert_element(conversion, number, old_item->type, value, to);
        } else {
            fits = conversion_drop_element(conversion, number, i, old_item->type, value);
        }
        if (!fits) {
            return conversion_refuse(conversion, number, old_item->type, value);
        }
    }
    return true;
}

/*
 * Returns true if the manual master will have the key. A trial cannot tell that if the key's type
 * or size changes, and then also returns true.
 */
static bool conversion_finds_master(const struct conversion *conversion, uint32_t master,
                                    struct bytes key)
{
    const struct restructure *restructure = conversion->restructure;
    struct image_state *state = conversion->decision->state;
    uint32_t origin = restructure_find_origin(restructure, master);
    if (origin == SCHEMA_NONE) {
        return false;
    }
    struct set set = set_make(state, NULL, restructure->source, origin);
    if (conversion->target && restructure->rebuilt[master]) {
        set = set_make(state, NULL, conversion->target, master);
    }
    const struct schema_field *has = &set.schema->fields[set.schema->key_field];
    const struct schema_field *will_have =
        &restructure->schema.sets[master].fields[restructure->schema.sets[master].key_field];
    return has->type != will_have->type || has->size != will_have->size ||
           set_find_key(&set, key) != 0;
}

/* Notes a master's new key, and returns true if this step or an earlier one has had it already. */
static bool conversion_is_duplicate(struct conversion *conversion, struct bytes key)
{
    /* The key of a map must not be 0. */
    struct map_slot *slot = map_put(&conversion->keys, checksum_compute(key, 0) | 1);
    slot->number++;
    if (slot->number > 1) {
        return true;
    }
    if (!conversion->target) {
        return false;
    }
    struct set filled =
        set_make(conversion->decision->state, NULL, conversion->target, conversion->number);
    return set_find_key(&filled, key) != 0;
}

/* Checks that a converted detail has its manual masters, or that a master's key is unique. */
static bool conversion_check_keys(struct conversion *conversion, const uint8_t *data)
{
    const struct schema_set *schema = conversion->schema;
    /* Encoding a field needs only the schema, and a trial has no new set. */
    const struct set set = {.schema = schema};
    struct view_key storage;
    for (uint32_t i = 0; i < schema->path_count; i++) {
        const struct schema_path *path = &schema->paths[i];
        const struct schema_set *master = &conversion->restructure->schema.sets[path->master];
        if (master->kind == SET_MANUAL &&
            !conversion_finds_master(conversion, path->master,
                                     set_encode_field(&set, data, path->field, &storage))) {
            error_set(&conversion->error, "%s has no such key", master->name);
            return conversion_refuse(conversion, path->field, schema->fields[path->field].type,
                                     set_get_field(&set, data, path->field));
        }
    }
    if (schema->kind == SET_DETAIL) {
        return true;
    }
    struct bytes key = set_encode_field(&set, data, schema->key_field, &storage);
    if (conversion_is_duplicate(conversion, key)) {
        error_set(&conversion->error, "another entry would have the same key");
        return conversion_refuse(conversion, schema->key_field,
                                 schema->fields[schema->key_field].type,
                                 set_get_field(&set, data, schema->key_field));
    }
    return true;
}

/*
 * Converts an entry and, except in a trial, appends it as a row of a restore. The row keeps the
 * record number and the places in chains. Returns false if the entry does not fit.
 */
static bool conversion_add_row(struct conversion *conversion, const struct entry *old,
                               struct buffer *rows)
{
    uint8_t data[SCHEMA_ENTRY_MAX_BYTES];
    for (uint32_t i = 0; i < conversion->schema->field_count; i++) {
        if (!conversion_convert_field(conversion, old, i, data)) {
            return false;
        }
    }
    if (!conversion_check_keys(conversion, data)) {
        return false;
    }
    if (!conversion->target) {
        return true;
    }
    struct set to =
        set_make(conversion->decision->state, NULL, conversion->target, conversion->number);
    struct entry entry;
    entry_compose(&to, &entry, old->number, bytes_make(data, to.schema->entry_size),
                  entry_get_creation_lsn(&conversion->from, old));
    for (uint32_t path = 0; path < to.schema->path_count; path++) {
        if (conversion->old_paths[path] != SCHEMA_NONE) {
            entry_keep_place(&to, &entry, path, &conversion->from, old,
                             conversion->old_paths[path]);
        }
    }
    bytes_store_le32(buffer_extend(rows, RESTORE_NUMBER_BYTES), entry.number);
    buffer_append(rows, tree_view_value(&entry.stored));
    return true;
}

/*
 * Returns true if the set's automatic masters are fully converted. A detail adds the entries that
 * such a master lacks, which would hide that some had been left out.
 */
static bool conversion_has_masters(const struct conversion *conversion)
{
    const struct restructure *restructure = conversion->restructure;
    struct image_state *state = conversion->decision->state;
    for (uint32_t i = 0; i < conversion->schema->path_count; i++) {
        uint32_t master = conversion->schema->paths[i].master;
        if (!restructure->rebuilt[master] ||
            restructure->schema.sets[master].kind != SET_AUTOMATIC) {
            continue;
        }
        struct set old = set_make(state, NULL, restructure->source,
                                  restructure_find_origin(restructure, master));
        struct set new = set_make(state, NULL, conversion->target, master);
        if (set_count_entries(&new) < set_count_entries(&old)) {
            return false;
        }
    }
    return true;
}

/* Converts one step's entries, none with a record number above `limit`. */
static int32_t conversion_run(struct conversion *conversion, uint32_t limit)
{
    struct decision *decision = conversion->decision;
    Client__Reply *reply = &decision->reply;
    struct buffer rows = {0};
    struct buffer errors = {0};
    struct entry old = {.number = decision->call->record};
    uint32_t last = 0;
    for (; reply->count < RESTORE_ROWS_MAX && rows.size < STEP_BYTES; reply->count++) {
        if (!set_read_next_entry(&conversion->from, old.number, &old) || old.number > limit) {
            break;
        }
        last = old.number;
        if (conversion_add_row(conversion, &old, &rows)) {
            continue;
        }
        reply->detail++;
        if (reply->detail <= ERRORS_SHOWN_MAX) {
            buffer_print(&errors, "%s, record %u: ", conversion->schema->name, old.number);
            text_append_printable(&errors, conversion->error.text);
            buffer_print(&errors, "\n");
        }
    }
    if (last != 0) {
        decision_add_row(decision)->record = last;
    }
    reply->text = arena_copy_text(decision->arena, buffer_get_text(&errors));
    int32_t status = S_OK;
    if (reply->detail == 0 && rows.size > 0) {
        CHECK(conversion->target);
        struct bytes kept =
            bytes_make(arena_copy_bytes(decision->arena, buffer_view(&rows)), rows.size);
        status = restore_decide_rows(decision, conversion->target, conversion->number, kept);
    }
    buffer_free(&rows);
    buffer_free(&errors);
    return status;
}

/*
 * Makes a step that is no trial. If the next entry lies beyond a long gap, the step only crosses
 * part of that, provided that every member understands such a step.
 */
static int32_t conversion_fill_target(struct conversion *conversion)
{
    struct decision *decision = conversion->decision;
    if (!conversion_has_masters(conversion)) {
        decision->reply.text = "its automatic masters must be converted first";
        return S_BAD_SET;
    }
    struct set to = set_make(decision->state, NULL, conversion->target, conversion->number);
    uint32_t limit = numbers_get_highest(&to) + RESTORE_RISE_STEP;
    struct entry next;
    if (!set_read_next_entry(&conversion->from, decision->call->record, &next) ||
        next.number <= limit) {
        return conversion_run(conversion, limit);
    }
    if (!restore_may_skip(decision->state)) {
        return conversion_run(conversion, next.number);
    }
    decision_add_row(decision)->record = decision->call->record;
    return restore_decide_skip(decision, &to, limit);
}

int32_t conversion_decide_rows(struct decision *decision, const struct restructure *restructure)
{
    const Client__Call *call = decision->call;
    if (call->set >= restructure->schema.set_count) {
        return S_BAD_SET;
    }
    struct conversion conversion = {.decision = decision,
                                    .restructure = restructure,
                                    .number = call->set,
                                    .schema = &restructure->schema.sets[call->set]};
    if (call->mode == RESTRUCTURE_ROWS) {
        conversion.target = restructure_find_target(decision, restructure);
        if (!conversion.target) {
            return S_LOST;
        }
    } else if (call->mode != RESTRUCTURE_TRY_ROWS) {
        return S_BAD_MODE;
    }
    if (!restructure->rebuilt[call->set]) {
        return S_OK;
    }
    conversion.from = set_make(decision->state, NULL, restructure->source,
                               restructure_find_origin(restructure, call->set));
    conversion.old_fields =
        arena_allocate(decision->arena, conversion.schema->field_count * sizeof(uint32_t));
    for (uint32_t i = 0; i < conversion.schema->field_count; i++) {
        conversion.old_fields[i] = restructure_find_field(restructure, call->set, i);
    }
    for (uint32_t i = 0; i < conversion.schema->path_count; i++) {
        conversion.old_paths[i] = restructure_find_path(restructure, call->set, i);
    }
    int32_t status;
    if (conversion.target) {
        status = conversion_fill_target(&conversion);
    } else {
        status = conversion_run(&conversion, SET_RECORD_MAX);
    }
    map_free(&conversion.keys);
    return status;
}
