#include "ctl/dbutil/dialogs/group_dialog.h"

#include <stdio.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"

enum group_input {
    GROUP_INPUT_NAME,
    GROUP_INPUT_DADMIN,
    GROUP_INPUT_DBPRIV
};

/* Takes the form into the draft. `*position` is MENU_NONE for a new group, and is then set. */
static bool group_dialog_accept(struct dialog *dialog, const struct form_input *inputs,
                                size_t *position)
{
    struct draft *draft = &dialog->draft;
    if (*position == MENU_NONE) {
        struct error error;
        if (!draft_add_group(draft, inputs[GROUP_INPUT_NAME].value.text, &error)) {
            return dialog_refuse(dialog, &error);
        }
        *position = draft->group_count - 1;
    }
    draft->groups[*position].holder.privileges =
        (inputs[GROUP_INPUT_DADMIN].is_on ? PRIVILEGE_DADMIN : 0U) |
        (inputs[GROUP_INPUT_DBPRIV].is_on ? PRIVILEGE_DBPRIV : 0U);
    return true;
}

/* Edits the group at that position, or a new one for MENU_NONE. Returns the group's position. */
static size_t group_dialog_edit(struct dialog *dialog, size_t position)
{
    struct form_input inputs[] = {
        {.label = "Name", .kind = FORM_TEXT},
        {.label = "DADMIN",
         .kind = FORM_SWITCH,
         .hint = "Its members may create, erase, purge and restructure the database."},
        {.label = "DBPRIV",
         .kind = FORM_SWITCH,
         .hint = "Its members may manage the database's groups."},
    };
    struct buffer title = {0};
    if (position == MENU_NONE) {
        buffer_print(&title, "New group");
    } else {
        const struct draft_holder *group = &dialog->draft.groups[position].holder;
        buffer_print(&title, "Group %s", group->name);
        inputs[GROUP_INPUT_NAME].kind = FORM_ABSENT;
        inputs[GROUP_INPUT_DADMIN].is_on = group->privileges & PRIVILEGE_DADMIN;
        inputs[GROUP_INPUT_DBPRIV].is_on = group->privileges & PRIVILEGE_DBPRIV;
    }
    struct form form = {
        .title = buffer_get_text(&title), .inputs = inputs, .count = COUNT_OF(inputs)};
    while (form_run(&dialog->screen, &form) && !group_dialog_accept(dialog, inputs, &position)) {
    }
    buffer_free(&title);
    return position;
}

static const char *group_dialog_mark(uint32_t bits)
{
    return bits != 0 ? "[x]" : "[ ]";
}

static void group_dialog_choose_members(struct dialog *dialog, struct draft_group *group)
{
    const struct draft *draft = &dialog->draft;
    char *title = memory_format_text("Members of %s", group->holder.name);
    struct menu menu = {.title = title, .keys = "Space Switch", .headings = {"Member", "User"}};
    for (int key = 0; key != SCREEN_BACK; menu_clear(&menu)) {
        for (size_t i = 0; i < draft->user_count; i++) {
            if (!draft->users[i].holder.is_dropped) {
                menu_add(&menu, i,
                         group_dialog_mark(draft_get_membership(group, i) & DRAFT_IS_MEMBER),
                         draft->users[i].holder.name);
            }
        }
        menu_sort(&menu, 1);
        size_t user;
        key = dialog_run_menu(dialog, &menu, &user);
        if (key == SCREEN_ENTER && user != MENU_NONE) {
            draft_switch_membership(group, user);
        }
    }
    free(title);
}

/* Switches the privilege of a letter on one set. A capital makes all listed sets follow that one.
 */
static void group_dialog_switch_right(const struct draft *draft, struct draft_group *group,
                                      const struct menu *menu, uint32_t set, char letter)
{
    char capital = text_make_upper(letter);
    enum privilege privilege = PRIVILEGE_READ;
    if (capital == 'W') {
        privilege = PRIVILEGE_WRITE;
    } else if (capital == 'E') {
        privilege = PRIVILEGE_ERASE;
    }
    bool grants = (draft_get_rights(draft, group, set) & privilege) == 0;
    for (uint32_t i = 0; i < menu->row_count; i++) {
        if (i == set || (letter == capital && menu->rows[i].is_shown)) {
            draft_change_rights(draft, group, i, privilege, grants);
        }
    }
}

