/* Parses the position and the options of a statement that prints. */
#ifndef CTL_QUERY_LANGUAGE_PRINT_OPTIONS_H
#define CTL_QUERY_LANGUAGE_PRINT_OPTIONS_H

#include "ctl/query/language/statements.h"

/* Returns true if the source of a statement is a number. */
bool print_options_has_number(const struct statement *statement);
/* Takes all that follows the statement's source. `masks` are those of the report. */
bool print_options_parse(struct lexer *lexer, const struct mask masks[STATEMENTS_MASKS],
                         struct statement *statement);

#endif
