/*
 * Grants and renews the set leases that a read asks for. A request that is not answered, such as
 * one for a set that the user may no longer read, tells the library to drop what it has of the set.
 */
#ifndef STORAGE_IMAGE_DECIDE_LEASES_H
#define STORAGE_IMAGE_DECIDE_LEASES_H

#include "storage/image/decide/decision.h"

/* Adds the leases to the reply of a call that has been decided, and has made no record. */
void leases_decide(struct decision *decision, const struct call_context *call_context);

#endif
