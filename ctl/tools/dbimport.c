/*
 * dbimport: reads the options, finds the files, and reports the outcome. Each file is checked and
 * loaded by ctl/transfer/import_file.h.
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <strings.h>
#include <unistd.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/disk/file.h"
#include "ctl/shared/output.h"
#include "ctl/transfer/import_file.h"
#include "ctl/transfer/transfer.h"

static const struct tool tool = {
    .name = "dbimport",
    .letters = "u:p:h:i:s:f:z:r:e:vtd",
    .long_options = {{"csv", 'C', false},
                     {"resume", 'R', true},
                     {"decimal", 'D', true},
                     {"header", 'H', true},
                     {"short-rows", 'S', false},
                     {"totals", 'T', true},
                     {"no-check", 'N', false},
                     {"allow-loss", 'A', false}},
    .usage =
        "usage: dbimport [options] database [set ...]\n"
        "Adds the entries in the files DATABASE.NNN.exp. Each file is checked first, and one\n"
        "with a bad row is not loaded at all.\n\n"
        "  -i directory where the files are\n"
        "  -s file      read one file instead; - is standard input\n"
        "  -e file      put bad rows there, with their causes, and go on\n"
        "  -r file      match sets and items by name, and by the rules in this file; - for none\n"
        "  --allow-loss with -r, cut or round values that do not fit, and count them\n"
        "  -t, -d       show each value as it is assigned\n"
        "  --csv        CSV with a header row of item names, as DATABASE.NNN.csv\n"
        "  --header n   the header row is in line n; skip all above it\n"
        "  --short-rows numbers that are missing at the end of a CSV row are zero\n"
        "  --totals skip|keep\n"
        "               what to do with CSV rows that look like totals (default: refuse them)\n"
        "  --no-check   load at once; a bad row stops it, with all rows before it loaded\n"
        "  --resume [NNN:]LINE\n"
        "               skip all that comes before this file and line\n" TRANSFER_USAGE};

static volatile sig_atomic_t interrupted;

static void import_on_signal(int number)
{
    interrupted = number;
}

/*
 * Returns N for a name DATABASE.N.exp (or .csv), with any number of digits and in any letter case.
 * Returns 0 for any other name.
 */
static uint32_t import_parse_file_name(const struct import *import, const char *name)
{
    size_t length = strlen(import->database.schema.name);
    if (strncasecmp(name, import->database.schema.name, length) != 0 || name[length] != '.' ||
        !text_is_digit(name[length + 1])) {
        return 0;
    }
    char *end;
    unsigned long number = strtoul(name + length + 1, &end, 10);

    if (number > SCHEMA_SETS_MAX || *end != '.' || strcasecmp(end + 1, import->extension) != 0) {
        return 0;
    }
    return (uint32_t)number;
}

/* Reads the files in the order of their set numbers, which puts masters before their details. */
static bool import_read_directory(struct import *import, struct error *error)
{
    const char *directory = import->directory;
    const char *files[SCHEMA_SETS_MAX + 1] = {NULL};
    struct buffer names = {0};
    bool ok = file_list(&file_system_posix, directory, &names, error);
    uint32_t count = 0;
    for (size_t at = 0; ok && at < names.size; at += strlen((char *)names.data + at) + 1) {
        const char *name = (char *)names.data + at;
        uint32_t number = import_parse_file_name(import, name);
        if (number != 0 && files[number]) {
            ok = error_set(error, "%s has both %s and %s; remove one", directory, files[number],
                           name);
        }
        files[number] = name;
        count += number != 0;
    }
    if (ok && count == 0) {
        ok = error_set(error,
                       "%s has no file %s.NNN.%s; name a directory with -i, or a file with -s",
                       directory, import->database.schema.name, import->extension);
    }
    for (uint32_t number = MAX(import->resume_file, 1); ok && number <= SCHEMA_SETS_MAX; number++) {
        bool needed = import->options->values['r'] || import->options->word_count == 1 ||
                      import->database.sets[number - 1].chosen;
        if (files[number] && needed) {
            char *path = memory_format_text("%s/%s", directory, files[number]);
            ok = import_file_load(import, path, number, error);
            free(path);
        }
    }
    buffer_free(&names);
    return ok;
}

