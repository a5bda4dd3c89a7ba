/*
 * The entry points of deciding. A table maps each operation to the function that decides it, and
 * the checks that all calls share are made here: a call runs only once, and a replayed call has a
 * genuine ticket. Results borrow from the decider until its next decision.
 */
#ifndef STORAGE_IMAGE_DECIDE_OPERATIONS_H
#define STORAGE_IMAGE_DECIDE_OPERATIONS_H

#include "storage/image/decide/decision.h"

/*
 * Decides a call of a session, which must exist. If the call that made the session's last record is
 * sent again, it gets the stored reply.
 */
struct image_decision operations_decide_call(struct decider *decider, uint64_t session,
                                             const Client__Call *call,
                                             struct call_context call_context);

/*
 * Decides a LOAD call; see bulk_load.h. The records of its puts go to the sink, and the result has
 * the call's own record, which must follow them.
 */
struct image_decision operations_run_bulk(struct decider *decider, uint64_t session,
                                          const Client__Call *call,
                                          struct call_context call_context, struct image_sink sink);

/*
 * Decides the start of a session for the context's user, who must exist. The result has no record
 * if the volumes have no space for one more session.
 */
struct image_decision operations_decide_begin(struct decider *decider, struct bytes secret_hash,
                                              const Client__Program *program,
                                              struct call_context call_context);

/* Makes a record that has no content and no session: a MARK or a BACKUP. */
const Record__Record *operations_decide_note(struct decider *decider, Record__Kind kind,
                                             struct call_context call_context);

/*
 * Makes the record that sets the key for tickets, which has TICKET_KEY_BYTES. Call it only if all
 * members read RECORD_FORMAT_SIGNED.
 */
const Record__Record *operations_decide_ticket_key(struct decider *decider, struct bytes key,
                                                   struct call_context call_context);

/* Decides the end of a session, which must exist, when its program has not asked for that. */
struct image_decision operations_decide_end(struct decider *decider, uint64_t session,
                                            struct call_context call_context);

/* Does the work of image_read_in_advance. */
void operations_read_in_advance(struct decider *decider, struct call_context call_context);

#endif
