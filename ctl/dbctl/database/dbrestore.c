/*
 * The file is read twice. The first pass checks it, counts its entries and collects its LSNs. The
 * second sends the entries as ordinary calls of one session (storage/image/types/restore.h).
 *
 * 1. Nothing is sent until the first pass has read the whole file and verified its checksum.
 * 2. The LSNs in the entries order their chains. They begin with the source's Raft term, which may
 *    be higher than the target's. So they are renumbered, in order, to below those of any cluster.
 * 3. A long gap in the record numbers is crossed in steps, so that no call holds up the servers.
 * 4. A set's highest record number, which programs see as its capacity, does not fall, even if the
 *    entries at its end had been deleted.
 */
#include "ctl/dbctl/database/dbrestore.h"

#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/json_text.h"
#include "common/base/map.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "ctl/dbctl/database/devices.h"
#include "ctl/dbctl/database/spool.h"
#include "ctl/offline/backup.h"
#include "ctl/shared/admin.h"
#include "record.pb-c.h"
#include "storage/image/types/restore.h"
#include "storage/volume/snapshot.h"

enum {
    CALL_ROWS_MAX = 1024,
    CALL_BYTES = 256 * 1024
};

_Static_assert((int)CALL_ROWS_MAX <= (int)RESTORE_ROWS_MAX, "the server must accept our calls");

/* One run of the command. It owns all that it points to. */
struct restore {
    struct file *spool; /* the content of a pipe or a tape, or NULL for a regular file */
    struct schema schema;
    struct buffer state;                       /* an encoded Record__Database, without its schema */
    uint64_t time_us;                          /* when the database was stored */
    uint64_t entries[SCHEMA_SETS_MAX];         /* how many entries each set has */
    uint32_t last_records[SCHEMA_SETS_MAX];    /* the number of each set's last entry, or 0 */
    uint32_t highest_records[SCHEMA_SETS_MAX]; /* the highest ever used, or 0 if not known */
    /*
     * Maps a term, plus 1, to the highest position of an LSN within it. Before the second pass,
     * each value is replaced by the first new LSN of that term.
     */
    struct map terms;
    struct client_session *client_session; /* NULL in the first pass */
    uint32_t set;                          /* the set whose rows are being read */
    struct entry_layout layout;            /* where that set's entries have their LSNs */
    struct buffer rows;                    /* the rows for the next call */
    uint32_t highest_sent;                 /* the set's highest record number on the server */
    uint32_t highest;                      /* the same, once `rows` has been sent */
};

static bool dbrestore_call(struct restore *restore, enum restore_step step, struct bytes argument,
                           struct error *error)
{
    CHECK(restore->client_session); /* invariant 1 */
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__RESTORE;
    call.mode = step;
    call.set = restore->set;
    call.record = restore->highest; /* for a step without rows */
    call.argument = message_make_bytes(argument);
    bool ok = admin_call(restore->client_session, &call, step == RESTORE_END, error) != NULL;
    return ok || error_wrap(error, "%s", restore->schema.name);
}

static bool dbrestore_flush_rows(struct restore *restore, struct error *error)
{
    bool ok = restore->rows.size == 0 ||
              dbrestore_call(restore, RESTORE_ROWS, buffer_view(&restore->rows), error);
    restore->rows.size = 0;
    restore->highest_sent = restore->highest;
    return ok;
}

/*
 * Raises the set's highest record number in steps, until `number` is within one step of it
 * (invariant 3).
 */
static bool dbrestore_approach_number(struct restore *restore, uint32_t number, struct error *error)
{
    bool ok = true;
    while (ok && number > (uint64_t)restore->highest_sent + RESTORE_RISE_STEP) {
        if (restore->rows.size == 0) {
            restore->highest += RESTORE_RISE_STEP;
            ok = dbrestore_call(restore, RESTORE_ROWS, (struct bytes){0}, error);
        }
        ok = ok && dbrestore_flush_rows(restore, error);
    }
    restore->highest = number;
    return ok;
}

/* In the first pass, records an entry's LSNs. In the second, rewrites them (invariant 2). */
static void dbrestore_renumber(struct restore *restore, uint8_t *stored)
{
    for (size_t i = 0; i < restore->layout.lsn_count; i++) {
        uint8_t *place = stored + restore->layout.lsns[i];
        uint64_t lsn = bytes_load_be64(place);
        struct map_slot *term = map_put(&restore->terms, lsn / RESTORE_LSN_LIMIT + 1);
        if (restore->client_session) {
            bytes_store_be64(place, term->number + lsn % RESTORE_LSN_LIMIT);
        } else {
            term->number = MAX(term->number, lsn % RESTORE_LSN_LIMIT);
        }
    }
}

