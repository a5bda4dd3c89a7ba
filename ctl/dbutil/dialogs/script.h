/*
 * Writes the script that takes the server from what it had to what a draft wants.
 *
 * 1. It grants and revokes only what differs, so it leaves alone what others have changed since.
 * 2. Its forms differ only in the passwords, so the line in an error is the one that was shown.
 */
#ifndef CTL_DBUTIL_DIALOGS_SCRIPT_H
#define CTL_DBUTIL_DIALOGS_SCRIPT_H

#include "ctl/dbutil/dialogs/draft.h"

enum script_form {
    SCRIPT_TO_RUN,
    SCRIPT_TO_SHOW, /* has stars for passwords */
    SCRIPT_TO_SAVE  /* names the file USER.password for each password */
};

/* Appends the script, and returns how many of its statements change something. */
size_t script_write(const struct draft *draft, enum script_form form, struct buffer *text);
/* Returns what script_write would. */
size_t script_count_changes(const struct draft *draft);

#endif
