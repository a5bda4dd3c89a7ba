/*
 * Temporary files, which keep the memory of a utility constant. They are made in TMPDIR, or else in
 * /var/tmp, and have no name, so they vanish when they are closed or the process ends.
 */
#ifndef CTL_SHARED_SCRATCH_FILE_H
#define CTL_SHARED_SCRATCH_FILE_H

#include <stdio.h>

#include "common/base/error.h"

/* Returns an empty file for reading and writing, which the caller closes, or NULL on failure. */
FILE *scratch_file_create(struct error *error);
/* Returns a new file with the rest of `source` in it, or NULL on failure. */
FILE *scratch_file_copy(FILE *source, struct error *error);
/* Describes the failure of a call on such a file, from errno. Returns false. */
bool scratch_file_explain(struct error *error);

#endif
