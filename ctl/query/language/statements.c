#include "ctl/query/language/statements.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "ctl/query/language/clauses.h"
#include "ctl/query/language/print_options.h"
#include "ctl/query/text/layout.h"

enum {
    HEADING_LINES = 9,
    DETAIL_LINES = 99,
    PAGE_LINES_MAX = 32767
};

struct statements_parser {
    struct clause_parser clauses;
    struct naming naming;
    struct statements *statements;
};

/* Reads a word such as H3. `*number` is UINT32_MAX if the letter stands alone. */
static bool statements_split_word(const char *word, char letter, uint32_t *number)
{
    uint64_t digits = UINT32_MAX;
    bool is_form =
        word[0] == letter && (word[1] == '\0' || text_parse_number(word + 1, UINT16_MAX, &digits));
    *number = (uint32_t)digits;
    return is_form;
}

bool statements_is_keyword(const char *word)
{
    static const char *const keywords[] = {"ALL", "END",    "LINES", "LP",
                                           "OUT", "NOPAGE", "PAUSE", "TF"};
    for (size_t i = 0; i < COUNT_OF(keywords); i++) {
        if (strcmp(word, keywords[i]) == 0) {
            return true;
        }
    }
    uint32_t number;
    return word[0] != '\0' && strchr("HDSGTER", word[0]) &&
           statements_split_word(word, word[0], &number);
}

/* Takes a register, or one of the words that only a heading has. An item of its name comes first.
 */
static bool statements_take_keyword_source(const struct naming *naming, struct statement *statement)
{
    struct lexer ahead = *naming->lexer;
    struct lexer_word word;
    if (!lexer_take_word(&ahead, &word) || *ahead.at == '.' || *ahead.at == ':') {
        return false;
    }
    bool is_heading = statement->kind == STATEMENT_HEADING;
    if (is_heading && strcmp(word.text, "PAGENO") == 0) {
        statement->source = SOURCE_PAGE_NUMBER;
    } else if (is_heading && strcmp(word.text, "DATE") == 0) {
        statement->source = SOURCE_DATE;
    } else if (is_heading && strcmp(word.text, "TIME") == 0) {
        statement->source = SOURCE_TIME;
    } else if (statements_split_word(word.text, 'R', &statement->register_number) &&
               statement->register_number < STATEMENTS_REGISTERS &&
               !naming_has_item(naming, word.text)) {
        statement->source = SOURCE_REGISTER;
    } else {
        return false;
    }
    *naming->lexer = ahead;
    return true;
}

static bool statements_take_source(struct statements_parser *parser, struct statement *statement)
{
    struct lexer *lexer = parser->naming.lexer;
    if (lexer_peek(lexer) == '"') {
        struct buffer text = {0};
        bool ok = lexer_expect_string(lexer, "text", &text);
        statement->source = SOURCE_TEXT;
        statement->text = arena_copy_text(&parser->statements->arena, buffer_get_text(&text));
        buffer_free(&text);
        return ok;
    }
    if (statements_take_keyword_source(&parser->naming, statement)) {
        return true;
    }
    statement->source = SOURCE_ITEM;
    return naming_take_item(&parser->naming, &statement->reference);
}

static bool statements_add(struct statements_parser *parser, const struct statement *statement)
{
    struct statements *statements = parser->statements;
    struct lexer *lexer = parser->naming.lexer;
    if (!clauses_expect_end(lexer)) {
        return false;
    }
    if (statements->count == STATEMENTS_MAX) {
        return lexer_fail(lexer, lexer->at, "a report has at most %d statements", STATEMENTS_MAX);
    }
    size_t place = statements->count++;
    for (; place > 0; place--) {
        const struct statement *before = &statements->list[place - 1];
        bool is_in_order =
            before->number <= statement->number || before->kind == STATEMENT_COMPUTATION;
        if (before->kind < statement->kind || (before->kind == statement->kind && is_in_order)) {
            break;
        }
        statements->list[place] = *before;
    }
    statements->list[place] = *statement;
    return true;
}

static bool statements_parse_print(struct statements_parser *parser, enum statement_kind kind,
                                   uint32_t number)
{
    struct lexer *lexer = parser->naming.lexer;
    struct statement statement = {.kind = kind, .number = number};
    if (!lexer_expect(lexer, ",") || !statements_take_source(parser, &statement)) {
        return false;
    }
    if (kind == STATEMENT_TOTAL && statement.source == SOURCE_REGISTER &&
        lexer_peek(lexer) != ',') {
        statement.kind = STATEMENT_RESET;
    } else if (!print_options_parse(lexer, parser->statements->masks, &statement)) {
        return false;
    }
    return statements_add(parser, &statement);
}

