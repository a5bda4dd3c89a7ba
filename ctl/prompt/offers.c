#include "ctl/prompt/offers.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <wchar.h>

#include "common/base/memory.h"

enum {
    OFFERS_SHOWN_MAX = 200,
    OFFERS_GAP_COLUMNS = 2
};

/* Returns the columns that a word takes, or -1 if a terminal cannot show it. */
static int offers_measure_width(const char *word)
{
    mbstate_t state = {0};
    int width = 0;
    for (size_t left = strlen(word); left > 0;) {
        wchar_t letter;
        size_t size = mbrtowc(&letter, word, left, &state);
        if (size > left || wcwidth(letter) < 0) {
            return -1;
        }
        width += wcwidth(letter);
        word += size;
        left -= size;
    }
    return width;
}

static void offers_add(struct prompt_offers *offers, const char *word, const char *quote)
{
    if (strncasecmp(word, offers->typed, strlen(offers->typed)) == 0 &&
        offers_measure_width(word) > 0) {
        *MEMORY_APPEND(offers->words, offers->count) =
            memory_format_text("%s%s%s", quote, word, quote);
    }
}

void prompt_offer(struct prompt_offers *offers, const char *word)
{
    offers_add(offers, word, "");
}

void prompt_offer_quoted(struct prompt_offers *offers, const char *word)
{
    offers_add(offers, word, "\"");
}

static int offers_compare(const void *left, const void *right)
{
    const char *first = *(char *const *)left;
    const char *second = *(char *const *)right;
    int order = strcasecmp(first, second);
    return order != 0 ? order : strcmp(first, second);
}

void offers_sort(struct prompt_offers *offers)
{
    if (offers->count == 0) {
        return;
    }
    qsort(offers->words, offers->count, sizeof *offers->words, offers_compare);
    size_t kept = 1;
    for (size_t i = 1; i < offers->count; i++) {
        if (strcmp(offers->words[i], offers->words[kept - 1]) == 0) {
            free(offers->words[i]);
        } else {
            offers->words[kept++] = offers->words[i];
        }
    }
    offers->count = kept;
}

size_t offers_measure_common(const struct prompt_offers *offers)
{
    const char *first = offers->words[0];
    size_t length = strlen(first);
    mbstate_t state = {0};
    size_t common = 0;
    while (common < length) {
        size_t longer = common + mbrlen(first + common, length - common, &state);
        for (size_t i = 1; i < offers->count; i++) {
            if (strncasecmp(first, offers->words[i], longer) != 0) {
                return common;
            }
        }
        common = longer;
    }
    return common;
}

void offers_print(const struct prompt_offers *offers, size_t columns)
{
    size_t shown = offers->count < OFFERS_SHOWN_MAX ? offers->count : OFFERS_SHOWN_MAX;
    int width = OFFERS_GAP_COLUMNS;
    for (size_t i = 0; i < shown; i++) {
        int needed = offers_measure_width(offers->words[i]) + OFFERS_GAP_COLUMNS;
        width = needed > width ? needed : width;
    }
    size_t across = columns > (size_t)width ? columns / (size_t)width : 1;
    size_t rows = (shown + across - 1) / across;
    for (size_t row = 0; row < rows; row++) {
        for (size_t i = row; i < shown; i += rows) {
            fputs(offers->words[i], stdout);
            if (i + rows < shown) {
                printf("%*s", width - offers_measure_width(offers->words[i]), "");
            }
        }
        putchar('\n');
    }
    if (shown < offers->count) {
        printf("and %zu more\n", offers->count - shown);
    }
}

void offers_free(struct prompt_offers *offers)
{
    for (size_t i = 0; i < offers->count; i++) {
        free(offers->words[i]);
    }
    free(offers->words);
    *offers = (struct prompt_offers){0};
}
