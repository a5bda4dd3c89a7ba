#include "ctl/dbutil/change.h"

#include <stdio.h>

#include "common/base/text.h"

bool change_read_name(struct change *change, const char *what, char name[SCHEMA_NAME_MAX_BYTES + 1])
{
    char *text;
    if (!tokens_expect_name(change->tokens, what, &text)) {
        return false;
    }
    size_t length = strlen(text);
    if (length > SCHEMA_NAME_MAX_BYTES) {
        return error_set(&change->tokens->error,
                         "\"%.40s\" is not a valid name: use at most %d characters", text,
                         SCHEMA_NAME_MAX_BYTES);
    }
    for (size_t i = 0; i <= length; i++) {
        name[i] = text_make_upper(text[i]);
    }
    return schema_check_name(name, &change->tokens->error);
}

bool change_find(struct change *change, const char *kind,
                 uint32_t (*find)(const struct schema *, const char *), uint32_t *number)
{
    char name[SCHEMA_NAME_MAX_BYTES + 1];
    if (!change_read_name(change, "a name", name)) {
        return false;
    }
    *number = find(change->schema, name);
    if (*number == SCHEMA_NONE) {
        return error_set(&change->tokens->error, "there is no %s %s", kind, name);
    }
    return true;
}

bool change_read_new_name(struct change *change, const char *kind,
                          uint32_t (*find)(const struct schema *, const char *), char *to)
{
    char name[SCHEMA_NAME_MAX_BYTES + 1];
    if (!change_read_name(change, "a name", name)) {
        return false;
    }
    if (find(change->schema, name) != SCHEMA_NONE) {
        return error_set(&change->tokens->error, "%s %s exists already", kind, name);
    }
    if (to[0] == '\0') {
        change_report(change, "create %s %s\n", kind, name);
    } else {
        change_report(change, "rename %s %s to %s\n", kind, to, name);
    }
    memcpy(to, name, strlen(name) + 1);
    return true;
}

bool change_rename(struct change *change, const char *kind,
                   uint32_t (*find)(const struct schema *, const char *), char *to)
{
    tokens_take(change->tokens, "=");
    if (!change_read_new_name(change, kind, find, to)) {
        return false;
    }
    return tokens_expect(change->tokens, ";");
}

bool change_read_number(struct change *change, uint32_t maximum, uint32_t *number)
{
    uint64_t value;
    char what[40];
    snprintf(what, sizeof what, "a number up to %u", maximum);
    if (change->tokens->kind != TOKEN_WORD ||
        !text_parse_number(change->tokens->text, maximum, &value)) {
        return tokens_report_expected(change->tokens, what);
    }
    *number = (uint32_t)value;
    tokens_advance(change->tokens);
    return true;
}

bool change_repeat(struct change *change, bool (*read)(struct change *))
{
    if (!tokens_take(change->tokens, "{")) {
        return read(change);
    }
    change->depth++;
    while (!tokens_take(change->tokens, "}")) {
        if (!read(change)) {
            return false;
        }
    }
    change->depth--;
    tokens_take(change->tokens, ";");
    return true;
}
