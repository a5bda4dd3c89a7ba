/*
 * dbtables: lists the data sets of a database with their items, indexes and paths, as text or JSON.
 */
#include <stdio.h>

#include "common/base/json_text.h"
#include "common/base/text.h"
#include "ctl/schema/printer.h"
#include "ctl/shared/admin.h"
#include "ctl/shared/layout.h"

static const struct tool tool = {
    .name = "dbtables",
    .letters = "u:p:h:l:sT",
    .long_options = {{"json", 'j', false}, LAYOUT_OPTION},
    .old_options = {TOOL_OLD_DEBUG},
    .usage = "usage: dbtables [options] database [set ...]\n"
             "Lists the data sets of a database, with their items, indexes and paths.\n\n"
             "  -s           only the data sets\n"
             "  -T           types as TurboIMAGE writes them\n"
             "  -l lines     start a new page, with a heading, after so many lines\n"
             "  --json       print JSON\n" LAYOUT_USAGE
             "  -u, -p, -h   user, password and server, as for dbinfo\n"};

struct report {
    const struct admin_database *database;
    bool turboimage;     /* Types are written as TurboIMAGE writes them. */
    uint64_t page_lines; /* the length of a page, or 0 for one long page */
    uint64_t lines_used; /* how many lines of the current page have been printed */
    struct buffer rows;  /* the lines of the table that is being collected */
};

struct table {
    const char *title;
    bool names_database;    /* The title is followed by the database's name. */
    const char *heading;    /* without its last line end */
    uint64_t heading_lines; /* including the title and the blank line after it */
    void (*add)(struct report *, uint32_t set);
};

/* Prints the collected rows, with a title and a heading before the first and on each new page. */
static void dbtables_print_table(struct report *report, const struct table *table)
{
    char *rest = buffer_get_text(&report->rows);
    bool has_heading = false;
    for (const char *line = text_take_line(&rest); line; line = text_take_line(&rest)) {
        /* A table's first row comes with a blank line and the heading. */
        uint64_t lines_needed = has_heading ? 1 : table->heading_lines + 2;
        bool is_full =
            report->page_lines != 0 && report->lines_used + lines_needed > report->page_lines;
        if (is_full) {
            putchar('\f');
            report->lines_used = 0;
        } else if (!has_heading && report->lines_used > 0) {
            putchar('\n');
            report->lines_used++;
        }
        if (is_full || !has_heading) {
            fputs(table->title, stdout);
            if (table->names_database) {
                printf(" of %s", report->database->schema.name);
            }
            printf("\n\n%s\n", table->heading);
            report->lines_used += table->heading_lines;
            has_heading = true;
        }
        puts(line);
        report->lines_used++;
    }
    report->rows.size = 0;
}

static void dbtables_add_set(struct report *report, uint32_t number)
{
    const struct schema_set *set = &report->database->schema.sets[number];
    buffer_print(&report->rows, "%-16s %3u %4c %5u %6u %5u %7u %10u\n", set->name, number + 1,
                 set->kind, set->field_count, set->entry_size, set->path_count + set->link_count,
                 set->index_count, report->database->sets[number].entries);
}

/*
 * Returns the ROLE column, with a blank before it: for a key or search item, for a sort item, or
 * empty.
 */
static const char *dbtables_name_role(const struct schema_set *set, uint32_t field)
{
    bool is_key = set->kind != SET_DETAIL && field == set->key_field;
    if (is_key || schema_find_path(set, set->fields[field].item) != SCHEMA_NONE) {
        return " Srch";
    }
    for (uint32_t i = 0; i < set->path_count; i++) {
        if (set->paths[i].sort_field == field) {
            return " Sort";
        }
    }
    return "";
}

static void dbtables_add_fields(struct report *report, uint32_t number)
{
    const struct schema *schema = &report->database->schema;
    const struct schema_set *set = &schema->sets[number];
    for (uint32_t i = 0; i < set->field_count; i++) {
        const struct schema_field *field = &set->fields[i];
        const struct schema_item *item = &schema->items[field->item];
        struct buffer type = {0};
        printer_print_type(item, report->turboimage, &type);
        buffer_print(&report->rows, "%-16s %-18s %4u %-6s %5u %5u %6u%s\n", i == 0 ? set->name : "",
                     item->name, field->item + 1, buffer_get_text(&type), field->offset,
                     item->count, field->size, dbtables_name_role(set, i));
        buffer_free(&type);
    }
    for (uint32_t i = 0; i < set->index_count; i++) {
        const struct schema_index *index = &set->indexes[i];
        const struct schema_index_item *index_item = &schema->index_items[index->index_item];
        buffer_print(&report->rows, "%-16s %-18s %4u %25s Indx", "", index_item->name,
                     schema->item_count + index->index_item + 1, "");
        if (index->collation != SCHEMA_NONE) {
            buffer_print(&report->rows, " %s", schema->collations[index->collation].name);
        }
        buffer_print(&report->rows, "%s\n", index_item->skips_empty ? " (EMPTY)" : "");
        for (uint32_t k = 0; k < index_item->segment_count; k++) {
            const struct schema_segment *segment = &index_item->segments[k];
            /* With a precision of 0, a start of 0 stays blank, as in release 0.1.0. */
            buffer_print(&report->rows, "%-16s   %-16s %4u %12.0u %12u Seg\n", "",
                         schema->items[segment->item].name, segment->item + 1, segment->offset,
                         segment->size);
        }
    }
}

