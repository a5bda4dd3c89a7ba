#include "ctl/query/text/table.h"

#include <sys/stat.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "ctl/query/text/interrupt.h"

enum {
    COLUMN_GAP = 2,
    SPOOLED_SIZE_BYTES = 4
};

const char *table_get_format_name(enum table_format format)
{
    static const char *const names[] = {"QUERY", "TABLE", "CSV", "JSON"};
    return format < COUNT_OF(names) ? names[format] : NULL;
}

struct table_column *table_add_column(struct table *table)
{
    return MEMORY_APPEND(table->columns, table->column_count);
}

static void table_append(struct table *table, const char *text)
{
    buffer_append(&table->line, bytes_make(text, strlen(text)));
}

/* CSV and JSON are for other programs, so they are UTF-8 unless a person looks at them. */
static void table_write_line(struct table *table)
{
    FILE *file = listing_get_file(table->listing);
    if (table->format == TABLE_ALIGNED || table->is_on_screen) {
        listing_write_line(table->listing, buffer_view(&table->line));
    } else {
        table_append(table, "\n");
        fwrite_unlocked(table->line.data, 1, table->line.size, file);
    }
    table->line.size = 0;
}

/* A spreadsheet needs a byte order mark to recognise UTF-8, but one would disturb a pipeline. */
static bool table_starts_file(const struct table *table)
{
    FILE *file = listing_get_file(table->listing);
    struct stat found;
    return fflush(file) == 0 && fstat(fileno(file), &found) == 0 && S_ISREG(found.st_mode) &&
           found.st_size == 0;
}

void table_start(struct table *table)
{
    CHECK(table->column_count > 0);
    table->is_on_screen = listing_is_on_screen(table->listing);
    for (size_t i = 0; i < table->column_count; i++) {
        struct table_column *column = &table->columns[i];
        if (column->element != 0 && (table->format != TABLE_JSON || column->element_count == 0)) {
            size_t length = strlen(column->name);
            snprintf(column->name + length, sizeof column->name - length, "[%u]", column->element);
        }
        column->width = strlen(column->name);
    }
    if (table->format == TABLE_JSON) {
        table_append(table, "[");
    } else if (table->format == TABLE_CSV) {
        table_append(table, table_starts_file(table) ? "\xef\xbb\xbf" : "");
        for (size_t i = 0; i < table->column_count; i++) {
            buffer_print(&table->line, "%s%s", i > 0 ? "," : "", table->columns[i].name);
        }
        table_write_line(table);
    }
}

/* Returns true unless the value of a numeric column is shown in hexadecimal, or as asterisks. */
static bool table_is_number(const struct table_column *column, const struct characters *text)
{
    return column->is_number && text->codes[0] != '*' && (text->count < 2 || text->codes[1] != 'x');
}

static void table_add_csv(struct table *table, const struct table_column *column,
                          const struct characters *text)
{
    table_append(table, column > table->columns ? "," : "");
    if (!text) {
        return;
    }
    if (table_is_number(column, text)) {
        characters_print(text->codes, text->count, &table->line);
        return;
    }
    table_append(table, "\"");
    size_t start = table->line.size;
    for (size_t i = 0; i < text->count; i++) {
        uint32_t code = text->codes[i];
        bool is_spacing = code == '\t' || code == '\n' || code == '\r';
        if (characters_is_control(code) && (!is_spacing || table->is_on_screen)) {
            code = code == 0 ? ' ' : '?';
        }
        table_append(table, code == '"' ? "\"" : "");
        characters_print(&code, 1, &table->line);
    }
    if (text_could_be_formula(bytes_skip(buffer_view(&table->line), start))) {
        buffer_extend(&table->line, 1);
        memmove(table->line.data + start + 1, table->line.data + start,
                table->line.size - start - 1);
        table->line.data[start] = '\'';
    }
    table_append(table, "\"");
}

static void table_append_json_string(struct table *table, const struct characters *text)
{
    table_append(table, "\"");
    for (size_t i = 0; i < text->count; i++) {
        uint32_t code = text->codes[i];
        if (characters_is_control(code)) {
            buffer_print(&table->line, "\\u%04x", code);
        } else {
            table_append(table, code == '"' || code == '\\' ? "\\" : "");
            characters_print(&code, 1, &table->line);
        }
    }
    table_append(table, "\"");
}

