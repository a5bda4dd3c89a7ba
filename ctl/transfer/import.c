#include "ctl/transfer/import.h"

#include <inttypes.h>
#include <stdarg.h>
#include <strings.h>

#include "common/base/text.h"
#include "ctl/transfer/survey.h"
#include "ctl/transfer/totals.h"

void import_warn(struct import *import, const char *format, ...)
{
    if (import->is_quiet) {
        return;
    }
    char text[ERROR_TEXT_MAX_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    struct buffer line = {0};
    text_append_printable(&line, import->loader.path);
    progress_clear(&import->progress);
    fprintf(stderr, "dbimport: %s: %s\n", buffer_get_text(&line), text);
    buffer_free(&line);
}

bool import_is_source_of(const struct import *import, uint32_t set)
{
    const struct heading *heading = &import->heading;
    const char *from = import->rules.sets[set].from;
    uint64_t number;
    if (heading->number == 0) {
        return import->database.sets[set].chosen;
    }
    if (from) {
        if (text_parse_number(from, UINT32_MAX, &number)) {
            return number == heading->number;
        }
        return strcmp(from, heading->name) == 0;
    }
    if (import->options->values['r'] && heading->name[0] != '\0') {
        return strcmp(import->database.schema.sets[set].name, heading->name) == 0;
    }
    return set + 1 == heading->number;
}

bool import_check_heading(const struct import *import, struct error *error)
{
    const struct heading *heading = &import->heading;
    const struct schema *schema = &import->database.schema;
    uint32_t named = schema_find_set(schema, heading->name);
    if (heading->number == 0) {
        if (import->options->word_count == 2 || schema->set_count == 1) {
            return true;
        }
        if (import->notation.csv) {
            return error_set(
                error, "a CSV file holds one data set, so name one data set after the database");
        }
        return error_set(error,
                         "the file has no # SET line, so name one data set after the database");
    }
    if (import->options->values['r']) {
        return true;
    }
    if (named != SCHEMA_NONE && named + 1 != heading->number) {
        return error_set(
            error,
            "%s is data set %u in the file, but %u in the database; use -r - to match sets by name",
            heading->name, heading->number, named + 1);
    }
    return heading->number <= schema->set_count || import->options->word_count > 1 ||
           error_set(error, "%s has no data set %u", schema->name, heading->number);
}

static bool import_add_target(struct import *import, uint32_t set, struct error *error)
{
    struct mapping mapping;
    if (!mapping_build(&mapping, &import->database.schema, set, &import->heading,
                       import->options->values['r'] ? &import->rules.sets[set] : NULL,
                       import->notation.csv, error)) {
        mapping_free(&mapping);
        return false;
    }
    char *notes = buffer_get_text(&mapping.notes);
    for (const char *note = text_take_line(&notes); note; note = text_take_line(&notes)) {
        import_warn(import, "%s", note);
    }
    loader_add_target(&import->loader, set, &mapping);
    return true;
}

bool import_begin_rows(struct import *import, struct error *error)
{
    const struct schema *schema = &import->database.schema;
    bool ok = import_check_heading(import, error);
    bool is_wanted = false;
    for (uint32_t set = 0; ok && set < schema->set_count; set++) {
        bool is_source = import_is_source_of(import, set);
        is_wanted = is_wanted || is_source;
        import->has_source[set] = import->has_source[set] || is_source;
        if (is_source && (import->database.sets[set].chosen || import->options->word_count == 1) &&
            schema->sets[set].kind != SET_AUTOMATIC) {
            ok = import_add_target(import, set, error);
        }
    }
    if (ok && !is_wanted && import->options->word_count == 1) {
        import_warn(import, "set %u %s goes into no data set, and is not loaded",
                    import->heading.number, import->heading.name);
    }
    import->loader.notation = import->rows.notation;
    import->in_rows = true;
    return ok;
}

void import_start_part(struct import *import)
{
    loader_end_part(&import->loader);
    import->in_rows = false;
    if (import->rows.is_marked) {
        buffer_print(&import->loader.preamble, "\xef\xbb\xbf");
    }
}

/* Tells the user if the current line says that the file comes from another database. */
static void import_note_other_database(struct import *import)
{
    struct buffer name = {0};
    if (heading_get_database(import->rows.text, &name) &&
        strcasecmp(buffer_get_text(&name), import->database.schema.name) != 0) {
        import_warn(import, "importing from database %s into %s", buffer_get_text(&name),
                    import->database.schema.name);
    }
    buffer_free(&name);
}

/* Takes a line that belongs to a heading. A # SET line begins a new part. */
static bool import_take_control(struct import *import, struct error *error)
{
    import_note_other_database(import);
    if (heading_is_set_line(import->rows.text)) {
        if (!loader_flush(&import->loader, error)) {
            return false;
        }
        import_start_part(import);
    }
    if (!import->in_rows) {
        heading_take_line(&import->heading, import->rows.text);
        if (import->number != 0) {
            import->heading.number = import->number; /* The file's name overrides its heading. */
        }
    }
    return true;
}

void import_add_preamble(struct import *import)
{
    const struct heading *heading = &import->heading;
    struct buffer *text = &import->loader.preamble;
    if (import->notation.csv) {
        /* The rejected rows alone may not show their decimal mark. */
        const struct notation *notation = &import->rows.notation;
        bool has_comma = notation->decimal_mark == ',' && !notation->has_both_marks;
        buffer_print(text, "%s%c", has_comma ? SURVEY_COMMA_COLUMN : "#error", notation->separator);
        buffer_append(text, import->rows.text);
        buffer_print(text, "\n");
        return;
    }
    const char *name = heading->name;
    uint32_t number = heading->number;
    if (import->loader.target_count > 0) {
        if (name[0] == '\0') {
            name = import->loader.targets[0].mapping.set->name;
        }
        if (number == 0) {
            number = import->loader.targets[0].set + 1;
        }
    }
    buffer_print(text, "# SET %u = %s\n", number, name);
    for (size_t i = 0; i < heading->column_count; i++) {
        buffer_print(text, "# %zu %s X\n", i + 1, heading->columns[i].name);
    }
}

/*
 * Loads all rows before the current line, so that the user can resume from it, and adds the line to
 * the error. Always returns false.
 */
static bool import_stop_here(struct import *import, struct error *error)
{
    struct error cause = *error;
    if (loader_flush(&import->loader, error)) {
        *error = cause;
        import->loader.stop_line = import->rows.line;
        error_wrap(error, "%s:%" PRIu64, import->loader.path, import->rows.line);
    }
    return false;
}

/* Returns true if the current row starts with a word, which no row of an export file does. */
static bool import_sees_csv_header(const struct import *import)
{
    /* These options let such a row be converted, set aside or skipped. */
    const char *const *values = import->options->values;
    if (values['r'] || values['e'] || values['R']) {
        return false;
    }
    return import->heading.name[0] == '\0' && text_is_letter((char)import->rows.text.data[0]);
}

/* Converts the current row for every target, and checks its keys. Nothing is stored. */
static bool import_check_row(struct import *import, const struct error *fault, struct error *error)
{
    struct loader *loader = &import->loader;
    if (fault) {
        *error = *fault;
        return import_stop_here(import, error);
    }
    if (loader_is_empty_row(loader, &import->rows)) {
        return true;
    }
    uint8_t entry[SCHEMA_ENTRY_MAX_BYTES];
    for (size_t i = 0; i < loader->target_count; i++) {
        struct target *target = &loader->targets[i];
        if (!mapping_fill_entry(&target->mapping, &import->rows, entry, error) ||
            !key_check_take_entry(&import->key_check, target->set, entry, import->rows.line,
                                  error)) {
            return import_stop_here(import, error);
        }
    }
    return true;
}

/* Takes a row. `fault` says why it could not be parsed, or is NULL. */
static bool import_take_row(struct import *import, const struct error *fault, struct error *error)
{
    if (!import->in_rows) {
        import_start_part(import);
        if (import_sees_csv_header(import)) {
            import->loader.stop_line = 0;
            return error_set(error,
                             "%s:%" PRIu64 ": this looks like the top of a CSV file; give --csv",
                             import->loader.path, import->rows.line);
        }
        if (!import_begin_rows(import, error)) {
            return import_stop_here(import, error);
        }
        import_add_preamble(import);
    }
    if (import->loader.target_count == 0 ||
        (import->number == import->resume_file && import->rows.line < import->resume_line)) {
        return true;
    }
    if (*import->interrupted) {
        error_set(error, "interrupted");
        return import_stop_here(import, error);
    }
    if (!fault && import->notation.totals_choice == TOTALS_SKIP &&
        totals_match_row(&import->rows)) {
        import_warn(import, "line %" PRIu64 " is skipped as a total or its footer",
                    import->rows.line);
        return true;
    }
    if (import->is_checking) {
        return import_check_row(import, fault, error);
    }
    return loader_take_row(&import->loader, &import->rows, fault, error);
}

/* Takes whatever rows_read has returned. */
static bool import_take_line(struct import *import, enum row_kind kind, const struct error *fault,
                             struct error *error)
{
    switch (kind) {
    case ROW_FAILED:
        /* A signal makes a read from a pipe fail. */
        error_set(error, "%s", *import->interrupted ? "interrupted" : fault->text);
        return import_stop_here(import, error);
    case ROW_CONTROL:
        return import_take_control(import, error);
    case ROW_BAD:
        return import_take_row(import, fault, error);
    default:
        return import_take_row(import, NULL, error);
    }
}

bool import_read_rows(struct import *import, uint64_t file_size, struct error *error)
{
    struct error fault;
    uint64_t shown_bytes = 0;
    for (;;) {
        enum row_kind kind = rows_read(&import->rows, &fault);
        if (kind == ROW_END) {
            break;
        }
        if (!import_take_line(import, kind, &fault, error)) {
            return false;
        }
        if (import->rows.bytes_read != shown_bytes && !import->loader.traces) {
            shown_bytes = import->rows.bytes_read;
            progress_show(&import->progress, shown_bytes, file_size, import->rows.line,
                          import->is_checking ? "lines checked" : "lines");
        }
    }
    if (!import->rows.has_row && import->heading.name[0] == '\0') {
        import_warn(import, "it has no rows");
    }
    return loader_flush(&import->loader, error);
}
