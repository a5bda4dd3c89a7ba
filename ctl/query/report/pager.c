#include "ctl/query/report/pager.h"

static void pager_write_lines(struct pager *pager, uint32_t empty_before, struct bytes line,
                              uint32_t empty_after)
{
    for (uint32_t i = 0; i <= empty_before + empty_after; i++) {
        listing_write_line(pager->listing, i == empty_before ? line : (struct bytes){0});
        pager->lines_used++;
    }
}

void pager_write_heading(struct pager *pager, struct bytes line, const struct spacing *spacing)
{
    pager_write_lines(pager, spacing->lines_before, line, spacing->lines_after);
}

static void pager_begin_page(struct pager *pager)
{
    pager->page++;
    pager->lines_used = 0;
    pager->is_page_due = false;
    if (pager->write_headings) {
        pager->write_headings(pager);
    }
}

void pager_start(struct pager *pager)
{
    if (pager->page == 0) {
        pager_begin_page(pager);
    }
}

static bool pager_has_room(const struct pager *pager, uint32_t lines)
{
    const struct page_controls *controls = &pager->controls;
    return controls->has_one_page || controls->lines == 0 ||
           pager->lines_used + lines <= controls->lines;
}

static bool pager_turn_page(struct pager *pager, struct error *error)
{
    struct console *console = pager->listing->console;
    listing_end_page(pager->listing);
    if (pager->controls.pauses && console->is_interactive && listing_is_on_screen(pager->listing) &&
        (!listing_flush(pager->listing, error) || !console_pause(console, error))) {
        return false;
    }
    pager_begin_page(pager);
    return true;
}

bool pager_write(struct pager *pager, struct bytes line, const struct spacing *spacing,
                 struct error *error)
{
    bool needs_page = pager->is_page_due || spacing->skips_before ||
                      !pager_has_room(pager, spacing->lines_before + 1);
    if (pager->page > 0 && needs_page && !pager->controls.has_one_page &&
        !pager_turn_page(pager, error)) {
        return false;
    }
    pager_start(pager);
    pager->is_page_due = spacing->skips_after ||
                         !pager_has_room(pager, spacing->lines_before + 1 + spacing->lines_after);
    pager_write_lines(pager, spacing->lines_before, line,
                      pager->is_page_due ? 0 : spacing->lines_after);
    return true;
}
