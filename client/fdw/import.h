/* The callback for IMPORT FOREIGN SCHEMA, which writes a CREATE FOREIGN TABLE for each data set. */
#ifndef CLIENT_FDW_IMPORT_H
#define CLIENT_FDW_IMPORT_H

#include <postgres.h>

#include <foreign/fdwapi.h>

/* Enters the callback. */
void import_add_callbacks(FdwRoutine *routine);

#endif
