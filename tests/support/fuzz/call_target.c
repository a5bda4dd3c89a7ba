#include "tests/support/fuzz/call_target.h"

#include "common/base/assert.h"
#include "common/protocol/status.h"
#include "ctl/schema/compiler.h"
#include "storage/image/image_parts.h"
#include "storage/image/inspection.h"
#include "storage/image/tables/numbers.h"
#include "storage/image/types/restore.h"
#include "tests/support/fuzz/arguments.h"
#include "tests/support/fuzz/call_drawing.h"
#include "tests/support/fuzz/fuzz_input.h"

#define FUZZ_TARGET_SCHEMA                                                                         \
    "BEGIN DATA BASE X; ITEMS: OWNER, D; DAY, I; RANK, I; TAG, X4; DUE, I; BOSS, D; COST, L;"      \
    "IITEMS: BY-TAG = TAG:2, RANK; BY-DAY = DAY;"                                                  \
    "SETS: N: OWNERS, M (/0); E: OWNER (2), TAG, BOSS; N: DAYS, A (/0); E: DAY (3); I: BY-DAY;"    \
    "N: FACTS, D (/0); E: OWNER (OWNERS), TAG, DAY (DAYS (RANK)), RANK; I: BY-TAG;"                \
    "N: TASKS, D (/0); E: DAY (DAYS), DUE (DAYS), COST; N: NOTES, D (/0); E: OWNER (OWNERS); END."

enum {
    CROWD_MAX = 600,
    VOLUME_PAGES = 20000,
    SMALL_VOLUME_PAGES = 128,
    PROGRAM_MAX_BYTES = 2048,
    CALL_TICKET_ID = 19,
    GET_SERIAL = 2,
    /* Numbers that one record may pass over: within the server's limit, and quickly enough. */
    SKIP_ALLOWED_MAX = 1 << 22,
    SKIP_APPLIED_MAX = 1 << 11
};

/* How many record numbers applying the record would pass over, at a write for each. */
static uint32_t fuzz_target_measure_skip(struct image *image, const Record__Record *record)
{
    bool has_rows = record->kind == RECORD__KIND__RESTORE && record->mode == RESTORE_ROWS;
    if (!has_rows && record->kind != RECORD__KIND__PUT && record->kind != RECORD__KIND__UPDATE) {
        return 0;
    }
    struct set set =
        set_make(&image->state, NULL, map_get_pointer(&image->state.databases, record->database),
                 record->set);
    uint32_t last = record->number;
    if (has_rows && record->entry.len > 0) {
        size_t row_size = 4 + entry_describe_layout(set.schema).size;
        last = bytes_load_le32(record->entry.data + record->entry.len - row_size);
    }
    uint32_t highest = numbers_get_highest(&set);
    uint32_t skip = last - MIN(last, highest);
    for (size_t i = 0; i < record->n_masters; i++) {
        skip = MAX(skip, record->masters[i]);
    }
    return skip;
}

static void fuzz_target_on_reply(struct caller *caller, const Client__Call *call,
                                 const Client__Reply *reply)
{
    if (reply->status == S_OK && call->level <= TRANSACTION_LEVELS_MAX) {
        caller->level = call->level;
    }
    if (reply->n_rows > 0 && call->set < SETS) {
        buffer_assign(&caller->cursors[call->set], message_get_bytes(reply->rows[0]->cursor));
    }
    if (reply->n_rows > 0 && call->set < SETS && reply->rows[0]->entry.len > 0) {
        buffer_assign(&caller->entries[call->set], message_get_bytes(reply->rows[0]->entry));
    }
    caller->ticket.size = 0;
    if (reply->ticket) {
        message_append(&caller->ticket, &reply->ticket->base);
    }
}

/* Sends the caller's request. A server also drops a record if its log is full. */
static void fuzz_target_deliver(struct fuzz_target *target)
{
    struct pair *pair = target->pair;
    const Client__Call *call = pair_receive(pair, buffer_view(&target->caller->request));
    if (!call || !call_drawing_find_session(target)) {
        return;
    }
    struct image_decision decision = pair_decide(pair, target->caller->id, call);
    uint32_t skip =
        decision.record ? fuzz_target_measure_skip(pair->leader.image, decision.record) : 0;
    pair_require(skip <= SKIP_ALLOWED_MAX, "a record would keep every node busy for long");
    if (decision.verdict == IMAGE_ANSWER && skip <= SKIP_APPLIED_MAX) {
        fuzz_target_on_reply(target->caller, call, pair_accept(pair, decision));
    }
}

