#include "ctl/query/text/console.h"

#include <inttypes.h>
#include <stdarg.h>
#include <sys/stat.h>
#include <unistr.h>

#include "common/base/text.h"
#include "ctl/query/text/interrupt.h"
#include "ctl/query/text/layout.h"

enum {
    MESSAGE_MAX_BYTES = SCRIPT_LINE_MAX_BYTES + 256
};

void console_write(const struct console *console, FILE *file, struct bytes utf8)
{
    struct buffer converted = {0};
    if (!console->terminal.is_utf8) {
        charset_encode(&console->terminal, utf8, &converted, &(struct error){0});
        utf8 = buffer_view(&converted);
    }
    if (utf8.size > 0) {
        fwrite_unlocked(utf8.data, 1, utf8.size, file);
    }
    buffer_free(&converted);
}

void console_append_printable(struct buffer *buffer, const char *text)
{
    struct bytes rest = bytes_make(text, strlen(text));
    while (rest.size > 0) {
        ucs4_t code;
        rest = bytes_skip(rest, (size_t)u8_mbtouc(&code, rest.data, rest.size));
        if (code != '\n' && characters_is_control(code)) {
            code = code == '\t' ? ' ' : '?';
        }
        characters_print(&code, 1, buffer);
    }
}

static void console_print(const struct console *console, FILE *file, const char *text,
                          const char *end)
{
    struct buffer line = {0};
    console_append_printable(&line, text);
    buffer_print(&line, "%s", end);
    fflush(stdout); /* Both streams may lead to one place. */
    console_write(console, file, buffer_view(&line));
    fflush(file);
    buffer_free(&line);
}

