/* Items as QUERY knows them, and how one element of an item is typed in, compared and shown. */
#ifndef CTL_QUERY_VALUES_ELEMENT_H
#define CTL_QUERY_VALUES_ELEMENT_H

#include "common/schema/schema.h"
#include "ctl/query/text/charset.h"
#include "ctl/query/values/number.h"

struct item {
    char name[SCHEMA_NAME_MAX_BYTES + 1];
    int number;  /* as libeloq counts */
    char letter; /* its type in TurboIMAGE: I, J, K, E, R, P, Z, U or X; or B for bytes */
    enum item_type type;
    uint32_t size;  /* the bytes of one element */
    uint32_t count; /* the number of elements */
};

enum {
    ELEMENT_KEY_MAX_BYTES = SCHEMA_ENTRY_MAX_BYTES + 1,
    ELEMENT_NAME_MAX_BYTES = 32,
    ELEMENT_TYPE_MAX_BYTES = 24
};

/* Writes the item's name, with the subscript of an element (counted from 0) if it is compound. */
void element_format_name(const struct item *item, uint32_t element,
                         char text[ELEMENT_NAME_MAX_BYTES]);
/* Writes the item's type as TurboIMAGE declares it, such as 12I2. */
void element_format_type(const struct item *item, char text[ELEMENT_TYPE_MAX_BYTES]);
/* Returns how many columns a value takes in a list. */
uint32_t element_get_width(const struct item *item);

/* Turns UTF-8 text into capitals. */
void element_upshift(struct buffer *text);
/* Stores what was typed, which is UTF-8. It fails if that does not suit the item's type and range.
 */
bool element_parse(const struct item *item, const struct charset *charset, struct bytes text,
                   uint8_t *value, struct error *error);
/* Parses a value that is to be stored, for which a U item takes no small letters. */
bool element_parse_new(const struct item *item, const struct charset *charset, struct bytes text,
                       uint8_t *value, struct error *error);
/*
 * Replaces `text` with the value. Text keeps its padding and control characters. Bytes, and numbers
 * that are not valid, are shown in hexadecimal. `is_exact` is as for number_format.
 */
void element_format(const struct item *item, const struct charset *charset, const uint8_t *value,
                    bool is_exact, struct characters *text);

/* Copies a value, but gives a decimal that is zero or was never set the usual form of zero. */
void element_copy_canonical(const struct item *item, const uint8_t *value, uint8_t *copy);
/* Returns the size of the item's keys. */
size_t element_measure_key(const struct item *item);
/* Writes a key, whose bytes compare as the values do. A number that was never set equals zero. */
void element_encode_key(const struct item *item, const uint8_t *value, uint8_t *key);

#endif
