#include "ctl/query/commands/retrievals.h"

#include <ctype.h>

#include "common/base/memory.h"
#include "ctl/query/data/search.h"
#include "ctl/query/language/pairs.h"
#include "ctl/query/language/terms.h"
#include "ctl/query/text/layout.h"

/* A retrieval while it is parsed and run. It takes rows from a search, or from a selection. */
struct retrieval {
    union {
        struct row_sink sink;
        struct selection_visitor visitor;
    };
    struct joining joining;
    struct condition condition;
    struct lookup record; /* for FIND set.#n */
    uint64_t limit;
    struct work work;
    struct selection found;
};

static struct retrieval *retrievals_create(struct query *query)
{
    struct retrieval *retrieval = memory_allocate(1, sizeof *retrieval);
    retrieval->limit = UINT64_MAX;
    retrieval->work = query_make_work(query);
    retrieval->work.is_retrieval = true;
    return retrieval;
}

static bool retrievals_keep(struct retrieval *retrieval, const uint8_t *row, uint64_t hash,
                            struct error *error)
{
    if (retrieval->limit > 0 && !selection_add(&retrieval->found, row, hash, error)) {
        return false;
    }
    retrieval->work.qualified = retrieval->found.count;
    return retrieval->found.count < retrieval->limit || work_satisfy(&retrieval->work);
}

static bool retrievals_take_row(struct row_sink *sink, const uint8_t *row, struct error *error)
{
    struct retrieval *retrieval = (struct retrieval *)sink;
    return retrievals_keep(retrieval, row, selection_hash(&retrieval->found, row), error);
}

static bool retrievals_search(struct query *query, struct retrieval *retrieval,
                              enum selection_kind kind)
{
    retrieval->sink.take = retrievals_take_row;
    retrieval->found = selection_start(kind, &retrieval->joining.compound, query->memory_bytes);
    struct search_request request = {.joining = &retrieval->joining,
                                     .condition = &retrieval->condition,
                                     .sink = &retrieval->sink};
    if (retrieval->record.kind == LOOKUP_RECORD) {
        request.lookup = &retrieval->record;
    }
    return search_run(&request, &retrieval->work, &query->fault.error);
}

/* Makes what was found the select file if `ok`, and frees the retrieval. Returns `ok`. */
static bool retrievals_finish(struct query *query, struct retrieval *retrieval, bool ok)
{
    /* Even after a failure, so that a REPLACE or DELETE cannot act on the wrong entries. */
    query_set_selection_aside(query);
    if (ok) {
        query->selection = retrieval->found;
        unsigned long long count = query->selection.count;
        if (query->selection.kind >= SELECTION_JOIN) {
            console_say(&query->console, LAYOUT_COMPOUND_QUALIFIED, count);
        } else {
            console_say(&query->console, LAYOUT_QUALIFIED, count);
        }
    } else {
        selection_clear(&retrieval->found);
    }
    condition_free(&retrieval->condition);
    free(retrieval);
    return ok;
}

/* Takes a keyword, unless what follows shows that it is the name of an item or a set. */
static bool retrievals_take_form(struct lexer *lexer, const char *keyword)
{
    struct lexer ahead = *lexer;
    if (!lexer_take_keyword(&ahead, keyword) ||
        (lexer_peek(&ahead) != '\0' && strchr("=<>.:(", *ahead.at))) {
        return false;
    }
    *lexer = ahead;
    return true;
}

/* Returns true if [base:]set.# comes next. */
static bool retrievals_has_record_number(struct lexer lexer)
{
    struct lexer_word word;
    lexer_take_base(&lexer, &word);
    return lexer_take_word(&lexer, &word) && lexer_take(&lexer, ".") && lexer_take(&lexer, "#");
}

static bool retrievals_take_record_number(const struct naming *naming, struct lookup *record)
{
    struct lexer *lexer = naming->lexer;
    struct data_set *set = naming_take_set(naming);
    if (!set || !lexer_expect(lexer, ".") || !lexer_expect(lexer, "#")) {
        return false;
    }
    compound_add_part(naming->compound, set, set->name);
    int radix = 10;
    if (lexer_take(lexer, "%")) {
        radix = 8;
    } else if (lexer_take(lexer, "$")) {
        radix = 16;
    }
    char *end;
    unsigned long number = strtoul(lexer->at, &end, radix);
    if (!isxdigit((uint8_t)*lexer->at) || end == lexer->at || number > INT32_MAX) {
        return lexer_fail(lexer, lexer->at, "expected a record number, such as 26, %%32 or $1A");
    }
    lexer->at = end;
    *record = (struct lookup){.kind = LOOKUP_RECORD, .number = (int)number};
    return true;
}

