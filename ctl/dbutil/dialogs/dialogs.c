#include "ctl/dbutil/dialogs/dialogs.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "ctl/dbutil/dialogs/group_dialog.h"
#include "ctl/dbutil/dialogs/index_item_dialog.h"
#include "ctl/dbutil/dialogs/item_dialog.h"
#include "ctl/dbutil/dialogs/review.h"
#include "ctl/dbutil/dialogs/script.h"
#include "ctl/dbutil/dialogs/set_dialog.h"
#include "ctl/dbutil/dialogs/user_dialog.h"
#include "ctl/dbutil/screen/viewer.h"
#include "ctl/schema/printer.h"

enum pending_choice {
    PENDING_KEEP,
    PENDING_REVIEW,
    PENDING_SAVE,
    PENDING_DISCARD
};

/* Asks what becomes of changes that have not run. Returns true if the draft may be given up. */
static bool dialogs_settle_changes(struct dialog *dialog)
{
    if (script_count_changes(&dialog->draft) == 0 || dialog->screen.is_gone) {
        return true;
    }
    struct menu menu = {.title = "Your changes have not run"};
    menu_add(&menu, PENDING_KEEP, "Go back");
    menu_add(&menu, PENDING_REVIEW, "Review and run them");
    menu_add(&menu, PENDING_SAVE, "Save them as a script, and go on");
    menu_add(&menu, PENDING_DISCARD, "Discard them, and go on");
    size_t choice = menu_choose(&dialog->screen, &menu);
    if (choice == PENDING_REVIEW) {
        review_run(dialog);
        return script_count_changes(&dialog->draft) == 0;
    }
    return choice == PENDING_DISCARD || (choice == PENDING_SAVE && review_save(dialog));
}

static void dialogs_choose_database(struct dialog *dialog)
{
    const Access__Catalog *lists = &dialog->draft.catalog.lists;
    struct menu menu = {.title = "Databases",
                        .hint = "Groups and structure belong to a database. Users do not.",
                        .headings = {"Database"}};
    size_t current = MENU_NONE;
    for (size_t i = 0; i < lists->n_database_names; i++) {
        menu_add(&menu, i, lists->database_names[i]);
        if (strcmp(lists->database_names[i], draft_get_database(&dialog->draft)) == 0) {
            current = i;
        }
    }
    menu_select(&menu, current);
    size_t chosen = menu_choose(&dialog->screen, &menu);
    if (chosen == MENU_NONE || chosen == current) {
        return;
    }
    /* Running the changes replaces the lists. */
    char *name = memory_format_text("%s", lists->database_names[chosen]);
    if (dialogs_settle_changes(dialog)) {
        dialog_load(dialog, name);
    }
    free(name);
}

static void dialogs_show_schema(struct dialog *dialog)
{
    const struct structure *structure = &dialog->draft.structure;
    struct buffer text = {0};
    struct schema schema = {0};
    struct error error;
    if (!structure_encode(structure, &text, &error) ||
        !schema_decode(buffer_view(&text), &schema, &error)) {
        screen_say(&dialog->screen, "Not valid yet: %s", error.text);
    } else if (!printer_print_schema(&schema, structure->turboimage, &text)) {
        screen_say(&dialog->screen, "No schema file can express this structure.");
    } else {
        struct viewer viewer = {.title = "Schema",
                                .hint = "This is the structure after your changes.",
                                .keys = "Esc Back",
                                .commands = ""};
        viewer_run(&dialog->screen, &viewer, buffer_get_text(&text));
    }
    schema_free(&schema);
    buffer_free(&text);
}

static void dialogs_undo(struct dialog *dialog)
{
    struct draft *draft = &dialog->draft;
    if (draft->step_count == 0) {
        screen_say(&dialog->screen, "The structure has no changes.");
        return;
    }
    const char *statements = draft->steps[draft->step_count - 1].statements;
    screen_say(&dialog->screen, "Taken back: %.*s", (int)strcspn(statements, "\n"), statements);
    draft_undo_step(draft);
}

