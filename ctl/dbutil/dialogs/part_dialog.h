/* The dialogs for the parts of one data set: its items, paths and indexes. */
#ifndef CTL_DBUTIL_DIALOGS_PART_DIALOG_H
#define CTL_DBUTIL_DIALOGS_PART_DIALOG_H

#include "ctl/dbutil/dialogs/dialog.h"

/* Shows the parts of the set at that position until the user goes back. */
void part_dialog_run(struct dialog *dialog, uint32_t set);

#endif
