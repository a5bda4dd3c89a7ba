#include "ctl/dbutil/set_changes.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "ctl/schema/compiler.h"

static struct schema_set *set_changes_get_set(const struct change *change)
{
    CHECK(change->subject < change->schema->set_count);
    return &change->schema->sets[change->subject];
}

/* Reads a field's path, [!] master [(sort item)], for set_changes_add_paths. */
static bool set_changes_read_path(struct change *change, uint32_t field)
{
    struct tokens *tokens = change->tokens;
    if (change->path_count == SCHEMA_DETAIL_PATHS_MAX) {
        return error_set(&tokens->error, "a detail has at most %d paths", SCHEMA_DETAIL_PATHS_MAX);
    }
    struct pending_path *path = &change->paths[change->path_count++];
    *path = (struct pending_path){.field = field, .sort_item = SCHEMA_NONE};
    path->primary = tokens_take(tokens, "!");
    if (!change_read_name(change, "a master", path->master)) {
        return false;
    }
    if (!tokens_take(tokens, "(")) {
        return true;
    }
    return change_find(change, "item", schema_find_item, &path->sort_item) &&
           tokens_expect(tokens, ")");
}

/*
 * Adds the waiting paths to the subject. Each may move the subject, by putting a master before it.
 */
static bool set_changes_add_paths(struct change *change)
{
    struct error *error = &change->tokens->error;
    for (uint32_t i = 0; i < change->path_count; i++) {
        const struct pending_path *pending = &change->paths[i];
        struct schema_path path = {
            pending->field, schema_find_set(change->schema, pending->master),
            schema_find_field(set_changes_get_set(change), pending->sort_item)};
        if (path.master == SCHEMA_NONE) {
            return error_set(error, "there is no data set %s", pending->master);
        }
        if (pending->sort_item != SCHEMA_NONE && path.sort_field == SCHEMA_NONE) {
            return error_set(error, "sort item %s is not in %s",
                             change->schema->items[pending->sort_item].name,
                             set_changes_get_set(change)->name);
        }
        change_report(change, "add a path from %s to %s\n", set_changes_get_set(change)->name,
                      pending->master);
        if (!structure_add_path(change->structure, &change->subject, path, pending->primary,
                                error)) {
            return false;
        }
    }
    change->path_count = 0;
    return true;
}

/* Reads a field. An item that the set already has can be named again, to give it a path. */
static bool set_changes_add_field(struct change *change)
{
    struct tokens *tokens = change->tokens;
    struct schema_set *set = set_changes_get_set(change);
    uint32_t item;
    if (!change_find(change, "item", schema_find_item, &item)) {
        return false;
    }
    uint32_t field = schema_find_field(set, item);
    if (field == SCHEMA_NONE) {
        field = set->field_count;
        MEMORY_APPEND(set->fields, set->field_count)->item = item;
        change_report(change, "add item %s to %s\n", change->schema->items[item].name, set->name);
    } else if (!tokens_are_at(tokens, "(")) {
        return error_set(&tokens->error, "%s has item %s already", set->name,
                         change->schema->items[item].name);
    }
    if (tokens_take(tokens, "(")) {
        bool ok;
        if (set->kind != SET_DETAIL && field == 0) {
            /* A key's path count is accepted as in a schema file, but follows from the paths. */
            uint32_t unused;
            ok = change_read_number(change, SCHEMA_MASTER_PATHS_MAX, &unused);
        } else {
            ok = set_changes_read_path(change, field);
        }
        if (!ok || !tokens_expect(tokens, ")")) {
            return false;
        }
    }
    return true;
}

/* Calls `read` for each element of a list with commas, and reads the semicolon after it. */
static bool set_changes_read_list(struct change *change, bool (*read)(struct change *))
{
    do {
        if (!read(change)) {
            return false;
        }
    } while (tokens_take(change->tokens, ","));
    return tokens_expect(change->tokens, ";");
}

