/*
 * dbdumpcat: prints the catalog of the cluster or of a database as system tables.
 *
 * Each table is first collected as text, in which a row is a line and a tab follows each cell. That
 * text is then printed in columns, or converted to JSON.
 */
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "access.pb-c.h"
#include "common/base/assert.h"
#include "common/base/json_text.h"
#include "common/base/text.h"
#include "ctl/shared/admin.h"
#include "ctl/shared/layout.h"

enum {
    COLUMNS_MAX = 8,
    DATABASE_NAME_WIDTH = 20 /* in Eloquence's sysdb */
};

static const struct tool tool = {
    .name = "dbdumpcat",
    .letters = "lnt:" ADMIN_LETTERS,
    .long_options = {{"json", 'j', false}, LAYOUT_OPTION},
    .old_options = {TOOL_OLD_DEBUG},
    .usage =
        "usage: dbdumpcat [options] [database]\n"
        "Prints the catalog of the cluster, or of a database, as far as the user may see it.\n\n"
        "  -l           only list the tables\n"
        "  -t table     only this one, by id or name\n"
        "  --json       print JSON: for each table, its rows\n"
        "  -n           for scripts: no headings or padding, and | between the "
        "columns\n" LAYOUT_USAGE ADMIN_USAGE};

struct dump {
    const struct admin_database *database; /* has no schema if the cluster is shown */
    const Access__Catalog *catalog; /* the users, groups and databases that the server sent */
    struct buffer rows;             /* the text of the table that is being collected */
    json_t *json;                   /* the tables so far, or NULL if the output is text */
    bool as_eloquence; /* The tables are printed in columns, as Eloquence's manual shows them. */
};

/* Adds a cell with a name, escaping whatever could be taken for a separator. */
static void dump_add_name(struct dump *dump, const char *name)
{
    struct buffer printable = {0};
    text_append_printable(&printable, name);
    for (const char *at = buffer_get_text(&printable); *at != '\0'; at++) {
        if (*at == '|' && !dump->json) {
            buffer_print(&dump->rows, "\\x7c");
        } else {
            buffer_print(&dump->rows, "%c", *at);
        }
    }
    buffer_print(&dump->rows, "\t");
    buffer_free(&printable);
}

static void dump_end_with_privileges(struct dump *dump, uint32_t privileges)
{
    access_print_privileges(privileges, &dump->rows);
    buffer_print(&dump->rows, "\t\n");
}

static void dump_users(struct dump *dump)
{
    for (size_t i = 0; i < dump->catalog->n_users; i++) {
        buffer_print(&dump->rows, "%u\t", dump->catalog->users[i]->id);
        dump_add_name(dump, dump->catalog->users[i]->name);
        dump_end_with_privileges(dump, dump->catalog->users[i]->privileges);
    }
}

static void dump_databases(struct dump *dump)
{
    for (size_t i = 0; i < MIN(dump->catalog->n_database_ids, dump->catalog->n_database_names);
         i++) {
        buffer_print(&dump->rows, "%u\t", dump->catalog->database_ids[i]);
        dump_add_name(dump, dump->catalog->database_names[i]);
        /* Eloquence's flags and nodeid describe its own storage, so they only hold their places. */
        buffer_print(&dump->rows, "%s\n", dump->as_eloquence ? "00000000\t0\t" : "");
    }
}

static void dump_groups(struct dump *dump)
{
    for (size_t i = 0; i < dump->catalog->n_groups; i++) {
        dump_add_name(dump, dump->catalog->groups[i]->name);
        dump_end_with_privileges(dump, dump->catalog->groups[i]->privileges);
    }
}

/*
 * Joins each group's members with the users. Both lists are sorted by id, so one pass merges them.
 */
static void dump_members(struct dump *dump)
{
    for (size_t i = 0; i < dump->catalog->n_groups; i++) {
        const Access__Group *group = dump->catalog->groups[i];
        size_t member = 0;
        size_t place = 0;
        while (member < group->n_members && place < dump->catalog->n_users) {
            const Access__User *user = dump->catalog->users[place];
            if (user->id == group->members[member]) {
                dump_add_name(dump, group->name);
                dump_add_name(dump, user->name);
                buffer_print(&dump->rows, "\n");
            }
            if (user->id < group->members[member]) {
                place++;
            } else {
                member++;
            }
        }
    }
}

