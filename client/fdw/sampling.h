/* The callback for ANALYZE, which draws a random sample from a serial read of the set. */
#ifndef CLIENT_FDW_SAMPLING_H
#define CLIENT_FDW_SAMPLING_H

#include <postgres.h>

#include <foreign/fdwapi.h>

/* Enters the callback. */
void sampling_add_callbacks(FdwRoutine *routine);

#endif
