#include "ctl/dbutil/dialogs/user_dialog.h"

#include "common/base/assert.h"
#include "common/base/memory.h"

enum user_input {
    USER_INPUT_NAME,
    USER_INPUT_PASSWORD,
    USER_INPUT_AGAIN,
    USER_INPUT_NO_PASSWORD,
    USER_INPUT_CONNECT,
    USER_INPUT_DBA,
    USER_INPUT_UADMIN,
    USER_INPUT_CHANGEFEED
};

static bool user_dialog_check_password(const struct form_input *inputs, struct error *error)
{
    const char *password = inputs[USER_INPUT_PASSWORD].value.text;
    size_t length = strlen(password);
    if (strcmp(password, inputs[USER_INPUT_AGAIN].value.text) != 0) {
        return error_set(error, "the two passwords differ");
    }
    if (length > 0 && inputs[USER_INPUT_NO_PASSWORD].is_on) {
        return error_set(error, "give a password or remove it, but not both");
    }
    if (length > 0 && (password[0] == ' ' || password[length - 1] == ' ')) {
        return error_set(error, "a password cannot begin or end with a blank");
    }
    return login_set_password(&(struct login){0}, password, error);
}

/* Takes the form into the draft. `*position` is MENU_NONE for a new user, and is then set. */
static bool user_dialog_accept(struct dialog *dialog, const struct form_input *inputs,
                               size_t *position)
{
    struct draft *draft = &dialog->draft;
    struct error error;
    if (!user_dialog_check_password(inputs, &error)) {
        return dialog_refuse(dialog, &error);
    }
    if (*position == MENU_NONE) {
        if (!draft_add_user(draft, inputs[USER_INPUT_NAME].value.text, &error)) {
            return dialog_refuse(dialog, &error);
        }
        *position = draft->user_count - 1;
    }
    struct draft_user *user = &draft->users[*position];
    const char *password = inputs[USER_INPUT_PASSWORD].value.text;
    free(user->password);
    user->password = NULL;
    if (password[0] != '\0' || inputs[USER_INPUT_NO_PASSWORD].is_on) {
        user->password = memory_format_text("%s", password);
    }
    user->holder.privileges = 0;
    for (size_t i = USER_INPUT_CONNECT; i <= USER_INPUT_CHANGEFEED; i++) {
        user->holder.privileges |= inputs[i].is_on ? access_find_privilege(inputs[i].label) : 0;
    }
    return true;
}

/* Edits the user at that position, or a new one for MENU_NONE. Returns the user's position. */
static size_t user_dialog_edit(struct dialog *dialog, size_t position)
{
    struct form_input inputs[] = {
        {.label = "Name", .kind = FORM_TEXT},
        {.label = "Password",
         .kind = FORM_SECRET,
         .hint = "A user who has no password is accepted only on the leader's own machine."},
        {.label = "Password again", .kind = FORM_SECRET},
        {.label = "Remove password",
         .kind = FORM_ABSENT,
         .hint = "The user is then accepted only on the leader's own machine."},
        {.label = "CONNECT", .kind = FORM_SWITCH, .hint = "May log on.", .is_on = true},
        {.label = "DBA",
         .kind = FORM_SWITCH,
         .hint = "May create, restructure and back up databases, and run all of dbctl."},
        {.label = "UADMIN",
         .kind = FORM_SWITCH,
         .hint = "May manage users, and can therefore become any of them."},
        {.label = "CHANGEFEED",
         .kind = FORM_SWITCH,
         .hint = "May follow the changes to the sets that the user may read."},
    };
    struct buffer title = {0};
    if (position == MENU_NONE) {
        buffer_print(&title, "New user");
    } else {
        const struct draft_user *user = &dialog->draft.users[position];
        buffer_print(&title, "User %s", user->holder.name);
        inputs[USER_INPUT_NAME].kind = FORM_ABSENT;
        if (!user->holder.is_new) {
            inputs[USER_INPUT_PASSWORD].hint = "Leave it empty to keep the password.";
            inputs[USER_INPUT_NO_PASSWORD].kind = FORM_SWITCH;
        }
        inputs[USER_INPUT_NO_PASSWORD].is_on = user->password && user->password[0] == '\0';
        field_set(&inputs[USER_INPUT_PASSWORD].value, user->password ? user->password : "");
        inputs[USER_INPUT_AGAIN].value = inputs[USER_INPUT_PASSWORD].value;
        for (size_t i = USER_INPUT_CONNECT; i <= USER_INPUT_CHANGEFEED; i++) {
            inputs[i].is_on = user->holder.privileges & access_find_privilege(inputs[i].label);
        }
    }
    struct form form = {
        .title = buffer_get_text(&title), .inputs = inputs, .count = COUNT_OF(inputs)};
    while (form_run(&dialog->screen, &form) && !user_dialog_accept(dialog, inputs, &position)) {
    }
    buffer_free(&title);
    return position;
}

