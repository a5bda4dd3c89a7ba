#include "ctl/query/values/element.h"

#include <stdio.h>
#include <unicase.h>
#include <unictype.h>
#include <unistr.h>

#include "common/base/assert.h"
#include "common/schema/value.h"
#include "ctl/query/text/layout.h"

enum {
    PACKED_UNSIGNED = 0xf,
    LATIN1_SMALL_Y_DIAERESIS = 0xff,
    LATIN1_MICRO_SIGN = 0xb5
};

void element_format_name(const struct item *item, uint32_t element,
                         char text[ELEMENT_NAME_MAX_BYTES])
{
    if (item->count > 1) {
        snprintf(text, ELEMENT_NAME_MAX_BYTES, "%s(%u)", item->name, element + 1);
    } else {
        snprintf(text, ELEMENT_NAME_MAX_BYTES, "%s", item->name);
    }
}

void element_format_type(const struct item *item, char text[ELEMENT_TYPE_MAX_BYTES])
{
    uint32_t length = item->size;
    if (item_is_binary_number(item->type)) {
        length = (item->size + 1) / 2;
    } else if (item->type == ITEM_PACKED) {
        length = 2 * item->size;
    }
    if (item->count > 1) {
        snprintf(text, ELEMENT_TYPE_MAX_BYTES, "%u%c%u", item->count, item->letter, length);
    } else {
        snprintf(text, ELEMENT_TYPE_MAX_BYTES, "%c%u", item->letter, length);
    }
}

static uint32_t element_get_integer_width(const struct item *item)
{
    uint32_t width = LAYOUT_NUMBER_COLUMNS_MAX;
    if (item->size <= sizeof(int16_t)) {
        width = LAYOUT_SHORT_COLUMNS;
    } else if (item->size <= sizeof(int32_t)) {
        width = LAYOUT_LONG_COLUMNS;
    }
    /* J has a digit less than I, and K has no sign but may use that column for a digit. */
    bool is_narrower =
        item->letter == 'J' || (item->letter == 'K' && item->size <= sizeof(int32_t));
    return is_narrower ? width - 1 : width;
}

uint32_t element_get_width(const struct item *item)
{
    switch (item->type) {
    case ITEM_TEXT:
        return item->size;
    case ITEM_BINARY:
        return 2 + 2 * item->size;
    case ITEM_FLOAT:
        return item->size == sizeof(float) ? LAYOUT_SINGLE_COLUMNS : LAYOUT_DOUBLE_COLUMNS;
    case ITEM_PACKED:
        return MIN(2 * item->size, LAYOUT_NUMBER_COLUMNS_MAX);
    case ITEM_ZONED:
        return MIN(item->size + 1, LAYOUT_NUMBER_COLUMNS_MAX);
    default:
        return element_get_integer_width(item);
    }
}

void element_upshift(struct buffer *text)
{
    struct buffer upper = {0};
    for (struct bytes rest = buffer_view(text); rest.size > 0;) {
        ucs4_t code;
        rest = bytes_skip(rest, (size_t)u8_mbtouc(&code, rest.data, rest.size));
        /* The capitals of these two are not in the character sets that have them. */
        if (code != LATIN1_SMALL_Y_DIAERESIS && code != LATIN1_MICRO_SIGN) {
            code = uc_toupper(code);
        }
        characters_print(&code, 1, &upper);
    }
    buffer_free(text);
    *text = upper;
}

static bool element_parse_string(const struct item *item, const struct charset *charset,
                                 struct bytes text, uint8_t *value, struct error *error)
{
    if (item->type == ITEM_BINARY && value_parse_hex(text, value, item->size)) {
        return true;
    }
    if (item->type == ITEM_BINARY && bytes_start_with(text, bytes_make("0x", 2))) {
        return error_set(error, "0x must be followed by %u hexadecimal digits", 2 * item->size);
    }
    struct buffer bytes = {0};
    bool ok = charset_encode(charset, text, &bytes, error) &&
              value_store_string(item->type, buffer_view(&bytes), value, item->size, error);
    buffer_free(&bytes);
    return ok;
}

