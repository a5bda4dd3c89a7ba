#include "client/library.h"

#include <errno.h>
#include <pthread.h>

#include "client/losses.h"
#include "common/memory.h"
#include "common/status.h"

/* All that the library keeps between calls. */
static struct library_process {
    /* Error-checking, so that a signal handler that calls in gets a status and not a deadlock. */
    pthread_mutex_t mutex;
    pthread_once_t once;
    struct library state;
    struct library inherited; /* from the parent of a fork, to keep leak checkers quiet */
} library_process = {.mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP, .once = PTHREAD_ONCE_INIT};

/* Nothing is freed: other threads of the parent may have been half-way through a change. */
static void library_start_child(void)
{
    const struct library *inherited = &library_process.inherited;
    library_process.inherited = library_process.state;
    for (size_t i = 0; i < inherited->cluster_count; i++) {
        remote_disown(inherited->clusters[i]->remote);
    }
    library_process.state = (struct library){.login = inherited->login};
    library_process.mutex = (pthread_mutex_t)PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
}

static void library_watch_forks(void)
{
    pthread_atfork(NULL, NULL, library_start_child);
}

struct library *api_get_interrupted_library(void)
{
    return &library_process.state;
}

int32_t api_enter(struct api *api, int id, int mode, int *status)
{
    *api = (struct api){.status = status, .id = id, .mode = mode, .saved_errno = errno};
    pthread_once(&library_process.once, library_watch_forks);
    if (pthread_mutex_lock(&library_process.mutex) != 0) {
        api->detail = S_DAEMON_REENTERED;
        return S_DAEMON;
    }
    api->library = &library_process.state;
    return status ? S_OK : S_BAD_ARGUMENT;
}

int32_t api_enter_base(struct api *api, int id, int base, int mode, int *status)
{
    int32_t result = api_enter(api, id, mode, status);
    if (result == S_OK && base >= 0 && base < LIBRARY_OPENS_MAX) {
        api->base = api->library->bases[base];
        api->open_mode = api->base ? api->base->mode : 0;
    }
    return result == S_OK && !api->base ? S_BAD_BASE : result;
}

void api_name_call(const struct api *api, int32_t status)
{
    const int tail[] = {0, api->id | api->open_mode << 12, 0, 0, api->mode, api->detail};
    api->status[0] = status;
    memcpy(&api->status[4], tail, sizeof tail);
}

static void library_do_wanted(struct library *library)
{
    library->has_wishes = false;
    for (int id = 0; id < LIBRARY_OPENS_MAX; id++) {
        if (library->bases[id] && library->close_wanted[id]) {
            base_close(&(struct api){.library = library, .base = library->bases[id]}, id);
        }
        library->close_wanted[id] = false;
    }
    if (library->exit_wanted) {
        library_reset(library);
    }
}

int api_leave(struct api *api, int32_t status)
{
    if (status != S_OK && api->status) {
        api_name_call(api, status);
    }
    if (api->library) {
        losses_note_status(api, status);
        if (api->library->has_wishes) {
            library_do_wanted(api->library);
        }
        pthread_mutex_unlock(&library_process.mutex);
    }
    errno = api->saved_errno;
    return status;
}

static struct library_cluster *library_find_alias(const struct library *library,
                                                  const char *servers)
{
    for (size_t i = 0; i < library->cluster_count; i++) {
        const struct buffer *aliases = &library->clusters[i]->aliases;
        for (size_t at = 0; at < aliases->size; at += strlen((char *)aliases->data + at) + 1) {
            if (strcmp((char *)aliases->data + at, servers) == 0) {
                return library->clusters[i];
            }
        }
    }
    return NULL;
}

/* Takes over the remote. Two lists of addresses may lead to one cluster, which gets one session. */
static struct library_cluster *library_adopt(struct library *library, struct remote *remote)
{
    for (size_t i = 0; i < library->cluster_count; i++) {
        if (remote_is_same_cluster(remote, library->clusters[i]->remote)) {
            remote_destroy(remote);
            return library->clusters[i];
        }
    }
    struct library_cluster *cluster = memory_allocate(1, sizeof *cluster);
    cluster->remote = remote;

