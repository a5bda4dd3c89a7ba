/* Parses the definition of a join. */
#ifndef CTL_QUERY_LANGUAGE_PAIRS_H
#define CTL_QUERY_LANGUAGE_PAIRS_H

#include "ctl/query/data/joining.h"
#include "ctl/query/language/naming.h"

/* Takes all that follows JOIN. `naming` must use the compound set of `joining`, which is empty. */
bool pairs_parse(const struct naming *naming, struct joining *joining);

#endif
