#include "ctl/query/report/lines.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "ctl/query/language/print_options.h"
#include "ctl/query/report/pager.h"
#include "ctl/query/text/layout.h"

struct lines {
    struct pager pager;
    const struct printout *printout;
    const struct figures *figures;
    char date[LANGUAGE_DATE_MAX_BYTES];
    char time[LANGUAGE_DATE_MAX_BYTES];
    bool is_on_screen;
    struct characters text; /* of one statement */
    struct buffer line;
    struct buffer heading;

    struct table table;
    const struct statement *row_line;                /* a statement of the line that makes a row */
    const struct statement *columns[STATEMENTS_MAX]; /* of the table */
};

static void lines_fill_with_asterisks(struct characters *text, size_t count)
{
    for (text->count = 0; text->count < count;) {
        characters_add(text, '*');
    }
}

static bool lines_is_number(const struct statement *statement)
{
    return statement->statistic != STATISTIC_NONE || print_options_has_number(statement);
}

/* Puts a statement's number into `text`. Returns false, with asterisks, if there is none. */
static bool lines_format_number(struct lines *lines, const struct statement *statement,
                                bool is_exact)
{
    struct number number = {.whole = lines->pager.page};
    bool has_value = statement->source == SOURCE_PAGE_NUMBER ||
                     figures_get_number(lines->figures, statement, &number);
    number.is_invalid |= !has_value;
    if (statement->mask && !is_exact) {
        mask_edit_number(statement->mask, &number, &lines->text);
    } else if (!number.is_invalid) {
        char digits[NUMBER_TEXT_MAX_BYTES];
        number_format(&number, is_exact, digits);
        characters_assign_text(&lines->text, digits);
    } else if (statement->source == SOURCE_ITEM && statement->statistic == STATISTIC_NONE) {
        columns_format(lines->printout->compound, &statement->reference, lines->figures->row,
                       is_exact, &lines->text);
    } else {
        lines_fill_with_asterisks(&lines->text, LAYOUT_SHORT_COLUMNS);
    }
    return has_value;
}

/* Puts a statement's text into `text`. */
static void lines_format_text(struct lines *lines, const struct statement *statement)
{
    struct characters *text = &lines->text;
    bool has_value = true;
    if (statement->source == SOURCE_ITEM) {
        has_value = columns_format(lines->printout->compound, &statement->reference,
                                   lines->figures->row, false, text);
        /* Text in UTF-8 may have fewer characters than its item has bytes. */
        while (text->count < statement->reference.field->item->size) {
            characters_add(text, ' ');
        }
    } else if (statement->source == SOURCE_TEXT) {
        characters_assign_text(text, statement->text);
    } else {
        characters_assign_text(text, statement->source == SOURCE_DATE ? lines->date : lines->time);
    }
    for (size_t i = 0; statement->drops_zeros && i + 1 < text->count && text->codes[i] == '0';
         i++) {
        text->codes[i] = ' ';
    }
    if (statement->mask && has_value) {
        mask_edit_text(statement->mask, text);
    } else if (statement->mask) {
        lines_fill_with_asterisks(text, statement->mask->count);
    }
}

/* Puts a statement into a line of `LAYOUT_PRINTER_COLUMNS`. */
static void lines_place(struct lines *lines, const struct statement *statement, uint32_t *line)
{
    struct characters *text = &lines->text;
    size_t room = statement->position;
    if (lines_is_number(statement)) {
        lines_format_number(lines, statement, false);
        size_t blanks = 0;
        while (blanks < text->count && text->codes[blanks] == ' ') {
            blanks++;
        }
        if (text->count - blanks > room) {
            lines_fill_with_asterisks(text, room);
        } else if (text->count > room) {
            memmove(text->codes, text->codes + text->count - room, room * sizeof *text->codes);
        }
    } else {
        lines_format_text(lines, statement);
    }
    text->count = MIN(text->count, room);
    /* The author of a report may put a printer's escape sequences into its text. Data may not. */
    if (statement->source != SOURCE_TEXT || lines->is_on_screen) {
        characters_make_printable(text);
    }
    memcpy(line + room - text->count, text->codes, text->count * sizeof *line);
}

/* Lays out the line that begins at `*position` in the statements, and moves that past it. */
static struct spacing lines_lay_out(struct lines *lines, size_t *position, struct buffer *utf8)
{
    const struct statements *statements = lines->figures->statements;
    const struct statement *first = &statements->list[*position];
    uint32_t line[LAYOUT_PRINTER_COLUMNS];
    size_t width = 0;
    struct spacing spacing = {0};
    for (; *position < statements->count; (*position)++) {
        const struct statement *statement = &statements->list[*position];
        if (statement->kind != first->kind || statement->number != first->number) {
            break;
        }
        while (width < statement->position) {
            line[width++] = ' ';
        }
        lines_place(lines, statement, line);
        spacing.lines_before = MAX(spacing.lines_before, statement->spacing.lines_before);
        spacing.lines_after = MAX(spacing.lines_after, statement->spacing.lines_after);
        spacing.skips_before |= statement->spacing.skips_before;
        spacing.skips_after |= statement->spacing.skips_after;
    }
    utf8->size = 0;
    characters_print(line, width, utf8);
    return spacing;
}

