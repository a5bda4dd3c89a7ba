#include "ctl/dbutil/screen/form.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "ctl/dbutil/screen/menu.h"

enum {
    FORM_MARGIN = 3, /* has the mark of the input with the focus */
    FORM_GAP = 2,
    FORM_VALUE_COLUMNS = 48
};

void form_add_choice(struct form_input *input, const char *choice)
{
    if (input->choice_count == 0) {
        field_set(&input->value, choice);
    }
    *MEMORY_APPEND(input->choices, input->choice_count) = memory_format_text("%s", choice);
}

void form_free(struct form *form)
{
    for (size_t i = 0; i < form->count; i++) {
        for (size_t k = 0; k < form->inputs[i].choice_count; k++) {
            free(form->inputs[i].choices[k]);
        }
        free(form->inputs[i].choices);
    }
}

static const char *form_name_choice(const char *choice)
{
    return choice[0] != '\0' ? choice : "(none)";
}

/* Draws an input's value, and returns the column of its cursor. */
static int form_draw_value(const struct form_input *input, int row, int column)
{
    int width = MIN(screen_count_columns() - column - 1, FORM_VALUE_COLUMNS);
    if (input->kind == FORM_SWITCH) {
        screen_draw(row, column, width, SCREEN_PLAIN, input->is_on ? "[x]" : "[ ]");
        return column + 1;
    }
    if (input->kind == FORM_CHOICE) {
        char *text = memory_format_text("< %s >", form_name_choice(input->value.text));
        screen_draw(row, column, width, SCREEN_PLAIN, text);
        free(text);
        return column + 2;
    }
    return field_draw(&input->value, row, column, width, input->kind == FORM_SECRET);
}

static const char *form_get_keys(enum form_kind kind)
{
    if (kind == FORM_SWITCH) {
        return "Space Switch  Tab Next  Enter Accept  Esc Cancel";
    }
    if (kind == FORM_CHOICE) {
        return "Space List  Left/Right Change  Tab Next  Enter Accept  Esc Cancel";
    }
    return "Ctrl-U Clear  Tab Next  Enter Accept  Esc Cancel";
}

static void form_draw(struct screen *screen, const struct form *form)
{
    const struct form_input *focused = &form->inputs[form->focus];
    screen_begin(screen, form->title, focused->hint ? focused->hint : "",
                 form_get_keys(focused->kind));
    int label_width = 0;
    int focus_row = 0;
    for (size_t i = 0; i < form->count; i++) {
        if (form->inputs[i].kind != FORM_ABSENT) {
            label_width = MAX(label_width, screen_measure(form->inputs[i].label));
            focus_row += i < form->focus;
        }
    }
    int row = MIN(screen_count_rows() - 1 - focus_row, 0);
    focus_row += row;
    int cursor = 0;
    for (size_t i = 0; i < form->count && row < screen_count_rows(); i++) {
        const struct form_input *input = &form->inputs[i];
        if (input->kind != FORM_ABSENT && row >= 0) {
            screen_draw(row, 1, 1, SCREEN_BOLD, input == focused ? ">" : "");
            screen_draw(row, FORM_MARGIN, label_width, SCREEN_BOLD, input->label);
            int column = form_draw_value(input, row, FORM_MARGIN + label_width + FORM_GAP);
            cursor = input == focused ? column : cursor;
        }
        row += input->kind != FORM_ABSENT;
    }
    screen_place_cursor(focus_row, cursor);
}

/* Moves the focus by `step`, around the ends and past the inputs that are absent. */
static void form_move(struct form *form, size_t step)
{
    do {
        form->focus = (form->focus + step) % form->count;
    } while (form->inputs[form->focus].kind == FORM_ABSENT);
}

static void form_on_choice_key(struct screen *screen, struct form_input *input, int key)
{
    size_t count = input->choice_count;
    size_t current = 0;
    while (current < count && strcmp(input->choices[current], input->value.text) != 0) {
        current++;
    }
    size_t chosen = MENU_NONE;
    if (key == ' ') {
        struct menu menu = {.title = input->label, .hint = input->hint};
        for (size_t i = 0; i < count; i++) {
            menu_add(&menu, i, form_name_choice(input->choices[i]));
        }
        menu_select(&menu, current);
        chosen = menu_choose(screen, &menu);
    } else if (count > 0 && (key == SCREEN_LEFT || key == SCREEN_RIGHT)) {
        chosen = (current + (key == SCREEN_LEFT ? count - 1 : 1)) % count;
    }
    if (chosen < count) {
        field_set(&input->value, input->choices[chosen]);
    }
}

bool form_run(struct screen *screen, struct form *form)
{
    if (form->inputs[form->focus].kind == FORM_ABSENT) {
        form_move(form, 1);
    }
    for (;;) {
        form_draw(screen, form);
        struct form_input *input = &form->inputs[form->focus];
        int key = screen_read_key(screen);
        if (key == SCREEN_ENTER || key == SCREEN_BACK) {
            return key == SCREEN_ENTER;
        }
        if (key == SCREEN_UP || key == SCREEN_DOWN) {
            form_move(form, key == SCREEN_UP ? form->count - 1 : 1);
        } else if (input->kind == FORM_SWITCH) {
            input->is_on = input->is_on != (key == ' ');
        } else if (input->kind == FORM_CHOICE) {
            form_on_choice_key(screen, input, key);
        } else {
            field_on_key(&input->value, key);
        }
    }
}
