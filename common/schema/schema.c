#include "common/schema/schema.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"

void schema_free(struct schema *schema)
{
    for (uint32_t i = 0; i < schema->set_count; i++) {
        free(schema->sets[i].fields);
        free(schema->sets[i].indexes);
    }
    free(schema->sets);
    free(schema->collations);
    free(schema->index_items);
    free(schema->items);
    *schema = (struct schema){0};
}

bool schema_copy_database_name(char to[SCHEMA_DATABASE_NAME_MAX_BYTES + 1], const char *name,
                               struct error *error)
{
    size_t length = strnlen(name, SCHEMA_DATABASE_NAME_MAX_BYTES + 1);
    bool valid = length <= SCHEMA_DATABASE_NAME_MAX_BYTES && text_is_letter(name[0]);
    for (size_t i = 0; valid && i < length; i++) {
        valid = text_is_letter(name[i]) || text_is_digit(name[i]) || strchr(".-_", name[i]);
    }
    if (!valid) {
        return error_set(error,
                         "a database name is a letter and up to %d more letters, digits, dots, "
                         "hyphens or underscores",
                         SCHEMA_DATABASE_NAME_MAX_BYTES - 1);
    }
    for (size_t i = 0; i <= length; i++) {
        to[i] = text_make_upper(name[i]);
    }
    return true;
}

bool schema_is_name_character(char letter)
{
    return text_is_letter(letter) || text_is_digit(letter) ||
           (letter != '\0' && strchr("-_+*/?'#%&@", letter));
}

bool schema_check_name(const char *name, struct error *error)
{
    bool valid = text_is_letter(name[0]);
    for (const char *letter = name; valid && *letter != '\0'; letter++) {
        valid = schema_is_name_character(*letter) && text_make_upper(*letter) == *letter;
    }
    if (!valid) {
        return error_set(error,
                         "\"%s\" is not a valid name: use a capital letter, followed by capitals, "
                         "digits or -_+*/?'#%%&@",
                         name);
    }
    return true;
}

bool schema_check_item(struct schema *schema, struct error *error)
{
    CHECK(schema->item_count > 0);
    uint32_t last = schema->item_count - 1;
    struct schema_item *item = &schema->items[last];
    item->type = item_get_type(item->letter);
    if (last >= SCHEMA_ITEMS_MAX) {
        return error_set(error, "a database has at most %d items", SCHEMA_ITEMS_MAX);
    }
    /* A search returns the first match, so any other position is an earlier definition. */
    if (schema_find_item(schema, item->name) != last) {
        return error_set(error, "item %s is defined twice", item->name);
    }
    if (item->type == ITEM_NONE) {
        return error_set(error, "item %s has an unknown type", item->name);
    }
    if (item->size == 0 || item->count == 0 ||
        (uint64_t)item->size * item->count > SCHEMA_ENTRY_MAX_BYTES) {
        return error_set(error, "item %s must have from 1 to %d bytes in all", item->name,
                         SCHEMA_ENTRY_MAX_BYTES);
    }
    if (item->type == ITEM_FLOAT && item->size != 4 && item->size != 8) {
        return error_set(error, "item %s is a float, and must have 4 or 8 bytes", item->name);
    }

    return schema_check_name(item->name, error);
}

static bool schema_check_segment(const struct schema *schema, const struct schema_segment *segment,
                                 struct error *error)
{
    if (segment->item >= schema->item_count) {
        return error_set(error, "it names an unknown item");
    }
    const struct schema_item *item = &schema->items[segment->item];
    if (item->count != 1) {
        return error_set(error, "%s is a compound item", item->name);
    }
    if (segment->size == 0 || segment->size > item->size) {
        return error_set(error, "the length of %s must be from 1 to %u", item->name, item->size);
    }
    if (segment->size != item->size && !item_is_string(item->type)) {
        return error_set(error, "%s is a number, and only a string can be shortened", item->name);
    }
    if (segment->offset > 0 && item->type != ITEM_TEXT) {
        return error_set(error, "%s is not text, and only text can have a start", item->name);
    }
    if (segment->offset > item->size - segment->size) {
        return error_set(
            error, "the segment of %s goes beyond the item's %u bytes; its start counts from 1",
            item->name, item->size);
    }
    return true;
}

const struct schema_index_item *schema_find_index_options(const struct schema *schema)
{
    for (uint32_t i = 0; i < schema->index_item_count; i++) {
        const struct schema_index_item *index_item = &schema->index_items[i];
        for (uint32_t k = 0; k < index_item->segment_count; k++) {
            if (index_item->skips_empty || index_item->segments[k].offset > 0) {
                return index_item;
            }
        }
    }
    return NULL;
}

