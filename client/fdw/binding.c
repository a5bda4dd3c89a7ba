#include "client/fdw/binding.h"

#include <access/table.h>
#include <catalog/pg_type.h>
#include <utils/builtins.h>
#include <utils/lsyscache.h>
#include <utils/rel.h>

#include "client/fdw/options.h"
#include "common/base/text.h"
#include "common/protocol/status.h"

#define IMPORT_AGAIN "Drop the foreign table, and run IMPORT FOREIGN SCHEMA again."

/* What is known of a table while it is being bound. */
struct draft {
    struct binding *binding;
    List *attributes;
    List *options; /* the table's, followed by the server's */
    const struct schema *schema;
    const struct schema_set *set;
    const char *fault; /* why the table does not fit the schema */
    const char *hint;
};

char *binding_make_name(const char *name)
{
    char *plain = pstrdup(name);
    for (char *letter = plain; *letter != '\0'; letter++) {
        if (text_is_letter(*letter)) {
            *letter = (char)pg_ascii_tolower((unsigned char)*letter);
        } else if (!text_is_digit(*letter)) {
            *letter = '_';
        }
    }
    return plain;
}

/* This is FNV-1a. Its results are stored in PostgreSQL's catalog, so it must never change. */
static uint64 binding_add_to_hash(uint64 hash, struct bytes bytes)
{
    for (size_t i = 0; i < bytes.size; i++) {
        hash = (hash ^ bytes.data[i]) * UINT64_C(0x100000001b3);
    }
    return hash;
}

char *binding_describe_layout(const struct schema *schema, const struct schema_set *set)
{
    uint64 hash = UINT64_C(0xcbf29ce484222325);
    for (uint32_t i = 0; i < set->field_count; i++) {
        const struct schema_item *item = &schema->items[set->fields[i].item];
        uint8_t shape[9] = {(uint8_t)item->letter};
        bytes_store_le32(shape + 1, item->size);
        bytes_store_le32(shape + 5, item->count);
        hash = binding_add_to_hash(hash, bytes_make(item->name, strlen(item->name) + 1));
        hash = binding_add_to_hash(hash, bytes_make(shape, sizeof shape));
    }
    return psprintf("%016" INT64_MODIFIER "x", hash);
}

/* Compares a name of the schema with an option that gives it, or else with a name in SQL. */
static bool binding_is_named(const char *name, const char *option, const char *sql_name)
{
    if (option) {
        return pg_strcasecmp(name, option) == 0;
    }
    return strcmp(binding_make_name(name), sql_name) == 0 || pg_strcasecmp(name, sql_name) == 0;
}

static bool binding_refuse(struct draft *draft, const char *fault, const char *hint)
{
    draft->fault = fault;
    draft->hint = hint;
    return false;
}

static bool binding_find_set(struct draft *draft, const char *table_name)
{
    struct binding *binding = draft->binding;
    const struct schema *schema = draft->schema;
    const char *wanted = options_get_text(draft->options, "set", NULL);
    binding->set = 0;
    while (binding->set < schema->set_count &&
           !binding_is_named(schema->sets[binding->set].name, wanted, table_name)) {
        binding->set++;
    }
    if (binding->set == schema->set_count) {
        return binding_refuse(
            draft,
            psprintf("database %s has no data set %s", schema->name, wanted ? wanted : table_name),
            "It may have been restructured. " IMPORT_AGAIN);
    }
    draft->set = &schema->sets[binding->set];
    binding->set_name = pstrdup(draft->set->name);
    const char *layout = options_get_text(draft->options, "layout", NULL);
    if (layout && strcmp(layout, binding_describe_layout(schema, draft->set)) != 0) {
        return binding_refuse(
            draft,
            psprintf("data set %s has been restructured since it was imported", binding->set_name),
            IMPORT_AGAIN);
    }
    return true;
}

static bool binding_find_item(struct draft *draft, List *options, const char *name,
                              struct column *column)
{
    if (options_get_flag(options, "record_number", false)) {
        column->field = COLUMN_RECORD_NUMBER;
        column->item = (struct schema_item){
            .name = "record number", .size = BINDING_NUMBER_BYTES, .count = 1, .type = ITEM_SIGNED};
        return true;
    }
    const char *wanted = options_get_text(options, "item", NULL);
    for (column->field = 0; column->field < draft->set->field_count; column->field++) {
        const struct schema_item *item =
            &draft->schema->items[draft->set->fields[column->field].item];
        if (binding_is_named(item->name, wanted, name)) {
            column->item = *item;
            return true;
        }
    }
    return binding_refuse(
        draft, psprintf("data set %s has no item %s", draft->set->name, wanted ? wanted : name),
        "Give the column the option \"item\", with the name as the schema spells it.");
}

