#include "ctl/query/values/number.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/assert.h"
#include "common/schema/schema.h"
#include "common/schema/value.h"
#include "ctl/query/text/layout.h"

enum {
    WHOLE_DIGITS_MAX = 38,
    PACKED_MINUS = 0xd,
    PACKED_OTHER_MINUS = 0xb,
    PACKED_FIRST_SIGN = 0xa
};

/* Every whole number lies below this, and above its negative. */
static const __int128 whole_limit = (__int128)10000000000000000000ULL * 10000000000000000000ULL;

enum number_type number_get_type(enum item_type type, size_t size)
{
    if (type != ITEM_FLOAT) {
        return NUMBER_WHOLE;
    }
    return size == sizeof(float) ? NUMBER_SINGLE : NUMBER_DOUBLE;
}

static void number_add_digit(struct number *number, uint32_t digit)
{
    if (digit > 9 || number->whole >= whole_limit / 10) {
        number->is_invalid = true;
    } else {
        number->whole = number->whole * 10 + digit;
    }
}

static void number_load_binary(struct number *number, bool is_signed, struct bytes value)
{
    number->whole = is_signed && value.data[value.size - 1] >= 0x80 ? -1 : 0;
    for (size_t i = value.size; i > 0 && !number->is_invalid; i--) {
        number->is_invalid =
            number->whole >= whole_limit / 256 || number->whole < -whole_limit / 256;
        if (!number->is_invalid) {
            number->whole = number->whole * 256 + value.data[i - 1];
        }
    }
}

static void number_load_packed(struct number *number, struct bytes value)
{
    for (size_t i = 0; i < value.size; i++) {
        number_add_digit(number, value.data[i] >> 4);
        if (i + 1 < value.size) {
            number_add_digit(number, value.data[i] & 0xfU);
        }
    }
    uint32_t sign = value.data[value.size - 1] & 0xfU;
    if (sign == PACKED_MINUS || sign == PACKED_OTHER_MINUS) {
        number->whole = -number->whole;
    }
    number->is_invalid |= sign < PACKED_FIRST_SIGN;
}

static void number_load_zoned(struct number *number, struct bytes value)
{
    /* The key has a byte for the sign, and then plain digits, inverted if the number is negative.
     */
    uint8_t key[SCHEMA_ENTRY_MAX_BYTES + 1];
    item_encode_key(ITEM_ZONED, value, NULL, key);
    bool is_negative = key[0] == 0;
    for (size_t i = 1; i <= value.size; i++) {
        uint8_t digit = is_negative ? (uint8_t)~key[i] : key[i];
        number_add_digit(number, (uint8_t)(digit - '0'));
    }
    if (is_negative) {
        number->whole = -number->whole;
    }
}

struct number number_load(enum item_type type, struct bytes value)
{
    struct number number = {.type = number_get_type(type, value.size)};
    if (number.type == NUMBER_SINGLE) {
        float single;
        bytes_copy(&single, value);
        number.real = single;
    } else if (number.type == NUMBER_DOUBLE) {
        double wide;
        bytes_copy(&wide, value);
        number.real = wide;
    } else if (item_is_binary_number(type)) {
        number_load_binary(&number, type == ITEM_SIGNED, value);
    } else if (value_is_empty(type, value)) {
        return number;
    } else if (type == ITEM_PACKED) {
        number_load_packed(&number, value);
    } else {
        number_load_zoned(&number, value);
    }
    number.is_invalid |= !isfinite(number.real);
    return number;
}

/* Returns the number as a whole one if it has no fraction and is in their range. */
static struct number number_prefer_whole(const struct number *number)
{
    if (number->type != NUMBER_WHOLE && fabsl(number->real) < (long double)whole_limit &&
        number->real == truncl(number->real)) {
        return (struct number){.whole = (__int128)number->real};
    }
    return *number;
}

void number_encode_key(const struct number *number, uint8_t key[NUMBER_KEY_BYTES])
{
    CHECK(!number->is_invalid);
    struct number plain = number_prefer_whole(number);
    memset(key, 0, NUMBER_KEY_BYTES);
    key[0] = plain.type != NUMBER_WHOLE;
    if (plain.type == NUMBER_WHOLE) {
        unsigned __int128 bits = (unsigned __int128)plain.whole;
        bytes_store_be64(key + 1, (uint64_t)(bits >> 64) ^ (1ULL << 63));
        bytes_store_be64(key + 1 + sizeof(uint64_t), (uint64_t)bits);
    } else {
        double wide = (double)plain.real;
        item_encode_key(ITEM_FLOAT, bytes_make(&wide, sizeof wide), NULL, key + 1);
    }
}

static long double number_get_real(const struct number *number)
{
    return number->type == NUMBER_WHOLE ? (long double)number->whole : number->real;
}