static void fuzz_target_encode_call(struct fuzz_target *target, int spoilt_count)
{
    struct buffer *request = &target->caller->request;
    target->call.argument = message_make_bytes(buffer_view(&target->argument));
    request->size = 0;
    message_append(request, &target->call.base);
    if (spoilt_count > 0 && fuzz_input_draw_rarely(&target->input)) {
        fuzz_input_inflate(&target->input, &client__call__descriptor, request);
        return;
    }
    fuzz_input_add_fields(&target->input, &client__call__descriptor, spoilt_count, request);
}

static void fuzz_target_send_call(struct fuzz_target *target, int spoilt_count)
{
    fuzz_target_encode_call(target, spoilt_count);
    image_forget_wait(target->pair->leader.image, target->caller->id);
    fuzz_target_deliver(target);
}

static void fuzz_target_call_plainly(struct fuzz_target *target, Client__Operation operation)
{
    call_drawing_start_call(target, operation, 1);
    fuzz_target_send_call(target, 0);
}

static void fuzz_target_begin_session(struct fuzz_target *target)
{
    struct pair *pair = target->pair;
    struct buffer wire = {0};
    int spoilt_count = fuzz_input_draw_rarely(&target->input) ? 2 : 0;
    fuzz_input_add_fields(&target->input, &client__program__descriptor, spoilt_count, &wire);
    /* A long secret gives a real attach as large a budget as this. */
    Client__Program *program =
        client__program__unpack(NULL, wire.size <= PROGRAM_MAX_BYTES ? wire.size : 0, wire.data);
    pair->call_context.user = USER_DBA;
    target->caller->id = pair_begin_session(pair, program);
    client__program__free_unpacked(program, NULL);
    buffer_free(&wire);
    if (target->caller->id == 0) {
        return;
    }
    target->caller->level = 0;
    target->caller->open++;
    if (!state_find_database(&pair->leader.image->state, "X")) {
        call_drawing_start_call(target, CLIENT__OPERATION__DEFINE, 1);
        int changes = fuzz_input_draw_rarely(&target->input) ? 2 : 0;
        arguments_add_schema(&target->input, buffer_view(&target->schema), "X", changes,
                             &target->argument);
        fuzz_target_send_call(target, 0);
        fuzz_target_call_plainly(target, CLIENT__OPERATION__CREATE);
    }
    fuzz_target_call_plainly(target, CLIENT__OPERATION__OPEN);
}

/* Much of the catalog can be changed only while nobody has the database open. */
static void fuzz_target_clear_the_way(struct fuzz_target *target)
{
    struct pair *pair = target->pair;
    for (struct caller *other = target->callers; other < target->callers + SESSIONS; other++) {
        if (other->id != target->caller->id &&
            image_find_session(pair->leader.image, other->id, &(struct image_session_summary){0})) {
            pair_accept(pair, image_decide_end(pair->leader.image, other->id, pair->call_context));
        }
    }
    target->caller->level = 0;
    fuzz_target_call_plainly(target, CLIENT__OPERATION__COMMIT);
    fuzz_target_call_plainly(target, CLIENT__OPERATION__CLOSE);
}

static void fuzz_target_send_plan(struct fuzz_target *target, enum restructure_step step,
                                  uint32_t set)
{
    call_drawing_draw_plan(target);
    call_drawing_start_call(target, CLIENT__OPERATION__RESHAPE, step);
    target->call.set =
        fuzz_input_draw_rarely(&target->input) ? call_drawing_draw_byte(target) % SETS : set;
    buffer_append(&target->argument, buffer_view(&target->caller->plan));
    fuzz_target_send_call(target, 0);
}

