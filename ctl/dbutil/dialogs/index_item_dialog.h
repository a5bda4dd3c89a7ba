/* The dialogs for a database's index items. */
#ifndef CTL_DBUTIL_DIALOGS_INDEX_ITEM_DIALOG_H
#define CTL_DBUTIL_DIALOGS_INDEX_ITEM_DIALOG_H

#include "ctl/dbutil/dialogs/dialog.h"

/* Shows the list of index items until the user goes back. The draft must have a database. */
void index_item_dialog_run(struct dialog *dialog);

#endif
