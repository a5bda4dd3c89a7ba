#include "ctl/transfer/key_check.h"

#include <inttypes.h>

#include "common/protocol/rows.h"
#include "common/protocol/status.h"

/* The number of a key that the server has found. It stands in place of a line. */
#define IN_DATABASE UINT64_MAX

enum {
    ENTRIES_PER_LOOK_UP = 64 /* About this many are read in batches in the time of one call. */
};

static struct key_table *key_check_get_table(struct key_check *check, uint32_t master)
{
    const struct schema_set *set = &check->loader->database->schema.sets[master];
    struct key_table *table = &check->masters[master].table;
    table->key_size = set->fields[set->key_field].size;
    table->memory_bytes = &check->memory_bytes;
    return table;
}

static bool key_check_may_read(const struct key_check *check, uint32_t set)
{
    return check->loader->database->sets[set].privileges & PRIVILEGE_READ;
}

/* Describes the failure of a call. Returns false. */
static bool key_check_explain(const Client__Reply *reply, struct error *error)
{
    Client__Reply shown = *reply;
    if (shown.status == CLIENT_SESSION_GONE) {
        shown.status = S_LOST;
    }
    admin_explain(&shown, error);
    return false;
}

/* Adds the keys of a batch of a master's entries, and moves `cursor` past them. */
static bool key_check_take_batch(struct key_check *check, uint32_t master,
                                 const Client__Reply *reply, struct buffer *cursor,
                                 struct error *error)
{
    const struct schema_set *set = &check->loader->database->schema.sets[master];
    struct key_table *table = &check->masters[master].table;
    struct bytes ahead = message_get_bytes(reply->ahead);
    Client__Row row = CLIENT__ROW__INIT;
    if (reply->n_rows > 0) {
        row = *reply->rows[0];
    }
    do {
        if (row.entry.len < set->entry_size) {
            return error_set(error, "the server sent a short entry of %s; try again", set->name);
        }
        const uint8_t *key = row.entry.data + set->fields[set->key_field].offset;
        uint64_t line;
        if (!key_table_find(table, key, &line, error) ||
            (line == 0 && !key_table_add(table, key, IN_DATABASE, error))) {
            return false;
        }
        buffer_assign(cursor, message_get_bytes(row.cursor));
    } while (rows_take(&ahead, &row));
    return true;
}

static bool key_check_read_master(struct key_check *check, uint32_t master, struct error *error)
{
    struct buffer cursor = {0};
    bool ok = true;
    while (ok && !check->masters[master].is_complete) {
        const Client__Reply *reply = loader_read_on(check->loader, master, buffer_view(&cursor));
        if (reply->status == S_EOF) {
            check->masters[master].is_complete = true;
        } else if (reply->status == S_OK) {
            ok = key_check_take_batch(check, master, reply, &cursor, error);
        } else {
            ok = key_check_explain(reply, error);
        }
    }
    buffer_free(&cursor);
    return ok;
}

/*
 * For a key that the table lacks, sets `*line` to IN_DATABASE, and adds it, if the master has it.
 */
static bool key_check_look_up(struct key_check *check, uint32_t master, const uint8_t *key,
                              uint64_t *line, struct error *error)
{
    struct known_keys *known = &check->masters[master];
    if (known->is_complete) {
        return true;
    }
    if (known->look_up_count++ * ENTRIES_PER_LOOK_UP >=
        check->loader->database->sets[master].entries) {
        return key_check_read_master(check, master, error) &&
               key_table_find(&known->table, key, line, error);
    }
    const Client__Reply *reply =
        loader_look_up(check->loader, master, bytes_make(key, known->table.key_size));
    if (reply->status == S_OK) {
        *line = IN_DATABASE;
        return key_table_add(&known->table, key, IN_DATABASE, error);
    }
    return reply->status == S_NOREC || key_check_explain(reply, error);
}

/* Checks that a master's key is in no earlier row, and not in the database. */
static bool key_check_take_master(struct key_check *check, uint32_t master, const uint8_t *entry,
                                  uint64_t line, struct error *error)
{
    const struct admin_database *database = check->loader->database;
    const struct schema_set *set = &database->schema.sets[master];
    const struct schema_field *field = &set->fields[set->key_field];
    struct key_table *table = key_check_get_table(check, master);
    const uint8_t *key = entry + field->offset;
    uint64_t first_line;
    if (!key_table_find(table, key, &first_line, error)) {
        return false;
    }
    if (first_line == 0 && database->sets[master].entries > 0 &&
        key_check_may_read(check, master) &&
        !key_check_look_up(check, master, key, &first_line, error)) {
        return false;
    }
    if (first_line == 0) {
        return key_table_add(table, key, check->earlier_lines + line, error);
    }
    if (first_line == IN_DATABASE || first_line <= check->earlier_lines) {
        loader_explain_key(&database->schema, set, entry, S_DUPL, error);
        return false;
    }
    return error_set(error, "item %s: line %" PRIu64 " has the same key (status %d)",
                     database->schema.items[field->item].name, first_line - check->earlier_lines,
                     S_DUPL);
}

/* Checks that the master of a detail's path has the entry's key, or will have it. */
static bool key_check_follow_path(struct key_check *check, const struct schema_set *set,
                                  uint32_t path, const uint8_t *entry, struct error *error)
{
    const struct schema *schema = &check->loader->database->schema;
    uint32_t master = set->paths[path].master;
    if (schema->sets[master].kind == SET_AUTOMATIC || !key_check_may_read(check, master)) {
        return true;
    }
    struct key_table *table = key_check_get_table(check, master);
    const uint8_t *key = entry + set->fields[set->paths[path].field].offset;
    uint64_t line;
    if (!key_table_find(table, key, &line, error)) {
        return false;
    }
    if (line == 0 && !key_check_look_up(check, master, key, &line, error)) {
        return false;
    }
    if (line == 0) {
        loader_explain_key(schema, set, entry, S_NO_MASTER + 1 + (int32_t)path, error);
        return false;
    }
    return true;
}

bool key_check_take_entry(struct key_check *check, uint32_t set, const uint8_t *entry,
                          uint64_t line, struct error *error)
{
    const struct schema_set *described = &check->loader->database->schema.sets[set];
    if (described->kind != SET_DETAIL) {
        return key_check_take_master(check, set, entry, line, error);
    }
    for (uint32_t i = 0; i < described->path_count; i++) {
        if (!key_check_follow_path(check, described, i, entry, error)) {
            return false;
        }
    }
    return true;
}

void key_check_end_file(struct key_check *check, uint64_t last_line)
{
    check->earlier_lines += last_line;
}

void key_check_free(struct key_check *check)
{
    for (size_t i = 0; i < SCHEMA_SETS_MAX; i++) {
        key_table_free(&check->masters[i].table);
    }
}
