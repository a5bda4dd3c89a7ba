#include "client/api/call.h"

#include <errno.h>

#include "client/api/base.h"
#include "client/api/session_loss.h"
#include "common/base/assert.h"

void api_set_cursor(struct api *api, struct buffer *cursor, struct bytes value)
{
    CHECK(api->cursor == NULL);
    /* Growing the buffer allocates, which a signal handler must not interrupt. */
    if (!cursor->data || value.size > cursor->capacity) {
        api_hold_signals(api);
    }
    api->next_cursor = value;
    atomic_signal_fence(memory_order_seq_cst);
    api->cursor = cursor;
    buffer_assign(cursor, value);
    api->cursor = NULL;
}

void api_free_arena(void *arena)
{
    arena_free(arena);
}

/* Carries out the closes and the exit that signal handlers have asked for. */
static void api_run_deferred_requests(struct api *api)
{
    struct library *library = api->library;
    while (library->has_deferred_requests) {
        api_hold_signals(api);
        int id = 0;
        while (id < LIBRARY_OPENS_MAX && !library->close_wanted[id]) {
            id++;
        }
        if (id < LIBRARY_OPENS_MAX) {
            if (library->bases[id]) {
                base_close(&(struct api){.library = library, .base = library->bases[id]});
            }
            library->close_wanted[id] = false;
        } else if (library->exit_wanted) {
            library_reset(library);
        } else {
            library->has_deferred_requests = false;
        }
    }
}

/*
 * Returns true if the call that was left, or a signal handler, wanted something in this cluster's
 * session to end. Without waiting, that can only be done by giving the session up.
 */
static bool api_must_abandon_session(const struct api *api, const struct library_cluster *cluster)
{
    const struct library *library = library_get_state();
    if (library->exit_wanted || (api->id == DB_ROLLBACK && cluster->in_transaction)) {
        return true;
    }
    for (int id = 0; id < library->base_limit; id++) {
        if (library->close_wanted[id] && library->bases[id] &&
            library->bases[id]->cluster == cluster) {
            return true;
        }
    }
    return false;
}

/*
 * Runs if the thread will not come back to its call. It may be in a signal handler, so no server is
 * waited for.
 */
static void api_abandon(void *argument)
{
    const struct api *api = argument;
    struct library *library = library_get_state();
    if (!host_process_has_lock(library_get_lock())) {
        return;
    }
    if (api->cursor) {
        buffer_assign(api->cursor, api->next_cursor);
    }
    library->epoch++;
    for (int id = 0; id < library->base_limit; id++) {
        if (library->bases[id]) {
            library->bases[id]->is_cache_void = true;
        }
    }
    for (size_t i = 0; i < library->cluster_count; i++) {
        if (api_must_abandon_session(api, library->clusters[i])) {
            client_session_abandon(library->clusters[i]->session);
        }
    }
    host_process_release_lock(library_get_lock());
}

int32_t api_enter(struct api *api, int id, int mode, int *status)
{
    /*
     * The guard and the hold are left out: clearing the signal mask would be much of a call's cost.
     */
    memset(api, 0, offsetof(struct api, guard));
    api->hold.active = false;
    api->status = status;
    api->id = id;
    api->mode = mode;
    api->saved_errno = errno;
    library_add_caller();
    if (host_process_has_lock(library_get_lock())) {
        api->detail = S_DAEMON_REENTERED;
        return S_DAEMON;
    }
    host_process_push_guard(&api->guard, api_abandon, api);
    host_process_take_lock(library_get_lock());
    api->library = library_get_state();
    if (id != DB_GET && id != DB_INFO) {
        api_hold_signals(api);
    }
    api_run_deferred_requests(api);
    if (!status) {
        return S_BAD_ARGUMENT;
    }
    return S_OK;
}

int32_t api_enter_base(struct api *api, int id, int base, int mode, int *status)
{
    int32_t result = api_enter(api, id, mode, status);
    if (result != S_OK) {
        return result;
    }
    int slot = library_find_slot(api->library, base);
    if (slot < 0 || !api->library->bases[slot]) {
        return library_explain_id(base);
    }
    api->base = api->library->bases[slot];
    api->open_mode = api->base->mode;
    return S_OK;
}

void api_name_call(const struct api *api, int32_t status)
{
    CHECK(api->status != NULL);
    const int tail[] = {0, api->id | api->open_mode << 12, 0, 0, api->mode, api->detail};
    _Static_assert(4 + COUNT_OF(tail) == STATUS_WORDS, "the tail ends with the status array");
    api->status[0] = status;
    memcpy(&api->status[4], tail, sizeof tail);
}

int api_leave(struct api *api, int32_t status)
{
    if (status != S_OK && api->status) {
        api_name_call(api, status);
    }
    if (api->library) {
        session_loss_on_status(api, status);
        api_run_deferred_requests(api);
        host_process_release_lock(library_get_lock());
        host_process_pop_guard(&api->guard);
        host_process_release_signals(&api->hold);
    }
    errno = api->saved_errno;
    return status;
}
