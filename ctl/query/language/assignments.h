/* The new values of REPLACE, and their parser. */
#ifndef CTL_QUERY_LANGUAGE_ASSIGNMENTS_H
#define CTL_QUERY_LANGUAGE_ASSIGNMENTS_H

#include "ctl/query/language/naming.h"

/* A zeroed one changes nothing. */
struct assignments {
    uint8_t values[MAX_REC_LEN]; /* at their places in an entry */
    bool is_set[MAX_REC_LEN];    /* for each of those bytes */
    size_t end;                  /* of the last byte that is set */
    bool moves_entries;          /* A search or sort item is among them. */
};

/* Takes all that follows REPLACE, as clauses_parse does. The compound set must have one part. */
bool assignments_parse(const struct naming *naming, bool may_prompt,
                       struct assignments *assignments);
/* Puts the new values into an entry. */
void assignments_apply(const struct assignments *assignments, uint8_t *entry);

#endif
