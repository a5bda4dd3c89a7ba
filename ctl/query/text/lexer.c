#include "ctl/query/text/lexer.h"

#include <stdio.h>

#include "common/base/assert.h"
#include "common/base/text.h"
#include "common/schema/schema.h"

enum {
    EXCERPT_BEFORE_BYTES = 60,
    EXCERPT_BYTES = 76
};

static bool lexer_is_inside_character(const char *place)
{
    return ((uint8_t)*place & 0xc0) == 0x80;
}

bool lexer_blame(struct lexer *lexer, const char *place)
{
    const char *start = place;
    while (start > lexer->text && start[-1] != '\n' && place - start < EXCERPT_BEFORE_BYTES) {
        start--;
    }
    while (start < place && lexer_is_inside_character(start)) {
        start++;
    }
    size_t size = MIN(strcspn(start, "\n"), EXCERPT_BYTES);
    while (start + size > place && lexer_is_inside_character(start + size)) {
        size--;
    }
    struct fault *fault = lexer->fault;
    snprintf(fault->excerpt, sizeof fault->excerpt, "%.*s", (int)size, start);
    fault->offset = (size_t)(place - start);
    fault->has_place = true;
    return false;
}

struct lexer lexer_start(const char *text, struct fault *fault)
{
    return (struct lexer){.text = text, .at = text, .fault = fault};
}

char lexer_peek(struct lexer *lexer)
{
    lexer->at += strspn(lexer->at, " \t");
    return *lexer->at;
}

bool lexer_take(struct lexer *lexer, const char *symbol)
{
    lexer_peek(lexer);
    if (strncmp(lexer->at, symbol, strlen(symbol)) != 0) {
        return false;
    }
    lexer->at += strlen(symbol);
    return true;
}

bool lexer_expect(struct lexer *lexer, const char *symbol)
{
    return lexer_take(lexer, symbol) || lexer_fail(lexer, lexer->at, "expected \"%s\"", symbol);
}

bool lexer_expect_end(struct lexer *lexer)
{
    lexer->at += strspn(lexer->at, " \t\n");
    return *lexer->at == '\0' || lexer_fail(lexer, lexer->at, "expected the end of the command");
}

static void lexer_copy_word(struct lexer *lexer, size_t size, struct lexer_word *word)
{
    size_t kept = MIN(size, LEXER_WORD_MAX_BYTES);
    for (size_t i = 0; i < kept; i++) {
        word->text[i] = text_make_upper(lexer->at[i]);
    }
    word->text[kept] = '\0';
    word->place = lexer->at;
    lexer->at += size;
}

bool lexer_take_word(struct lexer *lexer, struct lexer_word *word)
{
    size_t size = 0;
    if (text_is_letter(lexer_peek(lexer))) {
        while (lexer->at[size] != '\0' && schema_is_name_character(lexer->at[size])) {
            size++;
        }
    }
    lexer_copy_word(lexer, size, word);
    return size > 0;
}

bool lexer_expect_word(struct lexer *lexer, const char *what, struct lexer_word *word)
{
    return lexer_take_word(lexer, word) || lexer_fail(lexer, lexer->at, "expected %s", what);
}

bool lexer_is_keyword(const char *word, const char *keyword)
{
    bool may_end = false;
    for (; *keyword != '\0' && *keyword != ']'; keyword++) {
        if (*keyword == '[') {
            may_end = true;
        } else if (*word == '\0') {
            return may_end;
        } else if (*word++ != *keyword) {
            return false;
        }
    }
    return *word == '\0';
}

bool lexer_take_keyword(struct lexer *lexer, const char *keyword)
{
    struct lexer_word word;
    if (lexer_take_word(lexer, &word) && lexer_is_keyword(word.text, keyword)) {
        return true;
    }
    lexer->at = word.place;
    return false;
}

bool lexer_take_base(struct lexer *lexer, struct lexer_word *base)
{
    lexer_peek(lexer);
    size_t size = strcspn(lexer->at, ":\",;=<>( \t\n");
    if (size == 0 || lexer->at[size] != ':') {
        return false;
    }
    lexer_copy_word(lexer, size, base);
    lexer->at++;
    return true;
}

bool lexer_expect_number(struct lexer *lexer, const char *what, uint32_t minimum, uint32_t maximum,
                         uint32_t *number)
{
    lexer_peek(lexer);
    const char *place = lexer->at;
    uint64_t value = 0;
    for (; text_is_digit(*lexer->at); lexer->at++) {
        value = MIN(value * 10 + (uint64_t)(*lexer->at - '0'), (uint64_t)UINT32_MAX + 1);
    }
    *number = (uint32_t)value;
    if (lexer->at == place || value < minimum || value > maximum) {
        return lexer_fail(lexer, place, "expected %s from %u to %u", what, minimum, maximum);
    }
    return true;
}

bool lexer_expect_string(struct lexer *lexer, const char *what, struct buffer *value)
{
    value->size = 0;
    if (lexer_peek(lexer) != '"') {
        return lexer_fail(lexer, lexer->at, "expected %s in double quotes", what);
    }
    const char *place = lexer->at++;
    for (;;) {
        size_t size = strcspn(lexer->at, "\"\n");
        buffer_append(value, bytes_make(lexer->at, size));
        lexer->at += size;
        if (*lexer->at != '"') {
            return lexer_fail(lexer, place, "this quote is never closed");
        }
        lexer->at++;
        if (*lexer->at != '"') {
            return true;
        }
        *buffer_extend(value, 1) = (uint8_t)*lexer->at++;
    }
}

bool lexer_expect_value(struct lexer *lexer, const char *what, struct buffer *value,
                        bool *is_quoted)
{
    bool has_quote = lexer_peek(lexer) == '"';
    if (is_quoted) {
        *is_quoted = has_quote;
    }
    if (has_quote) {
        return lexer_expect_string(lexer, what, value);
    }
    size_t size = strcspn(lexer->at, "\",; \t\n");
    buffer_assign(value, bytes_make(lexer->at, size));
    lexer->at += size;
    return size > 0 || lexer_fail(lexer, lexer->at, "expected %s", what);
}
