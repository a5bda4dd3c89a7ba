#include "ctl/dbutil/dialogs/part_dialog.h"

#include <stdio.h>

#include "common/base/assert.h"
#include "ctl/dbutil/spelling.h"

/* The set goes by its name, because a new path can move it. */
struct parts {
    struct dialog *dialog;
    const struct schema *schema;
    char name[SCHEMA_NAME_MAX_BYTES + 1];
};

enum path_input {
    PATH_INPUT_ITEM,
    PATH_INPUT_MASTER,
    PATH_INPUT_SORT_ITEM,
    PATH_INPUT_PRIMARY
};

enum index_input {
    INDEX_INPUT_ITEM,
    INDEX_INPUT_LANGUAGE
};

/* Returns the set, which is borrowed until the next step is tried. */
static const struct schema_set *part_dialog_get_set(const struct parts *parts)
{
    return &parts->schema->sets[schema_find_set(parts->schema, parts->name)];
}

static const char *part_dialog_name_field(const struct parts *parts, uint32_t field)
{
    return parts->schema->items[part_dialog_get_set(parts)->fields[field].item].name;
}

/* Returns the start of a statement that adds or drops the part of that name. */
static struct buffer part_dialog_begin(const struct parts *parts, const char *words,
                                       const char *name)
{
    struct buffer statement = {0};
    dialog_write_name(&statement, "ALTER SET", parts->name);
    buffer_print(&statement, " ");
    dialog_write_name(&statement, words, name);
    return statement;
}

static bool part_dialog_finish(const struct parts *parts, struct buffer *statement)
{
    buffer_print(statement, ";\n");
    return dialog_add_step(parts->dialog, statement);
}

static void part_dialog_add_item(const struct parts *parts)
{
    const struct schema *schema = parts->schema;
    const struct schema_set *set = part_dialog_get_set(parts);
    struct menu menu = {
        .title = "Add an item",
        .hint = "It is zero or blank in the entries that exist. Define new items under Items.",
        .headings = {"Item", "Type"}};
    struct buffer type = {0};
    for (uint32_t i = 0; i < schema->item_count; i++) {
        if (schema_find_field(set, i) == SCHEMA_NONE) {
            type.size = 0;
            dialog_print_type(parts->dialog, &schema->items[i], &type);
            menu_add(&menu, i, schema->items[i].name, buffer_get_text(&type));
        }
    }
    buffer_free(&type);
    size_t item = menu_choose(&parts->dialog->screen, &menu);
    if (item != MENU_NONE) {
        struct buffer statement = part_dialog_begin(parts, "ADD ITEM", schema->items[item].name);
        part_dialog_finish(parts, &statement);
    }
}

static bool part_dialog_accept_path(const struct parts *parts, const struct form_input *inputs)
{
    struct buffer statement =
        part_dialog_begin(parts, "ADD PATH", inputs[PATH_INPUT_ITEM].value.text);
    buffer_print(&statement, "(%s", inputs[PATH_INPUT_PRIMARY].is_on ? "!" : "");
    spelling_append_name(&statement, inputs[PATH_INPUT_MASTER].value.text);
    if (inputs[PATH_INPUT_SORT_ITEM].value.text[0] != '\0') {
        buffer_print(&statement, "(");
        spelling_append_name(&statement, inputs[PATH_INPUT_SORT_ITEM].value.text);
        buffer_print(&statement, ")");
    }
    buffer_print(&statement, ")");
    return part_dialog_finish(parts, &statement);
}

/* Asks for a path, and proposes the field at `row` as its search item if that row is a field. */
static void part_dialog_add_path(const struct parts *parts, size_t row)
{
    struct screen *screen = &parts->dialog->screen;
    const struct schema_set *set = part_dialog_get_set(parts);
    struct form_input inputs[] = {
        {.label = "Search item",
         .kind = FORM_CHOICE,
         .hint = "It must have the type of the master's key."},
        {.label = "Master",
         .kind = FORM_CHOICE,
         .hint = "A manual master must already have every key that this set uses."},
        {.label = "Sort item", .kind = FORM_CHOICE, .hint = "It orders the entries of each chain."},
        {.label = "Primary path", .kind = FORM_SWITCH},
    };
    form_add_choice(&inputs[PATH_INPUT_SORT_ITEM], "");
    for (uint32_t i = 0; i < set->field_count; i++) {
        form_add_choice(&inputs[PATH_INPUT_ITEM], part_dialog_name_field(parts, i));
        form_add_choice(&inputs[PATH_INPUT_SORT_ITEM], part_dialog_name_field(parts, i));
    }
    if (row < set->field_count) {
        field_set(&inputs[PATH_INPUT_ITEM].value, part_dialog_name_field(parts, (uint32_t)row));
    }
    for (uint32_t i = 0; i < parts->schema->set_count; i++) {
        if (parts->schema->sets[i].kind != SET_DETAIL) {
            form_add_choice(&inputs[PATH_INPUT_MASTER], parts->schema->sets[i].name);
        }
    }
    struct form form = {.title = "Add a path", .inputs = inputs, .count = COUNT_OF(inputs)};
    if (set->kind != SET_DETAIL || inputs[PATH_INPUT_MASTER].choice_count == 0) {
        screen_say(screen, "A path needs a master, and is added to the detail.");
    } else {
        while (form_run(screen, &form) && !part_dialog_accept_path(parts, inputs)) {
        }
    }
    form_free(&form);
}

