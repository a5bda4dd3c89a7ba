/*
 * This is Glushkov's construction. Each state is one character of the pattern, and knows the states
 * that may follow it. State 0 is the start.
 */
#include "ctl/query/values/matching.h"

#include <unictype.h>

#include "common/base/assert.h"
#include "common/base/memory.h"

enum {
    STATES_MAX = MATCHING_PATTERN_MAX_CHARACTERS + 1,
    STATE_WORDS = (STATES_MAX + 63) / 64
};

struct states {
    uint64_t words[STATE_WORDS];
};

struct state {
    uint32_t class_letter; /* a, u or l; or 0 for the range from `low` to `high` */
    uint32_t low;
    uint32_t high;
    struct states next;
};

struct matching {
    size_t count;
    struct states accepting;
    struct state states[STATES_MAX];
};

/* A part of a pattern. */
struct fragment {
    struct states first;
    struct states last;
    bool may_be_empty;
};

struct matching_parser {
    struct matching *matching;
    const uint32_t *at;
    const uint32_t *end;
    struct error *error;
};

static void matching_unite(struct states *states, const struct states *more)
{
    for (size_t i = 0; i < STATE_WORDS; i++) {
        states->words[i] |= more->words[i];
    }
}

static bool matching_has_state(const struct states *states, size_t state)
{
    return (states->words[state / 64] >> (state % 64)) & 1;
}

static void matching_link(struct matching *matching, const struct states *from,
                          const struct states *to)
{
    for (size_t i = 0; i < matching->count; i++) {
        if (matching_has_state(from, i)) {
            matching_unite(&matching->states[i].next, to);
        }
    }
}

static bool matching_take(struct matching_parser *parser, uint32_t code)
{
    bool is_next = parser->at < parser->end && *parser->at == code;
    parser->at += is_next;
    return is_next;
}

/* Takes a character, which ! may precede. */
static bool matching_take_literal(struct matching_parser *parser, uint32_t *code)
{
    matching_take(parser, '!');
    if (parser->at == parser->end) {
        return error_set(parser->error, "a character must follow the last ! or : of the pattern");
    }
    *code = *parser->at++;
    return true;
}

static bool matching_parse_character(struct matching_parser *parser, struct fragment *fragment)
{
    size_t number = parser->matching->count++;
    CHECK(number < STATES_MAX);
    fragment->first.words[number / 64] = fragment->last.words[number / 64] = 1ULL << (number % 64);
    struct state *state = &parser->matching->states[number];
    uint32_t symbol = *parser->at;
    if (!matching_take_literal(parser, &state->low)) {
        return false;
    }
    state->high = state->low;
    if (matching_take(parser, ':')) {
        return matching_take_literal(parser, &state->high) &&
               (state->low <= state->high ||
                error_set(parser->error, "a range of the pattern runs backwards"));
    }
    if (symbol == 'a' || symbol == 'u' || symbol == 'l') {
        state->class_letter = symbol;
    } else if (symbol == 'd') {
        *state = (struct state){.low = '0', .high = '9'};
    } else if (symbol == 'b') {
        *state = (struct state){.low = ' ', .high = ' '};
    } else if (symbol == '?') {
        *state = (struct state){.low = 0, .high = UINT32_MAX};
    }
    return true;
}

static bool matching_parse_choices(struct matching_parser *parser, struct fragment *fragment);

/* Parses a character or a group, and the signs that repeat it. */
static bool matching_parse_unit(struct matching_parser *parser, struct fragment *fragment)
{
    *fragment = (struct fragment){0};
    uint32_t symbol = *parser->at;
    if (symbol == '*' || symbol == '+') {
        return error_set(parser->error,
                         "the pattern's %c has nothing to repeat; ?* stands for any text", symbol);
    }
    if (symbol == '{' || symbol == '[') {
        parser->at++;
        if (!matching_parse_choices(parser, fragment)) {
            return false;
        }
        if (!matching_take(parser, symbol == '{' ? '}' : ']')) {
            return error_set(parser->error, "a %c of the pattern is never closed", symbol);
        }
        fragment->may_be_empty |= symbol == '[';
    } else if (!matching_parse_character(parser, fragment)) {
        return false;
    }
    while (matching_take(parser, '*') || matching_take(parser, '+')) {
        matching_link(parser->matching, &fragment->last, &fragment->first);
        fragment->may_be_empty |= parser->at[-1] == '*';
    }
    return true;
}