static bool statements_parse_computation(struct statements_parser *parser, uint32_t number)
{
    static const char *const operations[] = {"L[OAD]", "A[DD]", "S[UBTRACT]", "M[ULTIPLY]",
                                             "D[IVIDE]"};
    struct lexer *lexer = parser->naming.lexer;
    struct statement statement = {.kind = STATEMENT_COMPUTATION, .number = number};
    if (!lexer_expect(lexer, ",")) {
        return false;
    }
    while (!lexer_take_keyword(lexer, operations[statement.operation])) {
        if (++statement.operation == COUNT_OF(operations)) {
            return lexer_fail(lexer, lexer->at, "expected LOAD, ADD, SUBTRACT, MULTIPLY or DIVIDE");
        }
    }
    if (!lexer_expect(lexer, ",")) {
        return false;
    }
    if (lexer_peek(lexer) == '-' || text_is_digit(*lexer->at)) {
        return lexer_fail(lexer, lexer->at, "put the number in double quotes");
    }
    const char *place = lexer->at;
    if (!statements_take_source(parser, &statement)) {
        return false;
    }
    if (statement.source == SOURCE_TEXT && number_parse(statement.text, &statement.constant)) {
        statement.source = SOURCE_CONSTANT;
    }
    if (!print_options_has_number(&statement)) {
        return lexer_fail(lexer, place, "a register takes only numbers");
    }
    return statements_add(parser, &statement);
}

static bool statements_parse_sort(struct statements_parser *parser, const char *place,
                                  uint32_t level)
{
    struct lexer *lexer = parser->naming.lexer;
    struct statements *statements = parser->statements;
    struct sort_item sort = {.level = level};
    if (!lexer_expect(lexer, ",") || !naming_take_item(&parser->naming, &sort.reference)) {
        return false;
    }
    if (lexer_take(lexer, ",") && !lexer_take_keyword(lexer, "ASC[ENDING]")) {
        sort.is_descending = lexer_take_keyword(lexer, "DES[CENDING]");
        if (!sort.is_descending) {
            return lexer_fail(lexer, lexer->at, "expected ASC or DES");
        }
    }
    if (!clauses_expect_end(lexer)) {
        return false;
    }
    size_t at = 0;
    while (at < statements->sort_count && statements->sorts[at].level > level) {
        at++;
    }
    if (level != 0 && at < statements->sort_count && statements->sorts[at].level == level) {
        return lexer_fail(lexer, place, "the report has S%u already", level);
    }
    if (statements->sort_count == STATEMENTS_SORTS_MAX) {
        return lexer_fail(lexer, place, "a report sorts by at most %d items", STATEMENTS_SORTS_MAX);
    }
    memmove(&statements->sorts[at + 1], &statements->sorts[at],
            (statements->sort_count++ - at) * sizeof sort);
    statements->sorts[at] = sort;
    return true;
}

static bool statements_parse_mask(struct lexer *lexer, struct mask *mask)
{
    struct buffer text = {0};
    struct characters characters;
    const char *place = lexer->at;
    bool ok = lexer_expect(lexer, ",") && lexer_expect_string(lexer, "a mask", &text) &&
              clauses_expect_end(lexer);
    characters_assign(&characters, buffer_view(&text));
    buffer_free(&text);
    if (ok && (characters.count == 0 || characters.count > MASK_MAX_CHARACTERS)) {
        return lexer_fail(lexer, place, "a mask has from 1 to %d characters", MASK_MAX_CHARACTERS);
    }
    if (ok) {
        mask->count = characters.count;
        memcpy(mask->codes, characters.codes, mask->count * sizeof *mask->codes);
    }
    return ok;
}

/* Parses a statement that begins with a letter and a number. */
static bool statements_parse_numbered(struct statements_parser *parser,
                                      const struct lexer_word *word)
{
    static const struct form {
        char letter;
        bool may_stand_alone;
        uint32_t minimum;
        uint32_t maximum;
        enum statement_kind kind;
    } forms[] = {
        {'H', false, 1, HEADING_LINES, STATEMENT_HEADING},
        {'D', true, 1, DETAIL_LINES, STATEMENT_DETAIL},
        {'G', false, 1, STATEMENTS_LEVELS, STATEMENT_GROUP},
        {'T', false, 1, STATEMENTS_LEVELS, STATEMENT_TOTAL},
        {.letter = 'S', .may_stand_alone = true, .minimum = 1, .maximum = STATEMENTS_LEVELS},
        {.letter = 'E', .maximum = STATEMENTS_MASKS - 1},
        {.letter = 'R', .maximum = STATEMENTS_REGISTERS - 1}};
    struct lexer *lexer = parser->naming.lexer;
    const struct form *form = forms;
    uint32_t number;
    while (!statements_split_word(word->text, form->letter, &number)) {
        if (++form == forms + COUNT_OF(forms)) {
            return lexer_fail(
                lexer, word->place,
                "expected a statement such as H1, D, S1, G1, T1, TF, E1 or R1, or END");
        }
    }
    if (number == UINT32_MAX && form->may_stand_alone) {
        number = 0;
    } else if (number < form->minimum || number > form->maximum) {
        return lexer_fail(lexer, word->place, "%c takes a number from %u to %u", form->letter,
                          form->minimum, form->maximum);
    }
    switch (form->letter) {
    case 'S':
        return statements_parse_sort(parser, word->place, number);
    case 'E':
        return statements_parse_mask(lexer, &parser->statements->masks[number]);
    case 'R':
        return statements_parse_computation(parser, number);
    default:
        return statements_parse_print(parser, form->kind, number);
    }
}