static bool set_changes_add_fields(struct change *change)
{
    return set_changes_read_list(change, set_changes_add_field);
}

static bool set_changes_add_index(struct change *change)
{
    struct tokens *tokens = change->tokens;
    struct schema_index index = {.collation = SCHEMA_NONE};
    /*
     * A slash may be part of a name. At the end of one it introduces the language, unless the
     * semicolon follows at once.
     */
    size_t length = strlen(tokens->text);
    bool has_slash = tokens->kind == TOKEN_WORD && length > 1 && tokens->text[length - 1] == '/' &&
                     *tokens->rest != ';';
    if (has_slash) {
        tokens->text[length - 1] = '\0';
    }
    if (!change_find(change, "index item", schema_find_index_item, &index.index_item)) {
        return false;
    }
    if (has_slash || tokens_take(tokens, "/")) {
        char *language;
        if (!tokens_expect_name(tokens, "a language", &language) ||
            !compiler_read_collation(language, change->schema, &index.collation, &tokens->error)) {
            return false;
        }
    }
    struct schema_set *set = set_changes_get_set(change);
    const char *name = change->schema->index_items[index.index_item].name;
    if (schema_find_index(set, index.index_item) != SCHEMA_NONE) {
        return error_set(&tokens->error, "%s has index %s already", set->name, name);
    }
    *MEMORY_APPEND(set->indexes, set->index_count) = index;
    change_report(change, "add index %s to %s\n", name, set->name);
    return true;
}

static bool set_changes_add_indexes(struct change *change)
{
    return set_changes_read_list(change, set_changes_add_index);
}

static bool set_changes_drop_index(struct change *change)
{
    struct schema_set *set = set_changes_get_set(change);
    uint32_t index_item;
    if (!change_find(change, "index item", schema_find_index_item, &index_item)) {
        return false;
    }
    const char *name = change->schema->index_items[index_item].name;
    uint32_t index = schema_find_index(set, index_item);
    if (index == SCHEMA_NONE) {
        return error_set(&change->tokens->error, "%s has no index %s", set->name, name);
    }
    structure_drop_index(set, index);
    change_report(change, "drop index %s from %s\n", name, set->name);
    return true;
}

static bool set_changes_drop_path(struct change *change)
{
    struct schema_set *set = set_changes_get_set(change);
    uint32_t item;
    if (!change_find(change, "item", schema_find_item, &item)) {
        return false;
    }
    const char *name = change->schema->items[item].name;
    uint32_t path = schema_find_path(set, item);
    if (path == SCHEMA_NONE) {
        return error_set(&change->tokens->error, "%s has no path on %s", set->name, name);
    }
    structure_drop_path(set, path);
    change_report(change, "drop path on %s from %s\n", name, set->name);
    return true;
}

static bool set_changes_drop_field(struct change *change)
{
    const struct schema_set *set = set_changes_get_set(change);
    uint32_t item;
    if (!change_find(change, "item", schema_find_item, &item)) {
        return false;
    }
    uint32_t field = schema_find_field(set, item);
    if (field == SCHEMA_NONE) {
        return error_set(&change->tokens->error, "%s has no item %s", set->name,
                         change->schema->items[item].name);
    }
    return structure_drop_field(change->structure, change->subject, field, &change->tokens->error);
}

/* Reads what follows DROP in ALTER SET. */
static bool set_changes_drop_part(struct change *change)
{
    struct tokens *tokens = change->tokens;
    if (tokens_take(tokens, "INDEX")) {
        return set_changes_read_list(change, set_changes_drop_index);
    }
    if (tokens_take(tokens, "PATH")) {
        return set_changes_read_list(change, set_changes_drop_path);
    }
    if (tokens_take(tokens, "ITEM")) {
        return set_changes_read_list(change, set_changes_drop_field);
    }
    return tokens_report_expected(tokens, "ITEM, PATH or INDEX");
}

