/* idb_info. All but the counts of mode 202 come from the schema that the open fetched. */
#include "client/api/base.h"
#include "client/api/call.h"
#include "common/base/assert.h"

_Static_assert(MAX_ITEM_CNT == SCHEMA_ITEMS_MAX && MAX_IITEM_CNT == SCHEMA_INDEX_ITEMS_MAX &&
                   MAX_SET_CNT == SCHEMA_SETS_MAX && MAX_PATH_CNT == SCHEMA_MASTER_PATHS_MAX &&
                   MAX_SEG_CNT == SCHEMA_SEGMENTS_MAX && MAX_REC_LEN == SCHEMA_ENTRY_MAX_BYTES &&
                   IDB_INDEXES_MAX == SCHEMA_INDEXES_MAX,
               "eloqdb.h states the schema's limits");

/* The answer goes straight into the program's buffer, which may have any alignment. */
struct answer {
    struct api *api;
    const struct schema *schema;
    uint32_t subject; /* the item, set or index item that the qualifier names */
    uint8_t *buffer;  /* the program's */
    size_t size;      /* how many bytes have been written to it */
};

static void info_add_number(struct answer *answer, int64_t number)
{
    int value = (int)number;
    memcpy(answer->buffer + answer->size, &value, sizeof value);
    answer->size += sizeof value;
}

static void info_add_text(struct answer *answer, const char *text, size_t width)
{
    memset(answer->buffer + answer->size, ' ', width);
    bytes_copy(answer->buffer + answer->size, bytes_make(text, strlen(text)));
    answer->size += width;
}

/* Lists start with their length, which is filled in at the end. */
static void info_start_list(struct answer *answer)
{
    info_add_number(answer, 0);
}

static int32_t info_end_list(const struct answer *answer, size_t numbers_each)
{
    int count = (int)((answer->size / sizeof(int) - 1) / numbers_each);
    memcpy(answer->buffer, &count, sizeof count);
    return S_OK;
}

static bool info_sees_set(const struct answer *answer, uint32_t set)
{
    return answer->api->base->sets[set].privileges & PRIVILEGE_READ;
}

/*
 * Returns true if the user may see an item or an index item, which `find` looks up in a set. It is
 * hidden if it is used only in sets that the user may not read. One that no set uses is visible.
 */
static bool info_sees_part(const struct answer *answer, uint32_t part,
                           uint32_t (*find)(const struct schema_set *, uint32_t))
{
    bool is_in_hidden_set = false;
    for (uint32_t i = 0; i < answer->schema->set_count && !is_in_hidden_set; i++) {
        is_in_hidden_set =
            !info_sees_set(answer, i) && find(&answer->schema->sets[i], part) != SCHEMA_NONE;
    }
    if (!is_in_hidden_set) {
        return true;
    }
    for (uint32_t i = 0; i < answer->schema->set_count; i++) {
        if (info_sees_set(answer, i) && find(&answer->schema->sets[i], part) != SCHEMA_NONE) {
            return true;
        }
    }
    return false;
}

static bool info_sees_item(const struct answer *answer, uint32_t item)
{
    return info_sees_part(answer, item, schema_find_field);
}

static bool info_sees_index_item(const struct answer *answer, uint32_t index_item)
{
    return info_sees_part(answer, index_item, schema_find_index);
}

/* Adds the number of a set, if the user may see it. It is negative if the open may write to it. */
static void info_add_set_number(struct answer *answer, uint32_t set)
{
    const struct base *base = answer->api->base;
    bool writes =
        (base->mode == 1 || base->mode == 3) && (base->sets[set].privileges & PRIVILEGE_WRITE);
    if (info_sees_set(answer, set)) {
        int64_t number = (int64_t)set + 1;
        info_add_number(answer, writes ? -number : number);
    }
}

static const struct schema_set *info_get_set(const struct answer *answer)
{
    CHECK(answer->subject < answer->schema->set_count);
    return &answer->schema->sets[answer->subject];
}

static int32_t info_item_number(struct answer *answer)
{
    info_add_number(answer, answer->subject + 1);
    return S_OK;
}

