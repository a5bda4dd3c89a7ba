#include "client/fdw/sampling.h"

#include <access/htup_details.h>
#include <commands/vacuum.h>
#include <common/pg_prng.h>
#include <utils/memutils.h>
#include <utils/rel.h>

#include "client/fdw/reader.h"
#include "common/base/assert.h"

static void sampling_start(struct reader *reader, Relation table)
{
    TupleDesc columns = RelationGetDescr(table);
    List *attributes = NIL;
    for (int i = 0; i < columns->natts; i++) {
        if (!TupleDescAttr(columns, i)->attisdropped) {
            attributes = lappend_int(attributes, i + 1);
        }
    }
    const struct binding *binding =
        binding_create(RelationGetRelid(table), table->rd_rel->relowner, attributes, true);
    reader_init(reader);
    if (!reader_start(reader, binding, NULL, NULL)) {
        binding_report_replacement(binding);
    }
}

/* Keeps each entry with the same probability, by letting later ones replace earlier ones. */
static int sampling_draw(Relation table, int level pg_attribute_unused(), HeapTuple *sample,
                         int capacity, double *live_count, double *dead_count)
{
    struct reader reader;
    sampling_start(&reader, table);
    TupleDesc columns = RelationGetDescr(table);
    size_t width = (size_t)columns->natts;
    Datum *values = palloc0(width * sizeof *values);
    bool *are_null = memset(palloc(width * sizeof *are_null), true, width * sizeof *are_null);
    MemoryContext row_memory =
        AllocSetContextCreate(CurrentMemoryContext, "eloq_fdw row", ALLOCSET_SMALL_SIZES);
    uint64 seen = 0;
    for (const uint8_t *row; (row = reader_take_row(&reader)); seen++) {
        vacuum_delay_point();
        uint64 place = seen;
        if (seen >= (uint64)capacity) {
            place = pg_prng_uint64_range(&pg_global_prng_state, 0, seen);
            if (place >= (uint64)capacity) {
                continue;
            }
            heap_freetuple(sample[place]);
        }
        MemoryContext previous = MemoryContextSwitchTo(row_memory);
        reader_convert_row(&reader, row, values, are_null);
        MemoryContextSwitchTo(previous);
        sample[place] = heap_form_tuple(columns, values, are_null);
        MemoryContextReset(row_memory);
    }
    MemoryContextDelete(row_memory);
    *live_count = (double)seen;
    *dead_count = 0;
    return (int)MIN(seen, (uint64)capacity);
}

static bool sampling_prepare(Relation table pg_attribute_unused(), AcquireSampleRowsFunc *draw,
                             BlockNumber *page_count)
{
    *draw = sampling_draw;
    *page_count = 1; /* A table without pages would be left out of its parent's sample. */
    return true;
}

void sampling_add_callbacks(FdwRoutine *routine)
{
    routine->AnalyzeForeignTable = sampling_prepare;
}
