#include "ctl/query/data/lookup.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/schema/value.h"

/* How well a term narrows a search, in ascending order. */
enum merit {
    MERIT_NONE,
    MERIT_ONE_BOUND,
    MERIT_TWO_BOUNDS,
    MERIT_VALUES,
    MERIT_CHAINS_OR_KEYS
};

static const uint8_t unset_value[SCHEMA_ENTRY_MAX_BYTES];

/* Orders a value, or the start of one, against a blank or zero one. */
static int lookup_compare_with_empty(const struct item *item, struct bytes value)
{
    uint8_t empty[SCHEMA_ENTRY_MAX_BYTES];
    value_clear(item->type, empty, item->size);
    if (item_is_string(item->type)) {
        return bytes_compare(value, bytes_make(empty, value.size));
    }
    uint8_t keys[2][ELEMENT_KEY_MAX_BYTES];
    element_encode_key(item, value.data, keys[0]);
    element_encode_key(item, empty, keys[1]);
    return memcmp(keys[0], keys[1], element_measure_key(item));
}

/* A zoned number that was never set counts as zero, but the server keeps it just below zero. */
static bool lookup_is_zoned_zero(const struct item *item, struct bytes value)
{
    return item->type == ITEM_ZONED && value.data && lookup_compare_with_empty(item, value) == 0;
}

static struct bytes lookup_cut(struct bytes value, size_t size)
{
    return bytes_make(value.data, MIN(value.size, size));
}

static bool lookup_excludes_empty(const struct item *item, struct bytes low, struct bytes high)
{
    if (low.data && lookup_compare_with_empty(item, low) > 0) {
        return true;
    }
    return high.data && !item_is_string(item->type) && lookup_compare_with_empty(item, high) < 0;
}

static struct lookup lookup_choose_range(const struct data_set *set, const struct field *field,
                                         struct bytes low, struct bytes high)
{
    const struct item *item = field->item;
    bool is_one_value = low.data && high.data && bytes_equal(low, high);
    bool is_whole_value = is_one_value && low.size == item->size;
    if (lookup_is_zoned_zero(item, low)) {
        low.data = unset_value;
    }
    if (field->has_btree || (is_whole_value && (field->is_key || field->is_search))) {
        return (struct lookup){LOOKUP_RANGE, item->number, low, high};
    }
    for (size_t i = 0; i < set->index_count; i++) {
        const struct index *index = &set->indexes[i];
        struct lookup lookup = {LOOKUP_RANGE, index->number, lookup_cut(low, index->first_size),
                                lookup_cut(high, index->first_size)};
        /* Conditions compare bytes, so a range means nothing in the order of a language. */
        bool has_order = is_one_value || !index->is_collated || item->type != ITEM_TEXT;
        if (index->items[0] == item && index->first_offset == 0 && has_order &&
            (!index->skips_empty || lookup_excludes_empty(item, lookup.low, lookup.high))) {
            return lookup;
        }
    }
    return (struct lookup){LOOKUP_SERIAL, 0, {0}, {0}};
}

struct lookup lookup_choose_equal(const struct data_set *set, const struct field *field,
                                  struct bytes value)
{
    if ((field->is_key || field->is_search) && value.size == field->item->size &&
        !lookup_is_zoned_zero(field->item, value)) {
        return (struct lookup){field->is_key ? LOOKUP_KEY : LOOKUP_CHAIN, field->item->number,
                               value, value};
    }
    return lookup_choose_range(set, field, value, value);
}

bool lookup_is_keyed(const struct data_set *set, const struct field *field)
{
    bool is_keyed = field->is_key || field->is_search;
    for (size_t i = 0; i < set->index_count; i++) {
        const struct index *index = &set->indexes[i];
        is_keyed = is_keyed || (index->items[0] == field->item && index->first_offset == 0 &&
                                !index->skips_empty);
    }
    return is_keyed && field->item->count == 1;
}

/* Adds a lookup for each value of an equality. */
static enum merit lookup_plan_values(const struct data_set *set, const struct term *term,
                                     struct lookup_plan *plan)
{
    enum merit merit = MERIT_CHAINS_OR_KEYS;
    for (size_t i = 0; i < term->operand_count; i++) {
        if (term->operands[i].is_missing || term->operands[i].value.size == 0) {
            return MERIT_NONE;
        }
        struct lookup lookup =
            lookup_choose_equal(set, term->reference.field, term->operands[i].value);
        if (lookup.kind == LOOKUP_SERIAL) {
            return MERIT_NONE;
        }
        if (lookup.kind == LOOKUP_RANGE) {
            merit = MERIT_VALUES;
        }
        *MEMORY_APPEND(plan->lookups, plan->count) = lookup;
    }
    return merit;
}

/* Adds one lookup for the bounds that the terms of a branch put on the item of `term`. */
static enum merit lookup_plan_bounds(const struct data_set *set, const struct term *term,
                                     const struct term *branch, size_t term_count,
                                     struct lookup_plan *plan)
{
    struct bytes low = {0};
    struct bytes high = {0};
    for (const struct term *other = branch; other < branch + term_count; other++) {
        if (other->reference.offset != term->reference.offset) {
            continue;
        }
        if (other->relation == RELATION_GREATER || other->relation == RELATION_NOT_LESS) {
            low = other->operands[0].value;
        } else if (other->relation == RELATION_LESS || other->relation == RELATION_NOT_GREATER) {
            high = other->operands[0].value;
        } else if (other->relation == RELATION_BETWEEN) {
            low = other->operands[0].value;
            high = other->operands[1].value;
        }
    }
    struct lookup lookup = lookup_choose_range(set, term->reference.field, low, high);
    if ((!low.data && !high.data) || lookup.kind == LOOKUP_SERIAL) {
        return MERIT_NONE;
    }
    *MEMORY_APPEND(plan->lookups, plan->count) = lookup;
    return low.data && high.data ? MERIT_TWO_BOUNDS : MERIT_ONE_BOUND;
}

/* Adds the lookups for the best term of a branch, and returns false if no term serves. */
static bool lookup_plan_branch(const struct data_set *set, uint32_t part, const struct term *branch,
                               size_t term_count, struct lookup_plan *plan)
{
    struct lookup_plan best = {0};
    enum merit best_merit = MERIT_NONE;
    for (const struct term *term = branch; term < branch + term_count; term++) {
        if (term->reference.part != part || term->reference.field->item->count > 1) {
            continue;
        }
        struct lookup_plan candidate = {0};
        enum merit merit;
        if (term->relation == RELATION_EQUAL) {
            merit = lookup_plan_values(set, term, &candidate);
        } else {
            merit = lookup_plan_bounds(set, term, branch, term_count, &candidate);
        }
        if (merit > best_merit) {
            free(best.lookups);
            best = candidate;
            best_merit = merit;
        } else {
            free(candidate.lookups);
        }
    }
    for (size_t i = 0; i < best.count; i++) {
        *MEMORY_APPEND(plan->lookups, plan->count) = best.lookups[i];
    }
    free(best.lookups);
    return best_merit != MERIT_NONE;
}

bool lookup_make_plan(const struct condition *condition, const struct data_set *set, uint32_t part,
                      struct lookup_plan *plan)
{
    *plan = (struct lookup_plan){0};
    for (size_t start = 0, end = 1; start < condition->term_count; start = end++) {
        while (end < condition->term_count && !condition->terms[end].starts_branch) {
            end++;
        }
        if (!lookup_plan_branch(set, part, &condition->terms[start], end - start, plan)) {
            free(plan->lookups);
            *plan = (struct lookup_plan){0};
            return false;
        }
    }
    return plan->count > 0;
}