static bool matching_parse_sequence(struct matching_parser *parser, struct fragment *fragment)
{
    *fragment = (struct fragment){.may_be_empty = true};
    while (parser->at < parser->end && *parser->at != ',' && *parser->at != '}' &&
           *parser->at != ']') {
        struct fragment unit;
        if (!matching_parse_unit(parser, &unit)) {
            return false;
        }
        matching_link(parser->matching, &fragment->last, &unit.first);
        if (fragment->may_be_empty) {
            matching_unite(&fragment->first, &unit.first);
        }
        if (unit.may_be_empty) {
            matching_unite(&unit.last, &fragment->last);
        }
        fragment->last = unit.last;
        fragment->may_be_empty &= unit.may_be_empty;
    }
    return true;
}

static bool matching_parse_choices(struct matching_parser *parser, struct fragment *fragment)
{
    *fragment = (struct fragment){0};
    do {
        struct fragment choice;
        if (!matching_parse_sequence(parser, &choice)) {
            return false;
        }
        matching_unite(&fragment->first, &choice.first);
        matching_unite(&fragment->last, &choice.last);
        fragment->may_be_empty |= choice.may_be_empty;
    } while (matching_take(parser, ','));
    return true;
}

struct matching *matching_compile(struct bytes pattern, struct error *error)
{
    struct characters text;
    characters_assign(&text, pattern);
    if (text.count > MATCHING_PATTERN_MAX_CHARACTERS) {
        error_set(error, "a pattern has at most %d characters", MATCHING_PATTERN_MAX_CHARACTERS);
        return NULL;
    }
    struct matching *matching = memory_allocate(1, sizeof *matching);
    matching->count = 1;
    struct matching_parser parser = {matching, text.codes, text.codes + text.count, error};
    struct fragment whole;
    bool ok = matching_parse_choices(&parser, &whole);
    if (ok && parser.at < parser.end) {
        ok = error_set(error, "a %c of the pattern closes nothing", *parser.at);
    }
    if (!ok) {
        free(matching);
        return NULL;
    }
    matching->states[0].next = whole.first;
    matching->accepting = whole.last;
    matching->accepting.words[0] |= whole.may_be_empty;
    return matching;
}

static bool matching_accepts(const struct state *state, uint32_t code)
{
    switch (state->class_letter) {
    case 'a':
        return uc_is_property_alphabetic(code);
    case 'u':
        return uc_is_upper(code);
    case 'l':
        return uc_is_lower(code);
    default:
        return code >= state->low && code <= state->high;
    }
}

bool matching_test(const struct matching *matching, const struct characters *text)
{
    struct states candidates = matching->states[0].next;
    bool is_match = matching_has_state(&matching->accepting, 0);
    for (size_t i = 0; i < text->count; i++) {
        struct states next = {0};
        bool is_alive = false;
        is_match = false;
        for (size_t word = 0; word < STATE_WORDS; word++) {
            for (uint64_t bits = candidates.words[word]; bits != 0; bits &= bits - 1) {
                size_t state = 64 * word + (size_t)__builtin_ctzll(bits);
                if (matching_accepts(&matching->states[state], text->codes[i])) {
                    matching_unite(&next, &matching->states[state].next);
                    is_match = is_match || matching_has_state(&matching->accepting, state);
                    is_alive = true;
                }
            }
        }
        if (!is_alive) {
            return false;
        }
        candidates = next;
    }
    return is_match;
}
