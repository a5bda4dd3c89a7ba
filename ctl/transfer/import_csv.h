/* Works out how a CSV file was saved, and tells the user what was assumed about it. */
#ifndef CTL_TRANSFER_IMPORT_CSV_H
#define CTL_TRANSFER_IMPORT_CSV_H

#include "ctl/transfer/import.h"

/*
 * Finds the header row, makes the loader's targets from it, and sets `notation` to the file's. The
 * file must allow seeking, and is left at any position. Errors name the file and line.
 */
bool import_csv_prepare(struct import *import, FILE *file, struct notation *notation,
                        struct error *error);

#endif
