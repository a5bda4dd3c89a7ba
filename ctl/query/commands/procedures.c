#include "ctl/query/commands/procedures.h"

#include <errno.h>
#include <unistd.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/suggestion.h"
#include "common/base/text.h"
#include "ctl/query/language/procedure_file.h"
#include "ctl/query/language/procedure_text.h"
#include "ctl/query/language/statements.h"
#include "ctl/query/text/layout.h"

/* Creates, alters, renames or destroys one procedure. */
struct edit {
    struct procedure_change change;
    const char *old_name;          /* NULL to create one */
    const char *new_name;          /* empty to destroy it */
    const struct buffer *old_text; /* what it must still have, or NULL */
    const struct buffer *new_text; /* or NULL to keep it */
};

static bool procedures_is_reserved(const char *name)
{
    static const char *const keywords[] = {"ALL", "CHAIN", "LIST",    "SPACE",
                                           "END", "ADD",   "REPLACE", "DEL[ETE]"};
    for (size_t i = 0; i < COUNT_OF(keywords); i++) {
        if (lexer_is_keyword(name, keywords[i])) {
            return true;
        }
    }
    return false;
}

static bool procedures_take_name(struct lexer *lexer, struct lexer_word *name)
{
    if (!lexer_expect_word(lexer, "the name of a procedure", name)) {
        return false;
    }
    if (strlen(name->text) > PROCEDURE_FILE_NAME_MAX_BYTES) {
        return lexer_fail(lexer, name->place, "the name of a procedure has at most %d characters",
                          PROCEDURE_FILE_NAME_MAX_BYTES);
    }
    return !procedures_is_reserved(name->text) ||
           lexer_fail(lexer, name->place, "%s is a keyword, and cannot name a procedure",
                      name->text);
}

static bool procedures_require_file(struct query *query)
{
    return query->procedure_path ||
           error_set(&query->fault.error,
                     "there is no procedure file; name one with PROC-FILE=name");
}

static bool procedures_read(struct query *query, struct procedure_file *file)
{
    return procedures_require_file(query) &&
           procedure_file_read(query->procedure_path, file, &query->fault.error);
}

/* Takes the name of a procedure, and copies its text. */
static bool procedures_take_text(struct query *query, struct lexer *lexer, struct lexer_word *name,
                                 struct buffer *text)
{
    struct procedure_file file = {0};
    bool ok =
        lexer_expect_word(lexer, "the name of a procedure", name) && procedures_read(query, &file);
    const struct procedure *procedure = ok ? procedure_file_find(&file, name->text) : NULL;
    if (procedure) {
        buffer_assign(text, buffer_view(&procedure->text));
    } else if (ok) {
        struct suggestion suggestion = {.given = name->text};
        for (size_t i = 0; i < file.count; i++) {
            suggestion_consider(&suggestion, file.procedures[i].name);
        }
        lexer_fail(lexer, name->place, "%s has no procedure %s", query->procedure_path, name->text);
        suggestion_explain(&suggestion, &query->fault.error);
    }
    procedure_file_free(&file);
    return procedure != NULL;
}

static bool procedures_apply_edit(const struct procedure_change *change,
                                  struct procedure_file *file, struct error *error)
{
    const struct edit *edit = (const struct edit *)change;
    struct procedure *procedure = edit->old_name ? procedure_file_find(file, edit->old_name) : NULL;
    if (edit->old_name &&
        (!procedure || (edit->old_text && !bytes_equal(buffer_view(edit->old_text),
                                                       buffer_view(&procedure->text))))) {
        return error_set(error, "someone else has just changed the procedure %s", edit->old_name);
    }
    const struct procedure *other = procedure_file_find(file, edit->new_name);
    if (other && other != procedure) {
        return error_set(error, "there is a procedure %s already", edit->new_name);
    }
    if (!procedure) {
        procedure = MEMORY_APPEND(file->procedures, file->count);
    }
    snprintf(procedure->name, sizeof procedure->name, "%s", edit->new_name);
    if (edit->new_text) {
        buffer_assign(&procedure->text, buffer_view(edit->new_text));
    }
    return true;
}

static bool procedures_store(struct query *query, struct edit edit)
{
    edit.change.apply = procedures_apply_edit;
    return procedure_file_change(query->procedure_path, &edit.change, &query->fault.error);
}

