#include "ctl/fwaudit/follow.h"

#include <strings.h>

#include "common/base/assert.h"
#include "common/base/system.h"
#include "common/base/text.h"
#include "ctl/fwaudit/feed_snapshot.h"

enum {
    POLL_EVERY_MS = 10,
    HEARTBEAT_MAX_SECONDS = 86400,
    LINE_BUFFER_BYTES = 1 << 16
};

struct follow {
    struct feed_transactions transactions;
    struct feed_source source;
    struct feed_output output;
    struct feed_position position; /* invariant 2 */
    uint64_t next_index;
    uint64_t heartbeat_ms; /* or 0 */
    uint64_t printed_ms;   /* when a position was last printed */
    struct arena arena;    /* holds one record */
};

static void follow_take_change(struct feed_transactions *transactions,
                               const struct feed_change *change)
{
    struct follow *follow = (struct follow *)transactions;
    struct feed_position *position = &follow->position;
    /* After a write has failed, a later line would hide the gap. */
    if (!ferror(stdout) &&
        feed_position_precedes(position, change->commit->serial, change->record->serial)) {
        position->commit_lsn = change->commit->serial;
        position->change_lsn = change->record->serial;
        position->index = change->index;
        feed_output_print_change(&follow->output, change, position);
        follow->printed_ms = system_read_clock_ms();
    }
}

static bool follow_take_record(struct follow *follow, const Record__Record *record, uint64_t index,
                               struct error *error)
{
    if (record->kind == RECORD__KIND__DEFINE) {
        return feed_source_add_schema(&follow->source, record->database,
                                      message_get_bytes(record->schema), error);
    }
    bool ends_levels =
        record->kind == RECORD__KIND__COMMIT || record->kind == RECORD__KIND__ROLLBACK;
    return (!ends_levels && !feed_output_wants_record(&follow->output, record)) ||
           feed_transactions_add(&follow->transactions, record, index, error);
}

static bool follow_take_entry(struct follow *follow, const Client__FeedEntry *entry,
                              struct error *error)
{
    for (struct bytes rest = message_get_bytes(entry->records); rest.size > 0;) {
        struct bytes frame;
        const Record__Record *record = NULL;
        arena_reset(&follow->arena);
        if (message_take_frame(&rest, FRAME_PEER_MAX_BYTES, &frame) == FRAME_COMPLETE) {
            record = message_decode_own(&record__record__descriptor, frame, &follow->arena);
        }
        if (!record) {
            return error_set(error, "the server has sent a malformed record");
        }
        if (!follow_take_record(follow, record, entry->index, error)) {
            return false;
        }
    }
    return true;
}

static void follow_beat(struct follow *follow)
{
    uint64_t now_ms = system_read_clock_ms();
    if (follow->heartbeat_ms != 0 && !ferror(stdout) &&
        (follow->printed_ms == 0 || now_ms - follow->printed_ms >= follow->heartbeat_ms)) {
        feed_output_print_mark("HEARTBEAT", &follow->position);
        follow->printed_ms = now_ms;
    }
}

/* Reads the next part of the log. `*is_at_end` says that there is no more for now. */
static bool follow_read(struct follow *follow, bool *is_at_end, struct error *error)
{
    Client__Feed request = CLIENT__FEED__INIT;
    request.index = follow->next_index;
    const Client__FeedAnswer *answer = feed_source_ask(&follow->source, request, error);
    if (!answer) {
        return false;
    }
    for (size_t i = 0; i < answer->n_entries; i++) {
        if (!follow_take_entry(follow, answer->entries[i], error)) {
            return false;
        }
    }
    follow->next_index = answer->next_index;
    *is_at_end = answer->is_at_end;
    /* The position also moves past what is not printed, or the log would be purged beyond it. */
    struct feed_position *position = &follow->position;
    if (answer->serial >= position->commit_lsn) {
        position->commit_lsn = answer->serial;
        position->change_lsn = UINT64_MAX;
        position->index =
            feed_transactions_get_first_index(&follow->transactions, follow->next_index);
    }
    return true;
}

static bool follow_check_items(const struct follow *follow, struct error *error)
{
    for (const char *at = follow->output.style->item_names;
         at && *(at += strspn(at, ", ")) != '\0';) {
        size_t length = strcspn(at, ", ");
        char name[SCHEMA_NAME_MAX_BYTES + 2] = "";
        for (size_t i = 0; i < MIN(length, sizeof name - 1); i++) {
            name[i] = text_make_upper(at[i]);
        }
        const struct map_slot *slot = map_next(&follow->source.schemas, NULL);
        while (slot && schema_find_item(slot->pointer, name) == SCHEMA_NONE) {
            slot = map_next(&follow->source.schemas, slot);
        }
        if (!slot) {
            return error_set(error, "no database that you may read has an item %s", name);
        }
        at += length;
    }
    return true;
}

