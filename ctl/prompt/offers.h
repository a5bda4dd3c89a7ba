/*
 * The words that could complete the one at the cursor.
 *
 * 1. Every word begins as typed, in some letter case and perhaps after a quote.
 *    It can be shown on a terminal.
 * 2. The words are copies, which offers_free frees.
 */
#ifndef CTL_PROMPT_OFFERS_H
#define CTL_PROMPT_OFFERS_H

#include "ctl/prompt/prompt.h"

/* Set `typed`, which is borrowed, and zero the rest. prompt_offer adds to it. */
struct prompt_offers {
    const char *typed;
    char **words;
    size_t count;
};

/* Sorts the words, and drops those that repeat. */
void offers_sort(struct prompt_offers *offers);
/* Returns the bytes of the whole characters with which all words begin. There must be a word. */
size_t offers_measure_common(const struct prompt_offers *offers);
/* Prints the words in columns, for a terminal of that width. */
void offers_print(const struct prompt_offers *offers, size_t columns);
/* Frees the words. */
void offers_free(struct prompt_offers *offers);

#endif