/* Returns whether the path leads to one of the import's input files, or to its rules. */
static bool import_will_read(const struct import *import, const char *path)
{
    const char *const *values = import->options->values;
    if (values['r'] && output_is_same_file(values['r'], path)) {
        return true;
    }
    if (values['s']) {
        return output_is_same_file(values['s'], path);
    }
    const char *directory = import->directory;
    struct buffer names = {0};
    bool is_input = false;
    file_list(&file_system_posix, directory, &names, &(struct error){0});
    for (size_t at = 0; !is_input && at < names.size; at += strlen((char *)names.data + at) + 1) {
        const char *name = (char *)names.data + at;
        char *input = memory_format_text("%s/%s", directory, name);
        is_input = import_parse_file_name(import, name) != 0 && output_is_same_file(input, path);
        free(input);
    }
    buffer_free(&names);
    return is_input;
}

/* Opens the file of -e. With --resume, it keeps the rows that the earlier run rejected. */
static bool import_open_rejects(struct import *import, const char *path, struct error *error)
{
    if (import_will_read(import, path)) {
        return error_set(error,
                         "-e would overwrite the file that is being read; name another file");
    }
    if (!output_check_path(path, error)) {
        return false;
    }
    int mode = import->options->values['R'] ? O_APPEND : O_TRUNC;
    int descriptor = open(path, O_WRONLY | O_CREAT | O_CLOEXEC | mode, 0600);
    if (descriptor >= 0) {
        import->loader.rejects = fdopen(descriptor, "w");
    }
    if (!import->loader.rejects) {
        return error_set(error, "cannot write %s: %s", path, strerror(errno));
    }
    return true;
}

static bool import_read_rules(struct import *import, const char *path, struct error *error)
{
    struct buffer text = {0};
    bool ok =
        text_read_file(path, &text, error) &&
        rules_parse(path, buffer_get_text(&text), &import->database.schema, &import->rules, error);
    buffer_free(&text);
    return ok;
}

/* Opens the database and reads all input. Returns false if it stopped before the end. */
static bool import_run(struct import *import, struct error *error)
{
    const char *const *values = import->options->values;
    struct tool_options logon = transfer_make_logon_options(import->options);
    if (!admin_open_database(&logon, &import->database, error)) {
        return false;
    }
    bool has_rules = values['r'] && strcmp(values['r'], "-") != 0;
    if (has_rules && !import_read_rules(import, values['r'], error)) {
        return false;
    }
    if (!loader_open(&import->loader, error)) {
        return false;
    }
    if (values['e'] && !import_open_rejects(import, values['e'], error)) {
        return false;
    }
    if (values['s']) {
        return import_file_load(import, values['s'], 0, error);
    }
    return import_read_directory(import, error);
}

/*
 * After all input has been read, fails if a rule's source was never found, or rows were rejected.
 */
static bool import_check_outcome(const struct import *import, struct error *error)
{
    const struct schema *schema = &import->database.schema;
    for (uint32_t set = 0; import->resume_line == 0 && set < schema->set_count; set++) {
        const char *from = import->rules.sets[set].from;
        if (from && !import->has_source[set] && import->database.sets[set].chosen) {
            return error_set(error, "the files have no rows of a set %.40s, for %s", from,
                             schema->sets[set].name);
        }
        if (!import->database.sets[set].chosen || import->has_source[set]) {
            continue;
        }
        if (import->options->word_count > 1) {
            fprintf(stderr, "dbimport: the files have no rows for %s\n", schema->sets[set].name);
        } else if (!import->options->values['s'] && schema->sets[set].kind != SET_AUTOMATIC) {
            fprintf(stderr, "dbimport: %s has no file with rows for %s, such as %s.%03u.%s\n",
                    import->directory, schema->sets[set].name, schema->name, set + 1,
                    import->extension);
        }
    }
    return import->loader.rejected == 0 ||
           error_set(error, "%" PRIu64 " bad row%s not loaded; see %s", import->loader.rejected,
                     import->loader.rejected == 1 ? " was" : "s were",
                     import->options->values['e']);
}

static void import_print_counts(const struct import *import, FILE *to, bool all)
{
    fprintf(to,
            "Processing database : %s\n\nDATA SET                 LOADED\n---------------- --- - "
            "--------\n",
            import->database.schema.name);
    for (uint32_t i = 0; i < import->database.schema.set_count; i++) {
        const struct schema_set *set = &import->database.schema.sets[i];
        if (import->loader.loaded[i] > 0 ||
            (import->database.sets[i].chosen && set->kind != SET_AUTOMATIC &&
             (all || import->has_source[i]))) {
            fprintf(to, "%-16s %03u %c %8" PRIu64 "\n", set->name, i + 1, set->kind,
                    import->loader.loaded[i]);
        }
    }
}

