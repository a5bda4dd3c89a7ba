#include "client/image3k/intrinsic.h"

#include <stdlib.h>

#include "client/image3k/scope.h"
#include "common/base/assert.h"

static void intrinsic_abandon(void *lock)
{
    host_process_release_lock(lock);
}

/* Takes the lock. Returns false in a signal handler that has interrupted an intrinsic. */
static bool intrinsic_take_lock(struct scope *scope, struct host_process_guard *guard)
{
    if (host_process_has_lock(&scope->lock)) {
        return false;
    }
    host_process_push_guard(guard, intrinsic_abandon, &scope->lock);
    host_process_take_lock(&scope->lock);
    return true;
}

static void intrinsic_release_lock(struct scope *scope, struct host_process_guard *guard)
{
    host_process_release_lock(&scope->lock);
    host_process_pop_guard(guard);
}

int intrinsic_enter(struct intrinsic *call, enum intrinsic_id id, const void *mode, void *status)
{
    *call = (struct intrinsic){.status = status, .summary.id = id};
    if (mode) {
        call->summary.mode = halfword_get(mode, 1);
    }
    call->scope = scope_get();
    if (!call->scope || !intrinsic_take_lock(call->scope, &call->guard)) {
        call->native[0] = S_DAEMON;
        call->native[9] = call->scope ? S_DAEMON_REENTERED : S_DAEMON_THREAD_KEY;
        return S_DAEMON;
    }
    call->state = &call->scope->state;
    if (!status) {
        return S_BAD_ARGUMENT;
    }
    return S_OK;
}

/*
 * The high byte of an id changes from open to open, so that a stale id is refused. Where threads
 * have their own sessions, libeloq's ids do that already, and differ between threads too.
 */
uint16_t intrinsic_make_id(struct image3k *state, int base)
{
    _Static_assert(ID_FIRST % OPENS_MAX == 0, "both kinds of id lead to the same slot");
    _Static_assert(IDB_THREAD_IDS_MAX <= ID_GENERATIONS * ID_FIRST, "the high byte is no blank");
    uint32_t generation = 0;
    if (idb_get_session_scope() != IDB_SCOPE_THREAD) {
        generation = state->open_count++ % ID_GENERATIONS;
    }
    return (uint16_t)((1 + generation) * ID_FIRST + (uint32_t)base);
}

bool intrinsic_is_other_threads(const void *base)
{
    struct idb_properties properties;
    return idb_get_session_scope() == IDB_SCOPE_THREAD &&
           idb_info(bytes_load_le16(base) - ID_FIRST, NULL, IDB_INFO_PROPERTIES, (int[10]){0},
                    &properties) == S_OTHER_THREAD;
}

int intrinsic_choose_path(struct intrinsic *call, const void *base)
{
    if (!base || !call->scope) {
        return S_BAD_BASE;
    }
    uint16_t id = bytes_load_le16(base);
    struct access_path *path = call->scope->state.paths[id % OPENS_MAX];
    if (!path || path->id != id) {
        return intrinsic_is_other_threads(base) ? S_OTHER_THREAD : S_BAD_BASE;
    }
    call->path = path;
    memcpy(call->summary.database, path->name, sizeof path->name);
    return S_OK;
}

struct layout *intrinsic_get_layout(struct access_path *path, int set)
{
    CHECK(set >= 1 && set <= MAX_SET_CNT);
    if (!path->layouts[set - 1]) {
        path->layouts[set - 1] = layout_create(path->base, set);
    }
    return path->layouts[set - 1];
}

int intrinsic_choose_set(struct intrinsic *call, const void *qualifier)
{
    CHECK(call->path != NULL);
    struct native_qualifier copy;
    qualifier = byte_order_read_qualifier(qualifier, &copy);
    int number;
    if (idb_info(call->path->base, qualifier, 201, call->native, &number) != S_OK) {
        layout_show_qualifier(qualifier, call->summary.set);
        return call->native[0];
    }
    call->layout = intrinsic_get_layout(call->path, abs(number));
    memcpy(call->summary.set, call->layout->name, sizeof call->layout->name);
    return S_OK;
}

