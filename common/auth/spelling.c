#include "common/auth/spelling.h"

#include <iconv.h>
#include <stdlib.h>
#include <uninorm.h>

#include "common/base/assert.h"
#include "common/base/text.h"

enum {
    /* A conversion or a normal form at most triples the size of a text. */
    WORK_BYTES = 3 * ACCESS_PASSWORD_MAX_BYTES + 1
};

/* Windows-1252 has all the letters of ISO 8859-1, in the same places. */
static const char *const character_sets[] = {"WINDOWS-1252", "HP-ROMAN8"};

_Static_assert(3 + COUNT_OF(character_sets) <= SPELLINGS_MAX, "the spellings of UTF-8 fit");
_Static_assert(1 + 2 * COUNT_OF(character_sets) <= SPELLINGS_MAX, "those of 8-bit text fit");

bool spelling_is_unique(const char *password)
{
    for (; *password != '\0'; password++) {
        if ((uint8_t)*password >= 0x80) {
            return false;
        }
    }
    return true;
}

/*
 * Adds a spelling of `size` bytes, unless it is listed already, is too long or is ASCII. A few
 * characters, such as the kelvin sign, become ASCII, but an ASCII password has only one spelling.
 */
static void spelling_add(struct spellings *spellings, char *text, size_t size)
{
    if (size > ACCESS_PASSWORD_MAX_BYTES) {
        return;
    }
    text[size] = '\0';
    for (size_t i = 0; i < spellings->count; i++) {
        if (strcmp(spellings->texts[i], text) == 0) {
            return;
        }
    }
    if (!spelling_is_unique(text)) {
        CHECK(spellings->count < SPELLINGS_MAX);
        memcpy(spellings->texts[spellings->count++], text, size);
    }
}

/* Converts `from` into `to`, and returns the size, or 0 if the other set lacks a character. */
static size_t spelling_convert(const char *from, const char *from_set, const char *to_set,
                               char to[WORK_BYTES])
{
    iconv_t converter = iconv_open(to_set, from_set);
    if ((intptr_t)converter == -1) {
        return 0;
    }
    char *unread = (char *)from;
    size_t from_left = strlen(from);
    size_t to_left = WORK_BYTES - 1;
    bool is_exact = iconv(converter, &unread, &from_left, &to, &to_left) == 0;
    *to = '\0';
    iconv_close(converter);
    return is_exact ? WORK_BYTES - 1 - to_left : 0;
}

/* Writes a UTF-8 text in a normal form to `to`, and returns the size, or 0 if that fails. */
static size_t spelling_normalize(const char *from, uninorm_t form, char to[WORK_BYTES])
{
    size_t size = WORK_BYTES - 1;
    uint8_t *result = u8_normalize(form, (const uint8_t *)from, strlen(from), (uint8_t *)to, &size);
    if (result != (uint8_t *)to) {
        free(result);
        size = 0;
    }
    to[size] = '\0';
    return size;
}

/* Adds both normal forms of a UTF-8 password, and its spellings in the 8-bit character sets. */
static void spelling_add_for_utf8(struct spellings *spellings, const char *password)
{
    char composed[WORK_BYTES];
    char other[WORK_BYTES];
    spelling_add(spellings, composed, spelling_normalize(password, UNINORM_NFC, composed));
    spelling_add(spellings, other, spelling_normalize(password, UNINORM_NFD, other));
    for (size_t i = 0; i < COUNT_OF(character_sets); i++) {
        spelling_add(spellings, other,
                     spelling_convert(composed, "UTF-8", character_sets[i], other));
    }
    explicit_bzero(composed, sizeof composed);
    explicit_bzero(other, sizeof other);
}

/* Adds both normal forms of what an 8-bit password means in `character_set`. */
static void spelling_add_for_8_bit(struct spellings *spellings, const char *password,
                                   const char *character_set)
{
    char composed[WORK_BYTES];
    char decomposed[WORK_BYTES];
    size_t size = spelling_convert(password, character_set, "UTF-8", composed);
    if (size > 0) {
        spelling_add(spellings, composed, size);
        spelling_add(spellings, decomposed, spelling_normalize(composed, UNINORM_NFD, decomposed));
    }
    explicit_bzero(composed, sizeof composed);
    explicit_bzero(decomposed, sizeof decomposed);
}

void spelling_list(const char *password, struct spellings *spellings)
{
    *spellings = (struct spellings){0};
    struct bytes given = bytes_make(password, strlen(password));
    if (given.size > ACCESS_PASSWORD_MAX_BYTES) {
        return;
    }
    bytes_copy(spellings->texts[spellings->count++], given);
    if (spelling_is_unique(password)) {
        return;
    }
    if (text_is_utf8(given)) {
        spelling_add_for_utf8(spellings, password);
        return;
    }
    for (size_t i = 0; i < COUNT_OF(character_sets); i++) {
        spelling_add_for_8_bit(spellings, password, character_sets[i]);
    }
}
