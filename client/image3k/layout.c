#include "client/image3k/layout.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "client/image3k/halfword.h"
#include "client/image3k/safe_heap.h"
#include "client/image3k/status.h"
#include "common/base/assert.h"
#include "common/base/text.h"

/* An item list that is being parsed. It replaces the current one only if all of it is valid. */
struct draft {
    const struct layout *layout;
    uint16_t places[MAX_ITEM_CNT]; /* of its items in the layout's fields */
    size_t count;
    uint64_t seen[MAX_ITEM_CNT / 64]; /* a bit for each field, to refuse one that is listed twice */
};

bool layout_is_name_end(char letter)
{
    return letter == ' ' || letter == ';' || letter == '\0';
}

size_t layout_copy_name(const void *from, char name[NAME_MAX_BYTES + 1])
{
    const char *text = from;
    size_t length = 0;
    for (; length < NAME_MAX_BYTES && !layout_is_name_end(text[length]) && text[length] != ',';
         length++) {
        bool printable = text[length] > ' ' && text[length] <= '~';
        name[length] = '.';
        if (printable) {
            name[length] = text_make_upper(text[length]);
        }
    }
    name[length] = '\0';
    return length;
}

void layout_show_qualifier(const void *qualifier, char text[NAME_MAX_BYTES + 1])
{
    const char *bytes = qualifier ? qualifier : ";;";
    if (bytes[1] >= ' ' && bytes[1] <= '~') {
        layout_copy_name(bytes, text);
    } else {
        snprintf(text, NAME_MAX_BYTES + 1, "#%d", (int16_t)bytes_load_le16(qualifier));
    }
}

struct layout_field *layout_find_item(const struct layout *layout, int item)
{
    for (size_t i = 0; i < layout->field_count; i++) {
        if (layout->fields[i].item == item) {
            return &layout->fields[i];
        }
    }
    return NULL;
}

static void layout_mark_critical(struct layout *layout, int item, int master)
{
    struct layout_field *field = layout_find_item(layout, item);
    if (!field) {
        return;
    }
    field->critical = true;
    if (master != 0) {
        field->master = master;
    }
}

struct layout *layout_create(int base, int set)
{
    /* These modes of idb_info are answered from the schema that the open fetched. */
    int status[10];
    union info info = {0};
    struct layout *layout = safe_heap_allocate(1, sizeof *layout);
    layout->number = set;
    idb_info(base, &set, -202, status, &info);
    layout_copy_name(info.set.name, layout->name);
    layout->kind = info.set.type;
    idb_info(base, &set, IDB_INFO_SET_STATE, status, &info);
    layout->key_indexed = info.state.key_indexed;
    idb_info(base, &set, 104, status, &info);
    if (status[0] == S_OK) {
        layout->field_count = (size_t)info.list.count;
    }
    layout->fields = safe_heap_allocate(layout->field_count, sizeof *layout->fields);
    layout->list = safe_heap_allocate(layout->field_count, sizeof *layout->list);
    for (size_t i = 0; i < layout->field_count; i++) {
        struct layout_field *field = &layout->fields[i];
        struct idb_item_info item = {0};
        field->item = info.list.number[i];
        idb_info(base, &field->item, 102, status, &item);
        layout_copy_name(item.name, field->name);
        field->offset = layout->entry_size;
        field->size = (size_t)item.size * (size_t)item.count;
        field->element_size = (size_t)item.size;
        field->type = item.type;
        field->is_text = item.type == 'X' || item.type == 'U';
        layout->entry_size += field->size;
    }
    if (layout->kind != 'D' && idb_info(base, &set, 302, status, &info) == S_OK) {
        layout_mark_critical(layout, info.info_302.item, set);
    } else if (idb_info(base, &set, IDB_INFO_ALL_PATHS, status, &info) == S_OK) {
        for (int i = 0; i < info.paths.count; i++) {
            layout_mark_critical(layout, info.paths.path[i].item, info.paths.path[i].set);
            layout_mark_critical(layout, info.paths.path[i].sort_item, 0);
        }
    }
    return layout;
}

void layout_free(struct layout *layout)
{
    if (layout) {
        free(layout->fields);
        free(layout->list);
        free(layout);
    }
}

static void layout_start_draft(struct draft *draft)
{
    draft->count = 0;
    memset(draft->seen, 0, sizeof draft->seen);
}

/* Returns false if there is no such field, or the list already has it. */
static bool layout_add_to_draft(struct draft *draft, const struct layout_field *field)
{
    if (!field) {
        return false;
    }
    size_t place = (size_t)(field - draft->layout->fields);
    CHECK(place < draft->layout->field_count);
    if (draft->seen[place / 64] >> place % 64 & 1) {
        return false;
    }
    draft->seen[place / 64] |= UINT64_C(1) << place % 64;
    draft->places[draft->count++] = (uint16_t)place;
    return true;
}

/* Reads a list that is a count followed by item numbers. */
static int layout_read_numbers(struct draft *draft, const char *list, char *bad_item)
{
    size_t count = (size_t)halfword_get(list, 1);
    if (count > draft->layout->field_count) {
        return STATUS_BAD_LIST_LENGTH;
    }
    for (size_t i = 0; i < count; i++) {
        /* Programs pass on what DBINFO 104 gave them, signs and all. */
        int item = abs(halfword_get(list, i + 2));
        if (!layout_add_to_draft(draft, layout_find_item(draft->layout, item))) {
            snprintf(bad_item, NAME_MAX_BYTES + 1, "#%d", item);
            return S_BAD_ITEM;
        }
    }
    return S_OK;
}

