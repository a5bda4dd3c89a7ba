#include "ctl/dbutil/tokens.h"

#include <stdio.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/memory.h"

static const char punctuation[] = ";,:()={}[]!.";

void tokens_start(struct tokens *tokens, const char *text, uint32_t line, struct arena *arena)
{
    *tokens = (struct tokens){.rest = text, .arena = arena, .line = line};
    tokens_advance(tokens);
}

static bool tokens_is_blank(char letter)
{
    return letter != '\0' && (uint8_t)letter <= ' ';
}

/* Skips blanks and comments. The end of the text counts as being on the last token's line. */
static void tokens_skip_blanks(struct tokens *tokens)
{
    uint32_t line = tokens->line;
    while (tokens_is_blank(*tokens->rest) || *tokens->rest == '#') {
        if (*tokens->rest == '#') {
            tokens->rest += strcspn(tokens->rest, "\n");
        } else {
            line += *tokens->rest == '\n';
            tokens->rest++;
        }
    }
    if (*tokens->rest != '\0') {
        tokens->line = line;
    }
}

/* A backslash escapes only a quote or another backslash. Before anything else it is itself. */
static bool tokens_is_escape(const char *at)
{
    return at[0] == '\\' && (at[1] == '"' || at[1] == '\\');
}

static void tokens_read_string(struct tokens *tokens)
{
    CHECK(*tokens->rest == '"');
    const char *end = tokens->rest + 1;
    while (*end != '"' && *end != '\n' && *end != '\0') {
        if (tokens_is_escape(end)) {
            end++;
        }
        end++;
    }
    tokens->text = arena_allocate(tokens->arena, (size_t)(end - tokens->rest));
    char *to = tokens->text;
    for (const char *at = tokens->rest + 1; at < end; at++) {
        if (tokens_is_escape(at)) {
            at++;
        }
        *to++ = *at;
    }
    *to = '\0';
    if (*end == '"') {
        tokens->kind = TOKEN_STRING;
        tokens->rest = end + 1;
    } else {
        tokens->kind = TOKEN_OPEN_STRING;
        tokens->rest = end;
    }
}

static bool tokens_ends_word(char letter)
{
    return letter == '\0' || letter == '"' || letter == '#' || tokens_is_blank(letter) ||
           strchr(punctuation, letter);
}

void tokens_advance(struct tokens *tokens)
{
    tokens->previous_line = tokens->line;
    tokens->previous_ends = tokens_are_at(tokens, ";") || tokens_are_at(tokens, "}");
    tokens_skip_blanks(tokens);
    const char *start = tokens->rest;
    tokens->start = start;
    if (*start == '"') {
        tokens_read_string(tokens);
        return;
    }
    if (*start == '\0') {
        tokens->kind = TOKEN_END;
    } else if (strchr(punctuation, *start)) {
        tokens->kind = TOKEN_PUNCTUATION;
        tokens->rest++;
    } else {
        tokens->kind = TOKEN_WORD;
        while (!tokens_ends_word(*tokens->rest)) {
            tokens->rest++;
        }
        CHECK(tokens->rest > start);
    }
    size_t length = (size_t)(tokens->rest - start);
    tokens->text = memcpy(arena_allocate(tokens->arena, length + 1), start, length);
    tokens->text[length] = '\0';
}

bool tokens_are_at(const struct tokens *tokens, const char *wanted)
{
    return (tokens->kind == TOKEN_WORD || tokens->kind == TOKEN_PUNCTUATION) &&
           strcasecmp(tokens->text, wanted) == 0;
}

bool tokens_are_last_on_line(const struct tokens *tokens)
{
    return tokens->rest[strspn(tokens->rest, " \t")] == '\n';
}

bool tokens_take(struct tokens *tokens, const char *wanted)
{
    bool found = tokens_are_at(tokens, wanted);
    if (found) {
        tokens_advance(tokens);
    }
    return found;
}

bool tokens_report_expected(struct tokens *tokens, const char *wanted)
{
    if (tokens->kind == TOKEN_OPEN_STRING) {
        return error_set(&tokens->error, "a string has no closing quote");
    }
    /* A word processor's curly quotes, in UTF-8 and in Windows-1252. */
    if (strncmp(tokens->start, "\xe2\x80\x9c", 3) == 0 ||
        strncmp(tokens->start, "\xe2\x80\x9d", 3) == 0 || *tokens->start == '\x93' ||
        *tokens->start == '\x94') {
        return error_set(&tokens->error, "a string needs straight quotes, not typographic ones");
    }
    if (tokens->secret && tokens->kind != TOKEN_END) {
        return error_set(&tokens->error, "expected %s", wanted);
    }
    const char *found = tokens->text;
    if (tokens->kind == TOKEN_END) {
        found = "the end of the script";
    } else if (tokens->kind == TOKEN_STRING) {
        found = "a string";
    }
    return error_set(&tokens->error, "expected %s, but found %.40s", wanted, found);
}

uint32_t tokens_get_error_line(const struct tokens *tokens)
{
    bool is_about_current = strncmp(tokens->error.text, "expected", 8) == 0;
    return is_about_current ? tokens->line : tokens->previous_line;
}

bool tokens_expect(struct tokens *tokens, const char *wanted)
{
    if (tokens_take(tokens, wanted)) {
        return true;
    }
    if (strcmp(wanted, ";") == 0) {
        wanted = "a semicolon";
    }
    return tokens_report_expected(tokens, wanted);
}

bool tokens_expect_name(struct tokens *tokens, const char *what, char **name)
{
    /* A word that begins with an apostrophe or beyond ASCII is probably in the wrong quotes. */
    bool is_plain_word =
        tokens->kind == TOKEN_WORD && (uint8_t)tokens->text[0] <= '~' && tokens->text[0] != '\'';
    if (tokens->kind != TOKEN_STRING && !is_plain_word) {
        return tokens_report_expected(tokens, what);
    }
    *name = tokens->text;
    tokens_advance(tokens);
    return true;
}

bool tokens_expect_names(struct tokens *tokens, const char *what, char ***names, size_t *count)
{
    char **list = NULL;
    bool ok;
    *count = 0;
    do {
        ok = tokens_expect_name(tokens, what, MEMORY_APPEND(list, *count));
    } while (ok && tokens_take(tokens, ","));
    *names =
        memcpy(arena_allocate(tokens->arena, *count * sizeof *list), list, *count * sizeof *list);
    free(list);
    return ok;
}
