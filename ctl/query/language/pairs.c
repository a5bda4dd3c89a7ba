#include "ctl/query/language/pairs.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "ctl/query/language/terms.h"
#include "ctl/query/text/layout.h"

/* A join as it was written. Dummy names are defined after their use, so they are looked up last. */
struct draft {
    struct item_name ends[COMPOUND_PAIRS_MAX][2];
    struct part dummies[COMPOUND_PARTS_MAX];
    size_t dummy_count;
};

static bool pairs_take_end(struct lexer *lexer, struct item_name *name, bool *keeps)
{
    *keeps = lexer_take(lexer, "@");
    if (!naming_take_item_name(lexer, name)) {
        return false;
    }
    *keeps = lexer_take(lexer, "@") || *keeps;
    return name->set.text[0] != '\0' ||
           lexer_fail(lexer, name->item.place, "name the set too, as in SET.%s", name->item.text);
}

static bool pairs_take_pairs(struct lexer *lexer, struct draft *draft, struct joining *joining)
{
    do {
        if (joining->pair_count == COMPOUND_PAIRS_MAX) {
            return lexer_fail(lexer, lexer->at, "a join has at most %d pairs", COMPOUND_PAIRS_MAX);
        }
        struct item_name *ends = draft->ends[joining->pair_count];
        bool *keeps = joining->pairs[joining->pair_count++].keeps;
        if (!pairs_take_end(lexer, &ends[0], &keeps[0])) {
            return false;
        }
        /* An @ directly after TO would be read as a part of that word. */
        bool has_sign = lexer_take(lexer, "TO@") || lexer_take(lexer, "to@");
        if (!has_sign && !lexer_take_keyword(lexer, "TO")) {
            return lexer_fail(lexer, lexer->at, "expected TO");
        }
        if (!pairs_take_end(lexer, &ends[1], &keeps[1])) {
            return false;
        }
        keeps[1] |= has_sign;
    } while (lexer_take(lexer, ","));
    return true;
}

static bool pairs_take_dummies(const struct naming *naming, struct draft *draft)
{
    struct lexer *lexer = naming->lexer;
    if (!lexer_take(lexer, ";") || lexer_peek(lexer) == '\0' || lexer_take_keyword(lexer, "END")) {
        return true;
    }
    do {
        struct lexer_word name;
        if (!lexer_expect_word(lexer, "a dummy name", &name) || !lexer_expect(lexer, "=")) {
            return false;
        }
        if (strlen(name.text) > SCHEMA_NAME_MAX_BYTES || draft->dummy_count == COMPOUND_PARTS_MAX) {
            return lexer_fail(lexer, name.place,
                              "a join has at most %d dummy names, of up to %d characters",
                              COMPOUND_PARTS_MAX, SCHEMA_NAME_MAX_BYTES);
        }
        struct part *dummy = &draft->dummies[draft->dummy_count++];
        memcpy(dummy->name, name.text, strlen(name.text) + 1);
        dummy->set = naming_take_set(naming);
        if (!dummy->set) {
            return false;
        }
    } while (lexer_take(lexer, ","));
    return true;
}

/* Finds the part that a name means, and adds it if it is new. */
static bool pairs_find_part(const struct naming *naming, const struct draft *draft,
                            const struct item_name *name, uint32_t *part)
{
    struct data_set *set = NULL;
    for (size_t i = 0; i < draft->dummy_count; i++) {
        if (strcmp(draft->dummies[i].name, name->set.text) == 0) {
            set = draft->dummies[i].set;
        }
    }
    if (!set) {
        set = naming_find_set(naming, &name->base, &name->set);
    }
    if (!set) {
        return false;
    }
    struct compound *compound = naming->compound;
    for (*part = 0; *part < compound->count; (*part)++) {
        if (compound->parts[*part].set == set &&
            strcmp(compound->parts[*part].name, name->set.text) == 0) {
            return true;
        }
    }
    if (compound->count == COMPOUND_PARTS_MAX) {
        return error_set(&naming->lexer->fault->error, LAYOUT_JOIN_INCOMPLETE);
    }
    compound_add_part(compound, set, name->set.text);
    return true;
}

static bool pairs_resolve_end(const struct naming *naming, const struct draft *draft,
                              struct item_name *name, struct reference *reference, bool *keeps)
{
    uint32_t part;
    if (!pairs_find_part(naming, draft, name, &part)) {
        return false;
    }
    /* A name may end with @, so only the set can tell whether one is a part of it. */
    char *last = &name->item.text[strlen(name->item.text) - 1];
    if (*last == '@' && !database_find_field(naming->compound->parts[part].set, name->item.text)) {
        *last = '\0';
        *keeps = true;
    }
    return naming_resolve_in_part(naming, name, part, reference);
}

static bool pairs_resolve(const struct naming *naming, struct draft *draft, struct joining *joining)
{
    for (size_t i = 0; i < joining->pair_count; i++) {
        struct pair *pair = &joining->pairs[i];
        struct item_name *ends = draft->ends[i];
        if (!pairs_resolve_end(naming, draft, &ends[0], &pair->ends[0], &pair->keeps[0]) ||
            !pairs_resolve_end(naming, draft, &ends[1], &pair->ends[1], &pair->keeps[1])) {
            return false;
        }
        if (pair->ends[0].part == pair->ends[1].part) {
            return lexer_fail(naming->lexer, ends[1].set.place,
                              "a set is joined to itself under a dummy name, as in ;OTHER=%s",
                              ends[1].set.text);
        }
        if (!joining_suits(pair->ends[0].field->item, pair->ends[1].field->item)) {
            return lexer_fail(naming->lexer, ends[1].item.place,
                              "text joins only text, and numbers only numbers");
        }
    }
    for (size_t i = 0; i < joining->pair_count; i++) {
        compound_locate(&joining->compound, &joining->pairs[i].ends[0]);
        compound_locate(&joining->compound, &joining->pairs[i].ends[1]);
    }
    uint32_t connected = 1;
    for (struct joining_step step = {.parts = 1}; joining_find_step(joining, step.parts, &step);) {
        connected++;
    }
    return connected == joining->compound.count ||
           error_set(&naming->lexer->fault->error, LAYOUT_JOIN_INCOMPLETE);
}

bool pairs_parse(const struct naming *naming, struct joining *joining)
{
    struct draft *draft = memory_allocate(1, sizeof *draft);
    bool ok = pairs_take_pairs(naming->lexer, draft, joining) &&
              pairs_take_dummies(naming, draft) && terms_expect_end(naming->lexer) &&
              pairs_resolve(naming, draft, joining);
    free(draft);
    return ok;
}
