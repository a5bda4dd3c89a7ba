#include "ctl/dbutil/parser.h"

#include <stdlib.h>

#include "common/auth/access.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/schema/property.h"
#include "ctl/dbutil/changes.h"
#include "ctl/dbutil/hints.h"

static bool parser_read_password(struct tokens *tokens, struct sentence *sentence)
{
    if (tokens->kind != TOKEN_STRING) {
        return tokens_report_expected(tokens, "a password in double quotes");
    }
    return tokens_expect_name(tokens, "", &sentence->password);
}

/* Reads the name of one user. A password may follow, so from here on errors quote nothing. */
static bool parser_read_user(struct tokens *tokens, struct sentence *sentence)
{
    bool ok = tokens_expect_name(tokens, "a user name", &sentence->name);
    sentence->statement.users = arena_allocate(tokens->arena, sizeof(char *));
    sentence->statement.users[sentence->statement.n_users++] = sentence->name;
    tokens->secret = true;
    return ok;
}

/* Reads user [PASSWORD "password"]. */
static bool parser_read_account(struct tokens *tokens, struct sentence *sentence)
{
    if (!parser_read_user(tokens, sentence)) {
        return false;
    }
    if (tokens_are_at(tokens, ";")) {
        return true;
    }
    if (!tokens_take(tokens, "PASSWORD")) {
        return tokens_report_expected(tokens, "PASSWORD or a semicolon");
    }
    return parser_read_password(tokens, sentence);
}

/* Reads a list of users, or PUBLIC, which leaves the list empty and means all of them. */
static bool parser_read_users(struct tokens *tokens, Access__Statement *statement)
{
    return tokens_take(tokens, "PUBLIC") ||
           tokens_expect_names(tokens, "a user name, or PUBLIC", &statement->users,
                               &statement->n_users);
}

static bool parser_read_groups(struct tokens *tokens, Access__Statement *statement)
{
    return tokens_expect_names(tokens, "a group name", &statement->groups, &statement->n_groups);
}

/* Returns the privilege that the current token names, or 0. */
static uint32_t parser_peek_privilege(const struct tokens *tokens)
{
    if (tokens->kind != TOKEN_WORD) {
        return 0;
    }
    return access_find_privilege(tokens->text);
}

static bool parser_read_privileges(struct tokens *tokens, Access__Statement *statement)
{
    if (tokens_take(tokens, "ALL")) {
        tokens_take(tokens, "PRIVILEGES");
        statement->privileges = PRIVILEGES_OF_SETS;
        return true;
    }
    do {
        uint32_t privilege = parser_peek_privilege(tokens);
        if (tokens_are_at(tokens, "OPER")) {
            return error_set(&tokens->error, "%s", hints_operator);
        }
        if (privilege == 0) {
            return tokens_report_expected(tokens, "a privilege");
        }
        statement->privileges |= privilege;
        tokens_advance(tokens);
    } while (tokens_take(tokens, ","));
    return true;
}

/* Reads ON and a list of data sets, or ON ALL, which leaves the list empty. */
static bool parser_read_sets(struct tokens *tokens, Access__Statement *statement)
{
    if (!tokens_expect(tokens, "ON")) {
        return false;
    }
    if (tokens_take(tokens, "ALL")) {
        return true;
    }
    if (!tokens_expect_names(tokens, "a data set, or ALL", &statement->sets, &statement->n_sets)) {
        return false;
    }
    for (size_t i = 0; i < statement->n_sets; i++) {
        for (char *at = statement->sets[i]; *at != '\0'; at++) {
            *at = text_make_upper(*at);
        }
    }
    return true;
}

/*
 * Returns true at a list of privileges. OPER by itself may also be the name of a group, and so may
 * CHANGEFEED before other groups.
 */
static bool parser_is_at_privileges(const struct tokens *tokens)
{
    struct tokens ahead = *tokens;
    if (tokens_take(&ahead, "OPER") && !tokens_take(&ahead, ",")) {
        return false;
    }
    if (tokens_take(&ahead, "CHANGEFEED") && !tokens_take(&ahead, ",")) {
        return true;
    }
    return tokens_are_at(&ahead, "ALL") || parser_peek_privilege(&ahead) != 0;
}

/*
 * Reads the rest of a GRANT or REVOKE. What is granted decides the verb: membership of groups, or
 * privileges of users, on data sets or of groups.
 */
