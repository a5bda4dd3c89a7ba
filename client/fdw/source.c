#include "client/fdw/source.h"

#include <access/xact.h>
#include <miscadmin.h>
#include <storage/fd.h>
#include <utils/inval.h>
#include <utils/syscache.h>

#include "client/fdw/options.h"
#include "common/base/memory.h"
#include "common/base/system.h"

enum {
    DEFAULT_TIMEOUT_SECONDS = 30
};

static struct source *sources;

static void source_free_description(struct description **place)
{
    struct description *description = *place;
    *place = description->next;
    schema_free(&description->schema);
    free(description);
}

static void source_destroy(struct source **place)
{
    struct source *source = *place;
    *place = source->next;
    rpc_free(&source->connection);
    tls_destroy(source->members.tls);
    arena_free(&source->arena);
    while (source->descriptions) {
        source_free_description(&source->descriptions);
    }
    explicit_bzero(&source->members.login, sizeof source->members.login);
    free(source);
    ReleaseExternalFD();
}

static void source_destroy_stale(void)
{
    for (struct source **place = &sources; *place;) {
        if ((*place)->is_stale && !(*place)->is_in_use) {
            source_destroy(place);
        } else {
            place = &(*place)->next;
        }
    }
}

void source_disconnect(struct source *source)
{
    rpc_close(&source->connection);
    source->is_awaiting = false;
    source->leave_leader_ms = 0;
    if (source->pin == PIN_HELD) {
        source->pin = PIN_LOST;
    }
}

static void source_on_transaction_event(XactEvent event, void *argument pg_attribute_unused())
{
    if (event != XACT_EVENT_COMMIT && event != XACT_EVENT_ABORT && event != XACT_EVENT_PREPARE) {
        return;
    }
    for (struct source *source = sources; source; source = source->next) {
        bool leaves_leader =
            source->leave_leader_ms != 0 && system_read_clock_ms() >= source->leave_leader_ms;
        if (source->pin != PIN_NONE || source->is_awaiting || leaves_leader) {
            source_disconnect(source);
        }
        source->pin = PIN_NONE;
        source->is_in_use = false;
    }
    source_destroy_stale();
}

/* A hash of 0 stands for all servers. */
static void source_on_server_change(Datum argument pg_attribute_unused(),
                                    int cache pg_attribute_unused(), uint32 hash)
{
    for (struct source *source = sources; source; source = source->next) {
        if (hash == 0 || source->server_hash == hash) {
            source->is_stale = true;
        }
    }
}

void source_install_callbacks(void)
{
    RegisterXactCallback(source_on_transaction_event, NULL);
    CacheRegisterSyscacheCallback(FOREIGNSERVEROID, source_on_server_change, 0);
}

/* Every setting comes from the server's options, and none from the backend's environment. */
static struct source *source_create(const ForeignServer *server)
{
    List *options = server->options;
    struct source *draft = palloc0(sizeof *draft);
    draft->server = server->serverid;
    draft->server_hash = GetSysCacheHashValue1(FOREIGNSERVEROID, ObjectIdGetDatum(draft->server));
    strlcpy(draft->name, server->servername, sizeof draft->name);
    draft->prefers_follower = options_get_flag(options, "follower", false);
    draft->wants_snapshot = options_get_flag(options, "snapshot", false);
    draft->timeout_ms =
        1000 * (uint64_t)options_get_number(options, "timeout", DEFAULT_TIMEOUT_SECONDS);
    draft->follower_turn = (uint32_t)MyProcPid;
    const char *servers = options_get_text(options, "servers", "");
    struct tls_files files = {(char *)options_get_text(options, "authority", NULL),
                              (char *)options_get_text(options, "certificate", NULL),
                              (char *)options_get_text(options, "key", NULL)};
    if (!AcquireExternalFD()) {
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_RESOURCES),
                errmsg("cannot connect to server \"%s\": too many files are open", draft->name),
                errhint("Raise max_files_per_process, or ulimit -n."));
    }
    struct error error;
    if (!member_list_init(&draft->members, servers, &error) ||
        !tls_create(&files, &draft->members.tls, &error)) {
        ReleaseExternalFD();
        ereport(ERROR, errcode(ERRCODE_FDW_UNABLE_TO_ESTABLISH_CONNECTION),
                errmsg("cannot connect to server \"%s\": %s", draft->name, error.text));
    }
    draft->members.hurried = true; /* A cancel has to wait for the end of a greeting. */
    rpc_init(&draft->connection);
    draft->next = sources;
    sources = memory_duplicate(draft, sizeof *draft);
    pfree(draft);
    return sources;
}

struct source *source_get(const ForeignServer *server)
{
    source_destroy_stale();
    struct source *source = sources;
    while (source && source->server != server->serverid) {
        source = source->next;
    }
    if (!source) {
        source = source_create(server);
    }
    source->is_in_use = true;
    return source;
}

const struct description *source_find_description(const struct source *source, const char *name)
{
    const struct description *description = source->descriptions;
    while (description && pg_strcasecmp(description->schema.name, name) != 0) {
        description = description->next;
    }
    return description;
}

const struct description *source_add_description(struct source *source, const Client__Reply *reply)
{
    struct description draft = {.id = reply->database};
    struct error error;
    if (!schema_decode(message_get_bytes(reply->schema), &draft.schema, &error)) {
        schema_free(&draft.schema);
        ereport(ERROR, errcode(ERRCODE_PROTOCOL_VIOLATION),
                errmsg("cannot read the schema from server \"%s\": %s", source->name, error.text));
    }
    struct description **place = &source->descriptions;
    while (*place && strcmp((*place)->schema.name, draft.schema.name) != 0) {
        place = &(*place)->next;
    }
    if (*place) {
        source_free_description(place);
    }
    draft.next = *place;
    *place = memory_duplicate(&draft, sizeof draft);
    return *place;
}