static bool statements_parse_all(struct statements_parser *parser, const char *place)
{
    struct lexer *lexer = parser->naming.lexer;
    if (parser->statements->count > 0) {
        return lexer_fail(lexer, place, "only output controls and sorts may come before ALL");
    }
    if (lexer_take(lexer, ",")) {
        if (lexer_peek(lexer) == '\0') {
            return lexer_fail(lexer, lexer->at, "expected a character");
        }
        parser->statements->omits_names = *lexer->at++ != '-';
    }
    parser->statements->is_all = parser->clauses.is_complete = true;
    return true;
}

static bool statements_parse_one(struct clause_parser *clauses, struct lexer *lexer)
{
    struct statements_parser *parser = (struct statements_parser *)clauses;
    struct page_controls controls = parser->statements->controls;
    parser->naming.lexer = lexer;
    struct lexer_word word;
    lexer_take_word(lexer, &word);
    bool ok = true;
    if (strcmp(word.text, "ALL") == 0) {
        return statements_parse_all(parser, word.place);
    }
    if (strcmp(word.text, "TF") == 0) {
        return statements_parse_print(parser, STATEMENT_TOTAL, STATEMENTS_FINAL_LEVEL);
    }
    if (strcmp(word.text, "LINES") == 0) {
        ok = lexer_expect(lexer, "=") &&
             lexer_expect_number(lexer, "a number of lines", 0, PAGE_LINES_MAX, &controls.lines);
    } else if (strcmp(word.text, "NOPAGE") == 0) {
        controls.has_one_page = true;
    } else if (strcmp(word.text, "PAUSE") == 0) {
        controls.pauses = true;
    } else if (strcmp(word.text, "LP") == 0) {
        controls.uses_printer = true;
    } else if (lexer_is_keyword(word.text, "OUT[PUT]")) {
        controls.uses_printer = true;
        ok = lexer_expect(lexer, "=") &&
             (lexer_take_keyword(lexer, "LP") || lexer_fail(lexer, lexer->at, "expected LP"));
    } else {
        return statements_parse_numbered(parser, &word);
    }
    if (!ok || !clauses_expect_end(lexer)) {
        return false;
    }
    parser->statements->controls = controls;
    return true;
}

enum number_type statements_get_type(const struct statements *statements,
                                     const struct statement *statement)
{
    if (statement->source == SOURCE_REGISTER) {
        return statements->register_types[statement->register_number];
    }
    if (statement->source == SOURCE_ITEM) {
        const struct item *item = statement->reference.field->item;
        return number_get_type(item->type, item->size);
    }
    return statement->constant.type;
}

/* Raises each register to the highest type that reaches it, even by way of other registers. */
static void statements_settle_types(struct statements *statements)
{
    for (bool has_changed = true; has_changed;) {
        has_changed = false;
        for (size_t i = 0; i < statements->count; i++) {
            const struct statement *statement = &statements->list[i];
            enum number_type type = statements_get_type(statements, statement);
            if (statement->kind == STATEMENT_COMPUTATION &&
                statements->register_types[statement->number] < type) {
                statements->register_types[statement->number] = type;
                has_changed = true;
            }
        }
    }
}

/* Checks what only the whole report can show. */
static bool statements_check(const struct statements *statements, struct error *error)
{
    uint32_t levels = statements->sort_count > 0 ? statements->sorts[0].level : 0;
    for (uint32_t i = 0; i < levels; i++) {
        if (i >= statements->sort_count || statements->sorts[i].level != levels - i) {
            return error_set(error, "the report has S%u, so it needs S%u too", levels, levels - i);
        }
    }
    for (size_t i = 0; i < statements->count; i++) {
        const struct statement *statement = &statements->list[i];
        bool has_level = statement->kind == STATEMENT_GROUP || statement->kind == STATEMENT_TOTAL ||
                         statement->kind == STATEMENT_RESET;
        if (has_level && statement->number > levels &&
            statement->number != STATEMENTS_FINAL_LEVEL) {
            return error_set(error, "the report has %c%u, so it needs S%u too",
                             statement->kind == STATEMENT_GROUP ? 'G' : 'T', statement->number,
                             statement->number);
        }
        if (statement->mask && statement->mask->count == 0) {
            return error_set(error, "the report uses the mask E%td, but does not define it",
                             statement->mask - statements->masks);
        }
    }
    return true;
}

struct statements *statements_parse(const struct naming *naming, bool may_prompt)
{
    struct statements *statements = memory_allocate(1, sizeof *statements);
    statements->controls.lines = LAYOUT_PAGE_LINES;
    struct statements_parser parser = {{.parse = statements_parse_one}, *naming, statements};
    if (!clauses_parse(&parser.clauses, naming->lexer, naming->console, may_prompt) ||
        !statements_check(statements, &naming->lexer->fault->error)) {
        statements_destroy(statements);
        return NULL;
    }
    statements_settle_types(statements);
    return statements;
}

void statements_destroy(struct statements *statements)
{
    if (statements) {
        arena_free(&statements->arena);
        free(statements);
    }
}