static void table_add_json(struct table *table, const struct table_column *column,
                           const struct characters *text)
{
    if (column == table->columns) {
        table_append(table, table->row_count > 0 ? "," : "");
        table_write_line(table);
    }
    table_append(table, column == table->columns ? "{" : ",");
    if (column->element_count == 0 || column->element == 1) {
        /* Names have no character that JSON would need escaped. */
        table_append(table, "\"");
        table_append(table, column->name);
        table_append(table, column->element_count == 0 ? "\":" : "\":[");
    }
    if (!text) {
        table_append(table, "null");
    } else if (table_is_number(column, text)) {
        characters_print(text->codes, text->count, &table->line);
    } else {
        table_append_json_string(table, text);
    }
    if (column->element_count != 0 && column->element == column->element_count) {
        table_append(table, "]");
    }
}

static bool table_spool_cell(struct table *table, struct table_column *column,
                             struct characters *text, struct error *error)
{
    table->line.size = 0;
    buffer_extend(&table->line, SPOOLED_SIZE_BYTES);
    if (text) {
        characters_make_printable(text);
        characters_print(text->codes, text->count, &table->line);
    }
    struct bytes cell = bytes_skip(buffer_view(&table->line), SPOOLED_SIZE_BYTES);
    bytes_store_le32(table->line.data, (uint32_t)cell.size);
    size_t width = characters_measure(cell);
    column->width = MAX(column->width, width);
    return spool_append(&table->cells, buffer_view(&table->line), error);
}

bool table_add_cell(struct table *table, struct characters *text, struct error *error)
{
    struct table_column *column = &table->columns[table->next_column++];
    if (text) {
        characters_trim(text);
    }
    if (table->format == TABLE_CSV) {
        table_add_csv(table, column, text);
    } else if (table->format == TABLE_JSON) {
        table_add_json(table, column, text);
    } else if (!table_spool_cell(table, column, text, error)) {
        return false;
    }
    if (table->next_column == table->column_count) {
        table->next_column = 0;
        table->row_count++;
        if (table->format == TABLE_CSV) {
            table_write_line(table);
        } else if (table->format == TABLE_JSON) {
            table_append(table, "}");
        }
    }
    return true;
}

/* Appends a cell with its padding, and writes the line after its last. */
static void table_align_cell(struct table *table, size_t position, struct bytes cell, char filler)
{
    const struct table_column *column = &table->columns[position];
    size_t padding = column->width - characters_measure(cell);
    if (!column->is_number) {
        buffer_append(&table->line, cell);
    }
    memset(buffer_extend(&table->line, padding), filler, padding);
    if (column->is_number) {
        buffer_append(&table->line, cell);
    }
    memset(buffer_extend(&table->line, COLUMN_GAP), ' ', COLUMN_GAP);
    if (position + 1 == table->column_count) {
        table_write_line(table);
    }
}

static bool table_write_aligned(struct table *table, struct error *error)
{
    table->line.size = 0;
    for (size_t i = 0; i < table->column_count; i++) {
        const char *name = table->columns[i].name;
        table_align_cell(table, i, bytes_make(name, strlen(name)), ' ');
    }
    for (size_t i = 0; i < table->column_count; i++) {
        table_align_cell(table, i, (struct bytes){0}, '-');
    }
    struct spool_reader reader = spool_start_reading(&table->cells);
    bool ok = true;
    for (size_t i = 0; ok && spool_has_more(&reader); i = i + 1 < table->column_count ? i + 1 : 0) {
        const uint8_t *data = spool_take(&reader, SPOOLED_SIZE_BYTES, error);
        size_t size = data ? bytes_load_le32(data) : 0;
        if (size > 0) {
            data = spool_take(&reader, size, error);
        }
        ok = data && (!interrupt_is_pending() || error_set(error, "interrupted"));
        if (ok) {
            table_align_cell(table, i, bytes_make(data, size), ' ');
        }
    }
    spool_end_reading(&reader);
    return ok;
}

bool table_finish(struct table *table, bool ok, struct error *error)
{
    if (ok && table->format == TABLE_ALIGNED) {
        ok = table_write_aligned(table, error);
    } else if (ok && table->format == TABLE_JSON) {
        if (table->row_count > 0) {
            table_write_line(table);
        }
        table_append(table, "]");
        table_write_line(table);
    }
    spool_clear(&table->cells);
    buffer_free(&table->line);
    free(table->columns);
    return ok;
}
