#include "ctl/dbutil/summary.h"

#include <stdio.h>

#include "common/auth/access.h"
#include "common/schema/property.h"
#include "ctl/dbutil/spelling.h"

static void summary_print_names(const char *label, char *const *names, size_t count,
                                struct buffer *text)
{
    for (size_t i = 0; i < count; i++) {
        buffer_print(text, "%s", i == 0 ? label : ", ");
        spelling_append_printable(text, names[i]);
    }
}

/* Returns the words that begin a statement's line in the summary, or NULL if it changes nothing. */
static const char *summary_get_action(const Access__Statement *statement)
{
    switch (statement->verb) {
    case ACCESS__VERB__CREATE_USER:
    case ACCESS__VERB__CREATE_GROUP:
        return "create";
    case ACCESS__VERB__DROP_USER:
    case ACCESS__VERB__DROP_GROUP:
        return "drop";
    case ACCESS__VERB__ALTER_PASSWORD:
        return "set the password of";
    case ACCESS__VERB__PROPERTY:
        return "set ";
    case ACCESS__VERB__USER_PRIVILEGES:
    case ACCESS__VERB__GROUP_PRIVILEGES:
    case ACCESS__VERB__SET_PRIVILEGES:
    case ACCESS__VERB__MEMBERSHIP:
        return statement->revoke ? "revoke" : "grant";
    default:
        return NULL;
    }
}

void summary_print_statement(const Access__Statement *statement)
{
    const char *action = summary_get_action(statement);
    if (!action) {
        return;
    }
    Access__Verb verb = statement->verb;
    const char *scope = verb >= ACCESS__VERB__DATABASE ? statement->database : "users";
    struct buffer text = {0};
    buffer_print(&text, "%s: %s", scope, action);
    if (verb == ACCESS__VERB__PROPERTY) {
        property_print(statement->property, statement->value, &text);
    } else if (statement->privileges != 0) {
        buffer_print(&text, " ");
        access_print_privileges(statement->privileges, &text);
        if (verb == ACCESS__VERB__SET_PRIVILEGES && statement->n_sets == 0) {
            buffer_print(&text, " on all sets");
        }
        summary_print_names(" on ", statement->sets, statement->n_sets, &text);
        buffer_print(&text, " for");
    }
    summary_print_names(" group ", statement->groups, statement->n_groups, &text);
    if (verb == ACCESS__VERB__MEMBERSHIP) {
        buffer_print(&text, " for");
    }
    bool is_for_users = verb == ACCESS__VERB__MEMBERSHIP || verb == ACCESS__VERB__USER_PRIVILEGES;
    if (is_for_users && statement->n_users == 0) {
        buffer_print(&text, " all users");
    }
    summary_print_names(" user ", statement->users, statement->n_users, &text);
    puts(buffer_get_text(&text));
    buffer_free(&text);
}
