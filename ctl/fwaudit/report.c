#include "ctl/fwaudit/report.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/text.h"
#include "common/base/timestamp.h"
#include "common/protocol/message.h"

bool report_is_write(const struct finding *finding)
{
    return finding->record->kind >= RECORD__KIND__PUT &&
           finding->record->kind <= RECORD__KIND__DELETE;
}

/*
 * Returns whether an entry can be shown item by item. It cannot if it is absent, or if its
 * structure is not known.
 */
static bool report_can_split(const struct finding *finding, struct bytes entry)
{
    return finding->schema && finding->set && entry.size == finding->set->entry_size;
}

static bool report_shows_field(const struct finding *finding, const struct schema_field *field)
{
    if ((uint64_t)(field - finding->set->fields) < finding->style->first_items) {
        return true;
    }
    const char *name = finding->schema->items[field->item].name;
    for (const char *at = finding->style->item_names; at && *at != '\0'; at += strspn(at, ", ")) {
        size_t length = strcspn(at, ", ");
        if (length == strlen(name) && strncasecmp(at, name, length) == 0) {
            return true;
        }
        at += length;
    }
    return false;
}

static void report_add_field(const struct finding *finding, const struct schema_field *field,
                             struct bytes entry, struct buffer *text)
{
    CHECK(entry.size == finding->set->entry_size);
    const struct schema_item *item = &finding->schema->items[field->item];
    for (size_t i = 0; i < item->count; i++) {
        buffer_print(text, "%s", i > 0 ? ", " : "");
        item_print_value(field->type,
                         bytes_make(entry.data + field->offset + i * item->size, item->size), text);
    }
}

/* Appends the entry of a write. For an update, what has changed is shown as "old -> new". */
static void report_add_entries(const struct finding *finding, struct buffer *text)
{
    struct bytes before = message_get_bytes(finding->record->before);
    struct bytes after = message_get_bytes(finding->record->entry);
    struct bytes shown = before.size > 0 ? before : after;
    bool both = before.size > 0 && after.size == before.size;
    if (finding->style->shows_bytes || !report_can_split(finding, shown)) {
        buffer_print(text, "\n    ");
        item_print_value(ITEM_BINARY, shown, text);
        if (both) {
            buffer_print(text, "\n    -> ");
            item_print_value(ITEM_BINARY, after, text);
        }
    }
    if (!report_can_split(finding, shown)) {
        return;
    }
    for (uint32_t i = 0; i < finding->set->field_count; i++) {
        const struct schema_field *field = &finding->set->fields[i];
        if (!report_shows_field(finding, field)) {
            continue;
        }
        buffer_print(text, "\n    %-16s ", finding->schema->items[field->item].name);
        report_add_field(finding, field, shown, text);
        if (both &&
            memcmp(before.data + field->offset, after.data + field->offset, field->size) != 0) {
            buffer_print(text, " -> ");
            report_add_field(finding, field, after, text);
        }
    }
}

/* Calls `add` with the name of each data set that the record lists. */
static void report_name_sets(const struct finding *finding, void (*add)(void *to, const char *name),
                             void *to)
{
    for (size_t i = 0; finding->schema && i < finding->record->n_sets; i++) {
        if (finding->record->sets[i] < finding->schema->set_count) {
            add(to, finding->schema->sets[finding->record->sets[i]].name);
        }
    }
}

static void report_add_name(void *text, const char *name)
{
    buffer_print(text, " %s", name);
}

/* Appends " (user, system user@host, program)". */
static void report_add_program(const Client__Program *program, struct buffer *text)
{
    buffer_print(text, " (");
    text_append_printable(text, program->login);
    buffer_print(text, ", ");
    text_append_printable(text, program->system_user);
    buffer_print(text, "@");
    text_append_printable(text, program->host);
    buffer_print(text, ", ");
    text_append_printable(text, program->name);
    buffer_print(text, ")");
}

void report_print_text(const struct finding *finding)
{
    const Record__Record *record = finding->record;
    struct buffer text = {0};
    buffer_print(&text, "%s entry %" PRIu64 " session %" PRIu64,
                 timestamp_format(record->time_us).text, finding->log_index, record->session);
    if (finding->program) {
        report_add_program(finding->program, &text);
    }
    buffer_print(&text, ": %s", finding->action);
    if (record->database != 0 && finding->schema) {
        buffer_print(&text, " %s", finding->schema->name);
    } else if (record->database != 0) {
        buffer_print(&text, " database #%u", record->database);
    }
    report_name_sets(finding, report_add_name, &text);
    if (report_is_write(finding)) {
        if (finding->set) {
            buffer_print(&text, " %s", finding->set->name);
        } else {
            buffer_print(&text, " set #%u", record->set + 1);
        }
        buffer_print(&text, " record %u%s", record->number,
                     record->level > 0 ? ", in a transaction" : "");
        report_add_entries(finding, &text);
    } else if (record->kind == RECORD__KIND__MEMO) {
        buffer_print(&text, " ");
        item_print_value(ITEM_TEXT, message_get_bytes(record->text), &text);
    } else if (record->level > 0) {
        buffer_print(&text, " down to level %u", record->level);
    }
    puts(buffer_get_text(&text));
    buffer_free(&text);
}

