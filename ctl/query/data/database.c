#include "ctl/query/data/database.h"

#include <stdio.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "ctl/query/text/layout.h"

enum {
    STATUS_TEXT_BYTES = 80
};

/* Reads a structure. The first failure of a call stays in `status`, and later ones give zeros. */
struct inquiry {
    struct database *database;
    int status[DATABASE_STATUS_WORDS];
};

static void database_ask(struct inquiry *inquiry, int subject, int mode, union info *info)
{
    if (inquiry->status[0] != S_OK ||
        idb_info(inquiry->database->id, &subject, mode, inquiry->status, info) != S_OK) {
        memset(info, 0, sizeof *info);
    }
}

static void database_copy_name(char name[SCHEMA_NAME_MAX_BYTES + 1], const char *padded)
{
    snprintf(name, SCHEMA_NAME_MAX_BYTES + 1, "%.*s", SCHEMA_NAME_MAX_BYTES, padded);
    name[strcspn(name, " ")] = '\0';
}

static void database_read_items(struct inquiry *inquiry)
{
    struct database *database = inquiry->database;
    union info all;
    database_ask(inquiry, 0, 103, &all);
    for (int i = 0; i < all.list.count; i++) {
        union info info;
        struct item *item = MEMORY_APPEND(database->items, database->item_count);
        item->number = all.list.number[i];
        database_ask(inquiry, item->number, 102, &info);
        database_copy_name(item->name, info.item.name);
        item->size = (uint32_t)info.item.size;
        item->count = (uint32_t)info.item.count;
        database_ask(inquiry, item->number, IDB_INFO_DECLARED_TYPE, &info);
        item->letter = (char)info.number;
        item->type = item_get_type(item->letter);
        if (item->letter == 'D') {
            item->letter = 'I';
        } else if (item->letter == 'S' || item->letter == 'L') {
            item->letter = 'E';
        }
    }
}

/* Returns the item of a set that the user may read, or NULL for the number 0. */
static const struct item *database_get_item(struct inquiry *inquiry, int number)
{
    for (size_t i = 0; i < inquiry->database->item_count; i++) {
        if (inquiry->database->items[i].number == number) {
            return &inquiry->database->items[i];
        }
    }
    return NULL;
}

static struct data_set *database_get_set(const struct database *database, int number)
{
    for (size_t i = 0; i < database->set_count; i++) {
        if (database->sets[i].number == number) {
            return &database->sets[i];
        }
    }
    return NULL;
}

static void database_read_fields(struct inquiry *inquiry, struct data_set *set)
{
    union info info;
    database_ask(inquiry, set->number, -202, &info);
    database_copy_name(set->name, info.set.name);
    set->kind = (enum set_kind)info.set.type;
    database_ask(inquiry, set->number, IDB_INFO_SET_STATE, &info);
    bool is_indexed = info.state.key_indexed;
    database_ask(inquiry, set->number, 302, &info);
    int key = set->kind == SET_DETAIL ? 0 : info.info_302.item;
    database_ask(inquiry, set->number, 104, &info);
    for (int i = 0; i < info.list.count; i++) {
        const struct item *item = database_get_item(inquiry, info.list.number[i]);
        if (!item) {
            inquiry->status[0] = S_BAD_SET; /* The user's rights have just changed. */
            return;
        }
        bool is_key = item->number == key;
        *MEMORY_APPEND(set->fields, set->field_count) = (struct field){
            item, set->entry_size, .is_key = is_key, .has_btree = is_key && is_indexed};
        set->entry_size += item->size * item->count;
    }
}

static bool database_has_btree(const struct data_set *master)
{
    bool has_btree = false;
    for (size_t i = 0; master && i < master->field_count; i++) {
        has_btree = has_btree || master->fields[i].has_btree;
    }
    return has_btree;
}

static void database_read_paths(struct inquiry *inquiry, struct data_set *set)
{
    union info info;
    database_ask(inquiry, set->number, 302, &info);
    int primary = info.info_302.item;
    database_ask(inquiry, set->number, set->kind == SET_DETAIL ? IDB_INFO_ALL_PATHS : 303, &info);
    for (int i = 0; i < info.paths.count; i++) {
        struct path path = {.other = database_get_set(set->database, info.paths.path[i].set),
                            .search_item = database_get_item(inquiry, info.paths.path[i].item),
                            .sort_item = database_get_item(inquiry, info.paths.path[i].sort_item),
                            .is_primary = info.paths.path[i].item == primary};
        if (path.search_item) {
            *MEMORY_APPEND(set->paths, set->path_count) = path;
        }
        for (size_t k = 0; set->kind == SET_DETAIL && k < set->field_count; k++) {
            struct field *field = &set->fields[k];
            field->is_sort |= field->item == path.sort_item;
            if (field->item == path.search_item) {
                field->is_search = true;
                field->has_btree = database_has_btree(path.other);
            }
        }
    }
}

static void database_read_indexes(struct inquiry *inquiry, struct data_set *set)
{
    union info all;
    database_ask(inquiry, set->number, IDB_INFO_INDEXES, &all);
    for (int i = 0; i < all.indexes.count; i++) {
        union info info;
        struct index *index = MEMORY_APPEND(set->indexes, set->index_count);
        index->number = all.indexes.index[i].index_item;
        index->is_collated = all.indexes.index[i].collated;
        index->skips_empty = all.indexes.index[i].skips_empty;
        index->first_offset = (uint32_t)all.indexes.index[i].offset;
        database_ask(inquiry, index->number, 502, &info);
        database_copy_name(index->name, info.iitem.name);
        index->first_size = (uint32_t)info.iitem.seg[0].length;
        for (int k = 0; k < info.iitem.seg_cnt; k++) {
            index->items[index->item_count++] = database_get_item(inquiry, info.iitem.seg[k].item);
        }
    }
}

