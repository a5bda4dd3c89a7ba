#include "client/fdw/terms.h"

#include <access/stratnum.h>
#include <catalog/pg_type.h>
#include <nodes/nodeFuncs.h>
#include <optimizer/clauses.h>
#include <optimizer/optimizer.h>
#include <utils/fmgroids.h>
#include <utils/lsyscache.h>
#include <utils/pg_locale.h>
#include <utils/typcache.h>

/* Where a clause is looked at. */
struct term_site {
    PlannerInfo *root;
    const RelOptInfo *relation;
    const struct route *route;
};

bool terms_is_column(const RelOptInfo *relation, const struct route *route, const Expr *expression)
{
    while (IsA(expression, RelabelType)) {
        expression = ((const RelabelType *)expression)->arg;
    }
    const Var *variable = (const Var *)expression;
    return IsA(expression, Var) && (Index)variable->varno == relation->relid &&
           variable->varlevelsup == 0 && variable->varattno == route->column->attribute;
}

/* Returns COMPARISON_KINDS unless the operator, with the column on its left, can use the route. */
static enum comparison_kind terms_classify(const struct route *route, Oid comparator, Oid collation)
{
    bool is_text = route->column->item.type == ITEM_TEXT;
    /* Under a collation that is not deterministic, other bytes can be equal too. */
    if (is_text && (!OidIsValid(collation) || !get_collation_isdeterministic(collation))) {
        return COMPARISON_KINDS;
    }
    RegProcedure function = get_opcode(comparator);
    if (is_text && (function == F_TEXTLIKE || function == F_STARTS_WITH)) {
        return function == F_TEXTLIKE ? COMPARISON_LIKE : COMPARISON_PREFIX;
    }
    Oid family = lookup_type_cache(route->column->type, TYPECACHE_BTREE_OPFAMILY)->btree_opf;
    int strategy = get_op_opfamily_strategy(comparator, family);
    if (strategy == BTEqualStrategyNumber) {
        return COMPARISON_EQUAL;
    }
    bool keeps_order =
        route->offset == 0 && !route->is_collated && (!is_text || lc_collate_is_c(collation));
    if (strategy == InvalidStrategy || !keeps_order) {
        return COMPARISON_KINDS;
    }
    return strategy < BTEqualStrategyNumber ? COMPARISON_AT_MOST : COMPARISON_AT_LEAST;
}

/* Fills in the term for `column comparator operand`, and returns false if that is none. */
static bool terms_read_operands(const struct term_site *site, Oid comparator, Oid collation,
                                Expr *column, Expr *operand, struct term *term)
{
    if (!OidIsValid(comparator) || !terms_is_column(site->relation, site->route, column) ||
        bms_is_member((int)site->relation->relid, pull_varnos(site->root, (Node *)operand)) ||
        contain_volatile_functions((Node *)operand) || contain_subplans((Node *)operand)) {
        return false;
    }
    Oid column_type;
    op_input_types(comparator, &column_type, &term->type);
    term->kind = terms_classify(site->route, comparator, collation);
    term->operand = operand;
    return term->kind != COMPARISON_KINDS && ranges_accept_type(site->route->column, term->type);
}

static bool terms_read_operator(const struct term_site *site, Expr *clause, struct term *term)
{
    const OpExpr *test = (const OpExpr *)clause;
    if (!is_opclause(clause) || list_length(test->args) != 2) {
        return false;
    }
    Expr *left = linitial(test->args);
    Expr *right = lsecond(test->args);
    return terms_read_operands(site, test->opno, test->inputcollid, left, right, term) ||
           terms_read_operands(site, get_commutator(test->opno), test->inputcollid, right, left,
                               term);
}

/* Reads `column = a OR column = b ...` as a comparison with an array. */
static bool terms_read_alternatives(const struct term_site *site, List *alternatives,
                                    struct term *term)
{
    ArrayExpr *array = makeNode(ArrayExpr);
    for (int i = 0; i < list_length(alternatives); i++) {
        if (!terms_read_operator(site, list_nth(alternatives, i), term) ||
            term->kind != COMPARISON_EQUAL || (i > 0 && term->type != array->element_typeid)) {
            return false;
        }
        array->element_typeid = term->type;
        array->elements = lappend(array->elements, term->operand);
    }
    array->array_typeid = get_array_type(array->element_typeid);
    array->array_collid = get_typcollation(array->element_typeid);
    array->location = -1;
    term->kind = COMPARISON_ANY;
    term->operand = (Expr *)array;
    return true;
}

static bool terms_read_clause(const struct term_site *site, Expr *clause, struct term *term)
{
    if (is_orclause(clause)) {
        return terms_read_alternatives(site, ((BoolExpr *)clause)->args, term);
    }
    if (!IsA(clause, ScalarArrayOpExpr)) {
        return terms_read_operator(site, clause, term);
    }
    const ScalarArrayOpExpr *test = (const ScalarArrayOpExpr *)clause;
    bool is_list = test->useOr &&
                   terms_read_operands(site, test->opno, test->inputcollid, linitial(test->args),
                                       lsecond(test->args), term) &&
                   term->kind == COMPARISON_EQUAL;
    term->kind = COMPARISON_ANY;
    return is_list;
}

struct terms terms_choose(PlannerInfo *root, const RelOptInfo *relation, const struct route *route,
                          List *clauses)
{
    struct term_site site = {root, relation, route};
    struct term by_kind[COMPARISON_KINDS] = {0};
    for (int i = 0; i < list_length(clauses); i++) {
        struct term term = {.clause = list_nth(clauses, i)};
        if (!term.clause->pseudoconstant && terms_read_clause(&site, term.clause->clause, &term)) {
            by_kind[term.kind] = term;
        }
    }
    /* The kinds are in the order of their merit, and only the two bounds go together. */
    struct terms terms = {0};
    for (size_t kind = 0; kind < COMPARISON_KINDS; kind++) {
        if (by_kind[kind].clause) {
            terms.list[terms.count++] = by_kind[kind];
        }
        if (terms.count > 0 && kind < COMPARISON_AT_LEAST) {
            break;
        }
    }
    return terms;
}
