#include "ctl/query/language/terms.h"

#include <strings.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/schema/value.h"
#include "ctl/query/text/layout.h"

/* A longer symbol stands before any that it begins with. */
static const struct spelling {
    const char *text;
    enum relation relation;
} spellings[] = {
    {"<>", RELATION_NOT_EQUAL},  {"<=", RELATION_NOT_GREATER},     {">=", RELATION_NOT_LESS},
    {"=", RELATION_EQUAL},       {"#", RELATION_NOT_EQUAL},        {"<", RELATION_LESS},
    {">", RELATION_GREATER},     {"IS", RELATION_EQUAL},           {"IE", RELATION_EQUAL},
    {"EQ", RELATION_EQUAL},      {"ISNOT", RELATION_NOT_EQUAL},    {"INE", RELATION_NOT_EQUAL},
    {"NE", RELATION_NOT_EQUAL},  {"ILT", RELATION_LESS},           {"LT", RELATION_LESS},
    {"INLT", RELATION_NOT_LESS}, {"GE", RELATION_NOT_LESS},        {"IGT", RELATION_GREATER},
    {"GT", RELATION_GREATER},    {"INGT", RELATION_NOT_GREATER},   {"LE", RELATION_NOT_GREATER},
    {"IB", RELATION_BETWEEN},    {"M[ATCHING]", RELATION_MATCHING}};

static bool terms_take_relation(struct lexer *lexer, enum relation *relation)
{
    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        const char *text = spellings[i].text;
        if (text_is_letter(text[0]) ? lexer_take_keyword(lexer, text) : lexer_take(lexer, text)) {
            *relation = spellings[i].relation;
            return true;
        }
    }
    struct lexer_word word;
    if (lexer_take_word(lexer, &word) && strncmp(word.text, "NO", 2) == 0) {
        *relation = RELATION_NOT_MATCHING;
        if (lexer_take_keyword(lexer, "M[ATCHING]") ||
            lexer_is_keyword(word.text, "NOM[ATCHING]")) {
            return true;
        }
    }
    return lexer_fail(lexer, word.place, "expected =, <>, <, <=, >, >=, IB or MATCHING");
}

bool terms_unquote(struct buffer *answer)
{
    struct fault fault;
    struct lexer lexer = lexer_start(buffer_get_text(answer), &fault);
    struct buffer value = {0};
    bool is_quoted = lexer_expect_string(&lexer, "a value", &value) && lexer_expect_end(&lexer);
    if (is_quoted) {
        buffer_assign(answer, buffer_view(&value));
    }
    buffer_free(&value);
    return is_quoted;
}

bool terms_ask_value(struct console *console, const struct item *item, struct buffer *value,
                     bool *is_quoted, struct error *error)
{
    if (console->is_interactive || !console->is_quiet) {
        console_say(console, LAYOUT_ASK_VALUE, item->name);
    }
    if (!console_ask(console, CONSOLE_ANSWER, LAYOUT_MORE, value, error)) {
        return false;
    }
    *is_quoted = terms_unquote(value);
    return true;
}

/* Returns true if a value begins like a slip, such as == or single quotes, which would select
 * others. */
static bool terms_is_slip(struct lexer *lexer)
{
    static const char typographic_quotes[] = "\xe2\x80";
    char first = lexer_peek(lexer);
    return (first != '\0' && strchr("=<>'`", first)) ||
           strncmp(lexer->at, typographic_quotes, 2) == 0;
}

/* Takes a value, or asks for it if it is "". */
static bool terms_take_value(const struct naming *naming, const struct item *item,
                             struct buffer *text, bool *is_quoted)
{
    if (terms_is_slip(naming->lexer)) {
        return lexer_fail(naming->lexer, naming->lexer->at,
                          "a value that begins so needs plain double quotes");
    }
    if (!lexer_expect_value(naming->lexer, "a value", text, is_quoted)) {
        return false;
    }
    return text->size > 0 ||
           terms_ask_value(naming->console, item, text, is_quoted, &naming->lexer->fault->error);
}

/* Only a wildcard at the end counts, so that an address of electronic mail means itself. */
static bool terms_has_wildcard(const struct database *database, const struct term *term,
                               struct bytes text)
{
    return (term->relation == RELATION_EQUAL || term->relation == RELATION_NOT_EQUAL) &&
           term->reference.field->item->type == ITEM_TEXT && database->properties.btree_mode &&
           text.size > 0 && text.data[text.size - 1] == database->properties.wildcard;
}

