#include "ctl/prompt/prompt.h"

#include <histedit.h>
#include <langinfo.h>
#include <locale.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "ctl/prompt/history_file.h"
#include "ctl/prompt/keyboard.h"
#include "ctl/prompt/offers.h"

enum {
    PROMPT_DEFAULT_COLUMNS = 80,
    PROMPT_CONTROL_D = 4
};

struct prompt {
    const struct prompt_completer *completer;
    EditLine *editor;
    History *history;
    char *history_path;    /* NULL if the user has no home */
    locale_t locale;       /* in which the editor works, or 0 for the program's own */
    struct termios usual;  /* the terminal's mode before the editor was created */
    struct buffer text;    /* what stands before the line */
    struct keyboard input; /* open while a line is read */
    bool is_interrupted;   /* Ctrl-C has ended the line that is being read. */
};

bool prompt_is_available(void)
{
    return isatty(STDIN_FILENO) && isatty(STDOUT_FILENO);
}

static struct prompt *prompt_find(EditLine *editor)
{
    void *prompt = NULL;
    el_get(editor, EL_CLIENTDATA, &prompt);
    return prompt;
}

static char *prompt_get_text(EditLine *editor)
{
    return buffer_get_text(&prompt_find(editor)->text);
}

static size_t prompt_count_columns(void)
{
    struct winsize size;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0 || size.ws_col == 0) {
        return PROMPT_DEFAULT_COLUMNS;
    }
    return size.ws_col;
}

/* Returns the row of a place in the line, counted from the row on which the line begins. */
static size_t prompt_find_row(const struct prompt *prompt, const LineInfoW *line,
                              const wchar_t *place)
{
    int width = wcswidth(line->buffer, (size_t)(place - line->buffer));
    return (prompt->text.size + (size_t)MAX(width, 0)) / prompt_count_columns();
}

/* Moves the cursor to the row below the line, which may take several rows. */
static void prompt_leave_line(const struct prompt *prompt)
{
    const LineInfoW *line = el_wline(prompt->editor);
    size_t last = prompt_find_row(prompt, line, line->lastchar);
    for (size_t row = MIN(prompt_find_row(prompt, line, line->cursor), last); row <= last; row++) {
        putchar('\n');
    }
    fflush(stdout);
}

/* Waits for a byte to edit with. Returns false if the line ends without one. */
static bool prompt_await_byte(struct prompt *prompt)
{
    while (!prompt->is_interrupted) {
        switch (keyboard_wait(&prompt->input)) {
        case KEYBOARD_BYTE:
            return true;
        case KEYBOARD_INTERRUPT:
            prompt->is_interrupted = true;
            prompt_leave_line(prompt);
            break;
        case KEYBOARD_RESIZE:
            el_resize(prompt->editor);
            break;
        case KEYBOARD_SIGNAL:
            prompt_leave_line(prompt);
            el_set(prompt->editor, EL_PREP_TERM, 0);
            keyboard_pass_signal(&prompt->input);
            el_set(prompt->editor, EL_PREP_TERM, 1);
            el_resize(prompt->editor);
            el_set(prompt->editor, EL_REFRESH);
            break;
        case KEYBOARD_END:
            return false;
        }
    }
    return false;
}

/* Gives the editor its next character. libedit's own reader can miss a signal before its read. */
static int prompt_read_character(EditLine *editor, wchar_t *letter)
{
    struct prompt *prompt = prompt_find(editor);
    mbstate_t state = {0};
    while (prompt_await_byte(prompt)) {
        size_t size = mbrtowc(letter, &prompt->input.byte, 1, &state);
        if (size == (size_t)-1) {
            /* A broken character is dropped, but the byte that broke it may begin another. */
            state = (mbstate_t){0};
            size = mbrtowc(letter, &prompt->input.byte, 1, &state);
        }
        if (size == (size_t)-1) {
            state = (mbstate_t){0};
            el_beep(editor);
        } else if (size != (size_t)-2) {
            /* Linux turns a Ctrl-D into NUL if it was typed before the editor had the terminal. */
            const LineInfoW *line = el_wline(editor);
            if (*letter == L'\0' && line->lastchar == line->buffer) {
                *letter = PROMPT_CONTROL_D;
            }
            return 1;
        }
    }
    *letter = L'\0';
    return 0;
}

