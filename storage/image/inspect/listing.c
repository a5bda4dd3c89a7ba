#include "storage/image/inspect/listing.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/assert.h"
#include "common/base/text.h"
#include "storage/image/locking/wait.h"
#include "storage/image/state/state.h"
#include "storage/image/types/lock_descriptor.h"

/* Counts a row. If it returns true, the caller must add a cell for every column. */
static bool listing_start_row(struct listing *listing)
{
    listing->row_count++;
    listing->cut_short =
        listing->row_count > LISTING_ROWS_MAX || listing->cells.size >= LISTING_MAX_BYTES;
    return !listing->cut_short;
}

static void listing_add_text(struct listing *listing, const char *text)
{
    text_append_printable(&listing->cells, text);
    *buffer_extend(&listing->cells, 1) = '\0';
}

static void listing_add_number(struct listing *listing, uint64_t number)
{
    buffer_print(&listing->cells, "%" PRIu64 "%c", number, '\0');
}

void listing_print_rows(const struct listing *listing, struct buffer *text)
{
    const struct listing_column *column = listing->columns;
    const char *gap = "";
    for (size_t at = 0; at < listing->cells.size;) {
        const char *cell = (const char *)listing->cells.data + at;
        at += strlen(cell) + 1;
        if (column->width != 0) {
            buffer_print(text, "%s%*s", gap, column->width, cell);
            gap = " ";
        }
        column++;
        if (!column->name) {
            buffer_print(text, "\n");
            column = listing->columns;
            gap = "";
        }
    }
    CHECK(column == listing->columns); /* Every row is complete. */
}

static void listing_visit_sessions(const struct lock_manager *manager, struct listing *listing,
                                   void (*show)(const struct lock_manager *, const struct session *,
                                                struct listing *))
{
    uint64_t *ids = map_list_keys(&manager->state->sessions);
    for (size_t i = 0; i < manager->state->sessions.count; i++) {
        show(manager, map_get_pointer(&manager->state->sessions, ids[i]), listing);
    }
    free(ids);
}

static void listing_show_session(const struct lock_manager *manager, const struct session *session,
                                 struct listing *listing)
{
    (void)manager;
    if (listing_start_row(listing)) {
        listing_add_number(listing, session->id);
        listing_add_number(listing, session->program.process);
        listing_add_text(listing, session->program.host);
        listing_add_text(listing, session->program.system_user);
        listing_add_text(listing, session->program.login);
        listing_add_text(listing, session->program.name);
        listing_add_number(listing, session->began_us);
    }
}

void listing_fill_sessions(const struct lock_manager *manager, struct listing *listing)
{
    static const struct listing_column columns[] = {
        {"session", LISTING_NUMBER, -8}, {"pid", LISTING_NUMBER, -8},
        {"host", LISTING_TEXT, -16},     {"user", LISTING_TEXT, -12},
        {"login", LISTING_TEXT, -12},    {"program", LISTING_TEXT, -1},
        {"since", LISTING_TIME, 0},      {NULL, LISTING_TEXT, 0}};
    listing->columns = columns;
    listing->title = "TID      PID      HOST             USER         LOGIN        PROGRAM";
    listing_visit_sessions(manager, listing, listing_show_session);
}

/* Returns a session that the waiter waits for, or NULL. It prefers one that is not waiting. */
static const struct session *listing_find_blocker(const struct lock_manager *manager,
                                                  const struct session *waiter)
{
    if (waiter->wait.order == 0) {
        return NULL;
    }
    const struct session *best = NULL;
    for (const struct map_slot *slot = NULL; (slot = map_next(&manager->state->sessions, slot));) {
        if (wait_is_for(manager, waiter, slot->pointer)) {
            best = slot->pointer;
            if (best->wait.order == 0) {
                break;
            }
        }
    }
    return best;
}

static void listing_add_session(struct listing *listing, const struct session *session)
{
    if (session) {
        listing_add_number(listing, session->id);
    } else {
        listing_add_text(listing, "-");
    }
}

static void listing_show_thread(const struct lock_manager *manager, const struct session *session,
                                struct listing *listing)
{
    if (listing_start_row(listing)) {
        listing_add_number(listing, session->id);
        listing_add_text(listing, session->wait.order != 0 ? "W" : "S");
        listing_add_session(listing, listing_find_blocker(manager, session));
        listing_add_number(listing, session->open_count);
        listing_add_number(listing, session->locks.count + session->deferred_locks.count);
        listing_add_number(listing, session->transaction.level);
        listing_add_text(listing, session->program.name);
    }
}

void listing_fill_threads(const struct lock_manager *manager, struct listing *listing)
{
    static const struct listing_column columns[] = {
        {"session", LISTING_NUMBER, -8},   {"state", LISTING_TEXT, -2},
        {"waits_for", LISTING_NUMBER, -9}, {"opens", LISTING_NUMBER, 5},
        {"locks", LISTING_NUMBER, 5},      {"transaction_level", LISTING_NUMBER, 5},
        {"program", LISTING_TEXT, -1},     {NULL, LISTING_TEXT, 0}};
    listing->columns = columns;
    listing->title = "TID      ST WAITS-FOR OPENS LOCKS LEVEL PROGRAM";
    listing_visit_sessions(manager, listing, listing_show_thread);
}

