#include "ctl/query/language/print_options.h"

#include "common/base/text.h"
#include "ctl/query/text/layout.h"

enum {
    SPACE_LINES_MAX = 5
};

bool print_options_has_number(const struct statement *statement)
{
    if (statement->source == SOURCE_ITEM) {
        return !item_is_string(statement->reference.field->item->type);
    }
    return statement->source == SOURCE_CONSTANT || statement->source == SOURCE_REGISTER ||
           statement->source == SOURCE_PAGE_NUMBER;
}

/* Takes A or B, which the count of SPACE may follow without a blank. */
static bool print_options_take_side(struct lexer *lexer, bool *is_after)
{
    char side = text_make_upper(lexer_peek(lexer));
    if (side != 'A' && side != 'B') {
        return lexer_fail(lexer, lexer->at, "expected A for after, or B for before");
    }
    lexer->at++;
    *is_after = side == 'A';
    return true;
}

static bool print_options_take_space(struct lexer *lexer, struct spacing *spacing)
{
    bool is_after;
    uint32_t lines = 1;
    if (!print_options_take_side(lexer, &is_after) ||
        (text_is_digit(lexer_peek(lexer)) &&
         !lexer_expect_number(lexer, "a number of lines", 1, SPACE_LINES_MAX, &lines))) {
        return false;
    }
    if (is_after) {
        spacing->lines_after = lines;
    } else {
        spacing->lines_before = lines;
    }
    return true;
}

static bool print_options_take_skip(struct lexer *lexer, const char *place,
                                    struct statement *statement)
{
    bool is_after;
    if (statement->kind == STATEMENT_HEADING) {
        return lexer_fail(lexer, place, "a heading cannot SKIP");
    }
    if (!print_options_take_side(lexer, &is_after)) {
        return false;
    }
    statement->spacing.skips_after |= is_after;
    statement->spacing.skips_before |= !is_after;
    return true;
}

static bool print_options_set_statistic(struct lexer *lexer, const char *place,
                                        enum statistic statistic, struct statement *statement)
{
    if (statement->kind != STATEMENT_TOTAL || statement->source == SOURCE_TEXT ||
        statement->statistic != STATISTIC_NONE) {
        return lexer_fail(
            lexer, place,
            "only an item or register of a total takes one of ADD, AVERAGE and COUNT");
    }
    if (statistic != STATISTIC_COUNT && !print_options_has_number(statement)) {
        return lexer_fail(lexer, place, "only numbers can be added up");
    }
    statement->statistic = statistic;
    return true;
}

static bool print_options_take_one(struct lexer *lexer, const struct mask masks[STATEMENTS_MASKS],
                                   struct statement *statement)
{
    struct lexer_word word;
    lexer_take_word(lexer, &word);
    if (strncmp(word.text, "SPACE", strlen("SPACE")) == 0) {
        lexer->at = word.place + strlen("SPACE");
        return print_options_take_space(lexer, &statement->spacing);
    }
    if (strncmp(word.text, "SKIP", strlen("SKIP")) == 0) {
        lexer->at = word.place + strlen("SKIP");
        return print_options_take_skip(lexer, word.place, statement);
    }
    if (strcmp(word.text, "ADD") == 0) {
        return print_options_set_statistic(lexer, word.place, STATISTIC_ADD, statement);
    }
    if (lexer_is_keyword(word.text, "AV[ERAGE]")) {
        return print_options_set_statistic(lexer, word.place, STATISTIC_AVERAGE, statement);
    }
    if (strcmp(word.text, "COUNT") == 0) {
        return print_options_set_statistic(lexer, word.place, STATISTIC_COUNT, statement);
    }
    if (strcmp(word.text, "EZ") == 0) {
        statement->drops_zeros = true;
        return true;
    }
    if (word.text[0] == 'E' && text_is_digit(word.text[1]) && word.text[2] == '\0') {
        statement->mask = &masks[word.text[1] - '0'];
        return true;
    }
    return lexer_fail(lexer, word.place,
                      "expected SPACE, SKIP, E0 to E9, EZ, ADD, AVERAGE or COUNT");
}

bool print_options_parse(struct lexer *lexer, const struct mask masks[STATEMENTS_MASKS],
                         struct statement *statement)
{
    if (!lexer_take(lexer, ",")) {
        return lexer_fail(lexer, lexer->at, "expected a comma, and the column in which this ends");
    }
    if (!lexer_expect_number(lexer, "a column", 1, LAYOUT_PRINTER_COLUMNS, &statement->position)) {
        return false;
    }
    while (lexer_take(lexer, ",")) {
        if (!print_options_take_one(lexer, masks, statement)) {
            return false;
        }
    }
    return true;
}
