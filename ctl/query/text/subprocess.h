/* Runs another program, and waits for it. */
#ifndef CTL_QUERY_TEXT_SUBPROCESS_H
#define CTL_QUERY_TEXT_SUBPROCESS_H

#include "common/base/error.h"

enum {
    SUBPROCESS_NO_INPUT = -1
};

/*
 * Runs the program that the first argument names, with the descriptor `input` as its standard
 * input. The arguments end with NULL. It fails unless the program exits with 0.
 */
bool subprocess_run(const char *const *arguments, int input, struct error *error);

#endif
