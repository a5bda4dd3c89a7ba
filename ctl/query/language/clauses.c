#include "ctl/query/language/clauses.h"

#include "ctl/query/text/interrupt.h"
#include "ctl/query/text/layout.h"

bool clauses_is_at_end(struct lexer *lexer)
{
    char next = lexer_peek(lexer);
    return next == '\0' || next == ';' || next == '\n';
}

bool clauses_expect_end(struct lexer *lexer)
{
    struct lexer ahead = *lexer;
    if (clauses_is_at_end(lexer) ||
        (lexer_take_keyword(&ahead, "END") && clauses_is_at_end(&ahead))) {
        return true;
    }
    return lexer_fail(lexer, lexer->at, "expected \";\" or the end of the line");
}

/* Parses a line, or all the lines of a procedure. `*count` counts the statements. */
static bool clauses_parse_text(struct clause_parser *parser, struct lexer *lexer, size_t *count)
{
    for (;;) {
        lexer->at += strspn(lexer->at, "; \t\n");
        struct lexer ahead = *lexer;
        if (lexer_take_keyword(&ahead, "END") && clauses_is_at_end(&ahead)) {
            lexer_take(&ahead, ";");
            *lexer = ahead;
            parser->is_complete = true;
        }
        if (parser->is_complete || *lexer->at == '\0') {
            return lexer_expect_end(lexer);
        }
        if (!parser->parse(parser, lexer)) {
            return false;
        }
        (*count)++;
    }
}

bool clauses_parse(struct clause_parser *parser, struct lexer *lexer, struct console *console,
                   bool may_prompt)
{
    struct fault *fault = lexer->fault;
    struct buffer line = {0};
    struct lexer current = *lexer;
    size_t count = 0;
    bool ok;
    for (;;) {
        ok = clauses_parse_text(parser, &current, &count);
        bool is_typed = may_prompt && !console_get_script(console, CONSOLE_COMMAND);
        if (!ok && count > 0 && is_typed && !parser->is_complete && !interrupt_is_pending()) {
            console_report_fault(console, fault);
            console_note(console,
                         "the statements before it stand; go on from there, or press Ctrl-C");
        } else if (!ok || parser->is_complete) {
            break;
        }
        if (!may_prompt) {
            ok = error_set(&fault->error, "the procedure does not finish with END");
            break;
        }
        enum script_result result =
            console_read(console, CONSOLE_COMMAND, LAYOUT_MORE, &line, &fault->error);
        if (result == SCRIPT_END) {
            error_set(&fault->error, "the input ends before the END of the command");
        }
        ok = result == SCRIPT_LINE;
        if (!ok) {
            break;
        }
        current = lexer_start(buffer_get_text(&line), fault);
    }
    buffer_free(&line);
    return ok;
}