bool schema_check_index_item(struct schema *schema, struct error *error)
{
    CHECK(schema->index_item_count > 0);
    uint32_t last = schema->index_item_count - 1;
    const struct schema_index_item *index_item = &schema->index_items[last];
    if (last >= SCHEMA_INDEX_ITEMS_MAX) {
        return error_set(error, "a database has at most %d index items", SCHEMA_INDEX_ITEMS_MAX);
    }
    if (schema_find_index_item(schema, index_item->name) != last) {
        return error_set(error, "index item %s is defined twice", index_item->name);
    }
    uint32_t size = 0;
    for (uint32_t i = 0; i < index_item->segment_count; i++) {
        if (!schema_check_segment(schema, &index_item->segments[i], error)) {
            return error_wrap(error, "index item %s", index_item->name);
        }
        size += index_item->segments[i].size;
    }
    if (size == 0 || size > SCHEMA_KEY_MAX_BYTES) {
        return error_set(error, "index item %s must have from 1 to %d bytes", index_item->name,
                         SCHEMA_KEY_MAX_BYTES);
    }
    return schema_check_name(index_item->name, error);
}

static struct schema_set *schema_get_last_set(const struct schema *schema)
{
    CHECK(schema->set_count > 0);
    return &schema->sets[schema->set_count - 1];
}

bool schema_check_set_name(struct schema *schema, struct error *error)
{
    const struct schema_set *set = schema_get_last_set(schema);
    if (schema->set_count > SCHEMA_SETS_MAX) {
        return error_set(error, "a database has at most %d data sets", SCHEMA_SETS_MAX);
    }
    if (schema_find_set(schema, set->name) != schema->set_count - 1) {
        return error_set(error, "data set %s is defined twice", set->name);
    }
    if (set->kind != SET_MANUAL && set->kind != SET_AUTOMATIC && set->kind != SET_DETAIL) {
        return error_set(error, "data set %s is of an unknown kind", set->name);
    }
    return schema_check_name(set->name, error);
}

bool schema_check_field(struct schema *schema, struct error *error)
{
    struct schema_set *set = schema_get_last_set(schema);
    CHECK(set->field_count > 0);
    uint32_t last = set->field_count - 1;
    struct schema_field *field = &set->fields[last];
    if (field->item >= schema->item_count) {
        return error_set(error, "data set %s names an unknown item", set->name);
    }
    const struct schema_item *item = &schema->items[field->item];
    if (schema_find_field(set, field->item) != last) {
        return error_set(error, "item %s is twice in data set %s", item->name, set->name);
    }
    if (set->kind == SET_AUTOMATIC && last > 0) {
        return error_set(error, "automatic master %s can have only one item", set->name);
    }
    field->offset = set->entry_size;
    field->size = item->size * item->count;
    field->type = item->type;
    if (set->entry_size + field->size > SCHEMA_ENTRY_MAX_BYTES) {
        return error_set(error, "with item %s, an entry of %s has more than %d bytes", item->name,
                         set->name, SCHEMA_ENTRY_MAX_BYTES);
    }
    set->entry_size += field->size;
    return true;
}

/* Checks that a field of the last set can be part of a key. `role` is "key", "search" or "sort". */
static bool schema_check_key_field(const struct schema *schema, uint32_t field, const char *role,
                                   struct error *error)
{
    const struct schema_set *set = schema_get_last_set(schema);
    if (field >= set->field_count) {
        return error_set(error, "the %s item of %s is not in its entry", role, set->name);
    }
    const struct schema_item *item = &schema->items[set->fields[field].item];
    if (item->count != 1) {
        return error_set(error, "%s item %s cannot be a compound item", role, item->name);
    }
    if (item->size > SCHEMA_KEY_MAX_BYTES) {
        return error_set(error, "%s item %s has more than %d bytes", role, item->name,
                         SCHEMA_KEY_MAX_BYTES);
    }
    return true;
}

bool schema_check_key(struct schema *schema, struct error *error)
{
    return schema_check_key_field(schema, schema_get_last_set(schema)->key_field, "key", error);
}

