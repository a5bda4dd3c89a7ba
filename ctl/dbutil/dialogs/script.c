#include "ctl/dbutil/dialogs/script.h"

#include "ctl/dbutil/spelling.h"

enum {
    SCRIPT_LINE_BYTES = 56 /* A list goes on in a new line once its line is this long. */
};

struct writer {
    const struct draft *draft;
    enum script_form form;
    struct buffer *text;
    size_t count; /* of the statements that change something */
};

static void script_end_statement(struct writer *writer)
{
    buffer_print(writer->text, ";\n");
    writer->count++;
}

/* Writes what stands between two names of a list. */
static void script_continue_list(struct buffer *text)
{
    const uint8_t *line_end = memrchr(text->data, '\n', text->size);
    size_t length = line_end ? (size_t)(text->data + text->size - line_end) : text->size;
    buffer_print(text, "%s", length >= SCRIPT_LINE_BYTES ? ",\n    " : ", ");
}

static void script_write_password(const struct writer *writer, const struct draft_user *user)
{
    const char *password = user->password;
    bool is_secret = password[0] != '\0' && strncmp(password, "file:", strlen("file:")) != 0;
    buffer_print(writer->text, " PASSWORD ");
    if (!is_secret || writer->form == SCRIPT_TO_RUN) {
        spelling_append_string(writer->text, password);
    } else if (writer->form == SCRIPT_TO_SHOW) {
        spelling_append_string(writer->text, "********");
    } else {
        buffer_print(writer->text, "\"file:");
        spelling_append_escaped(writer->text, user->holder.name);
        buffer_print(writer->text, ".password\"");
    }
}

static void script_begin_statement(const struct writer *writer, const char *words,
                                   const struct draft_holder *holder)
{
    buffer_print(writer->text, "%s ", words);
    spelling_append_string(writer->text, holder->name);
}

/* Returns the privileges that a GRANT, or else a REVOKE, must name. */
static uint32_t script_compare(uint32_t old, uint32_t wanted, bool grants)
{
    return grants ? wanted & ~old : old & ~wanted;
}

static void script_write_privileges(struct writer *writer, const struct draft_holder *holder,
                                    bool grants)
{
    uint32_t privileges = script_compare(holder->old_privileges, holder->privileges, grants);
    if (privileges != 0) {
        buffer_print(writer->text, "%s ", grants ? "GRANT" : "REVOKE");
        access_print_privileges(privileges, writer->text);
        script_begin_statement(writer, grants ? " TO" : " FROM", holder);
        script_end_statement(writer);
    }
}

static void script_write_drop(struct writer *writer, const char *words,
                              const struct draft_holder *holder)
{
    if (!holder->is_new) {
        script_begin_statement(writer, words, holder);
        script_end_statement(writer);
    }
}

static void script_write_user(struct writer *writer, const struct draft_user *user)
{
    if (user->holder.is_dropped) {
        script_write_drop(writer, "DROP USER", &user->holder);
        return;
    }
    if (user->holder.is_new || user->password) {
        script_begin_statement(writer, user->holder.is_new ? "CREATE USER" : "ALTER USER",
                               &user->holder);
        if (user->password) {
            script_write_password(writer, user);
        }
        script_end_statement(writer);
    }
    script_write_privileges(writer, &user->holder, true);
    script_write_privileges(writer, &user->holder, false);
}

/* Writes one statement for all the sets on which the group gains, or loses, just `privileges`. */
static void script_write_rights(struct writer *writer, const struct draft_group *group,
                                uint32_t privileges, bool grants)
{
    const struct draft *draft = writer->draft;
    bool has_begun = false;
    for (uint32_t set = 0; set < draft->structure.schema.set_count; set++) {
        if (script_compare(draft_get_old_rights(draft, group, set),
                           draft_get_rights(draft, group, set), grants) != privileges) {
            continue;
        }
        if (has_begun) {
            script_continue_list(writer->text);
        } else {
            buffer_print(writer->text, "%s ", grants ? "GRANT" : "REVOKE");
            access_print_privileges(privileges, writer->text);
            buffer_print(writer->text, " ON ");
        }
        spelling_append_name(writer->text, draft->structure.schema.sets[set].name);
        has_begun = true;
    }
    if (has_begun) {
        script_begin_statement(writer, grants ? " TO" : " FROM", &group->holder);
        script_end_statement(writer);
    }
}

static void script_write_members(struct writer *writer, const struct draft_group *group,
                                 bool grants)
{
    bool has_begun = false;
    for (size_t i = 0; i < group->members.size; i++) {
        const struct draft_holder *user = &writer->draft->users[i].holder;
        if (user->is_dropped ||
            draft_get_membership(group, i) != (grants ? DRAFT_IS_MEMBER : DRAFT_WAS_MEMBER)) {
            continue;
        }
        if (has_begun) {
            script_continue_list(writer->text);
        } else {
            script_begin_statement(writer, grants ? "GRANT" : "REVOKE", &group->holder);
            buffer_print(writer->text, " %s ", grants ? "TO" : "FROM");
        }
        spelling_append_string(writer->text, user->name);
        has_begun = true;
    }
    if (has_begun) {
        script_end_statement(writer);
    }
}

/* Writes all that the group gains, or else all that it loses. */
static void script_write_differences(struct writer *writer, const struct draft_group *group,
                                     bool grants)
{
    script_write_privileges(writer, &group->holder, grants);
    for (uint32_t privileges = 1; group->right_count > 0 && privileges <= PRIVILEGES_OF_SETS;
         privileges++) {
        script_write_rights(writer, group, privileges, grants);
    }
    script_write_members(writer, group, grants);
}

static void script_write_group(struct writer *writer, const struct draft_group *group)
{
    if (group->holder.is_dropped) {
        script_write_drop(writer, "DROP GROUP", &group->holder);
        return;
    }
    if (group->holder.is_new) {
        script_begin_statement(writer, "CREATE GROUP", &group->holder);
        script_end_statement(writer);
    }
    script_write_differences(writer, group, true);
    script_write_differences(writer, group, false);
}

size_t script_write(const struct draft *draft, enum script_form form, struct buffer *text)
{
    struct writer writer = {draft, form, text, 0};
    for (size_t i = 0; i < draft->user_count; i++) {
        script_write_user(&writer, &draft->users[i]);
    }
    size_t count_after_users = writer.count;
    size_t size_after_users = text->size;
    buffer_print(text, "DATABASE ");
    spelling_append_name(text, draft_get_database(draft));
    buffer_print(text, ";\n");
    for (size_t i = 0; i < draft->step_count; i++) {
        buffer_print(text, "%s", draft->steps[i].statements);
        for (const char *at = draft->steps[i].statements; *at != '\0'; at++) {
            writer.count += *at == '\n';
        }
    }
    for (size_t i = 0; i < draft->group_count; i++) {
        script_write_group(&writer, &draft->groups[i]);
    }
    if (writer.count == count_after_users) {
        text->size = size_after_users;
    }
    return writer.count;
}

size_t script_count_changes(const struct draft *draft)
{
    struct buffer text = {0};
    size_t count = script_write(draft, SCRIPT_TO_SHOW, &text);
    buffer_free(&text);
    return count;
}