static const char *binding_suggest_type(const struct column *column)
{
    const struct schema_item *item = &column->item;
    if (column->scale != 0 && (item_is_string(item->type) || item->type == ITEM_FLOAT)) {
        return "The option \"scale\" is only for integers, and for packed and zoned numbers.";
    }
    Oid type = NUMERICOID;
    if (column->scale == 0) {
        type = column_choose_type(item);
    }
    return psprintf("Give the column the type %s%s.", format_type_be(type),
                    item->count > 1 ? "[]" : "");
}

static bool binding_add_column(struct draft *draft, const FormData_pg_attribute *attribute)
{
    struct binding *binding = draft->binding;
    const char *name = NameStr(attribute->attname);
    List *options =
        list_concat(GetForeignColumnOptions(binding->table, attribute->attnum), draft->options);
    struct column *column = &binding->columns[binding->column_count++];
    column->attribute = attribute->attnum;
    if (!binding_find_item(draft, options, name, column)) {
        return false;
    }
    column->scale = options_get_number(options, "scale", 0);
    column->nulls_invalid = pg_strcasecmp(options_get_text(options, "invalid", ""), "null") == 0;
    if (column->item.type == ITEM_TEXT) {
        column->codeset = codeset_load(options_get_text(options, "charset", "iso88591"));
    }
    if (!column_set_type(column, attribute->atttypid, attribute->atttypmod)) {
        return binding_refuse(
            draft,
            psprintf(
                "the type of column \"%s\" is of the wrong kind, or cannot hold every value of %s",
                name, column->item.name),
            binding_suggest_type(column));
    }
    return true;
}

/* Works out which fields to fetch, and where each column then lies in a row. */
static void binding_lay_out_row(const struct draft *draft)
{
    struct binding *binding = draft->binding;
    size_t *offsets = palloc0(draft->set->field_count * sizeof *offsets);
    for (size_t i = 0; i < binding->column_count; i++) {
        if (binding->columns[i].field != COLUMN_RECORD_NUMBER) {
            offsets[binding->columns[i].field] = BINDING_NUMBER_BYTES;
        }
    }
    binding->fields = palloc(binding->column_count * sizeof *binding->fields);
    binding->row_size = BINDING_NUMBER_BYTES;
    for (uint32_t field = 0; field < draft->set->field_count; field++) {
        if (offsets[field] != 0) {
            offsets[field] = binding->row_size;
            binding->row_size += draft->set->fields[field].size;
            binding->fields[binding->field_count++] = field;
        }
    }
    for (size_t i = 0; i < binding->column_count; i++) {
        if (binding->columns[i].field != COLUMN_RECORD_NUMBER) {
            binding->columns[i].offset = offsets[binding->columns[i].field];
        }
    }
}

static struct route *binding_add_route(struct binding *binding, const struct column *column,
                                       Client__Select__Route kind, uint32_t path, const char *name)
{
    struct route *route = palloc(sizeof *route);
    *route = (struct route){name, kind, path, column, .size = column->item.size};
    binding->routes = lappend(binding->routes, route);
    return route;
}

static void binding_add_index(const struct draft *draft, const struct column *column, uint32_t path)
{
    const struct schema_index *index = &draft->set->indexes[path];
    const struct schema_index_item *index_item = &draft->schema->index_items[index->index_item];
    bool is_collated = index->collation != SCHEMA_NONE && column->item.type == ITEM_TEXT;
    /* A search for text spans all paddings, from zero bytes to blanks. */
    if (is_collated && draft->schema->collations[index->collation].weights[0] >
                           draft->schema->collations[index->collation].weights[' ']) {
        return;
    }
    struct route *route = binding_add_route(draft->binding, column, CLIENT__SELECT__ROUTE__INDEXES,
                                            path, psprintf("index read on %s", index_item->name));
    route->offset = index_item->segments[0].offset;
    route->size = index_item->segments[0].size;
    route->is_collated = is_collated;
    route->skips_empty = index_item->skips_empty;
}

