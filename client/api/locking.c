/* idb_lock and idb_unlock, and the reading of lock descriptors. */
#include "client/api/base.h"
#include "client/api/cache.h"
#include "client/api/call.h"
#include "client/api/session_loss.h"
#include "common/base/assert.h"
#include "common/base/memory.h"

enum lock_scope {
    SCOPE_DATABASE,
    SCOPE_SET,
    SCOPE_ENTRIES,
    SCOPE_NONE
};

enum {
    LIST_MAX_BYTES = 4092,
    LONG_LIST_MAX_BYTES = 16384,
    LOCKS_MAX = 1024,
    /* These are offsets within a descriptor, which begins with its size. */
    AT_SET = 4,
    AT_ITEM = 20,
    AT_OPERATOR = 36,
    AT_VALUE = 38,
};

/* The locks that one call names. They are allocated in the arena. */
struct request {
    const struct schema *schema;
    struct arena arena;
    Client__Lock *locks[LOCKS_MAX];
    size_t count;
};

/* One descriptor from a program's list. */
struct descriptor {
    uint8_t head[AT_VALUE]; /* the fixed part, padded with blanks where it is cut short */
    struct bytes value;     /* what follows that, borrowed from the program */
    size_t size;            /* of the whole descriptor, as the program gave it */
};

/* Each scope has a pair of modes, and the modes for read locks are 10 higher. */
static enum lock_scope locking_get_scope(int mode)
{
    bool valid = (mode >= 1 && mode <= 6) || (mode >= 11 && mode <= 16);
    if (!valid) {
        return SCOPE_NONE;
    }
    return (enum lock_scope)((mode % 10 - 1) / 2);
}

/*
 * Adds a lock on a whole set, or on the database for SCHEMA_NONE. Returns NULL if there are too
 * many.
 */
static Client__Lock *locking_add(struct request *request, uint32_t set)
{
    if (request->count == LOCKS_MAX) {
        return NULL;
    }
    Client__Lock *lock = arena_allocate(&request->arena, sizeof *lock);
    request->locks[request->count++] = lock;
    client__lock__init(lock);
    lock->set_number = set + 1;
    return lock;
}

static bool locking_read_operator(const uint8_t *letters, Client__Relation *relation)
{
    static const struct {
        char letters[2];
        Client__Relation relation;
    } operators[] = {
        {{'=', ' '}, CLIENT__RELATION__EQUAL},    {{' ', '='}, CLIENT__RELATION__EQUAL},
        {{'=', '\0'}, CLIENT__RELATION__EQUAL},   {{'E', 'Q'}, CLIENT__RELATION__EQUAL},
        {{'<', '='}, CLIENT__RELATION__AT_MOST},  {{'L', 'E'}, CLIENT__RELATION__AT_MOST},
        {{'>', '='}, CLIENT__RELATION__AT_LEAST}, {{'G', 'E'}, CLIENT__RELATION__AT_LEAST}};
    for (size_t i = 0; i < COUNT_OF(operators); i++) {
        if (memcmp(operators[i].letters, letters, 2) == 0) {
            *relation = operators[i].relation;
            return true;
        }
    }
    return false;
}

/* Adds a lock on the entries of a set whose item compares with the descriptor's value. */
static int32_t locking_add_predicate(struct request *request, uint32_t set, uint32_t item,
                                     const struct descriptor *from)
{
    CHECK(item < request->schema->item_count);
    const struct schema_item *schema = &request->schema->items[item];
    Client__Lock *lock = locking_add(request, set);
    if (!lock) {
        return S_LONG_LOCK_LIST;
    }
    if (schema->count != 1) {
        return S_COMPOUND_LOCK_ITEM;
    }
    if (from->size < AT_VALUE) {
        return S_SHORT_DESCRIPTOR;
    }
    if (!locking_read_operator(from->head + AT_OPERATOR, &lock->relation)) {
        return S_BAD_LOCK_OPERATOR;
    }
    struct bytes value = bytes_make(from->value.data, MIN(from->value.size, schema->size));
    if (value.size < schema->size && schema->type != ITEM_TEXT) {
        return S_SHORT_LOCK_VALUE;
    }
    /*
     * A short string is padded with blanks, which also replace the zeros that pad its descriptor.
     */
    if (value.size < schema->size) {
        size_t least = value.size - MIN(value.size, 3);
        while (value.size > least && value.data[value.size - 1] == 0) {
            value.size--;
        }
    }
    uint8_t *padded = memset(arena_allocate(&request->arena, schema->size), ' ', schema->size);
    bytes_copy(padded, value);
    lock->item_number = item + 1;
    lock->value = (ProtobufCBinaryData){schema->size, padded};
    return S_OK;
}

