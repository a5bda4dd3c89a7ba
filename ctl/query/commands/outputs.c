#include "ctl/query/commands/outputs.h"

#include <errno.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "ctl/query/data/search.h"
#include "ctl/query/language/terms.h"
#include "ctl/query/report/reporting.h"
#include "ctl/shared/output.h"

struct list {
    struct row_sink sink;
    struct joining joining;
    struct condition condition;
    struct columns columns;
    struct sorter *rows;
};

struct report_visitor {
    struct selection_visitor visitor;
    struct reporting *reporting;
};

struct save_visitor {
    struct selection_visitor visitor;
    const struct selection *selection;
    const char *path;
    FILE *file;
};

static bool outputs_take_list_row(struct row_sink *sink, const uint8_t *row, struct error *error)
{
    return sorter_add(((struct list *)sink)->rows, NULL, row, error);
}

static bool outputs_parse_list(const struct naming *naming, struct list *list)
{
    struct lexer *lexer = naming->lexer;
    struct data_set *set = naming_take_set_alone(naming, false);
    if (set) {
        compound_add_part(naming->compound, set, set->name);
        columns_add_all(&list->columns, naming->compound);
    }
    while (!set && (list->columns.count == 0 || lexer_take(lexer, ","))) {
        struct reference reference;
        if (!naming_take_item(naming, &reference)) {
            return false;
        }
        columns_add(&list->columns, &reference);
    }
    return (!lexer_take_keyword(lexer, "FOR") || terms_parse(naming, false, &list->condition)) &&
           terms_expect_end(lexer);
}

static bool outputs_print_list(struct query *query, struct list *list)
{
    struct work work = query_make_work(query);
    const struct compound *compound = &list->joining.compound;
    list->rows = sorter_create(0, compound_measure_row(compound), query->memory_bytes);
    struct search_request request = {.joining = &list->joining,
                                     .condition = &list->condition,
                                     .sink = &list->sink,
                                     .is_silent = true};
    /* Old scripts expect the serial order. For a table, a key is as good, and much faster. */
    const struct lookup serial = {.kind = LOOKUP_SERIAL};
    if (query->format == TABLE_QUERY) {
        request.lookup = &serial;
    }
    struct printout printout = {compound, list->rows, 0, &work, &query->listing, query->format};
    bool ok = search_run(&request, &work, &query->fault.error) &&
              columns_print_list(&printout, &list->columns, &query->fault.error);
    progress_clear(&work.progress);
    sorter_destroy(list->rows);
    return ok;
}

bool outputs_run_list(struct query *query, struct lexer *lexer)
{
    struct list *list = memory_allocate(1, sizeof *list);
    list->sink.take = outputs_take_list_row;
    struct naming naming = query_make_naming(query, lexer, &list->joining.compound);
    naming.may_mean_set = true;
    bool ok = outputs_parse_list(&naming, list) && outputs_print_list(query, list);
    condition_free(&list->condition);
    free(list->columns.references);
    free(list);
    return ok;
}

static bool outputs_take_report_row(struct selection_visitor *visitor, const uint8_t *row,
                                    uint64_t hash, struct error *error)
{
    (void)hash;
    return reporting_add_row(((struct report_visitor *)visitor)->reporting, row, error);
}

static bool outputs_print_report(struct query *query, struct statements *statements)
{
    struct error *error = &query->fault.error;
    struct work work = query_make_work(query);
    struct printout printout = {.compound = &query->selection.compound,
                                .work = &work,
                                .listing = &query->listing,
                                .format =
                                    statements->is_all ? query->format : query->report_format};
    if (query_note_empty_selection(query) && printout.format == TABLE_QUERY) {
        return true;
    }
    struct report_visitor visitor = {{outputs_take_report_row},
                                     reporting_create(statements, &printout, query->language)};
    bool used_printer = query->listing.uses_printer;
    bool ok =
        listing_choose(&query->listing, used_printer || statements->controls.uses_printer, error) &&
        selection_read(&query->selection, &work, &visitor.visitor, error) &&
        reporting_print(visitor.reporting, error);
    progress_clear(&work.progress);
    reporting_destroy(visitor.reporting);
    query->listing.uses_printer = used_printer;
    if (ok && !used_printer && query->listing.is_print_job) {
        return listing_finish(&query->listing, error);
    }
    return ok;
}

bool outputs_run_report(struct query *query, struct lexer *lexer)
{
    if (!query_require_selection(query)) {
        return false;
    }
    struct naming naming = query_make_naming(query, lexer, &query->selection.compound);
    naming.prefers_first_part = query->selection.kind == SELECTION_CHAIN;
    struct statements *statements = statements_parse(&naming, !query->is_in_procedure);
    bool ok = statements && outputs_print_report(query, statements);
    statements_destroy(statements);
    return ok;
}

static bool outputs_save_row(struct selection_visitor *visitor, const uint8_t *row, uint64_t hash,
                             struct error *error)
{
    (void)hash;
    const struct save_visitor *save = (struct save_visitor *)visitor;
    size_t start = compound_get_offset(&save->selection->compound, 0);
    return fwrite(row + start, save->selection->row_size - start, 1, save->file) == 1 ||
           error_set(error, "cannot write %s: %s", save->path, strerror(errno));
}

static bool outputs_save(struct query *query, const char *path)
{
    struct error *error = &query->fault.error;
    struct save_visitor save = {{outputs_save_row}, &query->selection, path, fopen(path, "wxe")};
    if (!save.file) {
        return error_set(error, "cannot create %s: %s", path, strerror(errno));
    }
    struct work work = query_make_work(query);
    bool ok = selection_read(&query->selection, &work, &save.visitor, error);
    /* A DELETE may follow, after which this file is the only copy. */
    bool is_written = fflush(save.file) == 0 && fsync(fileno(save.file)) == 0;
    is_written = fclose(save.file) == 0 && is_written && output_sync_directory(path);
    if (ok && !is_written) {
        ok = error_set(error, "cannot write %s: %s", path, strerror(errno));
    }
    if (!ok) {
        unlink(path);
    }
    return ok;
}

bool outputs_run_save(struct query *query, struct lexer *lexer)
{
    struct buffer path = {0};
    bool ok = lexer_expect_value(lexer, "the name of a new file", &path, NULL) &&
              lexer_expect_end(lexer) && query_require_selection(query);
    if (ok && query->selection.kind == SELECTION_OUTER_JOIN) {
        ok = error_set(&query->fault.error,
                       "a join with @ cannot be saved, since entries may be missing");
    }
    if (ok) {
        query_note_empty_selection(query);
        ok = outputs_save(query, buffer_get_text(&path));
    }
    buffer_free(&path);
    return ok;
}
