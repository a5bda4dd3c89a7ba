#include "ctl/transfer/mapping.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/schema/value.h"
#include "ctl/transfer/numeral.h"
#include "ctl/transfer/totals.h"

static uint32_t mapping_find_column(const struct heading *heading, const char *name,
                                    uint32_t element)
{
    for (uint32_t i = 0; i < heading->column_count; i++) {
        if (heading->columns[i].element == element && strcmp(heading->columns[i].name, name) == 0) {
            return i;
        }
    }
    return SCHEMA_NONE;
}

static void mapping_print_name(const char *name, uint32_t element, bool is_compound,
                               struct buffer *text)
{
    text_append_printable(text, name);
    if (is_compound) {
        buffer_print(text, "[%u]", element + 1);
    }
}

/* Puts the slot's item before the error. Returns false. */
static bool mapping_wrap_error(const struct slot *slot, struct error *error)
{
    if (slot->item->count > 1) {
        return error_wrap(error, "item %s[%u]", slot->item->name, slot->element + 1);
    }
    return error_wrap(error, "item %s", slot->item->name);
}

/*
 * Stores a rule's constant in the blank entry. It is read as UTF-8 if it can be, and otherwise as
 * ISO 8859-1.
 */
static bool mapping_store_constant(struct mapping *mapping, const struct slot *slot,
                                   const char *constant, struct error *error)
{
    struct bytes text = bytes_make(constant, strlen(constant));
    mapping->scratch.size = 0;
    if (notation_read_string(&(struct notation){.charset = CHARSET_UTF8}, ITEM_TEXT, text, false,
                             &mapping->scratch, error)) {
        text = buffer_view(&mapping->scratch);
    }
    const struct schema_item *item = slot->item;
    uint8_t *value = mapping->blank + slot->offset;
    bool ok;
    if (item_is_string(item->type)) {
        ok = value_store_string(item->type, text, value, item->size, error);
    } else {
        ok = value_parse_number(item->type, text, value, item->size, error);
    }
    if (!ok) {
        return mapping_wrap_error(slot, error);
    }
    return true;
}

/* Finds the first of the columns that a rule reads. They must follow each other in the row. */
static bool mapping_find_source(const struct heading *heading, const struct item_rule *rule,
                                uint32_t *column, struct error *error)
{
    uint64_t number;
    if (text_parse_number(rule->from, UINT16_MAX, &number) && number > 0) {
        *column = (uint32_t)number - 1 + rule->from_range.first;
        return true;
    }
    if (heading->column_count == 0) {
        return error_set(
            error, "the file does not name its fields; give their numbers, or use dbexport -r");
    }
    *column = mapping_find_column(heading, rule->from, rule->from_range.first);
    uint32_t count = rule->from_range.count;
    while (rule->from_range.count == 0 &&
           mapping_find_column(heading, rule->from, count) != SCHEMA_NONE) {
        count++;
    }
    if (*column == SCHEMA_NONE ||
        mapping_find_column(heading, rule->from, rule->from_range.first + count - 1) !=
            *column + count - 1) {
        return error_set(error, "the file has no field %.40s, or not those elements of it",
                         rule->from);
    }
    if (count != rule->to.count) {
        return error_set(error, "%u elements cannot go into %u", count, rule->to.count);
    }
    return true;
}

/* Points the slots that a rule names at its columns, or gives them its constant. */
static bool mapping_apply_rule(struct mapping *mapping, const struct heading *heading,
                               const struct item_rule *rule, struct error *error)
{
    struct slot *slot = mapping->slots;
    while (slot->offset != mapping->set->fields[rule->field].offset) {
        slot++;
    }
    slot += rule->to.first;
    CHECK(slot + rule->to.count <= mapping->slots + mapping->slot_count);
    uint32_t column = SCHEMA_NONE;
    bool ok = true;
    if (!rule->constant) {
        ok = mapping_find_source(heading, rule, &column, error);
    }
    for (uint32_t i = 0; ok && i < rule->to.count; i++) {
        slot[i].has_rule = true;
        if (rule->constant) {
            slot[i].column = SCHEMA_NONE;
            ok = mapping_store_constant(mapping, &slot[i], rule->constant, error);
        } else {
            /* This clears any constant of an earlier rule. */
            slot[i].column = column + i;
            ok = mapping_store_constant(mapping, &slot[i], "", error);
        }
    }
    if (!ok) {
        return error_wrap(error, "line %u of the restructure file", rule->line);
    }
    return true;
}

