/*
 * Shows a text with the numbers of its lines. It scrolls, and long lines go on in the next row, so
 * all of the text can be read on any screen. The viewer borrows its strings.
 */
#ifndef CTL_DBUTIL_SCREEN_VIEWER_H
#define CTL_DBUTIL_SCREEN_VIEWER_H

#include "ctl/dbutil/screen/screen.h"

struct viewer {
    const char *title;
    const char *hint;
    const char *keys;
    const char *commands; /* the letters that viewer_run returns */
    size_t top;           /* the first row that is on the screen */
};

/* Shows the text until the user gives a command, and returns its letter or SCREEN_BACK. */
int viewer_run(struct screen *screen, struct viewer *viewer, const char *text);

#endif
