#include "ctl/query/commands/form.h"

#include "common/base/assert.h"
#include "ctl/query/text/layout.h"

enum {
    NAME_MAX_BYTES = SCHEMA_NAME_MAX_BYTES + 2 /* with a comma after it */
};

static bool form_is_indexed(const struct data_set *set)
{
    for (size_t i = 0; i < set->field_count; i++) {
        if (set->fields[i].is_key && set->fields[i].has_btree) {
            return true;
        }
    }
    return false;
}

static void form_print_heading(struct listing *listing, const struct database *database)
{
    char time[LANGUAGE_DATE_MAX_BYTES];
    language_format_heading_time(time);
    const struct language *language = language_get((uint32_t)database->properties.language);
    char number[sizeof "-2147483648"];
    snprintf(number, sizeof number, "%d", database->properties.language);
    listing_print(listing, LAYOUT_FORM_HEADING, database->name, time,
                  language ? language->name : number);
    uint32_t indexed = 0;
    for (size_t i = 0; i < database->set_count; i++) {
        indexed += form_is_indexed(&database->sets[i]);
    }
    if (indexed > 0) {
        listing_print(listing, LAYOUT_FORM_INDEXED, indexed, database->properties.wildcard);
    }
    if (indexed > 0 && !database->properties.btree_mode) {
        listing_print(listing, LAYOUT_FORM_NO_WILDCARD);
    }
}

static const char *form_get_mark(const struct field *field)
{
    if (field->is_key) {
        return field->has_btree ? LAYOUT_FORM_KEY_INDEX : LAYOUT_FORM_KEY;
    }
    if (field->is_search) {
        return field->has_btree ? LAYOUT_FORM_SEARCH_INDEX : LAYOUT_FORM_SEARCH;
    }
    return field->is_sort ? LAYOUT_FORM_SORT : "";
}

static const char *form_get_kind(const struct data_set *set)
{
    if (set->kind == SET_DETAIL) {
        return "DETAIL";
    }
    return set->kind == SET_MANUAL ? "MANUAL" : "AUTOMATIC";
}

static bool form_print_set(struct listing *listing, const struct data_set *set, struct error *error)
{
    uint32_t entries;
    uint32_t capacity;
    if (!database_count_entries(set, &entries, &capacity, error)) {
        return false;
    }
    listing_print(listing, LAYOUT_FORM_SET, set->name, form_get_kind(set),
                  form_is_indexed(set) ? "/INDEXED" : "");
    for (size_t i = 0; i < set->field_count; i++) {
        char name[NAME_MAX_BYTES];
        char type[ELEMENT_TYPE_MAX_BYTES];
        snprintf(name, sizeof name, "%s,", set->fields[i].item->name);
        element_format_type(set->fields[i].item, type);
        listing_print(listing, LAYOUT_FORM_FIELD, name, type, form_get_mark(&set->fields[i]));
    }
    listing_print(listing, LAYOUT_FORM_CAPACITY, capacity, entries);
    return true;
}

static void form_print_item_line(struct listing *listing, const struct item *item)
{
    char name[NAME_MAX_BYTES];
    char type[ELEMENT_TYPE_MAX_BYTES];
    snprintf(name, sizeof name, "%s,", item->name);
    element_format_type(item, type);
    listing_print(listing, LAYOUT_FORM_ITEM, name, type);
}

static void form_print_item(struct listing *listing, const struct database *database,
                            const struct item *item)
{
    listing_print(listing, LAYOUT_FORM_ITEM_NAME);
    form_print_item_line(listing, item);
    listing_print(listing, LAYOUT_FORM_MEMBER_OF);
    for (size_t i = 0; i < database->set_count; i++) {
        if (database_find_field(&database->sets[i], item->name)) {
            listing_print(listing, LAYOUT_FORM_MEMBER, database->sets[i].name);
        }
    }
}

static bool form_print_items(struct listing *listing, const struct database *database,
                             struct error *error)
{
    (void)error;
    listing_print(listing, LAYOUT_FORM_ITEMS);
    for (size_t i = 0; i < database->item_count; i++) {
        form_print_item_line(listing, &database->items[i]);
    }
    return true;
}

static bool form_print_sets(struct listing *listing, const struct database *database,
                            struct error *error)
{
    listing_print(listing, LAYOUT_FORM_SETS);
    for (const struct data_set *set = database->sets; set < database->sets + database->set_count;
         set++) {
        uint32_t entries;
        uint32_t capacity;
        if (!database_count_entries(set, &entries, &capacity, error)) {
            return false;
        }
        listing_print(listing, LAYOUT_FORM_SETS_ROW, set->name, (char)set->kind,
                      (uint32_t)set->field_count, capacity, entries, (set->entry_size + 1) / 2);
    }
    return true;
}

