/* The dialogs for a database's items. */
#ifndef CTL_DBUTIL_DIALOGS_ITEM_DIALOG_H
#define CTL_DBUTIL_DIALOGS_ITEM_DIALOG_H

#include "ctl/dbutil/dialogs/dialog.h"

/* Shows the list of items until the user goes back. The draft must have a database. */
void item_dialog_run(struct dialog *dialog);

#endif
