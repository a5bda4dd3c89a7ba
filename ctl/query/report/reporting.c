#include "ctl/query/report/reporting.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "ctl/query/report/lines.h"

/* Bytes of a whole row that the report needs. */
struct extract {
    size_t from;
    size_t to;
    size_t size;
};

struct reporting {
    const struct statements *statements;
    const struct language *language;
    struct printout printout;
    bool has_weights;
    uint8_t weights[256];
    size_t key_ends[STATEMENTS_SORTS_MAX]; /* where each sort item ends in a key */
    struct extract extracts[STATEMENTS_MAX + 1];
    size_t extract_count;
    size_t row_size;
    uint8_t *record; /* a key and a row: the one being added, or the one printed last */
    struct figures figures;
};

/* Returns the offset in the shorter row of bytes of the whole one. */
static size_t reporting_keep_bytes(struct reporting *reporting, size_t from, size_t size)
{
    for (size_t i = 0; i < reporting->extract_count; i++) {
        if (reporting->extracts[i].from == from) {
            return reporting->extracts[i].to;
        }
    }
    reporting->extracts[reporting->extract_count++] =
        (struct extract){from, reporting->row_size, size};
    reporting->row_size += size;
    return reporting->row_size - size;
}

static bool reporting_uses_weights(const struct reporting *reporting, const struct item *item)
{
    return reporting->has_weights && item->type == ITEM_TEXT;
}

struct reporting *reporting_create(struct statements *statements, const struct printout *printout,
                                   const struct language *language)
{
    const struct compound *compound = printout->compound;
    struct reporting *reporting = memory_allocate(1, sizeof *reporting);
    reporting->statements = statements;
    reporting->language = language;
    reporting->has_weights = language_build_weights(
        language, compound->parts[0].set->database->charset, reporting->weights);
    size_t key_size = 0;
    for (size_t i = 0; i < statements->sort_count; i++) {
        const struct item *item = statements->sorts[i].reference.field->item;
        key_size += (compound->count > 1) + element_measure_key(item);
        key_size += reporting_uses_weights(reporting, item) ? item->size : 0;
        reporting->key_ends[i] = key_size;
    }
    reporting_keep_bytes(reporting, 0,
                         compound_get_offset(compound, statements->is_all ? compound->count : 0));
    for (size_t i = 0; i < statements->count; i++) {
        struct reference *reference = &statements->list[i].reference;
        if (statements->list[i].source == SOURCE_ITEM) {
            reference->offset =
                reporting_keep_bytes(reporting, reference->offset, reference->field->item->size);
        }
    }
    reporting->record = memory_allocate(key_size + reporting->row_size, 1);
    reporting->printout = *printout;
    reporting->printout.key_size = key_size;
    reporting->printout.rows =
        sorter_create(key_size, reporting->row_size, printout->work->memory_bytes);
    return reporting;
}

void reporting_destroy(struct reporting *reporting)
{
    sorter_destroy(reporting->printout.rows);
    free(reporting->record);
    free(reporting);
}

/*
 * Writes the key of one sort item. Missing entries come first. In the order of a language the bytes
 * follow the weights, so that only equal values form a group.
 */
static void reporting_encode_key(const struct reporting *reporting, const struct sort_item *sort,
                                 const uint8_t *row, uint8_t *key, size_t size)
{
    const struct item *item = sort->reference.field->item;
    const uint8_t *value = row + sort->reference.offset;
    uint8_t *at = key;
    if (reporting->printout.compound->count > 1) {
        *at++ = compound_get_value(row, &sort->reference) != NULL;
    }
    if (reporting_uses_weights(reporting, item)) {
        at += item_encode_key(ITEM_TEXT, bytes_make(value, item->size), reporting->weights, at);
    }
    element_encode_key(item, value, at);
    for (size_t i = 0; sort->is_descending && i < size; i++) {
        key[i] = (uint8_t)~key[i];
    }
}

bool reporting_add_row(struct reporting *reporting, const uint8_t *row, struct error *error)
{
    const struct statements *statements = reporting->statements;
    uint8_t *key = reporting->record;
    for (size_t i = 0, start = 0; i < statements->sort_count; start = reporting->key_ends[i++]) {
        reporting_encode_key(reporting, &statements->sorts[i], row, key + start,
                             reporting->key_ends[i] - start);
    }
    uint8_t *kept = key + reporting->printout.key_size;
    for (size_t i = 0; i < reporting->extract_count; i++) {
        const struct extract *extract = &reporting->extracts[i];
        memcpy(kept + extract->to, row + extract->from, extract->size);
    }
    return sorter_add(reporting->printout.rows, key, kept, error);
}

/* Returns the highest level at which a record differs from the last, or 0. */
static uint32_t reporting_find_break(const struct reporting *reporting, const uint8_t *record)
{
    const struct statements *statements = reporting->statements;
    for (size_t i = 0; i < statements->sort_count && statements->sorts[i].level != 0; i++) {
        if (!reporting->figures.row ||
            memcmp(record, reporting->record, reporting->key_ends[i]) != 0) {
            return statements->sorts[i].level;
        }
    }
    return 0;
}

static bool reporting_print_totals(struct reporting *reporting, struct lines *lines,
                                   uint32_t levels, struct error *error)
{
    for (uint32_t level = 1; level <= levels && reporting->figures.row; level++) {
        if (!lines_print(lines, STATEMENT_TOTAL, level, error)) {
            return false;
        }
        figures_end_group(&reporting->figures, level);
    }
    return true;
}

static bool reporting_print_record(struct reporting *reporting, struct lines *lines,
                                   const uint8_t *record, struct error *error)
{
    size_t key_size = reporting->printout.key_size;
    uint32_t level = reporting_find_break(reporting, record);
    if (!reporting_print_totals(reporting, lines, level, error)) {
        return false;
    }
    memcpy(reporting->record, record, key_size + reporting->row_size);
    reporting->figures.row = reporting->record + key_size;
    for (; level > 0; level--) {
        if (!lines_print(lines, STATEMENT_GROUP, level, error)) {
            return false;
        }
    }
    return figures_add_row(&reporting->figures, error) &&
           lines_print(lines, STATEMENT_DETAIL, 0, error);
}

bool reporting_print(struct reporting *reporting, struct error *error)
{
    const struct printout *printout = &reporting->printout;
    if (reporting->statements->is_all) {
        return columns_print_all(printout, reporting->statements, error);
    }
    figures_start(&reporting->figures, reporting->statements, printout->compound);
    struct lines *lines = lines_create(printout, &reporting->figures, reporting->language, error);
    if (!lines) {
        return false;
    }
    columns_start_printing(printout);
    const uint8_t *record;
    bool ok = columns_take_record(printout, &record, error);
    while (ok && record) {
        ok = reporting_print_record(reporting, lines, record, error) &&
             columns_take_record(printout, &record, error);
    }
    ok = ok && reporting_print_totals(reporting, lines, STATEMENTS_FINAL_LEVEL, error);
    return lines_finish(lines, ok, error);
}
