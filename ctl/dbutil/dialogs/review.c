#include "ctl/dbutil/dialogs/review.h"

#include <errno.h>
#include <stdio.h>
#include <termios.h>
#include <unistd.h>

#include "common/base/text.h"
#include "ctl/dbutil/dialogs/script.h"
#include "ctl/dbutil/screen/viewer.h"

static bool review_write_file(const char *path, const struct buffer *script, struct error *error)
{
    FILE *file = fopen(path, "wxe");
    if (!file) {
        return error_set(error, "cannot create %.200s: %s", path, strerror(errno));
    }
    bool is_written = fwrite(script->data, 1, script->size, file) == script->size;
    if (fclose(file) != 0 || !is_written) {
        error_set(error, "cannot write %.200s: %s", path, strerror(errno));
        unlink(path);
        return false;
    }
    return true;
}

bool review_save(struct dialog *dialog)
{
    struct form_input input = {.label = "File",
                               .kind = FORM_TEXT,
                               .hint = "A new file. Passwords are not saved: the script reads each "
                                       "from a file USER.password."};
    struct form form = {.title = "Save the script", .inputs = &input, .count = 1};
    struct buffer script = {0};
    if (dialog->draft.structure.turboimage && dialog->draft.step_count > 0) {
        buffer_print(&script, "# Its types are TurboIMAGE's, so run it with dbutil -T.\n");
    }
    script_write(&dialog->draft, SCRIPT_TO_SAVE, &script);
    bool is_saved = false;
    while (!is_saved && form_run(&dialog->screen, &form)) {
        struct error error;
        is_saved =
            review_write_file(input.value.text, &script, &error) || dialog_refuse(dialog, &error);
    }
    if (is_saved) {
        screen_say(&dialog->screen, "The script is saved in %s.", input.value.text);
    }
    buffer_free(&script);
    return is_saved;
}

/* Prints the script with its line numbers, to which errors refer. */
static void review_print_script(const struct draft *draft)
{
    struct buffer script = {0};
    struct buffer shown = {0};
    script_write(draft, SCRIPT_TO_SHOW, &script);
    char *rest = buffer_get_text(&script);
    size_t number = 0;
    for (const char *line; (line = text_take_line(&rest));) {
        buffer_print(&shown, "%4zu  ", ++number);
        screen_append_printable(&shown, line);
        buffer_print(&shown, "\n");
    }
    printf("\n%s", buffer_get_text(&shown));
    fflush(stdout);
    buffer_free(&script);
    buffer_free(&shown);
}

/* Waits for Enter. Keys that were pressed during a long run must not clear its result away. */
static void review_await_enter(const char *outcome)
{
    tcflush(STDIN_FILENO, TCIFLUSH);
    printf("%s Press Enter.", outcome);
    fflush(stdout);
    char byte = '\0';
    while (byte != '\n') {
        ssize_t count = read(STDIN_FILENO, &byte, 1);
        if (count == 0 || (count < 0 && errno != EINTR)) {
            putchar('\n');
            break;
        }
    }
    fflush(stdout);
}

static const char *review_describe_outcome(const struct runner *runner, bool ok, bool only_checks)
{
    if (ok) {
        return only_checks ? "The check found no error, and nothing was changed."
                           : "The script has run.";
    }
    if (runner->is_outcome_unknown) {
        return "See whether the script took effect before you run it again.";
    }
    return "The script has errors, and nothing was changed.";
}

/*
 * Runs the script on the ordinary screen, where its progress shows and its output stays. Returns
 * true if it has changed the server.
 */
static bool review_execute(struct dialog *dialog, bool only_checks)
{
    struct runner *runner = dialog->runner;
    const struct tool_options *usual_options = runner->options;
    const char *usual_source = runner->source;
    struct tool_options options = *usual_options;
    only_checks = only_checks || options.values['n'];
    options.values['n'] = only_checks ? "" : NULL;
    options.values['L'] = dialog->allows_loss ? "" : NULL;
    struct buffer script = {0};
    script_write(&dialog->draft, SCRIPT_TO_RUN, &script);
    screen_suspend();
    review_print_script(&dialog->draft);
    runner->options = &options;
    runner->source = "script";
    runner->is_outcome_unknown = false;
    bool ok = runner_run_text(runner, buffer_get_text(&script), 1);
    runner->options = usual_options;
    runner->source = usual_source;
    buffer_free(&script);
    const char *outcome = review_describe_outcome(runner, ok, only_checks);
    review_await_enter(outcome);
    screen_say(&dialog->screen, "%s", outcome);
    return ok && !only_checks;
}

void review_run(struct dialog *dialog)
{
    struct buffer script = {0};
    if (script_write(&dialog->draft, SCRIPT_TO_SHOW, &script) == 0) {
        screen_say(&dialog->screen, "There are no changes yet.");
        buffer_free(&script);
        return;
    }
    struct viewer viewer = {.title = "Script",
                            .keys = "r Run  c Check  s Save  l Allow or refuse loss  Esc Back",
                            .commands = "rcsl"};
    for (int key = 0; key != SCREEN_BACK;) {
        viewer.hint = dialog->allows_loss ? "The script runs whole or not at all. Values that do "
                                            "not fit a changed item WILL BE CUT OR ROUNDED."
                                          : "The script runs whole or not at all. A value that "
                                            "does not fit a changed item is an error.";
        key = viewer_run(&dialog->screen, &viewer, buffer_get_text(&script));
        if (key == 'l') {
            dialog->allows_loss = !dialog->allows_loss;
        } else if (key == 's') {
            review_save(dialog);
        } else if (key != SCREEN_BACK && review_execute(dialog, key == 'c')) {
            dialog->allows_loss = dialog->runner->options->values['L'] != NULL;
            dialog_load(dialog, draft_get_database(&dialog->draft));
            break;
        }
    }
    buffer_free(&script);
}
