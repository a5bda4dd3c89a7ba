/* The steps that do something with threads, children, descriptors or modules. */
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/client/driven_program/driven_program.h"

static struct {
    pthread_t thread;
    char step[64];
    int status;
    sem_t done, dismissed; /* for a thread that stays after its step */
} worker;

static pthread_t main_thread;
static bool has_steps_for_destructor;
static bool skips_leak_check;

static void *work(void *unused)
{
    worker.status = driven_program_run_step(worker.step);
    return unused;
}

/* Runs the step on another thread, and does not wait for it. */
static int run_spawn(const char *step)
{
    snprintf(worker.step, sizeof worker.step, "%s", step);
    worker.status = DRIVEN_PROGRAM_LEFT;
    return pthread_create(&worker.thread, NULL, work, NULL);
}

static int run_join(const char *unused)
{
    (void)unused;
    pthread_join(worker.thread, NULL);
    return worker.status;
}

static void *work_and_stay(void *unused)
{
    work(unused);
    sem_post(&worker.done);
    sem_wait(&worker.dismissed);
    return unused;
}

/* Runs the step on another thread, which then stays until the step `dismiss`. */
static int run_outstay(const char *step)
{
    snprintf(worker.step, sizeof worker.step, "%s", step);
    sem_init(&worker.done, 0, 0);
    sem_init(&worker.dismissed, 0, 0);
    if (pthread_create(&worker.thread, NULL, work_and_stay, NULL) != 0) {
        return -1;
    }
    sem_wait(&worker.done);
    return worker.status;
}

static int run_dismiss(const char *unused)
{
    sem_post(&worker.dismissed);
    return run_join(unused);
}

static int run_cancel(const char *unused)
{
    pthread_cancel(worker.thread);
    return run_join(unused);
}

/* Ends this thread, which may be the main one. */
static int run_leave(const char *unused)
{
    (void)unused;
    pthread_exit(NULL);
}

static void *take_over(void *unused)
{
    pthread_join(main_thread, NULL);
    driven_program_check_rest();
    return unused;
}

/* Ends the main thread, and leaves the remaining steps to another. */
static int run_hand_over(const char *unused)
{
    pthread_t transfer_target;
    main_thread = pthread_self();
    int code = pthread_create(&transfer_target, NULL, take_over, NULL);
    return code != 0 ? code : run_leave(unused);
}

/* Leaves the remaining steps to the handlers of exit. */
static int run_at_exit(const char *unused)
{
    return atexit(driven_program_check_rest) != 0 ? -1 : run_leave(unused);
}

/* A child checks the steps, which have commas between them. Gives its wait status. */
static int run_child(const char *list)
{
    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        char copy[128];
        snprintf(copy, sizeof copy, "%s", list);
        for (char *rest = copy; rest;) {
            driven_program_check_step(strsep(&rest, ","));
        }
        _exit(0);
    }
    int status = -1;
    waitpid(child, &status, 0);
    return status;
}

int process_has_leak_check_off(void) __asm__("__lsan_is_turned_off");
int process_has_leak_check_off(void)
{
    return skips_leak_check;
}

/* Old programs do this when an exec fails, although the child has its parent's memory. */
static int run_exit_in_vfork(const char *unused)
{
    (void)unused;
    skips_leak_check = true; /* In the child, it would miss the parent's threads. */
    pid_t child = vfork();   /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */
    if (child == 0) {
        exit(0); /* NOLINT(clang-analyzer-unix.Vfork) */
    }
    int status = -1;
    waitpid(child, &status, 0);
    return status;
}

static int run_quit(const char *unused)
{
    (void)unused;
    exit(0);
}

/* Leaves the remaining steps to a destructor. */
static int run_in_destructor(const char *unused)
{
    has_steps_for_destructor = true;
    return run_quit(unused);
}

__attribute__((destructor)) static void check_steps_for_destructor(void)
{
    if (has_steps_for_destructor) {
        driven_program_check_rest();
    }
}

/* Leaves a child that outlives this process, and makes no call. A bare one keeps the sockets. */
static int run_orphan(const char *kind)
{
    int ends[2];
    pid_t (*make_child)(void) = strcmp(kind, "bare") == 0 ? _Fork : fork;
    pid_t child = pipe(ends) == 0 ? make_child() : -1;
    if (child < 0) {
        return -1;
    }
    close(ends[1]);
    if (child == 0) {
        driven_program_await_dismissal();
        _exit(0);
    }
    /* The pipe ends once the child has come back from its fork. */
    int status = (int)read(ends[0], &(char){0}, 1);
    close(ends[0]);
    return status;
}

static int run_close_streams(const char *unused)
{
    (void)unused;
    return close(STDIN_FILENO) + close(STDOUT_FILENO) + close(STDERR_FILENO);
}

static int run_count_streams(const char *unused)
{
    (void)unused;
    int count = 0;
    for (int descriptor = STDIN_FILENO; descriptor <= STDERR_FILENO; descriptor++) {
        count += fcntl(descriptor, F_GETFD) >= 0;
    }
    return count;
}

/* Loads the plug-in, has it open and close a database, and unloads it. */
static int run_plug_in(const char *unused)
{
    (void)unused;
    void *module = dlopen(PLUG_IN_PATH, RTLD_NOW);
    if (!module) {
        driven_program_give_up("%s", dlerror());
    }
    int (*entry)(void);
    *(void **)&entry = dlsym(module, "plug_in_work");
    int status = entry();
    return status != 0 ? status : dlclose(module);
}

/* Does what exit does in a program that has started OpenSSL itself. */
static int run_shut_openssl(const char *unused)
{
    (void)unused;
    void *library = dlopen("libssl.so.3", RTLD_NOW | RTLD_NOLOAD);
    if (!library) {
        driven_program_give_up("OpenSSL is not loaded");
    }
    void (*shut_down)(void);
    *(void **)&shut_down = dlsym(library, "OPENSSL_cleanup");
    skips_leak_check = true; /* What OpenSSL has allocated can no longer be freed. */
    shut_down();
    return 0;
}

static int run_choose_threads(const char *unused)
{
    (void)unused;
    return setenv("EQ_DBSESSION", "thread", 1);
}

/* Waits for the test's prompt. Unlike a stop, it lets the other threads run. */
static int run_await(const char *unused)
{
    (void)unused;
    sigset_t prompt;
    sigemptyset(&prompt);
    sigaddset(&prompt, SIGUSR2);
    return sigwait(&prompt, &(int){0});
}

static int run_sleep(const char *milliseconds)
{
    return usleep((useconds_t)strtoul(milliseconds, NULL, 10) * 1000);
}

const struct verb process_verbs[] = {
    {"spawn", run_spawn},
    {"join", run_join},
    {"outstay", run_outstay},
    {"dismiss", run_dismiss},
    {"cancel", run_cancel},
    {"leave", run_leave},
    {"handover", run_hand_over},
    {"atexit", run_at_exit},
    {"child", run_child},
    {"vfork", run_exit_in_vfork},
    {"quit", run_quit},
    {"destructor", run_in_destructor},
    {"orphan", run_orphan},
    {"closestreams", run_close_streams},
    {"streams", run_count_streams},
    {"plugin", run_plug_in},
    {"shutopenssl", run_shut_openssl},
    {"threads", run_choose_threads},
    {"await", run_await},
    {"sleep", run_sleep},
    {0},
};
