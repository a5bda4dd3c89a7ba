/*
 * Converts text between a database's character set and the encoding of PostgreSQL's database.
 *
 * 1. ASCII is the same on both sides, and no other character becomes ASCII.
 * 2. No two bytes stand for the same character, so that a search for a text finds all its
 * spellings.
 */
#ifndef CLIENT_FDW_CODESET_H
#define CLIENT_FDW_CODESET_H

#include <postgres.h>

#include "common/base/bytes.h"

struct codeset;

/* Returns the character set of this name, which lasts for as long as the backend. */
const struct codeset *codeset_load(const char *name);

/*
 * Converts stored text for SQL. The result may borrow from `stored`. Returns false if a byte is not
 * valid, or if SQL's text cannot hold a character.
 */
bool codeset_decode(const struct codeset *codeset, struct bytes stored, struct bytes *decoded);

/* Converts the other way. Returns false if the database's character set lacks a character. */
bool codeset_encode(const struct codeset *codeset, struct bytes given, struct bytes *encoded);

#endif