static bool parser_read_grant(struct tokens *tokens, struct sentence *sentence)
{
    Access__Statement *statement = &sentence->statement;
    const char *preposition = statement->revoke ? "FROM" : "TO";
    if (!parser_is_at_privileges(tokens)) {
        sentence->may_mean_operator = tokens_are_at(tokens, "OPER");
        statement->verb = ACCESS__VERB__MEMBERSHIP;
        if (!parser_read_groups(tokens, statement)) {
            return false;
        }
        return tokens_expect(tokens, preposition) && parser_read_users(tokens, statement);
    }
    if (!parser_read_privileges(tokens, statement)) {
        return false;
    }
    if ((statement->privileges & ~(uint32_t)PRIVILEGES_OF_USERS) == 0) {
        statement->verb = ACCESS__VERB__USER_PRIVILEGES;
        sentence->may_mean_group = statement->privileges == PRIVILEGE_CHANGEFEED;
        return tokens_expect(tokens, preposition) && parser_read_users(tokens, statement);
    }
    if ((statement->privileges & ~(uint32_t)PRIVILEGES_OF_SETS) == 0) {
        statement->verb = ACCESS__VERB__SET_PRIVILEGES;
        if (!parser_read_sets(tokens, statement)) {
            return false;
        }
    } else if ((statement->privileges & ~(uint32_t)PRIVILEGES_OF_GROUPS) == 0) {
        statement->verb = ACCESS__VERB__GROUP_PRIVILEGES;
    } else {
        return error_set(&tokens->error,
                         "privileges of users, of groups and on data sets need a statement each");
    }
    return tokens_expect(tokens, preposition) && parser_read_groups(tokens, statement);
}

static bool parser_read_property(struct tokens *tokens, Access__Statement *statement)
{
    char *name;
    char *value;
    tokens_take(tokens, "PROPERTY");
    if (!tokens_expect_name(tokens, "a property", &name) || !tokens_expect(tokens, "=") ||
        !tokens_expect_name(tokens, "a value", &value)) {
        return false;
    }
    char *pair = memory_format_text("%s=%s", name, value);
    enum property property;
    bool ok = property_parse(pair, &property, &statement->value, &tokens->error);
    statement->verb = ACCESS__VERB__PROPERTY;
    statement->property = property;
    free(pair);
    return ok;
}

/* Reads PRIVILEGES and a list, which may be empty, if they come next. */
static bool parser_read_clause(struct tokens *tokens, struct sentence *sentence, bool is_new)
{
    if (!tokens_take(tokens, "PRIVILEGES")) {
        return true;
    }
    bool is_for_user = sentence->statement.n_users > 0;
    uint32_t kind = is_for_user ? PRIVILEGES_OF_USERS : PRIVILEGES_OF_GROUPS;
    Access__Statement list = ACCESS__STATEMENT__INIT;
    if (!tokens_are_at(tokens, ";") && !parser_read_privileges(tokens, &list)) {
        return false;
    }
    if ((list.privileges & ~kind) != 0) {
        return error_set(&tokens->error, "PRIVILEGES may list only %s here",
                         is_for_user ? "CONNECT, DBA, UADMIN and CHANGEFEED" : "DADMIN and DBPRIV");
    }
    sentence->clause_verb =
        is_for_user ? ACCESS__VERB__USER_PRIVILEGES : ACCESS__VERB__GROUP_PRIVILEGES;
    sentence->granted = list.privileges;
    sentence->revoked = is_new ? 0 : kind & ~list.privileges;
    return true;
}

/* Reads user [PASSWORD "password"] [PRIVILEGES list], with the two clauses in either order. */
static bool parser_read_user_clauses(struct tokens *tokens, struct sentence *sentence, bool is_new)
{
    if (!parser_read_user(tokens, sentence) || !parser_read_clause(tokens, sentence, is_new)) {
        return false;
    }
    bool has_clause = sentence->clause_verb != ACCESS__VERB__NONE;
    if (tokens_take(tokens, "PASSWORD")) {
        if (!parser_read_password(tokens, sentence)) {
            return false;
        }
        return has_clause || parser_read_clause(tokens, sentence, is_new);
    }
    if (has_clause || (is_new && tokens_are_at(tokens, ";"))) {
        return true;
    }
    return tokens_report_expected(tokens, is_new ? "PASSWORD, PRIVILEGES or a semicolon"
                                                 : "PASSWORD or PRIVILEGES");
}

