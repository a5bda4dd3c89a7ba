/*
 * Says what may come next in a statement that has been typed in part. It serves completion only, so
 * it may offer too much or too little without harm. The parser decides what is valid.
 */
#ifndef CTL_DBUTIL_CONSOLE_GRAMMAR_H
#define CTL_DBUTIL_CONSOLE_GRAMMAR_H

#include "common/base/arena.h"

/* The kinds of names, one bit each. */
enum grammar_names {
    GRAMMAR_DATABASES = 1 << 0,
    GRAMMAR_USERS = 1 << 1,
    GRAMMAR_GROUPS = 1 << 2,
    GRAMMAR_SETS = 1 << 3,
    GRAMMAR_ITEMS = 1 << 4,
    GRAMMAR_INDEX_ITEMS = 1 << 5,
};

/* What may come next. Its strings are constants, or lie in the arena of grammar_predict. */
struct grammar_prediction {
    const char *keywords;    /* with blanks between them */
    uint32_t names;          /* bits of enum grammar_names */
    const char *open_string; /* what follows an opening quote at the end of the text, or NULL */
    const char *database;    /* the last that a DATABASE statement in the text names, or NULL */
};

/* Predicts what follows `text`, which begins at the start of a statement. */
struct grammar_prediction grammar_predict(const char *text, struct arena *arena);

#endif