/*
 * Notes the columns that go nowhere, and the elements that get nothing. Without a restructure file,
 * an unused column is an error, unless its name starts with #, or it has no name and stays empty.
 */
static bool mapping_check_names(struct mapping *mapping, const struct heading *heading,
                                struct error *error)
{
    bool restructures = mapping->restructures;
    for (uint32_t i = 0; i < heading->column_count; i++) {
        const struct column *column = &heading->columns[i];
        bool used = column->name[0] == '#' || (column->name[0] == '\0' && !restructures);
        for (size_t k = 0; k < mapping->slot_count; k++) {
            used = used || mapping->slots[k].column == i;
        }
        if (!used && !restructures) {
            bool is_repeated = mapping_find_column(heading, column->name, 0) < i;
            const char *problem = is_repeated ? "is one too many for" : "is not an item of";
            return error_set(error,
                             "column %u of the header row, \"%s\", %s %s; to leave it out, put # "
                             "before its name",
                             i + 1, column->name, problem, mapping->set->name);
        }
        if (!used) {
            buffer_print(&mapping->notes, "field ");
            mapping_print_name(column->name, column->element, column->element > 0, &mapping->notes);
            buffer_print(&mapping->notes, " of the file is not loaded into %s\n",
                         mapping->set->name);
        }
    }
    for (size_t i = 0; i < mapping->slot_count; i++) {
        const struct slot *slot = &mapping->slots[i];
        if (slot->column == SCHEMA_NONE && !slot->has_rule) {
            buffer_print(&mapping->notes, "the file has no ");
            mapping_print_name(slot->item->name, slot->element, slot->item->count > 1,
                               &mapping->notes);
            buffer_print(&mapping->notes, ", so that is left %s\n",
                         item_is_string(slot->item->type) ? "blank" : "zero");
        }
    }
    return true;
}

bool mapping_build(struct mapping *mapping, const struct schema *schema, uint32_t set,
                   const struct heading *heading, const struct set_rule *rule, bool csv,
                   struct error *error)
{
    *mapping = (struct mapping){.schema = schema,
                                .set = &schema->sets[set],
                                .heading = heading,
                                .converts = rule || csv,
                                .restructures = rule != NULL};
    bool by_name = mapping->converts && heading->column_count > 0;
    for (uint32_t i = 0; i < mapping->set->field_count; i++) {
        const struct schema_item *item = &schema->items[mapping->set->fields[i].item];
        for (uint32_t k = 0; k < item->count; k++) {
            uint32_t place = (uint32_t)mapping->slot_count;
            uint32_t named = mapping_find_column(heading, item->name, k);
            if (!by_name && named != SCHEMA_NONE && named != place) {
                return error_set(error,
                                 "the file has %s in another place than %s has; -r - goes by names",
                                 item->name, mapping->set->name);
            }
            struct slot slot = {item,
                                k,
                                mapping->set->fields[i].offset + k * item->size,
                                by_name ? named : place,
                                false,
                                schema_is_key_field(mapping->set, i)};
            CHECK(slot.offset + item->size <= sizeof mapping->blank);
            value_clear(item->type, mapping->blank + slot.offset, item->size);
            *MEMORY_APPEND(mapping->slots, mapping->slot_count) = slot;
        }
    }
    for (size_t i = 0; rule && i < rule->item_count; i++) {
        if (!mapping_apply_rule(mapping, heading, &rule->items[i], error)) {
            return false;
        }
    }
    if (by_name) {
        mapping->columns_max = heading->column_count;
        return mapping_check_names(mapping, heading, error);
    }
    /* Rules may pick fields by number from a row of any length. */
    bool has_item_rules = rule && rule->item_count > 0;
    mapping->columns_max = has_item_rules ? SIZE_MAX : mapping->slot_count;
    return true;
}

void mapping_free(struct mapping *mapping)
{
    free(mapping->slots);
    buffer_free(&mapping->notes);
    buffer_free(&mapping->scratch);
}