/* Returns the letter by which the native API knows the item's type. */
static char info_get_native_type(const struct schema_item *item)
{
    if (item->type == ITEM_SIGNED) {
        return 'I';
    }
    if (item->letter == 'R') {
        return 'E';
    }
    return item->letter;
}

static int32_t info_item(struct answer *answer)
{
    const struct schema_item *item = &answer->schema->items[answer->subject];
    info_add_text(answer, item->name, SCHEMA_NAME_MAX_BYTES);
    info_add_text(answer, (char[]){info_get_native_type(item), '\0'}, 4);
    info_add_number(answer, item->size);
    info_add_number(answer, item->count);
    return S_OK;
}

static int32_t info_all_items(struct answer *answer)
{
    info_start_list(answer);
    for (uint32_t i = 0; i < answer->schema->item_count; i++) {
        if (info_sees_item(answer, i)) {
            info_add_number(answer, i + 1);
        }
    }
    return info_end_list(answer, 1);
}

static int32_t info_items_of_set(struct answer *answer)
{
    const struct schema_set *set = info_get_set(answer);
    info_start_list(answer);
    for (uint32_t i = 0; i < set->field_count; i++) {
        info_add_number(answer, set->fields[i].item + 1);
    }
    return info_end_list(answer, 1);
}

static int32_t info_set_number(struct answer *answer)
{
    info_add_set_number(answer, answer->subject);
    return S_OK;
}

static int32_t info_describe_set(struct answer *answer, uint32_t entries, uint32_t capacity)
{
    const struct schema_set *set = info_get_set(answer);
    info_add_text(answer, set->name, SCHEMA_NAME_MAX_BYTES);
    info_add_text(answer, (char[]){(char)set->kind, '\0'}, 4);
    info_add_number(answer, set->entry_size);
    info_add_text(answer, "", 4);
    info_add_number(answer, entries);
    info_add_number(answer, capacity);
    return S_OK;
}

static int32_t info_set_locally(struct answer *answer)
{
    return info_describe_set(answer, 0, answer->api->base->sets[answer->subject].highest_record);
}

static int32_t info_any_set(struct answer *answer)
{
    return info_describe_set(answer, 0, 0);
}

static int32_t info_set(struct answer *answer)
{
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__COUNT;
    call.set = answer->subject;
    const Client__Reply *reply;
    int32_t status = base_call(answer->api, &call, &reply);
    if (status != S_OK) {
        return status;
    }
    if (reply->n_sets != 1) {
        answer->api->detail = S_DAEMON_PROTOCOL;
        return S_DAEMON;
    }
    answer->api->base->sets[answer->subject].highest_record = reply->sets[0]->highest_record;
    return info_describe_set(answer, reply->sets[0]->entries, reply->sets[0]->highest_record);
}

static int32_t info_all_sets(struct answer *answer)
{
    info_start_list(answer);
    for (uint32_t i = 0; i < answer->schema->set_count; i++) {
        info_add_set_number(answer, i);
    }
    return info_end_list(answer, 1);
}

static int32_t info_sets_with_item(struct answer *answer)
{
    info_start_list(answer);
    for (uint32_t i = 0; i < answer->schema->set_count; i++) {
        if (schema_find_field(&answer->schema->sets[i], answer->subject) != SCHEMA_NONE) {
            info_add_set_number(answer, i);
        }
    }
    return info_end_list(answer, 1);
}

/* Adds a path as three numbers: the set at its other end, its search item and its sort item. */
static void info_add_path(struct answer *answer, uint32_t other_set,
                          const struct schema_set *detail, uint32_t number)
{
    const struct schema_path *path = &detail->paths[number];
    bool with_sort = answer->api->mode != 301 && path->sort_field != SCHEMA_NONE;
    if (info_sees_set(answer, other_set)) {
        info_add_number(answer, (int64_t)other_set + 1);
    } else if (answer->api->mode == IDB_INFO_ALL_PATHS) {
        info_add_number(answer, -1);
    } else {
        return;
    }
    info_add_number(answer, detail->fields[path->field].item + 1);
    info_add_number(answer, with_sort ? detail->fields[path->sort_field].item + 1 : 0);
}

