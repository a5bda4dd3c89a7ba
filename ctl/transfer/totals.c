#include "ctl/transfer/totals.h"

#include <strings.h>

#include "common/base/assert.h"
#include "common/base/text.h"

/* What the first value of a row says, from the least to the most telling. */
enum label {
    LABEL_NONE,
    LABEL_POSSIBLE, /* "Total sales" or "North total", but also a firm such as "Total Care" */
    LABEL_TOTAL,    /* "Total", "Total 2020" or "Total (net)" */
    LABEL_SUBTOTAL  /* "Subtotal" or "Subtotal north" */
};

static const char *const subtotal_labels[] = {"subtotal",  "subtotals",     "sub total",
                                              "sub-total", "zwischensumme", "sous-total"};

static const char *const labels[] = {"total",
                                     "totals",
                                     "grand total",
                                     "grand totals",
                                     "sum",
                                     "sums",
                                     "sum total",
                                     "total sum",
                                     "total amount",
                                     "total result",
                                     "overall total",
                                     "summe",
                                     "summen",
                                     "gesamt",
                                     "gesamtsumme",
                                     "gesamtbetrag",
                                     "gesamtergebnis",
                                     "endsumme",
                                     "insgesamt",
                                     "ergebnis",
                                     "somme",
                                     "totaux",
                                     "total g\u00e9n\u00e9ral",
                                     "total g\351n\351ral",
                                     "total general",
                                     "total geral",
                                     "totale",
                                     "totale complessivo",
                                     "totales",
                                     "suma",
                                     "somma",
                                     "totaal",
                                     "eindtotaal",
                                     "summa",
                                     "totalt",
                                     "razem"};

/* Drops the blanks and ornaments around a label, as in "** Total: ". */
static struct bytes totals_trim_label(struct bytes text)
{
    static const char ornaments[] = " \t:.*=-()[]<>_";
    while (text.size > 0 && memchr(ornaments, text.data[0], sizeof ornaments - 1)) {
        text = bytes_skip(text, 1);
    }
    while (text.size > 0 && memchr(ornaments, text.data[text.size - 1], sizeof ornaments - 1)) {
        text.size--;
    }
    return text;
}

/* Returns the length of the longest of the words with which the text begins, or 0 for none. */
static size_t totals_match_start(struct bytes text, const char *const *words, size_t count)
{
    size_t longest = 0;
    for (size_t i = 0; text.size > 0 && i < count; i++) {
        if ((text.data[0] | 0x20) != words[i][0]) {
            continue;
        }
        size_t length = strlen(words[i]);
        if (length <= text.size && strncasecmp((const char *)text.data, words[i], length) == 0 &&
            (length == text.size || strchr(" :(", text.data[length]))) {
            longest = MAX(longest, length);
        }
    }
    return longest;
}

static enum label totals_read_label(const struct rows *rows)
{
    struct bytes text = {0};
    for (size_t i = 0; text.size == 0 && i < rows->field_count; i++) {
        text = totals_trim_label(rows->fields[i].text);
    }
    if (text.size == 0) {
        return LABEL_NONE;
    }
    if (totals_match_start(text, subtotal_labels, COUNT_OF(subtotal_labels)) > 0) {
        return LABEL_SUBTOTAL;
    }
    size_t length = totals_match_start(text, labels, COUNT_OF(labels));
    if (length > 0) {
        bool is_qualified = length == text.size;
        for (size_t i = length; i < text.size; i++) {
            is_qualified |=
                text_is_digit((char)text.data[i]) || text.data[i] == ':' || text.data[i] == '(';
        }
        return is_qualified ? LABEL_TOTAL : LABEL_POSSIBLE;
    }
    const uint8_t *blank = memrchr(text.data, ' ', text.size);
    if (blank && totals_match_start(bytes_skip(text, (size_t)(blank + 1 - text.data)), labels,
                                    COUNT_OF(labels)) > 0) {
        return LABEL_POSSIBLE;
    }
    return LABEL_NONE;
}

/*
 * Reads a number roughly, with a decimal point and with a comma, since the file's mark is not known
 * yet. Returns false if the text has a letter.
 */
