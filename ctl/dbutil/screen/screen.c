#include "ctl/dbutil/screen/screen.h"

#include <curses.h>
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>
#include <wchar.h>

#include "common/base/assert.h"

enum {
    SCREEN_ROWS_ABOVE = 2,
    SCREEN_ROWS_BELOW = 4,
    SCREEN_KEY_WAIT_MS = 500,
    SCREEN_ESCAPE_WAIT_MS = 100
};

#define SCREEN_CONTROL(letter) ((letter)&0x1f)

/* ncurses installs its signal handlers only once, so its screen lasts as long as the process. */
static SCREEN *terminal;

static bool screen_create(struct error *error)
{
    struct sigaction stop;
    sigaction(SIGTSTP, NULL, &stop);
    terminal = newterm(NULL, stdout, stdin);
    /* ncurses's own handler would bring the dialogs back after a Ctrl-Z at the prompt. */
    sigaction(SIGTSTP, &stop, NULL);
    if (!terminal) {
        return error_set(error, "the type of the terminal is unknown; set TERM");
    }
    /* Ctrl-C is then a key, which cannot lose what the user has entered. */
    raw();
    noecho();
    nonl();
    keypad(stdscr, TRUE);
    /* ncurses misses a change of size that comes just before its wait, until that wait ends. */
    timeout(SCREEN_KEY_WAIT_MS);
    if (!getenv("ESCDELAY")) {
        set_escdelay(SCREEN_ESCAPE_WAIT_MS);
    }
    return true;
}

bool screen_open(struct screen *screen, struct error *error)
{
    fflush(stdout);
    if (!terminal && !screen_create(error)) {
        return false;
    }
    if (!tigetstr("cup")) {
        screen_close(screen);
        return error_set(error, "the dialogs need a terminal that can place its cursor; set TERM");
    }
    /* This also finds the size, which may have changed since the screen was last in use. */
    erase();
    refresh();
    return true;
}

void screen_suspend(void)
{
    if (!isendwin()) {
        endwin();
    }
}

void screen_close(struct screen *screen)
{
    screen_suspend();
    buffer_free(&screen->status);
    buffer_free(&screen->message);
}

int screen_count_columns(void)
{
    return COLS;
}

int screen_count_rows(void)
{
    return MAX(LINES - SCREEN_ROWS_ABOVE - SCREEN_ROWS_BELOW, 1);
}

/* Returns the bytes of the first character, and sets its columns, or -1 if it is not printable. */
static size_t screen_decode(const char *text, int *width)
{
    wchar_t letter;
    size_t left = strnlen(text, MB_CUR_MAX);
    size_t size = mbrtowc(&letter, text, left, &(mbstate_t){0});
    *width = size <= left ? wcwidth(letter) : -1;
    return *width >= 0 ? size : 1;
}

void screen_append_printable(struct buffer *buffer, const char *text)
{
    while (*text != '\0') {
        int width;
        size_t size = screen_decode(text, &width);
        if (width < 0) {
            buffer_print(buffer, "\\x%02x", (uint8_t)*text);
        } else {
            buffer_append(buffer, bytes_make(text, size));
        }
        text += size;
    }
}

int screen_measure(const char *text)
{
    int total = 0;
    while (*text != '\0') {
        int width;
        text += screen_decode(text, &width);
        total += width >= 0 ? width : (int)strlen("\\xNN");
    }
    return total;
}

/* Returns how many bytes of printable text fit into the columns. */
static size_t screen_fit(const char *text, int columns)
{
    size_t size = 0;
    while (text[size] != '\0') {
        int width;
        size_t more = screen_decode(text + size, &width);
        columns -= width;
        if (columns < 0) {
            break;
        }
        size += more;
    }
    return size;
}

size_t screen_break_row(const char *text, int width)
{
    /* Any character fits into two columns, so a row always takes something. */
    size_t size = screen_fit(text, MAX(width, 2));
    const char *blank = text[size] != '\0' ? memrchr(text, ' ', size) : NULL;
    return blank ? (size_t)(blank - text) + 1 : size;
}

void screen_draw(int row, int column, int width, enum screen_style style, const char *text)
{
    static const attr_t attributes[] = {A_NORMAL, A_BOLD, A_REVERSE, A_UNDERLINE};
    width = MIN(width, COLS - column);
    if (width <= 0 || move(row + SCREEN_ROWS_ABOVE, column) == ERR) {
        return;
    }
    struct buffer shown = {0};
    screen_append_printable(&shown, text);
    if (screen_measure(text) > width) {
        shown.size = screen_fit(buffer_get_text(&shown), width - 1);
        buffer_print(&shown, "~");
    }
    buffer_print(&shown, "%*s", width - screen_measure(buffer_get_text(&shown)), "");
    attr_set(attributes[style], 0, NULL);
    addstr(buffer_get_text(&shown));
    attr_set(A_NORMAL, 0, NULL);
    buffer_free(&shown);
}

static void screen_draw_two_rows(int row, enum screen_style style, const char *text)
{
    struct buffer shown = {0};
    screen_append_printable(&shown, text);
    size_t first = screen_break_row(buffer_get_text(&shown), COLS - 2);
    screen_draw(row + 1, 1, COLS - 2, style, buffer_get_text(&shown) + first);
    shown.size = first;
    screen_draw(row, 1, COLS - 2, style, buffer_get_text(&shown));
    buffer_free(&shown);
}