/* Sends the collected rows, or in the first pass drops them, and begins a call for `set`. */
static bool dbrestore_begin_call(struct restore *restore, uint32_t set, struct error *error)
{
    CHECK(set < restore->schema.set_count);
    if (!restore->client_session) {
        restore->rows.size = 0;
    }
    if (!dbrestore_flush_rows(restore, error)) {
        return false;
    }
    if (set != restore->set) {
        restore->highest = 0;
        restore->highest_sent = 0;
    }
    restore->set = set;
    restore->layout = entry_describe_layout(&restore->schema.sets[set]);
    return true;
}

static bool dbrestore_take_rows(struct restore *restore, uint32_t database, struct bytes rows,
                                struct error *error)
{
    while (rows.size > 0) {
        struct snapshot_row row;
        uint32_t set;
        if (!snapshot_take_row(&rows, &row) || !restore_is_entries_tree(row.tree, database, &set) ||
            set >= restore->schema.set_count) {
            return error_set(error, "the stored database is damaged: a row is malformed");
        }
        size_t limit_bytes = MIN(CALL_BYTES, CALL_ROWS_MAX * (4 + restore->layout.size));
        bool needs_new_call = set != restore->set || restore->rows.size >= limit_bytes;
        if (needs_new_call && !dbrestore_begin_call(restore, set, error)) {
            return false;
        }
        if (row.key.size != 4 || row.value.size != restore->layout.size) {
            return error_set(error, "the stored database is damaged: an entry has the wrong size");
        }
        uint32_t number = bytes_load_be32(row.key.data);
        if (restore->client_session && !dbrestore_approach_number(restore, number, error)) {
            return false;
        }
        bytes_store_le32(buffer_extend(&restore->rows, 4), number);
        uint8_t *stored = buffer_extend(&restore->rows, row.value.size);
        memcpy(stored, row.value.data, row.value.size);
        dbrestore_renumber(restore, stored);
        if (!restore->client_session) {
            restore->entries[set]++;
            restore->last_records[set] = number;
        }
    }
    return true;
}

/* Takes the schema, the database's state and the time from the head of the file. */
static bool dbrestore_take_head(struct restore *restore, const Copy__Head *head, const char *path,
                                struct error *error)
{
    struct arena arena = {0};
    const Record__Database *stored = message_decode_own(&record__database__descriptor,
                                                        message_get_bytes(head->database), &arena);
    bool ok = stored && head->database_id != 0 &&
              schema_decode(message_get_bytes(stored->schema), &restore->schema, error);
    if (ok) {
        Record__Database state = *stored;
        state.schema.len = 0;
        message_append(&restore->state, &state.base);
        restore->time_us = head->time_us;
        for (size_t i = 0; i < MIN(head->n_highest_records, restore->schema.set_count); i++) {
            restore->highest_records[i] = head->highest_records[i];
        }
    } else {
        error_set(error, "%s is not a stored database", path);
    }
    arena_free(&arena);
    return ok;
}

static bool dbrestore_read_parts(struct restore *restore, struct backup *backup, const char *path,
                                 struct error *error)
{
    if (!restore->client_session && !dbrestore_take_head(restore, backup->head, path, error)) {
        return backup_explain_failure(backup, error);
    }
    for (;;) {
        const Copy__Part *part = backup_read_part(backup, error);
        if (!part) {
            return false;
        }
        if (part->body_case == COPY__PART__BODY_END) {
            return true;
        }
        if (part->body_case == COPY__PART__BODY_ROWS &&
            !dbrestore_take_rows(restore, backup->head->database_id, message_get_bytes(part->rows),
                                 error)) {
            return backup_explain_failure(backup, error);
        }
    }
}

static bool dbrestore_run_pass(struct restore *restore, const char *path, struct error *error)
{
    restore->set = SCHEMA_NONE;
    restore->rows.size = 0;
    struct backup backup;
    bool ok;
    if (restore->spool) {
        ok = backup_open_lent_file(&backup, restore->spool, error);
    } else {
        ok = backup_open_file(&backup, path, error);
    }
    ok = ok && dbrestore_read_parts(restore, &backup, path, error);
    backup_close(&backup);
    if (ok && restore->client_session) {
        return dbrestore_flush_rows(restore, error);
    }
    return ok;
}

