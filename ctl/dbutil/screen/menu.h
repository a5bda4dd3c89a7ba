/*
 * A list of rows in columns, of which the user selects one. It scrolls, and / filters it by the
 * text of any column.
 *
 * 1. The menu owns copies of its rows, and borrows its other strings.
 * 2. Its place and its filter outlast menu_clear, so a dialog fills it anew after each change.
 */
#ifndef CTL_DBUTIL_SCREEN_MENU_H
#define CTL_DBUTIL_SCREEN_MENU_H

#include "ctl/dbutil/screen/field.h"

enum {
    MENU_COLUMNS_MAX = 5
};

/* The value of no row. */
#define MENU_NONE SIZE_MAX

/* The caller sets the fields up to `headings`, and zeroes the rest. */
struct menu {
    const char *title;
    const char *hint;     /* may be NULL */
    const char *keys;     /* describes Enter and the commands */
    const char *commands; /* the letters that menu_run returns, or NULL; Delete counts as d */
    const char *headings[MENU_COLUMNS_MAX];

    struct menu_row {
        char *cells[MENU_COLUMNS_MAX];
        size_t value;
        bool is_shown; /* It passes the filter. */
    } * rows;
    size_t row_count;
    int widths[MENU_COLUMNS_MAX]; /* of the widest cell of each column */
    struct field filter;
    size_t cursor; /* among the rows that are shown */
    size_t top;    /* the first of those that is on the screen */
};

/* Adds a row that stands for `value`. The cells after the last that is given are empty. */
#define menu_add(menu, value, ...)                                                                 \
    menu_add_row(menu, value, (const char *[MENU_COLUMNS_MAX]){__VA_ARGS__})
/* Adds a row for menu_add. */
void menu_add_row(struct menu *menu, size_t value, const char *const cells[MENU_COLUMNS_MAX]);
/* Sorts the rows by one column, in any letter case. */
void menu_sort(struct menu *menu, size_t column);
/* Selects the row of that value, and drops the filter if that hides it. */
void menu_select(struct menu *menu, size_t value);
/* Frees the rows. */
void menu_clear(struct menu *menu);

/*
 * Shows the menu until the user gives a command, and returns its letter, SCREEN_ENTER for Enter or
 * the space bar, or SCREEN_BACK. Sets `value` to that of the selected row, or to MENU_NONE.
 */
int menu_run(struct screen *screen, struct menu *menu, size_t *value);
/* Runs the menu once, frees its rows, and returns the value that was chosen, or MENU_NONE. */
size_t menu_choose(struct screen *screen, struct menu *menu);

#endif