static void dump_set(struct dump *dump, uint32_t number)
{
    const struct schema_set *set = &dump->database->schema.sets[number];
    buffer_print(&dump->rows, "%u\t%s\t%c\t%u\t%u\t\n", number + 1, set->name, set->kind,
                 set->entry_size, dump->database->sets[number].entries);
}

static void dump_fields(struct dump *dump, uint32_t number)
{
    const struct schema *schema = &dump->database->schema;
    const struct schema_set *set = &schema->sets[number];
    for (const struct schema_field *field = set->fields; field < set->fields + set->field_count;
         field++) {
        const struct schema_item *item = &schema->items[field->item];
        buffer_print(&dump->rows, "%s\t%u\t%s\t%c\t%u\t%u\t%u\t\n", set->name, field->item + 1,
                     item->name, item->letter, item->size, item->count, field->offset);
    }
}

static void dump_indexes(struct dump *dump, uint32_t number)
{
    const struct schema *schema = &dump->database->schema;
    const struct schema_set *set = &schema->sets[number];
    for (const struct schema_index *index = set->indexes; index < set->indexes + set->index_count;
         index++) {
        const struct schema_index_item *item = &schema->index_items[index->index_item];
        buffer_print(&dump->rows, "%s\t%s\t%s", set->name, item->name,
                     item->skips_empty ? "(EMPTY) " : "");
        for (uint32_t i = 0; i < item->segment_count; i++) {
            const struct schema_segment *segment = &item->segments[i];
            buffer_print(&dump->rows, "%s%s:", i > 0 ? "," : "", schema->items[segment->item].name);
            if (segment->offset > 0) {
                buffer_print(&dump->rows, "%u.", segment->offset + 1);
            }
            buffer_print(&dump->rows, "%u", segment->size);
        }
        const char *language = "-";
        if (index->collation != SCHEMA_NONE) {
            language = schema->collations[index->collation].name;
        }
        buffer_print(&dump->rows, "\t%s\t\n", language);
    }
}

static void dump_privileges(struct dump *dump, uint32_t set)
{
    for (size_t i = 0; i < dump->catalog->n_groups; i++) {
        const Access__Group *group = dump->catalog->groups[i];
        if (set < group->sets.len && group->sets.data[set] != 0) {
            dump_add_name(dump, dump->database->schema.sets[set].name);
            dump_add_name(dump, group->name);
            dump_end_with_privileges(dump, group->sets.data[set]);
        }
    }
}

static void dump_properties(struct dump *dump)
{
    for (enum property property = 0; property < PROPERTY_COUNT; property++) {
        struct buffer line = {0};
        property_print(property, dump->database->properties[property], &line);
        char *value = buffer_get_text(&line);
        dump_add_name(dump, strsep(&value, "="));
        dump_add_name(dump, value);
        buffer_print(&dump->rows, "\n");
        buffer_free(&line);
    }
}

static const struct table {
    const char *id;
    const char *name;
    bool of_database;    /* It describes one database, and not the cluster. */
    const char *columns; /* the heading, as a row */
    /* Exactly one of these two adds the rows: all at once, or for one visible set at a time. */
    void (*fill)(struct dump *);
    void (*fill_for_set)(struct dump *, uint32_t set);
} tables[] = {
    {"30", "sysuser", false, "uid\tname\tprivileges\t", dump_users, NULL},
    {"31", "sysdb", false, "dbid\tname\t", dump_databases, NULL},
    {"40", "systables", true, "tableid\tname\ttype\tbytes\tentries\t", NULL, dump_set},
    {"41", "syscolumns", true, "table\tcolid\tname\ttype\tsize\tcount\toffset\t", NULL,
     dump_fields},
    {"42", "sysindex", true, "table\tname\tsegments\tlanguage\t", NULL, dump_indexes},
    {"43", "sysgroup", true, "name\tprivileges\t", dump_groups, NULL},
    {"44", "sysmember", true, "group\tuser\t", dump_members, NULL},
    {"45", "sysprivilege", true, "table\tgroup\tprivileges\t", NULL, dump_privileges},
    {"46", "sysdbproperties", true, "name\tvalue\t", dump_properties, NULL},
};

