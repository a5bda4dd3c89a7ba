/*
 * Imports one file: it reads the file once to check it, and once more to load it.
 *
 * 1. A file that fails the check leaves the database as it was. With -e or --no-check there is no
 *    check.
 * 2. A file that passes is refused later only if it or the database has changed meanwhile, or for a
 *    key in a master that the user may not read.
 * 3. Input that must be read again, but comes from a pipe, is first copied to a temporary file.
 */
#ifndef CTL_TRANSFER_IMPORT_FILE_H
#define CTL_TRANSFER_IMPORT_FILE_H

#include "ctl/transfer/import.h"

/*
 * `number` is the set number in the file's name, or 0 for the file of -s, for which the path -
 * means standard input. After a failure, `import->is_checking` is true if nothing of it has been
 * loaded.
 */
bool import_file_load(struct import *import, const char *path, uint32_t number,
                      struct error *error);

#endif
