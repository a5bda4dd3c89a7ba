#include "client/fdw/import.h"

#include <catalog/heap.h>
#include <commands/defrem.h>
#include <miscadmin.h>
#include <utils/builtins.h>

#include "client/fdw/binding.h"
#include "client/fdw/options.h"

static bool import_is_taken(List *taken, const char *name)
{
    for (int i = 0; i < list_length(taken); i++) {
        if (strcmp(list_nth(taken, i), name) == 0) {
            return true;
        }
    }
    return false;
}

/* Returns the SQL name, with a number added if it is taken, and adds it to those that are. */
static const char *import_claim_name(List **taken, const char *name, bool is_column)
{
    char *plain = binding_make_name(name);
    char *chosen = plain;
    for (int number = 2;
         import_is_taken(*taken, chosen) || (is_column && SystemAttributeByName(chosen));
         number++) {
        chosen = psprintf("%s_%d", plain, number);
    }
    *taken = lappend(*taken, chosen);
    return chosen;
}

static void import_add_columns(StringInfo command, const struct schema *schema,
                               const struct schema_set *set, const char *record_column)
{
    List *taken = NIL;
    if (record_column) {
        taken = list_make1(pstrdup(record_column));
    }
    for (uint32_t i = 0; i < set->field_count; i++) {
        const struct schema_item *item = &schema->items[set->fields[i].item];
        appendStringInfo(command, "%s%s %s%s OPTIONS (item %s)", i > 0 ? ", " : "",
                         quote_identifier(import_claim_name(&taken, item->name, true)),
                         format_type_be_qualified(column_choose_type(item)),
                         item->count > 1 ? "[]" : "", quote_literal_cstr(item->name));
    }
    if (record_column) {
        appendStringInfo(command, ", %s integer OPTIONS (record_number 'true')",
                         quote_identifier(record_column));
    }
}

static char *import_make_command(const ImportForeignSchemaStmt *statement,
                                 const struct schema *schema, const struct schema_set *set,
                                 const char *name)
{
    StringInfoData command;
    initStringInfo(&command);
    appendStringInfo(&command, "CREATE FOREIGN TABLE %s (", quote_identifier(name));
    import_add_columns(&command, schema, set,
                       options_get_text(statement->options, "record_column", NULL));
    appendStringInfo(&command, ") SERVER %s OPTIONS (database %s, set %s, layout '%s'",
                     quote_identifier(statement->server_name), quote_literal_cstr(schema->name),
                     quote_literal_cstr(set->name), binding_describe_layout(schema, set));
    for (int i = 0; i < list_length(statement->options); i++) {
        DefElem *option = list_nth(statement->options, i);
        if (strcmp(option->defname, "record_column") != 0) {
            appendStringInfo(&command, ", %s %s", quote_identifier(option->defname),
                             quote_literal_cstr(defGetString(option)));
        }
    }
    appendStringInfoChar(&command, ')');
    return command.data;
}

/* PostgreSQL passes over a name in LIMIT TO or EXCEPT that matches nothing, without a word. */
static void import_warn_of_unknown_tables(const ImportForeignSchemaStmt *statement, List *tables)
{
    for (int i = 0; i < list_length(statement->table_list); i++) {
        const char *name = list_nth_node(RangeVar, statement->table_list, i)->relname;
        if (!import_is_taken(tables, name)) {
            ereport(WARNING, errcode(ERRCODE_FDW_TABLE_NOT_FOUND),
                    errmsg("there is no table \"%s\" to import", name),
                    errhint("A table's name is in lower case, and the user needs the READ "
                            "privilege on its data set."));
        }
    }
}

/* PostgreSQL itself applies LIMIT TO and EXCEPT to the commands. */
static List *import_list_commands(ImportForeignSchemaStmt *statement, Oid server)
{
    options_check(statement->options, OPTION_OF_IMPORT);
    struct link link;
    link_init(&link, GetForeignServer(server), GetUserId());
    Bitmapset *readable = NULL;
    const struct schema *schema =
        &link_describe(&link, statement->remote_schema, &readable)->schema;
    List *commands = NIL;
    List *taken = NIL;
    List *tables = NIL;
    for (uint32_t i = 0; i < schema->set_count; i++) {
        /* Every set claims its name, so that a table's name does not depend on who imports it. */
        const char *name = import_claim_name(&taken, schema->sets[i].name, false);
        if (bms_is_member((int)i, readable)) {
            commands =
                lappend(commands, import_make_command(statement, schema, &schema->sets[i], name));
            tables = lappend(tables, pstrdup(name));
        }
    }
    import_warn_of_unknown_tables(statement, tables);
    return commands;
}

void import_add_callbacks(FdwRoutine *routine)
{
    routine->ImportForeignSchema = import_list_commands;
}
