#include "tests/support/fuzz/call_drawing.h"

#include "common/base/assert.h"
#include "common/protocol/updates.h"
#include "storage/image/image_parts.h"
#include "storage/image/tables/numbers.h"
#include "storage/image/types/restore.h"
#include "tests/support/fuzz/arguments.h"
#include "tests/support/fuzz/fuzz_input.h"

enum {
    PARTS_MAX = 4, /* of a call's locks, conditions, fields or sets */
    CALL_US = 1000 /* by which each call advances the clock */
};

uint8_t call_drawing_draw_byte(struct fuzz_target *target)
{
    return fuzz_input_draw(&target->input);
}

struct session *call_drawing_find_session(const struct fuzz_target *target)
{
    return map_get_pointer(&target->pair->leader.image->state.sessions, target->caller->id);
}

void call_drawing_start_call(struct fuzz_target *target, Client__Operation operation, int32_t mode)
{
    arena_reset(&target->arena);
    target->argument.size = 0;
    client__call__init(&target->call);
    target->call.sequence = ++target->caller->sequence;
    target->call.operation = operation;
    target->call.mode = mode;
    target->call.database = "X";
    target->call.open = target->caller->open;
    target->call.level = target->caller->level;
    target->pair->call_context.clock_us += CALL_US;
    target->pair->call_context.user = operation == CLIENT__OPERATION__OPEN ? USER_PUBLIC : USER_DBA;
}

/* Chooses a set of the caller's open, with its cursor. NULL if the caller has no open. */
static const struct schema_set *call_drawing_choose_set(struct fuzz_target *target)
{
    const struct open *open =
        session_find_open(call_drawing_find_session(target), target->call.open);
    if (!open) {
        return NULL;
    }
    uint8_t choice = call_drawing_draw_byte(target);
    target->call.set = choice % MIN(open->database->schema.set_count, SETS);
    struct buffer *cursor = &target->caller->cursors[target->call.set];
    if (choice >= 248 && cursor->size > 0) {
        size_t place = call_drawing_draw_byte(target) % cursor->size;
        cursor->data[place] = call_drawing_draw_byte(target);
    }
    target->call.cursor = message_make_bytes(buffer_view(cursor));
    return &open->database->schema.sets[target->call.set];
}

static uint32_t *call_drawing_draw_numbers(struct fuzz_target *target, size_t *count)
{
    *count = call_drawing_draw_byte(target) % PARTS_MAX;
    uint32_t *numbers = arena_allocate(&target->arena, *count * sizeof *numbers);
    for (size_t i = 0; i < *count; i++) {
        numbers[i] = call_drawing_draw_byte(target) % (SETS + 1);
    }
    return numbers;
}

static ProtobufCBinaryData call_drawing_draw_value(struct fuzz_target *target,
                                                   const struct schema_field *field)
{
    struct buffer value = {0};
    arguments_add_value(&target->input, field, &value);
    ProtobufCBinaryData copy = {value.size, arena_copy_bytes(&target->arena, buffer_view(&value))};
    buffer_free(&value);
    return copy;
}

static void call_drawing_fill_write(struct fuzz_target *target, const struct schema_set *set)
{
    uint8_t choice = call_drawing_draw_byte(target);
    int count = 1;
    if (target->call.operation == CLIENT__OPERATION__LOAD) {
        target->call.mode = 1 + choice % 2;
        count = choice / 2 % 8;
    } else if (target->call.operation == CLIENT__OPERATION__UPDATE) {
        target->call.mode = 1 + choice % 2;
        target->call.partial = choice >= 192;
        target->call.fields = call_drawing_draw_numbers(target, &target->call.n_fields);
    }
    while (count-- > 0) {
        arguments_add_entry(&target->input, set, &target->argument);
    }
    /* Hundreds of entries come from the same few bytes of input. */
    bool is_large = target->call.operation == CLIENT__OPERATION__LOAD && choice == UINT8_MAX;
    for (size_t i = 0; is_large && i < 300; i++) {
        uint8_t *entry = buffer_extend(&target->argument, set->entry_size);
        memcpy(entry, target->argument.data, set->entry_size);
        entry[set->entry_size - 1] = (uint8_t)i;
    }
}

