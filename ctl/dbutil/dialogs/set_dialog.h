/* The dialogs for a database's data sets as a whole. */
#ifndef CTL_DBUTIL_DIALOGS_SET_DIALOG_H
#define CTL_DBUTIL_DIALOGS_SET_DIALOG_H

#include "ctl/dbutil/dialogs/dialog.h"

/* Shows the list of sets until the user goes back. The draft must have a database. */
void set_dialog_run(struct dialog *dialog);

#endif
