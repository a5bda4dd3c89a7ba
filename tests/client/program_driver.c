#include "tests/client/program_driver.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/system.h"

enum {
    STEPS_MAX = 64,
    AWAIT_WITHIN_MS = 20000
};

struct cluster *driven_program_create_cluster(void)
{
    /* The program's faults are injected in send and recv, which shared memory would bypass. */
    struct cluster *cluster = cluster_create_with_database(
        (struct cluster_options){.config = "EnableIPC = 0"}, "DB", DRIVEN_PROGRAM_SCHEMA);
    cluster_add_database(cluster, "OTHER", "", DRIVEN_PROGRAM_SCHEMA);
    return cluster;
}

struct driven_program driven_program_start(const char *steps)
{
    char *copy = memory_format_text("%s", steps);
    char *words[STEPS_MAX + 2] = {TEST_BUILD_DIRECTORY "/tests/driven_program"};
    char *rest = copy;
    for (size_t i = 1; rest; i++) {
        CHECK(i <= STEPS_MAX);
        words[i] = strsep(&rest, " ");
    }
    int ends[2];
    assert_int_equal(pipe2(ends, O_CLOEXEC | O_NONBLOCK), 0);
    pid_t pid = fork();
    if (pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        sigset_t prompt;
        sigemptyset(&prompt);
        sigaddset(&prompt, SIGUSR2);
        sigprocmask(SIG_SETMASK, &prompt, NULL);
        dup2(ends[1], STDOUT_FILENO);
        execv(words[0], words);
        _exit(127);
    }
    assert_true(pid > 0);
    close(ends[1]);
    free(copy);
    return (struct driven_program){pid, ends[0]};
}

static int driven_program_await_change(const struct driven_program *driven_program)
{
    uint64_t deadline_ms = system_read_clock_ms() + AWAIT_WITHIN_MS;
    int status = 0;
    while (waitpid(driven_program->pid, &status, WNOHANG | WUNTRACED) == 0) {
        if (system_read_clock_ms() > deadline_ms) {
            kill(driven_program->pid, SIGKILL);
            fail_test("the program hangs");
        }
        system_sleep_ms(2);
    }
    return status;
}

static void driven_program_fail(const struct driven_program *driven_program, int status)
{
    char said[512] = "";
    ssize_t size = read(driven_program->output, said, sizeof said - 1);
    if (WIFSIGNALED(status)) {
        fail_test("the program died of signal %d", WTERMSIG(status));
    }
    fail_test("the program's wait status is %#x: %s", status, size > 0 ? said : "it said nothing");
}

void driven_program_await_stop(const struct driven_program *driven_program)
{
    int status = driven_program_await_change(driven_program);
    if (!WIFSTOPPED(status)) {
        driven_program_fail(driven_program, status);
    }
}

void driven_program_await_end(const struct driven_program *driven_program)
{
    int status = driven_program_await_change(driven_program);
    if (status != 0) {
        driven_program_fail(driven_program, status);
    }
    close(driven_program->output);
}

void driven_program_resume(const struct driven_program *driven_program)
{
    assert_int_equal(kill(driven_program->pid, SIGCONT), 0);
}

void driven_program_prompt(const struct driven_program *driven_program)
{
    assert_int_equal(kill(driven_program->pid, SIGUSR2), 0);
}

void driven_program_run(const char *steps)
{
    struct driven_program driven_program = driven_program_start(steps);
    driven_program_await_end(&driven_program);
}

void driven_program_finish(const struct driven_program *driven_program)
{
    driven_program_resume(driven_program);
    driven_program_await_end(driven_program);
}

struct driven_program driven_program_run_to_stop(const char *steps)
{
    struct driven_program driven_program = driven_program_start(steps);
    driven_program_await_stop(&driven_program);
    return driven_program;
}

void driven_program_kill(const struct driven_program *driven_program, int signal)
{
    assert_int_equal(kill(driven_program->pid, signal), 0);
    int status = driven_program_await_change(driven_program);
    if (!WIFSIGNALED(status) || WTERMSIG(status) != signal) {
        driven_program_fail(driven_program, status);
    }
}
