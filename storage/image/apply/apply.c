#include "storage/image/apply/apply.h"

#include "common/base/assert.h"
#include "storage/image/apply/admin_script.h"
#include "storage/image/apply/catalog.h"
#include "storage/image/apply/locks.h"
#include "storage/image/apply/restore.h"
#include "storage/image/apply/session.h"
#include "storage/image/apply/transaction.h"
#include "storage/image/apply/write.h"
#include "storage/image/locking/lock_table.h"
#include "storage/image/space/reservation.h"
#include "storage/image/state/state.h"
#include "storage/image/tables/prefetch.h"
#include "storage/image/tasks/task.h"
#include "storage/image/tasks/task_conflicts.h"
#include "storage/image/types/batch.h"
#include "storage/image/types/record.h"
#include "storage/image/types/ticket.h"

static void apply_ticket_key(const struct apply_context *context, const Record__Record *record)
{
    struct image_state *state = context->state;
    bool valid = ticket_set_key(&state->signer, message_get_bytes(record->ticket_key));
    state_require(state, valid, "a record has a malformed key for tickets");
    state->ticket_key_lsn = record->serial;
}

static void apply_backup(const struct apply_context *context, const Record__Record *record)
{
    context->state->backup_us = record->time_us;
}

static void apply_mark(const struct apply_context *context, const Record__Record *record)
{
    context->state->verify_lsn = record->serial;
}

/* A MEMO is only for those who read the log, and a LOAD has only the reply to its call. */
static void apply_nothing(const struct apply_context *context, const Record__Record *record)
{
    (void)context;
    (void)record;
}

/* The function that applies each kind of record. */
static void (*const appliers[])(const struct apply_context *, const Record__Record *) = {
    [RECORD__KIND__MARK] = apply_mark,
    [RECORD__KIND__BACKUP] = apply_backup,
    [RECORD__KIND__TICKET_KEY] = apply_ticket_key,
    [RECORD__KIND__RESTORE] = restore_apply,
    [RECORD__KIND__ADMINISTER] = admin_script_apply,
    [RECORD__KIND__SESSION_BEGIN] = session_apply_begin,
    [RECORD__KIND__SESSION_END] = session_apply_end,
    [RECORD__KIND__DEFINE] = catalog_apply_define,
    [RECORD__KIND__CONFIGURE] = catalog_apply_configure,
    [RECORD__KIND__CREATE] = catalog_apply_create,
    [RECORD__KIND__OPEN] = session_apply_open,
    [RECORD__KIND__CLOSE] = session_apply_close,
    [RECORD__KIND__PUT] = write_apply,
    [RECORD__KIND__UPDATE] = write_apply,
    [RECORD__KIND__DELETE] = write_apply,
    [RECORD__KIND__ERASE] = catalog_apply_erase,
    [RECORD__KIND__PURGE] = catalog_apply_erase,
    [RECORD__KIND__LOCK] = locks_apply_lock,
    [RECORD__KIND__UNLOCK] = locks_apply_unlock,
    [RECORD__KIND__COMMIT] = transaction_apply_commit,
    [RECORD__KIND__ROLLBACK] = transaction_apply_rollback,
    [RECORD__KIND__MEMO] = apply_nothing,
    [RECORD__KIND__LOAD] = apply_nothing,
};

/* Fails the volume, and returns false, unless the record can be the next one. */
static bool apply_check_record(struct image_state *state, const struct session *session,
                               const Record__Record *record)
{
    size_t kind = (size_t)record->kind;
    if (!state_require(state, kind < COUNT_OF(appliers) && appliers[kind],
                       "the forward log has a kind of record that is new: use a newer release")) {
        return false;
    }
    bool follows = record->serial > state->lsn && (session != NULL) == record_needs_session(record);
    return state_require(state, follows,
                         "a record of the forward log does not follow from the ones before it");
}

/*
 * Keeps the reply in case the call is sent again, and begins the transactions that it was made in.
 */
static void apply_remember_call(struct session *session, const Record__Record *record)
{
    session->sequence = record->sequence;
    buffer_assign(&session->reply, message_get_bytes(record->reply));
    session->changed = true;
    transaction_open_levels(session, record->level);
}

void apply_record(struct image_state *state, struct lock_manager *locks,
                  const Record__Record *record)
{
    CHECK(!state->is_deciding && locks->state == state);
    struct session *session = state_find_session(state, record->session);
    if (!apply_check_record(state, session, record)) {
        return;
    }
    if (task_any_running(state) && task_conflicts_with_record(state, record)) {
        task_finish_all(state);
    }
    state->lsn = record->serial;
    state->time_us = record->time_us;
    state->leases.author = record->session;
    reservation_on_record(state, session, record);
    if (session && session->transaction.work == 0) {
        session->transaction.first_index = state->next_index;
    }
    if (session && record->sequence != 0) {
        apply_remember_call(session, record);
    }
    /*
     * The reply to a read waits until the LSNs stamped on its pages are committed. A record with an
     * early reply changes nothing that other sessions can read, so it leaves no stamp.
     */
    uint64_t stamp = record_is_answered_early(record) ? 0 : record->serial;
    volume_set_write_stamp(state->volume, stamp);
    const struct apply_context context = {.state = state, .locks = locks, .session = session};
    appliers[record->kind](&context, record);
    task_run_new(state);
}

/* Applies the records of an open batch. It fails at the first one that cannot be decoded. */
static bool apply_read_records(struct image_state *state, struct lock_manager *locks,
                               struct batch_reader *reader, struct error *error)
{
    for (size_t count = 0;; count++) {
        const Record__Record *record = NULL;
        if (!batch_read(reader, &record, error)) {
            return false;
        }
        if (!record) {
            return true;
        }
        apply_record(state, locks, record);
        if (count % PREFETCH_ENTRIES == 0 && record->kind == RECORD__KIND__PUT) {
            prefetch_records(state, reader->rest);
        }
    }
}

bool apply_batch(struct image_state *state, struct lock_manager *locks, struct batch_reader *reader,
                 struct bytes batch, struct error *error)
{
    bool ok = batch_open(reader, batch, error) && apply_read_records(state, locks, reader, error);
    lock_table_on_commit(locks, state->lsn);
    if (!ok) {
        return false;
    }
    return volume_check(state->volume, error);
}