bool procedures_take_file(struct query *query, struct lexer *lexer)
{
    struct buffer name = {0};
    struct procedure_file file = {0};
    uint32_t records; /* A file grows as needed. */
    bool ok = lexer_expect_value(lexer, "the name of a file", &name, NULL) &&
              (!lexer_take(lexer, ",") ||
               lexer_expect_number(lexer, "a number of records", 0, UINT32_MAX, &records)) &&
              lexer_expect_end(lexer);
    const char *path = buffer_get_text(&name);
    if (ok && access(path, F_OK) != 0) {
        console_say(&query->console, LAYOUT_FILE_CREATED);
        ok = procedure_file_change(path, NULL, &query->fault.error);
    }
    ok = ok && procedure_file_read(path, &file, &query->fault.error);
    if (ok) {
        query_set_text(&query->procedure_path, path);
    }
    procedure_file_free(&file);
    buffer_free(&name);
    return ok;
}

bool procedures_run_file(struct query *query, struct lexer *lexer)
{
    return lexer_expect(lexer, "=") && procedures_take_file(query, lexer);
}

bool procedures_run_create(struct query *query, struct lexer *lexer)
{
    struct error *error = &query->fault.error;
    struct procedure_file file = {0};
    struct buffer text = {0};
    struct buffer path = {0};
    struct lexer_word name;
    bool ok = procedures_read(query, &file);
    if (ok && lexer_take_keyword(lexer, "SPACE")) {
        size_t lines = procedure_file_count_lines(&file);
        console_say(&query->console, LAYOUT_PROCEDURE_SPACE,
                    PROCEDURE_FILE_LINES_MAX - MIN(lines, PROCEDURE_FILE_LINES_MAX));
    } else if (ok) {
        ok = procedures_take_name(lexer, &name) &&
             (!lexer_take(lexer, ",") ||
              lexer_expect_value(lexer, "the name of a file", &path, NULL)) &&
             lexer_expect_end(lexer);
        if (ok && procedure_file_find(&file, name.text)) {
            ok = lexer_fail(lexer, name.place, "there is a procedure %s already", name.text);
        }
        if (path.size > 0) {
            ok = ok && procedure_text_read_file(buffer_get_text(&path),
                                                query->console.input.charset, &text, error);
        } else {
            ok = ok && procedure_text_ask(&query->console, &text, error);
        }
        ok = ok && procedures_store(query, (struct edit){.new_name = name.text, .new_text = &text});
    }
    procedure_file_free(&file);
    buffer_free(&text);
    buffer_free(&path);
    return ok;
}

static void procedures_list(struct query *query, const char *name, struct bytes text, size_t first)
{
    listing_print(&query->listing, LAYOUT_PROCEDURE "\n", name);
    struct buffer copy = {0};
    buffer_append(&copy, text);
    char *rest = buffer_get_text(&copy);
    for (char *line = text_take_line(&rest); line && line[0] != '\0';
         line = text_take_line(&rest)) {
        listing_print(&query->listing, LAYOUT_PROCEDURE_LINE, first++, line);
    }
    buffer_free(&copy);
}

static bool procedures_list_names(struct query *query)
{
    struct procedure_file file = {0};
    bool ok = procedures_read(query, &file);
    for (size_t i = 0; ok && i < file.count; i++) {
        listing_print(&query->listing, "%s", file.procedures[i].name);
    }
    procedure_file_free(&file);
    return ok;
}

static bool procedures_write_file(const char *path, struct bytes text, struct error *error)
{
    FILE *file = fopen(path, "wxe");
    bool ok = file && (text.size == 0 || fwrite(text.data, text.size, 1, file) == 1);
    ok = file && fclose(file) == 0 && ok;
    return ok || error_set(error, "cannot create %s: %s", path, strerror(errno));
}

/* Returns true if a comma and a number come next. */
static bool procedures_has_number(struct lexer lexer)
{
    return lexer_take(&lexer, ",") && text_is_digit(lexer_peek(&lexer));
}

