#include "ctl/query/commands/opens.h"

#include "common/base/assert.h"
#include "common/base/text.h"
#include "ctl/query/commands/procedures.h"
#include "ctl/query/commands/settings.h"
#include "ctl/query/text/interrupt.h"
#include "ctl/query/text/layout.h"

enum {
    PROMPT_MAX_BYTES = 32
};

/* Shows a setting unless `present` is NULL or empty, and asks for it. Gives the trimmed answer. */
static bool opens_ask(struct query *query, const char *setting, const char *present,
                      struct buffer *answer)
{
    struct console *console = &query->console;
    if (present && present[0] != '\0' && (console->is_interactive || !console->is_quiet)) {
        console_say(console, LAYOUT_SETTING, setting, present);
    }
    char prompt[PROMPT_MAX_BYTES];
    snprintf(prompt, sizeof prompt, LAYOUT_SETTING_PROMPT, setting);
    enum console_line kind = strcmp(setting, "PASSWORD") == 0 ? CONSOLE_SECRET : CONSOLE_ANSWER;
    if (!console_ask(console, kind, prompt, answer, &query->fault.error)) {
        return false;
    }
    buffer_drop_front(answer, strspn(buffer_get_text(answer), " \t"));
    buffer_get_text(answer);
    return true;
}

static bool opens_take_mode(struct lexer *lexer, uint32_t *mode)
{
    uint32_t number;
    if (!lexer_expect_number(lexer, "an open mode", 1, DATABASE_MODE_MAX, &number) ||
        !lexer_expect_end(lexer)) {
        return false;
    }
    *mode = number;
    return true;
}

static bool opens_take_name(struct lexer *lexer, char **name)
{
    struct buffer text = {0};
    bool ok = lexer_expect_value(lexer, "the name of a database", &text, NULL);
    lexer_take(lexer, ";");
    ok = ok && lexer_expect_end(lexer);
    if (ok) {
        query_set_text(name, buffer_get_text(&text));
    }
    buffer_free(&text);
    return ok;
}

/* Asks for the password and the mode. An empty answer keeps what `opening` has. */
static bool opens_ask_for_access(struct query *query, struct opening *opening)
{
    struct buffer answer = {0};
    bool ok = opens_ask(query, "PASSWORD", opening->password ? "**********" : NULL, &answer);
    if (ok && answer.size > 0) {
        query_set_text(&opening->password, buffer_get_text(&answer));
    }
    char present[] = {(char)('0' + opening->mode), '\0'};
    ok = ok && opens_ask(query, "MODE", opening->mode != 0 ? present : NULL, &answer);
    struct lexer lexer = lexer_start(buffer_get_text(&answer), &query->fault);
    ok =
        ok && ((answer.size == 0 && opening->mode != 0) || opens_take_mode(&lexer, &opening->mode));
    buffer_free(&answer);
    return ok;
}

static bool opens_take_set_list(struct query *query, struct lexer *lexer, struct database *only)
{
    struct naming naming = query_make_naming(query, lexer, NULL);
    struct data_set *sets[MAX_SET_CNT];
    size_t count = 0;
    bool is_empty = lexer_take(lexer, "**") || lexer_peek(lexer) == '\0';
    while (!is_empty && count < COUNT_OF(sets) && (count == 0 || lexer_take(lexer, ","))) {
        struct lexer_word base = {.place = lexer->at};
        struct lexer_word name;
        if (!lexer_take_base(lexer, &base) && only) {
            memcpy(base.text, only->name, sizeof only->name);
        }
        if (!lexer_expect_word(lexer, "the name of a data set", &name)) {
            return false;
        }
        sets[count] = naming_find_set(&naming, &base, &name);
        if (!sets[count++]) {
            return false;
        }
    }
    if (!lexer_expect_end(lexer)) {
        return false;
    }
    for (size_t i = 0; i < DATABASES_MAX; i++) {
        struct database *database = query->databases.open[i];
        for (size_t k = 0; database && (!only || database == only) && k < database->set_count;
             k++) {
            database->sets[k].is_listed = false;
        }
    }
    for (size_t i = 0; i < count; i++) {
        sets[i]->is_listed = true;
    }
    return true;
}

