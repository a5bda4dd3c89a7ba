#include "ctl/transfer/loader.h"

#include <errno.h>
#include <inttypes.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/protocol/status.h"

enum {
    OPEN_ID = 1,
    GET_SERIAL = 2,     /* the mode of DBGET that reads the next entry */
    GET_CALCULATED = 7, /* the mode of DBGET that reads by key */
    BATCH_ROWS = 3000,
    BATCH_BYTES = 256 * 1024
};

bool loader_open(struct loader *loader, struct error *error)
{
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__OPEN;
    call.database = loader->database->schema.name;
    call.open = OPEN_ID;
    call.mode = 1;
    bool ok = admin_call(loader->database->client_session, &call, false, error);
    loader->generation = client_session_get_last_generation(loader->database->client_session);
    call.operation = CLIENT__OPERATION__DESCRIBE;
    const Client__Reply *reply = NULL;
    if (ok) {
        reply = admin_call(loader->database->client_session, &call, false, error);
    }
    if (!reply) {
        return error_wrap(error, "%s", call.database);
    }
    /* A restructuring gives the database a new id. */
    if (reply->database != loader->database->id) {
        error_set(error, "its structure has just changed; try again");
        return error_wrap(error, "%s", call.database);
    }
    return true;
}

/* Records where to resume. With several targets no line is right for all, as they load in turn. */
static void loader_set_stop_line(struct loader *loader, uint64_t line)
{
    loader->stop_line = loader->target_count == 1 ? line : 0;
}

void loader_add_target(struct loader *loader, uint32_t set, const struct mapping *mapping)
{
    *MEMORY_APPEND(loader->targets, loader->target_count) =
        (struct target){.set = set, .mapping = *mapping};
}

/*
 * Writes a bad row and its cause to the file of rejects, in a form that can be corrected and
 * imported with the same options. Returns false if the import must stop, with `cause` as the error.
 */
static bool loader_reject(struct loader *loader, uint64_t line, struct bytes row,
                          struct error *cause)
{
    error_wrap(cause, "%s:%" PRIu64, loader->path, line);
    loader_set_stop_line(loader, line);
    if (!loader->rejects) {
        return false;
    }
    struct buffer note = {0};
    text_append_printable(&note, cause->text);
    struct buffer *text = &loader->preamble;
    if (loader->notation.csv) {
        /* CSV has no comments, so the cause becomes a quoted first column. */
        for (char *at = buffer_get_text(&note); *at != '\0'; at++) {
            if (*at == '"') {
                *at = '\'';
            }
        }
        buffer_print(text, "\"at %s\"%c", buffer_get_text(&note), loader->notation.separator);
    } else {
        buffer_print(text, "# %s\n", buffer_get_text(&note));
    }
    buffer_append(text, row);
    buffer_print(text, "\n");
    bool ok = fwrite(text->data, 1, text->size, loader->rejects) == text->size &&
              fflush(loader->rejects) == 0;
    if (!ok) {
        error_set(cause, "cannot write the error file: %s", strerror(errno));
        loader->stop_line = 0;
    }
    text->size = 0;
    buffer_free(&note);
    loader->rejected++;
    return ok;
}

bool loader_is_empty_row(const struct loader *loader, const struct rows *rows)
{
    bool is_empty = rows->notation.csv;
    for (size_t i = 0; is_empty && i < loader->target_count; i++) {
        is_empty = mapping_is_empty_row(&loader->targets[i].mapping, rows);
    }
    return is_empty;
}

const Client__Reply *loader_look_up(const struct loader *loader, uint32_t master, struct bytes key)
{
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__GET;
    call.open = OPEN_ID;
    call.set = master;
    call.mode = GET_CALCULATED;
    call.argument = (ProtobufCBinaryData){key.size, (uint8_t *)key.data};
    return client_session_call(loader->database->client_session, &call,
                               (struct client_session_terms){.generation = loader->generation});
}

const Client__Reply *loader_read_on(const struct loader *loader, uint32_t master,
                                    struct bytes cursor)
{
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__GET;
    call.open = OPEN_ID;
    call.set = master;
    call.mode = GET_SERIAL;
    call.cursor = message_make_bytes(cursor);
    call.read_ahead = BATCH_ROWS;
    return client_session_call(loader->database->client_session, &call,
                               (struct client_session_terms){.generation = loader->generation});
}