static void user_dialog_choose_groups(struct dialog *dialog, size_t user)
{
    struct draft *draft = &dialog->draft;
    char *title = memory_format_text("Groups of %s", draft->users[user].holder.name);
    struct menu menu = {.title = title, .keys = "Space Switch", .headings = {"Member", "Group"}};
    for (int key = 0; key != SCREEN_BACK; menu_clear(&menu)) {
        for (size_t i = 0; i < draft->group_count; i++) {
            const struct draft_group *group = &draft->groups[i];
            bool is_member = draft_get_membership(group, user) & DRAFT_IS_MEMBER;
            if (!group->holder.is_dropped) {
                menu_add(&menu, i, is_member ? "[x]" : "[ ]", group->holder.name);
            }
        }
        menu_sort(&menu, 1);
        size_t group;
        key = dialog_run_menu(dialog, &menu, &group);
        if (key == SCREEN_ENTER && group != MENU_NONE) {
            draft_switch_membership(&draft->groups[group], user);
        }
    }
    free(title);
}

static void user_dialog_fill(const struct draft *draft, struct menu *menu)
{
    struct buffer privileges = {0};
    for (size_t i = 0; i < draft->user_count; i++) {
        const struct draft_user *user = &draft->users[i];
        privileges.size = 0;
        access_print_privileges(user->holder.privileges, &privileges);
        menu_add(menu, i, user->holder.name, buffer_get_text(&privileges),
                 dialog_describe_change(&user->holder, user->password != NULL));
    }
    buffer_free(&privileges);
    menu_sort(menu, 0);
}

static void user_dialog_on_command(struct dialog *dialog, int key, size_t position)
{
    struct draft_holder *user = &dialog->draft.users[position].holder;
    if (key == 'd') {
        user->is_dropped = !user->is_dropped;
    } else if (user->is_dropped) {
        screen_say(&dialog->screen, "This user is to be dropped. Press d to keep it.");
    } else if (key == SCREEN_ENTER) {
        user_dialog_edit(dialog, position);
    } else if (dialog_require_database(dialog)) {
        user_dialog_choose_groups(dialog, position);
    }
}

void user_dialog_run(struct dialog *dialog)
{
    struct menu menu = {.title = "Users",
                        .keys = "Enter Edit  n New  d Drop or keep  g Groups",
                        .commands = "ndg",
                        .headings = {"User", "Privileges"}};
    if (dialog->draft.catalog.lists.n_users == 0) {
        menu.hint = "Seeing the users takes DBA, UADMIN or DBPRIV.";
    }
    size_t added = MENU_NONE;
    for (int key = 0; key != SCREEN_BACK; menu_clear(&menu)) {
        user_dialog_fill(&dialog->draft, &menu);
        menu_select(&menu, added);
        added = MENU_NONE;
        size_t position;
        key = dialog_run_menu(dialog, &menu, &position);
        if (key == 'n') {
            added = user_dialog_edit(dialog, MENU_NONE);
        } else if (key != SCREEN_BACK && position != MENU_NONE) {
            user_dialog_on_command(dialog, key, position);
        }
    }
}