/* Mostly writes back the entry that was read last, with one byte changed. */
static void call_drawing_fill_batch(struct fuzz_target *target, const struct schema_set *set)
{
    struct buffer *entry = &target->caller->entries[target->call.set];
    struct packed_update update = {.set = target->call.set};
    if (target->call.cursor.len >= CURSOR_FIXED_BYTES) {
        update.target = cursor_get_entry(target->call.cursor.data);
    }
    for (int count = call_drawing_draw_byte(target) % 8; count > 0; count--) {
        uint8_t choice = call_drawing_draw_byte(target);
        if (entry->size == 0 || choice >= 240) {
            entry->size = 0;
            arguments_add_entry(&target->input, set, entry);
        } else if (choice >= 224) {
            update.set = call_drawing_draw_byte(target);
        } else if (choice >= 208) {
            update.target.record = call_drawing_draw_byte(target) % 4;
        } else {
            entry->data[entry->size - 1] = choice;
        }
        update.entry = buffer_view(entry);
        updates_append(&target->argument, &update);
    }
    if (target->argument.size > 0 && fuzz_input_draw_rarely(&target->input)) {
        target->argument.size -= 1 + call_drawing_draw_byte(target) % target->argument.size;
    }
}

/* The requests follow from the call's number, so that they leave the input to the call itself. */
static void call_drawing_add_leases(struct fuzz_target *target, uint8_t choice)
{
    Client__Call *call = &target->call;
    uint64_t mixed = call->sequence * 31 + choice;
    call->n_leases = mixed % (CALL_LEASES_MAX + 2);
    call->leases =
        message_make_list(&target->arena, &client__lease_request__descriptor, call->n_leases);
    for (size_t i = 0; i < call->n_leases; i++, mixed++) {
        Client__LeaseRequest *request = call->leases[i];
        request->set = mixed % 13 == 0 ? UINT32_MAX - choice : mixed % (SETS + 1);
        request->term = target->pair->call_context.term - (mixed % 5 == 0);
        request->change_count = mixed % 11 == 0 ? UINT64_MAX - choice : mixed % 7;
    }
}

static void call_drawing_fill_get(struct fuzz_target *target, const struct schema_set *set)
{
    static const int32_t modes[] = {1, 2, 3, 4, 5, 6, 7, 15, 16, 2, 5};
    uint8_t choice = call_drawing_draw_byte(target);
    target->call.mode = modes[choice % COUNT_OF(modes)];
    target->call.record = choice / 16;
    target->call.read_ahead = choice >= 128 ? choice % 7 : 0;
    call_drawing_add_leases(target, choice);
    if (set->kind != SET_DETAIL) {
        arguments_add_value(&target->input, &set->fields[set->key_field], &target->argument);
    }
}

static void call_drawing_fill_find(struct fuzz_target *target, const struct schema_set *set)
{
    Client__Call *call = &target->call;
    uint8_t choice = call_drawing_draw_byte(target);
    call->mode = choice < 96 ? 1 : choice % 8;
    call->order = choice < 96 ? CLIENT__ORDER__PATH : choice / 8 % 3;
    call->path = choice / 32 % 2;
    call->read_ahead = choice % 5;
    call->ahead_mode = call_drawing_draw_byte(target) % 17;
    uint32_t field = call->path < set->path_count ? set->paths[call->path].field : 0;
    arguments_add_value(&target->input, &set->fields[field], &target->argument);
    call->n_conditions = call_drawing_draw_byte(target) % PARTS_MAX;
    call->conditions =
        message_make_list(&target->arena, &client__condition__descriptor, call->n_conditions);
    for (size_t i = 0; i < call->n_conditions; i++) {
        static const char marks[] = "*?#[]!-\\012 s";
        Client__Condition *condition = call->conditions[i];
        condition->relation = call_drawing_draw_byte(target) % (CLIENT__RELATION__MATCHING + 1);
        condition->value = call_drawing_draw_value(target, &set->fields[choice % set->field_count]);
        for (size_t k = 0;
             condition->relation == CLIENT__RELATION__MATCHING && k < MIN(condition->value.len, 8);
             k++) {
            condition->value.data[k] = marks[call_drawing_draw_byte(target) % (sizeof marks - 1)];
        }
    }
}

static void call_drawing_fill_lock(struct fuzz_target *target, const struct schema_set *set)
{
    static const int32_t modes[] = {1, 2, 5, 6, 11, 12, 15, 16};
    static const Client__Relation relations[] = {CLIENT__RELATION__EQUAL, CLIENT__RELATION__AT_MOST,
                                                 CLIENT__RELATION__AT_LEAST};
    Client__Call *call = &target->call;
    uint8_t choice = call_drawing_draw_byte(target);
    call->mode = modes[choice % COUNT_OF(modes)];
    call->n_locks = choice / 8 % PARTS_MAX;
    call->locks = message_make_list(&target->arena, &client__lock__descriptor, call->n_locks);
    const struct schema_field *field = &set->fields[choice / 32 % set->field_count];
    for (size_t i = 0; i < call->n_locks; i++) {
        uint8_t scope = call_drawing_draw_byte(target);
        call->locks[i]->set_number = scope % 4 > 0 ? call->set + 1 : 0;
        if (scope % 4 > 1) {
            call->locks[i]->item_number = field->item + 1;
            call->locks[i]->relation = relations[scope / 4 % COUNT_OF(relations)];
            call->locks[i]->value = call_drawing_draw_value(target, field);
        }
    }
}