static bool part_dialog_accept_index(const struct parts *parts, const struct form_input *inputs)
{
    struct buffer statement =
        part_dialog_begin(parts, "ADD INDEX", inputs[INDEX_INPUT_ITEM].value.text);
    if (inputs[INDEX_INPUT_LANGUAGE].value.text[0] != '\0') {
        buffer_print(&statement, " / ");
        spelling_append_string(&statement, inputs[INDEX_INPUT_LANGUAGE].value.text);
    }
    return part_dialog_finish(parts, &statement);
}

static void part_dialog_add_index(const struct parts *parts)
{
    struct screen *screen = &parts->dialog->screen;
    const struct schema_set *set = part_dialog_get_set(parts);
    struct form_input inputs[] = {
        {.label = "Index item", .kind = FORM_CHOICE, .hint = "The set must have all its items."},
        {.label = "Language",
         .kind = FORM_TEXT,
         .hint = "A collating sequence such as german@fold, or nothing for the order of bytes."},
    };
    for (uint32_t i = 0; i < parts->schema->index_item_count; i++) {
        if (schema_find_index(set, i) == SCHEMA_NONE) {
            form_add_choice(&inputs[INDEX_INPUT_ITEM], parts->schema->index_items[i].name);
        }
    }
    struct form form = {.title = "Add an index", .inputs = inputs, .count = COUNT_OF(inputs)};
    if (inputs[INDEX_INPUT_ITEM].choice_count == 0) {
        screen_say(screen, "There is no further index item. Define one under Index items.");
    } else {
        while (form_run(screen, &form) && !part_dialog_accept_index(parts, inputs)) {
        }
    }
    form_free(&form);
}

/* The rows are the set's fields, then its paths, and then its indexes. */
static void part_dialog_fill(const struct parts *parts, struct menu *menu)
{
    const struct schema *schema = parts->schema;
    const struct schema_set *set = part_dialog_get_set(parts);
    struct buffer text = {0};
    size_t row = 0;
    for (uint32_t i = 0; i < set->field_count; i++) {
        const struct schema_item *item = &schema->items[set->fields[i].item];
        text.size = 0;
        dialog_print_type(parts->dialog, item, &text);
        buffer_print(&text, "%s", set->kind != SET_DETAIL && i == set->key_field ? ", key" : "");
        menu_add(menu, row++, "item", item->name, buffer_get_text(&text));
    }
    for (uint32_t i = 0; i < set->path_count; i++) {
        const struct schema_path *path = &set->paths[i];
        text.size = 0;
        buffer_print(&text, "to %s", schema->sets[path->master].name);
        if (path->sort_field != SCHEMA_NONE) {
            buffer_print(&text, ", sorted by %s", part_dialog_name_field(parts, path->sort_field));
        }
        buffer_print(&text, "%s", i == set->primary_path ? ", primary" : "");
        menu_add(menu, row++, "path", part_dialog_name_field(parts, path->field),
                 buffer_get_text(&text));
    }
    for (uint32_t i = 0; i < set->index_count; i++) {
        const struct schema_index *index = &set->indexes[i];
        menu_add(menu, row++, "index", schema->index_items[index->index_item].name,
                 index->collation != SCHEMA_NONE ? schema->collations[index->collation].name : "");
    }
    buffer_free(&text);
}

static void part_dialog_drop(const struct parts *parts, const struct menu *menu, size_t row)
{
    const struct schema_set *set = part_dialog_get_set(parts);
    const char *words = "DROP INDEX";
    if (row < set->field_count) {
        words = "DROP ITEM";
    } else if (row < set->field_count + set->path_count) {
        words = "DROP PATH";
    }
    struct buffer statement = part_dialog_begin(parts, words, menu->rows[row].cells[1]);
    part_dialog_finish(parts, &statement);
}

void part_dialog_run(struct dialog *dialog, uint32_t set)
{
    struct parts parts = {.dialog = dialog, .schema = &dialog->draft.structure.schema};
    memcpy(parts.name, parts.schema->sets[set].name, sizeof parts.name);
    char title[sizeof "Data set " + sizeof parts.name];
    snprintf(title, sizeof title, "Data set %s", parts.name);
    struct menu menu = {.title = title,
                        .keys = "i Add item  p Add path  x Add index  d Drop",
                        .commands = "ipxd",
                        .headings = {"Part", "Name"}};
    for (int key = 0; key != SCREEN_BACK; menu_clear(&menu)) {
        part_dialog_fill(&parts, &menu);
        size_t row;
        key = dialog_run_menu(dialog, &menu, &row);
        if (key == 'i') {
            part_dialog_add_item(&parts);
        } else if (key == 'p') {
            part_dialog_add_path(&parts, row);
        } else if (key == 'x') {
            part_dialog_add_index(&parts);
        } else if (key == 'd' && row != MENU_NONE) {
            part_dialog_drop(&parts, &menu, row);
        }
    }
}