static int32_t info_paths(struct answer *answer)
{
    const struct schema_set *set = info_get_set(answer);
    info_start_list(answer);
    for (uint32_t i = 0; i < set->path_count; i++) {
        info_add_path(answer, set->paths[i].master, set, i);
    }
    for (uint32_t i = 0; i < set->link_count; i++) {
        const struct schema_link *link = &set->links[i];
        info_add_path(answer, link->detail, &answer->schema->sets[link->detail], link->path);
    }
    return info_end_list(answer, 3);
}

/* Answers with a master's key item, or with the item and the master of a detail's primary path. */
static int32_t info_key(struct answer *answer)
{
    const struct schema_set *set = info_get_set(answer);
    const struct schema_path *path = &set->paths[set->primary_path];
    uint32_t item_number = 0;
    if (set->kind != SET_DETAIL) {
        item_number = set->fields[set->key_field].item + 1;
    } else if (set->path_count > 0) {
        item_number = set->fields[path->field].item + 1;
    }
    uint32_t master_number = 0;
    if (set->path_count > 0 && info_sees_set(answer, path->master)) {
        master_number = path->master + 1;
    }
    info_add_number(answer, item_number);
    info_add_number(answer, master_number);
    return S_OK;
}

/* Index items are numbered after the items. */
static void info_add_index_item_number(struct answer *answer, uint32_t index_item)
{
    info_add_number(answer, answer->schema->item_count + index_item + 1);
}

static int32_t info_index_item_number(struct answer *answer)
{
    info_add_index_item_number(answer, answer->subject);
    return S_OK;
}

static int32_t info_index_item(struct answer *answer)
{
    const struct schema_index_item *index_item = &answer->schema->index_items[answer->subject];
    info_add_text(answer, index_item->name, SCHEMA_NAME_MAX_BYTES);
    info_add_number(answer, index_item->segment_count);
    for (uint32_t i = 0; i < index_item->segment_count; i++) {
        info_add_number(answer, index_item->segments[i].item + 1);
        info_add_number(answer, index_item->segments[i].size);
    }
    return S_OK;
}

static int32_t info_all_index_items(struct answer *answer)
{
    info_start_list(answer);
    for (uint32_t i = 0; i < answer->schema->index_item_count; i++) {
        if (info_sees_index_item(answer, i)) {
            info_add_index_item_number(answer, i);
        }
    }
    return info_end_list(answer, 1);
}

static int32_t info_indexes_of_set(struct answer *answer)
{
    const struct schema_set *set = info_get_set(answer);
    info_start_list(answer);
    for (uint32_t i = 0; i < set->index_count; i++) {
        info_add_index_item_number(answer, set->indexes[i].index_item);
    }
    return info_end_list(answer, 1);
}

static int32_t info_kinds_of_indexes(struct answer *answer)
{
    const struct schema_set *set = info_get_set(answer);
    info_start_list(answer);
    for (uint32_t i = 0; i < set->index_count; i++) {
        const struct schema_index *index = &set->indexes[i];
        const struct schema_index_item *key = &answer->schema->index_items[index->index_item];
        info_add_index_item_number(answer, index->index_item);
        info_add_number(answer, index->collation != SCHEMA_NONE);
        info_add_number(answer, key->skips_empty);
        info_add_number(answer, key->segments[0].offset);
    }
    return info_end_list(answer, 4);
}

static int32_t info_sets_with_index(struct answer *answer)
{
    info_start_list(answer);
    for (uint32_t i = 0; i < answer->schema->set_count; i++) {
        if (schema_find_index(&answer->schema->sets[i], answer->subject) != SCHEMA_NONE) {
            info_add_set_number(answer, i);
        }
    }
    return info_end_list(answer, 1);
}

static int32_t info_properties(struct answer *answer)
{
    const struct base *base = answer->api->base;
    info_add_number(answer, base->user);
    for (size_t i = 0; i < PROPERTY_COUNT; i++) {
        info_add_number(answer, base->properties[i]);
    }
    return S_OK;
}

_Static_assert(sizeof(struct idb_properties) == (1 + PROPERTY_COUNT) * sizeof(int),
               "a new property needs a new mode: programs' buffers do not grow");

