#include "ctl/query/text/listing.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#include "ctl/query/text/subprocess.h"
#include "ctl/shared/output.h"
#include "ctl/shared/scratch_file.h"

static const char *listing_get_variable(const char *name)
{
    const char *value = getenv(name);
    return value && value[0] != '\0' ? value : NULL;
}

static bool listing_open_printer(struct listing *listing, struct error *error)
{
    const char *path = listing_get_variable("QSLIST");
    listing->is_print_job = !path;
    if (!path) {
        listing->printer = scratch_file_create(error);
        return listing->printer != NULL;
    }
    if (!output_check_path(path, error)) {
        return false;
    }
    listing->printer = fopen(path, "we");
    return listing->printer ||
           error_set(error, "cannot write %s, which QSLIST names: %s", path, strerror(errno));
}

bool listing_choose(struct listing *listing, bool uses_printer, struct error *error)
{
    if (uses_printer && !listing->printer && !listing_open_printer(listing, error)) {
        return false;
    }
    listing->uses_printer = uses_printer;
    return true;
}

FILE *listing_get_file(const struct listing *listing)
{
    return listing->uses_printer ? listing->printer : listing->terminal;
}

bool listing_is_on_screen(const struct listing *listing)
{
    return isatty(fileno(listing_get_file(listing)));
}

void listing_write_line(struct listing *listing, struct bytes line)
{
    while (line.size > 0 && line.data[line.size - 1] == ' ') {
        line.size--;
    }
    console_write(listing->console, listing_get_file(listing), line);
    putc_unlocked('\n', listing_get_file(listing));
}

void listing_print(struct listing *listing, const char *format, ...)
{
    char text[SCRIPT_LINE_MAX_BYTES + 256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    struct buffer line = {0};
    console_append_printable(&line, text);
    listing_write_line(listing, buffer_view(&line));
    buffer_free(&line);
}

void listing_end_page(struct listing *listing)
{
    if (listing->uses_printer) {
        putc('\f', listing->printer);
    }
}

static bool listing_flush_file(FILE *file, struct error *error)
{
    if (!file || (fflush(file) == 0 && !ferror(file))) {
        return true;
    }
    clearerr(file);
    return error_set(error, "cannot write the listing: %s", strerror(errno));
}

bool listing_flush(struct listing *listing, struct error *error)
{
    return listing_flush_file(listing->terminal, error) &&
           listing_flush_file(listing->printer, error);
}

static bool listing_print_job(FILE *job, struct error *error)
{
    const char *printer = listing_get_variable("LP");
    const char *arguments[] = {"lp", "-s", printer ? "-d" : NULL, printer, NULL};
    rewind(job);
    return subprocess_run(arguments, fileno(job), error) ||
           error_wrap(error, "the listing was not printed (QSLIST can name a file for it)");
}

bool listing_finish(struct listing *listing, struct error *error)
{
    if (!listing->printer) {
        return true;
    }
    bool ok = listing_flush_file(listing->printer, error);
    if (ok && listing->is_print_job && ftello(listing->printer) > 0) {
        ok = listing_print_job(listing->printer, error);
    }
    fclose(listing->printer);
    listing->printer = NULL;
    listing->uses_printer = false;
    return ok;
}
