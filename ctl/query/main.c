/* query3k: looks at and corrects the entries of databases, in the language of QUERY. */
#include <locale.h>
#include <strings.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/base/tool.h"
#include "ctl/query/commands/completion.h"
#include "ctl/query/commands/control.h"
#include "ctl/query/commands/interpreter.h"
#include "ctl/query/text/interrupt.h"

enum {
    DEFAULT_MEMORY_MB = 64,
    MEMORY_MAX_MB = 65536
};

static const struct tool tool = {
    .name = "query3k",
    .letters = "b:m:qu:p:h:z:",
    .usage = "usage: query3k [options] [line ... | xeq file]\n"
             "Finds, prints and corrects entries, in the language of QUERY. On a terminal it\n"
             "prompts, and HELP lists the commands. It also runs a script from standard input,\n"
             "from the file in QSIN, or from its arguments, and stops at the first error.\n\n"
             "  -b database  open this database first\n"
             "  -m mode      in this mode (default 1; 5 only reads)\n"
             "  --no-locks   do not lock sets to read them\n"
             "  --table      print results as an aligned table\n"
             "  --csv        print them as CSV\n"
             "  --json       print them as JSON\n"
             "  -q           print only results on standard output; this is the default with\n"
             "               lines as arguments, --csv or --json\n"
             "  -z charset   of the databases' text: iso88591 (the default), roman8 or utf8\n"
             "  --memory mb  for each selection or sort, beyond which it uses TMPDIR (64)\n"
             "  -u user      user name, or file:PATH (default: EQ_DBUSER, then public)\n"
             "  -p password  password, or file:PATH (default: EQ_DBPASSWORD)\n"
             "  -h host      server, as host[:service] (default: EQ_DBSERVER)\n\n"
             "Put -- before the lines if one of them begins with a minus.\n"
             "Example: query3k -b SHOP --csv 'LIST ORDERS FOR CUSTOMER-NO=7'\n",
    .long_options = {{"no-locks", 'N', false},
                     {"table", 'T', false},
                     {"csv", 'C', false},
                     {"json", 'J', false},
                     {"memory", 'M', true}}};

static uint64_t main_read_number(const char *text, uint64_t usual, uint64_t maximum,
                                 const char *complaint)
{
    uint64_t number = usual;
    if (text && (!text_parse_number(text, maximum, &number) || number == 0)) {
        tool_refuse_usage(&tool, complaint);
    }
    return number;
}

static void main_read_options(const struct tool_options *options, struct query *query)
{
    const char *const *values = options->values;
    query->memory_bytes = (size_t)main_read_number(values['M'], DEFAULT_MEMORY_MB, MEMORY_MAX_MB,
                                                   "--memory takes megabytes from 1 to 65536")
                          << 20;
    if (values['b']) {
        query_set_text(&query->primary.name, values['b']);
        query->primary.mode = (uint32_t)main_read_number(values['m'], 1, DATABASE_MODE_MAX,
                                                         "-m takes a mode from 1 to 9");
    } else if (values['m']) {
        tool_refuse_usage(&tool, "-m needs -b");
    }
    if (options->counts['T'] + options->counts['C'] + options->counts['J'] > 1) {
        tool_refuse_usage(&tool, "give only one of --table, --csv and --json");
    }
    if (values['T']) {
        query->format = TABLE_ALIGNED;
    } else if (values['C']) {
        query->format = TABLE_CSV;
    } else if (values['J']) {
        query->format = TABLE_JSON;
    }
    query->report_format = query->format;
    query->has_lock_option = !values['N'];
    query->language = language_get(0);
    query->user = values['u'];
    query->user_password = values['p'];
    if (values['p'] && !values['u']) {
        const char *user = getenv("EQ_DBUSER");
        query->user = user && user[0] != '\0' ? user : "public";
    }
    if (values['h']) {
        setenv("EQ_DBSERVER", values['h'], true);
    }
    const char *charset = values['z'] ? values['z'] : getenv("EQ_DBCHARSET");
    struct error error;
    if (!charset_load(&query->charset, charset && charset[0] != '\0' ? charset : "iso88591",
                      &error)) {
        tool_refuse_usage(&tool, error.text);
    }
}

/* Chooses where commands come from, and where messages go. */
static bool main_open_console(const struct tool_options *options, bool has_xeq, struct query *query,
                              struct error *error)
{
    struct console *console = &query->console;
    charset_load_locale(&console->terminal);
    /* A script that is not UTF-8 was saved in the locale's character set, or else the database's.
     */
    const struct charset *legacy = console->terminal.is_utf8 ? &query->charset : &console->terminal;
    const char *path = getenv("QSIN");
    path = path && path[0] != '\0' ? path : NULL;
    bool has_lines = options->word_count > 0 && !has_xeq;
    if (has_lines) {
        script_open_words(&console->input, options->words, options->word_count, legacy);
    } else if (!script_open(&console->input, path, legacy, error)) {
        return false;
    }
    if (has_lines && query->format == TABLE_QUERY) {
        query->format = TABLE_ALIGNED;
    }
    console->is_interactive = options->word_count == 0 && !path && isatty(STDIN_FILENO);
    console->input.is_verbatim |= console->is_interactive;
    console->is_quiet = !console->is_interactive && (has_lines || options->values['q'] ||
                                                     options->values['C'] || options->values['J']);
    console->messages = console->is_quiet ? stderr : stdout;
    console->notes = stderr;
    console->ends_with_file = has_xeq;
    query->listing = (struct listing){.console = console, .terminal = stdout};
    return true;
}

static bool main_run_xeq(const struct tool_options *options, struct query *query)
{
    struct buffer command = {0};
    for (size_t i = 0; i < options->word_count; i++) {
        const char *word = options->words[i];
        /* The shell has taken off the quotes that a name with blanks needs. */
        const char *quote = i > 0 && strchr(word, ' ') && !strchr(word, '"') ? "\"" : "";
        buffer_print(&command, "%s%s%s ", quote, word, quote);
    }
    bool ok = interpreter_run_command(query, buffer_get_text(&command)) && interpreter_run(query);
    buffer_free(&command);
    return ok;
}

static bool main_run(const struct tool_options *options, bool has_xeq, struct query *query)
{
    struct console *console = &query->console;
    if (!console->is_quiet) {
        control_print_banner(query);
    }
    if (query->primary.name && !query_open_database(query, 0, &query->primary)) {
        console_report_fault(console, &query->fault);
        return false;
    }
    if (has_xeq) {
        return main_run_xeq(options, query);
    }
    struct completion completion = completion_make(query);
    if (console->is_interactive) {
        interrupt_install();
    }
    if (console->is_interactive && prompt_is_available()) {
        console->prompt = prompt_create(tool.name, &completion.completer);
    }
    bool ok = interpreter_run(query);
    prompt_destroy(console->prompt);
    return ok;
}

int main(int argc, char **argv)
{
    setlocale(LC_CTYPE, "");
    struct tool_options options;
    tool_parse_options(&tool, argc, argv, 0, SIZE_MAX, &options);
    struct query *query = memory_allocate(1, sizeof *query);
    main_read_options(&options, query);
    bool has_xeq = options.word_count > 1 && (strcasecmp(options.words[0], "xeq") == 0 ||
                                              strcasecmp(options.words[0], "x") == 0);
    struct error error = {0};
    bool ok =
        main_open_console(&options, has_xeq, query, &error) && main_run(&options, has_xeq, query);
    ok = listing_finish(&query->listing, &error) && ok;
    query_free(query);
    free(query);
    return tool_finish(&tool, ok, &error);
}