/*
 * Makes a string without trailing blanks. Each byte is taken as a character of ISO 8859-1, so any
 * bytes give valid JSON.
 */
static json_t *report_make_string(struct bytes value)
{
    struct buffer text = {0};
    while (value.size > 0 && value.data[value.size - 1] == ' ') {
        value.size--;
    }
    text_append_widened(&text, value);
    json_t *string = json_stringn(buffer_get_text(&text), text.size);
    buffer_free(&text);
    return string;
}

/* Converts an item's value. A number that JSON cannot hold exactly becomes a string. */
static json_t *report_make_value(enum item_type type, struct bytes value)
{
    if (type == ITEM_TEXT) {
        return report_make_string(value);
    }
    struct buffer text = {0};
    item_print_value(type, value, &text);
    json_t *result = json_loads(buffer_get_text(&text), JSON_DECODE_ANY, NULL);
    if (!result) {
        result = json_string(buffer_get_text(&text));
    }
    buffer_free(&text);
    return result;
}

/*
 * Converts an entry to an object of its items, or to one value if its structure is not known.
 * Returns NULL for an absent entry, which leaves the key out.
 */
static json_t *report_make_entry(const struct finding *finding, struct bytes entry)
{
    if (!report_can_split(finding, entry)) {
        if (entry.size == 0) {
            return NULL;
        }
        return report_make_value(ITEM_BINARY, entry);
    }
    json_t *object = json_object();
    for (const struct schema_field *field = finding->set->fields;
         field < finding->set->fields + finding->set->field_count; field++) {
        if (!report_shows_field(finding, field)) {
            continue;
        }
        const struct schema_item *item = &finding->schema->items[field->item];
        json_t *elements = json_array();
        for (size_t i = 0; i < item->count; i++) {
            json_array_append_new(
                elements, report_make_value(
                              field->type,
                              bytes_make(entry.data + field->offset + i * item->size, item->size)));
        }
        json_t *value = elements;
        if (item->count == 1) {
            value = json_array_get(elements, 0);
        }
        json_object_set(object, item->name, value);
        json_decref(elements);
    }
    return object;
}

static void report_append_name(void *array, const char *name)
{
    json_array_append_new(array, json_string(name));
}

void report_set_text(json_t *object, const char *key, const char *text)
{
    json_t *string = json_string(text);
    if (!string) {
        string = report_make_string(bytes_make(text, strlen(text)));
    }
    json_object_set_new(object, key, string);
}

void report_add_content(const struct finding *finding, json_t *object)
{
    const Record__Record *record = finding->record;
    if (report_is_write(finding)) {
        json_object_set_new(object, "record", json_integer(record->number));
        json_object_set_new(object, "before",
                            report_make_entry(finding, message_get_bytes(record->before)));
        json_object_set_new(object, "after",
                            report_make_entry(finding, message_get_bytes(record->entry)));
    } else if (record->kind == RECORD__KIND__MEMO) {
        json_object_set_new(object, "text", report_make_string(message_get_bytes(record->text)));
    } else if (record->n_sets > 0) {
        json_t *sets = json_array();
        report_name_sets(finding, report_append_name, sets);
        json_object_set_new(object, "sets", sets);
    }
}

json_t *report_make_json(const struct finding *finding)
{
    const Record__Record *record = finding->record;
    const Client__Program *program = finding->program;
    json_t *object =
        json_pack("{s:s, s:I, s:I, s:s, s:i}", "time", timestamp_format(record->time_us).text,
                  "entry", (json_int_t)finding->log_index, "session", (json_int_t)record->session,
                  "action", finding->action, "level", (int)record->level);
    if (finding->schema) {
        json_object_set_new(object, "database", json_string(finding->schema->name));
    }
    if (finding->set) {
        json_object_set_new(object, "set", json_string(finding->set->name));
    }
    if (program) {
        report_set_text(object, "user", program->login);
        report_set_text(object, "system_user", program->system_user);
        report_set_text(object, "host", program->host);
        report_set_text(object, "program", program->name);
    }
    report_add_content(finding, object);
    return object;
}

void report_print_json(json_t *object)
{
    json_dumpf(object, stdout, JSON_COMPACT);
    putchar('\n');
    json_decref(object);
}
