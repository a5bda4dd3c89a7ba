/* Parses the conditions of FIND, SUBSET, MULTIFIND and LIST. Free them on failure too. */
#ifndef CTL_QUERY_LANGUAGE_TERMS_H
#define CTL_QUERY_LANGUAGE_TERMS_H

#include "ctl/query/data/condition.h"
#include "ctl/query/data/joining.h"
#include "ctl/query/language/naming.h"

/* Takes terms that AND and OR connect. With `upshifts_all`, unquoted values of X items are too. */
bool terms_parse(const struct naming *naming, bool upshifts_all, struct condition *condition);
/*
 * Takes the terms of FIND CHAIN, and makes a join of the masters and the detail that they name.
 * `naming` must use the compound set of `joining`, which is empty.
 */
bool terms_parse_chain(const struct naming *naming, struct joining *joining,
                       struct condition *condition);
/* Takes #LIMIT=n if it is there. Otherwise `*limit` stays as it is. */
bool terms_parse_limit(struct lexer *lexer, uint64_t *limit);
/* Takes the END that may follow a command, and fails unless nothing else does. */
bool terms_expect_end(struct lexer *lexer);
/*
 * Turns the answer to a prompt into a value. Returns true if it was in quotes, which are taken off.
 */
bool terms_unquote(struct buffer *answer);
/* Asks for the value that "" stands for. */
bool terms_ask_value(struct console *console, const struct item *item, struct buffer *value,
                     bool *is_quoted, struct error *error);

#endif
