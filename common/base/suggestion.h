/* Finds the known name that is nearest to a mistyped one. Letter case makes no difference. */
#ifndef COMMON_BASE_SUGGESTION_H
#define COMMON_BASE_SUGGESTION_H

#include <stddef.h>

#include "common/base/error.h"

enum {
    SUGGESTION_NAME_MAX_BYTES = 64
};

/* A search. Set `given`, and zero the rest. Both names are borrowed. */
struct suggestion {
    const char *given;
    const char *best; /* the nearest name so far, or NULL if none was similar */
    size_t distance;  /* from `given` to `best` */
};

/* Considers one known name, which has at most SUGGESTION_NAME_MAX_BYTES. */
void suggestion_consider(struct suggestion *suggestion, const char *known);
/* Adds "did you mean" and the best name to the error, if there is such a name. Returns false. */
bool suggestion_explain(const struct suggestion *suggestion, struct error *error);

#endif
