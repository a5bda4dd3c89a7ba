/*
 * How values are written in export and CSV files. The database's text is taken to be ISO 8859-1.
 * For CSV, the codes 0x80 to 0x9f, at which that has only controls, are those of Windows-1252.
 * docs/export.md describes both formats.
 */
#ifndef CTL_TRANSFER_NOTATION_H
#define CTL_TRANSFER_NOTATION_H

#include "common/base/tool.h"
#include "common/schema/schema.h"

/* The character set of a file. */
enum charset {
    CHARSET_LATIN1, /* ISO 8859-1; text that looks like UTF-8 is refused as a likely mistake */
    CHARSET_RAW,    /* the same bytes, without that check */
    CHARSET_UTF8,
    CHARSET_ROMAN8 /* the HP 3000's */
};

/* What becomes of a CSV row that looks like a total. */
enum totals_choice {
    TOTALS_REFUSE,
    TOTALS_SKIP,
    TOTALS_KEEP
};

enum {
    NOTATION_TOTALS_MAX = 16
};

/* The format of one file. */
struct notation {
    bool csv;                /* it is CSV, and not an export file */
    char separator;          /* between fields */
    bool separator_is_given; /* by -f, so it must not be guessed from the header row */
    enum charset charset;
    bool charset_is_given; /* by -z */
    bool allows_loss;      /* by --allow-loss: a value that does not fit is cut or rounded */

    /* These concern only CSV. What no option gives is found by reading the file beforehand. */
    bool allows_short_rows;           /* by --short-rows */
    uint64_t header_line;             /* all lines before it are skipped; 0 if it is not known */
    enum totals_choice totals_choice; /* by --totals */
    uint64_t total_lines[NOTATION_TOTALS_MAX]; /* of the last rows that look like totals, or 0 */
    uint64_t footer_line;  /* A row with one field is a footer from here on; 0 if there is none. */
    bool has_subtotals;    /* Some row has the label of a subtotal. */
    bool is_exported;      /* Every line has the form that dbexport writes, and no spreadsheet. */
    char decimal_mark;     /* a point, a comma, or NUL if it is not known */
    uint64_t decimal_line; /* the first line that shows that mark, or 0 if --decimal gave it */
    bool has_both_marks;   /* Another line shows the other mark. */

    /*
     * For CHARSET_ROMAN8: a one-to-one mapping to and from ISO 8859-1. Characters that only one of
     * the two has are paired off, so that octal escapes can carry every byte.
     */
    uint8_t from_roman8[256];
    uint8_t to_roman8[256];
    bool is_shared[256]; /* for each Roman-8 code, whether ISO 8859-1 has that character */
};

/*
 * Fills in the notation from -f, -z and the long options. Their letters are C for --csv, D for
 * --decimal, H for --header, T for --totals, A for --allow-loss and S for --short-rows.
 */
bool notation_read_options(const struct tool_options *options, struct notation *notation,
                           struct error *error);
/*
 * Returns the character that comes before a quote inside a string: a quote in CSV, or a backslash.
 */
uint8_t notation_get_escape(const struct notation *notation);
/* Returns true if the text is valid UTF-8, and has a character beyond ASCII. */
bool notation_looks_like_utf8(struct bytes text);
/* Appends an entry as one line, with a field for each element of each item. */
void notation_write_entry(const struct notation *notation, const struct schema *schema,
                          const struct schema_set *set, const uint8_t *entry, struct buffer *line);
/* Appends the header row of a CSV file, or the lines that name the fields of an export file. */
void notation_write_names(const struct notation *notation, const struct schema *schema,
                          const struct schema_set *set, struct buffer *lines);

/*
 * Appends the bytes that a string field stands for. `field` is given without its quotes, and has
 * escapes only if it was `quoted`.
 */
bool notation_read_string(const struct notation *notation, enum item_type type, struct bytes field,
                          bool quoted, struct buffer *bytes, struct error *error);

#endif
