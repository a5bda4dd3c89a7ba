#include "ctl/dbutil/console/grammar.h"

#include <strings.h>

#include "common/base/assert.h"
#include "ctl/dbutil/tokens.h"

enum {
    GRAMMAR_WORDS_MAX = 32,
    GRAMMAR_DEPTH_MAX = 4
};

#define GRAMMAR_STATEMENTS                                                                         \
    "ALTER CONNECT CREATE DATABASE DIALOGS DROP EXIT GRANT HELP QUIT REVOKE SET SHOW"
#define GRAMMAR_PARTS "USER GROUP ITEM IITEM SET"
#define GRAMMAR_ALTER "ALTER|CHANGE"
#define GRAMMAR_DROP "DROP|DELETE"
#define GRAMMAR_GRANT "GRANT|REVOKE"

/*
 * The first rule whose pattern fits the statement counts. In a pattern, | separates alternatives,
 * * is any one token, and ... is any number of them.
 */
static const struct rule {
    const char *pattern;
    const char *keywords;
    uint32_t names;
} rules[] = {
    {"", GRAMMAR_STATEMENTS, 0},
    {"HELP", GRAMMAR_STATEMENTS, 0},
    {"HELP CREATE|" GRAMMAR_ALTER, GRAMMAR_PARTS, 0},
    {"SHOW", "DATABASES GROUPS USERS", 0},
    {"OPEN", "DATABASE", 0},
    {"DATABASE", "", GRAMMAR_DATABASES},
    {"OPEN DATABASE", "", GRAMMAR_DATABASES},
    {"CONNECT", "AS TO", 0},
    {"CONNECT TO *", "AS", 0},
    {"CONNECT ... AS *", "PASSWORD", 0},
    {"LOGON *", "PASSWORD", 0},
    {"CREATE|" GRAMMAR_DROP, GRAMMAR_PARTS, 0},
    {GRAMMAR_ALTER, GRAMMAR_PARTS " PASSWORD", 0},
    {GRAMMAR_ALTER "|" GRAMMAR_DROP " USER", "", GRAMMAR_USERS},
    {GRAMMAR_ALTER "|" GRAMMAR_DROP " GROUP", "", GRAMMAR_GROUPS},
    {GRAMMAR_ALTER "|" GRAMMAR_DROP " ITEM", "", GRAMMAR_ITEMS},
    {GRAMMAR_ALTER "|" GRAMMAR_DROP " IITEM", "", GRAMMAR_INDEX_ITEMS},
    {GRAMMAR_ALTER "|" GRAMMAR_DROP " SET", "", GRAMMAR_SETS},
    {"CREATE|" GRAMMAR_ALTER " USER *", "PASSWORD PRIVILEGES", 0},
    {"CREATE|" GRAMMAR_ALTER " USER * PASSWORD *", "PRIVILEGES", 0},
    {"CREATE|" GRAMMAR_ALTER " USER ... PRIVILEGES", "CHANGEFEED CONNECT DBA UADMIN", 0},
    {"CREATE|" GRAMMAR_ALTER " GROUP *", "PRIVILEGES", 0},
    {"CREATE|" GRAMMAR_ALTER " GROUP * PRIVILEGES", "DADMIN DBPRIV", 0},
    {GRAMMAR_ALTER " PASSWORD", "FOR", 0},
    {GRAMMAR_ALTER " PASSWORD FOR", "USER", 0},
    {GRAMMAR_ALTER " PASSWORD FOR USER", "", GRAMMAR_USERS},
    {GRAMMAR_ALTER " PASSWORD FOR USER *", "TO", 0},

    {GRAMMAR_GRANT, "ALL CHANGEFEED CONNECT DADMIN DBA DBPRIV ERASE READ UADMIN WRITE",
     GRAMMAR_GROUPS},
    {GRAMMAR_GRANT " ALL|READ|WRITE|ERASE", "ON", 0},
    {GRAMMAR_GRANT " ALL PRIVILEGES", "ON", 0},
    {GRAMMAR_GRANT " ... ON", "ALL", GRAMMAR_SETS},
    {GRAMMAR_GRANT " ... ON * TO|FROM", "", GRAMMAR_GROUPS},
    {GRAMMAR_GRANT " DADMIN|DBPRIV TO|FROM", "", GRAMMAR_GROUPS},
    {GRAMMAR_GRANT " * TO|FROM", "", GRAMMAR_USERS},
    {"GRANT *", "TO", 0},
    {"GRANT ... ON *", "TO", 0},
    {"REVOKE *", "FROM", 0},
    {"REVOKE ... ON *", "FROM", 0},

    {"SET", "BTREEMODE1 CIUPDATE LANGUAGE SUBSYSTEM WILDCARD", 0},
    {"SET CIUPDATE =", "ALLOWED DISALLOWED ON", 0},
    {"SET BTREEMODE1 =", "OFF ON", 0},
    {"SET SUBSYSTEM =", "NONE READ RW", 0},

    {GRAMMAR_ALTER " ITEM *", "NAME TYPE", 0},
    {GRAMMAR_ALTER " IITEM *", "FLAGS NAME TYPE", 0},
    {GRAMMAR_ALTER " IITEM * FLAGS", "EMPTY NONE", 0},
    {GRAMMAR_ALTER " IITEM * TYPE", "", GRAMMAR_ITEMS},
    {GRAMMAR_ALTER " IITEM * TYPE =", "", GRAMMAR_ITEMS},
    {"CREATE IITEM * (", "EMPTY", 0},
    {"CREATE IITEM ... =", "", GRAMMAR_ITEMS},
    {GRAMMAR_ALTER " SET *", "ADD CAPACITY DROP NAME", 0},
    {"CREATE SET *", "AUTOMATIC DETAIL MASTER", 0},
    {"CREATE SET * *", "", GRAMMAR_ITEMS},
    {"* SET * ... ADD|" GRAMMAR_DROP, "INDEX ITEM PATH", 0},
    {"* SET * ... ADD|" GRAMMAR_DROP " ITEM|PATH", "", GRAMMAR_ITEMS},
    {"* SET * ... ADD|" GRAMMAR_DROP " INDEX", "", GRAMMAR_INDEX_ITEMS},
    {"* SET ... ( * (", "", GRAMMAR_ITEMS},
    {"* SET ... (", "", GRAMMAR_SETS},
};