static bool totals_read_number(struct bytes text, double values[2])
{
    double digits = 0;
    double sign = 1;
    double scales[2] = {0, 0}; /* the power of ten to divide by, or 0 before the mark */
    for (size_t i = 0; i < text.size; i++) {
        char character = (char)text.data[i];
        if (text_is_digit(character)) {
            digits = 10 * digits + (character - '0');
            scales[0] *= 10;
            scales[1] *= 10;
        } else if (character == '.' || character == ',') {
            scales[character == ','] = 1;
        } else if (character == '-' || character == '(') {
            sign = -1;
        } else if (text_is_letter(character)) {
            return false;
        }
    }
    values[0] = sign * digits / MAX(scales[0], 1);
    values[1] = sign * digits / MAX(scales[1], 1);
    return true;
}

/* How a row compares with the rows above it. */
struct evidence {
    size_t filled_count; /* its fields that are not empty */
    size_t zero_count;   /* those of them that are zero */
    size_t sum_count;    /* the others that are the sum of their column, to the cent */
};

/* Compares the row with the sums, and adds it to them if `adds`. */
static struct evidence totals_weigh_row(struct totals *totals, const struct rows *rows, bool adds)
{
    struct evidence evidence = {0};
    for (size_t i = 0; i < rows->field_count; i++) {
        struct bytes text = rows->fields[i].text;
        double values[2];
        evidence.filled_count += text.size > 0;
        if (i >= TOTALS_COLUMNS_MAX || text.size == 0 || !totals_read_number(text, values)) {
            continue;
        }
        bool is_sum = false;
        for (size_t k = 0; k < COUNT_OF(values); k++) {
            double difference = values[k] - totals->sums[i][k];
            is_sum |= difference > -0.006 && difference < 0.006;
            totals->sums[i][k] += adds ? values[k] : 0;
        }
        evidence.zero_count += values[0] == 0;
        evidence.sum_count += is_sum && values[0] != 0;
    }
    return evidence;
}

void totals_take_row(struct totals *totals, const struct rows *rows)
{
    enum label label = totals_read_label(rows);
    struct evidence evidence = totals_weigh_row(totals, rows, label < LABEL_TOTAL);
    bool has_gaps = evidence.filled_count < totals->column_count;
    if (label >= LABEL_TOTAL || (label == LABEL_POSSIBLE && (has_gaps || evidence.sum_count > 0))) {
        totals->total_lines[totals->total_count++ % NOTATION_TOTALS_MAX] = rows->line;
    }
    totals->has_subtotals |= label == LABEL_SUBTOTAL;
    bool has_only_sums =
        evidence.sum_count > 0 && evidence.sum_count + evidence.zero_count == evidence.filled_count;
    bool is_unlabelled = has_only_sums && rows->fields[0].text.size == 0 && totals->tail_count >= 2;
    totals->unlabelled_line = is_unlabelled ? rows->line : 0;
    /* A footer has a single field, and takes no place among the last rows. */
    if (rows->field_count > 1 || totals->column_count == 1 || totals->tail_count == 0) {
        totals->tail_lines[totals->tail_count++ % TOTALS_TAIL_ROWS] = rows->line;
    }
}

void totals_conclude(const struct totals *totals, struct notation *notation)
{
    size_t oldest =
        totals->tail_count < TOTALS_TAIL_ROWS ? 0 : totals->tail_count % TOTALS_TAIL_ROWS;
    for (size_t i = 0; i < NOTATION_TOTALS_MAX; i++) {
        uint64_t line = totals->total_lines[i];
        if (line == 0 || line < totals->tail_lines[oldest]) {
            continue;
        }
        notation->total_lines[i] = line;
        if (totals->column_count > 1) {
            notation->footer_line = MAX(notation->footer_line, line + 1);
        }
    }
    if (totals->unlabelled_line != 0) {
        notation->total_lines[totals->total_count % NOTATION_TOTALS_MAX] = totals->unlabelled_line;
    }
    notation->has_subtotals = totals->has_subtotals;
}

static bool totals_is_footer(const struct rows *rows)
{
    return rows->notation.footer_line != 0 && rows->line >= rows->notation.footer_line &&
           rows->field_count == 1;
}

bool totals_match_row(const struct rows *rows)
{
    for (size_t i = 0; i < NOTATION_TOTALS_MAX; i++) {
        if (rows->notation.total_lines[i] == rows->line) {
            return true;
        }
    }
    return totals_is_footer(rows) ||
           (rows->notation.has_subtotals && totals_read_label(rows) == LABEL_SUBTOTAL);
}

bool totals_check_row(const struct rows *rows, struct error *error)
{
    if (!totals_match_row(rows)) {
        return true;
    }
    return error_set(error,
                     "the row looks like a %s; give --totals skip to leave such rows out, or "
                     "--totals keep if they are data",
                     totals_is_footer(rows) ? "footer below a total" : "total");
}
