#include "client/fdw/column.h"

#include <catalog/pg_type.h>
#include <utils/array.h>
#include <utils/builtins.h>
#include <utils/lsyscache.h>
#include <utils/numeric.h>

#include "common/base/assert.h"

enum {
    INT64_DIGITS = 18, /* Any number of so many digits fits. */
    PACKED_FIRST_SIGN = 0xa,
    PACKED_OTHER_MINUS = 0xb,
    PACKED_MINUS = 0xd,
    DIGITS_PER_BYTE_MAX = 3,
    MODIFIER_PRECISION_SHIFT = 16,
    MODIFIER_SCALE_MASK = 0xffff,
};

/* A whole number, with one digit from 0 to 9 in each byte. */
struct digits {
    bool is_negative;
    size_t count;
    uint8_t values[DIGITS_PER_BYTE_MAX * SCHEMA_ENTRY_MAX_BYTES];
};

static bool column_is_integer(const struct schema_item *item)
{
    return item->type == ITEM_SIGNED || item->type == ITEM_UNSIGNED;
}

/* Returns the bytes of a signed integer that holds all values of an integer item. */
static size_t column_measure_signed(const struct schema_item *item)
{
    return item->size + (item->type == ITEM_UNSIGNED);
}

Oid column_choose_type(const struct schema_item *item)
{
    if (item->type == ITEM_TEXT) {
        return TEXTOID;
    }
    if (item->type == ITEM_BINARY) {
        return BYTEAOID;
    }
    if (item->type == ITEM_FLOAT) {
        return item->size == sizeof(float4) ? FLOAT4OID : FLOAT8OID;
    }
    size_t size = column_measure_signed(item);
    if (!column_is_integer(item) || size > sizeof(int64)) {
        return NUMERICOID;
    }
    if (size > sizeof(int32)) {
        return INT8OID;
    }
    return size > sizeof(int16) ? INT4OID : INT2OID;
}

/* Returns how many decimal digits a whole number of the item can have. */
static uint32_t column_count_digits(const struct schema_item *item)
{
    if (item->type == ITEM_PACKED) {
        return 2 * item->size - 1;
    }
    if (item->type == ITEM_ZONED) {
        return item->size;
    }
    uint32_t bits = 8 * item->size - (item->type == ITEM_SIGNED);
    return (uint32_t)(bits * UINT64_C(30103) / 100000 + 1); /* log10(2), rounded up */
}

static bool column_accepts_type(const struct column *column, int32 modifier)
{
    const struct schema_item *item = &column->item;
    if (column->type == NUMERICOID && !item_is_string(item->type) && item->type != ITEM_FLOAT) {
        int32 limits = modifier - (int32)VARHDRSZ;
        return modifier < 0 ||
               ((limits & MODIFIER_SCALE_MASK) == column->scale &&
                (uint32_t)limits >> MODIFIER_PRECISION_SHIFT >= column_count_digits(item));
    }
    if (column->scale != 0) {
        return false;
    }
    if (column->type == INT2OID || column->type == INT4OID || column->type == INT8OID) {
        return column_is_integer(item) &&
               column_measure_signed(item) <= (size_t)column->type_length;
    }
    if (column->type == VARCHAROID && item->type == ITEM_TEXT) {
        return modifier < 0 || (uint32_t)modifier >= VARHDRSZ + item->size;
    }
    return column->type == column_choose_type(item);
}

bool column_set_type(struct column *column, Oid declared, int32 modifier)
{
    column->type = declared;
    if (column->item.count > 1) {
        column->type = get_element_type(declared);
    }
    if (!OidIsValid(column->type)) {
        return false;
    }
    get_typlenbyvalalign(column->type, &column->type_length, &column->type_is_by_value,
                         &column->type_alignment);
    return column_accepts_type(column, modifier);
}

static bool column_is_unset(struct bytes value)
{
    return value.data[0] == 0 && memcmp(value.data, value.data + 1, value.size - 1) == 0;
}

static bool column_read_packed(struct bytes value, struct digits *digits)
{
    digits->count = 2 * value.size - 1;
    for (size_t i = 0; i < digits->count; i++) {
        int shift = i % 2 == 0 ? 4 : 0;
        digits->values[i] = (value.data[i / 2] >> shift) & 0xf;
    }
    uint8_t sign = value.data[value.size - 1] & 0xf;
    digits->is_negative = sign == PACKED_MINUS || sign == PACKED_OTHER_MINUS;
    return sign >= PACKED_FIRST_SIGN;
}

static bool column_read_zoned(struct bytes value, struct digits *digits)
{
    /* Ten forms of the last digit each: unsigned, plus, minus, and GnuCOBOL's minus. */
    static const char forms[] = "0123456789{ABCDEFGHI}JKLMNOPQRpqrstuvwxy";
    const char *last = memchr(forms, value.data[value.size - 1], sizeof forms - 1);
    if (!last) {
        return false;
    }
    for (size_t i = 0; i + 1 < value.size; i++) {
        digits->values[i] = (uint8_t)(value.data[i] - '0');
    }
    digits->values[value.size - 1] = (uint8_t)((last - forms) % 10);
    digits->count = value.size;
    digits->is_negative = last - forms >= 20;
    return true;
}

