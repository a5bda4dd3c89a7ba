/* Puts lines on pages. A page begins only when a line needs it, so none is left empty. */
#ifndef CTL_QUERY_REPORT_PAGER_H
#define CTL_QUERY_REPORT_PAGER_H

#include "ctl/query/language/statements.h"
#include "ctl/query/text/listing.h"

/* Set the first three members, and zero the rest. Its user embeds it at the start of a struct. */
struct pager {
    struct listing *listing; /* borrowed */
    struct page_controls controls;
    /* Writes the top of a page with pager_write_heading. It may be NULL. */
    void (*write_headings)(struct pager *pager);
    uint64_t page;       /* the number of the present page, or 0 before the first */
    uint64_t lines_used; /* on that page */
    bool is_page_due;    /* The next line begins a page. */
};

/* Writes a line of a heading. */
void pager_write_heading(struct pager *pager, struct bytes line, const struct spacing *spacing);
/* Begins the first page, unless that has been done. */
void pager_start(struct pager *pager);
/* Writes a line. It fails if the user presses Ctrl-C at a pause. */
bool pager_write(struct pager *pager, struct bytes line, const struct spacing *spacing,
                 struct error *error);

#endif
