#include "ctl/dbutil/hints.h"

#include <string.h>

#include "common/base/assert.h"

const char hints_operator[] =
    "there is no OPER privilege; leave it out, or grant DBA to users who make backups or use dbctl";

static const char encryption[] =
    "items cannot be encrypted; keep the volumes, logs and backups on an encrypted file system";
static const char masking[] =
    "items cannot be masked; keep them in a data set that only some groups may READ";
static const char classes[] = "user classes have become groups; use GRANT or REVOKE with ON and "
                              "the name of a group, which SHOW GROUPS lists";
static const char placing[] = "a new item goes at the end of the entry; for another order, export "
                              "the database and import it into a new schema with dbimport -r";
static const char flags[] = "the only flag of an index item is EMPTY; ignore case with a language, "
                            "as in ADD INDEX name / \"german@fold\"";
static const char indexed[] =
    "leave out /INDEXED, and index the key with CREATE IITEM and ADD INDEX";
static const char comments[] = "only # begins a comment";

static const struct {
    const char *word;
    const char *hint;
} keywords[] = {
    {"ENCRYPT", encryption},
    {"ENCRYPTED", encryption},
    {"ENCRYPTION", encryption},
    {"DECRYPT", encryption},
    {"MASK", masking},
    {"MASKED", masking},
    {"MASKING", masking},
    {"UNMASK", masking},
    {"FTS", "there are no full-text indexes; use CREATE IITEM and ADD INDEX to search by prefix"},
    {"CI", flags},
    {"/INDEXED", indexed},
    {"MANUAL/INDEXED", indexed},
    {"AUTOMATIC/INDEXED", indexed},
    {"ACCESS", classes},
    {"OF", classes},
    {"BEFORE", placing},
    {"AFTER", placing},
    {"RENAME", "rename an item or set with CHANGE and NAME =, and create a user or group anew"},
    {"<<", comments},
    {"--", comments},
    {"//", comments},
    {"/*", comments},
};

/* Returns the hint for the current token, or NULL. */
static const char *hints_find(const struct tokens *tokens)
{
    if (tokens->kind != TOKEN_WORD) {
        return NULL;
    }
    if (*tokens->rest == '#') {
        return "a # begins a comment, so a name that has one needs double quotes";
    }
    if (tokens->text[0] == '\'') {
        return "a string needs double quotes";
    }
    for (size_t i = 0; i < COUNT_OF(keywords); i++) {
        if (tokens_are_at(tokens, keywords[i].word)) {
            return keywords[i].hint;
        }
    }
    return NULL;
}

void hints_explain(struct tokens *tokens, const char *start)
{
    /* Even the choice of a hint would tell something about a password. */
    if (tokens->secret) {
        return;
    }
    struct tokens scan;
    for (tokens_start(&scan, start, 1, tokens->arena); scan.start < tokens->start;
         tokens_advance(&scan)) {
        const char *hint = hints_find(&scan);
        if (hint) {
            error_set(&tokens->error, "%.800s; %s", tokens->error.text, hint);
            return;
        }
    }
}
