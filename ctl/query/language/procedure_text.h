/*
 * The text of one procedure: lines that are not empty, each with a line end. They are kept as they
 * were typed, so a line may end with &.
 */
#ifndef CTL_QUERY_LANGUAGE_PROCEDURE_TEXT_H
#define CTL_QUERY_LANGUAGE_PROCEDURE_TEXT_H

#include "ctl/query/text/console.h"

/* Prompts for lines until one finishes with END, or is //. */
bool procedure_text_ask(struct console *console, struct buffer *text, struct error *error);
/* Reads the lines of a file. `charset` is that of lines that are not UTF-8. */
bool procedure_text_read_file(const char *path, const struct charset *charset, struct buffer *text,
                              struct error *error);
/* Prompts for the commands of ALTER until /E, and applies them. Lines keep their numbers until
 * then. */
bool procedure_text_alter(struct console *console, struct buffer *text, struct fault *fault);
/* Returns the number of lines. */
uint32_t procedure_text_count_lines(const struct buffer *text);
/* Returns the lines from `first` to `last`, counted from 1. */
struct bytes procedure_text_get_lines(const struct buffer *text, uint32_t first, uint32_t last);
/* Appends the lines with `separator` between them, or with nothing after &. */
void procedure_text_join(const struct buffer *text, char separator, struct buffer *command);

#endif
