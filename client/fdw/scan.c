#include "client/fdw/scan.h"

#include <commands/explain.h>
#include <executor/executor.h>
#include <miscadmin.h>
#include <utils/memutils.h>
#include <utils/rel.h>

#include "client/fdw/reader.h"

/* It lies in the query's memory context, and holds nothing that would have to be released. */
struct scan {
    Oid role;
    List *operands;             /* of ExprState */
    MemoryContext start_memory; /* for the operands and ranges of one start */
    struct binding *binding;    /* NULL until the first row is wanted */
    const struct route *route;  /* NULL for a serial read */
    struct reader reader;
    bool is_started;
    int64 serial_count; /* starts that read serially, although the plan has a route */
};

static List *scan_get_plan(const ForeignScanState *node)
{
    return ((const ForeignScan *)node->ss.ps.plan)->fdw_private;
}

static void scan_begin(ForeignScanState *node, int flags)
{
    if (flags & EXEC_FLAG_EXPLAIN_ONLY) {
        return;
    }
    const ForeignScan *plan = (const ForeignScan *)node->ss.ps.plan;
    struct scan *scan = palloc0(sizeof *scan);
    /* Through a view, the user mapping is that of the view's owner. */
    scan->role = exec_rt_fetch(plan->scan.scanrelid, node->ss.ps.state)->checkAsUser;
    if (!OidIsValid(scan->role)) {
        scan->role = GetUserId();
    }
    scan->operands = ExecInitExprList(plan->fdw_exprs, &node->ss.ps);
    scan->start_memory =
        AllocSetContextCreate(CurrentMemoryContext, "eloq_fdw ranges", ALLOCSET_SMALL_SIZES);
    reader_init(&scan->reader);
    node->fdw_state = scan;
}

/* If a restructuring has dropped the plan's route, the set is read serially. */
static void scan_bind(ForeignScanState *node, bool is_fresh)
{
    struct scan *scan = node->fdw_state;
    List *plan = scan_get_plan(node);
    MemoryContext previous = MemoryContextSwitchTo(node->ss.ps.state->es_query_cxt);
    scan->binding = binding_create(RelationGetRelid(node->ss.ss_currentRelation), scan->role,
                                   list_nth(plan, SCAN_ATTRIBUTES), is_fresh);
    MemoryContextSwitchTo(previous);
    scan->route = NULL;
    for (int i = 0; i < list_length(scan->binding->routes); i++) {
        const struct route *route = list_nth(scan->binding->routes, i);
        if (route->column->attribute == intVal(list_nth(plan, SCAN_ROUTE_COLUMN)) &&
            strcmp(route->name, strVal(list_nth(plan, SCAN_ROUTE))) == 0) {
            scan->route = route;
        }
    }
}

static bool scan_try_start(ForeignScanState *node)
{
    struct scan *scan = node->fdw_state;
    List *plan = scan_get_plan(node);
    struct ranges ranges = {0};
    if (scan->route) {
        struct comparison comparisons[COMPARISONS_MAX];
        int count = list_length(scan->operands);
        for (int i = 0; i < count; i++) {
            comparisons[i].kind = (enum comparison_kind)list_nth_int(list_nth(plan, SCAN_KINDS), i);
            comparisons[i].type = list_nth_oid(list_nth(plan, SCAN_TYPES), i);
            comparisons[i].operand = ExecEvalExpr(
                list_nth(scan->operands, i), node->ss.ps.ps_ExprContext, &comparisons[i].is_null);
        }
        ranges = ranges_make(scan->route, comparisons, (size_t)count);
    }
    return reader_start(&scan->reader, scan->binding, scan->route, &ranges);
}

static void scan_start(ForeignScanState *node)
{
    struct scan *scan = node->fdw_state;
    if (!scan->binding) {
        scan_bind(node, false);
    }
    MemoryContext previous = MemoryContextSwitchTo(scan->start_memory);
    if (!scan_try_start(node)) {
        scan_bind(node, true);
        if (!scan_try_start(node)) {
            binding_report_replacement(scan->binding);
        }
    }
    MemoryContextSwitchTo(previous);
    MemoryContextReset(scan->start_memory);
    scan->is_started = true;
    scan->serial_count += scan->reader.is_serial && scan->operands != NIL;
}

/* The executor calls this in a memory context that it resets for each row. */
static TupleTableSlot *scan_iterate(ForeignScanState *node)
{
    struct scan *scan = node->fdw_state;
    TupleTableSlot *slot = ExecClearTuple(node->ss.ss_ScanTupleSlot);
    if (!scan->is_started) {
        scan_start(node);
    }
    const uint8_t *row = reader_take_row(&scan->reader);
    if (!row) {
        return slot;
    }
    memset(slot->tts_isnull, true, (size_t)slot->tts_tupleDescriptor->natts * sizeof(bool));
    reader_convert_row(&scan->reader, row, slot->tts_values, slot->tts_isnull);
    return ExecStoreVirtualTuple(slot);
}

static void scan_restart(ForeignScanState *node)
{
    ((struct scan *)node->fdw_state)->is_started = false;
}

/* PostgreSQL requires this callback. The cluster keeps nothing for a scan. */
static void scan_end(ForeignScanState *node)
{
    node->fdw_state = NULL;
}

static void scan_explain(ForeignScanState *node, ExplainState *explain)
{
    List *plan = scan_get_plan(node);
    ExplainPropertyText("Access", strVal(list_nth(plan, SCAN_ROUTE)), explain);
    if (explain->verbose) {
        List *attributes = list_nth(plan, SCAN_ATTRIBUTES);
        TupleDesc columns = RelationGetDescr(node->ss.ss_currentRelation);
        List *names = NIL;
        for (int i = 0; i < list_length(attributes); i++) {
            int number = list_nth_int(attributes, i);
            names = lappend(names, NameStr(TupleDescAttr(columns, number - 1)->attname));
        }
        ExplainPropertyList("Fetched Columns", names, explain);
    }
    const struct scan *scan = node->fdw_state;
    if (explain->analyze && scan) {
        ExplainPropertyInteger("Requests", NULL, scan->reader.request_count, explain);
        if (scan->serial_count > 0) {
            ExplainPropertyInteger("Serial Reads Instead", NULL, scan->serial_count, explain);
        }
    }
}

void scan_add_callbacks(FdwRoutine *routine)
{
    routine->BeginForeignScan = scan_begin;
    routine->IterateForeignScan = scan_iterate;
    routine->ReScanForeignScan = scan_restart;
    routine->EndForeignScan = scan_end;
    routine->ExplainForeignScan = scan_explain;
}