static bool database_read_structure(struct database *database, struct error *error)
{
    struct inquiry inquiry = {.database = database};
    union info info;
    database_ask(&inquiry, 0, IDB_INFO_PROPERTIES, &info);
    database->properties = info.properties;
    database_read_items(&inquiry);
    database_ask(&inquiry, 0, 203, &info);
    for (int i = 0; i < info.list.count; i++) {
        struct data_set *set = MEMORY_APPEND(database->sets, database->set_count);
        *set = (struct data_set){.database = database,
                                 .number = abs(info.list.number[i]),
                                 .is_writable = info.list.number[i] < 0};
        database_read_fields(&inquiry, set);
    }
    for (size_t i = 0; i < database->set_count; i++) {
        database_read_paths(&inquiry, &database->sets[i]);
        database_read_indexes(&inquiry, &database->sets[i]);
    }
    return inquiry.status[0] == S_OK || database_explain(NULL, inquiry.status, error);
}

/* Returns the value of EQ3K__NAME, which stands for a file equation, or else the name. */
static const char *database_replace_name(const char *name)
{
    char *variable = memory_format_text("EQ3K__%s", name);
    for (char *at = variable; *at != '\0'; at++) {
        *at = (char)(*at == '.' ? '_' : text_make_upper(*at));
    }
    const char *other = getenv(variable);
    free(variable);
    return other && other[0] != '\0' ? other : name;
}

struct database *database_open(const char *name, uint32_t mode, const struct charset *charset,
                               struct error *error)
{
    static const int native_modes[DATABASE_MODE_MAX + 1] = {0, 1, 1, 3, 1, 9, 9, 8, 8, 9};
    CHECK(mode >= 1 && mode <= DATABASE_MODE_MAX);
    int status[DATABASE_STATUS_WORDS];
    int id = idb_open(database_replace_name(name), "", native_modes[mode], status);
    if (id == S_BAD_SET || id == S_BAD_PASSWORD) {
        error_set(error, LAYOUT_BAD_PASSWORD);
        return NULL;
    }
    if (id < 0) {
        database_explain(NULL, status, error);
        error_wrap(error, "cannot open %s", name);
        return NULL;
    }
    struct database *database = memory_allocate(1, sizeof *database);
    *database =
        (struct database){.id = id, .mode = mode, .charset = charset, .has_lock_option = true};
    const char *slash = strrchr(name, '/');
    const char *own_name = slash ? slash + 1 : name;
    for (size_t i = 0; i < SCHEMA_DATABASE_NAME_MAX_BYTES && own_name[i] != '\0'; i++) {
        database->name[i] = text_make_upper(own_name[i]);
    }
    bool ok = database_read_structure(database, error);
    if (ok && database->properties.subsystem == SUBSYSTEM_NONE) {
        ok = error_set(error, "%s has the property SUBSYSTEM=NONE, which keeps query3k out",
                       database->name);
    }
    if (!ok) {
        database_close(database);
        return NULL;
    }
    return database;
}

void database_close(struct database *database)
{
    if (!database) {
        return;
    }
    int status[DATABASE_STATUS_WORDS];
    if (database->has_transaction) {
        idb_memo(database->id, IDB_MEMO_END, status, "", 0);
    }
    idb_close(database->id, NULL, 1, status);
    for (size_t i = 0; i < database->set_count; i++) {
        free(database->sets[i].fields);
        free(database->sets[i].paths);
        free(database->sets[i].indexes);
    }
    free(database->sets);
    free(database->items);
    free(database);
}

bool database_explain(const struct data_set *set, const int status[DATABASE_STATUS_WORDS],
                      struct error *error)
{
    char text[STATUS_TEXT_BYTES];
    idb_error(status, text, NULL);
    error_set(error, "%s (status %d)", text, status[0]);
    if (!set) {
        return false;
    }
    size_t path = (size_t)(status[0] - S_NO_MASTER - 1);
    if (set->kind == SET_DETAIL && path < set->path_count && set->paths[path].other) {
        error_set(error, "%s has no entry with this %s (status %d)", set->paths[path].other->name,
                  set->paths[path].search_item->name, status[0]);
    }
    return error_wrap(error, "%s", set->name);
}

bool database_count_entries(const struct data_set *set, uint32_t *entries, uint32_t *capacity,
                            struct error *error)
{
    int status[DATABASE_STATUS_WORDS];
    struct idb_set_info info;
    if (idb_info(set->database->id, &set->number, 202, status, &info) != S_OK) {
        return database_explain(set, status, error);
    }
    *entries = (uint32_t)info.entries;
    *capacity = (uint32_t)info.capacity;
    return true;
}

struct data_set *database_find_set(const struct database *database, const char *name)
{
    for (size_t i = 0; i < database->set_count; i++) {
        if (strcmp(database->sets[i].name, name) == 0) {
            return &database->sets[i];
        }
    }
    return NULL;
}

const struct item *database_find_item(const struct database *database, const char *name)
{
    for (size_t i = 0; i < database->item_count; i++) {
        if (strcmp(database->items[i].name, name) == 0) {
            return &database->items[i];
        }
    }
    return NULL;
}

const struct field *database_find_field(const struct data_set *set, const char *name)
{
    for (size_t i = 0; i < set->field_count; i++) {
        if (strcmp(set->fields[i].item->name, name) == 0) {
            return &set->fields[i];
        }
    }
    return NULL;
}