/* Returns true if a name starts with this character, and is not a number with that low byte. */
static bool locking_starts_with(const uint8_t *name, char letter)
{
    return name[0] == (uint8_t)letter && (name[1] == 0 || name[1] >= ' ');
}

/*
 * Returns true if the descriptor names no particular item. Item number 64 looks like "@", and is
 * taken as a number only if the rest of the descriptor fits that.
 */
static bool locking_means_all_items(const struct request *request, uint32_t set,
                                    const struct descriptor *descriptor)
{
    const uint8_t *item = descriptor->head + AT_ITEM;
    Client__Relation relation;
    bool may_be_number = set != SCHEMA_NONE && bytes_load_le16(item) == '@' &&
                         schema_find_field(&request->schema->sets[set], '@' - 1) != SCHEMA_NONE &&
                         locking_read_operator(descriptor->head + AT_OPERATOR, &relation);
    bool absent = bytes_load_le16(item) == 0 || memcmp(item, "  ", 2) == 0;
    return (locking_starts_with(item, '@') && !may_be_number) || (absent && set == SCHEMA_NONE);
}

/*
 * Returns true if the descriptor names no particular set. Set number 64 looks like "@", and is
 * taken as a number only if the descriptor goes on to name one of that set's items.
 */
static bool locking_means_all_sets(const struct request *request,
                                   const struct descriptor *descriptor)
{
    const struct schema *schema = request->schema;
    const uint8_t *name = descriptor->head + AT_SET;
    uint32_t set = '@' - 1;
    if (bytes_load_le16(name) != '@' || set >= schema->set_count ||
        locking_means_all_items(request, set, descriptor)) {
        return locking_starts_with(name, '@');
    }
    uint32_t item = names_find_item(schema, descriptor->head + AT_ITEM);
    return schema_find_field(&schema->sets[set], item) == SCHEMA_NONE;
}

/*
 * Adds the locks that one descriptor stands for. With "@" as its set and a real item, that is one
 * lock in each set that has the item.
 */
static int32_t locking_read_descriptor(struct request *request, const struct descriptor *descriptor)
{
    const struct schema *schema = request->schema;
    const uint8_t *name = descriptor->head + AT_SET;
    bool all_sets = locking_means_all_sets(request, descriptor);
    uint32_t set = SCHEMA_NONE;
    if (!all_sets) {
        set = names_find_set(schema, name);
    }
    if (!all_sets && set == SCHEMA_NONE) {
        bool skipped = bytes_load_le16(name) == 0 || locking_starts_with(name, ' ') ||
                       locking_starts_with(name, ';');
        return skipped ? S_OK : S_BAD_LOCK_SET;
    }
    if (locking_means_all_items(request, set, descriptor)) {
        if (!locking_add(request, set)) {
            return S_LONG_LOCK_LIST;
        }
        return S_OK;
    }
    uint32_t item = names_find_item(schema, descriptor->head + AT_ITEM);
    /* This is the status if no set has the item. */
    int32_t status = descriptor->size <= AT_ITEM ? S_SHORT_DESCRIPTOR : S_BAD_LOCK_ITEM;
    for (uint32_t i = 0; i < schema->set_count; i++) {
        bool is_named = all_sets || i == set;
        if (!is_named || schema_find_field(&schema->sets[i], item) == SCHEMA_NONE) {
            continue;
        }
        status = locking_add_predicate(request, i, item, descriptor);
        if (status != S_OK) {
            return status;
        }
    }
    return status;
}

/* Reads a list of descriptors, which begins with its size in bytes. */
static int32_t locking_read_list(struct request *request, const uint8_t *list)
{
    uint32_t total = bytes_load_le32(list);
    bool is_long = total >> 30 == 1;
    uint32_t limit = LIST_MAX_BYTES;
    if (is_long) {
        total &= ~(uint32_t)IDB_LONG_LOCK_LIST;
        limit = LONG_LIST_MAX_BYTES;
    }
    if (total > limit) {
        return total > INT32_MAX ? S_BAD_LOCK_LIST : S_LONG_LOCK_LIST;
    }
    int32_t status = S_OK;
    struct bytes rest = bytes_make(list + 4, total);
    while (status == S_OK && rest.size > 0) {
        if (rest.size < 4) {
            return S_BAD_LOCK_LIST;
        }
        struct descriptor descriptor = {.size = bytes_load_le32(rest.data)};
        if (descriptor.size < AT_ITEM) {
            return S_SHORT_DESCRIPTOR;
        }
        if (descriptor.size > rest.size) {
            return S_BAD_LOCK_LIST;
        }
        size_t head_size = MIN(descriptor.size, AT_VALUE);
        memset(descriptor.head, ' ', sizeof descriptor.head);
        memcpy(descriptor.head, rest.data, head_size);
        descriptor.value = bytes_make(rest.data + head_size, descriptor.size - head_size);
        status = locking_read_descriptor(request, &descriptor);
        rest = bytes_skip(rest, descriptor.size);
    }
    return status;
}

