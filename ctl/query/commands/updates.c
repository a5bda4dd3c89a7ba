#include "ctl/query/commands/updates.h"

#include "common/base/memory.h"
#include "ctl/query/commands/add.h"
#include "ctl/query/language/assignments.h"
#include "ctl/query/language/terms.h"
#include "ctl/query/text/layout.h"

enum {
    UPDATE_KEEPS_KEYS = 1,
    UPDATE_MAY_MOVE = 2,
    ROLLBACK_ALL = 3
};

struct update {
    struct selection_editor editor;
    const struct data_set *set;
    const struct assignments *assignments; /* NULL for DELETE */
};

static bool updates_check_selection(struct query *query, bool deletes)
{
    if (!query_require_selection(query)) {
        return false;
    }
    if (query->selection.kind != SELECTION_FIND) {
        return error_set(
            &query->fault.error,
            "entries from FIND CHAIN or MULTIFIND cannot be changed; use a plain FIND");
    }
    return add_check_access(query->selection.compound.parts[0].set, deletes, &query->fault.error);
}

static bool updates_edit_entry(struct selection_editor *editor, uint8_t *entry, struct error *error)
{
    const struct update *update = (struct update *)editor;
    const struct data_set *set = update->set;
    int status[DATABASE_STATUS_WORDS];
    if (update->assignments) {
        assignments_apply(update->assignments, entry);
        int mode = update->assignments->moves_entries ? UPDATE_MAY_MOVE : UPDATE_KEEPS_KEYS;
        idb_update(set->database->id, &set->number, mode, status, "@", entry);
    } else {
        idb_delete(set->database->id, &set->number, 1, status);
    }
    return status[0] == S_OK || database_explain(set, status, error);
}

/* Edits the selected entries, and on success leaves them selected as they now are. */
static bool updates_change_all(struct query *query, struct update *update)
{
    struct error *error = &query->fault.error;
    struct work work = query_make_work(query);
    struct selection edited = selection_start_subset(&query->selection);
    int status[DATABASE_STATUS_WORDS] = {S_OK};
    bool ok = work_lock(&work, &edited.compound, 0, 1, SET_WRITE_LOCK, error) &&
              (idb_begin("query3k", 1, status) == S_OK || database_explain(NULL, status, error)) &&
              selection_edit(&query->selection, &work, &update->editor, &edited, error) &&
              (idb_commit(1, status) == S_OK || database_explain(NULL, status, error));
    if (status[0] == S_UNKNOWN) {
        error_wrap(error, "either all entries were changed or none, so look at them");
    } else if (!ok) {
        error_wrap(error, "nothing was changed");
    }
    if (!ok) {
        idb_rollback(0, ROLLBACK_ALL, status);
        selection_clear(&edited);
    }
    /* A commit succeeds only under its locks, so their loss after it does no harm. */
    work_unlock(&work, true, &(struct error){0});
    if (ok) {
        selection_clear(&query->selection);
        query->selection = edited;
        if (!selection_follow_edit(&query->before_subset, &edited, !update->assignments, error)) {
            console_note(&query->console, "the change is made, but UNDO will not work: %s",
                         error->text);
        }
    }
    return ok;
}

bool updates_run_replace(struct query *query, struct lexer *lexer)
{
    if (!updates_check_selection(query, false)) {
        return false;
    }
    struct naming naming = query_make_naming(query, lexer, &query->selection.compound);
    struct assignments *assignments = memory_allocate(1, sizeof *assignments);
    bool ok = assignments_parse(&naming, !query->is_in_procedure, assignments);
    struct update update = {{updates_edit_entry, !assignments->moves_entries},
                            query->selection.compound.parts[0].set,
                            assignments};
    ok = ok && (query_note_empty_selection(query) || updates_change_all(query, &update));
    free(assignments);
    return ok;
}

/*
 * A script may have an answer, but need not. Without one it goes ahead, unless a person is there.
 * No command begins with Y or N, so such a line is the answer.
 */
static bool updates_confirm(struct query *query, bool *is_confirmed)
{
    struct console *console = &query->console;
    struct error *error = &query->fault.error;
    char letter = console_peek_answer(console);
    *is_confirmed = letter != 'N';
    if (letter != 'Y' && letter != 'N') {
        return !console->is_interactive || query->selection.count == 0 ||
               console_confirm(console, LAYOUT_ASK_DELETE, is_confirmed, error);
    }
    if (!console->is_quiet) {
        console_say(console, LAYOUT_ASK_DELETE);
    }
    struct buffer answer = {0};
    bool ok = true;
    while (ok && script_is_comment(buffer_get_text(&answer))) {
        ok = console_ask(console, CONSOLE_ANSWER, LAYOUT_MORE, &answer, error);
    }
    buffer_free(&answer);
    return ok;
}

bool updates_run_delete(struct query *query, struct lexer *lexer)
{
    bool is_confirmed;
    if (!terms_expect_end(lexer) || !updates_check_selection(query, true) ||
        !updates_confirm(query, &is_confirmed)) {
        return false;
    }
    if (query_note_empty_selection(query) || !is_confirmed) {
        return true;
    }
    struct update update = {.editor.edit = updates_edit_entry,
                            .set = query->selection.compound.parts[0].set};
    if (!updates_change_all(query, &update)) {
        return false;
    }
    struct selection empty = selection_start_subset(&query->selection);
    selection_clear(&query->selection);
    query->selection = empty;
    return true;
}

bool updates_run_update(struct query *query, struct lexer *lexer)
{
    if (lexer_take_keyword(lexer, "A[DD]")) {
        return add_run(query, lexer);
    }
    if (lexer_take_keyword(lexer, "R[EPLACE]")) {
        return updates_run_replace(query, lexer);
    }
    if (lexer_take_keyword(lexer, "D[ELETE]")) {
        return updates_run_delete(query, lexer);
    }
    return lexer_fail(lexer, lexer->at, "expected ADD, REPLACE or DELETE");
}
