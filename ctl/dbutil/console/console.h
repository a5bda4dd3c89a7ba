/*
 * dbutil with a person at it: the prompt, and the way into the dialogs. The runner is borrowed.
 *
 * 1. Statements are carried out as soon as a line ends between two of them.
 * 2. Unless input and output are both a terminal, lines are read as they come, without editing.
 * 3. What may hold a password stays out of the history, and so do comments.
 */
#ifndef CTL_DBUTIL_CONSOLE_CONSOLE_H
#define CTL_DBUTIL_CONSOLE_CONSOLE_H

#include "ctl/dbutil/runner.h"

/* Prompts until EXIT or the end of the input. Returns false if any statement has failed. */
bool console_run_prompt(struct runner *runner);
/* Shows the dialogs until the user leaves them. It fails if they cannot be opened. */
bool console_run_dialogs(struct runner *runner, struct error *error);

#endif
