/*
 * idb_begin, idb_commit, idb_rollback and idb_memo.
 *
 * A begin costs no call: a cluster hears of a transaction with the first write or lock in it, and
 * only then needs to hear of its end. A transaction writes to one cluster at most, and may hold
 * locks in others.
 */
#include "client/api/base.h"
#include "client/api/cache.h"
#include "client/api/call.h"
#include "client/api/session_loss.h"
#include "client/api/write_behind.h"
#include "common/base/assert.h"

enum {
    COMMIT_INNERMOST = 1,
    COMMIT_ALL = 2
};
enum {
    ROLLBACK_INNERMOST = 1,
    ROLLBACK_TO_ID = 2,
    ROLLBACK_ALL = 3
};
enum {
    MEMO_MAX_BYTES = 512,
    WRITES_PER_MS = 10 /* The end of a transaction gets a millisecond more for so many writes. */
};

/* Writes a memo to the log of the api's database, or else of the first one that is open. */
static int32_t transaction_send_memo(struct api *api, int kind, struct bytes text)
{
    for (int id = 0; !api->base && id < LIBRARY_OPENS_MAX; id++) {
        api->base = api->library->bases[id];
    }
    if (!api->base) {
        return S_BAD_BASE;
    }
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__MEMO;
    call.mode = kind;
    call.argument = message_make_bytes(text);
    const Client__Reply *reply;
    return base_call(api, &call, &reply);
}

int idb_memo(int base, int kind, int *status, const void *text, int length)
{
    struct api api;
    int32_t result;
    if (base == IDB_ANY_BASE) {
        result = api_enter(&api, DB_MEMO, kind, status);
    } else {
        result = api_enter_base(&api, DB_MEMO, base, kind, status);
    }
    if (result != S_OK) {
        return api_leave(&api, result);
    }
    if (length < 0 || (length > 0 && !text)) {
        return api_leave(&api, S_BAD_ARGUMENT);
    }
    if (length > MEMO_MAX_BYTES) {
        return api_leave(&api, S_LONG_TEXT);
    }
    result = transaction_send_memo(&api, kind, bytes_make(text, (size_t)length));
    if (result == S_OK) {
        api_name_call(&api, S_OK);
    }
    return api_leave(&api, result);
}

static int transaction_leave(struct api *api, int32_t result, int id)
{
    if (result == S_OK) {
        memset(api->status, 0, STATUS_WORDS * sizeof *api->status);
        api->status[1] = id;
        api->status[2] = (int)api->library->level;
    }
    return api_leave(api, result);
}

int idb_begin(const char *comment, int mode, int *status)
{
    struct api api;
    int32_t result = api_enter(&api, DB_BEGIN, mode, status);
    struct library *library = api.library;
    if (result != S_OK) {
        return api_leave(&api, result);
    }
    if (mode != 1) {
        return api_leave(&api, S_BAD_MODE);
    }
    CHECK(library->level <= LIBRARY_LEVELS_MAX);
    if (library->level == LIBRARY_LEVELS_MAX) {
        return api_leave(&api, S_NESTING);
    }
    library->epoch++;
    library->last_transaction = library->last_transaction % INT32_MAX + 1;
    library->transaction_ids[library->level++] = library->last_transaction;
    /* A begin must not fail for its comment's sake: the writes after it would commit one by one. */
    if (comment && comment[0] != '\0') {
        transaction_send_memo(&api, IDB_MEMO_TRANSACTION,
                              bytes_make(comment, strnlen(comment, MEMO_MAX_BYTES)));
    }
    return transaction_leave(&api, S_OK, library->last_transaction);
}

/*
 * Commits or rolls back a cluster's part of the transaction, down to `level`. A cluster that has
 * heard of no deeper level is not asked.
 */
static int32_t transaction_send_end(struct api *api, struct library_cluster *cluster,
                                    Client__Operation operation, uint32_t level)
{
    CHECK(operation == CLIENT__OPERATION__COMMIT || operation == CLIENT__OPERATION__ROLLBACK);
    if (cluster->level <= level) {
        return S_OK;
    }
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = operation;
    call.level = level;
    struct client_session_terms terms = {.generation = cluster->generation,
                                         .commits = operation == CLIENT__OPERATION__COMMIT &&
                                                    level == 0 && cluster->writes > 0,
                                         .extra_ms = cluster->writes / WRITES_PER_MS};
    api->last_asked = cluster;
    const Client__Reply *reply = client_session_call(cluster->session, &call, terms);
    api->detail = reply->detail;
    if (reply->status == S_OK) {
        cluster->level = level;
    }
    if (reply->status == CLIENT_SESSION_GONE) {
        return S_LOST;
    }
    return reply->status;
}

