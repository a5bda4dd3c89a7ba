#include "ctl/dbutil/runner.h"

#include <stdio.h>
#include <strings.h>

#include "common/auth/password.h"
#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/protocol/status.h"
#include "ctl/dbutil/catalog.h"
#include "ctl/dbutil/changes.h"
#include "ctl/dbutil/help.h"
#include "ctl/dbutil/hints.h"
#include "ctl/dbutil/migration.h"
#include "ctl/dbutil/parser.h"
#include "ctl/dbutil/spelling.h"
#include "ctl/dbutil/summary.h"

enum {
    SCRIPT_MAX_BYTES = FRAME_CLIENT_MAX_BYTES - 1024
};

/* The state of carrying out one text. */
struct execution {
    struct runner *runner;
    struct arena arena;    /* holds the tokens and the statements */
    Access__Script script; /* its list of statements is on the heap */
    char **passwords; /* for each statement, or ""; hashing is slow, so it waits for the check */
    size_t password_count;
    uint32_t error_count;
    struct migration *migration; /* NULL unless the text changes a structure */
    struct buffer answers;       /* to HELP and SHOW DATABASES, which are no part of the script */
};

/* Prints and counts an error. `line` is 0 if it belongs to no line. */
static void runner_report(struct execution *execution, uint32_t line, const char *cause)
{
    struct buffer text = {0};
    spelling_append_printable(&text, execution->runner->source);
    if (line != 0) {
        buffer_print(&text, ":%u", line);
    }
    buffer_print(&text, ": ");
    spelling_append_printable(&text, cause);
    fprintf(stderr, "%s\n", buffer_get_text(&text));
    buffer_free(&text);
    execution->error_count++;
}

void runner_free(struct runner *runner)
{
    client_session_destroy(runner->client_session);
    runner->client_session = NULL;
}

/* Returns true if the text so far has done more than choose databases. */
static bool runner_has_work(const struct execution *execution)
{
    for (size_t i = 0; i < execution->script.n_statements; i++) {
        if (execution->script.statements[i]->verb != ACCESS__VERB__DATABASE) {
            return true;
        }
    }
    return execution->migration != NULL;
}

/* Switches to another server or user, which rule 3 allows only before the first real statement. */
static bool runner_redirect(struct execution *execution, const char *servers,
                            const struct login *login, struct error *error)
{
    struct runner *runner = execution->runner;
    if (strcmp(servers, runner->servers) == 0 &&
        memcmp(login, &runner->login, sizeof *login) == 0) {
        return true;
    }
    if (runner_has_work(execution)) {
        return error_set(error, "a script is carried out in one step, so it cannot go on with "
                                "another server or user; split it here");
    }
    if (strlen(servers) > NAMES_BASE_MAX_BYTES) {
        return error_set(error, "the server's address is longer than %d bytes",
                         NAMES_BASE_MAX_BYTES);
    }
    runner_free(runner);
    memmove(runner->servers, servers, strlen(servers) + 1);
    runner->login = *login;
    return true;
}

static bool runner_log_on(struct execution *execution, const struct sentence *sentence,
                          struct error *error)
{
    /* An old script may name the administrator without a password, which the options then give. */
    struct login login;
    bool is_default = !sentence->password &&
                      admin_resolve_login(execution->runner->options, &login, error) &&
                      strcasecmp(login.user, sentence->name) == 0;
    if (!is_default && !login_resolve(sentence->name, sentence->password, "dba", &login, error)) {
        return false;
    }
    return runner_redirect(execution, execution->runner->servers, &login, error);
}

static bool runner_choose_database(struct execution *execution, const char *text,
                                   struct error *error)
{
    struct runner *runner = execution->runner;
    struct base_name name;
    if (!names_parse_base(text, &name, error)) {
        return false;
    }
    memcpy(runner->database, name.database, sizeof name.database);
    if (name.servers[0] == '\0') {
        return true;
    }
    return runner_redirect(execution, name.servers, &runner->login, error);
}

