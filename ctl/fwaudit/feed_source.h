/*
 * The connection of a feed to the cluster, and the schemas that it has been sent. It follows the
 * leader, and reads from another member only what the leader no longer has.
 */
#ifndef CTL_FWAUDIT_FEED_SOURCE_H
#define CTL_FWAUDIT_FEED_SOURCE_H

#include "common/base/map.h"
#include "common/base/tool.h"
#include "common/rpc/member_list.h"
#include "common/schema/schema.h"

/* Start it with feed_source_open. It owns all that it points to, except the tool. */
struct feed_source {
    const struct tool *tool;
    struct member_list *member_list;
    struct rpc_connection connection;
    struct arena arena; /* holds the latest answer */
    struct map schemas; /* from a database's id to its struct schema */
    bool is_at_follower;
    bool has_answered;      /* From then on, the feed waits for a leader for as long as it takes. */
    bool has_lost_position; /* The failure is that the log no longer has what is wanted. */
    struct error noted;     /* the last delay that the user was told of */
};

/* Waits for so long, and returns false at once if nobody reads standard output any more. */
bool feed_source_has_reader(int wait_ms);
/* Connects to the leader. Close the source on failure too. */
bool feed_source_open(struct feed_source *source, const struct tool *tool,
                      const struct tool_options *options, struct error *error);
/* Closes the connection, and frees the schemas. */
void feed_source_close(struct feed_source *source);
/* Learns a schema, in place of any that the database had. */
bool feed_source_add_schema(struct feed_source *source, uint32_t database, struct bytes encoded,
                            struct error *error);
/* Returns the schema of a database, or NULL if it is not known. */
const struct schema *feed_source_get_schema(const struct feed_source *source, uint32_t database);

/*
 * Takes a START or READ step, on whichever node can, and returns the answer or NULL. That is valid
 * until the next step.
 */
const Client__FeedAnswer *feed_source_ask(struct feed_source *source, Client__Feed request,
                                          struct error *error);
/*
 * Takes a step on the present connection. It fails with `*may_retry` set if the node has failed or
 * cannot serve, and the connection is then closed.
 */
const Client__FeedAnswer *feed_source_ask_here(struct feed_source *source, Client__Feed request,
                                               bool *may_retry, struct error *error);

#endif
