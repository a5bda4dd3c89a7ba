/* The dialogs for the cluster's users: their passwords, privileges and groups. */
#ifndef CTL_DBUTIL_DIALOGS_USER_DIALOG_H
#define CTL_DBUTIL_DIALOGS_USER_DIALOG_H

#include "ctl/dbutil/dialogs/dialog.h"

/* Shows the list of users until the user goes back. */
void user_dialog_run(struct dialog *dialog);

#endif
