#include "ctl/query/commands/control.h"

#include <inttypes.h>
#include <unistd.h>

#include "common/base/assert.h"
#include "ctl/query/text/layout.h"
#include "ctl/query/text/subprocess.h"

bool control_run_exit(struct query *query, struct lexer *lexer)
{
    query->has_exited = lexer_expect_end(lexer);
    return query->has_exited;
}

bool control_run_xeq(struct query *query, struct lexer *lexer)
{
    struct console *console = &query->console;
    struct buffer path = {0};
    bool ok = lexer_expect_value(lexer, "the name of a file", &path, NULL);
    bool has_answers = !ok || !lexer_take(lexer, ",");
    if (!has_answers && !lexer_take_keyword(lexer, "NODATA")) {
        ok = lexer_fail(lexer, lexer->at, "expected NODATA");
    }
    struct script file;
    ok = ok && lexer_expect_end(lexer) &&
         script_open(&file, buffer_get_text(&path), console->input.charset, &query->fault.error);
    if (ok) {
        script_close(&console->file);
        console->file = file;
        console->file_has_answers = has_answers;
    }
    buffer_free(&path);
    return ok;
}

void control_print_banner(struct query *query)
{
    char time[LANGUAGE_DATE_MAX_BYTES];
    language_format_heading_time(time);
    console_say(&query->console, LAYOUT_BANNER, ELOQUORUM_VERSION, time);
}

bool control_run_version(struct query *query, struct lexer *lexer)
{
    if (!lexer_expect_end(lexer)) {
        return false;
    }
    control_print_banner(query);
    return true;
}

void control_remember(struct query *query, const char *command)
{
    struct buffer *kept = &query->history[++query->command_count % QUERY_HISTORY_LINES];
    buffer_assign(kept, bytes_make(command, strlen(command)));
}

static uint64_t control_get_oldest(const struct query *query)
{
    return query->command_count - MIN(query->command_count, QUERY_HISTORY_LINES) + 1;
}

bool control_run_listredo(struct query *query, struct lexer *lexer)
{
    if (!lexer_expect_end(lexer)) {
        return false;
    }
    for (uint64_t i = control_get_oldest(query); i <= query->command_count; i++) {
        console_say(&query->console, LAYOUT_REDO_LINE, (unsigned long long)i,
                    buffer_get_text(&query->history[i % QUERY_HISTORY_LINES]));
    }
    return true;
}

bool control_run_redo(struct query *query, struct lexer *lexer)
{
    if (query->command_count == 0) {
        return error_set(&query->fault.error, "there is no command to repeat");
    }
    uint32_t newest = (uint32_t)query->command_count;
    uint32_t oldest = (uint32_t)control_get_oldest(query);
    uint32_t number = newest;
    if (lexer_take(lexer, "-")) {
        if (!lexer_expect_number(lexer, "a count of commands", 1, newest - oldest + 1, &number)) {
            return false;
        }
        number = newest + 1 - number;
    } else if (lexer_peek(lexer) != '\0' &&
               !lexer_expect_number(lexer, "the number of a command", oldest, newest, &number)) {
        return false;
    }
    return lexer_expect_end(lexer) &&
           console_edit(&query->console,
                        buffer_get_text(&query->history[number % QUERY_HISTORY_LINES]),
                        &query->next_command, &query->fault.error);
}

bool control_run_shell(struct query *query, struct lexer *lexer)
{
    /* These lines of a job from an HP 3000 mean nothing to the shell. */
    if (lexer_take_keyword(lexer, "COMMENT")) {
        return true;
    }
    if (lexer_take_keyword(lexer, "EOD") || lexer_take_keyword(lexer, "EOJ")) {
        query->has_exited = true;
        return true;
    }
    struct buffer command = {0};
    struct error *error = &query->fault.error;
    bool ok = charset_encode(&query->console.terminal, bytes_make(lexer->at, strlen(lexer->at)),
                             &command, error);
    /* The command must not read the lines of a script. */
    int input = query->console.is_interactive ? STDIN_FILENO : SUBPROCESS_NO_INPUT;
    const char *arguments[] = {"/bin/sh", "-c", buffer_get_text(&command), NULL};
    ok = ok && subprocess_run(arguments, input, error);
    buffer_free(&command);
    return ok;
}