void opens_print_set_list(const struct database *database, struct buffer *text)
{
    for (size_t i = 0; database && i < database->set_count; i++) {
        if (database->sets[i].is_listed) {
            buffer_print(text, "%s%s", text->size > 0 ? "," : "", database->sets[i].name);
        }
    }
}

static bool opens_ask_for_sets(struct query *query, struct database *database)
{
    struct buffer present = {0};
    struct buffer answer = {0};
    opens_print_set_list(database, &present);
    bool ok = opens_ask(query, "DATA-SETS", buffer_get_text(&present), &answer);
    struct lexer lexer = lexer_start(buffer_get_text(&answer), &query->fault);
    ok = ok && (answer.size == 0 || opens_take_set_list(query, &lexer, database));
    buffer_free(&present);
    buffer_free(&answer);
    return ok;
}

/* Opens the primary database anew, and keeps its data set list and lock option. */
static bool opens_reopen(struct query *query)
{
    const struct database *old = query->databases.open[0];
    bool has_lock_option = old ? old->has_lock_option : query->has_lock_option;
    struct buffer listed = {0};
    opens_print_set_list(old, &listed);
    query_close_database(query, 0);
    bool ok = true;
    if (query->primary.name && query->primary.mode != 0) {
        ok = query_open_database(query, 0, &query->primary);
    }
    struct database *database = query->databases.open[0];
    char *rest = buffer_get_text(&listed);
    while (database && rest) {
        struct data_set *set = database_find_set(database, strsep(&rest, ","));
        if (set) {
            set->is_listed = true;
        }
        database->has_lock_option = has_lock_option;
    }
    buffer_free(&listed);
    return ok;
}

bool opens_run_base(struct query *query, struct lexer *lexer)
{
    struct opening opening = {0};
    if (!lexer_expect(lexer, "=") || !opens_take_name(lexer, &opening.name)) {
        return false;
    }
    query_close_database(query, 0);
    query_clear_opening(&query->primary);
    query->primary = opening;
    return opens_ask_for_access(query, &query->primary) && opens_reopen(query);
}

bool opens_run_password(struct query *query, struct lexer *lexer)
{
    if (!lexer_expect(lexer, "=")) {
        return false;
    }
    struct buffer password = {0};
    lexer_peek(lexer);
    buffer_print(&password, "%s", lexer->at);
    bool ok = password.size > 0 || opens_ask(query, "PASSWORD", NULL, &password);
    if (ok) {
        query_set_text(&query->primary.password, buffer_get_text(&password));
    }
    buffer_free(&password);
    return ok && opens_reopen(query);
}

bool opens_run_mode(struct query *query, struct lexer *lexer)
{
    return lexer_expect(lexer, "=") && opens_take_mode(lexer, &query->primary.mode) &&
           opens_reopen(query);
}

bool opens_run_sets(struct query *query, struct lexer *lexer)
{
    return lexer_expect(lexer, "=") && opens_take_set_list(query, lexer, NULL);
}

static bool opens_define_database(struct query *query, struct buffer *answer)
{
    if (!opens_ask(query, "DATA-BASE", query->primary.name, answer)) {
        return false;
    }
    struct lexer lexer = lexer_start(buffer_get_text(answer), &query->fault);
    if (answer->size > 0 || !query->primary.name) {
        if (!opens_take_name(&lexer, &query->primary.name)) {
            return false;
        }
        query_close_database(query, 0);
    }
    return opens_ask_for_access(query, &query->primary) && opens_reopen(query) &&
           opens_ask_for_sets(query, query->databases.open[0]);
}

