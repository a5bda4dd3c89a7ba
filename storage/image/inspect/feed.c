#include "storage/image/inspect/feed.h"

#include "storage/image/state/state.h"
#include "storage/image/types/groups.h"
#include "storage/image/types/restore.h"

bool feed_has_database(const struct feed_view *view, uint32_t id)
{
    const struct database *database = id != 0 ? map_get_pointer(&view->state->databases, id) : NULL;
    return database && database->restorer == 0;
}

/* Returns a database that exists or is remembered, or NULL. */
static const struct database *feed_get_database(const struct feed_view *view, uint32_t id)
{
    if (feed_has_database(view, id)) {
        return map_get_pointer(&view->state->databases, id);
    }
    for (size_t i = 0; i < STATE_RETIRED_MAX && view->state->retired[i]; i++) {
        if (view->state->retired[i]->id == id) {
            return view->state->retired[i];
        }
    }
    return NULL;
}

bool feed_sees_set(const struct feed_view *view, uint32_t database, uint32_t set)
{
    const struct database *found = feed_get_database(view, database);
    return found && set < found->schema.set_count &&
           (view->sees_all ||
            (groups_sum_privileges(&found->groups, view->user, set) & PRIVILEGE_READ));
}

static bool feed_sees_database(const struct feed_view *view, const struct database *database)
{
    for (uint32_t set = 0; set < database->schema.set_count; set++) {
        if (feed_sees_set(view, database->id, set)) {
            return true;
        }
    }
    return false;
}

/* Makes `database` the lowest, if it lies between `after` and the lowest so far, and is seen. */
static void feed_consider_database(const struct feed_view *view, uint32_t after,
                                   const struct database *database, const struct database **lowest)
{
    if (database->id > after && (!*lowest || database->id < (*lowest)->id) &&
        feed_sees_database(view, database)) {
        *lowest = database;
    }
}

uint32_t feed_find_database(const struct feed_view *view, uint32_t after, struct bytes *schema)
{
    const struct database *lowest = NULL;
    for (const struct map_slot *slot = NULL; (slot = map_next(&view->state->databases, slot));) {
        feed_consider_database(view, after, slot->pointer, &lowest);
    }
    for (size_t i = 0; i < STATE_RETIRED_MAX && view->state->retired[i]; i++) {
        feed_consider_database(view, after, view->state->retired[i], &lowest);
    }
    if (!lowest) {
        return 0;
    }
    *schema = buffer_view(&lowest->encoded_schema);
    return lowest->id;
}

uint64_t feed_find_open_writes(const struct feed_view *view, uint64_t *index)
{
    uint64_t earliest = 0;
    for (const struct map_slot *slot = NULL; (slot = map_next(&view->state->writers, slot));) {
        const struct session *session = slot->pointer;
        if (session->transaction.first_index < *index) {
            *index = session->transaction.first_index;
            earliest = session->id;
        }
    }
    return earliest;
}

/* Copies a put, an update or a delete. Returns false if the user may not know of it. */
static bool feed_copy_write(const struct feed_view *view, const Record__Record *record,
                            Record__Record *copy)
{
    bool is_forgotten = !feed_get_database(view, record->database);
    if (!is_forgotten && !feed_sees_set(view, record->database, record->set)) {
        return false;
    }
    copy->set = record->set;
    copy->number = record->number;
    if (!is_forgotten || view->sees_all) {
        copy->entry = record->entry;
        copy->before = record->before;
    }
    return true;
}

/* Copies a record that changes whole sets. Returns false if the user may not know of it. */
static bool feed_copy_bulk_change(const struct feed_view *view, const Record__Record *record,
                                  Record__Record *copy, uint32_t sets[SCHEMA_SETS_MAX])
{
    const struct database *database = feed_get_database(view, record->database);
    copy->text = record->text;
    copy->sets = sets;
    for (size_t i = 0; i < record->n_sets && i < SCHEMA_SETS_MAX; i++) {
        if (!database || feed_sees_set(view, database->id, record->sets[i])) {
            sets[copy->n_sets++] = record->sets[i];
        }
    }
    return record->n_sets > 0 ? copy->n_sets > 0 : !database || feed_sees_database(view, database);
}

static bool feed_copy_restructuring(const struct feed_view *view, const Record__Record *record,
                                    Record__Record *copy)
{
    for (size_t i = 0; i < record->n_revisions; i++) {
        const Record__Revision *revision = record->revisions[i];
        if (revision->n_kept > 0) {
            copy->database = revision->database;
            copy->text = message_make_bytes(bytes_make(revision->name, strlen(revision->name)));
            const struct database *database = feed_get_database(view, revision->database);
            return !database || feed_sees_database(view, database);
        }
    }
    return false;
}

/* Fills in the fields that depend on the kind. Returns false if a feed does not need the record. */
static bool feed_copy_record(const struct feed_view *view, const Record__Record *record,
                             Record__Record *copy, uint32_t sets[SCHEMA_SETS_MAX])
{
    switch (record->kind) {
    case RECORD__KIND__PUT:
    case RECORD__KIND__UPDATE:
    case RECORD__KIND__DELETE:
        return feed_copy_write(view, record, copy);
    case RECORD__KIND__SESSION_END:
        copy->kind = RECORD__KIND__ROLLBACK;
        copy->level = 0;
        copy->login = "";
        return true;
    case RECORD__KIND__COMMIT:
    case RECORD__KIND__ROLLBACK:
        copy->login = "";
        return true;
    case RECORD__KIND__RESTORE:
        return record->mode == RESTORE_END && feed_copy_bulk_change(view, record, copy, sets);
    case RECORD__KIND__ERASE:
    case RECORD__KIND__PURGE:
        return feed_copy_bulk_change(view, record, copy, sets);
    case RECORD__KIND__ADMINISTER:
        return feed_copy_restructuring(view, record, copy);
    case RECORD__KIND__DEFINE:
        /* With this, the writes to a database that is forgotten by now can still be read. */
        copy->schema = record->schema;
        return view->sees_all && !feed_get_database(view, record->database);
    default:
        return false;
    }
}

void feed_add_record(const struct feed_view *view, const Record__Record *record,
                     struct buffer *frames)
{
    Record__Record copy = RECORD__RECORD__INIT;
    copy.kind = record->kind;
    copy.serial = record->serial;
    copy.time_us = record->time_us;
    copy.session = record->session;
    copy.level = record->level;
    copy.database = record->database;
    copy.login = record->login;
    /* Release 0.1.0 names the user only if it is not the session's. */
    const struct session *session = state_find_session(view->state, record->session);
    if (record->login[0] == '\0' && session) {
        copy.login = session->program.login;
    }
    uint32_t sets[SCHEMA_SETS_MAX];
    if (feed_copy_record(view, record, &copy, sets)) {
        message_append_frame(frames, &copy.base);
    }
}
