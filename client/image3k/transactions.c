/* DBXBEGIN, DBXEND and DBXUNDO; and DBBEGIN, DBEND and DBMEMO, which only write to the log. */
#include "client/image3k/intrinsic.h"

enum {
    TEXT_MAX_BYTES = 512,
    MODE_LIST = 3, /* The base argument is a list of ids. */
    MODE_LIST_AND_FLUSH = 4,
    MODE_ALL_LEVELS = 5
};

/* A list has two halfwords of zeros, a count, and then the ids. */
enum {
    LIST_AT_COUNT = 3,
    LIST_IDS_MAX = 15
};

/* The modes of idb_commit and idb_rollback. */
enum {
    NATIVE_INNERMOST = 1,
    NATIVE_COMMIT_ALL = 2,
    NATIVE_ROLLBACK_ALL = 3
};

/* The text that a call writes to the log. */
struct note {
    int base; /* libeloq's id for the database, or IDB_ANY_BASE */
    const void *text;
    int size; /* in bytes */
};

/*
 * Returns true if the base argument of mode 3 or 4 names another thread's open. Eloquence ignores
 * that argument, so it may be a plain base array or a malformed list, and neither is an error.
 */
static bool transactions_lists_other_thread(const struct intrinsic *call, const uint8_t *list)
{
    /* DBEND may be given just the first two halfwords, and DBBEGIN begins no real transaction. */
    if (call->summary.id < INTRINSIC_XBEGIN || !list ||
        idb_get_session_scope() != IDB_SCOPE_THREAD) {
        return false;
    }
    if (halfword_get(list, 1) != 0) {
        return intrinsic_is_other_threads(list);
    }
    if (halfword_get(list, 2) != 0 || halfword_get(list, LIST_AT_COUNT) > LIST_IDS_MAX) {
        return false;
    }
    for (ptrdiff_t i = 0; i < halfword_get(list, LIST_AT_COUNT); i++) {
        if (intrinsic_is_other_threads(list + 2 * (LIST_AT_COUNT + i))) {
            return true;
        }
    }
    return false;
}

/*
 * Checks the mode against `modes`, which has a digit for each that is allowed, and fills in the
 * note. A base that names no open is accepted, since it may be a list of ids.
 */
static int transactions_check(struct intrinsic *call, const char *modes, const void *base,
                              const void *length, struct note *note)
{
    int mode = call->summary.mode;
    if (mode < 1 || mode > 9 || !strchr(modes, '0' + mode)) {
        return S_BAD_MODE;
    }
    note->base = IDB_ANY_BASE;
    int status = intrinsic_choose_path(call, base);
    if (status == S_OK) {
        note->base = call->path->base;
    }
    bool is_other_threads = status == S_OTHER_THREAD;
    if (mode == MODE_LIST || mode == MODE_LIST_AND_FLUSH) {
        is_other_threads = transactions_lists_other_thread(call, base);
    }
    /* The caller means the other thread's transaction, and must not end its own instead. */
    if (is_other_threads) {
        return S_OTHER_THREAD;
    }
    int given = 0;
    if (length) {
        given = halfword_get(length, 1);
    }
    /* A negative length counts bytes, and a positive one halfwords. */
    note->size = given < 0 ? -given : 2 * given;
    if (note->size > TEXT_MAX_BYTES) {
        return S_LONG_TEXT;
    }
    return S_OK;
}

static int transactions_begin(struct intrinsic *call, const struct note *note)
{
    if (idb_begin("", 1, call->native) != S_OK) {
        return call->native[0];
    }
    call->state->level = call->native[2];
    if (call->state->level == 1) {
        call->state->transaction = call->native[1];
    }
    /* A begin must not fail for its text's sake: the writes after it would commit one by one. */
    if (note->size > 0) {
        idb_memo(note->base, IDB_MEMO_TRANSACTION, (int[10]){0}, note->text, note->size);
    }
    return S_OK;
}

static int transactions_commit(struct intrinsic *call, const struct note *note)
{
    (void)note;
    bool all = call->summary.mode == MODE_ALL_LEVELS;
    int mode = all ? NATIVE_COMMIT_ALL : NATIVE_INNERMOST;
    if (idb_commit(mode, call->native) != S_OK) {
        return call->native[0];
    }
    if (all) {
        call->state->level = 0;
    } else if (call->state->level > 0) {
        call->state->level--;
    }
    return S_OK;
}

static int transactions_roll_back(struct intrinsic *call, const struct note *note)
{
    (void)note;
    int mode = call->summary.mode == MODE_ALL_LEVELS ? NATIVE_ROLLBACK_ALL : NATIVE_INNERMOST;
    if (idb_rollback(0, mode, call->native) == S_OK) {
        call->state->level = call->native[2];
    }
    return call->native[0];
}

static int transactions_log(struct intrinsic *call, const struct note *note)
{
    int kind = IDB_MEMO_NOTE;
    if (call->summary.id == INTRINSIC_BEGIN) {
        kind = IDB_MEMO_BEGIN;
    } else if (call->summary.id == INTRINSIC_END) {
        kind = IDB_MEMO_END;
    }
    int status = idb_memo(note->base, kind, call->native, note->text, note->size);
    if (status == S_BAD_BASE) {
        return S_OK; /* With nothing open, there is no log to write to. */
    }
    return status;
}

/* Defines one of the six intrinsics, which all take the same arguments. */
#define TRANSACTIONS_DEFINE(upper, lower, id, modes, action)                                       \
    int upper(const void *base, const void *text, const void *mode, void *status,                  \
              const void *length)                                                                  \
    {                                                                                              \
        struct intrinsic call;                                                                     \
        struct note note = {.text = text};                                                         \
        int result = intrinsic_enter(&call, id, mode, status);                                     \
        if (result == S_OK) {                                                                      \
            result = transactions_check(&call, modes, base, length, &note);                        \
        }                                                                                          \
        if (result == S_OK) {                                                                      \
            result = action(&call, &note);                                                         \
        }                                                                                          \
        return transactions_leave(&call, result);                                                  \
    }                                                                                              \
    INTRINSIC_ALIAS(upper, lower)

static int transactions_leave(struct intrinsic *call, int result)
{
    if (result == S_OK && call->summary.id >= INTRINSIC_XBEGIN) {
        halfword_set(call->status, 2, call->state->level);
    }
    return intrinsic_leave(call, result);
}

TRANSACTIONS_DEFINE(DBXBEGIN, dbxbegin, INTRINSIC_XBEGIN, "13", transactions_begin);
TRANSACTIONS_DEFINE(DBXEND, dbxend, INTRINSIC_XEND, "1235", transactions_commit);
TRANSACTIONS_DEFINE(DBXUNDO, dbxundo, INTRINSIC_XUNDO, "1235", transactions_roll_back);
TRANSACTIONS_DEFINE(DBBEGIN, dbbegin, INTRINSIC_BEGIN, "134", transactions_log);
TRANSACTIONS_DEFINE(DBEND, dbend, INTRINSIC_END, "1234", transactions_log);
TRANSACTIONS_DEFINE(DBMEMO, dbmemo, INTRINSIC_MEMO, "1", transactions_log);
