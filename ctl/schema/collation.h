/*
 * Turns the name of a language into a collating sequence for an index. The sequence is stored with
 * the database.
 */
#ifndef CTL_SCHEMA_COLLATION_H
#define CTL_SCHEMA_COLLATION_H

#include "ctl/schema/state.h"

/*
 * Parses language[.charset][@fold or @nofold], perhaps in quotes, and adds its sequence to the
 * schema if that lacks it. `*collation` gets its position, or SCHEMA_NONE for the order of the
 * bytes.
 */
bool collation_parse(struct compiler *compiler, uint32_t *collation);

#endif
