#include "ctl/dbutil/dialogs/item_dialog.h"

#include <stdio.h>
#include <strings.h>

#include "common/base/assert.h"

#define ITEM_DIALOG_TYPE_CHARACTERS                                                                \
    DIALOG_DIGITS " ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

enum item_input {
    ITEM_INPUT_NAME,
    ITEM_INPUT_TYPE,
    ITEM_INPUT_FORMAT,
    ITEM_INPUT_COUNT
};

/* Makes a step from what differs between the inputs and `old`, whose name is empty if it is new. */
static bool item_dialog_accept(struct dialog *dialog, const struct form_input *inputs,
                               const struct form_input *old)
{
    if (!dialog_check_input(dialog, &inputs[ITEM_INPUT_TYPE], ITEM_DIALOG_TYPE_CHARACTERS) ||
        !dialog_check_input(dialog, &inputs[ITEM_INPUT_FORMAT], DIALOG_DIGITS)) {
        return false;
    }
    const char *name = inputs[ITEM_INPUT_NAME].value.text;
    const char *old_name = old[ITEM_INPUT_NAME].value.text;
    const char *type = inputs[ITEM_INPUT_TYPE].value.text;
    const char *format = inputs[ITEM_INPUT_FORMAT].value.text;
    bool has_type = strcasecmp(type, old[ITEM_INPUT_TYPE].value.text) != 0;
    bool has_format = strcmp(format, old[ITEM_INPUT_FORMAT].value.text) != 0;
    struct buffer statements = {0};
    if (old_name[0] == '\0') {
        dialog_write_name(&statements, "CREATE ITEM", name);
        buffer_print(&statements, ", %s", type);
    } else if (has_type || has_format) {
        dialog_write_name(&statements, "ALTER ITEM", old_name);
        buffer_print(&statements, " TYPE =%s%s", has_type ? " " : "", has_type ? type : "");
    }
    if (has_format) {
        buffer_print(&statements, " (%s)", format[0] != '\0' ? format : "0");
    }
    if (statements.size > 0) {
        buffer_print(&statements, ";\n");
    }
    if (old_name[0] != '\0') {
        dialog_write_rename(&statements, "ITEM", old_name, name);
    }
    return dialog_add_step(dialog, &statements);
}

/* Edits an item, or a new one for NULL. */
static void item_dialog_edit(struct dialog *dialog, const struct schema_item *item)
{
    struct form_input inputs[ITEM_INPUT_COUNT] = {
        {.label = "Name", .kind = FORM_TEXT},
        {.label = "Type",
         .kind = FORM_TEXT,
         .hint = "A type is as in a schema, such as X20 or P8. A count may come first: 12X4."},
        {.label = "Format",
         .kind = FORM_TEXT,
         .hint = "The number that a schema gives in brackets after the type, if any."},
    };
    if (item) {
        struct buffer text = {0};
        field_set(&inputs[ITEM_INPUT_NAME].value, item->name);
        dialog_print_type(dialog, item, &text);
        field_set(&inputs[ITEM_INPUT_TYPE].value, buffer_get_text(&text));
        text.size = 0;
        if (item->control != 0) {
            buffer_print(&text, "%u", item->control);
        }
        field_set(&inputs[ITEM_INPUT_FORMAT].value, buffer_get_text(&text));
        buffer_free(&text);
    }
    struct form_input old[ITEM_INPUT_COUNT];
    memcpy(old, inputs, sizeof old);
    struct form form = {
        .title = item ? "Item" : "New item", .inputs = inputs, .count = COUNT_OF(inputs)};
    while (form_run(&dialog->screen, &form) && !item_dialog_accept(dialog, inputs, old)) {
    }
}

static void item_dialog_fill(const struct dialog *dialog, struct menu *menu)
{
    const struct schema *schema = &dialog->draft.structure.schema;
    struct buffer type = {0};
    struct buffer sets = {0};
    for (uint32_t i = 0; i < schema->item_count; i++) {
        type.size = 0;
        sets.size = 0;
        dialog_print_type(dialog, &schema->items[i], &type);
        for (uint32_t set = 0; set < schema->set_count; set++) {
            if (schema_find_field(&schema->sets[set], i) != SCHEMA_NONE) {
                buffer_print(&sets, "%s%s", sets.size > 0 ? ", " : "", schema->sets[set].name);
            }
        }
        menu_add(menu, i, schema->items[i].name, buffer_get_text(&type), buffer_get_text(&sets));
    }
    buffer_free(&type);
    buffer_free(&sets);
}

void item_dialog_run(struct dialog *dialog)
{
    const struct schema *schema = &dialog->draft.structure.schema;
    struct menu menu = {.title = "Items",
                        .hint = "Filter by the name of a data set to see its items.",
                        .keys = "Enter Edit  n New  d Drop",
                        .commands = "nd",
                        .headings = {"Item", "Type", "In data sets"}};
    size_t added = MENU_NONE;
    for (int key = 0; key != SCREEN_BACK; menu_clear(&menu)) {
        item_dialog_fill(dialog, &menu);
        menu_select(&menu, added);
        size_t item;
        key = dialog_run_menu(dialog, &menu, &item);
        added = key == 'n' ? schema->item_count : MENU_NONE;
        if (key == 'n') {
            item_dialog_edit(dialog, NULL);
        } else if (key == SCREEN_ENTER && item != MENU_NONE) {
            item_dialog_edit(dialog, &schema->items[item]);
        } else if (key == 'd' && item != MENU_NONE) {
            dialog_drop(dialog, "ITEM", schema->items[item].name);
        }
    }
}
