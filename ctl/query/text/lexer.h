/*
 * Takes the words, names and values of a command, which is UTF-8. What a character means depends on
 * where it stands, so the parsers ask for what they expect instead of getting a stream of tokens.
 * Every function first skips blanks, but not line ends. Those that return false without an error
 * take nothing.
 */
#ifndef CTL_QUERY_TEXT_LEXER_H
#define CTL_QUERY_TEXT_LEXER_H

#include "common/base/buffer.h"
#include "common/base/error.h"

enum {
    LEXER_WORD_MAX_BYTES = 80,
    LEXER_EXCERPT_MAX_BYTES = 400
};

/* Why a command failed, and where. */
struct fault {
    struct error error;
    bool has_place;
    char excerpt[LEXER_EXCERPT_MAX_BYTES]; /* the part of the command around the place */
    size_t offset;                         /* of the place in the excerpt */
};

struct lexer {
    const char *text; /* the whole command; borrowed */
    const char *at;   /* what has not been taken yet */
    struct fault *fault;
};

/* A name or keyword, in upper case. One that is too long is cut, and so matches nothing. */
struct lexer_word {
    char text[LEXER_WORD_MAX_BYTES + 1];
    const char *place; /* in the command */
};

/* Records the place in the command of the error that has been set. Returns false. */
bool lexer_blame(struct lexer *lexer, const char *place);
/* Sets an error as error_set does, and its place. */
#define lexer_fail(lexer, place, ...)                                                              \
    (error_write(&(lexer)->fault->error, false, __VA_ARGS__), lexer_blame(lexer, place),           \
     error_yield_false())

/* Returns a lexer at the start of `text`. */
struct lexer lexer_start(const char *text, struct fault *fault);
/* Returns the next character, which is NUL at the end. */
char lexer_peek(struct lexer *lexer);
/* Takes these characters if they come next. */
bool lexer_take(struct lexer *lexer, const char *symbol);
/* Takes these characters, or fails. */
bool lexer_expect(struct lexer *lexer, const char *symbol);
/* Fails unless nothing is left. */
bool lexer_expect_end(struct lexer *lexer);
/* Takes a letter, and the characters of a name that follow it. */
bool lexer_take_word(struct lexer *lexer, struct lexer_word *word);
/* Takes a word, or fails with a message that `what` is expected. */
bool lexer_expect_word(struct lexer *lexer, const char *what, struct lexer_word *word);
/* Returns true if `word` is a form of the keyword, which is written as F[IND] or END. */
bool lexer_is_keyword(const char *word, const char *keyword);
/* Takes the next word if it is a form of the keyword. */
bool lexer_take_keyword(struct lexer *lexer, const char *keyword);
/* Takes the name of a database and the colon after it. */
bool lexer_take_base(struct lexer *lexer, struct lexer_word *base);
/* Takes a whole number from `minimum` to `maximum`, or fails. `what` says what it counts. */
bool lexer_expect_number(struct lexer *lexer, const char *what, uint32_t minimum, uint32_t maximum,
                         uint32_t *number);
/*
 * Replaces `value` with text in quotes, or else with all up to a blank, comma or semicolon. It
 * fails with a message that `what` is expected. `is_quoted` may be NULL.
 */
bool lexer_expect_value(struct lexer *lexer, const char *what, struct buffer *value,
                        bool *is_quoted);
/* Replaces `value` with text that must be in quotes. */
bool lexer_expect_string(struct lexer *lexer, const char *what, struct buffer *value);

#endif