/* Takes the item of FIND ALL, for which a set may stand. */
static bool retrievals_take_whole_set(const struct naming *naming)
{
    struct data_set *set = naming_take_set_alone(naming, true);
    if (set) {
        compound_add_part(naming->compound, set, set->name);
        return true;
    }
    struct reference reference;
    return naming_take_item(naming, &reference);
}

bool retrievals_run_find(struct query *query, struct lexer *lexer)
{
    query_forget_selection(query);
    struct retrieval *retrieval = retrievals_create(query);
    struct naming naming = query_make_naming(query, lexer, &retrieval->joining.compound);
    bool ok = terms_parse_limit(lexer, &retrieval->limit);
    bool is_all = ok && retrievals_take_form(lexer, "ALL");
    naming.may_mean_set = is_all;
    bool is_chain = ok && !is_all && retrievals_take_form(lexer, "CHAIN");
    ok = ok && terms_parse_limit(lexer, &retrieval->limit);
    if (is_all) {
        ok = ok && retrievals_take_whole_set(&naming);
    } else if (is_chain) {
        ok = ok && terms_parse_chain(&naming, &retrieval->joining, &retrieval->condition);
    } else if (retrievals_has_record_number(*lexer)) {
        ok = ok && retrievals_take_record_number(&naming, &retrieval->record);
    } else {
        ok = ok && terms_parse(&naming, false, &retrieval->condition);
    }
    ok = ok && terms_expect_end(lexer) &&
         retrievals_search(query, retrieval, is_chain ? SELECTION_CHAIN : SELECTION_FIND);
    return retrievals_finish(query, retrieval, ok);
}

/* A row keeps its first hash, so that a change since the FIND is still noticed. */
static bool retrievals_narrow(struct selection_visitor *visitor, const uint8_t *row, uint64_t hash,
                              struct error *error)
{
    struct retrieval *retrieval = (struct retrieval *)visitor;
    return !condition_test(&retrieval->condition, row, UINT64_MAX) ||
           retrievals_keep(retrieval, row, hash, error);
}

bool retrievals_run_subset(struct query *query, struct lexer *lexer)
{
    if (!query_require_selection(query)) {
        return false;
    }
    struct retrieval *retrieval = retrievals_create(query);
    retrieval->visitor.visit = retrievals_narrow;
    retrieval->found = selection_start_subset(&query->selection);
    struct naming naming = query_make_naming(query, lexer, &query->selection.compound);
    naming.prefers_first_part = query->selection.kind == SELECTION_CHAIN;
    bool ok = terms_parse_limit(lexer, &retrieval->limit) &&
              terms_parse(&naming, false, &retrieval->condition) && terms_expect_end(lexer) &&
              (selection_read(&query->selection, &retrieval->work, &retrieval->visitor,
                              &query->fault.error) ||
               retrieval->work.is_satisfied);
    return retrievals_finish(query, retrieval, ok);
}

bool retrievals_run_undo(struct query *query, struct lexer *lexer)
{
    if (!lexer_expect_end(lexer)) {
        return false;
    }
    if (query->before_subset.kind == SELECTION_NONE) {
        return error_set(&query->fault.error, "there is no SUBSET to undo");
    }
    selection_clear(&query->selection);
    query->selection = query->before_subset;
    query->before_subset = (struct selection){0};
    return true;
}

bool retrievals_run_join(struct query *query, struct lexer *lexer)
{
    query_forget_selection(query);
    query_forget_join(query);
    lexer_peek(lexer);
    query_set_text(&query->join_text, lexer->at);
    struct naming naming = query_make_naming(query, lexer, &query->joining.compound);
    if (!pairs_parse(&naming, &query->joining)) {
        query_forget_join(query);
        return false;
    }
    return true;
}

bool retrievals_run_multifind(struct query *query, struct lexer *lexer)
{
    query_forget_selection(query);
    if (query->joining.pair_count == 0) {
        return error_set(&query->fault.error, "MULTIFIND needs a JOIN before it");
    }
    struct retrieval *retrieval = retrievals_create(query);
    retrieval->joining = query->joining;
    struct naming naming = query_make_naming(query, lexer, &retrieval->joining.compound);
    bool ok = terms_parse_limit(lexer, &retrieval->limit);
    if (ok && retrievals_take_form(lexer, "ALL")) {
        ok = terms_parse_limit(lexer, &retrieval->limit);
    } else {
        ok = ok && terms_parse(&naming, true, &retrieval->condition);
    }
    ok = ok && terms_expect_end(lexer) &&
         retrievals_search(query, retrieval,
                           joining_is_outer(&query->joining) ? SELECTION_OUTER_JOIN
                                                             : SELECTION_JOIN);
    return retrievals_finish(query, retrieval, ok);
}