static int32_t info_counts(struct answer *answer)
{
    info_add_number(answer, answer->schema->set_count);
    info_add_number(answer, answer->schema->item_count);
    info_add_number(answer, answer->schema->index_item_count);
    return S_OK;
}

static int32_t info_declared_type(struct answer *answer)
{
    info_add_number(answer, answer->schema->items[answer->subject].letter);
    return S_OK;
}

static int32_t info_set_state(struct answer *answer)
{
    info_add_number(answer, info_get_set(answer)->key_indexed);
    info_add_number(answer, answer->api->base->sets[answer->subject].chain_length);
    return S_OK;
}

static const struct info_mode {
    int mode;
    uint32_t (*find)(const struct schema *, const void *qualifier); /* NULL if it takes none */
    int32_t (*answer)(struct answer *);
} modes[] = {
    {101, names_find_item, info_item_number},
    {102, names_find_item, info_item},
    {103, NULL, info_all_items},
    {104, names_find_set, info_items_of_set},
    {201, names_find_set, info_set_number},
    {202, names_find_set, info_set},
    {-202, names_find_set, info_set_locally},
    {203, NULL, info_all_sets},
    {204, names_find_item, info_sets_with_item},
    {301, names_find_set, info_paths},
    {302, names_find_set, info_key},
    {303, names_find_set, info_paths},
    {501, names_find_index_item, info_index_item_number},
    {502, names_find_index_item, info_index_item},
    {503, NULL, info_all_index_items},
    {504, names_find_set, info_indexes_of_set},
    {505, names_find_index_item, info_sets_with_index},
    {IDB_INFO_ALL_PATHS, names_find_set, info_paths},
    {IDB_INFO_INDEXES, names_find_set, info_kinds_of_indexes},
    {IDB_INFO_PROPERTIES, NULL, info_properties},
    {IDB_INFO_COUNTS, NULL, info_counts},
    {IDB_INFO_ANY_ITEM, names_find_item, info_item},
    {IDB_INFO_ANY_SET, names_find_set, info_any_set},
    {IDB_INFO_DECLARED_TYPE, names_find_item, info_declared_type},
    {IDB_INFO_SET_STATE, names_find_set, info_set_state},
};

/* Returns true if the qualifier names something, and the user may see it. */
static bool info_sees_subject(const struct answer *answer, const struct info_mode *mode)
{
    if (answer->subject == SCHEMA_NONE) {
        return false;
    }
    if (mode->mode == IDB_INFO_ANY_ITEM || mode->mode == IDB_INFO_ANY_SET) {
        return true;
    }
    if (mode->find == names_find_set) {
        return info_sees_set(answer, answer->subject);
    }
    if (mode->find == names_find_item) {
        return info_sees_item(answer, answer->subject);
    }
    if (mode->find == names_find_index_item) {
        return info_sees_index_item(answer, answer->subject);
    }
    return true;
}

static const struct info_mode *info_find_mode(int number)
{
    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        if (modes[i].mode == number) {
            return &modes[i];
        }
    }
    return NULL;
}

static int32_t info_answer(struct api *api, const void *qualifier, void *buffer)
{
    const struct info_mode *mode = info_find_mode(api->mode);
    if (!mode) {
        return S_BAD_MODE;
    }
    struct answer answer = {.api = api, .schema = &api->base->schema, .buffer = buffer};
    if (mode->find) {
        answer.subject = mode->find(answer.schema, qualifier);
    }
    base_refresh_rights(api);
    if (!info_sees_subject(&answer, mode)) {
        return S_BAD_SET;
    }
    if (!buffer) {
        return S_BAD_ARGUMENT;
    }
    int32_t status = mode->answer(&answer);
    if (status == S_OK) {
        api_name_call(api, S_OK);
        api->status[1] = (int)answer.size;
        api->status[2] = 0;
    }
    return status;
}

int idb_info(int base, const void *qualifier, int mode, int *status, void *buffer)
{
    struct api api;
    int32_t result = api_enter_base(&api, DB_INFO, base, mode, status);
    if (result == S_OK) {
        result = info_answer(&api, qualifier, buffer);
    }
    return api_leave(&api, result);
}
