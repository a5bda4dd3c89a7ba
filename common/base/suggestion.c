#include "common/base/suggestion.h"

#include <strings.h>

#include "common/base/assert.h"
#include "common/base/text.h"

enum {
    SHARED_START_BYTES = 5 /* names that begin with this many equal letters are similar */
};

/* Returns the Levenshtein distance: how many letters must be added, dropped or changed. */
static size_t suggestion_measure_distance(const char *given, const char *known)
{
    size_t length = strlen(known);
    size_t row[SUGGESTION_NAME_MAX_BYTES + 1];
    CHECK(length <= SUGGESTION_NAME_MAX_BYTES);
    for (size_t k = 0; k <= length; k++) {
        row[k] = k;
    }
    for (; *given != '\0'; given++) {
        size_t diagonal = row[0]++;
        for (size_t k = 1; k <= length; k++) {
            size_t changed = diagonal + (text_make_upper(*given) != text_make_upper(known[k - 1]));
            diagonal = row[k];
            row[k] = MIN(changed, MIN(row[k], row[k - 1]) + 1);
        }
    }
    return row[length];
}

void suggestion_consider(struct suggestion *suggestion, const char *known)
{
    const char *given = suggestion->given;
    size_t distance = suggestion_measure_distance(given, known);
    bool is_near = distance <= (strlen(known) + 2) / 3 ||
                   (strlen(given) > 3 && strcasestr(known, given)) ||
                   strncasecmp(known, given, SHARED_START_BYTES) == 0;
    if (is_near && (!suggestion->best || distance < suggestion->distance)) {
        suggestion->best = known;
        suggestion->distance = distance;
    }
}

bool suggestion_explain(const struct suggestion *suggestion, struct error *error)
{
    if (suggestion->best) {
        error_set(error, "%.900s; did you mean %s?", error->text, suggestion->best);
    }
    return false;
}
