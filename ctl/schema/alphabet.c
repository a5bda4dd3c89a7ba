#include "ctl/schema/alphabet.h"

#include "common/base/assert.h"
#include "common/base/text.h"
#include "common/schema/schema.h"

enum {
    FIRST_ACCENTED = 0xc0,
    CASE_BIT = 0x20,
    LETTERS = 26 + 3
};

/* The unaccented letter for each character from 0xc0 on, or a dot if it is not a letter. */
static const char plain_letters[] = "AAAAAAACEEEEIIIIDNOOOOO.OUUUUYTS"
                                    "AAAAAAACEEEEIIIIDNOOOOO.OUUUUYTY";

static const struct alphabet alphabets[] = {
    {"AMERICAN", "EN", ""},
    {"ENGLISH", "EN", ""},
    {"GERMAN", "DE", ""},
    {"FRENCH", "FR", ""},
    {"C-FRENCH", "FR", ""},
    {"ITALIAN", "IT", ""},
    {"SPANISH", "ES", ""},
    {"PORTUGUESE", "PT", ""},
    {"DUTCH", "NL", ""},
    {"SWEDISH", "SV", "\xc5\xc4\xd6"},
    {"FINNISH", "FI", "\xc5\xc4\xd6"},
    {"DANISH", "DA", "\xc6\xd8\xc5"},
    {"NORWEGIAN", "NO", "\xc6\xd8\xc5"},
};

_Static_assert(2 * COUNT_OF(alphabets) <= SCHEMA_COLLATIONS_MAX, "all can be in use at once");

/*
 * Returns the character's position in the alphabet, from 1 to LETTERS, or 0 if it is not a letter.
 */
static uint32_t alphabet_place_letter(const struct alphabet *alphabet, uint32_t code)
{
    if (code < FIRST_ACCENTED) {
        if (!text_is_letter((char)code)) {
            return 0;
        }
        return (uint32_t)(text_make_upper((char)code) - 'A' + 1);
    }
    const char *own = strchr(alphabet->after_z, (int)(code & ~(uint32_t)CASE_BIT));
    if (own) {
        return (uint32_t)('Z' - 'A' + 2 + (own - alphabet->after_z));
    }
    char plain = plain_letters[code - FIRST_ACCENTED];
    if (plain == '.') {
        return 0;
    }
    return (uint32_t)(plain - 'A' + 1);
}

/* Returns a number by which the character sorts. Characters with equal ranks compare as equal. */
static uint32_t alphabet_rank(const struct alphabet *alphabet, bool fold, uint32_t code)
{
    uint32_t letter = alphabet_place_letter(alphabet, code);
    if (letter == 0) {
        return code;
    }
    if (fold) {
        return letter << 8;
    }
    bool is_small = (code & CASE_BIT) || code == 0xdf; /* sharp s has no capital */
    if (is_small) {
        letter += LETTERS;
    }
    return letter << 8 | code;
}

/* Squeezes the ranks into bytes: a character's weight is the number of characters below it. */
void alphabet_build_weights(const struct alphabet *alphabet, bool fold, uint8_t weights[256])
{
    for (uint32_t code = 0; code < 256; code++) {
        uint32_t rank = alphabet_rank(alphabet, fold, code);
        weights[code] = 0;
        for (uint32_t other = 0; other < 256; other++) {
            if (alphabet_rank(alphabet, fold, other) < rank) {
                weights[code]++;
            }
        }
    }
}

const struct alphabet *alphabet_find(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(alphabets); i++) {
        if (strcmp(name, alphabets[i].name) == 0 ||
            (strncmp(name, alphabets[i].code, 2) == 0 && (name[2] == '_' || name[2] == '\0'))) {
            return &alphabets[i];
        }
    }
    return NULL;
}
