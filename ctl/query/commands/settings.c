#include "ctl/query/commands/settings.h"

#include "common/base/assert.h"
#include "common/base/suggestion.h"
#include "common/base/text.h"
#include "ctl/query/data/locking.h"
#include "ctl/query/text/layout.h"

bool settings_take_output(struct query *query, struct lexer *lexer)
{
    bool uses_printer = lexer_take_keyword(lexer, "LP");
    if (!uses_printer && !lexer_take_keyword(lexer, "TERM[INAL]")) {
        return lexer_fail(lexer, lexer->at, "expected TERM or LP");
    }
    struct listing *listing = &query->listing;
    if (!lexer_expect_end(lexer) || !listing_choose(listing, uses_printer, &query->fault.error)) {
        return false;
    }
    return uses_printer || !listing->is_print_job || listing_finish(listing, &query->fault.error);
}

bool settings_run_output(struct query *query, struct lexer *lexer)
{
    return lexer_expect(lexer, "=") && settings_take_output(query, lexer);
}

bool settings_run_format(struct query *query, struct lexer *lexer)
{
    if (!lexer_expect(lexer, "=")) {
        return false;
    }
    for (enum table_format format = TABLE_QUERY; table_get_format_name(format); format++) {
        if (lexer_take_keyword(lexer, table_get_format_name(format))) {
            if (!lexer_expect_end(lexer)) {
                return false;
            }
            query->format = query->report_format = format;
            return true;
        }
    }
    return lexer_fail(lexer, lexer->at, "expected QUERY, TABLE, CSV or JSON");
}

static const struct language *settings_take_language(struct lexer *lexer)
{
    uint32_t count = 0;
    while (language_get(count)) {
        count++;
    }
    uint32_t number = 0;
    if (lexer_peek(lexer) == '\0' || text_is_digit(*lexer->at)) {
        bool ok =
            *lexer->at == '\0' || lexer_expect_number(lexer, "a language", 0, count - 1, &number);
        return ok ? language_get(number) : NULL;
    }
    struct lexer_word name;
    lexer_take_word(lexer, &name);
    struct suggestion suggestion = {.given = name.text};
    for (; number < count; number++) {
        if (strcmp(language_get(number)->name, name.text) == 0) {
            return language_get(number);
        }
        suggestion_consider(&suggestion, language_get(number)->name);
    }
    lexer_fail(lexer, name.place, "there is no language %s", name.text);
    suggestion_explain(&suggestion, &lexer->fault->error);
    return NULL;
}

bool settings_run_language(struct query *query, struct lexer *lexer)
{
    if (!lexer_expect(lexer, "=")) {
        return false;
    }
    const struct language *language = settings_take_language(lexer);
    if (!language || !lexer_expect_end(lexer)) {
        return false;
    }
    query->language = language;
    return true;
}

static size_t settings_count_databases(const struct query *query)
{
    size_t count = 0;
    for (size_t i = 0; i < DATABASES_MAX; i++) {
        count += query->databases.open[i] != NULL;
    }
    return count;
}

/* Takes base: if it is there, and returns that database or else the primary one. */
static struct database *settings_take_database(struct query *query, struct lexer *lexer)
{
    struct naming naming = query_make_naming(query, lexer, NULL);
    struct lexer_word base;
    if (lexer_take_base(lexer, &base)) {
        return naming_find_database(&naming, &base, NULL);
    }
    return naming_get_primary(&naming);
}

bool settings_run_assign(struct query *query, struct lexer *lexer)
{
    size_t count = settings_count_databases(query);
    lexer_peek(lexer);
    const char *start = lexer->at;
    /* A script may set the option before it opens its database. */
    bool *option = &query->has_lock_option;
    if (count > 0) {
        struct database *database = settings_take_database(query, lexer);
        if (!database) {
            return false;
        }
        option = &database->has_lock_option;
    }
    if (count > 1 && lexer->at == start) {
        return lexer_fail(lexer, start, "several databases are open, so write base:LOCKOPTION");
    }
    if (!lexer_take_keyword(lexer, "LOCK[OPTION]")) {
        return lexer_fail(lexer, lexer->at, "expected LOCKOPTION");
    }
    if (!lexer_expect(lexer, "=")) {
        return false;
    }
    bool is_on = lexer_take_keyword(lexer, "ON");
    if (!is_on && !lexer_take_keyword(lexer, "OFF")) {
        return lexer_fail(lexer, lexer->at, "expected ON or OFF");
    }
    if (!lexer_expect_end(lexer)) {
        return false;
    }
    *option = is_on;
    return true;
}

static void settings_show_lock_option(struct query *query, const struct database *only)
{
    size_t count = settings_count_databases(query);
    if (count == 0) {
        console_say(&query->console, LAYOUT_SETTING, "LOCKOPTION",
                    query->has_lock_option ? "ON" : "OFF");
    }
    for (size_t i = 0; i < DATABASES_MAX; i++) {
        const struct database *database = query->databases.open[i];
        if (database && (!only || database == only)) {
            bool is_named = count > 1 && !only;
            console_say(&query->console, "%s%s" LAYOUT_SETTING, is_named ? database->name : "",
                        is_named ? ":" : "", "LOCKOPTION",
                        database->has_lock_option ? "ON" : "OFF");
        }
    }
}

