#include "client/api/set_call.h"

#include "client/api/base.h"
#include "client/api/cache.h"
#include "client/api/call.h"
#include "client/api/session_loss.h"
#include "common/base/assert.h"

int32_t set_call_enter(struct set_call *set, int id, int base, const void *qualifier, int mode,
                       int *status)
{
    int32_t result = api_enter_base(&set->api, id, base, mode, status);
    if (result != S_OK) {
        return result;
    }
    uint32_t number = names_find_set(&set->api.base->schema, qualifier);
    if (number == SCHEMA_NONE) {
        return S_BAD_SET;
    }
    set->schema = &set->api.base->schema.sets[number];
    set->state = &set->api.base->sets[number];
    set->failure = S_OK;
    set->call = (Client__Call)CLIENT__CALL__INIT;
    set->call.set = number;
    set->call.mode = mode;
    set->call.cursor = message_make_bytes(buffer_view(&set->state->cursor));
    return S_OK;
}

bool set_call_is_whole_list(const char *list)
{
    return list && list[0] == '@' && (list[1] == '\0' || list[1] == ' ' || list[1] == ';');
}

bool set_call_is_intact(struct set_call *set)
{
    return base_is_current(set->api.base) && session_loss_check(&set->api) == S_OK;
}

int32_t set_call_send(struct set_call *set, Client__Call *call, const Client__Reply **reply)
{
    if (set->failure != S_OK) {
        *reply = NULL;
        return set->failure;
    }
    int32_t status = base_call(&set->api, call, reply);
    if (status == S_NO_QUORUM || status == S_DAEMON) {
        set->failure = status;
    }
    return status;
}

uint64_t set_call_renew_lease(struct set_call *set, uint32_t *entries)
{
    api_hold_signals(&set->api);
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__COUNT;
    call.set = set->call.set;
    struct cache_requests requests;
    cache_request_leases(set->api.base, &call, &requests);
    const Client__Reply *reply;
    int32_t status = set_call_send(set, &call, &reply);
    uint64_t version = cache_take_leases(set->api.base, &call, &requests, reply);
    if (status != S_OK || reply->n_sets != 1) {
        return 0;
    }
    if (entries) {
        *entries = reply->sets[0]->entries;
    }
    return version;
}

int32_t set_call_take_row(struct set_call *set, const Client__Row *row, int32_t status)
{
    set->row = row;
    if (status == S_OK &&
        (!row || (set->api.id == DB_GET && row->entry.len != set->schema->entry_size))) {
        set->api.detail = S_DAEMON_PROTOCOL;
        return S_DAEMON;
    }
    if (row) {
        set->state->cache.current.version = 0;
        api_set_cursor(&set->api, &set->state->cursor, message_get_bytes(row->cursor));
        set->state->chain_length = row->count;
    }
    return status;
}

int32_t set_call_take_reply(struct set_call *set, const Client__Reply *reply, int32_t status)
{
    return set_call_take_row(set, reply && reply->n_rows > 0 ? reply->rows[0] : NULL, status);
}

int set_call_leave(struct set_call *set, int32_t result)
{
    if (result == S_OK) {
        CHECK(set->row != NULL);
        int *status = set->api.status;
        memset(status, 0, STATUS_WORDS * sizeof *status);
        if (set->api.id == DB_FIND) {
            status[5] = (int)set->row->count;
        } else {
            status[1] = (int)set->schema->entry_size;
            status[5] = set->schema->kind != SET_DETAIL;
        }
        status[3] = (int)set->row->record;
        status[7] = (int)set->row->previous;
        status[9] = (int)set->row->next;
    }
    return api_leave(&set->api, result);
}