/* Reads a list of one character: "@" is all items, "*" is the current list, and "0" is none. */
static void layout_read_special(struct draft *draft, char letter)
{
    const struct layout *layout = draft->layout;
    if (letter == '@') {
        draft->count = layout->field_count;
        for (size_t i = 0; i < draft->count; i++) {
            draft->places[i] = (uint16_t)i;
        }
    } else if (letter == '*') {
        draft->count = layout->list_count;
        for (size_t i = 0; i < draft->count; i++) {
            draft->places[i] = layout->list[i];
        }
    }
}

/* Reads a list of item names with commas between them. */
static int layout_read_names(struct draft *draft, const char *list, char *bad_item)
{
    const struct layout *layout = draft->layout;
    CHECK(draft->count == 0);
    if (layout_is_name_end(list[0])) {
        return S_OK;
    }
    if (strchr("@*0", list[0]) && layout_is_name_end(list[1])) {
        layout_read_special(draft, list[0]);
        return S_OK;
    }
    for (;;) {
        list += layout_copy_name(list, bad_item);
        size_t place = 0;
        while (place < layout->field_count && strcmp(layout->fields[place].name, bad_item) != 0) {
            place++;
        }
        if (place == layout->field_count || !layout_add_to_draft(draft, &layout->fields[place])) {
            return S_BAD_ITEM;
        }
        if (*list != ',') {
            return layout_is_name_end(*list) ? S_OK : S_BAD_ITEM;
        }
        list++;
    }
}

/*
 * Reads a list of either kind. A count of 64 has the bytes of the C string "@", and every list of
 * one character looks like a count in the same way. It is taken as a count only if the set has that
 * many items, and their numbers follow. A big-endian count never looks like text.
 */
static int layout_read_either(struct draft *draft, const char *list, char *bad_item)
{
    if (byte_order_is_big() && byte_order_starts_with_number(list)) {
        return layout_read_numbers(draft, list, bad_item);
    }
    if (byte_order_is_big()) {
        return layout_read_names(draft, list, bad_item);
    }
    size_t least_count = list[0] == '\0' ? 256 : (uint8_t)list[0];
    if (layout_is_name_end(list[0]) && draft->layout->field_count < least_count) {
        return S_OK; /* The list is empty, and its second byte may not be ours to read. */
    }
    if (list[1] >= ' ' && list[1] <= '~') {
        return layout_read_names(draft, list, bad_item);
    }
    int status = layout_read_numbers(draft, list, bad_item);
    if (status == S_OK || list[1] != '\0') {
        return status;
    }
    char unused[NAME_MAX_BYTES + 1];
    layout_start_draft(draft);
    if (layout_read_names(draft, list, unused) == S_OK) {
        return S_OK;
    }
    return status;
}

/* Returns true if the list plainly names the current one, as it does in nearly every call. */
static bool layout_is_current_list(const struct layout *layout, const char *list)
{
    bool names_current = list[0] == '*' || (list[0] == '@' && layout->lists_all);
    return names_current && (list[1] == ';' || list[1] == ' ');
}

static void layout_take_draft(struct layout *layout, const struct draft *draft)
{
    CHECK(draft->count <= layout->field_count);
    bool lists_all = draft->count == layout->field_count;
    size_t size = 0;
    for (size_t i = 0; i < draft->count; i++) {
        lists_all = lists_all && draft->places[i] == i;
        size += layout->fields[draft->places[i]].size;
    }
    /* A signal handler may jump away at any point, and must not leave this true of another list. */
    layout->lists_all = false;
    atomic_signal_fence(memory_order_seq_cst);
    layout->list_count = draft->count;
    layout->list_size = size;
    memcpy(layout->list, draft->places, draft->count * sizeof *layout->list);
    atomic_signal_fence(memory_order_seq_cst);
    layout->lists_all = lists_all;
}

int layout_read_list(struct layout *layout, const void *list, char bad_item[NAME_MAX_BYTES + 1])
{
    if (!list) {
        return S_BAD_ITEM;
    }
    if (layout_is_current_list(layout, list)) {
        bad_item[0] = '\0';
        return S_OK;
    }
    struct draft draft;
    draft.layout = layout;
    layout_start_draft(&draft);
    int status = layout_read_either(&draft, list, bad_item);
    if (status == S_OK) {
        bad_item[0] = '\0';
        layout_take_draft(layout, &draft);
    }
    return status;
}

bool layout_lists_critical_items(const struct layout *layout)
{
    /* No item is listed twice, so it is enough to compare the counts. */
    int missing = 0;
    for (size_t i = 0; i < layout->field_count; i++) {
        missing += layout->fields[i].critical;
        missing -= i < layout->list_count && layout->fields[layout->list[i]].critical;
    }
    return missing == 0;
}

void layout_gather(const struct layout *layout, const uint8_t *entry, uint8_t *buffer)
{
    if (layout->lists_all && !byte_order_is_big()) {
        bytes_copy(buffer, bytes_make(entry, layout->entry_size));
        return;
    }
    for (size_t i = 0; i < layout->list_count; i++) {
        const struct layout_field *field = &layout->fields[layout->list[i]];
        memcpy(buffer, entry + field->offset, field->size);
        byte_order_convert(field->type, buffer, field->size, field->element_size);
        buffer += field->size;
    }
}

void layout_scatter(const struct layout *layout, const uint8_t *buffer, uint8_t *entry)
{
    memset(entry, 0, layout->entry_size);
    for (size_t i = 0; i < layout->list_count; i++) {
        const struct layout_field *field = &layout->fields[layout->list[i]];
        memcpy(entry + field->offset, buffer, field->size);
        byte_order_convert(field->type, entry + field->offset, field->size, field->element_size);
        buffer += field->size;
    }
}