static void binding_add_routes(const struct draft *draft, const struct column *column)
{
    struct binding *binding = draft->binding;
    const struct schema_set *set = draft->set;
    if (column->field == COLUMN_RECORD_NUMBER) {
        binding_add_route(binding, column, CLIENT__SELECT__ROUTE__RECORDS, 0, "directed read");
        return;
    }
    if (set->kind != SET_DETAIL && set->key_field == column->field) {
        binding_add_route(binding, column, CLIENT__SELECT__ROUTE__KEYS, 0,
                          psprintf("keyed read on %s", column->item.name));
    }
    for (uint32_t path = 0; path < set->path_count; path++) {
        if (set->paths[path].field == column->field) {
            binding_add_route(binding, column, CLIENT__SELECT__ROUTE__CHAINS, path,
                              psprintf("chained read on %s", column->item.name));
        }
    }
    for (uint32_t index = 0; index < set->index_count; index++) {
        if (set->indexes[index].fields[0] == column->field) {
            binding_add_index(draft, column, index);
        }
    }
}

/* Returns false, with the fault in the draft, if the table does not fit this description. */
static bool binding_fill(struct draft *draft, Relation table, const struct description *description)
{
    struct binding *binding = draft->binding;
    draft->schema = &description->schema;
    binding->database = description->id;
    binding->database_name = pstrdup(description->schema.name);
    binding->columns = palloc0((size_t)list_length(draft->attributes) * sizeof *binding->columns);
    binding->column_count = 0;
    if (!binding_find_set(draft, RelationGetRelationName(table))) {
        return false;
    }
    for (int i = 0; i < list_length(draft->attributes); i++) {
        int number = list_nth_int(draft->attributes, i);
        if (!binding_add_column(draft, TupleDescAttr(RelationGetDescr(table), number - 1))) {
            return false;
        }
    }
    binding_lay_out_row(draft);
    for (size_t i = 0; i < binding->column_count; i++) {
        if (binding->columns[i].item.count == 1) {
            binding_add_routes(draft, &binding->columns[i]);
        }
    }
    return true;
}

struct binding *binding_create(Oid table, Oid role, List *attributes, bool is_fresh)
{
    ForeignTable *foreign_table = GetForeignTable(table);
    ForeignServer *server = GetForeignServer(foreign_table->serverid);
    struct binding *binding = palloc0(sizeof *binding);
    binding->table = table;
    link_init(&binding->link, server, role);
    struct draft draft = {.binding = binding,
                          .attributes = attributes,
                          .options = list_concat(foreign_table->options, server->options)};
    const char *database = options_get_text(draft.options, "database", "");
    const struct description *known = source_find_description(binding->link.source, database);
    Relation relation = table_open(table, NoLock); /* The statement has locked it. */
    /* A table that does not fit a remembered schema may well fit the present one. */
    bool fits = known && !is_fresh && binding_fill(&draft, relation, known);
    if (!fits && !binding_fill(&draft, relation, link_describe(&binding->link, database, NULL))) {
        ereport(ERROR, errcode(ERRCODE_FDW_INCONSISTENT_DESCRIPTOR_INFORMATION),
                errmsg("cannot read foreign table \"%s\": %s", RelationGetRelationName(relation),
                       draft.fault),
                errhint("%s", draft.hint));
    }
    table_close(relation, NoLock);
    return binding;
}

Client__Select binding_make_select(const struct binding *binding, Client__Select__Step step)
{
    Client__Select select = CLIENT__SELECT__INIT;
    select.step = step;
    select.database = binding->database;
    select.set = binding->set;
    select.fields = binding->fields;
    select.n_fields = binding->field_count;
    return select;
}

void binding_report_replacement(const struct binding *binding)
{
    ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
            errmsg("database %s was restructured, restored or purged while it was being read",
                   binding->database_name),
            errhint("Run the transaction again."));
}

const Client__Selected *binding_ask(const struct binding *binding, Client__Select *select)
{
    const Client__Reply *reply = link_ask(&binding->link, select);
    if (reply->status == S_NO_DB) {
        return NULL;
    }
    if (reply->status == S_LOST) {
        binding_report_replacement(binding);
    }
    if (reply->status == S_BAD_SET) {
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("user \"%s\" lacks the READ privilege on data set %s",
                       binding->link.login.user, binding->set_name));
    }
    if (reply->status != S_OK) {
        ereport(ERROR, errcode(ERRCODE_FDW_ERROR),
                errmsg("cannot read data set %s: %s (status %d)", binding->set_name,
                       status_describe(reply->status, reply->detail).text, reply->status));
    }
    if (!reply->selected) {
        link_refuse_answer(&binding->link);
    }
    return reply->selected;
}
