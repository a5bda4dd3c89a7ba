/* The definition of a report, and its parser. A definition borrows the fields that it names. */
#ifndef CTL_QUERY_LANGUAGE_STATEMENTS_H
#define CTL_QUERY_LANGUAGE_STATEMENTS_H

#include "common/base/arena.h"
#include "ctl/query/language/naming.h"
#include "ctl/query/values/mask.h"

enum {
    STATEMENTS_MAX = 400,
    STATEMENTS_SORTS_MAX = 66,
    STATEMENTS_MASKS = 10,
    STATEMENTS_REGISTERS = 30,
    STATEMENTS_LEVELS = 10,
    STATEMENTS_FINAL_LEVEL = STATEMENTS_LEVELS + 1 /* that of TF */
};

enum statement_kind {
    STATEMENT_HEADING,
    STATEMENT_GROUP,
    STATEMENT_DETAIL,
    STATEMENT_TOTAL,
    STATEMENT_RESET,      /* Tn,Rm */
    STATEMENT_COMPUTATION /* Rm,op,operand */
};

/* What a statement prints or computes with. */
enum source {
    SOURCE_TEXT,
    SOURCE_CONSTANT,
    SOURCE_ITEM,
    SOURCE_REGISTER,
    SOURCE_PAGE_NUMBER,
    SOURCE_DATE,
    SOURCE_TIME
};

enum statistic {
    STATISTIC_NONE,
    STATISTIC_ADD,
    STATISTIC_AVERAGE,
    STATISTIC_COUNT
};

/* What comes before and after a line. */
struct spacing {
    uint32_t lines_before;
    uint32_t lines_after;
    bool skips_before;
    bool skips_after;
};

struct statement {
    enum statement_kind kind;
    uint32_t number; /* of its line or level, or of the register that it computes */
    enum source source;
    const char *text; /* in the definition's arena */
    struct number constant;
    struct reference reference;
    uint32_t register_number;

    uint32_t position; /* the column of its last character */
    struct spacing spacing;
    const struct mask *mask; /* one of the definition's, or NULL */
    bool drops_zeros;
    enum statistic statistic;
    enum number_operation operation;
};

struct sort_item {
    struct reference reference;
    uint32_t level; /* or 0 if it causes no break */
    bool is_descending;
};

/* The output controls. */
struct page_controls {
    uint32_t lines; /* on a page, or 0 for no limit */
    bool has_one_page;
    bool uses_printer;
    bool pauses;
};

struct statements {
    /* In the order of their kinds and numbers, and otherwise as written. Computations are as
     * written. */
    struct statement list[STATEMENTS_MAX];
    size_t count;
    struct sort_item sorts[STATEMENTS_SORTS_MAX]; /* the most major first */
    size_t sort_count;
    struct mask masks[STATEMENTS_MASKS];
    enum number_type register_types[STATEMENTS_REGISTERS];
    struct page_controls controls;
    bool is_all; /* REPORT ALL */
    bool omits_names;
    struct arena arena;
};

/* Returns true if a word can begin a statement. */
bool statements_is_keyword(const char *word);
/* Takes all that follows REPORT, as clauses_parse does. Returns NULL on failure. */
struct statements *statements_parse(const struct naming *naming, bool may_prompt);
/* Frees a definition, or does nothing for NULL. */
void statements_destroy(struct statements *statements);
/* Returns the type of the numbers that a statement's source gives. */
enum number_type statements_get_type(const struct statements *statements,
                                     const struct statement *statement);

#endif