int intrinsic_enter_set(struct intrinsic *call, enum intrinsic_id id, const void *base,
                        const void *set, const void *mode, void *status)
{
    int result = intrinsic_enter(call, id, mode, status);
    if (result == S_OK) {
        result = intrinsic_choose_path(call, base);
    }
    if (result == S_OK) {
        result = intrinsic_choose_set(call, set);
    }
    return result;
}

void intrinsic_free_path(struct image3k *state, int base)
{
    CHECK(base >= 0);
    struct access_path **path = &state->paths[base % OPENS_MAX];
    struct host_process_hold hold = {0};
    host_process_hold_signals(&hold);
    for (int set = 0; *path && set < MAX_SET_CNT; set++) {
        layout_free((*path)->layouts[set]);
    }
    free(*path);
    *path = NULL;
    host_process_release_signals(&hold);
}

/* Returns the code that TurboIMAGE has for a native status. */
static int intrinsic_translate(const struct call_summary *call, int status)
{
    if (status == S_EOF && (call->mode == 3 || call->mode == 16)) {
        return STATUS_BEGINNING_OF_FILE;
    }
    if (status == S_ENDCHAIN && call->mode == 6) {
        return STATUS_BEGINNING_OF_CHAIN;
    }
    if (status == S_DEADLOCK && call->id == INTRINSIC_LOCK) {
        return STATUS_LOCK_DEADLOCK;
    }
    if (call->id == INTRINSIC_UPDATE && status > S_NO_MASTER && status < S_NO_MASTER + 100) {
        return S_KEY_CHANGE;
    }
    switch (status) {
    case S_DB_IN_USE:
        return STATUS_MODE_UNOBTAINABLE;
    case S_NESTING:
        return STATUS_NESTING;
    case S_NO_TRANSACTION:
        return STATUS_NO_TRANSACTION;
    default:
        return status;
    }
}

/* Fills elements 5 to 10, which name the intrinsic and any native call that failed in it. */
static void intrinsic_describe_call(const struct intrinsic *call, int status)
{
    const int *native = call->native;
    int native_status = 0;
    int native_detail = 0;
    int native_call = 0;
    if (status != S_OK && native[0] != S_OK) {
        native_status = native[0];
        native_detail = native[9];
        /* The last two digits of the call's number go above the low 10 bits of its mode. */
        native_call = (native[5] & 0xfff) % 100 << 10 | (native[8] & 0x3ff);
    }
    const int words[] = {
        0, (int)call->summary.id, native_status, native_detail, call->summary.mode, native_call};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        halfword_set(call->status, 5 + i, words[i]);
    }
}

int intrinsic_leave(struct intrinsic *call, int status)
{
    if (call->status) {
        halfword_set(call->status, 1, intrinsic_translate(&call->summary, status));
        if (status != S_OK || !call->has_chain_words) {
            intrinsic_describe_call(call, status);
        }
        memcpy(call->summary.status, call->status, STATUS_BYTES);
    }
    if (call->state) {
        if (status == S_OK) {
            call->state->last = call->summary;
        } else {
            call->state->last_failed = call->summary;
        }
        intrinsic_release_lock(call->scope, &call->guard);
    }
    return 0;
}

bool intrinsic_recall(const void *status, struct call_summary *summary)
{
    struct scope *scope = scope_get();
    if (!scope) {
        *summary = (struct call_summary){0};
        return false;
    }
    struct host_process_guard guard;
    bool locked = intrinsic_take_lock(scope, &guard);
    if (halfword_get(status, 1) == S_OK) {
        *summary = scope->state.last;
    } else {
        *summary = scope->state.last_failed;
    }
    if (locked) {
        intrinsic_release_lock(scope, &guard);
    }
    return summary->id != 0 && memcmp(summary->status, status, STATUS_BYTES) == 0;
}