/*
 * Returns true for the forms in which a spreadsheet shows a number that is too wide for its cell.
 */
static bool mapping_looks_rounded(struct bytes text, struct buffer *scratch)
{
    if (memmem(text.data, text.size, "E+", 2)) {
        return true;
    }
    bool has_exponent = memchr(text.data, 'E', text.size) || memchr(text.data, 'e', text.size);
    bool has_fraction = memchr(text.data, '.', text.size) || memchr(text.data, ',', text.size);
    return has_exponent && has_fraction && numeral_classify(text, scratch) != NUMERAL_OTHER;
}

static bool mapping_store_number(struct mapping *mapping, const struct notation *notation,
                                 const struct schema_item *item, struct bytes text, uint8_t *value,
                                 struct error *error)
{
    if (notation->csv && item->type != ITEM_FLOAT &&
        mapping_looks_rounded(text, &mapping->scratch)) {
        return error_set(
            error, "%.*s has been rounded by a spreadsheet; format the column to show all digits",
            (int)MIN(text.size, 40), text.data);
    }
    /* Programs that put commas between fields write fractions with a point, as dbexport does. */
    bool has_commas = notation->separator == ',' && mapping->columns_max > 1;
    bool presumes_point = item->type == ITEM_FLOAT && (has_commas || notation->is_exported);
    if (notation->csv &&
        !numeral_make_plain(notation, presumes_point, &text, &mapping->scratch, error)) {
        return false;
    }
    if (!notation->allows_loss) {
        return value_parse_number(item->type, text, value, item->size, error);
    }
    bool is_changed = false;
    bool ok = value_parse_number_lossy(item->type, text, value, item->size, &is_changed, error);
    mapping->changed += is_changed;
    return ok;
}

bool mapping_fits_number(struct mapping *mapping, const struct slot *slot, struct bytes text,
                         char decimal_mark)
{
    uint8_t value[SCHEMA_ENTRY_MAX_BYTES];
    struct notation notation = {.csv = true, .decimal_mark = decimal_mark};
    return mapping_store_number(mapping, &notation, slot->item, text, value, &(struct error){0});
}

/* Converts one field of a row, and stores it as one element of `item`. */
static bool mapping_store_field(struct mapping *mapping, const struct notation *notation,
                                const struct schema_item *item, struct row_field field,
                                uint8_t *value, struct error *error)
{
    bool is_string = item_is_string(item->type);
    if (!mapping->converts && is_string != field.quoted && field.text.size > 0) {
        return error_set(error, "%s; see -r - and --csv",
                         is_string ? "a string needs double quotes" : "a number has no quotes");
    }
    if (!is_string) {
        return mapping_store_number(mapping, notation, item, field.text, value, error);
    }
    if (notation->csv && item->type == ITEM_BINARY && field.text.size > 0) {
        if (!value_parse_hex(field.text, value, item->size)) {
            return error_set(error, "give 0x and %u hexadecimal digits", 2 * item->size);
        }
        return true;
    }
    /* A number that goes into a string is never cut, since it would become another number. */
    bool may_cut =
        notation->allows_loss &&
        (field.quoted || numeral_classify(field.text, &mapping->scratch) == NUMERAL_OTHER);
    mapping->scratch.size = 0;
    if (!notation_read_string(notation, item->type, field.text, field.quoted, &mapping->scratch,
                              error)) {
        return false;
    }
    struct bytes text = buffer_view(&mapping->scratch);
    if (may_cut) {
        mapping->changed += value_store_string_lossy(item->type, text, value, item->size);
        return true;
    }
    return value_store_string(item->type, text, value, item->size, error);
}

static bool mapping_is_blank(struct row_field field)
{
    return value_trim_string(ITEM_TEXT, field.text).size == 0;
}

bool mapping_is_empty_row(const struct mapping *mapping, const struct rows *rows)
{
    const struct heading *heading = mapping->heading;
    for (size_t i = 0; i < rows->field_count; i++) {
        bool is_remark = i < heading->column_count && heading->columns[i].name[0] == '#';
        if (!mapping_is_blank(rows->fields[i]) && (!is_remark || mapping->restructures)) {
            return false;
        }
    }
    /* dbexport writes an entry of blank texts as a row of quotes, under a header without any. */
    for (size_t i = 0; i < mapping->slot_count; i++) {
        const struct slot *slot = &mapping->slots[i];
        if (slot->column != SCHEMA_NONE &&
            (slot->item->type != ITEM_TEXT || slot->column >= rows->field_count ||
             !rows->fields[slot->column].quoted)) {
            return true;
        }
    }
    return rows->quotes_header;
}

