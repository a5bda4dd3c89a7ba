#include "client/fdw/planning.h"

#include <access/sysattr.h>
#include <access/table.h>
#include <optimizer/cost.h>
#include <optimizer/optimizer.h>
#include <optimizer/pathnode.h>
#include <optimizer/paths.h>
#include <optimizer/planmain.h>
#include <optimizer/restrictinfo.h>
#include <utils/rel.h>

#include "client/fdw/estimates.h"
#include "client/fdw/scan.h"

/* Costs, as multiples of cpu_tuple_cost. */
enum {
    ROUND_TRIP_COST = 1000,
    SERIAL_ROW_COST = 1,
    LISTED_ROW_COST = 1,
    FETCHED_ROW_COST = 3,
};

enum {
    NO_ROUTE = -1
};

/* A search for the equalities that joins imply for one column. */
struct equality_search {
    const struct route *route;
    EquivalenceClass *found; /* the class of this round */
    List *passed;            /* the classes of earlier rounds */
};

static get_relation_stats_hook_type next_statistics_hook;

/* Lists the columns that the query returns or tests. Those of joins are in the target list. */
static List *planning_list_attributes(const RelOptInfo *relation, Oid table)
{
    Bitmapset *used = NULL;
    pull_varattnos((Node *)relation->reltarget->exprs, relation->relid, &used);
    for (int i = 0; i < list_length(relation->baserestrictinfo); i++) {
        const RestrictInfo *clause = list_nth(relation->baserestrictinfo, i);
        pull_varattnos((Node *)clause->clause, relation->relid, &used);
    }
    bool is_whole_row = bms_is_member(InvalidAttrNumber - FirstLowInvalidHeapAttributeNumber, used);
    List *attributes = NIL;
    Relation opened = table_open(table, NoLock); /* The planner has locked it. */
    for (int number = 1; number <= RelationGetDescr(opened)->natts; number++) {
        if (!TupleDescAttr(RelationGetDescr(opened), number - 1)->attisdropped &&
            (is_whole_row || bms_is_member(number - FirstLowInvalidHeapAttributeNumber, used))) {
            attributes = lappend_int(attributes, number);
        }
    }
    table_close(opened, NoLock);
    return attributes;
}

static void planning_measure(PlannerInfo *root, RelOptInfo *relation, Oid table)
{
    estimates_measure(root, relation, table, planning_list_attributes(relation, table));
}

/* Adds a path that reads `read_rows` entries for each row of the relations in `outer`. */
static void planning_add_path(PlannerInfo *root, RelOptInfo *relation, int route, Relids outer,
                              double read_rows)
{
    const ParamPathInfo *parameters = get_baserel_parampathinfo(root, relation, outer);
    QualCost tests = {0};
    double rows = relation->rows;
    if (parameters) {
        cost_qual_eval(&tests, parameters->ppi_clauses, root);
        rows = parameters->ppi_rows;
    }
    Cost startup = ROUND_TRIP_COST * cpu_tuple_cost + relation->baserestrictcost.startup +
                   tests.startup + relation->reltarget->cost.startup;
    Cost per_row = cpu_tuple_cost + relation->baserestrictcost.per_tuple + tests.per_tuple;
    if (route == NO_ROUTE) {
        per_row += SERIAL_ROW_COST * cpu_tuple_cost;
    } else {
        startup += read_rows * LISTED_ROW_COST * cpu_tuple_cost;
        per_row += FETCHED_ROW_COST * cpu_tuple_cost;
    }
    Cost total = startup + read_rows * per_row + rows * relation->reltarget->cost.per_tuple;
    add_path(relation, (Path *)create_foreignscan_path(root, relation, NULL, rows, startup, total,
                                                       NIL, outer, NULL, list_make1_int(route)));
}

static bool planning_matches_member(PlannerInfo *root pg_attribute_unused(), RelOptInfo *relation,
                                    EquivalenceClass *equivalence, EquivalenceMember *member,
                                    void *argument)
{
    struct equality_search *search = argument;
    if (list_member_ptr(search->passed, equivalence) ||
        (search->found && search->found != equivalence) ||
        !terms_is_column(relation, search->route, member->em_expr)) {
        return false;
    }
    search->found = equivalence;
    return true;
}

/* Lists the conditions of joins that could be tested while this relation is scanned. */
static List *planning_list_join_clauses(PlannerInfo *root, RelOptInfo *relation,
                                        const struct route *route)
{
    List *clauses = list_copy(relation->joininfo);
    /* Equalities are kept in equivalence classes, and each call yields those of only one. */
    struct equality_search search = {.route = route};
    while (relation->has_eclass_joins) {
        search.found = NULL;
        clauses = list_concat(clauses, generate_implied_equalities_for_column(
                                           root, relation, planning_matches_member, &search,
                                           relation->lateral_referencers));
        if (!search.found) {
            break;
        }
        search.passed = lappend(search.passed, search.found);
    }
    return clauses;
}

