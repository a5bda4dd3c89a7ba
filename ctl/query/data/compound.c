#include "ctl/query/data/compound.h"

#include <stdio.h>

#include "common/base/assert.h"

uint32_t compound_add_part(struct compound *compound, struct data_set *set, const char *name)
{
    CHECK(compound->count < COMPOUND_PARTS_MAX);
    struct part *part = &compound->parts[compound->count];
    part->set = set;
    snprintf(part->name, sizeof part->name, "%s", name);
    return compound->count++;
}

size_t compound_get_offset(const struct compound *compound, uint32_t part)
{
    size_t offset = compound->count * sizeof(uint32_t);
    for (uint32_t i = 0; i < part; i++) {
        offset += compound->parts[i].set->entry_size;
    }
    return offset;
}

size_t compound_measure_row(const struct compound *compound)
{
    return compound_get_offset(compound, compound->count);
}

void compound_locate(const struct compound *compound, struct reference *reference)
{
    reference->offset = compound_get_offset(compound, reference->part) + reference->field->offset +
                        reference->element * reference->field->item->size;
}

void compound_set_entry(const struct compound *compound, uint8_t *row, uint32_t part,
                        uint32_t record, const uint8_t *entry)
{
    uint8_t *place = row + compound_get_offset(compound, part);
    size_t size = compound->parts[part].set->entry_size;
    bytes_store_le32(row + part * sizeof record, entry ? record : 0);
    if (entry) {
        memcpy(place, entry, size);
    } else {
        memset(place, 0, size);
    }
}

bool compound_uses_database(const struct compound *compound, const struct database *database)
{
    for (uint32_t i = 0; i < compound->count; i++) {
        if (compound->parts[i].set->database == database) {
            return true;
        }
    }
    return false;
}
