#include "ctl/transfer/survey.h"

#include "common/base/assert.h"
#include "common/base/text.h"
#include "ctl/shared/progress.h"
#include "ctl/transfer/numeral.h"
#include "ctl/transfer/totals.h"

enum {
    PROGRESS_EVERY_ROWS = 4096
};

/* One reading of the file's rows. */
struct pass {
    struct rows rows;
    struct progress progress;
    uint64_t row_count; /* so far */
};

/* What the first pass has seen so far, of which only the whole file tells the meaning. */
struct clues {
    struct totals totals;
    bool has_exported_text; /* dbexport could have written the header, and the text of every row. */
    bool has_unfit_comma;   /* A number that does not count has a decimal comma. */
    bool has_exported_form; /* dbexport could have written every line. */
    bool has_needless_quotes; /* Some text has quotes that a spreadsheet would leave out. */
};

/* Starts a pass, and moves past the header row. */
static void survey_start_pass(const struct survey *survey, struct pass *pass)
{
    *pass = (struct pass){0};
    rows_open_at_start(&pass->rows, survey->file, &survey->notation);
    rows_read(&pass->rows, &(struct error){0});
}

static void survey_end_pass(struct pass *pass)
{
    progress_clear(&pass->progress);
    rows_close(&pass->rows);
}

/* Reads the next row that is not empty. */
static enum row_kind survey_read_row(struct survey *survey, struct pass *pass, struct error *error)
{
    enum row_kind kind;
    do {
        kind = rows_read(&pass->rows, error);
    } while (kind == ROW_FIELDS && loader_is_empty_row(survey->loader, &pass->rows));
    survey->line = pass->rows.line;
    if (*survey->interrupted) {
        error_set(error, "interrupted");
        return ROW_FAILED;
    }
    if (++pass->row_count % PROGRESS_EVERY_ROWS == 0) {
        progress_show(&pass->progress, pass->row_count, 0, survey->line, "lines read");
    }
    return kind;
}

static void survey_note_text(struct survey *survey, struct bytes text)
{
    uint8_t all_bits = 0;
    for (size_t i = 0; i < text.size; i++) {
        all_bits |= text.data[i];
    }
    if (all_bits < 0x80) {
        return;
    }
    uint64_t *line = notation_looks_like_utf8(text) ? &survey->utf8_line : &survey->eight_bit_line;
    if (*line == 0) {
        *line = survey->line;
    }
}

/* Returns true if the number has its decimal mark, but no digit after it, as 2. has. */
static bool survey_has_bare_mark(struct bytes text, char mark)
{
    const uint8_t *at = memchr(text.data, mark, text.size);
    return at && (at + 1 == text.data + text.size || !text_is_digit((char)at[1]));
}

static void survey_note_number(struct survey *survey, struct clues *clues, struct mapping *mapping,
                               const struct slot *slot, struct bytes text)
{
    struct notation *notation = &survey->notation;
    enum numeral_kind kind = numeral_classify(text, &mapping->scratch);
    char mark = kind == NUMERAL_POINT ? '.' : ',';
    if ((kind != NUMERAL_POINT && kind != NUMERAL_COMMA) || mark == notation->decimal_mark) {
        return;
    }
    /* A slip of the hand must not decide what the other numbers mean. */
    if (survey_has_bare_mark(text, mark) || !mapping_fits_number(mapping, slot, text, mark)) {
        clues->has_unfit_comma |= mark == ',';
        return;
    }
    if (notation->decimal_mark == '\0') {
        notation->decimal_mark = mark;
        notation->decimal_line = survey->line;
    } else if (notation->decimal_line != 0) {
        notation->has_both_marks = true;
    }
}

static bool survey_has_any(struct bytes text, const char *characters)
{
    for (; *characters != '\0'; characters++) {
        if (memchr(text.data, *characters, text.size)) {
            return true;
        }
    }
    return false;
}

/* Returns true if the file starts as dbexport starts one. The current row is the header. */
static bool survey_has_exported_header(const struct survey *survey, const struct rows *rows)
{
    const struct notation *notation = &survey->notation;
    bool needs_mark = !notation->charset_is_given || notation->charset == CHARSET_UTF8;
    return rows->line == 1 && !rows->is_wide && (rows->is_marked || !needs_mark) &&
           !rows->quotes_header && !survey_has_any(rows->text, "abcdefghijklmnopqrstuvwxyz") &&
           (notation->separator == ' ' || !survey_has_any(rows->text, " "));
}