static bool runner_add_statement(struct execution *execution, const struct sentence *sentence,
                                 struct error *error)
{
    if (sentence->statement.verb >= ACCESS__VERB__DATABASE &&
        execution->runner->database[0] == '\0') {
        return error_set(error, "this needs a DATABASE statement before it");
    }
    struct login login = {0};
    if (sentence->password && !login_set_password(&login, sentence->password, error)) {
        return false;
    }
    char *password = arena_copy_text(&execution->arena, login.password);
    if (strcmp(text_trim(login.password), password) != 0) {
        return error_set(error,
                         "a password cannot begin or end with a blank, which a file would lose");
    }
    Access__Statement *statement = arena_allocate(&execution->arena, sizeof *statement);
    *statement = sentence->statement;
    statement->database = arena_copy_text(&execution->arena, execution->runner->database);
    *MEMORY_APPEND(execution->script.statements, execution->script.n_statements) = statement;
    *MEMORY_APPEND(execution->passwords, execution->password_count) = password;
    return true;
}

/* Adds a GRANT or REVOKE for the users or groups of a PRIVILEGES clause, if it has any to name. */
static bool runner_add_clause(struct execution *execution, const struct sentence *sentence,
                              bool revokes, struct error *error)
{
    struct sentence part = {.statement = sentence->statement};
    part.statement.verb = sentence->clause_verb;
    part.statement.revoke = revokes;
    part.statement.privileges = revokes ? sentence->revoked : sentence->granted;
    return part.statement.privileges == 0 || runner_add_statement(execution, &part, error);
}

/* Sets `exists` if the current database has this group, or if the script has named it there. */
static bool runner_find_group(struct execution *execution, const char *name, bool *exists,
                              struct error *error)
{
    struct runner *runner = execution->runner;
    struct catalog catalog = {0};
    bool ok = runner_connect(runner, error) &&
              catalog_fetch(&catalog, runner->client_session, runner->database, error);
    *exists = false;
    for (size_t i = 0; i < catalog.lists.n_groups; i++) {
        *exists |= strcasecmp(catalog.lists.groups[i]->name, name) == 0;
    }
    catalog_free(&catalog);
    for (size_t i = 0; i < execution->script.n_statements; i++) {
        const Access__Statement *earlier = execution->script.statements[i];
        for (size_t group = 0; group < earlier->n_groups; group++) {
            *exists |= strcasecmp(earlier->database, runner->database) == 0 &&
                       strcasecmp(earlier->groups[group], name) == 0;
        }
    }
    return ok;
}

/* A script that is older than the privilege CHANGEFEED may have a group of that name in mind. */
static bool runner_add_feed_grant(struct execution *execution, const struct sentence *sentence,
                                  struct error *error)
{
    char *name = arena_copy_text(&execution->arena, "changefeed");
    bool is_group;
    if (!runner_find_group(execution, name, &is_group, error)) {
        return false;
    }
    struct sentence meant = *sentence;
    if (is_group) {
        meant.statement.verb = ACCESS__VERB__MEMBERSHIP;
        meant.statement.privileges = 0;
        meant.statement.groups = arena_allocate(&execution->arena, sizeof name);
        meant.statement.groups[0] = name;
        meant.statement.n_groups = 1;
    }
    return runner_add_statement(execution, &meant, error);
}

/* Adds the statements that the server needs to carry out one sentence. */
static bool runner_add_sentence(struct execution *execution, const struct sentence *sentence,
                                struct error *error)
{
    if (sentence->may_mean_operator && execution->runner->database[0] == '\0') {
        return error_set(error, "%s", hints_operator);
    }
    if (sentence->may_mean_group && execution->runner->database[0] != '\0') {
        return runner_add_feed_grant(execution, sentence, error);
    }
    if (sentence->statement.verb != ACCESS__VERB__NONE &&
        !runner_add_statement(execution, sentence, error)) {
        return false;
    }
    return runner_add_clause(execution, sentence, true, error) &&
           runner_add_clause(execution, sentence, false, error);
}

static bool runner_list_databases(struct execution *execution, struct error *error)
{
    struct runner *runner = execution->runner;
    struct catalog catalog = {0};
    bool ok =
        runner_connect(runner, error) && catalog_fetch(&catalog, runner->client_session, "", error);
    buffer_print(&execution->answers, "DATABASE\n");
    for (size_t i = 0; i < catalog.lists.n_database_names; i++) {
        spelling_append_printable(&execution->answers, catalog.lists.database_names[i]);
        buffer_print(&execution->answers, "\n");
    }
    catalog_free(&catalog);
    return ok;
}