/* Records that the levels above `level` have ended. */
static void transaction_set_level(struct library *library, uint32_t level)
{
    CHECK(level < LIBRARY_LEVELS_MAX);
    library->epoch++;
    library->level = level;
    library->commit_in_doubt = false;
    for (size_t i = 0; level == 0 && i < library->cluster_count; i++) {
        library->clusters[i]->in_transaction = false;
        library->clusters[i]->level = 0;
        library->clusters[i]->writes = 0;
    }
}

/*
 * Returns the cluster whose answer decides a commit: the one that was written to, or else any that
 * must hear of it. Returns NULL if there is none.
 */
static struct library_cluster *transaction_find_deciding_cluster(const struct library *library,
                                                                 uint32_t level)
{
    struct library_cluster *deciding = NULL;
    for (size_t i = 0; i < library->cluster_count; i++) {
        struct library_cluster *cluster = library->clusters[i];
        if (cluster->writes > 0) {
            return cluster;
        }
        if (cluster->level > level) {
            deciding = cluster;
        }
    }
    return deciding;
}

static int32_t transaction_commit(struct api *api)
{
    struct library *library = api->library;
    if (api->mode != COMMIT_INNERMOST && api->mode != COMMIT_ALL) {
        return S_BAD_MODE;
    }
    if (library->level == 0) {
        return S_NO_TRANSACTION;
    }
    uint32_t level = api->mode == COMMIT_ALL ? 0 : library->level - 1;
    struct library_cluster *deciding = transaction_find_deciding_cluster(library, level);
    int32_t status = write_behind_flush(api);
    if (status == S_OK) {
        status = session_loss_check(api);
    }
    if (status == S_OK && deciding && level == 0) {
        status = session_loss_confirm_others(api, deciding);
    }
    bool was_in_doubt = library->commit_in_doubt;
    if (status == S_OK && deciding) {
        library->commit_in_doubt = was_in_doubt || (level == 0 && deciding->writes > 0);
        status = transaction_send_end(api, deciding, CLIENT__OPERATION__COMMIT, level);
        library->commit_in_doubt = was_in_doubt || status == S_OK;
    }
    /*
     * A commit that a handler jumped out of may have succeeded, and be the very cause of the loss.
     */
    if (status == S_LOST && was_in_doubt) {
        return S_UNKNOWN;
    }
    if (status != S_OK) {
        return status;
    }
    /* The others have only locks to release. If that fails, the loss of their session does it. */
    for (size_t i = 0; i < library->cluster_count; i++) {
        transaction_send_end(api, library->clusters[i], CLIENT__OPERATION__COMMIT, level);
    }
    transaction_set_level(library, level);
    cache_on_transaction_end(library, false);
    return S_OK;
}

int idb_commit(int mode, int *status)
{
    struct api api;
    int32_t result = api_enter(&api, DB_COMMIT, mode, status);
    if (result == S_OK) {
        result = transaction_commit(&api);
    }
    result = transaction_leave(&api, result, 0);
    if (result == S_OK) {
        status[2] = 0;
    }
    return result;
}

static int32_t transaction_roll_back(struct api *api, int id)
{
    struct library *library = api->library;
    if (api->mode < ROLLBACK_INNERMOST || api->mode > ROLLBACK_ALL) {
        return S_BAD_MODE;
    }
    /* This becomes the outermost level that is rolled back. */
    uint32_t level = library->level;
    if (api->mode == ROLLBACK_ALL) {
        level = MIN(level, 1);
    }
    while (api->mode == ROLLBACK_TO_ID && level > 0 && library->transaction_ids[level - 1] != id) {
        level--;
    }
    if (level == 0) {
        return S_NO_TRANSACTION;
    }
    write_behind_roll_back(library, level - 1);
    /* If a cluster cannot be told, the session is given up, which rolls everything back. */
    for (size_t i = 0; i < library->cluster_count; i++) {
        transaction_send_end(api, library->clusters[i], CLIENT__OPERATION__ROLLBACK, level - 1);
    }
    transaction_set_level(library, level - 1);
    cache_on_transaction_end(library, true);
    return S_OK;
}

int idb_rollback(int id, int mode, int *status)
{
    struct api api;
    int32_t result = api_enter(&api, DB_ROLLBACK, mode, status);
    if (result == S_OK) {
        result = transaction_roll_back(&api, id);
    }
    return transaction_leave(&api, result, 0);
}