void console_say(struct console *console, const char *format, ...)
{
    char text[MESSAGE_MAX_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    console_print(console, console->messages, text, "\n");
}

void console_note(struct console *console, const char *format, ...)
{
    char text[ERROR_TEXT_MAX_BYTES] = "NOTE: ";
    size_t used = strlen(text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + used, sizeof text - used, format, arguments);
    va_end(arguments);
    console_print(console, console->notes, text, "\n");
}

static bool console_has_one_stream(const struct console *console)
{
    struct stat messages;
    struct stat notes;
    return fstat(fileno(console->messages), &messages) == 0 &&
           fstat(fileno(console->notes), &notes) == 0 && messages.st_dev == notes.st_dev &&
           messages.st_ino == notes.st_ino;
}

void console_report_fault(struct console *console, struct fault *fault)
{
    const char *text = fault->error.text;
    if (fault->has_place && !console_has_password(fault->excerpt)) {
        int indent = (int)characters_measure(bytes_make(fault->excerpt, fault->offset));
        console_say(console, "  %s\n  %*s^", fault->excerpt, indent, "");
    }
    const struct script *script = console_get_script(console, CONSOLE_COMMAND);
    struct buffer place = {0};
    if (script && script->line > 0 && !script->is_verbatim) {
        buffer_print(&place, "%s, line %" PRIu64 ": ", script->name, script->line);
    }
    /* QUERY's own messages have no small letter, and stand alone on their lines. */
    if (strpbrk(text, "abcdefghijklmnopqrstuvwxyz")) {
        console_say(console, "ERROR: %s%s", buffer_get_text(&place), text);
    } else {
        console_say(console, "%s", text);
    }
    if (!console->is_interactive && !console_has_one_stream(console)) {
        struct buffer line = {0};
        buffer_print(&line, "query3k: %s%s", buffer_get_text(&place), text);
        console_print(console, console->notes, buffer_get_text(&line), "\n");
        buffer_free(&line);
    }
    buffer_free(&place);
    *fault = (struct fault){0};
}

bool console_has_password(const char *command)
{
    struct lexer lexer = lexer_start(command, NULL);
    return lexer_take_keyword(&lexer, "PA[SSWORD]");
}

static struct script *console_get_input(struct console *console)
{
    return console->is_interactive ? NULL : &console->input;
}

struct script *console_get_script(struct console *console, enum console_line kind)
{
    if (console->file.name &&
        (kind == CONSOLE_COMMAND || kind == CONSOLE_VERBATIM || console->file_has_answers)) {
        return &console->file;
    }
    return console_get_input(console);
}

char console_peek_answer(struct console *console)
{
    char letter = '\0';
    struct script *script = console_get_script(console, CONSOLE_ANSWER);
    if (script && !script_peek_letter(script, &letter) && script == &console->file &&
        !error_is_set(&script->failure) && !console->ends_with_file && !console->is_interactive) {
        script_close(script);
        script_peek_letter(&console->input, &letter);
    }
    return letter;
}

static enum script_result console_read_script(struct console *console, struct script *script,
                                              enum console_line kind, const char *prompt,
                                              struct buffer *line, struct error *error)
{
    bool is_shown = !console->is_quiet;
    /* A program at the other end of a pipe may be waiting for the prompt. */
    bool is_prompt_first = script == &console->input;
    if (is_shown && is_prompt_first) {
        console_print(console, console->messages, prompt, "");
    }
    enum script_result result = script_take_line(script, line, error);
    if (!is_shown || (result != SCRIPT_LINE && !is_prompt_first)) {
        return result;
    }
    const char *echo = buffer_get_text(line);
    if (kind == CONSOLE_SECRET) {
        echo = "";
    } else if (console_has_password(echo) && strcmp(prompt, LAYOUT_PROMPT) == 0) {
        echo = "PASSWORD=";
    }
    console_say(console, "%s%s", is_prompt_first ? "" : prompt, echo);
    return result;
}

/* Converts and frees what the prompt has read. */
static enum script_result console_take_typed(struct console *console, enum console_line kind,
                                             enum prompt_result result, struct buffer *typed,
                                             struct buffer *line, struct error *error)
{
    while (typed->size > 0 && typed->data[typed->size - 1] == ' ') {
        typed->size--;
    }
    const char *text = buffer_get_text(typed);
    if (result == PROMPT_LINE && kind == CONSOLE_COMMAND && !console_has_password(text)) {
        prompt_remember(console->prompt, text);
    }
    line->size = 0;
    charset_append_utf8(&console->terminal, buffer_view(typed), line);
    buffer_free(typed);
    if (result == PROMPT_INTERRUPTED) {
        line->size = 0;
        interrupt_raise();
        error_set(error, "interrupted");
        return SCRIPT_FAILED;
    }
    return result == PROMPT_LINE ? SCRIPT_LINE : SCRIPT_END;
}

static enum script_result console_read_typed(struct console *console, enum console_line kind,
                                             const char *prompt, struct buffer *line,
                                             struct error *error)
{
    if (!console->prompt) {
        console_print(console, console->messages, prompt, "");
        enum script_result result = script_take_line(&console->input, line, error);
        interrupt_clear(); /* The terminal has discarded what was typed before Ctrl-C. */
        return result;
    }
    struct buffer typed = {0};
    enum prompt_result result;
    if (kind == CONSOLE_SECRET) {
        result = prompt_read_secret(console->prompt, prompt, &typed);
    } else {
        result = prompt_read(console->prompt, prompt, &typed);
    }
    return console_take_typed(console, kind, result, &typed, line, error);
}

bool console_edit(struct console *console, const char *command, struct buffer *line,
                  struct error *error)
{
    struct bytes utf8 = bytes_make(command, strlen(command));
    if (!console->prompt || console->file.name) {
        console_say(console, "%s", command);
        buffer_assign(line, utf8);
        return true;
    }
    struct buffer draft = {0};
    struct buffer typed = {0};
    charset_encode(&console->terminal, utf8, &draft, &(struct error){0});
    enum prompt_result result =
        prompt_edit(console->prompt, LAYOUT_PROMPT, buffer_get_text(&draft), &typed);
    buffer_free(&draft);
    return console_take_typed(console, CONSOLE_COMMAND, result, &typed, line, error) !=
           SCRIPT_FAILED;
}

static enum script_result console_read_part(struct console *console, struct script *script,
                                            enum console_line kind, const char *prompt,
                                            struct buffer *line, struct error *error)
{
    if (script) {
        return console_read_script(console, script, kind, prompt, line, error);
    }
    return console_read_typed(console, kind, prompt, line, error);
}

enum script_result console_read(struct console *console, enum console_line kind, const char *prompt,
                                struct buffer *line, struct error *error)
{
    struct script *script = console_get_script(console, kind);
    enum script_result result = console_read_part(console, script, kind, prompt, line, error);
    bool may_continue =
        kind == CONSOLE_COMMAND || (kind == CONSOLE_ANSWER && !(script && script->is_verbatim));
    struct buffer more = {0};
    while (result == SCRIPT_LINE && may_continue && line->size > 0 &&
           line->data[line->size - 1] == '&' && line->size <= SCRIPT_LINE_MAX_BYTES) {
        line->size--;
        do {
            result = console_read_part(console, script, kind, LAYOUT_MORE, &more, error);
        } while (result == SCRIPT_LINE && more.size == 0 && script);
        buffer_append(line, buffer_view(&more));
        if (result == SCRIPT_END || strcmp(buffer_get_text(&more), "//") == 0) {
            error_set(error, "nothing follows the & that continues a line; put a value that ends "
                             "with & in double quotes");
            result = SCRIPT_FAILED;
        }
    }
    buffer_free(&more);
    if (result == SCRIPT_LINE && line->size > SCRIPT_LINE_MAX_BYTES) {
        error_set(error, "a command has at most %d bytes", SCRIPT_LINE_MAX_BYTES);
        return SCRIPT_FAILED;
    }
    return result;
}

bool console_ask(struct console *console, enum console_line kind, const char *prompt,
                 struct buffer *line, struct error *error)
{
    enum script_result result = console_read(console, kind, prompt, line, error);
    if (result == SCRIPT_END) {
        return error_set(error, "the input ends before the command is complete");
    }
    return result == SCRIPT_LINE;
}

bool console_confirm(struct console *console, const char *question, bool *is_yes,
                     struct error *error)
{
    struct buffer line = {0};
    enum script_result result = SCRIPT_LINE;
    bool is_no = false;
    *is_yes = false;
    while (result == SCRIPT_LINE && !*is_yes && !is_no) {
        console_say(console, "%s", question);
        result = console_read_typed(console, CONSOLE_ANSWER, LAYOUT_MORE, &line, error);
        struct lexer lexer = lexer_start(buffer_get_text(&line), NULL);
        *is_yes = result == SCRIPT_LINE && lexer_take_keyword(&lexer, "Y[ES]");
        is_no = !*is_yes && lexer_take_keyword(&lexer, "N[O]");
    }
    buffer_free(&line);
    return result != SCRIPT_FAILED;
}

bool console_pause(struct console *console, struct error *error)
{
    struct buffer line = {0};
    enum script_result result =
        console_read_typed(console, CONSOLE_ANSWER, LAYOUT_PAUSE, &line, error);
    buffer_free(&line);
    return result != SCRIPT_FAILED;
}