static bool runner_take_sentence(struct execution *execution, const struct sentence *sentence,
                                 struct error *error)
{
    switch (sentence->kind) {
    case SENTENCE_CONNECT:
        if (sentence->server &&
            !runner_redirect(execution, sentence->server, &execution->runner->login, error)) {
            return false;
        }
        return !sentence->name || runner_log_on(execution, sentence, error);
    case SENTENCE_DATABASE:
        return runner_choose_database(execution, sentence->name, error) &&
               runner_add_statement(execution, sentence, error);
    case SENTENCE_HELP:
        return help_print(sentence->name, &execution->answers, error);
    case SENTENCE_SHOW_DATABASES:
        return runner_list_databases(execution, error);
    case SENTENCE_DIALOGS:
        execution->runner->wants_dialogs = execution->runner->offers_dialogs;
        return execution->runner->offers_dialogs ||
               error_set(error, "DIALOGS works only at the prompt of a terminal");
    default:
        return runner_add_sentence(execution, sentence, error);
    }
}

bool runner_connect(struct runner *runner, struct error *error)
{
    if (runner->client_session) {
        return true;
    }
    struct login login = runner->login;
    if (login.user[0] == '\0' && !admin_resolve_login(runner->options, &login, error)) {
        return false;
    }
    char *default_servers = admin_make_servers(runner->options);
    const char *servers = runner->servers[0] != '\0' ? runner->servers : default_servers;
    runner->client_session =
        client_session_create(servers, &login, tls_find_program_files(), &(int32_t){0}, error);
    free(default_servers);
    return runner->client_session != NULL;
}

/* Fetches the current database's structure, at the first statement that changes it. */
static bool runner_start_migration(struct execution *execution, struct error *error)
{
    struct runner *runner = execution->runner;
    if (execution->migration) {
        if (strcmp(execution->migration->database.schema.name, runner->database) != 0) {
            return error_set(
                error, "a script can change the structure of one database only; split it here");
        }
        return true;
    }
    if (runner->database[0] == '\0') {
        return error_set(error, "this needs a DATABASE statement before it");
    }
    if (!runner_connect(runner, error)) {
        return false;
    }
    execution->migration = migration_start(runner->client_session, runner->database,
                                           runner->options->values['T'], error);
    return execution->migration != NULL;
}

/* Parses the whole text into the script and the migration, and reports each error. */
static void runner_parse(struct execution *execution, const char *text, uint32_t line)
{
    struct tokens tokens;
    tokens_start(&tokens, text, line, &execution->arena);
    while (execution->error_count < execution->runner->errors_max) {
        struct sentence sentence;
        if (!parser_read_sentence(&tokens, &sentence)) {
            runner_report(execution, sentence.statement.line, tokens.error.text);
            continue;
        }
        if (sentence.kind == SENTENCE_EXIT) {
            execution->runner->has_exited = tokens.kind != TOKEN_END;
            return;
        }
        if (sentence.kind == SENTENCE_CHANGE) {
            if (!runner_start_migration(execution, &tokens.error)) {
                runner_report(execution, sentence.statement.line, tokens.error.text);
                return;
            }
            struct migration *migration = execution->migration;
            if (!changes_read(&tokens, &migration->structure, &migration->line)) {
                runner_report(execution, migration->line, tokens.error.text);
            }
        } else if (!runner_take_sentence(execution, &sentence, &tokens.error)) {
            runner_report(execution, sentence.statement.line, tokens.error.text);
        }
    }
}

/*
 * Reports why the server refused the script. Errors in statements come as lines of "LINE: cause".
 */
static void runner_report_refusal(struct execution *execution, const Client__Reply *reply)
{
    char *rest = arena_copy_text(&execution->arena, reply->text);
    if (!text_is_digit(rest[0]) || (reply->status != S_BAD_ARGUMENT && reply->status != S_DENIED)) {
        struct error error;
        admin_explain(reply, &error);
        execution->runner->is_outcome_unknown = reply->status == S_UNKNOWN;
        runner_report(execution, 0, error.text);
        return;
    }
    for (char *line = text_take_line(&rest); line; line = text_take_line(&rest)) {
        uint32_t number = (uint32_t)strtoul(line, &line, 10);
        struct error error;
        error_set(&error, "%s", line + strspn(line, ": "));
        if (strcasestr(line, "has no group \"OPER\"")) {
            error_set(&error, "%.800s, and %s", error.text, hints_operator);
        }
        runner_report(execution, number, error.text);
    }
}

