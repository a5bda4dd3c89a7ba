#include "ctl/dbutil/help.h"

#include <stdlib.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/suggestion.h"

/* The examples make a valid script for the sample database, when they are taken in this order. */
static const struct topic {
    const char *name;
    const char *summary;
    const char *forms;
    const char *notes;
    const char *example;
} topics[] = {
    {"CONNECT", "Chooses the server, the user, or both.",
     "CONNECT TO \"host:port\" [AS \"user\" [PASSWORD \"password\"]];\n"
     "CONNECT AS \"user\" [PASSWORD \"password\"];\n",
     "In a script it must come before any change.\n", "CONNECT AS \"dba\";\n"},
    {"CREATE USER", "Adds a user to the cluster.",
     "CREATE USER \"user\" [PASSWORD \"password\"] [PRIVILEGES privilege, ...];\n",
     "The privileges are CONNECT, DBA, UADMIN and CHANGEFEED.\n"
     "The password \"file:PATH\" is the\n"
     "first line of that file.\n",
     "CREATE USER \"clerk\" PRIVILEGES CONNECT;\n"},
    {"ALTER USER", "Sets a user's password or privileges.",
     "ALTER USER \"user\" [PASSWORD \"password\"] [PRIVILEGES [privilege, ...]];\n"
     "ALTER PASSWORD FOR USER \"user\" TO \"password\";\n",
     "The list replaces all that the user had. The password \"\" means none.\n",
     "ALTER USER \"clerk\" PRIVILEGES CONNECT, UADMIN;\n"},
    {"DATABASE", "Chooses the database for the statements after it.", "DATABASE name;\n",
     "Groups, properties and changes of structure need it.\n", "DATABASE SHOP;\n"},
    {"CREATE GROUP", "Adds a group to the database.",
     "CREATE GROUP \"group\" [PRIVILEGES privilege, ...];\n",
     "The privileges are DADMIN and DBPRIV. GRANT gives a group sets and members.\n",
     "CREATE GROUP \"billing\";\n"},
    {"ALTER GROUP", "Sets a group's privileges on the database.",
     "ALTER GROUP \"group\" PRIVILEGES [privilege, ...];\n",
     "The list replaces the group's DADMIN and DBPRIV.\n",
     "ALTER GROUP \"billing\" PRIVILEGES DBPRIV;\n"},
    {"GRANT", "Gives privileges, or membership of groups.",
     "GRANT CONNECT, DBA, UADMIN, CHANGEFEED TO \"user\", ...;\n"
     "GRANT DADMIN, DBPRIV TO \"group\", ...;\n"
     "GRANT READ, WRITE, ERASE ON set, ... TO \"group\", ...;\n"
     "GRANT \"group\", ... TO \"user\", ...;\n",
     "WRITE implies READ. ON ALL means all sets, and PUBLIC without quotes all users.\n",
     "GRANT WRITE ON ORDERS TO \"billing\";\nGRANT \"billing\" TO \"clerk\";\n"},
    {"REVOKE", "Takes away what GRANT gives.",
     "REVOKE privilege, ... [ON set, ...] FROM \"user or group\", ...;\n"
     "REVOKE \"group\", ... FROM \"user\", ...;\n",
     "WRITE goes with READ. A user who loses CONNECT also loses all sessions.\n",
     "REVOKE UADMIN FROM \"clerk\";\n"},
    {"CREATE ITEM", "Defines an item.", "CREATE ITEM name, [count] type;\n",
     "The types are those of a schema, or with -T those of TurboIMAGE.\n",
     "CREATE ITEM REGION, X4;\n"},
    {"ALTER ITEM", "Renames an item, or changes its type.",
     "ALTER ITEM name NAME = new;\nALTER ITEM name TYPE = [count] type;\n",
     "A value that does not fit is an error, unless dbutil runs with --allow-loss.\n",
     "ALTER ITEM CUSTOMER-NAME TYPE = X40;\n"},
    {"CREATE IITEM", "Defines an index item, which is the key of an index.",
     "CREATE IITEM name [(EMPTY)] = item[:[start.]length], ...;\n",
     "With EMPTY, its indexes leave out keys that are all blank or zero.\n",
     "CREATE IITEM BY-NAME = CUSTOMER-NAME:10;\n"},
    {"ALTER IITEM", "Renames an index item, or changes its segments or flag.",
     "ALTER IITEM name NAME = new;\nALTER IITEM name TYPE = item[:[start.]length], ...;\n"
     "ALTER IITEM name FLAGS EMPTY|NONE;\n",
     "The indexes on it are built again.\n", "ALTER IITEM BY-NAME FLAGS EMPTY;\n"},
    {"CREATE SET", "Adds a data set.",
     "CREATE SET name, MASTER|AUTOMATIC { key-item; item; ... }\n"
     "CREATE SET name, DETAIL { item; item([!]master[(sort-item)]); ... }\n",
     "An automatic master needs a path in the same script. At the prompt, put both\n"
     "statements on one line.\n",
     "CREATE SET REGIONS, MASTER { REGION; }\n"},
    {"ALTER SET", "Changes a data set, or its items, paths and indexes.",
     "ALTER SET name NAME = new;\nALTER SET name CAPACITY = number;\n"
     "ALTER SET name ADD ITEM item;\nALTER SET name ADD PATH item([!]master[(sort-item)]);\n"
     "ALTER SET name ADD INDEX iitem [/ \"language\"];\n"
     "ALTER SET name DROP ITEM|PATH|INDEX name;\n",
     "Braces group several clauses. A ! marks the primary path.\n",
     "ALTER SET CUSTOMERS { ADD ITEM REGION; ADD INDEX BY-NAME; }\n"},
    {"DROP", "Removes users, groups, items, index items or data sets.",
     "DROP USER|GROUP \"name\", ...;\nDROP ITEM|IITEM|SET name, ...;\n",
     "A set goes with its entries, and an item with its values in all sets.\n",
     "DROP GROUP \"billing\";\n"},
    {"SET", "Sets a property of the database, for TurboIMAGE programs.",
     "SET CIUPDATE = DISALLOWED|ALLOWED|ON;\nSET BTREEMODE1 = OFF|ON;\n"
     "SET WILDCARD = \"character\";\nSET SUBSYSTEM = NONE|READ|RW;\nSET LANGUAGE = number;\n",
     "It takes DADMIN.\n", "SET WILDCARD = \"*\";\n"},
    {"SHOW", "Lists the databases, the users, or a database's groups.",
     "SHOW DATABASES|USERS|GROUPS;\n", "Only the databases in which you have a right are listed.\n",
     "SHOW DATABASES;\n"},
    {"DIALOGS", "Opens the full-screen dialogs, at the prompt of a terminal.", "DIALOGS\n",
     "They collect your changes, and show them as a script before they run it.\n", NULL},
    {"HELP", "Describes a statement.", "HELP [word ...]\n",
     "It needs no semicolon at the end of a line.\n", "HELP ALTER SET\n"},
    {"EXIT QUIT", "Ends the script, or leaves the prompt.", "EXIT\nQUIT\n",
     "At the prompt, Ctrl-D does the same.\n", "QUIT\n"},
};