/* Reads the rest of a CREATE or DROP of users or groups. */
static bool parser_read_create_or_drop(struct tokens *tokens, struct sentence *sentence, bool drops)
{
    Access__Statement *statement = &sentence->statement;
    if (tokens_take(tokens, "GROUP")) {
        statement->verb = drops ? ACCESS__VERB__DROP_GROUP : ACCESS__VERB__CREATE_GROUP;
        return parser_read_groups(tokens, statement) &&
               (drops || parser_read_clause(tokens, sentence, true));
    }
    if (!tokens_take(tokens, "USER")) {
        return tokens_report_expected(tokens, "USER, GROUP, ITEM, IITEM or SET");
    }
    if (drops) {
        statement->verb = ACCESS__VERB__DROP_USER;
        return tokens_expect_names(tokens, "a user name", &statement->users, &statement->n_users);
    }
    statement->verb = ACCESS__VERB__CREATE_USER;
    return parser_read_user_clauses(tokens, sentence, true);
}

/* Reads the rest of ALTER PASSWORD FOR USER name TO "password". */
static bool parser_read_alter_password(struct tokens *tokens, struct sentence *sentence)
{
    sentence->statement.verb = ACCESS__VERB__ALTER_PASSWORD;
    if (!tokens_take(tokens, "FOR")) {
        return error_set(&tokens->error, "expected FOR USER; user classes have become groups");
    }
    if (!tokens_expect(tokens, "USER") || !parser_read_user(tokens, sentence)) {
        return false;
    }
    return tokens_expect(tokens, "TO") && parser_read_password(tokens, sentence);
}

/* Reads the rest of an ALTER or CHANGE of a password, a user or a group. */
static bool parser_read_alter(struct tokens *tokens, struct sentence *sentence)
{
    if (tokens_take(tokens, "PASSWORD")) {
        return parser_read_alter_password(tokens, sentence);
    }
    if (tokens_take(tokens, "USER")) {
        bool ok = parser_read_user_clauses(tokens, sentence, false);
        if (sentence->password) {
            sentence->statement.verb = ACCESS__VERB__ALTER_PASSWORD;
        }
        return ok;
    }
    if (!tokens_take(tokens, "GROUP")) {
        return tokens_report_expected(tokens, "USER, GROUP, PASSWORD, ITEM, IITEM or SET");
    }
    if (!parser_read_groups(tokens, &sentence->statement)) {
        return false;
    }
    if (!tokens_are_at(tokens, "PRIVILEGES")) {
        return tokens_report_expected(tokens, "PRIVILEGES");
    }
    return parser_read_clause(tokens, sentence, false);
}

static bool parser_read_show(struct tokens *tokens, struct sentence *sentence)
{
    Access__Statement *statement = &sentence->statement;
    if (tokens_take(tokens, "DATABASES")) {
        sentence->kind = SENTENCE_SHOW_DATABASES;
    } else if (tokens_take(tokens, "USERS")) {
        statement->verb = ACCESS__VERB__SHOW_USERS;
    } else if (tokens_take(tokens, "GROUPS")) {
        statement->verb = ACCESS__VERB__SHOW_GROUPS;
    } else {
        return tokens_report_expected(tokens, "DATABASES, USERS or GROUPS");
    }
    return true;
}

static bool parser_read_statement(struct tokens *tokens, struct sentence *sentence)
{
    Access__Statement *statement = &sentence->statement;
    bool drops = tokens_take(tokens, "DROP") || tokens_take(tokens, "DELETE");
    if (drops || tokens_take(tokens, "CREATE")) {
        return parser_read_create_or_drop(tokens, sentence, drops);
    }
    statement->revoke = tokens_take(tokens, "REVOKE");
    if (statement->revoke || tokens_take(tokens, "GRANT")) {
        return parser_read_grant(tokens, sentence);
    }
    if (tokens_take(tokens, "ALTER") || tokens_take(tokens, "CHANGE")) {
        return parser_read_alter(tokens, sentence);
    }
    if (tokens_take(tokens, "SHOW")) {
        return parser_read_show(tokens, sentence);
    }
    if (tokens_take(tokens, "SET")) {
        return parser_read_property(tokens, statement);
    }
    return tokens_report_expected(tokens, "a statement");
}

/* Reads DATABASE name [PASSWORD "password"]. */
static bool parser_read_database(struct tokens *tokens, struct sentence *sentence)
{
    sentence->statement.verb = ACCESS__VERB__DATABASE;
    bool ok = tokens_expect(tokens, "DATABASE") &&
              tokens_expect_name(tokens, "a database name", &sentence->name);
    tokens->secret = ok && tokens_take(tokens, "PASSWORD");
    if (tokens->secret) {
        /* Older scripts give a maintenance password, which is read and ignored. */
        return parser_read_password(tokens, &(struct sentence){0});
    }
    return ok;
}

