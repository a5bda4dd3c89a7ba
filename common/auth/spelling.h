/*
 * The bytes that one password has in different character sets. A password with an umlaut may be set
 * by a script in Windows-1252, typed at a UTF-8 terminal, and compiled into a program in HP
 * Roman-8. In UTF-8, an umlaut may also be one character (NFC), or a letter and a mark (NFD).
 * Verifiers stay hashes of the bytes that were given, so it is the check that tries the others.
 */
#ifndef COMMON_AUTH_SPELLING_H
#define COMMON_AUTH_SPELLING_H

#include "common/auth/access.h"

enum {
    SPELLINGS_MAX = 5
};

/*
 * The spellings of one password, padded with zeros. The first is as given. The caller wipes them.
 */
struct spellings {
    char texts[SPELLINGS_MAX][ACCESS_PASSWORD_MAX_BYTES + 1];
    size_t count; /* 0 if the password is too long to be one */
};

/* Returns true if the password is ASCII, and so has only one spelling. */
bool spelling_is_unique(const char *password);
/* Lists a password with its NFC and NFD spellings and, if it is UTF-8, its 8-bit ones. */
void spelling_list(const char *password, struct spellings *spellings);

#endif