static bool terms_add_value(const struct database *database, struct condition *condition,
                            struct term *term, struct bytes text, struct error *error)
{
    const struct item *item = term->reference.field->item;
    uint8_t value[SCHEMA_ENTRY_MAX_BYTES];
    text = value_trim_string(ITEM_TEXT, text);
    bool has_wildcard = terms_has_wildcard(database, term, text);
    text.size -= has_wildcard;
    if (text.size == 0 && !item_is_string(item->type)) {
        return error_set(error, "%s needs a number", item->name);
    }
    if (!element_parse(item, database->charset, text, value, error)) {
        return false;
    }
    size_t size = item->size;
    if (has_wildcard) {
        size_t blanks = text.size - value_trim_string(ITEM_TEXT, text).size;
        size = MIN(size, value_trim_string(ITEM_TEXT, bytes_make(value, size)).size + blanks);
    }
    condition_add_operand(condition, term, bytes_make(value, size));
    return true;
}

static bool terms_take_operand(const struct naming *naming, const struct database *database,
                               bool upshifts_all, struct condition *condition, struct term *term)
{
    struct lexer *lexer = naming->lexer;
    const struct item *item = term->reference.field->item;
    lexer_peek(lexer);
    const char *place = lexer->at;
    struct buffer text = {0};
    bool is_quoted;
    bool ok = terms_take_value(naming, item, &text, &is_quoted);
    if (ok && !is_quoted && strcasecmp(buffer_get_text(&text), "$MISSING") == 0) {
        MEMORY_APPEND(term->operands, term->operand_count)->is_missing = true;
        ok = term->relation == RELATION_EQUAL || term->relation == RELATION_NOT_EQUAL ||
             lexer_fail(lexer, place, "$MISSING goes only with = and <>");
    } else if (ok) {
        if (!is_quoted && (item->letter == 'U' || (item->letter == 'X' && upshifts_all))) {
            element_upshift(&text);
        }
        ok = terms_add_value(database, condition, term, buffer_view(&text), &lexer->fault->error) ||
             lexer_blame(lexer, place);
    }
    buffer_free(&text);
    return ok;
}

static bool terms_take_pattern(const struct naming *naming, struct term *term)
{
    struct lexer *lexer = naming->lexer;
    const struct item *item = term->reference.field->item;
    if (lexer_peek(lexer) != '"') {
        return lexer_fail(lexer, lexer->at, "expected a pattern in double quotes");
    }
    const char *place = lexer->at;
    if (item->type != ITEM_TEXT) {
        return lexer_fail(lexer, place, "MATCHING needs an X or U item, which %s is not",
                          item->name);
    }
    struct buffer text = {0};
    bool is_quoted;
    if (terms_take_value(naming, item, &text, &is_quoted)) {
        term->pattern = matching_compile(buffer_view(&text), &lexer->fault->error);
    }
    buffer_free(&text);
    return term->pattern || lexer_blame(lexer, place);
}

/* Takes what follows the item of a term. */
static bool terms_take_comparison(const struct naming *naming, const struct database *database,
                                  bool upshifts_all, struct condition *condition, struct term *term)
{
    struct lexer *lexer = naming->lexer;
    term->charset = database->charset;
    if (!terms_take_relation(lexer, &term->relation)) {
        return false;
    }
    if (term->relation == RELATION_MATCHING || term->relation == RELATION_NOT_MATCHING) {
        return terms_take_pattern(naming, term);
    }
    const char *place = lexer->at;
    do {
        if (!terms_take_operand(naming, database, upshifts_all, condition, term)) {
            return false;
        }
    } while (lexer_take(lexer, ","));
    if (term->relation == RELATION_BETWEEN) {
        return term->operand_count == 2 ||
               lexer_fail(lexer, place, "IB takes two values, as in IB 10,20");
    }
    return term->operand_count == 1 || term->relation == RELATION_EQUAL ||
           term->relation == RELATION_NOT_EQUAL ||
           lexer_fail(lexer, place, "a list of values goes only with = and <>");
}

/* Adds the first term, or one after AND or OR. Leaves `*term` NULL if the condition has ended. */
static bool terms_start_term(struct lexer *lexer, struct condition *condition, struct term **term)
{
    *term = NULL;
    bool starts_branch = condition->term_count == 0 || lexer_take_keyword(lexer, "OR");
    if (!starts_branch && !lexer_take_keyword(lexer, "AND")) {
        return true;
    }
    if (condition->term_count == CONDITION_TERMS_MAX) {
        return lexer_fail(lexer, lexer->at, "a condition has at most %d of AND and OR",
                          CONDITION_TERMS_MAX - 1);
    }
    if (lexer_peek(lexer) == '(') {
        return lexer_fail(lexer, lexer->at, "there are no parentheses; AND binds tighter than OR");
    }
    *term = &condition->terms[condition->term_count++];
    (*term)->starts_branch = starts_branch;
    return true;
}

