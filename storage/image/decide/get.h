/* Deciding DBGET, with the rows that are read ahead. */
#ifndef STORAGE_IMAGE_DECIDE_GET_H
#define STORAGE_IMAGE_DECIDE_GET_H

#include "storage/image/decide/decision.h"

/* Decides DBGET: reads one entry, and then as many further rows as the call asks for. */
int32_t get_decide(struct decision *decision);
/* Decides a get that next_rows.h has planned, and keeps its rows for when it is made. */
int32_t get_decide_in_advance(struct decision *decision);

#endif
