/* dbutil: manages users, rights and structures, from a file, standard input, a prompt or dialogs.
 */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/text.h"
#include "ctl/dbutil/console/console.h"
#include "ctl/dbutil/parser.h"
#include "ctl/dbutil/runner.h"
#include "ctl/prompt/prompt.h"

enum {
    DEFAULT_ERRORS_MAX = 100
};

static const struct tool tool = {
    .name = "dbutil",
    .letters = "ine:vT" ADMIN_LETTERS,
    .usage = "usage: dbutil [options] [file]\n"
             "Manages users, rights and structures. A script is carried out whole or not at all.\n"
             "With - or no file it reads standard input, and on a terminal it prompts. There,\n"
             "HELP lists the statements.\n\n"
             "  -n           only check the script, and show what it would do\n"
             "  -v           show what it does; -vv also echoes it, without its passwords\n"
             "  -e count     stop checking after so many errors (default 100)\n"
             "  -T           types and lengths are TurboIMAGE's\n"
             "  --allow-loss cut strings and round numbers that do not fit a changed item\n"
             "  -i           prompt, after the file if there is one\n"
             "  --dialogs    open the full-screen dialogs, after the file if there is one\n"
             "  -t, -d       accepted for old scripts\n" ADMIN_USAGE,
    .long_options = {{"allow-loss", 'L', false}, {"dialogs", 'D', false}},
    .old_options = {TOOL_OLD_DEBUG, {"t:", TOOL_IGNORED, "dbutil writes no temporary files"}}};

static bool dbutil_run_file(struct runner *runner, const char *path, struct error *error)
{
    runner->source = path;
    if (strcmp(path, "-") == 0) {
        runner->source = "input";
        path = "/dev/stdin";
    }
    struct buffer text = {0};
    bool ok = text_read_file(path, &text, error);
    if (ok && runner->verbosity > 1) {
        struct buffer echo = {0};
        parser_echo(buffer_get_text(&text), &echo);
        fputs(buffer_get_text(&echo), stdout);
        fflush(stdout);
        buffer_free(&echo);
    }
    if (ok && !runner_run_text(runner, buffer_get_text(&text), 1)) {
        if (runner->is_outcome_unknown) {
            ok = error_set(error, "see whether the script took effect before you run it again");
        } else {
            ok = error_set(error, "nothing was changed");
        }
    }
    buffer_free(&text);
    return ok;
}

int main(int argc, char **argv)
{
    struct tool_options options;
    tool_parse_options(&tool, argc, argv, 0, 1, &options);
    uint64_t errors_max = DEFAULT_ERRORS_MAX;
    if (options.values['e'] && !text_parse_number(options.values['e'], UINT32_MAX, &errors_max)) {
        tool_refuse_usage(&tool, "-e needs a number");
    }
    if (errors_max == 0) {
        errors_max = UINT32_MAX;
    }
    struct runner runner = {.options = &options,
                            .source = "",
                            .errors_max = (uint32_t)errors_max,
                            .verbosity = options.counts['v']};
    bool shows_dialogs = options.values['D'] != NULL;
    if (shows_dialogs && !prompt_is_available()) {
        tool_refuse_usage(&tool, "--dialogs needs a terminal");
    }
    bool prompts =
        options.values['i'] || (!shows_dialogs && options.word_count == 0 && isatty(STDIN_FILENO));
    struct error error = {0};
    bool ok = true;
    if (options.word_count > 0) {
        ok = dbutil_run_file(&runner, options.words[0], &error);
    } else if (!prompts && !shows_dialogs) {
        ok = dbutil_run_file(&runner, "-", &error);
    }
    /* An EXIT in the file ends only the file. */
    runner.has_exited = false;
    if (ok && shows_dialogs) {
        ok = console_run_dialogs(&runner, &error);
    }
    if (ok && prompts) {
        ok = console_run_prompt(&runner);
    }
    runner_free(&runner);
    return tool_finish(&tool, ok, &error);
}