    return *MEMORY_APPEND(library->clusters, library->cluster_count) = cluster;
}

int32_t library_connect(struct api *api, const char *servers, struct login *login,
                        struct library_cluster **cluster)
{
    struct error error;
    *login = api->library->login;
    if (login->user[0] == '\0' && !login_resolve(NULL, NULL, "public", login, &error)) {
        return S_BAD_LOGON;
    }
    servers = servers[0] != '\0' ? servers : getenv("EQ_DBSERVER");
    servers = servers ? servers : "";
    *cluster = library_find_alias(api->library, servers);
    if (*cluster) {
        return S_OK;
    }
    struct remote *remote =
        remote_create(servers, login, tls_find_program_files(), &api->detail, &error);
    if (!remote) {
        return S_DAEMON;
    }
    const Client__Reply *reply = remote_connect(remote);
    int32_t status = reply->status;
    api->detail = reply->detail;
    if (status != S_OK) {
        remote_destroy(remote);
        return status;
    }
    *cluster = library_adopt(api->library, remote);
    buffer_append(&(*cluster)->aliases, bytes_make(servers, strlen(servers) + 1));
    return S_OK;
}

static void library_drop_cluster(struct library *library, struct library_cluster *cluster)
{
    size_t place = 0;
    while (library->clusters[place] != cluster) {
        place++;
    }
    library->clusters[place] = library->clusters[--library->cluster_count];
    remote_destroy(cluster->remote);
    buffer_free(&cluster->aliases);
    free(cluster);
}

void library_drop_if_unused(struct library *library, struct library_cluster *cluster)
{
    for (int id = 0; id < library->base_limit; id++) {
        if (library->bases[id] && library->bases[id]->cluster == cluster) {
            return;
        }
    }
    if (!cluster->bound) {
        library_drop_cluster(library, cluster);
    }
}

void library_reset(struct library *library)
{
    for (int id = 0; id < library->base_limit; id++) {
        base_free(library->bases[id]);
    }
    while (library->cluster_count > 0) {
        library_drop_cluster(library, library->clusters[0]);
    }
    free(library->clusters);
    *library = (struct library){0};
}

int idb_init(int max_db, int max_path, int max_buf, int max_open)
{
    (void)max_db;
    (void)max_path;
    (void)max_buf;
    (void)max_open;
    return 0;
}

int idb_exit(void)
{
    struct api api;
    int status[STATUS_WORDS];
    api_enter(&api, 0, 0, status);
    library_process.state.exit_wanted = true;
    library_process.state.has_wishes = true;
    return api_leave(&api, S_OK);
}

int idb_logon(const char *user, const void *password)
{

    struct api api;
    int status[STATUS_WORDS];
    int32_t result = api_enter(&api, 0, 0, status);
    struct login login = {0};
    if (result == S_OK && user && user[0] != '\0' &&
        !login_resolve(user, password, "", &login, &(struct error){0})) {
        result = S_BAD_LOGON;
    }
    if (result == S_OK && memcmp(&api.library->login, &login, sizeof login) != 0) {
        api.library->login = login;
        /* A session outlives its last open, and the next open must not get the old user's. */
        for (size_t i = api.library->cluster_count; i > 0; i--) {
            library_drop_if_unused(api.library, api.library->clusters[i - 1]);
        }
    }
    return api_leave(&api, result) == S_OK ? 0 : -1;
}

int idb_error(const int *status, char *buffer, int *length)
{
    if (!status || !buffer) {
        return -1;
    }
    struct status_text message = status_describe(status[0], status[0] == S_DAEMON ? status[9] : 0);
    memcpy(buffer, message.text, strlen(message.text) + 1);
    if (length) {
        *length = (int)strlen(message.text);
    }
    return 0;
}
