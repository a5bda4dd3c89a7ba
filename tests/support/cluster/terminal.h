/*
 * A real terminal for the tests of interactive programs: a tmux server with one window, whose
 * socket lies in the cluster's directory.
 *
 * 1. Every wait is bounded, and fails the test with a picture of the screen.
 * 2. The server is a child of the test, and dies with it.
 * 3. The command runs in the cluster's directory, which is also its HOME, in a UTF-8 locale. A
 *    prompt's history is therefore in .local/state/eloquorum there.
 *
 * A prompt takes a Tab with more input behind it for pasted text. So after pressing Tab, wait for
 * its effect before typing on.
 */
#ifndef TESTS_SUPPORT_CLUSTER_TERMINAL_H
#define TESTS_SUPPORT_CLUSTER_TERMINAL_H

#include "tests/support/cluster/cluster.h"

struct terminal;

/* Runs a shell command on a screen of 80 by 24. The cluster is borrowed until terminal_stop. */
struct terminal *terminal_start(const struct cluster *cluster, const char *command);
/* Ends the server, which hangs up on the command if that still runs, and frees the terminal. */
void terminal_stop(struct terminal *terminal);

/* Types the text as it is, all at once. A line feed acts as Enter. */
void terminal_type(struct terminal *terminal, const char *text);
/* Presses keys that have tmux's names and blanks between them, such as "Up C-a Tab Enter". */
void terminal_press(struct terminal *terminal, const char *keys);
/* Changes the size of the screen. */
void terminal_resize(struct terminal *terminal, int columns, int rows);

/* Returns the rows of the screen without their trailing blanks, borrowed until the next call. */
const char *terminal_read_screen(struct terminal *terminal);
/* Waits until the screen contains the words, and returns it as terminal_read_screen does. */
const char *terminal_await(struct terminal *terminal, const char *words);
/* Waits until the last row that is not blank ends with the words, and returns the screen. */
const char *terminal_await_last(struct terminal *terminal, const char *words);
/* Waits until the screen no longer contains the words, and returns it. */
const char *terminal_await_absence(struct terminal *terminal, const char *words);
/* Waits until the command has ended, and returns its exit status. The screen stays readable. */
int terminal_await_exit(struct terminal *terminal);

#endif