/* All steps of a restructuring, which single calls would hardly ever put in order. */
static void fuzz_target_restructure(struct fuzz_target *target)
{
    fuzz_target_clear_the_way(target);
    fuzz_target_send_plan(target, RESTRUCTURE_BEGIN, 0);
    for (uint32_t set = 0; set < SETS; set++) {
        fuzz_target_send_plan(target, RESTRUCTURE_ROWS, set);
    }
    call_drawing_draw_plan(target);
    call_drawing_start_call(target, CLIENT__OPERATION__ADMINISTER, 1);
    fuzz_input_add_bytes(&target->argument, SCRIPT_PLAN_ID, buffer_view(&target->caller->plan));
    fuzz_target_send_call(target, 0);
    fuzz_target_send_plan(target, RESTRUCTURE_ABANDON, 0);
    fuzz_target_call_plainly(target, CLIENT__OPERATION__OPEN);
}

/* A follower answers reads for any session that it knows. */
static void fuzz_target_follower_read(struct fuzz_target *target)
{
    static const Client__Operation reads[] = {
        CLIENT__OPERATION__GET,  CLIENT__OPERATION__FIND,    CLIENT__OPERATION__COUNT,
        CLIENT__OPERATION__PING, CLIENT__OPERATION__CATALOG, CLIENT__OPERATION__DESCRIBE};
    struct image *image = target->pair->follower.image;
    Client__Operation operation = reads[call_drawing_draw_byte(target) % COUNT_OF(reads)];
    call_drawing_draw_call(target, operation);
    fuzz_target_encode_call(target, call_drawing_draw_byte(target) % 3);
    const Client__Call *call = pair_receive(target->pair, buffer_view(&target->caller->request));
    if (call && call->operation == operation &&
        image_find_session(image, target->caller->id, &(struct image_session_summary){0})) {
        struct image_decision decision =
            image_decide_call(image, target->caller->id, call, (struct call_context){0});
        pair_require(!decision.record, "a follower made a record");
        pair_accept(target->pair, decision);
    }
}

static void fuzz_target_list(struct fuzz_target *target)
{
    static void (*const tables[])(const struct image *, struct listing *) = {
        listing_show_sessions, listing_show_databases, listing_show_locks, listing_show_threads};
    struct listing listing = {0};
    tables[call_drawing_draw_byte(target) % COUNT_OF(tables)](target->pair->leader.image, &listing);
    target->argument.size = 0;
    listing_print_rows(&listing, &target->argument);
    buffer_free(&listing.cells);
}

/* Without a key the server cannot tell a spoilt ticket from a real one. */
static void fuzz_target_replay(struct fuzz_target *target)
{
    struct caller *caller = target->caller;
    if (fuzz_input_draw_rarely(&target->input)) {
        fuzz_input_add_fields(&target->input, &client__ticket__descriptor, 2, &caller->ticket);
    }
    fuzz_input_add_bytes(&caller->request, CALL_TICKET_ID, buffer_view(&caller->ticket));
    fuzz_target_deliver(target);
}

static void fuzz_target_fail_over(struct fuzz_target *target)
{
    pair_fail_over(target->pair);
}

static void fuzz_target_finish_upgrade(struct fuzz_target *target)
{
    pair_finish_upgrade(target->pair);
}

static void fuzz_target_checkpoint(struct fuzz_target *target)
{
    struct pair *pair = target->pair;
    uint8_t choice = call_drawing_draw_byte(target);
    struct pair_node *node = choice % 2 ? &pair->leader : &pair->follower;
    pair_checkpoint(pair, node);
    if (choice >= 128) {
        pair_restart(pair, node);
    }
}

/* Sessions that only take up room. */
static void fuzz_target_gather_crowd(struct fuzz_target *target)
{
    char name[128] = "";
    Client__Program program = CLIENT__PROGRAM__INIT;
    program.name = program.system_user = program.host = memset(name, 'x', sizeof name - 1);
    target->pair->call_context.user = USER_PUBLIC;
    int count = fuzz_input_draw_rarely(&target->input) ? call_drawing_draw_byte(target) : 1;
    while (count-- > 0 && image_count_sessions(target->pair->leader.image) < CROWD_MAX) {
        pair_begin_session(target->pair, &program);
    }
}

static void fuzz_target_cancel_wait(struct fuzz_target *target)
{
    image_cancel_wait(target->pair->leader.image, target->caller->id);
}