void loader_explain_key(const struct schema *schema, const struct schema_set *set,
                        const uint8_t *entry, int32_t status, struct error *error)
{
    const struct schema_path *path = NULL;
    const struct schema_field *field;
    if (status == S_DUPL) {
        field = &set->fields[set->key_field];
    } else {
        path = &set->paths[status - S_NO_MASTER - 1];
        field = &set->fields[path->field];
    }
    const char *item = schema->items[field->item].name;
    struct buffer value = {0};
    item_print_value(field->type, bytes_make(entry + field->offset, field->size), &value);
    if (path) {
        error_set(error, "item %s: master %s has no entry with the key %.200s (status %d)", item,
                  schema->sets[path->master].name, buffer_get_text(&value), status);
    } else {
        error_set(error, "item %s: %s has an entry with the key %.200s already (status %d)", item,
                  set->name, buffer_get_text(&value), status);
    }
    buffer_free(&value);
}

/*
 * Handles the server's refusal of the waiting row at `index`. Only a duplicate key or a missing
 * master entry is the row's fault, so any other status stops the import.
 */
static bool loader_on_refusal(struct loader *loader, const struct target *target, size_t index,
                              int32_t status, struct error *error)
{
    CHECK(index < loader->waiting_count);
    const struct waiting_row *row = &loader->waiting[index];
    const struct schema *schema = &loader->database->schema;
    const struct schema_set *set = &schema->sets[target->set];
    bool lacks_master = status > S_NO_MASTER && (uint32_t)(status - S_NO_MASTER) <= set->path_count;
    if (status != S_DUPL && !lacks_master) {
        loader_set_stop_line(loader, row->line);
        return error_set(error, "%s:%" PRIu64 ": %s: %s (status %d)", loader->path, row->line,
                         set->name, status_describe(status, 0).text, status);
    }
    loader_explain_key(schema, set, target->entries.data + index * set->entry_size, status, error);
    size_t start = 0;
    if (index > 0) {
        start = loader->waiting[index - 1].text_end;
    }
    return loader_reject(loader, row->line,
                         bytes_make(loader->texts.data + start, row->text_end - start), error);
}

/* Describes the failure of a whole call, which began at the waiting row `index`. Returns false. */
static bool loader_report_failed_call(struct loader *loader, const Client__Reply *reply,
                                      size_t index, struct error *error)
{
    uint64_t first = loader->waiting[index].line;
    if (reply->status == S_UNKNOWN) {
        loader->stop_line = 0;
        return error_set(error,
                         "%s: contact was lost; the rows before line %" PRIu64
                         " are loaded, and perhaps more, up to line %" PRIu64
                         "; dbinfo shows how many",
                         loader->path, first, loader->waiting[loader->waiting_count - 1].line);
    }
    loader_set_stop_line(loader, first);
    Client__Reply shown = *reply;
    if (shown.status == CLIENT_SESSION_GONE) {
        shown.status = S_LOST;
    }
    admin_explain(&shown, error);
    return error_wrap(error, "%s:%" PRIu64, loader->path, first);
}

/* Returns how many values were cut or rounded in `count` waiting rows, from `first` on. */
static uint64_t loader_count_changes(const struct target *target, size_t first, size_t count)
{
    uint64_t sum = 0;
    for (size_t i = first; i < first + count; i++) {
        sum += bytes_load_le64(target->changes.data + i * sizeof sum);
    }
    return sum;
}

/*
 * Sends the batch to one target, in as many calls as the server needs. In a reply, `count` is how
 * many entries it dealt with. Each row is one of those that it refused, with its position in
 * `record` and its status in `count`. `next_status` is the refusal at which it stopped.
 */
static bool loader_send(struct loader *loader, const struct target *target, struct error *error)
{
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__LOAD;
    call.open = OPEN_ID;
    call.set = target->set;
    call.mode = loader->rejects ? LOAD_PAST_REFUSALS : LOAD_UNTIL_REFUSAL;
    size_t size = target->mapping.set->entry_size;
    CHECK(target->entries.size >= loader->waiting_count * size); /* rule 1 */
    size_t done = 0;
    while (done < loader->waiting_count) {
        size_t left = loader->waiting_count - done;
        call.argument = (ProtobufCBinaryData){left * size, target->entries.data + done * size};
        const Client__Reply *reply = client_session_call(
            loader->database->client_session, &call,
            (struct client_session_terms){.generation = loader->generation, .commits = true});
        if (reply->status != S_OK || reply->count + (reply->next_status != S_OK) > left ||
            reply->n_rows > reply->count) {
            return loader_report_failed_call(loader, reply, done, error);
        }
        loader->loaded[target->set] += reply->count - reply->n_rows;
        loader->changed[target->set] += loader_count_changes(target, done, reply->count);
        for (size_t i = 0; i < reply->n_rows; i++) {
            CHECK(reply->count > 0); /* It is at least n_rows, as was checked above. */
            size_t index = done + reply->rows[i]->record % reply->count;
            loader->changed[target->set] -= loader_count_changes(target, index, 1);
            if (!loader_on_refusal(loader, target, index, (int32_t)reply->rows[i]->count, error)) {
                return false;
            }
        }
        done += reply->count;
        if (reply->next_status != S_OK) {
            if (!loader_on_refusal(loader, target, done, reply->next_status, error)) {
                return false;
            }
            done++;
        }
    }
    return true;
}