/*
 * Sends the script. Returns the server's output, which lasts until the next call, or NULL after
 * reporting an error.
 */
static const char *runner_send(struct execution *execution, bool check_only)
{
    execution->script.check_only = check_only;
    struct buffer encoded = {0};
    message_append(&encoded, &execution->script.base);
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__ADMINISTER;
    call.argument = message_make_bytes(buffer_view(&encoded));
    struct error error = {.text = "the script is too long for one step; split it"};
    const Client__Reply *reply = NULL;
    if (encoded.size <= SCRIPT_MAX_BYTES && runner_connect(execution->runner, &error)) {
        reply = admin_send(execution->runner->client_session, &call, !check_only);
    }
    buffer_free(&encoded);
    if (!reply) {
        runner_report(execution, 0, error.text);
        return NULL;
    }
    if (reply->status != S_OK) {
        runner_report_refusal(execution, reply);
        return NULL;
    }
    return reply->text;
}

/* Gives each statement the verifier of its password, so that no new password reaches the server. */
static void runner_hash_passwords(struct execution *execution)
{
    CHECK(execution->password_count == execution->script.n_statements);
    for (size_t i = 0; i < execution->password_count; i++) {
        if (execution->passwords[i][0] != '\0') {
            struct verifier verifier = password_make_verifier(execution->passwords[i]);
            execution->script.statements[i]->verifier = (ProtobufCBinaryData){
                sizeof verifier,
                arena_copy_bytes(&execution->arena, bytes_make(&verifier, sizeof verifier))};
        }
    }
}

/* Has the server check the parsed script, converts the entries, and then sends it for real. */
static void runner_carry_out(struct execution *execution)
{
    CHECK(execution->error_count == 0); /* rule 1 */
    const struct runner *runner = execution->runner;
    struct migration *migration = execution->migration;
    bool check_only = runner->options->values['n'] != NULL;
    bool verbose = runner->verbosity > 0 || check_only;
    struct error error;
    if (migration) {
        migration->allows_loss = runner->options->values['L'] != NULL;
    }
    if (migration && !migration_make_plan(migration, &error)) {
        error_wrap(&error, "after the changes up to here");
        runner_report(execution, migration->line, error.text);
        return;
    }
    execution->script.errors_max = runner->errors_max;
    execution->script.plan = migration ? &migration->plan : NULL;
    const char *output = runner_send(execution, true);
    if (!output) {
        return;
    }
    output = arena_copy_text(&execution->arena, output);
    if (verbose && migration) {
        migration_print_plan(migration);
    }
    if (verbose) {
        for (size_t i = 0; i < execution->script.n_statements; i++) {
            summary_print_statement(execution->script.statements[i]);
        }
    }
    if (migration && !migration_convert(migration, check_only, verbose, &error)) {
        runner_report(execution, 0, error.text);
        output = NULL;
    } else if (!check_only) {
        runner_hash_passwords(execution);
        output = runner_send(execution, false);
    }
    if (output) {
        fputs(output, stdout);
    } else if (migration && !check_only) {
        migration_abandon(migration);
    }
}

bool runner_run_text(struct runner *runner, const char *text, uint32_t line)
{
    struct execution execution = {.runner = runner, .script = ACCESS__SCRIPT__INIT};
    runner_parse(&execution, text, line);
    if (execution.error_count == 0) {
        fputs(buffer_get_text(&execution.answers), stdout);
    }
    /* After a LOGON even an empty script is sent, which tests the password. */
    bool needs_server =
        execution.script.n_statements > 0 || execution.migration || runner->login.user[0] != '\0';
    if (execution.error_count == 0 && needs_server) {
        runner_carry_out(&execution);
    }
    free(execution.script.statements);
    free(execution.passwords);
    buffer_free(&execution.answers);
    migration_free(execution.migration);
    arena_free(&execution.arena);
    return execution.error_count == 0;
}