bool procedures_run_display(struct query *query, struct lexer *lexer)
{
    if (lexer_take_keyword(lexer, "LIST")) {
        return lexer_expect_end(lexer) && procedures_list_names(query);
    }
    struct lexer_word name;
    struct buffer text = {0};
    struct buffer path = {0};
    bool ok = procedures_take_text(query, lexer, &name, &text);
    uint32_t count = procedure_text_count_lines(&text);
    uint32_t first = 1;
    uint32_t last = count;
    if (ok && procedures_has_number(*lexer)) {
        ok = lexer_take(lexer, ",") && lexer_expect_number(lexer, "a line", 1, count, &first);
    }
    if (ok && procedures_has_number(*lexer)) {
        ok = lexer_take(lexer, ",") && lexer_expect_number(lexer, "a line", first, count, &last);
    }
    ok =
        ok &&
        (!lexer_take(lexer, ",") || lexer_expect_value(lexer, "the name of a file", &path, NULL)) &&
        lexer_expect_end(lexer);
    if (ok && path.size > 0) {
        ok = procedures_write_file(buffer_get_text(&path),
                                   procedure_text_get_lines(&text, first, last),
                                   &query->fault.error);
    } else if (ok) {
        procedures_list(query, name.text, procedure_text_get_lines(&text, first, last), first);
    }
    buffer_free(&text);
    buffer_free(&path);
    return ok;
}

bool procedures_run_alter(struct query *query, struct lexer *lexer)
{
    struct lexer_word name;
    struct buffer old_text = {0};
    struct buffer text = {0};
    bool ok = procedures_take_text(query, lexer, &name, &old_text) && lexer_expect_end(lexer);
    buffer_assign(&text, buffer_view(&old_text));
    ok = ok && procedure_text_alter(&query->console, &text, &query->fault) &&
         procedures_store(query, (struct edit){.old_name = name.text,
                                               .new_name = name.text,
                                               .old_text = &old_text,
                                               .new_text = &text});
    buffer_free(&old_text);
    buffer_free(&text);
    return ok;
}

bool procedures_run_destroy(struct query *query, struct lexer *lexer)
{
    struct lexer_word name;
    struct buffer text = {0};
    bool ok = procedures_take_text(query, lexer, &name, &text) && lexer_expect_end(lexer) &&
              procedures_store(query, (struct edit){.old_name = name.text, .new_name = ""});
    buffer_free(&text);
    return ok;
}

bool procedures_run_rename(struct query *query, struct lexer *lexer)
{
    struct lexer_word old;
    struct lexer_word new;
    struct buffer text = {0};
    bool ok = procedures_take_text(query, lexer, &old, &text) && lexer_expect(lexer, ",") &&
              procedures_take_name(lexer, &new) && lexer_expect_end(lexer) &&
              procedures_store(query, (struct edit){.old_name = old.text, .new_name = new.text});
    buffer_free(&text);
    return ok;
}

bool procedures_is_call(const struct query *query, struct lexer lexer)
{
    struct lexer_word name;
    if (!lexer_take_word(&lexer, &name) || procedures_is_reserved(name.text)) {
        return false;
    }
    if (lexer_take(&lexer, ",") && lexer_peek(&lexer) != '\0') {
        lexer.at++;
    }
    if (lexer_peek(&lexer) != '\0' || strlen(name.text) > PROCEDURE_FILE_NAME_MAX_BYTES) {
        return false;
    }
    if (!statements_is_keyword(name.text) && !lexer_is_keyword(name.text, "A[DD]")) {
        return true;
    }
    /* A name such as R1 or S also begins a statement, so only the file can tell. */
    struct procedure_file file = {0};
    bool is_stored = query->procedure_path &&
                     procedure_file_read(query->procedure_path, &file, &(struct error){0}) &&
                     procedure_file_find(&file, name.text);
    procedure_file_free(&file);
    return is_stored;
}

bool procedures_take_call(struct query *query, struct lexer *lexer, char separator,
                          struct buffer *command)
{
    struct lexer_word name;
    struct buffer text = {0};
    if (!query->procedure_path) {
        lexer_peek(lexer);
        return lexer_fail(
            lexer, lexer->at,
            "the command is incomplete, or this is a procedure and PROC-FILE is missing");
    }
    bool ok = procedures_take_text(query, lexer, &name, &text);
    if (ok && lexer_take(lexer, ",")) {
        procedures_list(query, name.text, buffer_view(&text), 1);
    }
    procedure_text_join(&text, separator, command);
    buffer_free(&text);
    return ok;
}