void screen_begin(struct screen *screen, const char *title, const char *hint, const char *keys)
{
    if (isendwin()) {
        refresh();
    }
    erase();
    curs_set(0);
    const char *status = buffer_get_text(&screen->status);
    int status_width = MIN(screen_measure(status), COLS / 2);
    screen_draw(-SCREEN_ROWS_ABOVE, 0, COLS, SCREEN_SELECTED, "");
    screen_draw(-SCREEN_ROWS_ABOVE, 1, COLS - status_width - 3, SCREEN_SELECTED, title);
    screen_draw(-SCREEN_ROWS_ABOVE, COLS - status_width - 1, status_width, SCREEN_SELECTED, status);
    int row = screen_count_rows();
    if (screen->message.size > 0) {
        screen_draw_two_rows(row, SCREEN_BOLD, buffer_get_text(&screen->message));
    } else {
        screen_draw_two_rows(row, SCREEN_PLAIN, hint);
    }
    screen_draw(row + 2, 0, COLS, SCREEN_SELECTED, "");
    screen_draw(row + 3, 0, COLS, SCREEN_SELECTED, "");
    screen_draw_two_rows(row + 2, SCREEN_SELECTED, keys);
}

void screen_place_cursor(int row, int column)
{
    move(row + SCREEN_ROWS_ABOVE, column);
    curs_set(1);
}

static int screen_translate(wint_t code, bool is_function_key)
{
    /* The function key and the control character for each meaning, or 0 if it has none. */
    static const struct {
        wint_t function_key;
        wint_t character;
        enum screen_key key;
    } keys[] = {
        {KEY_ENTER, '\r', SCREEN_ENTER},
        {0, '\n', SCREEN_ENTER},
        {KEY_F(8), '\033', SCREEN_BACK},
        {0, SCREEN_CONTROL('C'), SCREEN_BACK},
        {KEY_UP, SCREEN_CONTROL('P'), SCREEN_UP},
        {KEY_BTAB, 0, SCREEN_UP},
        {KEY_DOWN, SCREEN_CONTROL('N'), SCREEN_DOWN},
        {0, '\t', SCREEN_DOWN},
        {KEY_LEFT, SCREEN_CONTROL('B'), SCREEN_LEFT},
        {KEY_RIGHT, SCREEN_CONTROL('F'), SCREEN_RIGHT},
        {KEY_PPAGE, 0, SCREEN_PAGE_UP},
        {KEY_NPAGE, 0, SCREEN_PAGE_DOWN},
        {KEY_HOME, SCREEN_CONTROL('A'), SCREEN_HOME},
        {KEY_END, SCREEN_CONTROL('E'), SCREEN_END},
        {KEY_BACKSPACE, '\b', SCREEN_BACKSPACE},
        {0, '\177', SCREEN_BACKSPACE},
        {KEY_DC, SCREEN_CONTROL('D'), SCREEN_DELETE},
        {0, SCREEN_CONTROL('U'), SCREEN_CLEAR},
    };
    for (size_t i = 0; code != 0 && i < COUNT_OF(keys); i++) {
        if (code == (is_function_key ? keys[i].function_key : keys[i].character)) {
            return keys[i].key;
        }
    }
    if (is_function_key || code == 0 || wcwidth((wchar_t)code) < 0) {
        return SCREEN_OTHER;
    }
    return (int)code;
}

int screen_read_key(struct screen *screen)
{
    wint_t code = 0;
    int kind = ERR;
    while (kind == ERR && !screen->is_gone) {
        errno = 0;
        kind = get_wch(&code);
        /* A pause, and bytes that are no character, are errors too, so ask the terminal itself. */
        struct pollfd input = {.fd = STDIN_FILENO};
        screen->is_gone = kind == ERR && (errno == EIO || poll(&input, 1, 0) > 0);
    }
    if (screen->is_gone) {
        return SCREEN_BACK;
    }
    if (kind == OK && code == SCREEN_CONTROL('L')) {
        clearok(curscr, TRUE);
    }
    int key = screen_translate(code, kind == KEY_CODE_YES);
    if (key != SCREEN_OTHER) {
        screen->message.size = 0;
    }
    return key;
}

void screen_say(struct screen *screen, const char *format, ...)
{
    char text[ERROR_TEXT_MAX_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    screen->message.size = 0;
    buffer_print(&screen->message, "%s", text);
}

size_t screen_move(int key, size_t position, size_t count)
{
    size_t last = count > 0 ? count - 1 : 0;
    size_t page = (size_t)screen_count_rows();
    position = MIN(position, last);
    switch (key) {
    case SCREEN_UP:
        return position - MIN(position, 1);
    case SCREEN_DOWN:
        return MIN(position + 1, last);
    case SCREEN_PAGE_UP:
        return position - MIN(position, page);
    case SCREEN_PAGE_DOWN:
        return MIN(position + page, last);
    case SCREEN_HOME:
        return 0;
    case SCREEN_END:
        return last;
    default:
        return position;
    }
}