static void dialogs_reload(struct dialog *dialog)
{
    if (dialogs_settle_changes(dialog) && dialog_load(dialog, draft_get_database(&dialog->draft))) {
        screen_say(&dialog->screen, "This is what the server has now.");
    }
}

enum entry_needs {
    NEEDS_NOTHING,
    NEEDS_DATABASE,
    NEEDS_STRUCTURE
};

static const struct entry {
    const char *name;
    const char *summary;
    enum entry_needs needs;
    void (*run)(struct dialog *dialog); /* NULL to leave */
} entries[] = {
    {"Database", "Choose the database to work on", NEEDS_NOTHING, dialogs_choose_database},
    {"Users", "Passwords, privileges and membership of groups", NEEDS_NOTHING, user_dialog_run},
    {"Groups", "Privileges, members and rights on data sets", NEEDS_DATABASE, group_dialog_run},
    {"Items", "Names and types", NEEDS_STRUCTURE, item_dialog_run},
    {"Index items", "The keys of indexes", NEEDS_STRUCTURE, index_item_dialog_run},
    {"Data sets", "Sets, and their items, paths and indexes", NEEDS_STRUCTURE, set_dialog_run},
    {"Schema", "See the structure as a schema file", NEEDS_STRUCTURE, dialogs_show_schema},
    {"Script", "Review your changes, and check, run or save them", NEEDS_NOTHING, review_run},
    {"Undo", "Take back the last change of structure", NEEDS_NOTHING, dialogs_undo},
    {"Reload", "Start again from what the server has", NEEDS_NOTHING, dialogs_reload},
    {"Exit", "Leave the dialogs", NEEDS_NOTHING, NULL},
};

static void dialogs_open_entry(struct dialog *dialog, const struct entry *entry)
{
    if (entry->needs != NEEDS_NOTHING && !dialog_require_database(dialog)) {
        return;
    }
    /* The privileges on any set include those on the database. */
    uint32_t privileges = dialog->draft.catalog.database.sets[0].privileges;
    if (entry->needs == NEEDS_STRUCTURE && !(privileges & PRIVILEGE_DADMIN)) {
        screen_say(&dialog->screen, "Working on the structure takes DADMIN.");
        return;
    }
    entry->run(dialog);
}

static void dialogs_run_main_menu(struct dialog *dialog)
{
    struct menu menu = {.title = "dbutil",
                        .hint = "Nothing changes on the server until you run the script.",
                        .keys = "Enter Open"};
    for (size_t i = 0; i < COUNT_OF(entries); i++) {
        menu_add(&menu, i, entries[i].name, entries[i].summary);
    }
    for (bool leaves = false; !leaves;) {
        size_t chosen;
        int key = dialog_run_menu(dialog, &menu, &chosen);
        if (key == SCREEN_BACK || (chosen != MENU_NONE && !entries[chosen].run)) {
            leaves = dialogs_settle_changes(dialog);
        } else if (chosen != MENU_NONE) {
            field_set(&menu.filter, "");
            menu_select(&menu, chosen);
            dialogs_open_entry(dialog, &entries[chosen]);
        }
    }
    menu_clear(&menu);
}

bool dialogs_run(struct runner *runner, struct error *error)
{
    /* A wrong server or password is reported on the ordinary screen, where it stays. */
    struct catalog catalog = {0};
    bool ok =
        runner_connect(runner, error) && catalog_fetch(&catalog, runner->client_session, "", error);
    catalog_free(&catalog);
    struct dialog dialog = {.runner = runner, .allows_loss = runner->options->values['L'] != NULL};
    if (!ok || !screen_open(&dialog.screen, error)) {
        return false;
    }
    char database[sizeof runner->database];
    memcpy(database, runner->database, sizeof database);
    dialog_load(&dialog, database);
    /* Choosing later would mean to settle the changes of users first. */
    if (database[0] == '\0' && dialog.draft.catalog.lists.n_database_names > 0) {
        dialogs_choose_database(&dialog);
    }
    dialogs_run_main_menu(&dialog);
    screen_close(&dialog.screen);
    draft_free(&dialog.draft);
    /* The statements at the prompt still mean the database that was chosen there. */
    memcpy(runner->database, database, sizeof database);
    return true;
}