/* Fails if no set that the user sees has the names that the options give. That is likely a slip. */
static bool follow_check_names(const struct follow *follow, struct error *error)
{
    const struct feed_output *output = &follow->output;
    for (const struct map_slot *slot = NULL; (slot = map_next(&follow->source.schemas, slot));) {
        const struct schema *schema = slot->pointer;
        for (uint32_t set = 0; set < schema->set_count; set++) {
            if (feed_output_wants_set(output, schema, set) &&
                (!output->set || schema->sets[set].kind != SET_AUTOMATIC)) {
                return follow_check_items(follow, error);
            }
        }
    }
    if (output->set) {
        return error_set(error, "you may read no manual master or detail %s in %s", output->set,
                         output->database ? output->database : "any database");
    }
    return !output->database ||
           error_set(error, "there is no database %s that you may read", output->database);
}

static bool follow_start_now(struct follow *follow, bool has_snapshot, struct error *error)
{
    Client__Feed request = CLIENT__FEED__INIT;
    request.step = CLIENT__FEED__STEP__START;
    const Client__FeedAnswer *answer = feed_source_ask(&follow->source, request, error);
    if (!answer || !follow_check_names(follow, error)) {
        return false;
    }
    follow->position =
        (struct feed_position){feed_position_abbreviate(&follow->source.member_list->cluster),
                               answer->serial, UINT64_MAX, answer->next_index};
    return !has_snapshot ||
           feed_snapshot_print(&follow->source, &follow->output, &follow->position, error);
}

static bool follow_check_cluster(struct follow *follow, struct error *error)
{
    if (follow->position.cluster ==
        feed_position_abbreviate(&follow->source.member_list->cluster)) {
        return true;
    }
    follow->source.has_lost_position = true;
    return error_set(error,
                     "the position is no longer kept: it is of another cluster, or of this one "
                     "before it was reformed or restored");
}

static bool follow_loop(struct follow *follow, struct error *error)
{
    follow->next_index = follow->position.index;
    bool is_at_end = false;
    for (bool is_first = true; feed_source_has_reader(is_at_end ? POLL_EVERY_MS : 0);
         is_first = false) {
        if (!follow_read(follow, &is_at_end, error)) {
            return false;
        }
        /* After --from this is no error, since the purge of the database may be yet to come. */
        struct error doubt;
        if (is_first && !follow_check_names(follow, &doubt)) {
            tool_print_note(follow->source.tool, "%s", doubt.text);
        }
        follow_beat(follow);
    }
    return true;
}

static void follow_read_options(const struct tool *tool, const struct tool_options *options,
                                struct follow *follow)
{
    const char *const *values = options->values;
    for (const char *letter = "BCFTxocZr"; *letter != '\0'; letter++) {
        if (values[(int)*letter] || options->word_count > 0) {
            tool_refuse_usage(
                tool, "--follow reads from the servers, and takes no paths, nor -B, -C, -F, "
                      "-T, -x, -o, -c, -Z or -r");
        }
    }
    if (!values['j']) {
        tool_refuse_usage(tool, "--follow needs --json");
    }
    if (values['P'] && values['N']) {
        tool_refuse_usage(tool, "a snapshot is of the present, so it cannot go with --from");
    }
    if (values['U'] && values['N']) {
        tool_refuse_usage(tool,
                          "a snapshot does not know who wrote an entry, so it cannot go with -U");
    }
    uint64_t seconds = 0;
    if (values['H'] &&
        (!text_parse_number(values['H'], HEARTBEAT_MAX_SECONDS, &seconds) || seconds == 0)) {
        tool_refuse_usage(tool, "--heartbeat takes a number of seconds from 1 to 86400");
    }
    follow->heartbeat_ms = seconds * 1000;
    struct error error;
    if (values['P'] && !feed_position_parse(values['P'], &follow->position, &error)) {
        tool_refuse_usage(tool, error.text);
    }
    follow->output.database = values['D'];
    follow->output.set = values['S'];
    follow->output.user = values['U'];
}

int follow_run(const struct tool *tool, const struct tool_options *options,
               const struct report_style *style)
{
    struct follow follow = {.transactions.take = follow_take_change,
                            .output = {.source = &follow.source, .style = style}};
    follow_read_options(tool, options, &follow);
    /* Each line is written at once and whole. The buffer must last until the program exits. */
    static char line[LINE_BUFFER_BYTES];
    setvbuf(stdout, line, _IOLBF, sizeof line);
    struct error error = {0};
    bool ok = feed_source_open(&follow.source, tool, options, &error);
    if (options->values['P']) {
        ok = ok && follow_check_cluster(&follow, &error);
    } else {
        ok = ok && follow_start_now(&follow, options->values['N'], &error);
    }
    ok = ok && follow_loop(&follow, &error);
    bool is_lost = !ok && follow.source.has_lost_position;
    if (is_lost) {
        error_set(&error, "%.900s; begin again with --snapshot", error.text);
    }
    feed_transactions_free(&follow.transactions);
    feed_source_close(&follow.source);
    arena_free(&follow.arena);
    int status = tool_finish(tool, ok, &error);
    return is_lost ? FOLLOW_EXIT_POSITION_LOST : status;
}