static void form_print_paths_of_set(struct listing *listing, const struct data_set *set)
{
    const char *name = set->name;
    listing_print(listing, "%s", "");
    for (const struct path *path = set->paths; path < set->paths + set->path_count; path++) {
        const char *sort = path->sort_item ? path->sort_item->name : "";
        if (!path->other) {
            continue;
        }
        if (set->kind == SET_DETAIL) {
            listing_print(listing, LAYOUT_FORM_DETAIL_PATH, name, path->is_primary ? '!' : ' ',
                          path->search_item->name, sort, path->other->name);
        } else {
            listing_print(listing, LAYOUT_FORM_MASTER_PATH, name, path->other->name,
                          path->search_item->name, sort);
        }
        name = "";
    }
    if (name[0] != '\0') {
        listing_print(listing, "%s", name);
    }
}

static bool form_print_paths(struct listing *listing, const struct database *database,
                             struct error *error)
{
    (void)error;
    listing_print(listing, LAYOUT_FORM_MASTER_PATHS);
    for (size_t i = 0; i < database->set_count; i++) {
        if (database->sets[i].kind != SET_DETAIL) {
            form_print_paths_of_set(listing, &database->sets[i]);
        }
    }
    listing_print(listing, LAYOUT_FORM_DETAIL_PATHS);
    for (size_t i = 0; i < database->set_count; i++) {
        if (database->sets[i].kind == SET_DETAIL) {
            form_print_paths_of_set(listing, &database->sets[i]);
        }
    }
    return true;
}

static bool form_print_indexes(struct listing *listing, const struct database *database,
                               struct error *error)
{
    (void)error;
    listing_print(listing, LAYOUT_FORM_INDEXES);
    for (const struct data_set *set = database->sets; set < database->sets + database->set_count;
         set++) {
        for (size_t i = 0; i < set->index_count; i++) {
            const struct index *index = &set->indexes[i];
            struct buffer items = {0};
            for (size_t k = 0; k < index->item_count && index->items[k]; k++) {
                buffer_print(&items, "%s%s", k > 0 ? "," : "", index->items[k]->name);
            }
            listing_print(listing, LAYOUT_FORM_INDEX, set->name, index->name,
                          buffer_get_text(&items));
            buffer_free(&items);
        }
    }
    return true;
}

static bool form_print_everything(struct listing *listing, const struct database *database,
                                  struct error *error)
{
    for (size_t i = 0; i < database->set_count; i++) {
        if (!form_print_set(listing, &database->sets[i], error)) {
            return false;
        }
    }
    return form_print_paths(listing, database, error);
}

/* Prints what `subject` names in one database, and sets `*is_found` if it names anything. */
static bool form_print(struct listing *listing, const struct database *database,
                       const char *subject, bool *is_found, struct error *error)
{
    static const struct {
        const char *keyword;
        bool (*print)(struct listing *, const struct database *, struct error *);
    } overviews[] = {{"", form_print_everything},
                     {"ITEMS", form_print_items},
                     {"PATHS", form_print_paths},
                     {"SETS", form_print_sets},
                     {"INDEXES", form_print_indexes}};
    const struct data_set *set = database_find_set(database, subject);
    const struct item *item = database_find_item(database, subject);
    size_t overview = 0;
    while (overview < COUNT_OF(overviews) && strcmp(overviews[overview].keyword, subject) != 0) {
        overview++;
    }
    if (overview == COUNT_OF(overviews) && !set && !item) {
        return true;
    }
    if (*is_found) {
        listing_print(listing, "%s", "");
    }
    *is_found = true;
    form_print_heading(listing, database);
    if (overview < COUNT_OF(overviews)) {
        return overviews[overview].print(listing, database, error);
    }
    if (set) {
        return form_print_set(listing, set, error);
    }
    form_print_item(listing, database, item);
    return true;
}

bool form_run(struct query *query, struct lexer *lexer)
{
    struct naming naming = query_make_naming(query, lexer, NULL);
    const struct database *only = NULL;
    struct lexer_word word;
    bool is_all = lexer_take_keyword(lexer, "ALL");
    if (!is_all && lexer_take_base(lexer, &word)) {
        only = naming_find_database(&naming, &word, NULL);
        if (!only) {
            return false;
        }
    }
    lexer_take_word(lexer, &word);
    if (!is_all && !only && word.text[0] != '\0') {
        struct fault ignored;
        struct lexer quiet = lexer_start(lexer->text, &ignored);
        struct naming probe = query_make_naming(query, &quiet, NULL);
        only = naming_find_database(&probe, &word, NULL);
        if (only && !database_find_set(only, word.text) && !database_find_item(only, word.text)) {
            lexer_take_word(lexer, &word);
        }
    }
    bool ok = lexer_expect_end(lexer);
    bool is_found = false;
    for (size_t i = 0; ok && i < DATABASES_MAX && (is_all || !is_found); i++) {
        const struct database *database = query->databases.open[i];
        if (database && (!only || database == only)) {
            ok = form_print(&query->listing, database, word.text, &is_found, &query->fault.error);
        }
    }
    return ok && (is_found || naming_refuse(&naming, &word, true, true));
}
