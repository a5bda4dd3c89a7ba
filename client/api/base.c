#include "client/api/base.h"

#include "client/api/session_loss.h"
#include "client/api/write_behind.h"
#include "common/base/assert.h"
#include "common/base/memory.h"

static bool base_is_write(const Client__Call *call)
{
    return call->operation == CLIENT__OPERATION__PUT ||
           call->operation == CLIENT__OPERATION__UPDATE ||
           call->operation == CLIENT__OPERATION__DELETE;
}

/*
 * Sends a call in the session of `generation`, or in any session for 0, and records the cluster's
 * part in the program's transaction.
 */
static int32_t base_send(struct api *api, Client__Call *call, uint64_t generation,
                         const Client__Reply **reply)
{
    struct library_cluster *cluster = api->base->cluster;
    call->open = api->base->open;
    api->last_asked = cluster;
    struct client_session_terms terms = {.generation = generation,
                                         .commits = base_is_write(call) && call->level == 0};
    if (message_needs_logon(call)) {
        terms.login = &api->base->login;
    }
    *reply = client_session_call(cluster->session, call, terms);
    api->detail = (*reply)->detail;
    /* A call that made a record has also begun the program's levels of transaction there. */
    bool recorded = (*reply)->ticket ||
                    (call->operation == CLIENT__OPERATION__CLOSE && (*reply)->status == S_OK);
    bool lost = cluster->in_transaction && cluster->generation != generation;
    if (recorded && call->level > 0 && !lost) {
        cluster->level = call->level;
        session_loss_bind_transaction(cluster, generation);
        cluster->writes += base_is_write(call);
    }
    return (*reply)->status;
}

static void base_take_rights(struct base *base, const Client__Reply *reply)
{
    base->user = reply->user;
    for (size_t i = 0; i < MIN(reply->n_sets, base->schema.set_count); i++) {
        base->sets[i].privileges = reply->sets[i]->privileges;
        base->sets[i].highest_record = reply->sets[i]->highest_record;
    }
}

/*
 * Keeps the schema of a new open. When a database is opened again, its schema must be unchanged,
 * since the program has relied on it.
 */
static int32_t base_take_schema(struct api *api, const Client__Reply *reply)
{
    struct base *base = api->base;
    struct bytes encoded = message_get_bytes(reply->schema);
    if (base->sets) {
        if (!bytes_equal(encoded, buffer_view(&base->encoded_schema))) {
            return S_LOST;
        }
        return S_OK;
    }
    if (!schema_decode(encoded, &base->schema, &(struct error){0}) ||
        reply->n_sets != base->schema.set_count) {
        api->detail = S_DAEMON_PROTOCOL;
        return S_DAEMON;
    }
    buffer_assign(&base->encoded_schema, encoded);
    property_take_list(base->properties, reply->properties, reply->n_properties);
    base->sets = memory_allocate(reply->n_sets, sizeof *base->sets);

    return S_OK;
}

static int32_t base_send_close(struct api *api, uint64_t generation, uint32_t level)
{
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__CLOSE;
    call.level = level;
    const Client__Reply *reply;
    return base_send(api, &call, generation, &reply);
}

/* Runs if the thread never comes back, when the server has an open that nobody would close. */
static void base_abandon_opening(void *base)
{
    client_session_abandon(((struct base *)base)->cluster->session);
}

static int32_t base_open_once(struct api *api)
{
    struct base *base = api->base;
    base->open = ++api->library->last_open;
    base->is_cache_void = true;
    /* The base has not been told of the writes that the transaction has made so far. */
    base->is_written = base->opened_in_transaction = api->library->level > 0;
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__OPEN;
    call.database = base->name;
    call.mode = base->mode;
    const Client__Reply *reply;
    int32_t status = base_send(api, &call, 0, &reply);
    uint64_t generation = client_session_get_last_generation(base->cluster->session);
    if (status != S_OK) {
        return status;
    }
    /* The schema is asked for separately, so that it is not in the log with every open. */
    call.operation = CLIENT__OPERATION__DESCRIBE;
    base->rights_lsn = client_session_get_rights_lsn(base->cluster->session);
    struct host_process_guard guard;
    host_process_push_guard(&guard, base_abandon_opening, base);
    status = base_send(api, &call, generation, &reply);
    if (status == S_OK) {
        status = base_take_schema(api, reply);
        if (status == S_OK) {
            base_take_rights(base, reply);
        } else {
            base_send_close(&(struct api){.base = base}, generation, 0);
        }
    }
    host_process_pop_guard(&guard);
    base->generation = status == S_OK ? generation : CLIENT_SESSION_NO_GENERATION;
    return status;
}

static int32_t base_reopen_if_needed(struct api *api)
{
    const struct base *base = api->base;
    if (base_is_current(base)) {
        return S_OK;
    }
    /*
     * Locks and modes that keep others out cannot be taken again as if they had been held all
     * along. A session that an administrator has ended must not come back unnoticed either.
     */
    if (base->mode == BASE_MODE_EXCLUSIVE || base->mode == BASE_MODE_READ_ONLY ||
        !held_locks_are_empty(&base->held_locks) ||
        client_session_was_killed(base->cluster->session, base->generation)) {
        return session_loss_explain(api, base->cluster, base->generation);
    }
    return base_open_once(api);
}

