#include "ctl/dbutil/screen/viewer.h"

#include <stdio.h>

#include "common/base/memory.h"
#include "common/base/text.h"

enum {
    VIEWER_MARGIN = 6 /* has the number of the line */
};

/* A text as it is broken for one width of the screen. It owns its rows. */
struct layout {
    char **rows;
    size_t count;
    int columns;
};

static void viewer_free_layout(struct layout *layout)
{
    for (size_t i = 0; i < layout->count; i++) {
        free(layout->rows[i]);
    }
    free(layout->rows);
    *layout = (struct layout){0};
}

static void viewer_lay_out(struct layout *layout, const char *text)
{
    viewer_free_layout(layout);
    layout->columns = screen_count_columns();
    char *copy = memory_format_text("%s", text);
    char *rest = copy;
    struct buffer shown = {0};
    size_t number = 0;
    for (const char *line; (line = text_take_line(&rest));) {
        char margin[24];
        snprintf(margin, sizeof margin, "%zu", ++number);
        shown.size = 0;
        screen_append_printable(&shown, line);
        const char *at = buffer_get_text(&shown);
        do {
            size_t size = screen_break_row(at, layout->columns - VIEWER_MARGIN - 1);
            *MEMORY_APPEND(layout->rows, layout->count) =
                memory_format_text("%*s  %.*s", VIEWER_MARGIN - 2, margin, (int)size, at);
            margin[0] = '\0';
            at += size;
        } while (*at != '\0');
    }
    buffer_free(&shown);
    free(copy);
}

int viewer_run(struct screen *screen, struct viewer *viewer, const char *text)
{
    struct layout layout = {0};
    int key = SCREEN_OTHER;
    while (key != SCREEN_BACK && !(key > 0 && key <= '~' && strchr(viewer->commands, key))) {
        /* Returning to the screen may change its size, so that comes before any measuring. */
        screen_begin(screen, viewer->title, viewer->hint, viewer->keys);
        if (layout.columns != screen_count_columns()) {
            viewer_lay_out(&layout, text);
        }
        size_t height = (size_t)screen_count_rows();
        size_t hidden = layout.count > height ? layout.count - height : 0;
        viewer->top = screen_move(key == ' ' ? SCREEN_PAGE_DOWN : key, viewer->top, hidden + 1);
        for (size_t i = 0; i < height && viewer->top + i < layout.count; i++) {
            screen_draw((int)i, 0, layout.columns, SCREEN_PLAIN, layout.rows[viewer->top + i]);
        }
        if (hidden > 0) {
            char place[80];
            snprintf(place, sizeof place, "Rows %zu to %zu of %zu", viewer->top + 1,
                     viewer->top + height, layout.count);
            screen_draw(SCREEN_HEADING_ROW, VIEWER_MARGIN, layout.columns, SCREEN_BOLD, place);
        }
        key = screen_read_key(screen);
    }
    viewer_free_layout(&layout);
    return key;
}
