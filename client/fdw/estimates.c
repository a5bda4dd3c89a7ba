#include "client/fdw/estimates.h"

#include <access/htup_details.h>
#include <access/table.h>
#include <catalog/pg_statistic.h>
#include <miscadmin.h>
#include <optimizer/optimizer.h>
#include <utils/rel.h>
#include <utils/syscache.h>

#include "common/base/assert.h"

/* Returns false if the binding is out of date. */
static bool estimates_fetch_counts(struct estimates *estimates)
{
    Client__Select select = binding_make_select(estimates->binding, CLIENT__SELECT__STEP__COUNT);
    const Client__Selected *selected = binding_ask(estimates->binding, &select);
    if (!selected) {
        return false;
    }
    estimates->entries = selected->entries;
    for (size_t i = 0; i < MIN(selected->n_chains, COUNT_OF(estimates->chains)); i++) {
        estimates->chains[i] = selected->chains[i];
    }
    return true;
}

static bool estimates_is_unique(const struct route *route)
{
    return route->kind == CLIENT__SELECT__ROUTE__KEYS ||
           route->kind == CLIENT__SELECT__ROUTE__RECORDS;
}

static List *estimates_list_clauses(const struct terms *terms)
{
    List *clauses = NIL;
    for (size_t i = 0; i < terms->count; i++) {
        clauses = lappend(clauses, terms->list[i].clause);
    }
    return clauses;
}

double estimates_guess_rows(PlannerInfo *root, const RelOptInfo *relation,
                            const struct route *route, const struct terms *terms)
{
    if (estimates_is_unique(route) && terms->list[0].kind == COMPARISON_EQUAL) {
        return 1;
    }
    return clamp_row_est(relation->tuples *
                         clauselist_selectivity(root, estimates_list_clauses(terms),
                                                (int)relation->relid, JOIN_INNER, NULL));
}

/* Returns false unless all operands are known already. */
static bool estimates_evaluate_terms(PlannerInfo *root, const struct terms *terms,
                                     struct comparison *comparisons)
{
    for (size_t i = 0; i < terms->count; i++) {
        const struct term *term = &terms->list[i];
        const Const *value = (const Const *)estimate_expression_value(root, (Node *)term->operand);
        if (!IsA(value, Const)) {
            return false;
        }
        comparisons[i] =
            (struct comparison){term->kind, term->type, value->constvalue, value->constisnull};
    }
    return true;
}

/* Returns true if the table may be read through a view that is meant to hide some of its rows. */
static bool estimates_is_behind_barrier(const PlannerInfo *root)
{
    for (const PlannerInfo *outer = root->parent_root; outer; outer = outer->parent_root) {
        for (int i = 0; i < list_length(outer->parse->rtable); i++) {
            if (list_nth_node(RangeTblEntry, outer->parse->rtable, i)->security_barrier) {
                return true;
            }
        }
    }
    return false;
}

/* Returns how many entries a search reads, or a negative number if it cannot use the route. */
static double estimates_count_rows(PlannerInfo *root, const RelOptInfo *relation,
                                   const struct route *route, const struct terms *terms)
{
    const struct binding *binding = ((const struct estimates *)relation->fdw_private)->binding;
    double guess = estimates_guess_rows(root, relation, route, terms);
    struct comparison comparisons[COMPARISONS_MAX];
    if ((estimates_is_unique(route) && terms->list[0].kind == COMPARISON_EQUAL) ||
        !estimates_evaluate_terms(root, terms, comparisons)) {
        return guess;
    }
    struct ranges ranges = ranges_make(route, comparisons, terms->count);
    if (ranges.is_whole_set || ranges.count == 0) {
        return ranges.is_whole_set ? -1 : 0;
    }
    /* EXPLAIN shows the count, and would thus tell which values the hidden rows have. */
    if (estimates_is_behind_barrier(root)) {
        return guess;
    }
    Client__Select select = binding_make_select(binding, CLIENT__SELECT__STEP__COUNT);
    select.route = route->kind;
    select.path = route->path;
    select.ranges = ranges.list;
    select.n_ranges = MIN(ranges.count, SELECT_LOOKUPS_MAX);
    const Client__Selected *selected = binding_ask(binding, &select);
    if (!selected) {
        binding_report_replacement(binding);
    }
    double rows = selected->matches * (double)ranges.count / (double)select.n_ranges;
    if (!selected->is_complete) {
        rows = MAX(rows, guess);
    }
    return MIN(rows, relation->tuples);
}

