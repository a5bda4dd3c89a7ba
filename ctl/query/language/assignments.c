#include "ctl/query/language/assignments.h"

#include "common/base/assert.h"
#include "ctl/query/language/clauses.h"
#include "ctl/query/language/terms.h"

struct assignments_parser {
    struct clause_parser clauses;
    struct naming naming;
    struct assignments *assignments;
};

static bool assignments_check_field(struct lexer *lexer, const char *place,
                                    const struct database *database, const struct field *field)
{
    if (field->is_key) {
        return lexer_fail(lexer, place, "%s is a key, so add a new entry and delete the old one",
                          field->item->name);
    }
    if ((field->is_search || field->is_sort) &&
        database->properties.ciupdate == IDB_CIUPDATE_DISALLOWED) {
        return lexer_fail(lexer, place,
                          "%s is a search or sort item, and CIUPDATE is disallowed in %s",
                          field->item->name, database->name);
    }
    return true;
}

static bool assignments_take_value(const struct naming *naming, const struct item *item,
                                   uint8_t *value)
{
    struct lexer *lexer = naming->lexer;
    struct error *error = &lexer->fault->error;
    lexer_peek(lexer);
    const char *place = lexer->at;
    struct buffer text = {0};
    bool is_quoted = true;
    bool ok = lexer_expect_string(lexer, "the new value", &text) && clauses_expect_end(lexer) &&
              (text.size > 0 || terms_ask_value(naming->console, item, &text, &is_quoted, error));
    if (ok && text.size == 0 && !is_quoted) {
        ok = lexer_fail(lexer, place, "no value was given for %s; blanks are written \" \"",
                        item->name);
    }
    if (!is_quoted && item->letter == 'U') {
        element_upshift(&text);
    }
    const struct charset *charset = naming->compound->parts[0].set->database->charset;
    ok = ok && (element_parse_new(item, charset, buffer_view(&text), value, error) ||
                lexer_blame(lexer, place));
    buffer_free(&text);
    return ok;
}

static bool assignments_parse_one(struct clause_parser *clauses, struct lexer *lexer)
{
    struct assignments_parser *parser = (struct assignments_parser *)clauses;
    const struct naming *naming = &parser->naming;
    parser->naming.lexer = lexer;
    const char *place = lexer->at;
    struct reference reference;
    uint8_t value[SCHEMA_ENTRY_MAX_BYTES];
    if (!naming_take_item(naming, &reference) ||
        !assignments_check_field(lexer, place, naming->compound->parts[0].set->database,
                                 reference.field) ||
        !lexer_expect(lexer, "=") ||
        !assignments_take_value(naming, reference.field->item, value)) {
        return false;
    }
    struct assignments *assignments = parser->assignments;
    size_t offset = reference.offset - compound_get_offset(naming->compound, 0);
    size_t size = reference.field->item->size;
    memcpy(assignments->values + offset, value, size);
    memset(assignments->is_set + offset, true, size);
    assignments->end = MAX(assignments->end, offset + size);
    assignments->moves_entries |= reference.field->is_search || reference.field->is_sort;
    return true;
}

bool assignments_parse(const struct naming *naming, bool may_prompt,
                       struct assignments *assignments)
{
    CHECK(naming->compound->count == 1);
    struct assignments_parser parser = {{.parse = assignments_parse_one}, *naming, assignments};
    lexer_take(naming->lexer, ",");
    return clauses_parse(&parser.clauses, naming->lexer, naming->console, may_prompt) &&
           (assignments->end > 0 ||
            error_set(&naming->lexer->fault->error, "REPLACE needs an item and its new value"));
}

void assignments_apply(const struct assignments *assignments, uint8_t *entry)
{
    for (size_t i = 0; i < assignments->end; i++) {
        if (assignments->is_set[i]) {
            entry[i] = assignments->values[i];
        }
    }
}
