/*
 * The patterns of MATCHING. A pattern is compiled to an automaton that follows all choices at once,
 * so a match takes at worst the length of the text times that of the pattern.
 */
#ifndef CTL_QUERY_VALUES_MATCHING_H
#define CTL_QUERY_VALUES_MATCHING_H

#include "common/base/error.h"
#include "ctl/query/text/characters.h"

enum {
    MATCHING_PATTERN_MAX_CHARACTERS = 256
};

struct matching;

/* Compiles a pattern in UTF-8. The caller frees the result with free(). Returns NULL on failure. */
struct matching *matching_compile(struct bytes pattern, struct error *error);
/* Returns true if the pattern covers the whole text. */
bool matching_test(const struct matching *matching, const struct characters *text);

#endif