static void settings_show_dblist(struct query *query)
{
    struct buffer names = {0};
    for (uint32_t rank = 1; rank <= DATABASES_MAX; rank++) {
        for (size_t i = 0; i < DATABASES_MAX; i++) {
            if (query->databases.ranks[i] == rank) {
                buffer_print(&names, "%s%s", names.size > 0 ? "," : "",
                             query->databases.open[i]->name);
            }
        }
    }
    console_say(&query->console, LAYOUT_SETTING, "DBLIST", buffer_get_text(&names));
    buffer_free(&names);
}

bool settings_run_show(struct query *query, struct lexer *lexer)
{
    static const char *const subjects[] = {"LOCK[OPTION]", "JOIN", "DBLIST", "LANG[UAGE]",
                                           "FORMAT"};
    struct naming naming = query_make_naming(query, lexer, NULL);
    struct lexer_word word;
    const struct database *only = NULL;
    if (lexer_take_base(lexer, &word)) {
        only = naming_find_database(&naming, &word, NULL);
        if (!only) {
            return false;
        }
    }
    bool is_all = !lexer_take_word(lexer, &word) || strcmp(word.text, "ALL") == 0;
    bool shows[COUNT_OF(subjects)];
    bool is_known = false;
    for (size_t i = 0; i < COUNT_OF(subjects); i++) {
        shows[i] = is_all || lexer_is_keyword(word.text, subjects[i]);
        is_known = is_known || shows[i];
    }
    if (!is_known) {
        return lexer_fail(lexer, word.place,
                          "expected LOCKOPTION, JOIN, DBLIST, LANGUAGE, FORMAT or ALL");
    }
    if (!lexer_expect_end(lexer)) {
        return false;
    }
    if (shows[0]) {
        settings_show_lock_option(query, only);
    }
    if (shows[1]) {
        console_say(&query->console, LAYOUT_SETTING, "JOIN",
                    query->join_text ? query->join_text : "");
    }
    if (shows[2]) {
        settings_show_dblist(query);
    }
    if (shows[3]) {
        console_say(&query->console, LAYOUT_SETTING, "LANGUAGE", query->language->name);
    }
    if (shows[4]) {
        console_say(&query->console, LAYOUT_SETTING, "FORMAT",
                    table_get_format_name(query->format));
    }
    return true;
}

bool settings_run_setlocks(struct query *query, struct lexer *lexer)
{
    if (!lexer_expect_end(lexer)) {
        return false;
    }
    if (query->databases.keeps_locks) {
        console_say(&query->console, LAYOUT_SETLOCKS_AGAIN);
    }
    query->databases.keeps_locks = true;
    return true;
}

bool settings_run_release(struct query *query, struct lexer *lexer)
{
    if (!lexer_expect_end(lexer)) {
        return false;
    }
    query->databases.keeps_locks = false;
    return locking_release(&query->databases, &query->fault.error);
}

/* Writes a mark of this kind to the forward log. */
static bool settings_write_mark(struct query *query, struct lexer *lexer, int kind)
{
    struct database *database = settings_take_database(query, lexer);
    struct buffer text = {0};
    struct buffer stored = {0};
    bool ok = database &&
              (lexer_peek(lexer) == '\0' || lexer_expect_string(lexer, "text", &text)) &&
              lexer_expect_end(lexer) &&
              charset_encode(database->charset, buffer_view(&text), &stored, &query->fault.error);
    int status[DATABASE_STATUS_WORDS];
    if (ok && kind != IDB_MEMO_NOTE && database->has_transaction == (kind == IDB_MEMO_BEGIN)) {
        /* Nothing rests on the marks, so a script can go on. */
        console_say(&query->console, "%s",
                    database->has_transaction ? LAYOUT_TRANSACTION_AGAIN : LAYOUT_NO_TRANSACTION);
        query->has_failed = true;
    } else if (ok && idb_memo(database->id, kind, status, stored.data, (int)stored.size) != S_OK) {
        ok = database_explain(NULL, status, &query->fault.error);
    } else if (ok && kind != IDB_MEMO_NOTE) {
        database->has_transaction = kind == IDB_MEMO_BEGIN;
    }
    buffer_free(&text);
    buffer_free(&stored);
    return ok;
}

bool settings_run_transbegin(struct query *query, struct lexer *lexer)
{
    return settings_write_mark(query, lexer, IDB_MEMO_BEGIN);
}

bool settings_run_transend(struct query *query, struct lexer *lexer)
{
    return settings_write_mark(query, lexer, IDB_MEMO_END);
}

bool settings_run_transmemo(struct query *query, struct lexer *lexer)
{
    return settings_write_mark(query, lexer, IDB_MEMO_NOTE);
}
