/*
 * The full-screen dialogs for users, groups, privileges and structure. They collect changes in a
 * draft, and change the server only by a script that the user has seen.
 */
#ifndef CTL_DBUTIL_DIALOGS_DIALOGS_H
#define CTL_DBUTIL_DIALOGS_DIALOGS_H

#include "ctl/dbutil/runner.h"

/*
 * Shows the dialogs for the runner's server, user and database until the user leaves them. Standard
 * input and output must be a terminal. It fails if the server or the terminal cannot be used.
 */
bool dialogs_run(struct runner *runner, struct error *error);

#endif