/* Finds the width of each column, and returns the number of lines. */
static size_t dump_measure(const char *text, int widths[COLUMNS_MAX])
{
    size_t line_count = 0;
    size_t column = 0;
    for (const char *at = text; *at != '\0'; at++) {
        int length = (int)strcspn(at, "\t\n");
        widths[column] = MAX(widths[column], length);
        column++;
        if (*at == '\n') {
            line_count++;
            column = 0;
        }
        at += length;
    }
    return line_count;
}

/* Prints a table in columns, or if `plain`, with no title, padding or outer bars. */
static void dump_print(const struct table *table, const char *text, bool plain)
{
    int widths[COLUMNS_MAX] = {0};
    if (!plain) {
        size_t line_count = dump_measure(text, widths);
        printf("#%s %s (%zu entries)\n", table->id, table->name, line_count - 1);
    }
    size_t column = 0;
    for (const char *at = text; *at != '\0'; at++) {
        if (*at == '\n') {
            puts(plain ? "" : "|");
            column = 0;
            continue;
        }
        if (!plain || column > 0) {
            putchar('|');
        }
        int length = (int)strcspn(at, "\t\n");
        printf("%-*.*s", widths[column], length, at);
        column++;
        at += length;
    }
    if (!plain) {
        putchar('\n');
    }
}

static void dump_print_rule(const int widths[COLUMNS_MAX])
{
    for (size_t column = 0; column < COLUMNS_MAX && widths[column] > 0; column++) {
        for (int i = 0; i <= widths[column]; i++) {
            putchar('-');
        }
    }
    puts("-");
}

/* Prints a table in columns, with its title and its heading between rules. */
static void dump_print_as_eloquence(const struct table *table, char *text)
{
    int widths[COLUMNS_MAX] = {0};
    if (table->fill == dump_databases) {
        widths[1] = DATABASE_NAME_WIDTH;
    }
    size_t line_count = dump_measure(text, widths);
    dump_print_rule(widths);
    printf("#%s %s (%zu entries)\n", table->id, table->name, line_count - 1);
    for (size_t i = 0; i < line_count; i++) {
        if (i == 0) {
            dump_print_rule(widths);
        }
        char *line = text_take_line(&text);
        for (size_t column = 0; *line != '\0'; column++) {
            printf("|%-*s", widths[column], strsep(&line, "\t"));
        }
        puts("|");
        if (i == 0) {
            dump_print_rule(widths);
        }
    }
    putchar('\n');
}

static json_t *dump_make_cell(const char *column, const char *cell)
{
    static const char *const numeric[] = {"uid",   "dbid", "tableid", "bytes", "entries",
                                          "colid", "size", "count",   "offset"};
    for (size_t i = 0; i < COUNT_OF(numeric); i++) {
        if (strcmp(column, numeric[i]) == 0) {
            return json_integer(strtoll(cell, NULL, 10));
        }
    }
    return json_text_make(cell);
}

/* Converts a table's text, whose first line names the columns, to an array of objects. */
static json_t *dump_make_rows(char *text)
{
    const char *columns[COLUMNS_MAX];
    size_t count = 0;
    for (char *heading = text_take_line(&text); *heading != '\0';) {
        columns[count++] = strsep(&heading, "\t");
    }
    json_t *rows = json_array();
    for (char *line = text_take_line(&text); line; line = text_take_line(&text)) {
        json_t *row = json_object();
        for (size_t i = 0; i < count && line; i++) {
            json_object_set_new(row, columns[i], dump_make_cell(columns[i], strsep(&line, "\t")));
        }
        json_array_append_new(rows, row);
    }
    return rows;
}