/* Adds the paths that take the route's operands from the outer side of a nested loop. */
static void planning_add_join_paths(PlannerInfo *root, RelOptInfo *relation, int number)
{
    const struct estimates *estimates = relation->fdw_private;
    const struct route *route = list_nth(estimates->binding->routes, number);
    List *clauses = planning_list_join_clauses(root, relation, route);
    for (int i = 0; i < list_length(clauses); i++) {
        RestrictInfo *clause = list_nth(clauses, i);
        if (!join_clause_is_movable_to(clause, relation) ||
            terms_choose(root, relation, route, list_make1(clause)).count == 0) {
            continue;
        }
        Relids outer = bms_del_member(bms_union(clause->clause_relids, relation->lateral_relids),
                                      (int)relation->relid);
        if (bms_is_empty(outer)) {
            continue;
        }
        List *usable =
            list_concat_copy(relation->baserestrictinfo,
                             get_baserel_parampathinfo(root, relation, outer)->ppi_clauses);
        struct terms terms = terms_choose(root, relation, route, usable);
        if (terms.count > 0) {
            planning_add_path(root, relation, number, outer,
                              estimates_guess_rows(root, relation, route, &terms));
        }
    }
}

static void planning_add_paths(PlannerInfo *root, RelOptInfo *relation,
                               Oid table pg_attribute_unused())
{
    const struct estimates *estimates = relation->fdw_private;
    bool has_short_search = false;
    for (int i = 0; i < list_length(estimates->binding->routes); i++) {
        double rows = estimates->route_rows[i];
        if (rows >= 0) {
            planning_add_path(root, relation, i, relation->lateral_relids, rows);
            has_short_search = has_short_search || rows <= SELECT_LOOKUPS_MAX;
        }
        planning_add_join_paths(root, relation, i);
    }
    /* A search that takes one request loses little now, and a prepared plan may see the set grow.
     */
    if (!has_short_search) {
        planning_add_path(root, relation, NO_ROUTE, relation->lateral_relids, estimates->entries);
    }
}

/*
 * The terms are chosen again here, and not kept in the path, because the planner may since have
 * rewritten the clauses for a partition.
 */
static ForeignScan *planning_make_plan(PlannerInfo *root, RelOptInfo *relation,
                                       Oid table pg_attribute_unused(), ForeignPath *path,
                                       List *targets, List *clauses, Plan *outer_plan)
{
    const struct estimates *estimates = relation->fdw_private;
    int number = linitial_int(path->fdw_private);
    const char *name = "serial read";
    int column = 0;
    struct terms terms = {0};
    if (number != NO_ROUTE) {
        const struct route *route = list_nth(estimates->binding->routes, number);
        terms = terms_choose(root, relation, route, clauses);
        if (terms.count > 0) {
            name = route->name;
            column = route->column->attribute;
        }
    }
    List *operands = NIL;
    List *kinds = NIL;
    List *types = NIL;
    for (size_t i = 0; i < terms.count; i++) {
        operands = lappend(operands, copyObjectImpl(terms.list[i].operand));
        kinds = lappend_int(kinds, (int)terms.list[i].kind);
        types = lappend_oid(types, terms.list[i].type);
    }
    /* These are in the order of enum scan_part. */
    List *parts = list_make5(estimates->attributes, makeString(pstrdup(name)), makeInteger(column),
                             kinds, types);
    return make_foreignscan(targets, extract_actual_clauses(clauses, false), relation->relid,
                            operands, parts, NIL, NIL, outer_plan);
}

void planning_add_callbacks(FdwRoutine *routine)
{
    routine->GetForeignRelSize = planning_measure;
    routine->GetForeignPaths = planning_add_paths;
    routine->GetForeignPlan = planning_make_plan;
}

static bool planning_find_statistics(PlannerInfo *root, RangeTblEntry *entry, AttrNumber attribute,
                                     VariableStatData *data)
{
    if (next_statistics_hook && next_statistics_hook(root, entry, attribute, data)) {
        return true;
    }
    /* The estimators of indexes call this too, and need not have set `data->rel`. */
    if (entry->rtekind != RTE_RELATION || entry->relkind != RELKIND_FOREIGN_TABLE) {
        return false;
    }
    /* For a column of a subquery, `data->rel` is that subquery, and so has no routine. */
    const RelOptInfo *relation = data->rel;
    return relation && relation->fdwroutine &&
           relation->fdwroutine->GetForeignRelSize == planning_measure && relation->fdw_private &&
           estimates_describe_column(attribute, data);
}

void planning_install_hook(void)
{
    next_statistics_hook = get_relation_stats_hook;
    get_relation_stats_hook = planning_find_statistics;
}