static void dbtables_add_eloquence_index(struct report *report, const struct schema_index *index)
{
    const struct schema *schema = &report->database->schema;
    const struct schema_index_item *index_item = &schema->index_items[index->index_item];
    uint32_t size = 0;
    for (uint32_t i = 0; i < index_item->segment_count; i++) {
        size += index_item->segments[i].size;
    }
    buffer_print(&report->rows, "%22s%-16s %4u %18u %5u  Indx%s\n", "", index_item->name,
                 schema->item_count + index->index_item + 1, 1, size,
                 index_item->skips_empty ? " (EMPTY)" : "");
    for (uint32_t i = 0; i < index_item->segment_count; i++) {
        const struct schema_segment *segment = &index_item->segments[i];
        const struct schema_item *item = &schema->items[segment->item];
        struct buffer type = {0};
        printer_print_type(item, report->turboimage, &type);
        buffer_print(&report->rows, "%22s%-16s %4u  %-5.1s %5u %11u  Seg\n", "", item->name,
                     segment->item + 1, buffer_get_text(&type), segment->offset, segment->size);
        buffer_free(&type);
    }
}

/* Adds the same facts as dbtables_add_fields, in the columns of Eloquence's manual. */
static void dbtables_add_eloquence_fields(struct report *report, uint32_t number)
{
    const struct schema *schema = &report->database->schema;
    const struct schema_set *set = &schema->sets[number];
    for (uint32_t i = 0; i < set->field_count; i++) {
        const struct schema_field *field = &set->fields[i];
        const struct schema_item *item = &schema->items[field->item];
        const char *role = dbtables_name_role(set, i);
        if (i == 0) {
            buffer_print(&report->rows, "%-16s %3u  ", set->name, number + 1);
        } else {
            buffer_print(&report->rows, "%22s", "");
        }
        struct buffer type = {0};
        printer_print_type(item, report->turboimage, &type);
        buffer_print(&report->rows, "%-16s %4u  %-5s %5u %5u %5u%s%s\n", item->name,
                     field->item + 1, buffer_get_text(&type), field->offset, item->count,
                     field->size, role[0] != '\0' ? " " : "", role);
        buffer_free(&type);
    }
    for (uint32_t i = 0; i < set->index_count; i++) {
        dbtables_add_eloquence_index(report, &set->indexes[i]);
    }
}

static void dbtables_add_paths(struct report *report, uint32_t number)
{
    const struct schema *schema = &report->database->schema;
    const struct schema_set *set = &schema->sets[number];
    for (uint32_t i = 0; i < set->path_count; i++) {
        const struct schema_path *path = &set->paths[i];
        if (report->database->sets[path->master].visible) {
            const char *sort_item = "-";
            if (path->sort_field != SCHEMA_NONE) {
                sort_item = schema->items[set->fields[path->sort_field].item].name;
            }
            buffer_print(&report->rows, "%-16s %4u %-16s %-16s %-16s %s\n", set->name, i + 1,
                         schema->items[set->fields[path->field].item].name,
                         schema->sets[path->master].name, sort_item,
                         i == set->primary_path ? "yes" : "no");
        }
    }
}

static json_t *dbtables_make_fields(const struct report *report, const struct schema_set *set)
{
    json_t *fields = json_array();
    for (uint32_t i = 0; i < set->field_count; i++) {
        const struct schema_field *field = &set->fields[i];
        const struct schema_item *item = &report->database->schema.items[field->item];
        const char *role = dbtables_name_role(set, i);
        struct buffer type = {0};
        printer_print_type(item, report->turboimage, &type);
        json_t *row = json_pack("{s:o, s:s, s:s?}", "name", json_text_make(item->name), "type",
                                buffer_get_text(&type), "role", role[0] != '\0' ? role + 1 : NULL);
        json_text_set_number(row, "number", field->item + 1);
        json_text_set_number(row, "start", field->offset);
        json_text_set_number(row, "count", item->count);
        json_text_set_number(row, "bytes", field->size);
        json_array_append_new(fields, row);
        buffer_free(&type);
    }
    return fields;
}

