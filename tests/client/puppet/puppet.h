/*
 * A program that runs the steps on its command line, each written VERB[:ARGUMENT][=STATUS]. It ends
 * with a message at the first step whose status is another than that, or than 0 if none is given.
 */
#ifndef TESTS_CLIENT_PUPPET_PUPPET_H
#define TESTS_CLIENT_PUPPET_PUPPET_H

struct verb {
    const char *name;
    int (*run)(const char *argument);
};

/* Each table ends with an empty row. */
extern const struct verb call_verbs[];

/* Returns the step's status, whatever it expects. */
int puppet_run_step(const char *step);
/* Ends the program unless the step has the status that it expects. */
void puppet_check_step(const char *step);

#endif
