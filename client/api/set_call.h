/* What the calls on one data set share: their start, sending them, and their status array. */
#ifndef CLIENT_API_SET_CALL_H
#define CLIENT_API_SET_CALL_H

#include "client/api/cached_entries.h"

/* A call on one data set. It lives on the stack of the idb_ function. */
struct set_call {
    struct api api;                  /* the call's frame */
    const struct schema_set *schema; /* of the data set */
    struct library_set *state;       /* its cursor, and what is cached of it */
    Client__Call call;               /* what is sent to the server */
    const Client__Row *row;          /* the result, borrowed from the reply or from a cache */
    int32_t failure;          /* how a call that only served the cache lost contact, or S_OK */
    struct cached_row cached; /* space for a result that the library puts together */
};

/* Begins a call on the set that the qualifier names. set_call_leave must follow in any case. */
int32_t set_call_enter(struct set_call *set, int id, int base, const void *qualifier, int mode,
                       int *status);
/* Returns true for "@", the only item list that the native API takes. */
bool set_call_is_whole_list(const char *list);
/* Returns true unless the program has a loss to be told of, which a cache must not hide. */
bool set_call_is_intact(struct set_call *set);
/*
 * Sends a call for this one, as base_call does. If an earlier one has lost contact with the
 * cluster, it returns that status instead, so that the program waits for one time-out only.
 */
int32_t set_call_send(struct set_call *set, Client__Call *call, const Client__Reply **reply);
/*
 * Renews the set's lease with a call that reads no entry. Returns the set's version, or 0 if there
 * is no lease. Unless `entries` is NULL, it gets their number.
 */
uint64_t set_call_renew_lease(struct set_call *set, uint32_t *entries);
/*
 * Takes the result of a call, and returns its status. The cursor moves whenever there is a row, as
 * there is for a few failures too.
 */
int32_t set_call_take_row(struct set_call *set, const Client__Row *row, int32_t status);
/* Does the same with the first row of a reply, which may be NULL. */
int32_t set_call_take_reply(struct set_call *set, const Client__Reply *reply, int32_t status);
/* Ends the call. On success, the status array describes the row. */
int set_call_leave(struct set_call *set, int32_t result);

#endif