/* Returns true if the transaction has written to another cluster. No commit spans two. */
static bool base_would_split_transaction(const struct api *api)
{
    for (size_t i = 0; i < api->library->cluster_count; i++) {
        if (api->library->clusters[i] != api->base->cluster &&
            api->library->clusters[i]->writes > 0) {
            return true;
        }
    }
    return false;
}

/*
 * What a program reads under a lock or in a transaction must be current, so only the leader may
 * answer it.
 */
static bool base_may_read_follower(const struct api *api, const Client__Call *call)
{
    bool is_read = call->operation == CLIENT__OPERATION__GET ||
                   call->operation == CLIENT__OPERATION__FIND ||
                   call->operation == CLIENT__OPERATION__COUNT;
    if (!api->base->reads_follower || !is_read || call->level != 0 || !base_is_current(api->base)) {
        return false;
    }
    for (int id = 0; id < api->library->base_limit; id++) {
        const struct base *base = api->library->bases[id];
        if (base && !held_locks_are_empty(&base->held_locks)) {
            return false;
        }
    }
    return true;
}

/* Makes one attempt at a call. CLIENT_SESSION_GONE means that another may succeed. */
static int32_t base_try_call(struct api *api, Client__Call *call, const Client__Reply **reply)
{
    *reply = NULL; /* Opening the database again would free the reply of an earlier attempt. */
    /* An unlock is how a program gives up lost locks, so they must not make it fail here. */
    bool checks_loss = call->operation != CLIENT__OPERATION__UNLOCK;
    int32_t status = S_OK;
    if (checks_loss) {
        status = session_loss_check(api);
    }
    if (status == S_OK) {
        status = base_reopen_if_needed(api);
    }
    /* The generation is fixed now, so a loss after this second check fails the call itself. */
    if (status == S_OK && checks_loss) {
        status = session_loss_check(api);
    }
    if (status == S_OK && base_is_write(call) && call->level == 0) {
        status = session_loss_confirm_others(api, api->base->cluster);
    }
    if (status != S_OK) {
        return status;
    }
    return base_send(api, call, api->base->generation, reply);
}

int32_t base_call(struct api *api, Client__Call *call, const Client__Reply **reply)
{
    CHECK(api->base != NULL);
    api_hold_signals(api);
    *reply = NULL;
    call->level = api->library->level;
    if (call->operation != CLIENT__OPERATION__GET && call->operation != CLIENT__OPERATION__COUNT) {
        api->library->epoch++;
    }
    int32_t flushed = write_behind_flush_before(api, call);
    if (flushed != S_OK) {
        return flushed;
    }
    if (base_is_write(call) && base_would_split_transaction(api)) {
        return S_TWO_CLUSTERS;
    }
    call->open = api->base->open;
    if (base_may_read_follower(api, call)) {
        *reply = client_session_read_from_follower(api->base->cluster->session, call);
        if (*reply) {
            return (*reply)->status;
        }
    }
    for (int attempt = 0; attempt < BASE_NEW_SESSIONS_MAX; attempt++) {
        int32_t status = base_try_call(api, call, reply);
        if (status != CLIENT_SESSION_GONE) {
            return status;
        }
    }
    return S_NO_QUORUM;
}

void base_refresh_rights(struct api *api)
{
    struct base *base = api->base;
    uint64_t lsn = client_session_get_rights_lsn(base->cluster->session);
    if (lsn == base->rights_lsn) {
        return;
    }
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__DESCRIBE;
    const Client__Reply *reply;
    api_hold_signals(api);
    base->rights_lsn = lsn;
    /* A failure is ignored: the server enforces the rights, and the next real call reports it. */
    if (base_send(&(struct api){.base = base}, &call, base->generation, &reply) == S_OK) {
        base_take_rights(base, reply);
    }
}

int32_t base_open(struct api *api)
{
    CHECK(api->base->sets == NULL);
    for (int attempt = 0; attempt < BASE_NEW_SESSIONS_MAX; attempt++) {
        int32_t status = base_open_once(api);
        if (status != CLIENT_SESSION_GONE) {
            return status;
        }
    }
    return S_NO_QUORUM;
}

int32_t base_close(struct api *api)
{
    struct base *base = api->base;
    struct library_cluster *cluster = base->cluster;
    write_behind_flush(api); /* The transaction's next call reports a failure. */
    /*
     * Locks that are released within a transaction last to its end, so the cluster must hear of it.
     */
    bool has_locks = !held_locks_are_empty(&base->held_locks);
    bool affects_transaction =
        has_locks || (cluster->in_transaction && cluster->generation == base->generation);
    uint32_t level = affects_transaction ? api->library->level : 0;
    int32_t status = base_send_close(api, base->generation, level);
    api->detail = 0;
    if (has_locks) {
        status = session_loss_on_release(api, status == S_OK || base_is_current(base));
    } else {
        status = S_OK;
    }
    bool session_ended = !base_is_current(base);
    api->library->bases[base->id % LIBRARY_OPENS_MAX] = NULL;
    api->base = NULL;
    base_free(base);
    if (session_ended) {
        library_drop_if_unused(api->library, cluster);
    }
    return status;
}
