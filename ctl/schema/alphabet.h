/*
 * The alphabetical orders of ISO 8859-1 text in several languages. They are built here, so that
 * they never depend on a machine's locale.
 *
 * - With @nofold, other characters come first, then the capitals, and then the small letters. An
 *   accented letter follows its plain one.
 * - With @fold, case and accents make no difference.
 *
 * The Nordic languages have three more letters of their own, which follow Z.
 */
#ifndef CTL_SCHEMA_ALPHABET_H
#define CTL_SCHEMA_ALPHABET_H

#include <stdbool.h>
#include <stdint.h>

struct alphabet {
    const char *name;    /* of the language */
    const char *code;    /* as in the name of a locale, such as de_DE */
    const char *after_z; /* the capitals of its own letters, in their order */
};

/* Returns the alphabet of a language or locale, whose name is in upper case, or NULL. */
const struct alphabet *alphabet_find(const char *name);
/* Gives each character a weight, so that comparing weights puts text in alphabetical order. */
void alphabet_build_weights(const struct alphabet *alphabet, bool fold, uint8_t weights[256]);

#endif
