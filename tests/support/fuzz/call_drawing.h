/* Draws plausible calls from a fuzzer's input. call_target.c spoils and sends them. */
#ifndef TESTS_SUPPORT_FUZZ_CALL_DRAWING_H
#define TESTS_SUPPORT_FUZZ_CALL_DRAWING_H

#include "tests/support/fakes/pair.h"

enum {
    SESSIONS = 3,
    SETS = 5,
    SCRIPT_PLAN_ID = 4
};

/* What one program remembers between its calls. */
struct caller {
    uint64_t id;
    uint64_t sequence;
    uint32_t open;
    uint32_t level;
    struct buffer cursors[SETS];
    struct buffer entries[SETS]; /* as last read */
    struct buffer request;       /* the last one */
    struct buffer ticket;        /* of its reply */
    struct buffer plan;
};

/* The state of one run. It owns all that it points to. */
struct fuzz_target {
    struct bytes input;
    struct pair *pair;
    struct buffer schema;
    struct caller callers[SESSIONS];

    /* The call in the making. */
    struct caller *caller;
    Client__Call call;
    struct buffer argument;
    struct arena arena;
};

/* Takes the next byte of the input. */
uint8_t call_drawing_draw_byte(struct fuzz_target *target);
/* Returns the current caller's session on the leader, or NULL. */
struct session *call_drawing_find_session(const struct fuzz_target *target);
/* Begins the current caller's next call, with no arguments yet. */
void call_drawing_start_call(struct fuzz_target *target, Client__Operation operation, int32_t mode);
/* Draws the caller's plan for a restructuring. One that is under way mostly keeps its plan. */
void call_drawing_draw_plan(struct fuzz_target *target);
/* Begins a call, and draws arguments that suit its operation. */
void call_drawing_draw_call(struct fuzz_target *target, Client__Operation operation);

#endif
