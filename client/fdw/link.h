/*
 * Sends Select requests to a cluster on behalf of one user mapping. It connects, logs on, and sends
 * a request again to another node if one fails. Every wait can be cancelled, and has a limit.
 */
#ifndef CLIENT_FDW_LINK_H
#define CLIENT_FDW_LINK_H

#include "client/fdw/source.h"

/* It is valid until the transaction ends, and owns nothing. */
struct link {
    struct source *source;
    struct login login;  /* from the user mapping, and from nowhere else */
    bool needs_password; /* Being on the cluster's machine must not be enough to log on. */
};

/* Prepares a link for a PostgreSQL role. It does not connect. */
void link_init(struct link *link, const ForeignServer *server, Oid role);

/*
 * Returns the reply to a request, whatever its status. It is borrowed until the source's next
 * request, by this link or another.
 */
const Client__Reply *link_ask(const struct link *link, Client__Select *select);

/* Returns true if the transaction is to read a snapshot, and has not pinned one yet. */
bool link_lacks_snapshot(const struct link *link);

/* Pins a snapshot that covers this entry of the log, for the rest of the transaction. */
void link_pin_snapshot(const struct link *link, uint64_t least_index);

/*
 * Fetches a database's description anew, which ends any earlier one. If `readable` is not NULL, it
 * gets the numbers of the sets that the user may read.
 */
const struct description *link_describe(const struct link *link, const char *database,
                                        Bitmapset **readable);

/* Reports an answer that breaks the protocol. */
_Noreturn void link_refuse_answer(const struct link *link);

#endif
