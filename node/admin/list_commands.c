/* The server's half of dbctl list: it reads the words, and filters and prints a listing. */
#include <fnmatch.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/json_text.h"
#include "common/base/text.h"
#include "node/admin/commands.h"
#include "node/admin/reports.h"
#include "storage/image/inspection.h"

enum {
    FILTER_MAX_BYTES = 100 /* bounds the time that matching takes on the serving thread */
};

static const struct list_table {
    const char *word;
    void (*show)(const struct image *image, struct listing *listing);
    const char *key;    /* of the rows in JSON */
    enum report report; /* whose further columns the rows have in JSON */
} list_tables[] = {{"session", listing_show_sessions, "sessions", REPORT_SESSIONS},
                   {"dbopen", listing_show_opens, "opens", REPORT_DATABASES},
                   {"db", listing_show_databases, "databases", REPORT_DATABASES},
                   {"lock", listing_show_locks, "locks", REPORT_LOCKS},
                   {"thread", listing_show_threads, "threads", REPORT_THREADS}};

/* What the words ask for. */
struct list_request {
    const struct list_table *table;
    bool has_title;
    bool only_counts;
    bool as_json; /* dbctl sends /json for a listing that the status monitor does not have. */
    const char *filters[LIST_WORDS_MAX]; /* borrowed; a row must pass them all */
    size_t filter_count;
};

/* Eloquence's manual writes both "list thread" and "list threads", so a plural is accepted. */
static const struct list_table *list_commands_find_table(const char *word)
{
    for (size_t i = 0; i < COUNT_OF(list_tables); i++) {
        size_t length = strlen(list_tables[i].word);
        if (strncasecmp(word, list_tables[i].word, length) == 0 &&
            (word[length] == '\0' || strcasecmp(word + length, "s") == 0)) {
            return &list_tables[i];
        }
    }
    return NULL;
}

static bool list_commands_parse(const struct command *command, struct list_request *request)
{
    *request = (struct list_request){.has_title = true};
    for (size_t i = 0; i < command->word_count; i++) {
        const char *word = command->words[i];
        /* Before B.08, Eloquence wrote this option without its slash. */
        if (strcasecmp(word, "/notitle") == 0 || strcasecmp(word, "notitle") == 0) {
            request->has_title = false;
        } else if (strcasecmp(word, "/count") == 0) {
            request->only_counts = true;
        } else if (strcasecmp(word, "/json") == 0) {
            request->as_json = true;
        } else if (word[0] == '/' || strlen(word) > FILTER_MAX_BYTES) {
            return false;
        } else if (request->table) {
            request->filters[request->filter_count++] = word;
        } else {
            request->table = list_commands_find_table(word);
            if (!request->table) {
                return false;
            }
        }
    }
    if (!request->table) {
        request->table = list_tables;
    }
    return true;
}

/* Returns the name of the column that a filter is about. A bare word is a TID or a database. */
static const char *list_commands_name_column(const char *filter, char name[FILTER_MAX_BYTES + 1])
{
    static const char *const aliases[][2] = {
        {"tid", "session"}, {"db", "database"}, {"pname", "program"}, {"st", "state"}};
    size_t length = strcspn(filter, "=");
    if (filter[length] == '\0') {
        return strspn(filter, "0123456789") == length ? "session" : "database";
    }
    memcpy(name, filter, length);
    name[length] = '\0';
    for (size_t i = 0; i < COUNT_OF(aliases); i++) {
        if (strcasecmp(name, aliases[i][0]) == 0) {
            return aliases[i][1];
        }
    }
    return name;
}

/* Returns the column that a filter is about, or NULL on failure. */
static const struct listing_column *
list_commands_find_column(const struct listing *listing, const char *filter, struct error *error)
{
    char typed[FILTER_MAX_BYTES + 1];
    const char *name = list_commands_name_column(filter, typed);
    const struct listing_column *found = NULL;
    struct buffer names = {0};
    for (const struct listing_column *column = listing->columns; column->name; column++) {
        buffer_print(&names, "%s%s", names.size > 0 ? ", " : "", column->name);
        if (strcasecmp(name, column->name) == 0) {
            found = column;
        }
    }
    if (!found) {
        error_set(error, "cannot filter by \"%s\": write COLUMN=PATTERN, with one of %s", filter,
                  buffer_get_text(&names));
    }
    buffer_free(&names);
    return found;
}

/* Removes the rows that do not pass the filter. */
static bool list_commands_filter(struct listing *listing, const char *filter, struct error *error)
{
    const struct listing_column *wanted = list_commands_find_column(listing, filter, error);
    if (!wanted) {
        return false;
    }
    if (listing->cut_short) {
        return error_set(error, "%zu rows are too many to filter; leave the filter out",
                         listing->row_count);
    }
    const char *equals = strchr(filter, '=');
    const char *pattern = equals ? equals + 1 : filter;
    char *cells = (char *)listing->cells.data;
    size_t kept = 0;
    for (size_t at = 0; at < listing->cells.size;) {
        size_t start = at;
        bool passes = false;
        for (const struct listing_column *column = listing->columns; column->name; column++) {
            if (column == wanted) {
                passes = fnmatch(pattern, cells + at, FNM_CASEFOLD) == 0;
            }
            at += strlen(cells + at) + 1;
        }
        if (passes) {
            memmove(cells + kept, cells + start, at - start);
            kept += at - start;
        } else {
            listing->row_count--;
        }
    }
    listing->cells.size = kept;
    return true;
}

static void list_commands_print(struct command *command, const struct list_request *request,
                                const struct listing *listing)
{
    const struct list_table *table = request->table;
    if (request->only_counts) {
        buffer_print(&command->output, "%zu\n", listing->row_count);
        return;
    }
    if (request->as_json) {
        json_text_print(
            reports_convert_listing(command->replica, table->report, table->key, listing),
            JSON_COMPACT, &command->output);
        return;
    }
    if (request->has_title) {
        buffer_print(&command->output, "%s\n", listing->title);
    }
    listing_print_rows(listing, &command->output);
    if (listing->cut_short) {
        buffer_print(&command->output, "(cut short; there are %zu rows)\n", listing->row_count);
    }
}

bool list_commands_show(struct command *command)
{
    struct list_request request;
    if (!list_commands_parse(command, &request)) {
        return false;
    }
    /* A program that has just ended should not be listed. */
    sessions_end_abandoned(command->replica);
    struct listing listing = {.hides_values = !command->is_dba};
    request.table->show(command->replica->image, &listing);
    bool ok = true;
    for (size_t i = 0; ok && i < request.filter_count; i++) {
        ok = list_commands_filter(&listing, request.filters[i], &command->error);
    }
    if (ok) {
        list_commands_print(command, &request, &listing);
    }
    buffer_free(&listing.cells);
    return ok;
}
