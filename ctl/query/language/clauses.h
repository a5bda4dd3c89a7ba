/*
 * Takes the statements of REPORT and REPLACE, which semicolons or line ends separate, and prompts
 * for more lines until END.
 */
#ifndef CTL_QUERY_LANGUAGE_CLAUSES_H
#define CTL_QUERY_LANGUAGE_CLAUSES_H

#include "ctl/query/text/console.h"

/* Its user embeds it at the start of a struct of its own. */
struct clause_parser {
    /* Takes one statement. On failure it must have changed nothing. */
    bool (*parse)(struct clause_parser *parser, struct lexer *lexer);
    bool is_complete; /* `parse` sets this after a statement that needs no END. */
};

/* Returns true if the statement has ended. */
bool clauses_is_at_end(struct lexer *lexer);
/* Fails unless the statement has ended. */
bool clauses_expect_end(struct lexer *lexer);
/*
 * Parses the rest of the lexer's text, and further lines if `may_prompt`. A person may type a
 * faulty statement again, unless it was the first.
 */
bool clauses_parse(struct clause_parser *parser, struct lexer *lexer, struct console *console,
                   bool may_prompt);

#endif
