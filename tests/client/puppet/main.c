#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/client/puppet/puppet.h"

static const struct verb *puppet_find_verb(const char *name)
{
    static const struct verb *const tables[] = {call_verbs};
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++) {
        for (const struct verb *verb = tables[i]; verb->name; verb++) {
            if (strcmp(verb->name, name) == 0) {
                return verb;
            }
        }
    }
    fprintf(stderr, "there is no verb %s\n", name);
    _exit(2);
}

int puppet_run_step(const char *step)
{
    char name[128] = "";
    strncat(name, step, sizeof name - 1);
    *strchrnul(name, '=') = '\0';
    char *argument = strchrnul(name, ':');
    if (*argument == ':') {
        *argument++ = '\0';
    }
    return puppet_find_verb(name)->run(argument);
}

void puppet_check_step(const char *step)
{
    const char *expected = strchr(step, '=');
    int status = puppet_run_step(step);
    if (status != (expected ? strtol(expected + 1, NULL, 10) : 0)) {
        dprintf(STDOUT_FILENO, "%s gave %d\n", step, status);
        _exit(1);
    }
}

int main(int count, char **steps)
{
    for (int i = 1; i < count; i++) {
        puppet_check_step(steps[i]);
    }
    return 0;
}
