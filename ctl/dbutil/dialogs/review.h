/*
 * Shows the draft as a script, and checks, runs or saves that.
 *
 * 1. A script runs only from the screen that shows it, and through the runner as any other does.
 * 2. The draft is kept unless the script has run without an error.
 * 3. No password is shown or saved, and no file is overwritten.
 */
#ifndef CTL_DBUTIL_DIALOGS_REVIEW_H
#define CTL_DBUTIL_DIALOGS_REVIEW_H

#include "ctl/dbutil/dialogs/dialog.h"

/* Shows the script until it has run or the user goes back. */
void review_run(struct dialog *dialog);
/* Asks for a file, and saves the script in it. Returns false if the user cancels. */
bool review_save(struct dialog *dialog);

#endif