/* Replaces what was typed with as much as all offers share, and lists them if there are several. */
static void prompt_take_offers(const struct prompt *prompt, const struct prompt_offers *offers)
{
    size_t common = offers_measure_common(offers);
    if (offers->count > 1) {
        prompt_leave_line(prompt);
        offers_print(offers, prompt_count_columns());
    }
    if (offers->count == 1 || common > strlen(offers->typed)) {
        const LineInfoW *line = el_wline(prompt->editor);
        bool needs_blank = offers->count == 1 && line->cursor == line->lastchar;
        char *word =
            memory_format_text("%.*s%s", (int)common, offers->words[0], needs_blank ? " " : "");
        el_deletestr(prompt->editor, (int)mbstowcs(NULL, offers->typed, 0));
        el_insertstr(prompt->editor, word);
        free(word);
    }
    if (offers->count > 1) {
        el_set(prompt->editor, EL_REFRESH);
    }
}

static unsigned char prompt_on_tab(EditLine *editor, int key)
{
    (void)key;
    /* Completing a tab inside pasted text would change what the text says. */
    if (keyboard_has_more()) {
        el_insertstr(editor, " ");
        return CC_REFRESH;
    }
    const struct prompt *prompt = prompt_find(editor);
    const LineInfo *line = el_line(editor);
    const char *start = line->cursor;
    while (start > line->buffer && prompt->completer->is_word_character(start[-1])) {
        start--;
    }
    char *before = memory_format_text("%.*s", (int)(start - line->buffer), line->buffer);
    char *typed = memory_format_text("%.*s", (int)(line->cursor - start), start);
    struct prompt_offers offers = {.typed = typed};
    prompt->completer->list_words(prompt->completer, before, &offers);
    offers_sort(&offers);
    bool has_offers = offers.count > 0;
    if (has_offers) {
        prompt_take_offers(prompt, &offers);
    }
    offers_free(&offers);
    free(typed);
    free(before);
    return has_offers ? CC_REFRESH : CC_REFRESH_BEEP;
}

static void prompt_create_editor(struct prompt *prompt, const char *program)
{
    static const char *const bindings[][2] = {
        {"^I", "complete-word"},       {"^R", "em-inc-search-prev"},
        {"^W", "ed-delete-prev-word"}, {"\\e[1~", "ed-move-to-beg"},
        {"\\e[4~", "ed-move-to-end"},  {"\\e[3~", "ed-delete-next-char"},
        {"\\e[1;5D", "ed-prev-word"},  {"\\e[1;5C", "em-next-word"},
    };
    EditLine *editor = el_init(program, stdin, stdout, stderr);
    CHECK(editor);
    prompt->editor = editor;
    el_set(editor, EL_CLIENTDATA, prompt);
    el_set(editor, EL_EDITOR, "emacs");
    el_set(editor, EL_PROMPT, prompt_get_text);
    el_set(editor, EL_HIST, history, prompt->history);
    el_wset(editor, EL_GETCFN, prompt_read_character);
    /* The wide call borrows these names, whereas the narrow one makes copies that it never frees.
     */
    el_wset(editor, EL_ADDFN, L"complete-word", L"Complete the word", prompt_on_tab);
    for (size_t i = 0; i < COUNT_OF(bindings); i++) {
        el_set(editor, EL_BIND, bindings[i][0], bindings[i][1], NULL);
    }
    el_source(editor, NULL);
}

static void prompt_load_history(struct prompt *prompt, const char *program)
{
    HistEvent event;
    prompt->history = history_init();
    CHECK(prompt->history);
    history(prompt->history, &event, H_SETSIZE, HISTORY_FILE_MAX_LINES);
    history(prompt->history, &event, H_SETUNIQUE, 1);
    prompt->history_path = history_file_locate(program);
    if (!prompt->history_path) {
        return;
    }
    struct buffer text = {0};
    history_file_read(prompt->history_path, &text);
    char *rest = buffer_get_text(&text);
    for (const char *line; (line = text_take_line(&rest));) {
        if (line[0] != '\0' && mbstowcs(NULL, line, 0) != (size_t)-1) {
            history(prompt->history, &event, H_ENTER, line);
        }
    }
    buffer_free(&text);
}

struct prompt *prompt_create(const char *program, const struct prompt_completer *completer)
{
    struct prompt *prompt = memory_allocate(1, sizeof *prompt);
    prompt->completer = completer;
    /* Without a locale the editor would drop all but ASCII, and today's terminals send UTF-8. */
    if (strcmp(nl_langinfo(CODESET), "ANSI_X3.4-1968") == 0) {
        prompt->locale = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    }
    tcgetattr(STDIN_FILENO, &prompt->usual);
    locale_t outer = uselocale(prompt->locale);
    prompt_load_history(prompt, program);
    prompt_create_editor(prompt, program);
    uselocale(outer);
    return prompt;
}