bool loader_flush(struct loader *loader, struct error *error)
{
    bool ok = true;
    for (size_t i = 0; i < loader->target_count; i++) {
        ok = ok && loader_send(loader, &loader->targets[i], error);
        loader->targets[i].entries.size = 0;
    }
    loader->waiting_count = 0;
    loader->texts.size = 0;
    return ok;
}

static void loader_trace(const struct loader *loader, const struct target *target, uint64_t line)
{
    struct buffer text = {0};
    text_append_printable(&text, loader->path);
    buffer_print(&text, ":%" PRIu64 ": %s\n", line, target->mapping.set->name);
    mapping_trace(&target->mapping,
                  target->entries.data + target->entries.size - target->mapping.set->entry_size,
                  &text);
    fputs(buffer_get_text(&text), stdout);
    buffer_free(&text);
}

/* Handles a row that cannot be made into entries. `cause` may be the same as `error`. */
static bool loader_on_bad_row(struct loader *loader, const struct rows *rows,
                              const struct error *cause, struct error *error)
{
    struct error saved = *cause;
    /* Rule 2. An earlier row may be refused here, and that error comes first. */
    if (!loader->rejects && !loader_flush(loader, error)) {
        return false;
    }
    *error = saved;
    bool ok = loader_reject(loader, rows->line, rows->text, error);
    if (!loader->rejects) {
        loader->stop_line = rows->line;
    }
    return ok;
}

bool loader_take_row(struct loader *loader, const struct rows *rows, const struct error *fault,
                     struct error *error)
{
    CHECK(loader->waiting_count < BATCH_ROWS);
    if (fault) {
        return loader_on_bad_row(loader, rows, fault, error);
    }
    if (loader_is_empty_row(loader, rows)) {
        return true;
    }
    bool full = loader->waiting_count + 1 == BATCH_ROWS || loader->texts.size >= BATCH_BYTES;
    for (size_t i = 0; i < loader->target_count; i++) {
        struct target *target = &loader->targets[i];
        size_t size = target->mapping.set->entry_size;
        /* Drop any entry that a bad row has left behind. */
        target->entries.size = loader->waiting_count * size;
        uint8_t *entry = buffer_extend(&target->entries, size);
        if (!mapping_fill_entry(&target->mapping, rows, entry, error)) {
            return loader_on_bad_row(loader, rows, error, error);
        }
        target->changes.size = loader->waiting_count * sizeof(uint64_t);
        bytes_store_le64(buffer_extend(&target->changes, sizeof(uint64_t)),
                         target->mapping.changed);
        full = full || target->entries.size >= BATCH_BYTES;
        if (loader->traces) {
            loader_trace(loader, target, rows->line);
        }
    }
    buffer_append(&loader->texts, rows->text);
    if (!loader->waiting) {
        loader->waiting = memory_allocate(BATCH_ROWS, sizeof *loader->waiting);
    }
    loader->waiting[loader->waiting_count++] = (struct waiting_row){rows->line, loader->texts.size};
    if (full) {
        return loader_flush(loader, error);
    }
    return true;
}

void loader_end_part(struct loader *loader)
{
    for (size_t i = 0; i < loader->target_count; i++) {
        mapping_free(&loader->targets[i].mapping);
        buffer_free(&loader->targets[i].entries);
        buffer_free(&loader->targets[i].changes);
    }
    loader->target_count = 0;
    loader->waiting_count = 0;
    loader->texts.size = 0;
    loader->preamble.size = 0;
}

void loader_free(struct loader *loader)
{
    loader_end_part(loader);
    free(loader->targets);
    free(loader->waiting);
    buffer_free(&loader->texts);
    buffer_free(&loader->preamble);
}