/* Gives each term a range of new LSNs, in ascending order of the terms (invariant 2). */
static void dbrestore_assign_lsns(struct restore *restore)
{
    uint64_t *terms = map_list_keys(&restore->terms);
    uint64_t next = 1;
    for (size_t i = 0; i < restore->terms.count; i++) {
        CHECK(i == 0 || terms[i - 1] < terms[i]);
        struct map_slot *term = map_put(&restore->terms, terms[i]);
        uint64_t highest = term->number;
        term->number = next;
        next += highest + 1;
    }
    free(terms);
}

/* Passes over the free record numbers that follow each set's last entry (invariant 4). */
static bool dbrestore_raise_capacities(struct restore *restore, struct error *error)
{
    for (uint32_t set = 0; set < restore->schema.set_count; set++) {
        if (restore->highest_records[set] <= restore->last_records[set]) {
            continue;
        }
        restore->set = set;
        restore->highest = restore->last_records[set];
        restore->highest_sent = restore->highest;
        if (!dbrestore_approach_number(restore, restore->highest_records[set], error) ||
            !dbrestore_call(restore, RESTORE_ROWS, (struct bytes){0}, error)) {
            return false;
        }
    }
    return true;
}

static bool dbrestore_load(struct restore *restore, const struct tool_options *options,
                           const char *path, struct error *error)
{
    dbrestore_assign_lsns(restore);
    restore->client_session = admin_connect(options, NULL, error);
    if (!restore->client_session) {
        return false;
    }
    struct buffer encoded = {0};
    schema_encode(&restore->schema, &encoded);
    bool ok = dbrestore_call(restore, RESTORE_BEGIN, buffer_view(&encoded), error);
    buffer_free(&encoded);
    ok = ok && dbrestore_run_pass(restore, path, error);
    ok = ok && dbrestore_raise_capacities(restore, error);
    ok = ok && dbrestore_call(restore, RESTORE_END, buffer_view(&restore->state), error);
    return ok && printf("Restored %s\n", restore->schema.name) > 0;
}

static void dbrestore_print_info(const struct restore *restore)
{
    printf("Database %s, stored at %s\n", restore->schema.name,
           timestamp_format(restore->time_us).text);
    for (uint32_t i = 0; i < restore->schema.set_count; i++) {
        printf("%-16s %03u %c %10" PRIu64 "\n", restore->schema.sets[i].name, i + 1,
               restore->schema.sets[i].kind, restore->entries[i]);
    }
}

static void dbrestore_print_json(const struct restore *restore)
{
    json_t *sets = json_array();
    for (uint32_t i = 0; i < restore->schema.set_count; i++) {
        const struct schema_set *set = &restore->schema.sets[i];
        json_array_append_new(sets, json_pack("{s:o, s:I, s:s#, s:I}", "name",
                                              json_text_make(set->name), "number",
                                              (json_int_t)i + 1, "type", &(char){(char)set->kind},
                                              1, "entries", (json_int_t)restore->entries[i]));
    }
    json_text_output(json_pack("{s:o, s:o, s:o}", "database", json_text_make(restore->schema.name),
                               "stored", json_text_make_time(restore->time_us), "sets", sets));
}

bool dbrestore_run(struct member_list *member_list, const struct tool_options *options,
                   struct error *error)
{
    bool info = options->word_count > 1 && strcasecmp(options->words[1], "/info") == 0;
    char **words = options->words + 1 + info;
    size_t count = options->word_count - 1 - info;
    if (count < 1 || count > 2) {
        return error_set(error, "usage: dbctl dbrestore [/info] DEVICE[:FILE] [NEW-NAME]");
    }
    char *path = devices_resolve(member_list, words[0], NULL, error);
    struct restore *restore = memory_allocate(1, sizeof *restore);
    bool ok = path != NULL;
    if (ok && spool_is_stream(path)) {
        restore->spool = spool_receive(path, error);
        ok = restore->spool != NULL;
    }
    ok = ok && dbrestore_run_pass(restore, path, error);
    if (ok && info && options->values['j']) {
        dbrestore_print_json(restore);
    } else if (ok && info) {
        dbrestore_print_info(restore);
    } else if (ok) {
        ok = (count == 1 || schema_copy_database_name(restore->schema.name, words[1], error)) &&
             dbrestore_load(restore, options, path, error);
    }
    client_session_destroy(restore->client_session);
    file_close(restore->spool);
    schema_free(&restore->schema);
    buffer_free(&restore->state);
    buffer_free(&restore->rows);
    map_free(&restore->terms);
    free(restore);
    free(path);
    return ok;
}
