/*
 * The full screen of the dialogs, and the only code that calls ncurses. A screen has a title, a
 * heading, a body, two rows for a message, and two that name the keys.
 *
 * 1. All text passes through screen_append_printable, so no control character gets to the terminal.
 * 2. Nothing is remembered of the size. A dialog draws everything again after each key.
 * 3. Once the terminal has gone, every key is SCREEN_BACK, so all dialogs unwind.
 */
#ifndef CTL_DBUTIL_SCREEN_SCREEN_H
#define CTL_DBUTIL_SCREEN_SCREEN_H

#include "common/base/buffer.h"
#include "common/base/error.h"

/* A key is one of these, or else a printable wide character. */
enum screen_key {
    SCREEN_OTHER = -1, /* a key without a meaning, or a change of size */
    SCREEN_ENTER = -2,
    SCREEN_BACK = -3, /* Esc, F8 or Ctrl-C */
    SCREEN_UP = -4,   /* also Shift-Tab */
    SCREEN_DOWN = -5, /* also Tab */
    SCREEN_LEFT = -6,
    SCREEN_RIGHT = -7,
    SCREEN_PAGE_UP = -8,
    SCREEN_PAGE_DOWN = -9,
    SCREEN_HOME = -10,
    SCREEN_END = -11,
    SCREEN_BACKSPACE = -12,
    SCREEN_DELETE = -13,
    SCREEN_CLEAR = -14 /* Ctrl-U */
};

enum screen_style {
    SCREEN_PLAIN,
    SCREEN_BOLD,
    SCREEN_SELECTED,
    SCREEN_FIELD
};

enum {
    SCREEN_HEADING_ROW = -1 /* The rows of the body count from 0. */
};

/* Zero it before screen_open. It owns its buffers. */
struct screen {
    struct buffer status;  /* stands at the right of the title */
    struct buffer message; /* is shown until the next key */
    bool is_gone;          /* The terminal has hung up. */
};

/* Takes over the terminal. It fails if that cannot place its cursor. */
bool screen_open(struct screen *screen, struct error *error);
/* Gives the terminal back as it was, and frees the buffers. */
void screen_close(struct screen *screen);
/* Gives the terminal back for ordinary output, until screen_begin. */
void screen_suspend(void);

/* Returns the columns of the screen. */
int screen_count_columns(void);
/* Returns the rows of the body, which has at least one. */
int screen_count_rows(void);
/* Clears the screen, and draws all but heading and body. `hint` shows if there is no message. */
void screen_begin(struct screen *screen, const char *title, const char *hint, const char *keys);
/* Draws text in exactly `width` columns, with a ~ at the end if it is cut short. */
void screen_draw(int row, int column, int width, enum screen_style style, const char *text);
/* Shows the cursor at a place in the body. Otherwise it is hidden. */
void screen_place_cursor(int row, int column);
/* Shows what has been drawn, waits for a key, and then forgets the message. */
int screen_read_key(struct screen *screen);
/* Sets the message. */
void screen_say(struct screen *screen, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Returns the position among `count` after a key that moves through a list. */
size_t screen_move(int key, size_t position, size_t count);

/* Appends the text, with \xNN for each byte that is not part of a printable character. */
void screen_append_printable(struct buffer *buffer, const char *text);
/* Returns the columns that text takes when it is drawn. */
int screen_measure(const char *text);
/* Returns how many bytes of printable text go on a row, which breaks after a blank if it can. */
size_t screen_break_row(const char *text, int width);

#endif
