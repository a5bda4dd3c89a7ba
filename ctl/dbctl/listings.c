#include "ctl/dbctl/listings.h"
#include <stdio.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/json_text.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/protocol/status.h"
#include "ctl/dbctl/cluster/node_query.h"

enum {
    ANSWER_WITHIN_MS = 10000
};

/* The numbers are those of the status monitor's reports, which every release has. */
static const struct listings_table {
    const char *word;
    char *report;
} listings_tables[] = {{"session", "1"}, {"db", "2"}, {"lock", "3"}, {"thread", "4"}};

static bool listings_ask(struct member_list *member_list, uint32_t place, char **words,
                         struct buffer *answer, struct error *error)
{
    if (node_query_send(member_list, place, words, ANSWER_WITHIN_MS, answer) == S_OK) {
        return true;
    }
    const char *text = buffer_get_text(answer);
    return error_set(error, "%.*s", (int)strcspn(text, "\n"), text);
}

/*
 * Sends a command whose answer is JSON, and returns the value, which the caller owns, or NULL on
 * failure.
 */
static json_t *listings_fetch(struct member_list *member_list, uint32_t place, char **words,
                              struct error *error)
{
    struct buffer answer = {0};
    json_t *content = NULL;
    if (listings_ask(member_list, place, words, &answer, error)) {
        content = json_loads(buffer_get_text(&answer), 0, NULL);
        error_set(error, "the server's answer is malformed");
    }
    buffer_free(&answer);
    return content;
}

/* The status page also shows the databases that nobody has open, and dbctl list does not. */
static void listings_drop_idle(json_t *databases)
{
    for (size_t place = json_array_size(databases); place-- > 0;) {
        if (json_integer_value(json_object_get(json_array_get(databases, place), "opens")) == 0) {
            json_array_remove(databases, place);
        }
    }
}

/* Returns the table that the words ask for in full, or NULL if the status monitor has no such. */
static const struct listings_table *listings_find_report(char **words, size_t count)
{
    const struct listings_table *table = listings_tables;
    size_t names = 0;
    for (size_t i = 0; i < count; i++) {
        if (words[i][0] == '/') {
            continue;
        }
        names++;
        table = NULL;
        for (size_t k = 0; k < COUNT_OF(listings_tables); k++) {
            if (strcasecmp(words[i], listings_tables[k].word) == 0) {
                table = &listings_tables[k];
            }
        }
    }
    return names <= 1 ? table : NULL;
}

/* Asks for the listing with `last_word`, which is /count or /json, in place of any /count. */
static bool listings_ask_for_list(struct member_list *member_list, char **words, size_t count,
                                  char *last_word, struct buffer *answer, struct error *error)
{
    char **request = memory_allocate(count + 3, sizeof *request);
    size_t used = 0;
    request[used++] = "list";
    for (size_t i = 0; i < count; i++) {
        if (strcasecmp(words[i], "/count") != 0 && strcasecmp(words[i], "/notitle") != 0) {
            request[used++] = words[i];
        }
    }
    request[used] = last_word;
    bool ok = listings_ask(member_list, NODE_QUERY_LEADER, request, answer, error);
    free(request);
    return ok;
}

/* Prints the JSON that the list command itself gives, which release 0.1.0 cannot. */
static bool listings_print_rows(struct member_list *member_list, char **words, size_t count,
                                struct error *error)
{
    struct buffer answer = {0};
    json_t *content = NULL;
    if (listings_ask_for_list(member_list, words, count, "/json", &answer, error)) {
        content = json_loads(buffer_get_text(&answer), 0, NULL);
        error_set(error, "the server's answer is malformed");
    }
    buffer_free(&answer);
    return content && json_text_output(content);
}

bool listings_print_list(struct member_list *member_list, char **words, size_t count,
                         struct error *error)
{
    bool only_counts = false;
    for (size_t i = 0; i < count; i++) {
        only_counts = only_counts || strcasecmp(words[i], "/count") == 0;
    }
    struct buffer answer = {0};
    const struct listings_table *table = listings_find_report(words, count);
    if (!table && !only_counts) {
        return listings_print_rows(member_list, words, count, error);
    }
    /* Counting first makes the server check the words, and end sessions whose programs are gone. */
    bool ok = listings_ask_for_list(member_list, words, count, "/count", &answer, error);
    json_int_t rows = strtoll(buffer_get_text(&answer), NULL, 10);
    buffer_free(&answer);
    if (!ok || only_counts) {
        return ok && json_text_output(json_pack("{s:I}", "count", rows));
    }
    json_t *content = listings_fetch(member_list, NODE_QUERY_LEADER,
                                     (char *[]){"cluster", "report", table->report, NULL}, error);
    if (!content) {
        /* The monitor's report needs the DBA privilege, and the list command does not. */
        return listings_print_rows(member_list, words, count, error);
    }
    listings_drop_idle(json_object_get(content, "databases"));
    json_object_del(content, "from_leader");
    return json_text_output(content);
}

bool listings_print_help(struct member_list *member_list, char *command, struct error *error)
{
    struct buffer answer = {0};
    bool ok = listings_ask(member_list, NODE_QUERY_LEADER, (char *[]){"help", command, NULL},
                           &answer, error);
    json_t *commands = json_array();
    char *rest = buffer_get_text(&answer);
    /* Each command has two lines: its name and its arguments, and then its purpose. */
    for (char *usage = text_take_line(&rest); usage; usage = text_take_line(&rest)) {
        char *purpose = text_take_line(&rest);
        if (!purpose) {
            break;
        }
        const char *name = strsep(&usage, " ");
        json_array_append_new(commands, json_pack("{s:o, s:o, s:o}", "name", json_text_make(name),
                                                  "arguments", json_text_make(usage ? usage : ""),
                                                  "purpose", json_text_make(text_trim(purpose))));
    }
    buffer_free(&answer);
    if (!ok) {
        json_decref(commands);
        return false;
    }
    return json_text_output(json_pack("{s:o}", "commands", commands));
}

bool listings_print_states(struct member_list *member_list, const char *subject,
                           struct error *error)
{
    json_t *nodes = json_array();
    bool reached = false;
    for (uint32_t place = 0; place < member_list->given_count; place++) {
        json_t *state = listings_fetch(
            member_list, place, (char *[]){"cluster", "state", (char *)subject, NULL}, error);
        reached = reached || state;
        if (!state && strncmp(error->text, "usage:", 6) == 0) {
            error_set(error, "release " NODE_QUERY_FIRST_RELEASE " gives this only as text");
        }
        if (!state) {
            state = json_pack("{s:o}", "error", json_text_make(error->text));
        }
        json_object_set_new(
            state, "address",
            json_text_make(address_format(&member_list->members[place].address).text));
        json_array_append_new(nodes, state);
    }
    return json_text_output(json_pack("{s:o}", "nodes", nodes)) && reached;
}
