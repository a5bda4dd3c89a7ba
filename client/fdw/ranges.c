#include "client/fdw/ranges.h"

#include <math.h>

#include <catalog/pg_type.h>
#include <miscadmin.h>
#include <utils/array.h>
#include <utils/builtins.h>
#include <utils/lsyscache.h>

#include "common/base/assert.h"
#include "common/schema/value.h"

/* Limits on an item's whole value. As in a Range, a string may be cut short or be empty. */
struct limits {
    struct bytes low;
    struct bytes high;
};

bool ranges_accept_type(const struct column *column, Oid type)
{
    switch (column->item.type) {
    case ITEM_TEXT:
        return type == TEXTOID;
    case ITEM_BINARY:
        return type == BYTEAOID;
    case ITEM_FLOAT:
        return type == FLOAT4OID || type == FLOAT8OID;
    default:
        return type == INT2OID || type == INT4OID || type == INT8OID || type == NUMERICOID;
    }
}

static struct bytes ranges_get_string(Datum operand)
{
    struct varlena *string = PG_DETOAST_DATUM_PACKED(operand);
    return bytes_make(VARDATA_ANY(string), VARSIZE_ANY_EXHDR(string));
}

static struct bytes ranges_fill(struct bytes start, size_t size, uint8_t filler)
{
    uint8_t *value = memset(palloc(size), filler, size);
    bytes_copy(value, start);
    return bytes_make(value, size);
}

static struct bytes ranges_store_float(const struct column *column, float8 number)
{
    float4 single = (float4)number;
    if (column->item.size == sizeof single) {
        return ranges_fill(bytes_make(&single, sizeof single), sizeof single, 0);
    }
    return ranges_fill(bytes_make(&number, sizeof number), sizeof number, 0);
}

static char *ranges_format_number(Oid type, Datum operand)
{
    if (type == NUMERICOID) {
        return DatumGetCString(DirectFunctionCall1(numeric_out, operand));
    }
    if (type == INT8OID) {
        return psprintf(INT64_FORMAT, DatumGetInt64(operand));
    }
    return psprintf("%d", type == INT2OID ? DatumGetInt16(operand) : DatumGetInt32(operand));
}

/*
 * Returns the item's value that is nearest to the operand, or none for the likes of NaN. No value
 * lies between the two, so it serves as an inclusive limit on either side.
 */
static struct bytes ranges_round_number(const struct column *column, Oid type, Datum operand)
{
    if (column->item.type == ITEM_FLOAT) {
        float8 number = type == FLOAT4OID ? DatumGetFloat4(operand) : DatumGetFloat8(operand);
        if (isnan(number)) {
            return (struct bytes){0};
        }
        return ranges_store_float(column, number);
    }
    /* Record numbers are searched as unsigned keys. */
    enum item_type item_type =
        column->field == COLUMN_RECORD_NUMBER ? ITEM_UNSIGNED : column->item.type;
    char *scaled = psprintf("%se%d", ranges_format_number(type, operand), column->scale);
    uint8_t *value = palloc(column->item.size);
    bool is_rounded;
    struct error error;
    if (!value_parse_number_lossy(item_type, bytes_make(scaled, strlen(scaled)), value,
                                  column->item.size, &is_rounded, &error)) {
        return (struct bytes){0};
    }
    return bytes_make(value, column->item.size);
}

/* Returns a text up to its first character that may be ordered otherwise in keys than in SQL. */
static struct bytes ranges_cut_to_printable(struct bytes string)
{
    size_t size = 0;
    while (size < string.size && string.data[size] >= ' ' && string.data[size] <= '~') {
        size++;
    }
    return bytes_make(string.data, size);
}

/* Returns a pattern up to its first wildcard or escape. */
static struct bytes ranges_cut_to_literal(struct bytes pattern)
{
    size_t size = 0;
    while (size < pattern.size && !strchr("%_\\", pattern.data[size])) {
        size++;
    }
    return bytes_make(pattern.data, size);
}

/* Finds the limits of the values that equal or match an operand. Returns false if none can. */
static bool ranges_limit_match(const struct column *column, const struct comparison *comparison,
                               struct limits *limits)
{
    if (!item_is_string(column->item.type)) {
        limits->low = ranges_round_number(column, comparison->type, comparison->operand);
        limits->high = limits->low;
        return true;
    }
    struct bytes string = ranges_get_string(comparison->operand);
    if (comparison->kind == COMPARISON_LIKE) {
        string = ranges_cut_to_literal(string);
    }
    if (column->item.type == ITEM_TEXT && !codeset_encode(column->codeset, string, &string)) {
        return false;
    }
    if (string.size > column->item.size) {
        return false;
    }
    *limits = (struct limits){string, string};
    if (comparison->kind == COMPARISON_EQUAL) {
        /* The padding may be any mixture of zero bytes and blanks. */
        limits->low = ranges_fill(string, column->item.size, 0);
        limits->high = ranges_fill(string, column->item.size, ' ');
    }
    return true;
}

