/* The dialogs for a database's groups: their privileges, members and rights on sets. */
#ifndef CTL_DBUTIL_DIALOGS_GROUP_DIALOG_H
#define CTL_DBUTIL_DIALOGS_GROUP_DIALOG_H

#include "ctl/dbutil/dialogs/dialog.h"

/* Shows the list of groups until the user goes back. The draft must have a database. */
void group_dialog_run(struct dialog *dialog);

#endif
