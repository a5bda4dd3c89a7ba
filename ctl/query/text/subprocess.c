#include "ctl/query/text/subprocess.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

bool subprocess_run(const char *const *arguments, int input, struct error *error)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    if (input == SUBPROCESS_NO_INPUT) {
        posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    } else {
        posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
    }
    fflush(stdout);
    pid_t child;
    int code =
        posix_spawnp(&child, arguments[0], &actions, NULL, (char *const *)arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    if (code != 0) {
        return error_set(error, "cannot run %s: %s", arguments[0], strerror(code));
    }
    int status;
    if (waitpid(child, &status, 0) != child) {
        return error_set(error, "cannot wait for %s: %s", arguments[0], strerror(errno));
    }
    if (!WIFEXITED(status)) {
        return error_set(error, "%s was ended by signal %d", arguments[0], WTERMSIG(status));
    }
    return WEXITSTATUS(status) == 0 ||
           error_set(error, "%s exited with status %d", arguments[0], WEXITSTATUS(status));
}