/* Notes whether dbexport could have written the row: every item in order, and only text quoted. */
static void survey_note_form(struct clues *clues, const struct mapping *mapping,
                             const struct rows *rows)
{
    const char separator[] = {rows->notation.separator, '\0'};
    clues->has_exported_form &= rows->field_count == mapping->heading->column_count;
    for (size_t i = 0; clues->has_exported_form && i < mapping->slot_count; i++) {
        const struct slot *slot = &mapping->slots[i];
        if (slot->column != i && !mapping->restructures) {
            clues->has_exported_form = false;
        }
        if (slot->column >= rows->field_count) {
            continue;
        }
        struct row_field field = rows->fields[slot->column];
        if (item_is_string(slot->item->type) && slot->item->type != ITEM_BINARY) {
            clues->has_exported_form &= field.quoted;
            clues->has_needless_quotes |= !survey_has_any(field.text, ROWS_SEPARATORS "\"\r\n") &&
                                          !survey_has_any(field.text, separator);
        } else if (field.quoted || survey_has_any(field.text, ", '(")) {
            clues->has_exported_form = false;
        }
    }
}

/* Notes whether the row is complete, and has all its text in quotes, as dbexport writes it. */
static void survey_note_quotes(struct clues *clues, const struct mapping *mapping,
                               const struct rows *rows)
{
    clues->has_exported_text &= rows->field_count == mapping->heading->column_count;
    /* In another structure, a text item may take what was a number. */
    for (size_t i = 0;
         clues->has_exported_text && !mapping->restructures && i < mapping->slot_count; i++) {
        const struct slot *slot = &mapping->slots[i];
        if (slot->item->type == ITEM_TEXT && slot->column < rows->field_count) {
            clues->has_exported_text = rows->fields[slot->column].quoted;
        }
    }
    /* Without quotes, dbexport writes only numbers. */
    struct row_field first = rows->fields[0];
    if (!first.quoted && (first.text.size == 0 || text_is_letter((char)first.text.data[0]))) {
        clues->has_exported_text = false;
    }
}

/* Completes the notation with what the whole file has shown. */
static void survey_conclude(struct survey *survey, const struct clues *clues)
{
    struct notation *notation = &survey->notation;
    if (notation->totals_choice != TOTALS_KEEP && !clues->has_exported_text) {
        totals_conclude(&clues->totals, notation);
    }
    notation->is_exported = clues->has_exported_form && clues->has_needless_quotes;
    /* Such a comma decides nothing, but it forbids presuming a point. */
    notation->has_both_marks |= notation->decimal_mark == '\0' && clues->has_unfit_comma;
    if (!notation->charset_is_given && survey->eight_bit_line == 0) {
        notation->charset = CHARSET_UTF8;
    }
}

static void survey_note_row(struct survey *survey, struct clues *clues, struct mapping *mapping,
                            const struct rows *rows)
{
    /* The fields of a row that is too long may have slipped into other columns. */
    for (size_t i = 0; i < mapping->slot_count; i++) {
        const struct slot *slot = &mapping->slots[i];
        if (slot->column >= rows->field_count) {
            continue;
        }
        struct bytes text = rows->fields[slot->column].text;
        if (item_is_string(slot->item->type)) {
            survey_note_text(survey, text);
        } else if (rows->field_count <= mapping->columns_max) {
            survey_note_number(survey, clues, mapping, slot, text);
        }
    }
    if (survey->short_text_line == 0 && mapping_find_missing(mapping, rows, false) &&
        !mapping_find_missing(mapping, rows, true)) {
        survey->short_text_line = survey->line;
    }
}

bool survey_learn(struct survey *survey, struct error *error)
{
    struct loader *loader = survey->loader;
    struct pass pass;
    survey_start_pass(survey, &pass);
    struct bytes column = bytes_make(SURVEY_COMMA_COLUMN, strlen(SURVEY_COMMA_COLUMN));
    if (survey->notation.decimal_mark == '\0' && pass.rows.field_count > 0 &&
        bytes_equal(pass.rows.fields[0].text, column)) {
        survey->notation.decimal_mark = ',';
        survey->notation.decimal_line = pass.rows.line;
    }
    struct clues clues = {.has_exported_form = survey_has_exported_header(survey, &pass.rows)};
    clues.has_exported_text = clues.has_exported_form;
    clues.totals.column_count = pass.rows.field_count;
    enum row_kind kind = survey_read_row(survey, &pass, error);
    for (; kind != ROW_END && kind != ROW_FAILED; kind = survey_read_row(survey, &pass, error)) {
        if (kind != ROW_FIELDS) {
            clues.has_exported_form = false;
            continue;
        }
        totals_take_row(&clues.totals, &pass.rows);
        for (size_t i = 0; i < loader->target_count; i++) {
            survey_note_row(survey, &clues, &loader->targets[i].mapping, &pass.rows);
            survey_note_quotes(&clues, &loader->targets[i].mapping, &pass.rows);
            survey_note_form(&clues, &loader->targets[i].mapping, &pass.rows);
        }
    }
    survey_conclude(survey, &clues);
    survey_end_pass(&pass);
    return kind == ROW_END;
}
