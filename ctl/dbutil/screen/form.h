/*
 * A form: inputs with labels, one below the other, which the user fills in and accepts or cancels.
 *
 * 1. The form borrows its inputs and their strings. An input owns its choices.
 * 2. The inputs keep what was entered, so a form that was refused can be run again as it stands.
 */
#ifndef CTL_DBUTIL_SCREEN_FORM_H
#define CTL_DBUTIL_SCREEN_FORM_H

#include "ctl/dbutil/screen/field.h"

enum form_kind {
    FORM_TEXT,
    FORM_SECRET, /* text that is shown as stars */
    FORM_SWITCH, /* on or off */
    FORM_CHOICE, /* one of a list of texts */
    FORM_ABSENT  /* left out of the form */
};

struct form_input {
    const char *label;
    enum form_kind kind;
    const char *hint;   /* may be NULL */
    struct field value; /* of all but a switch */
    bool is_on;         /* of a switch */
    char **choices;     /* see form_add_choice */
    size_t choice_count;
};

struct form {
    const char *title;
    struct form_input *inputs;
    size_t count;
    size_t focus; /* the input that gets the keys */
};

/* Adds a copy of a choice. The first becomes the value, and "" is shown as none. */
void form_add_choice(struct form_input *input, const char *choice);
/* Shows the form. Returns true when the user accepts it, and false when the user cancels it. */
bool form_run(struct screen *screen, struct form *form);
/* Frees the choices of all inputs. */
void form_free(struct form *form);

#endif