void listing_fill_databases(const struct image_state *state, struct listing *listing)
{
    static const struct listing_column columns[] = {{"database", LISTING_TEXT, -16},
                                                    {"opens", LISTING_NUMBER, 5},
                                                    {"sets", LISTING_NUMBER, 0},
                                                    {NULL, LISTING_TEXT, 0}};
    listing->columns = columns;
    listing->title = "DATABASE         OPENS";
    uint64_t *ids = map_list_keys(&state->databases);
    for (size_t i = 0; i < state->databases.count; i++) {
        const struct database *database = map_get_pointer(&state->databases, ids[i]);
        size_t opens = state_count_opens(state, database);
        bool is_listed = opens > 0 || (listing->shows_idle && database->restorer == 0);
        if (is_listed && listing_start_row(listing)) {
            listing_add_text(listing, database->schema.name);
            listing_add_number(listing, opens);
            listing_add_number(listing, database->schema.set_count);
        }
    }
    free(ids);
}

static void listing_show_session_opens(const struct lock_manager *manager,
                                       const struct session *session, struct listing *listing)
{
    (void)manager;
    for (size_t i = 0; i < session->open_count; i++) {
        if (listing_start_row(listing)) {
            listing_add_number(listing, session->id);
            listing_add_text(listing, session->opens[i].database->schema.name);
            listing_add_number(listing, session->opens[i].mode);
            listing_add_number(listing, session->program.process);
            listing_add_text(listing, session->program.host);
            listing_add_text(listing, session->program.system_user);
            listing_add_text(listing, session->program.login);
            listing_add_text(listing, session->program.name);
        }
    }
}

void listing_fill_opens(const struct lock_manager *manager, struct listing *listing)
{
    static const struct listing_column columns[] = {
        {"session", LISTING_NUMBER, -8}, {"database", LISTING_TEXT, -16},
        {"mode", LISTING_NUMBER, -4},    {"pid", LISTING_NUMBER, -8},
        {"host", LISTING_TEXT, -16},     {"user", LISTING_TEXT, -12},
        {"login", LISTING_TEXT, -12},    {"program", LISTING_TEXT, -1},
        {NULL, LISTING_TEXT, 0}};
    listing->columns = columns;
    listing->title = "TID      DATABASE         MODE PID      HOST             USER         LOGIN  "
                     "      PROGRAM";
    listing_visit_sessions(manager, listing, listing_show_session_opens);
}

static void listing_show_lock_list(const struct lock_manager *manager,
                                   const struct session *session, const struct lock_list *list,
                                   const char *status, struct listing *listing)
{
    const struct session *blocker = NULL;
    if (list == &session->wait.locks && !listing->cut_short) {
        blocker = listing_find_blocker(manager, session);
    }
    struct buffer qualifier = {0};
    for (size_t i = 0; i < list->count; i++) {
        const struct lock *lock = &list->locks[i];
        const struct database *database =
            map_get_pointer(&manager->state->databases, lock->database);
        if (listing_start_row(listing)) {
            qualifier.size = 0;
            if (listing->hides_values && lock->field != SCHEMA_NONE) {
                buffer_print(&qualifier, "%s %s (hidden)", database->schema.sets[lock->set].name,
                             database->schema.items[lock->item].name);
            } else {
                lock_print(lock, &database->schema, &qualifier);
            }
            listing_add_number(listing, session->id);
            listing_add_text(listing, session->program.name);
            listing_add_text(listing, database->schema.name);
            listing_add_text(listing, status);
            listing_add_text(listing, lock->write ? "write" : "read");
            listing_add_text(listing, buffer_get_text(&qualifier));
            listing_add_session(listing, blocker);
            listing_add_text(listing, blocker ? blocker->program.name : "");
        }
    }
    buffer_free(&qualifier);
}

static void listing_show_session_locks(const struct lock_manager *manager,
                                       const struct session *session, struct listing *listing)
{
    listing_show_lock_list(manager, session, &session->locks, "GRANTED", listing);
    listing_show_lock_list(manager, session, &session->deferred_locks, "DEFERRED", listing);
    listing_show_lock_list(manager, session, &session->wait.locks, "BLOCKED", listing);
}

void listing_fill_locks(const struct lock_manager *manager, struct listing *listing)
{
    static const struct listing_column columns[] = {{"session", LISTING_NUMBER, -8},
                                                    {"program", LISTING_TEXT, 0},
                                                    {"database", LISTING_TEXT, -16},
                                                    {"status", LISTING_TEXT, -8},
                                                    {"mode", LISTING_TEXT, -5},
                                                    {"qualifier", LISTING_TEXT, -1},
                                                    {"blocked_by", LISTING_NUMBER, 0},
                                                    {"blocking_program", LISTING_TEXT, 0},
                                                    {NULL, LISTING_TEXT, 0}};
    listing->columns = columns;
    listing->title = "TID      DATABASE         STATUS   MODE  QUALIFIER";
    listing_visit_sessions(manager, listing, listing_show_session_locks);
}
