#include "ctl/query/report/figures.h"

#include "common/base/assert.h"

static void figures_clear_total(struct figures *figures, size_t position)
{
    const struct statements *statements = figures->statements;
    figures->totals[position] =
        (struct total){.sum.type = statements_get_type(statements, &statements->list[position])};
}

static void figures_clear_register(struct figures *figures, size_t number)
{
    figures->registers[number] =
        (struct number){.type = figures->statements->register_types[number]};
}

void figures_start(struct figures *figures, const struct statements *statements,
                   const struct compound *compound)
{
    figures->statements = statements;
    figures->compound = compound;
    for (size_t i = 0; i < STATEMENTS_REGISTERS; i++) {
        figures_clear_register(figures, i);
    }
    for (size_t i = 0; i < statements->count; i++) {
        figures_clear_total(figures, i);
    }
}

/* Gives the number that a statement's source has now, or zero and false for a missing entry. */
static bool figures_read_source(const struct figures *figures, const struct statement *statement,
                                struct number *number)
{
    *number = statement->constant;
    if (statement->source == SOURCE_REGISTER) {
        *number = figures->registers[statement->register_number];
    } else if (statement->source == SOURCE_ITEM) {
        const struct item *item = statement->reference.field->item;
        const uint8_t *value = compound_get_value(figures->row, &statement->reference);
        if (!value) {
            return false;
        }
        if (!item_is_string(item->type)) {
            *number = number_load(item->type, bytes_make(value, item->size));
        }
    }
    return true;
}

/* A total that left out such a value would look right, and be wrong. */
static bool figures_check_operand(const struct figures *figures, const struct statement *statement,
                                  const struct number *operand, struct error *error)
{
    if (!operand->is_invalid || statement->source != SOURCE_ITEM) {
        return true;
    }
    const struct reference *reference = &statement->reference;
    return error_set(error, "record %u of %s has no valid number of up to 38 digits in %s",
                     compound_get_record(figures->row, reference->part),
                     figures->compound->parts[reference->part].set->name,
                     reference->field->item->name);
}

bool figures_add_row(struct figures *figures, struct error *error)
{
    const struct statements *statements = figures->statements;
    struct number operand;
    for (size_t i = 0; i < statements->count; i++) {
        const struct statement *statement = &statements->list[i];
        if (statement->kind == STATEMENT_COMPUTATION) {
            figures_read_source(figures, statement, &operand);
            if (!figures_check_operand(figures, statement, &operand, error)) {
                return false;
            }
            number_compute(&figures->registers[statement->number], statement->operation, &operand);
            number_round(&figures->registers[statement->number]);
        }
    }
    for (size_t i = 0; i < statements->count; i++) {
        const struct statement *statement = &statements->list[i];
        if (statement->statistic == STATISTIC_NONE ||
            !figures_read_source(figures, statement, &operand)) {
            continue;
        }
        figures->totals[i].count++;
        if (statement->statistic != STATISTIC_COUNT) {
            if (!figures_check_operand(figures, statement, &operand, error)) {
                return false;
            }
            number_compute(&figures->totals[i].sum, NUMBER_ADD, &operand);
        }
    }
    return true;
}

void figures_end_group(struct figures *figures, uint32_t level)
{
    for (size_t i = 0; i < figures->statements->count; i++) {
        const struct statement *statement = &figures->statements->list[i];
        if (statement->kind == STATEMENT_TOTAL && statement->number == level) {
            figures_clear_total(figures, i);
        } else if (statement->kind == STATEMENT_RESET && statement->number == level) {
            figures_clear_register(figures, statement->register_number);
        }
    }
}

bool figures_get_number(const struct figures *figures, const struct statement *statement,
                        struct number *number)
{
    const struct total *total = &figures->totals[statement - figures->statements->list];
    const struct number count = {.whole = total->count};
    switch (statement->statistic) {
    case STATISTIC_COUNT:
        *number = count;
        return true;
    case STATISTIC_ADD:
        *number = total->sum;
        return true;
    case STATISTIC_AVERAGE:
        *number = total->sum;
        number_compute(number, NUMBER_DIVIDE, &count);
        return total->count > 0;
    default:
        return figures_read_source(figures, statement, number);
    }
}
