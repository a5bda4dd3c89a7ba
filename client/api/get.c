/*
 * idb_get. A get is answered from the rows that were read ahead, from the cached entries, or else
 * by the server. Without the server it holds no signals, so it must then allocate nothing.
 */
#include "client/api/cache.h"
#include "client/api/call.h"
#include "client/api/modes.h"
#include "client/api/set_call.h"
#include "client/api/write_behind.h"
#include "common/base/system.h"

/* Takes a row that belongs to this version of the set, and keeps a copy for a later update. */
static int32_t get_take_row(struct set_call *set, const Client__Row *row, int32_t status,
                            uint64_t version)
{
    status = set_call_take_row(set, row, status);
    struct current_row *current = &set->state->cache.current;
    if (status == S_OK && row && version != 0 && row->cursor.len >= CURSOR_FIXED_BYTES) {
        current->row.record = row->record;
        current->row.previous = row->previous;
        current->row.next = row->next;
        current->row.count = row->count;
        bytes_copy(current->row.entry.data, message_get_bytes(row->entry));
        current->version = version;
    }
    return status;
}

/* Sends a get with the requests for leases. `*version` is as from cache_take_leases. */
static int32_t get_send(struct set_call *set, Client__Call *call, const Client__Reply **reply,
                        uint64_t *version)
{
    api_hold_signals(&set->api);
    call->operation = CLIENT__OPERATION__GET;
    *reply = NULL;
    *version = 0;
    /* A lease counts from its request, so whatever else takes time goes first. */
    int32_t status = write_behind_flush_before(&set->api, call);
    if (status != S_OK) {
        return status;
    }
    struct cache_requests requests;
    cache_request_leases(set->api.base, call, &requests);
    status = set_call_send(set, call, reply);
    *version = cache_take_leases(set->api.base, call, &requests, *reply);
    call->leases = NULL;
    call->n_leases = 0;
    return status;
}

static int32_t get_ask_server(struct set_call *set, bool suits_cache)
{
    const Client__Reply *reply;
    uint64_t version;
    int32_t status = get_send(set, &set->call, &reply, &version);
    const Client__Row *row = reply && reply->n_rows > 0 ? reply->rows[0] : NULL;
    if (status == S_OK && set->call.read_ahead > 0) {
        read_ahead_keep(&set->state->ahead, reply, set->api.library->epoch);
    }
    set->state->ahead.version = version;
    if (status == S_OK && row && version != 0 && suits_cache) {
        cached_entries_store(&set->api, &set->state->cache, row);
    }
    return get_take_row(set, row, status, version);
}

/* Fetches the next batch of a master that is being cached as a whole, or considers starting to. */
static void get_fill_cache(struct set_call *set)
{
    struct set_cache *cache = &set->state->cache;
    api_hold_signals(&set->api);
    uint32_t entries;
    if (cached_entries_may_want_fill(cache) && set_call_renew_lease(set, &entries) != 0) {
        cached_entries_plan_fill(&set->api, cache, entries);
    }
    if (!cache->fill.is_running) {
        return;
    }
    Client__Call call = CLIENT__CALL__INIT;
    uint8_t cursor[CURSOR_PLAIN_BYTES];
    call.set = set->call.set;
    call.mode = GET_SERIAL;
    call.cursor = message_make_bytes(cursor_make_plain(cache->fill.after, cursor));
    call.read_ahead = ROWS_AHEAD_MAX;
    cache->lease.is_used = true;
    const Client__Reply *reply;
    uint64_t version;
    get_send(set, &call, &reply, &version);
    cached_entries_continue_fill(&set->api, cache, version != 0 ? reply : NULL);
}

/* Reads by key or by record number. */
static int32_t get_read_directly(struct set_call *set, uint64_t now_us)
{
    struct base *base = set->api.base;
    struct set_cache *cache = &set->state->cache;
    read_ahead_drop(&set->state->ahead);
    if (!cached_entries_suit(set->schema, &set->call)) {
        return get_ask_server(set, false);
    }
    cache_count_read(base, set->call.set, now_us);
    if (!cache_has_lease(base, set->call.set, now_us) || !set_call_is_intact(set)) {
        return get_ask_server(set, true);
    }
    enum cached_result result = cached_entries_find(cache, &set->call, &set->cached);
    if (result == CACHED_FOUND) {
        return get_take_row(set, &set->cached.row, S_OK, cache->version);
    }
    if (result == CACHED_ABSENT) {
        return S_NOREC;
    }
    get_fill_cache(set);
    uint64_t asked_us = system_read_clock_us();
    int32_t status = get_ask_server(set, true);
    cached_entries_on_miss(cache, asked_us, system_read_clock_us());
    return status;
}

