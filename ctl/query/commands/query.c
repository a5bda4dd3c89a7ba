#include "ctl/query/commands/query.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "ctl/query/text/layout.h"

struct naming query_make_naming(struct query *query, struct lexer *lexer, struct compound *compound)
{
    return (struct naming){.lexer = lexer,
                           .databases = &query->databases,
                           .console = &query->console,
                           .compound = compound};
}

struct work query_make_work(struct query *query)
{
    return (struct work){.databases = &query->databases,
                         .console = &query->console,
                         .memory_bytes = query->memory_bytes};
}

void query_forget_selection(struct query *query)
{
    selection_clear(&query->selection);
    selection_clear(&query->before_subset);
}

void query_set_selection_aside(struct query *query)
{
    if (query->selection.kind != SELECTION_NONE) {
        selection_clear(&query->before_subset);
        query->before_subset = query->selection;
        query->selection = (struct selection){0};
    }
}

void query_forget_join(struct query *query)
{
    query->joining = (struct joining){0};
    free(query->join_text);
    query->join_text = NULL;
}

bool query_require_selection(struct query *query)
{
    return query->selection.kind != SELECTION_NONE ||
           error_set(&query->fault.error, LAYOUT_NOT_FOUND);
}

bool query_note_empty_selection(struct query *query)
{
    if (query->selection.count == 0) {
        console_say(&query->console, LAYOUT_NOT_FOUND);
    }
    return query->selection.count == 0;
}

void query_close_database(struct query *query, size_t slot)
{
    struct database *database = query->databases.open[slot];
    if (compound_uses_database(&query->selection.compound, database) ||
        compound_uses_database(&query->before_subset.compound, database)) {
        query_forget_selection(query);
    }
    if (compound_uses_database(&query->joining.compound, database)) {
        query_forget_join(query);
    }
    database_close(database);
    query->databases.open[slot] = NULL;
    query->databases.ranks[slot] = 0;
}

/* As for DBOPEN, password/user logs on, and a password alone is ignored. */
static bool query_log_on(struct query *query, const char *password)
{
    char *copy = memory_format_text("%s", password ? password : "");
    char *slash = strchr(copy, '/');
    int result;
    if (slash && slash[1] != '\0') {
        *slash = '\0';
        copy[strcspn(copy, "; ")] = '\0';
        slash[1 + strcspn(slash + 1, "; ")] = '\0';
        result = idb_logon(slash + 1, copy);
    } else {
        result = idb_logon(query->user, query->user_password);
    }
    free(copy);
    return result == 0 || error_set(&query->fault.error,
                                    "the user or the password is too long, or names a file that "
                                    "cannot be read");
}

bool query_open_database(struct query *query, size_t slot, const struct opening *opening)
{
    CHECK(!query->databases.open[slot]);
    struct error *error = &query->fault.error;
    if (!query_log_on(query, opening->password)) {
        return false;
    }
    struct database *database = database_open(opening->name, opening->mode, &query->charset, error);
    if (!database) {
        return false;
    }
    for (size_t i = 0; i < DATABASES_MAX; i++) {
        const struct database *other = query->databases.open[i];
        if (other && strcmp(other->name, database->name) == 0) {
            database_close(database);
            return error_set(error, "a database %s is open already", other->name);
        }
    }
    database->has_lock_option = query->has_lock_option;
    query->databases.open[slot] = database;
    return true;
}

void query_set_text(char **owned, const char *text)
{
    char *copy = memory_format_text("%s", text);
    free(*owned);
    *owned = copy;
}

void query_clear_opening(struct opening *opening)
{
    free(opening->name);
    free(opening->password);
    *opening = (struct opening){0};
}

void query_free(struct query *query)
{
    for (size_t i = 0; i < DATABASES_MAX; i++) {
        query_close_database(query, i);
    }
    query_clear_opening(&query->primary);
    free(query->procedure_path);
    for (size_t i = 0; i < QUERY_HISTORY_LINES; i++) {
        buffer_free(&query->history[i]);
    }
    buffer_free(&query->next_command);
    script_close(&query->console.input);
    script_close(&query->console.file);
}
