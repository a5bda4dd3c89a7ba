#include "ctl/fwaudit/feed_output.h"

#include <inttypes.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/timestamp.h"

static const char *feed_output_name_action(Record__Kind kind)
{
    switch (kind) {
    case RECORD__KIND__PUT:
        return "PUT";
    case RECORD__KIND__UPDATE:
        return "UPDATE";
    case RECORD__KIND__DELETE:
        return "DELETE";
    case RECORD__KIND__ERASE:
        return "ERASE";
    case RECORD__KIND__PURGE:
        return "PURGE";
    case RECORD__KIND__RESTORE:
        return "RESTORE";
    default:
        return "RESTRUCTURE";
    }
}

static struct finding feed_output_describe(const struct feed_output *output,
                                           const Record__Record *record)
{
    struct finding finding = {.record = record,
                              .action = feed_output_name_action(record->kind),
                              .style = output->style,
                              .schema = feed_source_get_schema(output->source, record->database)};
    if (finding.schema && report_is_write(&finding) && record->set < finding.schema->set_count) {
        finding.set = &finding.schema->sets[record->set];
    }
    return finding;
}

/* Writes the name of the record's database, which is empty if that is gone and was never known. */
static void feed_output_name_database(const struct finding *finding,
                                      char name[SCHEMA_DATABASE_NAME_MAX_BYTES + 1])
{
    struct bytes given = message_get_bytes(finding->record->text);
    if (finding->schema) {
        given = bytes_make(finding->schema->name, strlen(finding->schema->name));
    }
    given.size = MIN(given.size, SCHEMA_DATABASE_NAME_MAX_BYTES);
    bytes_copy(name, given);
    name[given.size] = '\0';
}

static bool feed_output_is_named(const char *wanted, const char *name)
{
    return !wanted || name[0] == '\0' || strcasecmp(wanted, name) == 0;
}

bool feed_output_wants_set(const struct feed_output *output, const struct schema *schema,
                           uint32_t set)
{
    return set < schema->set_count && feed_output_is_named(output->database, schema->name) &&
           feed_output_is_named(output->set, schema->sets[set].name);
}

bool feed_output_wants_record(const struct feed_output *output, const Record__Record *record)
{
    struct finding finding = feed_output_describe(output, record);
    char database[SCHEMA_DATABASE_NAME_MAX_BYTES + 1];
    feed_output_name_database(&finding, database);
    bool has_set = !finding.schema || record->n_sets == 0;
    for (size_t i = 0; !has_set && i < record->n_sets; i++) {
        has_set = feed_output_wants_set(output, finding.schema, record->sets[i]);
    }
    return has_set && feed_output_is_named(output->database, database) &&
           feed_output_is_named(output->set, finding.set ? finding.set->name : "") &&
           (!report_is_write(&finding) || feed_output_is_named(output->user, record->login));
}

static void feed_output_set_position(json_t *object, const struct feed_position *position)
{
    json_object_set_new(object, "position", json_string(feed_position_format(position).text));
}

/* Makes an object that has the action, and says what it acts on. */
static json_t *feed_output_make_object(const struct finding *finding)
{
    char database[SCHEMA_DATABASE_NAME_MAX_BYTES + 1];
    feed_output_name_database(finding, database);
    json_t *object = json_pack("{s:s, s:n}", "action", finding->action, "database");
    if (database[0] != '\0') {
        report_set_text(object, "database", database);
    }
    if (finding->set) {
        json_object_set_new(object, "set", json_string(finding->set->name));
    }
    report_add_content(finding, object);
    return object;
}

void feed_output_print_change(const struct feed_output *output, const struct feed_change *change,
                              const struct feed_position *position)
{
    struct finding finding = feed_output_describe(output, change->record);
    json_t *object = feed_output_make_object(&finding);
    json_object_set_new(object, "user", json_null());
    if (change->record->login[0] != '\0') {
        report_set_text(object, "user", change->record->login);
    }
    json_object_set_new(object, "session", json_integer((json_int_t)change->record->session));
    json_object_set_new(object, "time",
                        json_string(timestamp_format(change->commit->time_us).text));
    /* It is a string, since many readers of JSON would round such a number. */
    json_object_set_new(object, "transaction", json_sprintf("%016" PRIx64, change->commit->serial));
    json_object_set_new(object, "last", json_boolean(change->is_last));
    feed_output_set_position(object, position);
    report_print_json(object);
}

void feed_output_print_entry(const struct feed_output *output, uint32_t database, uint32_t set,
                             uint32_t record, struct bytes entry)
{
    Record__Record put = RECORD__RECORD__INIT;
    put.kind = RECORD__KIND__PUT;
    put.database = database;
    put.set = set;
    put.number = record;
    put.entry = message_make_bytes(entry);
    struct finding finding = feed_output_describe(output, &put);
    finding.action = "SNAPSHOT";
    report_print_json(feed_output_make_object(&finding));
}

void feed_output_print_mark(const char *action, const struct feed_position *position)
{
    json_t *object = json_pack("{s:s}", "action", action);
    if (position) {
        feed_output_set_position(object, position);
    }
    report_print_json(object);
}
