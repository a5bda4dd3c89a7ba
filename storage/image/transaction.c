/*
 * Nested transactions. There is no record for a begin: each record says how deep its program is,
 * and the levels up to there are opened when it is applied.
 */
#include "common/check.h"
#include "storage/image/pending.h"
#include "storage/image/set.h"

enum {
    MEMO_MAX_BYTES = 512,
    COMMIT_PAGES_MIN = 32,
    COMMIT_PAGES_PER_WRITE = 4
};

void transaction_open_levels(struct session *session, uint32_t level)
{
    struct transaction *transaction = &session->transaction;
    while (transaction->level < MIN(level, TRANSACTION_LEVELS_MAX)) {
        transaction->savepoints[transaction->level++] = transaction->undo_count;
    }
}

int32_t transaction_decide_memo(struct decision *decision)
{
    const Client__Call *call = decision->call;
    const struct open *open = session_find_open(decision->session, call->open);
    if (!open || call->argument.len > MEMO_MAX_BYTES) {
        return open ? S_LONG_TEXT : S_BAD_BASE;
    }
    decision_add_record(decision, RECORD__KIND__MEMO);
    decision->record.database = open->database->id;
    decision->record.mode = (uint32_t)call->mode;
    decision->record.text = call->argument;
    return S_OK;
}

void transaction_apply_memo(struct image *image, const Record__Record *record)
{
    /* It is there for those who read the log. */
    (void)image;
    (void)record;
}

int32_t transaction_decide_commit(struct decision *decision)
{
    const struct transaction *transaction = &decision->session->transaction;
    if (decision->call->level >= transaction->level) {
        return S_NO_TRANSACTION;
    }
    if (decision->call->level == 0 && transaction->work > 0) {
        /* Each write may have to copy its path, and what is added may land in half-full pages. */
        uint64_t live_pages = volume_get_usage(decision->image->volume).live_pages;
        uint64_t pages = COMMIT_PAGES_MIN +
                         MIN(transaction->work * COMMIT_PAGES_PER_WRITE, live_pages) +
                         3 * transaction->bytes / PAGE_BODY_BYTES;
        int32_t status = decision_check_room(decision, pages);
        if (status != S_OK) {
            return status;
        }
    }
    decision_add_record(decision, RECORD__KIND__COMMIT);
    return S_OK;
}

int32_t transaction_decide_rollback(struct decision *decision)
{
    if (decision->call->level >= decision->session->transaction.level) {
        return S_NO_TRANSACTION;
    }
    decision_add_record(decision, RECORD__KIND__ROLLBACK);
    return S_OK;
}

/* The committed state of the set that a tree belongs to. False for a tree of the server's. */
static bool transaction_find_set(struct image *image, uint64_t tree, struct set *set)
{
    struct database *database = map_get_pointer(&image->databases, tree >> 32);
    uint32_t number = (uint16_t)(tree >> 16);
    if (!database || number >= database->schema.set_count) {
        return false;
    }
    *set = set_make(image, NULL, database, number);
    return true;
}

static void transaction_commit_write(struct image *image, const struct pending_write *write)
{
    const struct view committed = {image, NULL};
    if (write->kind == PENDING_PUT) {
        view_put(&committed, write->tree, write->key, write->value);
    } else if (write->kind == PENDING_DELETE) {
        /*
         * A key that the transaction added and deleted again was closed to others until now, but no
         * page will bear the stamp of this commit for it. To them, that is a rollback.
         */
        if (!tree_get(image->volume, write->tree, write->key, NULL)) {
            image->rollback_serial = image->serial;
        }
        view_delete(&committed, write->tree, write->key);
    } else {
        view_add_to_counter(&committed, write->tree, write->key,
                            (int32_t)bytes_load_le32(write->value.data));
    }
    struct set set;
    if ((uint16_t)write->tree == SET_TREE_ENTRIES &&
        transaction_find_set(image, write->tree, &set)) {
        set_note_commit(&set);
    }
}