void estimates_measure(PlannerInfo *root, RelOptInfo *relation, Oid table, List *attributes)
{
    Oid role = relation->userid;
    if (!OidIsValid(role)) {
        role = GetUserId();
    }
    struct estimates *estimates = palloc0(sizeof *estimates);
    estimates->attributes = attributes;
    estimates->binding = binding_create(table, role, attributes, false);
    if (!estimates_fetch_counts(estimates)) {
        estimates->binding = binding_create(table, role, attributes, true);
        if (!estimates_fetch_counts(estimates)) {
            binding_report_replacement(estimates->binding);
        }
    }
    relation->fdw_private = estimates;
    relation->tuples = estimates->entries;

    /* The narrowest search gives a real count, and the other conditions are guessed on top. */
    List *routes = estimates->binding->routes;
    List *others = relation->baserestrictinfo;
    double fewest = estimates->entries;
    estimates->route_rows = palloc((size_t)list_length(routes) * sizeof(double));
    for (int i = 0; i < list_length(routes); i++) {
        const struct route *route = list_nth(routes, i);
        struct terms terms = terms_choose(root, relation, route, relation->baserestrictinfo);
        double rows = -1;
        if (terms.count > 0) {
            rows = estimates_count_rows(root, relation, route, &terms);
        }
        estimates->route_rows[i] = rows;
        if (rows >= 0 && rows <= fewest) {
            fewest = rows;
            others =
                list_difference_ptr(relation->baserestrictinfo, estimates_list_clauses(&terms));
        }
    }
    relation->rows =
        clamp_row_est(fewest * clauselist_selectivity(root, others, 0, JOIN_INNER, NULL));
}

/* Returns pg_statistic's `stadistinct`, in which -1 means unique and 0 unknown. */
static double estimates_count_values(const struct estimates *estimates, AttrNumber attribute)
{
    for (int i = 0; i < list_length(estimates->binding->routes); i++) {
        const struct route *route = list_nth(estimates->binding->routes, i);
        if (route->column->attribute != attribute) {
            continue;
        }
        if (estimates_is_unique(route)) {
            return -1;
        }
        if (route->kind == CLIENT__SELECT__ROUTE__CHAINS) {
            return MIN(estimates->chains[route->path], estimates->entries);
        }
    }
    return 0;
}

bool estimates_describe_column(AttrNumber attribute, VariableStatData *data)
{
    const struct estimates *estimates = data->rel->fdw_private;
    double distinct = estimates_count_values(estimates, attribute);
    if (distinct == 0 ||
        SearchSysCacheExists3(STATRELATTINH, ObjectIdGetDatum(estimates->binding->table),
                              Int16GetDatum(attribute), BoolGetDatum(false))) {
        return false;
    }
    Datum values[Natts_pg_statistic] = {0};
    bool are_null[Natts_pg_statistic] = {0};
    values[Anum_pg_statistic_stadistinct - 1] = Float4GetDatum((float4)distinct);
    for (int number = Anum_pg_statistic_stanumbers1; number <= Natts_pg_statistic; number++) {
        are_null[number - 1] = true;
    }
    Relation catalog = table_open(StatisticRelationId, AccessShareLock);
    data->statsTuple = heap_form_tuple(RelationGetDescr(catalog), values, are_null);
    table_close(catalog, AccessShareLock);
    data->freefunc = heap_freetuple;
    return true;
}