/* Reads an integer of any size, by multiplying the digits by 256 for each of its bytes. */
static void column_read_wide_integer(const struct schema_item *item, struct bytes value,
                                     struct digits *digits)
{
    digits->is_negative = item->type == ITEM_SIGNED && value.data[value.size - 1] >= 0x80;
    digits->count = column_count_digits(item);
    memset(digits->values, 0, digits->count);
    for (size_t i = value.size; i-- > 0;) {
        uint32_t carry = value.data[i];
        if (digits->is_negative) {
            carry = (carry ^ 0xff) + (i == 0); /* two's complement */
        }
        for (size_t place = digits->count; place-- > 0;) {
            carry += digits->values[place] * 256U;
            digits->values[place] = (uint8_t)(carry % 10);
            carry /= 10;
        }
    }
}

static Datum column_make_small_number(const struct column *column, int64 number)
{
    if (column->type == INT2OID) {
        return Int16GetDatum((int16)number);
    }
    if (column->type == INT4OID) {
        return Int32GetDatum((int32)number);
    }
    if (column->type == INT8OID) {
        return Int64GetDatum(number);
    }
    if (column->scale == 0) {
        return NumericGetDatum(int64_to_numeric(number));
    }
    return NumericGetDatum(int64_div_fast_to_numeric(number, column->scale));
}

/* Returns false if a digit is not valid. */
static bool column_join_digits(const struct column *column, struct digits *digits, Datum *datum)
{
    uint64 magnitude = 0; /* It may wrap around, and is then not used. */
    for (size_t i = 0; i < digits->count; i++) {
        if (digits->values[i] > 9) {
            return false;
        }
        magnitude = magnitude * 10 + digits->values[i];
        digits->values[i] += '0';
    }
    if (digits->count <= INT64_DIGITS) {
        int64 number = (int64)magnitude;
        *datum = column_make_small_number(column, digits->is_negative ? -number : number);
        return true;
    }
    char *number = psprintf("%c%.*se-%d", digits->is_negative ? '-' : '+', (int)digits->count,
                            (const char *)digits->values, column->scale);
    *datum = DirectFunctionCall3(numeric_in, CStringGetDatum(number), ObjectIdGetDatum(InvalidOid),
                                 Int32GetDatum(-1));
    return true;
}

static bool column_make_large_number(const struct column *column, struct bytes value, Datum *datum)
{
    /* This is how a program leaves an item that it does not list. */
    if (column_is_unset(value)) {
        *datum = column_make_small_number(column, 0);
        return true;
    }
    struct digits digits;
    bool is_valid = true;
    if (column->item.type == ITEM_PACKED) {
        is_valid = column_read_packed(value, &digits);
    } else if (column->item.type == ITEM_ZONED) {
        is_valid = column_read_zoned(value, &digits);
    } else {
        column_read_wide_integer(&column->item, value, &digits);
    }
    return is_valid && column_join_digits(column, &digits, datum);
}

static int64 column_read_integer(enum item_type type, struct bytes value)
{
    uint64 bits = type == ITEM_SIGNED && value.data[value.size - 1] >= 0x80 ? PG_UINT64_MAX : 0;
    for (size_t i = value.size; i-- > 0;) {
        bits = bits << 8 | value.data[i];
    }
    return (int64)bits;
}

static Datum column_make_float(struct bytes value)
{
    if (value.size == sizeof(float4)) {
        float4 single;
        memcpy(&single, value.data, sizeof single);
        return Float4GetDatum(single);
    }
    float8 number;
    memcpy(&number, value.data, sizeof number);
    return Float8GetDatum(number);
}

static bool column_make_element(const struct column *column, const uint8_t *element, Datum *datum)
{
    const struct schema_item *item = &column->item;
    struct bytes value = bytes_make(element, item->size);
    if (column_is_integer(item) && column_measure_signed(item) <= sizeof(int64)) {
        *datum = column_make_small_number(column, column_read_integer(item->type, value));
        return true;
    }
    if (item->type == ITEM_FLOAT) {
        *datum = column_make_float(value);
        return true;
    }
    if (!item_is_string(item->type)) {
        return column_make_large_number(column, value, datum);
    }
    if (item->type == ITEM_TEXT) {
        /* Programs in C pad with zero bytes, and so does an item that a put does not list. */
        while (value.size > 0 && (element[value.size - 1] == ' ' || element[value.size - 1] == 0)) {
            value.size--;
        }
        if (!codeset_decode(column->codeset, value, &value)) {
            return false;
        }
    }
    /* Text and bytea have the same representation. */
    *datum = PointerGetDatum(cstring_to_text_with_len((const char *)value.data, (int)value.size));
    return true;
}

bool column_make_datum(const struct column *column, const uint8_t *row, Datum *datum)
{
    const uint8_t *value = row + column->offset;
    if (column->item.count == 1) {
        return column_make_element(column, value, datum);
    }
    Datum *elements = palloc(column->item.count * sizeof *elements);
    bool *are_null = palloc(column->item.count * sizeof *are_null);
    for (size_t i = 0; i < column->item.count; i++) {
        are_null[i] = !column_make_element(column, value + i * column->item.size, &elements[i]);
        if (are_null[i] && !column->nulls_invalid) {
            return false;
        }
    }
    *datum = PointerGetDatum(construct_md_array(
        elements, are_null, 1, (int[]){(int)column->item.count}, (int[]){1}, column->type,
        column->type_length, column->type_is_by_value, column->type_alignment));
    return true;
}
