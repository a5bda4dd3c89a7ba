/*
 * The lines of a script, from a file or a pipe, however they were saved. A pipe is read a line at a
 * time, so that another program can hold a dialogue through it.
 */
#ifndef CTL_QUERY_TEXT_SCRIPT_H
#define CTL_QUERY_TEXT_SCRIPT_H

#include <stdio.h>

#include "ctl/query/text/charset.h"

enum {
    SCRIPT_LINE_MAX_BYTES = 16384
};

/* A zeroed script has no lines. */
struct script {
    FILE *file;                    /* what has not been read yet, or NULL */
    char *name;                    /* for messages */
    uint64_t line;                 /* the number of the last line that was taken */
    struct buffer lines;           /* decoded, and each with its line end */
    size_t taken;                  /* how many bytes of `lines` have been taken */
    bool has_numbers;              /* The last line had a line number. */
    bool is_verbatim;              /* Its lines were typed, and so have no line numbers. */
    struct error failure;          /* of reading ahead, which is told after `lines` */
    const struct charset *charset; /* of lines that are not UTF-8; borrowed */
};

enum script_result {
    SCRIPT_LINE,
    SCRIPT_END,
    SCRIPT_FAILED
};

/* Opens a file, or standard input if the path is NULL. */
bool script_open(struct script *script, const char *path, const struct charset *charset,
                 struct error *error);
/* Makes a script of the arguments of a command line, one line from each. */
void script_open_words(struct script *script, char *const *words, size_t count,
                       const struct charset *charset);
/* Closes the script, and zeroes it. */
void script_close(struct script *script);
/* Replaces `line` with the next line in UTF-8, without its line number and the blanks at its end.
 */
enum script_result script_take_line(struct script *script, struct buffer *line,
                                    struct error *error);
/* Returns true if a line is empty or a comment, where a command is expected. */
bool script_is_comment(const char *line);
/*
 * Gives the capital of the letter that the next line begins with, after any comments and quotes.
 * Returns false at the end.
 */
bool script_peek_letter(struct script *script, char *letter);

#endif