/* Reports how many values --allow-loss has cut or rounded. */
static void import_print_changes(const struct import *import)
{
    uint64_t total = 0;
    for (uint32_t i = 0; i < import->database.schema.set_count; i++) {
        uint64_t count = import->loader.changed[i];
        if (count > 0) {
            printf("%s: %" PRIu64 " value%s changed to fit\n", import->database.schema.sets[i].name,
                   count, count == 1 ? "" : "s");
        }
        total += count;
    }
    if (total == 0) {
        printf("0 values changed\n");
    }
}

/* Prints the counts, the error and how to resume, and returns the exit status. */
static int import_finish(struct import *import, bool read_all, struct error *error)
{
    bool ok = read_all && import_check_outcome(import, error);
    bool has_begun = import->loader.path != NULL;
    if (has_begun && (!ok || import->options->values['v'])) {
        import_print_counts(import, ok ? stdout : stderr, ok);
    }
    if (has_begun && import->notation.allows_loss) {
        import_print_changes(import);
    }
    int status = tool_finish(&tool, ok, error);
    if (import->is_checking) {
        bool has_bad_row =
            import->loader.target_count > 0 && !import->loader.rejects && !interrupted;
        fprintf(stderr, "Nothing of this file was loaded.%s\n",
                has_bad_row ? " With -e FILE, bad rows are set aside instead." : "");
    }
    bool may_resume = !import->is_checking || import->number != 0;
    if (may_resume && !read_all && has_begun && import->loader.stop_line != 0) {
        char file[16] = "";
        if (import->number != 0) {
            snprintf(file, sizeof file, "%03u:", import->number);
        }
        uint64_t line = import->loader.stop_line;
        if (import->number == import->resume_file) {
            line = MAX(line, import->resume_line);
        }
        fprintf(stderr, "%s To go on, run it again with --resume %s%" PRIu64 "\n",
                import->is_checking
                    ? "The files before it have been dealt with."
                    : "All rows before that one have been dealt with, and none after it.",
                file, line);
    }
    return status;
}

/* Parses the value of --resume, which is NNN:LINE, or with -s only LINE. */
static bool import_parse_resume(struct import *import, const char *text)
{
    if (import->options->values['s']) {
        return text_parse_number(text, UINT64_MAX, &import->resume_line);
    }
    char *copy = memory_format_text("%s", text);
    char *line = copy;
    const char *file_text = strsep(&line, ":");
    uint64_t file = 0;
    bool ok = line && text_parse_number(file_text, SCHEMA_SETS_MAX, &file) && file > 0;
    ok = ok && text_parse_number(line, UINT64_MAX, &import->resume_line);
    import->resume_file = (uint32_t)file;
    free(copy);
    return ok;
}

static bool import_parse_options(struct import *import, struct error *error)
{
    const char *const *values = import->options->values;
    if (values['i'] && values['s']) {
        return error_set(error, "-i and -s cannot be used together");
    }
    if (values['A'] && !values['r']) {
        return error_set(error, "--allow-loss needs -r; give -r - to match items by name");
    }
    if (!notation_read_options(import->options, &import->notation, error)) {
        return false;
    }
    import->directory = values['i'] ? values['i'] : ".";
    import->extension = import->notation.csv ? "csv" : "exp";
    if (values['R'] && !import_parse_resume(import, values['R'])) {
        return error_set(error, "--resume takes NNN:LINE, or with -s only LINE");
    }
    return true;
}

int main(int argc, char **argv)
{
    struct tool_options options;
    tool_parse_options(&tool, argc, argv, 1, SIZE_MAX, &options);
    struct import *import = memory_allocate(1, sizeof *import);
    import->options = &options;
    import->interrupted = &interrupted;
    import->key_check.loader = &import->loader;
    import->loader.database = &import->database;
    import->loader.traces = options.values['t'] || options.values['d'];
    struct error error = {0};
    if (!import_parse_options(import, &error)) {
        free(import);
        tool_refuse_usage(&tool, error.text);
    }
    /* The first signal stops the import at a row that it can be resumed from. A second one kills
     * it. */
    struct sigaction action = {.sa_handler = import_on_signal, .sa_flags = (int)SA_RESETHAND};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    bool read_all = import_run(import, &error);
    int status = import_finish(import, read_all, &error);
    if (import->loader.rejects) {
        fclose(import->loader.rejects);
    }
    key_check_free(&import->key_check);
    loader_free(&import->loader);
    rules_free(&import->rules);
    admin_close_database(&import->database);
    free(import);
    return status;
}
