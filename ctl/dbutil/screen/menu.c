#include "ctl/dbutil/screen/menu.h"

#include <stdio.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/memory.h"

enum {
    MENU_MARGIN = 3, /* has the mark of the selected row */
    MENU_GAP = 2,
    MENU_FILTER_COLUMNS = 30
};

void menu_add_row(struct menu *menu, size_t value, const char *const cells[MENU_COLUMNS_MAX])
{
    struct menu_row *row = MEMORY_APPEND(menu->rows, menu->row_count);
    row->value = value;
    for (size_t i = 0; i < MENU_COLUMNS_MAX; i++) {
        row->cells[i] = memory_format_text("%s", cells[i] ? cells[i] : "");
        menu->widths[i] = MAX(menu->widths[i], screen_measure(row->cells[i]));
    }
}

static int menu_compare_rows(const void *left, const void *right, void *column)
{
    const struct menu_row *first = left;
    const struct menu_row *second = right;
    return strcasecmp(first->cells[*(size_t *)column], second->cells[*(size_t *)column]);
}

void menu_sort(struct menu *menu, size_t column)
{
    if (menu->row_count > 0) {
        qsort_r(menu->rows, menu->row_count, sizeof *menu->rows, menu_compare_rows, &column);
    }
}

void menu_clear(struct menu *menu)
{
    for (size_t i = 0; i < menu->row_count; i++) {
        for (size_t k = 0; k < MENU_COLUMNS_MAX; k++) {
            free(menu->rows[i].cells[k]);
        }
    }
    free(menu->rows);
    menu->rows = NULL;
    menu->row_count = 0;
    memset(menu->widths, 0, sizeof menu->widths);
}

/* Marks the rows that pass the filter, and returns their number. */
static size_t menu_apply_filter(struct menu *menu)
{
    size_t count = 0;
    for (size_t i = 0; i < menu->row_count; i++) {
        struct menu_row *row = &menu->rows[i];
        row->is_shown = false;
        for (size_t k = 0; !row->is_shown && k < MENU_COLUMNS_MAX; k++) {
            row->is_shown = strcasestr(row->cells[k], menu->filter.text) != NULL;
        }
        count += row->is_shown;
    }
    return count;
}

void menu_select(struct menu *menu, size_t value)
{
    menu_apply_filter(menu);
    size_t shown = 0;
    for (size_t i = 0; i < menu->row_count; i++) {
        if (menu->rows[i].value == value && menu->rows[i].is_shown) {
            menu->cursor = shown;
        } else if (menu->rows[i].value == value) {
            field_set(&menu->filter, "");
            menu->cursor = i;
        }
        shown += menu->rows[i].is_shown;
    }
}

static size_t menu_get_value(const struct menu *menu)
{
    for (size_t i = 0, shown = 0; i < menu->row_count; i++) {
        if (menu->rows[i].is_shown && shown++ == menu->cursor) {
            return menu->rows[i].value;
        }
    }
    return MENU_NONE;
}

/* Gives each column its width, and narrows the widest until all fit. */
static void menu_lay_out(const struct menu *menu, int widths[MENU_COLUMNS_MAX])
{
    int total = MENU_MARGIN - MENU_GAP;
    for (size_t i = 0; i < MENU_COLUMNS_MAX; i++) {
        widths[i] = MAX(menu->widths[i], menu->headings[i] ? screen_measure(menu->headings[i]) : 0);
        total += widths[i] > 0 ? widths[i] + MENU_GAP : 0;
    }
    for (; total > screen_count_columns(); total--) {
        size_t widest = 0;
        for (size_t i = 1; i < MENU_COLUMNS_MAX; i++) {
            widest = widths[i] > widths[widest] ? i : widest;
        }
        widths[widest]--;
    }
}

static void menu_draw_row(int row, const char *const *cells, const int *widths,
                          enum screen_style style)
{
    screen_draw(row, 0, screen_count_columns(), style, style == SCREEN_SELECTED ? " >" : "");
    int column = MENU_MARGIN;
    for (size_t i = 0; i < MENU_COLUMNS_MAX; i++) {
        if (widths[i] > 0) {
            screen_draw(row, column, widths[i], style, cells[i] ? cells[i] : "");
            column += widths[i] + MENU_GAP;
        }
    }
}

