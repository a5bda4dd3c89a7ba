#include "tests/support/cluster/terminal.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/system.h"

enum {
    TERMINAL_WAIT_MS = 30000,
    TERMINAL_POLL_MS = 5
};

/* With -N a client never starts a server of its own, which nothing would stop. */
#define TMUX "tmux -u -N -S %s "

struct terminal {
    struct cluster shell; /* a copy with its own output, to run commands in the same directory */
    char name[32];        /* of the socket, and the start of the names of its other files */
    pid_t server;
};

static void terminal_write_file(const struct terminal *terminal, const char *suffix,
                                const char *text)
{
    char name[64];
    snprintf(name, sizeof name, "%s.%s", terminal->name, suffix);
    cluster_write_file(&terminal->shell, name, text);
}

static _Noreturn void terminal_become_server(const struct terminal *terminal)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    char config[64];
    snprintf(config, sizeof config, "%s.conf", terminal->name);
    int nothing = open("/dev/null", O_RDWR);
    dup2(nothing, STDIN_FILENO);
    dup2(nothing, STDOUT_FILENO);
    setenv("HOME", terminal->shell.directory, 1);
    setenv("LC_ALL", "C.UTF-8", 1);
    setenv("SHELL", "/bin/sh", 1);
    unsetenv("XDG_STATE_HOME");
    unsetenv("EDITRC");
    unsetenv("LINES");
    unsetenv("COLUMNS");
    if (chdir(terminal->shell.directory) == 0) {
        execlp("tmux", "tmux", "-u", "-D", "-S", terminal->name, "-f", config, (char *)NULL);
    }
    _exit(127);
}

/* Pauses before the next look at the screen, or fails the test if the time is up. */
static void terminal_pause(struct terminal *terminal, uint64_t start_ms, const char *awaited)
{
    if (system_read_clock_ms() > start_ms + TERMINAL_WAIT_MS) {
        cluster_run(&terminal->shell, TMUX "capture-pane -p", terminal->name);
        fprintf(stderr, "%s", cluster_get_output(&terminal->shell));
        fail_test("gave up waiting, at the screen above, for: %s", awaited);
    }
    system_sleep_ms(TERMINAL_POLL_MS);
}

struct terminal *terminal_start(const struct cluster *cluster, const char *command)
{
    static int started;
    struct terminal *terminal = memory_allocate(1, sizeof *terminal);
    terminal->shell = *cluster;
    terminal->shell.output = (struct buffer){0};
    snprintf(terminal->name, sizeof terminal->name, "terminal%d", ++started);
    terminal_write_file(
        terminal, "conf",
        "set -g status off\nset -g default-terminal screen\nset -s escape-time 0\n");
    /* The shell outlives Ctrl-C and the command, so that tmux keeps the screen as it was left. */
    char *script = memory_format_text("trap : INT\n(trap : INT\n%s\n)\necho $? >%s.status\n"
                                      "while read -r line; do :; done\n",
                                      command, terminal->name);
    terminal_write_file(terminal, "sh", script);
    free(script);
    terminal->server = fork();
    assert_true(terminal->server >= 0);
    if (terminal->server == 0) {
        terminal_become_server(terminal);
    }
    uint64_t start_ms = system_read_clock_ms();
    while (cluster_run(&terminal->shell, TMUX "new-session -d -x 80 -y 24 sh %s.sh", terminal->name,
                       terminal->name) != 0) {
        if (waitpid(terminal->server, NULL, WNOHANG) != 0) {
            fail_test("tmux did not start: %s", cluster_get_output(&terminal->shell));
        }
        terminal_pause(terminal, start_ms, "tmux to start");
    }
    return terminal;
}

void terminal_stop(struct terminal *terminal)
{
    assert_int_equal(kill(terminal->server, SIGKILL), 0);
    assert_int_equal(waitpid(terminal->server, NULL, 0), terminal->server);
    buffer_free(&terminal->shell.output);
    free(terminal);
}

void terminal_type(struct terminal *terminal, const char *text)
{
    terminal_write_file(terminal, "typed", text);
    assert_runs(&terminal->shell, TMUX "load-buffer \"$PWD/%s.typed\" \\; paste-buffer -d",
                terminal->name, terminal->name);
}

void terminal_press(struct terminal *terminal, const char *keys)
{
    assert_runs(&terminal->shell, TMUX "send-keys %s", terminal->name, keys);
}

void terminal_resize(struct terminal *terminal, int columns, int rows)
{
    assert_runs(&terminal->shell, TMUX "resize-window -x %d -y %d", terminal->name, columns, rows);
}

const char *terminal_read_screen(struct terminal *terminal)
{
    assert_runs(&terminal->shell, TMUX "capture-pane -p", terminal->name);
    return cluster_get_output(&terminal->shell);
}

const char *terminal_await(struct terminal *terminal, const char *words)
{
    uint64_t start_ms = system_read_clock_ms();
    while (!strstr(terminal_read_screen(terminal), words)) {
        terminal_pause(terminal, start_ms, words);
    }
    return cluster_get_output(&terminal->shell);
}

static size_t terminal_measure_trimmed(const char *text)
{
    size_t size = strlen(text);
    while (size > 0 && (text[size - 1] == '\n' || text[size - 1] == ' ')) {
        size--;
    }
    return size;
}

const char *terminal_await_last(struct terminal *terminal, const char *words)
{
    uint64_t start_ms = system_read_clock_ms();
    size_t wanted = terminal_measure_trimmed(words);
    for (;;) {
        const char *screen = terminal_read_screen(terminal);
        size_t size = terminal_measure_trimmed(screen);
        if (size >= wanted && memcmp(screen + size - wanted, words, wanted) == 0) {
            return screen;
        }
        terminal_pause(terminal, start_ms, words);
    }
}

const char *terminal_await_absence(struct terminal *terminal, const char *words)
{
    uint64_t start_ms = system_read_clock_ms();
    while (strstr(terminal_read_screen(terminal), words)) {
        terminal_pause(terminal, start_ms, "some words to go");
    }
    return cluster_get_output(&terminal->shell);
}

int terminal_await_exit(struct terminal *terminal)
{
    uint64_t start_ms = system_read_clock_ms();
    while (cluster_run(&terminal->shell, "grep -s . %s.status", terminal->name) != 0) {
        terminal_pause(terminal, start_ms, "the command to end");
    }
    return (int)strtol(cluster_get_output(&terminal->shell), NULL, 10);
}
