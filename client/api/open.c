/* idb_open, idb_close and idb_maintain. */
#include <strings.h>

#include "client/api/base.h"
#include "client/api/call.h"
#include "client/api/session_loss.h"
#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"

enum {
    CLOSE_DATABASE = 1,
    CLOSE_REWIND = 3
};
enum {
    CACHE_DEFAULT_MB = 128,
    CACHE_MAX_MB = 65536
};

/* The database that a program has named, and the way to it. */
struct target {
    struct base_name name;
    struct library_cluster *cluster;
    struct login login;
};

/*
 * Parses a database's name, and connects to its cluster. In between, `check` may refuse the call
 * before any time is spent on connecting.
 */
static int32_t open_find_target(struct api *api, const char *text, int32_t (*check)(struct api *),
                                struct target *target)
{
    if (!text || !names_parse_base(text, &target->name, &(struct error){0})) {
        return S_BAD_BASE;
    }
    int32_t status = check(api);
    if (status != S_OK) {
        return status;
    }
    return library_connect(api, target->name.servers, &target->login, &target->cluster);
}

static int32_t open_check_free_slot(struct api *api)
{
    for (int slot = 0; slot < LIBRARY_OPENS_MAX; slot++) {
        if (!api->library->bases[slot]) {
            return S_OK;
        }
    }
    return S_TOO_MANY_OPENS;
}

static bool open_is_cache_off(void)
{
    static const char *const words[] = {"0", "off", "no", "false"};
    const char *setting = getenv("EQ_DBCACHE");
    for (size_t i = 0; setting && i < COUNT_OF(words); i++) {
        if (strcasecmp(setting, words[i]) == 0) {
            return true;
        }
    }
    return false;
}

/* Reads EQ_DBCACHEMB. Returns false if it is not valid. */
static bool open_read_cache_limit(size_t *bytes)
{
    const char *text = getenv("EQ_DBCACHEMB");
    uint64_t megabytes = CACHE_DEFAULT_MB;
    if (text && text[0] != '\0' && !text_parse_number(text, CACHE_MAX_MB, &megabytes)) {
        return false;
    }
    *bytes = (size_t)megabytes * 1024 * 1024;
    return true;
}

static struct base *open_create_base(const struct target *target, int mode)
{
    struct base *base = memory_allocate(1, sizeof *base);
    base->login = target->login;
    base->caches = !open_is_cache_off();
    const char *follower = getenv("EQ_DBFOLLOWER");
    base->reads_follower = mode >= BASE_MODE_READ_ONLY && follower && strcmp(follower, "1") == 0;
    base->cluster = target->cluster;
    base->mode = mode;
    memcpy(base->name, target->name.database, sizeof base->name);
    return base;
}

static void open_discard_base(void *base)
{
    base_free(base);
}

static int32_t open_database(struct api *api, const char *text, int *id)
{
    struct library *library = api->library;
    size_t cache_limit_bytes;
    if (!open_read_cache_limit(&cache_limit_bytes)) {
        api->detail = S_DAEMON_CACHE_SIZE;
        return S_DAEMON;
    }
    struct target target;
    int32_t status = open_find_target(api, text, open_check_free_slot, &target);
    if (status != S_OK) {
        return status;
    }
    *id = library_take_id(library);
    if (*id < 0) {
        library_drop_if_unused(library, target.cluster);
        return S_TOO_MANY_OPENS;
    }
    struct base *base = open_create_base(&target, api->mode);
    base->id = *id;
    base->cache_limit_bytes = cache_limit_bytes;
    api->base = base;
    struct host_process_guard guard;
    host_process_push_guard(&guard, open_discard_base, base);
    status = base_open(api);
    host_process_pop_guard(&guard);
    if (status != S_OK) {
        base_free(base);
        library_drop_if_unused(library, target.cluster);
        return status;
    }
    int slot = *id % LIBRARY_OPENS_MAX;
    library->bases[slot] = base;
    library->base_limit = MAX(library->base_limit, slot + 1);
    return S_OK;
}