static void lines_write_headings(struct pager *pager)
{
    struct lines *lines = (struct lines *)pager;
    const struct statements *statements = lines->figures->statements;
    for (size_t i = 0; i < statements->count && statements->list[i].kind == STATEMENT_HEADING;) {
        struct spacing spacing = lines_lay_out(lines, &i, &lines->heading);
        pager_write_heading(pager, buffer_view(&lines->heading), &spacing);
    }
}

static bool lines_belongs_to(const struct statement *statement, enum statement_kind kind,
                             uint32_t level)
{
    return statement->kind == kind && (kind == STATEMENT_DETAIL || statement->number == level);
}

static void lines_add_column(struct lines *lines, const struct statement *statement)
{
    static const char *const statistics[] = {"", "ADD", "AVERAGE", "COUNT"};
    struct table *table = &lines->table;
    lines->columns[table->column_count] = statement;
    struct table_column *column;
    if (statement->source == SOURCE_ITEM) {
        column = columns_add_to_table(table, lines->printout->compound, &statement->reference);
    } else {
        column = table_add_column(table);
        snprintf(column->name, sizeof column->name, "R%u", statement->register_number);
    }
    column->is_number = lines_is_number(statement);
    if (statement->statistic != STATISTIC_NONE) {
        const struct table_column plain = *column;
        snprintf(column->name, sizeof column->name, "%s(%.100s)", statistics[statement->statistic],
                 plain.name);
    }
}

/* Returns true if a column of the table shows the same value as the statement. */
static bool lines_has_column(const struct lines *lines, const struct statement *statement)
{
    for (size_t i = 0; i < lines->table.column_count; i++) {
        const struct statement *other = lines->columns[i];
        if (other->source == statement->source && other->statistic == statement->statistic &&
            other->reference.offset == statement->reference.offset &&
            (other->source == SOURCE_ITEM ||
             other->register_number == statement->register_number)) {
            return true;
        }
    }
    return false;
}

static bool lines_start_table(struct lines *lines, struct error *error)
{
    const struct statement *list = lines->figures->statements->list;
    const struct statement *end = list + lines->figures->statements->count;
    lines->table = columns_make_table(lines->printout);
    const struct statement *first = list;
    while (first < end && (first->source == SOURCE_TEXT ||
                           (first->kind != STATEMENT_DETAIL && first->kind != STATEMENT_TOTAL))) {
        first++;
    }
    if (first == end) {
        return error_set(error, "FORMAT=%s needs a detail or total with an item or a register",
                         table_get_format_name(lines->printout->format));
    }
    lines->row_line = first;
    for (const struct statement *statement = list; statement < end; statement++) {
        /* The items of a group say which group a row belongs to. */
        bool is_label = statement->kind == STATEMENT_GROUP && statement->source == SOURCE_ITEM &&
                        (first->kind == STATEMENT_DETAIL || statement->number >= first->number);
        if ((is_label || lines_belongs_to(statement, first->kind, first->number)) &&
            statement->source != SOURCE_TEXT && !lines_has_column(lines, statement)) {
            lines_add_column(lines, statement);
        }
    }
    table_start(&lines->table);
    return true;
}

struct lines *lines_create(const struct printout *printout, const struct figures *figures,
                           const struct language *language, struct error *error)
{
    struct lines *lines = memory_allocate(1, sizeof *lines);
    lines->pager = (struct pager){.listing = printout->listing,
                                  .controls = figures->statements->controls,
                                  .write_headings = lines_write_headings};
    lines->printout = printout;
    lines->figures = figures;
    lines->is_on_screen = listing_is_on_screen(printout->listing);
    language_format_now(language->date_format, lines->date);
    language_format_now(LAYOUT_TIME, lines->time);
    if (printout->format != TABLE_QUERY && !lines_start_table(lines, error)) {
        lines_finish(lines, false, error);
        return NULL;
    }
    return lines;
}

static bool lines_print_row(struct lines *lines, struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < lines->table.column_count; i++) {
        const struct statement *statement = lines->columns[i];
        bool has_value;
        if (lines_is_number(statement)) {
            has_value = lines_format_number(lines, statement, true);
        } else {
            has_value = columns_format(lines->printout->compound, &statement->reference,
                                       lines->figures->row, true, &lines->text);
        }
        ok = table_add_cell(&lines->table, has_value ? &lines->text : NULL, error);
    }
    return ok;
}

bool lines_print(struct lines *lines, enum statement_kind kind, uint32_t level, struct error *error)
{
    if (lines->printout->format != TABLE_QUERY) {
        return !lines_belongs_to(lines->row_line, kind, level) || lines_print_row(lines, error);
    }
    const struct statements *statements = lines->figures->statements;
    for (size_t i = 0; i < statements->count;) {
        if (!lines_belongs_to(&statements->list[i], kind, level)) {
            i++;
            continue;
        }
        struct spacing spacing = lines_lay_out(lines, &i, &lines->line);
        if (!pager_write(&lines->pager, buffer_view(&lines->line), &spacing, error)) {
            return false;
        }
    }
    return true;
}

bool lines_finish(struct lines *lines, bool ok, struct error *error)
{
    if (lines->printout->format != TABLE_QUERY) {
        ok = table_finish(&lines->table, ok, error);
    } else if (ok && lines->figures->row) {
        pager_start(&lines->pager);
    }
    buffer_free(&lines->line);
    buffer_free(&lines->heading);
    free(lines);
    return ok;
}