static void fuzz_target_begin_transaction(struct fuzz_target *target)
{
    target->caller->level += target->caller->level < TRANSACTION_LEVELS_MAX;
}

/* A batch of updates needs entries that have been read, and a transaction that the server knows. */
static void fuzz_target_prepare_batch(struct fuzz_target *target)
{
    for (uint32_t set = 0; set < SETS; set++) {
        call_drawing_start_call(target, CLIENT__OPERATION__GET, GET_SERIAL);
        target->call.set = set;
        fuzz_target_send_call(target, 0);
    }
    target->caller->level = MAX(target->caller->level, 1);
    call_drawing_draw_call(target, CLIENT__OPERATION__PUT);
    fuzz_target_send_call(target, 0);
}

static void fuzz_target_step(struct fuzz_target *target)
{
    static const Client__Operation usual[] = {
        CLIENT__OPERATION__PUT,     CLIENT__OPERATION__PUT,    CLIENT__OPERATION__LOAD,
        CLIENT__OPERATION__GET,     CLIENT__OPERATION__FIND,   CLIENT__OPERATION__UPDATE,
        CLIENT__OPERATION__DELETE,  CLIENT__OPERATION__LOCK,   CLIENT__OPERATION__UNLOCK,
        CLIENT__OPERATION__RESTORE, CLIENT__OPERATION__COMMIT, CLIENT__OPERATION__ADMINISTER};
    static void (*const events[])(struct fuzz_target *) = {
        fuzz_target_begin_transaction, fuzz_target_begin_transaction,
        fuzz_target_deliver,           fuzz_target_replay,
        fuzz_target_fail_over,         fuzz_target_checkpoint,
        fuzz_target_follower_read,     fuzz_target_list,
        fuzz_target_cancel_wait,       fuzz_target_restructure,
        fuzz_target_clear_the_way,     fuzz_target_finish_upgrade,
        fuzz_target_gather_crowd};
    uint8_t manner = call_drawing_draw_byte(target);
    uint8_t what = call_drawing_draw_byte(target);
    target->caller = &target->callers[manner % SESSIONS];
    if (!call_drawing_find_session(target)) {
        fuzz_target_begin_session(target);
    }
    if (target->caller->id == 0) {
        return;
    }
    if (what >= 230) {
        events[what % COUNT_OF(events)](target);
    } else {
        Client__Operation operation = what < 176 ? usual[what % COUNT_OF(usual)] : what % 28;
        if (operation == CLIENT__OPERATION__UPDATE_BATCH && manner >= 32) {
            fuzz_target_prepare_batch(target);
        }
        call_drawing_draw_call(target, operation);
        if (fuzz_input_draw_rarely(&target->input)) {
            target->pair->call_context.user = call_drawing_draw_byte(target) % 5;
        }
        fuzz_target_send_call(target, manner < 160 ? 0 : 1 + manner / 4 % 3);
    }
    if (manner / 16 % 2 == 0) {
        pair_replicate(target->pair);
    }
}

int fuzz_target_calls(struct bytes input)
{
    uint32_t pages = VOLUME_PAGES;
    if (fuzz_input_draw_rarely(&input)) {
        pages = SMALL_VOLUME_PAGES + fuzz_input_draw(&input);
    }
    struct fuzz_target target = {.input = input, .pair = pair_create(pages, 0)};
    struct compilation compiled;
    compiler_run(FUZZ_TARGET_SCHEMA, &(struct compiler_options){0}, &compiled);
    CHECK(compiled.error_count == 0);
    schema_encode(&compiled.schema, &target.schema);
    compiler_free(&compiled);
    while (target.input.size > 0) {
        fuzz_target_step(&target);
    }
    int record_count = target.pair->record_count;
    pair_destroy(target.pair);
    for (struct caller *caller = target.callers; caller < target.callers + SESSIONS; caller++) {
        for (size_t set = 0; set < SETS; set++) {
            buffer_free(&caller->cursors[set]);
            buffer_free(&caller->entries[set]);
        }
        buffer_free(&caller->request);
        buffer_free(&caller->ticket);
        buffer_free(&caller->plan);
    }
    buffer_free(&target.schema);
    buffer_free(&target.argument);
    arena_free(&target.arena);
    return record_count;
}