/* For a key that no longer has a pending write, whether that was committed or undone. */
static void transaction_tidy_up(struct image *image, const struct pending_write *write)
{
    struct set set;
    if (!transaction_find_set(image, write->tree, &set)) {
        return;
    }
    uint32_t tree = (uint16_t)write->tree;
    if (tree == SET_TREE_ENTRIES && !tree_get(image->volume, write->tree, write->key, NULL)) {
        numbers_give_back(&set, set_decode_number(&set, write->key));
    } else if (tree - SET_TREE_LENGTHS < set.schema->path_count) {
        struct set master =
            set_get_related(&set, set.schema->paths[tree - SET_TREE_LENGTHS].master);
        change_drop_unused_master(&master, write->key);
    }
}

static void transaction_visit_writes(struct image *image, const struct session *session,
                                     void (*visit)(struct image *, const struct pending_write *))
{
    struct tree_cursor cursor;
    struct pending_write write;
    tree_seek(&cursor, image->volume, pending_get_tree(session), (struct bytes){0},
              TREE_AT_OR_AFTER);
    while (cursor.valid && pending_parse(image, cursor.key, cursor.value, &write)) {
        visit(image, &write);
        tree_step(&cursor, TREE_FORWARD);
    }
    tree_close_cursor(&cursor);
}

static void transaction_end(struct image *image, struct session *session, bool commit)
{
    view_forget_gaps(image, session);
    map_remove(&image->writers, session->id);
    if (commit) {
        transaction_visit_writes(image, session, transaction_commit_write);
    }
    transaction_visit_writes(image, session, transaction_tidy_up);
    /* Nobody else reads these trees, so nobody need wait for this commit on their account. */
    volume_set_write_stamp(image->volume, 0);
    tree_clear(image->volume, pending_get_tree(session));
    tree_clear(image->volume, pending_get_undo_tree(session));
    session->transaction = (struct transaction){0};
    wait_wake_writers(image, session);
    locks_release_deferred(image, session);
    session_finish_closes(session);
}

void transaction_apply_commit(struct image *image, const Record__Record *record)
{
    struct session *session = map_get_pointer(&image->sessions, record->session);
    struct transaction *transaction = &session->transaction;
    if (!image_require(image, record->level < transaction->level,
                       "a record commits no transaction")) {
        return;
    }
    if (record->level == 0) {
        transaction_end(image, session, true);
        return;
    }
    transaction->level = record->level;
    if (transaction->level == 1) {
        tree_clear(image->volume, pending_get_undo_tree(session));
        transaction->undo_count = 0;
    }
}

void transaction_roll_back(struct image *image, struct session *session, uint32_t level)
{
    struct transaction *transaction = &session->transaction;
    if (level >= transaction->level) {
        return;
    }
    image->rollback_serial = image->serial;
    if (level == 0) {
        transaction_end(image, session, false);
        return;
    }
    view_forget_gaps(image, session);
    while (transaction->undo_count > transaction->savepoints[level] &&
           !volume_get_failure(image->volume)) {
        struct tree_value room;
        struct pending_write dropped;
        if (pending_undo_last(image, session, &room, &dropped)) {
            transaction_tidy_up(image, &dropped);
        }
    }
    transaction->level = level;
    wait_wake_writers(image, session);
}

void transaction_apply_rollback(struct image *image, const Record__Record *record)
{
    transaction_roll_back(image, map_get_pointer(&image->sessions, record->session), record->level);
}

void transaction_restore(struct image *image, struct session *session,
                         const Record__Session *stored)
{
    struct transaction *transaction = &session->transaction;
    if (!image_require(image, stored->n_savepoints <= TRANSACTION_LEVELS_MAX,
                       "a transaction is malformed")) {
        return;
    }
    for (; transaction->level < stored->n_savepoints; transaction->level++) {
        transaction->savepoints[transaction->level] = stored->savepoints[transaction->level];
    }
    transaction->undo_count = stored->undo_count;
    transaction->work = stored->work;
    transaction->bytes = stored->bytes;
    if (transaction->work > 0) {
        memset(transaction->filter, 0xff, sizeof transaction->filter);
        map_put(&image->writers, session->id)->pointer = session;
    }
}

void transaction_store(struct session *session, Record__Session *stored)
{
    stored->n_savepoints = session->transaction.level;
    stored->savepoints = session->transaction.savepoints;
    stored->undo_count = session->transaction.undo_count;
    stored->work = session->transaction.work;
    stored->bytes = session->transaction.bytes;
}