static struct bytes ranges_limit_side(const struct column *column,
                                      const struct comparison *comparison)
{
    if (!item_is_string(column->item.type)) {
        return ranges_round_number(column, comparison->type, comparison->operand);
    }
    struct bytes string = ranges_get_string(comparison->operand);
    if (column->item.type == ITEM_TEXT) {
        return ranges_cut_to_printable(string);
    }
    return string;
}

/* Returns the part of a value that the route's keys hold. */
static struct bytes ranges_cut_to_route(const struct route *route, struct bytes value)
{
    if (value.size <= route->offset) {
        return (struct bytes){0};
    }
    return bytes_make(value.data + route->offset, MIN(value.size - route->offset, route->size));
}

/* Orders a value, or the start of a string, against a blank or zero one. */
static int ranges_compare_with_empty(enum item_type type, struct bytes value)
{
    uint8_t empty[SCHEMA_KEY_MAX_BYTES];
    uint8_t keys[2][SCHEMA_KEY_MAX_BYTES + 1];
    CHECK(value.size > 0 && value.size <= sizeof empty);
    value_clear(type, empty, value.size);
    item_encode_key(type, bytes_make(empty, value.size), NULL, keys[1]);
    return memcmp(keys[0], keys[1], item_encode_key(type, value, NULL, keys[0]));
}

static bool ranges_exclude_empty(enum item_type type, struct limits limits)
{
    if (limits.low.size > 0 && ranges_compare_with_empty(type, limits.low) > 0) {
        return true;
    }
    return limits.high.size > 0 && !item_is_string(type) &&
           ranges_compare_with_empty(type, limits.high) < 0;
}

static void ranges_add(struct ranges *ranges, const struct route *route, struct limits limits)
{
    enum item_type type = route->column->item.type;
    limits.low = ranges_cut_to_route(route, limits.low);
    limits.high = ranges_cut_to_route(route, limits.high);
    if ((limits.low.size == 0 && limits.high.size == 0) ||
        (route->skips_empty && !ranges_exclude_empty(type, limits))) {
        ranges->is_whole_set = true;
        return;
    }
    /* A zoned number that was never set counts as zero, but its key is just below that of zero. */
    if (type == ITEM_ZONED && limits.low.size > 0 &&
        ranges_compare_with_empty(type, limits.low) == 0) {
        limits.low = ranges_fill((struct bytes){0}, limits.low.size, 0);
    }
    Client__Range *range = palloc(sizeof *range);
    client__range__init(range);
    range->low = message_make_bytes(limits.low);
    range->high = message_make_bytes(limits.high);
    ranges->list[ranges->count++] = range;
}

static void ranges_add_elements(struct ranges *ranges, const struct route *route,
                                const struct comparison *comparison)
{
    ArrayType *array = DatumGetArrayTypeP(comparison->operand);
    int16 length;
    bool is_by_value;
    char alignment;
    get_typlenbyvalalign(ARR_ELEMTYPE(array), &length, &is_by_value, &alignment);
    Datum *elements;
    bool *are_null;
    int count;
    deconstruct_array(array, ARR_ELEMTYPE(array), length, is_by_value, alignment, &elements,
                      &are_null, &count);
    ranges->list = palloc((size_t)count * sizeof *ranges->list);
    for (int i = 0; i < count && !ranges->is_whole_set; i++) {
        CHECK_FOR_INTERRUPTS();
        struct comparison element = {COMPARISON_EQUAL, comparison->type, elements[i], false};
        struct limits limits;
        if (!are_null[i] && ranges_limit_match(route->column, &element, &limits)) {
            ranges_add(ranges, route, limits);
        }
    }
}

static void ranges_add_interval(struct ranges *ranges, const struct route *route,
                                const struct comparison *comparisons, size_t count)
{
    const struct column *column = route->column;
    struct limits limits = {0};
    for (size_t i = 0; i < count; i++) {
        struct bytes *side =
            comparisons[i].kind == COMPARISON_AT_LEAST ? &limits.low : &limits.high;
        *side = ranges_limit_side(column, &comparisons[i]);
    }
    ranges_add(ranges, route, limits);
    /* In SQL every NaN is above all numbers, but one with its sign bit set has the lowest key. */
    if (column->item.type == ITEM_FLOAT && limits.high.size == 0) {
        ranges_add(ranges, route, (struct limits){.high = ranges_store_float(column, -INFINITY)});
    }
}

struct ranges ranges_make(const struct route *route, const struct comparison *comparisons,
                          size_t count)
{
    CHECK(count > 0 && count <= COMPARISONS_MAX);
    struct ranges ranges = {.list = palloc(2 * sizeof *ranges.list)};
    if (comparisons[0].is_null || comparisons[count - 1].is_null) {
        return ranges;
    }
    struct limits limits;
    if (comparisons->kind == COMPARISON_ANY) {
        ranges_add_elements(&ranges, route, comparisons);
    } else if (comparisons->kind >= COMPARISON_AT_LEAST) {
        ranges_add_interval(&ranges, route, comparisons, count);
    } else if (ranges_limit_match(route->column, comparisons, &limits)) {
        ranges_add(&ranges, route, limits);
    }
    return ranges;
}
