#include "ctl/dbutil/changes.h"

#include "common/base/assert.h"
#include "ctl/dbutil/hints.h"
#include "ctl/dbutil/item_changes.h"
#include "ctl/dbutil/set_changes.h"

/* What each verb does to each kind of part. `alter` and `drop` act on the change's subject. */
static const struct kind {
    const char *keyword;
    const char *name;
    uint32_t (*find)(const struct schema *, const char *);
    bool (*create)(struct change *);
    bool (*alter)(struct change *);
    bool (*drop)(struct change *);
} kinds[] = {
    {"ITEM", "item", schema_find_item, item_changes_create, item_changes_alter, item_changes_drop},
    {"IITEM", "index item", schema_find_index_item, item_changes_create_index_item,
     item_changes_alter_index_item, item_changes_drop_index_item},
    {"SET", "data set", schema_find_set, set_changes_create, set_changes_alter, set_changes_drop}};

/* Takes a statement's verb and the kind of part. Returns NULL if it is not such a statement. */
static const struct kind *changes_take_kind(struct tokens *tokens)
{
    static const char *const verbs[] = {"CREATE", "ALTER", "CHANGE", "DROP", "DELETE"};
    bool is_verb = false;
    for (size_t i = 0; !is_verb && i < COUNT_OF(verbs); i++) {
        is_verb = tokens_take(tokens, verbs[i]);
    }
    for (size_t i = 0; is_verb && i < COUNT_OF(kinds); i++) {
        if (tokens_take(tokens, kinds[i].keyword)) {
            return &kinds[i];
        }
    }
    return NULL;
}

bool changes_are_next(const struct tokens *tokens)
{
    struct tokens ahead = *tokens;
    return changes_take_kind(&ahead) != NULL;
}

static bool changes_run(struct change *change)
{
    struct tokens *tokens = change->tokens;
    bool creates = tokens_are_at(tokens, "CREATE");
    bool drops = tokens_are_at(tokens, "DROP") || tokens_are_at(tokens, "DELETE");
    const struct kind *kind = changes_take_kind(tokens);
    CHECK(kind); /* The caller has asked changes_are_next. */
    if (creates) {
        return change_repeat(change, kind->create);
    }
    if (!drops) {
        return change_find(change, kind->name, kind->find, &change->subject) &&
               change_repeat(change, kind->alter);
    }
    do {
        if (!change_find(change, kind->name, kind->find, &change->subject) || !kind->drop(change)) {
            return false;
        }
    } while (tokens_take(tokens, ","));
    return tokens_expect(tokens, ";");
}

/* After an error, moves past the statement's last semicolon or closing brace. */
static void changes_skip_statement(struct change *change)
{
    struct tokens *tokens = change->tokens;
    bool ended = change->depth == 0 && tokens->previous_ends;
    while (!ended && tokens->kind != TOKEN_END) {
        change->depth += tokens_are_at(tokens, "{") - tokens_are_at(tokens, "}");
        ended = change->depth <= 0 && (tokens_are_at(tokens, ";") || tokens_are_at(tokens, "}"));
        tokens_advance(tokens);
    }
}

bool changes_read(struct tokens *tokens, struct structure *structure, uint32_t *line)
{
    struct change change = {.tokens = tokens, .structure = structure, .schema = &structure->schema};
    tokens->secret = false;
    *line = tokens->line;
    const char *start = tokens->start;
    if (changes_run(&change)) {
        return true;
    }
    *line = tokens_get_error_line(tokens);
    changes_skip_statement(&change);
    hints_explain(tokens, start);
    return false;
}
