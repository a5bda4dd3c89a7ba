/*
 * Waits for what the user does at the terminal: a byte on standard input, or a signal.
 *
 * 1. Between keyboard_open and keyboard_close the terminal's signals are blocked, and arrive as
 *    events. So none can slip in just before a wait. Other threads must have them blocked too.
 * 2. Bytes are read one at a time, so what is typed ahead stays for whoever reads next.
 */
#ifndef CTL_PROMPT_KEYBOARD_H
#define CTL_PROMPT_KEYBOARD_H

#include <signal.h>
#include <stdbool.h>

struct keyboard {
    int signals;       /* a signalfd, or -1 if there is none and signals take their usual course */
    sigset_t old_mask; /* from before keyboard_open */
    char byte;         /* of the last KEYBOARD_BYTE */
    int signal;        /* of the last KEYBOARD_SIGNAL */
};

enum keyboard_event {
    KEYBOARD_BYTE,
    KEYBOARD_INTERRUPT,
    KEYBOARD_RESIZE,
    KEYBOARD_SIGNAL, /* It would stop or end the program. Restore the terminal, and pass it on. */
    KEYBOARD_END
};

/* Begins to take the signals. */
void keyboard_open(struct keyboard *keyboard);
/* Leaves the signals to the program again. */
void keyboard_close(struct keyboard *keyboard);
/* Waits for the next event. */
enum keyboard_event keyboard_wait(struct keyboard *keyboard);
/* Lets the last signal take its usual course, and returns if the program goes on. */
void keyboard_pass_signal(const struct keyboard *keyboard);
/* Returns true if more bytes are waiting, as they are when text is pasted. */
bool keyboard_has_more(void);

#endif