static json_t *dbtables_make_indexes(const struct schema *schema, const struct schema_set *set)
{
    json_t *indexes = json_array();
    for (uint32_t i = 0; i < set->index_count; i++) {
        const struct schema_index *index = &set->indexes[i];
        const struct schema_index_item *item = &schema->index_items[index->index_item];
        json_t *segments = json_array();
        for (uint32_t k = 0; k < item->segment_count; k++) {
            const struct schema_segment *segment = &item->segments[k];
            json_array_append_new(segments,
                                  json_pack("{s:o, s:I, s:I}", "item",
                                            json_text_make(schema->items[segment->item].name),
                                            "start", (json_int_t)segment->offset, "bytes",
                                            (json_int_t)segment->size));
        }
        json_t *row = json_pack("{s:o, s:o, s:b}", "name", json_text_make(item->name), "segments",
                                segments, "skips_empty", item->skips_empty);
        json_text_set_number(row, "number", schema->item_count + index->index_item + 1);
        if (index->collation != SCHEMA_NONE) {
            json_object_set_new(row, "language",
                                json_text_make(schema->collations[index->collation].name));
        }
        json_array_append_new(indexes, row);
    }
    return indexes;
}

static json_t *dbtables_make_paths(const struct admin_database *database,
                                   const struct schema_set *set)
{
    const struct schema *schema = &database->schema;
    json_t *paths = json_array();
    for (uint32_t i = 0; i < set->path_count; i++) {
        const struct schema_path *path = &set->paths[i];
        if (!database->sets[path->master].visible) {
            continue;
        }
        json_t *row = json_pack("{s:I, s:o, s:o, s:b}", "number", (json_int_t)i + 1, "search_item",
                                json_text_make(schema->items[set->fields[path->field].item].name),
                                "master", json_text_make(schema->sets[path->master].name),
                                "primary", i == set->primary_path);
        if (path->sort_field != SCHEMA_NONE) {
            const struct schema_item *item = &schema->items[set->fields[path->sort_field].item];
            json_object_set_new(row, "sort_item", json_text_make(item->name));
        }
        json_array_append_new(paths, row);
    }
    return paths;
}

static void dbtables_print_json(const struct report *report, bool only_sets)
{
    const struct admin_database *database = report->database;
    json_t *sets = json_array();
    for (uint32_t i = 0; i < database->schema.set_count; i++) {
        const struct schema_set *set = &database->schema.sets[i];
        if (!database->sets[i].chosen) {
            continue;
        }
        json_t *row = json_pack("{s:o, s:I, s:s#}", "name", json_text_make(set->name), "number",
                                (json_int_t)i + 1, "type", &(char){(char)set->kind}, 1);
        json_text_set_number(row, "bytes", set->entry_size);
        json_text_set_number(row, "entries", database->sets[i].entries);
        if (!only_sets) {
            json_object_set_new(row, "fields", dbtables_make_fields(report, set));
            json_object_set_new(row, "indexes", dbtables_make_indexes(&database->schema, set));
            json_object_set_new(row, "paths", dbtables_make_paths(database, set));
        }
        json_array_append_new(sets, row);
    }
    json_text_output(
        json_pack("{s:o, s:o}", "database", json_text_make(database->schema.name), "sets", sets));
}

static const struct table sets_table = {
    "Data sets", true, "DATA SET         NUM TYPE ITEMS  BYTES PATHS INDEXES    ENTRIES", 3,
    dbtables_add_set};
static const struct table paths_table = {
    "Paths", true,
    "DETAIL           PATH SEARCH ITEM      MASTER           SORT ITEM        PRIMARY", 3,
    dbtables_add_paths};
static const struct table fields_tables[] = {
    [LAYOUT_ELOQUENCE] =
        {"                         D A T A   S E T   F I E L D S", false,
         "Data Set Name    Set  Item Name        Item  Item  Start  Item  Item  Item\n"
         "                 Num                   Num   Type  Byte   Cnt   Len   Role\n",
         5, dbtables_add_eloquence_fields},
    [LAYOUT_ELOQUORUM] = {"Fields", true,
                          "DATA SET         ITEM                NUM TYPE   START COUNT  BYTES ROLE",
                          3, dbtables_add_fields}};

int main(int argc, char **argv)
{
    struct tool_options options;
    tool_parse_options(&tool, argc, argv, 1, SIZE_MAX, &options);
    struct admin_database database;
    struct report report = {.database = &database, .turboimage = options.values['T']};
    if (options.values['l'] &&
        (!text_parse_number(options.values['l'], UINT32_MAX, &report.page_lines) ||
         (report.page_lines > 0 && report.page_lines < 5))) {
        tool_refuse_usage(&tool, "-l needs a number of lines, at least 5");
    }
    const struct table *tables[] = {&sets_table, &fields_tables[layout_choose(&tool, &options)],
                                    &paths_table};
    size_t table_count = options.values['s'] ? 1 : 3;
    options.values['s'] = NULL; /* admin_open_database would take -s for a service. */
    struct error error;
    admin_choose_reader(&options, options.words[0]);
    bool ok = admin_open_database(&options, &database, &error);
    if (ok && options.values['j']) {
        dbtables_print_json(&report, table_count == 1);
        table_count = 0;
    }
    for (size_t table = 0; ok && table < table_count; table++) {
        for (uint32_t set = 0; set < database.schema.set_count; set++) {
            if (database.sets[set].chosen) {
                tables[table]->add(&report, set);
            }
        }
        dbtables_print_table(&report, tables[table]);
    }
    buffer_free(&report.rows);
    admin_close_database(&database);
    return tool_finish(&tool, ok, &error);
}
