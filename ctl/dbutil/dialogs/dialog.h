/* The state that all dialogs share, and the phrases that several of them need. */
#ifndef CTL_DBUTIL_DIALOGS_DIALOG_H
#define CTL_DBUTIL_DIALOGS_DIALOG_H

#include "ctl/dbutil/dialogs/draft.h"
#include "ctl/dbutil/runner.h"
#include "ctl/dbutil/screen/form.h"
#include "ctl/dbutil/screen/menu.h"

struct dialog {
    struct runner *runner; /* borrowed */
    struct screen screen;
    struct draft draft;
    bool allows_loss; /* as with --allow-loss */
};

/* Replaces the draft with what the server has, or says why it cannot and returns false. */
bool dialog_load(struct dialog *dialog, const char *database);
/* Shows the error as the screen's message. Returns false. */
bool dialog_refuse(struct dialog *dialog, const struct error *error);
/* Brings the number of changes in the title up to date, and runs the menu as menu_run does. */
int dialog_run_menu(struct dialog *dialog, struct menu *menu, size_t *value);
/* Returns true if there is a database, and otherwise says that one is needed. */
bool dialog_require_database(struct dialog *dialog);
/* Returns the word for what the script does to a user or group, or "". */
const char *dialog_describe_change(const struct draft_holder *holder, bool has_other_changes);

/*
 * Adds the statements to the draft as one step, and frees them. Says why, if it returns false. It
 * warns if the structure needs further steps to be valid.
 */
bool dialog_add_step(struct dialog *dialog, struct buffer *statements);
/* Adds a step that drops the item, index item or set. `kind` is its keyword. */
void dialog_drop(struct dialog *dialog, const char *kind, const char *name);
/* Appends the words, a blank and a name. */
void dialog_write_name(struct buffer *statements, const char *words, const char *name);
/* Appends a statement that renames a part of this kind, unless the name stays. */
void dialog_write_rename(struct buffer *statements, const char *kind, const char *old,
                         const char *name);
/* Returns true if an input has only `allowed` characters, so that it can go into a statement. */
bool dialog_check_input(struct dialog *dialog, const struct form_input *input, const char *allowed);
/* Appends an item's count and type as a statement has them. */
void dialog_print_type(const struct dialog *dialog, const struct schema_item *item,
                       struct buffer *text);
/* Adds the items as choices, in the order of the schema. */
void dialog_offer_items(const struct dialog *dialog, struct form_input *input);

#define DIALOG_DIGITS "0123456789"

#endif
