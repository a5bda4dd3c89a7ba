#include "ctl/transfer/key_check.h"

#include <inttypes.h>

#include "common/protocol/status.h"

/* The number of a key that the server has found. It stands in place of a line. */
#define IN_DATABASE UINT64_MAX

static struct key_table *key_check_get_table(struct key_check *check, uint32_t master)
{
    const struct schema_set *set = &check->loader->database->schema.sets[master];
    struct key_table *table = &check->keys[master];
    table->key_size = set->fields[set->key_field].size;
    table->memory_bytes = &check->memory_bytes;
    return table;
}

static bool key_check_may_read(const struct key_check *check, uint32_t set)
{
    return check->loader->database->sets[set].privileges & PRIVILEGE_READ;
}

/* Asks the server, and sets `*line` to IN_DATABASE if the master has the key. */
static bool key_check_look_up(const struct key_check *check, uint32_t master, const uint8_t *key,
                              uint64_t *line, struct error *error)
{
    Client__Reply reply =
        *loader_look_up(check->loader, master, bytes_make(key, check->keys[master].key_size));
    if (reply.status == S_OK) {
        *line = IN_DATABASE;
    } else if (reply.status != S_NOREC) {
        if (reply.status == CLIENT_SESSION_GONE) {
            reply.status = S_LOST;
        }
        admin_explain(&reply, error);
        return false;
    }
    return true;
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
    if (line != 0) {
        return true;
    }
    if (!key_check_look_up(check, master, key, &line, error)) {
        return false;
    }
    if (line == 0) {
        loader_explain_key(schema, set, entry, S_NO_MASTER + 1 + (int32_t)path, error);
        return false;
    }
    return key_table_add(table, key, line, error);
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
        key_table_free(&check->keys[i]);
    }
}