bool schema_check_path(struct schema *schema, struct error *error)
{
    const struct schema_set *set = schema_get_last_set(schema);
    CHECK(set->path_count > 0 && set->path_count <= SCHEMA_DETAIL_PATHS_MAX);
    uint32_t last = set->path_count - 1;
    const struct schema_path *path = &set->paths[last];
    if (set->kind != SET_DETAIL || path->master >= schema->set_count ||
        schema->sets[path->master].kind == SET_DETAIL) {
        return error_set(error, "a path must lead from a detail to a master defined before it");
    }
    if (!schema_check_key_field(schema, path->field, "search", error)) {
        return false;
    }
    if (path->sort_field != SCHEMA_NONE &&
        !schema_check_key_field(schema, path->sort_field, "sort", error)) {
        return false;
    }
    struct schema_set *master = &schema->sets[path->master];
    const struct schema_item *search = &schema->items[set->fields[path->field].item];
    const struct schema_item *key = &schema->items[master->fields[master->key_field].item];
    if (search->type != key->type || search->size != key->size) {
        return error_set(error, "search item %s differs in type or length from %s, the key of %s",
                         search->name, key->name, master->name);
    }
    if (path->sort_field == path->field ||
        schema_find_path(set, set->fields[path->field].item) != last) {
        return error_set(error,
                         "search item %s cannot be its own sort item, or lead to two masters",
                         search->name);
    }
    if (master->link_count == SCHEMA_MASTER_PATHS_MAX) {
        return error_set(error, "master %s has more than %d paths", master->name,
                         SCHEMA_MASTER_PATHS_MAX);
    }
    master->links[master->link_count++] = (struct schema_link){schema->set_count - 1, last};
    return true;
}

bool schema_check_index(struct schema *schema, struct error *error)
{
    struct schema_set *set = schema_get_last_set(schema);
    CHECK(set->index_count > 0);
    struct schema_index *index = &set->indexes[set->index_count - 1];
    if (set->index_count > SCHEMA_INDEXES_MAX) {
        return error_set(error, "data set %s has more than %d indexes", set->name,
                         SCHEMA_INDEXES_MAX);
    }
    if (index->index_item >= schema->index_item_count ||
        (index->collation != SCHEMA_NONE && index->collation >= schema->collation_count)) {
        return error_set(error, "data set %s names an unknown index item or language", set->name);
    }
    const struct schema_index_item *index_item = &schema->index_items[index->index_item];
    if (schema_find_index(set, index->index_item) != set->index_count - 1) {
        return error_set(error, "index %s is twice in data set %s", index_item->name, set->name);
    }
    for (uint32_t i = 0; i < index_item->segment_count; i++) {
        uint32_t item = index_item->segments[i].item;
        index->fields[i] = schema_find_field(set, item);
        if (index->fields[i] == SCHEMA_NONE) {
            return error_set(error, "index %s needs item %s, which data set %s does not have",
                             index_item->name, schema->items[item].name, set->name);
        }
    }
    return true;
}

uint32_t schema_find_item(const struct schema *schema, const char *name)
{
    for (uint32_t i = 0; i < schema->item_count; i++) {
        if (strcmp(schema->items[i].name, name) == 0) {
            return i;
        }
    }
    return SCHEMA_NONE;
}

uint32_t schema_find_index_item(const struct schema *schema, const char *name)
{
    for (uint32_t i = 0; i < schema->index_item_count; i++) {
        if (strcmp(schema->index_items[i].name, name) == 0) {
            return i;
        }
    }
    return SCHEMA_NONE;
}

uint32_t schema_find_set(const struct schema *schema, const char *name)
{
    for (uint32_t i = 0; i < schema->set_count; i++) {
        if (strcmp(schema->sets[i].name, name) == 0) {
            return i;
        }
    }
    return SCHEMA_NONE;
}

uint32_t schema_find_field(const struct schema_set *set, uint32_t item)
{
    for (uint32_t i = 0; i < set->field_count; i++) {
        if (set->fields[i].item == item) {
            return i;
        }
    }
    return SCHEMA_NONE;
}

bool schema_is_key_field(const struct schema_set *set, uint32_t field)
{
    if (set->kind != SET_DETAIL) {
        return field == set->key_field;
    }
    return schema_find_path(set, set->fields[field].item) != SCHEMA_NONE;
}

uint32_t schema_find_path(const struct schema_set *set, uint32_t item)
{
    for (uint32_t i = 0; i < set->path_count; i++) {
        if (set->fields[set->paths[i].field].item == item) {
            return i;
        }
    }
    return SCHEMA_NONE;
}

uint32_t schema_find_index(const struct schema_set *set, uint32_t index_item)
{
    for (uint32_t i = 0; i < set->index_count; i++) {
        if (set->indexes[i].index_item == index_item) {
            return i;
        }
    }
    return SCHEMA_NONE;
}