/* Reads the rest of CONNECT [[TO] "server"] [AS user [PASSWORD "password"]]. */
static bool parser_read_connect(struct tokens *tokens, struct sentence *sentence)
{
    if (!tokens_are_at(tokens, "AS")) {
        tokens_take(tokens, "TO");
        if (!tokens_expect_name(tokens, "a server in double quotes", &sentence->server)) {
            return false;
        }
    }
    return !tokens_take(tokens, "AS") || parser_read_account(tokens, sentence);
}

/* Reads a sentence up to its semicolon. */
static bool parser_read_body(struct tokens *tokens, struct sentence *sentence)
{
    if (tokens_take(tokens, "CONNECT")) {
        sentence->kind = SENTENCE_CONNECT;
        return parser_read_connect(tokens, sentence);
    }
    if (tokens_take(tokens, "LOGON")) {
        sentence->kind = SENTENCE_CONNECT;
        return parser_read_account(tokens, sentence);
    }
    if (tokens_take(tokens, "OPEN") || tokens_are_at(tokens, "DATABASE")) {
        sentence->kind = SENTENCE_DATABASE;
        return parser_read_database(tokens, sentence);
    }
    sentence->kind = SENTENCE_STATEMENT;
    return parser_read_statement(tokens, sentence);
}

/*
 * After an error, moves past the end of the sentence. Near a password, that must also be the end of
 * a line: a stray quote or semicolon must not make the rest of the password a statement.
 */
static void parser_skip_sentence(struct tokens *tokens)
{
    bool ended = false;
    while (!ended && tokens->kind != TOKEN_END) {
        bool may_end = tokens_are_at(tokens, ";") || tokens->kind == TOKEN_OPEN_STRING;
        ended = may_end && (!tokens->secret || tokens_are_last_on_line(tokens));
        tokens_advance(tokens);
    }
}

static bool parser_is_at_exit(const struct tokens *tokens)
{
    return tokens_are_at(tokens, "EXIT") || tokens_are_at(tokens, "QUIT");
}

/* Reads HELP and its words, or DIALOGS, if one is next. Both end with their line at the latest. */
static bool parser_take_request(struct tokens *tokens, struct sentence *sentence)
{
    if (tokens_take(tokens, "DIALOGS")) {
        sentence->kind = SENTENCE_DIALOGS;
        return true;
    }
    uint32_t line = tokens->line;
    if (!tokens_take(tokens, "HELP")) {
        return false;
    }
    struct buffer words = {0};
    /* Whatever else is there must not run: HELP DROP SET X asks a question. */
    while (tokens->kind != TOKEN_END && tokens->line == line && !tokens_take(tokens, ";")) {
        buffer_print(&words, "%s%s", words.size > 0 ? " " : "", tokens->text);
        tokens_advance(tokens);
    }
    sentence->kind = SENTENCE_HELP;
    sentence->name = arena_copy_text(tokens->arena, buffer_get_text(&words));
    buffer_free(&words);
    return true;
}

bool parser_read_sentence(struct tokens *tokens, struct sentence *sentence)
{
    while (tokens_take(tokens, ";")) {
    }
    *sentence = (struct sentence){.statement = ACCESS__STATEMENT__INIT};
    sentence->statement.line = tokens->line;
    /* What is on the same line as a password may be a part of it. */
    tokens->secret = tokens->secret && tokens->line == tokens->previous_line;
    if (tokens->kind == TOKEN_END || parser_is_at_exit(tokens) ||
        parser_take_request(tokens, sentence)) {
        return true;
    }
    if (changes_are_next(tokens)) {
        sentence->kind = SENTENCE_CHANGE;
        return true;
    }
    const char *start = tokens->start;
    if (parser_read_body(tokens, sentence) && tokens_expect(tokens, ";")) {
        return true;
    }
    sentence->statement.line = tokens->line;
    parser_skip_sentence(tokens);
    hints_explain(tokens, start);
    return false;
}

bool parser_is_complete(const char *text)
{
    struct arena arena = {0};
    struct tokens tokens;
    bool between = true;
    int depth = 0;
    tokens_start(&tokens, text, 1, &arena);
    while (tokens.kind != TOKEN_END) {
        if (between && parser_take_request(&tokens, &(struct sentence){0})) {
            continue;
        }
        depth += tokens_are_at(&tokens, "{") - tokens_are_at(&tokens, "}");
        bool ends = depth <= 0 && (tokens_are_at(&tokens, ";") || tokens_are_at(&tokens, "}"));
        /* EXIT needs no semicolon, and no further line can close an open string. */
        bool exits = between && parser_is_at_exit(&tokens);
        between = ends || exits || tokens.kind == TOKEN_OPEN_STRING;
        tokens_advance(&tokens);
    }
    arena_free(&arena);
    return between;
}