/* Reads what follows ADD. Its paths are left for set_changes_add_paths. */
static bool set_changes_add_part(struct change *change)
{
    struct tokens *tokens = change->tokens;
    if (tokens_take(tokens, "INDEX")) {
        return change_repeat(change, set_changes_add_indexes);
    }
    if (!tokens_take(tokens, "ITEM") && !tokens_take(tokens, "PATH")) {
        return tokens_report_expected(tokens, "ITEM, PATH or INDEX");
    }
    return change_repeat(change, set_changes_add_fields);
}

bool set_changes_alter(struct change *change)
{
    struct tokens *tokens = change->tokens;
    struct schema_set *set = set_changes_get_set(change);
    if (tokens_take(tokens, "NAME")) {
        return change_rename(change, "data set", schema_find_set, set->name);
    }
    if (tokens_take(tokens, "CAPACITY")) {
        change_report(change, "set the capacity of %s\n", set->name);
        tokens_take(tokens, "=");
        if (!change_read_number(change, UINT32_MAX, &set->capacity)) {
            return false;
        }
        return tokens_expect(tokens, ";");
    }
    if (tokens_take(tokens, "DROP") || tokens_take(tokens, "DELETE")) {
        return set_changes_drop_part(change);
    }
    if (tokens_are_at(tokens, "TYPE")) {
        return error_set(&tokens->error, "a set's TYPE cannot be changed; export the database, and "
                                         "import it into a new schema with dbimport -r");
    }
    if (tokens_are_at(tokens, "CHANGE") || tokens_are_at(tokens, "ALTER")) {
        return error_set(&tokens->error,
                         "a part of a set cannot be changed in place; DROP a path or index and ADD "
                         "it again, or change an item with ALTER ITEM");
    }
    if (!tokens_take(tokens, "ADD")) {
        return tokens_report_expected(tokens, "NAME, CAPACITY, ADD or DROP");
    }
    return set_changes_add_part(change) && set_changes_add_paths(change);
}

/*
 * Reads one clause of CREATE SET: a field, or an ADD as in ALTER SET. An item may be called ADD,
 * but no word follows the name of an item.
 */
static bool set_changes_read_new_part(struct change *change)
{
    struct tokens *tokens = change->tokens;
    struct tokens ahead = *tokens;
    if (!tokens_take(&ahead, "ADD") || ahead.kind != TOKEN_WORD) {
        return set_changes_add_fields(change);
    }
    tokens_advance(tokens);
    return set_changes_add_part(change);
}

bool set_changes_create(struct change *change)
{
    struct tokens *tokens = change->tokens;
    struct schema_set *set = structure_add_set(change->structure, &tokens->error);
    change->subject = change->schema->set_count - 1;
    if (!set || !change_read_new_name(change, "data set", schema_find_set, set->name)) {
        return false;
    }
    set->readers = UINT64_MAX;
    tokens_take(tokens, ",");
    set->kind = SET_MANUAL;
    if (tokens_take(tokens, "D") || tokens_take(tokens, "DETAIL")) {
        set->kind = SET_DETAIL;
    } else if (tokens_take(tokens, "A") || tokens_take(tokens, "AUTOMATIC")) {
        set->kind = SET_AUTOMATIC;
    } else if (!tokens_take(tokens, "M") && !tokens_take(tokens, "MASTER") &&
               !tokens_take(tokens, "MANUAL")) {
        return tokens_report_expected(tokens, "MASTER, AUTOMATIC or DETAIL");
    }
    if (tokens_take(tokens, ";")) {
        return true; /* A later ALTER SET adds its items. */
    }
    return change_repeat(change, set_changes_read_new_part) && set_changes_add_paths(change);
}

bool set_changes_drop(struct change *change)
{
    change_report(change, "drop data set %s, with its entries\n",
                  set_changes_get_set(change)->name);
    return structure_drop_set(change->structure, change->subject, &change->tokens->error);
}