bool terms_parse(const struct naming *naming, bool upshifts_all, struct condition *condition)
{
    struct term *term;
    while (terms_start_term(naming->lexer, condition, &term)) {
        if (!term) {
            return true;
        }
        if (!naming_take_item(naming, &term->reference) ||
            !terms_take_comparison(naming,
                                   naming->compound->parts[term->reference.part].set->database,
                                   upshifts_all, condition, term)) {
            return false;
        }
    }
    return false;
}

/* Takes set.item, and returns the set and the field. */
static bool terms_take_chain_end(const struct naming *naming, struct part *part,
                                 struct reference *reference)
{
    struct compound alone = {0};
    struct naming own = *naming;
    own.compound = &alone;
    bool ok = naming_take_item(&own, reference);
    *part = alone.parts[0];
    return ok;
}

/* Returns the detail's search item for a master, and prefers the one that has the key's name. */
static const struct field *terms_find_search_field(const struct data_set *detail,
                                                   const struct data_set *master,
                                                   const struct item *key)
{
    const struct field *field = NULL;
    for (size_t i = 0; detail->kind == SET_DETAIL && i < detail->path_count; i++) {
        const struct path *path = &detail->paths[i];
        if (path->other == master && (!field || path->search_item == key)) {
            field = database_find_field(detail, path->search_item->name);
        }
    }
    return field;
}

/* Takes master.key,detail.item, and adds the master to the join. `*detail` must not change. */
static bool terms_take_chain_items(const struct naming *naming, struct joining *joining,
                                   struct part *detail, struct term *term)
{
    struct lexer *lexer = naming->lexer;
    lexer_peek(lexer);
    const char *place = lexer->at;
    struct part master;
    struct part named;
    struct reference key;
    if (!terms_take_chain_end(naming, &master, &key) || !lexer_expect(lexer, ",") ||
        !terms_take_chain_end(naming, &named, &term->reference)) {
        return false;
    }
    if (detail->set && detail->set != named.set) {
        return lexer_fail(lexer, place, "FIND CHAIN reads one detail set, here %s", detail->name);
    }
    *detail = named;
    const struct field *search = terms_find_search_field(named.set, master.set, key.field->item);
    if (!key.field->is_key || !search) {
        return lexer_fail(
            lexer, place,
            "expected the key of a master, and an item of a detail that is linked to it");
    }
    for (uint32_t i = 0; i < joining->compound.count; i++) {
        if (joining->compound.parts[i].set == master.set) {
            return true;
        }
    }
    key.part = compound_add_part(&joining->compound, master.set, master.name);
    joining->pairs[joining->pair_count++] = (struct pair){.ends = {{.field = search}, key}};
    return true;
}

bool terms_parse_chain(const struct naming *naming, struct joining *joining,
                       struct condition *condition)
{
    struct lexer *lexer = naming->lexer;
    struct part detail = {0};
    struct term *term;
    while (terms_start_term(lexer, condition, &term) && term) {
        if (!terms_take_chain_items(naming, joining, &detail, term)) {
            return false;
        }
        const char *place = lexer->at;
        if (!terms_take_comparison(naming, detail.set->database, false, condition, term)) {
            return false;
        }
        if (term->relation != RELATION_EQUAL || term->operand_count != 1) {
            return lexer_fail(lexer, place, "FIND CHAIN takes only = and one value");
        }
    }
    if (error_is_set(&lexer->fault->error)) {
        return false;
    }
    /* The detail comes last, so only now do the items have their places in a row. */
    uint32_t part = compound_add_part(&joining->compound, detail.set, detail.name);
    for (size_t i = 0; i < condition->term_count; i++) {
        condition->terms[i].reference.part = part;
        compound_locate(&joining->compound, &condition->terms[i].reference);
    }
    for (size_t i = 0; i < joining->pair_count; i++) {
        joining->pairs[i].ends[0].part = part;
        compound_locate(&joining->compound, &joining->pairs[i].ends[0]);
        compound_locate(&joining->compound, &joining->pairs[i].ends[1]);
    }
    return true;
}

bool terms_parse_limit(struct lexer *lexer, uint64_t *limit)
{
    if (!lexer_take(lexer, "#")) {
        return true;
    }
    if (!lexer_take_keyword(lexer, "LIMIT")) {
        return lexer_fail(lexer, lexer->at, "expected #LIMIT=n");
    }
    if (!lexer_expect(lexer, "=")) {
        return false;
    }
    bool is_ignored = lexer_take(lexer, "-");
    uint32_t number;
    if (!lexer_expect_number(lexer, "a limit", 0, UINT32_MAX, &number)) {
        return false;
    }
    if (!is_ignored) {
        *limit = number;
    }
    lexer_take(lexer, ";");
    return true;
}

bool terms_expect_end(struct lexer *lexer)
{
    lexer_take(lexer, ";");
    lexer_take_keyword(lexer, "END");
    return lexer_expect_end(lexer);
}
