#include "ctl/dbutil/screen/field.h"

#include <limits.h>
#include <stdio.h>
#include <wchar.h>

void field_set(struct field *field, const char *text)
{
    snprintf(field->text, sizeof field->text, "%s", text);
    field->cursor = strlen(field->text);
}

/* Returns where the character at `at` ends. A byte that begins no character counts as one. */
static size_t field_find_next(const struct field *field, size_t at)
{
    size_t left = strlen(field->text + at);
    if (left == 0) {
        return at;
    }
    size_t size = mbrlen(field->text + at, left, &(mbstate_t){0});
    return at + (size <= left ? size : 1);
}

static size_t field_find_previous(const struct field *field)
{
    size_t previous = 0;
    for (size_t at = 0; at < field->cursor; at = field_find_next(field, at)) {
        previous = at;
    }
    return previous;
}

static void field_remove(struct field *field, size_t from, size_t to)
{
    memmove(field->text + from, field->text + to, strlen(field->text + to) + 1);
    field->cursor = from;
}

static void field_insert(struct field *field, wchar_t letter)
{
    char bytes[MB_LEN_MAX];
    size_t size = wcrtomb(bytes, letter, &(mbstate_t){0});
    if (size > FIELD_MAX_BYTES - strlen(field->text)) {
        return;
    }
    char *at = field->text + field->cursor;
    memmove(at + size, at, strlen(at) + 1);
    memcpy(at, bytes, size);
    field->cursor += size;
}

bool field_on_key(struct field *field, int key)
{
    if (key > 0) {
        field_insert(field, (wchar_t)key);
    } else if (key == SCREEN_LEFT) {
        field->cursor = field_find_previous(field);
    } else if (key == SCREEN_RIGHT) {
        field->cursor = field_find_next(field, field->cursor);
    } else if (key == SCREEN_HOME) {
        field->cursor = 0;
    } else if (key == SCREEN_END) {
        field->cursor = strlen(field->text);
    } else if (key == SCREEN_BACKSPACE) {
        field_remove(field, field_find_previous(field), field->cursor);
    } else if (key == SCREEN_DELETE) {
        field_remove(field, field->cursor, field_find_next(field, field->cursor));
    } else if (key == SCREEN_CLEAR) {
        field_set(field, "");
    } else {
        return false;
    }
    return true;
}

int field_draw(const struct field *field, int row, int column, int width, bool is_secret)
{
    struct field shown = *field;
    if (is_secret) {
        shown = (struct field){0};
        for (size_t at = 0, count = 0; field->text[at] != '\0'; at = field_find_next(field, at)) {
            shown.text[count++] = '*';
            shown.cursor += at < field->cursor;
        }
    }
    /* The text scrolls to the left until the cursor is in sight. */
    size_t start = 0;
    int cursor = screen_measure(shown.text) - screen_measure(shown.text + shown.cursor);
    int total = screen_measure(shown.text);
    int hidden = 0;
    while (start < shown.cursor && cursor - hidden >= width - 1) {
        start = field_find_next(&shown, start);
        hidden = total - screen_measure(shown.text + start);
    }
    screen_draw(row, column, width, SCREEN_FIELD, shown.text + start);
    return column + cursor - hidden;
}
