#include "ctl/query/report/columns.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "ctl/query/report/pager.h"
#include "ctl/query/text/layout.h"

static const struct spacing no_spacing;

struct list_pager {
    struct pager pager;
    struct buffer heading;
};

void columns_add(struct columns *columns, const struct reference *reference)
{
    *MEMORY_APPEND(columns->references, columns->count) = *reference;
}

void columns_add_all(struct columns *columns, const struct compound *compound)
{
    for (uint32_t part = 0; part < compound->count; part++) {
        const struct data_set *set = compound->parts[part].set;
        for (size_t i = 0; i < set->field_count; i++) {
            struct reference reference = {.part = part, .field = &set->fields[i]};
            compound_locate(compound, &reference);
            columns_add(columns, &reference);
        }
    }
}

/* Returns the list with every element of each compound item that has no subscript. */
static struct columns columns_expand(const struct columns *columns, const struct compound *compound)
{
    struct columns expanded = {0};
    for (size_t i = 0; i < columns->count; i++) {
        struct reference reference = columns->references[i];
        do {
            compound_locate(compound, &reference);
            columns_add(&expanded, &reference);
        } while (!reference.has_subscript && ++reference.element < reference.field->item->count);
    }
    return expanded;
}

void columns_start_printing(const struct printout *printout)
{
    work_start_phase(printout->work,
                     listing_is_on_screen(printout->listing) ? NULL : "entries printed",
                     sorter_get_count(printout->rows));
}

bool columns_take_record(const struct printout *printout, const uint8_t **record,
                         struct error *error)
{
    if (ferror_unlocked(listing_get_file(printout->listing))) {
        return listing_flush(printout->listing, error) &&
               error_set(error, "cannot write the listing");
    }
    return work_step(printout->work, error) && sorter_take(printout->rows, record, error);
}

struct table columns_make_table(const struct printout *printout)
{
    return (struct table){.listing = printout->listing,
                          .format = printout->format,
                          .cells.memory_bytes = printout->work->memory_bytes};
}

struct table_column *columns_add_to_table(struct table *table, const struct compound *compound,
                                          const struct reference *reference)
{
    const struct item *item = reference->field->item;
    const struct part *part = &compound->parts[reference->part];
    struct table_column *column = table_add_column(table);
    bool needs_database = false;
    for (const struct part *other = compound->parts; other < compound->parts + compound->count;
         other++) {
        needs_database = needs_database || (other != part && strcmp(other->name, part->name) == 0);
    }
    if (needs_database) {
        snprintf(column->name, sizeof column->name, "%s:%s.%s", part->set->database->name,
                 part->name, item->name);
    } else if (compound->count > 1) {
        snprintf(column->name, sizeof column->name, "%s.%s", part->name, item->name);
    } else {
        snprintf(column->name, sizeof column->name, "%s", item->name);
    }
    column->is_number = !item_is_string(item->type);
    column->element = item->count > 1 ? reference->element + 1 : 0;
    return column;
}

bool columns_format(const struct compound *compound, const struct reference *reference,
                    const uint8_t *row, bool is_exact, struct characters *text)
{
    const struct item *item = reference->field->item;
    const uint8_t *value = compound_get_value(row, reference);
    if (value) {
        element_format(item, compound->parts[reference->part].set->database->charset, value,
                       is_exact, text);
        return true;
    }
    for (text->count = 0; text->count < element_get_width(item);) {
        characters_add(text, '*');
    }
    return false;
}

static bool columns_print_table(const struct printout *printout, const struct columns *listed,
                                struct error *error)
{
    struct columns columns = columns_expand(listed, printout->compound);
    struct table table = columns_make_table(printout);
    for (size_t i = 0; i < columns.count; i++) {
        const struct reference *reference = &columns.references[i];
        struct table_column *column = columns_add_to_table(&table, printout->compound, reference);
        if (column->element != 0 && !reference->has_subscript) {
            column->element_count = reference->field->item->count;
        }
    }
    table_start(&table);
    const uint8_t *record;
    bool ok = columns_take_record(printout, &record, error);
    while (ok && record) {
        for (size_t i = 0; ok && i < columns.count; i++) {
            struct characters text;
            bool has_value = columns_format(printout->compound, &columns.references[i],
                                            record + printout->key_size, true, &text);
            ok = table_add_cell(&table, has_value ? &text : NULL, error);
        }
        ok = ok && columns_take_record(printout, &record, error);
    }
    free(columns.references);
    return table_finish(&table, ok, error);
}

