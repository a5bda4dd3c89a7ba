#include "ctl/query/values/mask.h"

#include <float.h>
#include <math.h>
#include <stdio.h>

#include "common/base/assert.h"

enum {
    DIGITS_MAX_BYTES = 320 + MASK_MAX_CHARACTERS /* enough for the largest real */
};

/* What a numeric mask consists of. */
struct shape {
    size_t end;      /* where its sign begins, or its length */
    size_t point;    /* the position of the decimal mark, or `end` */
    size_t places;   /* how many digits it has room for */
    size_t decimals; /* how many of those follow the mark */
};

void mask_edit_text(const struct mask *mask, struct characters *text)
{
    uint32_t edited[MASK_MAX_CHARACTERS];
    size_t taken = 0;
    for (size_t i = 0; i < mask->count; i++) {
        edited[i] = mask->codes[i];
        if (mask->codes[i] == 'X') {
            edited[i] = taken < text->count ? text->codes[taken++] : '*';
        }
    }
    text->count = mask->count;
    memcpy(text->codes, edited, mask->count * sizeof *edited);
}

static bool mask_is_place(uint32_t code)
{
    return code == '9' || code == 'Z' || code == '*' || code == '$';
}

/* The decimal mark is a lone point that no comma follows, or a lone comma that follows points. */
static size_t mask_find_point(const struct mask *mask, size_t end)
{
    size_t points = 0;
    size_t commas = 0;
    size_t last = end;
    for (size_t i = 0; i < end; i++) {
        if (mask->codes[i] == '.' || mask->codes[i] == ',') {
            points += mask->codes[i] == '.';
            commas += mask->codes[i] == ',';
            last = i;
        }
    }
    if (last < end && mask->codes[last] == '.') {
        return points == 1 ? last : end;
    }
    return commas == 1 && points > 0 ? last : end;
}

static struct shape mask_get_shape(const struct mask *mask)
{
    const uint32_t *codes = mask->codes;
    struct shape shape = {.end = mask->count};
    if (shape.end >= 2 && codes[shape.end - 2] == 'C' && codes[shape.end - 1] == 'R') {
        shape.end -= 2;
    } else if (shape.end >= 1 && codes[shape.end - 1] == '-') {
        shape.end--;
    }
    shape.point = mask_find_point(mask, shape.end);
    for (size_t i = 0; i < shape.end; i++) {
        shape.places += mask_is_place(codes[i]);
        shape.decimals += mask_is_place(codes[i]) && i > shape.point;
    }
    return shape;
}

/* Writes the digits without a sign or leading zeros, so that there are none for zero. */
static void mask_make_digits(const struct number *number, size_t decimals,
                             char digits[DIGITS_MAX_BYTES])
{
    if (number->type == NUMBER_WHOLE) {
        number_format(number, true, digits);
    } else {
        /* The real nearest to a typed half may lie just below it, and should still round up. */
        long double epsilon = number->type == NUMBER_SINGLE ? FLT_EPSILON : DBL_EPSILON;
        long double scaled = fabsl(number->real) * powl(10, (long double)decimals);
        long double slack = fminl(scaled * epsilon / 2, 1e-3L);
        snprintf(digits, DIGITS_MAX_BYTES, "%.0Lf", roundl(scaled + slack));
    }
    size_t skipped = strspn(digits, "-0");
    memmove(digits, digits + skipped, strlen(digits + skipped) + 1);
}

static bool mask_has_nine_after(const struct mask *mask, size_t position)
{
    while (position < mask->count && mask->codes[position] != '9') {
        position++;
    }
    return position < mask->count;
}

/* Fills in the digits, the inserted characters and the floating dollar sign. */
static void mask_fill_places(const struct mask *mask, const struct shape *shape, const char *digits,
                             uint32_t *edited)
{
    size_t zeros = shape->places - strlen(digits);
    bool is_zero = digits[0] == '\0';
    bool is_suppressing = true;
    uint32_t last_place = 0; /* the kind of the latest place whose zero was suppressed */
    for (size_t i = 0; i < shape->end; i++) {
        uint32_t code = mask->codes[i];
        bool is_place = mask_is_place(code);
        bool is_significant = is_place && (zeros == 0 || code == '9');
        bool is_shown_point = i == shape->point && (!is_zero || mask_has_nine_after(mask, i));
        if (is_suppressing && (is_significant || is_shown_point)) {
            is_suppressing = false;
            if (last_place == '$') {
                edited[i - 1] = '$';
            } else if (last_place != 0 && mask->codes[0] == '$') {
                /* The sign floats over blanks, but stays in front of asterisks. */
                edited[last_place == 'Z' ? i - 1 : 0] = '$';
            }
        }
        edited[i] = code;
        if (is_place && zeros > 0) {
            edited[i] = '0';
            zeros--;
        } else if (is_place) {
            edited[i] = (uint8_t)*digits++;
        }
        if (is_suppressing && is_place) {
            last_place = code;
        }
        if (is_suppressing && last_place != 0) {
            edited[i] = last_place == '*' ? '*' : ' ';
        }
    }
}

void mask_edit_number(const struct mask *mask, const struct number *number, struct characters *text)
{
    struct shape shape = mask_get_shape(mask);
    char digits[DIGITS_MAX_BYTES] = "";
    if (!number->is_invalid) {
        mask_make_digits(number, shape.decimals, digits);
    }
    text->count = mask->count;
    if (number->is_invalid || strlen(digits) > shape.places) {
        for (size_t i = 0; i < mask->count; i++) {
            text->codes[i] = '*';
        }
        return;
    }
    mask_fill_places(mask, &shape, digits, text->codes);
    bool is_negative = digits[0] != '\0' && (number->whole < 0 || number->real < 0);
    for (size_t i = shape.end; i < mask->count; i++) {
        text->codes[i] = is_negative ? mask->codes[i] : ' ';
    }
}