/* Reads the current entry again. */
static int32_t get_read_again(struct set_call *set, uint64_t now_us)
{
    const struct set_cache *cache = &set->state->cache;
    /* The program wants what is current, so later gets must not go back to older rows. */
    read_ahead_require_lease(&set->state->ahead);
    cache_count_read(set->api.base, set->call.set, now_us);
    if (cache_has_lease(set->api.base, set->call.set, now_us) &&
        cache->current.version == cache->version && set_call_is_intact(set)) {
        set->row = &cache->current.row;
        return S_OK;
    }
    uint64_t ahead_version = set->state->ahead.version;
    int32_t status = get_ask_server(set, false);
    set->state->ahead.version = ahead_version;
    return status;
}

/* Returns how many rows to read ahead, within the memory that they may take. */
static uint32_t get_limit_read_ahead(struct set_call *set, uint32_t count)
{
    struct set_cache *cache = &set->state->cache;
    if (count > ROWS_AHEAD_FEW && cache->ahead_bytes == 0) {
        api_hold_signals(&set->api);
        if (!library_take_cache_memory(READ_AHEAD_MANY_BYTES, set->api.base->cache_limit_bytes)) {
            return ROWS_AHEAD_FEW;
        }
        cache->ahead_bytes = READ_AHEAD_MANY_BYTES;
    }
    return count;
}

/* Gives back the memory of a long read that has come to its end. */
static void get_release_read_ahead(struct set_call *set)
{
    struct set_cache *cache = &set->state->cache;
    if (cache->ahead_bytes > 0) {
        api_hold_signals(&set->api);
        read_ahead_free(&set->state->ahead);
        library_release_cache_memory(cache->ahead_bytes);
        cache->ahead_bytes = 0;
    }
}

/* Reads the next entry of the set, a chain or an index. */
static int32_t get_read_on(struct set_call *set, uint64_t now_us)
{
    struct base *base = set->api.base;
    struct read_ahead *ahead = &set->state->ahead;
    uint32_t number = set->call.set;
    struct read_ahead_terms terms = {.mode = set->call.mode,
                                     .epoch = set->api.library->epoch,
                                     .now_ms = now_us / 1000,
                                     .version = cache_get_version(base, number)};
    /* Only a program that does other work between its gets needs a lease to keep the rows. */
    if (terms.mode == ahead->mode && terms.epoch != ahead->epoch) {
        cache_count_read(base, number, now_us);
    }
    terms.is_leased = cache_has_lease(base, number, now_us);
    if (read_ahead_awaits_lease(ahead, &terms)) {
        terms.version = set_call_renew_lease(set, NULL);
        terms.is_leased = true;
    }
    const Client__Row *row;
    int32_t status;
    if (set_call_is_intact(set) && read_ahead_take(ahead, &terms, &row, &status)) {
        status = get_take_row(set, row, status, ahead->version);
    } else {
        set->call.read_ahead = get_limit_read_ahead(set, read_ahead_plan(ahead, &terms));
        status = get_ask_server(set, false);
    }
    if (status != S_OK) {
        get_release_read_ahead(set);
    }
    return status;
}

static int32_t get_fetch(struct set_call *set)
{
    if (!set->api.base->caches) {
        return get_ask_server(set, false);
    }
    uint64_t now_us = system_read_clock_us();
    switch (set->call.mode) {
    case GET_AGAIN:
        return get_read_again(set, now_us);
    case GET_DIRECTED:
    case GET_CALCULATED:
        return get_read_directly(set, now_us);
    default:
        return get_read_on(set, now_us);
    }
}

static int32_t get_entry(struct set_call *set, const void *list, void *buffer, const void *argument)
{
    bool directed = set->call.mode == GET_DIRECTED;
    bool calculated = set->call.mode == GET_CALCULATED && set->schema->kind != SET_DETAIL;
    if (!set_call_is_whole_list(list)) {
        return S_BAD_ITEM;
    }
    if (!buffer || (!argument && (directed || calculated))) {
        return S_BAD_ARGUMENT;
    }
    if (directed) {
        memcpy(&set->call.record, argument, sizeof set->call.record);
    } else if (calculated) {
        size_t size = set->schema->fields[set->schema->key_field].size;
        set->call.argument = message_make_bytes(bytes_make(argument, size));
    }
    int32_t status = get_fetch(set);
    if (status == S_OK) {
        bytes_copy(buffer, message_get_bytes(set->row->entry));
    }
    return status;
}

int idb_get(int base, const void *set, int mode, int *status, const void *list, void *buffer,
            const void *argument)
{
    struct set_call call;
    int32_t result = set_call_enter(&call, DB_GET, base, set, mode, status);
    if (result == S_OK) {
        result = get_entry(&call, list, buffer, argument);
    }
    return set_call_leave(&call, result);
}