/*
 * The last statement, without what does not bear on the next word: the earlier clauses in braces,
 * and the earlier elements of a list. Strings are empty here, so none is taken for a keyword.
 */
struct phrase {
    const char *words[GRAMMAR_WORDS_MAX];
    size_t count;
    size_t element;                   /* where the last element of a list may have begun */
    size_t braces[GRAMMAR_DEPTH_MAX]; /* for each open brace, the count of words before it */
    size_t depth;
};

static bool grammar_fits_word(const char *pattern, const char *word)
{
    for (;;) {
        size_t length = strcspn(pattern, "| ");
        if (pattern[0] == '*' ||
            (strlen(word) == length && strncasecmp(pattern, word, length) == 0)) {
            return true;
        }
        if (pattern[length] != '|') {
            return false;
        }
        pattern += length + 1;
    }
}

static bool grammar_fits(const char *pattern, const char *const *words, size_t count)
{
    if (pattern[0] == '\0') {
        return count == 0;
    }
    const char *rest = pattern + strcspn(pattern, " ");
    rest += strspn(rest, " ");
    if (pattern[0] == '.') {
        return grammar_fits(rest, words, count) ||
               (count > 0 && grammar_fits(pattern, words + 1, count - 1));
    }
    return count > 0 && grammar_fits_word(pattern, words[0]) &&
           grammar_fits(rest, words + 1, count - 1);
}

static void grammar_add_token(struct phrase *phrase, const struct tokens *tokens)
{
    if (tokens_are_at(tokens, "{")) {
        if (phrase->depth < GRAMMAR_DEPTH_MAX) {
            phrase->braces[phrase->depth++] = phrase->count;
        }
    } else if (tokens_are_at(tokens, ";") || tokens_are_at(tokens, "}")) {
        if (phrase->depth > 0 && tokens_are_at(tokens, "}")) {
            phrase->depth--;
        }
        phrase->count = phrase->depth > 0 ? phrase->braces[phrase->depth - 1] : 0;
    } else if (tokens_are_at(tokens, ",")) {
        /* The comma after the name of a new item or set is not that of a list. */
        if (!grammar_fits("CREATE ITEM|SET *", phrase->words, phrase->count)) {
            phrase->count = MIN(phrase->count, phrase->element);
        }
    } else if (!tokens_are_at(tokens, "!") && phrase->count < GRAMMAR_WORDS_MAX) {
        bool goes_on = tokens->kind == TOKEN_PUNCTUATION ||
                       grammar_fits("... :|(", phrase->words, phrase->count) ||
                       grammar_fits("... : * *", phrase->words, phrase->count);
        if (!goes_on) {
            phrase->element = phrase->count;
        }
        phrase->words[phrase->count++] = tokens->kind == TOKEN_STRING ? "" : tokens->text;
    }
}

struct grammar_prediction grammar_predict(const char *text, struct arena *arena)
{
    struct grammar_prediction prediction = {.keywords = ""};
    struct phrase phrase = {0};
    struct tokens tokens;
    for (tokens_start(&tokens, text, 1, arena); tokens.kind != TOKEN_END; tokens_advance(&tokens)) {
        if (tokens.kind == TOKEN_OPEN_STRING) {
            prediction.open_string = tokens.start + 1;
            break;
        }
        if (grammar_fits("DATABASE", phrase.words, phrase.count) ||
            grammar_fits("OPEN DATABASE", phrase.words, phrase.count)) {
            prediction.database = tokens.text;
        }
        grammar_add_token(&phrase, &tokens);
    }
    if (prediction.open_string) {
        prediction.open_string = arena_copy_text(arena, prediction.open_string);
    }
    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        if (grammar_fits(rules[i].pattern, phrase.words, phrase.count)) {
            prediction.keywords = rules[i].keywords;
            prediction.names = rules[i].names;
            break;
        }
    }
    return prediction;
}
