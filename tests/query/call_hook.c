/*
 * Preloaded into query3k, this makes something happen in the middle of a command. Before call
 * number HOOK_COUNT of the function HOOK_CALL, it runs the shell command HOOK_RUN. Without that, it
 * creates the file "paused" and waits for Ctrl-C.
 */
#include <dlfcn.h>
#include <eloqdb.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static void hook_await_interrupt(void)
{
    sigset_t interrupt;
    sigset_t before;
    sigemptyset(&interrupt);
    sigaddset(&interrupt, SIGINT);
    pthread_sigmask(SIG_BLOCK, &interrupt, &before);
    close(open("paused", O_WRONLY | O_CREAT, 0600));
    sigsuspend(&before);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static void *hook_enter(const char *name)
{
    static long calls;
    const char *wanted = getenv("HOOK_CALL");
    const char *count = getenv("HOOK_COUNT");
    char *command = getenv("HOOK_RUN");
    if (wanted && count && strcmp(wanted, name) == 0 && ++calls == strtol(count, NULL, 10)) {
        pid_t child;
        unsetenv("LD_PRELOAD");
        if (!command) {
            hook_await_interrupt();
        } else if (posix_spawn(&child, "/bin/sh", NULL, NULL, (char *[]){"sh", "-c", command, NULL},
                               environ) == 0) {
            waitpid(child, NULL, 0);
        }
    }
    return dlsym(RTLD_NEXT, name);
}

#define HOOK(name) ((__typeof__(name) *)hook_enter(#name))

int idb_get(int base, const void *set, int mode, int *status, const void *list, void *buffer,
            const void *argument)
{
    return HOOK(idb_get)(base, set, mode, status, list, buffer, argument);
}

int idb_update(int base, const void *set, int mode, int *status, const void *list,
               const void *buffer)
{
    return HOOK(idb_update)(base, set, mode, status, list, buffer);
}

int idb_delete(int base, const void *set, int mode, int *status)
{
    return HOOK(idb_delete)(base, set, mode, status);
}

int idb_commit(int mode, int *status)
{
    return HOOK(idb_commit)(mode, status);
}
