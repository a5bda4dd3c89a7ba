/*
 * Splits a dbutil script, or a rules file of dbimport, into words, strings and punctuation. A #
 * starts a comment that ends with the line. The reader borrows the text and the arena.
 *
 * A "take" function returns false, without an error, if the token is not there. An "expect"
 * function sets the reader's error.
 */
#ifndef CTL_DBUTIL_TOKENS_H
#define CTL_DBUTIL_TOKENS_H

#include "common/base/arena.h"
#include "common/base/error.h"

enum token_kind {
    TOKEN_END, /* the end of the text */
    TOKEN_WORD,
    TOKEN_STRING,      /* in double quotes */
    TOKEN_PUNCTUATION, /* a single character */
    TOKEN_OPEN_STRING  /* a string whose line ends before its closing quote */
};

/* A reader, standing at its current token. A copy of it can be used to look ahead. */
struct tokens {
    const char *rest;       /* the text after the current token */
    struct arena *arena;    /* holds the text of every token */
    uint32_t line;          /* of the current token */
    uint32_t previous_line; /* of the token before it */
    bool previous_ends;     /* the token before was a semicolon or a closing brace */
    enum token_kind kind;   /* of the current token */
    const char *start;      /* where the current token begins in the script */
    char *text;             /* the current token without quotes and escapes, in the arena */
    bool secret;            /* a password may be near, so errors must not quote the script */
    struct error error;     /* why the last function failed */
};

/* Starts a reader at the first token of `text`, whose first line has the number `line`. */
void tokens_start(struct tokens *tokens, const char *text, uint32_t line, struct arena *arena);
/* Moves to the next token. At the end of the text, it stays there. */
void tokens_advance(struct tokens *tokens);
/* Returns true if the current token is `wanted`: a keyword in any letter case, or punctuation. */
bool tokens_are_at(const struct tokens *tokens, const char *wanted);
/* Returns true if only blanks follow the current token on its line. */
bool tokens_are_last_on_line(const struct tokens *tokens);
/* Moves past the current token if it is `wanted`. */
bool tokens_take(struct tokens *tokens, const char *wanted);
/* Moves past the current token, which must be `wanted`. */
bool tokens_expect(struct tokens *tokens, const char *wanted);
/* Sets an error that says what was `wanted` in place of the current token. Returns false. */
bool tokens_report_expected(struct tokens *tokens, const char *wanted);
/* Takes a string or a word. `what` describes it in the error. The name is in the arena. */
bool tokens_expect_name(struct tokens *tokens, const char *what, char **name);
/* Takes one or more names with commas between them. The list is in the arena. */
bool tokens_expect_names(struct tokens *tokens, const char *what, char ***names, size_t *count);
/*
 * Returns the line that the error is about: the current token's if something else was expected
 * there, and otherwise that of the token before.
 */
uint32_t tokens_get_error_line(const struct tokens *tokens);

#endif