static void menu_begin(struct screen *screen, const struct menu *menu, size_t count,
                       bool is_filtering)
{
    struct buffer title = {0};
    buffer_print(&title, "%s", menu->title);
    if (menu->filter.text[0] != '\0') {
        buffer_print(&title, " with \"%s\"", menu->filter.text);
    }
    if (count > (size_t)screen_count_rows()) {
        buffer_print(&title, " (%zu of %zu)", menu->cursor + 1, count);
    }
    char *keys = memory_format_text("%s  / Filter  Esc Back", menu->keys);
    if (is_filtering) {
        screen_begin(screen, buffer_get_text(&title), "Filter:", "Enter Keep it  Esc Drop it");
    } else {
        screen_begin(screen, buffer_get_text(&title), menu->hint ? menu->hint : "", keys);
    }
    free(keys);
    buffer_free(&title);
}

static void menu_draw(struct screen *screen, struct menu *menu, size_t count, bool is_filtering)
{
    menu_begin(screen, menu, count, is_filtering);
    size_t height = (size_t)screen_count_rows();
    menu->top = MIN(MIN(menu->top, menu->cursor), count - MIN(count, height));
    menu->top = MAX(menu->top + height, menu->cursor + 1) - height;
    int widths[MENU_COLUMNS_MAX];
    menu_lay_out(menu, widths);
    menu_draw_row(SCREEN_HEADING_ROW, menu->headings, widths, SCREEN_BOLD);
    for (size_t i = 0, shown = 0; i < menu->row_count && shown < menu->top + height; i++) {
        const struct menu_row *row = &menu->rows[i];
        if (row->is_shown && shown >= menu->top) {
            menu_draw_row((int)(shown - menu->top), (const char *const *)row->cells, widths,
                          shown == menu->cursor ? SCREEN_SELECTED : SCREEN_PLAIN);
        }
        shown += row->is_shown;
    }
    if (count == 0) {
        screen_draw(0, MENU_MARGIN, screen_count_columns(), SCREEN_PLAIN, "(none)");
    }
    if (is_filtering) {
        int column = (int)sizeof " Filter:";
        column = field_draw(&menu->filter, (int)height, column, MENU_FILTER_COLUMNS, false);
        screen_place_cursor((int)height, column);
    }
}

/* Returns the command that a key gives, or SCREEN_OTHER. */
static int menu_find_command(const struct menu *menu, int key)
{
    if (key == SCREEN_ENTER || key == ' ') {
        return SCREEN_ENTER;
    }
    key = key == SCREEN_DELETE ? 'd' : key;
    bool is_letter = key > ' ' && key <= '~' && menu->commands && strchr(menu->commands, key);
    return is_letter || key == SCREEN_BACK ? key : SCREEN_OTHER;
}

int menu_run(struct screen *screen, struct menu *menu, size_t *value)
{
    bool is_filtering = false;
    for (;;) {
        size_t count = menu_apply_filter(menu);
        menu->cursor = screen_move(SCREEN_OTHER, menu->cursor, count);
        menu_draw(screen, menu, count, is_filtering);
        int key = screen_read_key(screen);
        if (is_filtering && (key == SCREEN_ENTER || key == SCREEN_BACK)) {
            is_filtering = false;
            if (key == SCREEN_BACK) {
                field_set(&menu->filter, "");
            }
        } else if (is_filtering && field_on_key(&menu->filter, key)) {
            menu->cursor = 0;
        } else if (key == '/') {
            is_filtering = true;
            field_set(&menu->filter, "");
        } else if (menu_find_command(menu, key) != SCREEN_OTHER) {
            *value = menu_get_value(menu);
            return menu_find_command(menu, key);
        } else {
            menu->cursor = screen_move(key, menu->cursor, count);
        }
    }
}

size_t menu_choose(struct screen *screen, struct menu *menu)
{
    size_t value;
    menu->keys = "Enter Choose";
    int key = menu_run(screen, menu, &value);
    menu_clear(menu);
    return key == SCREEN_ENTER ? value : MENU_NONE;
}