/* Appends a value in its column. One that is too wide pushes the later ones on, and is not cut. */
static void columns_append_cell(const struct item *item, struct characters *text,
                                struct buffer *line)
{
    size_t width = element_get_width(item);
    size_t padding = width - MIN(text->count, width);
    size_t before = item_is_string(item->type) ? 0 : padding;
    size_t after = padding - before + LAYOUT_LIST_GAP;
    characters_make_printable(text);
    memset(buffer_extend(line, before), ' ', before);
    characters_print(text->codes, text->count, line);
    memset(buffer_extend(line, after), ' ', after);
}

static void columns_write_list_heading(struct pager *pager)
{
    const struct list_pager *list = (struct list_pager *)pager;
    pager_write_heading(pager, buffer_view(&list->heading), &(struct spacing){.lines_after = 1});
}

/* Makes the heading of a list, and returns how many columns fit on a line. */
static size_t columns_make_heading(const struct printout *printout, const struct columns *columns,
                                   struct buffer *heading)
{
    size_t limit =
        printout->listing->uses_printer ? LAYOUT_PRINTER_COLUMNS : LAYOUT_TERMINAL_COLUMNS;
    for (size_t i = 0; i < columns->count; i++) {
        const struct item *item = columns->references[i].field->item;
        size_t width = element_get_width(item);
        if (i > 0 && heading->size + width > limit) {
            console_note(printout->work->console,
                         "the items from %s on do not fit on the line; FORMAT=TABLE shows them all",
                         item->name);
            return i;
        }
        struct characters name;
        characters_assign_text(&name, item->name);
        name.count = MIN(name.count, width);
        columns_append_cell(item, &name, heading);
    }
    return columns->count;
}

bool columns_print_list(const struct printout *printout, const struct columns *columns,
                        struct error *error)
{
    columns_start_printing(printout);
    if (printout->format != TABLE_QUERY) {
        return columns_print_table(printout, columns, error);
    }
    struct list_pager list = {.pager = {.listing = printout->listing,
                                        .controls.lines = LAYOUT_PAGE_LINES,
                                        .write_headings = columns_write_list_heading}};
    size_t count = columns_make_heading(printout, columns, &list.heading);
    pager_start(&list.pager);
    struct buffer line = {0};
    const uint8_t *record;
    bool ok = columns_take_record(printout, &record, error);
    while (ok && record) {
        line.size = 0;
        for (size_t i = 0; i < count; i++) {
            struct characters text;
            columns_format(printout->compound, &columns->references[i], record + printout->key_size,
                           false, &text);
            columns_append_cell(columns->references[i].field->item, &text, &line);
        }
        ok = pager_write(&list.pager, buffer_view(&line), &no_spacing, error) &&
             columns_take_record(printout, &record, error);
    }
    buffer_free(&line);
    buffer_free(&list.heading);
    return ok;
}

/* Prints one row, with an element on each line. */
static bool columns_print_entry(const struct printout *printout, const struct columns *columns,
                                bool omits_names, struct pager *pager, const uint8_t *row,
                                struct error *error)
{
    const struct compound *compound = printout->compound;
    struct spacing spacing = {.lines_before = 1};
    struct buffer line = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < columns->count; i++) {
        const struct reference *reference = &columns->references[i];
        const struct part *part = &compound->parts[reference->part];
        if (compound->count > 1 && !omits_names &&
            (i == 0 || reference[-1].part != reference->part)) {
            line.size = 0;
            buffer_print(&line, LAYOUT_ALL_SET, part->set->database->name, part->name);
            ok = pager_write(pager, buffer_view(&line), &spacing, error);
            spacing = no_spacing;
        }
        line.size = 0;
        if (!omits_names) {
            char name[ELEMENT_NAME_MAX_BYTES];
            element_format_name(reference->field->item, reference->element, name);
            buffer_print(&line, LAYOUT_ALL_NAME, name);
        }
        struct characters text;
        columns_format(compound, reference, row, false, &text);
        characters_make_printable(&text);
        characters_print(text.codes, text.count, &line);
        ok = ok && pager_write(pager, buffer_view(&line), &spacing, error);
        spacing = no_spacing;
    }
    buffer_free(&line);
    return ok;
}

bool columns_print_all(const struct printout *printout, const struct statements *statements,
                       struct error *error)
{
    struct columns items = {0};
    columns_add_all(&items, printout->compound);
    columns_start_printing(printout);
    bool ok;
    if (printout->format != TABLE_QUERY) {
        ok = columns_print_table(printout, &items, error);
    } else {
        struct columns elements = columns_expand(&items, printout->compound);
        struct pager pager = {.listing = printout->listing, .controls = statements->controls};
        const uint8_t *record;
        ok = columns_take_record(printout, &record, error);
        while (ok && record) {
            ok = columns_print_entry(printout, &elements, statements->omits_names, &pager,
                                     record + printout->key_size, error) &&
                 columns_take_record(printout, &record, error);
        }
        free(elements.references);
    }
    free(items.references);
    return ok;
}