/* A J item is COBOL's binary number, which holds a fixed count of digits. */
static bool element_check_digits(const struct item *item, const uint8_t *value, struct error *error)
{
    size_t digits_max = element_get_integer_width(item) - 1;
    struct number number = number_load(item->type, bytes_make(value, item->size));
    char text[NUMBER_TEXT_MAX_BYTES] = "";
    if (!number.is_invalid) {
        number_format(&number, true, text);
    }
    return strlen(text) - (text[0] == '-') <= digits_max ||
           error_set(error, "%s has more than %zu digits", text, digits_max);
}

static bool element_parse_number(const struct item *item, struct bytes text, uint8_t *value,
                                 struct error *error)
{
    if (!value_parse_number(item->type, text, value, item->size, error)) {
        return false;
    }
    if (bytes_start_with(text, bytes_make("0x", 2))) {
        return true;
    }
    while (text.size > 0 && text.data[0] == ' ') {
        text = bytes_skip(text, 1);
    }
    bool has_sign = text.size > 0 && (text.data[0] == '+' || text.data[0] == '-');
    if (item->type == ITEM_PACKED && !has_sign) {
        value[item->size - 1] |= PACKED_UNSIGNED;
    }
    return item->letter != 'J' || element_check_digits(item, value, error);
}

bool element_parse(const struct item *item, const struct charset *charset, struct bytes text,
                   uint8_t *value, struct error *error)
{
    bool ok;
    if (item_is_string(item->type)) {
        ok = element_parse_string(item, charset, text, value, error);
    } else {
        ok = element_parse_number(item, text, value, error);
    }
    if (!ok) {
        char type[ELEMENT_TYPE_MAX_BYTES];
        element_format_type(item, type);
        return error_wrap(error, "bad value for %s (%s)", item->name, type);
    }
    return true;
}

bool element_parse_new(const struct item *item, const struct charset *charset, struct bytes text,
                       uint8_t *value, struct error *error)
{
    if (item->letter == 'U') {
        struct buffer upper = {0};
        buffer_append(&upper, text);
        element_upshift(&upper);
        bool is_upper = bytes_equal(buffer_view(&upper), text);
        buffer_free(&upper);
        if (!is_upper) {
            return error_set(error, "%s is a U item, which holds no small letters", item->name);
        }
    }
    return element_parse(item, charset, text, value, error);
}

void element_format(const struct item *item, const struct charset *charset, const uint8_t *value,
                    bool is_exact, struct characters *text)
{
    struct bytes bytes = bytes_make(value, item->size);
    if (item->type == ITEM_TEXT) {
        charset_decode(charset, bytes, text);
        return;
    }
    if (item->type != ITEM_BINARY) {
        struct number number = number_load(item->type, bytes);
        if (!number.is_invalid) {
            char digits[NUMBER_TEXT_MAX_BYTES];
            number_format(&number, is_exact, digits);
            characters_assign_text(text, digits);
            return;
        }
    }
    /* This also shows the decimals that have too many digits to compute with. */
    struct buffer printed = {0};
    if (item->type == ITEM_PACKED || item->type == ITEM_ZONED) {
        value_format_number(item->type, bytes, &printed);
        printed.size -= printed.data[printed.size - 1] == '.';
    } else {
        item_print_value(ITEM_BINARY, bytes, &printed);
    }
    characters_assign(text, bytes_skip(buffer_view(&printed), printed.data[0] == '+'));
    buffer_free(&printed);
}

void element_copy_canonical(const struct item *item, const uint8_t *value, uint8_t *copy)
{
    bool is_decimal = item->type == ITEM_ZONED || item->type == ITEM_PACKED;
    if (is_decimal && value_is_empty(item->type, bytes_make(value, item->size))) {
        value_clear(item->type, copy, item->size);
    } else {
        memcpy(copy, value, item->size);
    }
}

size_t element_measure_key(const struct item *item)
{
    return item_measure_key(item->type, item->size);
}

void element_encode_key(const struct item *item, const uint8_t *value, uint8_t *key)
{
    uint8_t canonical[SCHEMA_ENTRY_MAX_BYTES];
    element_copy_canonical(item, value, canonical);
    item_encode_key(item->type, bytes_make(canonical, item->size), NULL, key);
}
