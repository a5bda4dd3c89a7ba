#include "ctl/query/data/condition.h"

#include "common/base/assert.h"
#include "common/base/memory.h"

void condition_free(struct condition *condition)
{
    for (size_t i = 0; i < condition->term_count; i++) {
        free(condition->terms[i].operands);
        free(condition->terms[i].pattern);
    }
    arena_free(&condition->arena);
    *condition = (struct condition){0};
}

void condition_add_operand(struct condition *condition, struct term *term, struct bytes value)
{
    const struct item *item = term->reference.field->item;
    struct operand *operand = MEMORY_APPEND(term->operands, term->operand_count);
    uint8_t *copy = arena_copy_bytes(&condition->arena, value);
    operand->value = bytes_make(copy, value.size);
    operand->key = operand->value;
    if (!item_is_string(item->type)) {
        uint8_t *key = arena_allocate(&condition->arena, element_measure_key(item));
        element_copy_canonical(item, value.data, copy);
        element_encode_key(item, copy, key);
        operand->key = bytes_make(key, element_measure_key(item));
    }
}

static int condition_compare(const uint8_t *key, const struct operand *operand)
{
    return bytes_compare(bytes_make(key, operand->key.size), operand->key);
}

/* `key` is NULL for a missing entry. */
static bool condition_has_equal(const struct term *term, const uint8_t *key)
{
    for (size_t i = 0; i < term->operand_count; i++) {
        const struct operand *operand = &term->operands[i];
        if (operand->is_missing ? !key : key && condition_compare(key, operand) == 0) {
            return true;
        }
    }
    return false;
}

static bool condition_test_pattern(const struct term *term, const uint8_t *value)
{
    struct characters text;
    charset_decode(term->charset, bytes_make(value, term->reference.field->item->size), &text);
    characters_trim(&text);
    return matching_test(term->pattern, &text) == (term->relation == RELATION_MATCHING);
}

static bool condition_test_term(const struct term *term, const uint8_t *row)
{
    const uint8_t *key = compound_get_value(row, &term->reference);
    const struct item *item = term->reference.field->item;
    if (!key) {
        return term->relation == RELATION_EQUAL && condition_has_equal(term, NULL);
    }
    uint8_t encoded[ELEMENT_KEY_MAX_BYTES];
    if (!item_is_string(item->type)) {
        element_encode_key(item, key, encoded);
        key = encoded;
    }
    switch (term->relation) {
    case RELATION_EQUAL:
        return condition_has_equal(term, key);
    case RELATION_NOT_EQUAL:
        return !condition_has_equal(term, key);
    case RELATION_LESS:
        return condition_compare(key, &term->operands[0]) < 0;
    case RELATION_NOT_LESS:
        return condition_compare(key, &term->operands[0]) >= 0;
    case RELATION_GREATER:
        return condition_compare(key, &term->operands[0]) > 0;
    case RELATION_NOT_GREATER:
        return condition_compare(key, &term->operands[0]) <= 0;
    case RELATION_BETWEEN:
        return condition_compare(key, &term->operands[0]) >= 0 &&
               condition_compare(key, &term->operands[1]) <= 0;
    default:
        return condition_test_pattern(term, key);
    }
}

bool condition_test(const struct condition *condition, const uint8_t *row, uint64_t parts)
{
    bool holds = true;
    for (size_t i = 0; i < condition->term_count; i++) {
        const struct term *term = &condition->terms[i];
        if (term->starts_branch && i > 0) {
            if (holds) {
                return true;
            }
            holds = true;
        }
        if (holds && ((parts >> term->reference.part) & 1)) {
            holds = condition_test_term(term, row);
        }
    }
    return holds;
}