/* The words that the names of topics are made of, and the words that stand for them. */
static const struct help_word {
    const char *given;
    const char *meant;
} help_words[] = {
    {"ALTER", "ALTER"},      {"CHANGE", "ALTER"},      {"CONNECT", "CONNECT"},
    {"LOGON", "CONNECT"},    {"CREATE", "CREATE"},     {"DROP", "DROP"},
    {"DELETE", "DROP"},      {"DATABASE", "DATABASE"}, {"OPEN", "DATABASE"},
    {"DIALOGS", "DIALOGS"},  {"EXIT", "EXIT"},         {"QUIT", "QUIT"},
    {"GRANT", "GRANT"},      {"REVOKE", "REVOKE"},     {"GROUP", "GROUP"},
    {"USER", "USER"},        {"PASSWORD", "USER"},     {"HELP", "HELP"},
    {"ITEM", "ITEM"},        {"IITEM", "IITEM"},       {"INDEX", "IITEM"},
    {"SET", "SET"},          {"PATH", "SET"},          {"SHOW", "SHOW"},
    {"PRIVILEGES", "GRANT"},
};

/* Returns the word as the names of topics have it, or NULL after setting the error. */
static const char *help_find_word(const char *given, struct error *error)
{
    struct suggestion suggestion = {.given = given};
    for (size_t i = 0; i < COUNT_OF(help_words); i++) {
        if (strcasecmp(given, help_words[i].given) == 0) {
            return help_words[i].meant;
        }
        suggestion_consider(&suggestion, help_words[i].given);
    }
    error_set(error, "there is no help on that, and HELP alone lists the topics");
    suggestion_explain(&suggestion, error);
    return NULL;
}

static bool help_has_word(const struct topic *topic, const char *word)
{
    const char *blank = strchr(topic->name, ' ');
    size_t length = strcspn(topic->name, " ");
    return (strlen(word) == length && strncmp(topic->name, word, length) == 0) ||
           (blank && strcmp(blank + 1, word) == 0);
}

static void help_print_indented(const char *lines, struct buffer *text)
{
    for (const char *end; (end = strchr(lines, '\n')); lines = end + 1) {
        buffer_print(text, "  %.*s\n", (int)(end - lines), lines);
    }
}

static void help_print_topic(const struct topic *topic, struct buffer *text)
{
    help_print_indented(topic->forms, text);
    buffer_print(text, "%s\n%s", topic->summary, topic->notes);
    if (topic->example) {
        buffer_print(text, "Example:\n");
        help_print_indented(topic->example, text);
    }
}

static void help_print_list(struct buffer *text)
{
    for (size_t i = 0; i < COUNT_OF(topics); i++) {
        buffer_print(text, "%-14s%s\n", topics[i].name, topics[i].summary);
    }
    buffer_print(text, "Statements end with a semicolon. HELP GRANT, for example, says more.\n");
}

/* Narrows `chosen` to the topics that have the word, unless that would leave none. */
static void help_narrow(bool chosen[COUNT_OF(topics)], const char *word)
{
    bool leaves_any = false;
    for (size_t i = 0; i < COUNT_OF(topics); i++) {
        leaves_any = leaves_any || (chosen[i] && help_has_word(&topics[i], word));
    }
    for (size_t i = 0; leaves_any && i < COUNT_OF(topics); i++) {
        chosen[i] = chosen[i] && help_has_word(&topics[i], word);
    }
}

bool help_print(const char *words, struct buffer *text, struct error *error)
{
    if (words[0] == '\0') {
        help_print_list(text);
        return true;
    }
    bool chosen[COUNT_OF(topics)];
    memset(chosen, true, sizeof chosen);
    char *copy = memory_format_text("%s", words);
    char *rest = copy;
    /* Only the first word must be known, so that HELP works in front of any statement. */
    const char *word = help_find_word(strsep(&rest, " "), error);
    bool is_known = word != NULL;
    while (word) {
        help_narrow(chosen, word);
        const char *next = strsep(&rest, " ");
        word = help_find_word(next ? next : "", &(struct error){0});
    }
    free(copy);
    const char *separator = "";
    for (size_t i = 0; is_known && i < COUNT_OF(topics); i++) {
        if (chosen[i]) {
            buffer_print(text, "%s", separator);
            help_print_topic(&topics[i], text);
            separator = "\n";
        }
    }
    return is_known;
}
