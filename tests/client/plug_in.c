/* A module that has libeloq.a inside, and was not linked with -z nodelete. */
#include <stddef.h>

#include "eloqdb.h"

int plug_in_work(void);

int plug_in_work(void)
{
    int status[10];
    int base = idb_open("DB", "", 1, status);
    return base < 0 ? base : idb_close(base, NULL, 1, status);
}
