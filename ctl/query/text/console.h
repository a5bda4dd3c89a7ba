/*
 * The dialogue with the user or a script: prompts, answers, messages and errors. All text is UTF-8,
 * and is converted to the terminal's character set on its way out. No control character but the
 * line end leaves this module.
 */
#ifndef CTL_QUERY_TEXT_CONSOLE_H
#define CTL_QUERY_TEXT_CONSOLE_H

#include "ctl/prompt/prompt.h"
#include "ctl/query/text/lexer.h"
#include "ctl/query/text/script.h"

struct console {
    struct charset terminal;
    FILE *messages;        /* for prompts, messages and errors; borrowed */
    FILE *notes;           /* for what QUERY does not print; borrowed */
    bool is_interactive;   /* A person types the input, so an error does not end the program. */
    bool is_quiet;         /* The prompts and lines of scripts are not shown. */
    struct prompt *prompt; /* edits the input, or NULL if it comes from `input`; borrowed */
    struct script input;
    struct script file;    /* that of XEQ; it has no name if there is none */
    bool ends_with_file;   /* No command is read from the input. */
    bool file_has_answers; /* XEQ was given without NODATA. */
};

/* What a line is for. */
enum console_line {
    CONSOLE_COMMAND,
    CONSOLE_VERBATIM, /* a line of a procedure, whose & is kept */
    CONSOLE_ANSWER,
    CONSOLE_SECRET /* an answer that is not shown, and that & does not continue */
};

/*
 * Shows the prompt, and replaces `line` with the next line, joined with those that & continues it
 * with. After Ctrl-C it fails with an interrupt pending. An XEQ file ends as the input does, after
 * which the input is read again.
 */
enum script_result console_read(struct console *console, enum console_line kind, const char *prompt,
                                struct buffer *line, struct error *error);
/* Reads a line that a command needs, so that the end of the input is an error. */
bool console_ask(struct console *console, enum console_line kind, const char *prompt,
                 struct buffer *line, struct error *error);
/* Asks the person at the terminal, even during XEQ, until the answer is yes or no. */
bool console_confirm(struct console *console, const char *question, bool *is_yes,
                     struct error *error);
/* Replaces `line` with a command, which a person at the prompt may edit first. */
bool console_edit(struct console *console, const char *command, struct buffer *line,
                  struct error *error);
/* Waits until the person at the terminal presses Return. */
bool console_pause(struct console *console, struct error *error);
/*
 * Returns the first letter of what a script would answer next, as script_peek_letter does, or NUL.
 * It leaves an XEQ file that has ended, since the answer may follow the XEQ.
 */
char console_peek_answer(struct console *console);
/* Returns the script from which such a line would come, or NULL if a person would type it. */
struct script *console_get_script(struct console *console, enum console_line kind);
/* Returns true if a command is the one whose password must be neither shown nor kept. */
bool console_has_password(const char *command);

/* Prints a message, and a line end. */
__attribute__((format(printf, 2, 3))) void console_say(struct console *console, const char *format,
                                                       ...);
/* Prints a remark of our own, where it stays out of the listing of a job. */
__attribute__((format(printf, 2, 3))) void console_note(struct console *console, const char *format,
                                                        ...);
/* Prints an error below a pointer to its place, and clears it. */
void console_report_fault(struct console *console, struct fault *fault);
/* Writes UTF-8 to a file in the terminal's character set, as it is. */
void console_write(const struct console *console, FILE *file, struct bytes utf8);
/* Appends UTF-8 text, with a question mark for each control character but the line end. */
void console_append_printable(struct buffer *buffer, const char *text);

#endif
