#include "ctl/dbutil/dialogs/dialog.h"

#include <stdio.h>
#include <strings.h>

#include "ctl/dbutil/dialogs/script.h"
#include "ctl/dbutil/spelling.h"
#include "ctl/schema/printer.h"

static void dialog_update_status(struct dialog *dialog)
{
    struct buffer *status = &dialog->screen.status;
    size_t count = script_count_changes(&dialog->draft);
    const char *database = draft_get_database(&dialog->draft);
    status->size = 0;
    if (count > 0) {
        buffer_print(status, "%zu change%s  ", count, count == 1 ? "" : "s");
    }
    buffer_print(status, "%s", database[0] != '\0' ? database : "no database");
}

bool dialog_load(struct dialog *dialog, const char *database)
{
    struct runner *runner = dialog->runner;
    char name[sizeof runner->database]; /* The argument may lie in the draft. */
    snprintf(name, sizeof name, "%s", database);
    struct error error;
    bool ok =
        runner_connect(runner, &error) && draft_load(&dialog->draft, runner->client_session, name,
                                                     runner->options->values['T'] != NULL, &error);
    dialog_update_status(dialog);
    return ok || dialog_refuse(dialog, &error);
}

bool dialog_refuse(struct dialog *dialog, const struct error *error)
{
    screen_say(&dialog->screen, "Error: %s", error->text);
    return false;
}

int dialog_run_menu(struct dialog *dialog, struct menu *menu, size_t *value)
{
    dialog_update_status(dialog);
    return menu_run(&dialog->screen, menu, value);
}

bool dialog_require_database(struct dialog *dialog)
{
    if (draft_get_database(&dialog->draft)[0] == '\0') {
        screen_say(&dialog->screen, "Choose a database first.");
        return false;
    }
    return true;
}

const char *dialog_describe_change(const struct draft_holder *holder, bool has_other_changes)
{
    if (holder->is_dropped) {
        return "dropped";
    }
    if (holder->is_new) {
        return "new";
    }
    return has_other_changes || holder->privileges != holder->old_privileges ? "changed" : "";
}

bool dialog_add_step(struct dialog *dialog, struct buffer *statements)
{
    if (statements->size == 0) {
        buffer_free(statements);
        return true;
    }
    struct error error;
    bool ok = draft_add_step(&dialog->draft, buffer_get_text(statements), &error);
    buffer_free(statements);
    if (!ok) {
        return dialog_refuse(dialog, &error);
    }
    struct buffer encoded = {0};
    if (!structure_encode(&dialog->draft.structure, &encoded, &error)) {
        screen_say(&dialog->screen, "Not valid yet: %s", error.text);
    }
    buffer_free(&encoded);
    return true;
}

void dialog_drop(struct dialog *dialog, const char *kind, const char *name)
{
    struct buffer statement = {0};
    buffer_print(&statement, "DROP ");
    dialog_write_name(&statement, kind, name);
    buffer_print(&statement, ";\n");
    screen_say(&dialog->screen, "The script will drop %s. Undo in the main menu takes that back.",
               name);
    dialog_add_step(dialog, &statement);
}

void dialog_write_name(struct buffer *statements, const char *words, const char *name)
{
    buffer_print(statements, "%s ", words);
    spelling_append_name(statements, name);
}

void dialog_write_rename(struct buffer *statements, const char *kind, const char *old,
                         const char *name)
{
    if (strcasecmp(old, name) != 0) {
        buffer_print(statements, "ALTER ");
        dialog_write_name(statements, kind, old);
        dialog_write_name(statements, " NAME =", name);
        buffer_print(statements, ";\n");
    }
}

bool dialog_check_input(struct dialog *dialog, const struct form_input *input, const char *allowed)
{
    const char *rest = input->value.text + strspn(input->value.text, allowed);
    if (*rest != '\0') {
        screen_say(&dialog->screen, "Error: \"%s\" is not valid for %s. %s", input->value.text,
                   input->label, input->hint);
    }
    return *rest == '\0';
}

void dialog_print_type(const struct dialog *dialog, const struct schema_item *item,
                       struct buffer *text)
{
    /* The structure does not keep derived fields up to date. */
    struct schema_item typed = *item;
    typed.type = item_get_type(item->letter);
    if (item->count != 1) {
        buffer_print(text, "%u", item->count);
    }
    printer_print_type(&typed, dialog->draft.structure.turboimage, text);
}

void dialog_offer_items(const struct dialog *dialog, struct form_input *input)
{
    const struct schema *schema = &dialog->draft.structure.schema;
    for (uint32_t i = 0; i < schema->item_count; i++) {
        form_add_choice(input, schema->items[i].name);
    }
}