static void call_drawing_fill_restore(struct fuzz_target *target)
{
    struct image *image = target->pair->leader.image;
    struct database *database = state_find_unfinished_database(&image->state, target->caller->id);
    uint8_t choice = call_drawing_draw_byte(target);
    if (!database) {
        target->call.mode = RESTORE_BEGIN;
        arguments_add_schema(&target->input, buffer_view(&target->schema), choice < 64 ? "X" : "Y",
                             choice % 3, &target->argument);
    } else if (choice < 192) {
        struct set set =
            set_make(&image->state, NULL, database, choice % database->schema.set_count);
        target->call.mode = RESTORE_ROWS;
        target->call.set = set.number;
        target->call.record = numbers_get_highest(&set) + choice / 8;
        arguments_add_rows(&target->input, set.schema, numbers_get_highest(&set),
                           &target->argument);
    } else {
        target->call.mode = RESTORE_END;
        arguments_add_state(&target->input, &database->schema, &target->argument);
    }
}

void call_drawing_draw_plan(struct fuzz_target *target)
{
    struct image *image = target->pair->leader.image;
    const struct database *source =
        state_find_unfinished_database(&image->state, target->caller->id);
    uint32_t id = source ? source->source : 0;
    if (id == 0) {
        source = state_find_database(&image->state, arguments_draw_database_name(&target->input));
        id = source ? source->id : 0;
    } else if (!fuzz_input_draw_rarely(&target->input)) {
        return;
    }
    if (source) {
        target->caller->plan.size = 0;
        arguments_add_plan(&target->input, id, buffer_view(&source->encoded_schema),
                           &target->caller->plan);
    }
}

/* For the operations that do not work on a set of an open. */
static void call_drawing_fill_other(struct fuzz_target *target)
{
    static const int32_t open_modes[] = {1, 1, 1, 1, 1, 3, 8, 9};
    Client__Call *call = &target->call;
    uint8_t choice = call_drawing_draw_byte(target);
    call->database = arguments_draw_database_name(&target->input);
    switch (call->operation) {
    case CLIENT__OPERATION__DEFINE:
        arguments_add_schema(&target->input, buffer_view(&target->schema), call->database,
                             choice % 4, &target->argument);
        break;
    case CLIENT__OPERATION__OPEN:
        call->open = ++target->caller->open;
        call->mode = open_modes[choice % COUNT_OF(open_modes)];
        break;
    case CLIENT__OPERATION__COMMIT:
    case CLIENT__OPERATION__ROLLBACK:
        call->level = choice % MAX(call->level, 1);
        break;
    case CLIENT__OPERATION__RESTORE:
        call_drawing_fill_restore(target);
        break;
    case CLIENT__OPERATION__RESHAPE:
        call->mode = RESTRUCTURE_BEGIN + choice % 4;
        call->set = choice / 4 % SETS;
        call_drawing_draw_plan(target);
        buffer_append(&target->argument, buffer_view(&target->caller->plan));
        break;
    case CLIENT__OPERATION__ADMINISTER:
        arguments_add_script(&target->input, &target->argument);
        if (choice >= 224) {
            fuzz_input_add_bytes(&target->argument, SCRIPT_PLAN_ID,
                                 buffer_view(&target->caller->plan));
        }
        break;
    default:
        call->open = choice >= 192 ? 0 : call->open;
        call->sets = call_drawing_draw_numbers(target, &call->n_sets);
    }
}

void call_drawing_draw_call(struct fuzz_target *target, Client__Operation operation)
{
    static void (*const fillers[])(struct fuzz_target *, const struct schema_set *) = {
        [CLIENT__OPERATION__PUT] = call_drawing_fill_write,
        [CLIENT__OPERATION__UPDATE] = call_drawing_fill_write,
        [CLIENT__OPERATION__DELETE] = call_drawing_fill_write,
        [CLIENT__OPERATION__LOAD] = call_drawing_fill_write,
        [CLIENT__OPERATION__UPDATE_BATCH] = call_drawing_fill_batch,
        [CLIENT__OPERATION__GET] = call_drawing_fill_get,
        [CLIENT__OPERATION__COUNT] = call_drawing_fill_get,
        [CLIENT__OPERATION__FIND] = call_drawing_fill_find,
        [CLIENT__OPERATION__LOCK] = call_drawing_fill_lock,
        [CLIENT__OPERATION__UNLOCK] = call_drawing_fill_lock};
    call_drawing_start_call(target, operation, 1);
    if (operation >= COUNT_OF(fillers) || !fillers[operation]) {
        call_drawing_fill_other(target);
        return;
    }
    const struct schema_set *set = call_drawing_choose_set(target);
    if (set) {
        fillers[operation](target, set);
    }
}