bool opens_run_define(struct query *query, struct lexer *lexer)
{
    struct buffer answer = {0};
    bool ok = lexer_expect_end(lexer) && opens_define_database(query, &answer) &&
              opens_ask(query, "PROC-FILE", query->procedure_path, &answer);
    struct lexer answered = lexer_start(buffer_get_text(&answer), &query->fault);
    ok = ok && (answer.size == 0 || procedures_take_file(query, &answered)) &&
         opens_ask(query, "OUTPUT", query->listing.uses_printer ? "LP" : "TERM", &answer);
    answered = lexer_start(buffer_get_text(&answer), &query->fault);
    ok = ok && (answer.size == 0 || settings_take_output(query, &answered));
    buffer_free(&answer);
    return ok;
}

/* Opens the database that the lexer names beside the primary one, or in place of itself. */
static bool opens_add_database(struct query *query, struct lexer *lexer)
{
    struct opening opening = {0};
    bool ok = opens_take_name(lexer, &opening.name) && opens_ask_for_access(query, &opening);
    size_t slot = 0;
    for (size_t i = DATABASES_MAX - 1; ok && i > 0; i--) {
        const struct database *database = query->databases.open[i];
        if (database && strcasecmp(database->name, opening.name) == 0) {
            query_close_database(query, i);
        }
        slot = query->databases.open[i] ? slot : i;
    }
    if (ok && slot == 0) {
        ok = error_set(&query->fault.error, "at most %d databases can be open", DATABASES_MAX);
    }
    ok = ok && query_open_database(query, slot, &opening) &&
         opens_ask_for_sets(query, query->databases.open[slot]);
    query_clear_opening(&opening);
    return ok;
}

bool opens_run_multidb(struct query *query, struct lexer *lexer)
{
    struct naming naming = query_make_naming(query, lexer, NULL);
    bool ok = naming_get_primary(&naming) &&
              (lexer_peek(lexer) == '\0' || opens_add_database(query, lexer));
    struct buffer answer = {0};
    while (ok) {
        ok = opens_ask(query, "DATA-BASE", NULL, &answer);
        if (!ok || answer.size == 0 || strcmp(buffer_get_text(&answer), "//") == 0) {
            break;
        }
        struct lexer answered = lexer_start(buffer_get_text(&answer), &query->fault);
        ok = opens_add_database(query, &answered);
    }
    buffer_free(&answer);
    return ok;
}

/* Takes the name of an open database, and gives its slot. */
static bool opens_take_open_name(struct query *query, struct lexer *lexer, size_t *slot)
{
    lexer_peek(lexer);
    struct lexer_word name = {.place = lexer->at};
    size_t length = strcspn(lexer->at, ", \t");
    for (size_t i = 0; i < MIN(length, LEXER_WORD_MAX_BYTES); i++) {
        name.text[i] = text_make_upper(lexer->at[i]);
    }
    lexer->at += length;
    if (length == 0) {
        return lexer_fail(lexer, name.place, "expected the name of a database");
    }
    struct naming naming = query_make_naming(query, lexer, NULL);
    return naming_find_database(&naming, &name, slot) != NULL;
}

bool opens_run_dblist(struct query *query, struct lexer *lexer)
{
    uint32_t ranks[DATABASES_MAX] = {0};
    uint32_t count = 0;
    if (!lexer_expect(lexer, "=")) {
        return false;
    }
    while (count == 0 ? lexer_peek(lexer) != '\0' : lexer_take(lexer, ",")) {
        size_t slot;
        if (!opens_take_open_name(query, lexer, &slot)) {
            return false;
        }
        if (ranks[slot] == 0) {
            ranks[slot] = ++count;
        }
    }
    if (!lexer_expect_end(lexer)) {
        return false;
    }
    memcpy(query->databases.ranks, ranks, sizeof ranks);
    return true;
}

bool opens_run_close(struct query *query, struct lexer *lexer)
{
    size_t slot = 0;
    lexer_take(lexer, "=");
    if (lexer_peek(lexer) != '\0' &&
        (!opens_take_open_name(query, lexer, &slot) || !lexer_expect_end(lexer))) {
        return false;
    }
    query_close_database(query, slot);
    if (slot == 0) {
        query_clear_opening(&query->primary);
    }
    return true;
}
