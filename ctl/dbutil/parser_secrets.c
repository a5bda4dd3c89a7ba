/* The part of parser.h that finds the passwords in a text, which may have mistakes. */
#include "ctl/dbutil/parser.h"

#include "common/auth/access.h"
#include "common/base/text.h"

/*
 * Counts down the tokens until a password may come, given the count at the previous token. It is 0
 * at the second token after USER, LOGON or AS and at the first after PASSWORD, unless that token
 * shows that none follows. It is negative if no password is in sight.
 */
static int parser_count_down_to_secret(const struct tokens *tokens, int previous)
{
    if (tokens_are_at(tokens, "USER") || tokens_are_at(tokens, "LOGON") ||
        (previous < 0 && tokens_are_at(tokens, "AS"))) {
        return 2;
    }
    if (tokens_are_at(tokens, "PASSWORD") && previous != 1) {
        return 1;
    }
    if (tokens_are_at(tokens, ";") || tokens_are_at(tokens, ",") || tokens_are_at(tokens, "FOR")) {
        return -1;
    }
    return previous - 1;
}

static void parser_echo_token(const struct tokens *tokens, struct buffer *echo)
{
    if (tokens->kind != TOKEN_PUNCTUATION) {
        buffer_print(echo, " ");
    }
    if (tokens->kind == TOKEN_OPEN_STRING) {
        buffer_print(echo, "...");
    } else if (tokens->kind == TOKEN_STRING) {
        buffer_print(echo, "\"");
        text_append_printable(echo, tokens->text);
        buffer_print(echo, "\"");
    } else {
        text_append_printable(echo, tokens->text);
    }
}

/* The script may have mistakes, so this goes by tokens and not by the grammar. */
void parser_echo(const char *text, struct buffer *echo)
{
    struct arena arena = {0};
    struct tokens tokens;
    uint32_t line = 0;
    bool hiding = false;
    int until_secret = -1;
    tokens_start(&tokens, text, 1, &arena);
    for (; tokens.kind != TOKEN_END; tokens_advance(&tokens)) {
        if (hiding) {
            hiding = !tokens_are_at(&tokens, ";") || !tokens_are_last_on_line(&tokens);
            continue;
        }
        if (tokens.line != line) {
            buffer_print(echo, "%s%4u ", line != 0 ? "\n" : "", tokens.line);
            line = tokens.line;
        }
        until_secret = parser_count_down_to_secret(&tokens, until_secret);
        if (until_secret == 0) {
            buffer_print(echo, " ...");
            hiding = true;
        } else {
            parser_echo_token(&tokens, echo);
        }
    }
    buffer_print(echo, "\n");
    arena_free(&arena);
}

bool parser_may_hold_password(const char *text)
{
    struct arena arena = {0};
    struct tokens tokens;
    int until_secret = -1;
    bool is_secret = false;
    tokens_start(&tokens, text, 1, &arena);
    for (; !is_secret && tokens.kind != TOKEN_END; tokens_advance(&tokens)) {
        until_secret = parser_count_down_to_secret(&tokens, until_secret);
        if (until_secret == 0 && tokens_take(&tokens, "PRIVILEGES")) {
            while ((tokens.kind == TOKEN_WORD && access_find_privilege(tokens.text) != 0) ||
                   tokens_are_at(&tokens, ",")) {
                tokens_advance(&tokens);
            }
            is_secret = !tokens_are_at(&tokens, ";");
            until_secret = -1;
        } else {
            is_secret = until_secret == 0 || tokens.kind == TOKEN_OPEN_STRING ||
                        tokens_are_at(&tokens, "PASSWORD");
        }
    }
    arena_free(&arena);
    return is_secret;
}
