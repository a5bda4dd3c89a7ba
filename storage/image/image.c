/* Puts the parts of an image together, and passes each function of image.h on to its layer. */
#include "storage/image/image.h"

#include "common/base/memory.h"
#include "storage/image/apply/apply.h"
#include "storage/image/apply/catalog.h"
#include "storage/image/apply/persist.h"
#include "storage/image/decide/decision.h"
#include "storage/image/decide/operations.h"
#include "storage/image/decide/rights.h"
#include "storage/image/image_parts.h"
#include "storage/image/locking/lock_manager.h"
#include "storage/image/locking/lock_table.h"
#include "storage/image/locking/wait.h"
#include "storage/image/space/reservation.h"
#include "storage/image/state/state.h"
#include "storage/image/tables/numbers.h"
#include "storage/image/tables/set.h"
#include "storage/image/tasks/task.h"
#include "storage/image/tasks/task_conflicts.h"
#include "storage/image/types/record.h"
#include "storage/image/types/ticket.h"
#include "storage/image/types/users.h"

struct image *image_load(struct volume *volume, struct image_options options)
{
    struct image *image = memory_allocate(1, sizeof *image);
    image->state.volume = volume;
    image->state.tasks.slice_writes = options.slice_writes;
    image->state.tasks.writes_at_once = options.writes_at_once;
    TAILQ_INIT(&image->state.tasks.queue);
    image->locks.state = &image->state;
    image->locks.second_lock_may_wait = options.second_lock_may_wait;
    image->locks.items_may_differ = options.items_may_differ;
    image->decider.state = &image->state;
    image->decider.locks = &image->locks;
    persist_load(&image->state, &image->locks);
    return image;
}

void image_free(struct image *image)
{
    if (!image) {
        return;
    }
    task_free_all(&image->state);
    state_free(&image->state);
    lock_manager_free(&image->locks);
    decider_free(&image->decider);
    free(image);
}

void image_flush(struct image *image)
{
    persist_flush(&image->state, &image->locks);
}

uint64_t image_count_reserved_pages(struct image *image)
{
    return reservation_count_pages(&image->state, &image->locks);
}

struct image_decision image_decide_call(struct image *image, uint64_t session,
                                        const Client__Call *call, struct call_context call_context)
{
    return operations_decide_call(&image->decider, session, call, call_context);
}

struct image_decision image_run_bulk(struct image *image, uint64_t session,
                                     const Client__Call *call, struct call_context call_context,
                                     struct image_sink sink)
{
    return operations_run_bulk(&image->decider, session, call, call_context, sink);
}

void image_read_in_advance(struct image *image, struct call_context call_context)
{
    operations_read_in_advance(&image->decider, call_context);
}

struct image_decision image_decide_begin(struct image *image, struct bytes secret_hash,
                                         const Client__Program *program,
                                         struct call_context call_context)
{
    return operations_decide_begin(&image->decider, secret_hash, program, call_context);
}

struct image_decision image_decide_end(struct image *image, uint64_t session,
                                       struct call_context call_context)
{
    return operations_decide_end(&image->decider, session, call_context);
}

const Record__Record *image_decide_note(struct image *image, Record__Kind kind,
                                        struct call_context call_context)
{
    return operations_decide_note(&image->decider, kind, call_context);
}

const Record__Record *image_decide_ticket_key(struct image *image, struct bytes key,
                                              struct call_context call_context)
{
    return operations_decide_ticket_key(&image->decider, key, call_context);
}

bool image_has_ticket_key(const struct image *image)
{
    return ticket_has_key(&image->state.signer);
}

void image_apply(struct image *image, const Record__Record *record)
{
    apply_record(&image->state, &image->locks, record);
}

bool image_is_answered_early(const Record__Record *record)
{
    return record_is_answered_early(record);
}

bool image_apply_batch(struct image *image, struct batch_reader *reader, struct bytes batch,
                       struct error *error)
{
    return apply_batch(&image->state, &image->locks, reader, batch, error);
}

void image_on_commit(struct image *image, uint64_t lsn)
{
    lock_table_on_commit(&image->locks, lsn);
}

uint64_t image_take_lease_wait(struct image *image)
{
    return set_leases_take_wait(&image->state.leases);
}

bool image_has_tasks(const struct image *image)
{
    return task_any_running(&image->state);
}

void image_continue_tasks(struct image *image)
{
    task_run_next(&image->state);
}

bool image_take_task_wake(struct image *image)
{
    return task_take_wake(&image->state);
}

void image_set_checkpoint_due(struct image *image, bool due)
{
    task_set_checkpoint_due(&image->state, due);
}

bool image_may_apply_batch(struct image *image, struct batch_reader *reader, struct bytes batch)
{
    return task_allows_batch(&image->state, reader, batch);
}

bool image_may_end_session(struct image *image, uint64_t id)
{
    return task_allows_session_end(&image->state, id);
}

bool image_take_wake(struct image *image)
{
    return wait_take_wake(&image->locks);
}

bool image_is_still_waiting(const struct image *image, uint64_t id)
{
    return wait_is_unchanged(&image->locks, id);
}

void image_forget_wait(struct image *image, uint64_t id)
{
    wait_forget(&image->locks, id);
}

bool image_cancel_wait(struct image *image, uint64_t id)
{
    return wait_cancel(&image->locks, id);
}

uint64_t image_get_lsn(const struct image *image)
{
    return image->state.lsn;
}

uint64_t image_get_term(const struct image *image)
{
    return image->state.lsn >> LSN_TERM_SHIFT;
}

uint64_t image_get_time(const struct image *image)
{
    return image->state.time_us;
}

uint64_t image_get_verify_lsn(const struct image *image)
{
    return image->state.verify_lsn;
}

uint64_t image_get_backup_time(const struct image *image)
{
    return image->state.backup_us;
}

uint32_t image_encode_database(const struct image *image, const char *name, struct buffer *encoded)
{
    return catalog_encode_database(&image->state, name, encoded);
}

uint32_t image_get_highest_records(struct image *image, uint32_t database_id,
                                   uint32_t *highest_records)
{
    struct database *database = map_get_pointer(&image->state.databases, database_id);
    for (uint32_t i = 0; i < database->schema.set_count; i++) {
        struct set set = set_make(&image->state, NULL, database, i);
        highest_records[i] = numbers_get_highest(&set);
    }
    return database->schema.set_count;
}

const struct user *image_find_user(const struct image *image, const char *name)
{
    return users_find(&image->state.users, name);
}

const struct user *image_get_user(const struct image *image, uint32_t id)
{
    return users_get(&image->state.users, id);
}

const struct users *image_get_users(const struct image *image)
{
    return &image->state.users;
}

uint64_t image_get_rights_lsn(const struct image *image)
{
    return image->state.rights_lsn;
}

bool image_is_session_revoked(const struct image *image, uint64_t id)
{
    return rights_is_session_revoked(&image->state, id);
}

bool image_find_session(const struct image *image, uint64_t id,
                        struct image_session_summary *summary)
{
    const struct session *session = map_get_pointer(&image->state.sessions, id);
    if (!session) {
        return false;
    }
    *summary = (struct image_session_summary){
        .id = id,
        .secret_hash = bytes_make(session->secret_hash, sizeof session->secret_hash),
        .program = &session->program,
        .began_us = session->began_us,
        .sequence = session->sequence};
    return true;
}

size_t image_count_sessions(const struct image *image)
{
    return image->state.sessions.count;
}

uint64_t *image_list_sessions(const struct image *image, size_t *count)
{
    *count = image->state.sessions.count;
    return map_list_keys(&image->state.sessions);
}
