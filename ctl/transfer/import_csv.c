#include "ctl/transfer/import_csv.h"

#include <inttypes.h>

#include "common/base/memory.h"
#include "common/base/text.h"
#include "ctl/transfer/header_search.h"
#include "ctl/transfer/survey.h"

/* Lists the names that the header row may have: those of items, and of the rules' fields. */
static void import_csv_list_names(const struct import *import, struct header_search *search)
{
    const struct schema *schema = &import->database.schema;
    for (uint32_t set = 0; set < schema->set_count; set++) {
        if (!import_is_source_of(import, set)) {
            continue;
        }
        for (uint32_t i = 0; i < schema->sets[set].field_count; i++) {
            *MEMORY_APPEND(search->names, search->name_count) =
                schema->items[schema->sets[set].fields[i].item].name;
        }
        const struct set_rule *rule = &import->rules.sets[set];
        for (size_t i = 0; i < rule->item_count; i++) {
            if (rule->items[i].from && text_is_letter(rule->items[i].from[0])) {
                *MEMORY_APPEND(search->names, search->name_count) = rule->items[i].from;
            }
        }
        search->needs_name = search->needs_name || rule->item_count == 0;
    }
}

/* Finds the header row of a CSV file, and notes its line and separator. */
static bool import_csv_find_header(struct import *import, struct survey *survey,
                                   struct error *error)
{
    struct header_search search = {.file = survey->file};
    import_csv_list_names(import, &search);
    bool ok = header_search_run(&search, &survey->notation, error);
    free(search.names);
    survey->line = ok ? survey->notation.header_line : search.error_line;
    if (ok && search.title_line != 0) {
        import_warn(import, "the header row is in line %" PRIu64 "; the title above it is skipped",
                    survey->line);
    }
    return ok;
}

/* Reads the header row of a CSV file, if it has one, and makes the targets. */
static bool import_csv_take_header(struct import *import, const struct survey *survey,
                                   struct error *error)
{
    rows_close(&import->rows);
    rows_open_at_start(&import->rows, survey->file, &survey->notation);
    enum row_kind kind = rows_read(&import->rows, error);
    if (kind != ROW_FIELDS) {
        return kind == ROW_END;
    }
    import_start_part(import);
    return heading_take_row(&import->heading, &import->rows, error) &&
           import_begin_rows(import, error);
}

/* Tells the user what was assumed about a CSV file. */
static void import_csv_report(struct import *import, const struct survey *survey)
{
    const struct notation *notation = &survey->notation;
    if (!notation->charset_is_given && survey->eight_bit_line != 0) {
        import_warn(import,
                    "line %" PRIu64 " is not UTF-8, so the file is read as Windows-1252; -z names "
                    "its character set",
                    survey->eight_bit_line);
    }
    if (notation->charset_is_given && notation->charset == CHARSET_LATIN1 &&
        !import->rows.is_marked && survey->utf8_line != 0) {
        import_warn(import, "line %" PRIu64 " looks like UTF-8, but is read as -z says",
                    survey->utf8_line);
    }
    if (!notation->allows_short_rows && survey->short_text_line != 0) {
        import_warn(import,
                    "line %" PRIu64 " is the first short row; the text that such rows lack at "
                    "their end is left blank",
                    survey->short_text_line);
    }
}

bool import_csv_prepare(struct import *import, FILE *file, struct notation *notation,
                        struct error *error)
{
    struct survey survey = {.file = file,
                            .loader = &import->loader,
                            .notation = import->notation,
                            .interrupted = import->interrupted,
                            .line = 1};
    if (!import_check_heading(import, error) || !import_csv_find_header(import, &survey, error) ||
        !import_csv_take_header(import, &survey, error) || !survey_learn(&survey, error)) {
        return error_wrap(error, "%s:%" PRIu64, import->loader.path, survey.line);
    }
    import_csv_report(import, &survey);
    *notation = survey.notation;
    return true;
}
