#include "ctl/query/data/locking.h"

#include <stdio.h>

#include "common/base/assert.h"
#include "common/base/system.h"
#include "ctl/query/text/interrupt.h"

enum {
    MODE_SHARED_UPDATE = 1,
    MODE_SHARED_READ = 5,
    LOCK_WRITE_WAITING = 5,
    LOCK_READ_WAITING = 15,
    LOCK_WITHOUT_WAITING = 1, /* added to either of them */
    POLL_EVERY_MS = 20,
    POLL_FOR_MS = 60000
};

/* A lock descriptor for a whole set. */
struct descriptor {
    int size;
    char set[SCHEMA_NAME_MAX_BYTES];
    char item[SCHEMA_NAME_MAX_BYTES];
    char relation[4];
};

static enum set_lock locking_choose(const struct databases *databases,
                                    const struct database *database, enum set_lock purpose)
{
    if (purpose == SET_WRITE_LOCK) {
        return SET_WRITE_LOCK;
    }
    if (databases->keeps_locks) {
        /* Two users who each kept a read lock and then wanted to write would be deadlocked. */
        return database->mode < MODE_SHARED_READ ? SET_WRITE_LOCK : SET_READ_LOCK;
    }
    bool is_shared = database->mode == MODE_SHARED_UPDATE || database->mode == MODE_SHARED_READ;
    return is_shared && database->has_lock_option ? SET_READ_LOCK : SET_UNLOCKED;
}

static bool locking_is_taken(int status)
{
    return status >= S_DB_LOCKED && status <= S_ENTRY_LOCKED;
}

/* Waits in the server's queue. Returns false after Ctrl-C, which may come just after the grant. */
static bool locking_wait(int base, const uint8_t *list, int mode, int *status)
{
    sigjmp_buf jump;
    if (sigsetjmp(jump, true) == 0) {
        interrupt_set_jump(&jump);
        if (!interrupt_is_pending()) {
            idb_lock(base, list, mode, status);
        }
    }
    interrupt_set_jump(NULL);
    return !interrupt_is_pending();
}

static bool locking_request(const struct data_set *first, const uint8_t *list, int mode,
                            struct console *console, struct error *error)
{
    int base = first->database->id;
    int status[DATABASE_STATUS_WORDS];
    if (locking_is_taken(idb_lock(base, list, mode + LOCK_WITHOUT_WAITING, status))) {
        if (console->is_interactive) {
            console_note(console, "waiting for another program's lock on %s; Ctrl-C gives up",
                         first->name);
        }
        if (!locking_wait(base, list, mode, status)) {
            idb_unlock(base, list, mode, status);
            return error_set(error, "interrupted");
        }
    }
    /* The server may not let a program wait that has a lock. Polling could hide a deadlock. */
    uint64_t end_ms = system_read_clock_ms() + POLL_FOR_MS;
    while ((status[0] == S_SECOND_LOCK || locking_is_taken(status[0])) &&
           system_read_clock_ms() < end_ms) {
        system_sleep_ms(POLL_EVERY_MS);
        if (interrupt_is_pending()) {
            return error_set(error, "interrupted");
        }
        idb_lock(base, list, mode + LOCK_WITHOUT_WAITING, status);
    }
    return status[0] == S_OK || database_explain(first, status, error);
}

/* Locks those of the sets that belong to one database, all at once. */
static bool locking_take_in_database(const struct database *database, struct data_set *const *sets,
                                     size_t count, enum set_lock lock, struct console *console,
                                     struct error *error)
{
    struct buffer list = {0};
    buffer_extend(&list, sizeof(int));
    const struct data_set *first = NULL;
    for (size_t i = 0; i < count; i++) {
        if (sets[i]->database == database && sets[i]->lock < lock) {
            struct descriptor descriptor = {.size = sizeof descriptor, .item = "@;"};
            bytes_copy(descriptor.set, bytes_make(sets[i]->name, strlen(sets[i]->name)));
            buffer_append(&list, bytes_make(&descriptor, sizeof descriptor));
            first = first ? first : sets[i];
        }
    }
    bytes_store_le32(list.data, (uint32_t)(list.size - sizeof(int)));
    int mode = lock == SET_WRITE_LOCK ? LOCK_WRITE_WAITING : LOCK_READ_WAITING;
    bool ok = !first || locking_request(first, list.data, mode, console, error);
    buffer_free(&list);
    for (size_t i = 0; ok && i < count; i++) {
        if (sets[i]->database == database) {
            sets[i]->lock = MAX(sets[i]->lock, lock);
        }
    }
    return ok;
}

bool locking_take(struct databases *databases, struct data_set *const *sets, size_t count,
                  enum set_lock purpose, struct console *console, struct error *error)
{
    for (size_t i = 0; i < DATABASES_MAX; i++) {
        const struct database *database = databases->open[i];
        if (database && !locking_take_in_database(database, sets, count,
                                                  locking_choose(databases, database, purpose),
                                                  console, error)) {
            return false;
        }
    }
    return true;
}

static bool locking_holds_in(const struct database *database)
{
    for (size_t i = 0; database && i < database->set_count; i++) {
        if (database->sets[i].lock != SET_UNLOCKED) {
            return true;
        }
    }
    return false;
}

bool locking_release(struct databases *databases, struct error *error)
{
    bool ok = true;
    for (size_t i = 0; i < DATABASES_MAX; i++) {
        struct database *database = databases->open[i];
        if (!locking_holds_in(database)) {
            continue;
        }
        int status[DATABASE_STATUS_WORDS];
        if (idb_unlock(database->id, NULL, 1, status) != S_OK) {
            ok = database_explain(NULL, status, error);
        }
        for (size_t k = 0; k < database->set_count; k++) {
            database->sets[k].lock = SET_UNLOCKED;
        }
    }
    return ok;
}

bool locking_are_intact(const struct databases *databases)
{
    for (size_t i = 0; i < DATABASES_MAX; i++) {
        const struct database *database = databases->open[i];
        int status[DATABASE_STATUS_WORDS];
        struct idb_set_info info;
        if (locking_holds_in(database) &&
            idb_info(database->id, &database->sets[0].number, 202, status, &info) == S_LOST) {
            return false;
        }
    }
    return true;
}
