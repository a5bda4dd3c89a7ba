/*
 * The value of a numeric item, a total or a register. Whole numbers are exact, with up to 38
 * digits. A result beyond that is not valid, and neither is anything computed from it.
 */
#ifndef CTL_QUERY_VALUES_NUMBER_H
#define CTL_QUERY_VALUES_NUMBER_H

#include "common/schema/item.h"

/* In ascending order: a computation has the highest type of its operands. */
enum number_type {
    NUMBER_WHOLE,
    NUMBER_SINGLE,
    NUMBER_DOUBLE
};

/* A zeroed number is the whole number 0. */
struct number {
    enum number_type type;
    bool is_invalid;
    __int128 whole;
    long double real; /* It has spare digits, so that a long sum gathers no rounding errors. */
};

enum number_operation {
    NUMBER_LOAD,
    NUMBER_ADD,
    NUMBER_SUBTRACT,
    NUMBER_MULTIPLY,
    NUMBER_DIVIDE /* Whole numbers are truncated, and a division by zero gives zero. */
};

enum {
    NUMBER_TEXT_MAX_BYTES = 48,
    NUMBER_KEY_BYTES = 17
};

/* Returns the type of the numbers that an item of this type and size holds. */
enum number_type number_get_type(enum item_type type, size_t size);
/* Reads one element of a numeric item. A value that was never set is zero. */
struct number number_load(enum item_type type, struct bytes value);
/* Stores a number in an item. Returns false unless the item then has exactly that value. */
bool number_store(const struct number *number, enum item_type type, uint8_t *value, size_t size);
/* Parses a whole number, or one with a point or an exponent. */
bool number_parse(const char *text, struct number *number);
/* Applies the operation to `target`, which keeps its type. That must not be below the operand's. */
void number_compute(struct number *target, enum number_operation operation,
                    const struct number *operand);
/* Rounds a real number to what its type can hold. */
void number_round(struct number *number);
/* Writes a valid number as QUERY shows it, or if `is_exact` with all the digits of a real one. */
void number_format(const struct number *number, bool is_exact, char text[NUMBER_TEXT_MAX_BYTES]);
/* Writes a key that is the same for all valid numbers of one value, whatever their types. */
void number_encode_key(const struct number *number, uint8_t key[NUMBER_KEY_BYTES]);

#endif