const struct slot *mapping_find_missing(const struct mapping *mapping, const struct rows *rows,
                                        bool only_numbers)
{
    for (size_t i = 0; i < mapping->slot_count; i++) {
        const struct slot *slot = &mapping->slots[i];
        if (slot->column != SCHEMA_NONE && slot->column >= rows->written_count &&
            !(only_numbers && item_is_string(slot->item->type))) {
            return slot;
        }
    }
    return NULL;
}

/* Refuses a row of a CSV file that does not suit the header, or that may not be data. */
static bool mapping_check_csv_row(const struct mapping *mapping, const struct rows *rows,
                                  struct error *error)
{
    if (!totals_check_row(rows, error)) {
        return false;
    }
    const struct heading *heading = mapping->heading;
    if (rows->field_count > heading->column_count) {
        return error_set(error,
                         "the row has %zu fields, but there should be only %zu; put double quotes "
                         "around any value that contains the separator",
                         rows->field_count, heading->column_count);
    }
    const struct slot *missing = mapping_find_missing(mapping, rows, true);
    if (missing && !rows->notation.allows_short_rows) {
        return error_set(error,
                         "the row is short: it has %zu of %zu fields, and none for %s; if only "
                         "empty fields at its end are left out, give --short-rows",
                         rows->written_count, heading->column_count, missing->item->name);
    }
    for (size_t i = 0; !mapping->restructures && i < rows->field_count; i++) {
        if (heading->columns[i].name[0] == '\0' && !mapping_is_blank(rows->fields[i])) {
            return error_set(error,
                             "column %zu has a value, but no name in the header row; name its item "
                             "there, or put # there to leave it out",
                             i + 1);
        }
    }
    return true;
}

/* Names --allow-loss in the error, if the slot's field would be stored with that. */
static void mapping_suggest_loss(struct mapping *mapping, const struct rows *rows,
                                 const struct slot *slot, uint8_t *entry, struct error *error)
{
    struct notation lossy = rows->notation;
    lossy.allows_loss = true;
    if (mapping->restructures && !slot->is_key &&
        mapping_store_field(mapping, &lossy, slot->item, rows->fields[slot->column],
                            entry + slot->offset, &(struct error){0})) {
        error_set(error, "%s; --allow-loss stores the nearest value that fits", error->text);
    }
}

bool mapping_fill_entry(struct mapping *mapping, const struct rows *rows, uint8_t *entry,
                        struct error *error)
{
    if (rows->notation.csv && !mapping_check_csv_row(mapping, rows, error)) {
        return false;
    }
    if (rows->field_count > mapping->columns_max) {
        return error_set(error, "the row has %zu fields, but there should be only %zu",
                         rows->field_count, mapping->columns_max);
    }
    mapping->changed = 0;
    memcpy(entry, mapping->blank, mapping->set->entry_size);
    struct notation notation = rows->notation;
    for (size_t i = 0; i < mapping->slot_count; i++) {
        const struct slot *slot = &mapping->slots[i];
        notation.allows_loss = rows->notation.allows_loss && !slot->is_key;
        if (slot->column < rows->field_count &&
            !mapping_store_field(mapping, &notation, slot->item, rows->fields[slot->column],
                                 entry + slot->offset, error)) {
            mapping_suggest_loss(mapping, rows, slot, entry, error);
            return mapping_wrap_error(slot, error);
        }
    }
    return true;
}

void mapping_trace(const struct mapping *mapping, const uint8_t *entry, struct buffer *text)
{
    for (size_t i = 0; i < mapping->slot_count; i++) {
        const struct slot *slot = &mapping->slots[i];
        buffer_print(text, "    ");
        mapping_print_name(slot->item->name, slot->element, slot->item->count > 1, text);
        buffer_print(text, " = ");
        item_print_value(slot->item->type, bytes_make(entry + slot->offset, slot->item->size),
                         text);
        buffer_print(text, "\n");
    }
}
