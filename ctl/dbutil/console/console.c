#include "ctl/dbutil/console/console.h"

#include <langinfo.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/text.h"
#include "ctl/dbutil/console/completion.h"
#include "ctl/dbutil/dialogs/dialogs.h"
#include "ctl/dbutil/parser.h"

struct console {
    struct runner *runner;
    struct prompt *prompt; /* NULL without a terminal */
    struct completion completion;
    struct buffer typed; /* the lines since the last complete statement */
    struct buffer text;  /* the same, decoded */
    uint32_t first_line; /* the number of the first of those lines */
};

/*
 * Chooses plain UTF-8 if the user has no locale, or one in UTF-8. The user's own could have other
 * rules for letter case: in Turkish, "item" is not the lower case of ITEM.
 */
static void console_choose_locale(void)
{
    setlocale(LC_CTYPE, "");
    const char *set = nl_langinfo(CODESET);
    if (strcmp(set, "UTF-8") == 0 || strcmp(set, "ANSI_X3.4-1968") == 0) {
        setlocale(LC_CTYPE, "C.UTF-8");
    }
}

bool console_run_dialogs(struct runner *runner, struct error *error)
{
    console_choose_locale();
    return dialogs_run(runner, error);
}

/* Adds the next line to those that have been typed. */
static enum prompt_result console_read_line(struct console *console)
{
    const char *text = console->typed.size == 0 ? "dbutil> " : "      > ";
    if (console->prompt) {
        struct buffer line = {0};
        enum prompt_result result = prompt_read(console->prompt, text, &line);
        if (result == PROMPT_LINE) {
            buffer_print(&console->typed, "%s\n", buffer_get_text(&line));
        }
        buffer_free(&line);
        return result;
    }
    fputs(text, stdout);
    fflush(stdout);
    char *line = NULL;
    ssize_t size = getline(&line, &(size_t){0}, stdin);
    if (size > 0) {
        buffer_append(&console->typed, bytes_make(line, (size_t)size));
    }
    free(line);
    return size > 0 ? PROMPT_LINE : PROMPT_END;
}

/* Puts the statements into the history as one line, where a comment would swallow the rest. */
static void console_remember(const struct console *console, const char *text)
{
    if (!console->prompt || parser_may_hold_password(text)) {
        return;
    }
    struct arena arena = {0};
    struct buffer entry = {0};
    struct tokens tokens;
    const char *previous_end = NULL;
    for (tokens_start(&tokens, text, 1, &arena); tokens.kind != TOKEN_END;
         tokens_advance(&tokens)) {
        bool has_gap = previous_end && previous_end != tokens.start;
        buffer_print(&entry, "%s%.*s", has_gap ? " " : "", (int)(tokens.rest - tokens.start),
                     tokens.start);
        previous_end = tokens.rest;
    }
    prompt_remember(console->prompt, buffer_get_text(&entry));
    buffer_free(&entry);
    arena_free(&arena);
}

static bool console_run_text(struct console *console)
{
    struct runner *runner = console->runner;
    const char *text = buffer_get_text(&console->text);
    console_remember(console, text);
    runner->wants_dialogs = false;
    bool ok = runner_run_text(runner, text, console->first_line);
    struct error error;
    if (ok && runner->wants_dialogs && !dialogs_run(runner, &error)) {
        fprintf(stderr, "%s\n", error.text);
        ok = false;
    }
    completion_forget(&console->completion);
    return ok;
}

static bool console_read_statements(struct console *console)
{
    struct runner *runner = console->runner;
    bool all_ok = true;
    for (uint32_t number = 1; !runner->has_exited; number++) {
        enum prompt_result result = console_read_line(console);
        if (result != PROMPT_INTERRUPTED) {
            console->text.size = 0;
            struct error error;
            bool readable = text_decode(buffer_view(&console->typed), &console->text, &error);
            if (result == PROMPT_LINE && readable &&
                !parser_is_complete(buffer_get_text(&console->text))) {
                continue;
            }
            if (!readable) {
                fprintf(stderr, "%s\n", error.text);
            }
            all_ok = readable && console_run_text(console) && all_ok;
        }
        runner->has_exited = runner->has_exited || result == PROMPT_END;
        console->first_line = number + 1;
        console->typed.size = 0;
    }
    return all_ok;
}

bool console_run_prompt(struct runner *runner)
{
    struct console console = {.runner = runner, .first_line = 1};
    runner->source = "input";
    completion_start(&console.completion, runner, &console.typed);
    if (prompt_is_available()) {
        console_choose_locale();
        console.prompt = prompt_create("dbutil", &console.completion.completer);
        runner->offers_dialogs = true;
        puts("HELP lists the statements, DIALOGS opens the dialogs, and QUIT leaves.");
    }
    bool ok = console_read_statements(&console);
    prompt_destroy(console.prompt);
    completion_free(&console.completion);
    buffer_free(&console.typed);
    buffer_free(&console.text);
    return ok;
}