bool number_store(const struct number *number, enum item_type type, uint8_t *value, size_t size)
{
    struct number plain = number_prefer_whole(number);
    if (number->is_invalid) {
        return false;
    }
    if (type != ITEM_FLOAT) {
        char text[NUMBER_TEXT_MAX_BYTES];
        number_format(&plain, true, text);
        struct error error;
        return plain.type == NUMBER_WHOLE &&
               value_parse_number(type, bytes_make(text, strlen(text)), value, size, &error);
    }
    double wide = (double)number_get_real(number);
    float single = (float)MAX(-FLT_MAX, MIN(wide, FLT_MAX));
    memcpy(value, size == sizeof single ? (const void *)&single : (const void *)&wide, size);
    struct number stored = number_load(type, bytes_make(value, size));
    uint8_t keys[2][NUMBER_KEY_BYTES];
    number_encode_key(number, keys[0]);
    number_encode_key(&stored, keys[1]);
    return memcmp(keys[0], keys[1], NUMBER_KEY_BYTES) == 0;
}

bool number_parse(const char *text, struct number *number)
{
    struct bytes whole = bytes_make(text, strlen(text));
    struct error error;
    if (whole.size == 0 || strchr(text, 'x')) {
        return false;
    }
    uint8_t value[WHOLE_DIGITS_MAX];
    bool is_real = strpbrk(text, ".eE");
    enum item_type type = is_real ? ITEM_FLOAT : ITEM_ZONED;
    size_t size = is_real ? sizeof(double) : sizeof value;
    if (!value_parse_number(type, whole, value, size, &error)) {
        return false;
    }
    *number = number_load(type, bytes_make(value, size));
    return true;
}

static void number_compute_whole(struct number *target, enum number_operation operation,
                                 __int128 operand)
{
    __int128 result = operand;
    bool overflows = false;
    if (operation == NUMBER_ADD) {
        overflows = __builtin_add_overflow(target->whole, operand, &result);
    } else if (operation == NUMBER_SUBTRACT) {
        overflows = __builtin_sub_overflow(target->whole, operand, &result);
    } else if (operation == NUMBER_MULTIPLY) {
        overflows = __builtin_mul_overflow(target->whole, operand, &result);
    } else if (operation == NUMBER_DIVIDE && operand != 0) {
        result = target->whole / operand;
    }
    target->is_invalid |= overflows || result >= whole_limit || result <= -whole_limit;
    target->whole = target->is_invalid ? 0 : result;
}

static void number_compute_real(struct number *target, enum number_operation operation,
                                long double operand)
{
    long double result = operand;
    if (operation == NUMBER_ADD) {
        result = target->real + operand;
    } else if (operation == NUMBER_SUBTRACT) {
        result = target->real - operand;
    } else if (operation == NUMBER_MULTIPLY) {
        result = target->real * operand;
    } else if (operation == NUMBER_DIVIDE && operand != 0) {
        result = target->real / operand;
    }
    target->is_invalid |= !(fabsl(result) <= DBL_MAX);
    target->real = target->is_invalid ? 0 : result;
}

void number_compute(struct number *target, enum number_operation operation,
                    const struct number *operand)
{
    CHECK(target->type >= operand->type);
    target->is_invalid = operand->is_invalid || (target->is_invalid && operation != NUMBER_LOAD);
    if (target->type == NUMBER_WHOLE) {
        number_compute_whole(target, operation, operand->whole);
    } else {
        number_compute_real(target, operation, number_get_real(operand));
    }
}

void number_round(struct number *number)
{
    if (number->type == NUMBER_SINGLE) {
        number->is_invalid |= fabsl(number->real) > FLT_MAX;
        number->real = number->is_invalid ? 0 : (float)number->real;
    } else {
        number->real = (double)number->real;
    }
}

static void number_format_whole(__int128 whole, char text[NUMBER_TEXT_MAX_BYTES])
{
    char digits[NUMBER_TEXT_MAX_BYTES];
    size_t count = 0;
    unsigned __int128 rest = (unsigned __int128)(whole < 0 ? -whole : whole);
    for (; rest > UINT64_MAX; rest /= 10) {
        digits[count++] = (char)('0' + rest % 10);
    }
    /* The narrower division is much faster. */
    for (uint64_t low = (uint64_t)rest; low > 0 || count == 0; low /= 10) {
        digits[count++] = (char)('0' + low % 10);
    }
    if (whole < 0) {
        *text++ = '-';
    }
    while (count > 0) {
        *text++ = digits[--count];
    }
    *text = '\0';
}

void number_format(const struct number *number, bool is_exact, char text[NUMBER_TEXT_MAX_BYTES])
{
    CHECK(!number->is_invalid);
    if (number->type == NUMBER_WHOLE) {
        number_format_whole(number->whole, text);
        return;
    }
    double real = number->real == 0 ? 0 : (double)number->real;
    bool is_single = number->type == NUMBER_SINGLE;
    int digits_max = is_single ? LAYOUT_SINGLE_DIGITS : LAYOUT_DOUBLE_DIGITS;
    /* The total of a single item has more digits than the item, and keeps them if it is exact. */
    is_single = is_single && fabs(real) <= FLT_MAX && (float)real == real;
    if (is_exact) {
        digits_max = DBL_DECIMAL_DIG;
    }
    for (int digits = MIN(digits_max, is_single ? FLT_DIG : DBL_DIG); digits <= digits_max;
         digits++) {
        snprintf(text, NUMBER_TEXT_MAX_BYTES, "%.*G", digits, real);
        double again = is_single ? strtof(text, NULL) : strtod(text, NULL);
        if (again == real) {
            return;
        }
    }
}
