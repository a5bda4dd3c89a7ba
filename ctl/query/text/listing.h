/*
 * Where FORM, LIST, REPORT, DISPLAY and HELP write: to standard output, or after OUTPUT=LP to the
 * file that QSLIST names, or to a printer. What goes to a printer is kept in a temporary file until
 * listing_finish.
 */
#ifndef CTL_QUERY_TEXT_LISTING_H
#define CTL_QUERY_TEXT_LISTING_H

#include "ctl/query/text/console.h"

struct listing {
    struct console *console; /* borrowed */
    FILE *terminal;          /* standard output; borrowed */
    FILE *printer;           /* the file behind LP, or NULL until that is first used */
    bool is_print_job;       /* `printer` is a temporary file for the command lp. */
    bool uses_printer;       /* Output goes to `printer`. */
};

/* Directs the output to LP, or back to the terminal. */
bool listing_choose(struct listing *listing, bool uses_printer, struct error *error);
/* Returns the file that the output goes to. */
FILE *listing_get_file(const struct listing *listing);
/* Returns true if the output goes to a screen. */
bool listing_is_on_screen(const struct listing *listing);
/* Writes a line of UTF-8 as it is, but without the blanks at its end. */
void listing_write_line(struct listing *listing, struct bytes line);
/* Writes a line as printf formats it, with its control characters replaced. */
__attribute__((format(printf, 2, 3))) void listing_print(struct listing *listing,
                                                         const char *format, ...);
/* Ends a page. That takes a form feed on LP, and nothing on a terminal. */
void listing_end_page(struct listing *listing);
/* Flushes the output, and fails if any of it could not be written. */
bool listing_flush(struct listing *listing, struct error *error);
/* Closes the file behind LP, and hands a print job to the printer. */
bool listing_finish(struct listing *listing, struct error *error);

#endif