void prompt_destroy(struct prompt *prompt)
{
    if (!prompt) {
        return;
    }
    /* An active editor would discard, as it ends, what was typed ahead for the shell. */
    el_set(prompt->editor, EL_EDITMODE, 0);
    el_end(prompt->editor);
    tcsetattr(STDIN_FILENO, TCSADRAIN, &prompt->usual);
    history_end(prompt->history);
    if (prompt->locale) {
        freelocale(prompt->locale);
    }
    buffer_free(&prompt->text);
    free(prompt->history_path);
    free(prompt);
}

/* Returns a copy of the text, with blanks for its control characters. The caller frees it. */
static char *prompt_flatten(const char *text)
{
    char *copy = memory_format_text("%s", text);
    for (char *at = copy; *at != '\0'; at++) {
        if ((unsigned char)*at < ' ' || *at == '\177') {
            *at = ' ';
        }
    }
    return copy;
}

enum prompt_result prompt_edit(struct prompt *prompt, const char *text, const char *draft,
                               struct buffer *line)
{
    locale_t outer = uselocale(prompt->locale);
    prompt->text.size = 0;
    buffer_print(&prompt->text, "%s", text);
    prompt->is_interrupted = false;
    keyboard_open(&prompt->input);
    fflush(stdout);
    /* Echo is off before the prompt appears, so nothing typed at the prompt is shown twice. */
    el_set(prompt->editor, EL_PREP_TERM, 1);
    if (draft[0] != '\0') {
        char *keys = prompt_flatten(draft);
        el_push(prompt->editor, keys);
        free(keys);
    }
    int count = 0;
    const char *typed = el_gets(prompt->editor, &count);
    el_set(prompt->editor, EL_PREP_TERM, 0);
    enum prompt_result result = PROMPT_END;
    line->size = 0;
    if (prompt->is_interrupted) {
        result = PROMPT_INTERRUPTED;
    } else if (typed && count > 0) {
        buffer_print(line, "%.*s", (int)strcspn(typed, "\r\n"), typed);
        result = PROMPT_LINE;
    } else {
        putchar('\n');
    }
    fflush(stdout);
    keyboard_close(&prompt->input);
    uselocale(outer);
    return result;
}

enum prompt_result prompt_read(struct prompt *prompt, const char *text, struct buffer *line)
{
    return prompt_edit(prompt, text, "", line);
}

/* Turns echo off, and only then asks. The terminal itself does the editing. */
static void prompt_ask_secret(const struct termios *usual, const char *text)
{
    struct termios silent = *usual;
    silent.c_lflag &= ~(tcflag_t)(ECHO | ECHONL);
    tcsetattr(STDIN_FILENO, TCSADRAIN, &silent);
    fputs(text, stdout);
    fflush(stdout);
}

enum prompt_result prompt_read_secret(struct prompt *prompt, const char *text, struct buffer *line)
{
    struct keyboard *input = &prompt->input;
    keyboard_open(input);
    prompt_ask_secret(&prompt->usual, text);
    line->size = 0;
    enum prompt_result result = PROMPT_LINE;
    while (result == PROMPT_LINE) {
        enum keyboard_event event = keyboard_wait(input);
        if (event == KEYBOARD_BYTE && (input->byte == '\n' || input->byte == '\r')) {
            break;
        }
        if (event == KEYBOARD_BYTE) {
            *buffer_extend(line, 1) = (uint8_t)input->byte;
        } else if (event == KEYBOARD_SIGNAL) {
            tcsetattr(STDIN_FILENO, TCSADRAIN, &prompt->usual);
            keyboard_pass_signal(input);
            prompt_ask_secret(&prompt->usual, text);
        } else if (event != KEYBOARD_RESIZE) {
            line->size = 0;
            result = event == KEYBOARD_INTERRUPT ? PROMPT_INTERRUPTED : PROMPT_END;
        }
    }
    tcsetattr(STDIN_FILENO, TCSADRAIN, &prompt->usual);
    putchar('\n');
    fflush(stdout);
    keyboard_close(input);
    return result;
}

void prompt_remember(struct prompt *prompt, const char *line)
{
    char *flat = prompt_flatten(line);
    HistEvent event;
    locale_t outer = uselocale(prompt->locale);
    /* H_ENTER returns 0 for a line that repeats the one before. */
    if (flat[strspn(flat, " ")] != '\0' && history(prompt->history, &event, H_ENTER, flat) > 0 &&
        prompt->history_path) {
        history_file_append(prompt->history_path, flat);
    }
    uselocale(outer);
    free(flat);
}