static void group_dialog_choose_rights(struct dialog *dialog, struct draft_group *group)
{
    const struct draft *draft = &dialog->draft;
    const struct schema *schema = &draft->structure.schema;
    char *title = memory_format_text("Rights of %s", group->holder.name);
    struct menu menu = {.title = title,
                        .hint = "WRITE implies READ. A capital switches all sets that are listed.",
                        .keys = "r Read  w Write  e Erase  R W E On all",
                        .commands = "rweRWE",
                        .headings = {"Data set", "READ", "WRITE", "ERASE"}};
    for (int key = 0; key != SCREEN_BACK; menu_clear(&menu)) {
        for (uint32_t i = 0; i < schema->set_count; i++) {
            uint32_t rights = draft_get_rights(draft, group, i);
            menu_add(&menu, i, schema->sets[i].name, group_dialog_mark(rights & PRIVILEGE_READ),
                     group_dialog_mark(rights & PRIVILEGE_WRITE),
                     group_dialog_mark(rights & PRIVILEGE_ERASE),
                     rights != draft_get_old_rights(draft, group, i) ? "changed" : "");
        }
        size_t set;
        key = dialog_run_menu(dialog, &menu, &set);
        if (key > 0 && set != MENU_NONE) {
            group_dialog_switch_right(draft, group, &menu, (uint32_t)set, (char)key);
        }
    }
    free(title);
}

static void group_dialog_add_row(const struct draft *draft, size_t position, struct menu *menu)
{
    const struct draft_group *group = &draft->groups[position];
    bool is_changed = false;
    size_t member_count = 0;
    for (size_t i = 0; i < group->members.size; i++) {
        uint32_t membership = draft_get_membership(group, i);
        member_count += (membership & DRAFT_IS_MEMBER) && !draft->users[i].holder.is_dropped;
        is_changed = is_changed || membership == DRAFT_IS_MEMBER || membership == DRAFT_WAS_MEMBER;
    }
    uint32_t readable = 0;
    uint32_t writable = 0;
    for (uint32_t set = 0; set < draft->structure.schema.set_count; set++) {
        uint32_t rights = draft_get_rights(draft, group, set);
        readable += (rights & PRIVILEGE_READ) != 0;
        writable += (rights & PRIVILEGE_WRITE) != 0;
        is_changed = is_changed || rights != draft_get_old_rights(draft, group, set);
    }
    char members[24];
    char sets[48];
    struct buffer privileges = {0};
    snprintf(members, sizeof members, "%zu", member_count);
    snprintf(sets, sizeof sets, "reads %u, writes %u", readable, writable);
    access_print_privileges(group->holder.privileges, &privileges);
    menu_add(menu, position, group->holder.name, buffer_get_text(&privileges), members, sets,
             dialog_describe_change(&group->holder, is_changed));
    buffer_free(&privileges);
}

static void group_dialog_on_command(struct dialog *dialog, int key, size_t position)
{
    struct draft_group *group = &dialog->draft.groups[position];
    if (key == 'd') {
        group->holder.is_dropped = !group->holder.is_dropped;
    } else if (group->holder.is_dropped) {
        screen_say(&dialog->screen, "This group is to be dropped. Press d to keep it.");
    } else if (key == SCREEN_ENTER) {
        group_dialog_edit(dialog, position);
    } else if (key == 'm') {
        group_dialog_choose_members(dialog, group);
    } else if (catalog_shows_structure(&dialog->draft.catalog)) {
        group_dialog_choose_rights(dialog, group);
    } else {
        screen_say(&dialog->screen, "Granting rights on data sets takes DBPRIV.");
    }
}

void group_dialog_run(struct dialog *dialog)
{
    struct menu menu = {.title = "Groups",
                        .keys = "Enter Edit  n New  d Drop or keep  m Members  r Rights",
                        .commands = "ndmr",
                        .headings = {"Group", "Privileges", "Members", "Data sets"}};
    if (dialog->draft.catalog.lists.n_groups == 0) {
        menu.hint = "Seeing the groups takes DBA or DBPRIV.";
    }
    size_t added = MENU_NONE;
    for (int key = 0; key != SCREEN_BACK; menu_clear(&menu)) {
        for (size_t i = 0; i < dialog->draft.group_count; i++) {
            group_dialog_add_row(&dialog->draft, i, &menu);
        }
        menu_sort(&menu, 0);
        menu_select(&menu, added);
        added = MENU_NONE;
        size_t position;
        key = dialog_run_menu(dialog, &menu, &position);
        if (key == 'n') {
            added = group_dialog_edit(dialog, MENU_NONE);
        } else if (key != SCREEN_BACK && position != MENU_NONE) {
            group_dialog_on_command(dialog, key, position);
        }
    }
}