/* Shows only the table's id and name, for -l. */
static void dump_list_table(const struct dump *dump, const struct table *table, bool plain)
{
    if (dump->json) {
        json_object_set_new(dump->json, table->name, json_integer(strtoll(table->id, NULL, 10)));
    } else if (plain) {
        printf("%s|%s\n", table->id, table->name);
    } else {
        printf("#%s %s\n", table->id, table->name);
    }
}

static void dump_show_table(struct dump *dump, const struct table *table, bool plain)
{
    dump->rows.size = 0;
    if (!plain || dump->json) {
        bool has_more = dump->as_eloquence && table->fill == dump_databases;
        buffer_print(&dump->rows, "%s%s\n", table->columns, has_more ? "flags\tnodeid\t" : "");
    }
    if (table->fill) {
        table->fill(dump);
    } else {
        for (uint32_t set = 0; set < dump->database->schema.set_count; set++) {
            if (dump->database->sets[set].visible) {
                table->fill_for_set(dump, set);
            }
        }
    }
    if (dump->json) {
        json_object_set_new(dump->json, table->name, dump_make_rows(buffer_get_text(&dump->rows)));
    } else if (dump->as_eloquence) {
        dump_print_as_eloquence(table, buffer_get_text(&dump->rows));
    } else {
        dump_print(table, buffer_get_text(&dump->rows), plain);
    }
}

static bool dump_tables(struct dump *dump, const struct tool_options *options, struct error *error)
{
    const char *wanted = options->values['t'];
    bool has_database = options->word_count > 0;
    bool found = false;
    for (const struct table *table = tables; table < tables + COUNT_OF(tables); table++) {
        bool is_wanted =
            !wanted || strcmp(wanted, table->id) == 0 || strcasecmp(wanted, table->name) == 0;
        /* The forms that release 0.1.0 had get no further table, unless it is asked for. */
        if (table->fill == dump_properties && !wanted) {
            is_wanted = dump->as_eloquence || dump->json;
        }
        if (table->of_database != has_database || !is_wanted) {
            continue;
        }
        found = true;
        if (options->values['l']) {
            dump_list_table(dump, table, options->values['n']);
        } else {
            dump_show_table(dump, table, options->values['n']);
        }
    }
    return found || error_set(error, "%s has no table %.40s; -l lists the tables",
                              has_database ? "a database" : "the cluster", wanted);
}

/* Returns the catalog, which is allocated in the arena, or NULL on failure. */
static const Access__Catalog *dump_fetch_catalog(struct admin_database *database,
                                                 struct arena *arena, struct error *error)
{
    Client__Call call = CLIENT__CALL__INIT;
    call.operation = CLIENT__OPERATION__CATALOG;
    call.database = database->schema.name;
    const Client__Reply *reply = admin_call(database->client_session, &call, false, error);
    if (!reply) {
        return NULL;
    }
    const Access__Catalog *catalog =
        message_decode_own(&access__catalog__descriptor, message_get_bytes(reply->catalog), arena);
    if (!catalog) {
        error_set(error, "the server's answer is malformed");
    }
    return catalog;
}

int main(int argc, char **argv)
{
    struct tool_options options;
    tool_parse_options(&tool, argc, argv, 0, 1, &options);
    enum layout layout = layout_choose(&tool, &options);
    struct admin_database database = {0};
    struct error error;
    admin_choose_reader(&options, options.words[0]);
    bool ok;
    if (options.word_count > 0) {
        ok = admin_open_database(&options, &database, &error);
    } else {
        database.client_session = admin_connect(&options, NULL, &error);
        ok = database.client_session != NULL;
    }
    struct arena arena = {0};
    struct dump dump = {.database = &database};
    if (options.values['j']) {
        dump.json = json_object();
    }
    dump.as_eloquence = layout == LAYOUT_ELOQUENCE && !dump.json && !options.values['n'];
    if (ok) {
        dump.catalog = dump_fetch_catalog(&database, &arena, &error);
    }
    ok = dump.catalog && dump_tables(&dump, &options, &error);
    if (ok && dump.json) {
        json_text_output(json_incref(dump.json));
    }
    json_decref(dump.json);
    buffer_free(&dump.rows);
    arena_free(&arena);
    admin_close_database(&database);
    return tool_finish(&tool, ok, &error);
}
