#include "ctl/dbutil/dialogs/set_dialog.h"

#include <stdio.h>

#include "common/base/assert.h"
#include "ctl/dbutil/dialogs/part_dialog.h"

enum set_input {
    SET_INPUT_NAME,
    SET_INPUT_KIND,
    SET_INPUT_FIRST_ITEM,
    SET_INPUT_CAPACITY
};

/* What a set's form began with. The name is empty for a new set. */
struct set_original {
    char name[SCHEMA_NAME_MAX_BYTES + 1];
    char capacity[16];
};

static bool set_dialog_accept(struct dialog *dialog, const struct form_input *inputs,
                              const struct set_original *old)
{
    if (!dialog_check_input(dialog, &inputs[SET_INPUT_CAPACITY], DIALOG_DIGITS)) {
        return false;
    }
    const char *name = inputs[SET_INPUT_NAME].value.text;
    const char *capacity = inputs[SET_INPUT_CAPACITY].value.text;
    struct buffer statements = {0};
    if (old->name[0] == '\0') {
        dialog_write_name(&statements, "CREATE SET", name);
        buffer_print(&statements, ", %s", inputs[SET_INPUT_KIND].value.text);
        dialog_write_name(&statements, " {", inputs[SET_INPUT_FIRST_ITEM].value.text);
        buffer_print(&statements, "; }\n");
    } else {
        dialog_write_rename(&statements, "SET", old->name, name);
    }
    if (strcmp(capacity, old->capacity) != 0) {
        dialog_write_name(&statements, "ALTER SET", name);
        buffer_print(&statements, " CAPACITY = %s;\n", capacity[0] != '\0' ? capacity : "0");
    }
    return dialog_add_step(dialog, &statements);
}

/* Edits a set's name and capacity, or a new set for NULL. */
static void set_dialog_edit(struct dialog *dialog, const struct schema_set *set)
{
    enum form_kind only_new = set ? FORM_ABSENT : FORM_CHOICE;
    struct form_input inputs[] = {
        {.label = "Name", .kind = FORM_TEXT},
        {.label = "Kind",
         .kind = only_new,
         .hint = "An automatic master gets its entries from the paths that lead to it."},
        {.label = "First item",
         .kind = only_new,
         .hint = "A master's first item is its key. Open the set afterwards to add more."},
        {.label = "Capacity",
         .kind = FORM_TEXT,
         .hint = "A number of entries, which may be left out."},
    };
    form_add_choice(&inputs[SET_INPUT_KIND], "DETAIL");
    form_add_choice(&inputs[SET_INPUT_KIND], "MANUAL");
    form_add_choice(&inputs[SET_INPUT_KIND], "AUTOMATIC");
    dialog_offer_items(dialog, &inputs[SET_INPUT_FIRST_ITEM]);
    struct set_original old = {0};
    if (set) {
        memcpy(old.name, set->name, sizeof old.name);
    }
    if (set && set->capacity != 0) {
        snprintf(old.capacity, sizeof old.capacity, "%u", set->capacity);
    }
    field_set(&inputs[SET_INPUT_NAME].value, old.name);
    field_set(&inputs[SET_INPUT_CAPACITY].value, old.capacity);
    struct form form = {
        .title = set ? "Data set" : "New data set", .inputs = inputs, .count = COUNT_OF(inputs)};
    while (form_run(&dialog->screen, &form) && !set_dialog_accept(dialog, inputs, &old)) {
    }
    form_free(&form);
}

static const char *set_dialog_name_kind(enum set_kind kind)
{
    if (kind == SET_DETAIL) {
        return "detail";
    }
    return kind == SET_MANUAL ? "manual master" : "automatic master";
}

static void set_dialog_fill(const struct draft *draft, struct menu *menu)
{
    const struct admin_database *database = &draft->catalog.database;
    for (uint32_t i = 0; i < draft->structure.schema.set_count; i++) {
        const struct schema_set *set = &draft->structure.schema.sets[i];
        uint32_t origin = draft->structure.set_origins[i];
        char items[16];
        char capacity[16];
        char entries[16] = "new";
        snprintf(items, sizeof items, "%u", set->field_count);
        snprintf(capacity, sizeof capacity, "%u", set->capacity);
        if (origin <= database->schema.set_count) {
            snprintf(entries, sizeof entries, "%u", database->sets[origin - 1].entries);
        }
        menu_add(menu, i, set->name, set_dialog_name_kind(set->kind), items,
                 set->capacity != 0 ? capacity : "-", entries);
    }
}

void set_dialog_run(struct dialog *dialog)
{
    const struct schema *schema = &dialog->draft.structure.schema;
    struct menu menu = {.title = "Data sets",
                        .hint = "Open a set for its items, paths and indexes.",
                        .keys = "Enter Open  e Edit  n New  d Drop",
                        .commands = "end",
                        .headings = {"Data set", "Kind", "Items", "Capacity", "Entries"}};
    size_t added = MENU_NONE;
    for (int key = 0; key != SCREEN_BACK; menu_clear(&menu)) {
        set_dialog_fill(&dialog->draft, &menu);
        menu_select(&menu, added);
        size_t set;
        key = dialog_run_menu(dialog, &menu, &set);
        added = key == 'n' ? schema->set_count : MENU_NONE;
        if (key == 'n') {
            set_dialog_edit(dialog, NULL);
        } else if (key == SCREEN_ENTER && set != MENU_NONE) {
            part_dialog_run(dialog, (uint32_t)set);
        } else if (key == 'e' && set != MENU_NONE) {
            set_dialog_edit(dialog, &schema->sets[set]);
        } else if (key == 'd' && set != MENU_NONE) {
            dialog_drop(dialog, "SET", schema->sets[set].name);
        }
    }
}
