#include "storage/image/apply/session.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "storage/image/apply/catalog.h"
#include "storage/image/apply/transaction.h"
#include "storage/image/locking/lock_table.h"
#include "storage/image/locking/wait.h"
#include "storage/image/state/blob.h"
#include "storage/image/state/session.h"
#include "storage/image/state/state.h"
#include "storage/image/types/tree_id.h"

enum {
    PROGRAM_TEXT_MAX_BYTES = 128
};

/* Returns a copy that the session owns. A long text is cut short, since a program chooses it. */
static char *session_copy_text(const char *text)
{
    return memory_format_text("%.*s", PROGRAM_TEXT_MAX_BYTES, text);
}

/* Adds a session with no opens. If it is malformed, it fails the volume and returns NULL. */
static struct session *session_add(struct image_state *state, uint64_t id, struct bytes secret_hash,
                                   const Client__Program *program)
{
    /* The id must fit into the ids of the session's trees; see tables/pending.c. */
    bool is_valid_id = id != 0 && id < UINT64_C(1) << 60;
    if (!is_valid_id || !program || secret_hash.size != IMAGE_SECRET_HASH_BYTES) {
        state_require(state, false, "a session is malformed");
        return NULL;
    }
    CHECK(!state_find_session(state, id));
    struct session *session = memory_allocate(1, sizeof *session);
    session->id = id;
    bytes_copy(session->secret_hash, secret_hash);
    client__program__init(&session->program);
    session->program.name = session_copy_text(program->name);
    session->program.process = program->process;
    session->program.system_user = session_copy_text(program->system_user);
    session->program.host = session_copy_text(program->host);
    session->program.login = session_copy_text(program->login);
    map_put(&state->sessions, id)->pointer = session;
    return session;
}

static void session_add_open(struct image_state *state, struct session *session,
                             const Record__Open *open)
{
    struct database *database = map_get_pointer(&state->databases, open->database);
    if (!state_require(state, database && session_is_open_mode(open->mode),
                       "an open is malformed")) {
        return;
    }
    *MEMORY_APPEND(session->opens, session->open_count) =
        (struct open){.id = open->id,
                      .database = database,
                      .mode = (enum open_mode)open->mode,
                      .user = open->user,
                      .closing = open->closing};
}

void session_decode(struct image_state *state, struct lock_manager *locks, uint64_t id,
                    const Record__Session *stored)
{
    struct session *session =
        session_add(state, id, message_get_bytes(stored->secret_hash), stored->program);
    if (!session) {
        return;
    }
    session->began_us = stored->began_us;
    session->user = stored->user;
    session->sequence = stored->sequence;
    buffer_assign(&session->reply, message_get_bytes(stored->reply));
    for (size_t i = 0; i < stored->n_opens; i++) {
        session_add_open(state, session, stored->opens[i]);
    }
    transaction_decode(state, session, stored);
    lock_table_decode(locks, session, stored);
}

static void session_flush(struct image_state *state, struct session *session, struct arena *arena)
{
    Record__Session stored = RECORD__SESSION__INIT;
    stored.secret_hash = (ProtobufCBinaryData){sizeof session->secret_hash, session->secret_hash};
    stored.program = &session->program;
    stored.began_us = session->began_us;
    stored.user = session->user;
    stored.sequence = session->sequence;
    stored.reply = message_make_bytes(buffer_view(&session->reply));
    stored.n_opens = session->open_count;
    stored.opens = message_make_list(arena, &record__open__descriptor, stored.n_opens);
    for (size_t i = 0; i < stored.n_opens; i++) {
        stored.opens[i]->id = session->opens[i].id;
        stored.opens[i]->database = session->opens[i].database->id;
        stored.opens[i]->mode = session->opens[i].mode;
        stored.opens[i]->user = session->opens[i].user;
        stored.opens[i]->closing = session->opens[i].closing;
    }
    transaction_encode(session, &stored);
    lock_table_encode(session, &stored, arena);
    blob_write(state->volume, TREE_SESSIONS, session->id, &stored.base);
    session->changed = false;
}

void session_flush_all(struct image_state *state)
{
    struct arena arena = {0};
    for (const struct map_slot *slot = NULL; (slot = map_next(&state->sessions, slot));) {
        struct session *session = slot->pointer;
        if (session->changed) {
            session_flush(state, session, &arena);
            arena_reset(&arena);
        }
    }
    arena_free(&arena);
}

void session_apply_begin(const struct apply_context *context, const Record__Record *record)
{
    struct image_state *state = context->state;
    struct session *session = session_add(state, record->session,
                                          message_get_bytes(record->secret_hash), record->program);
    if (session) {
        session->began_us = record->time_us;
        session->user = record->user;
        session->changed = true;
        state->last_session = session->id;
    }
}

void session_apply_end(const struct apply_context *context, const Record__Record *record)
{
    struct image_state *state = context->state;
    struct session *session = context->session;
    CHECK(session->id == record->session);
    /* A program that has not asked for the end goes on reading for as long as its leases last. */
    if (record->sequence == 0) {
        set_leases_wait_until(&state->leases, session->lease_end_us);
    }
    wait_end(context->locks, session);
    /* The transaction goes first, since a lock that is released within one is only deferred. */
    transaction_roll_back(context, 0);
    lock_table_release(context->locks, session, 0, NULL);
    CHECK(session->transaction.level == 0 && session->locks.count == 0);
    struct database *unfinished = state_find_unfinished_database(state, session->id);
    if (unfinished) {
        catalog_remove_database(state, unfinished);
    }
    map_remove(&state->sessions, session->id);
    blob_delete(state->volume, TREE_SESSIONS, session->id);
    session_free(session);
}

void session_apply_open(const struct apply_context *context, const Record__Record *record)
{
    const Record__Open open = {.id = record->open,
                               .database = record->database,
                               .mode = record->mode,
                               .user = record->user};
    session_add_open(context->state, context->session, &open);
}

/* Returns true if the session is already closing an open of the same database in the same mode. */
static bool session_is_closing_alike(const struct session *session, const struct open *open)
{
    for (size_t i = 0; i < session->open_count; i++) {
        const struct open *other = &session->opens[i];
        if (other->closing && other->database == open->database && other->mode == open->mode) {
            return true;
        }
    }
    return false;
}

void session_apply_close(const struct apply_context *context, const Record__Record *record)
{
    struct session *session = context->session;
    struct open *open = session_find_open(session, record->open);
    if (!open) {
        state_require(context->state, false, "a record closes a database that is not open");
        return;
    }
    lock_table_release(context->locks, session, open->id, NULL);
    /*
     * A transaction keeps the database in use until it ends. One open in each mode is enough for
     * that, so a loop that opens and closes does not pile them up.
     */
    if (session->transaction.level > 0 && !session_is_closing_alike(session, open)) {
        open->closing = true;
        return;
    }
    session->open_count--;
    *open = session->opens[session->open_count];
}