int idb_open(const char *base, const void *password, int mode, int *status)
{
    (void)password; /* It is ignored, as in Eloquence. Programs use idb_logon. */
    struct api api;
    int id = 0;
    int32_t result = api_enter(&api, DB_OPEN, mode, status);
    if (result == S_OK) {
        result = open_database(&api, base, &id);
    }
    /* A positive status would be taken for an id. */
    if (result == S_FULL) {
        api.detail = S_DAEMON_FULL;
        result = S_DAEMON;
    }
    if (result > 0) {
        result = S_BAD_BASE;
    }
    if (result != S_OK) {
        return api_leave(&api, result);
    }
    api.open_mode = mode;
    api_name_call(&api, S_OK);
    status[1] = status[2] = status[3] = 0;
    status[9] = id;
    api_leave(&api, S_OK);
    return id;
}

/* A maintenance call commits by itself, so the same rules hold as for a write. */
static int32_t open_check_sessions(struct api *api)
{
    int32_t status = session_loss_check(api);
    if (status != S_OK) {
        return status;
    }
    return session_loss_confirm_others(api, NULL);
}

/*
 * Sends a maintenance call, and tries a new session if the old one has gone and nothing was lost.
 */
static int32_t open_send_maintenance(struct api *api, struct target *target,
                                     Client__Operation operation)
{
    api->last_asked = target->cluster;
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = operation;
    call.database = target->name.database;
    struct client_session_terms terms = {.commits = true, .login = &target->login};
    for (int attempt = 0; attempt < BASE_NEW_SESSIONS_MAX; attempt++) {
        const Client__Reply *reply = client_session_call(target->cluster->session, &call, terms);
        api->detail = reply->detail;
        if (reply->status != CLIENT_SESSION_GONE) {
            return reply->status;
        }
        int32_t loss = session_loss_check(api);
        if (loss != S_OK) {
            return loss;
        }
    }
    return S_NO_QUORUM;
}

static int32_t open_maintain(struct api *api, const char *text)
{
    static const Client__Operation operations[] = {[1] = CLIENT__OPERATION__CREATE,
                                                   [2] = CLIENT__OPERATION__ERASE,
                                                   [4] = CLIENT__OPERATION__PURGE};
    if ((size_t)api->mode >= COUNT_OF(operations) || !operations[api->mode]) {
        return S_BAD_MODE;
    }
    struct target target;
    int32_t status = open_find_target(api, text, open_check_sessions, &target);
    if (status != S_OK) {
        return status;
    }
    status = open_send_maintenance(api, &target, operations[api->mode]);
    library_drop_if_unused(api->library, target.cluster);
    return status;
}

int idb_maintain(const char *base, int mode, int *status)
{
    struct api api;
    int32_t result = api_enter(&api, DB_MAINTAIN, mode, status);
    if (result == S_OK) {
        result = open_maintain(&api, base);
    }
    if (result == S_OK) {
        api_name_call(&api, S_OK);
    }
    return api_leave(&api, result);
}

static int32_t open_rewind_set(const struct api *api, const void *qualifier)
{
    uint32_t set = names_find_set(&api->base->schema, qualifier);
    if (set == SCHEMA_NONE) {
        return S_BAD_SET;
    }
    api->base->sets[set].cursor.size = 0;
    api->base->sets[set].cache.current.version = 0;
    read_ahead_drop(&api->base->sets[set].ahead);
    return S_OK;
}

/* Is for a signal handler. The interrupted call will do the close, if it goes on. */
static int32_t open_defer_close(struct api *api, int id)
{
    struct library *library = library_get_state();
    int slot = library_find_slot(library, id);
    if (slot < 0 && library_explain_id(id) == S_BAD_BASE) {
        return S_DAEMON; /* as for any other call from a handler */
    }
    api->detail = 0;
    if (slot < 0) {
        return S_OTHER_THREAD;
    }
    library->close_wanted[slot] = true;
    library->has_deferred_requests = true;
    return S_OK;
}

int idb_close(int base, const void *set, int mode, int *status)
{
    struct api api;
    int32_t result = api_enter_base(&api, DB_CLOSE, base, mode, status);
    if (!status) {
        return api_leave(&api, result);
    }
    if (api.library && result == S_OK) {
        if (mode == CLOSE_DATABASE) {
            result = base_close(&api);
        } else if (mode == CLOSE_REWIND) {
            result = open_rewind_set(&api, set);
        } else {
            result = S_BAD_MODE;
        }
    } else if (!api.library && mode == CLOSE_DATABASE) {
        result = open_defer_close(&api, base);
    }
    if (result == S_OK) {
        api_name_call(&api, S_OK);
        status[1] = status[2] = status[3] = 0;
    }
    return api_leave(&api, result);
}
