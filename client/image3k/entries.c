/* DBGET, DBPUT, DBUPDATE and DBDELETE. */
#include "client/image3k/intrinsic.h"

enum {
    GET_CALCULATED = 7,
    GET_PRIMARY = 8,
    GET_DIRECTED = 4
};
enum {
    UPDATE_PLAIN = 1,
    UPDATE_KEYS_TOO = 2
};

static int entries_read_list(struct intrinsic *call, const void *list, const void *buffer)
{
    int status = layout_read_list(call->layout, list, call->summary.item);
    if (status == S_OK && !buffer && call->layout->list_count > 0) {
        return S_BAD_ARGUMENT;
    }
    return status;
}

/* Ends the intrinsic. On success, the status array describes the entry and its chain. */
static int entries_leave(struct intrinsic *call, int result)
{
    if (result != S_OK) {
        return intrinsic_leave(call, result);
    }
    struct layout *layout = call->layout;
    struct idb_set_state state = {0};
    if (layout->kind == 'D') {
        idb_info(call->path->base, &layout->number, IDB_INFO_SET_STATE, (int[10]){0}, &state);
    }
    size_t size = 0;
    if (call->summary.id != INTRINSIC_DELETE) {
        size = layout->list_size;
    }
    layout->current_record = call->native[3];
    halfword_set(call->status, 2, (int)(size + 1) / 2);
    halfword_set_pair(call->status, 3, call->native[3]);
    halfword_set_pair(call->status, 5, state.chain_length);
    halfword_set_pair(call->status, 7, call->native[7]);
    halfword_set_pair(call->status, 9, call->native[9]);
    call->has_chain_words = true;
    return intrinsic_leave(call, S_OK);
}

/* Returns the argument of DBGET as libeloq takes it, which may be in `copy`. */
static const void *entries_read_argument(const struct layout *layout, int mode,
                                         const void *argument, uint8_t copy[MAX_REC_LEN])
{
    if (argument && mode == GET_DIRECTED) {
        bytes_store_le32(copy, (uint32_t)halfword_get_pair(argument, 1));
        return copy;
    }
    for (size_t i = 0; argument && mode == GET_CALCULATED && i < layout->field_count; i++) {
        const struct layout_field *field = &layout->fields[i];
        if (field->master == layout->number && byte_order_affects(field->type)) {
            memcpy(copy, argument, field->size);
            byte_order_convert(field->type, copy, field->size, field->element_size);
            return copy;
        }
    }
    return argument;
}

static int entries_get(struct intrinsic *call, void *buffer, const void *argument)
{
    struct layout *layout = call->layout;
    uint8_t entry[MAX_REC_LEN];
    int mode = call->summary.mode == GET_PRIMARY ? GET_CALCULATED : call->summary.mode;
    uint8_t copy[MAX_REC_LEN];
    argument = entries_read_argument(layout, mode, argument, copy);
    int status =
        idb_get(call->path->base, &layout->number, mode, call->native, "@", entry, argument);
    if (status == S_OK) {
        layout_gather(layout, entry, buffer);
    } else {
        if (mode == GET_DIRECTED && status == S_NOREC) {
            layout->current_record = (int)bytes_load_le32(argument);
        }
        halfword_set_pair(call->status, 3, layout->current_record);
    }
    return status;
}

int DBGET(const void *base, const void *set, const void *mode, void *status, const void *list,
          void *buffer, const void *argument)
{
    struct intrinsic call;
    int result = intrinsic_enter_set(&call, INTRINSIC_GET, base, set, mode, status);
    if (result == S_OK) {
        result = entries_read_list(&call, list, buffer);
    }
    if (result == S_OK) {
        result = entries_get(&call, buffer, argument);
    }
    return entries_leave(&call, result);
}

static int entries_put(struct intrinsic *call, const void *buffer)
{
    const struct layout *layout = call->layout;
    /* If the put is not allowed at all, libeloq's status takes precedence. */
    bool may_put = call->summary.mode == 1 && call->path->mode <= 4 && layout->kind != 'A';
    if (may_put && !layout_lists_critical_items(layout)) {
        return STATUS_KEY_NOT_LISTED;
    }
    uint8_t entry[MAX_REC_LEN];
    layout_scatter(layout, buffer, entry);
    return idb_put(call->path->base, &layout->number, call->summary.mode, call->native, "@", entry);
}

int DBPUT(const void *base, const void *set, const void *mode, void *status, const void *list,
          const void *buffer)
{
    struct intrinsic call;
    int result = intrinsic_enter_set(&call, INTRINSIC_PUT, base, set, mode, status);
    if (result == S_OK) {
        result = entries_read_list(&call, list, buffer);
    }
    if (result == S_OK) {
        result = entries_put(&call, buffer);
    }
    return entries_leave(&call, result);
}

/*
 * The server merges the listed items, so that another program's update of the rest is not undone.
 */
static int entries_update(struct intrinsic *call, const void *buffer)
{
    const struct layout *layout = call->layout;
    const struct access_path *path = call->path;
    int mode = call->summary.mode;
    if (mode == UPDATE_PLAIN || mode == UPDATE_KEYS_TOO) {
        if (path->ciupdate) {
            mode = UPDATE_KEYS_TOO;
        } else if (path->properties.ciupdate == IDB_CIUPDATE_DISALLOWED) {
            mode = UPDATE_PLAIN;
        }
    }
    int items[1 + MAX_ITEM_CNT];
    items[0] = (int)layout->list_count;
    for (size_t i = 0; i < layout->list_count; i++) {
        items[1 + i] = layout->fields[layout->list[i]].item;
    }
    uint8_t entry[MAX_REC_LEN];
    layout_scatter(layout, buffer, entry);
    return idb_update_items(path->base, &layout->number, mode, call->native, items, entry);
}

int DBUPDATE(const void *base, const void *set, const void *mode, void *status, const void *list,
             const void *buffer)
{
    struct intrinsic call;
    int result = intrinsic_enter_set(&call, INTRINSIC_UPDATE, base, set, mode, status);
    if (result == S_OK) {
        result = entries_read_list(&call, list, buffer);
    }
    if (result == S_OK) {
        result = entries_update(&call, buffer);
    }
    return entries_leave(&call, result);
}

int DBDELETE(const void *base, const void *set, const void *mode, void *status)
{
    struct intrinsic call;
    int result = intrinsic_enter_set(&call, INTRINSIC_DELETE, base, set, mode, status);
    if (result == S_OK) {
        result = idb_delete(call.path->base, &call.layout->number, call.summary.mode, call.native);
    }
    return entries_leave(&call, result);
}

INTRINSIC_ALIAS(DBGET, dbget);
INTRINSIC_ALIAS(DBPUT, dbput);
INTRINSIC_ALIAS(DBUPDATE, dbupdate);
INTRINSIC_ALIAS(DBDELETE, dbdelete);
