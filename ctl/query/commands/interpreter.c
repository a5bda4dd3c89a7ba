#include "ctl/query/commands/interpreter.h"

#include "ctl/query/commands/control.h"
#include "ctl/query/commands/procedures.h"
#include "ctl/query/commands/retrievals.h"
#include "ctl/query/commands/vocabulary.h"
#include "ctl/query/data/locking.h"
#include "ctl/query/text/interrupt.h"
#include "ctl/query/text/layout.h"

static bool interpreter_run_procedure(struct query *query, const struct command *command,
                                      struct lexer *call)
{
    struct buffer text = {0};
    bool ok = procedures_take_call(query, call, command->line_separator, &text);
    struct lexer lexer = lexer_start(buffer_get_text(&text), &query->fault);
    if (ok && vocabulary_take_command(&lexer) != command) {
        ok = lexer_fail(&lexer, lexer.text, "the procedure does not begin with %s", command->name);
    }
    lexer.at += strspn(lexer.at, " \t\n");
    query->is_in_procedure = true;
    ok = ok && command->run(query, &lexer);
    query->is_in_procedure = false;
    buffer_free(&text);
    return ok;
}

static bool interpreter_dispatch(struct query *query, const char *text)
{
    struct lexer lexer = lexer_start(text, &query->fault);
    if (script_is_comment(text)) {
        return true;
    }
    bool is_shell = lexer_take(&lexer, ":");
    const struct command *command = is_shell ? NULL : vocabulary_take_command(&lexer);
    if (!console_has_password(text) &&
        (!command || (command->run != control_run_redo && command->run != control_run_listredo))) {
        control_remember(query, text);
    }
    if (!command) {
        return is_shell && control_run_shell(query, &lexer);
    }
    if (command->line_separator == '\0' || !procedures_is_call(query, lexer)) {
        return command->run(query, &lexer);
    }
    if (interpreter_run_procedure(query, command, &lexer)) {
        return true;
    }
    /* Like any failed retrieval, one that could not even be loaded leaves nothing selected. */
    if (command->run == retrievals_run_subset) {
        query_set_selection_aside(query);
    } else if (command->line_separator == ' ') {
        query_forget_selection(query);
    }
    return false;
}

/* Ends SETLOCKS if the session has lost its locks, without which no further call would work. */
static void interpreter_check_locks(struct query *query)
{
    if (!locking_are_intact(&query->databases)) {
        locking_release(&query->databases, &(struct error){0});
        query->databases.keeps_locks = false;
        console_note(&query->console, "the locks have been lost, so SETLOCKS has ended");
    }
}

bool interpreter_run_command(struct query *query, const char *text)
{
    struct error flush_error;
    bool ok = interpreter_dispatch(query, text);
    if (!listing_flush(&query->listing, &flush_error) && ok) {
        query->fault.error = flush_error;
        ok = false;
    }
    if (!ok) {
        console_report_fault(&query->console, &query->fault);
        interpreter_check_locks(query);
    }
    if (query->databases.keeps_locks && !query->has_exited && text[0] != '\0') {
        console_say(&query->console, LAYOUT_LOCKS_HELD);
    }
    return ok;
}

/* Reads the next command, or takes the one that REDO has left. */
static enum script_result interpreter_read(struct query *query, struct buffer *line)
{
    if (query->next_command.size == 0) {
        return console_read(&query->console, CONSOLE_COMMAND, LAYOUT_PROMPT, line,
                            &query->fault.error);
    }
    buffer_assign(line, buffer_view(&query->next_command));
    query->next_command.size = 0;
    return SCRIPT_LINE;
}

bool interpreter_run(struct query *query)
{
    struct console *console = &query->console;
    struct buffer line = {0};
    bool ok = true;
    while (!query->has_exited && (ok || console->is_interactive) &&
           (console->file.name || !console->ends_with_file)) {
        enum script_result result = interpreter_read(query, &line);
        ok = result != SCRIPT_FAILED;
        if (result == SCRIPT_LINE) {
            ok = interpreter_run_command(query, buffer_get_text(&line));
        } else if (result == SCRIPT_END) {
            query->has_exited = !console->file.name;
        } else if (!interrupt_is_pending()) {
            console_report_fault(console, &query->fault);
        }
        if (!ok || result == SCRIPT_END || interrupt_is_pending()) {
            script_close(&console->file);
        }
        query->fault = (struct fault){0};
        interrupt_clear();
    }
    buffer_free(&line);
    return console->is_interactive || (ok && !query->has_failed);
}
