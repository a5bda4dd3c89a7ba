/*
 * Checks and names for the files that a utility is told to write, so that a mistyped path cannot
 * destroy a database.
 */
#ifndef CTL_SHARED_OUTPUT_H
#define CTL_SHARED_OUTPUT_H

#include "common/base/error.h"

/*
 * Checks that a file may be overwritten. It fails if the path names a volume, a file of the forward
 * log, a backup or a stored database.
 */
bool output_check_path(const char *path, struct error *error);
/*
 * Returns a hidden name in the same directory, under which to write the file until it is complete.
 * The caller frees it.
 */
char *output_make_draft_path(const char *path);
/* Makes the name of a new file durable. On failure, errno has the cause. */
bool output_sync_directory(const char *path);
/* Returns whether two paths lead to the same file. It is false if either does not exist. */
bool output_is_same_file(const char *path, const char *other_path);

#endif
