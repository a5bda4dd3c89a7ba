#include "ctl/query/data/joining.h"

#include "common/base/assert.h"
#include "common/schema/value.h"

bool joining_is_outer(const struct joining *joining)
{
    for (size_t i = 0; i < joining->pair_count; i++) {
        if (joining->pairs[i].keeps[0] || joining->pairs[i].keeps[1]) {
            return true;
        }
    }
    return false;
}

bool joining_suits(const struct item *left, const struct item *right)
{
    return left->type == right->type ||
           (!item_is_string(left->type) && !item_is_string(right->type));
}

static bool joining_has_one_type(const struct pair *pair)
{
    const struct item *left = pair->ends[0].field->item;
    const struct item *right = pair->ends[1].field->item;
    return left->type == right->type && left->size == right->size;
}

static size_t joining_measure_key(const struct pair *pair)
{
    const struct item *left = pair->ends[0].field->item;
    if (item_is_string(left->type)) {
        return MAX(left->size, pair->ends[1].field->item->size);
    }
    return joining_has_one_type(pair) ? element_measure_key(left) : NUMBER_KEY_BYTES;
}

static bool joining_has_part(uint64_t parts, const struct reference *end)
{
    return (parts >> end->part) & 1;
}

bool joining_find_step(const struct joining *joining, uint64_t parts, struct joining_step *step)
{
    *step = (struct joining_step){0};
    for (size_t i = 0; i < joining->pair_count; i++) {
        const struct pair *pair = &joining->pairs[i];
        bool has_first = joining_has_part(parts, &pair->ends[0]);
        size_t old = has_first ? 0 : 1;
        size_t new = 1 - old;
        if (has_first == joining_has_part(parts, &pair->ends[1]) ||
            (step->pair_count > 0 && pair->ends[new].part != step->part)) {
            continue;
        }
        step->part = pair->ends[new].part;
        step->pairs[step->pair_count++] = (struct pair){.ends = {pair->ends[old], pair->ends[new]}};
        step->keeps[JOINING_OLD] |= pair->keeps[old];
        step->keeps[JOINING_NEW] |= pair->keeps[new];
        step->key_size += joining_measure_key(pair);
    }
    step->parts = parts | 1ULL << step->part;
    return step->pair_count > 0;
}

static bool joining_encode_value(const struct pair *pair, const struct item *item,
                                 const uint8_t *value, uint8_t *key)
{
    struct bytes bytes = bytes_make(value, item->size);
    if (item_is_string(item->type)) {
        value_clear(item->type, key, joining_measure_key(pair));
        bytes_copy(key, bytes);
        return item->type != ITEM_TEXT || value_trim_string(ITEM_BINARY, bytes).size > 0;
    }
    if (joining_has_one_type(pair)) {
        element_encode_key(item, value, key);
        return true;
    }
    struct number number = number_load(item->type, bytes);
    if (!number.is_invalid) {
        number_encode_key(&number, key);
    }
    return !number.is_invalid;
}

bool joining_encode_key(const struct joining_step *step, enum joining_end end, const uint8_t *row,
                        uint8_t *key)
{
    for (size_t i = 0; i < step->pair_count; i++) {
        const struct pair *pair = &step->pairs[i];
        const uint8_t *value = compound_get_value(row, &pair->ends[end]);
        if (!value || !joining_encode_value(pair, pair->ends[end].field->item, value, key)) {
            return false;
        }
        key += joining_measure_key(pair);
    }
    return true;
}

bool joining_convert_value(const struct pair *pair, const uint8_t *row, uint8_t *value)
{
    const struct item *from = pair->ends[JOINING_OLD].field->item;
    const struct item *to = pair->ends[JOINING_NEW].field->item;
    struct bytes old = bytes_make(row + pair->ends[JOINING_OLD].offset, from->size);
    if (joining_has_one_type(pair)) {
        element_copy_canonical(from, old.data, value);
        return true;
    }
    if (item_is_string(to->type)) {
        struct error error;
        return value_store_string(to->type, old, value, to->size, &error);
    }
    struct number number = number_load(from->type, old);
    return number_store(&number, to->type, value, to->size);
}
