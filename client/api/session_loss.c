#include "client/api/session_loss.h"

#include "common/base/assert.h"

int32_t session_loss_explain(struct api *api, const struct library_cluster *cluster,
                             uint64_t generation)
{
    if (client_session_was_killed(cluster->session, generation)) {
        api->detail = S_DAEMON_KILLED;
        return S_DAEMON;
    }
    api->detail = 0;
    return S_LOST;
}

/* A lock on one database may be what guards the writes to another, so all of them count. */
int32_t session_loss_check(struct api *api)
{
    const struct library *library = api->library;
    for (size_t i = 0; i < library->cluster_count; i++) {
        const struct library_cluster *cluster = library->clusters[i];
        if (cluster->in_transaction &&
            cluster->generation != client_session_get_generation(cluster->session)) {
            return session_loss_explain(api, cluster, cluster->generation);
        }
    }
    for (int id = 0; id < library->base_limit; id++) {
        const struct base *base = library->bases[id];
        if (base && !held_locks_are_empty(&base->held_locks) && !base_is_current(base)) {
            return session_loss_explain(api, base->cluster, base->generation);
        }
    }
    if (library->updates.refusal != S_OK) {
        api->detail = library->updates.refusal_detail;
    }
    return library->updates.refusal;
}

/* Returns the generation of the cluster's session that the program relies on, or 0. */
static uint64_t session_loss_find_reliance(const struct library *library,
                                           const struct library_cluster *cluster)
{
    if (cluster->in_transaction) {
        return cluster->generation;
    }
    for (int id = 0; id < library->base_limit; id++) {
        const struct base *base = library->bases[id];
        if (base && base->cluster == cluster && !held_locks_are_empty(&base->held_locks)) {
            return base->generation;
        }
    }
    return 0;
}

int32_t session_loss_confirm_others(struct api *api, const struct library_cluster *writer)
{
    const struct library *library = api->library;
    for (size_t i = 0; i < library->cluster_count; i++) {
        const struct library_cluster *cluster = library->clusters[i];
        if (cluster == writer) {
            continue;
        }
        uint64_t generation = session_loss_find_reliance(library, cluster);
        if (generation == 0) {
            continue;
        }
        Client__Call ping = CLIENT__CALL__INIT;
        ping.operation = CLIENT__OPERATION__PING;
        client_session_call(cluster->session, &ping,
                            (struct client_session_terms){.generation = generation});
        if (generation != client_session_get_generation(cluster->session)) {
            return session_loss_explain(api, cluster, generation);
        }
    }
    return S_OK;
}

void session_loss_bind_transaction(struct library_cluster *cluster, uint64_t generation)
{
    CHECK(generation != 0);
    /* A transaction that is lost must not come to life again with a later session. */
    if (!cluster->in_transaction || generation < cluster->generation) {
        cluster->generation = generation;
    }
    cluster->in_transaction = true;
}

int32_t session_loss_on_release(struct api *api, bool server_agreed)
{
    const struct base *base = api->base;
    if (api->library->level > 0) {
        session_loss_bind_transaction(base->cluster, base->generation);
    }
    if (server_agreed || base->generation < base->cluster->reported_generation) {
        api->detail = 0;
        return S_OK;
    }
    return session_loss_explain(api, base->cluster, base->generation);
}

void session_loss_on_status(const struct api *api, int32_t status)
{
    bool lost = status == S_LOST || (status == S_DAEMON && api->detail == S_DAEMON_KILLED);
    bool gave_up = status == S_NO_QUORUM || status == S_UNKNOWN;
    /* DBXBEGIN logs its text with such a memo, and does not pass the status on. */
    bool hidden = api->id == DB_MEMO && api->mode == IDB_MEMO_TRANSACTION;
    if (hidden || (!lost && !gave_up)) {
        return;
    }
    for (size_t i = 0; i < api->library->cluster_count; i++) {
        struct library_cluster *cluster = api->library->clusters[i];
        if (lost || cluster == api->last_asked) {
            cluster->reported_generation = client_session_get_generation(cluster->session);
        }
    }
}