static int32_t locking_read_qualifier(struct request *request, enum lock_scope scope,
                                      const uint8_t *qualifier)
{
    if (scope == SCOPE_ENTRIES) {
        if (!qualifier) {
            return S_BAD_LOCK_LIST;
        }
        return locking_read_list(request, qualifier);
    }
    uint32_t set = SCHEMA_NONE;
    if (scope == SCOPE_SET) {
        set = names_find_set(request->schema, qualifier);
        bool means_all_sets = qualifier && locking_starts_with(qualifier, '@');
        if (set == SCHEMA_NONE && !means_all_sets) {
            return S_BAD_SET;
        }
    }
    locking_add(request, set);
    return S_OK;
}

static int32_t locking_send(struct api *api, Client__Operation operation, struct request *request)
{
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = operation;
    call.mode = api->mode;
    call.locks = request->locks;
    call.n_locks = request->count;
    const Client__Reply *reply;
    int32_t status = base_call(api, &call, &reply);
    if (status == S_DB_LOCKED) {
        api->status[2] = api->detail;
        api->detail = 0;
    }
    return status;
}

static int32_t locking_lock(struct api *api, struct request *request)
{
    int32_t status = locking_send(api, CLIENT__OPERATION__LOCK, request);
    for (size_t i = 0; status == S_OK && i < request->count; i++) {
        held_locks_add(&api->base->held_locks, request->schema, request->locks[i]);
    }
    return status;
}

/*
 * Releases the listed locks, or all of them. The server is asked even in open modes 3 and 8, where
 * it keeps no locks, because its answer shows that the session was not lost.
 */
static int32_t locking_unlock(struct api *api, struct request *request, bool all)
{
    struct base *base = api->base;
    api->library->epoch++;
    cache_on_unlock(base);
    if (all) {
        request->count = 0;
    }
    if (held_locks_are_empty(&base->held_locks) || (!all && request->count == 0)) {
        return S_OK;
    }
    int32_t status = locking_send(api, CLIENT__OPERATION__UNLOCK, request);
    if (status != S_OK && base_is_current(base)) {
        return status;
    }
    /* Even if the locks were lost with the session, the program no longer relies on them. */
    if (all) {
        held_locks_clear(&base->held_locks);
    }
    for (size_t i = 0; i < request->count; i++) {
        held_locks_remove(&base->held_locks, request->schema, request->locks[i]);
    }
    return session_loss_on_release(api, status == S_OK);
}

static int32_t locking_run(struct api *api, const void *qualifier)
{
    enum lock_scope scope = locking_get_scope(api->mode);
    if (scope == SCOPE_NONE) {
        return S_BAD_MODE;
    }
    struct request request; /* It is large, so only the fields that need it are cleared. */
    request.schema = &api->base->schema;
    request.arena = (struct arena){0};
    request.count = 0;
    struct host_process_guard guard;
    host_process_push_guard(&guard, api_free_arena, &request.arena);
    int32_t status = locking_read_qualifier(&request, scope, qualifier);
    if (status == S_OK && api->id == DB_LOCK) {
        status = locking_lock(api, &request);
    } else if (status == S_OK) {
        status = locking_unlock(api, &request, scope == SCOPE_DATABASE);
    }
    host_process_pop_guard(&guard);
    arena_free(&request.arena);
    if (status == S_OK) {
        api_name_call(api, S_OK);
    }
    return status;
}

int idb_lock(int base, const void *qualifier, int mode, int *status)
{
    struct api api;
    int32_t result = api_enter_base(&api, DB_LOCK, base, mode, status);
    if (result == S_OK) {
        result = locking_run(&api, qualifier);
    }
    if (result == S_OK) {
        status[1] = status[3] = 1;
        status[2] = 0;
    }
    return api_leave(&api, result);
}

int idb_unlock(int base, const void *qualifier, int mode, int *status)
{
    struct api api;
    int32_t result = api_enter_base(&api, DB_UNLOCK, base, mode, status);
    if (result == S_OK) {
        result = locking_run(&api, qualifier);
    }
    return api_leave(&api, result);
}
